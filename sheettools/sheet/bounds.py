"""Bounding boxes of the active bodies of all ranks, by which a substep tells what mass matters.

Lengths are in boxes. They are the leaves of a tree with a vector of entries in each node.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, maximum
from sheettools.kernels.team import Piece, fetch_add, shared
from sheettools.parallel import ranks
from sheettools.sheet.bodies import LAST_TIDE, Bodies
from sheettools.sheet.coordinates import BITS, BOX, gather_bits, spread_bits
from sheettools.sheet.parcels import PARCEL

MOST_BOXES, BOXES_A_RANK, BODIES_A_BOX = 4096, 256, 32

_HALF, _LINK, _ROWS = 3, 6, 7  # after the centre; a leaf's link is negative
_KEY_BITS, _ONE_AXIS = 21, 0x1249249249249249
_WORD_BITS = 64
_MOST_WAITING = 160  # nodes in a search: fewer than WIDTH for each level of the tree, and a vector
_STRONGEST = 255  # tide, as a byte


class ActiveBounds(NamedTuple):
    boxes: np.ndarray  # [row, entry], with the root's entries last
    reach: float  # of the short range
    tide: int  # the weakest that an active body last felt, as a byte of its last field


def _tree_of(boxes: np.ndarray) -> np.ndarray:
    """`boxes` has a row of centre and half-widths for each box."""
    levels = [len(boxes) + -len(boxes) % WIDTH or WIDTH]
    while levels[-1] > WIDTH:
        levels.append(-(-levels[-1] // WIDTH**2) * WIDTH)
    tree = np.zeros((_ROWS, sum(levels)), np.float32)
    tree[_HALF:], tree[:_LINK, : len(boxes)] = -np.inf, boxes.T
    if len(levels) > 1:
        _enclose(tree, np.array(levels))
    return tree


EVERYWHERE = ActiveBounds(_tree_of(np.ones((1, _LINK))), math.inf, 0)


def bound_active(bodies: Bodies, lowest: int, parcels: np.ndarray, reach: float) -> ActiveBounds:
    """Those bodies of some `parcels` whose rung is at least `lowest`. Collective."""
    keys, tides = np.empty(PARCEL * len(parcels), np.int64), np.empty(len(parcels), np.uint8)
    found = np.zeros(1, np.int64), keys, tides
    count = _active_keys(
        len(parcels), 32, bodies.position, bodies.rung, bodies.last_field, lowest, parcels, found
    )
    keys, tide = keys[:count], int(tides.min(initial=_STRONGEST))
    keys.sort()
    room = BOXES_A_RANK if ranks.size() > 1 else min(count // BODIES_A_BOX + 16, MOST_BOXES)
    boxes = np.full((room + 1, _LINK), -1, np.float32)
    count = _box_runs(keys, boxes[: min(count // BODIES_A_BOX + 16, room)])
    if ranks.size() == 1:
        return ActiveBounds(_tree_of(boxes[:count]), reach, tide)
    boxes[-1, 0] = tide
    boxes = ranks.all_gather(boxes)
    return ActiveBounds(_tree_of(boxes[boxes[..., _HALF] >= 0]), reach, int(boxes[:, -1, 0].min()))


@shared
def _active_keys(
    piece: Piece,
    position: np.ndarray,
    rung: np.ndarray,
    last_field: np.ndarray,
    lowest: int,
    parcels: np.ndarray,
    found: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Append them in any order, and note each parcel's weakest tide. Returns their number."""
    (length, keys, tides), count = found, 0
    for parcel in parcels[piece.start : piece.stop]:
        for start in range(0, PARCEL, WIDTH):
            count += lanes.count_true(lanes.load(rung[parcel], start) >= lowest)
    at = fetch_add(length, 0, count)
    for row in range(piece.start, piece.stop):
        parcel, tides[row] = parcels[row], _STRONGEST
        for start in range(0, PARCEL, WIDTH):
            active = lanes.load(rung[parcel], start) >= lowest
            slots = lanes.compress(lanes.numbers() + start, active)
            for lane in range(lanes.count_true(active)):
                key = 0
                for axis in range(3):
                    x = np.int64(position[parcel, axis, slots[lane]] & BOX - 1)
                    key |= spread_bits(x >> BITS - _KEY_BITS) << 2 - axis
                keys[at], at = key, at + 1
                tides[row] = min(tides[row], last_field[parcel, LAST_TIDE, slots[lane]])
    return count


