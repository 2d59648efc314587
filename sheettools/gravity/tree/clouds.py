"""The mass that visits a cell, as a list of clouds in its top cell's coordinates.

A cloud is a box of uniform density, and a point is one of no width. One vector pass over a node's
list gives the masses and first moments of its eight children, exactly. Another hands the clouds on
to the children that are to be divided.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.substep.lumps import Coarsening
from sheettools.gravity.tree.top_cells import Grid
from sheettools.gravity.tree.visits import Visitors
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, where
from sheettools.kernels.vectors import load3
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.parcels import PARCEL

LOW, HIGH, DENSITY, CLOUD_ROWS = 0, 3, 6, 7  # two corners; a point has its mass for a density
MOST_A_VISIT = 2 * (PARCEL + WIDTH)  # particles and ghosts, stored in whole vectors
OCTANT_SUMS = 4 * 8  # the children's masses, and then their moments along each axis

_PARTIAL_SUMS = (OCTANT_SUMS + 8) * WIDTH  # a vector for each of those, and for each child's count

Place = tuple[Any, Any, Any, Any]  # a node's centre and side


class Cell(NamedTuple):
    """A top cell or a subcell whose tree is being built."""

    visits: np.ndarray  # its own
    visitors: Visitors
    grid: Grid
    indices: tuple[int, int, int]  # of its top cell
    frame: Place  # that top cell, in boxes
    root: Place  # the cell itself, within that
    coarsening: Coarsening


class Node(NamedTuple):
    """One that is being divided."""

    first: int  # of its clouds in the list
    stop: int
    centre: Vector
    side: float  # of its children


@inline
def locate(x: Vector, image: Any, root: Place, grid: Grid) -> tuple[Vector, Lanes]:
    """The places of integer coordinates, and exactly which are in the root."""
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
def sides_reached(
    clouds: np.ndarray, at: int, axis: int, middle: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The clouds' faces from the middle of a node, and whether they reach each of its halves."""
    stride = clouds.shape[1]
    low = lanes.load(clouds, (LOW + axis) * stride + at) - middle
    high = lanes.load(clouds, (HIGH + axis) * stride + at) - middle
    return low, high, low < 0, high >= 0


@subroutine
def sum_octants(
    clouds: np.ndarray, node: Node, halves: Any, sign: float, out: Any, reaching: Any
) -> None:
    """Fill in the OCTANT_SUMS, about the node's centre, of the clouds whose density has this sign,
    and count all the clouds `reaching` each child.

    For the lower and the upper half of the node, `halves(clouds, at, axis, middle, side)` gives the
    length of each cloud in it, the middle of that part, and 1 if the cloud reaches it.
    """
    (first, stop, centre, side), sums = node, lanes.scratch(np.float32, _PARTIAL_SUMS)
    for at in range(0, _PARTIAL_SUMS, WIDTH):
        lanes.store(sums, at, floats(0))
    for at in range(first, stop, WIDTH):
        real = lanes.numbers() < stop - at
        density = where(
            real, maximum(lanes.load(clouds, DENSITY * clouds.shape[1] + at) * sign, 0), 0
        )
        xs = halves(clouds, at, 0, centre[0], side)
        ys = halves(clouds, at, 1, centre[1], side)
        zs = halves(clouds, at, 2, centre[2], side)
        for i in range(2):
            for j in range(2):
                column, reached = density * xs[i][0] * ys[j][0], floats(real) * xs[i][2] * ys[j][2]
                for k in range(2):
                    mass, to = column * zs[k][0], (4 * i + 2 * j + k) * WIDTH
                    _add_to(sums, to, mass)
                    _add_to(sums, to + 8 * WIDTH, mass * xs[i][1])
                    _add_to(sums, to + 16 * WIDTH, mass * ys[j][1])
                    _add_to(sums, to + 24 * WIDTH, mass * zs[k][1])
                    _add_to(sums, to + OCTANT_SUMS * WIDTH, reached * zs[k][2])
    for entry in range(OCTANT_SUMS):
        out[entry] = lanes.total(lanes.load(sums, entry * WIDTH))
    for child in range(8):  # a float32 could not hold the sum of the lanes' counts exactly
        reaching[child] = lanes.total(integers(lanes.load(sums, (OCTANT_SUMS + child) * WIDTH)))


@inline
def _add_to(sums: Any, at: int, vector: Lanes) -> None:
    lanes.store(sums, at, lanes.load(sums, at) + vector)


@inline
def octants_reached(clouds: np.ndarray, at: int, node: Node) -> tuple[Lanes, ...]:
    """For each child, which of a vector of the node's clouds reach it."""
    real, centre = lanes.numbers() < node.stop - at, node.centre
    xs = sides_reached(clouds, at, 0, centre[0])[2:]
    ys = sides_reached(clouds, at, 1, centre[1])[2:]
    zs = sides_reached(clouds, at, 2, centre[2])[2:]
    a, b, c, d = ys[0] & zs[0], ys[0] & zs[1], ys[1] & zs[0], ys[1] & zs[1]
    low, high = real & xs[0], real & xs[1]
    return low & a, low & b, low & c, low & d, high & a, high & b, high & c, high & d


@subroutine
def hand_down(clouds: np.ndarray, node: Node, cursors: Any) -> None:
    """Append each cloud to the list of every child that it reaches and that has a cursor."""
    stride = clouds.shape[1]
    for at in range(node.first, node.stop, WIDTH):
        low, high = load3(clouds, at, stride), load3(clouds, HIGH * stride + at, stride)
        rows = (*low, *high, lanes.load(clouds, DENSITY * stride + at))
        for child, reached in enumerate(octants_reached(clouds, at, node)):
            if cursors[child] >= 0 and lanes.any_true(reached):
                lanes.store_selected(clouds, cursors[child], stride, rows, reached)
                cursors[child] += lanes.count_true(reached)
