"""What a run will do, settled from its flags, its input and its checkpoint before any long work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sheettools import report
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.planning.depth import check_depth
from sheettools.evolve.saving import checkpoint
from sheettools.evolve.settings import NAMES, TIMES, RunSettings, flag
from sheettools.files import identity
from sheettools.files.snapshots.backgrounds import carried_over, in_words
from sheettools.files.snapshots.header import Lattice, Level
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.text.output_times import OutputList
from sheettools.parallel import ranks

SHAPE_THE_STATE = ("scheme", "gde", "angles", "sheet_levels")
BELONG_TO_ONE_RUN = ("until", *TIMES, "steps", "drop_thermal")
HOLD_FOR_ANY_FORCE = (*SHAPE_THE_STATE, "release_method", "eta")
ORIGIN_ROWS, ROUNDING = 16, 1e-5
FEW_TIMES = 3  # that are listed even if they are even in ln a
FASTEST_EXPANSION = 50.0  # ln H/H0


@dataclass(frozen=True)
class Plan:
    settings: RunSettings
    n: int  # tracers a side; for a load with no lattice, the nearest whole number
    lattice: Lattice | None
    evolved: bool  # the input is a snapshot of an earlier run, which goes on
    origin: np.ndarray
    progress: checkpoint.Progress | None
    levels: tuple[Level, ...]  # of a zoom: the tracers, and the coarse particles
    identity: identity.Identity  # of the input


def make_plan(
    snapshot: Snapshot, given: Mapping[str, Any], checkpoint_path: Path | None, resume: bool
) -> Plan:
    """Collective."""
    header, name = snapshot.header, snapshot.name
    snapshot.require_runnable()
    earlier = _earlier_settings(snapshot, given)
    evolved = bool(earlier) and snapshot.has_sheet
    lattice = snapshot.sheet_lattice if evolved else snapshot.lattice()
    n = lattice.n if lattice else max(1, round(header.count ** (1 / 3)))
    levels = header.levels
    if levels and lattice is None:
        raise BadInput(
            f"{name}: the levels of this zoom lie on no lattices: start from its initial conditions"
        )
    if levels and levels[0].n > n:  # eight particles to a tracer
        levels = (Level(n, levels[0].count // 8), *levels[1:])
    origin, progress = _origin(snapshot), None
    if checkpoint_path and ranks.on_first(checkpoint_path.exists):
        if not resume:
            raise BadInput(
                f"{checkpoint_path}: a checkpoint of this run exists: add --resume to go on from "
                "it, or remove it to start again"
            )
        progress = checkpoint.read_progress(checkpoint_path)
        _require_same_input(snapshot, origin, progress, checkpoint_path)
        _resume_background(snapshot, progress.background, checkpoint_path)
        earlier = _with_levels(progress.settings)
        _refuse_changes(given, earlier, (*SHAPE_THE_STATE, "force", "steps"), str(checkpoint_path))
        if given.get("drop_thermal"):
            _refuse_changes(given, earlier, ("drop_thermal",), str(checkpoint_path))
    for key in TIMES:
        if isinstance(listed := given.get(key), OutputList):
            until = {"until": 1.0, **earlier, **given}["until"]
            given = {**given, key: _within_run(listed, header.a, until, bool(snapshot.log))}
    settings = resolve(given, earlier, n, header.box, lattice is not None, levels)
    _check_load(settings, name, lattice)
    if levels:
        check_depth(settings, n, header.box)
    if settings.drop_thermal and (evolved or lattice is None):
        raise BadInput(
            f"{name}: --drop-thermal needs initial conditions on a lattice: leave it out"
        )
    _check_times(settings, header.a, progress)
    _check_future(snapshot.header.cosmology, settings.until)
    if settings.scheme == "nbody" and "force" not in {**given, **earlier}:
        report.warn(
            "with no sheet, cubes resolve only the particles' mean spacing: add --force points "
            "for an ordinary TreePM run"
        )
    if warning := FORCES[settings.force].warning(settings, n):
        report.warn(warning)
    if earlier:
        _log_changes(settings, earlier, resumed=progress is not None)
    return Plan(
        settings, n, lattice, evolved, origin, progress, levels, identity.of_snapshot(snapshot)
    )


def _earlier_settings(snapshot: Snapshot, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a run takes over from the one that wrote its input."""
    earlier = {name: snapshot.settings[name] for name in NAMES if name in snapshot.settings}
    if not earlier:
        return {}
    earlier = _with_levels(earlier)
    _refuse_changes(given, earlier, SHAPE_THE_STATE, snapshot.name)
    same_force = given.get("force", earlier["force"]) == earlier["force"]
    kept = set(NAMES).difference(BELONG_TO_ONE_RUN) if same_force else HOLD_FOR_ANY_FORCE
    return {name: value for name, value in earlier.items() if name in kept}


def _with_levels(settings: dict[str, Any]) -> dict[str, Any]:
    """A run that records no --sheet-levels never divided an element."""
    return {"sheet_levels": 0} | settings if settings.get("scheme") == "release" else settings


def _refuse_changes(
    given: Mapping[str, Any], earlier: Mapping[str, Any], fixed: tuple[str, ...], source: str
) -> None:
    for name in fixed:
        if name in given and given[name] != earlier.get(name):
            was = f"{flag(name)} {earlier[name]}" if name in earlier else f"no {flag(name)}"
            raise BadInput(
                f"{source}: this run has {was}, which cannot change to {given[name]} on the way: "
                "leave the flag as it was, or start from the initial conditions"
            )


