"""One file of a snapshot, whatever its format: what its header states, and its rows as stored."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from sheettools.files.sets import Mark

Field = Literal["position", "velocity", "ids", "mass", "lagrangian", "class", "stage"]


@dataclass(frozen=True)
class Stated:
    """A header, taken at its word. None is what it does not say."""

    format: str
    counts: tuple[int, ...]  # by particle type, in this file
    totals: tuple[int, ...]  # and in the whole set
    files: int
    masses: tuple[float, ...]  # 0 if each particle has its own
    box: float
    times: tuple[float, ...]  # each value that may be the scale factor
    redshift: float | None
    omega_m: float | None = None
    omega_lambda: float | None = None
    omega_k: float | None = None
    omega_r: float | None = None
    omega_b: float | None = None
    omega_nu: float | None = None  # of massive neutrinos
    hubble: float | None = None
    sigma8: float | None = None
    ns: float | None = None
    dark_energy: tuple[float, float] = (-1.0, 0.0)  # w0, wa
    length_unit: float | None = None  # Mpc/h
    mass_unit: float | None = None  # Msun/h
    velocity_unit: float | None = None  # km/s
    h_free: bool = False  # then the units of length and mass are Mpc and Msun
    swift: bool = False  # then velocities are peculiar, and omega_m is without neutrinos
    mark: Mark | None = None  # in our own sets
    is_part: bool = False  # of its box, as a selection says
    carried: tuple[str, ...] = ()  # the fields that only a selection has
    stale: dict[int, str] = field(default_factory=dict)  # by type: counts that the data belie

    @property
    def kinds(self) -> list[int]:
        """The types in this file, but for gas."""
        return [kind for kind, count in enumerate(self.counts) if kind and count]


class Part(Protocol):
    name: str
    stated: Stated
    weighed: set[int]  # the types whose particles each state their mass

    def read(self, field: Field, kind: int, start: int, stop: int) -> np.ndarray:
        """Rows of one type in a new array. Opens the file again if it was closed."""

    def close(self) -> None: ...
