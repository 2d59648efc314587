"""The oct-tree of one top cell, from the top down (the paper's section 3.1).

All mass is a list of box-shaped clouds. One vector pass over a node's list gives the masses and
first moments of its eight children, exactly; another hands the clouds on to the children that are
to be divided. So the structure follows the deposited mass itself, with no sorting and no iteration.

A tree is an array of octets (ROWS, 8), eight siblings each. A child's link is the number of its own
octet, counted from the top cell's first, or 0 for a leaf.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree.clouds import (
    DENSITY,
    GHOST_MASS,
    HIGH,
    LOW,
    SAMPLES,
    Masses,
    Place,
    list_clouds,
)
from sheettools.gravity.tree.lumps import Coarsening, is_coarse
from sheettools.gravity.tree.settings import DEEPEST_LEVEL
from sheettools.gravity.tree.subcells import FIRST_SUBCELL, OCTANTS, Subcells
from sheettools.gravity.tree.top_cells import indices_of
from sheettools.gravity.tree.visits import CELL_SHIFT, Sources
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum, where
from sheettools.kernels.team import Piece, fetch_add, shared
from sheettools.kernels.vectors import load3, plus_scaled
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.marks import Marks, touches

# For cubes, MASS is less the mean's, MOMENT is the dipole about the centre, and WEIGHT sums |mass|
# over the leaves below. For points, MOMENT is the centre of mass in the top cell.
# DETAIL is of the node that the octet divides, not of its children: what its own linear density
# would miss. That is six second moments over L², and then the mass that it would misplace.
# For points it is of each child: 0 if its octet is a list of particles.
MASS, MOMENT, WEIGHT, LINK, DETAIL, ROWS = 0, 1, 4, 5, 6, 7
MISPLACED = 6

NO_ROOM_FOR_CLOUDS, NO_ROOM_FOR_OCTETS, NO_ROOM_IN_FOREST, UNBUILT = -1, -2, -3, -4  # as sizes
VISIT_COST, CLOUD_COST, OCTET_COST = 150, 15, 200  # counted work

_STACK = 8 * 8 * (DEEPEST_LEVEL + 1)


class Rules(NamedTuple):
    """Lengths are in top cell sides, and masses are shares of the whole."""

    points: bool
    by_ghosts: bool
    smallest: float  # side of a node
    largest: float  # side of a leaf
    leaf_mass: float
    fine_mass: float  # heavier particles are wide clouds; infinite if none is
    mean_density: float


class Cells(NamedTuple):
    """The runs of the visits."""

    order: np.ndarray  # in which they are built
    starts: np.ndarray
    subcells: Subcells
    coarsening: Coarsening


class Built(NamedTuple):
    octets: np.ndarray
    roots: np.ndarray  # the first octet of each cell
    sizes: np.ndarray  # the number of its octets


class Workshop(NamedTuple):
    """The first two have a row for each thread."""

    clouds: np.ndarray
    octets: np.ndarray  # of the tree under way
    used: np.ndarray  # the number of the forest's octets that are spoken for


@shared
def build_tree(
    piece: Piece,
    cells: Cells,
    sources: Sources,
    masses: Masses,
    rules: Rules,
    workshop: Workshop,
    built: Built,
) -> int:
    """Append one cell's tree, if its size is negative; that stays so for lack of room.

    Returns the cost.
    """
    run, grid, zero = cells.order[piece.start], masses.grid, np.float32(0)
    if built.sizes[run] >= 0:
        return 0
    clouds, octets = workshop.clouds[piece.thread], workshop.octets[piece.thread]
    visits = sources.visits[cells.starts[run] : cells.starts[run + 1]]
    top_cell, root = visits[0] >> CELL_SHIFT, (zero, zero, zero, np.float32(1))
    if top_cell >= FIRST_SUBCELL:
        x, y, z, side = cells.subcells.places[top_cell - FIRST_SUBCELL]
        top_cell, root = cells.subcells.tops[top_cell - FIRST_SUBCELL], (x, y, z, side)
    i, j, k = indices_of(top_cell)
    unit = 1 / grid[0]
    frame = (
        (i + 0.5) * unit - grid[1] / BOX,
        (j + 0.5) * unit - grid[2] / BOX,
        (k + 0.5) * unit - grid[3] / BOX,
        unit,
    )
    if top_cell == visits[0] >> CELL_SHIFT and not _in_reach(cells.coarsening.marks, frame, root):
        built.sizes[run] = 0
        return 0
    count, size = list_clouds(visits, sources, (i, j, k), root, masses, clouds), NO_ROOM_FOR_CLOUDS
    if count >= 0:
        size = _divide(clouds, count, root, rules, cells.coarsening, frame, octets)
    first = fetch_add(workshop.used, 0, max(size, 0))
    if size >= 0 and first + size > len(built.octets):
        size = NO_ROOM_IN_FOREST
    built.roots[run], built.sizes[run] = first, size
    if size < 0:
        return 0
    if not rules.points:
        _weigh(octets[:size])
    for at in range(0, 8 * ROWS * size, 8):
        lanes.store(built.octets, 8 * ROWS * first + at, lanes.load8(octets, at))
    return VISIT_COST * len(visits) + CLOUD_COST * count + OCTET_COST * size


@inline
def _in_boxes(frame: Place, node: Place) -> tuple[Vector, Vector]:
    """A node's centre and half-widths. The `frame` is its top cell."""
    half = frame[3] * node[3] / 2
    return plus_scaled(frame[:3], node[:3], frame[3]), (half, half, half)