def _require_same_input(
    snapshot: Snapshot, origin: np.ndarray, progress: checkpoint.Progress, path: Path
) -> None:
    """By what both record, and by the particles. Another background is settled afterwards."""
    found = []
    if progress.background == snapshot.header.cosmology.background:
        aspects = identity.UNIVERSE + identity.START
        found = identity.differences(progress.identity, identity.of_snapshot(snapshot), aspects)
    if found or not np.allclose(progress.origin, origin, rtol=0, atol=ROUNDING):
        how = f"; they differ in {', '.join(found)}" if found else ""
        raise BadInput(
            f"{path}: the checkpoint is of a run from another input than {snapshot.name}{how}: "
            "give that input, or remove the checkpoint"
        )


def _resume_background(snapshot: Snapshot, background: dict[str, float], path: Path) -> None:
    """The checkpoint's holds, as its other settings do."""
    header, flags = snapshot.header, snapshot.overrides
    before = header.cosmology.background
    if before == background:
        return
    radiation = flags.radiation, bool(background["omega_r"])
    pairs = (flags.w0, background["w0"]), (flags.wa, background["wa"]), radiation
    if any(asked not in (None, held) for asked, held in pairs):
        raise BadInput(
            f"{path}: this run has {in_words(background)}, which cannot change on the way: leave "
            "--w0, --wa and --radiation as they were, or remove the checkpoint"
        )
    report.warn(f"{path}: going on with its {in_words(background)}, not the input's")
    cosmology = replace(header.cosmology, **background)
    snapshot.header = carried_over(replace(header, cosmology=cosmology), before)


def _within_run(listed: OutputList, first: float, until: float, evolved: bool) -> tuple[float, ...]:
    """A run that goes on does not write its input again."""
    first *= 1 + (ROUNDING if evolved else -1e-10)
    kept = tuple(a for a in listed if first <= a <= until * (1 + 1e-10))
    if skipped := len(listed) - len(kept):
        tell = report.note if kept else report.warn
        tell(f"{skipped} of the {len(listed)} listed outputs lie outside this run, and are skipped")
    return kept


def _check_future(cosmology: Cosmology, until: float) -> None:
    if until > 1 and cosmology.log_expansion(math.log(until)) > FASTEST_EXPANSION:
        raise BadInput(
            f"with --w0 {cosmology.w0:g} and --wa {cosmology.wa:g}, dark energy has torn the "
            f"universe apart by --until {until:g}: stop earlier"
        )


def _log_changes(settings: RunSettings, before: Mapping[str, Any], resumed: bool) -> None:
    for name, value in settings.recorded().items():
        if value != before.get(name) and (resumed or name in before):
            was = as_typed(before.get(name) or "none")
            report.note(f"{flag(name)} changes from {was} to {as_typed(value)}")


def as_typed(value: Any) -> str:
    """A setting as it stands after its flag."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        if len(value) > FEW_TIMES and np.allclose(np.diff(np.log(value), 2), 0):
            return f"{value[0]:g}:{value[-1]:g}:{len(value)}"
        return ",".join(map(as_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _origin(snapshot: Snapshot) -> np.ndarray:
    """Facts of the header and of a few particles. An input made again agrees to rounding."""
    header = snapshot.header
    rows = np.linspace(0, header.count - 1, ORIGIN_ROWS).astype(int).tolist()
    position = np.concatenate([snapshot.positions(row, row + 1) for row in rows])
    velocity = np.concatenate([snapshot.velocities(row, row + 1) for row in rows])
    facts = header.count, header.box, header.a, header.cosmology.omega_m
    phases = np.sin(2 * np.pi * position / header.box)
    speed = np.abs(velocity).max() or 1.0
    return np.concatenate([np.log([*facts, speed]), phases.ravel(), velocity.ravel() / speed])


def _check_load(settings: RunSettings, name: str, lattice: Lattice | None) -> None:
    if settings.scheme != "nbody" and lattice is None:
        raise BadInput(
            f"{name}: the particles are not on a lattice in the order of their IDs (a glass?), so "
            "they make no sheet: use --scheme nbody --force points"
        )
    if settings.scheme != "nbody" and lattice and lattice.shape[0] % 2:
        raise BadInput(
            f"{name}: the lattice has {lattice.n} particles a side, but the elements of the sheet "
            "need an even number: use --scheme nbody, or other initial conditions"
        )
    if settings.gde != "none" and lattice is None:
        raise BadInput(f"{name}: --gde {settings.gde} needs a lattice of particles: use --gde none")


def _check_times(settings: RunSettings, first: float, progress: checkpoint.Progress | None) -> None:
    if math.isclose(settings.until, first):
        report.warn(f"the input is already at --until {first:g}, so no step is taken")
    last = settings.track[-1:]
    if progress and last != progress.settings["track"][-1:] and last < (progress.moment.stop,):
        raise BadInput("--track would end before the checkpoint, and lose its tracks: end it later")
    listed = [(name, a) for name in TIMES for a in getattr(settings, name)]
    for name, a in (("until", settings.until), *listed):
        if a < first and not math.isclose(a, first):
            raise BadInput(f"--{name} {a:g} is before the start of the run, at a = {first:g}")
        if progress and a < progress.moment.stop:
            if name == "until":
                reached = progress.moment.stop
                raise BadInput(f"--until {a:g} is before the checkpoint, at a = {reached:g}")
            if a not in progress.settings[name]:
                raise BadInput(f"--{name} {a:g} is new, but the checkpoint is already past it")
