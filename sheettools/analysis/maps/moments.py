"""Moments of the velocities at the centre of each voxel, summed over streams and clouds.

With v̄ = Σρv/Σρ, the derivatives of the mean flow need only each stream's own (Hahn, Angulo & Abel
2015):  Σρ ∇·v̄ = Σ(ρ∇·v + ∇ρ·v) − Σ∇ρ·v̄,  and the same with × for the curl.

The last axis of `moments` holds ρ and ρv; then ρv² for the dispersion, or ∇ρ and the first sum.
"""

import math

import numpy as np

from sheettools.analysis.maps.smoothing import REACH, Clouds, spread_cloud
from sheettools.analysis.maps.streams import Window, box_of, cover, duals, layers_of, tetrahedron
from sheettools.analysis.maps.surface import (
    JET,
    NODES,
    place_jets,
    place_vertices,
    shape_drift,
    shape_element,
)
from sheettools.analysis.maps.tiles import (
    CUTS,
    ELEMENT,
    START,
    STOP,
    TETRAHEDRA,
    TILE,
    cells_of,
    share_cells,
)
from sheettools.kernels.compiler import allocating_kernel, inline, kernel, subroutine
from sheettools.kernels.vectors import Point, cross, dot, minus, scaled

VELOCITY, DISPERSION, DIVERGENCE, CURL = 4, 5, 8, 10  # a field is known by its number of moments
MOMENTS = {"velocity": VELOCITY, "dispersion": DISPERSION, "divergence": DIVERGENCE, "curl": CURL}
# At a vertex, with J = det ∂x/∂q: J, v, J∇J, J∇·v and J∇×v. All stay smooth through a caustic.
STATE = 11
FLATTEST = 0.15  # |J| is at least this share of its range in a tetrahedron: caustics stay finite
ROUNDING = 1e-13  # of v², in a variance

_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # where a jet has its second derivatives


