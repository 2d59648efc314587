"""A snapshot of the present state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sheettools.evolve.log import RunLog
from sheettools.evolve.settings import RunSettings
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.sections import LatticeSection, RowSection
from sheettools.sheet.state import State


def write_state(
    destination: Destination, state: State, header: Header, settings: RunSettings, log: RunLog
) -> None:
    """The state must be synchronised, at the header's scale factor. Collective."""
    samples, records = state.mass_samples, (settings.recorded(), log.with_units())
    header = replace(header, count=int(np.prod(samples.shape)))
    if isinstance(samples, RowSection):
        write_snapshot(destination, header, None, _rows(state, samples, header), None, *records)
    else:
        sheet = SheetOutput(Lattice(state.lattice.n, state.lattice.offset), _sheet(state, header))
        lattice = Lattice(samples.n, samples.offset)
        write_snapshot(
            destination, header, lattice, _motion(state, samples, header), sheet, *records
        )


def _rows(state: State, section: RowSection, header: Header) -> Iterator[tuple[int, Particles]]:
    for box, span in section.pieces():
        position = section.unpack(state.bodies.position[span], box)[:, 0, 0] * (header.box / BOX)
        velocity = section.unpack(state.bodies.velocity[span], box)[:, 0, 0] / header.a
        yield box.start[0], Particles(position, velocity, section.ids)


def _motion(state: State, section: LatticeSection, header: Header) -> Iterator[Any]:
    for box, span in section.pieces():
        displacement = section.unpack(state.bodies.position[span], box) - section.points(box)
        velocity = section.unpack(state.bodies.velocity[span], box) / np.float32(header.a)
        yield box, displacement * (header.box / BOX), velocity


def _sheet(state: State, header: Header) -> Iterator[tuple[str, Box, np.ndarray]]:
    tracers, tangents = state.lattice, state.tangents
    for box, displacement, velocity in _motion(state, tracers, header):
        yield "Displacement", box, displacement
        yield "Velocity", box, velocity
    for prefix, section in (("", tracers), ("Particle", state.particles)):
        for box, span in section.pieces() if section and state.follows(section) else ():
            part = tangents.part(span)
            datasets = {"MaxAngles": np.arccos(part.least_cosines), "CausticCount": part.caustics}
            if state.gde:
                datasets |= part._replace(dvq=part.dvq / header.a).datasets()
            for name, packed in datasets.items():
                each = (3, 3) if packed.shape[1] == 9 else packed.shape[1:-1]
                yield prefix + name, box, tracers.unpack(packed, box).reshape(box.shape + each)
    if state.elements:
        box, time = state.elements.box, state.elements.release_time
        error = state.elements.release_error
    elif tracers.n % 2 == 0:  # in an N-body run, particles carried all mass from the start
        box = Box(
            *(tuple((i + 1) // 2 for i in end) for end in (tracers.box.start, tracers.box.stop))
        )
        time, error = np.zeros(box.shape), np.zeros(box.shape, np.float32)
    else:
        return
    yield "Released", box, ~np.isnan(time)
    yield "ReleaseTime", box, time
    yield "ReleaseError", box, error
