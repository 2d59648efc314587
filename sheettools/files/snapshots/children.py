"""The group /Children of snapshots and checkpoints: a row for each parcel past the first level."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import damage_named
from sheettools.files.set_writer import Hyperslab
from sheettools.files.sets import FileSet
from sheettools.files.snapshots.header import sheet_unit
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet import MOST_LEVELS
from sheettools.sheet.children import element_of
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.elements import Stage
from sheettools.sheet.lattice import Lattice
from sheettools.sheet.parcels import PARCEL, SIDE

GROUP = "Children"
ROWS_AT_ONCE = 4096
KEYS, FIELDS = ("Level", "Cell"), ("Displacement", "Velocity")


class Motion(NamedTuple):
    """A snapshot's children, as parcels, in the units of the command line."""

    level: np.ndarray
    cell: np.ndarray
    displacement: np.ndarray
    velocity: np.ndarray


def hyperslabs(columns: Mapping[str, np.ndarray]) -> Iterator[Hyperslab]:
    """This rank's rows, which follow those of the ranks before it. Collective, when called."""
    counts = ranks.collect(len(columns["Level"]))
    first, rows = sum(counts[: ranks.rank()]), ROWS_AT_ONCE
    return (
        Hyperslab(f"{GROUP}/{name}", (sum(counts),), (first + start,), values[start : start + rows])
        for name, values in columns.items()
        for start in range(0, len(values) if values.size else 0, rows)
    )


def read(files: FileSet, names: Sequence[str], box: Box, deep: np.ndarray) -> list[np.ndarray]:
    """Level, Cell and some more columns, of the elements in a box that the mask `deep` picks."""
    parts, covered = [], np.zeros(deep.shape)
    with damage_named(files.name):
        (count,) = files.shape(f"{GROUP}/Level") if GROUP in files.first else (0,)
        for start in range(0, count, ROWS_AT_ONCE):
            rows = [slice(start, min(start + ROWS_AT_ONCE, count))]
            level, cell = (files.read(f"{GROUP}/{name}", rows) for name in KEYS)
            element = element_of(level, cell) - box.start
            own = ((element >= 0) & (element < box.shape)).all(axis=1)
            own &= (level > 1) & (level <= MOST_LEVELS)
            if own.any():
                np.add.at(covered, tuple(element[own].T), 8 / 8.0 ** level[own])
                values = (files.read(f"{GROUP}/{name}", rows) for name in names)
                parts.append([column[own] for column in (level, cell, *values)])
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    if (covered != deep).any() or not all(np.isfinite(column).all() for column in columns):
        raise BadInput(
            f"{files.name}: /{GROUP} is damaged, or does not hold the mass of the elements of "
            "level 2 and above: make the file again"
        )
    return columns


def snapshot_pieces(own: Motion, a: float) -> Iterator[Hyperslab]:
    """Collective, when called."""
    columns = dict(zip(KEYS, own[:2], strict=True))
    for name, values in zip(FIELDS, own[2:], strict=True):
        columns[name] = as_bricks(np.divide(values, sheet_unit(name, a)[0], dtype=np.float32))
    return hyperslabs(columns)


def motion(snapshot: Snapshot, box: Box) -> Motion | None:
    """That of the children of a box of elements, if they have any."""
    deep = (snapshot.sheet_levels(box) > 1) & (snapshot.stages(box) == Stage.DIVIDED)
    if not (snapshot.own_files and deep.any()):
        return None
    level, cell, *fields = read(snapshot.own_files, FIELDS, box, deep)
    displacement, velocity = (
        values.reshape(-1, PARCEL, 3).swapaxes(1, 2) * sheet_unit(name, snapshot.header.a)[0]
        for name, values in zip(FIELDS, fields, strict=True)
    )
    return Motion(level, cell, displacement, velocity)


def datasets(snapshot: Snapshot) -> dict[str, np.ndarray]:
    """All of them, in an order that does not depend on the ranks that wrote them."""
    lattice = snapshot.sheet_lattice
    own = lattice and motion(snapshot, lattice.elements)
    if not own:
        return {}
    order = np.lexsort((*own.cell.T[::-1], own.level))
    columns = *own[:2], *map(as_bricks, own[2:])
    return {name: column[order] for name, column in zip(KEYS + FIELDS, columns, strict=True)}


def as_bricks(parcels: np.ndarray) -> np.ndarray:
    return parcels.swapaxes(1, 2).reshape(-1, SIDE, SIDE, SIDE, 3)


def positions(snapshot: Snapshot, own: Motion) -> np.ndarray:
    """Parcels of integer coordinates."""
    assert snapshot.sheet_lattice
    q = starting_points(snapshot.sheet_lattice, own.level, own.cell)
    return np.ascontiguousarray(to_fixed(q + own.displacement.astype(float) / snapshot.header.box))


def starting_points(tracers: Lattice, level: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Parcels of q, in boxes."""
    sites = SIDE * cell[..., np.newaxis] + np.indices((SIDE,) * 3).reshape(3, PARCEL) + 0.5
    first = np.add(tracers.origin, tracers.offset)[:, np.newaxis]
    return np.asarray((first + sites / 2.0 ** level[:, np.newaxis, np.newaxis]) / tracers.n)
