"""The first state of a run, from initial conditions or from one of our evolved snapshots."""

from typing import Any

import numpy as np

from sheettools import report
from sheettools.evolve.saving import stored_children
from sheettools.evolve.thermal import Flow, cold_velocity
from sheettools.files.snapshots.header import Lattice, Particles
from sheettools.files.snapshots.reader import Snapshot
from sheettools.initial import stencils
from sheettools.initial.refine import refine
from sheettools.initial.stencils import REACH
from sheettools.parallel import boxes, ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX, morton_keys, to_fixed
from sheettools.sheet.distortion import finite_difference, gradient
from sheettools.sheet.sections import LatticeSection, MaskedSection, RowSection, Section
from sheettools.sheet.state import State, tracer_domains


def lay_out(
    snapshot: Snapshot, lattice: Lattice | None, scheme: str
) -> tuple[Section, dict[int, RowSection]]:
    """This rank's tracers, and its particles of each coarse level. Collective."""
    header = snapshot.header
    if lattice is None:
        return _row_section(snapshot, 0), {}
    if lattice.window is None:
        return LatticeSection(lattice.n, lattice.offset, tracer_domains(lattice.n, scheme)), {}
    # Slabs, so that the ranks' particles follow each other in a file.
    domains = [box.scaled(2) for box in boxes.slabs(tuple(side // 2 for side in lattice.shape))]
    if snapshot.has_sheet:
        displacement = snapshot.sheet("Displacement", domains[ranks.rank()])
    else:
        displacement, _ = snapshot.lattice_block(domains, np.float32)
    mask = ~np.isnan(displacement[..., 0])
    tracers = MaskedSection(lattice.n, lattice.offset, domains, 0, lattice.window, mask=mask)
    levels = enumerate(header.levels[1:], 1)
    return tracers, {level.n: _row_section(snapshot, index) for index, level in levels}


def _own_rows(snapshot: Snapshot, level: int) -> tuple[int, Particles]:
    """How many particles a level has, or a load with no lattice, and this rank's."""
    header = snapshot.header
    if header.levels:
        count = header.levels[level].count
        return count, snapshot.level_particles(level, RowSection.rows(count))
    rows = RowSection.rows(header.count)
    return header.count, snapshot.particles(rows.start, rows.stop)


def _row_section(snapshot: Snapshot, level: int) -> RowSection:
    """They are kept in the order of a Morton curve."""
    count, particles = _own_rows(snapshot, level)
    return RowSection(count, morton_keys(particles.position / snapshot.header.box), particles.ids)


def fill_from_rows(state: State, snapshot: Snapshot) -> None:
    """All bodies that are kept with no lattice."""
    header, bodies = snapshot.header, state.bodies
    for level, section in enumerate((state.tracers, *state.coarse.values())):
        if isinstance(section, RowSection):
            _, particles = _own_rows(snapshot, level)
            bodies.position[section.span] = section.pack(to_fixed(particles.position / header.box))
            bodies.velocity[section.span] = section.pack(particles.velocity * header.a)


def fill_from_lattice(state: State, snapshot: Snapshot, drop_thermal: bool = False) -> None:
    """Silent particles by Fourier interpolation (section 2.4), tangents by eq. 7. Collective."""
    header, tracers, bodies = snapshot.header, state.lattice, state.bodies
    displacement, velocity = snapshot.lattice_block(tracers.boxes)
    if state.elements or drop_thermal:
        grid = tracers.boxes, tracers.shape, header.box / tracers.n, header.a, header.cosmology
        mask = tracers.mask if isinstance(tracers, MaskedSection) else None
        velocity = cold_velocity(
            Flow(displacement, velocity, *grid, mask), snapshot.name, drop_thermal
        )
    displacement /= header.box
    velocity *= header.a
    _place(state, tracers, displacement, velocity)
    if state.elements:
        _warn_if_crossed(displacement, tracers.n, snapshot.name)
    if isinstance(tracers, MaskedSection):
        _fill_region(state, displacement, velocity, header.box)
        return
    if state.particles:
        for axis in range(3):
            fine = refine(displacement[..., axis], tracers.boxes, tracers.n)
            for box, span in state.particles.pieces():
                q = state.particles.points(box)[..., axis]
                moved = q + to_fixed(fine[_within(box, state.particles.box)])
                bodies.position[span, axis] = state.particles.pack(moved)[:, 0]
            fine = refine(velocity[..., axis], tracers.boxes, tracers.n)
            bodies.velocity[state.particles.span, axis] = state.particles.pack(fine)[:, 0]
    del displacement, velocity
    for section in (tracers, state.particles):
        if section and state.follows(section):
            _differentiate(state, section, header.box)


def _fill_region(
    state: State, displacement: np.ndarray, velocity: np.ndarray, box_side: float
) -> None:
    """The same by local stencils, as a zoom's region is not periodic. Collective."""
    fields = {id(state.tracers): (displacement, velocity)}
    if state.particles and state.edge:
        padded = (
            state.lattice.padded(field, REACH, REACH + 1) for field in (displacement, velocity)
        )
        displacement, velocity = (
            np.stack([stencils.octants(field[..., axis]) for axis in range(3)], -1)
            if field.size
            else np.empty((*state.particles.box.shape, 3))
            for field in padded
        )
        fields[id(state.particles)] = displacement, velocity
        for part in (state.particles, state.edge):
            _place(state, part, displacement, velocity)
    for section in state.followed:
        assert isinstance(section, LatticeSection)
        dxq, dvq = (section.padded(field, REACH, REACH) for field in fields[id(section)])
        for _, span in section.pieces():
            state.tangents.dxq[span] = section.pack(stencils.gradient(dxq) * section.n + np.eye(3))
            if state.gde:
                state.tangents.dvq[span] = section.pack(
                    stencils.gradient(dvq) * section.n / box_side
                )


def fill_from_evolved(state: State, snapshot: Snapshot) -> None:
    """Collective."""
    header, tracers, tangents = snapshot.header, state.lattice, state.tangents
    own = snapshot.sheet("Displacement", tracers.box), snapshot.sheet("Velocity", tracers.box)
    _place(state, tracers, own[0].astype(float) / header.box, own[1] * header.a)
    if state.particles:
        displacement, velocity = snapshot.lattice_block(state.particles.boxes)
        for part in filter(None, (state.particles, state.edge)):
            _place(state, part, displacement / header.box, velocity * header.a)
        del displacement, velocity
    if elements := state.elements:
        elements.release_time[:] = snapshot.sheet("ReleaseTime", elements.box)[elements.exists]
        elements.release_error[:] = snapshot.sheet("ReleaseError", elements.box)[elements.exists]
        if snapshot.sheet_has("Level"):
            elements.level[:] = snapshot.sheet("Level", elements.box)[elements.exists]
        stored_children.from_snapshot(state, snapshot)
    for prefix, section in (("", tracers), ("Particle", state.particles)):
        for box, span in section.pieces() if section and state.follows(section) else ():

            def read(
                name: str, box: Box = box, prefix: str = prefix, section: Any = section
            ) -> np.ndarray:
                return section.pack(snapshot.sheet(prefix + name, box))

            tangents.least_cosines[span] = np.cos(read("MaxAngles"))
            tangents.caustics[span] = read("CausticCount")[:, 0]
            if state.gde:
                tangents.part(span).restore(snapshot.sheet_names, read)
                tangents.dvq[span] *= header.a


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


def _within(part: Box, domain: Box) -> slice:
    return slice(part.start[0] - domain.start[0], part.stop[0] - domain.start[0])


def _place(
    state: State, section: LatticeSection, displacement: np.ndarray, velocity: np.ndarray
) -> None:
    for box, span in section.pieces():
        planes = _within(box, section.box)
        moved = to_fixed(section.pack(displacement[planes]))
        state.bodies.position[span] = section.pack(section.points(box)) + moved
        state.bodies.velocity[span] = section.pack(velocity[planes])


def _differentiate(state: State, section: LatticeSection, box_side: float) -> None:
    bodies, tangents = state.bodies, state.tangents
    position = section.unpack(bodies.position[section.span], section.box)
    displacement = section.padded(position - section.points(section.box))
    velocity = section.padded(section.unpack(bodies.velocity[section.span], section.box))
    for box, span in section.pieces():
        planes = _within(box, section.box)
        planes = slice(planes.start, planes.stop + 2)
        tangents.dxq[span] = section.pack(finite_difference(displacement[planes], BOX / section.n))
        if state.gde:
            tangents.dvq[span] = section.pack(gradient(velocity[planes], box_side / section.n))
