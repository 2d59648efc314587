"""The short-range gravity of cubes."""

import numpy as np

from sheettools.gravity.cubes import sums
from sheettools.gravity.cubes.build import CubeBuilder
from sheettools.gravity.cubes.fmm import downward, translations, workspace
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.stored import Leaves, leaves_of
from sheettools.gravity.tree.forest import Forest
from sheettools.gravity.tree.order import Sorted
from sheettools.gravity.tree.settings import LEAVES_A_TOP_CELL
from sheettools.gravity.tree.solver import TreeGravity
from sheettools.gravity.tree.source_lists import Lists
from sheettools.parallel.threads import PerThread
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter


class CubeGravity(TreeGravity):
    settings: CubeSettings

    def __init__(self, settings: CubeSettings, builder: CubeBuilder | None = None) -> None:
        # A cube spreads its mass, so mass a little beyond the cone's rim still acts.
        reach = settings.split + settings.top_cell_side / LEAVES_A_TOP_CELL / 2
        super().__init__(settings, builder or CubeBuilder(settings), reach, sums.ROWS)
        self._workspaces = PerThread(workspace.new_workspaces)

    def leaves(self, matter: Matter, seed: tuple[float, ...] | None = None) -> Leaves:
        """All of them, shifted as `fields` would shift them. Collective."""
        grid = self._grid(seed)
        leaves = leaves_of(self._builder.build(matter, grid).fetch(), self.settings)
        return leaves._replace(centre=leaves.centre - np.array(grid[1:]) * self.settings.box / BOX)

    def _fill_field(self, order: Sorted, forest: Forest, lists: Lists, field: np.ndarray) -> int:
        work = order, forest, self._criteria, lists, field, translations.tables()
        return downward.downward_pass(downward.cut_runs(order), 1, *work, self._workspaces.all)
