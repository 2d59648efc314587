"""The part of a periodic box that some smaller boxes touch, as the cells of an uneven grid."""

import numpy as np

from sheettools.kernels.compiler import kernel

PLANES = 1 << 18  # across the box, to which the cells' faces are rounded
CELLS = 128  # along an axis, at most


class Surroundings:
    """The cells are finest where the boxes crowd, so that they serve a zoom too."""

    def __init__(self, low: np.ndarray, high: np.ndarray, box: float) -> None:
        """The corners are (boxes, 3), and need not be wrapped."""
        self.low, self.high, self.box = low, high, box
        self.cell_of_plane = np.zeros((3, PLANES), np.uint8)
        faces = np.concatenate([self._planes(low), self._planes(high) + 1]) % PLANES
        for cells, own in zip(self.cell_of_plane, np.sort(faces.T), strict=True):
            cells[own[:: 1 + len(own) // (CELLS - 1)]] = 1
            np.cumsum(cells, out=cells)
        self.held = np.zeros((CELLS,) * 3, bool)
        _visit(self.held, *self._cells(low, high), True, np.empty(len(low), bool))

    def widened(self, low: np.ndarray, high: np.ndarray) -> "Surroundings":
        """With some more boxes."""
        return Surroundings(np.vstack([self.low, low]), np.vstack([self.high, high]), self.box)

    def covers(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which of some other boxes lie wholly within."""
        covered = np.ones(len(low), bool)
        _visit(self.held, *self._cells(low, high), False, covered)
        return covered

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = np.empty(len(points), bool)
        _look_up(self.held, self.cell_of_plane, points, PLANES / self.box, inside)
        return inside

    def _planes(self, points: np.ndarray) -> np.ndarray:
        return np.floor(points * (PLANES / self.box)).astype(np.int64)

    def _cells(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of each box, and how many it spans."""
        first, last = (
            self.cell_of_plane[range(3), planes % PLANES] + CELLS * (planes // PLANES)
            for planes in map(self._planes, (low, high))
        )
        return np.ascontiguousarray(first), np.minimum(last - first + 1, CELLS, order="C")


@kernel
def _visit(
    held: np.ndarray, first: np.ndarray, span: np.ndarray, fill: bool, covered: np.ndarray
) -> None:
    for box in range(len(first)):
        for i in range(first[box, 0], first[box, 0] + span[box, 0]):
            for j in range(first[box, 1], first[box, 1] + span[box, 1]):
                for k in range(first[box, 2], first[box, 2] + span[box, 2]):
                    held[i % CELLS, j % CELLS, k % CELLS] |= fill
                    covered[box] &= held[i % CELLS, j % CELLS, k % CELLS]


@kernel
def _look_up(
    held: np.ndarray, cells: np.ndarray, points: np.ndarray, scale: float, inside: np.ndarray
) -> None:
    for row in range(len(points)):
        inside[row] = held[
            cells[0, int(points[row, 0] * scale) % PLANES],
            cells[1, int(points[row, 1] * scale) % PLANES],
            cells[2, int(points[row, 2] * scale) % PLANES],
        ]
