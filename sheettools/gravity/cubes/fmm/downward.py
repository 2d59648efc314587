"""The downward pass, for one run of targets at a time.

A cell takes its parent's local expansion (L2L), and adds its interaction list (M2L). If it touches
no divided cube, it adds those that it touches too, and its targets read their field from the sum
(L2P). Else it is halved in turn, leaf or not. So the cost follows the cells more than the targets.
"""

import numpy as np

from sheettools.gravity.cubes.fmm import corrections, neighbourhood, translations, workspace
from sheettools.gravity.cubes.fmm.corrections import fit_listed, open_heavy, sum_at_targets
from sheettools.gravity.cubes.fmm.neighbourhood import list_neighbours, note_neighbours
from sheettools.gravity.cubes.fmm.polynomials import PROBES, field_of
from sheettools.gravity.cubes.fmm.translations import BASE, BELOW_BASE, PADDED, Tables
from sheettools.gravity.cubes.fmm.workspace import (
    DEPTH,
    HAS_GDE,
    NUMBER,
    TOGETHER,
    Work,
    in_cell,
    kind_of,
)
from sheettools.gravity.field import FORCE, TIDE
from sheettools.gravity.targets import FOLLOWED, WORD, last_field_word
from sheettools.gravity.tree.forest import Forest, fill_roots_around
from sheettools.gravity.tree.order import ROW, ROW_BITS, Sorted, cut_curve, top_cell_of
from sheettools.gravity.tree.source_lists import Lists, lists_of
from sheettools.gravity.tree.top_cells import NEIGHBOURS, OWN
from sheettools.gravity.tree.walk import Criteria, tolerances_of
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, integers, minimum
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import plus_scaled, scaled
from sheettools.sheet.coordinates import BOX

CELL_COST, NEAR_COST = 150, 12  # in vectors of far cubes
SHORTEST_RUN = 256
ALL_CHILDREN = (1 << 8) - 1

_STARTS, _LEAST = 8 + 1, 2 * 8  # the lengths of what `sort_into_children` fills


