"""The clouds of a divided element, whose 4³ particles are the nodes of a lattice twice as fine.

Each particle stands for its cell of that lattice, like a sample of an undivided element: along each
axis its cloud is as wide as that row of ∂x/∂s·Δs, by differences with its neighbours in the parcel.
The mass is then always where the flow has carried it, with few gaps to seed fragments.
"""

import numpy as np

from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, floats, gather, load, maximum, minimum, sqrt, store
from sheettools.parallel import threads
from sheettools.sheet.parcels import PARCEL, SIDE

# In the particles' spacing. Matter that has just crossed a halo is stretched far more, but wide
# clouds would take its pull away from the halo, which lowers P(k) by a per cent.
WIDEST = 2.0

# [direction, side, slot]: the neighbours along each direction. A face has the one within for both,
# which _SIGNS then reflects.
_MIRRORED = np.pad(np.arange(PARCEL, dtype=np.int32).reshape((SIDE,) * 3), 1, "reflect")
_AROUND = np.array(
    [[np.roll(_MIRRORED, step, axis)[1:-1, 1:-1, 1:-1] for step in (-1, 1)] for axis in range(3)]
)
_SIGNS = np.where(_AROUND[:, 0] == _AROUND[:, 1], -1, 1).astype(np.float32)


def cloud_shapes(particles: np.ndarray, parcels: np.ndarray, spacing: float) -> np.ndarray:
    """The widths of the particles of some parcels, in integer coordinates like their `spacing`."""
    widths = np.empty((len(parcels), 3, PARCEL), np.float32)
    threads.over_bodies(lambda i, j: _shape(particles, parcels[i:j], widths[i:j]), len(parcels))
    return np.minimum(widths, np.float32(WIDEST * spacing))


@kernel
def _shape(particles: np.ndarray, parcels: np.ndarray, widths: np.ndarray) -> None:
    """A cell reaches half way to each neighbour: at a fold, both halves lie on one side."""
    for row, parcel in enumerate(parcels):
        for axis in range(3):
            x = particles[parcel, axis]
            for start in range(0, PARCEL, WIDTH):
                squares = floats(0)
                for first in range(start, 3 * PARCEL, PARCEL):
                    at, own = 2 * first - start, load(x, start)
                    ahead = floats(gather(x, load(_AROUND, at)) - own)
                    behind = floats(gather(x, load(_AROUND, at + PARCEL)) - own) * load(
                        _SIGNS, first
                    )
                    extent = maximum(maximum(ahead, behind), 0) - minimum(minimum(ahead, behind), 0)
                    squares += extent * extent
                store(widths[row, axis], start, 0.5 * sqrt(squares))
