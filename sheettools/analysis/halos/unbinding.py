"""The self-bound part of each group, in units where G times the mass of a particle is 1.

The member of highest energy is taken out, the potential and the mean velocity are brought up to
date, and so on until all that remain are bound. At a fixed mean velocity the outcome does not
depend on the order, so a large group can shed many at once while its mean velocity hardly moves.
"""

from typing import NamedTuple

import numpy as np

from sheettools.analysis.halos import kdtree
from sheettools.analysis.halos.kdtree import STACK, KdTree
from sheettools.kernels.compiler import inline, kernel
from sheettools.parallel import threads

MOST_BY_DIRECT_SUM = 3000
LEAF_SIZE = 64
OPENING_ANGLE = 0.5  # a node's half diagonal over its distance
FEWEST_SHED, MOST_SHED = 200, 8  # at once, of a large group: one member in so many
DEPTH, VELOCITY, WORK_ROWS = 3, 4, 7  # the rows of `work` that follow the position


class Binding(NamedTuple):
    """For each member."""

    bound: np.ndarray
    depth: np.ndarray  # of its whole group's potential
    bound_depth: np.ndarray  # of the bound members' potential, if it is one of them


def unbind(
    position: np.ndarray,
    velocity: np.ndarray,
    sizes: np.ndarray,
    softening: float,
    opening: float = OPENING_ANGLE,
) -> Binding:
    """Members come group after group, with positions that do not wrap. Softening is Plummer's."""
    result = _nothing_bound(len(position))
    stops = np.cumsum(sizes)
    spans = np.stack([stops - sizes, stops], axis=1)
    large = sizes > MOST_BY_DIRECT_SUM
    for start, stop in spans[large]:
        part = slice(start, stop)
        for whole, own in zip(
            result, _unbind_large(position[part], velocity[part], softening, opening), strict=True
        ):
            whole[part] = own
    small = spans[~large]

    def unbind_share(thread: int) -> None:
        work = np.empty((WORK_ROWS, MOST_BY_DIRECT_SUM), np.float32)
        index = np.empty(MOST_BY_DIRECT_SUM, np.int64)
        own = small[thread :: threads.count()].copy()
        _unbind_small(position, velocity, own, softening, work, index, result)

    threads.on_each(unbind_share) if len(small) > 1 else unbind_share(0)
    return result


def _nothing_bound(count: int) -> Binding:
    return Binding(np.zeros(count, np.bool_), np.zeros(count), np.zeros(count))


