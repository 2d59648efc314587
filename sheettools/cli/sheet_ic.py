"""Make initial conditions: a lattice displaced by a Gaussian random field or by plane waves.

The snapshot is GADGET HDF5. It goes to standard output unless -o names a file.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.initial import ic

EXAMPLES = """
  sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
  sheet-ic -n 64 --box 100 --spectrum class_pk.dat --seed 7 --fixed -o ic.hdf5
  sheet-ic -n 32 --box 10 --wave 1,0,0:0.3 --wave 0,1,0:0.5 -o filament.hdf5
  sheet-ic -n 32 --box 10 --wdm-mass 1keV --zoom 5,5,5:2,2,2 --levels 2 -o zoom.hdf5
  sheet-ic -n 64 --box 2 --cutoff-table sterile.txt --spectrum class_pk.dat -o ic.hdf5
  sheet-ic --half-mode-mass 1e12 --w0 -0.8 --wa -0.7 --lpt 3 --redshift 15 -o ic.hdf5
  mpiexec -n 8 sheet-ic -n 512 --box 20 --wdm-mass 250eV -o ic.hdf5
"""

FLAGS = {
    "n": Flag("Particles a side; even for the sheet.", "N"),
    "box": Flag("Side of the box in Mpc/h.", "L"),
    "wdm_mass": Flag("Thermal relic's mass: 250eV, or 0.25 in keV.", "M", "cold"),
    "wdm_fit": Flag("Fit of the cutoff: viel has nu = 1.12, bode 1.2, vogel 1.049."),
    "half_mode_mass": Flag("Or the relic with this half-mode mass, in Msun/h.", "M"),
    "warm_fraction": Flag("The relic's share of the dark matter.", "F", "1"),
    "cutoff": Flag(
        "Or the cutoff T = (1 + (ALPHA k)^BETA)^GAMMA, with ALPHA in Mpc/h.", "ALPHA,BETA,GAMMA"
    ),
    "fuzzy_mass": Flag("Or the cutoff of fuzzy dark matter: 1e-22, in eV.", "EV"),
    "cutoff_table": Flag("Or a table of the cutoff: k, and T over the cold T.", "TABLE"),
    "cutoff_columns": Flag(
        "That table's columns, by number or title: T2 for a ratio of powers, and k[1/Mpc] for "
        "another unit.",
        "k=I,T=J",
        "by its header, else k in h/Mpc and T",
    ),
    "seed": Flag("One seed gives the same modes at every N."),
    "redshift": Flag("Redshift of the start.", "Z"),
    "omega_m": Flag("Density of all matter; space is flat."),
    "omega_b": Flag("Density of baryons, for the spectrum."),
    "hubble": Flag("h = H0/(100 km/s/Mpc)."),
    "w0": Flag("Dark energy has w = w0 + wa (1 - a)."),
    "wa": Flag("See --w0."),
    "radiation": Flag("Count photons and massless neutrinos in the expansion."),
    "sigma8": Flag("Amplitude at z = 0, after any cutoff."),
    "ns": Flag("Primordial spectral index."),
    "spectrum": Flag(
        "A table of P, T or Delta2, from any code; or 'camb' to compute one.",
        "TABLE",
        "Eisenstein & Hu",
    ),
    **flags.SPECTRUM_FORM,
    "keep_amplitude": Flag("Keep the table's amplitude; ignore --sigma8."),
    "lpt": Flag("Order of Lagrangian perturbation theory.", "1|2|3"),
    "fixed": Flag("Give each mode its rms amplitude."),
    "paired": Flag("Reverse the sign of every mode."),
    "wave": Flag(
        "A plane wave that shell-crosses at scale factor A, in place of the random field. Repeat "
        "for several.",
        "I,J,K:A",
    ),
    "zoom": Flag("Refine a Lagrangian box: centre and widths, Mpc/h.", "X,Y,Z:WX,WY,WZ"),
    "levels": Flag("Make --zoom as fine as -n 2^K N.", "K", "1"),
    "output": flags.OUTPUT,
}

app, main = common.face(ic, __doc__, EXAMPLES, FLAGS)
