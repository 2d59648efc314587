"""The field of a tree of cubes, handed down from cell to cell as a polynomial.

A cell takes its parent's polynomial, and adds the cubes of its own size that touch its parent but
not itself. If it touches no divided cube, it adds those that it touches too, and its targets read
their field from the sum. Else it is halved in turn, leaf or not. So the cost follows the cells more
than the targets. corrections.py keeps the result within the tolerances.
"""

import numpy as np

from sheettools.gravity.cube.polynomials import PROBES, field_of
from sheettools.gravity.field import FORCE, TIDE
from sheettools.gravity.targets import FOLLOWED, MAGNITUDES, last_field_word
from sheettools.gravity.tree import walk, windows
from sheettools.gravity.tree.cells import (
    DEPTH,
    HAS_GDE,
    LEAF,
    LONGEST_RUN,
    NUMBER,
    OWN,
    ROW,
    TOGETHER,
    WALKED,
    Cells,
    Held,
    Memory,
    Rows,
    Work,
    in_cell,
    kind_of,
    memory_of,
    sort_into_children,
)
from sheettools.gravity.tree.corrections import (
    fit_listed,
    open_heavy,
    set_aside,
    sum_at_targets,
)
from sheettools.gravity.tree.forest import Forest, fill_roots_around
from sheettools.gravity.tree.neighbourhood import (
    fill_base_window,
    fill_window,
    list_neighbours,
    note_neighbours,
    to_be_halved,
)
from sheettools.gravity.tree.walk import ROW_BITS, Criteria, Sorted
from sheettools.gravity.tree.windows import (
    BASE,
    BELOW_BASE,
    PADDED,
    Tables,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, integers, minimum
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import plus_scaled, scaled
from sheettools.sheet.coordinates import BOX

CELL_COST, NEAR_COST = 150, 12  # in vectors of far cubes


@kernel
def cut_runs(keys: np.ndarray, bits: int, starts: np.ndarray) -> int:
    """Like `walk.cut_groups`, for the targets that descend together."""
    longest, count, starts[0] = min(max(len(keys) // 8, 256), LONGEST_RUN), 0, 0
    while starts[count] < len(keys):
        starts[count + 1] = starts[count] + _run_length(keys[starts[count] :], longest, bits)
        count += 1
    return count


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


@shared
def descend(
    piece: Piece,
    order: Sorted,
    forest: Forest,
    criteria: Criteria,
    lists: walk.Memory,
    field: np.ndarray,
    tables: Tables,
    each: Memory,
) -> int:
    """Like `walk.walk`, for one run of targets."""
    keys = order.keys[order.starts[piece.start] : order.starts[piece.stop]]
    memory, top_cell = memory_of(each, piece.thread), keys[0] >> ROW_BITS + 3 * order.bits
    work = Work(keys, forest, criteria, tables, memory, walk.memory_of(lists, piece.thread), field)
    around = lanes.scratch(np.int64, 27)
    fill_roots_around(work.forest, top_cell, order.grid[0], around)
    cells, held, waiting = memory.cells, memory.held, _start(order, around[OWN], work)
    listed, all_held, ending = (
        lanes.scratch(np.int64, 8),
        lanes.scratch(np.int64, 8),
        lanes.scratch(np.int64, 8),
    )
    halved = lanes.scratch(np.int64, 8)
    while waiting:
        kind, count, endings = kind_of(cells.extent[waiting - 1, DEPTH], work), 0, 0
        rows = windows.BASE_ROWS if kind == BASE else windows.ROWS
        while (
            waiting and count < TOGETHER and kind == kind_of(cells.extent[waiting - 1, DEPTH], work)
        ):
            waiting -= 1
            _hold(cells, waiting, held, count)
            if kind == BASE:
                listed[count] = fill_base_window(around, count, work)
            else:
                listed[count] = fill_window(cells, waiting, count, work)
            outer, terms = work.tables.outer[kind], cells.terms[waiting]
            windows.combine(memory.windows[count], rows, outer, terms, memory.combined[count])
            halved[count] = to_be_halved(memory.divided[count], listed[count])
            all_held[count] = ending[endings] = count
            count, endings = count + 1, endings + (halved[count] != 255)
        windows.expand(work.tables.far[kind], memory.combined, all_held, count, memory.far)
        windows.expand(work.tables.near[kind], memory.combined, ending, endings, memory.near)
        for cell in range(count):
            waiting = _halve(cell, listed[cell], halved[cell], waiting, work)
            if waiting < 0:
                return 1
    return 0


@inline
def _start(order: Sorted, root: int, work: Work) -> int:
    """Take the run's targets, and let the first cells wait. Returns how many do."""
    targets, grid = order.targets, order.grid
    cells, own = work.memory.cells, work.memory.targets[0]
    for number, key in enumerate(work.keys):  # a loop of its own, so that the cache misses overlap
        lanes.store(own, 4 * number, lanes.load4(targets, 4 * (key & ROW)))
    for number in range(len(work.keys)):
        for axis in range(3):
            own[number, axis] = (own[number, axis] + grid[1 + axis]) * grid[0] & BOX - 1
        word = own[number, 3]
        own[number, 3] = number << NUMBER | (word >= FOLLOWED) * HAS_GDE | word & 0xFFFF
    starts, least, waiting = lanes.scratch(np.int64, 9), lanes.scratch(np.int64, 16), 0
    sort_into_children(work.memory.targets, 0, len(work.keys), 0, starts, least)
    for child in range(8 if work.criteria.periodic else 1):
        extent = starts[child], starts[child + 1], 1
        if not work.criteria.periodic:
            extent = 0, len(work.keys), 0
        cells.extent[waiting, 0], cells.extent[waiting, 1], cells.extent[waiting, 2] = extent
        cells.cost[waiting] = cells.extent[waiting, WALKED] = 0
        for term in range(PADDED):
            cells.terms[waiting, term] = 0
        waiting += extent[1] > extent[0]
    if not work.criteria.periodic:
        for neighbour in range(27):
            for moment in range(4):
                cells.moments[0, 4 * neighbour + moment] = 0
            cells.octets[0, neighbour, 0] = LEAF
        cells.octets[0, OWN, 0] = cells.octets[0, OWN, 1] = root
    return waiting


@inline
def _hold(cells: Cells, cell: int, held: Held, place: int) -> None:
    for entry in range(4):
        held.extent[place, entry] = cells.extent[cell, entry]
    held.cost[place] = cells.cost[cell]


@subroutine
def _halve(place: int, listed: int, halved: int, waiting: int, work: Work) -> int:
    """Finish a held cell's children, or let them wait. Returns how many now do, or −1."""
    memory, criteria = work.memory, work.criteria
    rows = Rows(work.keys, work.field, criteria.units)
    first, stop, depth, walked = memory.held.extent[place]
    starts, least = lanes.scratch(np.int64, 9), lanes.scratch(np.int64, 16)
    sort_into_children(memory.targets, first, stop, depth, starts, least)
    for child in range(8):
        targets = memory.targets[0, starts[child] : starts[child + 1]]
        if not len(targets):
            continue
        terms, ends = memory.cells.terms[waiting], not halved >> child & 1
        windows.add_child(memory.far[place], child, memory.terms[1], terms)
        force, tide = MAGNITUDES[least[child]], MAGNITUDES[least[8 + child]]
        tolerances = force * criteria.force_limit, tide * criteria.tide_limit
        cost, has_field = memory.held.cost[place] + CELL_COST / (stop - first), walked
        side, kind = np.float32(0.5) / (1 << depth), kind_of(depth, work)
        count, smooth = open_heavy(place, listed, child, side, tolerances, terms, work)
        if count < 0:
            return -1
        cut = criteria.cut if kind <= BELOW_BASE else 0.0
        if count and smooth and len(targets) > len(PROBES):
            fit = work.tables.from_probes
            cost += fit_listed(work.lists, count, side, cut, tolerances, fit, terms) / len(targets)
        elif count:
            summing = work.lists, count, cut, tolerances
            cost += sum_at_targets(*summing, targets, depth + 1, walked, rows) / len(targets)
            has_field = 1
        if ends:
            whole = memory.terms[2]
            windows.add_child(memory.near[place], child, terms, whole)
            count = set_aside(targets, depth + 1, windows.roughness(whole), tolerances, criteria)
            if count:
                evaluate(whole, targets[:count], depth + 1, cost, has_field, rows)
            if count < len(targets):
                list_neighbours(memory.windows[place], child, side, work.lists.sources)
                summing = work.lists, 27, criteria.cut if kind == BASE else 0.0, tolerances
                sum_at_targets(*summing, targets[count:], depth + 1, has_field, rows)
                evaluate(terms, targets[count:], depth + 1, cost + NEAR_COST, 1, rows)
            continue
        cells = memory.cells
        cells.extent[waiting, 0], cells.extent[waiting, 1] = starts[child], starts[child + 1]
        cells.extent[waiting, DEPTH], cells.cost[waiting] = depth + 1, cost
        cells.extent[waiting, WALKED] = has_field
        note_neighbours(memory.windows[place], memory.divided[place], listed, child, cells, waiting)
        waiting += 1
    return waiting


@subroutine
def evaluate(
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
        x, y, z, word = lanes.load_runs(
            targets, 4 * minimum(lanes.numbers() + at, len(targets) - 1), 0
        )
        rows = (integers(lanes.gather(keys, word >> NUMBER)) & ROW) * field.shape[1]
        found = field_of(terms, (in_cell(x, depth), in_cell(y, depth), in_cell(z, depth)))
        potential, force = found[0], scaled(found[1:4], per_side)
        upper, lower = (
            scaled(found[4:7], per_side * per_side),
            scaled(found[7:], per_side * per_side),
        )
        if add:
            head = lanes.load_runs(field, rows, 0)
            potential, force = potential + head[0], plus_scaled(force, head[1:], 1.0)
            upper = plus_scaled(upper, lanes.load_runs(field, rows, TIDE)[:3], 1.0)
            lower = plus_scaled(lower, lanes.load_runs(field, rows, TIDE + 3)[:3], 1.0)
        force, tide = (
            scaled(force, units[FORCE]),
            scaled(upper, units[TIDE]) + scaled(lower, units[TIDE]),
        )
        lanes.store_runs(field, rows, 0, (potential * units[0], *force))
        lanes.store_runs(field, rows, TIDE, tide[:4])
        lanes.store_runs(field, rows, TIDE + 3, (*tide[3:], last_field_word(force, tide, cost + 2)))
