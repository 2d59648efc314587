"""--force points: an ordinary TreePM, with the same split as the cubes."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sheettools.evolve.forces.base import Load
from sheettools.evolve.forces.tree import TreeForce, tree_settings
from sheettools.evolve.settings import ALPHA, ALPHA_T, RunSettings
from sheettools.gravity.points.settings import PointSettings

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity

SPACINGS_PER_SOFTENING = 20


class Points(TreeForce):
    schemes = ("nbody",)
    work_a_cell = 10.0
    tree, body_bytes, top_cell_bytes = PointSettings, 100, 800

    def mesh(self, scheme: str, n: int) -> int:
        """It must resolve the lattice: on one of 2N, waves in it feel 0.5% too little force."""
        return 4 * n

    def defaults(self, known: Mapping[str, Any], scheme: str, spacing: float) -> dict[str, Any]:
        walk = {"alpha": ALPHA, "alpha_t": ALPHA_T, "step_criterion": "acceleration"}
        return walk | {"softening": spacing / SPACINGS_PER_SOFTENING}

    def gravity(self, settings: RunSettings, load: Load) -> "Gravity":
        """Between points there is no density, so T has only the trace of the missing mean, and
        that of a particle's own cone on the mesh. A smooth universe would have neither."""
        from sheettools.evolve.integrator import Gravity
        from sheettools.gravity.mesh.solver import Mesh
        from sheettools.gravity.points.solver import PointGravity

        box, total_gm, side, _ = load
        assert settings.softening
        tree = PointSettings(**tree_settings(settings, load), softening=settings.softening)
        mesh = Mesh(settings.mesh, box, total_gm, tree.split, clouds=False)
        cone_peak = 3 / (math.pi * tree.split**3)
        own_tide = -4 * math.pi / 3 * total_gm * (cone_peak / side**3 - 1 / box**3)
        return Gravity(box, mesh, PointGravity(tree), own_tide)
