"""Where each full step ends."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.settings import ETA, RunSettings

LONGEST_STEP = 0.1  # in ln a, at the default η
JUST_AFTER = 1 + 1e-9  # an output within rounding of the start needs no step


@dataclass(frozen=True)
class Schedule:
    first: float  # the scale factor of the input
    settings: RunSettings
    cosmology: Cosmology

    def next_stop(self, a: float, strongest_tide: float) -> float:
        """Eq. C2 for the mesh's strongest tide, in even steps to the next output."""
        if self.settings.steps:
            stops = self._fixed_stops(self.settings.steps)
            return float(stops[np.searchsorted(stops, a, side="right")])
        output = next(output for output in self.settings.outputs if output > a * JUST_AFTER)
        eta = self.settings.eta
        tidal = self.cosmology.expansion(a) * math.sqrt(2 * eta * a**3 / (strongest_tide + 1e-30))
        length = min(tidal * FORCES[self.settings.force].step_share, self._longest)
        steps = math.ceil(math.log(output / a) / length)
        return output if steps <= 1 else a * (output / a) ** (1 / steps)

    def fewest_steps(self, a: np.ndarray) -> np.ndarray:
        """The full steps in a unit of ln a, were there no tide."""
        if self.settings.steps:
            return self.settings.steps * a / (self.settings.until - self.first)
        return np.full_like(a, 1 / self._longest)

    @property
    def _longest(self) -> float:
        share = FORCES[self.settings.force].step_share
        return LONGEST_STEP * math.sqrt(self.settings.eta / ETA) * share

    def _fixed_stops(self, steps: int) -> np.ndarray:
        """Even in a between outputs, with one more step for each earlier snapshot."""
        ends = np.array(
            [self.first, *(a for a in self.settings.outputs if a > self.first * JUST_AFTER)]
        )
        shares = np.rint((steps - 1) * (ends - ends[0]) / (ends[-1] - ends[0])).astype(int)
        parts = zip(ends, ends[1:], np.diff(shares) + 1, strict=False)
        return np.concatenate([np.linspace(a, b, count + 1)[1:] for a, b, count in parts])
