"""An order of particles in which neighbours follow one another, found a piece at a time.

It is that of a k-d tree whose nodes are cut in the middle of their longest side, or where that
would leave one half empty, at the nearest particle (Maneewongvatana & Mount 1999).
"""

from collections.abc import Iterator

import numpy as np

from sheettools.analysis.pieces.rows import Reader, Selection
from sheettools.kernels.compiler import allocating_kernel, inline

LEAF_SIZE = 32

Node = tuple[np.ndarray, np.ndarray]  # its rows, and its two corners


def pieces(positions: Reader, rows: np.ndarray, most: int) -> list[Node]:
    """The upper nodes, with at most so many rows. They are views of `rows`, which is reordered."""
    return list(_divided(positions, rows, Selection(rows).bounds(positions), max(most, LEAF_SIZE)))


def _divided(positions: Reader, rows: np.ndarray, corners: np.ndarray, most: int) -> Iterator[Node]:
    sides = corners[1] - corners[0]
    if len(rows) > most and sides.any():
        axis = int(sides.argmax())
        middle, *halves = _cut(Selection(rows).along(positions, axis), 0, rows, corners, axis)
        for part, half in zip(np.split(rows, [middle]), halves, strict=True):
            yield from _divided(positions, part, half, most)
    elif len(rows):
        yield rows, corners


@allocating_kernel
def put_in_order(points: np.ndarray, rows: np.ndarray, corners: np.ndarray) -> None:
    """Reorder the points and the rows of one piece."""
    nodes = [(0, len(rows), corners)]
    while nodes:
        start, stop, own = nodes.pop()
        axis = 0
        for x in range(3):
            axis = x if own[1, x] - own[0, x] > own[1, axis] - own[0, axis] else axis
        if stop - start > LEAF_SIZE and own[1, axis] > own[0, axis]:
            middle, lower, upper = _cut(points[start:stop], axis, rows[start:stop], own, axis)
            nodes.append((start, start + middle, lower))
            nodes.append((start + middle, stop, upper))


@allocating_kernel
def _cut(
    points: np.ndarray, column: int, rows: np.ndarray, corners: np.ndarray, axis: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """How many fall in the lower half, and both halves' corners. `column` holds the axis."""
    lower, upper = corners.copy(), corners.copy()
    split = (corners[0, axis] + corners[1, axis]) / 2
    middle = _partition(points, column, rows, split)
    if middle in (0, len(rows)):
        least, most = points[:, column].min(), points[:, column].max()
        if least == most:
            upper[0, axis] = upper[1, axis] = least
            return 0, lower, upper
        split = most if middle else np.nextafter(least, most)
        middle = _partition(points, column, rows, split)
    lower[1, axis] = upper[0, axis] = split
    return middle, lower, upper


@inline
def _partition(points: np.ndarray, column: int, rows: np.ndarray, split: float) -> int:
    i, j = 0, len(rows) - 1
    while True:
        while i <= j and points[i, column] < split:
            i += 1
        while i <= j and points[j, column] >= split:
            j -= 1
        if i > j:
            return i
        rows[i], rows[j] = rows[j], rows[i]
        for x in range(points.shape[1]):
            points[i, x], points[j, x] = points[j, x], points[i, x]
