"""The catalogue of a snapshot's groups: what each weighs, how it moves, and where it came from."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools.analysis import morphology
from sheettools.analysis.halos import friends, kdtree, unbinding
from sheettools.cosmology.background import CRITICAL_DENSITY, GRAVITY
from sheettools.errors import BadInput
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.morphology import CLASSES, HALO
from sheettools.files.snapshots.header import Header, nearest_image, wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.memory import require_memory

BYTES_A_PARTICLE = 200
SOFTENING = 0.02  # of the potential, in mean spacings
OVERDENSITY = 200
FEWEST_TO_MEASURE = 10  # particles, below which a radius or a mean is mostly noise
PROFILE_EDGES = np.logspace(-2, 0.4, 25)  # in R200c


@dataclass(frozen=True)
class HaloSettings:
    linking_length: float = 0.2  # in mean spacings of all particles
    min_members: int = 20
    only: str | None = None  # a class

    def __post_init__(self) -> None:
        if not 0 < self.linking_length <= 1:
            raise BadInput(
                "--linking-length is in mean spacings, above 0 and at most 1, "
                f"got {self.linking_length}"
            )
        if self.min_members < 2:
            raise BadInput(f"--min-members must be at least 2, got {self.min_members}")


class _Groups:
    """Sums over arrays that hold the members group after group."""

    def __init__(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self.of_member = np.repeat(np.arange(len(sizes)), sizes)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.total(values).T / self.sizes).T

    def peak(self, values: np.ndarray) -> np.ndarray:
        """The member at which each group's values are largest."""
        peaks = np.flatnonzero(values == np.maximum.reduceat(values, self.starts)[self.of_member])
        return peaks[np.searchsorted(peaks, self.starts)]

    def offsets(self, points: np.ndarray, period: float) -> np.ndarray:
        """From each group's mean, for groups that may lie across the edge of a periodic box."""
        phase = (points * (2 * np.pi / period)).astype(np.float32)
        middle = np.arctan2(self.total(np.sin(phase)), self.total(np.cos(phase)))
        offsets = nearest_image(points - middle[self.of_member] * (period / (2 * np.pi)), period)
        return offsets - self.mean(offsets)[self.of_member]


def find_halos(snap: Snapshot, settings: HaloSettings) -> Halos:
    header = snap.header
    box, spacing = header.box, header.box / header.count ** (1 / 3)
    require_memory(BYTES_A_PARTICLE * header.count, f"finding haloes in {snap.name}")
    classes = morphology.particle_classes(snap) if snap.has_sheet or settings.only else None
    particles = snap.particles(0, header.count)
    tree = kdtree.build(particles.position, friends.LEAF_SIZE)
    rule = box, settings.linking_length * spacing, settings.min_members
    if settings.only:
        chosen = np.flatnonzero(classes == CLASSES.index(settings.only))
        linked = kdtree.build(particles.position[chosen], friends.LEAF_SIZE)
        sizes, members = friends.groups(linked, *rule)
        members = chosen[members]
    else:
        sizes, members = friends.groups(tree, *rule)

    groups = _Groups(sizes)
    position, ids = particles.position[members], particles.ids[members]
    velocity = particles.velocity[members].astype(np.float64)
    offset = groups.offsets(position, box)
    gravity = GRAVITY * header.particle_mass / header.a  # G m/r is physical for a comoving r
    hubble_flow = header.a * header.cosmology.expansion(header.a) * offset
    bound, depth = unbinding.unbind(
        offset, (velocity + hubble_flow) / math.sqrt(gravity), sizes, SOFTENING * spacing
    )
    deepest = groups.peak(depth)
    centre = position[deepest]

    bound_count = groups.total(bound)
    in_body = bound | (bound_count < FEWEST_TO_MEASURE)[groups.of_member]
    bodies = _Groups(groups.total(in_body))
    radius = np.linalg.norm(offset - offset[deepest][groups.of_member], axis=1)
    radius = np.maximum(radius, SOFTENING * spacing)
    enclosed, rmax = _fastest_orbits(bodies, radius[in_body])

    count200 = _overdense_counts(tree, header, centre, sizes)
    scale = _overdense_radius(header, np.where(count200 > 0, count200, sizes))
    edges = np.outer(np.minimum(scale, box / 2 / PROFILE_EDGES[-1]), PROFILE_EDGES)
    shells = np.diff(kdtree.count_within(tree, box, centre, edges))

    halo_share = released_share = np.full(len(sizes), np.nan)
    if classes is not None:
        halo_share = groups.mean(classes[members] == HALO)
        released_share = groups.mean(morphology.particles_released(snap)[members])
    return Halos(
        members=sizes,
        mass=sizes * header.particle_mass,
        centre=centre,
        centre_of_mass=wrapped(centre - offset[deepest], box),
        velocity=bodies.mean(velocity[in_body]),
        bound=bound_count,
        m200c=count200 * header.particle_mass,
        r200c=_overdense_radius(header, count200),
        vmax=np.sqrt(gravity * enclosed / rmax),
        rmax=rmax,
        halo_share=halo_share,
        released_share=released_share,
        sphericity=_patch_sphericity(snap, groups, ids),
        lattice_artefact=((released_share < 0.5) & (halo_share < 0.5)).astype(np.uint8),
        profile_edges=edges,
        profile_count=shells,
        profile_density=shells * spacing**3 / (4 * np.pi / 3 * np.diff(edges**3)),
        member_ids=ids[np.argsort(2 * groups.of_member + ~bound, kind="stable")],
        box=box,
        a=header.a,
        particle_mass=header.particle_mass,
        linking_length=settings.linking_length,
        min_members=settings.min_members,
        only=str(settings.only or "all"),
    )


