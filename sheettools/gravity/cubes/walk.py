"""Listing what is in some cubes that are too heavy to be taken whole."""

import numpy as np

from sheettools.gravity.tree import walk
from sheettools.gravity.tree.octets import MASS, moments_of, of_children
from sheettools.gravity.tree.settings import LEAVES_A_TOP_CELL
from sheettools.gravity.tree.walk import Bounds, Criteria, Tolerances, gap2
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH

NEAREST = 1.5  # sides; a closer cube is opened whatever its mass


@inline
def list_cubes(
    octets: np.ndarray,
    queued: int,
    box: Bounds,
    tolerances: Tolerances,
    criteria: Criteria,
    sources: np.ndarray,
) -> int:
    """Those in the queued nodes. Returns the length of the list, or −1 for lack of room."""
    (tolerances, nearest), stride = walk.opening_limits(tolerances, NEAREST), sources.shape[1]
    reach2, largest = (1 / criteria.cut) ** 2, 1 / LEAVES_A_TOP_CELL if criteria.periodic else 1.0
    taken_up = count = 0
    while taken_up < queued:
        if max(count, queued) + 2 * WIDTH > stride:
            return -1
        children, taken_up = walk.dequeue(sources, taken_up, octets), taken_up + 1
        octet, _, centres, side = children
        reached = gap2(centres, *box, side / 2) < reach2
        within2 = np.inf if side > largest else (nearest * side) ** 2
        opened = walk.too_coarse(children, gap2(centres, *box, 0), within2, tolerances)
        mass, taken = of_children(octet, MASS), reached & ~opened
        rows = (*centres, mass, mass * 0 + side, *moments_of(octet))
        lanes.store_selected(sources, count, stride, rows, taken)
        count += lanes.count_true(taken)
        queued = walk.enqueue_children(sources, queued, children, reached & opened)
    return count
