"""What lies just past the rim of a zoom's levels, so that a box's stencils work up to it."""

from collections.abc import Iterator

import numpy as np

from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.reader import Snapshot


def continued(field: np.ndarray, layers: int) -> np.ndarray:
    """A copy of a periodic (nx, ny, nz, 3) in which NaN within `layers` of a value is filled.

    Each new value lies on the parabola through the three before it, so a central difference
    across the rim is the one-sided one of second order. What stays out of reach is 0.
    """
    field = field.copy()
    for axis in [0, 1, 2] * layers:
        known = ~np.isnan(field[..., 0])
        for step in (1, -1):
            sites = np.nonzero(np.isnan(field[..., 0]) & np.roll(known, step, axis))
            before = []
            for distance in (1, 2, 3):
                index = list(sites)
                index[axis] = (sites[axis] - distance * step) % field.shape[axis]
                before.append(field[tuple(index)])
            slope = before[0] - before[1]
            bend = slope - (before[1] - before[2])
            field[sites] = before[0] + np.nan_to_num(slope) + np.nan_to_num(bend)
    return np.nan_to_num(field, copy=False)


def level_sheets(snap: Snapshot) -> Iterator[tuple[Lattice, np.ndarray, np.ndarray]]:
    """Each level's window, the displacements on it, and which of its sites have a particle.

    A cell that finer levels fill has the mean of their displacements; the rest is NaN.
    """
    box, q, moved = snap.header.box, np.empty((0, 3)), np.empty((0, 3))
    for index, (n, count, offset) in enumerate(snap.header.levels):
        rows = snap.header.level_rows(index)
        q = np.concatenate([snap.lagrangian(rows.start, rows.stop), q])
        moved = np.concatenate([snap.displacements(rows.start, rows.stop), moved])
        sites = np.rint(q * (n / box) - offset).astype(np.int64) % n
        lattice = Lattice.around(n, offset, np.array([np.bincount(i, None, n) for i in sites.T]))
        places = np.ravel_multi_index(tuple(((sites - lattice.origin) % n).T), lattice.shape)
        filled, first, cell = np.unique(places, return_index=True, return_inverse=True)
        q = (sites[first] + offset) * (box / n)
        moved = np.stack([np.bincount(cell, along) / np.bincount(cell) for along in moved.T], 1)
        displacement = np.full((*lattice.shape, 3), np.nan, np.float32)
        present = np.zeros(lattice.shape, bool)
        displacement.reshape(-1, 3)[filled], present.reshape(-1)[places[:count]] = moved, True
        yield lattice, displacement, present
