"""Models of dark matter, as the factor T by which they cut off the modes of a cold field.

Wavenumbers are in h/Mpc. A new model is a class here, and an entry in `MODELS`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.mixed import mixed_transfer
from sheettools.errors import BadInput

FALLING = -2.0  # the slope of ln T² in ln k, at the end of a table that stops within its cutoff
RIPPLE = 1.3  # the factor by which T² must rise again to count as a ripple, or as noise


class Cutoff(Protocol):
    def transfer(self, k: np.ndarray) -> np.ndarray: ...

    def __str__(self) -> str:
        """For the log."""


def mass_of_mode(k: float, cosmology: Cosmology) -> float:
    """In Msun/h, within half a wavelength (Schneider et al. 2012, MNRAS 424, 684)."""
    return 4 / 3 * math.pi * cosmology.mean_density * (math.pi / k) ** 3


@dataclass(frozen=True)
class Thermal:
    """The free streaming of a thermal relic: T = [1 + (αk)^(2ν)]^(-5/ν)."""

    alpha: float  # Mpc/h
    nu: float

    @classmethod
    def of(cls, fit: str, mass: float, cosmology: Cosmology) -> "Thermal":
        """For a mass in keV."""
        alpha, power, nu = _fit(fit, cosmology)
        return cls(alpha * mass**power, nu)

    @classmethod
    def relic_mass(cls, fit: str, half_mode_mass: float, cosmology: Cosmology) -> float:
        """The mass in keV that has this half-mode mass."""
        alpha, power, nu = _fit(fit, cosmology)
        return (half_mode_mass / cls(alpha, nu).half_mode_mass(cosmology)) ** (1 / (3 * power))

    def transfer(self, k: np.ndarray) -> np.ndarray:
        return (1 + (self.alpha * k) ** (2 * self.nu)) ** (-5 / self.nu)

    @property
    def half_mode(self) -> float:
        """The k at which T = 1/2."""
        return (2 ** (self.nu / 5) - 1) ** (0.5 / self.nu) / self.alpha

    def half_mode_mass(self, cosmology: Cosmology) -> float:
        return mass_of_mode(self.half_mode, cosmology)

    def __str__(self) -> str:
        return f"warm cutoff: alpha = {self.alpha:.4g} Mpc/h, nu = {self.nu}"


def _fit(name: str, cosmology: Cosmology) -> tuple[float, float, float]:
    """α at 1 keV, its power of the mass, and ν.

    Viel and Bode mean the dark matter's Ω. Like MUSIC and monofonIC, we take that of all matter.
    """
    omega, h = cosmology.omega_m, cosmology.hubble
    dark = (omega - cosmology.omega_b) * h**2
    return {
        # Viel et al. (2005, PRD 71, 063534)
        "viel": (0.049 * (omega / 0.25) ** 0.11 * (h / 0.7) ** 1.22, -1.11, 1.12),
        # Bode, Ostriker & Turok (2001, ApJ 556, 93), equation A9
        "bode": (0.048 * (omega / 0.4) ** 0.15 * (h / 0.65) ** 1.3, -1.15, 1.2),
        # Vogel & Abazajian (2023, PRD 108, 043520), for spin 1/2
        "vogel": (0.0437 * (dark / 0.12) ** 0.2463 * (h / 0.6736) ** 2.012, -1.188, 1.049),
    }[name]


@dataclass(frozen=True)
class General:
    """T = [1 + (αk)^β]^γ (Murgia et al. 2017)."""

    alpha: float  # Mpc/h
    beta: float
    gamma: float

    def transfer(self, k: np.ndarray) -> np.ndarray:
        return np.exp(self.gamma * np.logaddexp(0, self.beta * np.log(self.alpha * k)))

    def __str__(self) -> str:
        return f"cutoff: alpha = {self.alpha:g} Mpc/h, beta = {self.beta:g}, gamma = {self.gamma:g}"


@dataclass(frozen=True)
class Fuzzy:
    """T = cos x³/(1 + x⁸) (Hu, Barkana & Gruzinov 2000, PRL 85, 1158)."""

    mass: float  # eV
    hubble: float

    def transfer(self, k: np.ndarray) -> np.ndarray:
        m22 = self.mass / 1e-22
        x = 1.61 * m22 ** (1 / 18) * k * self.hubble / (9 * m22**0.5)
        return np.cos(x**3) / (1 + x**8)

    def __str__(self) -> str:
        return f"fuzzy cutoff of {self.mass:g} eV, without wave pressure"


@dataclass(frozen=True)
class Mixed:
    """A thermal relic as a share of the dark matter, and cold matter for the rest."""

    mass: float  # keV
    fraction: float
    cosmology: Cosmology

    def transfer(self, k: np.ndarray) -> np.ndarray:
        curve = self._log_curve
        return np.exp(curve(np.clip(np.log(k), curve.x[0], curve.x[-1])))

    @cached_property
    def _log_curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        k, transfer = mixed_transfer(self.mass, self.fraction, self.cosmology)
        return PchipInterpolator(np.log(k), np.log(np.maximum(abs(transfer), 1e-30)))

    def __str__(self) -> str:
        return f"{100 * self.fraction:g}% of the dark matter is a relic of {self.mass:.4g} keV"


@dataclass(frozen=True)
class Tabulated:
    """T from a table. Before its first row T - 1 falls as k², and after its last see `tail`."""

    name: str
    k: np.ndarray  # rising
    values: np.ndarray

    def __post_init__(self) -> None:
        is_curve = self.k.shape == self.values.shape and self.k.size > 1
        if not (is_curve and np.isfinite(self.values).all() and (np.diff([0, *self.k]) > 0).all()):
            raise BadInput("the recorded cutoff_k and cutoff_transfer are damaged: make it again")

    def transfer(self, k: np.ndarray) -> np.ndarray:
        first, last = self.k[[0, -1]]
        level, slope = tail(lambda k: self._within(k) ** 2, last)
        before = 1 + (self.values[0] - 1) * np.minimum(k / first, 1) ** 2
        after = np.sqrt(level) * np.maximum(k / last, 1) ** (slope / 2)
        return np.where(k < first, before, np.where(k > last, after, self._within(k)))

    def _within(self, k: np.ndarray) -> np.ndarray:
        curve = self._curve(np.log(np.clip(k, self.k[0], self.k[-1])))
        return np.exp(curve) if self.values.min() > 0 else curve

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        values = np.log(self.values) if self.values.min() > 0 else self.values
        with np.errstate(over="ignore"):  # of the inverse slopes, where T underflows
            return PchipInterpolator(np.log(self.k), values)

    def __str__(self) -> str:
        return f"cutoff from {self.name}"


def has_ripples(squared: np.ndarray) -> bool:
    return bool((squared > RIPPLE * np.minimum.accumulate(squared)).any())


def tail(squared: Callable[[np.ndarray], np.ndarray], last: float) -> tuple[float, float]:
    """T² at the end of a table, and the power of k by which it carries on: 0 unless it is falling.

    Ripples and noise are averaged over each of the last two octaves.
    """
    values = np.maximum(squared(last * 2 ** np.linspace(-2, 0, 201)), 1e-300)
    if has_ripples(values):
        slope = math.log2(values[100:].mean() / values[:101].mean())
        level, steepens = values[100:].mean(), False
        level *= 2 ** (slope / 2) if slope < FALLING else 1
    else:
        before, slope = np.log2(values[[100, 200]] / values[[68, 168]]) / 0.32
        level, steepens = values[-1], slope < min(2 * before, FALLING / 10)
    return float(level), float(slope) if slope < FALLING or steepens else 0.0


def _relic(mass: float, settings: Mapping[str, Any], cosmology: Cosmology) -> Cutoff | None:
    fraction = settings.get("warm_fraction", 1)
    if fraction == 1:
        return Thermal.of(settings["wdm_fit"], mass, cosmology)
    return Mixed(mass, fraction, cosmology) if fraction else None


# By the setting that chooses it: from that one's value, all settings, and the cosmology.
MODELS: dict[str, Callable[[Any, Mapping[str, Any], Cosmology], Cutoff | None]] = {
    "wdm_mass": _relic,
    "half_mode_mass": lambda mass, settings, cosmology: _relic(
        Thermal.relic_mass(settings["wdm_fit"], mass, cosmology), settings, cosmology
    ),
    "cutoff": lambda numbers, _, __: General(*numbers),
    "fuzzy_mass": lambda mass, _, cosmology: Fuzzy(mass, cosmology.hubble),
    "cutoff_table": lambda name, settings, _: Tabulated(
        name, *(np.array(settings.get(key, ()), float) for key in ("cutoff_k", "cutoff_transfer"))
    ),
}


def chosen_by(settings: Mapping[str, Any], cosmology: Cosmology) -> Cutoff | None:
    """The settings have the names of the flags, as in /Initial. None is cold dark matter."""
    name = next((name for name in MODELS if name in settings), None)
    return (
        MODELS[name](settings[name], {"wdm_fit": "viel", **settings}, cosmology) if name else None
    )
