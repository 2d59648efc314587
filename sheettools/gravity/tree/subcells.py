"""Cutting up the few top cells that hold a whole zoom, so that threads and ranks share their trees.

Each subcell's tree is built like a top cell's, in the top cell's coordinates, and then grafted on.
"""

from typing import NamedTuple

import numpy as np

from sheettools.kernels.compiler import kernel
from sheettools.parallel import ranks
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, MASSIVE, Matter

Grid = tuple[int, int, int, int]  # top cells a side, and the shift in integer coordinates

MOST_PARCELS = 256  # or elements, in one cell: their clouds then stay in a core's own cache
OCTANTS = np.ascontiguousarray(np.indices((2, 2, 2)).reshape(3, 8) - 0.5, np.float32)


class Subcells(NamedTuple):
    """Cells are numbered on from the top cells, eight siblings at a time, after their parent."""

    children: np.ndarray  # of every cell: the first of the eight, or 0. Empty if none has any.
    places: np.ndarray  # of every subcell: x, y, z and side
    tops: np.ndarray  # and its top cell

    def extended(self, mask: np.ndarray) -> np.ndarray:
        """From a mask of top cells, that of the cells whose trees make up theirs."""
        if not len(self.children):
            return mask
        return np.concatenate([mask, mask[self.tops]]) & (self.children == 0)


UNDIVIDED = Subcells(np.empty(0, np.int32), np.empty((0, 4), np.float32), np.empty(0, np.int32))


def divide(matter: Matter, grid: Grid, smallest: float) -> Subcells:
    """By where the finest mass is; no subcell's leaves need be under `smallest`. Collective."""
    fine = matter.particles[(matter.roles[:, 0] & MASSIVE > 0) & (matter.cloud_widths == 0), :, 0]
    marks = np.concatenate(
        ranks.all_to_all([np.vstack([matter.nodes[:, :, CENTRE], fine])] * ranks.size())
    )
    room, tops = 8 * 20 * (len(marks) // MOST_PARCELS + 1), grid[0] ** 3
    cells = Subcells(
        np.zeros(tops + room, np.int32), np.empty((room, 4), np.float32), np.empty(room, np.int32)
    )
    index, place = np.divmod((marks + np.array(grid[1:]) & BOX - 1) * (grid[0] / BOX), 1)
    cell = index.astype(int) @ [grid[0] ** 2, grid[0], 1]
    made = _divide(cell, place - 0.5, smallest, np.zeros(tops + room, np.int32), cells)
    if not made:
        return UNDIVIDED
    return Subcells(cells.children[: tops + made], cells.places[:made], cells.tops[:made])


@kernel
def _divide(
    cell: np.ndarray, place: np.ndarray, smallest: float, counts: np.ndarray, cells: Subcells
) -> int:
    """A level at a time. Each mark has its `cell`, and its `place` in its top cell."""
    children, places, tops = cells
    first, made, side = len(children) - len(places), 0, 0.5
    while side >= 2 * smallest:
        for own in cell:
            counts[own] += 1
        before = made
        for mark, own in enumerate(cell):
            if counts[own] <= MOST_PARCELS:
                counts[own] = 0
                continue
            child = 0
            for axis in range(3):
                middle = places[own - first, axis] if own >= first else 0
                child = 2 * child + (place[mark, axis] >= middle)
                for octant in range(0 if children[own] else 8):
                    places[made + octant, axis] = middle + OCTANTS[axis, octant] * side
                    places[made + octant, 3] = side
                    tops[made + octant] = tops[own - first] if own >= first else own
            if not children[own]:
                children[own], made = first + made, made + 8
            cell[mark] = children[own] + child
        if made == before:
            break
        side /= 2
    return made
