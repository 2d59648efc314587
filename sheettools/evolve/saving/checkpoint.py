"""Checkpoints: the whole state at any tick, in an order that does not depend on the ranks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.evolve.integrator import Moment
from sheettools.evolve.saving import stored_children
from sheettools.evolve.saving.log import RunLog
from sheettools.evolve.saving.output import slabs_in_turn
from sheettools.evolve.settings import TIMES
from sheettools.files import identity
from sheettools.files.inputs import attributes
from sheettools.files.kinds.checkpoint import (
    check_file,
    check_others,
    followed,
    part_path,
    remove_strays,
    seal,
    set_of,
)
from sheettools.files.product import (
    THIRD_VERSION,
    history_of,
    open_product,
    put,
    put_attributes,
    raise_version,
    this_command,
)
from sheettools.files.set_writer import Drafts, Hyperslab, write_parts
from sheettools.files.sets import FileSet
from sheettools.files.snapshots.backgrounds import read_background, write_background
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.bodies import SPARE, Tangents
from sheettools.sheet.sections import Section
from sheettools.sheet.state import State

# The names in the file, and what each holds.
MOMENT = {"Start": "start", "Stop": "stop", "Tick": "tick", "Step": "step", "Substeps": "substeps"}
BODIES = {"Position": "position", "Velocity": "velocity", "Rung": "rung", "Hints": "last_field"}
TANGENTS = {"LeastCosines": "least_cosines", "CausticCount": "caustics"}  # and `Tangents.datasets`
UNITS = {
    "Position": "box/2^30",
    "Velocity": "km/s/a",
    "Dvq": "km/s/a/(Mpc/h)",
    "BasisV": "km/s/a/(Mpc/h)",
    "ReleaseError": "Mpc/h",
}


@dataclass(frozen=True)
class Progress:
    """All of a checkpoint but the state."""

    origin: np.ndarray  # numbers that identify the run's input
    settings: dict[str, Any]
    moment: Moment
    log: RunLog
    history: tuple[str, ...]  # the commands before this one
    background: dict[str, float]
    identity: identity.Identity | None  # of the run's input, if it is recorded
    tracking: Mapping[str, np.ndarray]  # all that --track knows so far


def save(path: Path, state: State, progress: Progress, a: float, files: int = 1) -> None:
    """Replace the checkpoint, once the new one is whole. Collective."""

    def hyperslabs() -> Iterator[Hyperslab]:
        for name, section, array in _body_arrays(state):
            for box, span in slabs_in_turn(section):
                yield Hyperslab(name, section.shape, box.start, section.unpack(array[span], box))
        for title, section, box, tangents in _gde_slabs(state):
            for name, array in tangents.datasets().items():
                yield Hyperslab(
                    f"{title}/{name}", section.shape, box.start, section.unpack(array, box)
                )
        if (elements := state.elements) and elements.box.cells:
            place = state.lattice.grid.elements.shape, elements.box.start
            for name, column in elements.datasets().items():
                yield Hyperslab(f"Elements/{name}", *place, elements.on_grid(column))

    @contextmanager
    def new_file(part: int) -> Iterator[h5py.File]:
        with drafts.hdf5(part, "checkpoint", progress.history, seal) as file:
            if part == 0:
                file.attrs["ScaleFactor"] = a
                _write_progress(file, progress)
            yield file

    def describe(name: str, _: np.dtype) -> tuple[str, None]:
        return UNITS.get(name.partition("/")[2], "1"), None

    path = followed(path)
    ranks.on_first(lambda: remove_strays(path))  # of a killed writer: there may be room for two
    with Drafts(path, files, partial(part_path, path)) as drafts:
        children = stored_children.for_checkpoint(state.pool)
        write_parts(files, new_file, chain(hyperslabs(), children), describe)
        drafts.publish()
    ranks.on_first(lambda: remove_strays(path))


def remove(path: Path) -> None:
    """On one rank. The first file goes first, so that what a kill leaves is no checkpoint."""
    first = followed(path)
    path.unlink(missing_ok=True)
    remove_strays(first)


def _write_progress(file: h5py.File, progress: Progress) -> None:
    put(file, "Origin", progress.origin, "1")
    write_background(file, progress.background)
    identity.write(file, progress.identity)
    put_attributes(file.create_group("Run"), progress.settings)
    moment = {name: getattr(progress.moment, field) for name, field in MOMENT.items()}
    put_attributes(file.create_group("Moment"), moment)
    for name, (values, units) in progress.log.with_units().items():
        put(file, f"Log/{name}", values, units)
    for name, values in progress.tracking.items():
        put(file, f"Tracking/{name}", values, "as in /Tracks")
    if progress.tracking:
        raise_version(file, THIRD_VERSION)  # or the run would go on without its tracks


def read_progress(path: Path) -> Progress:
    """Check the seals, and read where the run stood. Collective."""
    ranks.on_first(lambda: check_file(path))
    with open_product(str(path), "checkpoint") as file, set_of(file, str(path)) as files:
        check_others(files)
        stored, settings = attributes(file, "Moment"), attributes(file, "Run")
        moment = Moment(**{field: stored[name] for name, field in MOMENT.items()})
        log = RunLog.continuing({name: dataset[:] for name, dataset in file["Log"].items()})
        settings |= {name: tuple(settings.get(name, ())) for name in TIMES}
        history = history_of(file)
        if history[-1] == this_command():  # a job that is submitted again and again counts once
            history = history[:-1]
        return Progress(
            file["Origin"][:],
            settings,
            moment,
            log,
            history,
            read_background(file),
            identity.read(file),
            {name: dataset[()] for name, dataset in file.get("Tracking", {}).items()},
        )


def restore(path: Path, state: State) -> None:
    """Fill an empty state. Collective."""
    spare = state.bodies.rung == SPARE
    with open_product(str(path), "checkpoint") as file, set_of(file, str(path)) as files:
        for name, section, array in _body_arrays(state):
            for box, span in section.slabs():
                array[span] = _packed(files, "", section, box, name).reshape(array[span].shape)
        for title, section, box, tangents in _gde_slabs(state):
            tangents.restore(file[title], partial(_packed, files, f"{title}/", section, box))
        state.bodies.rung[spare] = SPARE
        if (elements := state.elements) and elements.box.cells:
            own = elements.box.slices
            elements.restore(file["Elements"], lambda name: files.read(f"Elements/{name}", own))
        stored_children.from_checkpoint(state, files)


def _packed(files: FileSet, group: str, section: Section, box: Box, name: str) -> np.ndarray:
    return section.pack(files.read(group + name, box.slices))


def _gde_slabs(state: State) -> Iterator[tuple[str, Section, Box, Tangents]]:
    for title, section in state.sections.items():
        for box, span in slabs_in_turn(section) if state.gde and section in state.followed else ():
            yield title, section, box, state.tangents.part(span)


def _body_arrays(state: State) -> Iterator[tuple[str, Section, np.ndarray]]:
    tangents = TANGENTS if state.gde else TANGENTS | {"Dxq": "dxq"}
    for title, section in state.sections.items():
        owners = [(state.bodies, BODIES), (state.tangents, tangents)]
        for owner, fields in owners if section in state.followed else owners[:1]:
            for name, field in fields.items():
                if len(array := getattr(owner, field)):
                    yield f"{title}/{name}", section, array
