"""The first state of a run, from initial conditions or from one of our evolved snapshots."""

from functools import partial

import numpy as np

from sheettools import report
from sheettools.evolve.saving import stored_children
from sheettools.evolve.thermal import Flow, cold_velocity
from sheettools.files.snapshots.header import Particles
from sheettools.files.snapshots.reader import Snapshot
from sheettools.initial import stencils
from sheettools.initial.refine import refine
from sheettools.initial.stencils import REACH
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX, morton_keys, to_fixed
from sheettools.sheet.distortion import finite_difference, gradient
from sheettools.sheet.lattice import Lattice
from sheettools.sheet.sections import LatticeSection, RowSection, Section
from sheettools.sheet.state import State


def lay_out(
    snapshot: Snapshot, lattice: Lattice | None, scheme: str
) -> tuple[Section, dict[int, RowSection]]:
    """This rank's tracers, and its particles of each coarse level. Collective."""
    coarse = list(enumerate(snapshot.header.levels))[1:]
    rows = {level.n: _row_section(snapshot, index) for index, level in coarse}
    if lattice is None:
        return _row_section(snapshot, 0), rows
    domains, mask = lattice.domains(whole_elements=scheme != "nbody"), None
    if lattice.window and snapshot.has_sheet:
        mask = ~np.isnan(snapshot.sheet("Displacement", domains[ranks.rank()])[..., 0])
    elif lattice.window:
        mask = ~np.isnan(snapshot.lattice_block(domains, np.float32)[0][..., 0])
    return LatticeSection(lattice, domains, mask), rows


def _own_rows(snapshot: Snapshot, level: int) -> tuple[int, Particles]:
    """How many particles a level has, or a load with no lattice, and this rank's."""
    count = snapshot.header.classes[level].count
    return count, snapshot.level_particles(level, ranks.share(count, ranks.rank(), ranks.size()))


def _row_section(snapshot: Snapshot, level: int) -> RowSection:
    """They are kept in the order of a Morton curve."""
    count, particles = _own_rows(snapshot, level)
    return RowSection(count, morton_keys(particles.position / snapshot.header.box), particles.ids)


def fill_from_rows(state: State, snapshot: Snapshot) -> None:
    """All bodies that are kept with no lattice."""
    header, bodies = snapshot.header, state.bodies
    for level, section in enumerate((state.tracers, *state.coarse.values())):
        if isinstance(section, RowSection):
            position, velocity = (rows[:, None, None] for rows in _own_rows(snapshot, level)[1][:2])
            bodies.position[section.span] = section.pack(to_fixed(position / header.box))
            bodies.velocity[section.span] = section.pack(velocity * header.a)


def fill_from_lattice(state: State, snapshot: Snapshot, drop_thermal: bool = False) -> None:
    """Silent particles by interpolation (section 2.4), tangents by eq. 7. Collective."""
    header, tracers = snapshot.header, state.lattice
    displacement, velocity = snapshot.lattice_block(tracers.boxes)
    if state.elements or drop_thermal:
        grid = tracers.boxes, tracers.shape, header.box / tracers.n, header.a, header.cosmology
        mask = tracers.mask if tracers.grid.window else None
        velocity = cold_velocity(
            Flow(displacement, velocity, *grid, mask), snapshot.name, drop_thermal
        )
    displacement /= header.box
    velocity *= header.a
    _place(state, [tracers], displacement, velocity)
    if state.elements:
        _warn_if_crossed(displacement, tracers.n, snapshot.name)
    for axis in range(3 if state.particles else 0):  # one at a time, to spare memory
        x, v = (_at_particles(tracers, field, axis) for field in (displacement, velocity))
        _place(state, [state.particles, state.edge], x, v, slice(axis, axis + 1))
        del x, v
    if tracers.grid.window:
        _tangents_by_stencils(state, displacement, velocity, header.box)
    else:
        del displacement, velocity
        _tangents_by_differences(state, header.box)


