"""A snapshot's mass, in the form that gravity takes."""

import math
from dataclasses import replace

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.snapshots import children
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.sheet import parcels
from sheettools.sheet.children import roles_of
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.element_table import particle_roles
from sheettools.sheet.elements import PARTICLES_A_SIDE, Stage, nodes_of_elements, stages_of
from sheettools.sheet.lattice import Lattice, elements_in
from sheettools.sheet.matter import MASSIVE, NODES, Matter, element_nodes
from sheettools.sheet.parcels import PARCEL

ROWS_AT_ONCE = PARCEL << 12


def read_matter(snapshot: Snapshot, use_sheet: bool) -> Matter:
    """This rank's share: all as particles, or the sheet where it is not released. Collective.

    As in a run, a zoom's coarse particles and the edge of its sheet are clouds as wide as their
    spacing. Any box on a lattice of even side has a sheet: its particles then serve as the tracers.
    """
    header, tracers = snapshot.header, snapshot.sheet_lattice
    fine, *coarse = (
        snapshot.parts.own_rows(header.level_rows(i)) for i in range(len(header.classes))
    )
    clouds = []
    if not use_sheet:
        particles, roles = _parcels(snapshot, fine)
        matter = Matter(particles=particles, roles=roles, particle_mass=1 / header.filling)
    elif header.is_uniform:
        has_elements = snapshot.settings.get("scheme") != "nbody"
        matter = _run_sheet(snapshot, tracers) if tracers and has_elements else _spanned(snapshot)
    elif tracers and snapshot.lattice() == tracers.doubled():
        exists = nodes_of_elements(~np.isnan(snapshot.sheet("Displacement")[..., 0])) == NODES
        matter = _run_sheet(snapshot, tracers, exists)
        at_edge = ~exists[tuple(snapshot.sites(fine.start, fine.stop).T // PARTICLES_A_SIDE)]
        clouds.append((*_parcels(snapshot, fine, at_edge), 1 / snapshot.levels[0].n))
    else:
        raise BadInput(f"{snapshot.name}: it has no sheet of a run: use its particles")
    if header.is_uniform:
        return matter
    for rows, (_, mass) in zip(coarse, header.classes[1:], strict=True):
        width = math.cbrt(mass / header.mean_density) / header.box
        clouds.append((*_parcels(snapshot, rows), width))
    positions, all_roles, widths = zip((matter.particles, matter.roles, 0.0), *clouds, strict=True)
    return replace(
        matter,
        particles=np.concatenate(positions),
        roles=np.concatenate(all_roles),
        particle_mass=1 / header.filling,
        widths=np.repeat(widths, list(map(len, all_roles))),
    )


def _spanned(snapshot: Snapshot) -> Matter:
    """The sheet between the particles of a box. Collective."""
    lattice = snapshot.lattice()
    if lattice is None or lattice.n % 2:
        raise BadInput(
            f"{snapshot.name}: there is no sheet, nor a lattice of even side to span one: "
            "use its particles"
        )
    domains = lattice.domains()
    displacement, _ = snapshot.lattice_block([domain.grown(0, 1) for domain in domains])
    own, moved = domains[ranks.rank()], to_fixed(displacement / snapshot.header.box)
    every = np.ones(elements_in(own).shape, bool)
    return Matter(element_nodes(moved, own, lattice.n, lattice.offset, every), 8 / lattice.n**3)


def _run_sheet(snapshot: Snapshot, lattice: Lattice, exists: np.ndarray | None = None) -> Matter:
    """A run's elements, at any stage. In a zoom, a mask says which exist. Collective."""
    domains, box = lattice.domains(), snapshot.header.box
    own = domains[ranks.rank()]
    sheet_level = snapshot.sheet_levels(elements := elements_in(own))
    stage = stages_of(snapshot.sheet("Released", elements), sheet_level)
    moved = to_fixed(np.nan_to_num(snapshot.sheet("Displacement", own.grown(0, 1))) / box)
    is_whole = stage < Stage.DIVIDED
    nodes = element_nodes(moved, own.moved(lattice.origin), lattice.n, lattice.offset, is_whole)
    if not ranks.total(np.count_nonzero(~is_whole)):
        return Matter(nodes, 8 / lattice.n**3)
    position, _ = snapshot.lattice_block([domain.scaled(2) for domain in domains])
    position = parcels.pack(position + lattice.doubled().points(own.scaled(2), box))
    roles = particle_roles(stage, sheet_level)
    if exists is not None:
        roles *= exists[elements.slices]
    chosen = roles.ravel() > 0
    position, roles = to_fixed(position[chosen] / box), roles.ravel()[chosen, np.newaxis]
    if finer := children.motion(snapshot, elements):
        position = np.concatenate([position, children.positions(snapshot, finer)])
        roles = np.concatenate([roles, roles_of(finer.level)])
    return Matter(
        nodes, 8 / lattice.n**3, position, roles.repeat(PARCEL, axis=1), 1 / (2 * lattice.n) ** 3
    )


def _parcels(
    snapshot: Snapshot, rows: range, chosen: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and roles of some rows, or of the chosen among them."""
    places = range(len(rows)) if chosen is None else np.flatnonzero(chosen)
    roles = MASSIVE * parcels.filled_rows(len(places))
    particles = np.empty((len(roles), 3, PARCEL), np.int32)
    for start in range(0, len(places), ROWS_AT_ONCE):
        run = places[start : start + ROWS_AT_ONCE]
        position = snapshot.positions(rows[run[0]], rows[run[-1]] + 1)
        position = position if chosen is None else position[np.subtract(run, run[0])]
        packed = parcels.pack_rows(to_fixed(position / snapshot.header.box))
        particles[start // PARCEL :][: len(packed)] = packed
    return particles, roles
