"""The halo or subhalo that --halo, --subhalo and --catalogue name."""

import math
from typing import NamedTuple

import numpy as np

from sheettools.analysis.halos.inputs import read_catalogue
from sheettools.analysis.pieces.rows import Selection, rows_where
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.inputs import shown_name
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import Snapshot

SAME_PLACE = 1e-6  # of the box: the rounding of a position
REMEDY = "give the catalogue of this snapshot, or drop --catalogue"


class NamedObject(NamedTuple):
    label: str  # such as "halo 3"
    centre: np.ndarray
    velocity: np.ndarray
    r200c: float  # 0 if no sphere is dense enough
    member_ids: np.ndarray
    converged_radius: float  # or NaN
    is_subhalo: bool


def named_object(
    snap: Snapshot, halo: int | None, subhalo: int | None, catalogue: str | None = None
) -> NamedObject:
    """A row of sheet-halos or of sheet-subhalos, from 1, as they print it by default."""
    if (halo is None) == (subhalo is None):
        raise BadInput("name one object: give either --halo I or --subhalo I")
    word, row = ("halo", halo) if subhalo is None else ("subhalo", subhalo)
    found = _found(snap, word) if catalogue is None else _read(snap, word, catalogue)
    rows = _rows(found)
    if row not in rows:
        where = snap.name if catalogue is None else shown_name(catalogue)
        last = rows.max(initial=0)
        cause = f"the last is {last}" if last else f"it has no {word}es"
        if row and row < last:
            cause = "it is not real, and --real left it out: drop --catalogue"
        raise BadInput(f"--{word} {row}: {where} has no such row: {cause}")
    index = int(np.argmax(rows == row))
    size = (found.members if isinstance(found, Halos) else found.bound)[index]
    named = NamedObject(
        f"{word} {row}",
        found.centre[index],
        found.velocity[index],
        float(found.r200c[index]),
        found.member_ids[found.member_offset[index] :][:size],
        float(getattr(found, "converged_radius", rows * np.nan)[index]),
        subhalo is not None,
    )
    if catalogue is not None:
        _require_in_place(snap, named, shown_name(catalogue))
    return named


def rows_with_ids(snap: Snapshot, ids: np.ndarray) -> np.ndarray:
    """In rising order. A part of a box may lack some."""
    wanted = np.sort(ids.astype(np.uint64))

    def is_wanted(start: int, stop: int) -> np.ndarray:
        own = snap.ids(start, stop)
        return wanted.take(np.searchsorted(wanted, own), mode="clip") == own

    return rows_where(is_wanted, snap.header.count)


def _rows(found: Halos | Subhalos) -> np.ndarray:
    if (rows := getattr(found, "row", None)) is not None:
        return np.asarray(rows)
    listed = (found.real != 0) | isinstance(found, Halos)
    return np.cumsum(listed) * listed


def _found(snap: Snapshot, word: str) -> Halos | Subhalos:
    from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
    from sheettools.analysis.halos.subhalos import find_subhalos

    found = (find_halos if word == "halo" else find_subhalos)(snap, HaloSettings())
    assert found is not None, "it runs on one rank"
    return found if isinstance(found, Halos) else found.subhalos


def _read(snap: Snapshot, word: str, catalogue: str) -> Halos | Subhalos:
    found: Halos | Subhalos = read_catalogue(catalogue, ["halos", "subhalos"])[0]
    name = shown_name(catalogue)
    if found.kind() != f"{word}s":
        raise BadInput(
            f"--{word} is a row of sheet-{word}s, but {name} is of sheet-{found.kind()}: "
            f"give --{found.kind()[:-1]}, or another catalogue"
        )
    identity.require_same_moment(
        (name, found.identity, found.box, found.a),
        (snap.name, identity.of_snapshot(snap), snap.header.box, snap.header.a),
        REMEDY,
    )
    if not math.isclose(found.particle_mass, snap.header.particle_mass, rel_tol=1e-3):
        raise BadInput(f"{name} and {snap.name} differ in the mass of their particles: {REMEDY}")
    return found


def _require_in_place(snap: Snapshot, named: NamedObject, catalogue: str) -> None:
    """A centre is the place of a member. That tells apart even runs that record no settings."""
    rows, box = rows_with_ids(snap, named.member_ids), snap.header.box
    if snap.header.is_part and len(rows) < len(named.member_ids):
        if not len(rows):
            raise BadInput(f"{snap.name} is a part of its box, with no member of {named.label}")
        return
    parts = Selection(rows).parts(snap.positions)
    gaps = (np.abs(nearest_image(x - named.centre, box)).max(axis=1).min() for _, x in parts)
    if len(rows) < len(named.member_ids) or min(gaps) > SAME_PLACE * box:
        raise BadInput(
            f"{catalogue} is of another snapshot than {snap.name}, in which the members of "
            f"{named.label} are elsewhere: {REMEDY}"
        )
