"""What the forces with a tree share."""

from typing import Any

from sheettools.evolve.forces.base import Force, Load
from sheettools.evolve.settings import RunSettings
from sheettools.gravity.tree.settings import BATCH, LARGEST_MESH, TreeSettings

# Bytes kept: a target with its field; a thread's lists and the tables. Bytes sent for a body: its
# target and field, its mass, and its share of the trees.
BATCH_BYTES, WORKING_BYTES, BODY_SENT = 110, 12e6, 96
COPIES = 3


class TreeForce(Force):
    individual_steps = True
    step_share = 0.5  # collapse and orbits cross the split faster than the long range's tide tells
    release_criterion = "halo"
    sheet_levels = 1
    largest_mesh = LARGEST_MESH
    tree: type[TreeSettings]
    body_bytes: int  # of visits and octets, twice while they are put together
    top_cell_bytes: int

    def zoom_mesh(self, scheme: str, n: int, base: int, count: int) -> int:
        """The tree resolves the region, so the mesh is that of a box of as many particles."""
        side = base
        while 2 * side <= n and count > 2 * side**3:
            side *= 2
        return max(self.mesh(scheme, side), 2 * base)

    def footprint(self, settings: RunSettings, bodies: int, parts: int) -> tuple[float, float]:
        """Between ranks, trees come with a margin, and trees, targets and mass have copies."""
        side = settings.mesh // self.tree.mesh_cells_a_top_cell
        cells = min(side / parts ** (1 / 3) + 2, side) ** 3
        tree = self.top_cell_bytes * cells + self.body_bytes * bodies
        kept = tree + BATCH_BYTES * min(bodies, BATCH)
        return WORKING_BYTES + kept * (1 if parts == 1 else COPIES), BODY_SENT * bodies


def tree_settings(settings: RunSettings, load: Load) -> dict[str, Any]:
    """The fields of `TreeSettings`."""
    masses = {"box": load.box, "total_gm": load.total_gm, "finest_mass": load.finest_mass}
    return masses | {"mesh": settings.mesh, "alpha": settings.alpha, "alpha_t": settings.alpha_t}
