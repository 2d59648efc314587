"""A catalogue as GADGET-4 writes it: a table of groups, and the snapshot ordered by group."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.analysis.halos.groups import Groups
from sheettools.analysis.halos.subhalos import FoundSubhalos
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import Selection
from sheettools.files.inputs import Name
from sheettools.files.product import Destination, put
from sheettools.files.snapshots.header import LENGTH_ON_DISK, MASS_ON_DISK, Header, Particles
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.writer import (
    LENGTH_CM,
    MASS_G,
    SMALLEST_OMEGA_LAMBDA,
    write_snapshot,
)

BYTES_A_ROW = 200
TYPES = 6  # of particles

Columns = dict[str, tuple[np.ndarray, str]]


class _Part(Destination):
    """A file of the folder, with the group in which scripts look for GADGET-4's parameters."""

    parameters: dict[str, Any]

    @contextmanager
    def hdf5(self, kind: str, history: Sequence[str] = ()) -> Iterator[h5py.File]:
        with super().hdf5(kind, history) as file:
            file.create_group("Parameters").attrs.update(self.parameters)
            yield file


class GadgetFolder:
    """Making one checks that it can be written."""

    def __init__(self, folder: str, number: int, inputs: Sequence[Name]) -> None:
        self.table, self.snapshot = (
            _Part(str(Path(folder) / f"{stem}_{number:03}.hdf5"), inputs=inputs)
            for stem in ("fof_subhalo_tab", "snapshot")
        )

    def holds(self, path: Path) -> bool:
        return path.resolve() in [Path(str(p.name)).resolve() for p in (self.table, self.snapshot)]

    def write(self, snap: Snapshot, found: FoundSubhalos | None) -> None:
        """Collective. Rank 0 has what was found, and does the work."""
        header = snap.header
        if found is None:
            write_snapshot(self.snapshot, header, None, ())
            return
        self.table.parameters = self.snapshot.parameters = parameters = _parameters(header)
        grouped = _rows_by_group(found)
        counts = {
            "groups": len(found.hosts),
            "subhalos": len(found.subhalos),
            "ids": len(grouped),
        }
        with self.table.hdf5("fof_subhalo_tab", header.history) as file:
            stated = file.create_group("Header").attrs
            stated.update(parameters, Time=header.a, Redshift=header.redshift, NumFiles=np.int32(1))
            for name, count in counts.items():
                stated[f"N{name}_ThisFile"] = stated[f"N{name}_Total"] = np.uint64(count)
            stated["Nsubgroups_ThisFile"] = stated["Nsubhalos_ThisFile"]  # yt knows the older names
            for path, (values, units) in _columns(found).items():
                put(file, path, values, units)
            file["Subhalo/SubhaloGrNr"] = file["Subhalo/SubhaloGroupNr"]
            ids = file.create_dataset("IDs/ID", len(grouped), np.uint64)  # yt's list of members
            ids.attrs["Units"] = "1"
            particles = _ordered_particles(snap, grouped, ids)
            write_snapshot(self.snapshot, header, None, particles)  # if it fails, both stay
        table = Path(str(self.table.name))
        with suppress(OSError):  # the name is taken, or the file system has no links
            table.with_suffix(".0.hdf5").symlink_to(table.name)  # yt reads only numbered parts


def _parameters(header: Header) -> dict[str, Any]:
    return {
        "BoxSize": header.box / LENGTH_ON_DISK,
        "ComovingIntegrationOn": np.int32(1),
        "Hubble": 100 * LENGTH_ON_DISK,
        "HubbleParam": float(header.cosmology.hubble),
        "Omega0": float(header.cosmology.omega_m),
        "OmegaBaryon": float(header.cosmology.omega_b),
        "OmegaLambda": float(header.cosmology.omega_lambda) or SMALLEST_OMEGA_LAMBDA,
        "UnitLength_in_cm": LENGTH_CM,
        "UnitMass_in_g": MASS_G,
        "UnitVelocity_in_cm_per_s": 1e5,
    }


def _rows_by_group(found: FoundSubhalos) -> np.ndarray:
    """Group after group: its subhaloes in order of binding, then the rest."""
    taken, subhalos = np.zeros(found.material.header.count, bool), found.subhalos
    parts: list[list[np.ndarray]] = [[] for _ in found.linked.rows]
    each = np.column_stack([subhalos.host, subhalos.member_offset, subhalos.bound])
    for host, first, size in each[np.argsort(subhalos.rank, kind="stable")]:
        parts[host - 1].append(rows := found.rows[first : first + size])
        taken[rows] = True
    for own, rows in zip(parts, found.linked.rows, strict=True):
        own.append(np.sort(rows[~taken[rows]]))
    return np.concatenate([found.rows[:0], *itertools.chain(*parts)])


def _ordered_particles(
    snap: Snapshot, grouped: np.ndarray, ids: h5py.Dataset
) -> Iterator[tuple[int, Particles]]:
    """The members, whose IDs are noted on the way, and then the others in the order of the file."""
    header, first = snap.header, len(grouped)
    is_free = np.ones(header.count, bool)
    for start, stop in budget.runs(len(grouped), BYTES_A_ROW):
        read = Selection(grouped[start:stop]).read
        members = Particles(*map(read, (snap.positions, snap.velocities, snap.ids)))
        ids[start:stop], is_free[grouped[start:stop]] = members.ids, False
        yield start, members
    for rows in (range(header.fine_count), range(header.fine_count, header.count)):
        for start, stop in chunks(rows):
            others = Particles(*(own[is_free[start:stop]] for own in snap.particles(start, stop)))
            yield first, others
            first += len(others.ids)


