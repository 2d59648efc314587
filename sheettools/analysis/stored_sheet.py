"""The sheet of a snapshot, for a box and a zoom alike, and where its mass is.

That follows from each element's `Stage`, as it does for gravity (files/snapshots/matter.py):

    DORMANT, AWAKE  between its tracers; its particles are silent, and count for nothing
    DIVIDED         on its particles, or on its children if its level is above 1
    RELEASED        on its particles, as points; so is all of a zoom's mass that is in no element

A snapshot that no run has given a sheet spans one with its particles, if they left a lattice.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.pieces import budget, scratch
from sheettools.analysis.rim import LAYER_REACH, continued
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import UNCLASSED
from sheettools.files.snapshots import children
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet import distortion
from sheettools.sheet.elements import Stage

LARGEST_CONDITION = 1e14  # of a Dxq in float64 whose determinant is good to a few per cent
BYTES_A_TRACER = 400  # while it is classed
STENCIL = 1 + LAYER_REACH  # tracers that a difference may reach, at the rim of a zoom


def is_nbody(snap: Snapshot) -> bool:
    return snap.settings.get("scheme") == "nbody"


def follows_the_sheet(snap: Snapshot) -> bool:
    """Did its run keep mass in elements? That of an N-body run has tracers, but no more."""
    return snap.has_sheet and not is_nbody(snap)


def ran_with_a_sheet(snap: Snapshot) -> bool:
    """The same, or is it a selection from such a snapshot?"""
    return (snap.has_sheet or snap.parts.carries("stage")) and not is_nbody(snap)


class Carried(NamedTuple):
    """What a selection keeps of the sheet."""

    particle_classes: Callable[[int, int], np.ndarray]
    particle_stages: Callable[[int, int], np.ndarray]


def per_particle(snap: Snapshot) -> "StoredSheet | Carried | None":
    """Whatever knows the particles' classes and stages."""
    if snap.parts.carries("stage"):
        return Carried(partial(snap.parts.read, "class"), partial(snap.parts.read, "stage"))
    return StoredSheet(snap) if snap.has_sheet else None


def has_elements(snap: Snapshot) -> bool:
    lattice = snap.sheet_lattice or snap.lattice()
    return lattice is not None and lattice.n % 2 == 0


def require_sheet(snap: Snapshot, purpose: str, other_remedy: str = "") -> "StoredSheet":
    """That of a run."""
    if not snap.has_sheet:
        remedy = f"use a snapshot that sheet-run evolved from a lattice{other_remedy}"
        raise _no_sheet(snap, purpose, remedy)
    return StoredSheet(snap)


def require_elements(snap: Snapshot, purpose: str) -> "StoredSheet":
    """That of a run, or the one that the particles span."""
    if not has_elements(snap):
        start = "a lattice with an even number of particles a side"
        raise _no_sheet(snap, purpose, f"use a simulation that started from {start}")
    return StoredSheet(snap)


def _no_sheet(snap: Snapshot, purpose: str, remedy: str) -> BadInput:
    if snap.header.is_part:
        remedy = "it is a part of its box, so use the whole snapshot"
    return BadInput(f"{snap.name}: has no sheet, which {purpose} needs: {remedy}")


