"""The table of a rank's elements: a row for each, with its corner, its nodes and its state."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import scaled
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.marks import Marks, touches
from sheettools.sheet.matter import CENTRE, NODES
from sheettools.sheet.neighbours import ABSENT, Neighbours, Values, value_at
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.sections import LatticeSection

# In tracer spacings, from an element's centre. One that is stretched more has little mass there.
HALF_WIDTH = 2


class Elements:
    """Row r has the r-th parcel of the particles. In a zoom, only those with all nodes exist."""

    def __init__(self, tracers: LatticeSection, neighbours: Neighbours) -> None:
        self.box = Box(
            *(tuple(i // 2 for i in end) for end in (tracers.box.start, tracers.box.stop))
        )
        self.mass = 8 / tracers.n**3  # of each, as a share of the box's
        nodes = np.empty((0, NODES), np.int32)
        if self.box.cells:
            nodes = sliding_window_view(neighbours.index, (3, 3, 3))[1::2, 1::2, 1::2].reshape(
                -1, NODES
            )
        self.exists = (nodes != ABSENT).all(axis=1).reshape(self.box.shape)  # at which corners
        self.nodes = nodes[self.exists.ravel()]  # as indices of `Neighbours`
        self._centres = self.nodes[:, CENTRE].copy()
        self.level = np.zeros(len(self.nodes), np.uint8)  # how often it has been divided
        self.release_time = np.full(len(self.nodes), np.nan)  # NaN while part of the sheet
        # The rms distance of the interpolated from the silent particles then, in Mpc/h.
        self.release_error = np.full(len(self.nodes), np.nan, np.float32)

    @property
    def released(self) -> np.ndarray:
        return ~np.isnan(self.release_time)

    @property
    def interpolated(self) -> np.ndarray:
        """Those whose mass is spread between their tracers."""
        return np.isnan(self.release_time) & (self.level == 0)

    @property
    def deep(self) -> np.ndarray:
        """Those whose mass is on children."""
        return np.isnan(self.release_time) & (self.level > 1)

    def on_grid(self, column: np.ndarray) -> np.ndarray:
        """A column of the table by corner, with 0 where there is no element."""
        grid = np.zeros(self.box.shape, column.dtype)
        grid[self.exists] = column
        return grid

    def near(self, positions: Values, marks: Marks) -> np.ndarray:
        """The rows of those that are interpolated and may be within reach."""
        kept, half = np.empty(len(self.level), bool), HALF_WIDTH * self.mass ** (1 / 3) / 2
        table = self._centres, self.level, self.release_time
        _near(len(kept), 256, positions.own, table, half, marks, kept)
        return kept.nonzero()[0]

    def at_nodes(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """(rows, 3, 27)."""
        out = np.empty((len(rows), 3, NODES), values.own.dtype)
        _gather(len(rows), 64, values, self.nodes, rows, out)
        return out


@shared
def _near(
    piece: Piece,
    position: np.ndarray,
    table: tuple[np.ndarray, np.ndarray, np.ndarray],
    half: float,
    marks: Marks,
    kept: np.ndarray,
) -> None:
    centres, level, release_time = table
    for row in range(piece.start, piece.stop):
        kept[row] = not level[row] and np.isnan(release_time[row])
        if kept[row]:
            x = position[centres[row] >> 6, :, centres[row] & (PARCEL - 1)]
            centre = scaled((x[0], x[1], x[2]), 1 / BOX)
            kept[row] = touches(marks.boxes, centre, (half, half, half), marks.reach)


@shared
def _gather(
    piece: Piece, values: Values, nodes: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for at in range(piece.start, piece.stop):
        row = rows[at]
        for node in range(NODES):
            index = nodes[row, node]
            found = (
                value_at(values, index, 0),
                value_at(values, index, 1),
                value_at(values, index, 2),
            )
            out[at, 0, node], out[at, 1, node], out[at, 2, node] = found
