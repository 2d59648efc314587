"""Cutting up the few top cells that hold a whole zoom, so that threads and ranks share their trees.

Each subcell's tree is built like a top cell's, in the top cell's coordinates, and then grafted on.
"""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.tree.octets import OCTANTS
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, MOST_A_SIDE
from sheettools.gravity.tree.top_cells import Grid, numbers_of
from sheettools.kernels.compiler import kernel
from sheettools.parallel import ranks
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, MASSIVE, Matter

MOST_PARCELS = 256  # or elements, in one cell: their clouds then stay in a core's own cache
SAMPLING = 7  # one in so many is looked at
FIRST_SUBCELL = MOST_A_SIDE**3  # as a cell, a subcell has this number more than its row


class Subcells(NamedTuple):
    """Rows for the `divided` top cells, in order, and then for eight siblings at a time."""

    divided: int
    children: np.ndarray  # the first of the eight, or 0
    places: np.ndarray  # x, y, z and side
    tops: np.ndarray  # the top cell

    def of(self, top_cells: np.ndarray) -> np.ndarray:
        """The cells whose trees make up those of some top cells, if these are divided."""
        return FIRST_SUBCELL + np.flatnonzero(np.isin(self.tops, top_cells) & (self.children == 0))


UNDIVIDED = Subcells(0, np.empty(0, np.int32), np.empty((0, 4), np.float32), np.empty(0, np.int64))


def divide(matter: Matter, grid: Grid, smallest: float) -> Subcells:
    """By where the finest mass is; no subcell's leaves need be under `smallest`. Collective."""
    parcels = matter.parcels[::SAMPLING]
    parcels = parcels[
        (matter.roles[parcels, 0] & MASSIVE > 0) & (matter.cloud_widths[parcels] == 0)
    ]
    own = np.vstack([matter.nodes[::SAMPLING, :, CENTRE], matter.particles[parcels, :, 0]])
    points = np.concatenate(ranks.all_to_all([own] * ranks.size()))
    index, place = np.divmod((points + np.array(grid[1:]) & BOX - 1) * (grid[0] / BOX), 1)
    top_cells = numbers_of(index)
    tops, counts = np.unique(top_cells, return_counts=True)
    tops = tops[counts * SAMPLING > MOST_PARCELS]
    if not len(tops) or smallest > 0.25:
        return UNDIVIDED
    room = len(tops) + 8 * (DEEPEST_LEVEL + 1) * (len(points) * SAMPLING // MOST_PARCELS)
    inside = np.isin(top_cells, tops)
    cells = Subcells(
        len(tops), np.zeros(room, np.int32), np.zeros((room, 4), np.float32), np.resize(tops, room)
    )
    rows, cells.places[: len(tops), 3] = tops.searchsorted(top_cells[inside]), 1
    made = _divide(rows, place[inside] - 0.5, smallest, np.zeros(room, np.int32), cells)
    return Subcells(len(tops), cells.children[:made], cells.places[:made], cells.tops[:made])


@kernel
def _divide(
    rows: np.ndarray, place: np.ndarray, smallest: float, counts: np.ndarray, cells: Subcells
) -> int:
    """A level at a time. Each point has its cell's row, and its `place` in its top cell."""
    (made, children, places, tops), side = cells, 0.5
    while side >= 2 * smallest:
        for own in rows:
            counts[own] += SAMPLING
        before = made
        for point, own in enumerate(rows):
            if counts[own] <= MOST_PARCELS:
                counts[own] = 0
                continue
            child = 0
            for axis in range(3):
                child = 2 * child + (place[point, axis] >= places[own, axis])
                for octant in range(0 if children[own] else 8):
                    places[made + octant, axis] = places[own, axis] + OCTANTS[axis, octant] * side
                    places[made + octant, 3], tops[made + octant] = side, tops[own]
            if not children[own]:
                children[own], made = made, made + 8
            rows[point] = children[own] + child
        if made == before:
            break
        side /= 2
    return made
