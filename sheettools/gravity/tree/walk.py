"""The walk of the tree into a list of sources; for points, once for each group of nearby targets.

A target is a row of four integers: its coordinates, and its last field in one word. Targets go in
the order of their sorted keys: top cell, place on a Morton curve within it, and row.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.targets import MAGNITUDES, last_field_word
from sheettools.gravity.tree.build import DETAIL, LINK, MASS, MOMENT, WEIGHT
from sheettools.gravity.tree.clouds import Place
from sheettools.gravity.tree.forest import Forest, fill_roots_around
from sheettools.gravity.tree.interactions import GIVEN, GROUP, SIDE, sum_points
from sheettools.gravity.tree.settings import LEAVES_A_TOP_CELL
from sheettools.gravity.tree.subcells import OCTANTS
from sheettools.gravity.tree.top_cells import Grid, locate_top_cell
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum, where
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import as_float, as_integer, dot, load3
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE
from sheettools.sheet.coordinates import spread_bits

ROW_BITS = 21
FIRST_OPENING_ANGLE = 0.4  # side/distance, for targets with no last field
NEAREST_NODE = 1.5  # sides; a closer node is opened whatever its mass
NEAREST_POINTS = 1.0
WIDE_GROUP = 0.8  # the sum of its half-widths, over the cone's radius

# While a list is made, its working rows queue the nodes to open: the centre, the side of the
# children, and the bits of the numbers of the node's octet and of its tree's first.
_CENTRE, _SIDE, _OCTET, _ROOT = GIVEN, GIVEN + 3, GIVEN + 4, GIVEN + 5
_LISTS = (
    GIVEN + 6
)  # a second queue, of lists of particles: their top cell's centre, and their octet
AROUND = np.pad(np.indices((3, 3, 3)).reshape(3, 27) - 1, [(0, 0), (0, 5)]).astype(np.float32)


class Criteria(NamedTuple):
    """Lengths are in top cell sides, and masses are shares of the whole."""

    points: bool
    periodic: bool
    cut: float  # 1/(the cone's radius)
    reach: float  # of the softening
    fine_mass: float  # in a zoom, where it grows with a particle's spacing; else 0
    force_limit: float  # α, over the unit of force
    tide_limit: float
    units: np.ndarray  # of each component of the field


class Sorted(NamedTuple):
    targets: np.ndarray
    keys: np.ndarray
    starts: np.ndarray  # of the groups or runs
    bits: int  # of the Morton curve, along each axis
    grid: Grid


class Memory(NamedTuple):
    sources: np.ndarray
    group: np.ndarray
    sums: np.ndarray


@inline
def memory_of(each: Memory, thread: int) -> Memory:
    return Memory(each.sources[thread], each.group[thread], each.sums[thread])


def morton_bits(top_cells: int) -> int:
    """Along each axis: all that fit in a key."""
    return (63 - ROW_BITS) // 3 - (top_cells - 1).bit_length()


@shared
def fill_keys(piece: Piece, targets: np.ndarray, grid: Grid, bits: int, keys: np.ndarray) -> None:
    (start, stop, _), cells = piece, lanes.scratch(np.int32, 48)
    for at in range(start, stop, WIDTH):
        row = lanes.load_runs(targets, 4 * minimum(lanes.numbers() + at, stop - 1), 0)
        for axis in range(3):
            cell, place = locate_top_cell(row[axis], grid, axis)
            fine = minimum(integers((place + 0.5) * (1 << bits)), (1 << bits) - 1)
            lanes.store(cells, axis * WIDTH, cell << bits | fine)
        for lane in range(min(WIDTH, stop - at)):
            key = 0
            for axis in range(3):
                key |= spread_bits(np.int64(cells[axis * WIDTH + lane])) << 2 - axis
            keys[at + lane] = key << ROW_BITS | at + lane


@kernel
def cut_groups(keys: np.ndarray, bits: int, starts: np.ndarray) -> int:
    """Fill in where each starts, and then the end. Returns their number."""
    count = starts[0] = 0
    while starts[count] < len(keys):
        starts[count + 1] = starts[count] + _group_size(keys[starts[count] :], bits)
        count += 1
    return count


@shared
def walk(
    piece: Piece, order: Sorted, forest: Forest, criteria: Criteria, each: Memory, field: np.ndarray
) -> int:
    """Fill some groups' rows of `field`. Returns 1 if the list of sources was too short."""
    (targets, keys, starts, bits, grid), top_cell, roots = order, -1, lanes.scratch(np.int64, 32)
    sources, group, sums = memory_of(each, piece.thread)
    for number in range(piece.start, piece.stop):
        members = keys[starts[number] : starts[number + 1]]
        own = group[: len(members)]
        force, tide = _gather(members, targets, grid, own)
        tolerances = force * criteria.force_limit, tide * criteria.tide_limit
        if top_cell != members[0] >> ROW_BITS + 3 * bits:
            top_cell = members[0] >> ROW_BITS + 3 * bits
            fill_roots_around(forest, top_cell, grid[0], roots)
        box = _bounding_box(own)
        count = _list_sources(box, tolerances, roots, forest.octets, criteria, sources)
        if count < 0:
            return 1
        reach = 0.0 if criteria.fine_mass else criteria.reach
        sift = reach > 0 and (box[1][0] + box[1][1] + box[1][2]) * criteria.cut > WIDE_GROUP
        cost = sum_points(sources, count, own, reach, criteria.cut, sift, sums)
        for member, key in enumerate(members):
            f = field[key & (1 << ROW_BITS) - 1]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] * criteria.units[component]
            pull = f[FORCE], f[FORCE + 1], f[FORCE + 2]
            stretch = f[TIDE], f[TIDE + 1], f[TIDE + 2], f[TIDE + 3], f[TIDE + 4], f[TIDE + 5]
            f[COMPONENTS] = last_field_word(pull, stretch, (cost + count / 4) / len(members))[0]
    return 0


