"""Where a zoom's fine region, or a part of a box, is: the smallest box around its particles."""

from typing import NamedTuple

import numpy as np

from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.sheet.lattice import occupied_planes, occupied_span


class Region(NamedTuple):
    """In Mpc/h. It may run across the edge of the box."""

    centre: tuple[float, ...]
    widths: tuple[float, ...]


def present_region(snap: Snapshot) -> Region:
    first, span = snap.parts.spans(range(snap.header.fine_count), alone=True)
    return _region(first, span, snap.header.box, snap.header.spacing)


def initial_region(snap: Snapshot) -> Region | None:
    """In Lagrangian space, if the lattice is known."""
    if (lattice := snap.lattice()) is None:
        return None
    runs = chunks(range(snap.header.fine_count))
    sites = ((snap.sites(*run) + lattice.origin).T % lattice.n for run in runs)
    occupied = occupied_planes(sites, lattice.n)
    first, span = np.array([occupied_span(planes) for planes in occupied]).T
    return _region((first + lattice.offset - 0.5) / lattice.n, span / lattice.n, snap.header.box)


def _region(first: np.ndarray, span: np.ndarray, box: float, cell: float = 0.0) -> Region:
    """From its start and widths in boxes. `cell` is added to those, for the particles' own."""
    widths = np.minimum(span * box + cell, box)
    centre = np.where(widths < box, (first + span / 2) % 1 * box, box / 2)
    return Region(tuple(centre.tolist()), tuple(widths.tolist()))
