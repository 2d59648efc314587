"""Checking a run's settings, and filling in the defaults that depend on its input and its force."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

from sheettools.errors import BadInput, require_positive
from sheettools.evolve import settings
from sheettools.evolve.forces.base import Force
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.settings import ETA, FINEST, TIMES, RunSettings, flag
from sheettools.sheet import MOST_LEVELS

ForceName: Any = Literal[tuple(FORCES)]
CHOICES = {
    "scheme": settings.Scheme,
    "force": ForceName,
    "release_criterion": settings.ReleaseCriterion,
    "release_method": settings.ReleaseMethod,
    "gde": settings.Gde,
    "angles": settings.Angles,
    "refine": settings.Refine,
    "step_criterion": settings.StepRule,
}
SMALLEST_MESH, MOST_STEPS, LATEST = 4, 10**7, 1e3
MOST_FILES = 1 << 16


def check_each(given: Mapping[str, Any]) -> None:
    """Refuse what is wrong whatever the input is."""
    for name, choices in CHOICES.items():
        if name in given and given[name] not in get_args(choices):
            raise BadInput(
                f"{flag(name)} takes {', '.join(get_args(choices))}; got {given[name]!r}"
            )
    for name in ("until", "eta", "l_min", "softening", "alpha", "alpha_t", "a_min"):
        require_positive(flag(name), given.get(name))
    limits = {
        "mesh": (SMALLEST_MESH, Force.largest_mesh),
        "steps": (1, MOST_STEPS),
        "until": (0, LATEST),
        "a_min": (0, 1),
        "sheet_levels": (0, MOST_LEVELS),
        "eta": (1e-8, 10),
        "files": (1, MOST_FILES),
    }
    for name, (least, most) in limits.items():
        if name in given and not least <= given[name] <= most:
            raise BadInput(f"{flag(name)} must be from {least} to {most}, got {given[name]}")


def resolve(
    given: Mapping[str, Any],
    inherited: Mapping[str, Any],
    n: int,
    box: float,
    lattice: bool,
    levels: Sequence[tuple] = (),
) -> RunSettings:
    """The settings for n³ bodies, from the user's, then an earlier run's, then the defaults.

    In a zoom, n is that of the finest of its `levels`, each of which has a side and a count.
    """
    known = {**inherited, **given}
    scheme, name = known.get("scheme", "release"), known.get("force", "cubes")
    force, gde = FORCES[name], known.get("gde", "tracers" if lattice else "none")
    if scheme not in force.schemes:
        raise BadInput(
            f"--force {name} cannot carry the mass of --scheme {scheme}: "
            f"add --scheme {force.schemes[0]}, or use --force cubes"
        )
    defaults = {"scheme": scheme, "force": name, "gde": gde, "angles": "polar", "eta": ETA}
    defaults |= {"until": 1.0, "steps": None, "mesh": max(force.mesh(scheme, n), SMALLEST_MESH)}
    if levels:
        count = sum(level[1] for level in levels)
        defaults["mesh"] = force.zoom_mesh(scheme, n, levels[-1][0], count)
    defaults |= force.defaults(known, scheme, box / n)
    if scheme == "release":
        usual = "halo" if gde == "none" or known.get("sheet_levels") else force.release_criterion
        defaults |= {"release_criterion": usual, "release_method": "silent"}
        if known.get("release_criterion", usual) == "alignment":
            defaults["a_min"] = 0.99
        interpolated = known.get("release_method") == "interpolate"
        defaults["sheet_levels"] = 0 if interpolated or "a_min" in defaults else force.sheet_levels
        if interpolated and known.get("sheet_levels"):
            raise BadInput(
                "--release-method interpolate would undo the division of elements: "
                "use --sheet-levels 0, or leave it out"
            )
    for idle in (name for name in given if name not in {*defaults, *TIMES, "drop_thermal"}):
        raise BadInput(f"{flag(idle)} would have no effect: it needs {_needs(idle)}")
    if "a_min" in defaults and gde == "none":
        raise BadInput(
            "--release-criterion alignment compares the sheet with the GDE, which --gde none turns "
            "off: use --release-criterion halo"
        )
    for length in ("l_min", "softening"):
        if length in given and not FINEST * box <= given[length] <= box / 2:
            span = f"from {FINEST * box:.3g} to {box / 2:.3g} Mpc/h"
            raise BadInput(f"{flag(length)} must be {span} in this box, got {given[length]}")
    chosen = {name: known.get(name, value) for name, value in defaults.items()}
    if chosen["mesh"] > force.largest_mesh:
        raise BadInput(
            f"--force {name} takes a --mesh of {force.largest_mesh} at most, got {chosen['mesh']}"
        )
    until = chosen["until"]
    snapshots = tuple(a for a in known.get("snapshots", ()) if not math.isclose(a, until))
    track = tuple(until if math.isclose(a, until) else a for a in known.get("track", ()))
    for name, times in ("--snapshots", snapshots), ("--track", track):
        if times and times[-1] > until:
            raise BadInput(f"{name} {times[-1]:g} is after --until {until:g}")
    drop_thermal = True if known.get("drop_thermal") else None
    return RunSettings(snapshots=snapshots, track=track, drop_thermal=drop_thermal, **chosen)


def _needs(setting: str) -> str:
    """The choice under which a setting plays a part."""
    ways = []
    for name, force in FORCES.items():
        if setting in force.defaults({}, "nbody", 1.0):
            ways.append(f"--force {name}")
        elif setting in force.defaults({"step_criterion": "acceleration"}, "nbody", 1.0):
            ways.append(f"--force {name} with --step-criterion acceleration")
    release = "--release-criterion alignment" if setting == "a_min" else "--scheme release"
    return ", or ".join(ways) or release
