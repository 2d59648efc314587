"""A snapshot of the present state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sheettools.evolve.planning.depth import DEEPEST_SIDE_IN_FLOAT32
from sheettools.evolve.saving import stored_children
from sheettools.evolve.saving.log import RunLog
from sheettools.evolve.settings import RunSettings
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Level, Particles
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.files.streaming import staggered
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.lattice import elements_in
from sheettools.sheet.sections import LatticeSection, RowSection, Section
from sheettools.sheet.state import State


def write_state(
    destination: Destination, state: State, header: Header, settings: RunSettings, log: RunLog
) -> None:
    """The state must be synchronised, at the header's scale factor. Collective."""
    samples, lattice, sheet = state.mass_samples, None, None
    particles: Iterator[Any]
    if isinstance(samples, RowSection):
        particles = _rows(state, samples, header)
    else:
        assert isinstance(samples, LatticeSection)
        lattice, tracers = samples.grid, state.lattice.grid
        if lattice.window:
            header, particles = _zoom_rows(state, samples, header)
        else:
            header, particles = replace(header, count=samples.n**3), _motion(state, samples, header)
        children = stored_children.for_snapshot(state.pool, tracers, header)
        sheet = SheetOutput(tracers, _sheet(state, header, bool(settings.sheet_levels)), children)
    precise = bool(sheet and sheet.lattice.n > DEEPEST_SIDE_IN_FLOAT32)
    records = settings.recorded(), log.with_units()
    write_snapshot(destination, header, lattice, particles, sheet, *records, precise)


def slabs_in_turn(section: Section) -> list[tuple[Box, slice]]:
    """Its slabs, in an order that keeps the writers of all files busy."""
    return staggered(section.slabs(), section.boxes)


def _rows(
    state: State, section: RowSection, header: Header, first: int = 0
) -> Iterator[tuple[int, Particles]]:
    for box, span in section.slabs():
        position = section.unpack(state.bodies.position[span], box)[:, 0, 0] * (header.box / BOX)
        velocity = section.unpack(state.bodies.velocity[span], box)[:, 0, 0] / header.a
        yield first + box.start[0], Particles(position, velocity, section.ids)


def _zoom_rows(
    state: State, samples: LatticeSection, header: Header
) -> tuple[Header, Iterator[Any]]:
    """The finest particles in the order of their window, and then each coarse level. Collective."""
    parts = [part for part in (samples, state.edge) if part]
    mask = np.any([part.mask for part in parts], axis=0)
    counts = ranks.collect(int(mask.sum()))
    finest = Level(samples.n, sum(counts), samples.grid.offset)
    levels = (finest, *header.levels[1:])
    ends = np.cumsum([level.count for level in levels]).tolist()

    def merged(array: np.ndarray) -> np.ndarray:
        rows = np.empty((counts[ranks.rank()], 3), array.dtype)
        for part in parts:
            rows[part.mask[mask]] = part.unpack(array[part.span], part.box)[part.mask]
        return rows

    def runs() -> Iterator[tuple[int, Particles]]:
        ids = finest.ids(np.argwhere(mask) + samples.box.moved(samples.grid.origin).start)
        position, velocity = merged(state.bodies.position), merged(state.bodies.velocity)
        yield (
            sum(counts[: ranks.rank()]),
            Particles(position * (header.box / BOX), velocity / header.a, ids),
        )
        for section, first in zip(state.coarse.values(), ends, strict=False):
            yield from _rows(state, section, header, first)

    return replace(header, count=ends[-1], levels=levels), runs()


def _motion(state: State, section: LatticeSection, header: Header) -> Iterator[Any]:
    for box, span in slabs_in_turn(section):
        displacement = section.unpack(state.bodies.position[span], box) - section.points(box)
        displacement = displacement * (header.box / BOX)
        displacement[~section.mask[section.planes(box)]] = np.nan
        velocity = section.unpack(state.bodies.velocity[span], box) / np.float32(header.a)
        yield box, displacement, velocity


def _sheet(state: State, header: Header, adaptive: bool) -> Iterator[tuple[str, Box, np.ndarray]]:
    tracers, tangents = state.lattice, state.tangents
    for box, displacement, velocity in _motion(state, tracers, header):
        yield "Displacement", box, displacement
        yield "Velocity", box, velocity
    for prefix, section in zip(("", "Particle"), state.followed, strict=False):
        for box, span in slabs_in_turn(section):
            part = tangents.part(span)
            datasets = {"MaxAngles": np.arccos(part.least_cosines), "CausticCount": part.caustics}
            if state.gde:
                datasets |= part._replace(dvq=part.dvq / header.a).datasets()
            for name, packed in datasets.items():
                each = (3, 3) if packed.shape[1] == 9 else packed.shape[1:-1]
                yield prefix + name, box, section.unpack(packed, box).reshape(box.shape + each)
    box = elements_in(tracers.box)
    if elements := state.elements:
        columns = {name: elements.on_grid(column) for name, column in elements.datasets().items()}
    elif tracers.shape[0] % 2 == 0:  # in an N-body run, particles carried all mass from the start
        columns = {"ReleaseTime": np.zeros(box.shape), "ReleaseError": np.zeros(box.shape, "f4")}
    else:
        return
    yield "Released", box, ~np.isnan(columns["ReleaseTime"])
    yield from ((name, box, grid) for name, grid in columns.items() if adaptive or name != "Level")
