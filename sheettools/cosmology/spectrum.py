"""The linear power spectrum at a = 1: k in h/Mpc, P in (Mpc/h)³."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sheettools.cosmology import eisenstein_hu
from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Cutoff

TOP_HAT_RADIUS = 8.0  # Mpc/h


@dataclass(frozen=True)
class PowerTable:
    name: str
    kind: str  # in words, for the log
    k: np.ndarray  # rising
    power: np.ndarray
    has_amplitude: bool  # a transfer function has none


@dataclass(frozen=True)
class Spectrum:
    """A table's spectrum or else Eisenstein & Hu's, times a cutoff and a factor."""

    cosmology: Cosmology
    table: PowerTable | None = None
    cutoff: Cutoff | None = None
    factor: float = 1.0

    def __call__(self, k: np.ndarray) -> np.ndarray:
        log_power = eisenstein_hu.log_power(self.cosmology, k)
        if self.table is not None:
            # Beyond the table's ends, which only σ8 looks at, the fit's shape carries on.
            inside = np.clip(k, self.table.k[0], self.table.k[-1])
            log_power -= eisenstein_hu.log_power(self.cosmology, inside)
            log_power += self._interpolant(np.log(inside))
        warm = self.cutoff.transfer(k) if self.cutoff else 1
        return self.factor * np.exp(log_power) * warm**2

    def sigma8(self, k_min: float = 1e-6, k_max: float = 1e3) -> float:
        """The rms density in spheres of 8 Mpc/h, from the modes in this range."""
        log_k = np.linspace(math.log(max(k_min, 1e-6)), math.log(min(k_max, 1e3)), 8192)
        k = np.exp(log_k)
        x = np.maximum(k * TOP_HAT_RADIUS, 1e-3)  # below, the window is 1 and its formula cancels
        window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
        variance = np.trapezoid(k**3 * self(k) * window**2, log_k) / (2 * np.pi**2)
        return math.sqrt(max(variance, 0))

    def normalised(self) -> "Spectrum":
        """With the cosmology's σ8, which counts the cutoff."""
        return replace(self, factor=self.factor * (self.cosmology.sigma8 / self.sigma8()) ** 2)

    @cached_property
    def _interpolant(self) -> Any:
        from scipy.interpolate import PchipInterpolator  # a spline would ring at a sharp cutoff

        assert self.table is not None
        floor = 1e-100 * self.table.power.max()  # some tables end in zeros
        return PchipInterpolator(np.log(self.table.k), np.log(np.maximum(self.table.power, floor)))
