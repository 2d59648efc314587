"""How many haloes and satellites linear theory predicts. Masses are Msun/h, and k is h/Mpc."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Cutoff, Tabulated, chosen_by, mass_of_mode
from sheettools.cosmology.resolution import NEAR_CUTOFF, Scales
from sheettools.cosmology.spectrum import PowerTable, Spectrum

# Tinker et al. (2008, ApJ 688, 709), table 2: the overdensity over the mean; A, a, b and c
TINKER_OVERDENSITIES = (200, 300, 400, 600, 800, 1200, 1600, 2400, 3200)
TINKER = (
    (0.186, 0.200, 0.212, 0.218, 0.248, 0.255, 0.260, 0.260, 0.260),
    (1.47, 1.52, 1.56, 1.61, 1.87, 2.13, 2.30, 2.53, 2.66),
    (2.57, 2.25, 2.05, 1.87, 1.59, 1.51, 1.46, 1.44, 1.41),
    (1.19, 1.27, 1.34, 1.45, 1.58, 1.80, 1.97, 2.24, 2.44),
)
# Stücker, Angulo, Hahn & White (arXiv:2109.09760): these shares survive at the masses M_hm μ β^ν
SHARES = np.array([0.2, 0.5, 0.8])
MU_AND_NU = {
    "halos": ((0.2651, 1.638, 16.51), (0.3656, -0.0994, -0.9466)),
    "satellites": ((0.1259, 1.134, 20.52), (0.4963, -0.0110, -1.1231)),
}
FITTED_STEEPNESS = (1.5, 6.0)


def rms_density(spectrum: Spectrum, mass: np.ndarray) -> np.ndarray:
    """σ at a = 1, in spheres that hold these masses."""
    radius = np.cbrt(mass / (4 / 3 * math.pi * spectrum.cosmology.mean_density))
    phase = np.geomspace(1e-6, 300, 2048)  # kR: the same for all masses, so that σ is smooth
    x = np.maximum(phase, 1e-3)  # below, the window is 1 and its formula cancels
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    k = phase / radius[..., np.newaxis]
    return np.sqrt(np.trapezoid(k**3 * spectrum(k) * window**2, np.log(phase)) / (2 * np.pi**2))


def cold_halos(spectrum: Spectrum, a: float, mass: np.ndarray) -> np.ndarray:
    """dn/dlnM200c in (h/Mpc)³, by Tinker et al. (2008). NaN beyond their overdensities."""
    cosmology, step = spectrum.cosmology, 0.02
    overdensity = 200 / cosmology.matter_share(a)
    height, slope, knee, tail = (
        np.interp(overdensity, TINKER_OVERDENSITIES, row, right=np.nan) for row in TINKER
    )
    height, slope = height * a**0.14, slope * a**0.06
    knee *= a ** (10 ** -((0.75 / math.log10(overdensity / 75)) ** 1.2))
    below, above = (rms_density(spectrum, mass * math.exp(side * step)) for side in (-0.5, 0.5))
    sigma = cosmology.growth(a) * np.sqrt(below * above)
    multiplicity = height * ((sigma / knee) ** -slope + 1) * np.exp(-tail / sigma**2)
    return multiplicity * cosmology.mean_density / mass * np.log(below / above) / step


def cold_satellites_above(share: np.ndarray) -> np.ndarray:
    """The mean number within R200c with more than this share of their host's M200c.

    Gao et al. (2011, MNRAS 410, 2309).
    """
    return (share / 0.01) ** -0.94 * np.exp(-((share / 0.1) ** 1.2))


@dataclass(frozen=True)
class HalfMode:
    """Where a spectrum's T has fallen to 1/2."""

    mass: float
    steepness: float  # the β of T = [1 + (αk)^β]^-5 with the same slope there

    def by_peak_mass(self, mass: np.ndarray) -> np.ndarray:
        """The satellites' abundance over the cold one, in COZMIC (Nadler et al. 2025)."""
        return 1 / (1 + (2.5 * self.mass / mass) ** 0.9)

    def surviving(self, of: str, mass: np.ndarray) -> np.ndarray:
        """The abundance over the cold one: [1 + (a/M)^b]^c through the fit's three points."""
        from scipy.optimize import brentq

        mu, nu = np.array(MU_AND_NU[of])
        points = np.log(self.mass * mu * np.clip(self.steepness, *FITTED_STEEPNESS) ** nu)

        def heights(c: float) -> np.ndarray:  # b ln(a/M) at those points
            return np.log(np.expm1(np.log(SHARES) / c))

        def bend(c: float) -> float:
            return float(np.diff(np.diff(heights(c)) / np.diff(points))[0])

        c = brentq(bend, -1e4, -0.01)
        power = np.polyval(np.polyfit(points, heights(c), 1), np.log(mass))
        return np.exp(c * np.logaddexp(0, power))