@kernel
def _box_runs(keys: np.ndarray, boxes: np.ndarray) -> int:
    """Cut the curve at its longest jumps, into no more runs than there are rows."""
    jumps = lanes.scratch(np.int64, _WORD_BITS)
    for bit in range(_WORD_BITS):
        jumps[bit] = 0
    for at in range(1, len(keys)):  # a float64's exponent is the highest bit in which two differ
        jumps[(np.float64(keys[at] ^ keys[at - 1] | 1).view(np.int64) >> 52) - 1023] += 1
    shift, runs = _WORD_BITS - 1, 1
    while shift and runs + jumps[shift - 1] <= len(boxes):
        shift, runs = shift - 1, runs + jumps[shift - 1]
    first = count = 0
    while first < len(keys) and count < len(boxes):
        stop = first + 1
        while stop < len(keys) and (keys[stop] >> shift == keys[first] >> shift):
            stop += 1
        stop = stop if count + 1 < len(boxes) else len(keys)
        for axis in range(3):
            low = high = keys[first] >> 2 - axis & _ONE_AXIS
            for key in keys[first:stop]:
                low = min(low, key >> 2 - axis & _ONE_AXIS)
                high = max(high, key >> 2 - axis & _ONE_AXIS)
            low, high = gather_bits(low), gather_bits(high) + 1
            boxes[count, axis] = (high + low) / (2 << _KEY_BITS)
            boxes[count, _HALF + axis] = (high - low) / (2 << _KEY_BITS)
        first, count = stop, count + 1
    return count


@kernel
def _enclose(tree: np.ndarray, levels: np.ndarray) -> None:
    first = 0
    for length in levels[:-1]:
        for below in range(first, first + length, WIDTH):
            parent = first + length + (below - first) // WIDTH
            tree[_LINK, parent] = below
            for axis in range(3):
                low, high = np.inf, -np.inf
                for entry in range(below, below + WIDTH):
                    low = min(low, tree[axis, entry] - tree[_HALF + axis, entry])
                    high = max(high, tree[axis, entry] + tree[_HALF + axis, entry])
                tree[axis, parent] = (high + low) / 2
                tree[_HALF + axis, parent] = (high - low) / 2
        first += length


@inline
def touches(boxes: np.ndarray, centre: Any, half: Any, radius: float) -> bool:
    """Whether a box comes within the radius of any of them."""
    waiting, stride = lanes.scratch(np.float32, _MOST_WAITING), boxes.shape[1]
    at, count = stride - WIDTH, 0
    while True:
        x, y = _gap(boxes, at, 0, centre[0], half[0]), _gap(boxes, at, 1, centre[1], half[1])
        z, link = _gap(boxes, at, 2, centre[2], half[2]), lanes.load(boxes, _LINK * stride + at)
        near = x * x + y * y + z * z <= min(radius, 1) ** 2
        if lanes.any_true(near & (link < 0)):
            return True
        if not (count or lanes.any_true(near)):
            return False
        lanes.store_selected(waiting, count, 0, (link,), near)
        count += lanes.count_true(near) - 1
        at = int(waiting[count])


@inline
def _gap(boxes: np.ndarray, at: int, axis: int, centre: float, half: float) -> Lanes:
    d, width = lanes.load(boxes[axis], at) - centre, lanes.load(boxes[_HALF + axis], at) + half
    return maximum(lanes.absolute(d - lanes.rint(d)) - width, 0)