def _fastest_orbits(groups: _Groups, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members enclosed, and the radius, where their ratio peaks."""
    radius = radius[np.argsort(groups.of_member + radius / (2 * radius.max(initial=0)))]
    enclosed = np.arange(len(radius)) - groups.starts[groups.of_member] + 1
    enough = enclosed >= np.minimum(groups.sizes, FEWEST_TO_MEASURE)[groups.of_member]
    peak = groups.peak(enough * enclosed / radius)
    return enclosed[peak], radius[peak]


def _overdense_radius(header: Header, count: np.ndarray) -> np.ndarray:
    """Comoving: the sphere that this many particles fill to 200 times the critical density."""
    critical = CRITICAL_DENSITY * (header.cosmology.expansion(header.a) / 100) ** 2 * header.a**3
    return np.cbrt(count * header.particle_mass / (4 * np.pi / 3 * OVERDENSITY * critical))


def _overdense_counts(
    tree: kdtree.KdTree, header: Header, centre: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The particles within R200c. From a group's own size, counts move one way until they stay."""
    counts, moving = sizes.copy(), np.arange(len(sizes))
    while len(moving):
        radii = _overdense_radius(header, counts[moving, np.newaxis])
        inside = kdtree.count_within(tree, header.box, centre[moving], radii)[:, 0]
        moved = inside != counts[moving]
        counts[moving] = inside
        moving = moving[moved]
    return np.where(counts >= FEWEST_TO_MEASURE, counts, 0)


def _patch_sphericity(snap: Snapshot, groups: _Groups, ids: np.ndarray) -> np.ndarray:
    """c/a of the ellipsoid with the second moments of the members' cells in Lagrangian space."""
    lattice = snap.lattice()
    if lattice is None or not snap.survey.ids_contiguous:
        return np.full(len(groups.sizes), np.nan)
    site = (ids - np.uint64(snap.survey.first_id)).astype(np.int64)
    cells = np.stack(np.unravel_index(site, (lattice.n,) * 3), axis=1)  # in any order of axes
    offset = groups.offsets(cells, lattice.n)
    moments = np.stack([groups.mean(offset * offset[:, [axis]]) for axis in range(3)], axis=1)
    axes2 = np.linalg.eigvalsh(moments) + 1 / 12  # a cell's own second moment
    return np.sqrt(axes2[:, 0] / axes2[:, 2])
