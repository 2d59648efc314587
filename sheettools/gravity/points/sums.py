"""The field of a list of points at a group of targets."""

import numpy as np

from sheettools.gravity.field import COMPONENTS, Sums, no_sums
from sheettools.gravity.points.formulas import add_points, add_softened_points
from sheettools.gravity.tree.source_lists import FAR_AWAY, GIVEN, MASS, SIZE, pad, place_of
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, maximum, where
from sheettools.kernels.vectors import dot, load3, minus

_SOFTENED = GIVEN + 8  # after two sifted lists of four rows: a flag for each vector


@subroutine
def sum_points(
    sources: np.ndarray,
    count: int,
    group: np.ndarray,
    reach: float,
    cut: float,
    sift: bool,
    field: np.ndarray,
) -> int:
    """Fill a row of `field` for each row of `group`. Returns the cost, in vectors.

    With no `reach` of the softening, each source has its own as its SIZE. To `sift` the list
    for each target pays in a wide group. It is done a target ahead, or loads would wait for stores.
    """
    pad(sources, count)
    stride, first, length, cost = sources.shape[1], 0, count, 0
    furthest = np.float32(max(1 / cut, reach) ** 2)
    ahead = _sift(sources, count, place_of(group, 0), furthest, GIVEN) if sift else 0
    for target in range(len(group)):
        if sift:
            first, length = (GIVEN + 4 * (target & 1)) * stride, ahead
        if sift and target + 1 < len(group):
            into = GIVEN + 4 * (target + 1 & 1)
            ahead = _sift(sources, count, place_of(group, target + 1), furthest, into)
        sums = _sum_points_at(place_of(group, target), sources, first, length, reach, cut)
        for component in range(COMPONENTS):
            field[target, component] = lanes.total(sums[component])
        cost += (length + sift * count // 4) // WIDTH + 1
    return cost


@inline
def _sum_points_at(
    x: Vector, sources: np.ndarray, first: int, length: int, reach: float, cut: float
) -> Sums:
    """The few softened pairs have a loop of their own, so that the first has no branch."""
    sums, stride, softened, any_soft = no_sums(), sources.shape[1], sources[_SOFTENED], False
    ahead = _separation(x, sources, first)
    for at in range(first, first + length, WIDTH):  # the next root and quotient get under way
        (d, (r, inverse)), ahead = ahead, _separation(x, sources, min(at + WIDTH, first + length))
        hard = r >= (floats(reach) if reach else lanes.load(sources, SIZE * stride + at))
        mass = where(hard, lanes.load(sources, MASS * stride + at), 0)
        sums = add_points(sums, d, (r, inverse), mass, cut)
        soft = lanes.any_true(~hard & (inverse > 0))
        softened[(at - first) // WIDTH], any_soft = soft, any_soft | soft
    for vector in range(-(-length // WIDTH) * any_soft):
        if softened[vector]:
            at = first + vector * WIDTH
            own = floats(reach) if reach else lanes.load(sources, SIZE * stride + at)
            d, (r, inverse) = _separation(x, sources, at)
            mass = where((r < own) & (inverse > 0), lanes.load(sources, MASS * stride + at), 0)
            sums = add_softened_points(sums, d, (r, inverse), mass, own, cut)
    return sums


@inline
def _separation(x: Vector, sources: np.ndarray, at: int) -> tuple[Vector, tuple[Lanes, Lanes]]:
    """A point at the target is left out."""
    d = minus(x, load3(sources, at, sources.shape[1]))
    r = lanes.sqrt(maximum(dot(d, d), 1e-18))
    return d, (r, where(dot(d, d) > 0, 1 / r, 0))


@inline
def _sift(sources: np.ndarray, count: int, x: Vector, furthest: float, row: int) -> int:
    """Copy the points that are in reach to four rows from `row` on. Returns their number."""
    stride, kept = sources.shape[1], 0
    for at in range(0, count, WIDTH):
        place, mass = load3(sources, at, stride), lanes.load(sources, MASS * stride + at)
        near = dot(minus(x, place), minus(x, place)) < furthest
        lanes.store_selected(sources, row * stride + kept, stride, (*place, mass), near)
        kept += lanes.count_true(near)
    for axis in range(4):
        lanes.store(sources, (row + axis) * stride + kept, floats(FAR_AWAY * (axis < MASS)))
    return kept
