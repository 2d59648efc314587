"""Direct summation in float64: the slow twin of the tree walk, for cubes and for points. G = 1."""

import math
from collections.abc import Callable

import numpy as np

from sheettools.gravity.cubes.formulas.exact import exact_field, radial_field, short_range_terms
from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.points.settings import SPLINE_REACH

PAIRS_AT_ONCE = 1 << 17


def sum_cubes(
    points: np.ndarray,
    centres: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    gradients: np.ndarray,
    split: float = math.inf,
) -> np.ndarray:
    """Rows of the field of cubes whose densities have these gradients (eq. 18, 19)."""

    def of_all(d: np.ndarray) -> np.ndarray:
        cube = np.tile(np.arange(len(sizes)), len(d))
        cubes = sizes[cube], (masses / sizes**3)[cube], gradients[cube]
        rows = exact_field(d.reshape(-1, 3), *cubes, split)
        return rows.reshape(len(d), len(sizes), COMPONENTS).sum(axis=1)

    return _in_batches(of_all, points, centres)


def sum_points(
    points: np.ndarray,
    sources: np.ndarray,
    masses: np.ndarray,
    softening: float,
    split: float = math.inf,
) -> np.ndarray:
    """Rows of the field of masses (eq. B26) with this Plummer-equivalent softening.

    A source exactly at a point is taken for that point itself, and left out.
    """
    h = SPLINE_REACH * softening

    def of_all(d: np.ndarray) -> np.ndarray:
        r = np.linalg.norm(d, axis=-1)
        weight, r = np.where(r > 0, masses, 0), np.where(r > 0, r, h)
        terms = np.array(short_range_terms(r, split))
        close = r < h
        terms[:, close] -= short_range_terms(r[close], math.inf)
        terms[:, close] += _spline_terms(r[close] / h) / h ** np.array([[1], [3], [5]])
        return radial_field(d, *(weight * terms))

    return _in_batches(of_all, points, sources)


def _spline_terms(u: np.ndarray) -> np.ndarray:
    """K, B and C within the cubic spline of unit radius (Springel, Yoshida & White 2001)."""
    core = (
        14 / 5 - 16 / 3 * u**2 + 48 / 5 * u**4 - 32 / 5 * u**5,
        32 / 3 - 192 / 5 * u**2 + 32 * u**3,
        384 / 5 - 96 * u,
    )
    rim = (
        16 / 5 - 1 / (15 * u) - 32 / 3 * u**2 + 16 * u**3 - 48 / 5 * u**4 + 32 / 15 * u**5,
        64 / 3 - 48 * u + 192 / 5 * u**2 - 32 / 3 * u**3 - 1 / (15 * u**3),
        48 / u - 384 / 5 + 32 * u - 1 / (5 * u**5),
    )
    return np.where(u < 0.5, core, rim)


def _in_batches(
    of_all: Callable[[np.ndarray], np.ndarray], points: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    rows = np.zeros((len(points), COMPONENTS))
    batch = max(PAIRS_AT_ONCE // max(len(sources), 1), 1)
    for start in range(0, len(points), batch):
        rows[start : start + batch] = of_all(points[start : start + batch, None] - sources)
    return rows
