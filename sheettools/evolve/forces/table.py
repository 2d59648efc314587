"""The forces by name. Nothing else asks which one a run has."""

from sheettools.evolve.forces.base import Force
from sheettools.evolve.forces.cubes import Cubes
from sheettools.evolve.forces.pm import MeshAlone
from sheettools.evolve.forces.points import Points

FORCES: dict[str, Force] = {"cubes": Cubes(), "pm": MeshAlone(), "points": Points()}
