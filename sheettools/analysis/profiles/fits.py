"""Fits to the density in a profile's converged shells."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.kinds.profile import Profile
from sheettools.files.schema import COSMIC_MEAN

LUMPINESS = 0.05  # in ln density, beside Poisson's noise: or the outer shells alone would count
SPARE_SHELLS = 2  # beyond one for each parameter
IDLE = 1e-6  # a parameter that moves the fit by less is not constrained
CUSP_UNITS = "physical Msun/h (Mpc/h)^-3/2"


def _cusp_nfw(r: np.ndarray, rho_s: float, r_s: float, cusp2: float = 0.0) -> np.ndarray:
    """Delos (2025). It tends to A r^-3/2 at the centre; `cusp2` is A², and 0 gives NFW."""
    x = r / r_s
    return np.sqrt(rho_s**2 * x + cusp2 / r_s**3) / (x**1.5 * (1 + x) ** 2)


def _einasto(r: np.ndarray, rho_s: float, r_s: float, alpha: float) -> np.ndarray:
    return rho_s * np.exp(-2 / alpha * ((r / r_s) ** alpha - 1))


class _Model(NamedTuple):
    density: Callable[..., np.ndarray]
    third: tuple[tuple[float, float, float], ...] = ()  # any third parameter: least, first, most


MODELS = {
    "nfw": _Model(_cusp_nfw),
    "einasto": _Model(_einasto, ((0.01, 0.2, 2.0),)),
    "cusp-nfw": _Model(_cusp_nfw, ((0.0, 0.3, np.inf),)),
}


def fitted(profile: Profile, name: str, mean_density: float, reach: float = np.inf) -> Profile:
    """Least squares in ln density, to the converged shells with middles within `reach`.

    The model is averaged over each shell, as the particles are.
    """
    model, middle = MODELS[name], np.sqrt(profile.r_in * profile.r_out)
    used = (profile.converged == 1) & (profile.count > 0) & (middle < reach)
    if (shells := int(used.sum())) < (needed := 2 + len(model.third) + SPARE_SHELLS):
        remedy = "raise --bins, widen --range, or run" if shells else "run"
        raise BadInput(
            f"--fit {name} needs {needed} converged bins, but {profile.label} has {shells} "
            f"(Rconv = {profile.converged_radius:.3g} Mpc/h): {remedy} at a higher resolution, "
            "or drop --fit"
        )
    # The units are the first shell's radius and density, so that all parameters are near 1.
    r_min, r_max, unit = profile.r_in[used][0], profile.r_out[used][-1], profile.density[used][0]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    r = (profile.r_in / r_min)[:, None] * (profile.r_out / profile.r_in)[:, None] ** (
        nodes / 2 + 0.5
    )
    volumes = weights * r**3
    measured, noise = np.log(profile.density[used] / unit), 1 / profile.count[used]
    sigma = np.sqrt(noise + LUMPINESS**2)

    def density(p: np.ndarray) -> np.ndarray:
        return np.average(model.density(r, *np.exp(p[:2]), *p[2:]), axis=1, weights=volumes)

    def misses(p: np.ndarray) -> np.ndarray:
        return (np.log(density(p)[used] + 1e-300) - measured) / sigma

    span, trials = np.log(r_max / r_min), []
    for start in np.linspace(0, span, 3):  # of ln r_s; a cusp may leave two minima
        least, first, most = zip(
            (-50, -2 * start, 50), (-7, start, span + 7), *model.third, strict=True
        )
        trials.append(least_squares(misses, first, bounds=(least, most)))
    best = min(trials, key=lambda trial: trial.cost)
    # Each shell's variance is Poisson's, and whatever scatter that leaves unexplained.
    scatter2 = np.sum((best.fun * sigma) ** 2) / (shells - len(best.x))
    variance = noise + max(scatter2 - noise.mean(), 0)
    error = np.sqrt((np.linalg.pinv(best.jac) / sigma) ** 2 @ variance)
    error[np.abs(best.jac).max(axis=0) < IDLE] = np.inf

    rho_s, r_s = np.exp(best.x[:2]) * (unit, r_min)
    found = {"rho_s": (rho_s, rho_s * error[0], COSMIC_MEAN), "r_s": (r_s, r_s * error[1], "Mpc/h")}
    if name == "einasto":
        found["alpha"] = best.x[2], error[2], "1"
    if name == "cusp-nfw":  # the error is the upper one, which stays finite as A goes to 0
        physical = unit * mean_density * (r_min / profile.a) ** 1.5
        cusp, upper = physical * np.sqrt([best.x[2], best.x[2] + error[2]])
        found["A"] = cusp, upper - cusp, CUSP_UNITS
    if profile.r200c:
        found["concentration"] = profile.r200c / r_s, profile.r200c / r_s * error[1], "1"
    if not r_min <= r_s <= r_max:
        report.warn(f"the fit's r_s, {r_s:.3g} Mpc/h, is outside its shells: do not rely on it")
    fit: dict[str, Any] = {"model": name, "shells": shells, "scatter": float(scatter2**0.5)}
    fit |= {"r_min": float(r_min), "r_max": float(r_max)}
    for key, (value, spread, units) in found.items():
        fit |= {key: float(value), f"{key}_error": float(spread), f"{key}_units": units}
    return replace(profile, fit=fit, fit_density=unit * density(best.x))
