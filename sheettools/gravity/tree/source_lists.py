"""A list of sources, whose field is summed at a group of targets.

The lanes hold sources, so they are full however few targets are active. The first GIVEN rows
describe the sources. Further rows are working memory, for the walk and then for the sums.
"""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.field import COMPONENTS
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import CACHE_LINE, Vector, floats

MASS, SIZE, GIVEN = 3, 4, 8  # after three of position. SIZE is a side, or a softening's reach.
GROUP = 32  # targets, at most
FAR_AWAY = 1e3  # where the lanes that fill up a list lie
FIRST_LENGTH = 1024  # of a list, which doubles when it is too short


class Lists(NamedTuple):
    sources: np.ndarray
    group: np.ndarray  # the places of the targets
    sums: np.ndarray  # their rows of the field


def new_lists(rows: int, threads: int) -> Lists:
    shapes = (rows, FIRST_LENGTH + CACHE_LINE), (GROUP, 3), (GROUP, COMPONENTS)
    return Lists(*(lanes.aligned(threads, *shape) for shape in shapes))


@inline
def lists_of(each: Lists, thread: int) -> Lists:
    return Lists(each.sources[thread], each.group[thread], each.sums[thread])


@inline
def place_of(group: np.ndarray, target: int) -> Vector:
    return floats(group[target, 0]), floats(group[target, 1]), floats(group[target, 2])


@inline
def pad(sources: np.ndarray, count: int) -> None:
    """Fill the last vector with distant sources of no mass."""
    for row in range(GIVEN):
        value = FAR_AWAY if row < MASS else 1.0 * (row == SIZE)
        lanes.store(sources, row * sources.shape[1] + count, floats(value))
