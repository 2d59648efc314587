"""The field of a tree of cubes, handed down from cell to cell as a polynomial.

A cell takes its parent's polynomial, and adds the cubes of its own size that touch its parent but
not itself. If it touches no divided cube, it adds those that it touches too, and its targets read
their field from the sum. Else it is halved in turn, leaf or not. So the cost follows the cells and
hardly the targets. Only nodes that the opening criteria reject are walked.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.cube.polynomials import PROBES, field_of
from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.targets import FOLLOWED, MAGNITUDES, last_field_word
from sheettools.gravity.tree import build, interactions, walk, windows
from sheettools.gravity.tree.build import DETAIL, LINK, MASS, MISPLACED, MOMENT, WEIGHT
from sheettools.gravity.tree.forest import Forest, fill_roots_around
from sheettools.gravity.tree.interactions import GROUP, sum_cubes
from sheettools.gravity.tree.subcells import OCTANTS
from sheettools.gravity.tree.walk import FINISHED, ROW_BITS, Criteria, Sorted
from sheettools.gravity.tree.windows import (
    BASE,
    BELOW_BASE,
    CHILD_SLOTS,
    NEWTONIAN,
    PADDED,
    SLOTS,
    Tables,
)
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    absolute,
    any_lane,
    compress,
    count_lanes,
    floats,
    gather,
    integers,
    lane_numbers,
    lane_sum,
    load,
    load4,
    load8,
    load_runs,
    maximum,
    minimum,
    reinterpret,
    scratch,
    sqrt,
    store,
    store_runs,
    store_selected,
    where,
)
from sheettools.kernels.tickets import next_ticket
from sheettools.kernels.vectors import as_integer, dot, load3, plus_scaled, scaled, store3
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE
from sheettools.sheet.coordinates import BOX

LONGEST_RUN = 4096  # targets that descend together
TOGETHER = 8  # cells, which share the tables while these are in the cache
FIT_ERROR = 0.23  # times M L⁵/r⁷: the error in the force of a point's polynomial, near a corner
SECOND_ORDER = 2  # a cube's second moments are far below its weight times L²
THIRD_ORDER = 0.04  # times the misplaced mass and L³/r⁵: the error in the force past second order
# Times its roughness and 0.012 + |u|⁴: the errors that nine in ten of a polynomial's values keep.
FORCE_ERROR, TIDE_ERROR = 0.036, 0.45
CELL_COST, NEAR_COST = 150, 12  # in vectors of far cubes

_LEAF, _ROW = -1, (1 << ROW_BITS) - 1
_FOLLOWED, _NUMBER = 1 << 16, 17  # in a target's word, above its last force and tide
_OWN = 13  # among the 27 neighbours
_FIRST, _STOP, _DEPTH, _WALKED = range(4)
# The rows of a list of divided cubes: after their cell, their centre of mass and so on.
_MIDDLE, _WEIGHT, _MISPLACED, _OCTET, _ROOT, _LISTED, _LENGTH = 3, 6, 7, 8, 9, 10, 512 + 16
_PROBES = PROBES.astype(np.float32)
_AROUND = np.pad(np.indices((3, 3, 3)).reshape(3, 27) - 1, [(0, 0), (0, 5)])
_NEIGHBOURS = _AROUND.astype(np.float32)
_NEIGHBOUR_SLOTS = np.array([SLOTS[*_AROUND + 3 + (side[:, None] > 0)] for side in OCTANTS.T])


class Cells(NamedTuple):
    """Those that wait to be halved."""

    extent: np.ndarray  # of their targets; their depth; and 1 if the targets have a field already
    cost: np.ndarray  # so far, for each target
    terms: np.ndarray
    moments: np.ndarray  # of the 27 neighbours, in the cell's own side
    octets: np.ndarray  # and for each, its octet or _LEAF, and the root of its tree


class Memory(NamedTuple):
    targets: np.ndarray  # by even and odd depths: x, y, z, and the number and last field in a word
    cells: Cells
    held: Cells  # those being halved
    windows: np.ndarray
    combined: np.ndarray
    far: np.ndarray
    near: np.ndarray
    divided: np.ndarray
    terms: np.ndarray  # a spare row, one of zeros, and a polynomial with its near part


class Rows(NamedTuple):
    """Where a run's fields go."""

    keys: np.ndarray
    field: np.ndarray
    units: np.ndarray


