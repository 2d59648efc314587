"""The levels of a zoom, each as a sheet of its own."""

from collections.abc import Iterator

import numpy as np

from sheettools.analysis.pieces import scratch
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot

Sheet = tuple[Lattice, np.ndarray, np.ndarray]


def level_sheets(snap: Snapshot) -> Iterator[Sheet]:
    """Each level's window, the displacements on it, and which of its sites have a particle.

    A cell that finer levels fill has the mean of their displacements; the rest is NaN.
    """
    sheet = None
    for index in range(len(snap.header.levels)):
        yield (sheet := _level_sheet(snap, index, sheet))


def _level_sheet(snap: Snapshot, index: int, finer: Sheet | None) -> Sheet:
    box, (n, _, offset) = snap.header.box, snap.header.levels[index]
    runs = list(chunks(snap.header.level_rows(index)))

    def sites(q: np.ndarray | None) -> np.ndarray:
        assert q is not None
        return np.rint(q * (n / box) - offset).astype(np.int64) % n

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for run in runs:
            yield sites(snap.lagrangian(*run)), snap.displacements(*run)
        for q, moved in _filled(*finer[:2], box) if finer else ():
            yield sites(q), moved

    occupied = np.zeros((3, n), bool)
    for own, _ in parts():
        occupied[[[0], [1], [2]], own.T] = True
    lattice = Lattice.around(n, offset, occupied)
    present = np.zeros(lattice.shape, bool)
    for run in runs:
        present[tuple(((sites(snap.lagrangian(*run)) - lattice.origin) % n).T)] = True
    inside = (((own - lattice.origin) % n, moved) for own, moved in parts())
    return lattice, scratch.gridded(lattice.shape, inside), present


def _filled(
    lattice: Lattice, displacement: np.ndarray, box: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """q and the displacement of the sites that have one, plane by plane."""
    for ix in range(len(displacement)):
        plane = scratch.planes(displacement, ix, ix + 1)
        filled = ~np.isnan(plane[..., 0])
        index = np.argwhere(filled) + np.add(lattice.origin, (ix, 0, 0))
        yield (index % lattice.n + lattice.offset) * (box / lattice.n), plane[filled]
