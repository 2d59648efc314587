"""The levels of a zoom, told by mass, and the check that they fill the box once."""

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sheettools.files.snapshots.header import Level, MassClass
from sheettools.files.snapshots.part_set import PartSet, chunks, meeting
from sheettools.files.snapshots.sites import SiteRule, rows_of
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory

MASS_TOLERANCE = 1e-5
FINEST_SIDE = 1 << 20  # so that a site's number fits in 63 bits


def nested_levels(classes: Sequence[MassClass], side: int | None = None) -> tuple[Level, ...]:
    """The nested lattices that have these masses, the lightest first, if there are any.

    They must fill a cube, unless that of the usual mass is given a `side`.
    """
    usual = max(classes, key=lambda own: own.count * own.mass).mass
    ratios = [_ratio_of_sides(usual, mass) for _, mass in classes]
    if not all(ratios):
        return ()
    cells = sum(own.count / ratio**3 for own, ratio in zip(classes, ratios, strict=True))
    n = side or round(float(cells) ** (1 / 3))
    sides = [n * ratio for ratio in ratios]
    if (not side and n**3 != cells) or sides[0] > FINEST_SIDE:
        return ()
    if any(finer % coarser for finer, coarser in itertools.pairwise([*sides, 1])):
        return ()
    return tuple(Level(int(n), own.count) for n, own in zip(sides, classes, strict=True))


def _ratio_of_sides(usual: float, mass: float) -> Fraction:
    """How much finer than the usual lattice is that of this mass? 0 if it has none."""
    if not mass > usual / FINEST_SIDE**3:
        return Fraction(0)
    ratio = (usual / mass) ** (1 / 3)
    nearest = Fraction(round(ratio)) if ratio > 1 else Fraction(1, round(1 / ratio))
    return nearest if abs(ratio / nearest - 1) < MASS_TOLERANCE else Fraction(0)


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


def fault_in_tiling(
    parts: PartSet, levels: Sequence[Level], rules: Sequence[SiteRule]
) -> str | None:
    """Where the cells of levels that have the box's mass fail to fill it once. Collective.

    From the finest up, cells must make whole cells of the next level, which that level lacks.
    """
    bytes_a_row = 12 if ranks.size() == 1 else 32
    require_memory(bytes_a_row * len(parts.own_rows()), f"{parts.name}: checking its levels")
    cells, next_levels = np.empty(0, np.int64), [*levels[1:], Level(1, 0)]
    for level, coarser, rule, rows in zip(levels, next_levels, rules, rows_of(levels), strict=True):
        grid, ratio = (level.n,) * 3, level.n // coarser.n
        rows = parts.own_rows(rows)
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
            return f"it has a hole: the finer levels fill only part of the cell at {where}"
    return None


def _first_of(cells: np.ndarray, level: Level) -> str | None:
    """The place of the first of all ranks' sorted cells, in words."""
    if not (found := list(itertools.chain(*ranks.collect(cells[:1].tolist())))):
        return None
    point = (np.array(np.unravel_index(min(found), (level.n,) * 3)) + level.offset) / level.n
    return "({:.4g}, {:.4g}, {:.4g}) of the box".format(*point)
