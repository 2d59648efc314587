"""The clouds of a divided element, whose 4³ particles are the nodes of a lattice twice as fine.

Each particle stands for its cell of that lattice, like a sample of an undivided element: along each
axis its cloud is as wide as that row of ∂x/∂s·Δs, by differences with its neighbours in the parcel.
The mass is then always where the flow has carried it, and has no gaps to seed fragments.
"""

import numpy as np

from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, floats, gather, load, sqrt, store
from sheettools.parallel import threads
from sheettools.sheet.parcels import PARCEL, SIDE

# Each slot's six neighbours. At a face, the one within counts twice.
_MIRRORED = np.pad(np.arange(PARCEL, dtype=np.int32).reshape((SIDE,) * 3), 1, "reflect")
_AROUND = np.array(
    [np.roll(_MIRRORED, step, axis)[1:-1, 1:-1, 1:-1] for axis in range(3) for step in (-1, 1)]
)


def cloud_shapes(particles: np.ndarray, parcels: np.ndarray) -> np.ndarray:
    """The widths, in integer coordinates, of the particles of some parcels."""
    widths = np.empty((len(parcels), 3, PARCEL), np.float32)
    threads.over_bodies(lambda i, j: _shape(particles, parcels[i:j], widths[i:j]), len(parcels))
    return widths


@kernel
def _shape(particles: np.ndarray, parcels: np.ndarray, widths: np.ndarray) -> None:
    """Both sides count by their squares, since a central difference would vanish at a fold."""
    for row, parcel in enumerate(parcels):
        for axis in range(3):
            x = particles[parcel, axis]
            for start in range(0, PARCEL, WIDTH):
                squares = floats(0)
                for side in range(len(_AROUND)):
                    step = floats(gather(x, load(_AROUND, side * PARCEL + start)) - load(x, start))
                    squares += step * step
                store(widths[row, axis], start, sqrt(0.5 * squares))
