"""Finding the lattices that the levels of a zoom started from.

Our own files have the sites in their IDs. Other initial conditions are traced back along their
velocities, which misses q by the second-order displacement. In a deep zoom that is more than a
cell, but it is smooth: so it is measured as the phase of the traced particles against the lattice,
brick by brick, and its whole cells are carried inward from the coarser levels.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.snapshots.header import Level, nearest_image
from sheettools.files.snapshots.levels import fault_in_tiling
from sheettools.files.snapshots.part_set import PartSet
from sheettools.files.snapshots.sites import (
    ByIds,
    ByTracing,
    Found,
    Miss,
    SiteRule,
    own_runs,
    traced,
    try_rewinds,
)
from sheettools.parallel import ranks
from sheettools.sheet.lattice import Lattice, occupied_planes, occupied_span

BRICK = 3  # cells
SURE_MISS = 0.1  # cells between a traced particle and its site, which leave no doubt
LARGEST_MISS = 0.4
PHASE_STEPS = 1 << 16  # sums of integers are the same on any number of ranks


def find_zoom_lattice(
    parts: PartSet,
    levels: tuple[Level, ...],
    rewinds: Sequence[float],
    stated: Lattice | None,
    stated_levels: tuple[Level, ...],
    is_young: bool,
) -> Found | str:
    """As `find_box_lattice`. Collective."""
    trial = try_rewinds(parts, levels[-1], rewinds)
    fitted = trial.fitted if trial and is_young else None
    is_stated = [level[:2] for level in stated_levels] == [level[:2] for level in levels]
    if stated and is_stated and stated.n == levels[0].n and _has_our_ids(parts, levels):
        by_ids = [ByIds(level.n, level.n**3) for level in levels]
        if fault := fault_in_tiling(parts, stated_levels, by_ids):
            raise BadInput(f"{parts.name}: {fault}: make it again")
        inside = (np.arange(stated.n) - np.c_[list(stated.origin)]) % stated.n
        if (_occupied(parts, levels, by_ids[0]) & (inside >= np.c_[list(stated.shape)])).any():
            raise BadInput(f"{parts.name}: the attributes of /Lattice are damaged")
        reason = "stated in the file; on each level, ID = N^3 + (ix N + iy) N + iz"
        return Found(stated, stated_levels, by_ids, reason, fitted)
    # Thermal velocities spoil the tracing, but the positions alone may do.
    for rewind in (trial.fitted or trial.rewind, 0.0) if trial else ():
        if (result := _trace_levels(parts, levels, rewind)) is None:
            continue
        placed, rules, is_sure = result
        fault = fault_in_tiling(parts, levels, rules)
        if not fault:
            occupied = _occupied(parts, levels, rules[0])
            lattice = Lattice.around(placed[0].n, placed[0].offset, occupied)
            return Found(lattice, placed, rules, _reason(placed[-1], rules[-1].miss), fitted)
        if is_sure:
            return fault
    return "the velocities do not lead back to the sites of its levels, as in an evolved zoom"


def _reason(coarsest: Level, miss: Miss) -> str:
    reason = "the velocities lead back to the sites of every level, which fill the box once"
    rest = np.nanmean(miss.values, axis=(0, 1, 2)) * coarsest.n + 0.5 - coarsest.offset
    if not coarsest.offset:
        reason += "; all lie half a coarsest cell lower, as with MUSIC's gadget_cell_centered"
    if abs(rest).max() > SURE_MISS:
        shift = "({:.2f}, {:.2f}, {:.2f})".format(*rest)
        reason += f"; the displacements include a common shift of {shift} coarsest cells"
    return reason


def _has_our_ids(parts: PartSet, levels: Sequence[Level]) -> bool:
    return not ranks.total(
        sum(
            np.count_nonzero(parts.read("ids", *run) // np.uint64(level.n**3) != 1)
            for level, runs in zip(levels, own_runs(parts, levels), strict=True)
            for run in runs
        )
    )


def _occupied(parts: PartSet, levels: Sequence[Level], finest: SiteRule) -> np.ndarray:
    sites = (finest.of(parts, *run) for run in own_runs(parts, levels)[0])
    return ranks.total(occupied_planes(sites, finest.n)) > 0


def _trace_levels(
    parts: PartSet, levels: tuple[Level, ...], rewind: float
) -> tuple[tuple[Level, ...], list[ByTracing], bool] | None:
    """If every particle comes near a site: the levels with their offsets, the rule of each, and
    whether these leave no doubt."""
    misses: list[Miss] = []
    worst, coarsest, all_runs = 0.0, levels[-1].n, own_runs(parts, levels)
    # With gadget_cell_centered, MUSIC moves all levels down by half a cell of the coarsest.
    mean = _measure(parts, all_runs[-1], rewind, coarsest, 1, ())
    shift = np.where(abs(mean.values.ravel() * coarsest) > 0.5 - SURE_MISS, -0.5, 0.0)
    for level, runs in zip(levels[::-1], all_runs[::-1], strict=True):
        # One value for all of a level mostly does.
        for side in (1, max(level.n // BRICK, 1))[bool(misses) and misses[0].side > 1 :]:
            miss = _measure(parts, runs, rewind, level.n, side, misses, shift)
            furthest = 0.0
            for run in runs:
                points = traced(parts, rewind, *run)
                rest = nearest_image((points - miss.at(points)) * level.n - 0.5, 1)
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
    rules = [ByTracing(level.n, rewind, miss) for level, miss in zip(levels, misses, strict=True)]
    return levels, rules, worst < SURE_MISS


def _measure(
    parts: PartSet,
    runs: Sequence[tuple[int, int]],
    rewind: float,
    n: int,
    side: int,
    coarser: Sequence[Miss],
    expected: np.ndarray | float = 0.0,
) -> Miss:
    """Its whole cells follow from the `coarser` levels, or else the `expected` miss, in cells."""

    def traced_runs() -> Iterator[np.ndarray]:
        return (traced(parts, rewind, *run) for run in runs)

    miss = Miss(np.empty((1, 1, 1, 3)), side)
    if side > 1:
        planes = occupied_planes((miss.bricks(points).T for points in traced_runs()), side)
        first, span = np.array([occupied_span(along) for along in ranks.total(planes)]).T
        miss = Miss(np.empty((*np.minimum(span + 2, side), 3)), side, first - 1)
    shape = miss.values.shape[:3]
    sums = np.zeros((*shape, 2, 3), np.int64)
    counts = np.zeros(shape, np.int64)
    for points in traced_runs():
        angle = (2 * np.pi * nearest_image(points * n - 0.5, 1)).astype(np.float32)
        turns = (np.stack([np.sin(angle), np.cos(angle)], axis=1) * PHASE_STEPS).astype(np.int64)
        bricks = np.ravel_multi_index(tuple(miss.bricks(points).T), shape)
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
