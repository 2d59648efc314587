"""The shape of one element of the sheet, in the voxels of a view.

The triquadratic interpolant alone errs in density by (k Δq)²/3 of a wave's amplitude, and jumps
at the faces of elements, which a close-up shows as a grid. So each axis gains two terms that vanish
on the element's own nodes, and tilt its ends to the slope that its neighbours share. A tilt fades
out where it would be large, as next to a halo, and moves no point by more than 0.04 Δq.

`nodes` is NODES in shape: for each coordinate, along each axis, three values, two tilts, and room
to work in. Two elements compute the same bits on the face that they share.
"""

import numpy as np

from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.vectors import Point

STENCIL = 7  # nodes along an axis: an element's three, and two more to each side
NODES = (3, STENCIL, STENCIL, STENCIL)
TERMS = 5
LARGEST_TILT = 0.4  # in ∂x/∂q
JET = 10  # a value, its derivatives by s, and then by ss: 00, 01, 02, 11, 12, 22
OVERSHOOT = 3.0  # bounds the sum of the absolute weights across two axes

ELEMENT, CUTS, START, STOP = range(4)  # the rows of a tile; its cells run from START to STOP

_IN_ELEMENTS = np.array([[0.0] * 3, [0.5] * 3, [1.0] * 3, [0.0] * 3])

Weights = tuple[float, float, float, float, float]


