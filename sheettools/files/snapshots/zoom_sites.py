"""Finding the site of each particle of a zoom on the lattice of its level.

Our own files have it in their IDs. Other initial conditions are traced back along their
velocities, which misses q by the second-order displacement. In a deep zoom that is more than a
cell, but it is smooth: so it is measured as the phase of the traced particles against the lattice,
brick by brick, and its whole cells are carried inward from the coarser levels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.snapshots.header import Lattice, Level, nearest_image, occupied_span
from sheettools.files.snapshots.lattice import LEAST_SHARPNESS, Found
from sheettools.files.snapshots.levels import fault_in_tiling
from sheettools.files.snapshots.part_set import PartSet, chunks
from sheettools.parallel import ranks

BRICK = 3  # cells
SURE_MISS = 0.1  # cells between a traced particle and its site, which leave no doubt
LARGEST_MISS = 0.4
SAMPLED_RUNS, SAMPLED_ROWS = 32, 1024
PHASE_STEPS = 1 << 16  # sums of integers are the same on any number of ranks


class _Miss(NamedTuple):
    """By how much tracing back misses q, in boxes, on some of `side`³ bricks; NaN if unknown."""

    side: int
    origin: np.ndarray
    values: np.ndarray

    def bricks(self, points: np.ndarray) -> np.ndarray:
        return (np.floor(points * self.side).astype(np.int64) - self.origin) % self.side

    def at(self, points: np.ndarray) -> np.ndarray:
        if self.side == 1:
            return np.broadcast_to(self.values[0, 0, 0], points.shape)
        bricks, shape = self.bricks(points), self.values.shape[:3]
        values = self.values[tuple((bricks % shape).T)]
        values[(bricks >= shape).any(axis=1)] = np.nan
        return values


@dataclass(frozen=True)
class ZoomSites:
    """The SiteRule of a zoom: by our IDs, or with `misses` by tracing back."""

    levels: tuple[Level, ...]
    rewind: float = 0.0  # boxes of displacement a stored unit of velocity
    misses: tuple[_Miss, ...] = ()
    in_order: bool = False

    def of(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        ends = np.cumsum([level.count for level in self.levels])
        index = int(np.searchsorted(ends[:-1], start, "right"))
        n = self.levels[index].n
        if not self.misses:
            number = parts.read("ids", start, stop).view(np.int64)
            return np.stack([number // n**2, number // n, number]) % n
        traced = _traced(parts, self.rewind, start, stop)
        return np.floor((traced - self.misses[index].at(traced)) * n).astype(np.int64).T % n

    def reason(self, is_stated: bool) -> str:
        if is_stated:
            return "stated in the file; on each level, ID = N^3 + (ix N + iy) N + iz"
        reason = "the velocities lead back to the sites of every level, which fill the box once"
        coarsest = self.levels[-1]
        rest = (
            np.nanmean(self.misses[-1].values, axis=(0, 1, 2)) * coarsest.n + 0.5 - coarsest.offset
        )
        if not coarsest.offset:
            reason += "; all lie half a coarsest cell lower, as with MUSIC's gadget_cell_centered"
        if abs(rest).max() > SURE_MISS:
            shift = "({:.2f}, {:.2f}, {:.2f})".format(*rest)
            reason += f"; the displacements include a common shift of {shift} coarsest cells"
        return reason


def find_zoom_lattice(
    parts: PartSet,
    levels: tuple[Level, ...],
    rewinds: Sequence[float],
    stated: Lattice | None,
    stated_levels: tuple[Level, ...],
    is_young: bool,
) -> Found | str:
    """As `find_lattice`. Collective."""
    likeliest, fitted = _coarsest_rewind(parts, levels[-1], rewinds)
    checked = fitted * levels[0].n if fitted and is_young else None
    if stated and [level[:2] for level in stated_levels] == [level[:2] for level in levels]:
        sites = ZoomSites(stated_levels)
        if stated.n == levels[0].n and _has_our_ids(parts, levels):
            if fault := fault_in_tiling(parts, sites.levels, sites):
                raise BadInput(f"{parts.name}: {fault}: make it again")
            inside = (np.arange(stated.n) - np.c_[list(stated.origin)]) % stated.n
            if (_occupied(parts, sites) & (inside >= np.c_[list(stated.shape)])).any():
                raise BadInput(f"{parts.name}: the attributes of /Lattice are damaged")
            return Found(stated, sites, checked, levels=stated_levels)
    # Thermal velocities spoil the tracing, but the positions alone may do.
    for rewind in () if likeliest is None else (fitted or likeliest, 0.0):
        if (traced := _trace_levels(parts, levels, rewind)) is None:
            continue
        sites, is_sure = traced
        fault = fault_in_tiling(parts, levels, sites)
        if not fault:
            finest = sites.levels[0]
            lattice = Lattice.around(finest.n, finest.offset, _occupied(parts, sites))
            return Found(lattice, sites, checked, levels=sites.levels)
        if is_sure:
            return fault
    return "the velocities do not lead back to the sites of its levels, as in an evolved zoom"


def _own_runs(parts: PartSet, levels: Sequence[Level], index: int) -> list[tuple[int, int]]:
    first = sum(level.count for level in levels[:index])
    return list(chunks(parts.own_rows(range(first, first + levels[index].count))))


def _has_our_ids(parts: PartSet, levels: Sequence[Level]) -> bool:
    return not ranks.total(
        sum(
            np.count_nonzero(parts.read("ids", *run) // np.uint64(level.n**3) != 1)
            for index, level in enumerate(levels)
            for run in _own_runs(parts, levels, index)
        )
    )


def _planes(indices: Iterator[np.ndarray], n: int) -> np.ndarray:
    """Which planes, (3, n), hold any of all ranks' indices, (3, rows) at a time."""
    occupied = np.zeros((3, n), np.int32)
    for index in indices:
        occupied[[[0], [1], [2]], index] = 1
    return ranks.total(occupied) > 0


