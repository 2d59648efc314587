"""The tree of density peaks in a group, after SUBFIND (Springel et al. 2001).

Members are taken from the densest down. One with no denser neighbour starts a branch. One whose two
nearest denser neighbours are on different branches is a saddle, where the smaller branch ends.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sheettools.analysis.halos.friends import root_of
from sheettools.kernels.compiler import allocating_kernel, kernel
from sheettools.parallel import threads

NEIGHBOURS = 20
ROWS_A_QUERY = 1 << 11


class Branches(NamedTuple):
    """A branch is known by the member at its peak. Arrays have a row a member."""

    density: np.ndarray  # in arbitrary units
    order: np.ndarray  # the members, so that a branch is order[start:][:size]
    start: np.ndarray
    size: np.ndarray  # with the branches that it took up; 0 for a member that is no peak
    parent: np.ndarray  # the branch that took it up; -1 for the largest
    saddle: np.ndarray  # the density at which that happened
    trunk: int  # the largest


def branches(tree: cKDTree) -> Branches:
    count = tree.n
    neighbours = np.empty((count, min(NEIGHBOURS, count)), np.min_scalar_type(-max(count, 1 << 30)))
    density = np.empty(count)

    def survey(first: int, _: int) -> None:
        rows = slice(first, first + ROWS_A_QUERY)
        distance, neighbours[rows] = tree.query(tree.data[rows], range(1, neighbours.shape[1] + 1))
        _densities(distance, density[rows])

    threads.over_items(survey, range(0, count, ROWS_A_QUERY))
    return Branches(density, *_descend(np.argsort(-density), density, neighbours))


@kernel
def _densities(distance: np.ndarray, density: np.ndarray) -> None:
    """With the cubic spline kernel that ends at the farthest neighbour."""
    for i in range(len(distance)):
        reach, total = max(distance[i, -1], 1e-30), 0.0
        for j in range(distance.shape[1]):
            u = distance[i, j] / reach
            total += 1 - 6 * u * u * (1 - u) if u < 0.5 else 2 * (1 - u) ** 3
        density[i] = total / reach**3


@allocating_kernel
def _descend(
    falling: np.ndarray, density: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    count = len(falling)
    link, following, last = np.full(count, -1), np.full(count, -1), np.arange(count)
    size, parent, saddle = np.zeros(count, np.int64), np.full(count, -1), np.zeros(count)
    for i in falling:
        larger = smaller = -1
        for j in neighbours[i]:
            if link[j] >= 0:
                larger, smaller = root_of(link, j), larger
                if smaller >= 0:
                    break
        if larger < 0:
            link[i], size[i] = i, 1
            continue
        if smaller >= 0 and smaller != larger:
            if size[smaller] > size[larger]:
                larger, smaller = smaller, larger
            link[smaller], parent[smaller], saddle[smaller] = larger, larger, density[i]
            following[last[larger]], last[larger] = smaller, last[smaller]
            size[larger] += size[smaller]
        link[i], following[last[larger]], last[larger] = larger, i, i
        size[larger] += 1

    trunk = -1
    tops = np.flatnonzero(link == np.arange(count))
    order, start, place = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for i in tops[np.argsort(-size[tops])]:
        parent[i] = trunk
        if trunk < 0:
            trunk = i
        while i >= 0:
            order[place], start[i], place, i = i, place, place + 1, following[i]
    return order, start, size, parent, saddle, trunk