@allocating_kernel
def add_sheet(
    displacement: np.ndarray,
    drift: np.ndarray,
    spin: np.ndarray,
    frame: np.ndarray,
    classes: np.ndarray,
    wanted: int,
    speed: float,
    tiles: np.ndarray,
    first_row: int,
    end_row: int,
    moments: np.ndarray,
) -> None:
    """Add tiles that are all cut alike to some rows. `speed` is that of a drift of 1, in km/s.

    `spin` is Cauchy's invariant at the tracers, or empty if the curl must come from `drift`.
    """
    side = TILE + 1
    nodes, vertices = np.empty(NODES), np.empty((side, side, side, 3))
    shapes, motions = np.empty((side, side, side, 3, JET)), np.empty((side, side, side, 3, JET))
    states, shares = np.empty((side, side, side, STATE)), np.empty((TILE, TILE, TILE))
    runs, planes = np.empty((2 * moments.shape[1] + 1, 3), np.int64), np.empty((5, STATE))
    window, length = (first_row, end_row, moments.shape[2]), 2 * frame[1, 0] / frame[2, 0]
    for tile in tiles:
        shape_element(displacement, frame, tile[ELEMENT], nodes)
        place_vertices(nodes, tile[CUTS], tile[START], tile[STOP], False, vertices)
        na, nb, nc = cells_of(tile)
        low, high = box_of(vertices, (0, 0, 0), (na, nb, nc))
        if max(math.floor(low[0] + 0.5), 0) >= min(math.floor(high[0] + 0.5), len(moments)):
            continue
        step = 1 / tile[CUTS, 0], 1 / tile[CUTS, 1], 1 / tile[CUTS, 2]
        first = tile[START, 0] * step[0], tile[START, 1] * step[1], tile[START, 2] * step[2]
        place_jets(nodes, first, step, (na + 1, nb + 1, nc + 1), shapes)
        shape_drift(drift, tile[ELEMENT], nodes)
        place_jets(nodes, first, step, (na + 1, nb + 1, nc + 1), motions)
        for a in range(na + 1):
            for b in range(nb + 1):
                for c in range(nc + 1):
                    _state(shapes[a, b, c], motions[a, b, c], frame, length, speed, states[a, b, c])
                    if len(spin):
                        s = first[0] + a * step[0], first[1] + b * step[1], first[2] + c * step[2]
                        own = _spin_at(spin, 2 * len(spin) // len(drift), tile[ELEMENT], s)
                        for x in range(3):  # J ∇×v = ∂x/∂q · spin
                            states[a, b, c, 8 + x] = dot(slopes(shapes[a, b, c, x]), own) / (
                                2 * frame[1, x]
                            )
        share_cells(classes, len(displacement), wanted, tile, shares)
        for a in range(na):
            for b in range(nb):
                for c in range(nc):
                    share = shares[a, b, c]
                    if share > 0:
                        _add_cell(moments, window, vertices, states, a, b, c, share, runs, planes)


@subroutine
def _spin_at(spin: np.ndarray, steps: int, element: np.ndarray, s: Point) -> Point:
    """Linear between the tracers, which are `steps` to an element."""
    total, n = (0.0, 0.0, 0.0), len(spin)
    x, y, z = steps * (element[0] + s[0]), steps * (element[1] + s[1]), steps * (element[2] + s[2])
    for node in range(8):
        i, j, k = (
            math.floor(x) + (node >> 2),
            math.floor(y) + (node >> 1 & 1),
            math.floor(z) + (node & 1),
        )
        weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
        total = minus(total, scaled(_triple(spin[i % n, j % n, k % n], 0), -weight))
    return total


@inline
def slopes(jet: np.ndarray) -> Point:
    return jet[1], jet[2], jet[3]


@subroutine
def _state(
    shape: np.ndarray,
    motion: np.ndarray,
    frame: np.ndarray,
    length: float,
    speed: float,
    state: np.ndarray,
) -> None:
    """`length` is an element's side, in Mpc/h."""
    unit = 0.5 / frame[1, 0], 0.5 / frame[1, 1], 0.5 / frame[1, 2]
    f, g, h = (
        scaled(slopes(shape[0]), unit[0]),
        scaled(slopes(shape[1]), unit[1]),
        scaled(slopes(shape[2]), unit[2]),
    )
    cofactors = cross(g, h), cross(h, f), cross(f, g)  # J ∂q/∂x, a row for each x
    by_q = (
        _swell(shape, cofactors, unit, 0),
        _swell(shape, cofactors, unit, 1),
        _swell(shape, cofactors, unit, 2),
    )
    state[0], state[7] = dot(f, cofactors[0]), 0.0
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        state[1 + x], state[4 + x] = speed * motion[x, 0], dot(cofactors[x], by_q) / length
        state[7] += dot(slopes(motion[x]), cofactors[x]) * speed / length
        turn = dot(slopes(motion[z]), cofactors[y]) - dot(slopes(motion[y]), cofactors[z])
        state[8 + x] = turn * speed / length


@inline
def _swell(
    shape: np.ndarray, cofactors: tuple[Point, Point, Point], unit: Point, axis: int
) -> float:
    """∂J/∂s along one axis."""
    i, j, k = _SECOND[axis]
    total = 0.0
    for x in range(3):
        total += unit[x] * dot(cofactors[x], (shape[x, i], shape[x, j], shape[x, k]))
    return total


@subroutine
def _add_cell(
    moments: np.ndarray,
    window: Window,
    vertices: np.ndarray,
    states: np.ndarray,
    a: int,
    b: int,
    c: int,
    share: float,
    runs: np.ndarray,
    planes: np.ndarray,
) -> None:
    """The state is linear in each tetrahedron: `planes` has its slopes, and two rows to work in."""
    first, end = layers_of(vertices, a, b, c, len(moments))
    used = STATE if moments.shape[3] > DISPERSION else VELOCITY
    start, now = planes[3], planes[4]
    for layer in range(first, end):
        for second, third in TETRAHEDRA:
            corners = tetrahedron(vertices, a, b, c, second, third)
            found = cover(corners, layer + 0.5, window, runs)
            if found == 0:
                continue
            u, v, w, _ = duals(corners)
            p, s = states[a, b, c], states[a + 1, b + 1, c + 1]
            q = states[a + (second >> 2), b + (second >> 1 & 1), c + (second & 1)]
            r = states[a + (third >> 2), b + (third >> 1 & 1), c + (third & 1)]
            least = FLATTEST * (max(p[0], q[0], r[0], s[0]) - min(p[0], q[0], r[0], s[0])) + 1e-12
            for i in range(used):
                rise = q[i] - p[i], r[i] - p[i], s[i] - p[i]
                for x in range(3):
                    planes[x, i] = dot(rise, (u[x], v[x], w[x]))
            for run in range(found):
                row, left = runs[run, 0], runs[run, 1]
                way = minus((layer + 0.5, row + 0.5, left + 0.5), corners[0])
                for i in range(used):
                    start[i] = p[i] + dot(way, (planes[0, i], planes[1, i], planes[2, i]))
                for column in range(left, runs[run, 2]):
                    for i in range(used):
                        now[i] = start[i] + (column - left) * planes[2, i]
                    inverse = math.copysign(1 / max(abs(now[0]), least), now[0])
                    density, target = share * abs(inverse), moments[layer, row, column]
                    slope = scaled(_triple(now, 4), -density * inverse * inverse)
                    _add(target, density, _triple(now, 1), slope)
                    if len(target) == DIVERGENCE:
                        target[7] += density * inverse * now[7]
                    elif len(target) == CURL:
                        _add_triple(target, 7, scaled(_triple(now, 8), density * inverse))


@inline
def _triple(values: np.ndarray, first: int) -> Point:
    return values[first], values[first + 1], values[first + 2]


@inline
def _add_triple(values: np.ndarray, first: int, triple: Point) -> None:
    for x in range(3):
        values[first + x] += triple[x]


@inline
def _add(target: np.ndarray, density: float, velocity: Point, slope: Point) -> None:
    """All the terms of a stream but for the derivatives of its own velocity. `slope` is ∇ρ."""
    target[0] += density
    _add_triple(target, 1, scaled(velocity, density))
    if len(target) == DISPERSION:
        target[4] += density * dot(velocity, velocity)
    elif len(target) > DISPERSION:
        _add_triple(target, 4, slope)
        if len(target) == DIVERGENCE:
            target[7] += dot(slope, velocity)
        else:
            _add_triple(target, 7, cross(slope, velocity))


@allocating_kernel
def add_clouds(
    clouds: Clouds,
    voxel: np.ndarray,
    box: float,
    first_layer: int,
    tables: tuple[np.ndarray, np.ndarray],
    first_row: int,
    end_row: int,
    moments: np.ndarray,
) -> None:
    """Their means over each voxel. `tables` are a cloud's cumulative mass, and its profile."""
    first, end = (0, first_row, 0), (len(moments), end_row, moments.shape[2])
    weights, rises = np.zeros((3, max(end))), np.zeros((3, max(end)))
    runs, found = np.zeros((3, 3, 2), np.int64), np.ones(3, np.int64)
    for cloud in range(len(clouds.mass)):
        width = 2 * REACH * clouds.sigma[cloud]
        for x in range(3):
            at, reach = clouds.centre[cloud, x] - first_layer * (x == 0), width / (2 * voxel[x])
            place = at, reach, box / voxel[x], first[x], end[x]
            found[x] = spread_cloud(*place, tables[0], weights[x], runs[x])
            if found[x] == 0:
                break
            if moments.shape[3] > DISPERSION:
                spread_cloud(*place, tables[1], rises[x], runs[x])
        else:
            velocity, mass = _triple(clouds.velocity[cloud], 0), clouds.mass[cloud]
            _add_cloud(moments, runs, found, weights, rises, mass, width, velocity)


@subroutine
def _add_cloud(
    moments: np.ndarray,
    runs: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
    rises: np.ndarray,
    mass: float,
    width: float,
    velocity: Point,
) -> None:
    for i in range(found[0]):
        for layer in range(runs[0, i, 0], runs[0, i, 1]):
            u, du = mass * weights[0, layer], mass * rises[0, layer] / width
            for j in range(found[1]):
                for row in range(runs[1, j, 0], runs[1, j, 1]):
                    v, dv = weights[1, row], rises[1, row] / width
                    for k in range(found[2]):
                        for column in range(runs[2, k, 0], runs[2, k, 1]):
                            w, dw = weights[2, column], rises[2, column] / width
                            slope = du * v * w, u * dv * w, u * v * dw
                            _add(moments[layer, row, column], u * v * w, velocity, slope)


@kernel
def add_field(
    moments: np.ndarray,
    first_layer: int,
    samples: tuple[int, int, int],
    first_row: int,
    end_row: int,
    sums: np.ndarray,
) -> None:
    """Add ρ, and ρ times the field (σ² for σ), to some rows of coarser voxels. Clears `moments`."""
    for layer in range(len(moments)):
        for row in range(first_row * samples[1], end_row * samples[1]):
            line = sums[(first_layer + layer) // samples[0], row // samples[1]]
            for column in range(moments.shape[2]):
                own, target = moments[layer, row, column], line[column // samples[2]]
                if own[0] > 0:
                    target[0] += own[0]
                    mean = scaled(_triple(own, 1), 1 / own[0])
                    if len(own) == VELOCITY:
                        _add_triple(target, 1, _triple(own, 1))
                    elif len(own) == DISPERSION:
                        excess = own[4] - own[0] * dot(mean, mean)
                        target[1] += excess if excess > ROUNDING * own[4] else 0.0
                    elif len(own) == DIVERGENCE:
                        target[1] += own[7] - dot(_triple(own, 4), mean)
                    else:
                        _add_triple(target, 1, minus(_triple(own, 7), cross(_triple(own, 4), mean)))
                for i in range(len(own)):
                    own[i] = 0.0
