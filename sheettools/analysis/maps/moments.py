"""Moments of the velocities at the centre of each voxel, summed over streams and clouds.

With v̄ = Σρv/Σρ, the derivatives of the mean flow need only each stream's own (Hahn, Angulo & Abel
2015):  Σρ ∇·v̄ = Σ(ρ∇·v + ∇ρ·v) − Σ∇ρ·v̄,  and the same with × for the curl.

The last axis of `moments` holds ρ; for a flow also ρv; and then ρv² for the dispersion, or ∇ρ and
the first sum.
"""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from sheettools.analysis.maps import smoothing, surface, tetrahedra, tiles
from sheettools.analysis.maps.smoothing import REACH, Gaussians, spread_cloud
from sheettools.analysis.maps.surface import CUTS, ELEMENT, JET, START
from sheettools.analysis.maps.tiles import Surface
from sheettools.analysis.maps.view import View, in_bands
from sheettools.kernels.compiler import allocating_kernel, inline, kernel, subroutine
from sheettools.kernels.vectors import Point, cross, dot, minus, scaled

# A field is known by its number of moments.
DENSITY, VELOCITY, DISPERSION, DIVERGENCE, CURL = 1, 4, 5, 8, 10
MOMENTS = {"velocity": VELOCITY, "dispersion": DISPERSION, "divergence": DIVERGENCE, "curl": CURL}
# At a vertex, with J = det ∂x/∂q: J, v, J∇J, J∇·v and J∇×v. All stay smooth through a caustic.
STATE = 11
_FLOW, _SLOPE, _OWN, _TURN = 1, 4, 7, 8  # where those after J begin, and likewise those after ρ
_SQUARE = 4  # where ρv² is
FLATTEST = 0.15  # |J| is at least this share of its range in a tetrahedron: caustics stay finite
SAMPLED = 16  # one cloud in so many tells how to share the rows among the threads
ROUNDING = 1e-13  # of v², in a variance

_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # where a jet has its second derivatives


@allocating_kernel
def add_sheet(
    sheet: Surface,
    spin: np.ndarray,
    speed: float,
    moments: np.ndarray,
    batch: np.ndarray,
    first_row: int,
    end_row: int,
) -> None:
    """Add tiles that are all cut alike to some rows. `speed` is that of a drift of 1, in km/s.

    `spin` is Cauchy's invariant at the tracers, or empty if the curl must come from the drift.
    """
    nodes, vertices = np.empty(surface.NODES), np.empty((*tiles.VERTICES, 3))
    shapes, motions = np.empty((*tiles.VERTICES, 3, JET)), np.empty((*tiles.VERTICES, 3, JET))
    states, shares = np.empty((*tiles.VERTICES, STATE)), np.empty(tiles.CELLS)
    runs, planes = np.empty((2 * moments.shape[1] + 1, 3), np.int64), np.empty((3 + 2, STATE))
    frame, clip = sheet.frame, (first_row, end_row, moments.shape[2])
    length = 2 * frame[1, 0] / frame[2, 0]
    for tile in batch:
        tiles.place_tile(sheet, tile, nodes, vertices)
        na, nb, nc = surface.cells_of(tile)
        low, high = tetrahedra.box_of(vertices, (0, 0, 0), (na, nb, nc))
        if max(math.floor(low[0] + 0.5), 0) >= min(math.floor(high[0] + 0.5), len(moments)):
            continue
        step = 1 / tile[CUTS, 0], 1 / tile[CUTS, 1], 1 / tile[CUTS, 2]
        first = tile[START, 0] * step[0], tile[START, 1] * step[1], tile[START, 2] * step[2]
        surface.place_jets(nodes, first, step, (na + 1, nb + 1, nc + 1), shapes)
        surface.shape_drift(sheet.drift, tile[ELEMENT], nodes)
        surface.place_jets(nodes, first, step, (na + 1, nb + 1, nc + 1), motions)
        for a, b, c in np.ndindex(na + 1, nb + 1, nc + 1):
            shape, state = shapes[a, b, c], states[a, b, c]
            _state(shape, motions[a, b, c], frame, length, speed, state)
            if len(spin):
                s = first[0] + a * step[0], first[1] + b * step[1], first[2] + c * step[2]
                own = _spin_at(spin, 2 * len(spin) // len(sheet.drift), tile[ELEMENT], s)
                for x in range(3):  # J ∇×v = ∂x/∂q · spin
                    state[_TURN + x] = dot(slopes(shape[x]), own) / (2 * frame[1, x])
        tiles.share_cells(sheet, tile, shares)
        for cell in np.ndindex(na, nb, nc):
            if shares[cell] > 0:
                _add_cell(moments, clip, vertices, states, cell, shares[cell], runs, planes)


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
    state[0], state[_OWN] = dot(f, cofactors[0]), 0.0
    for x in range(3):
        y, z = (x + 1) % 3, (x + 2) % 3
        state[_FLOW + x] = speed * motion[x, 0]
        state[_SLOPE + x] = dot(cofactors[x], by_q) / length
        state[_OWN] += dot(slopes(motion[x]), cofactors[x]) * speed / length
        turn = dot(slopes(motion[z]), cofactors[y]) - dot(slopes(motion[y]), cofactors[z])
        state[_TURN + x] = turn * speed / length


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
    clip: tetrahedra.Clip,
    vertices: np.ndarray,
    states: np.ndarray,
    cell: tuple[int, int, int],
    share: float,
    runs: np.ndarray,
    planes: np.ndarray,
) -> None:
    """The state is linear in each tetrahedron: `planes` has its slopes, and two rows to work in."""
    a, b, c = cell
    first, end = tetrahedra.layers_of(vertices, a, b, c, len(moments))
    used = STATE if moments.shape[3] > DISPERSION else VELOCITY
    start, now = planes[3], planes[4]
    for layer in range(first, end):
        for second, third in tetrahedra.PATHS:
            corners = tetrahedra.corners_of(vertices, a, b, c, second, third)
            found = tetrahedra.cover(corners, layer + 0.5, clip, runs)
            if found == 0:
                continue
            u, v, w, _ = tetrahedra.duals(corners)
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
                    slope = scaled(_triple(now, _SLOPE), -density * inverse * inverse)
                    _add(target, density, _triple(now, _FLOW), slope)
                    if len(target) == DIVERGENCE:
                        target[_OWN] += density * inverse * now[_OWN]
                    elif len(target) == CURL:
                        _add_triple(target, _OWN, scaled(_triple(now, _TURN), density * inverse))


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
    _add_triple(target, _FLOW, scaled(velocity, density))
    if len(target) == DISPERSION:
        target[_SQUARE] += density * dot(velocity, velocity)
    elif len(target) > DISPERSION:
        _add_triple(target, _SLOPE, slope)
        if len(target) == DIVERGENCE:
            target[_OWN] += dot(slope, velocity)
        else:
            _add_triple(target, _OWN, cross(slope, velocity))


