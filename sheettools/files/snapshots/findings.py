"""What was concluded about a snapshot, and why."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sheettools import report
from sheettools.errors import BadInput

SUBJECTS = {
    "scale_factor": "scale factor",
    "length_unit": "length unit",
    "omega_m": "Omega_m",
    "hubble": "h",
    "curvature": "curvature",
    "background": "background",
    "neutrinos": "neutrinos",
    "extent": "extent",
    "fine_mass": "fine mass",
    "lattice": "lattice",
    "velocities": "velocities",
}


class Conclusion(NamedTuple):
    value: str
    reason: str


@dataclass
class Findings:
    """What was concluded about a file, and what stands in the way of running it."""

    name: str
    conclusions: dict[str, Conclusion] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def conclude(self, subject: str, value: str, reason: str, warn: bool = False) -> None:
        self.conclusions[subject] = Conclusion(value, reason)
        if warn:
            self.warnings.append(f"{self.name}: {SUBJECTS[subject]} taken as {value}: {reason}")
            report.warn(self.warnings[-1], is_guess=True)

    def refusal(self, cause: str) -> BadInput:
        return BadInput(f"{self.name}: {cause}")
