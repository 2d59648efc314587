"""Test the gravity on a Hernquist sphere, with G = M = a = 1, and print errors by radius.

forces compares force and tidal tensor with the exact ones. evolve follows a sphere in
equilibrium, and the distortion tensor on massless tracers, beside their exact orbits.
The table's header states the limits, which depend on N alone; past one, the exit code is 1.
--alpha is 0.003 up to N = 64, and falls with the shot noise beyond.
"""

from typing import Any

from sheettools import report
from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.command import Flags
from sheettools.commands.cubes import hernquist_test
from sheettools.errors import Failure
from sheettools.hernquist.settings import BOX, UNTIL

EXAMPLES = """
hernquist-test forces -n 64 --ghosts 16
hernquist-test forces --boundary periodic -o - | sheet-plot -o errors.pdf
hernquist-test forces -n 128 --method cubes --save-tree tree.hdf5
hernquist-test evolve -n 32 --until 33 --method cubes --method points -o evolved.hdf5
"""

FLAGS = {
    "test": Flag("The test to run.", "forces|evolve"),
    "output": flags.OUTPUT,
    "n": Flag("N^3 particles carry the mass.", "N"),
    "ghosts": Flag("NC^3 massless ghosts shape the tree.", "NC", "N/4, at least 4"),
    "refine": Flag("Divide a cube that holds two ghosts, or over 1/NC^3 of the mass."),
    "method": Flag(
        "Repeatable. evolve always adds analytic, to compare with.",
        default="cubes, and for forces also points",
    ),
    "boundary": Flag("periodic puts the long range on a mesh."),
    "box": Flag("The periodic box.", "L", f"{BOX:g}"),
    "until": Flag("evolve: the end, in t*.", "T", f"{UNTIL:g}"),
    "seed": Flag("Of the sample and the tree's shifts.", "S"),
    **flags.ACCURACY,
    "save_tree": Flag("Also write the tree of cubes, as it is at the end.", "FILE"),
    "report_only": Flag("Exit 0 even if an error is past its limit."),
}


def _print(result: Any, given: Flags) -> None:
    common.print_product(result, given)
    for check in () if given["output"] is None else result.checks:
        report.note(str(check))
    if failed := [check for check in result.checks if not check.passed]:
        more = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
        if not given["report_only"]:
            raise Failure(f"past its limit: {failed[0]}{more}")
        report.warn(f"past its limit: {failed[0]}{more}")


app, main = common.face(hernquist_test, __doc__, EXAMPLES, FLAGS, _print)
