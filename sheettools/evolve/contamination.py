"""Has coarse mass entered a zoom's main halo?"""

import numpy as np

from sheettools.parallel import ranks
from sheettools.sheet.bodies import SPARE
from sheettools.sheet.coordinates import BITS, BOX
from sheettools.sheet.sections import Section
from sheettools.sheet.state import State

MOST_SAMPLES, FEWEST_IN_A_HALO = 1 << 15, 20


def coarse_share(state: State, overdensity: float) -> float:
    """Of the mass within the main halo's radius, inside which the density is `overdensity` times
    the mean. It is 0 while there is no halo. Collective."""
    fine = _positions(state, state.mass_samples)
    stride = int(ranks.total(len(fine))) // MOST_SAMPLES + 1 | 1  # odd: no beat with the lattice
    fine = np.concatenate(ranks.collect(fine[::stride]))
    volume = stride / state.filling / overdensity  # that a sample fills at this density
    centre = _main_centre(fine, volume)
    if centre is None:
        return 0.0
    radii = np.sort(_distances(fine, centre))
    dense = 4 * np.pi / 3 * radii**3 <= volume * np.arange(1, len(radii) + 1)
    inside = int(np.flatnonzero(dense).max(initial=-1)) + 1
    if inside < FEWEST_IN_A_HALO:
        return 0.0
    coarse = sum(
        np.sum(_distances(_positions(state, section), centre) < radii[inside - 1]) / n**3
        for n, section in state.coarse.items()
    )
    coarse = float(ranks.total(float(coarse)))
    return coarse / (coarse + inside * stride / state.filling)


def _positions(state: State, section: Section) -> np.ndarray:
    return state.bodies.position[section.span].swapaxes(1, 2)[
        state.bodies.rung[section.span] != SPARE
    ]


def _offsets(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return (points - centre + BOX // 2) % BOX - BOX // 2


def _distances(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_offsets(points, centre), axis=1) / BOX


def _main_centre(points: np.ndarray, volume: float) -> np.ndarray | None:
    """From the largest cell that is as dense as a halo, by a shrinking sphere."""
    for level in range(1, 21):
        if 8.0**-level > volume * len(points):
            continue
        cells = (points & BOX - 1).astype(np.int64) >> BITS - level
        keys = (cells[:, 0] << 40) + (cells[:, 1] << 20) + cells[:, 2]
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        if counts.max() < FEWEST_IN_A_HALO:
            break
        if counts.max() * volume >= 8.0**-level:
            centre, radius = (cells[first[counts.argmax()]] + 0.5) * (BOX >> level), 0.5**level
            while len(points := points[_distances(points, centre) < radius]) >= FEWEST_IN_A_HALO:
                centre, radius = centre + _offsets(points, centre).mean(axis=0), 0.8 * radius
                if radius * BOX < 1:
                    break
            return centre
    return None
