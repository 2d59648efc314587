"""A snapshot as the finders see it, and the members of a batch of its groups."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from sheettools import report
from sheettools.analysis import morphology
from sheettools.analysis.halos.linking import Linked
from sheettools.analysis.halos.members import Groups
from sheettools.analysis.halos.spheres import Spheres
from sheettools.analysis.pieces.rows import Selection
from sheettools.cosmology.background import GRAVITY
from sheettools.files.kinds.morphology import HALO
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.streaming import delivered
from sheettools.parallel import ranks

T = TypeVar("T")

SOFTENING = 0.02  # of the potential, in mean spacings


class Material:
    """Groups are made of its first, finest rows."""

    def __init__(self, snap: Snapshot) -> None:
        self.snap, self.header = snap, (header := snap.header)
        self.spheres = Spheres(snap)
        self.spacing = header.spacing
        self.softening = SOFTENING * self.spacing
        self.gravity = GRAVITY * header.particle_mass / header.a  # G m/r is physical, r comoving

    @cached_property
    def marks(self) -> np.ndarray:
        """A byte a row, for a snapshot with a sheet. See `Members`."""
        marks = (morphology.particle_classes(self.snap) == HALO).view(np.uint8)
        for or_divided in (False, True):
            marks <<= 1
            marks |= morphology.particles_released(self.snap, or_divided)
        return marks

    def in_batches(
        self, linked: Linked, bytes_a_member: int, measure: Callable[["Members"], T]
    ) -> list[T]:
        """The ranks share the work. Rank 0 gets all results, in no set order, and others none."""
        own = linked.batches(bytes_a_member)[ranks.rank() :: ranks.size()]
        done = np.cumsum([0, *(linked.sizes[numbers].sum() for numbers in own)])
        results = []
        with report.progress() as advance:
            for numbers, before in zip(own, done, strict=False):
                advance(before / max(done[-1], 1), "measuring the groups")
                results.append(measure(Members(self, linked, numbers)))
                self.spheres.forget()
        return list(delivered((0, 0, result) for result in results))


class Members:
    """Arrays have a row a member, group after group. `chosen` picks among those rows."""

    def __init__(self, material: Material, linked: Linked, numbers: np.ndarray) -> None:
        self.material, self.numbers, snap = material, numbers, material.snap
        self.groups, self.rows = Groups(linked.sizes[numbers]), linked.rows_of(numbers)
        self.selection = Selection(self.rows)
        self.position = self.selection.read(snap.positions)
        self.velocity = self.selection.read(snap.velocities)
        self.in_halo = self.released = self.carries_mass = None
        if snap.has_sheet:
            marks = material.marks[self.rows]
            self.in_halo, self.released, self.carries_mass = (marks & bit > 0 for bit in (4, 2, 1))

    @cached_property
    def ids(self) -> np.ndarray:
        return self.selection.read(self.material.snap.ids)

    @cached_property
    def offset(self) -> np.ndarray:
        """From their group's centre of mass."""
        return self.groups.offsets(self.position, self.material.header.box)

    def motion(self, chosen: np.ndarray | slice, offset: np.ndarray) -> np.ndarray:
        """Velocities with the Hubble flow, in units where G m = 1."""
        header = self.material.header
        motion = header.a * header.cosmology.expansion(header.a) * offset
        motion += self.velocity[chosen]
        motion /= math.sqrt(self.material.gravity)
        return motion

    def shares(self, groups: Groups, chosen: np.ndarray | slice) -> list[np.ndarray]:
        """Those in the class halo, and those released."""
        return [
            np.full(len(groups.sizes), np.nan) if flags is None else groups.mean(flags[chosen])
            for flags in (self.in_halo, self.released)
        ]

    def sphericity(self, groups: Groups, chosen: np.ndarray | slice) -> np.ndarray:
        """c/a of the ellipsoid with the second moments of the members' Lagrangian cells."""
        snap = self.material.snap
        if snap.lattice() is None:
            return np.full(len(groups.sizes), np.nan)
        start = self.selection.read(snap.lagrangian)[chosen]  # type: ignore[arg-type]
        return groups.axis_ratios(groups.offsets(start, snap.header.box), self.material.spacing)[
            :, 1
        ]
