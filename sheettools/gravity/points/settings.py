"""How softly points pull."""

from dataclasses import dataclass

from sheettools.gravity.tree.settings import MESH_CELLS_A_TOP_CELL, TreeSettings

SPLINE_REACH = 2.8  # GADGET's spline is Newtonian from this many Plummer lengths on


@dataclass(frozen=True, kw_only=True)
class PointSettings(TreeSettings):
    softening: float  # the equivalent Plummer length

    mesh_cells_a_top_cell = 2 * MESH_CELLS_A_TOP_CELL  # as their mesh is finer
