"""The halo or subhalo that --halo, --subhalo and --catalogue name."""

import math
from typing import NamedTuple

import numpy as np

from sheettools.analysis.halos.groups import Groups
from sheettools.analysis.halos.inputs import read_catalogue
from sheettools.analysis.halos.measures import from_centre_of_mass
from sheettools.analysis.halos.spheres import radius_of
from sheettools.analysis.pieces.rows import Selection, places_in, rows_where
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.inputs import shown_name
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import Header, nearest_image
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import Region

SAME_PLACE = 1e-6  # of the box: the rounding of a position
MAP_REACH, PATCH_MARGIN = 2, 1.2  # in R200c; over the patch's width
REMEDY = "give the catalogue of this snapshot, or drop --catalogue"


class NamedObject(NamedTuple):
    label: str  # such as "halo 3"
    centre: np.ndarray
    velocity: np.ndarray
    r200c: float  # 0 if no sphere is dense enough
    member_ids: np.ndarray
    converged_radius: float  # or NaN
    is_subhalo: bool

    def extent(self, header: Header) -> float:
        """R200c; or if it is too thin to have one, that of a halo of its mass."""
        return self.r200c or float(radius_of(header, np.array(len(self.member_ids))))


def named_object(
    snap: Snapshot, halo: int | None, subhalo: int | None, catalogue: str | None = None
) -> NamedObject:
    """A row of sheet-halos or of sheet-subhalos, from 1, as they print it by default."""
    word, row = ("halo", halo) if subhalo is None else ("subhalo", subhalo)
    found = _found(snap, word) if catalogue is None else _read(snap, word, catalogue)
    rows = found.row
    if row not in rows:
        where = snap.name if catalogue is None else shown_name(catalogue)
        last = rows.max(initial=0)
        cause = f"the last is {last}" if last else f"it has no {word}es"
        if len(rows) and not last:
            cause = "an earlier release made it with --real, which shifted its rows: drop it"
        elif row and row < last:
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
        float(found.converged_radius[index]),
        subhalo is not None,
    )
    if catalogue is not None:
        _require_in_place(snap, named, shown_name(catalogue))
    return named


def rows_with_ids(snap: Snapshot, ids: np.ndarray) -> np.ndarray:
    """In rising order. A part of a box may lack some."""
    wanted = np.sort(ids.astype(np.uint64))
    return rows_where(lambda *run: places_in(wanted, snap.ids(*run)) >= 0, snap.header.count)


def region_of(
    snap: Snapshot, named: NamedObject, at_start: bool = False, width: float | None = None
) -> Region:
    """A cube for its map: where it is, or where its members started."""
    box, centre, side = snap.header.box, named.centre, 2 * MAP_REACH * named.extent(snap.header)
    if at_start and snap.knows_origins:
        q = Selection(rows_with_ids(snap, named.member_ids)).read(snap.lagrangian)
        offset = from_centre_of_mass(Groups(np.array([len(q)])), q, box)
        centre, side = (q[0] - offset[0]) % box, PATCH_MARGIN * 2 * np.abs(offset).max()
    return Region(tuple(centre.tolist()), (min(width or side, box),) * 3)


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
