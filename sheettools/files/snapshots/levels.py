"""The levels of a zoom, told by mass, and the check that they fill the box once."""

import itertools
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sheettools.cosmology.background import CRITICAL_DENSITY
from sheettools.errors import BadInput
from sheettools.files.snapshots.header import MASS_ON_DISK, Level
from sheettools.files.snapshots.lattice import SiteRule
from sheettools.files.snapshots.overrides import LengthUnit
from sheettools.files.snapshots.part_set import PartSet, chunks, meeting
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory

MASS_TOLERANCE = 1e-5
FINEST_SIDE = 1 << 20  # so that a site's number fits in 63 bits


def sort_into_levels(parts: PartSet, tally: Counter[float]) -> tuple[tuple[Level, ...], float]:
    """The levels, none in a uniform box, and the whole mass as stored. Collective.

    It puts the rows in the order of the levels.
    """
    counts: dict[float, int] = {}
    for mass in sorted(tally):
        same = next((m for m in counts if mass <= m * (1 + MASS_TOLERANCE)), mass)
        counts[same] = counts.get(same, 0) + tally[mass]
        if len(counts) > 64:
            raise _fits_no_level(parts, same, counts[same], min(counts))
    total = sum(mass * count for mass, count in tally.items())
    if len(counts) == 1:
        return (), total
    # Others are judged by the mass that makes up most of the box.
    usual = max(counts, key=lambda mass: mass * counts[mass])
    ratios = {mass: _ratio_of_sides(usual, mass) for mass in counts}
    for mass, ratio in ratios.items():
        if not ratio:
            raise _fits_no_level(parts, mass, counts[mass], usual)
    cells = sum(counts[mass] / ratio**3 for mass, ratio in ratios.items())
    n = round(float(cells) ** (1 / 3))
    if n**3 != cells:
        n = _side_by_density(parts, usual) or n
    sides = [n * ratio for ratio in ratios.values()]
    for mass, side, coarser in zip(counts, sides, [*sides[1:], 1], strict=True):
        if side % coarser or side > FINEST_SIDE:
            raise _fits_no_level(parts, mass, counts[mass], usual)
    levels = tuple(map(Level, map(int, sides), counts.values()))
    parts.order_by_mass([2 * mass for mass in counts][:-1])
    return levels, usual * n**3


def _ratio_of_sides(usual: float, mass: float) -> Fraction:
    """How much finer than the usual lattice is that of this mass? 0 if it has none."""
    if not mass > usual / FINEST_SIDE**3:
        return Fraction(0)
    ratio = (usual / mass) ** (1 / 3)
    nearest = Fraction(round(ratio)) if ratio > 1 else Fraction(1, round(1 / ratio))
    return nearest if abs(ratio / nearest - 1) < MASS_TOLERANCE else Fraction(0)


def _side_by_density(parts: PartSet, mass: float) -> int | None:
    """With a hole, the whole mass no longer tells the lattice, but Omega_m still may."""
    stated = parts.stated
    for unit in LengthUnit if stated.omega_m else ():
        h = stated.hubble or 1.0 if unit.h_free else 1.0
        volume = (stated.box * (stated.length_unit or unit.megaparsecs) * h) ** 3
        matter = CRITICAL_DENSITY * abs(stated.omega_m or 0) * volume
        side = (matter / (mass * (stated.mass_unit or MASS_ON_DISK) * h)) ** (1 / 3)
        if 2 <= side + 0.5 < 8 * parts.count ** (1 / 3) and abs(side / round(side) - 1) < 1e-3:
            return round(side)
    return None


def _fits_no_level(parts: PartSet, mass: float, count: int, usual: float) -> BadInput:
    return BadInput(
        f"{parts.name}: the mass {mass:.6g}, of {count} particle(s), fits no level beside "
        f"{usual:.6g}: the masses of a zoom are those of nested lattices, so they differ by "
        "factors of 8 or other cubes: make it again"
    )


def refuse_fault(parts: PartSet, fault: str | None) -> None:
    if fault:
        raise BadInput(f"{parts.name}: {fault}. A zoom must fill the box once: make it again")


def fault_in_mass(levels: Sequence[Level]) -> str | None:
    """Why these counts cannot fill the box, wherever the particles are."""
    n = levels[0].n
    excess = sum(level.count * (n // level.n) ** 3 for level in levels) - n**3
    if not excess:
        return None
    amount = (
        f"the mass of {abs(excess)} of its finest particles ({abs(excess) / n**3:.2g} of the box)"
    )
    if excess < 0:
        return f"it has a hole: {amount} is missing"
    return f"its levels overlap: {amount} is too much"


def fault_in_tiling(parts: PartSet, levels: Sequence[Level], rule: SiteRule) -> str | None:
    """Where the cells of all levels fail to fill the box once. Collective.

    From the finest up, cells must make whole cells of the next level, which that level lacks.
    """
    bytes_a_row = 12 if ranks.size() == 1 else 32
    require_memory(bytes_a_row * len(parts.own_rows()), f"{parts.name}: checking its levels")
    cells, first = np.empty(0, np.int64), 0
    for level, coarser in itertools.pairwise([*levels, Level(1, 0)]):
        grid, ratio = (level.n,) * 3, level.n // coarser.n
        rows = parts.own_rows(range(first, first := first + level.count))
        finer, cells = cells, np.empty(len(rows) + len(cells), np.int64)
        cells[len(rows) :] = finer
        for start, stop in chunks(rows):
            numbers = np.ravel_multi_index(tuple(rule.of(parts, start, stop)), grid)
            cells[start - rows.start : stop - rows.start] = numbers
        (cells := meeting(cells, cells)).sort()
        if where := _first_of(cells[1:][cells[1:] == cells[:-1]], level):
            return f"its levels overlap: the cell of {level.n}^3 at {where} is filled twice"
        if not coarser.count:
            break
        # With nested offsets this is 0; the particles of a sheet begin one site earlier.
        lead = round(level.offset - 0.5 - ratio * (coarser.offset - 0.5))
        for start, stop in chunks(range(len(cells))):
            sites = [(index + lead) // ratio for index in np.unravel_index(cells[start:stop], grid)]
            cells[start:stop] = np.ravel_multi_index(sites, (coarser.n,) * 3, "wrap")
        (cells := meeting(cells, cells)).sort()
        firsts = np.flatnonzero(np.append(len(cells) > 0, cells[1:] != cells[:-1]))
        cells, children = cells[firsts], np.diff(firsts, append=len(cells))
        if where := _first_of(cells[children < ratio**3], coarser):
            fault = fault_in_mass(levels) or "it has a hole"
            return f"{fault}, and the finer levels fill only part of the cell at {where}"
    return fault_in_mass(levels)


def _first_of(cells: np.ndarray, level: Level) -> str | None:
    """The place of the first of all ranks' sorted cells, in words."""
    if not (found := list(itertools.chain(*ranks.collect(cells[:1].tolist())))):
        return None
    point = (np.array(np.unravel_index(min(found), (level.n,) * 3)) + level.offset) / level.n
    return "({:.4g}, {:.4g}, {:.4g}) of the box".format(*point)
