"""The short-range gravity of softened points."""

import numpy as np

from sheettools.gravity.points import walk
from sheettools.gravity.points.build import PointBuilder
from sheettools.gravity.points.settings import SPLINE_REACH, PointSettings
from sheettools.gravity.tree.forest import Forest
from sheettools.gravity.tree.order import Sorted
from sheettools.gravity.tree.solver import TreeGravity
from sheettools.gravity.tree.source_lists import Lists


class PointGravity(TreeGravity):
    def __init__(self, settings: PointSettings) -> None:
        reach = SPLINE_REACH * settings.softening
        super().__init__(settings, PointBuilder(settings), max(settings.split, reach), walk.ROWS)
        fine_mass = float(np.float32(settings.finest_mass))
        self._softening = walk.Softening(reach / settings.top_cell_side, fine_mass)

    def _fill_field(self, order: Sorted, forest: Forest, lists: Lists, field: np.ndarray) -> int:
        count = walk.cut_groups(order)
        grain = min(count // 64 + 1, 16)  # neighbouring groups share nodes in the cache
        work = order, forest, self._criteria, self._softening, lists, field
        return walk.walk_groups(count, grain, *work)
