"""The field of a list of sources at a group of targets.

The lanes hold sources, so they are full however few targets are active, and each pair gets the
cheapest formula that suits it. Pairs that need the exact field are set aside, those of several
targets together, until there are whole vectors of them.
"""

import math
from typing import Any

import numpy as np

from sheettools.gravity.cube.multipoles import (
    Sums,
    add_corners,
    add_far_cubes,
    add_points,
    add_softened_points,
    no_sums,
    shell_width,
    subtract_long_range,
)
from sheettools.gravity.cube.near import exact_cubes
from sheettools.gravity.field import COMPONENTS
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum, where
from sheettools.kernels.vectors import dot, load3, minus, store3

# The rows of a list of sources, after three of position. Points have only a mass.
MASS, SIDE, DIPOLE, GIVEN = 3, 4, 5, 8
# Each vector of cubes is copied into a record, whose rows are adjacent. It also has three squared
# radii, two rows for the shell, and the distance from the present target.
_EXACT_WITHIN, _CAREFUL_WITHIN, _REACH, _SHELL, _DISTANCE, _INVERSE = 8, 9, 10, 11, 13, 14
_RECORD = (_INVERSE + 1) * WIDTH
# Further rows of the list are working memory: two lists of vectors, and then the records.
_IN_REACH, _CAREFUL, _RECORDS = range(GIVEN, GIVEN + 3)
ROWS = _RECORDS + _RECORD // WIDTH
_SOFTENED = GIVEN + 8  # for points, after two sifted lists: a flag for each vector
GROUP = 32  # targets, at most
# In sides. A cube whose corners matter at the accuracy asked for is exact within the second of
# these, and of fourth order out to the third. Any other is exact within the first. The rest is of
# second order.
ALWAYS_EXACT, CAREFULLY_EXACT, FOURTH_ORDER = 1.15, 1.5, 5.0
RIM_TOLERANCE = 0.02  # of the tide's; many cubes lie on the cone's rim, and their errors add up
EXACT_COST = 10  # in vectors of far cubes

_OWNER, _PENDING = GIVEN, 272  # the extra row of the pairs set aside, and the length of each
_SUMS = COMPONENTS * WIDTH
_ALL_SUMS, _ALL_PENDING = GROUP * _SUMS, (_OWNER + 1) * _PENDING


def field_of_cubes(
    points: np.ndarray,
    centres: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    dipoles: np.ndarray,
    split: float = math.inf,
) -> np.ndarray:
    """Rows of the field, with G = 1, summed over all cubes by the kernels of the walk.

    A finite `split` must be at least three sides.
    """
    unit = float(np.max(sizes))  # so that float32 neither overflows nor loses the cube
    origin = np.mean(centres, axis=0)
    sources = np.zeros((ROWS, len(sizes) + WIDTH), np.float32)
    columns = (centres - origin).T / unit, masses / unit**3, sizes / unit, dipoles.T / unit**4
    sources[:GIVEN, : len(sizes)] = np.vstack(columns)
    targets = np.ascontiguousarray((points - origin) / unit, np.float32)
    field = np.empty((len(points), COMPONENTS), np.float32)
    _sum_over_all(sources, len(sizes), targets, unit / split, field)
    return field * np.array([unit**2] + [unit] * 3 + [1] * 6)


