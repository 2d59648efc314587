"""Measure the power spectrum of a snapshot, and print the table k P Delta2 modes.

Bins are one fundamental mode wide and centred on its multiples. Runs on any number of ranks.
"""

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.fields import power

EXAMPLES = """
sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
sheet-power final.hdf5 --density sheet -o - | sheet-plot -o power.png
sheet-power final.hdf5 --cross gadget/snapshot_010.hdf5
sheet-power final.hdf5 --field divergence
mpiexec -n 16 sheet-power final.hdf5 --mesh 1024 -o power.hdf5
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "field": Flag(
        "divergence: that of the mean velocity, in km/s per comoving Mpc/h. It takes one rank, "
        "and the sheet of any lattice."
    ),
    "mesh": Flag("Cells a side; the table ends at M/2 fundamental modes.", "M", "2N, at least 128"),
    "density": Flag(
        "The mass to measure: the interpolated sheet with any released particles, or all "
        "particles. auto: the sheet for a run of --scheme sheet, else particles."
    ),
    "cross": Flag("Give the cross spectrum with this snapshot.", "SNAP"),
    "subtract_shot_noise": Flag(
        "Take the particles' Poisson noise out of P. A lattice has less than that."
    ),
}

app, main = common.face(power, __doc__, EXAMPLES, FLAGS)
