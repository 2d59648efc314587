"""The mass of the sheet in each voxel, integrated exactly over the tetrahedra of its cells.

Seen along the first axis, a tetrahedron's surface density is piecewise linear, with a kink on each
edge. So only edges are drawn, as second differences along the rows, and two running sums fill in
the rest. Nothing is sampled: there is no grain and no moiré, and no mass is lost. A layer's mass is
that below its upper boundary less that below its lower one.
"""

import math

import numpy as np

from sheettools.analysis.maps import surface, tiles
from sheettools.analysis.maps.surface import CUTS, ELEMENT
from sheettools.analysis.maps.tetrahedra import PATHS, Tetrahedron, by_layer, corner, crossing, span
from sheettools.analysis.maps.tiles import Surface
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine
from sheettools.kernels.vectors import Point, dot

GRAIN = 2.0**-26  # of a tile's size: on this grid the areas of triangles come out exact
STEEPEST = 1e8  # kinks beyond this, as of a face seen edge-on, would swamp the running sums
NOISE = 1e-7  # of a tile's mean surface density: what is left of a sum that should be 0
# Ever wider tries, of steps across the line of sight for each corner of a tetrahedron.
NUDGES = np.random.default_rng(0).integers(-8, 9, (26, 4, 2)).astype(np.float64)

Kinks = tuple[float, float, float, float, float, float]


@allocating_kernel
def add_mass(
    sheet: Surface, load: Point, voxels: np.ndarray, batch: np.ndarray, first_row: int, end_row: int
) -> None:
    """Add some tiles to some rows of `voxels`, in units of an element's mass.

    With a `load`, each cell counts 1 + load·drift times, which must be positive.
    """
    nodes, vertices = np.empty(surface.NODES), np.empty((*tiles.VERTICES, 3))
    shares, drifts = np.empty(tiles.CELLS), np.empty_like(vertices)
    edges = np.zeros((*tiles.VERTICES, 8))  # the kink from each vertex to each corner of its cell
    clip, scratch = np.empty((2, 3), np.int64), np.zeros(0)
    for tile in batch:
        tiles.place_tile(sheet, tile, nodes, vertices)
        na, nb, nc = surface.cells_of(tile)
        points = vertices[: na + 1, : nb + 1, : nc + 1]
        clip[0, 0], clip[0, 1], clip[0, 2] = 0, first_row, 0
        clip[1, 0], clip[1, 1], clip[1, 2] = len(voxels), end_row, voxels.shape[2]
        size = _fit_clip(points, clip)
        if size == 0:
            continue
        # The odd planes of the canvas are layers, the even ones the boundaries between them.
        planes = 2 * (clip[1, 0] - clip[0, 0]) + 1
        rows, columns = clip[1, 1] - clip[0, 1], clip[1, 2] - clip[0, 2] + 2
        if planes * rows * columns > len(scratch):
            scratch = np.zeros(planes * rows * columns)
        canvas = scratch[: planes * rows * columns].reshape((planes, rows, columns))
        tiles.share_cells(sheet, tile, shares)
        if load[0] or load[1] or load[2]:
            surface.shape_drift(sheet.drift, tile[ELEMENT], nodes)
            surface.place_vertices(nodes, tile, False, drifts)
            for a, b, c in np.ndindex(na, nb, nc):
                total = 0.0
                for which in range(8):
                    total += dot(corner(drifts, a, b, c, which), load)
                shares[a, b, c] *= 1 + total / 8
        mass = 1 / (float(tile[CUTS, 0]) * tile[CUTS, 1] * tile[CUTS, 2])
        for cell in np.ndindex(na, nb, nc):
            if shares[cell] > 0:
                _draw_cell(canvas, vertices, edges, cell, mass * shares[cell], size)
        _draw_shared_edges(canvas[1], vertices, edges, na, nb, nc)
        _sum_up(canvas, clip, NOISE * mass * na * nb * nc / size**2, voxels)


@subroutine
def _fit_clip(points: np.ndarray, clip: np.ndarray) -> float:
    """Shrink a box of voxels to the points, and move them in. Returns their size; 0 if outside."""
    size = 1.0
    for x in range(3):
        low, high = math.inf, -math.inf
        for value in points[..., x].flat:
            low, high = min(low, value), max(high, value)
        clip[0, x] = max(clip[0, x], math.floor(low))
        clip[1, x] = min(clip[1, x], math.floor(high) + 1)
        if clip[0, x] >= clip[1, x]:
            return 0.0
        while x > 0 and size < high - low:
            size *= 2
    for a in range(points.shape[0]):
        for b in range(points.shape[1]):
            for c in range(points.shape[2]):
                p = points[a, b, c]
                moved = p[0] - clip[0, 0], p[1] - clip[0, 1], p[2] - clip[0, 2]
                p[0], p[1], p[2] = _snapped(moved, size)
    return size


