"""Each particle's site on the lattice of its level. A box has one level, and a zoom several.

A site follows from the particle's ID, or in initial conditions from tracing it back along its
velocity. A "rewind" is the displacement, in boxes, that goes with a stored unit of velocity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sheettools.files.snapshots.header import Level
from sheettools.files.snapshots.part_set import PartSet, chunks
from sheettools.parallel import ranks
from sheettools.sheet.lattice import Lattice

LEAST_SHARPNESS = 0.8  # of traced-back positions with the lattice: a scatter of 0.1 cells
LEAST_SCATTER = 1e-4  # cells, of a displacement that is more than rounding
SAMPLED_RUNS, SAMPLED_ROWS = 32, 1024


@dataclass(frozen=True)
class ByIds:
    n: int
    first_id: int
    ids_sorted: bool = False  # and consecutive, so that they need not be read
    digits: tuple[int, ...] = (0, 1, 2)  # which digit of the ID, slowest first, is x, y and z
    shift: tuple[int, ...] = (0, 0, 0)  # whole cells between the IDs' origin and the box's

    def of(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        """The sites of a run of rows, (3, rows)."""
        number = np.arange(start, stop)
        if not self.ids_sorted:
            number = (parts.read("ids", start, stop) - np.uint64(self.first_id)).view(np.int64)
        column, plane = number // self.n, number // self.n**2
        digits = plane, column - plane * self.n, number - column * self.n
        sites = np.stack([digits[digit] for digit in self.digits])
        return (sites + np.c_[list(self.shift)]) % self.n if any(self.shift) else sites

    def __str__(self) -> str:
        slow, middle, fast = ("xyz"[self.digits.index(digit)] for digit in range(3))
        rule = f"ID = {self.first_id} + (i{slow} N + i{middle}) N + i{fast}"
        return rule + f", counted from site {self.shift}" * any(self.shift)


class Miss(NamedTuple):
    """By how much tracing back misses the centres of the cells, in boxes.

    It is one vector, or one for each of some of `side`³ bricks; NaN if unknown.
    """

    values: np.ndarray
    side: int = 1
    origin: np.ndarray | int = 0

    def bricks(self, points: np.ndarray) -> np.ndarray:
        return (np.floor(points * self.side).astype(np.int64) - self.origin) % self.side

    def at(self, points: np.ndarray) -> np.ndarray:
        if self.side == 1:
            return np.broadcast_to(self.values.ravel(), points.shape)
        bricks, shape = self.bricks(points), self.values.shape[:3]
        values = self.values[tuple((bricks % shape).T)]
        values[(bricks >= shape).any(axis=1)] = np.nan
        return values


@dataclass(frozen=True)
class ByTracing:
    n: int
    rewind: float
    miss: Miss
    shift: tuple[int, ...] = (0, 0, 0)

    def of(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        points = traced(parts, self.rewind, start, stop)
        cells = np.floor((points - self.miss.at(points)) * self.n).astype(np.int64)
        return (cells + self.shift).T % self.n


SiteRule = ByIds | ByTracing


class Found(NamedTuple):
    lattice: Lattice  # of the finest level
    levels: tuple[Level, ...]
    rules: Sequence[SiteRule]  # one for each
    reason: str  # how they were found
    rewind: float | None = None  # as fitted, in a young box


def is_row_order(rule: SiteRule) -> bool:
    """Is row (ix n + iy) n + iz at site (ix, iy, iz)?"""
    return isinstance(rule, ByIds) and rule == ByIds(rule.n, rule.first_id, ids_sorted=True)


def rows_of(levels: Sequence[Level]) -> Iterator[range]:
    first = 0
    for level in levels:
        yield range(first, first := first + level.count)


def own_runs(parts: PartSet, levels: Sequence[Level]) -> list[list[tuple[int, int]]]:
    """This rank's share of each level, in runs of rows that can be read at once."""
    return [list(chunks(parts.own_rows(rows))) for rows in rows_of(levels)]


def traced(parts: PartSet, rewind: float, start: int, stop: int) -> np.ndarray:
    """Where a run of rows was, in boxes, had it always moved as it does."""
    position = np.divide(parts.read("position", start, stop), parts.stated.box, dtype=float)
    drift = np.multiply(parts.read("velocity", start, stop), rewind, dtype=float)
    return position - drift.clip(-1, 1)


class Trial(NamedTuple):
    rewind: float
    origin: np.ndarray  # where a site lies, in cells
    fitted: float | None  # the rewind of the displacements from those sites


def try_rewinds(parts: PartSet, coarsest: Level, rewinds: Sequence[float]) -> Trial | None:
    """With the one, or 0, that best leads a sample of the last level to a lattice, if any does."""
    n, rows = coarsest.n, range(parts.count - coarsest.count, parts.count)
    shares = (ranks.share(len(rows), run, SAMPLED_RUNS) for run in range(SAMPLED_RUNS))
    runs = [rows[share.start : share.stop][:SAMPLED_ROWS] for share in shares]
    position, velocity = (
        np.concatenate([parts.read(field, run.start, run.stop) for run in runs], dtype=float)
        for field in ("position", "velocity")
    )
    position *= n / parts.stated.box

    def cells(rewind: float) -> np.ndarray:
        return position - (rewind * velocity).clip(-1, 1) * n

    def phase(rewind: float) -> np.ndarray:
        return np.exp(2j * np.pi * cells(rewind)).mean(axis=0)

    best = max([*rewinds, 0.0], key=lambda rewind: abs(phase(rewind)).min())
    if abs(phase(best)).min() < LEAST_SHARPNESS:
        return None
    origin = np.angle(phase(best)) / (2 * np.pi)
    return Trial(best, origin, fitted_rewind(position - np.rint(cells(best) - origin), velocity, n))


def fitted_rewind(displacement: np.ndarray, velocity: np.ndarray, n: int) -> float | None:
    """Of a displacement in cells of n³, if the two are correlated.

    Velocity is fitted to displacement, so that thermal velocities leave the slope alone.
    """
    x, v = displacement.reshape(-1, 3), velocity.reshape(-1, 3)
    x, v = x - x.mean(axis=0), v - v.mean(axis=0)
    xx, xv, vv = np.mean(x * x), np.mean(x * v), np.mean(v * v)
    return float(xx / xv / n) if 3 * xx > LEAST_SCATTER**2 and xv**2 > 0.25 * xx * vv else None
