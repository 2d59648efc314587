"""One rank's share of a cosmological run.

The rank owns a domain of Lagrangian space for good: its tracers, then its silent or released
particles, in one set of parcels. In an `nbody` run the tracers carry the mass themselves.
"""

import math
from dataclasses import dataclass

import numpy as np

from sheettools.kernels.compiler import kernel
from sheettools.parallel import boxes, threads
from sheettools.parallel.boxes import Box
from sheettools.sheet.bodies import Bodies, Tangents
from sheettools.sheet.matter import GHOST, MASSIVE, Matter, element_nodes
from sheettools.sheet.parcels import PARCEL, lattice_body
from sheettools.sheet.sections import LatticeSection, RowSection, Section


@dataclass
class Elements:
    box: Box
    release_time: np.ndarray  # NaN while the element is part of the sheet
    release_error: np.ndarray  # rms distance of the interpolated from the silent particles, Mpc/h

    @property
    def released(self) -> np.ndarray:
        return ~np.isnan(self.release_time)


@dataclass
class State:
    tracers: Section
    particles: LatticeSection | None
    elements: Elements | None
    bodies: Bodies
    tangents: Tangents
    followed: tuple[Section, ...]  # the sections that have tangents
    gde: bool

    def follows(self, section: Section) -> bool:
        return any(section is other for other in self.followed)

    @property
    def sections(self) -> dict[str, Section]:
        return {"Tracers": self.tracers} | ({"Particles": self.particles} if self.particles else {})

    @property
    def mass_samples(self) -> Section:
        """The bodies that stand for the whole mass in equal parts."""
        return self.particles or self.tracers

    @property
    def lattice(self) -> LatticeSection:
        assert isinstance(self.tracers, LatticeSection)
        return self.tracers

    def assign_roles(self, ghosts: bool) -> None:
        roles, filled = self.bodies.roles, self.tracers.filled()
        roles[self.tracers.span] = 0 if self.elements else MASSIVE * filled
        if self.particles and self.elements:
            roles[self.particles.span] = MASSIVE * self.elements.released.reshape(-1, 1)
        if ghosts and self.elements:
            centres = np.zeros(self.tracers.box.shape, np.uint8)
            centres[1::2, 1::2, 1::2] = GHOST
            roles[self.tracers.span] |= self.tracers.pack(centres)[:, 0] * filled
        elif ghosts:
            roles[:, 0] |= GHOST  # one for 64 particles, as in a released element

    def padded_displacement(self) -> np.ndarray:
        """The tracers' x − q in integer coordinates, with a margin of one all round. Collective."""
        return self.lattice.padded(self._displacement())

    def nodes(self, wanted: np.ndarray) -> np.ndarray:
        """Those of the elements in a mask. Collective."""
        lattice = self.lattice
        displacement = lattice.padded(self._displacement(), below=0)
        return element_nodes(displacement, lattice.box, lattice.n, lattice.offset, wanted)

    def _displacement(self) -> np.ndarray:
        lattice = self.lattice
        own = np.empty((*lattice.box.shape, 3), np.int32)
        axes = lattice.axes(lattice.box)
        threads.over_range(lambda i, j: _displace(self.bodies.position, *axes, i, j, own), len(own))
        return own

    def matter(self) -> Matter:
        """Collective."""
        particle_mass = 1 / math.prod(self.mass_samples.shape)
        bodies = self.bodies.position, self.bodies.roles, particle_mass
        if self.elements is None:
            return Matter(np.empty((0, 3, 27), np.int32), 0.0, *bodies)
        return Matter(self.nodes(~self.elements.released), 8 / self.lattice.n**3, *bodies)


def empty_state(
    tracers: Section, scheme: str, gde: str, polar: bool, individual_steps: bool
) -> State:
    """A state of the right sizes, at rest and undistorted."""
    particles = elements = None
    filled = tracers.filled()
    if scheme != "nbody":
        assert isinstance(tracers, LatticeSection)
        box = Box(*(tuple(i // 2 for i in end) for end in (tracers.box.start, tracers.box.stop)))
        elements = Elements(box, np.full(box.shape, np.nan), np.full(box.shape, np.nan, np.float32))
        if scheme == "release":
            fine = [box.scaled(2) for box in tracers.boxes]
            particles = LatticeSection(2 * tracers.n, 2 * tracers.offset + 0.5, fine, len(filled))
            filled = np.concatenate([filled, particles.filled()])
    followed: tuple[Section, ...] = (
        (tracers, particles) if particles and gde == "all" else (tracers,)
    )
    if isinstance(tracers, RowSection) or (gde == "none" and scheme == "nbody"):
        followed = ()
    tangents = Tangents.undistorted(followed[-1].span.stop if followed else 0, gde != "none", polar)
    bodies = Bodies.at_rest(filled, individual_steps)
    return State(tracers, particles, elements, bodies, tangents, followed, gde != "none")


def tracer_domains(n: int, scheme: str, parts: int | None = None) -> list[Box]:
    """Every rank's tracers: whole elements, where there are any."""
    if scheme == "nbody":
        return boxes.domains(n, parts)
    return [box.scaled(2) for box in boxes.domains(n // 2, parts)]


@kernel
def _displace(
    position: np.ndarray,
    qx: np.ndarray,
    qy: np.ndarray,
    qz: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    for i in range(start, stop):
        for j in range(len(qy)):
            for k in range(len(qz)):
                body = lattice_body(i, j, k, len(qy), len(qz))
                parcel, slot = body >> 6, body & (PARCEL - 1)
                out[i, j, k, 0] = position[parcel, 0, slot] - qx[i]
                out[i, j, k, 1] = position[parcel, 1, slot] - qy[j]
                out[i, j, k, 2] = position[parcel, 2, slot] - qz[k]
