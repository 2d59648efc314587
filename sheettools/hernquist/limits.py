"""What a sound solver achieves on the sphere, as functions of the particle number alone."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sheettools.files.kinds.hernquist import HIGH, MEDIAN, Check, Measures, shell_density
from sheettools.hernquist.settings import REFERENCE_SIDE, SphereSettings

PROFILE_FROM, PROFILE_TO = 0.5, 10.0
OUTER = 10.0  # beyond it, shot noise and softening hardly touch the force, so a bias shows
FEWEST_CAUSTICS = 2.0  # the first two come together, so a lower median jumps
STREAM_TIME = 33.0  # later, noise makes stream densities decay exponentially


class Law(NamedTuple):
    """floor + noise·(64/n)^power. Softening and the time steps set the floor."""

    floor: float
    noise: float = 0.0
    power: float = 0.0

    def at(self, n: int) -> float:
        return float(self.floor + self.noise * (REFERENCE_SIDE / n) ** self.power)


MEDIAN_FORCE, HIGH_FORCE = Law(0.002, 0.008, 1.6), Law(0.012, 0.028, 1.6)
MEDIAN_TIDE = {"cubes": Law(0.02, 0.07, 0.8), "points": Law(0.02, 0.18, 0.9)}
# The few cubes of a small sphere spread its mass far out.
BIAS = {"cubes": Law(0.004, 0.0007, 3.2), "points": Law(0.004, 0.0012, 1.5)}
ROUNDING = Law(1e-5)
PROFILE, CAUSTICS = Law(0.04, 0.06, 1.5), Law(0.03, 0.07, 1.5)
ENERGY, EXACT_ENERGY = Law(0.005, 0.025, 1.3), Law(0.002)
LOG2_STREAMS = Law(0.0, 1.0, 1.0)


def check_forces(methods: Mapping[str, Measures], n: int) -> tuple[Check, ...]:
    checks = []
    for method, measures in methods.items():
        force, tide = measures["AllForceError"], measures["AllTidalError"]
        for quantity, value, law in (
            ("median force error", force[MEDIAN], MEDIAN_FORCE),
            ("90th percentile of the force error", force[HIGH], HIGH_FORCE),
            ("median tidal error", tide[MEDIAN], MEDIAN_TIDE.get(method, ROUNDING)),
        ):
            limit = (ROUNDING if method == "analytic" else law).at(n)
            checks.append(Check(method, quantity, float(value), limit))
        checks.append(Check(method, *_bias(method, measures, n)))
    return tuple(checks)


def _bias(method: str, measures: Measures, n: int) -> tuple[str, float, float]:
    bias = float(abs(measures["OuterForceError"][MEDIAN]))
    return f"bias of the force beyond r = {OUTER:g}", bias, BIAS.get(method, ROUNDING).at(n)


def check_evolution(
    methods: Mapping[str, Measures], settings: SphereSettings, times: np.ndarray, edges: np.ndarray
) -> tuple[Check, ...]:
    judged = (edges[:-1] >= PROFILE_FROM) & (edges[1:] <= PROFILE_TO * 1.001)
    span = f"from r = {PROFILE_FROM:g} to {PROFILE_TO:g}"
    epoch, exact = int(np.argmin(abs(times - STREAM_TIME))), methods["analytic"]

    def verdicts(method: str, measures: Measures) -> Iterator[tuple[str, float, float]]:
        n = settings.tracers if method == "analytic" else settings.n
        profile = measures["Density"][-1] / shell_density(edges) - 1
        yield f"largest error of the density {span}", abs(profile[judged]).max(), PROFILE.at(n)
        limit = (EXACT_ENERGY if method == "analytic" else ENERGY).at(n)
        yield "median change of energy", measures["AllEnergyChange"][MEDIAN], limit
        if method == "analytic":
            return
        # Under a force that is a few per cent off, the sphere settles within its shot noise.
        yield _bias(method, measures, n)
        own, true = (m["Caustics"][-1, judged, MEDIAN] for m in (measures, exact))
        if (settled := true >= FEWEST_CAUSTICS).any():
            error = abs(own[settled] / true[settled] - 1).max()
            yield f"largest error of the median caustic count {span}", error, CAUSTICS.at(n)
        if method == "cubes":  # the tide of points misses the local density, at any n
            own, true = (m["AllLog10StreamDensity"][epoch, MEDIAN] for m in (measures, exact))
            quantity = f"factor by which the median stream density is off at t = {times[epoch]:g}"
            factor = 10 ** min(abs(own - true), 300)
            yield quantity, factor, 2 ** LOG2_STREAMS.at(n)

    return tuple(
        Check(method, quantity, float(value), limit)
        for method, measures in methods.items()
        for quantity, value, limit in verdicts(method, measures)
    )
