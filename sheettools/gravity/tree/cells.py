"""The working memory of the descent: cells that wait to be halved, and their targets."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree import walk, windows
from sheettools.gravity.tree.forest import Forest
from sheettools.gravity.tree.walk import ROW_BITS, Criteria
from sheettools.gravity.tree.windows import (
    NEWTONIAN,
    PADDED,
    Tables,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import Lanes, floats
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE
from sheettools.sheet.coordinates import BOX

LONGEST_RUN = 4096  # targets that descend together
TOGETHER = 8  # cells, which share the tables while these are in the cache

LEAF, ROW = -1, (1 << ROW_BITS) - 1
HAS_GDE, NUMBER = 1 << 16, 17  # in a target's word, above its last force and tide
OWN = 13  # among the 27 neighbours
FIRST, DEPTH, WALKED = 0, 2, 3  # in a cell's extent; its targets stop at the second
# The rows of a list of divided cubes: after their cell, their centre of mass and so on.
ITS_MIDDLE, ITS_WEIGHT, ITS_MISPLACED, ITS_OCTET, ITS_ROOT, LIST_ROWS = 3, 6, 7, 8, 9, 10
LIST_LENGTH = 8**3 + 16


class Cells(NamedTuple):
    """Those that wait to be halved."""

    extent: np.ndarray  # of their targets; their depth; and 1 if the targets have a field already
    cost: np.ndarray  # so far, for each target
    terms: np.ndarray
    moments: np.ndarray  # of the 27 neighbours, in the cell's own side
    octets: np.ndarray  # and for each, its octet or LEAF, and the root of its tree


class Held(NamedTuple):
    """Those being halved."""

    extent: np.ndarray
    cost: np.ndarray


class Memory(NamedTuple):
    targets: np.ndarray  # x, y, z, and the number and last field in a word; and room to sort them
    cells: Cells
    held: Held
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


def new_memory(threads: int) -> Memory:
    """Each array has a row for each thread."""

    def cells(count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((threads, count, 4), np.int64), np.zeros((threads, count), np.float32)

    terms, moments = (lanes.aligned(threads, LONGEST_RUN, size) for size in (PADDED, 4 * 27))
    octets = np.zeros((threads, LONGEST_RUN, 27, 2), np.int32)
    sizes = *[windows.WINDOW] * 2, *[windows.EXPANDED] * 2, LIST_ROWS * LIST_LENGTH, PADDED
    return Memory(
        np.zeros((threads, 2, LONGEST_RUN, 4), np.int32),
        Cells(*cells(LONGEST_RUN), terms, moments, octets),
        Held(*cells(4 * TOGETHER)),  # so that no two threads share a cache line
        *(lanes.aligned(threads, TOGETHER, size) for size in sizes),
    )


@inline
def memory_of(each: Memory, t: int) -> Memory:
    """That of one thread."""
    targets, (extent, cost, terms, moments, octets), held, a, b, c, d, e, f = each
    cells = Cells(extent[t], cost[t], terms[t], moments[t], octets[t])
    own = Held(held.extent[t], held.cost[t])
    return Memory(targets[t], cells, own, a[t], b[t], c[t], d[t], e[t], f[t])


@inline
def kind_of(depth: int, work: Work) -> int:
    """That of the level of a cell's children."""
    return min(depth - 1, NEWTONIAN) if work.criteria.periodic else NEWTONIAN


@subroutine
def sort_into_children(
    targets: np.ndarray, first: int, stop: int, depth: int, starts: Any, least: Any
) -> None:
    """`least` gets each child's least last force, then tide."""
    own, room, ends = targets[0], targets[1], lanes.scratch(np.int64, 8)
    for child in range(8):
        ends[child], least[child], least[8 + child] = 0, 255, 255
    row, child, in_order = first, 0, True
    while row < stop:  # they mostly come in order
        in_order &= child_of(own, row, depth) >= child
        child, force, tide, begun = child_of(own, row, depth), 255, 255, row
        while row < stop and child_of(own, row, depth) == child:
            force = min(force, own[row, 3] >> 8 * LAST_FORCE & 255)
            tide, row = min(tide, own[row, 3] >> 8 * LAST_TIDE & 255), row + 1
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
    bits = lanes.load4(targets, 4 * row) >> 29 - depth & 1
    return 4 * bits[0] + 2 * bits[1] + bits[2]


@inline
def in_cell(coordinate: Lanes, depth: int) -> Lanes:
    """From its centre, in its side."""
    return floats(coordinate << depth & BOX - 1) * (1 / BOX) - 0.5
