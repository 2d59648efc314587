"""What shapes any tree, and how closely it is walked."""

import math
from dataclasses import dataclass
from typing import ClassVar

from sheettools.errors import BadInput

MESH_CELLS_A_TOP_CELL = 8  # at least; top cells tile the box, and each is the root of a tree
MOST_A_SIDE = 1 << 10  # top cells
LARGEST_MESH = MESH_CELLS_A_TOP_CELL * MOST_A_SIDE
LEAVES_A_TOP_CELL = 4  # along each side, for the largest leaves of a periodic tree of cubes
SPLIT = 0.75  # the cone's radius, in the narrowest top cells: six cells, or three largest leaves
DEEPEST_LEVEL = 19  # positions within a top cell are float32
BATCH = 1 << 19  # targets of one rank at a time, which bounds the memory for their fields


@dataclass(frozen=True)
class TreeSettings:
    box: float
    total_gm: float  # G times all the mass
    mesh: int  # cells a side of the long-range mesh; 0 for an isolated system
    finest_mass: float = 0.0  # in a zoom, that of its finest particles
    alpha: float = 0.005
    alpha_t: float = 0.02

    mesh_cells_a_top_cell: ClassVar[int] = MESH_CELLS_A_TOP_CELL

    def __post_init__(self) -> None:
        if self.mesh > LARGEST_MESH:
            raise BadInput(
                f"this tree would need a mesh of {self.mesh} cells a side, but takes "
                f"{LARGEST_MESH} at most: use a box with fewer particles along its side"
            )

    @property
    def periodic(self) -> bool:
        return self.mesh > 0

    @property
    def top_cells(self) -> int:
        """Along each side of the box."""
        return max(1, self.mesh // self.mesh_cells_a_top_cell)

    @property
    def top_cell_side(self) -> float:
        return self.box / self.top_cells

    @property
    def split(self) -> float:
        cells = max(1, self.mesh // MESH_CELLS_A_TOP_CELL)
        return SPLIT * (self.box / cells) if self.periodic else math.inf
