"""The field of a list of cubes at a group of targets (P2P).

Each pair gets the cheapest formula that suits it. Pairs that need the exact field are set aside,
those of several targets together, until there are whole vectors of them.
"""

import math
from typing import Any

import numpy as np

from sheettools.gravity.cubes.formulas import multipoles
from sheettools.gravity.cubes.formulas.near import exact_cubes
from sheettools.gravity.field import COMPONENTS, Sums, no_sums
from sheettools.gravity.tree.source_lists import GIVEN, GROUP, MASS, SIZE, pad, place_of
from sheettools.gravity.tree.walk import Tolerances
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum, where
from sheettools.kernels.vectors import dot, load3, minus, store3

DIPOLE = SIZE + 1  # the last three of the rows that are given
# Each vector of cubes is copied into a record, whose rows are adjacent. It also has three squared
# radii, two rows for the shell, and the distance from the present target.
_EXACT_WITHIN, _CAREFUL_WITHIN, _REACH, _SHELL, _DISTANCE, _INVERSE = 8, 9, 10, 11, 13, 14
_RECORD = (_INVERSE + 1) * WIDTH
# Further rows of the list are working memory: two lists of vectors' numbers, and the records.
_IN_REACH, _CAREFUL, _RECORDS = range(GIVEN, GIVEN + 3)
ROWS = _RECORDS + _RECORD // WIDTH
# In sides. A cube whose corners matter at the accuracy asked for is exact within the second of
# these, and of fourth order out to the third. Any other is exact within the first. The rest is of
# second order.
ALWAYS_EXACT, CAREFULLY_EXACT, FOURTH_ORDER = 1.15, 1.5, 5.0
RIM_TOLERANCE = 0.02  # of the tide's; many cubes lie on the cone's rim, and their errors add up
EXACT_COST = 10  # in vectors of far cubes

# The pairs set aside have an extra row, with the number of their target.
_OWNER, _PENDING = GIVEN, 256 + lanes.CACHE_LINE  # that row, and the length of each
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
def sum_cubes(
    sources: np.ndarray,
    count: int,
    group: np.ndarray,
    cut: float,
    tolerances: Tolerances,
    field: np.ndarray,
) -> int:
    """Fill a row of `field` for each of `group` (for table B1). Returns the cost, in vectors."""
    pad(sources, count)
    vectors = -(-count // WIDTH)
    records, in_reach, careful = sources[_RECORDS:], sources[_IN_REACH], sources[_CAREFUL]
    _fill_records(sources, vectors, records, cut, tolerances)
    totals, pairs = lanes.scratch(np.float32, _ALL_SUMS), lanes.scratch(np.float32, _ALL_PENDING)
    waiting = cost = 0
    for target in range(len(group)):
        for at in range(target * _SUMS, (target + 1) * _SUMS, WIDTH):
            lanes.store(totals, at, floats(0))
        x, far, cornered = place_of(group, target), 0, 0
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
                mass, side, dipole = _cubes_at(records, at, WIDTH)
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
        d = minus(x, load3(records, at, WIDTH))
        mass, _, dipole = _cubes_at(records, at, WIDTH)
        distance = _get(records, at, _DISTANCE), _get(records, at, _INVERSE)
        shell = _get(records, at, _SHELL), _get(records, at, _SHELL + 1)
        sums = multipoles.add_far_cubes(sums, d, distance, shell, mass, dipole, cut)
    for vector in careful:
        at = int(vector) * _RECORD
        d = minus(x, load3(records, at, WIDTH))
        within = dot(d, d) < _get(records, at, _CAREFUL_WITHIN)
        mass, side, dipole = _cubes_at(records, at, WIDTH)
        inverse = where(within, _get(records, at, _INVERSE), 0)
        sums = multipoles.add_corners(sums, d, inverse, side, mass, dipole, cut)
    return sums


@inline
def _get(records: np.ndarray, at: int, row: int) -> Lanes:
    return lanes.load(records, at + row * WIDTH)


@inline
def _cubes_at(memory: Any, at: int, stride: int) -> tuple[Lanes, Lanes, Vector]:
    """Masses, sides and dipoles."""
    mass, side = lanes.load(memory, MASS * stride + at), lanes.load(memory, SIZE * stride + at)
    return mass, side, load3(memory, DIPOLE * stride + at, stride)


@inline
def _fill_records(
    sources: np.ndarray, vectors: int, records: np.ndarray, cut: float, tolerances: Tolerances
) -> None:
    """The corners add about 0.1 M L⁴/r⁶ to the force and 0.6 M L⁴/r⁷ to the tide. They matter from
    a tenth of the tolerance on, which is about what an unopened node leaves out.

    A cube that reaches a depth x into the cone's sphere adds about 6 M x²/(L a⁴) to the tide.
    """
    for vector in range(vectors):
        at = vector * _RECORD
        for row in range(GIVEN):
            lanes.store(records, at + row * WIDTH, lanes.load(sources[row], vector * WIDTH))
        mass, side, dipole = _cubes_at(records, at, WIDTH)
        side2 = side * side
        pull = (lanes.absolute(mass) + 6 * lanes.sqrt(dot(dipole, dipole) / side2)) / side2
        by_force = _rough_power(pull * (1 / tolerances[0]), 2 / 6)
        by_tide = _rough_power(pull / side * (6 / tolerances[1]), 2 / 7)
        careful = minimum(maximum(by_force, by_tide), FOURTH_ORDER**2)
        exact = maximum(minimum(careful, CAREFULLY_EXACT**2), ALWAYS_EXACT**2)
        rim = lanes.sqrt(RIM_TOLERANCE / 6 * tolerances[1] / maximum(pull * side * cut**4, 1e-30))
        reach, shell = (
            1 / cut + maximum(0.5 * side - rim, 0.25 * side),
            multipoles.shell_width(side, cut),
        )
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
        d, (mass, side, dipole) = load3(pairs, at, _PENDING), _cubes_at(pairs, at, _PENDING)
        sums = exact_cubes(d, side, mass, dipole)
        if cut > 0:
            sums = multipoles.subtract_long_range(sums, d, side, mass, dipole, cut)
        first = _OWNER * _PENDING + at
        for target in range(int(pairs[first]), int(pairs[first + min(WIDTH, count - at) - 1]) + 1):
            _accumulate(totals, target, sums, real & (lanes.load(pairs, first) == target))
    return EXACT_COST * count // WIDTH


@inline
def _accumulate(totals: Any, target: int, sums: Sums, mask: Lanes) -> None:
    for component in range(COMPONENTS):
        at = target * _SUMS + component * WIDTH
        lanes.store(totals, at, lanes.load(totals, at) + where(mask, sums[component], 0))
