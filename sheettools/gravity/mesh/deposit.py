"""Mass onto the mesh, by cubic B-splines.

Each thread owns some planes of x and takes from every element and parcel what falls on them. So
there are no atomics and no copies of the mesh, and sums do not depend on the number of threads.
"""

import math
from typing import Any

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.mesh.clouds import WideParcels, deposit_clouds
from sheettools.gravity.mesh.patch import STENCIL, Frame, Patch, in_cells, locate, spline
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, where
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import dot, load3
from sheettools.parallel import boxes, ranks, threads
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.elements import PARTICLES_A_SIDE
from sheettools.sheet.matter import CENTRE, MASSIVE, NODES, Matter
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.samples import basis, parabola, relative_nodes

# In cells. The spline's transform vanishes at a spacing of one cell, so this is as smooth as 0.65.
SAMPLE_SPACING = 0.9
LONG_RANGE_SPACING = 1.15  # the cone smooths away what these leave
SAMPLE_COST, CELL_COST = 20, 8  # counted work; a cell's is that of the FFT
MOST_STRETCH = 5.0  # an element gets no more samples for growing longer than this many times

_SPLINE_POWERS = (
    np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32) / 6
)
# For each axis, 1 at the first node of each of the nine lines of nodes along it.
_LINE_STARTS = np.pad(np.indices((3, 3, 3)).reshape(3, NODES) == 0, ((0, 0), (0, 5))).astype("f4")
_RELATIVE_NODES = 4 * NODES  # three rows, and one of zeros, into which `_distance` loads
_PLACES, _WEIGHTS = 2 * WIDTH, (2 * STENCIL + 1) * WIDTH  # of a vector of masses in `_scatter`

Planes = tuple[int, int]


def density(matter: Matter, mesh: int, shift: float = 0.0) -> np.ndarray:
    """This rank's slab of ρ/ρ̄. Mesh point i lies at (i − shift) L/mesh."""
    patch = Patch.around(matter, mesh, shift)
    slab = np.empty(boxes.slabs((mesh,) * 3)[ranks.rank()].shape, np.float32)
    deposit(matter, patch, np.empty(patch.box.shape, np.float32), slab)
    return slab


def deposit(
    matter: Matter,
    patch: Patch,
    grid: np.ndarray,
    slab: np.ndarray,
    coarse: bool = True,
    resolved: bool = True,
) -> None:
    """Fill this rank's `slab` with ρ/ρ̄ (eq. 4), by way of `grid`, which has the shape of the patch.

    A zoom's `coarse` particles are clouds, or else points. So are divided elements' particles
    if the mesh is to have the short range `resolved` too.
    """
    cells = patch.mesh**3
    samples = _sample_counts(
        matter, patch.mesh / (SAMPLE_SPACING if resolved else LONG_RANGE_SPACING)
    )
    work = np.zeros(len(grid) + 1)
    _add_work(work, patch.frame, matter.element_bounds, math.prod(samples.T, start=1.0))
    massive = (matter.roles[:, 0] & MASSIVE) * float(PARCEL)
    spacing = matter.particle_mass ** (1 / 3) * patch.mesh  # of the finest particles, in cells
    widths = matter.cloud_widths * patch.mesh
    wide = (widths > 1.5 * spacing) & coarse
    _add_work(work, patch.frame, matter.parcel_bounds, massive * (1 + wide * (1 + widths / 4) ** 3))
    masses = np.where(widths > 0, widths**3, matter.particle_mass * cells)
    masses[matter.divided] /= 8.0**matter.depths
    wide_parcels = np.flatnonzero(wide)
    cubes = np.broadcast_to(widths[wide, None, None], (len(wide_parcels), 3, PARCEL))
    clouds = [WideParcels(wide_parcels, cubes.astype(np.float32), masses[wide], spacing)]
    if resolved:
        shapes = matter.shapes * np.float32(patch.mesh / BOX)
        clouds.append(WideParcels(matter.divided, shapes, masses[matter.divided], spacing))
    for kind in clouds:
        masses[kind.parcels] = 0
    stopwatch.count(SAMPLE_COST * work.sum() + CELL_COST * slab.size)
    shares = np.arange(1, threads.count()) / threads.count()
    cuts = np.array([0, *np.searchsorted(work.cumsum(), shares * work.sum()), len(grid)])
    planes = threads.count(), 1, grid, patch.frame, cuts
    _clear(len(grid), 1, grid)
    if len(matter.nodes):
        sheet = matter.nodes, matter.element_bounds, samples, matter.element_mass * cells
        _deposit_elements(*planes, *sheet)
    if len(matter.particles):
        _deposit_particles(*planes, matter.particles, matter.parcel_bounds, matter.roles, masses)
    for kind in clouds:
        deposit_clouds(grid, patch.frame, cuts, matter, kind)
    period = (patch.mesh,) * 3
    boxes.accumulate(grid, patch.boxes, boxes.slabs(period), period, slab)


