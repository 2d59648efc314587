"""Every stream at given points: found among the tetrahedra, and then placed on the curved sheet."""

import math
from functools import partial

import numpy as np

from sheettools import report
from sheettools.analysis.maps import smoothing, surface, tetrahedra, tiles
from sheettools.analysis.maps.flow import moving_mass
from sheettools.analysis.maps.moments import slopes
from sheettools.analysis.maps.nodes import Nodes, pace
from sheettools.analysis.maps.smoothing import REACH, TABLE, Gaussians, look_up
from sheettools.analysis.maps.surface import CUTS, ELEMENT, JET, NODES, START, place_jets
from sheettools.analysis.maps.tiles import HIGH, LOW, Surface
from sheettools.analysis.maps.view import View
from sheettools.analysis.stored_sheet import require_elements
from sheettools.files.kinds.streams import Streams
from sheettools.files.snapshots.header import occupied_span, wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine
from sheettools.kernels.vectors import Point, cross, dot, minus
from sheettools.parallel import threads

BINS = 64  # along the longest side of the points' bounding box
CELLS, MOST_CUTS = 1 << 24, 16  # of the whole sheet; along an element
NEWTON_STEPS, CONVERGED = 8, 1e-7  # in s
SLICES = 1 << 12  # of the box, to which the points' bounds are rounded
THINNEST = 1e-12  # of a stream's first volume, so that its density stays finite on a caustic
PARTS_A_THREAD = 8
POINT, DENSITY, DRIFT, ORIGIN, COLUMNS = 0, 1, 2, 5, 8  # of a stream's row

Binned = tuple[np.ndarray, np.ndarray, tuple[int, int, int]]  # points by bin, bins' firsts, shape


def streams_at(snap: Snapshot, points: np.ndarray) -> Streams:
    """The rows are in the order of the points, and at each the densest stream is first."""
    require_elements(snap, "a list of streams")
    mass, box = moving_mass(snap, "sheet"), snap.header.box
    view = _view_around(wrapped(points.astype(float), box), box)
    binned, order = _binned((points - view.corner) % box / view.voxel, view)
    rows = _rows(snap, mass.nodes, view, binned) if mass.nodes else np.empty((0, COLUMNS))
    point = order[rows[:, POINT].astype(np.int64)]
    rank = np.lexsort((-rows[:, DENSITY], point))
    density, velocity, origin = (rows[rank, at] for at in np.s_[DENSITY, DRIFT:ORIGIN, ORIGIN:])
    left_out = np.zeros(len(points))

    def smooth(clouds: Gaussians, start: int, stop: int) -> np.ndarray:
        own = Gaussians(*(array[start:stop] for array in clouds))
        return np.asarray(_smooth(own, view.voxel[0], box, smoothing.cloud_profile(), binned))

    for clouds in smoothing.clouds_of(mass, view):
        left_out[order] += sum(threads.over_range(partial(smooth, clouds), len(clouds.mass)))
    return Streams(points, left_out, point[rank] + 1, density, velocity, origin, box, snap.header.a)


def _rows(snap: Snapshot, nodes: Nodes, view: View, binned: Binned) -> np.ndarray:
    """Those of `_search`, with velocities in km/s and origins in Mpc/h."""
    sheet, lattice, found = nodes.seen_in(view), nodes.lattice, [np.empty((0, COLUMNS))]
    cuts = int(np.clip(np.cbrt(CELLS / max(nodes.exists.sum(), 1)) + 1e-6, 2, MOST_CUTS))

    def search(part: tuple[np.ndarray, np.ndarray], _: int) -> np.ndarray:
        return np.asarray(_search(sheet, *part, binned))

    with report.progress() as advance:
        for batch, bounds, done in tiles.visible_tiles(sheet, view, True, cuts):
            advance(done, "searching the sheet")
            count = PARTS_A_THREAD * threads.count()
            parts = np.array_split(batch, count), np.array_split(bounds, count)
            found += threads.over_items(search, list(zip(*parts, strict=True)))
    rows, spacing = np.concatenate(found), view.box / lattice.n
    rows[:, DRIFT:ORIGIN] *= 2 * spacing * pace(snap)
    origin = (2 * rows[:, ORIGIN:] + lattice.origin + lattice.offset) * spacing
    rows[:, ORIGIN:] = wrapped(origin, view.box)
    return rows


