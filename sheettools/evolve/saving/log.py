"""The log of a run: a row for the start, and one for the end of each full step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sheettools import stopwatch

UNITS = {
    "ScaleFactor": "1",
    "Substeps": "1",
    "ReleasedFraction": "1",
    "Momentum": "km/s",
    "KineticEnergy": "(km/s)^2",
    "PotentialEnergy": "(km/s)^2",
    "EnergyError": "1",
} | {f"Seconds{phase}": "s" for phase in stopwatch.PHASES}


@dataclass
class RunLog:
    """Momentum and energies are peculiar, and per unit mass."""

    columns: dict[str, list] = field(default_factory=lambda: {name: [] for name in UNITS})

    @classmethod
    def continuing(cls, earlier: Mapping[str, np.ndarray]) -> "RunLog":
        """The log of the run that wrote the input, if one did."""
        return cls({name: list(earlier.get(name, ())) for name in UNITS})

    @property
    def steps(self) -> int:
        return max(len(self.columns["ScaleFactor"]) - 1, 0)

    def add(self, a: float, substeps: int, released: float, means: np.ndarray) -> None:
        """`means` are those of v, v² and φ over the mass. One time has one row."""
        if self.columns["ScaleFactor"][-1:] == [a]:
            self.columns["ReleasedFraction"][-1] = released
            return
        row = {
            "ScaleFactor": a,
            "Substeps": substeps,
            "ReleasedFraction": released,
            "Momentum": means[:3] / a,
            "KineticEnergy": means[3] / (2 * a * a),
            "PotentialEnergy": means[4] / (2 * a),
        } | {f"Seconds{phase}": seconds for phase, seconds in stopwatch.lap().items()}
        for name, value in row.items():
            self.columns[name].append(value)
        self.columns["EnergyError"].append(self._energy_error())

    def set_motion(self, means: np.ndarray) -> None:
        """Let the last row have these means of v and v², which are those of an output."""
        a = self.columns["ScaleFactor"][-1]
        self.columns["Momentum"][-1] = means[:3] / a
        self.columns["KineticEnergy"][-1] = means[3] / (2 * a * a)

    def with_units(self) -> dict[str, tuple[np.ndarray, str]]:
        return {name: (np.array(values), UNITS[name]) for name, values in self.columns.items()}

    def _energy_error(self) -> float:
        """Layzer and Irvine: d[a(K + U)]/da = −K. The miss so far, over a|U| or, if more, aK."""
        a, kinetic, potential = (
            np.array(self.columns[name])
            for name in ("ScaleFactor", "KineticEnergy", "PotentialEnergy")
        )
        energy = a * (kinetic + potential)
        miss = energy[-1] - energy[0] + np.trapezoid(kinetic, a)
        return float(miss / (a[-1] * max(abs(potential[-1]), kinetic[-1]) or 1))