@inline
def _group_size(keys: np.ndarray, bits: int) -> int:
    """Cut where the curve leaves the largest cell, so that the group is compact."""
    size, widest = min(len(keys), GROUP), 0
    for i in range(1, size + (len(keys) > GROUP)):
        change = (keys[i] ^ keys[i - 1]) >> ROW_BITS
        if change >> 3 * bits:
            return i
        if len(keys) > GROUP and i >= GROUP // 4 and change >= widest:
            size, widest = i, change
    return size


@inline
def _gather(
    members: np.ndarray, targets: np.ndarray, grid: Grid, group: np.ndarray
) -> tuple[float, float]:
    """Fill in the members' places in their top cell. Returns their least last |f| and |T|."""
    rows, places = lanes.scratch(np.int32, 128), lanes.scratch(np.float32, 96)
    force = tide = integers(255)
    for member, key in enumerate(members):
        lanes.store(rows, 4 * member, lanes.load4(targets, 4 * (key & (1 << ROW_BITS) - 1)))
    for at in range(0, len(members), WIDTH):
        x, y, z, word = lanes.load_runs(
            rows, 4 * minimum(lanes.numbers() + at, len(members) - 1), 0
        )
        force = minimum(force, word >> 8 * LAST_FORCE & 255)
        tide = minimum(tide, word >> 8 * LAST_TIDE & 255)
        for axis, along in enumerate((x, y, z)):
            lanes.store(places, axis * GROUP + at, locate_top_cell(along, grid, axis)[1])
    for member in range(len(members)):
        for axis in range(3):
            group[member, axis] = places[axis * GROUP + member]
    return MAGNITUDES[lanes.least(force)], MAGNITUDES[lanes.least(tide)]


@inline
def _bounding_box(group: np.ndarray) -> tuple[Vector, Vector]:
    """Its middle and its half-widths."""
    x, y, z = _extent(group, 0), _extent(group, 1), _extent(group, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1])


