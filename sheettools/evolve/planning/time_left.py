"""How long a run has left: a model of the work ahead, at the pace of its own latest steps.

Until the densest place collapses, steps are even in ln a. After that, orbits add work in proportion
to the cells that a typical body crosses. Both times and speeds follow from the present state and
linear growth, so the model holds no seconds, and a wrong weight fades as the run goes on.
"""

import bisect
import math
from dataclasses import dataclass, field

import numpy as np

from sheettools.cosmology.background import HUBBLE_UNIT
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.schedule import Schedule
from sheettools.evolve.settings import ETA

COLLAPSE, SHARPNESS = 2.0, 4  # orbits set in about this linear contrast, as this power of it
# While silent particles sleep, a full step has this share of its work, and orbits set in later.
DORMANT_WORK, LATER_COLLAPSE = 0.2, 4.0
RECENT = 0.5  # the share of the time so far that sets the pace
MEMORY = 0.4  # in ln a
NODES = 33


@dataclass
class TimeLeft:
    schedule: Schedule
    cell: float  # of the mesh, in Mpc/h
    _times: list[float] = field(default_factory=list)  # at which each full step began
    _work: list[float] = field(default_factory=lambda: [0.0])  # done by then, and by the next
    _ahead: float = 0.0  # the work from the start of this step on

    def __post_init__(self) -> None:
        schedule = self.schedule
        self._ln_a = np.linspace(math.log(schedule.first), math.log(schedule.settings.until), NODES)
        self._ln_growth = np.log(schedule.cosmology.growth(np.exp(self._ln_a)))

    def open_step(self, time: float, span: tuple[float, float], tide: float, energy: float) -> None:
        """At the start of a full step, with the strongest tide and the kinetic energy then."""
        start, stop = span
        settings = self.schedule.settings
        ln_a = np.linspace(math.log(start), math.log(settings.until), NODES)
        rate, length = self._rate(ln_a, tide, energy), math.log(stop / start)
        if FORCES[settings.force].individual_steps:
            work = length * np.interp(ln_a[0] + length / 2, ln_a, rate)
        else:  # the present rate is known, and is a better guide to the near future
            work = 1.0
            rate *= (length * rate[0]) ** -np.exp((ln_a[0] - ln_a) / MEMORY)
        self._times.append(time)
        self._work.append(self._work[-1] + float(work))
        self._ahead = float(np.trapezoid(rate, ln_a)) + 1  # the last kick

    def seconds(self, time: float) -> float | None:
        """None until a whole step has been timed. The first is not, as it may compile kernels."""
        times, last = self._times, len(self._times) - 1
        if last < 2:
            return None
        since = bisect.bisect(times, times[last] - RECENT * (times[last] - times[1])) - 1
        since = max(min(since, last - 2), 1)
        pace = (times[last] - times[since]) / (self._work[last] - self._work[since])
        this_step = pace * (self._work[-1] - self._work[-2])
        return max(pace * self._ahead - min(time - times[last], this_step), 0.0)

    def _rate(self, ln_a: np.ndarray, tide: float, energy: float) -> np.ndarray:
        """The work in a unit of ln a, in early full steps, from the state at the first time."""
        settings, force = self.schedule.settings, FORCES[self.schedule.settings.force]
        ln_growth = np.interp(ln_a, self._ln_a, self._ln_growth)
        growth = np.exp(ln_growth - ln_growth[0])
        cosmology = self.schedule.cosmology
        matter = HUBBLE_UNIT**2 * cosmology.omega_m
        contrast = math.log1p(tide * math.sqrt(3) / (1.5 * matter)) * growth
        a = np.exp(ln_a)
        speed = np.sqrt(2 * energy * a / a[0])  # peculiar; it grows as √a, in haloes too
        cells = speed / (a * cosmology.expansion(a) * self.cell)  # crossed in a Hubble time
        sleeps = settings.sheet_levels and settings.gde != "all" and force.individual_steps
        collapsed = 1 - 1 / (1 + (contrast / (LATER_COLLAPSE if sleeps else COLLAPSE)) ** SHARPNESS)
        orbits = force.work_a_cell * cells * collapsed * math.sqrt(ETA / settings.eta)
        rate = self.schedule.fewest_steps(a)
        if sleeps:
            rate *= DORMANT_WORK + (1 - DORMANT_WORK) * collapsed
        if force.individual_steps:  # orbits add substeps
            rate += orbits
        elif not settings.steps:  # or they shorten the full step
            rate = np.maximum(rate, orbits)
        return rate
