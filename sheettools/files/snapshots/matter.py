"""A snapshot's mass, in the form that gravity takes."""

import math
from dataclasses import replace

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.snapshots import children
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box, slabs
from sheettools.sheet import parcels
from sheettools.sheet.children import element_of, roles_of
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.elements import PARTICLES_A_SIDE, nodes_of_elements
from sheettools.sheet.matter import MASSIVE, NODES, SHAPED, Matter, element_nodes
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.state import tracer_domains

ROWS_AT_ONCE = PARCEL << 12


def read_matter(snapshot: Snapshot, use_sheet: bool) -> Matter:
    """This rank's share: all as particles, or the sheet where it is not released. Collective.

    Any box on a lattice of even side has a sheet: its particles then serve as the tracers.
    """
    if not snapshot.header.is_uniform:
        return _zoom(snapshot, use_sheet)
    if not use_sheet:
        return _particles(snapshot)
    if snapshot.sheet_lattice and snapshot.settings.get("scheme") != "nbody":
        return _run_sheet(
            snapshot, snapshot.sheet_lattice, tracer_domains(snapshot.sheet_side, "sheet")
        )
    lattice = snapshot.lattice()
    if lattice is None or lattice.n % 2:
        raise BadInput(
            f"{snapshot.name}: there is no sheet, nor a lattice of even side to span one: "
            "use its particles"
        )
    domains = tracer_domains(lattice.n, "sheet")
    displacement, _ = snapshot.lattice_block([domain.grown(0, 1) for domain in domains])
    own, moved = domains[ranks.rank()], to_fixed(displacement / snapshot.header.box)
    every = np.ones([side // 2 for side in own.shape], bool)
    return Matter(element_nodes(moved, own, lattice.n, lattice.offset, every), 8 / lattice.n**3)


def _run_sheet(snapshot: Snapshot, lattice: Lattice, domains: list[Box]) -> Matter:
    """A run's elements: whole, divided or released. Collective."""
    own, box = domains[ranks.rank()], snapshot.header.box
    displacement = snapshot.sheet("Displacement", own.grown(0, 1))
    elements = Box(tuple(i // 2 for i in own.start), tuple(i // 2 for i in own.stop))
    roles = np.zeros(elements.shape, np.uint8)
    if snapshot.sheet_has("Level"):
        roles[snapshot.sheet("Level", elements) > 0] = MASSIVE | SHAPED
    roles[snapshot.sheet("Released", elements) > 0] = MASSIVE
    moved, in_box = to_fixed(np.nan_to_num(displacement) / box), own.moved(lattice.origin)
    nodes = element_nodes(moved, in_box, lattice.n, lattice.offset, roles == 0)
    if not ranks.total(np.count_nonzero(roles)):
        return Matter(nodes, 8 / lattice.n**3)
    position, _ = snapshot.lattice_block([domain.scaled(2) for domain in domains])
    position = parcels.pack(position + lattice.doubled().points(own.scaled(2), box))
    if lattice.window:
        roles *= (
            nodes_of_elements(~np.isnan(snapshot.sheet("Displacement")[..., 0]))[elements.slices]
            == NODES
        )
    if finer := children.motion(snapshot, elements):
        roles[tuple((element_of(finer.level, finer.cell) - elements.start).T)] = 0
    chosen = roles.ravel() > 0
    position, roles = to_fixed(position[chosen] / box), roles.ravel()[chosen, np.newaxis]
    if finer:
        position = np.concatenate([position, children.positions(snapshot, finer)])
        roles = np.concatenate([roles, roles_of(finer.level)])
    return Matter(
        nodes, 8 / lattice.n**3, position, roles.repeat(PARCEL, axis=1), 1 / (2 * lattice.n) ** 3
    )


def _particles(snapshot: Snapshot) -> Matter:
    particles, roles = _parcels(snapshot, snapshot.parts.own_rows())
    return Matter(particles=particles, roles=roles, particle_mass=1 / snapshot.header.count)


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


def _zoom(snapshot: Snapshot, use_sheet: bool) -> Matter:
    """As in a run, coarse particles and the edge of a sheet are clouds as wide as their spacing."""
    header, lattice, sheet = snapshot.header, snapshot.sheet_lattice, Matter()
    fine, *coarse = (
        snapshot.parts.own_rows(header.level_rows(i)) for i in range(len(header.classes))
    )
    if not use_sheet:
        groups = [(*_parcels(snapshot, fine), 0.0)]
    elif lattice and snapshot.lattice() == lattice.doubled():
        whole = nodes_of_elements(~np.isnan(snapshot.sheet("Displacement")[..., 0])) == NODES
        element = tuple(snapshot.sites(fine.start, fine.stop).T // PARTICLES_A_SIDE)
        sheet = _run_sheet(snapshot, lattice, [slab.scaled(2) for slab in slabs(whole.shape)])
        groups = [
            (sheet.particles, sheet.roles, 0.0),
            (*_parcels(snapshot, fine, ~whole[element]), 1 / header.levels[0].n),
        ]
    else:
        raise BadInput(f"{snapshot.name}: it has no sheet of a run: use its particles")
    for rows, (_, mass) in zip(coarse, header.classes[1:], strict=True):
        width = math.cbrt(mass / header.mean_density) / header.box
        groups.append((*_parcels(snapshot, rows), width))
    particles, roles, widths = zip(*groups, strict=True)
    return replace(
        sheet,
        particles=np.concatenate(particles),
        roles=np.concatenate(roles),
        particle_mass=1 / header.filling,
        widths=np.repeat(widths, list(map(len, roles))),
    )
