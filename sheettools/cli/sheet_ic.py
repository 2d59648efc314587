"""sheet-ic: initial conditions on a lattice."""

from dataclasses import replace
from enum import StrEnum, auto
from typing import Annotated

from typer import Option

from sheettools.cli import common, values
from sheettools.errors import BadInput

app = common.new_app("sheet-ic")

EXAMPLES = """Examples:

\b
  sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
  sheet-ic -n 64 --box 100 --spectrum class_pk.dat --seed 7 --fixed -o ic.hdf5
  sheet-ic -n 32 --box 10 --wave 1,0,0:0.3 --wave 0,1,0:0.5 -o filament.hdf5
  sheet-ic -n 32 --box 10 --wdm-mass 1keV --zoom 5,5,5:2,2,2 --levels 2 -o zoom.hdf5
  sheet-ic -n 64 --box 2 --cutoff-table sterile.txt --spectrum class_pk.dat -o ic.hdf5
  sheet-ic --half-mode-mass 1e12 --w0 -0.8 --wa -0.7 --lpt 3 --redshift 15 -o ic.hdf5
  mpiexec -n 8 sheet-ic -n 512 --box 20 --wdm-mass 250eV -o ic.hdf5
"""

SpectrumColumns = Annotated[
    str | None,
    Option(
        metavar="k=I,P=J",
        help="The table's columns, by number or title. For P: Delta2, T or d; log10 or ln may "
        "stand before a name.",
        show_default="by its header",
    ),
]
SpectrumUnits = Annotated[
    str | None,
    Option(
        metavar="UNIT",
        help="The unit of the table's k, such as 1/Mpc. P follows, unless a second is given.",
        show_default="by its header, else h/Mpc",
    ),
]


class Fit(StrEnum):
    viel = auto()
    bode = auto()
    vogel = auto()


