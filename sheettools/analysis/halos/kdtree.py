"""A balanced k-d tree. Node 1 is the root, and node i has the children 2i and 2i + 1."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sheettools.analysis.pieces.rows import Reader, Selection
from sheettools.kernels.compiler import inline, kernel
from sheettools.parallel import threads

LEAF_SIZE = 16
STACK = 128  # enough for a walk through pairs of nodes, two trees of 2^63 points deep


class KdTree(NamedTuple):
    points: np.ndarray  # (n, 3), ordered so that each node's are together
    order: np.ndarray  # where each of them stood before
    span: np.ndarray  # (nodes, 2), the start and stop of a node's points
    centre: np.ndarray  # (nodes, 3), of their bounding box
    half: np.ndarray  # (nodes, 3), half its sides
    first_leaf: int


def leaves(count: int, leaf_size: int = LEAF_SIZE) -> int:
    return 1 << max(0, -(-count // leaf_size) - 1).bit_length()


def build(points: np.ndarray, leaf_size: int = LEAF_SIZE) -> KdTree:
    return grow(np.array(points, np.float64, order="C"), leaves(len(points), leaf_size))


def grow(points: np.ndarray, first_leaf: int) -> KdTree:
    """A tree with so many leaves, which takes over the array of points."""
    count = len(points)
    tree = KdTree(
        points,
        np.arange(count),
        np.zeros((2 * first_leaf, 2), np.int64),
        np.zeros((2 * first_leaf, 3)),
        np.zeros((2 * first_leaf, 3)),
        first_leaf,
    )
    tree.span[1, 1] = count
    for first in depths(tree):
        threads.over_range(partial(_divide, tree, first), first)
    return tree


def depths(tree: KdTree) -> Iterator[int]:
    """The first node at each depth from the root down, which is also its number of nodes."""
    return (1 << depth for depth in range(tree.first_leaf.bit_length()))


def upper_nodes(positions: Reader, rows: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """The rows of the `count` nodes at one depth, without holding all points. Reorders `rows`."""
    if count == 1:
        yield rows
        return
    selection = Selection(rows)
    low, high = selection.bounds(positions)
    _halve(selection.along(positions, int(np.argmax(high - low))), rows)
    del selection
    for half in np.split(rows, [len(rows) // 2]):
        yield from upper_nodes(positions, half, count // 2)


def count_within(tree: KdTree, box: float, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The points in spheres of a periodic box: `radii` has a row for each centre."""
    counts = np.empty(radii.shape, np.int64)

    def count(first: int) -> None:
        stack = np.empty(STACK, np.int64)
        _count_within(tree, box, centres, radii, counts, stack, first, threads.count())

    threads.on_each(count)
    return counts


@inline
def separation(x: float, y: float, box: float) -> float:
    """Along one periodic axis, of two coordinates in [0, box)."""
    return min(abs(x - y), box - abs(x - y))


@inline
def distance2(points: np.ndarray, i: int, others: np.ndarray, j: int, box: float) -> float:
    total = 0.0
    for axis in range(3):
        total += separation(points[i, axis], others[j, axis], box) ** 2
    return total


@kernel
def _divide(tree: KdTree, first: int, start: int, stop: int) -> None:
    for node in range(first + start, first + stop):
        begin, end = tree.span[node, 0], tree.span[node, 1]
        widest = 0
        for axis in range(3 if end > begin else 0):
            low = high = tree.points[begin, axis]
            for i in range(begin, end):
                low, high = min(low, tree.points[i, axis]), max(high, tree.points[i, axis])
            tree.centre[node, axis], tree.half[node, axis] = (high + low) / 2, (high - low) / 2
            if tree.half[node, axis] > tree.half[node, widest]:
                widest = axis
        if node < tree.first_leaf:
            middle = (begin + end) // 2
            _select(tree.points, 3, tree.order, widest, begin, end - 1, middle)
            tree.span[2 * node, 0], tree.span[2 * node, 1] = begin, middle
            tree.span[2 * node + 1, 0], tree.span[2 * node + 1, 1] = middle, end


@kernel
def _halve(coordinate: np.ndarray, order: np.ndarray) -> None:
    """Reorder a node as a tree would, given only its widest coordinate, (n, 1)."""
    _select(coordinate, 1, order, 0, 0, len(order) - 1, len(order) // 2)


@inline
def _select(
    points: np.ndarray, columns: int, order: np.ndarray, axis: int, low: int, high: int, middle: int
) -> None:
    """Hoare's selection: no point before `middle` ends up beyond any point from there on."""
    while low < high:
        pivot = points[middle, axis]
        i, j = low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for k in range(columns):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@kernel
def _count_within(
    tree: KdTree,
    box: float,
    centres: np.ndarray,
    radii: np.ndarray,
    counts: np.ndarray,
    stack: np.ndarray,
    first: int,
    stride: int,
) -> None:
    for row in range(first, len(centres), stride):
        for column in range(radii.shape[1]):
            radius2 = radii[row, column] ** 2
            count, top, stack[0] = 0, 1, 1
            while top:
                top -= 1
                node = stack[top]
                nearest2 = farthest2 = 0.0
                for axis in range(3):
                    apart = separation(centres[row, axis], tree.centre[node, axis], box)
                    nearest2 += max(apart - tree.half[node, axis], 0.0) ** 2
                    farthest2 += (apart + tree.half[node, axis]) ** 2
                if nearest2 > radius2:
                    continue
                if farthest2 <= radius2:
                    count += tree.span[node, 1] - tree.span[node, 0]
                elif node < tree.first_leaf:
                    stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                    top += 2
                else:
                    for i in range(tree.span[node, 0], tree.span[node, 1]):
                        count += distance2(tree.points, i, centres, row, box) <= radius2
            counts[row, column] = count
