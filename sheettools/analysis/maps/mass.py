"""The mass that a map shows: that of elements, drawn as a surface, and that of particles."""

from dataclasses import dataclass, replace

import numpy as np

from sheettools.analysis.maps.nodes import Nodes, nodes_of
from sheettools.analysis.maps.refined import spread
from sheettools.analysis.stored_sheet import Carried, StoredSheet, per_particle
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.sheet.elements import Stage

BY_RELEASE = ("sheet", "released")  # the values of --only that are no class


@dataclass(frozen=True)
class Mass:
    snap: Snapshot
    shares: np.ndarray  # of each particle's mass, that are drawn as a cloud about it
    nodes: Nodes | None = None


def on_particles(snap: Snapshot, only: str | None) -> Mass:
    """As if there were no sheet, so silent particles too."""
    return Mass(snap, _chosen(snap, per_particle(snap) if only else None, only))


def as_in_run(sheet: StoredSheet, only: str | None, moving: bool = False) -> Mass:
    """Where gravity had it: released mass on its particles, and the rest on the sheet."""
    shares = _chosen(sheet.snap, sheet, only) & _chosen(sheet.snap, sheet, "released")
    if only == "released" or (sheet.stages == Stage.RELEASED).all():
        return Mass(sheet.snap, shares)
    nodes = nodes_of(sheet, only, moving)
    return Mass(sheet.snap, shares, replace(nodes, drawn=~nodes.released))


def spanned(sheet: StoredSheet, only: str | None, moving: bool = False) -> Mass:
    """On the sheet that the particles span, although they carry it themselves."""
    snap, nodes = sheet.snap, None if only == "released" else nodes_of(sheet, only, moving)
    if not (nodes and snap.header.is_zoom):
        return Mass(snap, np.zeros(snap.header.count, bool), nodes)
    # Particles keep what no element covers of the cells at the rim, and the coarse levels.
    eighths = spread(nodes.exists, 2).astype(np.uint8)
    for axis in range(3):
        eighths += np.roll(eighths, 1, axis)
    shares = _chosen(snap, sheet, only).astype(np.float16)
    for start, stop in chunks(range(snap.header.fine_count)):
        shares[start:stop] *= 1 - eighths[tuple(snap.sites(start, stop).T)] / 8
    return Mass(snap, shares, nodes)


def _chosen(snap: Snapshot, sheet: StoredSheet | Carried | None, only: str | None) -> np.ndarray:
    """Which particles --only picks."""
    count = snap.header.count
    if only is None or sheet is None:
        return np.ones(count, bool)
    if only in CLASSES:
        return sheet.particle_classes(0, count) == CLASSES.index(only)
    return (sheet.particle_stages(0, count) == Stage.RELEASED) == (only == "released")
