"""What the initial conditions are to be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import MODELS, Thermal
from sheettools.errors import BadInput

LARGEST_SIDE = 1 << 20  # a mode's number must fit in 64 bits
LIGHTEST_MIXED = 0.1  # keV; a lighter relic is still fast when matter takes over
DARK_MATTER = (*MODELS, "warm_fraction", "cutoff_k", "cutoff_transfer")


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
    half_mode_mass: float | None = None  # Msun/h
    warm_fraction: float | None = None
    cutoff: tuple[float, ...] | None = None  # α in Mpc/h, β and γ
    fuzzy_mass: float | None = None  # eV
    cutoff_table: str | None = None  # its name; once it is read, how, and its rows follow
    cutoff_columns: str | None = None
    cutoff_k: Sequence[float] | None = None  # h/Mpc
    cutoff_transfer: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _require_within("-n", self.n, 2, LARGEST_SIDE)
        _require_within("--box", self.box, 1e-6, 1e6, " Mpc/h")
        _require_within("--redshift", self.redshift, 0, 1e6)
        _require_within("--lpt", self.lpt, 1, 3)
        _require_within("--seed", self.seed, 0, (1 << 63) - 1)
        _require_within("--omega-m", self.cosmology.omega_m, 1e-3, 1)
        _require_within("--sigma8", self.cosmology.sigma8, 1e-12, 1e3)
        self._check_dark_matter()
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
            **{_flag(name): True for name in self.dark_matter},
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

    @property
    def dark_matter(self) -> dict[str, Any]:
        """The settings that choose the cutoff, under their names."""
        return {name: value for name in DARK_MATTER if (value := getattr(self, name)) is not None}

    @property
    def relic_mass(self) -> float | None:
        """In keV."""
        if self.half_mode_mass is None:
            return self.wdm_mass
        return Thermal.relic_mass(self.wdm_fit, self.half_mode_mass, self.cosmology)

    def _check_dark_matter(self) -> None:
        chosen = [name for name in MODELS if name in self.dark_matter]
        if len(chosen) > 1:
            raise BadInput(f"{' and '.join(map(_flag, chosen))} each set the cutoff: give one")
        if self.wdm_mass is not None:
            _require_within("--wdm-mass", self.wdm_mass, 1e-3, 1e9, " keV")
        if self.half_mode_mass is not None:
            _require_within("--half-mode-mass", self.half_mode_mass, 1e-15, 1e18, " Msun/h")
        if self.fuzzy_mass is not None:
            _require_within("--fuzzy-mass", self.fuzzy_mass, 1e-28, 1e-6, " eV")
        if self.cutoff is not None:
            alpha, beta, gamma = self.cutoff
            _require_within("ALPHA of --cutoff", alpha, 1e-12, 1e3, " Mpc/h")
            _require_within("BETA of --cutoff", beta, 0.01, 1e3)
            if not gamma < 0:
                raise BadInput(f"GAMMA of --cutoff must be negative, for T to fall; got {gamma:g}")
        if self.cutoff_table == "":
            raise BadInput("--cutoff-table is empty: give the name of a table")
        if self.cutoff_table == self.spectrum == "-":
            raise BadInput("--spectrum and --cutoff-table cannot both be standard input: name one")
        if self.cutoff_columns is not None and self.cutoff_table is None:
            raise BadInput("--cutoff-columns describes a table: give one with --cutoff-table")
        relic = self.wdm_mass or self.half_mode_mass
        if chosen and not relic and self.wdm_fit != "viel":
            raise BadInput(
                f"--wdm-fit is for a thermal relic, not for {_flag(chosen[0])}: give one"
            )
        needs_dark = relic and (self.wdm_fit == "vogel" or self.warm_fraction is not None)
        if needs_dark and self.cosmology.omega_b == self.cosmology.omega_m:
            raise BadInput("--omega-b equals --omega-m, which leaves no dark matter for the relic")
        if self.warm_fraction is None:
            return
        _require_within("--warm-fraction", self.warm_fraction, 0, 1)
        if not (mass := self.relic_mass):
            raise BadInput(
                "--warm-fraction is the share of a thermal relic: give --wdm-mass or "
                "--half-mode-mass" + "".join(f", in place of {_flag(name)}" for name in chosen)
            )
        if 0 < self.warm_fraction < 1 and mass < LIGHTEST_MIXED:
            raise BadInput(
                f"--warm-fraction needs a relic of {LIGHTEST_MIXED} keV or more, got {mass:.3g}: "
                "give a Boltzmann code's table with --spectrum instead"
            )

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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _require_within(flag: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:
        low, high = (f"{x:g}" if isinstance(x, float) else x for x in (least, most))
        raise BadInput(f"{flag} must lie between {low} and {high}{unit}, got {value}")
