"""The catalogue of a snapshot's groups: what each weighs, how it moves, and where it came from."""

from dataclasses import dataclass, replace

import numpy as np

from sheettools.analysis.halos import linking, measures, reality, unbinding
from sheettools.analysis.halos.convergence import converged_radius
from sheettools.analysis.halos.groups import Groups, interleaved
from sheettools.analysis.halos.material import Material, Members
from sheettools.analysis.halos.reality import MOSTLY
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import row_type, rows_where
from sheettools.analysis.stored_sheet import per_particle, require_sheet
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.kinds.halos import COLUMNS, Halos
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.header import wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory

BYTES_A_MEMBER = 300
BYTES_KEPT = 15  # a particle, throughout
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


def find_halos(snap: Snapshot, settings: HaloSettings) -> Halos | None:
    """Collective. Only rank 0 gets the catalogue."""
    material, linked = link(snap, settings, BYTES_A_MEMBER)
    parts = material.in_batches(linked, BYTES_A_MEMBER, lambda members: measure(members, settings))
    del material, linked
    return joined(parts) if parts else None


def link(
    snap: Snapshot, settings: HaloSettings, bytes_a_member: int
) -> tuple[Material, linking.Linked]:
    """Collective. It refuses groups that cannot then be measured at so many bytes a member."""
    header, what = snap.header, f"finding haloes in {snap.name}"
    if settings.only and not per_particle(snap):
        require_sheet(snap, "a selection by class")
    kept = BYTES_KEPT * header.count
    budget.require(kept, linking.BYTES_A_PARTICLE * header.count, what)
    material = Material(snap)
    rule = linking.Rule(header.box, settings.linking_length * header.spacing, settings.min_members)
    if settings.only and (sheet := material.sheet):
        wanted = CLASSES.index(settings.only)
        rows = rows_where(lambda *run: sheet.particle_classes(*run) == wanted, header.fine_count)
        linked = linking.link(snap.positions, rows, rule)
    elif material.spheres.is_whole:
        linked = linking.link_tree(material.spheres.trees[0], rule)
    else:
        rows = np.arange(header.fine_count, dtype=row_type(header.count))
        linked = linking.link(snap.positions, rows, rule)
    largest = int(linked.sizes[:1].sum())
    alone = bytes_a_member * largest * (ranks.rank() == 0)  # only one rank takes it
    require_memory(kept + alone, f"{snap.name}: its group of {largest:,} members")
    return material, linked


def joined(parts: list[tuple[np.ndarray, Halos]]) -> Halos:
    """One catalogue from those of the batches, each with the numbers of its groups."""
    numbers, catalogues = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(numbers))
    columns = {
        name: np.concatenate([getattr(part, name) for part in catalogues])[order]
        for name in COLUMNS
    }
    ids, sizes = [part.member_ids for part in catalogues], [part.members for part in catalogues]
    columns["row"] = np.arange(1, len(order) + 1)
    return replace(catalogues[0], **columns, member_ids=interleaved(ids, sizes, order))


def measure(members: Members, settings: HaloSettings) -> Halos:
    material, groups = members.material, members.groups
    header, spheres, sizes = material.header, material.spheres, groups.sizes
    box, spacing = header.box, header.spacing
    bound, deepest, in_body, vmax, rmax = _bodies(members)
    centre = members.position[deepest]

    mass200 = spheres.overdense_mass(centre, sizes)
    scale = spheres.extent(mass200, sizes)
    edges = np.outer(np.minimum(scale, box / 2 / PROFILE_EDGES[-1]), PROFILE_EDGES)
    within = spheres.counts(centre, edges)
    shells = np.diff(within, axis=1)

    patches = members.patches(groups, slice(None))
    signs = members.signs(groups, slice(None), mass200, groups.total(bound), patches)
    real = reality.judge(material.snap, signs, settings.spectrum)
    in_a_filament = (np.maximum(signs.released_share, signs.halo_share) < MOSTLY) & (real != 1)
    contamination = spheres.contamination(centre, scale)
    converged = converged_radius(material.snap, spacing, edges, within.sum(axis=-1))
    return Halos(
        **signs._asdict(),
        members=sizes,
        centre=centre,
        centre_of_mass=wrapped(centre - members.offset[deepest], box),
        velocity=Groups(groups.total(in_body)).mean(members.velocity[in_body]),
        r200c=spheres.radius(mass200),
        vmax=vmax,
        rmax=rmax,
        lattice_artefact=in_a_filament.astype(np.uint8),
        real=real,
        converged_radius=np.where(contamination > 0, np.nan, converged),
        contamination=contamination,
        row=np.zeros_like(sizes),  # until the batches are joined
        profile_edges=edges,
        profile_count=shells.sum(axis=-1),
        profile_density=shells @ spheres.weights * spacing**3 / (4 * np.pi / 3 * np.diff(edges**3)),
        member_ids=members.ids[np.argsort(2 * groups.of_member + ~bound, kind="stable")],
        box=box,
        a=header.a,
        particle_mass=header.particle_mass,
        linking_length=settings.linking_length,
        min_members=settings.min_members,
        only=str(settings.only or "all"),
        volume=header.fine_volume,
        identity=identity.of_snapshot(material.snap),
    )


def _bodies(members: Members) -> tuple[np.ndarray, ...]:
    """Who is bound, deepest, and counted in a body; the body's Vmax and Rmax."""
    groups, offset, softening = members.groups, members.offset, members.material.softening
    bound, depth, _ = unbinding.unbind(
        offset, members.motion(slice(None), offset), groups.sizes, softening
    )
    deepest = groups.peak(depth)
    in_body = bound | (groups.total(bound) < measures.FEWEST_TO_MEASURE)[groups.of_member]
    bodies = Groups(groups.total(in_body))
    radius = np.linalg.norm(offset - offset[deepest][groups.of_member], axis=1)
    radius = np.maximum(radius[in_body], softening)
    radius = radius[bodies.rising(radius)]
    return bound, deepest, in_body, *measures.vmax(bodies, radius, members.material.gravity)