def _view_around(points: np.ndarray, box: float) -> View:
    """Cubic bins that hold all the points, which may lie across the edge of the box."""
    planes = (
        np.bincount((x * (SLICES / box)).astype(int) % SLICES, None, SLICES) for x in points.T
    )
    first, length = np.transpose([occupied_span(counts) for counts in planes]) * (box / SLICES)
    margin = box / SLICES / 4
    voxel = (length.max() + 2 * margin) / BINS
    shape = tuple(math.floor((side + 2 * margin) / voxel) + 1 for side in length)
    return View((0, 1, 2), first - margin, np.full(3, voxel), shape, box)


def _binned(places: np.ndarray, view: View) -> tuple[Binned, np.ndarray]:
    bins = np.ravel_multi_index(tuple(places.astype(np.int64).T), view.shape)
    order, (layers, rows, columns) = np.argsort(bins), view.shape
    firsts = np.searchsorted(bins[order], np.arange(math.prod(view.shape) + 1))
    return (np.ascontiguousarray(places[order]), firsts, (layers, rows, columns)), order


@subroutine
def _within(binned: Binned, low: Point, high: Point, found: np.ndarray) -> int:
    """List the points in a box, and return their number."""
    places, firsts, shape = binned
    count, left, right = 0, max(math.floor(low[2]), 0), min(math.floor(high[2]) + 1, shape[2])
    for i in range(
        max(math.floor(low[0]), 0), min(math.floor(high[0]) + 1, shape[0]) * (left < right)
    ):
        for j in range(max(math.floor(low[1]), 0), min(math.floor(high[1]) + 1, shape[1])):
            line = (i * shape[1] + j) * shape[2]
            for point in range(firsts[line + left], firsts[line + right]):
                if _is_between(low, _at(places, point), high):
                    found[count] = point
                    count += 1
    return count


@inline
def _at(rows: np.ndarray, row: int) -> Point:
    return rows[row, 0], rows[row, 1], rows[row, 2]


@inline
def _is_between(low: Point, p: Point, high: Point) -> bool:
    return low[0] <= p[0] <= high[0] and low[1] <= p[1] <= high[1] and low[2] <= p[2] <= high[2]


