"""A run's children, on their way to and from its checkpoints and snapshots."""

from collections.abc import Iterable

import numpy as np

from sheettools.files.set_writer import Hyperslab
from sheettools.files.sets import FileSet
from sheettools.files.snapshots import children as stored
from sheettools.files.snapshots.header import Header
from sheettools.files.snapshots.reader import Snapshot
from sheettools.sheet.children import Children
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.lattice import Lattice
from sheettools.sheet.pool import Pool
from sheettools.sheet.state import State

IN_CHECKPOINTS = ("Position", "Velocity", "Rung", "Hints")


def for_checkpoint(pool: Pool | None) -> Iterable[Hyperslab]:
    """Collective."""
    names = (*stored.KEYS, *IN_CHECKPOINTS)
    return stored.hyperslabs(dict(zip(names, pool.children, strict=True))) if pool else ()


def from_checkpoint(state: State, files: FileSet) -> None:
    """After the table of elements. Collective."""
    if state.pool and (elements := state.elements):
        children = state.pool.children
        if elements.deep.any():
            names = IN_CHECKPOINTS[: 3 + bool(len(state.bodies.last_field))]
            columns = stored.read(files, names, elements.box, elements.on_grid(elements.deep))
            children = Children.of(state.bodies, *columns)
        state.pool.restore(children)


def for_snapshot(pool: Pool | None, tracers: Lattice, header: Header) -> Iterable[Hyperslab]:
    """Collective."""
    if not pool:
        return ()
    level, cell, position, velocity, *_ = pool.children
    moved = position - to_fixed(stored.starting_points(tracers, level, cell))
    motion = moved * np.float32(header.box / BOX), velocity / np.float32(header.a)
    return stored.snapshot_pieces(stored.Motion(level, cell, *motion), header.a)


def from_snapshot(state: State, snapshot: Snapshot) -> None:
    """After the table of elements. Collective."""
    if state.pool and state.elements:
        children = state.pool.children
        if motion := stored.motion(snapshot, state.elements.box):
            position = stored.positions(snapshot, motion)
            velocity = motion.velocity * np.float32(snapshot.header.a)
            children = Children.of(state.bodies, motion.level, motion.cell, position, velocity)
        state.pool.restore(children)
