"""Checkpoints: the whole state at any tick, in an order that does not depend on the ranks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.evolve.integrator import Moment
from sheettools.evolve.log import RunLog
from sheettools.files.atomic import atomic_file, hdf5_into
from sheettools.files.inputs import attributes, open_binary
from sheettools.files.kinds.checkpoint import check_seal, seal
from sheettools.files.product import (
    history_of,
    open_product,
    put,
    put_attributes,
    stamp,
    this_command,
)
from sheettools.files.snapshots.backgrounds import read_background, write_background
from sheettools.files.snapshots.streaming import consume_on_first
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.bodies import SPARE, Tangents
from sheettools.sheet.element_table import Elements
from sheettools.sheet.sections import Section
from sheettools.sheet.state import State

# The names in the file, and what each holds.
MOMENT = {"Start": "start", "Stop": "stop", "Tick": "tick", "Step": "step", "Substeps": "substeps"}
BODIES = {"Position": "position", "Velocity": "velocity", "Rung": "rung", "Hints": "last_field"}
TANGENTS = {"LeastCosines": "least_cosines", "CausticCount": "caustics"}  # and `Tangents.datasets`
ELEMENTS = {"ReleaseTime": "release_time", "ReleaseError": "release_error", "Level": "level"}
UNITS = {
    "Position": "box/2^30",
    "Velocity": "km/s/a",
    "Dvq": "km/s/a/(Mpc/h)",
    "BasisV": "km/s/a/(Mpc/h)",
    "ReleaseError": "Mpc/h",
}

Piece = tuple[str, tuple[int, ...], Box, np.ndarray]  # a dataset's path and grid; a part of it


@dataclass(frozen=True)
class Progress:
    """All of a checkpoint but the state."""

    origin: np.ndarray  # numbers that identify the run's input
    settings: dict[str, Any]
    moment: Moment
    log: RunLog
    history: tuple[str, ...]  # the commands before this one
    background: dict[str, float]


def save(path: Path, state: State, progress: Progress, a: float) -> None:
    """Replace the checkpoint, once the new one is whole. Collective."""

    def pieces() -> Iterator[Piece]:
        for name, section, array in _body_arrays(state):
            for box, span in section.pieces():
                yield name, section.shape, box, section.unpack(array[span], box)
        for title, section, box, tangents in _gde_pieces(state):
            for name, array in tangents.datasets().items():
                yield f"{title}/{name}", section.shape, box, section.unpack(array, box)
        for name, elements, column in _element_columns(state):
            shape = tuple(side // 2 for side in state.lattice.shape)
            yield name, shape, elements.box, elements.on_grid(column)

    def write(arriving: Iterator[Piece]) -> None:
        with atomic_file(path) as stream:
            with hdf5_into(stream) as file:
                stamp(file, "checkpoint", progress.history)
                file.attrs["ScaleFactor"] = a
                _write_progress(file, progress)
                for name, shape, box, values in arriving:
                    if name not in file:
                        dataset = file.create_dataset(name, shape + values.shape[3:], values.dtype)
                        dataset.attrs["Units"] = UNITS.get(name.partition("/")[2], "1")
                    file[name][box.slices] = values
            seal(stream)

    consume_on_first(pieces(), write)


def _write_progress(file: h5py.File, progress: Progress) -> None:
    put(file, "Origin", progress.origin, "1")
    write_background(file, progress.background)
    put_attributes(file.create_group("Run"), progress.settings)
    moment = {name: getattr(progress.moment, field) for name, field in MOMENT.items()}
    put_attributes(file.create_group("Moment"), moment)
    for name, (values, units) in progress.log.with_units().items():
        put(file, f"Log/{name}", values, units)


def read_progress(path: Path) -> Progress:
    """Check the seal, and read where the run stood. Collective."""

    def check() -> None:
        with open_binary(path, str(path)) as stream:
            check_seal(stream.fileno(), str(path))

    ranks.on_first(check)
    with open_product(str(path), "checkpoint") as file:
        stored, settings = attributes(file, "Moment"), attributes(file, "Run")
        moment = Moment(**{field: stored[name] for name, field in MOMENT.items()})
        log = RunLog.continuing({name: dataset[:] for name, dataset in file["Log"].items()})
        settings["snapshots"] = tuple(settings.get("snapshots", ()))
        history = history_of(file)
        if history[-1] == this_command():  # a job that is submitted again and again counts once
            history = history[:-1]
        return Progress(file["Origin"][:], settings, moment, log, history, read_background(file))


def restore(path: Path, state: State) -> None:
    """Fill an empty state. Collective."""
    spare = state.bodies.rung == SPARE
    with open_product(str(path), "checkpoint") as file:
        for name, section, array in _body_arrays(state):
            for box, span in section.pieces():
                array[span] = _packed(file, section, box, name).reshape(array[span].shape)
        for title, section, box, tangents in _gde_pieces(state):
            tangents.restore(file[title], partial(_packed, file[title], section, box))
        for name, elements, column in _element_columns(state):
            if name in file:  # those of the first release have no levels
                column[:] = file[name][elements.box.slices][elements.exists]
    state.bodies.rung[spare] = SPARE


def _packed(group: h5py.Group, section: Section, box: Box, name: str) -> np.ndarray:
    return section.pack(group[name][box.slices])


def _gde_pieces(state: State) -> Iterator[tuple[str, Section, Box, Tangents]]:
    for title, section in state.sections.items():
        for box, span in section.pieces() if state.gde and state.follows(section) else ():
            yield title, section, box, state.tangents.part(span)


def _body_arrays(state: State) -> Iterator[tuple[str, Section, np.ndarray]]:
    tangents = TANGENTS if state.gde else TANGENTS | {"Dxq": "dxq"}
    for title, section in state.sections.items():
        owners = [(state.bodies, BODIES), (state.tangents, tangents)]
        for owner, fields in owners if state.follows(section) else owners[:1]:
            for name, field in fields.items():
                if len(array := getattr(owner, field)):
                    yield f"{title}/{name}", section, array


def _element_columns(state: State) -> Iterator[tuple[str, Elements, np.ndarray]]:
    if state.elements and state.elements.box.cells:
        for name, field in ELEMENTS.items():
            yield f"Elements/{name}", state.elements, getattr(state.elements, field)
