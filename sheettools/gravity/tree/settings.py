"""What shapes a tree, and how closely it is walked."""

import math
from dataclasses import dataclass

MESH_CELLS_A_TOP_CELL = 8  # at least; top cells tile the box, and each is the root of a tree
MOST_A_SIDE = 1 << 10  # top cells
LEAVES_A_TOP_CELL = 4  # along each side, for the largest leaves of a periodic tree of cubes
SPLIT = 0.75  # the cone's radius, in top cells: six cells, or three of the largest leaves
SPLINE_REACH = 2.8  # GADGET's spline is Newtonian from this many Plummer lengths on
DEEPEST_LEVEL = 19  # positions within a top cell are float32
BATCH = 1 << 19  # targets of one rank at a time, which bounds the memory for their fields


@dataclass(frozen=True)
class TreeSettings:
    box: float
    total_gm: float  # G times all the mass
    mesh: int  # cells a side of the long-range mesh; 0 for an isolated system
    l_min: float = 0.0
    softening: float = 0.0  # if positive, the tree is of point masses instead of cubes
    leaf_mass: float = 1.0  # a cube with more than this share of all mass is divided
    by_ghosts: bool = False  # instead, a cube with two ghosts is divided
    finest_mass: float = 0.0  # in a zoom, that of its finest particles
    alpha: float = 0.005
    alpha_t: float = 0.02

    @property
    def periodic(self) -> bool:
        return self.mesh > 0

    @property
    def points(self) -> bool:
        return self.softening > 0

    @property
    def top_cells(self) -> int:
        """Along each side of the box. Those of points are wider, as their mesh is finer."""
        return max(1, self.mesh // (MESH_CELLS_A_TOP_CELL * (2 if self.points else 1)))

    @property
    def top_cell_side(self) -> float:
        return self.box / self.top_cells

    @property
    def split(self) -> float:
        cells = max(1, self.mesh // MESH_CELLS_A_TOP_CELL)
        return SPLIT * (self.box / cells) if self.periodic else math.inf