@subroutine
def _in_reach(marks: Marks, frame: Place, node: Place) -> bool:
    return bool(touches(marks.boxes, *_in_boxes(frame, node), marks.reach))


@subroutine
def _divide(
    clouds: np.ndarray,
    count: int,
    root: Place,
    rules: Rules,
    coarsening: Coarsening,
    frame: Place,
    octets: np.ndarray,
) -> int:
    # Waiting nodes: (octet, first cloud, clouds, end of the clouds in use) and (x, y, z, side).
    lists, places = lanes.scratch(np.int64, _STACK), lanes.scratch(np.float32, _STACK)
    sums, ghosts = lanes.scratch(np.float32, 32), lanes.scratch(np.float32, 32)
    cursors, reaching = lanes.scratch(np.int64, 8), lanes.scratch(np.int64, 8)
    lists[0], lists[1], lists[2], lists[3] = 0, 0, count, count + WIDTH
    places[0], places[1], places[2], places[3] = root
    top, made = 4, 1
    while top:
        top -= 4
        octet, first, count, free = lists[top], lists[top + 1], lists[top + 2], lists[top + 3]
        centre, side = (places[top], places[top + 1], places[top + 2]), places[top + 3] / 2
        if made + 8 > len(octets):
            return NO_ROOM_FOR_OCTETS
        if rules.points and count <= 8:
            _list_points(clouds, first, count, octets[octet])
            continue
        if side > rules.largest and root[3] == 1:  # no walk takes these children whole
            _count_octants(clouds, first, count, centre, sums, reaching)
        else:
            _sum_octants(clouds, first, count, centre, side, 1.0, rules.points, sums, reaching)
        if rules.by_ghosts:
            _sum_octants(clouds, first, count, centre, side, -1.0, rules.points, ghosts, reaching)
        first_pushed, fewest = top, _fewest_to_divide(clouds, first, count, side, rules)
        for child in range(8):
            mass, reached = sums[child], reaching[child]
            octets[octet, DETAIL, child] = side
            octets[octet, MASS, child] = mass - rules.mean_density * side**3
            octets[octet, WEIGHT, child] = mass
            for axis in range(3):
                moment, offset = sums[8 + 8 * axis + child], OCTANTS[axis, child] * side
                centre_of_mass = centre[axis] + moment / max(mass, np.float32(1e-37))
                value = centre_of_mass if rules.points else moment - mass * offset
                octets[octet, MOMENT + axis, child] = value
            crowded = (
                ghosts[child] > -1.5 * GHOST_MASS if rules.by_ghosts else mass > rules.leaf_mass
            )
            crowded &= reached > fewest
            if rules.points and reached <= 8:
                divided, octets[octet, DETAIL, child] = reached > 0, 0
            else:
                divided = side > rules.largest or (crowded and side >= 2 * rules.smallest)
            if divided and not rules.points:
                x, y, z = plus_scaled(
                    centre, (OCTANTS[0, child], OCTANTS[1, child], OCTANTS[2, child]), side
                )
                if not _in_reach(coarsening.marks, frame, (x, y, z, side)):
                    divided, reached = side > rules.largest, 0
                elif side <= rules.largest:
                    divided = not is_coarse(coarsening, *_in_boxes(frame, (x, y, z, side)), mass)
            octets[octet, LINK, child] = made if divided else 0
            cursors[child] = free if divided and reached else -1
            if divided:
                lists[top], lists[top + 1], lists[top + 2] = made, free, reached
                for axis in range(3):
                    places[top + axis] = centre[axis] + OCTANTS[axis, child] * side
                places[top + 3] = side
                top, made, free = top + 4, made + 1, free + reached + WIDTH
                lists[top - 1] = free
        if free > clouds.shape[1]:
            return NO_ROOM_FOR_CLOUDS
        if top > first_pushed:
            _hand_down(clouds, first, count, centre, cursors)
    return made