def _occupied(parts: PartSet, sites: ZoomSites) -> np.ndarray:
    runs = _own_runs(parts, sites.levels, 0)
    return _planes((sites.of(parts, *run) for run in runs), sites.levels[0].n)


def _traced(parts: PartSet, rewind: float, start: int, stop: int) -> np.ndarray:
    position = np.divide(parts.read("position", start, stop), parts.stated.box, dtype=float)
    drift = np.multiply(parts.read("velocity", start, stop), rewind, dtype=float)
    return position - drift.clip(-1, 1)


def _coarsest_rewind(
    parts: PartSet, level: Level, rewinds: Sequence[float]
) -> tuple[float | None, float | None]:
    """The rewind that best leads the coarsest level to a lattice, and the one then fitted."""
    rows = range(parts.count - level.count, parts.count)
    shares = (ranks.share(len(rows), run, SAMPLED_RUNS) for run in range(SAMPLED_RUNS))
    runs = [rows[share.start : share.stop][:SAMPLED_ROWS] for share in shares]
    position, velocity = (
        np.concatenate([parts.read(field, run.start, run.stop) for run in runs], dtype=float)
        for field in ("position", "velocity")
    )
    position *= level.n / parts.stated.box

    def traced(rewind: float) -> np.ndarray:
        return position - (rewind * velocity).clip(-1, 1) * level.n

    def phase(rewind: float) -> np.ndarray:
        return np.exp(2j * np.pi * traced(rewind)).mean(axis=0)

    best = max([*rewinds, 0.0], key=lambda rewind: abs(phase(rewind)).min())
    if abs(phase(best)).min() < LEAST_SHARPNESS:
        return None, None
    displacement = position - np.rint(traced(best) - np.angle(phase(best)) / (2 * np.pi))
    x, v = displacement - displacement.mean(axis=0), velocity - velocity.mean(axis=0)
    xx, xv, vv = np.mean(x * x), np.mean(x * v), np.mean(v * v)
    # Velocity is fitted to displacement, so that thermal velocities leave the slope alone.
    return best, float(xx / xv / level.n) if xx > 1e-8 and xv**2 > 0.25 * xx * vv else None


