"""The tetrahedra of a tile's cells, and which points they hold. Cell (a, b, c) has 8 `vertices`.

A point on a face counts once. Every edge is cut from its lower end, and every test is half-open,
so the two tetrahedra on a face compute the same bits and agree on which of them has the point.
"""

import math

import numpy as np

from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.vectors import Point, cross, dot, minus, scaled

Tetrahedron = tuple[Point, Point, Point, Point]
Clip = tuple[int, int, int]  # the first row, the end of the rows, and that of the columns

# The six tetrahedra of a cell run from corner 0 by these two to corner 7; bit 2 is the first axis.
PATHS = ((1, 3), (1, 5), (2, 3), (2, 6), (4, 5), (4, 6))
RIGHT_HANDED = ((4, 6), (2, 3), (1, 5))
SLACK = 1e-6  # voxels, for rounding


@inline
def corner(vertices: np.ndarray, a: int, b: int, c: int, which: int) -> Point:
    point = vertices[a + (which >> 2), b + (which >> 1 & 1), c + (which & 1)]
    return point[0], point[1], point[2]


@inline
def span(vertices: np.ndarray, a: int, b: int, c: int, x: int) -> tuple[float, float]:
    """The least and greatest of one coordinate over a cell."""
    low, high = math.inf, -math.inf
    for which in range(8):
        value = vertices[a + (which >> 2), b + (which >> 1 & 1), c + (which & 1), x]
        low, high = min(low, value), max(high, value)
    return low, high


@inline
def by_layer(p: Point, q: Point, r: Point, s: Point) -> tuple[Point, Point, Point, Point]:
    """Four points in rising order of their first coordinate."""
    p, q = (p, q) if p[0] <= q[0] else (q, p)
    r, s = (r, s) if r[0] <= s[0] else (s, r)
    p, r = (p, r) if p[0] <= r[0] else (r, p)
    q, s = (q, s) if q[0] <= s[0] else (s, q)
    q, r = (q, r) if q[0] <= r[0] else (r, q)
    return p, q, r, s


@inline
def crossing(below: Point, above: Point, plane: float) -> tuple[Point, float]:
    """Where an edge meets a plane across the first axis, and how far along the edge that is."""
    t = (plane - below[0]) / (above[0] - below[0])
    return (plane, below[1] + t * (above[1] - below[1]), below[2] + t * (above[2] - below[2])), t


@inline
def _centres(low: float, high: float, first: int, end: int) -> tuple[int, int]:
    """The range of indices, from `first` to `end` at most, whose centres lie in (low, high]."""
    return max(math.floor(low + 0.5), first), min(math.floor(high + 0.5), end)


@inline
def layers_of(vertices: np.ndarray, a: int, b: int, c: int, layers: int) -> tuple[int, int]:
    """The range of those whose middles a cell may reach."""
    low, high = span(vertices, a, b, c, 0)
    return _centres(low - SLACK, high + SLACK, 0, layers)


@inline
def box_of(
    vertices: np.ndarray, first: tuple[int, int, int], cells: tuple[int, int, int]
) -> tuple[Point, Point]:
    """The bounds of some cells, with room for rounding."""
    low, high = (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
    for a in range(first[0], first[0] + cells[0] + 1):
        for b in range(first[1], first[1] + cells[1] + 1):
            for c in range(first[2], first[2] + cells[2] + 1):
                x, y, z = corner(vertices, a, b, c, 0)
                low = min(low[0], x), min(low[1], y), min(low[2], z)
                high = max(high[0], x), max(high[1], y), max(high[2], z)
    return minus(low, (SLACK, SLACK, SLACK)), minus(high, (-SLACK, -SLACK, -SLACK))


@inline
def corners_of(
    vertices: np.ndarray, a: int, b: int, c: int, second: int, third: int
) -> Tetrahedron:
    p, s = corner(vertices, a, b, c, 0), corner(vertices, a, b, c, 7)
    return p, corner(vertices, a, b, c, second), corner(vertices, a, b, c, third), s


@subroutine
def cover(corners: Tetrahedron, plane: float, clip: Clip, runs: np.ndarray) -> int:
    """List the centres on a plane that it holds, as runs (row, first column, end). Their number."""
    triangles, p, q, others = _section(corners, plane)
    found = 0
    for triangle in range(triangles):
        low, middle, high = _by_row(p, q, others[triangle])
        start, stop = _centres(low[1], high[1], clip[0], clip[1])
        for row in range(start, stop):
            left, right = _chord(low, middle, high, row + 0.5)
            first, end = _centres(left, right, 0, clip[2])
            runs[found, 0], runs[found, 1], runs[found, 2] = row, first, end
            found += first < end
    return found


@subroutine
def holds(corners: Tetrahedron, point: Point) -> bool:
    triangles, p, q, others = _section(corners, point[0])
    inside = False
    for triangle in range(triangles):
        low, middle, high = _by_row(p, q, others[triangle])
        if low[1] < point[1] <= high[1]:
            left, right = _chord(low, middle, high, point[1])
            inside ^= left < point[2] <= right
    return inside


@inline
def duals(corners: Tetrahedron) -> tuple[Point, Point, Point, float]:
    """The gradients of the weights of the last three corners, and six times the signed volume."""
    p, q, r, s = corners
    u, v, w = minus(q, p), minus(r, p), minus(s, p)
    volume = dot(u, cross(v, w))
    scale = 1 / volume if volume != 0 else 0.0
    return (
        scaled(cross(v, w), scale),
        scaled(cross(w, u), scale),
        scaled(cross(u, v), scale),
        volume,
    )


@inline
def _section(corners: Tetrahedron, plane: float) -> tuple[int, Point, Point, tuple[Point, Point]]:
    """Up to two triangles: their number, the two corners that they share, and their third ones."""
    p, q, r, s = by_layer(corners[0], corners[1], corners[2], corners[3])
    if not p[0] < plane <= s[0]:
        return 0, p, p, (p, p)
    ps = crossing(p, s, plane)[0]
    if r[0] < plane:
        return 1, ps, crossing(q, s, plane)[0], (crossing(r, s, plane)[0], p)
    if q[0] >= plane:
        return 1, ps, crossing(p, q, plane)[0], (crossing(p, r, plane)[0], p)
    return 2, ps, crossing(q, r, plane)[0], (crossing(p, r, plane)[0], crossing(q, s, plane)[0])


@inline
def _by_row(p: Point, q: Point, r: Point) -> tuple[Point, Point, Point]:
    p, q = (p, q) if p[1] <= q[1] else (q, p)
    q, r = (q, r) if q[1] <= r[1] else (r, q)
    p, q = (p, q) if p[1] <= q[1] else (q, p)
    return p, q, r


@inline
def _chord(low: Point, middle: Point, high: Point, row: float) -> tuple[float, float]:
    one = _column_at(low, high, row)
    other = _column_at(low, middle, row) if row <= middle[1] else _column_at(middle, high, row)
    return min(one, other), max(one, other)


@inline
def _column_at(low: Point, high: Point, row: float) -> float:
    if row >= high[1]:  # both edges that end here must give the corner itself
        return high[2]
    return low[2] + (high[2] - low[2]) * max(row - low[1], 0.0) / (high[1] - low[1])