@kernel
def cut_runs(order: Sorted) -> int:
    """Into the targets that go down together: short runs, if threads would else lack work."""
    longest = min(max(len(order.keys) // 8, SHORTEST_RUN), workspace.LONGEST_RUN)
    return cut_curve(order, _run_length, longest)


@inline
def _run_length(keys: np.ndarray, bits: int, longest: int) -> int:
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
def downward_pass(
    piece: Piece,
    order: Sorted,
    forest: Forest,
    criteria: Criteria,
    lists: Lists,
    field: np.ndarray,
    tables: Tables,
    each: workspace.Workspace,
) -> int:
    """Fill one run's rows of `field`. Returns 1 if the list of sources was too short."""
    keys = order.keys[order.starts[piece.start] : order.starts[piece.stop]]
    space, around = workspace.workspace_of(each, piece.thread), lanes.scratch(np.int64, NEIGHBOURS)
    work = Work(keys, forest, criteria, tables, space, lists_of(lists, piece.thread), field)
    fill_roots_around(work.forest, top_cell_of(keys[0], order.bits), order.grid[0], around)
    cells, held, waiting = space.cells, space.held, _start(order, around[OWN], work)
    # For each held cell, the length of its list and its children to halve. Then two lists of them.
    listed, halved = lanes.scratch(np.int64, TOGETHER), lanes.scratch(np.int64, TOGETHER)
    all_held, ending = lanes.scratch(np.int64, TOGETHER), lanes.scratch(np.int64, TOGETHER)
    while waiting:
        kind, count, endings = kind_of(cells.extent[waiting - 1, DEPTH], work), 0, 0
        rows = translations.BASE_ROWS if kind == BASE else translations.ROWS
        while (
            waiting and count < TOGETHER and kind == kind_of(cells.extent[waiting - 1, DEPTH], work)
        ):
            waiting -= 1
            workspace.hold(cells, waiting, held, count)
            if kind == BASE:
                listed[count] = neighbourhood.fill_at_base(around, count, work)
            else:
                listed[count] = neighbourhood.fill(cells, waiting, count, work)
            outer, terms = work.tables.outer[kind], cells.terms[waiting]
            translations.combine(space.nearby[count], rows, outer, terms, space.combined[count])
            halved[count] = neighbourhood.to_be_halved(space.divided[count], listed[count])
            all_held[count] = ending[endings] = count
            count, endings = count + 1, endings + (halved[count] != ALL_CHILDREN)
        translations.expand(work.tables.far[kind], space.combined, all_held, count, space.far)
        translations.expand(work.tables.near[kind], space.combined, ending, endings, space.near)
        for cell in range(count):
            waiting = _halve(cell, listed[cell], halved[cell], waiting, work)
            if waiting < 0:
                return 1
    return 0


@inline
def _start(order: Sorted, root: int, work: Work) -> int:
    """Take the run's targets, and let the first cells wait. Returns how many do."""
    targets, grid = order.targets, order.grid
    cells, own = work.space.cells, work.space.targets[0]
    for number, key in enumerate(work.keys):  # a loop of its own, so that the cache misses overlap
        lanes.store(own, 4 * number, lanes.load4(targets, 4 * (key & ROW)))
    for number in range(len(work.keys)):
        for axis in range(3):
            own[number, axis] = (own[number, axis] + grid[1 + axis]) * grid[0] & BOX - 1
        word = own[number, WORD]
        own[number, WORD] = number << NUMBER | (word >= FOLLOWED) * HAS_GDE | word & HAS_GDE - 1
    starts, least = lanes.scratch(np.int64, _STARTS), lanes.scratch(np.int64, _LEAST)
    workspace.sort_into_children(work.space.targets, 0, len(work.keys), 0, starts, least)
    waiting = 0
    for child in range(8 if work.criteria.periodic else 1):
        extent = starts[child], starts[child + 1], 1
        if not work.criteria.periodic:
            extent = 0, len(work.keys), 0
        workspace.wait(cells, waiting, (*extent, 0), 0.0)
        for term in range(PADDED):
            cells.terms[waiting, term] = 0
        waiting += extent[1] > extent[0]
    if not work.criteria.periodic:
        for neighbour in range(NEIGHBOURS):
            for moment in range(4):
                cells.moments[0, 4 * neighbour + moment] = 0
            cells.octets[0, neighbour, 0] = workspace.LEAF
        cells.octets[0, OWN, 0] = cells.octets[0, OWN, 1] = root
    return waiting


@subroutine
def _halve(place: int, listed: int, halved: int, waiting: int, work: Work) -> int:
    """Finish a held cell's children, or let them wait. Returns how many now do, or −1."""
    space, criteria = work.space, work.criteria
    rows = workspace.Results(work.keys, work.field, criteria.units)
    first, stop, depth, walked = space.held.extent[place]
    starts, least = lanes.scratch(np.int64, _STARTS), lanes.scratch(np.int64, _LEAST)
    workspace.sort_into_children(space.targets, first, stop, depth, starts, least)
    for child in range(8):
        targets = space.targets[0, starts[child] : starts[child + 1]]
        if not len(targets):
            continue
        terms, ends = space.cells.terms[waiting], not halved >> child & 1
        translations.add_child(space.far[place], child, space.terms[workspace.ZEROS], terms)
        tolerances = tolerances_of(least[child], least[8 + child], criteria)
        cost, has_field = space.held.cost[place] + CELL_COST / (stop - first), walked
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
            whole = space.terms[workspace.WHOLE]
            translations.add_child(space.near[place], child, terms, whole)
            roughness = translations.roughness(whole)
            count = corrections.set_aside(targets, depth + 1, roughness, tolerances, criteria)
            if count:
                evaluate(whole, targets[:count], depth + 1, cost, has_field, rows)
            if count < len(targets):
                list_neighbours(space.nearby[place], child, side, work.lists.sources)
                summing = work.lists, NEIGHBOURS, criteria.cut if kind == BASE else 0.0, tolerances
                sum_at_targets(*summing, targets[count:], depth + 1, has_field, rows)
                evaluate(terms, targets[count:], depth + 1, cost + NEAR_COST, 1, rows)
            continue
        cells, extent = space.cells, (starts[child], starts[child + 1], depth + 1, has_field)
        workspace.wait(cells, waiting, extent, cost)
        note_neighbours(space.nearby[place], space.divided[place], listed, child, cells, waiting)
        waiting += 1
    return waiting


@subroutine
def evaluate(
    terms: np.ndarray,
    targets: np.ndarray,
    depth: int,
    cost: float,
    add: int,
    out: workspace.Results,
) -> None:
    """L2P: finish the targets' rows. Spare lanes repeat the last."""
    per_side, (keys, field, units) = np.float32(1 << depth), out
    for at in range(0, len(targets), WIDTH):
        x, y, z, word = lanes.load_runs(
            targets, 4 * minimum(lanes.numbers() + at, len(targets) - 1), 0
        )
        rows = (integers(lanes.gather(keys, word >> NUMBER)) & ROW) * field.shape[1]
        found = field_of(terms, (in_cell(x, depth), in_cell(y, depth), in_cell(z, depth)))
        potential, force = found[0], scaled(found[1:4], per_side)
        upper = scaled(found[4:7], per_side * per_side)
        lower = scaled(found[7:], per_side * per_side)
        if add:
            head = lanes.load_runs(field, rows, 0)
            potential, force = potential + head[0], plus_scaled(force, head[1:], 1.0)
            upper = plus_scaled(upper, lanes.load_runs(field, rows, TIDE)[:3], 1.0)
            lower = plus_scaled(lower, lanes.load_runs(field, rows, TIDE + 3)[:3], 1.0)
        force = scaled(force, units[FORCE])
        tide = scaled(upper, units[TIDE]) + scaled(lower, units[TIDE])
        lanes.store_runs(field, rows, 0, (potential * units[0], *force))
        lanes.store_runs(field, rows, TIDE, tide[:4])
        lanes.store_runs(field, rows, TIDE + 3, (*tide[3:], last_field_word(force, tide, cost + 2)))