class StoredSheet:
    """A `region` is a box of tracers, which may wrap. Fields are NaN where a zoom has none."""

    def __init__(self, snap: Snapshot) -> None:
        self.snap = snap
        self.lattice: Lattice = snap.sheet_lattice or snap.require_lattice(
            "it has no sheet either, so it cannot be classified"
        )
        self.spacing = snap.header.box / self.lattice.n
        self.angle_kind = str(snap.settings.get("angles", "polar"))

    def planes(self, start: int, stop: int) -> Box:
        return Box((start, 0, 0), (stop, *self.lattice.shape[1:]))

    @cached_property
    def stages(self) -> np.ndarray:
        """Of the elements. Those of an N-body run were released from the start."""
        if self.snap.sheet_has("Released"):
            return self.snap.stages()
        stage = Stage.RELEASED if is_nbody(self.snap) else Stage.AWAKE
        return np.full([side // 2 for side in self.lattice.shape], stage, np.uint8)

    @cached_property
    def deepest_sheet_level(self) -> int:
        """How often an element that is not released has been divided, at most."""
        divided = self.stages == Stage.DIVIDED
        return int(self.snap.sheet_levels()[divided].max()) if divided.any() else 0

    def at_tracers(self, name: str, unit: float) -> np.ndarray:
        """Displacement or Velocity, in this unit. A large field is mapped from a scratch file."""
        if not self.snap.has_sheet:
            return self.at_particles(name, unit)
        nx, ny, nz = self.lattice.shape
        cost = scratch.BYTES_A_SITE * ny * nz
        return scratch.by_planes(
            lambda *run: self.snap.sheet(name, self.planes(*run)) / unit, nx, cost
        )

    def at_particles(self, name: str, unit: float) -> np.ndarray:
        """The same, on the lattice of the finest particles."""
        snap = self.snap
        read = snap.displacements if name == "Displacement" else snap.velocities
        runs = chunks(range(snap.header.fine_count))
        parts = ((snap.sites(*run), read(*run).astype(np.float32) / unit) for run in runs)
        return scratch.gridded(tuple(self._particles_a_cell * n for n in self.lattice.shape), parts)

    def at_children(
        self, name: str, unit: float, start: int, stop: int
    ) -> list[tuple[np.ndarray, ...]]:
        """Tables of level, cell and field, in some planes of elements. Cells count from `start`."""
        tables: list[tuple[np.ndarray, ...]] = []
        nx, ny, nz = self.stages.shape
        for first in range(start - start % nx, stop, nx):
            box = Box((max(start - first, 0), 0, 0), (min(stop - first, nx), ny, nz))
            if own := children.motion(self.snap, box):
                own.cell[:, 0] += (first - start) * 2 ** (own.level.astype(np.int32) - 1)
                values = own.displacement if name == "Displacement" else own.velocity
                tables.append((own.level, own.cell, children.as_bricks(values) / unit))
        return tables

    def has_tracer(self, region: Box) -> np.ndarray:
        if not self.lattice.window:
            return np.ones(region.shape, bool)
        return ~np.isnan(self._displacement(region)[..., 0])

    def _displacement(self, region: Box) -> np.ndarray:
        if self.snap.has_sheet:
            return self.snap.sheet("Displacement", region)
        return self.snap.lattice_block([region])[0]

    def finite_differences(self, region: Box) -> np.ndarray:
        """Dxq from the tracers' positions. At the rim of a zoom the differences are one-sided."""
        reach = STENCIL if self.lattice.window else 1
        displacement = self._displacement(region.grown(reach, reach))
        if self.lattice.window:
            displacement = continued(displacement, 1)[(slice(LAYER_REACH, -LAYER_REACH),) * 3]
        return distortion.finite_difference(displacement, self.spacing)

    def log10_stream_density(self, region: Box) -> np.ndarray:
        """Eq. 8 as the GDE recorded it; else from its Dxq, with a warning if rounding took that."""
        snap = self.snap
        if snap.sheet_has("Log10StreamDensity"):
            return snap.sheet("Log10StreamDensity", region)
        dxq = snap.sheet("Dxq", region)
        dxq[np.isnan(dxq[..., 0, 0])] = np.eye(3)  # off a zoom's sheet
        if lost := np.count_nonzero(np.linalg.cond(dxq, 1) > LARGEST_CONDITION):
            report.warn(
                f"{snap.name}: has no /Sheet/Log10StreamDensity, and rounding has taken det Dxq of "
                f"{lost} of {dxq.size // 9} tracers: repeat the run for their densities and "
                "caustics"
            )
        scale = snap.sheet("Log2Scale", region) if snap.sheet_has("Log2Scale") else 0
        return distortion.log10_stream_density(dxq, scale)

    @cached_property
    def classes(self) -> np.ndarray:
        """Of the tracers: those of sheet-classify at its defaults, without the rest of its work."""
        classes, (nx, ny, nz) = np.empty(self.lattice.shape, np.uint8), self.lattice.shape
        for start, stop in budget.runs(nx, BYTES_A_TRACER * ny * nz):
            region = self.planes(start, stop)
            if self.snap.sheet_has("MaxAngles"):
                angles = self.snap.sheet("MaxAngles", region)
            else:
                angles = distortion.angles(self.finite_differences(region), self.angle_kind)
                angles[~self.has_tracer(region)] = np.nan
            classes[start:stop] = classes_of(angles)
        return classes

    def particle_classes(self, start: int, stop: int) -> np.ndarray:
        """Of a run of rows: that of the tracer nearest at the start. Coarse ones have none."""
        split, shape = self._particles_a_cell, self.lattice.shape
        return self._by_row(
            self.classes, lambda site: (site + split // 2) // split % shape, start, stop, UNCLASSED
        )

    def particle_stages(self, start: int, stop: int) -> np.ndarray:
        """Of a run of rows: that of their element."""
        if is_nbody(self.snap):
            return np.full(stop - start, Stage.RELEASED, np.uint8)
        side = 2 * self._particles_a_cell
        return self._by_row(self.stages, lambda site: site // side, start, stop, Stage.RELEASED)

    def _by_row(
        self,
        grid: np.ndarray,
        cell_of: Callable[[np.ndarray], np.ndarray],
        start: int,
        stop: int,
        coarse: int,
    ) -> np.ndarray:
        values = np.full(stop - start, coarse, np.uint8)
        for low, high in chunks(range(start, min(stop, self.snap.header.fine_count))):
            values[low - start : high - start] = grid[tuple(cell_of(self.snap.sites(low, high)).T)]
        return values

    @cached_property
    def _particles_a_cell(self) -> int:
        """Along one axis: the tracers themselves, or two particles between each pair."""
        found = self.snap.lattice()
        for split, lattice in enumerate((self.lattice, self.lattice.doubled()), 1):
            if found and (found.n, found.window) == (lattice.n, lattice.window):
                return split
        raise BadInput(
            f"{self.snap.name}: its particles do not match its sheet: use the file as written"
        )


def classes_of(angles: np.ndarray, threshold: float = distortion.TURNED) -> np.ndarray:
    classes = distortion.classes(angles, threshold)
    classes[np.isnan(angles[..., 0])] = UNCLASSED
    return classes
