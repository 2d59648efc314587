"""A snapshot as the finders see it, and the members of a batch of its groups."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from sheettools import report
from sheettools.analysis.halos import measures
from sheettools.analysis.halos.groups import Groups
from sheettools.analysis.halos.linking import Linked
from sheettools.analysis.halos.reality import Signs
from sheettools.analysis.halos.spheres import Spheres
from sheettools.analysis.pieces.rows import Selection
from sheettools.analysis.stored_sheet import per_particle
from sheettools.cosmology.background import GRAVITY
from sheettools.files.kinds.morphology import HALO
from sheettools.files.snapshots.header import wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.streaming import delivered
from sheettools.parallel import ranks
from sheettools.sheet.elements import Stage

T = TypeVar("T")

SOFTENING = 0.02  # of the potential, in mean spacings


class Patches(NamedTuple):
    """Lagrangian ones."""

    centre: np.ndarray
    moments: np.ndarray


class Material:
    """Groups are made of its first, finest rows."""

    def __init__(self, snap: Snapshot) -> None:
        self.snap, self.header = snap, (header := snap.header)
        self.spheres = Spheres(snap)
        self.sheet = per_particle(snap)
        self.softening = SOFTENING * header.spacing
        self.gravity = GRAVITY * header.particle_mass / header.a  # G m/r is physical, r comoving

    def in_batches(
        self, linked: Linked, bytes_a_member: int, measure: Callable[["Members"], T]
    ) -> list[tuple[np.ndarray, T]]:
        """Collective. Rank 0 gets all results, with the numbers of their groups; others none."""
        own = linked.batches(bytes_a_member)[ranks.rank() :: ranks.size()]
        done = np.cumsum([0, *(linked.sizes[numbers].sum() for numbers in own)])
        results = []
        with report.progress() as advance:
            for numbers, before in zip(own, done, strict=False):
                advance(before / max(done[-1], 1), "measuring the groups")
                members = Members(self, Groups(linked.sizes[numbers]), linked.rows_of(numbers))
                results.append((numbers, measure(members)))
                del members
                self.spheres.forget()
        return list(delivered((0, 0, result) for result in results))


class Members:
    """Some `rows` of the snapshot, group after group. `chosen` picks among them."""

    def __init__(self, material: Material, groups: Groups, rows: np.ndarray) -> None:
        self.material, self.groups, self.rows = material, groups, rows
        self.read = read = Selection(rows).read
        self.position, self.velocity = read(material.snap.positions), read(material.snap.velocities)
        self.in_halo = self.stages = None
        if sheet := material.sheet:
            self.in_halo = read(sheet.particle_classes) == HALO
            self.stages = read(sheet.particle_stages)

    @cached_property
    def ids(self) -> np.ndarray:
        return self.read(self.material.snap.ids)

    @cached_property
    def offset(self) -> np.ndarray:
        """From their group's centre of mass."""
        return measures.from_centre_of_mass(self.groups, self.position, self.material.header.box)

    def motion(self, chosen: np.ndarray | slice, offset: np.ndarray) -> np.ndarray:
        """Velocities with the Hubble flow, in units where G m = 1."""
        header = self.material.header
        motion = header.a * header.cosmology.expansion(header.a) * offset
        motion += self.velocity[chosen]
        motion /= math.sqrt(self.material.gravity)
        return motion

    def patches(self, groups: Groups, chosen: np.ndarray | slice) -> Patches | None:
        """Where the members of some groups started, if that is known."""
        snap, box = self.material.snap, self.material.header.box
        if not snap.knows_origins:
            return None
        start = self.read(snap.lagrangian)[chosen]
        offset = measures.from_centre_of_mass(groups, start, box)
        centre = wrapped(start[groups.starts] - offset[groups.starts], box)
        return Patches(centre, measures.second_moments(groups, offset))

    def signs(
        self,
        groups: Groups,
        chosen: np.ndarray | slice,
        mass200: np.ndarray,
        bound: np.ndarray,
        patches: Patches | None,
    ) -> Signs:
        """What tells whether some groups are real. `mass200` is in particles."""
        header = self.material.header
        in_halo, released, sphericity = np.full((3, len(bound)), np.nan)
        if self.in_halo is not None and self.stages is not None:
            in_halo = groups.mean(self.in_halo[chosen])
            released = groups.mean(self.stages[chosen] == Stage.RELEASED)
        if patches:
            sphericity = measures.axis_ratios(patches.moments, header.spacing)[:, 1]
        mass, m200c = groups.sizes * header.particle_mass, mass200 * header.particle_mass
        return Signs(mass, m200c, bound, in_halo, released, sphericity)
