"""Some of a snapshot's particles, as a snapshot of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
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
    """Each particle stands for a cell of its lattice. Those whose cells the model's cover most are
    taken, until they weigh as much as what is covered."""
    box, chosen = snap.header.box, []
    given = [(lattice, _origins(model, rows)) for lattice, rows in _lattices(model)]
    for own, rows in _lattices(snap):
        covered = [_covered(own if own.n < other.n else other, other, q, box) for other, q in given]
        touched, shares = [], []
        for start, stop in chunks(rows):
            q, share = _origins(snap, range(start, stop)), np.zeros(stop - start)
            for lattice, keys, filled in covered:
                for which, cells, part in _overlaps(own, q, lattice, box):
                    place = places_in(keys, cells)
                    share[which] += np.where(place >= 0, part * filled[place], 0)
            touched.append(start + np.flatnonzero(share))
            shares.append(share[share > 0])
        share = np.concatenate(shares)
        lots = np.random.default_rng(0).random(len(share))  # or ties would favour one side
        chosen.append(np.concatenate(touched)[np.lexsort((lots, -share))[: round(share.sum())]])
    return np.sort(np.concatenate(chosen))


def _origins(snap: Snapshot, rows: range) -> np.ndarray:
    return np.asarray(snap.lagrangian(rows.start, rows.stop))


def _lattices(snap: Snapshot) -> Iterator[tuple[Lattice, range]]:
    """That which each class of mass started from, and its rows."""
    header = snap.header
    for index, (_, mass) in enumerate(header.classes):
        rows, n = header.level_rows(index), round(header.box * np.cbrt(header.mean_density / mass))
        yield Lattice(n, float(_origins(snap, rows[:1])[0, 0] * n / header.box % 1)), rows


def _overlaps(
    small: Lattice, q: np.ndarray, large: Lattice, box: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The cell about each point lies in up to eight larger ones. Each turn gives some of the
    points, the numbers of those larger cells, and the shares of the small ones that they hold."""
    width = large.n / small.n
    low = q * (large.n / box) - large.offset + (1 - width) / 2
    first = np.floor(low).astype(np.int64)
    inside = np.minimum((first + 1 - low) / width, 1).round(2)  # q may be float32
    along = inside.T, 1 - inside.T
    for x, y, z in product((0, 1), repeat=3):
        share = along[x][0] * along[y][1] * along[z][2]
        sites = np.add(first[which := np.flatnonzero(share)], (x, y, z))
        yield which, np.ravel_multi_index(tuple(sites.T), (large.n,) * 3, "wrap"), share[which]


def _covered(
    large: Lattice, small: Lattice, q: np.ndarray, box: float
) -> tuple[Lattice, np.ndarray, np.ndarray]:
    """The large lattice, those of its cells that the small ones about q reach, and how far those
    fill each."""
    _, cells, shares = map(np.concatenate, zip(*_overlaps(small, q, large, box), strict=True))
    cells, which = np.unique(cells, return_inverse=True)
    return large, cells, np.bincount(which, shares) * (large.n / small.n) ** 3
