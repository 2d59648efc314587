"""Reading a snapshot, ours or another code's, in the units of the command line."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import Name, attributes, damage_named, on_disk, shown_name
from sheettools.files.product import history_of, kind_of, refuse_as_output
from sheettools.files.snapshots import conventions
from sheettools.files.snapshots.gadget_hdf5 import Hdf5Part
from sheettools.files.snapshots.header import (
    Header,
    Lattice,
    Particles,
    nearest_image,
    sheet_side,
    sheet_unit,
    wrapped,
)
from sheettools.files.snapshots.lattice import Found, Sites, find_lattice, rewind_of_longest_waves
from sheettools.files.snapshots.overrides import Overrides, VelocityConvention
from sheettools.files.snapshots.part_set import (
    ROWS_A_READ,
    PartSet,
    chunks,
    deal_by,
    first_part,
    open_part,
)
from sheettools.files.snapshots.parts import Part
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box, fetch, slabs

__all__ = ["Header", "Lattice", "Overrides", "Particles", "Snapshot", "open_snapshot"]

LATEST_YOUNG_GLASS = 0.2  # in a; later, even the longest waves may have left the growing mode


@contextmanager
def open_snapshot(name: Name, overrides: Overrides | None = None) -> Iterator["Snapshot"]:
    """Collective. Every particle is checked before this returns; - or None is standard input."""
    with on_disk(name) as given:
        path = first_part(given)
        if path != given:
            refuse_as_output(path)
        part = open_part(path, shown_name(name) if path == given else str(path))
    with snapshot_of(part, path, overrides) as snapshot:
        yield snapshot


@contextmanager
def snapshot_of(part: Part, path: Path, overrides: Overrides | None) -> Iterator["Snapshot"]:
    """The snapshot that an open part belongs to."""
    with closing(part), closing(PartSet(part, path)) as parts:
        yield Snapshot(parts, overrides or Overrides())


class Snapshot:
    def __init__(self, parts: PartSet, overrides: Overrides) -> None:
        self.name, self.parts = parts.name, parts
        self.findings = findings = conventions.Findings(self.name)
        stated, first = parts.stated, parts.parts[0]
        a = conventions.scale_factor(stated, overrides, findings)
        self.survey = parts.survey()
        units, cosmology = conventions.units_and_cosmology(
            stated, self.survey.mass * parts.count, overrides, findings
        )
        self._length = units.length
        self.header = Header(stated.box * units.length, a, cosmology, parts.count)
        # What only our own snapshots have.
        self.own_file: h5py.File | None = None
        self.sheet_lattice: Lattice | None = None
        self.sheet_names: list[str] = []
        self.settings: dict[str, Any] = {}
        self.log: dict[str, np.ndarray] = {}
        self._claimed: Lattice | None = None
        with damage_named(self.name):
            if isinstance(first, Hdf5Part) and stated.files == 1 and kind_of(first.file):
                self._read_own_groups(first.file)
        self._velocity = self._settle_lattice_and_velocities(overrides)

    def _read_own_groups(self, file: h5py.File) -> None:
        self.own_file, self.settings = file, attributes(file, "Run")
        self._claimed = self._stated_lattice(file, "Lattice")
        self.sheet_lattice = self._stated_lattice(file, "Sheet")
        self.sheet_names = list(file["Sheet"]) if self.sheet_lattice else []
        self.log = {name: file[f"Log/{name}"][:] for name in file.get("Log", ())}
        spectrum = None
        if "LinearSpectrum" in file:
            spectrum = file["LinearSpectrum/k"][:], file["LinearSpectrum/P"][:]
        self.header = replace(
            self.header,
            history=history_of(file),
            linear_spectrum=spectrum,
            initial=attributes(file, "Initial"),
        )

    def _settle_lattice_and_velocities(self, overrides: Overrides) -> float:
        header, stated, a = self.header, self.parts.stated, self.header.a
        # The growing mode's peculiar velocity at a displacement of one box.
        speed = a * header.cosmology.expansion(a) * header.cosmology.growth_rate(a) * header.box
        unit = overrides.velocity_unit or stated.velocity_unit or 1.0
        usual = overrides.velocity_convention or ("peculiar" if stated.swift else "gadget")
        likely = sorted(VelocityConvention, key=lambda convention: convention != usual)
        rewinds = [unit * convention.to_peculiar(a) / speed for convention in likely]
        claimed, evolved = self._claimed, self.has_sheet or bool(self.log)
        found: Found | str
        if evolved and claimed and claimed.n**3 == header.count and self.survey.ids_sorted:
            found = Found(claimed, Sites(claimed.n, self.survey.first_id, ids_sorted=True), None)
        elif evolved and not claimed:
            found = "its run started from none"
        else:
            found = find_lattice(self.parts, self.survey, rewinds, claimed)
        if isinstance(found, str):
            self._found, rewind = None, None
            self.findings.conclude("lattice", "none", found)
            if not evolved and a <= LATEST_YOUNG_GLASS:
                rewind = rewind_of_longest_waves(self.parts)
        else:
            self._found, rewind = found, found.rewind and found.rewind / found.lattice.n
            self.findings.conclude("lattice", *found.described(is_stated=found.lattice is claimed))
        return conventions.velocity_unit(
            stated, overrides, self.findings, a, rewind and rewind * speed
        )

    def _stated_lattice(self, file: h5py.File, group: str) -> Lattice | None:
        if not (values := attributes(file, group)):
            return None
        n, offset = values.get("Side"), values.get("Offset")
        if not (isinstance(n, int) and n > 0 and isinstance(offset, float) and abs(offset) <= n):
            raise BadInput(f"{self.name}: the attributes of /{group} are damaged")
        return Lattice(n, offset)

    def require_runnable(self) -> None:
        """Refuse what can be analysed but not evolved: curvature, or velocities in doubt."""
        if self.findings.obstacles:
            raise self.findings.refusal(self.findings.obstacles[0])

    def particles(self, start: int = 0, stop: int | None = None) -> Particles:
        """A run of rows, in the order of the file. IDs are uint64."""
        stop = self.header.count if stop is None else stop
        ids = self.parts.read("ids", start, stop)
        return Particles(self.positions(start, stop), self.velocities(start, stop), ids)

    def positions(self, start: int, stop: int) -> np.ndarray:
        result = np.empty((stop - start, 3))
        for low, high in chunks(range(start, stop)):
            rows = result[low - start : high - start]
            np.multiply(self.parts.read("position", low, high), self._length, rows, dtype=float)
            wrapped(rows, self.header.box)
        return result

    def velocities(self, start: int, stop: int) -> np.ndarray:
        return np.multiply(self.parts.read("velocity", start, stop), self._velocity, dtype=float)

    def displacements(self, start: int, stop: int) -> np.ndarray:
        """x - q, the nearest image, of a run of rows."""
        found = self._require_found()
        return self._from_sites((start, stop), found.sites.of(self.parts, start, stop).T, found)

    def lattice(self) -> Lattice | None:
        return self._found.lattice if self._found else None

    def require_lattice(self, remedy: str) -> Lattice:
        return self._require_found(remedy).lattice

    def _require_found(self, remedy: str = "it has no displacements") -> Found:
        if self._found is None:
            reason = self.findings.conclusions["lattice"].reason
            raise BadInput(f"{self.name}: this is a glass or no lattice ({reason}): {remedy}")
        return self._found

    def lattice_block(
        self, boxes: Sequence[Box], dtype: type = np.float64
    ) -> tuple[np.ndarray, np.ndarray]:
        """x - q (the nearest image) and the velocity on this rank's box, which may wrap.

        Collective. Each is (nx, ny, nz, 3).
        """
        found = self._require_found()
        if found.sites.in_order:
            return self._read_in_order(boxes[ranks.rank()], found, dtype)
        period = (found.lattice.n,) * 3
        owned = slabs(period)
        fields = self._sorted_into(owned, found, dtype)
        if list(boxes) != owned:
            fields = [fetch(fields.pop(0), owned, boxes, period) for _ in range(2)]
        return fields[0], fields[1]

    def _from_sites(self, rows: tuple[int, int], sites: np.ndarray, found: Found) -> np.ndarray:
        position = np.multiply(self.parts.read("position", *rows), self._length, dtype=float)
        position -= (sites + found.lattice.offset) * (self.header.box / found.lattice.n)
        return nearest_image(position, self.header.box)

    def _read_in_order(self, box: Box, found: Found, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        n = found.lattice.n
        displacement: np.ndarray = np.empty((*box.shape, 3), dtype)
        velocity = np.empty_like(displacement)
        for (x, y, z), (to_x, to_y, to_z) in _unwrapped(box, n):
            for ix, plane in enumerate(range(x.start, x.stop), to_x.start):
                rows = (plane * n + y.start) * n, (plane * n + y.stop) * n
                displacement[ix, to_y, to_z] = self.displacements(*rows).reshape(-1, n, 3)[:, z]
                velocity[ix, to_y, to_z] = self.velocities(*rows).reshape(-1, n, 3)[:, z]
        return displacement, velocity

    def _sorted_into(self, owned: Sequence[Box], found: Found, dtype: type) -> list[np.ndarray]:
        """Each rank reads its share of the rows, and sends them to the owners of their planes."""
        n, slab, rows = found.lattice.n, owned[ranks.rank()], self.parts.own_rows()
        fields: list[np.ndarray] = [np.empty((*slab.shape, 3), dtype) for _ in range(2)]
        owner_of_plane = np.repeat(range(len(owned)), [box.shape[0] for box in owned])
        for turn in range(0, int(ranks.largest(len(rows))), ROWS_A_READ):
            run = min(rows.start + turn, rows.stop), min(rows.start + turn + ROWS_A_READ, rows.stop)
            sites = found.sites.of(self.parts, *run)
            owners = owner_of_plane[sites[0]]
            numbers = deal_by(owners, (sites[0] * n + sites[1]) * n + sites[2])
            places = np.concatenate(numbers) - slab.start[0] * n * n
            values = self._from_sites(run, sites.T, found), self.velocities(*run)
            for field, own in zip(fields, values, strict=True):
                field.reshape(-1, 3)[places] = np.concatenate(deal_by(owners, own))
        return fields

    @property
    def has_sheet(self) -> bool:
        return self.sheet_lattice is not None

    @property
    def sheet_side(self) -> int:
        return self._require_sheet().n

    @property
    def sheet_offset(self) -> float:
        return self._require_sheet().offset

    def sheet_has(self, name: str) -> bool:
        return name in self.sheet_names

    def _require_sheet(self) -> Lattice:
        if self.sheet_lattice is None:
            raise BadInput(f"{self.name}: it has no sheet: this needs a snapshot from sheet-run")
        return self.sheet_lattice

    def sheet(self, name: str, box: Box | None = None) -> np.ndarray:
        """A /Sheet dataset in its stored type: all of it, or a box of its own grid, which wraps."""
        side = sheet_side(name, self._require_sheet().n)
        if self.own_file is None or not self.sheet_has(name):
            raise BadInput(f"{self.name}: it has no /Sheet/{name}: see --gde of sheet-run")
        box = Box.whole(side) if box is None else box
        with damage_named(self.name):
            dataset = self.own_file["Sheet"][name]
            if dataset.shape[:3] != (side,) * 3:
                raise BadInput(f"{self.name}: /Sheet/{name} has the wrong shape, {dataset.shape}")
            values = np.empty(box.shape + dataset.shape[3:], dataset.dtype)
            for source, target in _unwrapped(box, side):
                dataset.read_direct(values, source, target)
        if (unit := sheet_unit(name, self.header.a)[0]) != 1:
            values *= unit
        if name in ("Displacement", "Velocity") and not np.isfinite(values).all():
            raise BadInput(f"{self.name}: /Sheet/{name} holds NaN or infinity: make the file again")
        return values


def _unwrapped(box: Box, n: int) -> Iterator[tuple[tuple[slice, ...], ...]]:
    """The parts of a box that lie within one period: as slices of the grid, and of the box."""
    axes = []
    for start, stop in zip(box.start, box.stop, strict=True):
        edges = sorted({start, stop, *range(start + -start % n, stop, n)})
        axes.append(
            [
                (slice(low % n, low % n + high - low), slice(low - start, high - start))
                for low, high in itertools.pairwise(edges)
            ]
        )
    for spans in itertools.product(*axes):
        yield tuple(zip(*spans, strict=True))
