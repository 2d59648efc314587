"""What every solver returns for a body: ten numbers, in this order.

The potential φ, the force f = −∇φ, and the tidal tensor T = ∂f/∂x as xx, xy, xz, yy, yz, zz.
"""

import numpy as np

from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, floats

POTENTIAL, FORCE, TIDE, COMPONENTS = 0, 1, 4, 10

Tide = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
Sums = tuple[Lanes, ...]  # the ten, for a vector of sources or of targets


def split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n, 10) as potentials (n,), forces (n, 3) and tidal tensors (n, 3, 3)."""
    symmetric = TIDE + np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    return rows[:, POTENTIAL], rows[:, FORCE:TIDE], rows[:, symmetric]


@inline
def no_sums() -> Sums:
    zero = floats(0)
    return zero, zero, zero, zero, zero, zero, zero, zero, zero, zero


@inline
def apply_tide(t: Tide, v: Vector) -> Vector:
    return (
        t[0] * v[0] + t[1] * v[1] + t[2] * v[2],
        t[1] * v[0] + t[3] * v[1] + t[4] * v[2],
        t[2] * v[0] + t[4] * v[1] + t[5] * v[2],
    )


@inline
def tide_squared(t: Tide) -> Lanes:
    """The square of the Frobenius norm."""
    off_diagonal = t[1] * t[1] + t[2] * t[2] + t[4] * t[4]
    return t[0] * t[0] + t[3] * t[3] + t[5] * t[5] + off_diagonal + off_diagonal