@subroutine
def shape_element(
    displacement: np.ndarray, frame: np.ndarray, element: np.ndarray, nodes: np.ndarray
) -> None:
    """A position is frame[0] + frame[1] × index + frame[2] × displacement.

    Indices may wrap. Each time that they do, frame[3] is added: the part of the box that the
    window of a zoom leaves out.
    """
    n = len(displacement)
    for a in range(STENCIL):
        i = 2 * element[0] - 2 + a
        along_i = frame[0, 0] + frame[1, 0] * i + frame[3, 0] * (i // n)
        for b in range(STENCIL):
            j = 2 * element[1] - 2 + b
            along_j = frame[0, 1] + frame[1, 1] * j + frame[3, 1] * (j // n)
            line = displacement[i % n, j % n]
            for c in range(STENCIL):
                k = 2 * element[2] - 2 + c
                along_k = frame[0, 2] + frame[1, 2] * k + frame[3, 2] * (k // n)
                shift = line[k % n]
                nodes[0, a, b, c] = along_i + frame[2, 0] * shift[0]
                nodes[1, a, b, c] = along_j + frame[2, 1] * shift[1]
                nodes[2, a, b, c] = along_k + frame[2, 2] * shift[2]
    for x in range(3):
        limit = (LARGEST_TILT * frame[1, x]) ** 4 + 1e-300
        for a in range(STENCIL):
            for b in range(STENCIL):
                _fit(nodes[x, a, b, :], limit)
        for a in range(STENCIL):
            for c in range(TERMS):
                _fit(nodes[x, a, :, c], limit)
        for b in range(TERMS):
            for c in range(TERMS):
                _fit(nodes[x, :, b, c], limit)


@subroutine
def shape_drift(drift: np.ndarray, element: np.ndarray, nodes: np.ndarray) -> None:
    """The same for a field of lengths, in units of an element's side, with no q added."""
    shape_element(drift, _IN_ELEMENTS, element, nodes)
    for at in np.ndindex(3, 3, 3):
        for x in range(3):
            nodes[x, at[0], at[1], at[2]] -= element[x] + at[x] / 2


@inline
def _fit(line: np.ndarray, limit: float) -> None:
    """Turn seven values into the middle three, and the tilts that give fourth-order end slopes."""
    low = (5 * _third_difference(line, 1) - _third_difference(line, 0)) * (1 / 12)
    high = (5 * _third_difference(line, 2) - _third_difference(line, 3)) * (1 / 12)
    line[0], line[1], line[2] = line[2], line[3], line[4]
    line[3], line[4] = low * limit / (limit + low**4), high * limit / (limit + high**4)


@inline
def _third_difference(line: np.ndarray, first: int) -> float:
    return line[first + 3] - line[first] - 3 * (line[first + 2] - line[first + 1])


@inline
def _weights(s: float) -> Weights:
    t = 2 * s - 1
    swing = t * (t * t - 1) / 4
    return t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2, swing * (1 - t), swing * (1 + t)


@inline
def _derivatives(s: float) -> tuple[Weights, Weights, Weights]:
    """The weights, and their first and second derivatives by s."""
    t = 2 * s - 1
    odd, even = (3 * t * t - 1) / 2, t * (2 * t * t - 1)
    slopes = 2 * t - 1, -4 * t, 2 * t + 1, odd - even, odd + even
    return _weights(s), slopes, (4.0, -8.0, 4.0, 2 + 6 * t - 12 * t * t, 6 * t + 12 * t * t - 2)


@inline
def _blend(w: Weights, line: np.ndarray) -> float:
    return w[0] * line[0] + w[1] * line[1] + w[2] * line[2] + w[3] * line[3] + w[4] * line[4]


@inline
def cells_of(tile: np.ndarray) -> tuple[int, int, int]:
    start, stop = tile[START], tile[STOP]
    return stop[0] - start[0], stop[1] - start[1], stop[2] - start[2]


@subroutine
def place_vertices(
    nodes: np.ndarray, tile: np.ndarray, corners_only: bool, vertices: np.ndarray
) -> None:
    """Fill vertices[a, b, c] with the positions at s = (start + (a, b, c))/cuts in a tile."""
    cuts, start = tile[CUTS], tile[START]
    counts = cells_of(tile)
    steps = counts if corners_only else (1, 1, 1)
    for x in range(3):
        plane, line = nodes[x, TERMS], nodes[x, TERMS, TERMS]
        for a in range(counts[0] // steps[0] + 1):
            weights = _weights((start[0] + a * steps[0]) / cuts[0])
            for j in range(TERMS):
                for k in range(TERMS):
                    plane[j, k] = _blend(weights, nodes[x, :, j, k])
            for b in range(counts[1] // steps[1] + 1):
                weights = _weights((start[1] + b * steps[1]) / cuts[1])
                for k in range(TERMS):
                    line[k] = _blend(weights, plane[:, k])
                for c in range(counts[2] // steps[2] + 1):
                    weights = _weights((start[2] + c * steps[2]) / cuts[2])
                    vertices[a, b, c, x] = _blend(weights, line)


@subroutine
def place_jets(
    nodes: np.ndarray, first: Point, step: Point, counts: tuple[int, int, int], jets: np.ndarray
) -> None:
    """Fill jets[a, b, c, x] with the JET of a coordinate at s = first + (a, b, c) × step."""
    for x in range(3):
        work = nodes[x, :, :, TERMS:]  # [j, k] for the plane's value and slope
        bends, lines = nodes[x, TERMS], nodes[x, TERMS + 1]
        for a in range(counts[0]):
            w, dw, ddw = _derivatives(first[0] + a * step[0])
            for j in range(TERMS):
                for k in range(TERMS):
                    line = nodes[x, :, j, k]
                    work[j, k, 0], work[j, k, 1] = _blend(w, line), _blend(dw, line)
                    bends[j, k] = _blend(ddw, line)
            for b in range(counts[1]):
                w, dw, ddw = _derivatives(first[1] + b * step[1])
                for k in range(TERMS):
                    value, slope = work[:, k, 0], work[:, k, 1]
                    lines[0, k], lines[1, k] = _blend(w, value), _blend(w, slope)
                    lines[2, k], lines[3, k] = _blend(dw, value), _blend(w, bends[:, k])
                    lines[4, k], lines[5, k] = _blend(dw, slope), _blend(ddw, value)
                for c in range(counts[2]):
                    w, dw, ddw = _derivatives(first[2] + c * step[2])
                    jet = jets[a, b, c, x]
                    jet[0], jet[3] = _blend(w, lines[0]), _blend(dw, lines[0])
                    jet[1], jet[6] = _blend(w, lines[1]), _blend(dw, lines[1])
                    jet[2], jet[8] = _blend(w, lines[2]), _blend(dw, lines[2])
                    jet[4], jet[5] = _blend(w, lines[3]), _blend(w, lines[4])
                    jet[7], jet[9] = _blend(w, lines[5]), _blend(ddw, lines[0])


@subroutine
def measure_bends(nodes: np.ndarray, bend: np.ndarray, twist: np.ndarray) -> None:
    """The largest |∂²x/∂sₐ²| as bend[x, a], and mixed derivative with ∂sₐ in it as twist[x, a]."""
    for x in range(3):
        flat = nodes[x]
        for axis in range(3):
            bend[x, axis] = twist[x, axis] = 0.0
        for i in range(TERMS):
            for j in range(TERMS):
                bend[x, 0] = max(bend[x, 0], _bend(flat[:, i, j]))
                bend[x, 1] = max(bend[x, 1], _bend(flat[i, :, j]))
                bend[x, 2] = max(bend[x, 2], _bend(flat[i, j, :]))
        for layer in range(3):
            about = _twist(flat[layer]), _twist(flat[:, layer]), _twist(flat[:, :, layer])
            for axis in range(3):
                twist[x, axis] = max(twist[x, axis], about[(axis + 1) % 3], about[(axis + 2) % 3])


@inline
def _bend(line: np.ndarray) -> float:
    tilts = 10 * abs(line[4] - line[3]) + 6 * abs(line[4] + line[3])
    return 4 * abs(line[0] - 2 * line[1] + line[2]) + tilts


@inline
def _twist(plane: np.ndarray) -> float:
    largest = 0.0
    for i in range(2):
        for j in range(2):
            mixed = plane[i, j] - plane[i + 1, j] - plane[i, j + 1] + plane[i + 1, j + 1]
            largest = max(largest, 4 * abs(mixed))
    return largest