@inline
def _snapped(p: Point, size: float) -> Point:
    grain = GRAIN * size
    return p[0], np.rint(p[1] / grain) * grain, np.rint(p[2] / grain) * grain


@inline
def _draw_cell(
    canvas: np.ndarray,
    vertices: np.ndarray,
    edges: np.ndarray,
    cell: tuple[int, int, int],
    mass: float,
    size: float,
) -> None:
    layers, (a, b, c) = len(canvas) // 2, cell
    for x, length in ((0, layers), (1, canvas.shape[1]), (2, canvas.shape[2] - 2)):
        low, high = span(vertices, a, b, c, x)
        if high < 0 or low >= length:
            return
    mass /= len(PATHS)
    p, s = corner(vertices, a, b, c, 0), corner(vertices, a, b, c, 7)
    for second, third in PATHS:
        q, r = corner(vertices, a, b, c, second), corner(vertices, a, b, c, third)
        rising = by_layer(p, q, r, s)
        lowest, highest = math.floor(rising[0][0]), math.floor(rising[3][0])
        for plane in range(max(lowest + 1, 0), min(highest, layers) + 1):
            _draw_part_below(canvas[2 * plane], rising, float(plane), mass, size)
        layer = math.floor(rising[2][0])
        if not 0 <= layer < layers:
            continue
        kinks = _kinks(p, q, r, s)
        if layer > 0 or not _is_tame(kinks, size):
            _draw_tetrahedron(canvas[2 * layer + 1], p, q, r, s, mass, size)
            continue
        pairs = (0, second), (0, third), (0, 7), (second, third), (second, 7), (third, 7)
        for edge, (start, end) in enumerate(pairs):
            i, j, k = a + (start >> 2), b + (start >> 1 & 1), c + (start & 1)
            edges[i, j, k, end - start] += mass * kinks[edge]


@subroutine
def _draw_shared_edges(
    image: np.ndarray, vertices: np.ndarray, edges: np.ndarray, na: int, nb: int, nc: int
) -> None:
    for a in range(na + 1):
        for b in range(nb + 1):
            for c in range(nc + 1):
                for end in range(1, 8):
                    if edges[a, b, c, end] != 0:
                        p, q = corner(vertices, a, b, c, 0), corner(vertices, a, b, c, end)
                        _draw_edge(image, p, q, edges[a, b, c, end])
                        edges[a, b, c, end] = 0.0


@subroutine
def _draw_part_below(
    image: np.ndarray, corners: Tetrahedron, plane: float, mass: float, size: float
) -> None:
    """The part below a plane; or, if three corners are, that part less the whole."""
    p, q, r, s = corners
    ps, to_ps = crossing(p, s, plane)
    if r[0] < plane:
        (qs, to_qs), (rs, to_rs) = crossing(q, s, plane), crossing(r, s, plane)
        above = (1 - to_ps) * (1 - to_qs) * (1 - to_rs)
        _draw_tetrahedron(image, s, ps, qs, rs, -mass * above, size)
        return
    pr, to_pr = crossing(p, r, plane)
    if q[0] >= plane:
        pq, to_pq = crossing(p, q, plane)
        _draw_tetrahedron(image, p, pq, pr, ps, mass * to_pq * to_pr * to_ps, size)
        return
    (qr, to_qr), (qs, to_qs) = crossing(q, r, plane), crossing(q, s, plane)
    _draw_tetrahedron(image, p, pr, ps, q, mass * to_pr * to_ps, size)
    _draw_tetrahedron(image, pr, ps, q, qr, mass * (1 - to_pr) * to_ps * to_qr, size)
    _draw_tetrahedron(image, ps, q, qr, qs, mass * (1 - to_ps) * to_qr * to_qs, size)


@subroutine
def _draw_tetrahedron(
    image: np.ndarray, p: Point, q: Point, r: Point, s: Point, mass: float, size: float
) -> None:
    """With its corners nudged, as little as will do, if a face is edge-on."""
    p, q, r, s = _snapped(p, size), _snapped(q, size), _snapped(r, size), _snapped(s, size)
    kinks, reach = _kinks(p, q, r, s), GRAIN * size
    for nudge in NUDGES:
        if _is_tame(kinks, size):
            break
        p, q = _nudged(p, nudge[0], reach), _nudged(q, nudge[1], reach)
        r, s = _nudged(r, nudge[2], reach), _nudged(s, nudge[3], reach)
        kinks, reach = _kinks(p, q, r, s), 2 * reach
    for edge, (start, end) in enumerate(((p, q), (p, r), (p, s), (q, r), (q, s), (r, s))):
        _draw_edge(image, start, end, mass * kinks[edge])


