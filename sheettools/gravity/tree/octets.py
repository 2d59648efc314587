"""The layout of a tree: an array of octets (ROWS, 8), each a float32 table of eight siblings.

A child has a MASS, three rows of MOMENT, and a WEIGHT, by which it is opened. What these and DETAIL
mean exactly is for each kind of tree to say. Its LINK is an integer: the number of its own octet,
counted from its top cell's first, or 0 for a leaf.
"""

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, integers

MASS, MOMENT, WEIGHT, LINK, DETAIL, ROWS = 0, 1, 4, 5, 6, 7
# [axis, child]: the children's centres from their parent's, in their own side.
OCTANTS = np.ascontiguousarray(np.indices((2, 2, 2)).reshape(3, 8) - 0.5, np.float32)


def room_for_octets(*shape: int) -> np.ndarray:
    return np.empty((*shape, ROWS, 8), np.float32)


@inline
def of_children(octet: np.ndarray, row: int) -> Lanes:
    return lanes.load8(octet, 8 * row)


@inline
def moments_of(octet: np.ndarray) -> Vector:
    x, y = of_children(octet, MOMENT), of_children(octet, MOMENT + 1)
    return x, y, of_children(octet, MOMENT + 2)


@inline
def link_of(octet: np.ndarray, child: int) -> int:
    return int(octet[LINK, child])


@inline
def links_of(octet: np.ndarray) -> Lanes:
    return integers(of_children(octet, LINK))


@inline
def octants() -> Vector:
    return of_children(OCTANTS, 0), of_children(OCTANTS, 1), of_children(OCTANTS, 2)
