"""The nodes of a snapshot's finest elements: tracers, particles, or a refinement of both."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sheettools.analysis import morphology
from sheettools.analysis.maps import tiles
from sheettools.analysis.maps.refined import MARGIN, RIM_MARGIN, deepened, refined, spread
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots import children
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet.elements import nodes_of_elements


@dataclass(frozen=True)
class Nodes:
    lattice: Lattice
    displacement: np.ndarray  # Mpc/h; NaN where a zoom has none
    released: np.ndarray  # of the elements
    drift: np.ndarray | None = None  # velocity over `pace`: in linear theory, the displacement

    @cached_property
    def exists(self) -> np.ndarray:
        present = [~np.isnan(slab[..., 0]) for slab in scratch.slabs(self.displacement)]
        return nodes_of_elements(np.concatenate(present)) == 27

    def seen_in(self, view: View, snap: Snapshot, elements: np.ndarray) -> tiles.Sheet:
        # Classes decide the cuts even when all are wanted, so that their maps add up to the whole.
        has_classes = snap.has_sheet and elements.any()
        classes = (
            morphology.tracer_classes(snap) if has_classes else np.zeros(self.lattice.shape, bool)
        )
        sheet = tiles.Sheet.seen_in(view, self.lattice, self.displacement, classes, elements)
        if self.drift is None:
            return sheet
        per_element = self.lattice.n / (2 * view.box)
        return replace(sheet, drift=tiles.turned(view, self.lattice, self.drift, per_element))


def pace(snap: Snapshot) -> float:
    """aHf, in km/s per Mpc/h."""
    a, cosmology = snap.header.a, snap.header.cosmology
    return float(a * cosmology.expansion(a) * cosmology.growth_rate(a))


def has_elements(snap: Snapshot) -> bool:
    lattice = snap.sheet_lattice or snap.lattice()
    return lattice is not None and lattice.n % 2 == 0


def nodes_of(snap: Snapshot, purpose: str, moving: bool = False) -> Nodes:
    """`moving`: with their velocities."""
    lattice = snap.sheet_lattice or snap.lattice()
    if lattice is None or not has_elements(snap):
        raise BadInput(
            f"{snap.name}: has no sheet, which {purpose} needs: "
            "use a simulation that started from a lattice with an even number of particles a side"
        )

    released = np.full([n // 2 for n in lattice.shape], snap.settings.get("scheme") == "nbody")
    if snap.sheet_has("Released"):
        released = snap.sheet("Released") > 0
    units = [("Displacement", 1.0), ("Velocity", pace(snap))][: 1 + moving]
    if snap.sheet_has("Level") and (divided := (snap.sheet("Level") > 0) & ~released).any():
        deepest = int(snap.sheet("Level")[divided].max())
        fields = [_refined(snap, lattice, *own, divided, released, deepest) for own in units]
        times, window = 2**deepest, lattice.window
        lattice = Lattice(
            times * lattice.n, times * lattice.offset, window and window.scaled(times)
        )
        released = spread(released, times)
    else:
        of = _of_tracers if snap.has_sheet else _of_particles
        fields = [of(snap, lattice, *own) for own in units]
    return Nodes(lattice, fields[0], released, *fields[1:])


def tracer_planes(snap: Snapshot, name: str, start: int, stop: int) -> np.ndarray:
    assert snap.sheet_lattice
    return snap.sheet(name, Box((start, 0, 0), (stop, *snap.sheet_lattice.shape[1:])))


def _of_tracers(snap: Snapshot, lattice: Lattice, name: str, unit: float) -> np.ndarray:
    nx, ny, nz = lattice.shape
    return scratch.by_planes(
        lambda *run: tracer_planes(snap, name, *run) / unit, nx, scratch.BYTES_A_SITE * ny * nz
    )


def _of_particles(snap: Snapshot, lattice: Lattice, name: str, unit: float) -> np.ndarray:
    read = snap.displacements if name == "Displacement" else snap.velocities
    runs = chunks(range(snap.header.fine_count))
    parts = ((snap.sites(*run), read(*run).astype(np.float32) / unit) for run in runs)
    return scratch.gridded(lattice.shape, parts)


def _refined(
    snap: Snapshot,
    lattice: Lattice,
    name: str,
    unit: float,
    divided: np.ndarray,
    released: np.ndarray,
    deepest: int,
) -> np.ndarray:
    particles = _of_particles(snap, lattice.doubled(), name, unit)

    def of_elements(start: int, stop: int) -> np.ndarray:
        finer = _children(snap, name, unit, start, stop, divided.shape) if deepest > 1 else []
        return refined(
            tracer_planes(snap, name, 2 * start, 2 * stop) / unit,
            deepened(scratch.planes(particles, 4 * start, 4 * stop), finer, deepest),
            scratch.planes(divided, start, stop),
            scratch.planes(released, start, stop),
            snap.header.box / lattice.n,
        )

    cost, margin = (
        scratch.BYTES_A_SITE * 8 ** (deepest + 1) * divided[0].size,
        MARGIN + RIM_MARGIN * bool(lattice.window),
    )
    return scratch.by_planes(of_elements, len(divided), cost, margin)


def _children(
    snap: Snapshot, name: str, unit: float, start: int, stop: int, shape: tuple[int, ...]
) -> list[tuple[np.ndarray, ...]]:
    """Those of some planes of elements, which may wrap. Their cells count from the first."""
    tables: list[tuple[np.ndarray, ...]] = []
    for first in range(start - start % shape[0], stop, shape[0]):
        box = Box((max(start - first, 0), 0, 0), (min(stop - first, shape[0]), *shape[1:]))
        if own := children.motion(snap, box):
            own.cell[:, 0] += (first - start) * 2 ** (own.level.astype(np.int32) - 1)
            values = own.displacement if name == "Displacement" else own.velocity
            tables.append((own.level, own.cell, children.as_bricks(values) / unit))
    return tables


def chosen_particles(snap: Snapshot, only: str | None, with_silent: bool) -> np.ndarray:
    chosen = np.ones(snap.header.count, bool)
    if only in CLASSES:
        chosen = morphology.particle_classes(snap) == CLASSES.index(only)
    if only == "sheet":
        chosen &= ~morphology.particles_released(snap)
    if only == "released" or not with_silent:
        chosen &= morphology.particles_released(snap)
    return chosen


def carriers(snap: Snapshot, nodes: Nodes, only: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The elements that carry mass, and the share of its own that each particle carries.

    The particles of an N-body run span a sheet, unless the choice is by release.
    """
    is_nbody = snap.settings.get("scheme") == "nbody"
    if snap.has_sheet and (not is_nbody or only in ("sheet", "released")):
        return ~nodes.released & (only != "released"), chosen_particles(snap, only, False)
    if not snap.header.levels:
        return nodes.exists, np.zeros(snap.header.count, bool)
    # What no element covers of the cells at the rim, and the coarse levels.
    eighths = spread(nodes.exists, 2).astype(np.uint8)
    for axis in range(3):
        eighths += np.roll(eighths, 1, axis)
    shares = chosen_particles(snap, only, True).astype(np.float16)
    for start, stop in chunks(range(snap.header.fine_count)):
        shares[start:stop] *= 1 - eighths[tuple(snap.sites(start, stop).T)] / 8
    return nodes.exists, shares
