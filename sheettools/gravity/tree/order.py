"""The order in which targets are taken: by top cell, and along a Morton curve within it.

A key holds the top cell, the place on the curve, and the target's row. The sorted keys are cut into
stretches, each of which one thread does at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree.top_cells import Grid, locate_top_cell
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, integers, minimum
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.coordinates import spread_bits

ROW_BITS = 21
ROW = (1 << ROW_BITS) - 1

_THREE_VECTORS = 3 * WIDTH


class Sorted(NamedTuple):
    targets: np.ndarray
    keys: np.ndarray
    starts: np.ndarray  # of the stretches
    bits: int  # of the Morton curve, along each axis
    grid: Grid


def morton_bits(top_cells: int) -> int:
    """Along each axis: all that fit in a key."""
    return (63 - ROW_BITS) // 3 - (top_cells - 1).bit_length()


@inline
def top_cell_of(key: int, bits: int) -> int:
    return key >> ROW_BITS + 3 * bits


@inline
def cut_curve(order: Sorted, first_length: Any, longest: int) -> int:
    """Fill in where each stretch starts, and then the end. Returns their number.

    `first_length(keys, bits, longest)` gives that of the first stretch of some keys.
    """
    _, keys, starts, bits, _ = order
    count = starts[0] = 0
    while starts[count] < len(keys):
        starts[count + 1] = starts[count] + first_length(keys[starts[count] :], bits, longest)
        count += 1
    return count


@shared
def fill_keys(piece: Piece, targets: np.ndarray, grid: Grid, bits: int, keys: np.ndarray) -> None:
    (start, stop, _), cells = piece, lanes.scratch(np.int32, _THREE_VECTORS)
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
def sort_by_walker(
    keys: np.ndarray, splitters: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> None:
    """Fill `order` so that rank r walks its rows from starts[r] on. The keys are overwritten.

    Neighbouring rows mostly go the same way, so they are taken a stretch at a time.
    """
    walkers, row = len(starts) - 1, 0
    while row < len(keys):
        first, run = row, np.searchsorted(splitters, keys[row])
        low = splitters[run - 1] if run else -1
        high = splitters[run] if run < len(splitters) else np.iinfo(np.int64).max
        while row < len(keys) and low < keys[row] <= high:
            row += 1
        walker = run % walkers
        keys[row - 1] = first * walkers + walker
        starts[walker] += row - first
    for walker in range(walkers):
        starts[walker + 1] += starts[walker]
    while row:
        first, walker = divmod(keys[row - 1], walkers)
        starts[walker] -= row - first
        for step in range(row - first):
            order[starts[walker] + step] = first + step
        row = first