class Parts(NamedTuple):
    cold: Spectrum
    half_mode: HalfMode | None
    unfitted: str = ""  # why the fit for cutoffs predicts nothing here, though this is not cold


def parted(
    cosmology: Cosmology, k: np.ndarray, power: np.ndarray, known: Cutoff | None = None
) -> Parts:
    """Part a spectrum into a cold one with its amplitude on large scales, and a cutoff if any.

    `known` is divided out exactly. What cutoff remains is measured against Eisenstein & Hu's fit.
    """
    cut = known.transfer(k) ** 2 if known else np.ones(len(k))
    k, power, cut = (values[cut > 1e-250] for values in (k, power, cut))  # a steep one underflows
    uncut = PowerTable("", "", k, power / cut, has_amplitude=True)
    cold = Spectrum(cosmology, uncut)
    if (hidden := Scales.of(cold)).half_mode or hidden.plateau:
        ratio = uncut.power / Spectrum(cosmology)(k)
        factor = float(np.median(ratio[k <= 10 * k[0]]))
        end = hidden.half_mode or k[np.argmax(ratio < 0.8 * factor)]
        near = (k > NEAR_CUTOFF[0] * end) & (k < NEAR_CUTOFF[1] * end)
        cold = Spectrum(cosmology, factor=float(np.median(ratio[near])) if near.any() else factor)
    scales = Scales.of(Spectrum(cosmology, uncut, known))
    if scales.plateau:
        return Parts(cold, None, "it falls to a plateau, and the fit is for cutoffs that fall to 0")
    found, half = _half_mode(k, power / cold(k)), scales.half_mode
    last = known.k[-1] if isinstance(known, Tabulated) else math.inf
    if found is None and known and half and not hidden.half_mode:
        around = half * np.geomspace(0.9, 1.1, 20)  # beyond the end of the spectrum
        found = _half_mode(around, known.transfer(around) ** 2)
    if found and found[0] <= last:
        return Parts(cold, HalfMode(mass_of_mode(found[0], cosmology), found[1]))
    if half or isinstance(known, Tabulated):
        return Parts(cold, None, "its table ends before T has fallen to 1/2, which the fit needs")
    return Parts(cold, None)


def recorded_parts(
    cosmology: Cosmology, spectrum: tuple[np.ndarray, np.ndarray], initial: Mapping[str, Any]
) -> Parts:
    """Those of a run's own spectrum. `initial`: the settings of its initial conditions."""
    return parted(cosmology, *spectrum, chosen_by(initial, cosmology))


def _half_mode(k: np.ndarray, transfer2: np.ndarray) -> tuple[float, float] | None:
    """The first k at which T = 1/2, and β there."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(np.log(k), np.log(np.maximum(transfer2, 1e-100)) / 2)
    roots = curve.solve(math.log(0.5), extrapolate=False)
    if not len(roots):
        return None
    return math.exp(roots[0]), float(curve(roots[0], 1)) / (5 * (2**-0.2 - 1))