@inline
def _nudged(p: Point, nudge: np.ndarray, reach: float) -> Point:
    return p[0], p[1] + nudge[0] * reach, p[2] + nudge[1] * reach


@inline
def _kinks(p: Point, q: Point, r: Point, s: Point) -> Kinks:
    """For a unit mass, the jump in slope along the rows, summed over each edge.

    It is 6 Δrow²/(A B), where A and B are twice the signed areas of the faces on that edge.
    """
    pqr, pqs = 1 / _twice_area(p, q, r), 1 / _twice_area(p, q, s)
    prs, qrs = 1 / _twice_area(p, r, s), 1 / _twice_area(q, r, s)
    return (
        6 * (q[1] - p[1]) ** 2 * pqr * pqs,
        -6 * (r[1] - p[1]) ** 2 * pqr * prs,
        6 * (s[1] - p[1]) ** 2 * pqs * prs,
        6 * (r[1] - q[1]) ** 2 * pqr * qrs,
        -6 * (s[1] - q[1]) ** 2 * pqs * qrs,
        6 * (s[1] - r[1]) ** 2 * prs * qrs,
    )


@inline
def _twice_area(p: Point, q: Point, r: Point) -> float:
    return (q[1] - p[1]) * (r[2] - p[2]) - (q[2] - p[2]) * (r[1] - p[1])


@inline
def _is_tame(k: Kinks, size: float) -> bool:
    total = abs(k[0]) + abs(k[1]) + abs(k[2]) + abs(k[3]) + abs(k[4]) + abs(k[5])
    return total * size * size < 6 * STEEPEST


@subroutine
def _draw_edge(image: np.ndarray, p: Point, q: Point, kink: float) -> None:
    p, q = (p, q) if p[1] <= q[1] else (q, p)
    y, end = max(p[1], 0.0), min(q[1], float(len(image)))
    if y >= end:
        return
    per_row = 1 / (q[1] - p[1])
    slope, kink = (q[2] - p[2]) * per_row, kink * per_row
    row, x = int(y), p[2] + slope * (y - p[1])
    while y < end:
        next_y = min(row + 1.0, end)
        next_x = p[2] + slope * (next_y - p[1])
        _draw_run(image[row], min(x, next_x), max(x, next_x), kink * (next_y - y))
        row, y, x = row + 1, next_y, next_x


@inline
def _draw_run(row: np.ndarray, left: float, right: float, kink: float) -> None:
    """Add the second differences of the pixels' means of a ramp that starts along [left, right]."""
    if left < 0:
        part = kink if right <= 0 else kink * left / (left - right)
        first = part * (1 - left - min(right, 0.0)) / 2
        row[0] += first
        row[1] += part - first
        if right <= 0:
            return
        kink, left = kink - part, 0.0
    column = np.uint64(left)
    a, b = left - float(column), right - float(column)
    per_pixel = kink / (b - a) if b > 1 else 0.0
    while column < np.uint64(len(row) - 2):
        stop = min(b, 1.0)
        part = per_pixel * (stop - a) if b > 1 else kink
        half_square = (a * a + a * stop + stop * stop) * (1 / 6)
        first, last = part * ((1 - a - stop) / 2 + half_square), part * half_square
        row[column] += first
        row[column + np.uint64(1)] += part - first - last
        row[column + np.uint64(2)] += last
        if b <= 1:
            return
        column, a, b, kink = column + np.uint64(1), 0.0, b - 1, kink - part


@subroutine
def _sum_up(canvas: np.ndarray, clip: np.ndarray, noise: float, voxels: np.ndarray) -> None:
    """Add the canvas to the voxels, and clear it."""
    for layer in range(len(canvas) // 2):
        for row in range(canvas.shape[1]):
            below, inside, above = (
                canvas[2 * layer, row],
                canvas[2 * layer + 1, row],
                canvas[2 * layer + 2, row],
            )
            target = voxels[clip[0, 0] + layer, clip[0, 1] + row, clip[0, 2] :]
            slope = mass = 0.0
            for column in range(canvas.shape[2] - 2):
                slope += inside[column] + above[column] - below[column]
                mass += slope
                target[column] += mass if mass > noise else 0.0
    canvas[:] = 0.0
