"""One rank's share of a cosmological run.

The rank owns a domain of Lagrangian space for good: its tracers, then its silent or released
particles, in one set of parcels. In an `nbody` run the tracers carry the mass themselves. A zoom
also has the particles at the edge of its region, which belong to no element, and coarse ones.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sheettools.sheet.bodies import Bodies, Tangents
from sheettools.sheet.bounds import EVERYWHERE, ActiveBounds
from sheettools.sheet.element_table import Elements, find_nodes
from sheettools.sheet.matter import GHOST, MASSIVE, NODES, Matter
from sheettools.sheet.neighbours import Neighbours
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.pool import Pool, pool_size
from sheettools.sheet.sections import LatticeSection, RowSection, Section


@dataclass
class State:
    tracers: Section
    particles: LatticeSection | None
    edge: LatticeSection | None
    coarse: Mapping[int, RowSection]  # by the side of their lattice
    neighbours: Neighbours | None
    elements: Elements | None
    bodies: Bodies
    tangents: Tangents
    followed: tuple[LatticeSection, ...]  # the sections that have tangents
    gde: bool
    pool: Pool | None = None  # with --sheet-levels above 1

    @property
    def sections(self) -> dict[str, Section]:
        named = {"Tracers": self.tracers, "Particles": self.particles, "Edge": self.edge}
        coarse = {f"Coarse{n}": section for n, section in self.coarse.items()}
        return {name: section for name, section in (named | coarse).items() if section}

    @property
    def mass_samples(self) -> Section:
        """The bodies that stand for the finest mass in equal parts."""
        return self.particles or self.tracers

    @property
    def filling(self) -> int:
        """How many of those would fill the box."""
        samples = self.mass_samples
        return samples.n**3 if isinstance(samples, LatticeSection) else samples.shape[0]

    @property
    def lattice(self) -> LatticeSection:
        assert isinstance(self.tracers, LatticeSection)
        return self.tracers

    @cached_property
    def weights(self) -> np.ndarray:
        """For how many mass samples each body stands, in the totals of the log."""
        weights = np.ones(self.bodies.rung.shape, np.float32)
        weights[: self.mass_samples.first] = 0
        if self.pool:  # the silent particles of their elements count for them
            weights[self.pool.first :] = 0
        for n, section in self.coarse.items():
            weights[section.span] = self.filling / n**3
        return weights

    @cached_property
    def _widths(self) -> np.ndarray | None:
        """As point masses, the edge and the coarse levels would stir the smooth sheet."""
        if not self.coarse:
            return None
        widths = np.zeros(len(self.bodies.rung))
        for n, section in self.coarse.items():
            widths[section.span] = 1 / n
        if self.edge:
            widths[self.edge.span] = 1 / self.edge.n
        return widths

    def assign_roles(self, ghosts: bool) -> None:
        """To all bodies but the particles of elements, whose roles follow their stages."""
        roles, elements = self.bodies.roles, self.elements
        for section in self.sections.values():
            if not (elements and section in (self.tracers, self.particles)):
                roles[section.span] = MASSIVE * section.filled()
                roles[section.span, 0] |= GHOST * ghosts  # one for 64, as in a released element
        if self.pool:
            self.pool.hold(self.pool.children)
        if ghosts and elements:
            centres = np.zeros(self.tracers.box.shape, np.uint8)
            centres[1::2, 1::2, 1::2] = GHOST * elements.exists
            roles[self.tracers.span] = self.tracers.pack(centres)[:, 0] * self.tracers.filled()

    def nodes(self, rows: np.ndarray) -> np.ndarray:
        """The positions of those of some elements. Collective."""
        assert self.elements and self.neighbours
        return self.elements.at_nodes(self.neighbours.positions(self.bodies.position), rows)

    def matter(self, active: ActiveBounds = EVERYWHERE) -> Matter:
        """The masses of eq. 16, less the elements far from all active bodies. Collective."""
        bodies = self.bodies.position, self.bodies.roles, 1 / self.filling, self._widths, active
        if not (self.elements and self.neighbours):
            return Matter(np.empty((0, 3, NODES), np.int32), 0.0, *bodies)
        positions = self.neighbours.positions(self.bodies.position)
        rows = self.elements.near(positions, active)
        return Matter(self.elements.at_nodes(positions, rows), self.elements.mass, *bodies)


def empty_state(
    tracers: Section,
    coarse: Mapping[int, RowSection],
    scheme: str,
    gde: str,
    polar: bool,
    individual_steps: bool,
    sheet_levels: int = 0,
) -> State:
    """A state of the right sizes, at rest and undistorted. Collective."""
    particles = edge = neighbours = elements = pool = None
    room = 0
    if scheme != "nbody":
        assert isinstance(tracers, LatticeSection)
        neighbours = Neighbours(tracers)
        exists, nodes = find_nodes(tracers, neighbours)
        room = pool_size(len(nodes), sheet_levels)
        if tracers.grid.window:
            particles, edge = _octants(tracers, exists)
        elif scheme == "release":
            particles = tracers.doubled()
    sections = [section for section in (tracers, particles, edge, *coarse.values()) if section]
    for before, section in itertools.pairwise(sections):
        section.first = before.span.stop
    followed: tuple[LatticeSection, ...] = ()
    if isinstance(tracers, LatticeSection) and (gde != "none" or scheme != "nbody"):
        followed = (tracers, particles) if particles and gde == "all" else (tracers,)
    has_gde = gde != "none"
    tangents = Tangents.undistorted(followed[-1].span.stop if followed else 0, has_gde, polar)
    filled = [*(section.filled() for section in sections), np.zeros((room, PARCEL), np.uint8)]
    bodies = Bodies.at_rest(np.concatenate(filled), individual_steps)
    if neighbours:
        span = particles.span if particles else slice(0, 0)
        elements = Elements(followed[0], exists, nodes, bodies, span)
        pool = Pool(bodies, elements, room) if sheet_levels > 1 else None
    parts = tracers, particles, edge, coarse, neighbours, elements
    return State(*parts, bodies, tangents, followed, has_gde, pool)


def _octants(tracers: LatticeSection, exists: np.ndarray) -> tuple[LatticeSection, LatticeSection]:
    """Every tracer's cell has eight particles, so that mass is conserved: those that lie in an
    element, and the rest. Cell i has the particles 2i − 1 and 2i along each axis. Collective."""
    in_region, in_element = tracers.padded(tracers.mask, below=0), exists
    for axis in range(3):
        in_region, in_element = in_region.repeat(2, axis), in_element.repeat(4, axis)
    at_edge = in_region[1:-1, 1:-1, 1:-1] & ~in_element if in_element.size else in_element
    return tracers.doubled(in_element), tracers.doubled(at_edge)