@allocating_kernel
def _search(sheet: Surface, batch: np.ndarray, bounds: np.ndarray, binned: Binned) -> np.ndarray:
    """A row for each stream: its point, density and drift, and its origin in elements."""
    nodes, motion, jet = np.empty(NODES), np.empty(NODES), np.empty((1, 1, 1, 3, JET))
    vertices, near = np.empty((*tiles.VERTICES, 3)), np.empty(len(binned[0]), np.int64)
    rows, found, frame = np.empty((tiles.FIRST_ROOM, COLUMNS)), 0, sheet.frame
    volume = 8 * frame[1, 0] * frame[1, 1] * frame[1, 2]  # of an element at the start
    for index, tile in enumerate(batch):
        if not _within(binned, _at(bounds[index], LOW), _at(bounds[index], HIGH), near):
            continue
        tiles.place_tile(sheet, tile, nodes, vertices)
        low, high = tetrahedra.box_of(vertices, (0, 0, 0), surface.cells_of(tile))
        nearby = near[: _within(binned, low, high, near)]
        if not len(nearby):
            continue
        before, cuts = found, tile[CUTS, 0]
        for a, b, c in np.ndindex(surface.cells_of(tile)):
            low, high = tetrahedra.box_of(vertices, (a, b, c), (1, 1, 1))
            for candidate in nearby:
                point = _at(binned[0], candidate)
                if not _is_between(low, point, high):
                    continue
                for second, third in tetrahedra.PATHS:
                    corners = tetrahedra.corners_of(vertices, a, b, c, second, third)
                    if not tetrahedra.holds(corners, point):
                        continue
                    if found == len(rows):
                        rows = np.concatenate((rows, rows))
                    u, v, w, size = tetrahedra.duals(corners)
                    way, row = minus(point, corners[0]), rows[found]
                    for x, cell in enumerate((a, b, c)):
                        inside = dot(u, way) * (second >> 2 - x & 1)
                        inside += dot(v, way) * (third >> 2 - x & 1)
                        row[ORIGIN + x] = (tile[START, x] + cell + inside + dot(w, way)) / cuts
                    sign = 1 if (second, third) in tetrahedra.RIGHT_HANDED else -1
                    now = _settle(nodes, point, size * cuts**3 * sign, cuts, row[ORIGIN:], jet)
                    row[POINT], row[DENSITY] = candidate, volume / max(abs(now), THINNEST * volume)
                    found += 1
        if found > before:
            surface.shape_drift(sheet.drift, tile[ELEMENT], motion)
        for row in rows[before:found]:
            s = row[ORIGIN], row[ORIGIN + 1], row[ORIGIN + 2]
            place_jets(motion, s, (0.0, 0.0, 0.0), (1, 1, 1), jet)
            for x in range(3):
                row[DRIFT + x] = jet[0, 0, 0, x, 0]
                row[ORIGIN + x] += tile[ELEMENT, x] % (len(sheet.displacement) // 2)
    return rows[:found]


@subroutine
def _settle(
    nodes: np.ndarray, point: Point, flat: float, cuts: int, s: np.ndarray, jet: np.ndarray
) -> float:
    """Move s onto the curved sheet by Newton's method, and return det ∂x/∂s there.

    On a caustic that can fail, or find the fold's other side: then the tetrahedron's `flat` stands.
    """
    start = at = s[0], s[1], s[2]
    for _ in range(NEWTON_STEPS):
        place_jets(nodes, at, (0.0, 0.0, 0.0), (1, 1, 1), jet)
        x, y, z = jet[0, 0, 0, 0], jet[0, 0, 0, 1], jet[0, 0, 0, 2]
        u, v, w = (
            cross(slopes(y), slopes(z)),
            cross(slopes(z), slopes(x)),
            cross(slopes(x), slopes(y)),
        )
        volume, miss = dot(slopes(x), u), minus((x[0], y[0], z[0]), point)
        step = (
            dot(miss, (u[0], v[0], w[0])) / volume,
            dot(miss, (u[1], v[1], w[1])) / volume,
            dot(miss, (u[2], v[2], w[2])) / volume,
        )
        at = minus(at, step)
        if not dot(minus(at, start), minus(at, start)) * cuts**2 < 4:
            break
        if dot(step, step) < CONVERGED**2 and volume * flat > 0:
            s[0], s[1], s[2] = at
            return volume
    return flat


@allocating_kernel
def _smooth(
    clouds: Gaussians, voxel: float, box: float, profile: np.ndarray, binned: Binned
) -> np.ndarray:
    """The density of the clouds at each point."""
    places, _, shape = binned
    density, near, period = np.zeros(len(places)), np.empty(len(places), np.int64), box / voxel
    images = np.empty((2, 3), np.int64)
    for cloud in range(len(clouds.mass)):
        reach, centre = REACH * clouds.sigma[cloud] / voxel, _at(clouds.centre, cloud)
        for x in range(3):
            images[0, x] = math.ceil((-reach - centre[x]) / period)
            images[1, x] = math.floor((shape[x] + reach - centre[x]) / period) + 1
        for i in range(images[0, 0], images[1, 0]):
            for j in range(images[0, 1], images[1, 1]):
                for k in range(images[0, 2], images[1, 2]):
                    low = minus(
                        centre, (reach - i * period, reach - j * period, reach - k * period)
                    )
                    high = minus(low, (-2 * reach, -2 * reach, -2 * reach))
                    for index in range(_within(binned, low, high, near)):
                        value = clouds.mass[cloud]
                        for way in minus(_at(places, near[index]), low):
                            value *= look_up(profile, way * TABLE / (2 * reach)) / (2 * reach)
                        density[near[index]] += value
    return density
