"""Reading a snapshot, ours or another code's, in the units of the command line."""

import itertools
import operator
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import Name, attributes, damage_named, on_disk, open_hdf5, shown_name
from sheettools.files.product import history_of, kind_of, refuse_as_output
from sheettools.files.sets import FileSet
from sheettools.files.snapshots import backgrounds, conventions
from sheettools.files.snapshots.box_lattice import (
    as_stated,
    find_box_lattice,
    rewind_of_longest_waves,
)
from sheettools.files.snapshots.census import take_census
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.gadget_hdf5 import Hdf5Part
from sheettools.files.snapshots.header import (
    Header,
    Lattice,
    Level,
    Particles,
    nearest_image,
    sheet_side,
    sheet_unit,
    wrapped,
)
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
from sheettools.files.snapshots.sites import ByIds, Found, is_row_order, rows_of
from sheettools.files.snapshots.zoom_lattices import find_zoom_lattice
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box, fetch, slabs
from sheettools.sheet.elements import stages_of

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
    with closing(part), closing(PartSet(part, path)) as parts, ExitStack() as stack:
        with damage_named(parts.name):
            own = _own_files(parts, stack)
        yield Snapshot(parts, own, overrides or Overrides())


def _own_files(parts: PartSet, stack: ExitStack) -> FileSet | None:
    """None for another code's snapshot."""
    first = parts.parts[0]
    if not isinstance(first, Hdf5Part):
        return None
    if parts.stated.files == 1:
        return FileSet(first.file, parts.name) if kind_of(first.file) else None
    if not parts.stated.mark:
        return None
    file = stack.enter_context(open_hdf5(first.path, first.name))  # `parts` closes its own at will
    paths = [Path(part.name) for part in parts.parts]
    return stack.enter_context(closing(FileSet(file, parts.name, paths)))


