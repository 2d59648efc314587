"""How deep a zoom a run can follow, with its positions to 10⁻⁹ of the box."""

from sheettools import report
from sheettools.errors import BadInput
from sheettools.evolve.settings import FINEST, RunSettings
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, TreeSettings

DEEPEST_SIDE = int(2 ** (59 / 3))  # the IDs of a sheet's particles reach 2 (2n)³, and have 63 bits
# Beyond it, single precision would move a snapshot's particles by a tenth of the default l_min.
DEEPEST_SIDE_IN_FLOAT32 = 1 << 15


def check_depth(settings: RunSettings, n: int, box: float) -> None:
    if settings.scheme != "nbody" and n > DEEPEST_SIDE:
        raise BadInput(
            f"a sheet of {n}³ cannot be run: its particles would be under 1e-6 of the box apart, "
            "where a run rounds positions to 1e-9 of it, and their IDs would not fit in 64 bits: "
            "make the zoom with fewer --levels, or use --scheme nbody"
        )
    asked, least, remedy = settings.l_min or settings.softening, FINEST * box, ""
    if settings.l_min:
        smallest_cube = TreeSettings(box, 0.0, settings.mesh).top_cell_side / 2**DEEPEST_LEVEL
        if smallest_cube > least:
            least, remedy = smallest_cube, ", or run with a larger --mesh"
    if asked and asked < least:
        report.warn(
            f"a run resolves forces only to {least:.2g} Mpc/h ({least / box:.2g} of the box), not "
            f"to its {'--l-min' if settings.l_min else '--softening'} of {asked:.2g}, so haloes' "
            f"centres will be less sharp: use fewer --levels or a smaller --box{remedy}"
        )
