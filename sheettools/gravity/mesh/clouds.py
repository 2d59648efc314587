"""Box-shaped clouds onto the mesh: a zoom's coarse particles, and those of divided elements.

Points at a spacing d lack d²/12 of the second moment of the matter that they stand for. Where d
changes, the mesh would see a double layer of the mean density, which rivals the early waves.
So coarse clouds are integrated against the spline exactly, less what the finest lack.
"""

import math
from typing import NamedTuple

import numpy as np

from sheettools.gravity.mesh.patch import STENCIL, Frame
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import CACHE_LINE
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import MASSIVE, Matter
from sheettools.sheet.parcels import PARCEL


class WideParcels(NamedTuple):
    """Lengths are in cells, and masses in a cell's mean."""

    parcels: np.ndarray
    widths: np.ndarray  # [row, axis, slot], with a row for each of the parcels
    masses: np.ndarray  # of each particle of a row
    finest_spacing: float


def deposit_clouds(
    grid: np.ndarray, frame: Frame, cuts: np.ndarray, matter: Matter, clouds: WideParcels
) -> None:
    """Add to a patch. Threads take the planes between its `cuts`."""
    if len(clouds.parcels):
        points = math.ceil(clouds.widths.max()) + STENCIL + 1
        shape = len(cuts) - 1, 3, max(points, 2 * CACHE_LINE)  # so that threads keep apart
        memory = np.empty(shape, np.float32), np.empty(shape, np.int64)
        _deposit(
            len(cuts) - 1, 1, grid, frame, cuts, matter.particles, matter.roles, clouds, memory
        )


@shared
def _deposit(
    piece: Piece,
    grid: np.ndarray,
    frame: Frame,
    cuts: np.ndarray,
    particles: np.ndarray,
    roles: np.ndarray,
    clouds: WideParcels,
    memory: tuple[np.ndarray, np.ndarray],
) -> None:
    weights, points = memory[0][piece.start], memory[1][piece.start]
    planes, counts = (cuts[piece.start], cuts[piece.stop]), lanes.scratch(np.int64, 3)
    mesh, starts, lack = frame[0], frame[2:], clouds.finest_spacing**2 / 24
    for row, parcel in enumerate(clouds.parcels):
        for slot in range(PARCEL):
            if not roles[parcel, slot] & MASSIVE:
                continue
            density = clouds.masses[row]
            for axis in range(3):
                width = max(float(clouds.widths[row, axis, slot]), 1e-3)
                low = (
                    (particles[parcel, axis, slot] & BOX - 1) * (mesh / BOX) + frame[1] - width / 2
                )
                first, density = math.floor(low) - 1, density / width
                index, counts[axis] = (
                    (first - starts[axis]) % mesh,
                    math.floor(low + width) + 3 - first,
                )
                for n in range(counts[axis]):
                    u = low - (first + n)
                    weights[axis, n] = _primitive(u + width, lack) - _primitive(u, lack)
                    points[axis, n], index = index, index + 1 if index + 1 < mesh else 0
            for i in range(counts[0]):
                for j in range(counts[1] if planes[0] <= points[0, i] < planes[1] else 0):
                    line, weight = (
                        grid[points[0, i], points[1, j]],
                        density * weights[0, i] * weights[1, j],
                    )
                    for k in range(counts[2]):
                        line[points[2, k]] += weight * weights[2, k]


@inline
def _primitive(u: float, lack: float) -> float:
    """∫₀ᵘ (B − lack·B″) for the cubic B-spline B."""
    a, rest = abs(u), max(2 - abs(u), 0)
    inner = a * (2 / 3 + a * a * (a / 8 - 1 / 3)) - lack * a * (1.5 * a - 2)
    outer = 0.5 - rest * rest * (rest * rest / 24 - lack / 2)
    return math.copysign(1, u) * (inner if a < 1 else outer)
