"""The clouds of a divided element, whose 4³ particles are the nodes of a lattice twice as fine.

Each particle stands for its cell of that lattice, like a sample of an undivided element: along each
axis its cloud is as wide as that row of ∂x/∂s·Δs, by differences with its neighbours in the parcel.
The mass is then always where the flow has carried it, with few gaps to seed fragments.
"""

from typing import Any

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, floats, maximum, minimum, where
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.parcels import PARCEL, SIDE

# In the particles' spacing. Matter that has just crossed a halo is stretched far more, but wide
# clouds would take its pull away from the halo, which lowers P(k) by a per cent.
WIDEST = 1.5
_PAD = SIDE**2  # slots to the furthest neighbour, on both sides of a copy of a parcel
_PADDED = 3 * PARCEL + 2 * _PAD


def cloud_shapes(particles: np.ndarray, parcels: np.ndarray, spacing: float) -> np.ndarray:
    """The widths of the particles of some parcels, in integer coordinates like their `spacing`."""
    widths = np.empty((len(parcels), 3, PARCEL), np.float32)
    _shape(len(parcels), 64, particles, parcels, WIDEST * spacing, widths)
    return widths


@shared
def _shape(
    piece: Piece, particles: np.ndarray, parcels: np.ndarray, widest: float, widths: np.ndarray
) -> None:
    for row in range(piece.start, piece.stop):
        shape_parcel(particles[parcels[row]], widest, widths[row])


@inline
def shape_parcel(particles: np.ndarray, widest: float, widths: Any) -> None:
    """A cell reaches half way to each neighbour: at a fold, both halves lie on one side.

    At a face of the parcel, it reaches as far outwards as inwards.
    """
    padded = lanes.scratch(np.int32, _PADDED)
    for at in range(0, 3 * PARCEL, WIDTH):
        lanes.store(padded, _PAD + at, lanes.load(particles, at))
    for at in range(0, 3 * PARCEL, WIDTH):
        own, squares = lanes.load(particles, at), floats(0)
        for shift in (4, 2, 0):
            index = lanes.numbers() + at >> shift & SIDE - 1
            ahead = floats(lanes.load(padded, _PAD + at + (1 << shift)) - own)
            behind = floats(lanes.load(padded, _PAD + at - (1 << shift)) - own)
            ahead, behind = (
                where(index < SIDE - 1, ahead, -behind),
                where(index > 0, behind, -ahead),
            )
            extent = maximum(maximum(ahead, behind), 0) - minimum(minimum(ahead, behind), 0)
            squares += extent * extent
        lanes.store(widths, at, minimum(0.5 * lanes.sqrt(squares), widest))