def _sample_counts(matter: Matter, per_box: float) -> np.ndarray:
    """(elements, 3): the samples along each Lagrangian axis, by its present Eulerian length."""
    counts = np.empty((len(matter.nodes), 3), np.int32)
    if len(counts):
        most = math.ceil(MOST_STRETCH * matter.element_mass ** (1 / 3) * per_box)
        _count_samples(len(counts), 64, matter.nodes, per_box / BOX, most, counts)
    # In a zoom, no further apart than the finest particles: see clouds.py.
    return counts if matter.widths is None else np.maximum(counts, PARTICLES_A_SIDE)


@shared
def _clear(piece: Piece, grid: np.ndarray) -> None:
    grid[piece.start : piece.stop] = 0


@shared
def _count_samples(
    piece: Piece, nodes: np.ndarray, unit: float, most: int, counts: np.ndarray
) -> None:
    relative = lanes.scratch(np.float32, _RELATIVE_NODES)
    for spare in range(3 * NODES, _RELATIVE_NODES):
        relative[spare] = 0
    for element in range(piece.start, piece.stop):
        relative_nodes(nodes, element, unit, relative)
        for axis, stride in enumerate((9, 3, 1)):
            longest = np.float32(0)
            for first in range(0, NODES, WIDTH):
                length = _distance(relative, first, stride)
                length += _distance(relative, first + stride, stride)
                is_line = lanes.load(_LINE_STARTS, _LINE_STARTS.shape[1] * axis + first) > 0
                longest = max(longest, lanes.greatest(where(is_line, length, 0)))
            counts[element, axis] = min(max(int(longest) + 1, 2), most)


@inline
def _distance(relative: Any, first: int, stride: int) -> Lanes:
    a, b = load3(relative, first, NODES), load3(relative, first + stride, NODES)
    step = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    return lanes.sqrt(dot(step, step))