def add_clouds(
    batches: Iterable[Gaussians], view: View, moments: np.ndarray, first_layer: int = 0
) -> None:
    """Their means over each voxel of some layers."""
    tables, rows = (smoothing.cumulative_cloud(), smoothing.cloud_profile()), view.shape[1]
    grid = view.voxel, view.box / view.voxel, first_layer, view.is_through
    for clouds in batches:
        at = clouds.centre[::SAMPLED, 1] % (view.box / view.voxel[1])
        add = partial(_add_clouds, clouds, grid, tables, moments)
        in_bands(add, rows, np.append(at[at < rows], rows / 2))


@allocating_kernel
def _add_clouds(
    clouds: Gaussians,
    grid: tuple[np.ndarray, np.ndarray, int, bool],
    tables: tuple[np.ndarray, np.ndarray],
    moments: np.ndarray,
    first_row: int,
    end_row: int,
) -> None:
    voxel, period, first_layer, is_through = grid
    layers, rows, columns, field = moments.shape
    first, end = (0, first_row, 0), (layers, end_row, columns)
    lines = moments.reshape(layers, rows, columns * field)
    weights, rises = np.ones((3, max(end))), np.zeros((3, max(end)))
    runs, found = np.zeros((3, 3, 2), np.int64), np.ones(3, np.int64)
    runs[0, 0, 1] = 1  # the one layer of a view through the box
    for cloud in range(len(clouds.mass)):
        width = 2 * REACH * clouds.sigma[cloud]
        for x in range(1 if is_through else 0, 3):
            at, reach = clouds.centre[cloud, x] - first_layer * (x == 0), width / (2 * voxel[x])
            place = at, reach, period[x], first[x], end[x]
            found[x] = spread_cloud(*place, tables[0], weights[x], runs[x])
            if found[x] == 0:
                break
            if field > DISPERSION:
                spread_cloud(*place, tables[1], rises[x], runs[x])
        else:
            mass, velocity = clouds.mass[cloud], clouds.velocity[cloud]
            _add_cloud(lines, field, runs, found, weights, rises, mass, width, velocity)


@inline
def _add_cloud(
    lines: np.ndarray,
    field: int,
    runs: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
    rises: np.ndarray,
    mass: float,
    width: float,
    velocity: np.ndarray,
) -> None:
    """`lines` are the rows of voxels, with the `field` moments of each voxel in turn."""
    for i in range(found[0]):
        for layer in range(runs[0, i, 0], runs[0, i, 1]):
            u, du = mass * weights[0, layer], mass * rises[0, layer] / width
            for j in range(found[1]):
                for row in range(runs[1, j, 0], runs[1, j, 1]):
                    v, dv = weights[1, row], rises[1, row] / width
                    for k in range(found[2]):
                        left, right = runs[2, k, 0], runs[2, k, 1]
                        line, along = lines[layer, row, left * field :], weights[2, left:]
                        if field == DENSITY:  # a loop of its own, which the compiler packs
                            for n in range(right - left):
                                line[n] += u * v * along[n]
                            continue
                        for n in range(right - left):
                            w, dw = along[n], rises[2, left + n] / width
                            slope = du * v * w, u * dv * w, u * v * dw
                            target = line[n * field : (n + 1) * field]
                            _add(target, u * v * w, _triple(velocity, 0), slope)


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
                    mean = scaled(_triple(own, _FLOW), 1 / own[0])
                    if len(own) == VELOCITY:
                        _add_triple(target, 1, _triple(own, _FLOW))
                    elif len(own) == DISPERSION:
                        excess = own[_SQUARE] - own[0] * dot(mean, mean)
                        target[1] += excess if excess > ROUNDING * own[_SQUARE] else 0.0
                    elif len(own) == DIVERGENCE:
                        target[1] += own[_OWN] - dot(_triple(own, _SLOPE), mean)
                    else:
                        across = cross(_triple(own, _SLOPE), mean)
                        _add_triple(target, 1, minus(_triple(own, _OWN), across))
                for i in range(len(own)):
                    own[i] = 0.0
