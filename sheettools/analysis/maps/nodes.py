"""The nodes of a snapshot's finest elements: tracers, particles, or a refinement of both."""

from dataclasses import dataclass

import numpy as np

from sheettools.analysis.maps.refined import refined, spread
from sheettools.errors import BadInput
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
