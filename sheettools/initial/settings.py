"""What the initial conditions are to be."""

import math
from dataclasses import dataclass

from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput

LARGEST_SIDE = 1 << 20  # a mode's number must fit in 64 bits


@dataclass(frozen=True)
class Wave:
    mode: tuple[int, int, int]  # in units of 2π/L
    crossing: float  # the scale factor at which it shell-crosses, if alone

    def __str__(self) -> str:
        return f"{','.join(map(str, self.mode))}:{self.crossing:.15g}"


@dataclass(frozen=True)
class InitialSettings:
    n: int
    box: float  # Mpc/h
    cosmology: Cosmology
    redshift: float = 49.0
    lpt: int = 2
    seed: int = 1
    wdm_mass: float | None = None  # keV
    wdm_fit: str = "viel"
    spectrum: str | None = None  # a file's name, or "camb"
    keep_amplitude: bool = False
    fixed: bool = False
    paired: bool = False
    waves: tuple[Wave, ...] = ()
    spectrum_columns: str | None = None
    spectrum_units: str | None = None

    def __post_init__(self) -> None:
        _require_within("-n", self.n, 2, LARGEST_SIDE)
        _require_within("--box", self.box, 1e-6, 1e6, " Mpc/h")
        _require_within("--redshift", self.redshift, 0, 1e6)
        _require_within("--lpt", self.lpt, 1, 2)
        _require_within("--seed", self.seed, 0, (1 << 63) - 1)
        _require_within("--omega-m", self.cosmology.omega_m, 1e-3, 1)
        _require_within("--sigma8", self.cosmology.sigma8, 1e-12, 1e3)
        if self.wdm_mass is not None:
            _require_within("--wdm-mass", self.wdm_mass, 1e-3, 1e9, " keV")
        if self.spectrum == "":
            raise BadInput("--spectrum is empty: give the name of a table, or camb")
        if self.keep_amplitude and self.spectrum is None:
            raise BadInput("--keep-amplitude needs a table of P(k): give it with --spectrum")
        for flag, value in ("columns", self.spectrum_columns), ("units", self.spectrum_units):
            if value is not None and self.spectrum in (None, "camb"):
                raise BadInput(f"--spectrum-{flag} describes a table: give one with --spectrum")
        for wave in self.waves:
            self._check(wave)
        random_field = {
            "--wdm-mass": self.wdm_mass,
            "--spectrum": self.spectrum,
            "--fixed": self.fixed,
            "--paired": self.paired,
        }
        if self.waves and (idle := next(filter(random_field.get, random_field), None)):
            raise BadInput(f"--wave takes the place of the random field: leave out {idle}")

    @property
    def a(self) -> float:
        return 1 / (1 + self.redshift)

    @property
    def fundamental(self) -> float:
        return 2 * math.pi / self.box

    @property
    def nyquist(self) -> float:
        return math.pi * self.n / self.box

    def _check(self, wave: Wave) -> None:
        highest = max(map(abs, wave.mode))
        if highest == 0:
            raise BadInput(f"--wave {wave} has no direction: one of I, J and K must not be 0")
        if 2 * highest >= self.n:
            raise BadInput(
                f"--wave {wave} is too short for the lattice: use -n above {2 * highest}"
            )
        if not self.a < wave.crossing <= 1e6:
            raise BadInput(
                f"--wave {wave} must shell-cross after the start, a = {self.a:g}, and by a = 1e6: "
                "change A or --redshift"
            )


def _require_within(flag: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:
        low, high = (f"{x:g}" if isinstance(x, float) else x for x in (least, most))
        raise BadInput(f"{flag} must lie between {low} and {high}{unit}, got {value}")
