"""--force cubes: the mesh, and a tree of cubes for the short range (the paper's section 3)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sheettools.evolve.forces.base import Load
from sheettools.evolve.forces.tree import TreeForce, tree_settings
from sheettools.evolve.settings import ALPHA, ALPHA_T, SPACINGS_PER_L_MIN, RunSettings
from sheettools.gravity.cubes.settings import CubeSettings

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity


class Cubes(TreeForce):
    work_a_cell = 15.0
    tree, body_bytes, top_cell_bytes = CubeSettings, 12, 4200

    def mesh(self, scheme: str, n: int) -> int:
        """A leaf of the tree is two cells wide, and should hold eight particles."""
        return n if scheme == "nbody" else 2 * n

    def defaults(self, known: Mapping[str, Any], scheme: str, spacing: float) -> dict[str, Any]:
        # With no sheet, a particle's cloud is all that smooths the early density in the cubes.
        l_min = known.get("l_min", spacing / (1 if scheme == "nbody" else SPACINGS_PER_L_MIN))
        own = {"refine": "mass", "l_min": l_min, "alpha": ALPHA, "alpha_t": ALPHA_T}
        by_force = known.get("step_criterion") == "acceleration"
        return own | {"step_criterion": "tidal"} | ({"softening": l_min / 2} if by_force else {})

    def gravity(self, settings: RunSettings, load: Load) -> "Gravity":
        from sheettools.evolve.integrator import Gravity
        from sheettools.gravity.cubes.solver import CubeGravity
        from sheettools.gravity.mesh.solver import Mesh

        box, total_gm, side, _ = load
        assert settings.l_min
        tree = CubeSettings(
            **tree_settings(settings, load),
            l_min=settings.l_min,
            leaf_mass=(8 if settings.scheme == "sheet" else 64) / side**3,
            by_ghosts=settings.refine == "ghosts",
        )
        mesh = Mesh(settings.mesh, box, total_gm, tree.split)
        return Gravity(box, mesh, CubeGravity(tree), mesh.lattice_tide(side))
