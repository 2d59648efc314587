"""The walk of the tree into a list of sources, once for each group of nearby targets."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.points.sums import sum_points
from sheettools.gravity.targets import LAST_WORD, STRONGEST, byte_of, last_field_word
from sheettools.gravity.tree import top_cells, walk
from sheettools.gravity.tree.forest import Forest, fill_roots_around
from sheettools.gravity.tree.octets import DETAIL, MASS, OCTANTS, links_of, moments_of, of_children
from sheettools.gravity.tree.order import ROW, ROW_BITS, Sorted, cut_curve, top_cell_of
from sheettools.gravity.tree.source_lists import GROUP, SIZE, Lists, lists_of
from sheettools.gravity.tree.top_cells import AROUND, PADDED_NEIGHBOURS, Grid, locate_top_cell
from sheettools.gravity.tree.walk import PAST_QUEUE, QUEUE, Bounds, Criteria, Tolerances, gap2
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, minimum, where
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import as_integer, load3
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE

NEAREST = 1.0  # sides; a closer node is opened whatever its mass
WIDE_GROUP = 0.8  # the sum of its half-widths, over the cone's radius

# A second queue is of octets that list particles: a place in their top cell, and the bits of their
# number. The sums need fewer rows than this.
_LISTED, _LISTED_OCTET, ROWS = PAST_QUEUE, PAST_QUEUE + 3, PAST_QUEUE + 4
_GROUP_ROWS, _GROUP_PLACES = 4 * GROUP, 3 * GROUP


class Softening(NamedTuple):
    reach: float  # of the spline
    fine_mass: float  # in a zoom, where the reach grows with a particle's spacing; else 0


@kernel
def cut_groups(order: Sorted) -> int:
    return cut_curve(order, _group_size, GROUP)


@inline
def _group_size(keys: np.ndarray, bits: int, longest: int) -> int:
    """Cut where the curve leaves the largest cell, so that the group is compact."""
    size, widest = min(len(keys), longest), 0
    for i in range(1, size + (len(keys) > longest)):
        change = (keys[i] ^ keys[i - 1]) >> ROW_BITS
        if change >> 3 * bits:
            return i
        if len(keys) > longest and i >= longest // 4 and change >= widest:
            size, widest = i, change
    return size


@shared
def walk_groups(
    piece: Piece,
    order: Sorted,
    forest: Forest,
    criteria: Criteria,
    softening: Softening,
    each: Lists,
    field: np.ndarray,
) -> int:
    """Fill some groups' rows of `field`. Returns 1 if the list of sources was too short."""
    (targets, keys, starts, bits, grid), top_cell = order, -1
    sources, group, sums = lists_of(each, piece.thread)
    roots = lanes.scratch(np.int64, PADDED_NEIGHBOURS)
    for number in range(piece.start, piece.stop):
        members = keys[starts[number] : starts[number + 1]]
        own = group[: len(members)]
        tolerances = walk.tolerances_of(*_gather(members, targets, grid, own), criteria)
        if top_cell != top_cell_of(members[0], bits):
            top_cell = top_cell_of(members[0], bits)
            fill_roots_around(forest, top_cell, grid[0], roots)
        box = _bounding_box(own)
        count = _list_sources(forest.octets, roots, box, tolerances, criteria, softening, sources)
        if count < 0:
            return 1
        reach = 0.0 if softening.fine_mass else softening.reach
        sift = reach > 0 and (box[1][0] + box[1][1] + box[1][2]) * criteria.cut > WIDE_GROUP
        cost = sum_points(sources, count, own, reach, criteria.cut, sift, sums)
        for member, key in enumerate(members):
            f = field[key & ROW]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] * criteria.units[component]
            pull = f[FORCE], f[FORCE + 1], f[FORCE + 2]
            stretch = f[TIDE], f[TIDE + 1], f[TIDE + 2], f[TIDE + 3], f[TIDE + 4], f[TIDE + 5]
            f[LAST_WORD] = last_field_word(pull, stretch, (cost + count / 4) / len(members))[0]
    return 0


@inline
def _gather(
    members: np.ndarray, targets: np.ndarray, grid: Grid, group: np.ndarray
) -> tuple[int, int]:
    """Fill in the members' places in their top cell. Returns their least last force and tide."""
    rows, places = lanes.scratch(np.int32, _GROUP_ROWS), lanes.scratch(np.float32, _GROUP_PLACES)
    force = tide = integers(STRONGEST)
    for member, key in enumerate(members):
        lanes.store(rows, 4 * member, lanes.load4(targets, 4 * (key & ROW)))
    for at in range(0, len(members), WIDTH):
        x, y, z, word = lanes.load_runs(
            rows, 4 * minimum(lanes.numbers() + at, len(members) - 1), 0
        )
        force = minimum(force, byte_of(word, LAST_FORCE))
        tide = minimum(tide, byte_of(word, LAST_TIDE))
        for axis, along in enumerate((x, y, z)):
            lanes.store(places, axis * GROUP + at, locate_top_cell(along, grid, axis)[1])
    for member in range(len(members)):
        for axis in range(3):
            group[member, axis] = places[axis * GROUP + member]
    return lanes.least(force), lanes.least(tide)