def _trace_levels(
    parts: PartSet, levels: tuple[Level, ...], rewind: float
) -> tuple[ZoomSites, bool] | None:
    """The sites, if every particle comes near one, and whether they leave no doubt."""
    misses: list[_Miss] = []
    worst, coarsest = 0.0, levels[-1].n
    # With gadget_cell_centered, MUSIC moves all levels down by half a cell of the coarsest.
    mean = _measure(parts, _own_runs(parts, levels, len(levels) - 1), rewind, coarsest, 1, ())
    shift = np.where(abs(mean.values.ravel() * coarsest) > 0.5 - SURE_MISS, -0.5, 0.0)
    for index, level in reversed(list(enumerate(levels))):
        runs, furthest = _own_runs(parts, levels, index), 1.0
        # One value for all of a level mostly does.
        for side in (1, max(level.n // BRICK, 1))[bool(misses) and misses[0].side > 1 :]:
            miss = _measure(parts, runs, rewind, level.n, side, misses, shift)
            furthest = 0.0
            for run in runs:
                traced = _traced(parts, rewind, *run)
                rest = nearest_image((traced - miss.at(traced)) * level.n - 0.5, 1)
                furthest = max(furthest, float(np.nan_to_num(abs(rest), nan=1).max()))
            if (furthest := float(ranks.largest(furthest))) < SURE_MISS:
                break
        if furthest > LARGEST_MISS:
            return None
        misses.insert(0, miss)
        worst = max(worst, furthest)
    # Our own levels lie half a finest cell below MUSIC's.
    lower = float(shift.max()) / coarsest or -0.5 / levels[0].n
    if abs(np.nanmean(misses[-1].values, axis=(0, 1, 2)) / lower - 1).max() < 0.25:
        levels = tuple(level._replace(offset=round(0.5 + lower * level.n, 12)) for level in levels)
    return ZoomSites(levels, rewind, tuple(misses)), worst < SURE_MISS


def _measure(
    parts: PartSet,
    runs: Sequence[tuple[int, int]],
    rewind: float,
    n: int,
    side: int,
    coarser: Sequence[_Miss],
    expected: np.ndarray | float = 0.0,
) -> _Miss:
    """Its whole cells follow from the `coarser` levels, or else the `expected` miss, in cells."""

    def traced_runs() -> Iterator[np.ndarray]:
        return (_traced(parts, rewind, *run) for run in runs)

    miss = _Miss(side, np.zeros(3, np.int64), np.empty((1, 1, 1, 3)))
    if side > 1:
        planes = _planes((miss.bricks(traced).T for traced in traced_runs()), side)
        first, span = np.array([occupied_span(along) for along in planes]).T
        miss = _Miss(side, first - 1, np.empty((*np.minimum(span + 2, side), 3)))
    shape = miss.values.shape[:3]
    sums = np.zeros((*shape, 2, 3), np.int64)
    counts = np.zeros(shape, np.int64)
    for traced in traced_runs():
        angle = (2 * np.pi * nearest_image(traced * n - 0.5, 1)).astype(np.float32)
        turns = (np.stack([np.sin(angle), np.cos(angle)], axis=1) * PHASE_STEPS).astype(np.int64)
        bricks = np.ravel_multi_index(tuple(miss.bricks(traced).T), shape)
        np.add.at(sums.reshape(-1, 2, 3), bricks, turns)
        np.add.at(counts.reshape(-1), bricks, 1)
    sums, counts = ranks.total(sums), ranks.total(counts)
    phase = np.arctan2(sums[..., 0, :], sums[..., 1, :]) / (2 * np.pi)
    filled = seeds = counts > 0
    guess = np.full((*shape, 3), expected)
    if coarser:  # only at the rim are they near enough to be trusted
        rim = (_around(filled.astype(np.int8)) < 27) | (counts == counts[filled].min())
        seeds = filled & rim
        centres = (np.argwhere(seeds) + miss.origin + 0.5) / side
        known = np.full(centres.shape, np.nan)
        for outer in coarser:
            known = np.where(np.isnan(known), outer.at(centres), known)
        guess[...] = np.nan
        guess[seeds] = known * n
    return miss._replace(values=_unwrapped(phase, filled, guess) / n)


def _around(values: np.ndarray) -> np.ndarray:
    """The sum over each brick's 3³ neighbourhood."""
    for axis in range(3):
        values = values + np.roll(values, 1, axis) + np.roll(values, -1, axis)
    return values


def _unwrapped(phase: np.ndarray, filled: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Add the whole cells to a phase, spreading from where there is a guess to one brick beyond."""
    values, known = np.zeros_like(phase), np.zeros_like(filled)
    while (front := filled & ~known & ~np.isnan(guess[..., 0])).any():
        values[front] = guess[front] + nearest_image(phase[front] - guess[front], 1)
        known |= front
        with np.errstate(invalid="ignore"):
            guess = _around(values) / _around(known.astype(np.int8))[..., np.newaxis]
    return np.where(known[..., np.newaxis], values, guess)
