"""Periodic friends-of-friends groups.

Each node of a k-d tree joins the groups of its two children, from the leaves up. Two nodes that
are already one group are not compared, so the core of a halo costs no more than its outskirts.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sheettools.analysis.halos.kdtree import STACK, KdTree, depths, distance2, separation
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.parallel import threads


class _Links(NamedTuple):
    tree: KdTree
    box: float
    length2: float
    parent: np.ndarray  # of each point, one of its group that is no later
    united: np.ndarray  # of each node: are all its points in one group?


def first_friends(tree: KdTree, box: float, length: float) -> np.ndarray:
    """For each of the tree's points, the first one of its group."""
    parent = np.arange(len(tree.points))
    links = _Links(tree, box, length**2, parent, np.zeros(len(tree.span), np.bool_))

    def link(first: int, start: int, stop: int) -> None:
        _link_nodes(links, np.empty((STACK, 2), np.int64), first + start, first + stop)

    for first in reversed(list(depths(tree))):
        threads.over_range(partial(link, first), first)  # the nodes at one depth share no points
    unite(parent, parent[:0], parent[:0])
    return parent


@inline
def root_of(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@inline
def _join(parent: np.ndarray, i: int, j: int) -> None:
    one, other = root_of(parent, i), root_of(parent, j)
    parent[max(one, other)] = min(one, other)


@kernel
def unite(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Join the groups of these pairs, and then point all entries at the first of their group."""
    for pair in range(len(first)):
        _join(parent, first[pair], second[pair])
    for i in range(len(parent)):
        parent[i] = root_of(parent, i)


@kernel
def _link_nodes(links: _Links, stack: np.ndarray, start: int, stop: int) -> None:
    tree, _, _, parent, united = links
    for node in range(start, stop):
        if node >= tree.first_leaf:
            _link_leaves(links, node, node)
        else:
            _link_children(links, stack, node)
        i, end = tree.span[node, 0], tree.span[node, 1]
        while i < end and root_of(parent, i) == root_of(parent, end - 1):
            i += 1
        united[node] = i == end


@subroutine
def _link_children(links: _Links, stack: np.ndarray, node: int) -> None:
    tree, box, length2, parent, united = links
    stack[0, 0], stack[0, 1], top = 2 * node, 2 * node + 1, 1
    while top:
        top -= 1
        upper, lower = min(stack[top, 0], stack[top, 1]), max(stack[top, 0], stack[top, 1])
        gap2 = 0.0
        for axis in range(3):
            apart = separation(tree.centre[upper, axis], tree.centre[lower, axis], box)
            gap2 += max(apart - tree.half[upper, axis] - tree.half[lower, axis], 0.0) ** 2
        if gap2 > length2 or (
            united[upper]
            and united[lower]
            and root_of(parent, tree.span[upper, 0]) == root_of(parent, tree.span[lower, 0])
        ):
            continue
        if upper >= tree.first_leaf:
            _link_leaves(links, upper, lower)
        else:
            for child in range(2 * upper, 2 * upper + 2):
                stack[top, 0], stack[top, 1] = child, lower
                top += 1


@subroutine
def _link_leaves(links: _Links, first: int, second: int) -> None:
    tree, box, length2, parent, _ = links
    for i in range(tree.span[first, 0], tree.span[first, 1]):
        gap2 = 0.0
        for axis in range(3):
            apart = separation(tree.points[i, axis], tree.centre[second, axis], box)
            gap2 += max(apart - tree.half[second, axis], 0.0) ** 2
        if gap2 > length2:
            continue
        for j in range(i + 1 if first == second else tree.span[second, 0], tree.span[second, 1]):
            if parent[i] != parent[j] and distance2(tree.points, i, tree.points, j, box) <= length2:
                _join(parent, i, j)
