"""The mass that visits a cell, as a list of box-shaped clouds in its top cell's coordinates."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree.lumps import HALF, MASS
from sheettools.gravity.tree.top_cells import Grid
from sheettools.gravity.tree.visits import (
    ELEMENT,
    KIND_SHIFT,
    LUMP,
    NUMBER_SHIFT,
    NUMBERS,
    PARCEL_OF_PARTICLES,
    Sources,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, where
from sheettools.kernels.vectors import as_integer, dot, load3, plus_scaled, scaled
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, GHOST, MASSIVE, SHAPED, mass_in
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.samples import basis, basis_slope, parabola, relative_nodes
from sheettools.sheet.shapes import WIDEST, shape_parcel

SAMPLES = 4  # along each axis of an element
NARROWEST = 2.0**-21  # cloud, as float32 can tell its faces apart
GHOST_MASS = -2.0
LOW, HIGH, DENSITY, CLOUD_ROWS = 0, 3, 6, 7  # a ghost has a negative density

Place = tuple[Any, Any, Any, Any]  # a node's centre and side


class Masses(NamedTuple):
    """Lengths are in top cell sides, and masses are shares of the whole."""

    grid: Grid
    cloud: float  # the least width; 0 for points
    element: float
    particle: float


@subroutine
def list_clouds(
    visits: np.ndarray, sources: Sources, cell: Any, root: Place, masses: Masses, clouds: np.ndarray
) -> int:
    """Those that reach the `root`, in the top cell (i, j, k). Returns how many, or −1: no room."""
    count, side = 0, masses.grid[0]
    for visit in visits:
        if count + 2 * (PARCEL + WIDTH) > clouds.shape[1]:
            return -1
        kind, number = visit >> KIND_SHIFT & 3, visit >> NUMBER_SHIFT & NUMBERS
        image = (
            cell[0] + (visit & 3) * side,
            cell[1] + (visit >> 2 & 3) * side,
            cell[2] + (visit >> 4 & 3) * side,
        )
        if kind == ELEMENT:
            count = _sample_element(sources.nodes, number, image, root, masses, clouds, count)
        elif kind == PARCEL_OF_PARTICLES:
            count = _spread_parcel(sources, number, image, root, masses, clouds, count)
        elif kind == LUMP:
            lump = sources.lumps[number]
            x = (
                integers(as_integer(lump[0])),
                integers(as_integer(lump[1])),
                integers(as_integer(lump[2])),
            )
            half = scaled(
                (floats(lump[HALF]), floats(lump[HALF + 1]), floats(lump[HALF + 2])), side
            )
            centre, _ = _locate(x, image, root, masses.grid)
            count = _append(clouds, count, centre, half, floats(lump[MASS]), lanes.numbers() == 0)
    return count


@inline
def _locate(x: Vector, image: Any, root: Place, grid: Grid) -> tuple[Vector, Lanes]:
    """Their places, and exactly which are in the root."""
    a, in_x = _locate_along(x[0], image[0], root[0], root[3], grid[0], grid[1])
    b, in_y = _locate_along(x[1], image[1], root[1], root[3], grid[0], grid[2])
    c, in_z = _locate_along(x[2], image[2], root[2], root[3], grid[0], grid[3])
    return (a, b, c), in_x & in_y & in_z


@inline
def _locate_along(
    x: Lanes, index: int, middle: float, width: float, side: int, shift: int
) -> tuple[Lanes, Lanes]:
    """The product with the side has the bits that a target's has, but repeats every four cells."""
    rough = floats(x + (shift - int((index + 0.5) * (BOX / side)))) * (side / BOX)
    exact, close = (x + shift) * side - (index * BOX + BOX // 2), lanes.absolute(rough) < 1
    low = int((middle - width / 2) * BOX)
    inside = close & (exact >= low) & (exact < low + int(width * BOX))
    return where(close, floats(exact) * (1 / BOX), rough), inside


@inline
def _spread_parcel(
    sources: Sources,
    number: int,
    image: Any,
    root: Place,
    masses: Masses,
    clouds: np.ndarray,
    count: int,
) -> int:
    particles, roles, side = sources.particles[number], sources.roles[number], masses.grid[0]
    shapes, shaped = lanes.scratch(np.float32, 192), roles[0] & SHAPED and masses.cloud
    mass = floats(mass_in(roles[0], sources.widths[number], masses.particle))
    half = floats(max(masses.cloud, sources.widths[number] * side) / 2)
    if shaped:
        shape_parcel(particles, WIDEST * BOX * np.cbrt(masses.particle), shapes)
    for start in range(0, PARCEL, WIDTH):
        centre, inside = _locate(load3(particles, start, PARCEL), image, root, masses.grid)
        role, halves = integers(lanes.load(roles, start)), (half, half, half)
        if shaped:
            x, y, z = scaled(load3(shapes, start, PARCEL), side / (2 * BOX))
            halves = maximum(x, half), maximum(y, half), maximum(z, half)
        if not masses.cloud:
            keep = inside & (role & MASSIVE > 0)
            if lanes.any_true(keep):
                lanes.store_selected(clouds, count, clouds.shape[1], (*centre, *centre, mass), keep)
                count += lanes.count_true(keep)
            continue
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
    nodes: np.ndarray,
    number: int,
    image: Any,
    root: Place,
    masses: Masses,
    clouds: np.ndarray,
    count: int,
) -> int:
    """A sample's cloud is as wide as the sample: per axis, the length of that row of ∂x/∂s·Δs.

    Uniform matter then fills leaves of any size exactly.
    """
    relative, own = lanes.scratch(np.float32, 96), nodes[number, :, CENTRE]
    relative_nodes(nodes, number, masses.grid[0] / BOX, relative)
    middle, _ = _locate(
        (integers(own[0]), integers(own[1]), integers(own[2])), image, root, masses.grid
    )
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
