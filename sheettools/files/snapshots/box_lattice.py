"""Finding the lattice that the particles of a box started from.

The IDs are tried first, as they hold for evolved snapshots too. Failing that, initial conditions
are traced back along their velocities. Lengths here are in lattice cells.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sheettools.files.snapshots.header import Header, Level, nearest_image
from sheettools.files.snapshots.levels import fault_in_tiling
from sheettools.files.snapshots.part_set import PartSet, Survey, chunks
from sheettools.files.snapshots.sites import (
    ByIds,
    ByTracing,
    Found,
    Miss,
    SiteRule,
    fitted_rewind,
    is_row_order,
    try_rewinds,
)
from sheettools.parallel import ranks
from sheettools.sheet.lattice import Lattice

SAMPLED_PAIRS = 16  # of neighbouring planes, along each axis
LEAST_COHERENCE = 0.2  # of x with q: a displacement of 0.29 boxes rms along an axis
YOUNG_STRAIN = 0.35  # rms change of the displacement a cell; 0.41 where a plane wave crosses
GLASSY_SCATTER = 0.05
OFFSET_SNAP = 0.1


class _Sample(NamedTuple):
    """A sparse grid of clusters of 2³ neighbours: (m, m, m, 3) each."""

    sites: np.ndarray
    position: np.ndarray
    velocity: np.ndarray


def find_box_lattice(
    parts: PartSet, survey: Survey, rewinds: Sequence[float], stated: Lattice | None
) -> Found | str:
    """The lattice, or why there is none. Collective.

    `rewinds`: the growing mode's under each convention, the likeliest first.
    `stated`: the lattice that the file claims.
    """
    n = round(parts.count ** (1 / 3))
    if n**3 != parts.count or n < 2:
        return f"{parts.count} particles make no cubic lattice"
    found, strays = None, True
    if survey.ids_contiguous:
        rule = ByIds(n, survey.first_id, survey.ids_sorted)
        found, strays = _by_ids(parts, rule, rewinds[0], stated) or (None, True)
    if strays:
        found = _by_tracing(parts, n, rewinds) or found
    return found or "neither the IDs nor the positions follow a lattice"


def as_stated(lattice: Lattice, rule: ByIds, rewind: float | None = None) -> Found:
    return _one_level(lattice, rule, f"stated in the file; {rule}", rewind)


def _one_level(lattice: Lattice, rule: SiteRule, reason: str, rewind: float | None) -> Found:
    return Found(lattice, (Level(lattice.n, lattice.n**3, lattice.offset),), [rule], reason, rewind)


def _by_ids(
    parts: PartSet, rule: ByIds, rewind: float, stated: Lattice | None
) -> tuple[Found, bool] | None:
    """As `_centred`, if the IDs number a lattice."""
    n, sample = rule.n, _sample(parts, rule)
    turns = np.exp(2j * np.pi / n * sample.position), np.exp(-2j * np.pi / n * sample.sites)
    overlap = np.einsum("xyzi,xyzj->ij", *turns) / turns[0][..., 0].size
    digits = max(itertools.permutations(range(3)), key=lambda d: abs(overlap[range(3), d]).sum())
    if abs(overlap[range(3), digits]).min() < LEAST_COHERENCE:
        return None
    centre = np.angle(overlap[range(3), digits]) * n / (2 * np.pi)
    sample = sample._replace(sites=sample.sites[..., digits])
    displacement = nearest_image(sample.position - sample.sites - centre, n)
    if _is_glassy(displacement, sample.velocity, rewind * n):
        return None
    rule, fitted = replace(rule, digits=digits), _young_rewind(displacement, sample.velocity, n)
    if (
        stated
        and stated.n == n
        and is_row_order(rule)
        and abs(centre - stated.offset).max() < n / 8
    ):
        return as_stated(stated, rule, fitted), False
    return _centred(parts, rule, centre, fitted, fitted or rewind)


def _by_tracing(parts: PartSet, n: int, rewinds: Sequence[float]) -> Found | None:
    level = Level(n, n**3)
    if (trial := try_rewinds(parts, level, rewinds)) is None:
        return None
    origin = (trial.origin + 0.25) % 1 - 0.25
    rule = ByTracing(n, trial.rewind, Miss((origin - 0.5) / n))
    if fault_in_tiling(parts, [level], [rule]):
        return None
    sample = _sample(parts, rule)
    displacement = nearest_image(sample.position - sample.sites - origin, n)
    if _is_glassy(displacement, sample.velocity, trial.rewind * n):
        return None
    fitted = _young_rewind(displacement, sample.velocity, n)
    return _centred(parts, rule, origin, fitted, trial.rewind)[0]


def _cells(parts: PartSet, n: int, start: int, stop: int) -> np.ndarray:
    return np.multiply(parts.read("position", start, stop), n / parts.stated.box, dtype=float)


def _sample(parts: PartSet, rule: SiteRule) -> _Sample:
    n = rule.n
    pairs = min(SAMPLED_PAIRS, n // 2)
    kept = [pair * n // pairs + step for pair in range(pairs) for step in (0, 1)]
    place = np.full(n, -1, np.int8)
    place[kept] = range(len(kept))
    found = []
    for start, stop in chunks(parts.own_rows()):
        places = place[rule.of(parts, start, stop)]
        if len(rows := np.flatnonzero(places.min(axis=0) >= 0)):
            position = parts.read("position", start, stop)[rows]
            found.append((places[:, rows], position, parts.read("velocity", start, stop)[rows]))
    position, velocity = np.empty((2, *(len(kept),) * 3, 3))
    for places, *values in itertools.chain(*ranks.collect(found)):
        position[tuple(places)], velocity[tuple(places)] = values
    grid = np.stack(np.meshgrid(kept, kept, kept, indexing="ij"), axis=-1)
    return _Sample(grid, position * (n / parts.stated.box), velocity)


def _scatter(field: np.ndarray) -> float:
    return math.sqrt(field.var(axis=(0, 1, 2)).sum())


def _strain(field: np.ndarray) -> float:
    """The rms difference of a sampled field between neighbours."""
    steps = [np.diff(field, axis=axis).swapaxes(0, axis)[::2] for axis in range(3)]
    return math.sqrt(3 * np.mean([np.mean(step**2) for step in steps]))


def _regression(x: np.ndarray, y: np.ndarray) -> float:
    """The slope of y against x."""
    x = x - x.mean(axis=(0, 1, 2))
    return float(np.sum(x * y) / np.sum(x * x)) if _scatter(x) > 1e-30 else 0.0


def _is_glassy(displacement: np.ndarray, velocity: np.ndarray, rewind: float) -> bool:
    """Do neighbours scatter at random about their sites, with no velocities to account for it?"""
    rest = displacement - _regression(velocity, displacement) * velocity
    # Uncorrelated neighbours differ by √2 times the scatter.
    is_noise = _scatter(rest) > GLASSY_SCATTER and _strain(rest) > 1.2 * _scatter(rest)
    return is_noise and _strain(rest) > 2 * rewind * _strain(velocity)


def _young_rewind(displacement: np.ndarray, velocity: np.ndarray, n: int) -> float | None:
    is_young = _strain(displacement) < YOUNG_STRAIN
    return fitted_rewind(displacement, velocity, n) if is_young else None


def _centred(
    parts: PartSet, rule: SiteRule, centre: np.ndarray, fitted: float | None, rewind: float
) -> tuple[Found, bool]:
    """Place the lattice so that the mean displacement, which gravity conserves, vanishes.

    Also returns whether some velocities lead back to another site.
    """
    n, total, furthest = rule.n, np.zeros(3), 0.0
    for start, stop in chunks(parts.own_rows()):
        apart = _cells(parts, n, start, stop).T - rule.of(parts, start, stop)
        velocity = parts.read("velocity", start, stop)
        for axis in range(3):
            displacement = nearest_image(apart[axis] - centre[axis], n)
            total[axis] += displacement.sum()
            displacement -= np.multiply(velocity[:, axis], rewind * n, dtype=float)
            furthest = max(furthest, abs(displacement).max())
    mean = centre + ranks.total(total) / parts.count
    shift = np.floor(mean + 0.25)
    offset = float(np.mean(mean - shift))
    snapped = round(2 * offset) / 2
    offset = snapped if abs(offset - snapped) < OFFSET_SNAP else round(offset, 3)
    rule = replace(rule, shift=tuple(int(cells) % n for cells in shift))
    reason = "the IDs do not give it, but the velocities lead back to every site"
    if isinstance(rule, ByIds):
        reason = f"the positions follow {rule}; at this offset the mean displacement is zero"
    strays = bool(ranks.largest(float(furthest)) > 0.5)
    return _one_level(Lattice(n, offset), rule, reason, fitted), strays


def rewind_of_longest_waves(parts: PartSet, header: Header) -> float | None:
    """With no lattice: the displacement, in boxes, a stored unit of velocity. Collective.

    In a young box the continuity equation gives δ_k = -i k·ψ_k, which is set against the same sum
    over the velocities for the two longest waves along each axis.
    """
    sums = np.zeros((2, 2, 3), complex)
    for start, stop in chunks(parts.own_rows()):
        angle = (2 * np.pi * _cells(parts, 1, start, stop)).astype(np.float32)
        wave, velocity = np.cos(angle) - 1j * np.sin(angle), parts.read("velocity", start, stop)
        weight = header.masses(start, stop)[:, np.newaxis] / header.mean_density
        for index, turn in enumerate((wave * weight, wave * wave * weight)):
            sums[0, index] += turn.sum(axis=0, dtype=complex)
            sums[1, index] += (
                -2j * np.pi * (index + 1) * (turn * velocity.astype(float)).sum(axis=0)
            )
    density, flow = ranks.total(sums).reshape(2, -1) / header.box**3
    cross, powers = np.vdot(flow, density).real, [np.vdot(x, x).real for x in (density, flow)]
    if not (1e-12 < powers[0] < 0.03**2 * len(density) and cross**2 > 0.98 * math.prod(powers)):
        return None
    return float(cross / powers[1])
