"""The nodes of a snapshot's finest elements: tracers, particles, or a refinement of both."""

from dataclasses import dataclass, replace

import numpy as np

from sheettools.analysis import morphology
from sheettools.analysis.maps import tiles
from sheettools.analysis.maps.refined import refined, spread
from sheettools.analysis.maps.view import View
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet.elements import nodes_of_elements


@dataclass(frozen=True)
class Nodes:
    lattice: Lattice
    displacement: np.ndarray  # Mpc/h; NaN where a zoom has none
    released: np.ndarray  # of the elements
    drift: np.ndarray | None = None  # velocity over `pace`: in linear theory, the displacement

    @property
    def exists(self) -> np.ndarray:
        return nodes_of_elements(~np.isnan(self.displacement[..., 0])) == 27

    def seen_in(self, view: View, snap: Snapshot, elements: np.ndarray) -> tiles.Sheet:
        # Classes decide the cuts even when all are wanted, so that their maps add up to the whole.
        has_classes = snap.has_sheet and elements.any()
        classes = (
            morphology.tracer_classes(snap) if has_classes else np.zeros(self.lattice.shape, bool)
        )
        sheet = tiles.Sheet.seen_in(view, self.lattice, self.displacement, classes, elements)
        if self.drift is None:
            return sheet
        in_elements = self.drift * (self.lattice.n / (2 * view.box))
        return replace(sheet, drift=tiles.turned(view, self.lattice, in_elements))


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

    def of_particles(shape: tuple[int, ...]) -> list[np.ndarray]:
        return list(snap.lattice_block([Box((0, 0, 0), shape)], np.float32)[: 1 + moving])

    names = ("Displacement", "Velocity")[: 1 + moving]
    fields = list(map(snap.sheet, names)) if snap.has_sheet else of_particles(lattice.shape)
    units = 1.0, pace(snap)
    fields = [field / unit for field, unit in zip(fields, units, strict=False)]
    released = np.full([n // 2 for n in lattice.shape], snap.settings.get("scheme") == "nbody")
    if snap.sheet_has("Released"):
        released = snap.sheet("Released") > 0
    if snap.sheet_has("Level") and (divided := (snap.sheet("Level") > 0) & ~released).any():
        spacing, fine = snap.header.box / lattice.n, lattice.doubled()
        fields = [
            refined(field, particles / unit, divided, released, spacing)
            for field, particles, unit in zip(fields, of_particles(fine.shape), units, strict=False)
        ]
        lattice, released = Lattice(fine.n, 2 * lattice.offset, fine.window), spread(released, 2)
    return Nodes(lattice, fields[0], released, *fields[1:])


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
    elements, shares = nodes.exists, np.zeros(snap.header.count, np.float32)
    if snap.header.levels:  # what no element covers of the cells at the rim, and the coarse levels
        covered = spread(elements, 2).astype(np.float32)
        for axis in range(3):
            covered = (covered + np.roll(covered, 1, axis)) / 2
        fine = snap.header.fine_count
        shares[:fine], shares[fine:] = 1 - covered[tuple(snap.sites(0, fine).T)], 1
    return elements, shares * chosen_particles(snap, only, True)