@inline
def _fewest_to_divide(clouds: np.ndarray, first: int, count: int, side: float, rules: Rules) -> int:
    """In a zoom, mass alone would divide coarse matter too finely. A cube must also be reached by
    as many clouds as an element has, and coarse clouds that could fill it do not count."""
    if rules.points or rules.fine_mass == np.inf:
        return -1
    fewest, stride = SAMPLES**3, clouds.shape[1]
    for at in range(first, first + count, WIDTH):
        width = lanes.load(clouds, HIGH * stride + at) - lanes.load(clouds, at)
        wide = (width > 0.7 * side) & (lanes.numbers() < first + count - at)
        if lanes.any_true(wide):
            mass = lanes.load(clouds, DENSITY * stride + at) * width
            for axis in range(1, 3):
                high = lanes.load(clouds, (HIGH + axis) * stride + at)
                mass *= high - lanes.load(clouds, axis * stride + at)
            fewest += lanes.count_true(wide & (mass > 2 * rules.fine_mass))
    return fewest


@inline
def _sides_reached(
    clouds: np.ndarray, at: int, axis: int, middle: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The clouds' faces from the middle of a node, and whether they reach each of its halves."""
    stride = clouds.shape[1]
    low = lanes.load(clouds, (LOW + axis) * stride + at) - middle
    high = lanes.load(clouds, (HIGH + axis) * stride + at) - middle
    return low, high, low < 0, high >= 0


@inline
def _halves(
    clouds: np.ndarray, at: int, axis: int, middle: float, side: float, points: bool
) -> tuple[Vector, Vector]:
    """For a node's lower and upper half: the length in it, its middle, and 1 if reached."""
    low, high, in_lower, in_upper = _sides_reached(clouds, at, axis, middle)
    lower, upper = floats(in_lower), floats(in_upper)
    if points:
        return (lower, low, lower), (upper, low, upper)
    a, b = maximum(low, -side), minimum(high, 0)
    c, d = maximum(low, 0), minimum(high, side)
    return (maximum(b - a, 0), 0.5 * (a + b), lower), (maximum(d - c, 0), 0.5 * (c + d), upper)


@subroutine
def _sum_octants(
    clouds: np.ndarray,
    first: int,
    count: int,
    centre: Vector,
    side: float,
    sign: float,
    points: bool,
    out: Any,
    reaching: Any,
) -> None:
    """For each child: its mass, its moments about the node's centre, and the clouds in it."""
    sums = lanes.scratch(np.float32, 640)
    for at in range(0, 40 * WIDTH, WIDTH):
        lanes.store(sums, at, floats(0))
    for at in range(first, first + count, WIDTH):
        real = lanes.numbers() < first + count - at
        density = where(
            real, maximum(lanes.load(clouds, DENSITY * clouds.shape[1] + at) * sign, 0), 0
        )
        xs = _halves(clouds, at, 0, centre[0], side, points)
        ys = _halves(clouds, at, 1, centre[1], side, points)
        zs = _halves(clouds, at, 2, centre[2], side, points)
        for i in range(2):
            for j in range(2):
                column, reached = density * xs[i][0] * ys[j][0], floats(real) * xs[i][2] * ys[j][2]
                for k in range(2):
                    mass, to = column * zs[k][0], (4 * i + 2 * j + k) * WIDTH
                    _add_to(sums, to, mass)
                    _add_to(sums, to + 8 * WIDTH, mass * xs[i][1])
                    _add_to(sums, to + 16 * WIDTH, mass * ys[j][1])
                    _add_to(sums, to + 24 * WIDTH, mass * zs[k][1])
                    _add_to(sums, to + 32 * WIDTH, reached * zs[k][2])
    for entry in range(32):
        out[entry] = lanes.total(lanes.load(sums, entry * WIDTH))
    for child in range(8):  # a float32 could not hold the sum of the lanes' counts exactly
        reaching[child] = lanes.total(integers(lanes.load(sums, (32 + child) * WIDTH)))


@inline
def _count_octants(
    clouds: np.ndarray, first: int, count: int, centre: Vector, out: Any, reaching: Any
) -> None:
    for entry in range(32):
        out[entry] = reaching[entry & 7] = 0
    for at in range(first, first + count, WIDTH):
        for child, reached in enumerate(_octants_reached(clouds, at, first + count, centre)):
            reaching[child] += lanes.count_true(reached)


@inline
def _octants_reached(clouds: np.ndarray, at: int, stop: int, centre: Vector) -> tuple[Lanes, ...]:
    real, xs = lanes.numbers() < stop - at, _sides_reached(clouds, at, 0, centre[0])[2:]
    ys, zs = (
        _sides_reached(clouds, at, 1, centre[1])[2:],
        _sides_reached(clouds, at, 2, centre[2])[2:],
    )
    a, b, c, d = ys[0] & zs[0], ys[0] & zs[1], ys[1] & zs[0], ys[1] & zs[1]
    low, high = real & xs[0], real & xs[1]
    return low & a, low & b, low & c, low & d, high & a, high & b, high & c, high & d


@inline
def _add_to(sums: Any, at: int, vector: Lanes) -> None:
    lanes.store(sums, at, lanes.load(sums, at) + vector)


@subroutine
def _hand_down(clouds: np.ndarray, first: int, count: int, centre: Vector, cursors: Any) -> None:
    """Append each cloud to the list of every child that it reaches and that has a cursor."""
    stride = clouds.shape[1]
    for at in range(first, first + count, WIDTH):
        low, high = load3(clouds, at, stride), load3(clouds, HIGH * stride + at, stride)
        rows = (*low, *high, lanes.load(clouds, DENSITY * stride + at))
        for child, reached in enumerate(_octants_reached(clouds, at, first + count, centre)):
            if cursors[child] >= 0 and lanes.any_true(reached):
                lanes.store_selected(clouds, cursors[child], stride, rows, reached)
                cursors[child] += lanes.count_true(reached)


@inline
def _list_points(clouds: np.ndarray, first: int, count: int, octet: np.ndarray) -> None:
    """Up to eight particles, as an octet of leaves."""
    for child in range(8):
        for axis in range(3):
            octet[MOMENT + axis, child] = clouds[LOW + axis, first + child]
        mass = clouds[DENSITY, first + child] if child < count else 0
        octet[MASS, child], octet[WEIGHT, child], octet[LINK, child] = mass, mass, 0


@kernel
def weigh_trees(built: Built) -> None:
    for tree, root in enumerate(built.roots):
        _weigh(built.octets[root : root + built.sizes[tree]])


@subroutine
def _weigh(octets: np.ndarray) -> None:
    """From the leaves up: children come after their parents. DETAIL comes with their side."""
    for octet in range(len(octets) - 1, -1, -1):
        for child in range(8):
            link = int(octets[octet, LINK, child])
            below = lanes.total(lanes.load8(octets, (link * ROWS + WEIGHT) * 8))
            octets[octet, WEIGHT, child] = below if link else abs(octets[octet, MASS, child])
        _find_detail(octets[octet], octets[octet, DETAIL, 0], octets)


@subroutine
def _find_detail(octet: np.ndarray, side: float, tree: np.ndarray) -> None:
    """From its children, of this side, and from their own octets in the `tree`."""
    mass, detail, pair = lanes.load8(octet, 8 * MASS), octet[DETAIL], 0
    rest, misplaced = mass - lanes.total(mass) / 8, np.float32(0)
    for i in range(3):
        x, dipole = lanes.load8(OCTANTS, 8 * i), lanes.load8(octet, 8 * (MOMENT + i)) / side
        whole = lanes.total(mass * x + dipole) / 2
        rest -= 0.75 * x * whole
        misplaced += 3 * lanes.total(lanes.absolute(dipole - whole / 16))
        for j in range(i, 3):
            y, other = lanes.load8(OCTANTS, 8 * j), lanes.load8(octet, 8 * (MOMENT + j)) / side
            detail[pair] = lanes.total(mass * x * y * int(i != j) + dipole * y + other * x) / 4
            pair += 1
    detail[MISPLACED] = misplaced + lanes.total(lanes.absolute(rest))
    for child in range(8):
        link = int(octet[LINK, child])
        if link:
            lanes.store(detail, 0, lanes.load8(detail, 0) + lanes.load8(tree[link], 8 * DETAIL) / 4)


@kernel
def graft(subcells: Subcells, divided: np.ndarray, points: bool, built: Built) -> None:
    """Fill in the octets of the `divided` cells, given in order, from their subcells' trees."""
    octets, roots, sizes = built
    for cell in divided[::-1]:
        row = np.searchsorted(subcells.tops[: subcells.divided], subcells.tops[cell])
        octet, top = octets[roots[cell]], roots[row]
        for child in range(8):
            subcell = subcells.children[cell] + child
            below, half = octets[roots[subcell]], subcells.places[subcell, 3] / 2
            mass = lanes.total(lanes.load8(below, 8 * MASS))
            octet[MASS, child], octet[LINK, child] = mass, roots[subcell] - top
            octet[WEIGHT, child], octet[DETAIL, child] = (
                lanes.total(lanes.load8(below, 8 * WEIGHT)),
                1,
            )
            for axis in range(3):
                masses, moments = (
                    lanes.load8(below, 8 * MASS),
                    lanes.load8(below, 8 * (MOMENT + axis)),
                )
                if points:
                    moments = masses * moments / max(mass, np.float32(1e-37))
                else:
                    moments += masses * lanes.load8(OCTANTS, 8 * axis) * half
                octet[MOMENT + axis, child] = lanes.total(moments)
            for lower in range(roots[subcell], roots[subcell] + sizes[subcell]):
                links = lanes.load8(octets[lower], 8 * LINK)
                lanes.store(
                    octets[lower], 8 * LINK, where(links > 0, links + (roots[subcell] - top), 0)
                )
        if not points:
            _find_detail(octet, 2 * half, octets[top:])