@inline
def _extent(group: np.ndarray, axis: int) -> tuple[float, float]:
    low = high = group[0, axis]
    for member in range(1, len(group)):
        low, high = min(low, group[member, axis]), max(high, group[member, axis])
    return (low + high) * np.float32(0.5), (high - low) * np.float32(0.5)


@inline
def _list_sources(
    box: tuple[Vector, Vector],
    tolerances: tuple[float, float],
    roots: Any,
    octets: np.ndarray,
    criteria: Criteria,
    sources: np.ndarray,
) -> int:
    reach2, stride, queued = max(1 / criteria.cut, criteria.reach) ** 2, sources.shape[1], 0
    for at in range(0, 32, WIDTH):
        centre, root = load3(AROUND, at, 32), integers(lanes.load(roots, at))
        near = (gap2(centre, *box, 0.5) <= reach2) & (lanes.numbers() < 27 - at)
        if not criteria.periodic:
            near = lanes.numbers() == 13 - at
        lanes.store_selected(
            sources, _CENTRE * stride + queued, stride, (*centre, floats(0.5), root, root), near
        )
        queued += lanes.count_true(near)
    return open_nodes(octets, queued, box, tolerances, criteria, sources)


@inline
def enqueue(sources: np.ndarray, place: int, node: Place, octet: int, root: int) -> None:
    sources[_CENTRE, place], sources[_CENTRE + 1, place], sources[_CENTRE + 2, place] = node[:3]
    sources[_SIDE, place] = node[3] / 2
    sources[_OCTET, place], sources[_ROOT, place] = as_float(octet), as_float(root)


@inline
def open_nodes(
    octets: np.ndarray,
    queued: int,
    box: tuple[Vector, Vector],
    tolerances: tuple[float, float],
    criteria: Criteria,
    sources: np.ndarray,
) -> int:
    """List what is in the queued nodes. Returns the length, or −1 for lack of room.

    A node is opened if M L²/r⁴ > α|f| or M L²/r⁵ > α_T|T| (eq. C3, C4). The first to be queued goes
    first, so the processor need not wait for one to know the next.
    """
    (force, tide), (middle, half), stride = tolerances, box, sources.shape[1]
    nearest = NEAREST_POINTS if criteria.points else NEAREST_NODE
    if force == 0:
        nearest, force, tide = 1 / FIRST_OPENING_ANGLE, np.inf, np.inf
    reach2 = max(1 / criteria.cut, criteria.reach) ** 2
    largest = 1 / LEAVES_A_TOP_CELL if criteria.periodic and not criteria.points else 1.0
    taken_up = count = lists = 0
    while taken_up < queued:
        if max(count, queued, lists) + 2 * WIDTH > stride:
            return -1
        node, taken_up = sources[:, taken_up], taken_up + 1
        side, root, tree = node[_SIDE], as_integer(node[_ROOT]), octets[as_integer(node[_OCTET])]
        mass, weight = lanes.load8(tree, 8 * MASS), lanes.load8(tree, 8 * WEIGHT)
        link = lanes.load8(tree, 8 * LINK)
        moment = (
            lanes.load8(tree, 8 * MOMENT),
            lanes.load8(tree, 8 * MOMENT + 8),
            lanes.load8(tree, 8 * MOMENT + 16),
        )
        centre = (
            lanes.load8(OCTANTS, 0) * side + node[_CENTRE],
            lanes.load8(OCTANTS, 8) * side + node[_CENTRE + 1],
            lanes.load8(OCTANTS, 16) * side + node[_CENTRE + 2],
        )
        place = _centres_of_mass(tree, centre) if criteria.points else centre
        r2 = gap2(place, middle, half, 0)
        inner = link > 0
        reached = gap2(centre, middle, half, side / 2) < reach2
        if criteria.points:
            reached = ((reached & inner) | (r2 < reach2)) & (mass > 0)
            r2 = minimum(gap2(centre, middle, half, 0), r2)
        moment2, r4 = weight * (side * side), r2 * r2
        close = r2 < (np.inf if side > largest else (nearest * side) ** 2)
        opened = inner & (close | (moment2 > r4 * force) | (moment2 > r4 * lanes.sqrt(r2) * tide))
        taken, opened, sides = reached & ~opened, reached & opened, mass * 0 + side
        if criteria.points:
            count = _take_points(
                sources, count, place, mass, where(inner, 0, mass), taken, criteria
            )
        else:
            lanes.store_selected(sources, count, stride, (*place, mass, sides, *moment), taken)
            count += lanes.count_true(taken)
        links = integers(link) + root, 0 * integers(link) + root
        if criteria.points:
            listed = opened & (lanes.load8(tree, 8 * DETAIL) == 0)
            lanes.store_selected(
                sources, _LISTS * stride + lists, stride, (*centre, links[0]), listed
            )
            lists, opened = lists + lanes.count_true(listed), opened & ~listed
        lanes.store_selected(
            sources, _CENTRE * stride + queued, stride, (*centre, sides * 0.5, *links), opened
        )
        queued += lanes.count_true(opened)
    if count + 8 * lists + 2 * WIDTH > stride:
        return -1
    for entry in range(lists):  # these need no criteria
        tree = octets[as_integer(sources[_LISTS + 3, entry])]
        x, y, z = sources[_LISTS, entry], sources[_LISTS + 1, entry], sources[_LISTS + 2, entry]
        mass, place = lanes.load8(tree, 8 * MASS), _centres_of_mass(tree, (x, y, z))
        taken = (gap2(place, middle, half, 0) < reach2) & (mass > 0)
        count = _take_points(sources, count, place, mass, mass, taken, criteria)
    return count


