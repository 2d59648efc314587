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
from sheettools.files.snapshots.header import Header, Lattice, Level, Particles
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.files.streaming import staggered
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.sections import LatticeSection, MaskedSection, RowSection, Section
from sheettools.sheet.state import State


def write_state(
    destination: Destination, state: State, header: Header, settings: RunSettings, log: RunLog
) -> None:
    """The state must be synchronised, at the header's scale factor. Collective."""
    samples, records = state.mass_samples, (settings.recorded(), log.with_units())
    if isinstance(samples, RowSection):
        write_snapshot(destination, header, None, _rows(state, samples, header), None, *records)
        return
    tracers, lattice = state.lattice, Lattice(samples.n, samples.offset, samples.window)
    if header.levels:
        header, particles = _zoom_rows(state, samples, header)
    else:
        header, particles = replace(header, count=samples.n**3), _motion(state, samples, header)
    sheet_lattice = Lattice(tracers.n, tracers.offset, tracers.window)
    sheet = SheetOutput(
        sheet_lattice,
        _sheet(state, header, bool(settings.sheet_levels)),
        stored_children.for_snapshot(state.pool, sheet_lattice, header),
    )
    precise = tracers.n > DEEPEST_SIDE_IN_FLOAT32
    write_snapshot(destination, header, lattice, particles, sheet, *records, precise)


def pieces_in_turn(section: Section) -> list[tuple[Box, slice]]:
    """Its pieces, in an order that keeps the writers of all files busy."""
    if isinstance(section, RowSection):
        return list(section.pieces())
    return staggered(section.pieces(), section.boxes)


def _rows(
    state: State, section: RowSection, header: Header, first: int = 0
) -> Iterator[tuple[int, Particles]]:
    for box, span in section.pieces():
        position = section.unpack(state.bodies.position[span], box)[:, 0, 0] * (header.box / BOX)
        velocity = section.unpack(state.bodies.velocity[span], box)[:, 0, 0] / header.a
        yield first + box.start[0], Particles(position, velocity, section.ids)


def _zoom_rows(
    state: State, samples: LatticeSection, header: Header
) -> tuple[Header, Iterator[Any]]:
    """The finest particles in the order of their window, and then each coarse level. Collective."""
    parts = [part for part in (samples, state.edge) if isinstance(part, MaskedSection)]
    mask = np.any([part.mask for part in parts], axis=0)
    counts = ranks.collect(int(mask.sum()))
    finest = Level(samples.n, sum(counts), samples.offset)
    levels = (finest, *header.levels[1:])
    ends = np.cumsum([level.count for level in levels]).tolist()

    def merged(array: np.ndarray) -> np.ndarray:
        rows = np.empty((counts[ranks.rank()], 3), array.dtype)
        for part in parts:
            rows[part.mask[mask]] = part.unpack(array[part.span], part.box)[part.mask]
        return rows

    def pieces() -> Iterator[tuple[int, Particles]]:
        assert samples.window
        ids = finest.ids(np.argwhere(mask) + samples.box.moved(samples.window.start).start)
        position, velocity = merged(state.bodies.position), merged(state.bodies.velocity)
        yield (
            sum(counts[: ranks.rank()]),
            Particles(position * (header.box / BOX), velocity / header.a, ids),
        )
        for section, first in zip(state.coarse.values(), ends, strict=False):
            yield from _rows(state, section, header, first)

    return replace(header, count=ends[-1], levels=levels), pieces()


def _motion(state: State, section: LatticeSection, header: Header) -> Iterator[Any]:
    for box, span in pieces_in_turn(section):
        displacement = section.unpack(state.bodies.position[span], box) - section.points(box)
        displacement = displacement * (header.box / BOX)
        if isinstance(section, MaskedSection):
            displacement[~section.mask] = np.nan
        yield (
            box,
            displacement,
            section.unpack(state.bodies.velocity[span], box) / np.float32(header.a),
        )


def _sheet(state: State, header: Header, adaptive: bool) -> Iterator[tuple[str, Box, np.ndarray]]:
    tracers, tangents = state.lattice, state.tangents
    for box, displacement, velocity in _motion(state, tracers, header):
        yield "Displacement", box, displacement
        yield "Velocity", box, velocity
    for prefix, section in (("", tracers), ("Particle", state.particles)):
        if not (section and state.follows(section)):
            continue
        for box, span in pieces_in_turn(section):
            part = tangents.part(span)
            datasets = {"MaxAngles": np.arccos(part.least_cosines), "CausticCount": part.caustics}
            if state.gde:
                datasets |= part._replace(dvq=part.dvq / header.a).datasets()
            for name, packed in datasets.items():
                each = (3, 3) if packed.shape[1] == 9 else packed.shape[1:-1]
                yield prefix + name, box, section.unpack(packed, box).reshape(box.shape + each)
    if elements := state.elements:
        box = elements.box
        time, error = map(elements.on_grid, (elements.release_time, elements.release_error))
        if adaptive:
            yield "Level", box, elements.on_grid(elements.level)
    elif tracers.shape[0] % 2 == 0:  # in an N-body run, particles carried all mass from the start
        box = Box(
            *(tuple((i + 1) // 2 for i in end) for end in (tracers.box.start, tracers.box.stop))
        )
        time, error = np.zeros(box.shape), np.zeros(box.shape, np.float32)
    else:
        return
    yield "Released", box, ~np.isnan(time)
    yield "ReleaseTime", box, time
    yield "ReleaseError", box, error