@kernel
def _sum_over_all(
    sources: np.ndarray, count: int, targets: np.ndarray, cut: float, field: np.ndarray
) -> None:
    for first in range(0, len(targets), GROUP):
        group = targets[first : first + GROUP]
        sum_cubes(sources, count, group, cut, (0.0, 0.0), field[first : first + GROUP])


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

    With no `reach` of the softening, each source has its own in place of a side. To `sift` the list
    for each target pays in a wide group. It is done a target ahead, or loads would wait for stores.
    """
    stride, first, length, cost = _pad(sources, count), 0, count, 0
    furthest = np.float32(max(1 / cut, reach) ** 2)
    ahead = _sift(sources, count, _position(group, 0), furthest, GIVEN) if sift else 0
    for target in range(len(group)):
        if sift:
            first, length = (GIVEN + 4 * (target & 1)) * stride, ahead
        if sift and target + 1 < len(group):
            into = GIVEN + 4 * (target + 1 & 1)
            ahead = _sift(sources, count, _position(group, target + 1), furthest, into)
        sums = _sum_points_at(_position(group, target), sources, first, length, reach, cut)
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
        hard = r >= (floats(reach) if reach else lanes.load(sources, SIDE * stride + at))
        mass = where(hard, lanes.load(sources, MASS * stride + at), 0)
        sums = add_points(sums, d, (r, inverse), mass, cut)
        soft = lanes.any_true(~hard & (inverse > 0))
        softened[(at - first) // WIDTH], any_soft = soft, any_soft | soft
    for vector in range(-(-length // WIDTH) * any_soft):
        if softened[vector]:
            at = first + vector * WIDTH
            own = floats(reach) if reach else lanes.load(sources, SIDE * stride + at)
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
        lanes.store(sources, (row + axis) * stride + kept, floats(1e3 * (axis < MASS)))
    return kept


@subroutine
def sum_cubes(
    sources: np.ndarray,
    count: int,
    group: np.ndarray,
    cut: float,
    tolerances: tuple[float, float],
    field: np.ndarray,
) -> int:
    """The same for cubes, in place of table B1. `tolerances` are α|f| and α_T|T|."""
    _pad(sources, count)
    vectors = -(-count // WIDTH)
    records, in_reach, careful = sources[_RECORDS:], sources[_IN_REACH], sources[_CAREFUL]
    _fill_records(sources, vectors, records, cut, tolerances)
    totals, pairs = lanes.scratch(np.float32, _ALL_SUMS), lanes.scratch(np.float32, _ALL_PENDING)
    waiting = cost = 0
    for target in range(len(group)):
        for at in range(target * _SUMS, (target + 1) * _SUMS, WIDTH):
            lanes.store(totals, at, floats(0))
        x, far, cornered = _position(group, target), 0, 0
        for vector in range(vectors):
            at = vector * _RECORD
            d = minus(x, load3(records, at, WIDTH))
            r2 = dot(d, d)
            near, r = r2 < _get(records, at, _EXACT_WITHIN), lanes.sqrt(r2)
            lanes.store(records, at + _DISTANCE * WIDTH, r)
            lanes.store(records, at + _INVERSE * WIDTH, where(near, 0, 1 / r))
            in_reach[far] = careful[cornered] = vector
            far += lanes.any_true(~near & (r2 < _get(records, at, _REACH)))
            cornered += lanes.any_true(~near & (r2 < _get(records, at, _CAREFUL_WITHIN)))
            if lanes.any_true(near):
                mass, side, dipole = cubes_at(records, at, WIDTH)
                lanes.store_selected(pairs, waiting, _PENDING, (*d, mass, side, *dipole), near)
                lanes.store(pairs, _OWNER * _PENDING + waiting, floats(target))
                waiting += lanes.count_true(near)
                if waiting > _PENDING - 2 * WIDTH:
                    cost += _sum_pairs(pairs, waiting, cut, totals)
                    waiting = 0
        sums = _sum_far_cubes(records, in_reach[:far], careful[:cornered], x, cut)
        _accumulate(totals, target, sums, lanes.numbers() >= 0)
        cost += far + cornered
    cost += _sum_pairs(pairs, waiting, cut, totals)
    for target in range(len(group)):
        for component in range(COMPONENTS):
            field[target, component] = lanes.total(
                lanes.load(totals, target * _SUMS + component * WIDTH)
            )
    return cost


@inline
def _sum_far_cubes(
    records: np.ndarray, in_reach: np.ndarray, careful: np.ndarray, x: Vector, cut: float
) -> Sums:
    """In loops of their own, which have no branch to guess and no root or quotient to wait for."""
    sums = no_sums()
    for vector in in_reach:
        at = int(vector) * _RECORD
        d, (mass, _, dipole) = (
            minus(x, load3(records, at, WIDTH)),
            cubes_at(records, at, WIDTH),
        )
        distance = _get(records, at, _DISTANCE), _get(records, at, _INVERSE)
        shell = _get(records, at, _SHELL), _get(records, at, _SHELL + 1)
        sums = add_far_cubes(sums, d, distance, shell, mass, dipole, cut)
    for vector in careful:
        at = int(vector) * _RECORD
        d = minus(x, load3(records, at, WIDTH))
        within = dot(d, d) < _get(records, at, _CAREFUL_WITHIN)
        mass, side, dipole = cubes_at(records, at, WIDTH)
        inverse = where(within, _get(records, at, _INVERSE), 0)
        sums = add_corners(sums, d, inverse, side, mass, dipole, cut)
    return sums


@inline
def _get(records: np.ndarray, at: int, row: int) -> Lanes:
    return lanes.load(records, at + row * WIDTH)


@inline
def cubes_at(memory: Any, at: int, stride: int) -> tuple[Lanes, Lanes, Vector]:
    """Masses, sides and dipoles."""
    mass, side = lanes.load(memory, MASS * stride + at), lanes.load(memory, SIDE * stride + at)
    return mass, side, load3(memory, DIPOLE * stride + at, stride)


@inline
def _fill_records(
    sources: np.ndarray,
    vectors: int,
    records: np.ndarray,
    cut: float,
    tolerances: tuple[float, float],
) -> None:
    """The corners add about 0.1 M L⁴/r⁶ to the force and 0.6 M L⁴/r⁷ to the tide. They matter from
    a tenth of the tolerance on, which is about what an unopened node leaves out.

    A cube that reaches a depth x into the cone's sphere adds about 6 M x²/(L a⁴) to the tide.
    """
    for vector in range(vectors):
        at = vector * _RECORD
        for row in range(GIVEN):
            lanes.store(records, at + row * WIDTH, lanes.load(sources[row], vector * WIDTH))
        mass, side, dipole = cubes_at(records, at, WIDTH)
        side2 = side * side
        pull = (lanes.absolute(mass) + 6 * lanes.sqrt(dot(dipole, dipole) / side2)) / side2
        by_force = _rough_power(pull * (1 / tolerances[0]), 2 / 6)
        by_tide = _rough_power(pull / side * (6 / tolerances[1]), 2 / 7)
        careful = minimum(maximum(by_force, by_tide), FOURTH_ORDER**2)
        exact = maximum(minimum(careful, CAREFULLY_EXACT**2), ALWAYS_EXACT**2)
        rim = lanes.sqrt(RIM_TOLERANCE / 6 * tolerances[1] / maximum(pull * side * cut**4, 1e-30))
        reach, shell = 1 / cut + maximum(0.5 * side - rim, 0.25 * side), shell_width(side, cut)
        radii = exact * side2, careful * side2, reach * reach
        store3(records, at + _EXACT_WITHIN * WIDTH, WIDTH, radii)
        lanes.store(records, at + _SHELL * WIDTH, shell)
        lanes.store(records, at + (_SHELL + 1) * WIDTH, 0.5 / shell)


@inline
def _rough_power(x: Lanes, power: float) -> Lanes:
    """To 6%: a float's bits are nearly its logarithm."""
    one = 127 << 23
    return lanes.reinterpret(
        integers(floats(lanes.reinterpret(lanes.absolute(x)) - one) * power) + one
    )