def fill_from_evolved(state: State, snapshot: Snapshot) -> None:
    """Collective."""
    header, tracers, tangents = snapshot.header, state.lattice, state.tangents
    own = snapshot.sheet("Displacement", tracers.box), snapshot.sheet("Velocity", tracers.box)
    _place(state, [tracers], own[0].astype(float) / header.box, own[1] * header.a)
    if state.particles:
        displacement, velocity = snapshot.lattice_block(state.particles.boxes)
        _place(state, [state.particles, state.edge], displacement / header.box, velocity * header.a)
        del displacement, velocity
    if elements := state.elements:
        elements.restore(snapshot.sheet_names, partial(snapshot.sheet, box=elements.box))
        stored_children.from_snapshot(state, snapshot)
    for prefix, section in zip(("", "Particle"), state.followed, strict=False):
        for slab, span in section.slabs():
            read = partial(_packed, snapshot, prefix, section, slab)
            tangents.least_cosines[span] = np.cos(read("MaxAngles"))
            tangents.caustics[span] = read("CausticCount")[:, 0]
            if state.gde:
                tangents.part(span).restore(snapshot.sheet_names, read)
                tangents.dvq[span] *= header.a


def _packed(snapshot: Snapshot, prefix: str, section: Section, slab: Box, name: str) -> np.ndarray:
    return section.pack(snapshot.sheet(prefix + name, slab))


def _warn_if_crossed(displacement: np.ndarray, n: int, name: str) -> None:
    """Judged by a few planes of this rank's domain; the displacement is in boxes."""
    if min(displacement.shape[:3]) > 2:
        middle = max(len(displacement) // 2 - 3, 0)
        dxq = finite_difference(displacement[middle : middle + 6], 1 / n)
        dxq = dxq[~np.isnan(dxq).any(axis=(-1, -2))]
        crossed = np.sum(np.linalg.det(dxq) <= 0) / max(len(dxq), 1)
        if crossed > 0.01:
            report.warn(
                f"{name}: about {crossed:.0%} of the streams have crossed already, so the sheet "
                "between the particles is a poor guess: start earlier, or use --scheme nbody"
            )


def _place(
    state: State,
    sections: list[LatticeSection | None],
    displacement: np.ndarray,
    velocity: np.ndarray,
    axes: slice = slice(None),
) -> None:
    """The fields are on the sections' domain, and have the components along these axes."""
    for section in filter(None, sections):
        for slab, span in section.slabs():
            planes, q = section.planes(slab), section.pack(section.points(slab)[..., axes])
            state.bodies.position[span, axes] = q + to_fixed(section.pack(displacement[planes]))
            state.bodies.velocity[span, axes] = section.pack(velocity[planes])


def _at_particles(tracers: LatticeSection, field: np.ndarray, axis: int) -> np.ndarray:
    """One component of a field of the tracers, on a last axis of its own. Collective.

    It is Fourier interpolated, or by local stencils in a zoom's region, which is not periodic.
    """
    if not tracers.grid.window:
        return refine(field[..., axis], tracers.boxes, tracers.n)[..., np.newaxis]
    padded = tracers.padded(field[..., axis], REACH, REACH + 1)
    fine = stencils.octants(padded) if padded.size else np.empty(tracers.box.scaled(2).shape)
    return fine[..., np.newaxis]


def _tangents_by_differences(state: State, box_side: float) -> None:
    """Central ones, of the bodies as they are placed. Collective."""
    bodies, tangents = state.bodies, state.tangents
    for section in state.followed:
        position = section.unpack(bodies.position[section.span], section.box)
        displacement = section.padded(position - section.points(section.box))
        velocity = section.padded(section.unpack(bodies.velocity[section.span], section.box))
        for slab, span in section.slabs():
            planes = slice(section.planes(slab).start, section.planes(slab).stop + 2)
            dxq = finite_difference(displacement[planes], BOX / section.n)
            tangents.dxq[span] = section.pack(dxq)
            if state.gde:
                tangents.dvq[span] = section.pack(gradient(velocity[planes], box_side / section.n))


def _tangents_by_stencils(
    state: State, displacement: np.ndarray, velocity: np.ndarray, box_side: float
) -> None:
    """From the tracers' fields, with stencils that lean away from a region's edge. Collective."""
    for section in state.followed:
        fields = [displacement, velocity]
        if section is state.particles:
            fields = [
                np.concatenate([_at_particles(state.lattice, field, axis) for axis in range(3)], -1)
                for field in fields
            ]
        x, v = (section.padded(field, REACH, REACH) for field in fields)
        for _, span in section.slabs():
            state.tangents.dxq[span] = section.pack(stencils.gradient(x) * section.n + np.eye(3))
            if state.gde:
                state.tangents.dvq[span] = section.pack(stencils.gradient(v) * section.n / box_side)
