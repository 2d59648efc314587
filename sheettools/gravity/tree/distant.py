"""Distant cubes act on a whole group of targets at once.

Their field is found at four probes, the corners of a tetrahedron, and interpolated. With linear
weights λ, Σ λ·T is exact for a linear tide, and Σ λ·[f + T·(x − probe)/2] for a quadratic force.
"""

import numpy as np

from sheettools.gravity.field import FORCE, POTENTIAL, TIDE, apply_tide
from sheettools.gravity.tree import interactions
from sheettools.gravity.tree.interactions import GROUP, cubes_at, sum_cubes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Vector,
    absolute,
    count_lanes,
    lane_numbers,
    sqrt,
    store_selected,
)
from sheettools.kernels.vectors import dot, load3

PROBES = 4
ROWS, MEMBERS = 2 * interactions.ROWS, GROUP + PROBES  # of the working memory
NEAREST = 2.5  # radii of the group, beyond a cube's own side
# Shares of the walk's tolerances. They are small, since the errors of neighbouring cubes add up.
FORCE_SHARE, TIDE_SHARE = 0.03, 0.002

_CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], np.float32)
_SPREAD = 3**-0.5  # of the group's box: Gauss's points, which even out the error


@subroutine
def sum_cubes_at_group(
    sources: np.ndarray,
    count: int,
    group: np.ndarray,
    members: int,
    box: tuple[Vector, Vector],
    cut: float,
    tolerances: tuple[float, float],
    field: np.ndarray,
) -> int:
    """Like `sum_cubes`, for the first `members` of `group`, in a box (middle, half-widths)."""
    near, distant = sources[: interactions.ROWS], sources[interactions.ROWS :]
    middle, half = box
    radius, aside = np.sqrt(dot(half, half)), 0
    if members > 2 * PROBES and NEAREST * radius * cut < 0.75:  # or few could be distant
        count, aside = _set_aside(near, count, middle, radius, tolerances, distant)
    cost = sum_cubes(near, count, group[:members], cut, tolerances, field)
    if aside:
        probes, at_probes = group[GROUP:], field[GROUP:]
        least = 0.01 * radius + 1e-7  # a flat group still needs a tetrahedron
        spread = max(half[0], least), max(half[1], least), max(half[2], least)
        for probe in range(PROBES):
            for axis in range(3):
                probes[probe, axis] = middle[axis] + _SPREAD * spread[axis] * _CORNERS[probe, axis]
        cost += sum_cubes(distant, aside, probes, cut, tolerances, at_probes)
        for member in range(members):
            for probe in range(PROBES):
                weight = 0.25
                for axis in range(3):
                    place = (group[member, axis] - middle[axis]) / (_SPREAD * spread[axis])
                    weight += 0.25 * place * _CORNERS[probe, axis]
                _add_probe(group[member], probes[probe], at_probes[probe], weight, field[member])
    return cost


@inline
def _set_aside(
    sources: np.ndarray,
    count: int,
    middle: Vector,
    radius: float,
    tolerances: tuple[float, float],
    distant: np.ndarray,
) -> tuple[int, int]:
    """Move to `distant` the cubes whose errors, about M g³/r⁵ in the force and M g²/r⁵ in the tide
    for a group of radius g, are within the tolerance. Returns the lengths of both lists."""
    stride, kept, moved = sources.shape[1], 0, 0
    limit = min(FORCE_SHARE * tolerances[0] / (radius + 1e-9), TIDE_SHARE * tolerances[1])
    for at in range(0, count, WIDTH):
        x, (mass, side, dipole) = load3(sources, at, stride), cubes_at(sources, at, stride)
        d = x[0] - middle[0], x[1] - middle[1], x[2] - middle[2]
        r = sqrt(dot(d, d))
        weight = absolute(mass) + 6 * sqrt(dot(dipole, dipole)) / side
        closeness = radius / r
        far = (r > side + NEAREST * radius) & (weight * closeness * closeness < limit * r * r * r)
        real, rows = lane_numbers() < count - at, (*x, mass, side, *dipole)
        store_selected(distant, moved, stride, rows, real & far)
        store_selected(sources, kept, stride, rows, real & ~far)
        kept, moved = kept + count_lanes(real & ~far), moved + count_lanes(real & far)
    return kept, moved


@inline
def _add_probe(
    x: np.ndarray, probe: np.ndarray, given: np.ndarray, weight: float, field: np.ndarray
) -> None:
    d = x[0] - probe[0], x[1] - probe[1], x[2] - probe[2]
    force = given[FORCE], given[FORCE + 1], given[FORCE + 2]
    t = given[TIDE:]
    change = apply_tide((t[0], t[1], t[2], t[3], t[4], t[5]), d)
    field[POTENTIAL] += weight * (given[POTENTIAL] - 0.5 * dot(force, d))
    for axis in range(3):
        field[FORCE + axis] += weight * (force[axis] + 0.5 * change[axis])
    for component in range(6):
        field[TIDE + component] += weight * t[component]