@subroutine
def _sum_pairs(pairs: Any, count: int, cut: float, totals: Any) -> int:
    for at in range(0, count, WIDTH):
        real = lanes.numbers() < count - at
        d, (mass, side, dipole) = load3(pairs, at, _PENDING), cubes_at(pairs, at, _PENDING)
        sums = exact_cubes(d, side, mass, dipole)
        if cut > 0:
            sums = subtract_long_range(sums, d, side, mass, dipole, cut)
        first = _OWNER * _PENDING + at
        for target in range(int(pairs[first]), int(pairs[first + min(WIDTH, count - at) - 1]) + 1):
            _accumulate(totals, target, sums, real & (lanes.load(pairs, first) == target))
    return EXACT_COST * count // WIDTH


@inline
def _accumulate(totals: Any, target: int, sums: Sums, mask: Lanes) -> None:
    for component in range(COMPONENTS):
        at = target * _SUMS + component * WIDTH
        lanes.store(totals, at, lanes.load(totals, at) + where(mask, sums[component], 0))


@inline
def _position(group: np.ndarray, target: int) -> Vector:
    return floats(group[target, 0]), floats(group[target, 1]), floats(group[target, 2])


@inline
def _pad(sources: np.ndarray, count: int) -> int:
    """Fill the last vector with distant sources of no mass. Returns the length of a row."""
    stride = sources.shape[1]
    for row in range(GIVEN):
        lanes.store(
            sources, row * stride + count, floats(1e3 if row < MASS else 1.0 * (row == SIDE))
        )
    return stride
