"""The catalogue of a snapshot's groups: what each weighs, how it moves, and where it came from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sheettools.analysis import morphology
from sheettools.analysis.halos import friends, kdtree, reality, unbinding
from sheettools.analysis.halos.convergence import converged_radius
from sheettools.analysis.halos.members import FEWEST_TO_MEASURE, Groups
from sheettools.analysis.halos.spheres import Spheres
from sheettools.cosmology.background import GRAVITY
from sheettools.errors import BadInput
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.morphology import CLASSES, HALO
from sheettools.files.snapshots.header import wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.memory import require_memory

BYTES_A_PARTICLE = 200
SOFTENING = 0.02  # of the potential, in mean spacings
PROFILE_EDGES = np.logspace(-2, 0.4, 25)  # in R200c


@dataclass(frozen=True)
class HaloSettings:
    linking_length: float = 0.2  # in mean spacings of the finest particles
    min_members: int = 20
    only: str | None = None  # a class
    spectrum: reality.Spectrum | None = None  # in place of the snapshot's own

    def __post_init__(self) -> None:
        if not 0 < self.linking_length <= 1:
            raise BadInput(
                "--linking-length is in mean spacings, above 0 and at most 1, "
                f"got {self.linking_length}"
            )
        if self.min_members < 2:
            raise BadInput(f"--min-members must be at least 2, got {self.min_members}")


class Material:
    """A snapshot in memory, as the finders see it. Groups are made of its first, finest rows."""

    def __init__(self, snap: Snapshot, bytes_a_particle: int = BYTES_A_PARTICLE) -> None:
        self.snap, self.header = snap, (header := snap.header)
        require_memory(bytes_a_particle * header.count, f"finding haloes in {snap.name}")
        self.particles = snap.particles(0, header.count)
        self.spheres = Spheres(header, self.particles.position)
        self.spacing = header.box / (
            header.levels[0].n if header.levels else header.count ** (1 / 3)
        )
        self.softening = SOFTENING * self.spacing
        self.gravity = GRAVITY * header.particle_mass / header.a  # G m/r is physical, r comoving
        self.lagrangian = snap.lagrangian(0, header.fine_count)
        self.classes = morphology.particle_classes(snap) if snap.has_sheet else None
        self.released = morphology.particles_released(snap) if snap.has_sheet else None

    def motion(self, rows: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Velocities with the Hubble flow, in units where G m = 1."""
        hubble_flow = self.header.a * self.header.cosmology.expansion(self.header.a) * offset
        return (self.particles.velocity[rows] + hubble_flow) / math.sqrt(self.gravity)

    def halo_share(self, groups: Groups, rows: np.ndarray) -> np.ndarray:
        if self.classes is None:
            return np.full(len(groups.sizes), np.nan)
        return groups.mean(self.classes[rows] == HALO)

    def released_share(self, groups: Groups, rows: np.ndarray) -> np.ndarray:
        if self.released is None:
            return np.full(len(groups.sizes), np.nan)
        return groups.mean(self.released[rows])

    def sphericity(self, groups: Groups, rows: np.ndarray) -> np.ndarray:
        """c/a of the ellipsoid with the second moments of the members' Lagrangian cells."""
        if self.lagrangian is None:
            return np.full(len(groups.sizes), np.nan)
        offset = groups.offsets(self.lagrangian[rows], self.header.box)
        return groups.axis_ratios(offset, self.spacing)[:, 1]


class Linked(NamedTuple):
    """A catalogue with its members, group after group."""

    halos: Halos
    rows: np.ndarray  # in the snapshot
    offset: np.ndarray  # from their group's centre of mass


def find_halos(snap: Snapshot, settings: HaloSettings) -> Halos:
    if settings.only:
        morphology.require_sheet(snap, "a selection by class")
    return link(Material(snap), settings).halos


def link(material: Material, settings: HaloSettings) -> Linked:
    header, particles, spheres = material.header, material.particles, material.spheres
    box, spacing = header.box, material.spacing
    rule = box, settings.linking_length * spacing, settings.min_members
    if settings.only and material.classes is not None:
        chosen = np.flatnonzero(
            material.classes[: header.fine_count] == CLASSES.index(settings.only)
        )
        linked = kdtree.build(particles.position[chosen], friends.LEAF_SIZE)
        sizes, members = friends.groups(linked, *rule)
        members = chosen[members]
    else:
        sizes, members = friends.groups(spheres.trees[0], *rule)

    groups = Groups(sizes)
    position, ids = particles.position[members], particles.ids[members]
    offset = groups.offsets(position, box)
    bound, depth, _ = unbinding.unbind(
        offset, material.motion(members, offset), sizes, material.softening
    )
    deepest = groups.peak(depth)
    centre = position[deepest]

    bound_count = groups.total(bound)
    in_body = bound | (bound_count < FEWEST_TO_MEASURE)[groups.of_member]
    bodies = Groups(groups.total(in_body))
    radius = np.linalg.norm(offset - offset[deepest][groups.of_member], axis=1)
    radius = np.maximum(radius[in_body], material.softening)
    enclosed, rmax = bodies.fastest_orbits(radius[bodies.rising(radius)])

    mass200 = spheres.overdense_mass(centre, sizes)
    scale = spheres.radius(np.where(mass200 > 0, mass200, sizes))
    edges = np.outer(np.minimum(scale, box / 2 / PROFILE_EDGES[-1]), PROFILE_EDGES)
    within = spheres.counts(centre, edges)
    shells = np.diff(within, axis=1)

    signs = reality.Signs(
        mass=sizes * header.particle_mass,
        m200c=mass200 * header.particle_mass,
        bound=bound_count,
        halo_share=material.halo_share(groups, members),
        released_share=material.released_share(groups, members),
        sphericity=material.sphericity(groups, members),
    )
    real = reality.judge(material.snap, signs, settings.spectrum)
    in_a_filament = (signs.released_share < 0.5) & (signs.halo_share < 0.5) & (real != 1)
    halos = Halos(
        **signs._asdict(),
        members=sizes,
        centre=centre,
        centre_of_mass=wrapped(centre - offset[deepest], box),
        velocity=bodies.mean(particles.velocity[members[in_body]]),
        r200c=spheres.radius(mass200),
        vmax=np.sqrt(material.gravity * enclosed / rmax),
        rmax=rmax,
        lattice_artefact=in_a_filament.astype(np.uint8),
        real=real,
        converged_radius=converged_radius(material.snap, spacing, edges, within.sum(axis=-1)),
        contamination=spheres.contamination(centre, scale),
        profile_edges=edges,
        profile_count=shells.sum(axis=-1),
        profile_density=shells @ spheres.weights * spacing**3 / (4 * np.pi / 3 * np.diff(edges**3)),
        member_ids=ids[np.argsort(2 * groups.of_member + ~bound, kind="stable")],
        box=box,
        a=header.a,
        particle_mass=header.particle_mass,
        linking_length=settings.linking_length,
        min_members=settings.min_members,
        only=str(settings.only or "all"),
        volume=header.fine_count * spacing**3 if header.levels else box**3,
    )
    return Linked(halos, members, offset)
