"""The settings of a test on the Hernquist sphere. Each is a flag of `hernquist-test`."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from sheettools.errors import BadInput

L_MIN, SOFTENING, ETA, ALPHA, ALPHA_T = 0.1, 0.05, 0.01, 0.003, 0.02
BOX, UNTIL, LEAST_ETA = 1000.0, 110.0, 1e-6
REFERENCE_SIDE, ENOUGH_TRACERS = 64, 48
PARTICLES_PER_GHOST, FEWEST_GHOSTS = 4, 4  # a side

_RANGES = {
    "n": (8, 1024),
    "ghosts": (1, 1024),
    "seed": (0, 2**63 - 1),
    "box": (100, 10_000),
    "until": (0.01, 10_000),
    "l_min": (0.002, 2),
    "softening": (0.001, 2),
    "eta": (LEAST_ETA, 1),
    "alpha": (1e-9, 1e3),
    "alpha_t": (1e-9, 1e3),
}


@dataclass(frozen=True)
class SphereSettings:
    """Lengths are in scale radii, and times in t* = √(a³/GM)."""

    n: int
    ghosts: int
    methods: tuple[str, ...]
    refine: str = "ghosts"
    boundary: str = "isolated"
    box: float = BOX
    seed: int = 0
    l_min: float = L_MIN
    softening: float = SOFTENING
    alpha: float = ALPHA
    alpha_t: float = ALPHA_T
    until: float = UNTIL
    eta: float = ETA
    step_criterion: str = "tidal"

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if not least <= (value := getattr(self, name)) <= most:
                flag = "-n" if name == "n" else "--" + name.replace("_", "-")
                raise BadInput(f"{flag} must be from {least} to {most}, got {value}")
        if self.ghosts > self.n:
            raise BadInput(
                f"--ghosts counts a side, like -n, and must be at most {self.n}; got {self.ghosts}"
            )

    @classmethod
    def from_flags(cls, **flags: Any) -> "SphereSettings":
        """Flags that are None take their defaults."""
        given = {name: value for name, value in flags.items() if value is not None}
        if "box" in given and given["boundary"] != "periodic":
            raise BadInput("--box would have no effect: it needs --boundary periodic")
        given["methods"] = tuple(dict.fromkeys(given["methods"]))
        n = min(given["n"], _RANGES["n"][1])
        ghosts = max(n // PARTICLES_PER_GHOST, FEWEST_GHOSTS)
        # The walk's error must stay below the shot noise, or more particles would gain nothing.
        alpha = float(f"{ALPHA * (REFERENCE_SIDE / max(n, REFERENCE_SIDE)) ** 1.5:.1g}")
        return cls(**{"ghosts": ghosts, "alpha": alpha, **given})

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"

    @property
    def tracers(self) -> int:
        """A side: one for eight particles, as in a release run, if that is enough for quantiles."""
        return min(self.n, max(self.n // 2, ENOUGH_TRACERS))

    @property
    def outermost(self) -> float:
        """No orbit of the sample passes this radius."""
        return 0.45 * min(self.box, BOX)

    def recorded(self, evolved: bool) -> dict[str, Any]:
        idle = {"methods"} | (set() if self.periodic else {"box"})
        idle |= set() if evolved else {"until", "eta", "step_criterion"}
        return {name: value for name, value in asdict(self).items() if name not in idle}


NAMES = tuple(field.name for field in fields(SphereSettings))
