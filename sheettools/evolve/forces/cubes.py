"""--force cubes: the mesh, and a tree of cubes for the short range (the paper's section 3)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sheettools.evolve.forces.base import Force, Load
from sheettools.evolve.settings import ALPHA, ALPHA_T, SPACINGS_PER_L_MIN, RunSettings
from sheettools.gravity.tree.settings import BATCH, MESH_CELLS_A_TOP_CELL, MOST_A_SIDE, TreeSettings

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity

# Bytes kept: a target with its field; a thread's
# lists and the tables. Sent for a body: its target and field, its mass, and its share of the trees.
BATCH_BYTES, WORKING_BYTES, BODY_SENT = 110, 12e6, 96

COPIES = 3


class Cubes(Force):
    individual_steps = True
    step_share = 0.5  # collapse and orbits cross the split faster than the long range's tide tells
    work_a_cell = 15.0
    release_criterion = "halo"
    sheet_levels = 1
    largest_mesh = MESH_CELLS_A_TOP_CELL * MOST_A_SIDE
    body_bytes, top_cell_bytes = 12, 4200  # visits and octets, twice while they are put together

    def mesh(self, scheme: str, n: int) -> int:
        """A leaf of the tree is two cells wide, and should hold eight particles."""
        return n if scheme == "nbody" else 2 * n

    def zoom_mesh(self, scheme: str, n: int, base: int, count: int) -> int:
        """The tree resolves the region, so the mesh is that of a box of as many particles."""
        side = base
        while 2 * side <= n and count > 2 * side**3:
            side *= 2
        return max(self.mesh(scheme, side), 2 * base)

    def defaults(self, known: Mapping[str, Any], scheme: str, spacing: float) -> dict[str, Any]:
        # With no sheet, a particle's cloud is all that smooths the early density in the cubes.
        l_min = known.get("l_min", spacing / (1 if scheme == "nbody" else SPACINGS_PER_L_MIN))
        own = {"refine": "mass", "l_min": l_min, "alpha": ALPHA, "alpha_t": ALPHA_T}
        by_force = known.get("step_criterion") == "acceleration"
        return own | {"step_criterion": "tidal"} | ({"softening": l_min / 2} if by_force else {})

    def footprint(self, settings: RunSettings, bodies: int, parts: int) -> tuple[float, float]:
        """Between ranks, trees come with a margin, and trees, targets and mass have copies."""
        side = settings.mesh // MESH_CELLS_A_TOP_CELL
        cells = min(side / parts ** (1 / 3) + 2, side) ** 3
        tree = self.top_cell_bytes * cells + self.body_bytes * bodies
        kept = tree + BATCH_BYTES * min(bodies, BATCH)
        return WORKING_BYTES + kept * (1 if parts == 1 else COPIES), BODY_SENT * bodies

    def gravity(self, settings: RunSettings, load: Load) -> "Gravity":
        from sheettools.evolve.integrator import Gravity
        from sheettools.gravity.mesh.solver import Mesh
        from sheettools.gravity.tree.solver import TreeGravity

        box, total_gm, side, finest_mass = load
        assert settings.alpha and settings.alpha_t
        tree = TreeSettings(
            box=box,
            total_gm=total_gm,
            mesh=settings.mesh,
            l_min=settings.l_min or 0.0,
            softening=0.0 if settings.l_min else settings.softening or 0.0,
            leaf_mass=(8 if settings.scheme == "sheet" else 64) / side**3,
            by_ghosts=settings.refine == "ghosts",
            finest_mass=finest_mass,
            alpha=settings.alpha,
            alpha_t=settings.alpha_t,
        )
        mesh = Mesh(settings.mesh, box, total_gm, tree.split, clouds=not tree.points)
        return Gravity(box, mesh, TreeGravity(tree), mesh.lattice_tide(side))