def _unbind_large(
    position: np.ndarray, velocity: np.ndarray, softening: float, opening: float
) -> Binding:
    tree = kdtree.build(position, LEAF_SIZE)
    left = np.arange(len(position))
    whole_depth = _tree_depth(tree, left, softening, opening) - 1 / softening
    depth, moving = whole_depth, velocity[tree.order].T.copy()
    while len(left) > MOST_BY_DIRECT_SUM:
        moving -= moving.mean(axis=1, keepdims=True)
        energy = np.einsum("ij,ij->j", moving, moving) / 2 - depth
        unbound = np.flatnonzero(energy >= 0)
        if len(unbound) == 0:
            break
        shed = max(len(unbound) // 2, len(left) // FEWEST_SHED)
        shed = min(shed, len(unbound), len(left) // MOST_SHED)
        worst = unbound[np.argpartition(energy[unbound], -shed)[-shed:]]
        depth = np.delete(depth - _tree_depth(tree, left[worst], softening, opening)[left], worst)
        left, moving = np.delete(left, worst), np.delete(moving, worst, axis=1)
    left, result = tree.order[left], _nothing_bound(len(position))
    result.bound[left], result.bound_depth[left] = True, depth
    result.depth[tree.order] = whole_depth
    if len(left) <= MOST_BY_DIRECT_SUM:
        rest = unbind(position[left], velocity[left], np.array([len(left)]), softening)
        result.bound[left], result.bound_depth[left] = rest.bound, rest.bound_depth
    return result


def _tree_depth(tree: KdTree, sources: np.ndarray, softening: float, opening: float) -> np.ndarray:
    """The sum of 1/distance over some of the tree's points, at all of them."""
    sources = np.sort(sources)
    held = np.searchsorted(sources, tree.span)
    points = tree.points[sources]
    running = np.cumsum(np.vstack([np.zeros(3), points]), axis=0)
    mass = np.maximum(held[:, 1:] - held[:, :1], 1)
    centroid = (running[held[:, 1]] - running[held[:, 0]]) / mass
    depth = np.empty(len(tree.points))

    def walk(start: int, stop: int) -> None:
        work, stack = np.zeros((DEPTH + 1, LEAF_SIZE), np.float32), np.empty(STACK, np.int64)
        _walk(tree, points, held, centroid, softening, opening, work, stack, depth, start, stop)

    threads.over_range(walk, tree.first_leaf)
    return depth


@inline
def _deepen(
    work: np.ndarray, count: int, sources: np.ndarray, j: int, mass: float, softening: float
) -> None:
    """Add one source's mass/distance to the depths in `work`."""
    x, y, z = np.float32(sources[j, 0]), np.float32(sources[j, 1]), np.float32(sources[j, 2])
    weight, core2 = np.float32(mass), np.float32(softening**2)
    for i in range(count):
        dx, dy, dz = work[0, i] - x, work[1, i] - y, work[2, i] - z
        work[DEPTH, i] += weight / np.sqrt(dx * dx + dy * dy + dz * dz + core2)


@kernel
def _walk(
    tree: KdTree,
    sources: np.ndarray,
    held: np.ndarray,
    centroid: np.ndarray,
    softening: float,
    opening: float,
    work: np.ndarray,
    stack: np.ndarray,
    depth: np.ndarray,
    start: int,
    stop: int,
) -> None:
    targets = work.shape[1]  # always the full row: whole vectors beat a scalar remainder
    for leaf in range(tree.first_leaf + start, tree.first_leaf + stop):
        begin, end = tree.span[leaf, 0], tree.span[leaf, 1]
        for i in range(end - begin):
            for axis in range(3):
                work[axis, i] = tree.points[begin + i, axis]
            work[DEPTH, i] = 0
        top, stack[0] = 1, 1
        while top:
            top -= 1
            node = stack[top]
            mass = held[node, 1] - held[node, 0]
            gap2 = size2 = 0.0
            for axis in range(3):
                apart = abs(centroid[node, axis] - tree.centre[leaf, axis])
                gap2 += max(apart - tree.half[leaf, axis], 0.0) ** 2
                size2 += tree.half[node, axis] ** 2
            if mass == 0:
                continue
            if mass == 1 or size2 <= opening**2 * gap2:
                _deepen(work, targets, centroid, node, mass, softening)
            elif node < tree.first_leaf:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
            else:
                for j in range(held[node, 0], held[node, 1]):
                    _deepen(work, targets, sources, j, 1, softening)
        for i in range(end - begin):
            depth[begin + i] = work[DEPTH, i]


@kernel
def _unbind_small(
    position: np.ndarray,
    velocity: np.ndarray,
    spans: np.ndarray,
    softening: float,
    work: np.ndarray,
    index: np.ndarray,
    result: Binding,
) -> None:
    """The rows of `work` hold the position, depth and velocity of the members that are left."""
    for group in range(len(spans)):
        start, left = spans[group, 0], spans[group, 1] - spans[group, 0]
        for i in range(left):
            for axis in range(3):
                work[axis, i] = position[start + i, axis]
                work[VELOCITY + axis, i] = velocity[start + i, axis]
            work[DEPTH, i], index[i] = -1 / softening, start + i  # cancels the member's own term
        for i in range(left):
            _deepen(work, left, position, start + i, 1, softening)
        for i in range(left):
            result.depth[start + i] = work[DEPTH, i]
        while left > 1:
            worst = _least_bound(work, left)
            if worst < 0:
                break
            _deepen(work, left, position, index[worst], -1, softening)
            left -= 1
            index[worst] = index[left]
            for row in range(WORK_ROWS):
                work[row, worst] = work[row, left]
        for i in range(left):
            result.bound[index[i]], result.bound_depth[index[i]] = left > 1, work[DEPTH, i]


@inline
def _least_bound(work: np.ndarray, count: int) -> int:
    """The member of highest energy, or -1 if all are bound."""
    u, v, w = work[VELOCITY], work[VELOCITY + 1], work[VELOCITY + 2]
    vx = vy = vz = 0.0
    for i in range(count):
        vx, vy, vz = vx + u[i], vy + v[i], vz + w[i]
    vx, vy, vz = vx / count, vy / count, vz / count
    worst, highest = -1, 0.0
    for i in range(count):
        speed2 = (u[i] - vx) ** 2 + (v[i] - vy) ** 2 + (w[i] - vz) ** 2
        if speed2 / 2 - work[DEPTH, i] >= highest:
            worst, highest = i, speed2 / 2 - work[DEPTH, i]
    return worst
