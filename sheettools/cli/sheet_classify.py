"""Class each tracer as void, pancake, filament or halo, by its number of collapsed axes.

Prints the table class mass_fraction median_epsilon. Epsilon compares the stream densities of
the GDE and of finite differences: it is near 0 where the sheet is resolved, and 1 at worst.
Of a zoom, only the fine region is classed.
"""

from typing import Any

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.command import Flags
from sheettools.commands.fields import classify

EXAMPLES = """
sheet-classify final.hdf5
sheet-classify final.hdf5 --source fd --angles svd
sheet-classify final.hdf5 --convergence
sheet-classify final.hdf5 -o - | sheet-plot -o morphology.png
"""

FLAGS = {
    "snapshot": flags.SNAPSHOT,
    "output": flags.OUTPUT,
    "source": Flag(
        "gde: the largest angles that the run's distortion tensor ever reached. fd: the present "
        "angles of finite differences between neighbours.",
        default="what the run recorded",
    ),
    "angles": Flag("The kind of angles for --source fd.", default="the run's, or polar"),
    "threshold": Flag("An axis has collapsed past this angle.", "RADIANS", "pi/4"),
    "convergence": Flag("Print the distribution of epsilon instead, in all and by class."),
}


def _print(result: Any, given: Flags) -> None:
    from sheettools.files.table_text import print_table

    if given["output"] is None:
        print_table(*(result.convergence_table() if given["convergence"] else result.table()))


app, main = common.face(classify, __doc__, EXAMPLES, FLAGS, _print)
