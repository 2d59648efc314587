"""The settings of a run. Each is a flag of `sheet-run`, and a line of its `--config` file."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

Scheme = Literal["release", "sheet", "nbody"]
ReleaseCriterion = Literal["alignment", "halo"]
ReleaseMethod = Literal["silent", "interpolate"]
Gde = Literal["tracers", "all", "none"]
Angles = Literal["polar", "svd"]
Refine = Literal["mass", "ghosts"]
StepRule = Literal["tidal", "acceleration"]

FINEST = 1e-7  # of the box: a hundred units of the integer coordinates

ETA, ALPHA, ALPHA_T = 0.025, 0.005, 0.02
SPACINGS_PER_L_MIN = 32


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class RunSettings:
    """None stands for a setting that plays no part in this kind of run."""

    scheme: str
    force: str
    mesh: int
    until: float
    snapshots: tuple[float, ...]
    steps: int | None
    gde: str
    angles: str
    eta: float
    release_criterion: str | None = None
    release_method: str | None = None
    sheet_levels: int | None = None
    a_min: float | None = None
    refine: str | None = None
    l_min: float | None = None
    softening: float | None = None
    alpha: float | None = None
    alpha_t: float | None = None
    step_criterion: str | None = None
    drop_thermal: bool | None = None
    track: tuple[float, ...] = ()

    def recorded(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value not in (None, ())}

    @property
    def outputs(self) -> tuple[float, ...]:
        """Where steps must end. Of two times that differ by rounding, the written one counts."""
        written = (*self.snapshots, self.until)
        others = (a for a in self.track if not any(math.isclose(a, own) for own in written))
        return tuple(sorted((*written, *others)))


TIMES = ("snapshots", "track")  # the settings that are lists of scale factors
NAMES = tuple(field.name for field in fields(RunSettings))