@kernel
def _add_work(work: np.ndarray, frame: Frame, bounds: np.ndarray, cost: np.ndarray) -> None:
    for item in range(len(bounds)):
        first, count = _planes_reached(bounds, item, frame)
        work[min((first + count // 2) % frame[0], len(work) - 1)] += cost[item]


@inline
def _planes_reached(bounds: np.ndarray, item: int, frame: Frame) -> Planes:
    """The first plane, which may lie outside the patch by whole boxes, and their number."""
    unit = frame[0] / BOX
    first = math.floor(bounds[item, 0, 0] * unit + frame[1] - 1.001)
    last = math.floor(bounds[item, 1, 0] * unit + frame[1] + 2.001)
    return first - frame[2], last - first + 1


@inline
def _reaches(bounds: np.ndarray, item: int, frame: Frame, planes: Planes) -> bool:
    first, count = _planes_reached(bounds, item, frame)
    return (planes[1] - 1 - first) % frame[0] < count + planes[1] - planes[0] - 1


@shared
def _deposit_particles(
    piece: Piece,
    grid: np.ndarray,
    frame: Frame,
    cuts: np.ndarray,
    particles: np.ndarray,
    bounds: np.ndarray,
    roles: np.ndarray,
    masses: np.ndarray,
) -> None:
    planes = cuts[piece.start], cuts[piece.stop]
    for parcel, mass in enumerate(masses):
        if mass and roles[parcel, 0] & MASSIVE and _reaches(bounds, parcel, frame, planes):
            for start in range(0, PARCEL, WIDTH):
                x, y, z = load3(particles, 3 * PARCEL * parcel + start, PARCEL)
                position = in_cells(x, frame), in_cells(y, frame), in_cells(z, frame)
                real = (integers(lanes.load(roles, PARCEL * parcel + start)) & MASSIVE) > 0
                _scatter(grid, frame, planes, position, real, mass)


@shared
def _deposit_elements(
    piece: Piece,
    grid: np.ndarray,
    frame: Frame,
    cuts: np.ndarray,
    nodes: np.ndarray,
    bounds: np.ndarray,
    samples: np.ndarray,
    mass: float,
) -> None:
    planes = cuts[piece.start], cuts[piece.stop]
    relative = lanes.scratch(np.float32, _RELATIVE_NODES)
    for element in range(len(nodes)):
        if not _reaches(bounds, element, frame, planes):
            continue
        relative_nodes(nodes, element, frame[0] / BOX, relative)
        x0 = in_cells(integers(nodes[element, 0, CENTRE]), frame)
        y0 = in_cells(integers(nodes[element, 1, CENTRE]), frame)
        z0 = in_cells(integers(nodes[element, 2, CENTRE]), frame)
        nx, ny, nz = samples[element, 0], samples[element, 1], samples[element, 2]
        for start in range(0, ny * nz, WIDTH):
            number = floats(lanes.numbers() + start) + 0.5
            k = lanes.floor(number / ny)
            along_y, along_z = basis(number / ny - k), basis((k + 0.5) / nz)
            x = parabola(relative, 0, along_y, along_z)
            y = parabola(relative, 1, along_y, along_z)
            z = parabola(relative, 2, along_y, along_z)
            for i in range(nx):
                along_x = basis(floats((i + 0.5) / nx))
                position = x0 + dot(along_x, x), y0 + dot(along_x, y), z0 + dot(along_x, z)
                _scatter(grid, frame, planes, position, k < nz, mass / (nx * ny * nz))


@inline
def _scatter(
    grid: np.ndarray, frame: Frame, planes: Planes, position: Vector, real: Lanes, mass: float
) -> None:
    """Add one vector of equal masses, at positions in cells, to this thread's planes."""
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    i, tx = locate(position[0], frame[0], frame[2])
    j, ty = locate(position[1], frame[0], frame[3])
    k, tz = locate(position[2], frame[0], frame[4])
    mine = real & (i > planes[0] - STENCIL) & (i < planes[1])
    places, weights = lanes.scratch(np.int32, _PLACES), lanes.scratch(np.float32, _WEIGHTS)
    lanes.store(places, 0, lanes.compress(i * plane + j * row + k, mine))
    lanes.store(places, WIDTH, lanes.compress(i, mine))
    wx, wy = spline(lanes.compress(tx, mine)), spline(lanes.compress(ty, mine))
    for point in range(STENCIL):
        lanes.store(weights, point * WIDTH, wx[point] * mass)
        lanes.store(weights, (STENCIL + point) * WIDTH, wy[point])
    lanes.store(weights, 2 * STENCIL * WIDTH, lanes.compress(tz, mine))
    for lane in range(lanes.count_true(mine)):
        t = weights[2 * STENCIL * WIDTH + lane]
        wz = lanes.load4(_SPLINE_POWERS, 8) + t * lanes.load4(_SPLINE_POWERS, 12)
        wz = lanes.load4(_SPLINE_POWERS, 0) + t * (lanes.load4(_SPLINE_POWERS, 4) + t * wz)
        y, y2 = STENCIL * WIDTH + lane, (STENCIL + 2) * WIDTH + lane
        rows = wz * weights[y], wz * weights[y + WIDTH], wz * weights[y2], wz * weights[y2 + WIDTH]
        corner, first_plane = places[lane], places[WIDTH + lane]
        for dx in range(STENCIL):
            if planes[0] <= first_plane + dx < planes[1]:
                weight = weights[dx * WIDTH + lane]
                for dy in range(STENCIL):
                    index = corner + dx * plane + dy * row
                    lanes.store(grid, index, lanes.load4(grid, index) + rows[dy] * weight)
