"""Elements, particles and lumps as clouds: boxes of uniform density, which together fill space."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.substep import lumps
from sheettools.gravity.tree.clouds import MOST_A_VISIT, Cell, Place, locate
from sheettools.gravity.tree.visits import ELEMENT, LUMP, PARCEL_OF_PARTICLES, visitor_of
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum
from sheettools.kernels.vectors import dot, load3, plus_scaled, scaled
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, GHOST, MASSIVE, NODES, SHAPED, mass_in
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.samples import basis, basis_slope, parabola, relative_nodes
from sheettools.sheet.shapes import WIDEST, shape_parcel

SAMPLES = 4  # along each axis of an element
NARROWEST = 2.0**-21  # cloud, as float32 can tell its faces apart
GHOST_MASS = -2.0  # a ghost is a cloud of negative density

_SHAPES, _RELATIVE_NODES = 3 * PARCEL, 3 * NODES


class Masses(NamedTuple):
    cloud: float  # the least width of one
    element: float
    particle: float


@subroutine
def list_clouds(cell: Cell, masses: Masses, clouds: np.ndarray) -> int:
    """Those that reach the cell. Returns how many, or −1 for lack of room."""
    count = 0
    for visit in cell.visits:
        if count + MOST_A_VISIT > clouds.shape[1]:
            return -1
        kind, number, image = visitor_of(visit, cell.indices, cell.grid)
        if kind == ELEMENT:
            count = _sample_element(cell, number, image, masses, clouds, count)
        elif kind == PARCEL_OF_PARTICLES:
            count = _spread_parcel(cell, number, image, masses, clouds, count)
        elif kind == LUMP:
            count = _place_lump(cell, number, image, clouds, count)
    return count


@inline
def _place_lump(cell: Cell, number: int, image: Any, clouds: np.ndarray, count: int) -> int:
    lump = cell.visitors.lumps[number]
    (x, y, z), (a, b, c) = lumps.centre_of(lump), lump[lumps.HALF : lumps.MASS]
    half = scaled((floats(a), floats(b), floats(c)), cell.grid[0])
    centre, _ = locate((integers(x), integers(y), integers(z)), image, cell.root, cell.grid)
    return _append(clouds, count, centre, half, floats(lump[lumps.MASS]), lanes.numbers() == 0)


@inline
def _spread_parcel(
    cell: Cell, number: int, image: Any, masses: Masses, clouds: np.ndarray, count: int
) -> int:
    visitors, root, side = cell.visitors, cell.root, cell.grid[0]
    particles, roles = visitors.particles[number], visitors.roles[number]
    shapes, shaped = lanes.scratch(np.float32, _SHAPES), roles[0] & SHAPED
    mass = floats(mass_in(roles[0], visitors.widths[number], masses.particle))
    half = floats(max(masses.cloud, visitors.widths[number] * side) / 2)
    if shaped:
        shape_parcel(particles, WIDEST * BOX * np.cbrt(masses.particle), shapes)
    for start in range(0, PARCEL, WIDTH):
        centre, inside = locate(load3(particles, start, PARCEL), image, root, cell.grid)
        role, halves = integers(lanes.load(roles, start)), (half, half, half)
        if shaped:
            x, y, z = scaled(load3(shapes, start, PARCEL), side / (2 * BOX))
            halves = maximum(x, half), maximum(y, half), maximum(z, half)
        keep = _reaches(centre, halves, root) & (role & MASSIVE > 0)
        count = _append(clouds, count, centre, halves, mass, keep)
        halves = floats(NARROWEST / 2), floats(NARROWEST / 2), floats(NARROWEST / 2)
        count = _append(
            clouds, count, centre, halves, floats(GHOST_MASS), inside & (role & GHOST > 0)
        )
    return count


@inline
def _reaches(centre: Vector, half: Vector, root: Place) -> Lanes:
    gap = maximum(
        lanes.absolute(centre[0] - root[0]) - half[0], lanes.absolute(centre[1] - root[1]) - half[1]
    )
    return maximum(gap, lanes.absolute(centre[2] - root[2]) - half[2]) < root[3] / 2


@inline
def _sample_element(
    cell: Cell, number: int, image: Any, masses: Masses, clouds: np.ndarray, count: int
) -> int:
    """A sample's cloud is as wide as the sample: per axis, the length of that row of ∂x/∂s·Δs.

    Uniform matter then fills leaves of any size exactly.
    """
    nodes, root = cell.visitors.nodes, cell.root
    relative, own = lanes.scratch(np.float32, _RELATIVE_NODES), nodes[number, :, CENTRE]
    relative_nodes(nodes, number, cell.grid[0] / BOX, relative)
    centre = integers(own[0]), integers(own[1]), integers(own[2])
    middle, _ = locate(centre, image, root, cell.grid)
    sz, mass = (floats(lanes.numbers() & 3) + 0.5) / SAMPLES, floats(masses.element / SAMPLES**3)
    for first in range(0, SAMPLES**2, WIDTH):  # each lane takes a line along s₁
        sy = (floats(lanes.numbers() + first >> 2) + 0.5) / SAMPLES
        x = _parabolas(relative, 0, sy, sz)
        y = _parabolas(relative, 1, sy, sz)
        z = _parabolas(relative, 2, sy, sz)
        for i in range(SAMPLES):
            sx = floats((i + 0.5) / SAMPLES)
            px, wx = _sample(x, sx, masses.cloud)
            py, wy = _sample(y, sx, masses.cloud)
            pz, wz = _sample(z, sx, masses.cloud)
            centre, half = (px + middle[0], py + middle[1], pz + middle[2]), (wx, wy, wz)
            count = _append(clouds, count, centre, half, mass, _reaches(centre, half, root))
    return count


@inline
def _parabolas(relative: Any, axis: int, sy: Lanes, sz: Lanes) -> tuple[Vector, Vector, Vector]:
    """In s₁: one component, and its slopes in s₂ and s₃."""
    return (
        parabola(relative, axis, basis(sy), basis(sz)),
        parabola(relative, axis, basis_slope(sy), basis(sz)),
        parabola(relative, axis, basis(sy), basis_slope(sz)),
    )


@inline
def _sample(curves: tuple[Vector, Vector, Vector], s: Lanes, least: float) -> tuple[Lanes, Lanes]:
    """Position and half-width along one axis."""
    weights = basis(s)
    row = dot(basis_slope(s), curves[0]), dot(weights, curves[1]), dot(weights, curves[2])
    return dot(weights, curves[0]), maximum(
        lanes.sqrt(dot(row, row)) * (0.5 / SAMPLES), 0.5 * least
    )


@inline
def _append(
    clouds: np.ndarray, count: int, centre: Vector, half: Vector, mass: Lanes, keep: Lanes
) -> int:
    if not lanes.any_true(keep):
        return count
    low, high = plus_scaled(centre, half, -1.0), plus_scaled(centre, half, 1.0)
    width = plus_scaled(high, low, -1.0)  # between the faces as rounded, so that no mass is lost
    density = mass / (width[0] * width[1] * width[2])
    lanes.store_selected(clouds, count, clouds.shape[1], (*low, *high, density), keep)
    return count + lanes.count_true(keep)