@inline
def _bounding_box(group: np.ndarray) -> Bounds:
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
    octets: np.ndarray,
    roots: Any,
    box: Bounds,
    tolerances: Tolerances,
    criteria: Criteria,
    softening: Softening,
    sources: np.ndarray,
) -> int:
    """From the trees of the top cells around. Returns the list's length, or −1 for lack of room."""
    (tolerances, nearest), stride = walk.opening_limits(tolerances, NEAREST), sources.shape[1]
    reach2 = max(1 / criteria.cut, softening.reach) ** 2
    queued = _enqueue_top_cells(roots, box, reach2, criteria.periodic, sources)
    taken_up = count = lists = 0
    while taken_up < queued:
        if max(count, queued, lists) + 2 * WIDTH > stride:
            return -1
        children, taken_up = walk.dequeue(sources, taken_up, octets), taken_up + 1
        octet, root, centres, side = children
        mass, links = of_children(octet, MASS), links_of(octet)
        place, inner = _centres_of_mass(octet, centres), links > 0
        r2 = gap2(place, *box, 0)
        reached = (((gap2(centres, *box, side / 2) < reach2) & inner) | (r2 < reach2)) & (mass > 0)
        r2 = minimum(gap2(centres, *box, 0), r2)
        opened = walk.too_coarse(children, r2, (nearest * side) ** 2, tolerances)
        taken, opened = reached & ~opened, reached & opened
        count = _take(sources, count, place, mass, where(inner, 0, mass), taken, softening)
        listed, rows = opened & (of_children(octet, DETAIL) == 0), (*centres, links + root)
        lanes.store_selected(sources, _LISTED * stride + lists, stride, rows, listed)
        lists += lanes.count_true(listed)
        queued = walk.enqueue_children(sources, queued, children, opened & ~listed)
    if count + 8 * lists + 2 * WIDTH > stride:
        return -1
    for entry in range(lists):  # these need no criteria
        octet = octets[as_integer(sources[_LISTED_OCTET, entry])]
        near = sources[_LISTED, entry], sources[_LISTED + 1, entry], sources[_LISTED + 2, entry]
        mass, place = of_children(octet, MASS), _centres_of_mass(octet, near)
        taken = (gap2(place, *box, 0) < reach2) & (mass > 0)
        count = _take(sources, count, place, mass, mass, taken, softening)
    return count


@inline
def _enqueue_top_cells(
    roots: Any, box: Bounds, reach2: float, periodic: bool, sources: np.ndarray
) -> int:
    stride, queued = sources.shape[1], 0
    for at in range(0, PADDED_NEIGHBOURS, WIDTH):
        centre, root = load3(AROUND, at, PADDED_NEIGHBOURS), integers(lanes.load(roots, at))
        near = (gap2(centre, *box, 0.5) <= reach2) & (lanes.numbers() < top_cells.NEIGHBOURS - at)
        if not periodic:
            near = lanes.numbers() == top_cells.OWN - at
        rows = (*centre, floats(0.5), root, root)
        lanes.store_selected(sources, QUEUE * stride + queued, stride, rows, near)
        queued += lanes.count_true(near)
    return queued


@inline
def _centres_of_mass(octet: np.ndarray, near: Vector) -> Vector:
    """Those of an octet whose top cell holds the place `near`."""
    (x, y, z), none = moments_of(octet), 0 * of_children(OCTANTS, 0)
    return (
        x + lanes.rint(none + near[0]),
        y + lanes.rint(none + near[1]),
        z + lanes.rint(none + near[2]),
    )


@inline
def _take(
    sources: np.ndarray,
    count: int,
    place: Vector,
    mass: Lanes,
    each: Lanes,
    taken: Lanes,
    softening: Softening,
) -> int:
    """Append to the list. In a zoom, the mass of `each` of their particles sets their softening."""
    stride = sources.shape[1]
    lanes.store_selected(sources, count, stride, (*place, mass), taken)
    if softening.fine_mass:
        reach = _spacing_of(each, softening.fine_mass) * softening.reach
        lanes.store_selected(sources, SIZE * stride + count, stride, (reach,), taken)
    return count + lanes.count_true(taken)


@inline
def _spacing_of(mass: Lanes, fine_mass: float) -> Lanes:
    """That of a zoom's particles of this mass, in the finest particles'."""
    spacing, limit = mass * 0 + 1, 2 * fine_mass
    while lanes.any_true(mass > limit):
        spacing, limit = where(mass > limit, 2 * spacing, spacing), 8 * limit
    return spacing