class Work(NamedTuple):
    keys: np.ndarray  # of one run
    forest: Forest
    criteria: Criteria
    tables: Tables
    memory: Memory
    lists: walk.Memory
    field: np.ndarray


def new_memory() -> Memory:
    def cells(count: int) -> Cells:
        terms, moments = (windows.aligned(count, size) for size in (PADDED, 4 * 27))
        extent, octets = np.zeros((count, 4), np.int64), np.zeros((count, 27, 2), np.int32)
        return Cells(extent, np.zeros(count, np.float32), terms, moments, octets)

    sizes = *[windows.WINDOW] * 2, *[windows.EXPANDED] * 2, _LISTED * _LENGTH, PADDED
    return Memory(
        np.zeros((2, LONGEST_RUN, 4), np.int32),
        cells(LONGEST_RUN),
        cells(TOGETHER),
        *(windows.aligned(TOGETHER, size) for size in sizes),
    )


@kernel
def descend(
    ticket: int,
    counter: np.ndarray,
    order: Sorted,
    forest: Forest,
    criteria: Criteria,
    tables: Tables,
    memory: Memory,
    lists: walk.Memory,
    field: np.ndarray,
) -> int:
    """Like `walk.walk`, with a run of targets for each ticket."""
    keys, longest = order.keys, min(max(len(order.keys) // 8, 256), LONGEST_RUN)
    first = number = 0
    while first < len(keys):
        run = keys[first : first + _run_length(keys[first:], longest, order.bits)]
        if number == ticket:
            if not _descend_run(order, Work(run, forest, criteria, tables, memory, lists, field)):
                return ticket
            ticket = next_ticket(counter)
        first, number = first + len(run), number + 1
    return FINISHED


@inline
def _run_length(keys: np.ndarray, longest: int, bits: int) -> int:
    """To the end of the top cell, or else to where the curve leaves the largest cell."""
    last = min(len(keys) - 1, longest)
    shift = ROW_BITS + 3 * bits
    if keys[last] >> shift == keys[0] >> shift:
        if last < longest:
            return len(keys)
        change = (keys[last] ^ keys[longest // 4]) >> ROW_BITS
        if not change:
            return longest
        while not change >> shift - ROW_BITS:
            shift -= 1
        return np.searchsorted(keys[: last + 1], keys[last] >> shift << shift)
    return np.searchsorted(keys[: last + 1], (keys[0] >> shift) + 1 << shift)


@subroutine
def _descend_run(order: Sorted, work: Work) -> bool:
    """False if the list of sources was too short."""
    memory, top_cell = work.memory, work.keys[0] >> ROW_BITS + 3 * order.bits
    around = scratch(np.int64, 27)
    fill_roots_around(work.forest, top_cell, order.grid[0], around)
    cells, held, waiting = memory.cells, memory.held, _start(order, around[_OWN], work)
    listed, all_held, ending = scratch(np.int64, 8), scratch(np.int64, 8), scratch(np.int64, 8)
    halved = scratch(np.int64, 8)
    while waiting:
        kind, count, endings = _kind(cells.extent[waiting - 1, _DEPTH], work), 0, 0
        rows = windows.BASE_ROWS if kind == BASE else windows.ROWS
        while (
            waiting and count < TOGETHER and kind == _kind(cells.extent[waiting - 1, _DEPTH], work)
        ):
            waiting -= 1
            _hold(cells, waiting, held, count)
            if kind == BASE:
                listed[count] = _base_window(around, count, work)
            else:
                listed[count] = _window(cells, waiting, count, work)
            outer, terms = work.tables.outer[kind], cells.terms[waiting]
            windows.combine(memory.windows[count], rows, outer, terms, memory.combined[count])
            halved[count] = _to_be_halved(memory.divided[count], listed[count])
            all_held[count] = ending[endings] = count
            count, endings = count + 1, endings + (halved[count] != 255)
        windows.expand(work.tables.far[kind], memory.combined, all_held, count, memory.far)
        windows.expand(work.tables.near[kind], memory.combined, ending, endings, memory.near)
        for cell in range(count):
            waiting = _halve(cell, listed[cell], halved[cell], waiting, work)
            if waiting < 0:
                return False
    return True


@inline
def _kind(depth: int, work: Work) -> int:
    """That of the level of a cell's children."""
    return min(depth - 1, NEWTONIAN) if work.criteria.periodic else NEWTONIAN


@inline
def _start(order: Sorted, root: int, work: Work) -> int:
    """Take the run's targets, and let the first cells wait. Returns how many do."""
    (targets, _, _, grid), cells, own = order, work.memory.cells, work.memory.targets[0]
    for number, key in enumerate(work.keys):
        row = key & _ROW
        for axis in range(3):
            own[number, axis] = (targets[row, axis] + grid[1 + axis]) * grid[0] & BOX - 1
        own[number, 3] = (
            number << _NUMBER | (targets[row, 3] >= FOLLOWED) * _FOLLOWED | targets[row, 3] & 0xFFFF
        )
    starts, least, waiting = scratch(np.int64, 9), scratch(np.int64, 16), 0
    _sort_into_children(work.memory.targets, 0, len(work.keys), 0, starts, least)
    for child in range(8 if work.criteria.periodic else 1):
        extent = starts[child], starts[child + 1], 1
        if not work.criteria.periodic:
            extent = 0, len(work.keys), 0
        cells.extent[waiting, 0], cells.extent[waiting, 1], cells.extent[waiting, 2] = extent
        cells.cost[waiting] = cells.extent[waiting, _WALKED] = 0
        for term in range(PADDED):
            cells.terms[waiting, term] = 0
        waiting += extent[1] > extent[0]
    if not work.criteria.periodic:
        for neighbour in range(27):
            for moment in range(4):
                cells.moments[0, 4 * neighbour + moment] = 0
            cells.octets[0, neighbour, 0] = _LEAF
        cells.octets[0, _OWN, 0] = cells.octets[0, _OWN, 1] = root
    return waiting


@subroutine
def _sort_into_children(
    targets: np.ndarray, first: int, stop: int, depth: int, starts: Any, least: Any
) -> None:
    """Into the rows of the next depth. `least` gets each child's least last force, then tide."""
    own, sorted_, ends = targets[depth & 1], targets[~depth & 1], scratch(np.int64, 8)
    for child in range(8):
        ends[child], least[child], least[8 + child] = 0, 255, 255
    row = first
    while row < stop:  # they mostly come in order
        child, force, tide, begun = _child_of(own, row, depth), 255, 255, row
        while row < stop and _child_of(own, row, depth) == child:
            force = min(force, own[row, 3] >> 8 * LAST_FORCE & 255)
            tide, row = min(tide, own[row, 3] >> 8 * LAST_TIDE & 255), row + 1
        ends[child] += row - begun
        least[child], least[8 + child] = min(least[child], force), min(least[8 + child], tide)
    starts[0] = first
    for child in range(8):
        starts[child + 1], ends[child] = starts[child] + ends[child], starts[child]
    for row in range(first, stop):
        child = _child_of(own, row, depth)
        store(sorted_, 4 * ends[child], load4(own, 4 * row))
        ends[child] += 1


@inline
def _child_of(targets: np.ndarray, row: int, depth: int) -> int:
    bits = load4(targets, 4 * row) >> 29 - depth & 1
    return 4 * bits[0] + 2 * bits[1] + bits[2]


@inline
def _hold(cells: Cells, cell: int, held: Cells, place: int) -> None:
    for entry in range(4):
        held.extent[place, entry] = cells.extent[cell, entry]
    held.cost[place] = cells.cost[cell]


@subroutine
def _base_window(around: Any, place: int, work: Work) -> int:
    """Fill the window of an eighth of a top cell. Returns the length of its list."""
    octets, memory, listed = work.forest.octets, work.memory, 0
    own = _child_of(memory.targets[1], memory.held.extent[place, _FIRST], 0)
    for a in range(-2, 3):
        for b in range(-2, 3):
            for c in range(-2, 3):
                if (abs(a) == 2) + (abs(b) == 2) + (abs(c) == 2) > 1:
                    continue
                x, y, z = (own >> 2) + a + 2, (own >> 1 & 1) + b + 2, (own & 1) + c + 2
                root = around[(x >> 1) * 9 + (y >> 1) * 3 + (z >> 1)]
                octet = root + int(octets[root, LINK, (x & 1) * 4 + (y & 1) * 2 + (z & 1)])
                listed = _take_octet(octet, root, (a, b, c), 4.0, place, listed, work)
    return listed


@subroutine
def _window(cells: Cells, cell: int, place: int, work: Work) -> int:
    """The same for any other cell. A neighbour that is a leaf is cut into eight, which is exact."""
    listed, per_side = 0, np.float32(2 << cells.extent[cell, _DEPTH])
    for neighbour in range(27):
        at = neighbour // 9 - 1, neighbour // 3 % 3 - 1, neighbour % 3 - 1
        octet, root = cells.octets[cell, neighbour, 0], cells.octets[cell, neighbour, 1]
        if octet != _LEAF:
            listed = _take_octet(octet, root, at, per_side, place, listed, work)
            continue
        moments, none = 0.125 * load4(cells.moments[cell], 4 * neighbour), 0 * load8(OCTANTS, 0)
        tilt = dot(_children_at((0, 0, 0)), (moments[1], moments[2], moments[3]))
        cut = 12 * tilt + 2 * moments[0], none + moments[1], none + moments[2], none + moments[3]
        store_runs(work.memory.windows[place], _slots(at), 0, cut)
    return listed


@inline
def _slots(at: tuple[int, int, int]) -> Lanes:
    return load8(CHILD_SLOTS, 8 * (25 * at[0] + 5 * at[1] + at[2] + 62))


@inline
def _children_at(at: tuple[int, int, int]) -> Vector:
    """Those of a neighbour, from the cell's centre and in their own side."""
    x, y, z = load8(OCTANTS, 0), load8(OCTANTS, 8), load8(OCTANTS, 16)
    return x + 2 * at[0], y + 2 * at[1], z + 2 * at[2]


@inline
def _take_octet(
    octet: int, root: int, at: Any, per_side: float, place: int, listed: int, work: Work
) -> int:
    """Put a neighbour's children into a window, and list those that are divided."""
    own, per_area = work.forest.octets[octet], per_side * per_side
    mass, link = load8(own, 8 * MASS) * per_side, load8(own, 8 * LINK)
    dipole = load8(own, 8 * MOMENT), load8(own, 8 * MOMENT + 8), load8(own, 8 * MOMENT + 16)
    dipole = scaled(dipole, per_area)
    store_runs(work.memory.windows[place], _slots(at), 0, (mass, *dipole))
    if not any_lane(link > 0):
        return listed
    cell, shift = _children_at(at), scaled(dipole, 1 / maximum(absolute(mass), 1e-30))
    middle = cell[0] + _within(shift[0]), cell[1] + _within(shift[1]), cell[2] + _within(shift[2])
    octets, divided = integers(link) + root, (link > 0) & (_widest(cell) < 4)
    misplaced = gather(
        work.forest.octets[root:], integers(link) * (8 * build.ROWS) + (8 * DETAIL + MISPLACED)
    )
    links = reinterpret(octets), reinterpret(0 * octets + root)
    rows = (*cell, *middle, load8(own, 8 * WEIGHT) * per_area, misplaced * per_area, *links)
    store_selected(work.memory.divided[place], listed, _LENGTH, rows, divided)
    return listed + count_lanes(divided)


@inline
def _within(offset: Lanes) -> Lanes:
    return minimum(maximum(offset, -0.5), 0.5)


@inline
def _widest(d: Any) -> Lanes:
    return maximum(maximum(absolute(d[0]), absolute(d[1])), absolute(d[2]))


@inline
def _from_child(divided: np.ndarray, at: int, child: int) -> Any:
    x, y, z = load3(divided, at, _LENGTH)
    return x - OCTANTS[0, child], y - OCTANTS[1, child], z - OCTANTS[2, child]


@inline
def _to_be_halved(divided: np.ndarray, listed: int) -> int:
    """A bit for each child that is divided, or touches a cube that is."""
    halved = 0
    for at in range(0, listed, WIDTH):
        for child in range(8):
            touching = _widest(_from_child(divided, at, child)) < 1.5
            halved |= any_lane(touching & (lane_numbers() < listed - at)) << child
    return halved


@subroutine
def _halve(place: int, listed: int, halved: int, waiting: int, work: Work) -> int:
    """Finish a held cell's children, or let them wait. Returns how many now do, or −1."""
    memory, criteria = work.memory, work.criteria
    rows = Rows(work.keys, work.field, criteria.units)
    first, stop, depth, walked = memory.held.extent[place]
    starts, least = scratch(np.int64, 9), scratch(np.int64, 16)
    _sort_into_children(memory.targets, first, stop, depth, starts, least)
    for child in range(8):
        targets = memory.targets[~depth & 1, starts[child] : starts[child + 1]]
        if not len(targets):
            continue
        terms, ends = memory.cells.terms[waiting], not halved >> child & 1
        windows.add_child(memory.far[place], child, 1.0, memory.terms[1], terms)
        force, tide = MAGNITUDES[least[child]], MAGNITUDES[least[8 + child]]
        tolerances = force * criteria.force_limit, tide * criteria.tide_limit
        cost, has_field = memory.held.cost[place] + CELL_COST / (stop - first), walked
        side, kind = np.float32(0.5) / (1 << depth), _kind(depth, work)
        count, smooth = _open_nodes(place, listed, child, side, tolerances, terms, work)
        if count < 0:
            return -1
        cut = criteria.cut if kind <= BELOW_BASE else 0.0
        if count and smooth and len(targets) > len(_PROBES):
            fit = work.tables.from_probes
            cost += _fit(work.lists, count, side, cut, tolerances, fit, terms) / len(targets)
        elif count:
            summing = work.lists, count, cut, tolerances
            cost += _sum_at_targets(*summing, targets, depth + 1, walked, rows) / len(targets)
            has_field = 1
        if ends:
            whole = memory.terms[2]
            windows.add_child(memory.near[place], child, 1.0, terms, whole)
            count = _set_aside(targets, depth + 1, windows.roughness(whole), tolerances, criteria)
            if count:
                _evaluate(whole, targets[:count], depth + 1, cost, has_field, rows)
            if count < len(targets):
                _list_neighbours(memory.windows[place], child, side, work.lists.sources)
                summing = work.lists, 27, criteria.cut if kind == BASE else 0.0, tolerances
                _sum_at_targets(*summing, targets[count:], depth + 1, has_field, rows)
                _evaluate(terms, targets[count:], depth + 1, cost + NEAR_COST, 1, rows)
            continue
        cells = memory.cells
        cells.extent[waiting, 0], cells.extent[waiting, 1] = starts[child], starts[child + 1]
        cells.extent[waiting, _DEPTH], cells.cost[waiting] = depth + 1, cost
        cells.extent[waiting, _WALKED] = has_field
        _note_neighbours(
            memory.windows[place], memory.divided[place], listed, child, cells, waiting
        )
        waiting += 1
    return waiting


@inline
def _note_neighbours(
    window: np.ndarray, divided: np.ndarray, listed: int, child: int, cells: Cells, cell: int
) -> None:
    for n in range(27):
        store(cells.moments[cell], 4 * n, load4(window, _NEIGHBOUR_SLOTS[child, n]))
        cells.octets[cell, n, 0] = _LEAF
    for at in range(listed):
        x, y, z = _offset(divided, at, child)
        if max(abs(x), abs(y), abs(z)) <= 1:
            for entry in range(2):
                cells.octets[cell, _OWN + 9 * x + 3 * y + z, entry] = _link(
                    divided, _OCTET + entry, at
                )


@inline
def _offset(divided: np.ndarray, at: int, child: int) -> tuple[int, int, int]:
    x, y, z = divided[at], divided[_LENGTH + at], divided[2 * _LENGTH + at]
    return int(x - OCTANTS[0, child]), int(y - OCTANTS[1, child]), int(z - OCTANTS[2, child])


@inline
def _open_nodes(
    place: int,
    listed: int,
    child: int,
    side: float,
    tolerances: tuple[float, float],
    terms: np.ndarray,
    work: Work,
) -> tuple[int, bool]:
    """Mend a child's polynomial where a divided cube is too heavy to pass for a linear one: add
    its second moments, or if need be take it out and list what is in it.

    Returns the length of that list, or −1, and whether a polynomial would fit its field.
    """
    divided, moments = work.memory.divided[place], work.memory.terms[0]
    single, zero = (
        work.tables.single[_kind(work.memory.held.extent[place, _DEPTH], work)],
        np.float32(0),
    )
    box, count, misfit = ((zero, zero, zero), (side / 2, side / 2, side / 2)), 0, zero
    for at in range(0, listed, WIDTH):
        d = _from_child(divided, at, child)
        weight, gap2 = load(divided, _WEIGHT * _LENGTH + at), walk.gap2(d, box[0], box[0], 0.5)
        gap, misplaced = sqrt(gap2), load(divided, _MISPLACED * _LENGTH + at)
        limit = gap2 * gap2 * minimum(gap * (side * tolerances[1]), tolerances[0])
        heavy = (
            (weight > SECOND_ORDER * limit)
            & (absolute(_widest(d) - 2.5) < 1)
            & (lane_numbers() < listed - at)
        )
        if not any_lane(heavy):
            continue
        opened, middle = (
            heavy & (THIRD_ORDER * misplaced > limit * gap),
            _from_child(divided, _MIDDLE * _LENGTH + at, child),
        )
        r2 = dot(middle, middle)
        misfit += lane_sum(where(opened, FIT_ERROR * weight / (r2 * r2 * r2 * sqrt(r2)), 0))
        chosen = compress(lane_numbers() + where(opened, integers(WIDTH), 0), heavy)
        for index in range(count_lanes(heavy)):
            entry = at + chosen[index] % WIDTH
            x, y, z = _offset(divided, entry, child)
            octet, table = _link(divided, _OCTET, entry), single[x + 3, y + 3, z + 3]
            if chosen[index] < WIDTH:
                store(moments, 0, load8(work.forest.octets[octet], 8 * DETAIL) / side)
                windows.add_products(moments, 6, table[4:], terms)
                continue
            slot = SLOTS[x + 3 + (child >> 2), y + 3 + (child >> 1 & 1), z + 3 + (child & 1)]
            store(moments, 0, -load4(work.memory.windows[place], slot))
            windows.add_products(moments, 4, table, terms)
            node = np.float32(x) * side, np.float32(y) * side, np.float32(z) * side, side
            walk.enqueue(work.lists.sources, count, node, octet, _link(divided, _ROOT, entry))
            count += 1
    if count:
        lists = work.criteria, work.lists.sources
        count = walk.open_nodes(work.forest.octets, count, box, tolerances, *lists)
    return count, bool(misfit < tolerances[0])


@inline
def _link(divided: np.ndarray, row: int, entry: int) -> int:
    return as_integer(divided[row * _LENGTH + entry])


@subroutine
def _fit(
    lists: walk.Memory,
    count: int,
    side: float,
    cut: float,
    tolerances: tuple[float, float],
    table: np.ndarray,
    terms: np.ndarray,
) -> int:
    """Add the field of the listed cubes to a polynomial. Returns the cost."""
    sources, group, sums = lists
    for probe in range(len(_PROBES)):
        for axis in range(3):
            group[probe, axis] = _PROBES[probe, axis] * side
    cost = sum_cubes(sources, count, group[: len(_PROBES)], cut, tolerances, sums)
    for probe in range(len(_PROBES)):
        for component in range(FORCE, COMPONENTS):
            sums[probe, component] *= side if component < TIDE else side * side
    windows.add_products(sums.reshape(-1), COMPONENTS * len(_PROBES), table, terms)
    return cost + count // 4


@inline
def _set_aside(
    targets: np.ndarray,
    depth: int,
    roughness: float,
    tolerances: tuple[float, float],
    criteria: Criteria,
) -> int:
    """Put last those at which a polynomial would err too much. Returns how many are left."""
    force = roughness * FORCE_ERROR * (1 << depth)
    tide, count, row = roughness * TIDE_ERROR * (1 << 2 * depth), len(targets), 0
    if 0.6 * force < tolerances[0] and 0.6 * tide < tolerances[1]:  # even in a corner
        return count
    while row < count:
        target = load4(targets, 4 * row)
        u, word = _in_cell(target, depth), target[3]
        outwards = 0.012 + (u[0] * u[0] + u[1] * u[1] + u[2] * u[2]) ** 2
        rough = force * outwards > MAGNITUDES[word >> 8 * LAST_FORCE & 255] * criteria.force_limit
        tolerance = MAGNITUDES[word >> 8 * LAST_TIDE & 255] * criteria.tide_limit
        if rough or (word & _FOLLOWED and tide * outwards > tolerance):
            count -= 1
            store(targets, 4 * row, load4(targets, 4 * count))
            store(targets, 4 * count, target)
        else:
            row += 1
    return count


@inline
def _list_neighbours(window: np.ndarray, child: int, side: float, sources: np.ndarray) -> None:
    stride = sources.shape[1]
    for at in range(0, 32, WIDTH):
        mass, x, y, z = load_runs(window, load(_NEIGHBOUR_SLOTS, 32 * child + at), 0)
        store3(sources, at, stride, scaled(load3(_NEIGHBOURS, at, 32), side))
        store(sources, interactions.MASS * stride + at, mass * side)
        store(sources, interactions.SIDE * stride + at, floats(side))
        store3(sources, interactions.DIPOLE * stride + at, stride, scaled((x, y, z), side * side))


@subroutine
def _sum_at_targets(
    lists: walk.Memory,
    count: int,
    cut: float,
    tolerances: tuple[float, float],
    targets: np.ndarray,
    depth: int,
    add: int,
    rows: Rows,
) -> int:
    """Set the targets' rows to the field of the listed cubes, or `add` it. Returns the cost."""
    (sources, group, sums), cost = lists, 0
    for first in range(0, len(targets), GROUP):
        members = targets[first : first + GROUP]
        for member in range(len(members)):
            places = _in_cell(load4(members, 4 * member), depth) / (1 << depth)
            for axis in range(3):
                group[member, axis] = places[axis]
        cost += sum_cubes(sources, count, group[: len(members)], cut, tolerances, sums)
        for member in range(len(members)):
            f = rows.field[rows.keys[members[member, 3] >> _NUMBER] & _ROW]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] + (f[component] if add else np.float32(0))
    return cost + count // 4


@inline
def _in_cell(coordinate: Lanes, depth: int) -> Lanes:
    """From its centre, in its side."""
    return floats(coordinate << depth & BOX - 1) * (1 / BOX) - 0.5


@subroutine
def _evaluate(
    terms: np.ndarray,
    targets: np.ndarray,
    depth: int,
    cost: float,
    add: int,
    out: Rows,
) -> None:
    """Finish the targets' rows. Spare lanes repeat the last."""
    per_side, (keys, field, units) = np.float32(1 << depth), out
    for at in range(0, len(targets), WIDTH):
        x, y, z, word = load_runs(targets, 4 * minimum(lane_numbers() + at, len(targets) - 1), 0)
        rows = (integers(gather(keys, word >> _NUMBER)) & _ROW) * field.shape[1]
        found = field_of(terms, (_in_cell(x, depth), _in_cell(y, depth), _in_cell(z, depth)))
        potential, force = found[0], scaled(found[1:4], per_side)
        upper, lower = (
            scaled(found[4:7], per_side * per_side),
            scaled(found[7:], per_side * per_side),
        )
        if add:
            head = load_runs(field, rows, 0)
            potential, force = potential + head[0], plus_scaled(force, head[1:], 1.0)
            upper = plus_scaled(upper, load_runs(field, rows, TIDE)[:3], 1.0)
            lower = plus_scaled(lower, load_runs(field, rows, TIDE + 3)[:3], 1.0)
        force, tide = (
            scaled(force, units[FORCE]),
            scaled(upper, units[TIDE]) + scaled(lower, units[TIDE]),
        )
        store_runs(field, rows, 0, (potential * units[0], *force))
        store_runs(field, rows, TIDE, tide[:4])
        store_runs(field, rows, TIDE + 3, (*tide[3:], last_field_word(force, tide, cost + 2)))
