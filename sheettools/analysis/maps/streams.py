"""Which tetrahedra of the sheet hold a point, and so how many streams are at a voxel's centre.

A point on a face counts once. Every edge is cut from its lower end, and every test is half-open,
so the two tetrahedra on a face compute the same bits and agree on which of them has the point.
"""

import math

import numpy as np

from sheettools.analysis.maps.surface import NODES, place_vertices, shape_element
from sheettools.analysis.maps.tiles import (
    CUTS,
    ELEMENT,
    START,
    STOP,
    TETRAHEDRA,
    TILE,
    by_layer,
    corner,
    crossing,
    share_cells,
    span,
)
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine
from sheettools.kernels.vectors import Point, cross, dot, minus, scaled

Tetrahedron = tuple[Point, Point, Point, Point]
Window = tuple[int, int, int]  # the first row, the end of the rows, and that of the columns


@allocating_kernel
def add_streams(
    displacement: np.ndarray,
    frame: np.ndarray,
    classes: np.ndarray,
    wanted: int,
    tiles: np.ndarray,
    first_row: int,
    end_row: int,
    voxels: np.ndarray,
) -> None:
    """Add the tiles, which must all be cut alike, to some rows of `voxels`."""
    nodes, vertices = np.empty(NODES), np.empty((TILE + 1, TILE + 1, TILE + 1, 3))
    shares, runs = np.empty((TILE, TILE, TILE)), np.empty((2 * voxels.shape[1] + 1, 3), np.int64)
    for tile in tiles:
        shape_element(displacement, frame, tile[ELEMENT], nodes)
        place_vertices(nodes, tile[CUTS], tile[START], tile[STOP], False, vertices)
        share_cells(classes, len(displacement), wanted, tile, shares)
        for a in range(tile[STOP, 0] - tile[START, 0]):
            for b in range(tile[STOP, 1] - tile[START, 1]):
                for c in range(tile[STOP, 2] - tile[START, 2]):
                    if shares[a, b, c] > 0.5:
                        _count_cell(
                            voxels, (first_row, end_row, voxels.shape[2]), vertices, a, b, c, runs
                        )


@inline
def _centres(low: float, high: float, first: int, end: int) -> tuple[int, int]:
    """The range of indices, from `first` to `end` at most, whose centres lie in (low, high]."""
    return max(math.floor(low + 0.5), first), min(math.floor(high + 0.5), end)


@inline
def _count_cell(
    voxels: np.ndarray,
    window: Window,
    vertices: np.ndarray,
    a: int,
    b: int,
    c: int,
    runs: np.ndarray,
) -> None:
    first, end = layers_of(vertices, a, b, c, len(voxels))
    for layer in range(first, end):
        for second, third in TETRAHEDRA:
            corners = tetrahedron(vertices, a, b, c, second, third)
            for run in range(cover(corners, layer + 0.5, window, runs)):
                for column in range(runs[run, 1], runs[run, 2]):
                    voxels[layer, runs[run, 0], column] += 1


@inline
def layers_of(vertices: np.ndarray, a: int, b: int, c: int, layers: int) -> tuple[int, int]:
    """The range of those whose middles a cell may reach."""
    low, high = span(vertices, a, b, c, 0)
    return _centres(low - 1e-6, high + 1e-6, 0, layers)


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
    return minus(low, (1e-6, 1e-6, 1e-6)), minus(high, (-1e-6, -1e-6, -1e-6))


@inline
def tetrahedron(
    vertices: np.ndarray, a: int, b: int, c: int, second: int, third: int
) -> Tetrahedron:
    p, s = corner(vertices, a, b, c, 0), corner(vertices, a, b, c, 7)
    return p, corner(vertices, a, b, c, second), corner(vertices, a, b, c, third), s


@subroutine
def cover(corners: Tetrahedron, plane: float, window: Window, runs: np.ndarray) -> int:
    """List the centres on a plane that it holds, as runs (row, first column, end). Their number."""
    triangles, p, q, others = _section(corners, plane)
    found = 0
    for triangle in range(triangles):
        low, middle, high = _by_row(p, q, others[triangle])
        start, stop = _centres(low[1], high[1], window[0], window[1])
        for row in range(start, stop):
            left, right = _chord(low, middle, high, row + 0.5)
            first, end = _centres(left, right, 0, window[2])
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
