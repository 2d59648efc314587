"""The grid of top cells, which are numbered along a Morton curve. No rank keeps a list of them all.

Within one, lengths are in its side and are measured from its centre. The grid is shifted anew
for each evaluation, so that no place in the box is ever special.
"""

from typing import Any

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import Lanes, floats, integers
from sheettools.parallel import ranks
from sheettools.sheet.coordinates import BOX, gather_bits, spread_bits

Grid = tuple[int, int, int, int]  # top cells a side, and the shift in integer coordinates

NEIGHBOURS, OWN = 27, 13  # the 3³ cells around one, and its own place among them
PADDED_NEIGHBOURS = 32  # in whole vectors
AROUND = np.zeros((3, PADDED_NEIGHBOURS), np.float32)  # their offsets
AROUND[:, :NEIGHBOURS] = np.indices((3, 3, 3)).reshape(3, -1) - 1
NOWHERE = -1  # in a table
GOLDEN_HASH = 0x9E3779B1  # 2³² over the golden ratio, whose multiples scatter neighbouring numbers
MOST_SAMPLES, FEWEST_SAMPLES = 2048, 256  # of a rank's work, by which it is shared out

_SAMPLED = np.arange(MOST_SAMPLES) * (5**0.5 - 1) / 2 % 1  # no beat with the lattice


@inline
def locate_top_cell(coordinate: Lanes, grid: Grid, axis: int) -> tuple[Lanes, Lanes]:
    """Along one axis: a position's top cell, and its place from the centre, in [−1/2, 1/2)."""
    shifted = (coordinate + grid[1 + axis]) & (BOX - 1)
    within = (shifted * grid[0]) & (BOX - 1)  # the product's low bits, which overflow leaves exact
    place = floats(within - BOX // 2) * (1 / BOX)
    return integers(lanes.floor(floats(shifted) * (grid[0] / BOX) - place)), place


def numbers_of(indices: np.ndarray) -> np.ndarray:
    """Those of the top cells (n, 3)."""
    return np.asarray(spread_bits.py_func(indices.astype(np.int64)) @ [4, 2, 1])


@inline
def indices_of(top_cell: int) -> tuple[int, int, int]:
    return gather_bits(top_cell >> 2), gather_bits(top_cell >> 1), gather_bits(top_cell)


@inline
def fill_around(top_cell: int, side: int, out: Any) -> None:
    """The numbers of the 3³ top cells around one."""
    i, j, k = indices_of(top_cell)
    xs, ys, zs = _beside(i, side), _beside(j, side), _beside(k, side)
    for n in range(NEIGHBOURS):
        out[n] = xs[n // 9] << 2 | ys[n // 3 % 3] << 1 | zs[n % 3]


@inline
def _beside(i: int, side: int) -> tuple[int, int, int]:
    below, above = i - 1 if i else side - 1, i + 1 if i + 1 < side else 0
    return spread_bits(below), spread_bits(i), spread_bits(above)


def new_table(count: int) -> np.ndarray:
    """A hash table with room for so many cells: rows of a cell and a number."""
    return np.full((2 << count.bit_length(), 2), NOWHERE, np.int32)


@inline
def row_of(table: np.ndarray, cell: int) -> int:
    """That which has this cell, or which it would get."""
    row = cell * GOLDEN_HASH >> 20 & len(table) - 1
    while table[row, 0] != cell and table[row, 0] != NOWHERE:
        row = row + 1 & len(table) - 1
    return row


@kernel
def enter(table: np.ndarray, cells: np.ndarray, numbers: np.ndarray) -> None:
    for index, cell in enumerate(cells):
        row = row_of(table, cell)
        table[row, 0], table[row, 1] = cell, numbers[index]


def around(top_cells: np.ndarray, side: int) -> np.ndarray:
    """These and their neighbours, in order."""
    table = new_table(min(NEIGHBOURS * len(top_cells), side**3))
    _enter_around(table, top_cells, side, np.empty(NEIGHBOURS, np.int64))
    return np.sort(table[table[:, 0] != NOWHERE, 0]).astype(np.int64)


@kernel
def _enter_around(table: np.ndarray, top_cells: np.ndarray, side: int, room: np.ndarray) -> None:
    for top_cell in top_cells:
        fill_around(top_cell, side, room)
        for cell in room:
            table[row_of(table, cell), 0] = cell


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each of some runs starts, and then where the last ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=starts[1:])
    return starts


def runs_of(keys: np.ndarray) -> np.ndarray:
    """The same for the runs of equal values among sorted keys."""
    changes = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=changes[1:-1])
    return np.flatnonzero(changes)


def even_cuts(cost: np.ndarray, parts: int) -> np.ndarray:
    """The parts + 1 ends of runs of about equal cost."""
    if parts == 1:
        return np.array([0, len(cost)])
    ends = cost.cumsum()
    cuts = (ends - cost / 2).searchsorted(np.arange(parts + 1) * (ends[-1:].sum() / parts))
    cuts[0], cuts[-1] = 0, len(cost)
    return cuts


def sampled(length: int, most: int) -> np.ndarray:
    """Rows out of `length`, as many on every rank. `most` is the longest that any has."""
    count = min(most // 4 + 1, MOST_SAMPLES, max(16 * MOST_SAMPLES // ranks.size(), FEWEST_SAMPLES))
    return (_SAMPLED[:count] * length).astype(int)


def splitters(keys: np.ndarray, cost: np.ndarray, parts: int) -> np.ndarray:
    """Keys that cut a curve into runs of equal cost, from all ranks' samples. Collective."""
    keys, cost = ranks.all_gather(np.array([keys, cost], np.int64)).swapaxes(0, 1).reshape(2, -1)
    order = np.argsort(keys)
    return keys[order[np.minimum(even_cuts(cost[order], parts)[1:-1], len(keys) - 1)]]
