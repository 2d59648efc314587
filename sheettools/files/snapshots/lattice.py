"""Finding the lattice that a snapshot's particles started from, and each particle's site on it.

The IDs are tried first, as they hold for evolved snapshots too. Failing that, initial conditions
are traced back along their velocities. Lengths here are in lattice cells.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sheettools.files.snapshots.header import Header, Lattice, Level, nearest_image
from sheettools.files.snapshots.part_set import PartSet, Survey, chunks
from sheettools.parallel import ranks

SAMPLED_PAIRS = 16  # of neighbouring planes, along each axis
LEAST_COHERENCE = 0.2  # of x with q: a displacement of 0.29 boxes rms along an axis
LEAST_SHARPNESS = 0.8  # of traced-back positions with the lattice: a scatter of 0.1 cells
YOUNG_STRAIN = 0.35  # rms change of the displacement a cell; 0.41 where a plane wave crosses
GLASSY_SCATTER = 0.05
OFFSET_SNAP = 0.1


class SiteRule(Protocol):
    """The rule that gives each row of a snapshot its site (ix, iy, iz)."""

    @property
    def in_order(self) -> bool:
        """Is row (ix n + iy) n + iz at site (ix, iy, iz)?"""

    def of(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        """The sites of a run of rows of one level, (3, rows)."""

    def reason(self, is_stated: bool) -> str:
        """How it was found."""


@dataclass(frozen=True)
class Sites:
    """The SiteRule of a uniform box."""

    n: int
    first_id: int = 0
    digits: tuple[int, ...] = (0, 1, 2)  # which digit of the ID, slowest first, is x, y and z
    rewind: float | None = None  # without usable IDs: cells of displacement a unit of velocity
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)  # and where a site lies
    shift: tuple[int, ...] = (0, 0, 0)  # whole cells between the IDs' origin and the box's
    ids_sorted: bool = False

    @property
    def in_order(self) -> bool:
        return self.ids_sorted and self.digits == (0, 1, 2) and not any(self.shift)

    def of(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        if self.rewind is not None:
            traced = _traced_back(parts, self.n, self.rewind, start, stop) - self.origin
            sites = np.rint(traced).astype(np.int64).T
        else:
            number = np.arange(start, stop)
            if not self.ids_sorted:
                number = (parts.read("ids", start, stop) - np.uint64(self.first_id)).view(np.int64)
            column, plane = number // self.n, number // self.n**2
            digits = plane, column - plane * self.n, number - column * self.n
            sites = np.stack([digits[digit] for digit in self.digits])
            if not any(self.shift):
                return sites
        return (sites + np.array(self.shift)[:, np.newaxis]) % self.n

    def numbers(self, parts: PartSet, start: int, stop: int) -> np.ndarray:
        ix, iy, iz = self.of(parts, start, stop)
        return (ix * self.n + iy) * self.n + iz

    def reason(self, is_stated: bool) -> str:
        if self.rewind is not None:
            return "the IDs do not give it, but the velocities lead back to every site"
        slow, middle, fast = ("xyz"[self.digits.index(digit)] for digit in range(3))
        rule = f"ID = {self.first_id} + (i{slow} N + i{middle}) N + i{fast}"
        if any(self.shift):
            rule += f", counted from site {self.shift}"
        if is_stated:
            return f"stated in the file; {rule}"
        return f"the positions follow {rule}; at this offset the mean displacement is zero"


class Found(NamedTuple):
    lattice: Lattice
    sites: SiteRule
    rewind: float | None  # cells of displacement a stored unit of velocity, in a young box
    strays: bool = False  # do some velocities lead back to another site?
    levels: tuple[Level, ...] = ()

    def described(self, is_stated: bool) -> tuple[str, str]:
        """The lattice in words, and how it was found."""
        value = f"{self.lattice.n}^3, offset {self.lattice.offset:g} cells"
        return value, self.sites.reason(is_stated)


class _Sample(NamedTuple):
    """A sparse grid of clusters of 2³ neighbours: (m, m, m, 3) each."""

    sites: np.ndarray
    position: np.ndarray
    velocity: np.ndarray


def find_lattice(
    parts: PartSet, survey: Survey, rewinds: Sequence[float], stated: Lattice | None
) -> Found | str:
    """The lattice, or why there is none. Collective.

    `rewinds`: the growing mode's displacement a stored unit of velocity, in boxes, under each
    convention, the likeliest first. `stated`: the lattice that the file claims.
    """
    n = round(parts.count ** (1 / 3))
    if n**3 != parts.count or n < 2:
        return f"{parts.count} particles make no cubic lattice"
    rewinds = [rewind * n for rewind in rewinds]
    found = None
    if survey.ids_contiguous:
        sites = Sites(n, survey.first_id, ids_sorted=survey.ids_sorted)
        found = _by_ids(parts, sites, rewinds[0], stated)
    if found is None or found.strays:
        found = _by_positions(parts, n, rewinds) or found
    return found or "neither the IDs nor the positions follow a lattice"


def _by_ids(parts: PartSet, sites: Sites, rewind: float, stated: Lattice | None) -> Found | None:
    n, sample = sites.n, _sample(parts, sites)
    turns = np.exp(2j * np.pi / n * sample.position), np.exp(-2j * np.pi / n * sample.sites)
    overlap = np.einsum("xyzi,xyzj->ij", *turns) / turns[0][..., 0].size
    digits = max(itertools.permutations(range(3)), key=lambda d: abs(overlap[range(3), d]).sum())
    if abs(overlap[range(3), digits]).min() < LEAST_COHERENCE:
        return None
    centre = np.angle(overlap[range(3), digits]) * n / (2 * np.pi)
    sample = sample._replace(sites=sample.sites[..., digits])
    displacement = nearest_image(sample.position - sample.sites - centre, n)
    if _is_glassy(displacement, sample.velocity, rewind):
        return None
    sites, fitted = replace(sites, digits=digits), _fitted_rewind(displacement, sample.velocity)
    if stated and stated.n == n and sites.in_order and abs(centre - stated.offset).max() < n / 8:
        return Found(stated, sites, fitted)
    return _centred(parts, sites, centre, fitted, fitted or rewind)


def _by_positions(parts: PartSet, n: int, rewinds: Sequence[float]) -> Found | None:
    def phase(rewind: float) -> np.ndarray:
        traced = _traced_back(parts, n, rewind, 0, min(parts.count, 1 << 15))
        return np.exp(2j * np.pi * traced).mean(axis=0)

    rewind = max([*rewinds, 0.0], key=lambda rewind: abs(phase(rewind)).min())
    if abs(phase(rewind)).min() < LEAST_SHARPNESS:
        return None
    origin = (np.angle(phase(rewind)) / (2 * np.pi) + 0.25) % 1 - 0.25
    sites = Sites(n, rewind=rewind, origin=tuple(origin))
    if parts.repeated(lambda start, stop: sites.numbers(parts, start, stop)):
        return None
    sample = _sample(parts, sites)
    displacement = nearest_image(sample.position - sample.sites - origin, n)
    if _is_glassy(displacement, sample.velocity, rewind):
        return None
    return _centred(parts, sites, origin, _fitted_rewind(displacement, sample.velocity), rewind)


def _cells(parts: PartSet, n: int, start: int, stop: int) -> np.ndarray:
    return np.multiply(parts.read("position", start, stop), n / parts.stated.box, dtype=float)


def _traced_back(parts: PartSet, n: int, rewind: float, start: int, stop: int) -> np.ndarray:
    drift = np.multiply(parts.read("velocity", start, stop), rewind, dtype=float)
    return _cells(parts, n, start, stop) - drift.clip(-n, n)


def _sample(parts: PartSet, sites: Sites) -> _Sample:
    n = sites.n
    pairs = min(SAMPLED_PAIRS, n // 2)
    kept = [pair * n // pairs + step for pair in range(pairs) for step in (0, 1)]
    place = np.full(n, -1, np.int8)
    place[kept] = range(len(kept))
    found = []
    for start, stop in chunks(parts.own_rows()):
        places = place[sites.of(parts, start, stop)]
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


def _fitted_rewind(displacement: np.ndarray, velocity: np.ndarray) -> float | None:
    """Velocity is fitted to displacement, so that thermal velocities leave the slope alone."""
    slope = _regression(displacement, velocity)
    correlated = slope * _regression(velocity, displacement) > 0.25
    above_rounding = _scatter(displacement) > 1e-4
    young = _strain(displacement) < YOUNG_STRAIN
    return 1 / slope if correlated and above_rounding and young else None


def _centred(
    parts: PartSet, sites: Sites, centre: np.ndarray, fitted: float | None, rewind: float
) -> Found:
    """Place the lattice so that the mean displacement, which gravity conserves, vanishes."""
    n, total, furthest = sites.n, np.zeros(3), 0.0
    for start, stop in chunks(parts.own_rows()):
        apart = _cells(parts, n, start, stop).T - sites.of(parts, start, stop)
        velocity = parts.read("velocity", start, stop)
        for axis in range(3):
            displacement = nearest_image(apart[axis] - centre[axis], n)
            total[axis] += displacement.sum()
            displacement -= np.multiply(velocity[:, axis], rewind, dtype=float)
            furthest = max(furthest, abs(displacement).max())
    mean = centre + ranks.total(total) / parts.count
    shift = np.floor(mean + 0.25)
    offset = float(np.mean(mean - shift))
    snapped = round(2 * offset) / 2
    offset = snapped if abs(offset - snapped) < OFFSET_SNAP else round(offset, 3)
    sites = replace(sites, shift=tuple(int(cells) % n for cells in shift))
    return Found(Lattice(n, offset), sites, fitted, bool(ranks.largest(float(furthest)) > 0.5))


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