@inline
def _centres_of_mass(tree: np.ndarray, near: Vector) -> Vector:
    """Those of an octet of points, whose top cell holds the place `near`."""
    x, y, z = (
        lanes.load8(tree, 8 * MOMENT),
        lanes.load8(tree, 8 * MOMENT + 8),
        lanes.load8(tree, 8 * MOMENT + 16),
    )
    none = 0 * lanes.load8(OCTANTS, 0)
    return (
        x + lanes.rint(none + near[0]),
        y + lanes.rint(none + near[1]),
        z + lanes.rint(none + near[2]),
    )


@inline
def _take_points(
    sources: np.ndarray,
    count: int,
    place: Vector,
    mass: Lanes,
    each: Lanes,
    taken: Lanes,
    criteria: Criteria,
) -> int:
    """In a zoom, the mass of `each` of their particles sets their softening."""
    stride = sources.shape[1]
    lanes.store_selected(sources, count, stride, (*place, mass), taken)
    if criteria.fine_mass:
        reach = _spacing_of(each, criteria.fine_mass) * criteria.reach
        lanes.store_selected(sources, SIDE * stride + count, stride, (reach,), taken)
    return count + lanes.count_true(taken)


@inline
def _spacing_of(mass: Lanes, fine_mass: float) -> Lanes:
    """That of a zoom's particles of this mass, in the finest particles'."""
    spacing, limit = mass * 0 + 1, 2 * fine_mass
    while lanes.any_true(mass > limit):
        spacing, limit = where(mass > limit, 2 * spacing, spacing), 8 * limit
    return spacing


@inline
def gap2(point: Vector, middle: Vector, half: Vector, margin: float) -> Lanes:
    """The squared distance of points from a box that is wider by `margin` on every side."""
    gap = (
        maximum(lanes.absolute(point[0] - middle[0]) - (half[0] + np.float32(margin)), 0),
        maximum(lanes.absolute(point[1] - middle[1]) - (half[1] + np.float32(margin)), 0),
        maximum(lanes.absolute(point[2] - middle[2]) - (half[2] + np.float32(margin)), 0),
    )
    return dot(gap, gap)
