"""The field of one cube, for use from Python."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sheettools.errors import BadInput, require_positive
from sheettools.gravity import field
from sheettools.gravity.cubes.formulas.exact import exact_field

SIDES_PER_SPLIT = 4  # a wider cube goes through the kernels in parts
PARTS_A_BLOCK = 8


def cube_field(
    x: ArrayLike,
    size: float = 1.0,
    density: float = 1.0,
    gradient: ArrayLike = (0, 0, 0),
    split: float = math.inf,
    fast: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The potential, force and tidal tensor of a cube at the origin, with G = 1 (eq. 21 to 26).

    The cube has the side `size` and the density `density + gradient·x`. For points `x` (n, 3) the
    results have the shapes (n,), (n, 3) and (n, 3, 3), with f = −∇φ and T = ∂f/∂x; other leading
    axes of `x` are kept. A finite `split` gives the short-range part under the cone kernel of that
    radius. `fast` goes through the float32 kernels of the tree walk, in place of the exact form.

    On a face T is the mean of its two sides. On an edge it diverges, and is merely large.
    """
    points, slope = _finite("x", x), _finite("gradient", gradient)
    if points.shape[-1:] != (3,):
        raise BadInput(f"x must have the shape (n, 3), got {points.shape}")
    if slope.shape != (3,):
        raise BadInput(f"gradient must be three numbers, got the shape {slope.shape}")
    if _finite("density", density).ndim:
        raise BadInput("density must be one number")
    require_positive("size", size)
    if not split > 0:
        raise BadInput(f"split must be positive, or inf for all of gravity; got {split}")
    flat = points.reshape(-1, 3)
    if fast:
        rows = _by_kernels(flat / size, density, slope * size, split / size)
        rows[:, field.POTENTIAL] *= size**2
        rows[:, field.FORCE : field.TIDE] *= size
    else:
        each = np.ones(len(flat))
        rows = exact_field(flat, size * each, density * each, np.outer(each, slope), split)
    phi, force, tidal = field.split(rows)
    shape = points.shape[:-1]
    return phi.reshape(shape), force.reshape(*shape, 3), tidal.reshape(*shape, 3, 3)


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise BadInput(f"{name} must be an array of numbers") from None
    if not np.isfinite(array).all():
        raise BadInput(f"{name} holds NaN or infinity")
    return array


def _by_kernels(x: np.ndarray, density: float, gradient: np.ndarray, split: float) -> np.ndarray:
    """The field of the unit cube. Each batch of points gets only the parts that can reach it."""
    from sheettools.gravity.cubes.sums import field_of_cubes

    parts = max(math.ceil(SIDES_PER_SPLIT / split - 1e-9), 1)
    side = 1 / parts
    nearest = np.clip(np.floor((x + 0.5) * parts), 0, parts - 1).astype(np.int64)
    blocks, block_of = np.unique(nearest // PARTS_A_BLOCK, axis=0, return_inverse=True)
    margin = SIDES_PER_SPLIT + 1
    rows = np.empty((len(x), field.COMPONENTS))
    for number, first in enumerate(blocks * PARTS_A_BLOCK):
        spans = [
            np.arange(max(i - margin, 0), min(i + PARTS_A_BLOCK + margin, parts)) for i in first
        ]
        centres = (np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, 3) + 0.5) * side - 0.5
        origin, each, chosen = centres.mean(axis=0), np.ones(len(centres)), block_of == number
        # In units of a part's side, so that float32 has the same precision for every split.
        cubes = each, density + centres @ gradient, np.outer(each, gradient) * side / 12
        offsets = (x[chosen] - origin) * parts, (centres - origin) * parts
        rows[chosen] = field_of_cubes(*offsets, *cubes, split * parts)
    rows[:, field.POTENTIAL] *= side**2
    rows[:, field.FORCE : field.TIDE] *= side
    return rows