def _measured(found: FoundSubhalos, centre: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each group's mean velocity, and the particles' masses within each overdensity."""
    material, linked = found.material, found.linked
    overdensities = _overdensities(material.header)
    velocity = np.empty_like(centre)
    masses = {name: np.empty(len(centre)) for name in overdensities}
    for batch in linked.batches(BYTES_A_ROW):
        sizes, selection = linked.sizes[batch], Selection(linked.rows_of(batch))
        velocity[batch] = Groups(sizes).mean(selection.read(material.snap.velocities))
        for name, overdensity in overdensities.items():
            masses[name][batch] = material.spheres.overdense_mass(centre[batch], sizes, overdensity)
        material.spheres.forget()
    return velocity, masses


def _columns(found: FoundSubhalos) -> Columns:
    material, halos, subhalos = found.material, found.hosts, found.subhalos
    header, groups = material.header, Groups(halos.members)
    order = np.lexsort((subhalos.rank, subhalos.host))
    host, bound, rank = subhalos.host[order] - 1, subhalos.bound[order], subhalos.rank[order]
    subhalo_count = np.bincount(host, minlength=len(halos))
    first = np.cumsum(subhalo_count) - subhalo_count
    before = np.cumsum(bound) - bound
    parent = subhalos.parent[order]
    centre = halos.centre.copy()
    centre[host[rank == 0]] = subhalos.centre[order[rank == 0]]

    def length(values: np.ndarray) -> tuple[np.ndarray, str]:
        return (values / LENGTH_ON_DISK).astype(np.float32), "kpc/h"

    def mass(values: np.ndarray) -> tuple[np.ndarray, str]:
        return (values / MASS_ON_DISK).astype(np.float32), "1e10 Msun/h"

    def real(values: np.ndarray, units: str = "km/s") -> tuple[np.ndarray, str]:
        return values.astype(np.float32), units

    def whole(values: np.ndarray, dtype: type = np.int32) -> tuple[np.ndarray, str]:
        return values.astype(dtype), "1"

    velocity, masses = _measured(found, centre)
    columns = {
        "Group/GroupAscale": real(np.full(len(halos), header.a), "1"),
        "Group/GroupFirstSub": whole(np.where(subhalo_count > 0, first, -1), np.int64),
        "Group/GroupLen": whole(halos.members),
        "Group/GroupLenType": whole(_by_type(halos.members)),
        "Group/GroupMass": mass(halos.mass),
        "Group/GroupMassType": mass(_by_type(halos.mass)),
        "Group/GroupNsubs": whole(subhalo_count),
        "Group/GroupOffsetType": whole(_by_type(groups.starts), np.int64),
        "Group/GroupPos": length(centre),
        "Group/GroupVel": real(header.a * velocity, "km/s/a"),
        "Group/GroupReal": real(halos.real, "1"),
        "Group/GroupContamination": real(halos.contamination, "1"),
        "Subhalo/SubhaloCM": length(subhalos.centre_of_mass[order]),
        "Subhalo/SubhaloGroupNr": whole(host, np.int64),
        "Subhalo/SubhaloHalfmassRad": length(subhalos.rhalf[order]),
        "Subhalo/SubhaloHalfmassRadType": length(_by_type(subhalos.rhalf[order])),
        "Subhalo/SubhaloIDMostbound": whole(subhalos.most_bound_id[order], np.uint64),
        "Subhalo/SubhaloLen": whole(bound),
        "Subhalo/SubhaloLenType": whole(_by_type(bound)),
        "Subhalo/SubhaloMass": mass(subhalos.mass[order]),
        "Subhalo/SubhaloMassType": mass(_by_type(subhalos.mass[order])),
        "Subhalo/SubhaloOffsetType": whole(
            _by_type(groups.starts[host] + before - before[first[host]]), np.int64
        ),
        "Subhalo/SubhaloParentRank": whole(subhalos.rank[parent - 1] * (parent > 0)),
        "Subhalo/SubhaloPos": length(subhalos.centre[order]),
        "Subhalo/SubhaloRankInGr": whole(rank),
        "Subhalo/SubhaloSpin": real(
            subhalos.angular_momentum[order] / LENGTH_ON_DISK, "physical kpc/h km/s"
        ),
        "Subhalo/SubhaloVel": real(subhalos.velocity[order]),
        "Subhalo/SubhaloVelDisp": real(subhalos.dispersion[order]),
        "Subhalo/SubhaloVmax": real(subhalos.vmax[order]),
        "Subhalo/SubhaloVmaxRad": length(subhalos.rmax[order]),
        "Subhalo/SubhaloReal": real(subhalos.real[order], "1"),
    }
    for name, overdensity in _overdensities(header).items():
        inside = masses[name] * (subhalo_count > 0)  # GADGET-4 has no centre for the others
        columns[f"Group/Group_M_{name}"] = mass(inside * header.particle_mass)
        columns[f"Group/Group_R_{name}"] = length(material.spheres.radius(inside, overdensity))
    return columns


def _by_type(values: np.ndarray) -> np.ndarray:
    """All members are of type 1."""
    return np.outer(values, np.arange(TYPES) == 1)


def _overdensities(header: Header) -> dict[str, float]:
    """Over the critical density. The top hat's is the fit of Bryan & Norman (1998)."""
    omega = (
        header.cosmology.omega_m / header.a**3 * (100 / header.cosmology.expansion(header.a)) ** 2
    )
    top_hat = 18 * math.pi**2 + 82 * (omega - 1) - 39 * (omega - 1) ** 2
    return {"Crit200": 200, "Crit500": 500, "Mean200": 200 * omega, "TopHat200": top_hat}
