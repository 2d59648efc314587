"""The oct-tree of one top cell, from the top down (the paper's section 3.1).

All mass is a list of box-shaped clouds. One vector pass over a node's list gives the masses and
first moments of its eight children, exactly; another hands the clouds on to the children that are
to be divided. So the structure follows the deposited mass itself, with no sorting and no iteration.

A tree is an array of octets (ROWS, 8), eight siblings each. A child's link is the number of its own
octet, counted from the top cell's first, or 0 for a leaf.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree.settings import DEEPEST_LEVEL
from sheettools.gravity.tree.subcells import OCTANTS, Subcells
from sheettools.gravity.tree.top_cells import (
    GHOST_MASS,
    Sources,
    is_shape,
    shaped_share,
    shaped_width,
)
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    absolute,
    any_lane,
    count_lanes,
    floats,
    integers,
    lane_numbers,
    lane_sum,
    load,
    load8,
    load_runs,
    maximum,
    minimum,
    reinterpret,
    scratch,
    sqrt,
    store,
    store_selected,
    where,
)
from sheettools.kernels.tickets import next_ticket
from sheettools.kernels.vectors import dot, load3, plus_scaled
from sheettools.sheet.samples import basis, basis_slope, parabola, relative_nodes

# For cubes, MASS is less the mean's, MOMENT is the dipole about the centre, and WEIGHT sums |mass|
# over the leaves below. For points, MOMENT is the centre of mass in the top cell.
MASS, MOMENT, WEIGHT, LINK, ROWS = 0, 1, 4, 5, 6

SAMPLES = 4  # along each axis of an element
NARROWEST = 2.0**-21  # cloud, as float32 can tell its faces apart
NO_ROOM_FOR_CLOUDS, NO_ROOM_FOR_OCTETS = -1, -2

_LOW, _HIGH, _DENSITY, CLOUD_ROWS = 0, 3, 6, 7  # a ghost has a negative density
_STACK = 8 * 8 * (DEEPEST_LEVEL + 1)

Place = tuple[Any, Any, Any, Any]  # a node's centre and side


class Rules(NamedTuple):
    """Lengths are in top cell sides, and masses are shares of the whole."""

    points: bool
    by_ghosts: bool
    cloud: float  # the least width
    smallest: float  # side of a node
    largest: float  # side of a leaf
    leaf_mass: float
    element_mass: float
    particle_mass: float
    fine_mass: float  # heavier particles are wide clouds; infinite if none is
    fine_spacing: float
    mean_density: float
    unit: float  # of the integer coordinates


class Built(NamedTuple):
    octets: np.ndarray
    roots: np.ndarray  # the first octet of each top cell
    sizes: np.ndarray  # the number of its octets; 0 if it is not here


@kernel
def build_trees(
    ticket: int,
    counter: np.ndarray,
    top_cells: np.ndarray,
    sources: Sources,
    rules: Rules,
    clouds: np.ndarray,
    built: Built,
    used: int,
) -> tuple[int, int, int]:
    """Append the trees of this thread's tickets to the `used` rows of the octets.

    Returns the ticket that it stopped at, the rows now used, and what it lacks room for, or 0.
    """
    (particles, visits, nodes, subcells), (octets, roots, sizes) = sources, built
    while ticket < len(top_cells):
        top_cell = top_cells[ticket]
        own = particles.rows[particles.starts[top_cell] : particles.starts[top_cell + 1]]
        visiting = visits.rows[visits.starts[top_cell] : visits.starts[top_cell + 1]]
        if len(own) + SAMPLES**3 * len(visiting) + 2 * WIDTH > clouds.shape[1]:
            return ticket, used, NO_ROOM_FOR_CLOUDS
        root, count = _place(subcells, top_cell), _spread(own, rules, clouds)
        count = _sample_elements(visiting, nodes, root, rules, clouds, count)
        size = _divide(clouds, count, root, rules, octets[used:])
        if size < 0:
            return ticket, used, size
        if not rules.points:
            _weigh(octets[used : used + size])
        roots[top_cell], sizes[top_cell] = used, size
        ticket, used = next_ticket(counter), used + size
    return ticket, used, 0


@inline
def _place(subcells: Subcells, cell: int) -> Place:
    at, zero = cell - (len(subcells.children) - len(subcells.places)), np.float32(0)
    if at < 0 or not len(subcells.places):
        return zero, zero, zero, np.float32(1)
    x, y, z, side = subcells.places[at]
    return x, y, z, side


@subroutine
def _spread(particles: np.ndarray, rules: Rules, clouds: np.ndarray) -> int:
    for at in range(0, len(particles), WIDTH):
        rows = minimum(lane_numbers() + at, len(particles) - 1)
        x, y, z, mass = load_runs(particles, 4 * rows, 0)
        width = maximum(spacing_of(mass, rules.fine_mass) * rules.fine_spacing, rules.cloud)
        half = where(mass < 0, floats(NARROWEST), width) * (0 if rules.points else 0.5)
        halves, shaped = (half, half, half), is_shape(mass)
        if any_lane(shaped):
            shape = reinterpret(mass)
            mass = where(shaped, shaped_share(shape) * rules.particle_mass, mass)
            halves = (
                where(shaped, shaped_width(shape, 0) * (rules.cloud / 2), half),
                where(shaped, shaped_width(shape, 1) * (rules.cloud / 2), half),
                where(shaped, shaped_width(shape, 2) * (rules.cloud / 2), half),
            )
        _store_clouds(clouds, at, (x, y, z), halves, mass, rules.points, rows >= 0)
    return len(particles)


@inline
def spacing_of(mass: Lanes, fine_mass: float) -> Lanes:
    """That of wide clouds of this mass, in the finest particles'; 0 for other particles."""
    spacing, limit = floats(mass > fine_mass), 2 * fine_mass
    while any_lane(mass > limit):
        spacing, limit = where(mass > limit, 2 * spacing, spacing), 8 * limit
    return spacing