@app.command(epilog=EXAMPLES)
def sheet_ic(
    n: Annotated[int, Option("-n", metavar="N", help="Particles a side; even for the sheet.")] = 32,
    box: Annotated[float, Option(metavar="L", help="Side of the box in Mpc/h.")] = 10.0,
    wdm_mass: Annotated[
        str | None,
        Option(
            metavar="M", help="Thermal relic's mass: 250eV, or 0.25 in keV.", show_default="cold"
        ),
    ] = None,
    wdm_fit: Annotated[
        Fit, Option(help="Fit of the cutoff: viel has nu = 1.12, bode 1.2, vogel 1.049.")
    ] = Fit.viel,
    half_mode_mass: Annotated[
        str | None, Option(metavar="M", help="Or the relic with this half-mode mass, in Msun/h.")
    ] = None,
    warm_fraction: Annotated[
        float | None,
        Option(metavar="F", help="The relic's share of the dark matter.", show_default="1"),
    ] = None,
    cutoff: Annotated[
        str | None,
        Option(
            metavar="ALPHA,BETA,GAMMA",
            help="Or the cutoff T = (1 + (ALPHA k)^BETA)^GAMMA, with ALPHA in Mpc/h.",
        ),
    ] = None,
    fuzzy_mass: Annotated[
        str | None, Option(metavar="EV", help="Or the cutoff of fuzzy dark matter: 1e-22, in eV.")
    ] = None,
    cutoff_table: Annotated[
        str | None,
        Option(metavar="TABLE", help="Or a table of the cutoff: k, and T over the cold T."),
    ] = None,
    cutoff_columns: Annotated[
        str | None,
        Option(
            metavar="k=I,T=J",
            help="That table's columns, by number or title: T2 for a ratio of powers, and "
            "k[1/Mpc] for another unit.",
            show_default="by its header, else k in h/Mpc and T",
        ),
    ] = None,
    seed: Annotated[int, Option(help="One seed gives the same modes at every N.")] = 1,
    redshift: Annotated[float, Option(metavar="Z", help="Redshift of the start.")] = 49.0,
    omega_m: Annotated[float, Option(help="Density of all matter; space is flat.")] = 0.3051,
    omega_b: Annotated[float, Option(help="Density of baryons, for the spectrum.")] = 0.048,
    hubble: Annotated[float, Option(help="h = H0/(100 km/s/Mpc).")] = 0.676,
    w0: Annotated[float, Option(help="Dark energy has w = w0 + wa (1 - a).")] = -1.0,
    wa: Annotated[float, Option(help="See --w0.")] = 0.0,
    radiation: Annotated[
        bool, Option("--radiation", help="Count photons and massless neutrinos in the expansion.")
    ] = False,
    sigma8: Annotated[float, Option(help="Amplitude at z = 0, after any cutoff.")] = 0.8154,
    ns: Annotated[float, Option(help="Primordial spectral index.")] = 0.961,
    spectrum: Annotated[
        str | None,
        Option(
            metavar="TABLE",
            help="A table of P, T or Delta2, from any code; or 'camb' to compute one.",
            show_default="Eisenstein & Hu",
        ),
    ] = None,
    spectrum_columns: SpectrumColumns = None,
    spectrum_units: SpectrumUnits = None,
    keep_amplitude: Annotated[
        bool, Option("--keep-amplitude", help="Keep the table's amplitude; ignore --sigma8.")
    ] = False,
    lpt: Annotated[
        int, Option(metavar="1|2|3", help="Order of Lagrangian perturbation theory.")
    ] = 2,
    fixed: Annotated[bool, Option("--fixed", help="Give each mode its rms amplitude.")] = False,
    paired: Annotated[bool, Option("--paired", help="Reverse the sign of every mode.")] = False,
    wave: Annotated[
        list[str] | None,
        Option(
            metavar="I,J,K:A",
            help="A plane wave that shell-crosses at scale factor A, in place of the random field. "
            "Repeat for several.",
        ),
    ] = None,
    zoom: Annotated[
        str | None,
        Option(metavar="X,Y,Z:WX,WY,WZ", help="Refine a Lagrangian box: centre and widths, Mpc/h."),
    ] = None,
    levels: Annotated[
        int | None,
        Option(metavar="K", min=1, help="Make --zoom as fine as -n 2^K N.", show_default="1"),
    ] = None,
    output: common.Output = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
) -> None:
    """Make initial conditions: a lattice displaced by a Gaussian random field or by plane waves.

    The snapshot is GADGET HDF5. It goes to standard output unless -o names a file.
    """
    common.start("sheet-ic", quiet, threads, on_ranks=True)
    region = None if zoom is None else values.zoom(zoom)
    if levels and region is None:
        raise BadInput("--levels needs a region to refine: give --zoom X,Y,Z:WX,WY,WZ")
    from sheettools.cosmology.background import Cosmology, radiation_density
    from sheettools.files.product import Destination
    from sheettools.initial.generate import write_initial_conditions
    from sheettools.initial.linear import with_cutoff_table
    from sheettools.initial.settings import InitialSettings, Wave

    cosmology = Cosmology(omega_m, omega_b, hubble, sigma8, ns, w0, wa)
    settings = InitialSettings(
        n=n,
        box=box,
        cosmology=replace(cosmology, omega_r=radiation * radiation_density(hubble)),
        redshift=redshift,
        lpt=lpt,
        seed=seed,
        wdm_mass=None if wdm_mass is None else values.wdm_mass(wdm_mass),
        wdm_fit=wdm_fit.value,
        half_mode_mass=_mass("--half-mode-mass", half_mode_mass, "Msun/h", "3e8"),
        warm_fraction=warm_fraction,
        cutoff=None if cutoff is None else values.cutoff(cutoff),
        fuzzy_mass=_mass("--fuzzy-mass", fuzzy_mass, "eV", "1e-22"),
        cutoff_table=cutoff_table,
        cutoff_columns=cutoff_columns,
        spectrum=spectrum,
        spectrum_columns=spectrum_columns,
        spectrum_units=spectrum_units,
        keep_amplitude=keep_amplitude,
        fixed=fixed,
        paired=paired,
    )
    waves = tuple(Wave(*values.wave(text)) for text in wave or ())
    destination = Destination(output, inputs=[name for name in (spectrum, cutoff_table) if name])
    settings = with_cutoff_table(settings)
    if region is None:
        write_initial_conditions(replace(settings, waves=waves), destination)
        return
    from sheettools.evolve.planning.forecast import note_memory
    from sheettools.initial.zoom import Zoom

    planned = Zoom.of_box(settings, waves, *region, levels or 1)
    note_memory(planned.header)
    planned.write(destination)


def _mass(flag: str, text: str | None, unit: str, example: str) -> float | None:
    return None if text is None else values.quantity(flag, text, unit, example)


def main() -> None:
    common.run(app)
