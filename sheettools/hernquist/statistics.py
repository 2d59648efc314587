"""Profiles and quantiles of the bodies of a sphere."""

import math
from collections.abc import Callable

import numpy as np

from sheettools.files.kinds.hernquist import PERCENTILES

SHELLS_A_DECADE = 10
INNERMOST = 0.01
FEWEST_AT_CENTRE = 1000

Quantiles = Callable[[np.ndarray], np.ndarray]


def shell_edges(outermost: float) -> np.ndarray:
    shells = math.floor(SHELLS_A_DECADE * math.log10(outermost / INNERMOST) + 1e-9)
    return INNERMOST * 10 ** (np.arange(shells + 1) / SHELLS_A_DECADE)


def quantiles(values: np.ndarray) -> np.ndarray:
    return np.percentile(values, PERCENTILES) if len(values) else np.full(len(PERCENTILES), np.nan)


def count_quantiles(counts: np.ndarray) -> np.ndarray:
    """Quantiles of whole numbers, each spread over a unit interval, so that they do not jump."""
    if not len(counts):
        return quantiles(counts)
    below = np.append(0, np.bincount(counts).cumsum())
    wanted = np.array(PERCENTILES) / 100 * len(counts)
    return np.maximum(np.interp(wanted, below, np.arange(len(below)) - 0.5), 0)


class Shells:
    """Bodies sorted into radial shells."""

    def __init__(self, radius: np.ndarray, edges: np.ndarray) -> None:
        shell = np.searchsorted(edges, radius).astype(np.int8)
        self._order = np.argsort(shell, kind="stable")
        self._starts = np.bincount(shell, minlength=len(edges) + 1).cumsum()[:-1]
        self.counts = np.diff(self._starts)

    def quantiles(self, values: np.ndarray, of: Quantiles = quantiles) -> np.ndarray:
        """(shells, percentiles); NaN for an empty shell."""
        return np.array([of(part) for part in np.split(values[self._order], self._starts)[1:-1]])


def centre_of(position: np.ndarray) -> np.ndarray:
    """The centre of the cusp, by shrinking spheres. The whole body wanders with its shot noise."""
    centre, radius = np.median(position, axis=0), 3.0
    while radius > 0.2:
        inside = position[((position - centre) ** 2).sum(axis=1) < radius**2]
        if len(inside) < FEWEST_AT_CENTRE:
            break
        position, centre, radius = inside, inside.mean(axis=0), 0.85 * radius
    return centre
