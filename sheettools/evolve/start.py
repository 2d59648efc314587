"""The first state of a run, from initial conditions or from one of our evolved snapshots."""

import numpy as np

from sheettools import report
from sheettools.evolve.thermal import Flow, cold_velocity
from sheettools.files.snapshots.reader import Snapshot
from sheettools.initial.refine import refine
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX, morton_keys, to_fixed
from sheettools.sheet.distortion import finite_difference, gradient
from sheettools.sheet.sections import LatticeSection, RowSection
from sheettools.sheet.state import State


def row_section(snapshot: Snapshot) -> RowSection:
    """This rank's rows of a load with no lattice, to be kept in the order of a Morton curve."""
    rows = RowSection.rows(snapshot.header.count)
    particles = snapshot.particles(rows.start, rows.stop)
    keys = morton_keys(particles.position / snapshot.header.box)
    return RowSection(snapshot.header.count, keys, particles.ids)


def fill_from_rows(state: State, snapshot: Snapshot) -> None:
    header, rows = snapshot.header, RowSection.rows(snapshot.header.count)
    particles = snapshot.particles(rows.start, rows.stop)
    state.bodies.position[:] = state.tracers.pack(to_fixed(particles.position / header.box))
    state.bodies.velocity[:] = state.tracers.pack(particles.velocity * header.a)


def fill_from_lattice(state: State, snapshot: Snapshot, drop_thermal: bool = False) -> None:
    """Silent particles by Fourier interpolation, and tangents by finite differences. Collective."""
    header, tracers, bodies = snapshot.header, state.lattice, state.bodies
    displacement, velocity = snapshot.lattice_block(tracers.boxes)
    if state.elements or drop_thermal:
        grid = tracers.boxes, tracers.n, header.box / tracers.n, header.a, header.cosmology
        velocity = cold_velocity(Flow(displacement, velocity, *grid), snapshot.name, drop_thermal)
    displacement /= header.box
    velocity *= header.a
    _place(state, tracers, displacement, velocity)
    if state.elements:
        _warn_if_crossed(displacement, tracers.n, snapshot.name)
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


def fill_from_evolved(state: State, snapshot: Snapshot) -> None:
    """Collective."""
    header, tracers, tangents = snapshot.header, state.lattice, state.tangents
    own = snapshot.sheet("Displacement", tracers.box), snapshot.sheet("Velocity", tracers.box)
    _place(state, tracers, own[0].astype(float) / header.box, own[1] * header.a)
    if state.particles:
        displacement, velocity = snapshot.lattice_block(state.particles.boxes)
        _place(state, state.particles, displacement / header.box, velocity * header.a)
        del displacement, velocity
    if state.elements:
        state.elements.release_time[:] = snapshot.sheet("ReleaseTime", state.elements.box)
        state.elements.release_error[:] = snapshot.sheet("ReleaseError", state.elements.box)
    for prefix, section in (("", tracers), ("Particle", state.particles)):
        for box, span in section.pieces() if section and state.follows(section) else ():

            def read(name: str, box: Box = box, prefix: str = prefix) -> np.ndarray:
                return tracers.pack(snapshot.sheet(prefix + name, box))

            tangents.least_cosines[span] = np.cos(read("MaxAngles"))
            tangents.caustics[span] = read("CausticCount")[:, 0]
            if state.gde:
                tangents.part(span).restore(snapshot.sheet_names, read)
                tangents.dvq[span] *= header.a


def _warn_if_crossed(displacement: np.ndarray, n: int, name: str) -> None:
    """Judged by a few planes of this rank's block; the displacement is in boxes."""
    if min(displacement.shape[:3]) > 2:
        crossed = np.mean(np.linalg.det(finite_difference(displacement[:6], 1 / n)) <= 0)
        if crossed > 0.01:
            report.warn(
                f"{name}: about {crossed:.0%} of the streams have crossed already, so the sheet "
                "between the particles is a poor guess: start earlier, or use --scheme nbody"
            )


def _within(part: Box, block: Box) -> slice:
    return slice(part.start[0] - block.start[0], part.stop[0] - block.start[0])


def _place(
    state: State, section: LatticeSection, displacement: np.ndarray, velocity: np.ndarray
) -> None:
    for box, span in section.pieces():
        planes = _within(box, section.box)
        position = section.points(box) + to_fixed(displacement[planes])
        state.bodies.position[span] = section.pack(position)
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
