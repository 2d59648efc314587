"""A zoom's coarse particles onto the mesh, as cubic clouds that fill space.

Points at a spacing d lack d²/12 of the second moment of the matter that they stand for. Where d
changes, the mesh would see a double layer of the mean density, which rivals the early waves.
So clouds are integrated against the spline exactly, less what the finest particles lack.
"""

import math
from typing import NamedTuple

import numpy as np

from sheettools.gravity.mesh.patch import Frame
from sheettools.kernels.compiler import inline, kernel
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import MASSIVE
from sheettools.sheet.parcels import PARCEL


class Clouds(NamedTuple):
    """Lengths are in cells, and each cloud has the mean density."""

    particles: np.ndarray
    roles: np.ndarray
    widths: np.ndarray  # by parcel; 0 leaves it out
    finest_spacing: float


@kernel
def deposit_clouds(
    grid: np.ndarray,
    frame: Frame,
    planes: tuple[int, int],
    clouds: Clouds,
    weights: np.ndarray,
    points: np.ndarray,
) -> None:
    """Add to some planes of a patch. `weights` and `points` are working memory, a row an axis."""
    mesh, starts, lack = frame[0], frame[2:], clouds.finest_spacing**2 / 24
    for parcel, width in enumerate(clouds.widths):
        count = math.ceil(width) + 4
        for slot in range(PARCEL if width else 0):
            if not clouds.roles[parcel, slot] & MASSIVE:
                continue
            for axis in range(3):
                low = (
                    (clouds.particles[parcel, axis, slot] & BOX - 1) * (mesh / BOX)
                    + frame[1]
                    - width / 2
                )
                first = math.floor(low) - 1
                index = (first - starts[axis]) % mesh
                for n in range(count):
                    u = low - (first + n)
                    weights[axis, n] = _primitive(u + width, lack) - _primitive(u, lack)
                    points[axis, n], index = index, index + 1 if index + 1 < mesh else 0
            for i in range(count):
                for j in range(count if planes[0] <= points[0, i] < planes[1] else 0):
                    row, weight = grid[points[0, i], points[1, j]], weights[0, i] * weights[1, j]
                    for k in range(count):
                        row[points[2, k]] += weight * weights[2, k]


@inline
def _primitive(u: float, lack: float) -> float:
    """∫₀ᵘ (B − lack·B″) for the cubic B-spline B."""
    a, rest = abs(u), max(2 - abs(u), 0)
    inner = a * (2 / 3 + a * a * (a / 8 - 1 / 3)) - lack * a * (1.5 * a - 2)
    outer = 0.5 - rest * rest * (rest * rest / 24 - lack / 2)
    return math.copysign(1, u) * (inner if a < 1 else outer)
