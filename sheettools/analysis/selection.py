"""Some of a snapshot's particles, as a snapshot of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sheettools import report
from sheettools.analysis.halos.objects import rows_with_ids
from sheettools.analysis.pieces.rows import Selection, places_in
from sheettools.analysis.stored_sheet import per_particle
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import MassClass
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.parts import Field
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.row_writer import Rows, copy_records, write_rows
from sheettools.sheet.lattice import Lattice

OFF_THE_FACE = 1e-3  # of a cell: two lattices may have one's sites on the faces of the other's
SAME_MASS = 1e-3
NOTABLE_LOSS = 0.2  # of the mass


def write_selection(snap: Snapshot, rows: np.ndarray, destination: Destination) -> None:
    """`rows` must rise."""
    source = snap.header
    ends = np.cumsum([count for count, _ in source.classes])
    by_class = np.split(rows, np.searchsorted(rows, ends[:-1]))
    classes = [
        MassClass(len(own), mass)
        for own, (_, mass) in zip(by_class, source.classes, strict=True)
        if len(own)
    ]
    header = replace(source, count=len(rows), levels=(), stated_classes=(*classes,), is_part=True)
    readers: dict[Field, Callable[[int, int], Any]] = {
        "position": snap.positions,
        "velocity": snap.velocities,
        "ids": snap.ids,
        "mass": snap.masses,
    }
    if snap.knows_origins:
        readers["lagrangian"] = snap.lagrangian
    else:
        report.warn(f"{snap.name} does not tell where its particles started")
    if sheet := per_particle(snap):
        readers |= {"class": sheet.particle_classes, "stage": sheet.particle_stages}

    def pieces() -> Iterator[Rows]:
        for own in by_class:
            for parts in zip(*map(Selection(own).parts, readers.values()), strict=True):
                yield {field: values for field, (_, values) in zip(readers, parts, strict=True)}

    real = snap.parts.read("position", 0, 1).dtype.type
    weighed = "fine_mass" in snap.findings.conclusions or not len(by_class[0])
    with destination.hdf5("snapshot", source.history) as file:
        write_rows(file, header, pieces(), real, weighed and bool(source.stated_classes))
        if snap.own_files:
            copy_records(file, snap.own_files.first)
    coarse = len(rows) - len(by_class[0])
    mass = sum(count * mass for count, mass in classes)
    report.note(
        f"{len(rows):,} particles, of {mass:.4g} Msun/h" + f"; {coarse:,} coarse" * bool(coarse)
    )


def rows_like(snap: Snapshot, model: Snapshot) -> np.ndarray:
    """The same mass as a selection from another snapshot of this universe, at any resolution."""
    identity.require_same(
        identity.UNIVERSE,
        (model.name, identity.of_snapshot(model)),
        (snap.name, identity.of_snapshot(snap)),
        "these are two universes, so give --like a selection from this one",
    )
    if snap.knows_origins and model.knows_origins:
        rows = _from_the_same_cells(snap, model)
    else:
        _require_same_ids(snap, model)
        rows = rows_with_ids(snap, model.ids(0, model.header.count))
    if not len(rows):
        raise BadInput(
            f"{snap.name} has none of the mass of {model.name}: it is another part of the box, or "
            "one of its particles weighs over twice as much: select more"
        )
    found, wanted = Selection(rows).read(snap.masses).sum(), _mass_of(model)
    if abs(found / wanted - 1) > NOTABLE_LOSS:
        report.warn(f"these particles have {found / wanted:.0%} of the mass of {model.name}")
    return rows


def _mass_of(snap: Snapshot) -> float:
    return sum(count * mass for count, mass in snap.header.classes)


def _require_same_ids(snap: Snapshot, model: Snapshot) -> None:
    """Our runs number particles by their sites, so IDs last only where those are not known."""
    masses = [[mass for _, mass in one.header.classes] for one in (snap, model)]
    is_among = np.isclose(masses[0], masses[1][0], rtol=SAME_MASS, atol=0).any()
    if not is_among or any(one.knows_origins and one.settings for one in (snap, model)):
        lacking = model if snap.knows_origins else snap
        raise BadInput(
            f"{lacking.name} does not tell where its particles started, and the two do not share "
            "their IDs: take both from one run"
        )


def _from_the_same_cells(snap: Snapshot, model: Snapshot) -> np.ndarray:
    """Each particle stands for a cell of its lattice. One is taken if it started in a cell of the
    model that is no smaller. Larger cells are taken fullest first, until they weigh as much."""
    box, chosen = snap.header.box, []
    given = [(lattice, _origins(model, rows)) for lattice, rows in _lattices(model)]
    for own, rows in _lattices(snap):
        filled = [
            (other, np.unique(_cells(other, q, box))) for other, q in given if other.n <= own.n
        ]
        finer = [(other, q) for other, q in given if other.n > own.n]
        cells, share = _shares(own, finer, box)
        inside, touched, shares = [], [], []
        for start, stop in chunks(rows):
            q, numbers = _origins(snap, range(start, stop)), np.arange(start, stop)
            held = np.zeros(len(q), bool)
            for other, keys in filled:
                held |= places_in(keys, _cells(other, q, box)) >= 0
            place = np.where(held, -1, places_in(cells, _cells(own, q, box)))
            inside.append(numbers[held])
            touched.append(numbers[place >= 0])
            shares.append(share[place[place >= 0]])
        weight = np.concatenate(shares)
        fullest = np.argsort(-weight, kind="stable")[: round(weight.sum())]
        chosen += [*inside, np.concatenate(touched)[fullest]]
    return np.sort(np.concatenate(chosen))


def _origins(snap: Snapshot, rows: range) -> np.ndarray:
    return np.asarray(snap.lagrangian(rows.start, rows.stop))


def _lattices(snap: Snapshot) -> Iterator[tuple[Lattice, range]]:
    """That which each class of mass started from, and its rows."""
    header = snap.header
    for index, (_, mass) in enumerate(header.classes):
        rows, n = header.level_rows(index), round(header.box * np.cbrt(header.mean_density / mass))
        yield Lattice(n, float(_origins(snap, rows[:1])[0, 0] * n / header.box % 1)), rows


def _cells(lattice: Lattice, q: np.ndarray, box: float) -> np.ndarray:
    """The number of the site that is nearest to each point."""
    sites = np.floor(q * (lattice.n / box) - lattice.offset + 0.5 + OFF_THE_FACE).astype(np.int64)
    return np.ravel_multi_index(tuple(sites.T), (lattice.n,) * 3, "wrap")


def _shares(
    lattice: Lattice, finer: list[tuple[Lattice, np.ndarray]], box: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which finer particles started, and the share of each that those fill."""
    cells = np.concatenate([np.empty(0, int), *(_cells(lattice, q, box) for _, q in finer)])
    each = np.repeat([(lattice.n / other.n) ** 3 for other, _ in finer], [len(q) for _, q in finer])
    cells, which = np.unique(cells, return_inverse=True)
    return cells, np.bincount(which, each, len(cells))
