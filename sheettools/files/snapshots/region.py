"""Where the fine region of a zoom is: the smallest box that holds its finest particles."""

from typing import NamedTuple

import numpy as np

from sheettools.files.snapshots.header import occupied_span
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot

PLANES = 1 << 20  # across the box, which sets the precision


class Region(NamedTuple):
    """In Mpc/h. It may run across the edge of the box."""

    centre: tuple[float, ...]
    widths: tuple[float, ...]


def present_region(snap: Snapshot) -> Region:
    box, occupied = snap.header.box, np.zeros((3, PLANES), bool)
    for rows in chunks(range(snap.header.fine_count)):
        planes = (snap.positions(*rows).T * (PLANES / box)).astype(np.int64) % PLANES
        occupied[[[0], [1], [2]], planes] = True
    return _region(occupied, 0.0, box, box / snap.header.levels[0].n)


def initial_region(snap: Snapshot) -> Region | None:
    """In Lagrangian space, if the lattice is known."""
    if (lattice := snap.lattice()) is None:
        return None
    occupied = np.zeros((3, lattice.n), bool)
    for rows in chunks(range(snap.header.fine_count)):
        occupied[[[0], [1], [2]], (snap.sites(*rows) + lattice.origin).T % lattice.n] = True
    return _region(occupied, lattice.offset - 0.5, snap.header.box, 0.0)


def _region(occupied: np.ndarray, edge: float, box: float, cell: float) -> Region:
    """Plane i begins at i + edge. `cell` is added to the widths, for the particles' own."""
    first, span = np.array([occupied_span(planes) for planes in occupied]).T
    spacing = box / occupied.shape[1]
    widths = np.minimum(span * spacing + cell, box)
    centre = np.where(widths < box, (first + edge + span / 2) * spacing % box, box / 2)
    return Region(tuple(centre.tolist()), tuple(widths.tolist()))
