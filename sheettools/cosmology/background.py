"""A flat universe of matter, dark energy and radiation: its expansion and its growing modes.

Functions of the scale factor take a float or an array, and return the same. With Λ and no
radiation the first two orders of growth are integrals; the rest is solved in `growth.py`.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from sheettools.cosmology.growth import Growth
from sheettools.errors import BadInput, require_positive

HUBBLE_UNIT = 100.0  # H0 in km/s/(Mpc/h)
CRITICAL_DENSITY = 2.77536627e11  # Msun/h per (Mpc/h)³
GRAVITY = 3 * HUBBLE_UNIT**2 / (8 * math.pi * CRITICAL_DENSITY)  # (km/s)² Mpc/Msun
CMB_TEMPERATURE = 2.7255  # K
PHOTONS, NEUTRINO_SPECIES = 2.47298e-5, 3.044  # Ω h² at that temperature; N_eff
BACKGROUND = {"w0": -1.0, "wa": 0.0, "omega_r": 0.0}  # as in ΛCDM without radiation
MOST_RADIATION = 0.02


def radiation_density(hubble: float) -> float:
    """Ω_r of photons and massless neutrinos."""
    return PHOTONS * (1 + 7 / 8 * (4 / 11) ** (4 / 3) * NEUTRINO_SPECIES) / hubble**2


@dataclass(frozen=True)
class Cosmology:
    omega_m: float = 0.3051
    omega_b: float = 0.048
    hubble: float = 0.676
    sigma8: float = 0.8154
    ns: float = 0.961
    w0: float = -1.0  # dark energy has w = w0 + wa (1 - a)
    wa: float = 0.0
    omega_r: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.omega_m <= 1:
            raise BadInput(f"--omega-m must be above 0 and at most 1, got {self.omega_m}")
        if not 0 <= self.omega_b <= self.omega_m:
            raise BadInput(
                f"--omega-b must lie between 0 and --omega-m ({self.omega_m}), got {self.omega_b}"
            )
        if not 0 < self.hubble < 5:
            raise BadInput(f"--hubble is h = H0/(100 km/s/Mpc), such as 0.7; got {self.hubble}")
        require_positive("--sigma8", self.sigma8)
        if not -3 < self.ns < 4:  # or the variance of the density field diverges
            raise BadInput(f"--ns must lie between -3 and 4, got {self.ns}")
        for flag, value in ("--w0", self.w0), ("--wa", self.wa):
            if not -10 <= value <= 10:
                raise BadInput(f"{flag} must lie between -10 and 10, got {value}")
        if self.w0 + self.wa >= 0:
            raise BadInput(
                f"--w0 {self.w0:g} and --wa {self.wa:g} must add up to less than 0, or dark energy "
                "rules the early universe, and there is no era of matter to start from"
            )
        if not 0 <= self.omega_r < MOST_RADIATION:
            raise BadInput(
                f"--radiation has Omega_r = {self.omega_r:.3g}, which must lie between 0 and "
                f"{MOST_RADIATION}: check --hubble"
            )
        if self.omega_lambda < 0:
            raise BadInput(
                f"--omega-m {self.omega_m:g} and --radiation add up to more than 1, so dark energy "
                "would be negative and stop the expansion: give --omega-m "
                f"{math.floor(1e6 * (1 - self.omega_r)) / 1e6} or less"
            )

    @property
    def omega_lambda(self) -> float:
        """The density of dark energy today."""
        return 1 - self.omega_m - self.omega_r

    @property
    def background(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in BACKGROUND}

    @cached_property
    def is_plain(self) -> bool:
        """Whether there are only matter and Λ."""
        return self.background == BACKGROUND

    @property
    def mean_density(self) -> float:
        """Comoving, in Msun/h per (Mpc/h)³."""
        return self.omega_m * CRITICAL_DENSITY

    def expansion(self, a: Any) -> Any:
        """H in km/s/(Mpc/h)."""
        if not self.is_plain:
            return HUBBLE_UNIT * np.exp(self.log_expansion(np.log(a)))
        return HUBBLE_UNIT * (self.omega_m / a**3 + self.omega_lambda) ** 0.5

    def log_expansion(self, ln_a: Any) -> Any:
        """ln H/H0, which is finite even where dark energy makes H overflow."""
        a = np.exp(ln_a)
        squared = np.log(self.omega_m + self.omega_r / a) - 3 * ln_a
        if self.omega_lambda:
            dilution = (1 + self.w0 + self.wa) * ln_a + self.wa * (1 - a)
            squared = np.logaddexp(squared, math.log(self.omega_lambda) - 3 * dilution)
        return squared / 2

    def matter_share(self, a: Any) -> Any:
        """Ω_m(a)."""
        if not self.is_plain:
            return self.omega_m / a**3 * np.exp(-2 * self.log_expansion(np.log(a)))
        return self.omega_m / (self.omega_m + self.omega_lambda * a**3)

    def growth(self, a: Any) -> Any:
        """The linear growth factor D, which is 1 at a = 1."""
        if not self.is_plain:
            return self.growing_mode(a)[0]
        return a * self._suppression(a) / self._suppression_today

    def growth_rate(self, a: Any) -> Any:
        """f = dlnD/dlna."""
        growth, slope = self.growing_mode(a)
        return slope / growth

    def growing_mode(self, a: Any) -> tuple[Any, Any]:
        """D and dD/dlna, for the cost of one of them."""
        if not self.is_plain:
            growth, slope = _growth(self)(a)
            return growth[0], slope[0]
        growth = self.growth(a)
        return growth, self.matter_share(a) * (2.5 * a / self._suppression_today - 1.5 * growth)

    def second_order_growth(self, a: float) -> tuple[float, float]:
        """D2, near -3/7 D², and f2 = dlnD2/dlna.

        The growth equation with the source -3/2 Ω_m(a) D² has the homogeneous solutions D and H,
        and so D2 = -3/5 g(1) [D ∫ D²/a² da - H ∫ D³/(a² H) da], with g(1) the suppression today.
        """
        if not self.is_plain:
            growth, slope = _growth(self)(a)
            return growth[1], slope[1] / growth[1]
        t, weights = _quadrature()
        past, da = a * t**2, 2 * a * t * weights
        growth = self.growth(past)
        growing = self.growth(a) * np.sum(growth**2 / past**2 * da)
        decaying = self.expansion(a) * np.sum(growth**3 / (past**2 * self.expansion(past)) * da)
        slope = self.growth_rate(a) * growing + 1.5 * self.matter_share(a) * decaying
        return -0.6 * self._suppression_today * (growing - decaying), slope / (growing - decaying)

    def third_order_growth(self, a: float) -> list[tuple[float, float]]:
        """D3a, D3b and the transverse D3c, each with its dlnD/dlna."""
        growth, slope = _growth(self)(a)
        return list(zip(growth[2:], slope[2:] / growth[2:], strict=True))

    def _suppression(self, a: Any) -> Any:
        """g = 2F1(1/3, 1; 11/6; -x) = 5 √(1 + x) ∫ t⁴ (1 + x t⁶)^(-3/2) dt, x = a³ Ω_Λ/Ω_m."""
        x = a**3 * self.omega_lambda / self.omega_m
        t, weights = _quadrature()
        base = 1 + np.multiply.outer(x, (t * t * t) ** 2)
        integral = 1 / (base * np.sqrt(base)) @ ((t * t) ** 2 * weights)
        return 5 * (1 + x) ** 0.5 * (integral if np.ndim(integral) else float(integral))

    @cached_property
    def _suppression_today(self) -> float:
        return self._suppression(1.0)


@lru_cache(maxsize=8)
def _growth(cosmology: Cosmology) -> Growth:
    return Growth(cosmology.omega_m, cosmology.log_expansion)


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), in panels that halve towards 0, where Λ leaves its knee."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.append(0, 0.5 ** np.arange(8, -1, -1))[:, np.newaxis]
    half_widths = np.diff(edges, axis=0) / 2
    return (edges[:-1] + half_widths * (nodes + 1)).ravel(), (half_widths * weights).ravel()