@subroutine
def _sample_elements(
    visits: np.ndarray, nodes: np.ndarray, root: Place, rules: Rules, clouds: np.ndarray, count: int
) -> int:
    """A sample's cloud is as wide as the sample: per axis, the length of that row of ∂x/∂s·Δs.

    Uniform matter then fills leaves of any size exactly.
    """
    relative = scratch(np.float32, 96)
    sz = (floats(lane_numbers() & 3) + 0.5) / SAMPLES
    for line in range(0, len(visits) * SAMPLES**2, WIDTH):  # each lane takes a line along s₁
        visit, first = divmod(line, SAMPLES**2)
        if first == 0:
            relative_nodes(nodes, visits[visit, 0], rules.unit, relative)
        sy = (floats(lane_numbers() + first >> 2) + 0.5) / SAMPLES
        x = _parabolas(relative, 0, sy, sz)
        y = _parabolas(relative, 1, sy, sz)
        z = _parabolas(relative, 2, sy, sz)
        for i in range(SAMPLES):
            sx = floats((i + 0.5) / SAMPLES)
            px, wx = _sample(x, sx, visits[visit, 1], rules.cloud)
            py, wy = _sample(y, sx, visits[visit, 2], rules.cloud)
            pz, wz = _sample(z, sx, visits[visit, 3], rules.cloud)
            gap = maximum(absolute(px - root[0]) - wx, absolute(py - root[1]) - wy)
            inside = maximum(gap, absolute(pz - root[2]) - wz) < root[3] / 2
            if any_lane(inside):
                mass = floats(rules.element_mass / SAMPLES**3)
                _store_clouds(clouds, count, (px, py, pz), (wx, wy, wz), mass, False, inside)
                count += count_lanes(inside)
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
def _sample(
    curves: tuple[Vector, Vector, Vector], s: Lanes, centre_bits: int, least: float
) -> tuple[Lanes, Lanes]:
    """Position and half-width along one axis."""
    weights = basis(s)
    row = dot(basis_slope(s), curves[0]), dot(weights, curves[1]), dot(weights, curves[2])
    half = maximum(sqrt(dot(row, row)) * (0.5 / SAMPLES), 0.5 * least)
    return dot(weights, curves[0]) + np.int32(centre_bits).view(np.float32), half


@inline
def _store_clouds(
    clouds: np.ndarray,
    at: int,
    centre: Vector,
    half: Vector,
    mass: Lanes,
    points: bool,
    keep: Lanes,
) -> None:
    low, high = plus_scaled(centre, half, -1.0), plus_scaled(centre, half, 1.0)
    width = plus_scaled(high, low, -1.0)  # between the faces as rounded, so that no mass is lost
    density = mass if points else mass / (width[0] * width[1] * width[2])
    store_selected(clouds, at, clouds.shape[1], (*low, *high, density), keep)


@subroutine
def _divide(clouds: np.ndarray, count: int, root: Place, rules: Rules, octets: np.ndarray) -> int:
    # Waiting nodes: (octet, first cloud, clouds, end of the clouds in use) and (x, y, z, side).
    lists, places = scratch(np.int64, _STACK), scratch(np.float32, _STACK)
    sums, ghosts = scratch(np.float32, 32), scratch(np.float32, 32)
    cursors, reaching = scratch(np.int64, 8), scratch(np.int64, 8)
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
        _sum_octants(clouds, first, count, centre, side, 1.0, rules.points, sums, reaching)
        if rules.by_ghosts:
            _sum_octants(clouds, first, count, centre, side, -1.0, rules.points, ghosts, reaching)
        first_pushed, fewest = top, _fewest_to_divide(clouds, first, count, side, rules)
        for child in range(8):
            mass, reached = sums[child], reaching[child]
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
                divided = reached > 0
            else:
                divided = side > rules.largest or (crowded and side >= 2 * rules.smallest)
            octets[octet, LINK, child] = made if divided else 0
            cursors[child] = free if divided else -1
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
        width = load(clouds, _HIGH * stride + at) - load(clouds, at)
        wide = (width > 0.7 * side) & (lane_numbers() < first + count - at)
        if any_lane(wide):
            mass = load(clouds, _DENSITY * stride + at) * width
            for axis in range(1, 3):
                high = load(clouds, (_HIGH + axis) * stride + at)
                mass *= high - load(clouds, axis * stride + at)
            fewest += count_lanes(wide & (mass > 2 * rules.fine_mass))
    return fewest