class Snapshot:
    def __init__(self, parts: PartSet, own_files: FileSet | None, overrides: Overrides) -> None:
        self.name, self.parts, self.overrides = parts.name, parts, overrides
        self.findings = Findings(self.name)
        self.header, units, self.survey, self.neutrinos = take_census(
            parts, overrides, self.findings
        )
        self._length, self._mass = units.length, units.mass
        # What only our own snapshots have.
        self.own_files = own_files
        self.sheet_lattice: Lattice | None = None
        self.sheet_names: list[str] = []
        self.settings: dict[str, Any] = {}
        self.log: dict[str, np.ndarray] = {}
        self._claimed: Lattice | None = None
        self._claimed_levels: tuple[Level, ...] = ()
        if own_files:
            with damage_named(self.name):
                self._read_own_groups(own_files.first)
        self._velocity = self._settle_lattice_and_velocities(overrides)

    def _read_own_groups(self, file: h5py.File) -> None:
        self.settings = attributes(file, "Run")
        if not self.header.stated_classes:  # or else it was cut, and these no longer match its rows
            self._claimed = self._stated_lattice(file, "Lattice")
            self._claimed_levels = self._stated_levels(file)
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
        if "background" in self.findings.conclusions:
            stated = backgrounds.stated_background(self.parts.stated)
            self.header = backgrounds.carried_over(self.header, stated)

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
        if header.stated_classes:
            found = self.findings.conclusions["lattice"].reason
        elif evolved and claimed and claimed.n**3 == header.count and self.survey.ids_sorted:
            found = as_stated(claimed, ByIds(claimed.n, self.survey.first_id, ids_sorted=True))
        elif evolved and not claimed:
            found = "its run started from none"
        elif header.is_zoom:
            young = not evolved and a <= LATEST_YOUNG_GLASS
            found = find_zoom_lattice(
                self.parts, header.levels, rewinds, claimed, self._claimed_levels, young
            )
        else:
            found = find_box_lattice(self.parts, self.survey, rewinds, claimed)
        if isinstance(found, str):
            if header.is_zoom:
                self.findings.obstacles.append(
                    f"the levels of this zoom lie on no lattices ({found}): start from initial "
                    "conditions that fill the box once"
                )
            self._found, rewind = None, None
            self.findings.conclude("lattice", "none", found)
            if not (evolved or header.is_part) and a <= LATEST_YOUNG_GLASS:
                rewind = rewind_of_longest_waves(self.parts, header)
        else:
            self._found, rewind, lattice = found, found.rewind, found.lattice
            self.header = replace(header, levels=found.levels if header.is_zoom else ())
            value = f"{lattice.n}^3, offset {lattice.offset:g} cells"
            self.findings.conclude("lattice", value, found.reason)
        return conventions.velocity_unit(
            stated, overrides, self.findings, a, rewind and rewind * speed
        )

    def _stated_levels(self, file: h5py.File) -> tuple[Level, ...]:
        values = attributes(file, "Levels")
        with suppress(TypeError):
            levels = tuple(
                map(Level, *(values.get(key, ()) for key in ("Side", "Count", "Offset")))
            )
            if all(abs(level.offset) <= level.n for level in levels):
                return levels
        raise BadInput(f"{self.name}: the attributes of /Levels are damaged")

    def _stated_lattice(self, file: h5py.File, group: str) -> Lattice | None:
        if not (values := attributes(file, group)):
            return None
        n, offset = values.get("Side"), values.get("Offset")
        start, shape = (values.get(key, [0] * 3) for key in ("WindowStart", "WindowShape"))
        if not (
            isinstance(n, int)
            and isinstance(offset, float)
            and abs(offset) <= n > 0
            and all(np.shape(triple) == (3,) for triple in (start, shape))
            and all(isinstance(i, int) for i in (*start, *shape))
            and 0 <= min(shape) <= max(shape) <= n
        ):
            raise BadInput(f"{self.name}: the attributes of /{group} are damaged")
        window = Box(tuple(start), tuple(map(operator.add, start, shape)))
        return Lattice(n, offset, window if window.cells else None)

    def require_runnable(self) -> None:
        """Refuse what can be analysed but not evolved."""
        if self.findings.obstacles:
            raise self.findings.refusal(self.findings.obstacles[0])

    def particles(self, start: int = 0, stop: int | None = None) -> Particles:
        """A run of rows, in the order of the file, level by level. IDs are uint64."""
        stop = self.header.count if stop is None else stop
        return Particles(*(of(start, stop) for of in (self.positions, self.velocities, self.ids)))

    def ids(self, start: int, stop: int) -> np.ndarray:
        return self.parts.read("ids", start, stop)

    def positions(self, start: int, stop: int) -> np.ndarray:
        result = np.empty((stop - start, 3))
        for low, high in chunks(range(start, stop)):
            rows = result[low - start : high - start]
            np.multiply(self.parts.read("position", low, high), self._length, rows, dtype=float)
            wrapped(rows, self.header.box)
        return result

    def velocities(self, start: int, stop: int) -> np.ndarray:
        return np.multiply(self.parts.read("velocity", start, stop), self._velocity, dtype=float)

    def masses(self, start: int, stop: int) -> np.ndarray:
        """Each particle's own."""
        if self.header.stated_classes:
            return np.multiply(self.parts.read("mass", start, stop), self._mass, dtype=float)
        return self.header.masses(start, stop)

    @property
    def knows_origins(self) -> bool:
        return self._found is not None or self.parts.carries("lagrangian")

    def lagrangian(self, start: int, stop: int) -> np.ndarray | None:
        """q of a run of rows, if it is known."""
        if self.parts.carries("lagrangian"):
            return np.multiply(
                self.parts.read("lagrangian", start, stop), self._length, dtype=float
            )
        return self._starting_points(start, stop, self._found) if self._found else None

    def _starting_points(self, start: int, stop: int, found: Found) -> np.ndarray:
        points = np.empty((stop - start, 3))
        for level, rule, rows in zip(found.levels, found.rules, rows_of(found.levels), strict=True):
            for low, high in chunks(range(max(start, rows.start), min(stop, rows.stop))):
                sites = rule.of(self.parts, low, high).T + level.offset
                points[low - start : high - start] = sites * (self.header.box / level.n)
        return points

    def displacements(self, start: int, stop: int) -> np.ndarray:
        """x - q, the nearest image, of a run of rows."""
        position = np.multiply(self.parts.read("position", start, stop), self._length, dtype=float)
        position -= self._starting_points(start, stop, self._require_found())
        return nearest_image(position, self.header.box)

    def sites(self, start: int, stop: int) -> np.ndarray:
        """The indices on the lattice, or its window, of some of the finest rows: (rows, 3)."""
        found = self._require_found()
        sites = found.rules[0].of(self.parts, start, stop)
        return (sites.T - found.lattice.origin) % found.lattice.n

    def level_particles(self, index: int, rows: range) -> Particles:
        """Rows counted within one level, with a zoom's IDs of ours if their sites are known."""
        rows = self.header.level_rows(index)[rows.start : rows.stop]
        particles = self.particles(rows.start, rows.stop)
        if self._found is None or not rows:
            return particles
        sites = self._found.rules[index].of(self.parts, rows.start, rows.stop)
        return particles._replace(ids=self.levels[index].ids(sites.T))

    @property
    def levels(self) -> tuple[Level, ...]:
        """The lattices that its rows started from, finest first, if known. A box has one."""
        return self._found.levels if self._found else ()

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

        Collective. Each is (nx, ny, nz, 3). In a zoom the boxes lie in the window, and sites
        outside the region are NaN.
        """
        found = self._require_found()
        if is_row_order(found.rules[0]):
            return self._read_in_order(boxes[ranks.rank()], found, dtype)
        period = found.lattice.shape
        owned = slabs(period)
        fields = self._sorted_into(owned, found, dtype)
        if list(boxes) != owned:
            fields = [fetch(fields.pop(0), owned, boxes, period) for _ in range(2)]
        return fields[0], fields[1]

    def _read_in_order(self, box: Box, found: Found, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        n = found.lattice.n
        displacement: np.ndarray = np.empty((*box.shape, 3), dtype)
        velocity = np.empty_like(displacement)
        for (x, y, z), (to_x, to_y, to_z) in _unwrapped(box, (n, n, n)):
            for ix, plane in enumerate(range(x.start, x.stop), to_x.start):
                rows = (plane * n + y.start) * n, (plane * n + y.stop) * n
                displacement[ix, to_y, to_z] = self.displacements(*rows).reshape(-1, n, 3)[:, z]
                velocity[ix, to_y, to_z] = self.velocities(*rows).reshape(-1, n, 3)[:, z]
        return displacement, velocity

    def _sorted_into(self, owned: Sequence[Box], found: Found, dtype: type) -> list[np.ndarray]:
        """Each rank reads its share of the rows, and sends them to the owners of their planes."""
        lattice, slab, side = found.lattice, owned[ranks.rank()], self.header.box
        rows, (_, ny, nz) = self.parts.own_rows(range(self.header.fine_count)), lattice.shape
        fields: list[np.ndarray] = [np.full((*slab.shape, 3), np.nan, dtype) for _ in range(2)]
        owner_of_plane = np.repeat(range(len(owned)), [box.shape[0] for box in owned])
        for turn in range(0, int(ranks.largest(len(rows))), ROWS_A_READ):
            run = min(rows.start + turn, rows.stop), min(rows.start + turn + ROWS_A_READ, rows.stop)
            sites = found.rules[0].of(self.parts, *run)
            position = self.positions(*run) - (sites.T + lattice.offset) * (side / lattice.n)
            ix, iy, iz = (sites - np.array(lattice.origin)[:, np.newaxis]) % lattice.n
            owners = owner_of_plane[ix]
            numbers = deal_by(owners, (ix * ny + iy) * nz + iz)
            places = np.concatenate(numbers) - slab.start[0] * ny * nz
            values = nearest_image(position, side), self.velocities(*run)
            for field, own in zip(fields, values, strict=True):
                field.reshape(-1, 3)[places] = np.concatenate(deal_by(owners, own))
        return fields

    @property
    def has_sheet(self) -> bool:
        return self.sheet_lattice is not None

    @property
    def sheet_side(self) -> int:
        return self._require_sheet().n

    def sheet_has(self, name: str) -> bool:
        return name in self.sheet_names

    def _require_sheet(self) -> Lattice:
        if self.sheet_lattice is None:
            raise BadInput(f"{self.name}: it has no sheet: this needs a snapshot from sheet-run")
        return self.sheet_lattice

    def sheet(self, name: str, box: Box | None = None) -> np.ndarray:
        """A /Sheet dataset in its stored type: all of it, or a box of its own grid, which wraps."""
        lattice = self._require_sheet()
        shape = tuple(sheet_side(name, side) for side in lattice.shape)
        if self.own_files is None or not self.sheet_has(name):
            raise BadInput(f"{self.name}: it has no /Sheet/{name}: see --gde of sheet-run")
        box = Box((0, 0, 0), shape) if box is None else box
        with damage_named(self.name):
            stored = self.own_files.shape(path := f"Sheet/{name}")
            if stored[:3] != shape:
                raise BadInput(f"{self.name}: /{path} has the wrong shape, {stored}")
            values = np.empty(box.shape + stored[3:], self.own_files.first[path].dtype)
            for source, target in _unwrapped(box, shape):
                self.own_files.read_into(values, target, path, source)
        if (unit := sheet_unit(name, self.header.a)[0]) != 1:
            values *= unit
        is_bad = np.isinf if lattice.window else lambda values: ~np.isfinite(values)
        if name in ("Displacement", "Velocity") and is_bad(values).any():
            raise BadInput(f"{self.name}: /Sheet/{name} holds NaN or infinity: make the file again")
        return values

    def sheet_levels(self, box: Box | None = None) -> np.ndarray:
        """How often each element, of all or of a box, has been divided."""
        if self.sheet_has("Level"):
            return self.sheet("Level", box)
        return np.zeros((box or self._require_sheet().elements).shape, np.uint8)

    def stages(self, box: Box | None = None) -> np.ndarray:
        """The `Stage` of each. Where a zoom has no element, it is RELEASED."""
        levels = self.sheet_levels(box)
        released = self.sheet("Released", box) if self.sheet_has("Released") else 0 * levels
        return stages_of(released, levels)


def _unwrapped(box: Box, period: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], ...]]:
    """The parts of a box that lie within one period: as slices of the grid, and of the box."""
    axes = []
    for start, stop, n in zip(box.start, box.stop, period, strict=True):
        edges = sorted({start, stop, *range(start + -start % n, stop, n)})
        axes.append(
            [
                (slice(low % n, low % n + high - low), slice(low - start, high - start))
                for low, high in itertools.pairwise(edges)
            ]
        )
    for spans in itertools.product(*axes):
        yield tuple(zip(*spans, strict=True))
