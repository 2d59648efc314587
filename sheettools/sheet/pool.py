"""The parcels after a rank's sections, which hold the children of its elements."""

import numpy as np

from sheettools import report
from sheettools.parallel import ranks
from sheettools.sheet.bodies import SPARE, Bodies
from sheettools.sheet.children import Children, element_of, roles_of
from sheettools.sheet.element_table import Elements


def pool_size(elements: int, levels: int) -> int:
    """Room for all to reach level 2, and fourfold for each further one: caustics are surfaces."""
    return 8 * 4 ** (levels - 2) * elements if levels > 1 else 0


class Pool:
    """Those in use come first, in an order that does not depend on their history."""

    def __init__(self, bodies: Bodies, elements: Elements, size: int) -> None:
        self._bodies, self._elements = bodies, elements
        self.first, self.size = len(bodies.rung) - size, size
        self._corners = (np.argwhere(elements.exists) + elements.box.start).astype(np.int32)
        self._rows = elements.on_grid(np.arange(len(self._corners)))
        self._level, self._cell = np.empty(0, np.uint8), np.empty((0, 3), np.int32)
        self._has_warned = False

    @property
    def children(self) -> Children:
        """A view."""
        return self._parcels(self._level, self._cell, slice(self.first, self._end))

    def parents(self, rows: np.ndarray) -> Children:
        """The particles of some elements."""
        level = np.ones(len(rows), np.uint8)
        return self._parcels(level, self._corners[rows], self._elements.first + rows)

    def rows(self, children: Children) -> np.ndarray:
        """Those of their elements in the table."""
        element = element_of(children.level, children.cell) - self._elements.box.start
        return np.asarray(self._rows[tuple(element.T)])

    def hold(self, children: Children) -> None:
        """Let these, and no others, carry the mass of their elements."""
        children = children.only(
            np.lexsort((*children.cell.T, children.level, self.rows(children)))
        )
        self._level, self._cell, bodies = children.level, children.cell, self._bodies
        for column, values in zip(self.children[2:], children[2:], strict=True):
            column[:] = values
        bodies.roles[self.first : self._end] = roles_of(children.level)
        self._elements.divide(self.rows(children), children.level)
        bodies.roles[self._end :], bodies.rung[self._end :] = 0, SPARE
        bodies.position[self._end :] = bodies.position[:1, :, :1]  # within the rank's mesh

    def restore(self, children: Children) -> None:
        """Those of a file. Elements that find no room go back to the first level. Collective."""
        rows, elements = self.rows(children), self._elements
        fits = np.bincount(rows, minlength=len(elements.nodes)).cumsum() <= self.size
        elements.divide(np.flatnonzero(elements.deep & ~fits))
        self.warn_if_full(not fits[rows].all())
        self.hold(children.only(fits[rows]))

    def warn_if_full(self, is_full: bool) -> None:
        """Once. Collective."""
        if not self._has_warned and ranks.total(int(is_full)):
            self._has_warned = True
            report.warn(
                "the room for divided elements is used up, so some stay coarser than "
                "--sheet-levels allows: more tracers would need fewer levels"
            )

    @property
    def _end(self) -> int:
        return self.first + len(self._level)

    def _parcels(
        self, level: np.ndarray, cell: np.ndarray, parcels: slice | np.ndarray
    ) -> Children:
        bodies = self._bodies
        rung = bodies.rung[parcels]
        last_field = bodies.last_field[parcels] if len(bodies.last_field) else rung[:, None][:, :0]
        return Children(
            level, cell, bodies.position[parcels], bodies.velocity[parcels], rung, last_field
        )
