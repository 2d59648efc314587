"""The working memory of the downward pass: cells that wait to be halved, and their targets."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.cubes.fmm.translations import EXPANDED, NEARBY, NEWTONIAN, PADDED, Tables
from sheettools.gravity.targets import STRONGEST, WORD, byte_of
from sheettools.gravity.tree.forest import Forest
from sheettools.gravity.tree.source_lists import Lists
from sheettools.gravity.tree.top_cells import NEIGHBOURS
from sheettools.gravity.tree.walk import Criteria
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import CACHE_LINE, Lanes, floats
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE
from sheettools.sheet.coordinates import BITS, BOX

LONGEST_RUN = 4096  # targets that go down together
TOGETHER = 8  # cells, which share the tables while these are in the cache

LEAF = -1  # in place of an octet
# A target's word keeps its last force and tide. Above them are this flag, and its place in the run.
HAS_GDE, NUMBER = 1 << 16, 17
# A cell's extent: the range of its targets, its depth, and 1 if they have some field already.
FIRST, STOP, DEPTH, WALKED, EXTENT = range(5)
# The rows of a list of divided cubes: after their cell, their centre of mass and so on. The octet
# and the root are the bits of integers.
ITS_MIDDLE, ITS_WEIGHT, ITS_MISPLACED, ITS_OCTET, ITS_ROOT, LIST_ROWS = 3, 6, 7, 8, 9, 10
LIST_LENGTH = 8**3 + CACHE_LINE
SPARE, ZEROS, WHOLE = range(3)  # rows of `Workspace.terms`; WHOLE is far plus near


class Waiting(NamedTuple):
    """A stack of the cells that are still to be halved."""

    extent: np.ndarray
    cost: np.ndarray  # so far, for each target
    terms: np.ndarray  # of the local expansion
    moments: np.ndarray  # of the 27 neighbours, in the cell's own side
    octets: np.ndarray  # and for each, its octet or LEAF, and the root of its tree


class Held(NamedTuple):
    """Those being halved."""

    extent: np.ndarray
    cost: np.ndarray


class Workspace(NamedTuple):
    targets: np.ndarray  # x, y, z and a word; and room to sort them
    cells: Waiting
    held: Held
    # For each cell that is held:
    nearby: np.ndarray  # the masses and dipoles of its neighbourhood
    combined: np.ndarray  # the same in blocks, with its expansion
    far: np.ndarray  # its children's expansions, in blocks
    near: np.ndarray  # and those of the cubes that touch them
    divided: np.ndarray  # the list of the divided cubes in its neighbourhood
    terms: np.ndarray


class Results(NamedTuple):
    """Where a run's fields go."""

    keys: np.ndarray
    field: np.ndarray
    units: np.ndarray


class Work(NamedTuple):
    keys: np.ndarray  # of one run
    forest: Forest
    criteria: Criteria
    tables: Tables
    space: Workspace
    lists: Lists
    field: np.ndarray


def new_workspaces(threads: int) -> Workspace:
    """Each array has a row for each thread."""

    def cells(count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((threads, count, EXTENT), np.int64), np.zeros((threads, count), np.float32)

    terms, moments = (lanes.aligned(threads, LONGEST_RUN, n) for n in (PADDED, 4 * NEIGHBOURS))
    octets = np.zeros((threads, LONGEST_RUN, NEIGHBOURS, 2), np.int32)
    sizes = NEARBY, NEARBY, EXPANDED, EXPANDED, LIST_ROWS * LIST_LENGTH, PADDED
    return Workspace(
        np.zeros((threads, 2, LONGEST_RUN, 4), np.int32),
        Waiting(*cells(LONGEST_RUN), terms, moments, octets),
        Held(*cells(4 * TOGETHER)),  # so that no two threads share a cache line
        *(lanes.aligned(threads, TOGETHER, size) for size in sizes),
    )


@inline
def workspace_of(each: Workspace, t: int) -> Workspace:
    """That of one thread."""
    targets, (extent, cost, terms, moments, octets), held, a, b, c, d, e, f = each
    cells = Waiting(extent[t], cost[t], terms[t], moments[t], octets[t])
    own = Held(held.extent[t], held.cost[t])
    return Workspace(targets[t], cells, own, a[t], b[t], c[t], d[t], e[t], f[t])


@inline
def hold(cells: Waiting, cell: int, held: Held, place: int) -> None:
    for entry in range(EXTENT):
        held.extent[place, entry] = cells.extent[cell, entry]
    held.cost[place] = cells.cost[cell]


@inline
def wait(cells: Waiting, cell: int, extent: tuple[int, int, int, int], cost: float) -> None:
    own, cells.cost[cell] = cells.extent[cell], cost
    own[FIRST], own[STOP], own[DEPTH], own[WALKED] = extent


@inline
def kind_of(depth: int, work: Work) -> int:
    """That of the level of a cell's children."""
    return min(depth - 1, NEWTONIAN) if work.criteria.periodic else NEWTONIAN


@subroutine
def sort_into_children(
    targets: np.ndarray, first: int, stop: int, depth: int, starts: Any, least: Any
) -> None:
    """Note where each child's targets start, and their `least` last force, and then tide."""
    own, room, ends = targets[0], targets[1], lanes.scratch(np.int64, 8)
    for child in range(8):
        ends[child], least[child], least[8 + child] = 0, STRONGEST, STRONGEST
    row, child, in_order = first, 0, True
    while row < stop:  # they mostly come in order
        in_order &= child_of(own, row, depth) >= child
        child, force, tide, begun = child_of(own, row, depth), STRONGEST, STRONGEST, row
        while row < stop and child_of(own, row, depth) == child:
            force = min(force, byte_of(own[row, WORD], LAST_FORCE))
            tide, row = min(tide, byte_of(own[row, WORD], LAST_TIDE)), row + 1
        ends[child] += row - begun
        least[child], least[8 + child] = min(least[child], force), min(least[8 + child], tide)
    starts[0] = first
    for child in range(8):
        starts[child + 1], ends[child] = starts[child] + ends[child], starts[child]
    if in_order:
        return
    for row in range(first, stop):
        lanes.store(room, 4 * row, lanes.load4(own, 4 * row))
    for row in range(first, stop):
        child = child_of(room, row, depth)
        lanes.store(own, 4 * ends[child], lanes.load4(room, 4 * row))
        ends[child] += 1


@inline
def child_of(targets: np.ndarray, row: int, depth: int) -> int:
    bits = lanes.load4(targets, 4 * row) >> BITS - 1 - depth & 1
    return 4 * bits[0] + 2 * bits[1] + bits[2]


@inline
def in_cell(coordinate: Lanes, depth: int) -> Lanes:
    """From its centre, in its side."""
    return floats(coordinate << depth & BOX - 1) * (1 / BOX) - 0.5
