"""The number of streams at the centre of each voxel: the tetrahedra of the sheet that hold it.

A centre on a face counts once. Every edge is cut from its lower end, and every test is half-open,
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
    Point,
    by_layer,
    corner,
    crossing,
    share_cells,
    span,
)
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine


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
    shares = np.empty((TILE, TILE, TILE))
    for tile in tiles:
        shape_element(displacement, frame, tile[ELEMENT], nodes)
        place_vertices(nodes, tile[CUTS], tile[START], tile[STOP], False, vertices)
        share_cells(classes, len(displacement), wanted, tile, shares)
        for a in range(tile[STOP, 0] - tile[START, 0]):
            for b in range(tile[STOP, 1] - tile[START, 1]):
                for c in range(tile[STOP, 2] - tile[START, 2]):
                    if shares[a, b, c] > 0.5:
                        _count_cell(voxels, first_row, end_row, vertices, a, b, c)


@inline
def _centres(low: float, high: float, first: int, end: int) -> tuple[int, int]:
    """The range of indices, from `first` to `end` at most, whose centres lie in (low, high]."""
    return max(math.floor(low + 0.5), first), min(math.floor(high + 0.5), end)


@inline
def _count_cell(
    voxels: np.ndarray, first_row: int, end_row: int, vertices: np.ndarray, a: int, b: int, c: int
) -> None:
    low, high = span(vertices, a, b, c, 0)
    first, end = _centres(low - 1e-6, high + 1e-6, 0, len(voxels))
    for layer in range(first, end):
        for second, third in TETRAHEDRA:
            p, q, r, s = by_layer(
                corner(vertices, a, b, c, 0),
                corner(vertices, a, b, c, second),
                corner(vertices, a, b, c, third),
                corner(vertices, a, b, c, 7),
            )
            if p[0] < layer + 0.5 <= s[0]:
                _count_section(voxels[layer], first_row, end_row, p, q, r, s, layer + 0.5)


@subroutine
def _count_section(
    image: np.ndarray, first: int, end: int, p: Point, q: Point, r: Point, s: Point, plane: float
) -> None:
    ps = crossing(p, s, plane)[0]
    if r[0] < plane:
        _count_triangle(image, first, end, ps, crossing(q, s, plane)[0], crossing(r, s, plane)[0])
    elif q[0] >= plane:
        _count_triangle(image, first, end, ps, crossing(p, q, plane)[0], crossing(p, r, plane)[0])
    else:
        qr = crossing(q, r, plane)[0]
        _count_triangle(image, first, end, ps, qr, crossing(p, r, plane)[0])
        _count_triangle(image, first, end, ps, qr, crossing(q, s, plane)[0])


@subroutine
def _count_triangle(image: np.ndarray, first: int, end: int, p: Point, q: Point, r: Point) -> None:
    p, q = (p, q) if p[1] <= q[1] else (q, p)
    q, r = (q, r) if q[1] <= r[1] else (r, q)
    p, q = (p, q) if p[1] <= q[1] else (q, p)
    for low, high in ((p, q), (q, r)):
        start, stop = _centres(low[1], high[1], first, end)
        for row in range(start, stop):
            one, other = _column_at(p, r, row + 0.5), _column_at(low, high, row + 0.5)
            left, right = _centres(min(one, other), max(one, other), 0, image.shape[1])
            for column in range(left, right):
                image[row, column] += 1


@inline
def _column_at(low: Point, high: Point, row: float) -> float:
    if row >= high[1]:  # both edges that end here must give the corner itself
        return high[2]
    return low[2] + (high[2] - low[2]) * max(row - low[1], 0.0) / (high[1] - low[1])