@inline
def _sides_reached(
    clouds: np.ndarray, at: int, axis: int, middle: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The clouds' faces from the middle of a node, and whether they reach each of its halves."""
    stride = clouds.shape[1]
    low = load(clouds, (_LOW + axis) * stride + at) - middle
    high = load(clouds, (_HIGH + axis) * stride + at) - middle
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
    sums = scratch(np.float32, 640)
    for at in range(0, 40 * WIDTH, WIDTH):
        store(sums, at, floats(0))
    for at in range(first, first + count, WIDTH):
        real = lane_numbers() < first + count - at
        density = where(real, maximum(load(clouds, _DENSITY * clouds.shape[1] + at) * sign, 0), 0)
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
        out[entry] = lane_sum(load(sums, entry * WIDTH))
    for child in range(8):  # a float32 could not hold the sum of the lanes' counts exactly
        reaching[child] = lane_sum(integers(load(sums, (32 + child) * WIDTH)))


@inline
def _add_to(sums: Any, at: int, lanes: Lanes) -> None:
    store(sums, at, load(sums, at) + lanes)


@subroutine
def _hand_down(clouds: np.ndarray, first: int, count: int, centre: Vector, cursors: Any) -> None:
    """Append each cloud to the list of every child that it reaches and that has a cursor."""
    stride = clouds.shape[1]
    for at in range(first, first + count, WIDTH):
        real = lane_numbers() < first + count - at
        xs = _sides_reached(clouds, at, 0, centre[0])[2:]
        ys = _sides_reached(clouds, at, 1, centre[1])[2:]
        zs = _sides_reached(clouds, at, 2, centre[2])[2:]
        low, high = load3(clouds, at, stride), load3(clouds, _HIGH * stride + at, stride)
        rows = (*low, *high, load(clouds, _DENSITY * stride + at))
        for i in range(2):
            for j in range(2):
                for k in range(2):
                    child, reached = 4 * i + 2 * j + k, real & xs[i] & ys[j] & zs[k]
                    if cursors[child] >= 0 and any_lane(reached):
                        store_selected(clouds, cursors[child], stride, rows, reached)
                        cursors[child] += count_lanes(reached)


@inline
def _list_points(clouds: np.ndarray, first: int, count: int, octet: np.ndarray) -> None:
    """Up to eight particles, as an octet of leaves."""
    for child in range(8):
        for axis in range(3):
            octet[MOMENT + axis, child] = clouds[_LOW + axis, first + child]
        mass = clouds[_DENSITY, first + child] if child < count else 0
        octet[MASS, child], octet[WEIGHT, child], octet[LINK, child] = mass, mass, 0


@inline
def _weigh(octets: np.ndarray) -> None:
    """From the leaves up: children come after their parents."""
    for octet in range(len(octets) - 1, -1, -1):
        for child in range(8):
            link = int(octets[octet, LINK, child])
            below = lane_sum(load8(octets, (link * ROWS + WEIGHT) * 8))
            octets[octet, WEIGHT, child] = below if link else abs(octets[octet, MASS, child])


@kernel
def graft(subcells: Subcells, divided: np.ndarray, points: bool, built: Built) -> None:
    """Fill in the octets of the `divided` cells, given in order, from their subcells' trees."""
    octets, roots, sizes = built
    first = len(subcells.children) - len(subcells.places)
    for cell in divided[::-1]:
        octet, top = (
            octets[roots[cell]],
            roots[cell if cell < first else subcells.tops[cell - first]],
        )
        for child in range(8):
            subcell = subcells.children[cell] + child
            below, half = octets[roots[subcell]], subcells.places[subcell - first, 3] / 2
            mass = lane_sum(load8(below, 8 * MASS))
            octet[MASS, child], octet[LINK, child] = mass, roots[subcell] - top
            octet[WEIGHT, child] = lane_sum(load8(below, 8 * WEIGHT))
            for axis in range(3):
                masses, moments = load8(below, 8 * MASS), load8(below, 8 * (MOMENT + axis))
                if points:
                    moments = masses * moments / max(mass, np.float32(1e-37))
                else:
                    moments += masses * load8(OCTANTS, 8 * axis) * half
                octet[MOMENT + axis, child] = lane_sum(moments)
            for lower in range(roots[subcell], roots[subcell] + sizes[subcell]):
                links = load8(octets[lower], 8 * LINK)
                store(octets[lower], 8 * LINK, where(links > 0, links + (roots[subcell] - top), 0))
