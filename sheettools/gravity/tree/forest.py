"""Many trees: built by all threads and ranks, and sent to those that walk them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.tree import build, subcells, top_cells
from sheettools.gravity.tree.build import Built, Orders, Workshop
from sheettools.gravity.tree.clouds import CLOUD_ROWS
from sheettools.gravity.tree.octets import room_for_octets
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, TreeSettings
from sheettools.gravity.tree.subcells import FIRST_SUBCELL, UNDIVIDED, Subcells
from sheettools.gravity.tree.top_cells import NEIGHBOURS, Grid, row_of, runs_of, starts_of
from sheettools.gravity.tree.visits import CELL_SHIFT, Spread, Visits, send_to_builders
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import CACHE_LINE
from sheettools.parallel import ranks
from sheettools.parallel.threads import PerThread
from sheettools.sheet.matter import Matter

# To begin with, room for so many in a cell; and for so many octets in the forest.
FIRST_CLOUDS, FIRST_OCTETS, FIRST_FOREST = 4096, 512, 1024

Graft = Callable[[Subcells, np.ndarray, Built], None]  # a kind's kernel around `build.graft`


class Forest(NamedTuple):
    """A top cell that is not in the table has the first tree, which is that of empty space."""

    octets: np.ndarray
    table: np.ndarray  # of the first octet of each top cell

    @classmethod
    def of(cls, octets: np.ndarray, cells: np.ndarray, roots: np.ndarray) -> "Forest":
        table = top_cells.new_table(len(cells))
        top_cells.enter(table, cells, roots)
        return cls(octets, table)


@inline
def root_of(forest: Forest, top_cell: int) -> int:
    return max(forest.table[row_of(forest.table, top_cell), 1], 0)


@inline
def fill_roots_around(forest: Forest, top_cell: int, side: int, roots: Any) -> None:
    top_cells.fill_around(top_cell, side, roots)
    for n in range(NEIGHBOURS):
        roots[n] = root_of(forest, roots[n])


@kernel
def look_up(forest: Forest, cells: np.ndarray) -> None:
    """Replace top cells by their roots."""
    for index, cell in enumerate(cells):
        cells[index] = root_of(forest, cell)


@dataclass(frozen=True)
class Trees:
    """Those of some cells, in order, after the tree of empty space."""

    octets: np.ndarray
    cells: np.ndarray
    roots: np.ndarray
    sizes: np.ndarray
    builder: "Builder"
    subcells: Subcells = UNDIVIDED
    firsts: np.ndarray | None = None  # the first cell that each rank built, from the second on

    def fetch(self, wanted: np.ndarray | None = None) -> Forest:
        """The top cells `wanted`, or all, from whoever built them. Collective."""
        trees = self if self.firsts is None else self._from_builders(wanted)
        if self.subcells.divided:
            return trees._grafted()
        return Forest.of(trees.octets, trees.cells, trees.roots)

    def _from_builders(self, wanted: np.ndarray | None) -> "Trees":
        assert self.firsts is not None
        if wanted is None:
            rows = np.tile(np.arange(len(self.cells)), ranks.size())
            starts = np.arange(ranks.size() + 1) * len(self.cells)
        else:
            if self.subcells.divided:
                wanted = np.concatenate([wanted, self.subcells.of(wanted)])
            cuts = [0, *wanted.searchsorted(self.firsts).tolist(), len(wanted)]
            (asked,) = ranks.deal(ranks.Dealt(wanted, cuts))
            rows = self.cells.searchsorted(asked.rows)
            here = np.append(self.cells, -1)[rows] == asked.rows
            rows, starts = rows[here], starts_of(here)[asked.starts]
        sizes = self.sizes[rows]
        ends = starts_of(sizes)
        octets = np.arange(ends[-1]) + (self.roots[rows] - ends[:-1]).repeat(sizes)
        octets, cells, sizes = (
            part.rows
            for part in ranks.deal(
                ranks.Dealt(self.octets.take(octets, axis=0), ends[starts].tolist()),
                ranks.Dealt(self.cells[rows], starts.tolist()),
                ranks.Dealt(sizes, starts.tolist()),
            )
        )
        empty = self.builder.empty
        roots = starts_of(sizes)[:-1] + len(empty)
        return replace(
            self, octets=np.vstack([empty, octets]), cells=cells, roots=roots, sizes=sizes
        )

    def _grafted(self) -> Forest:
        """With one tree for each top cell. Links only point forward, so the new octets go first."""
        (count, children, _, tops), whole = self.subcells, self.cells.searchsorted(FIRST_SUBCELL)
        rows, head = self.cells[whole:] - FIRST_SUBCELL, len(self.builder.empty)
        divided = np.flatnonzero(np.isin(tops, tops[rows]) & (children > 0))
        octets = np.vstack([self.octets[:head], room_for_octets(len(divided)), self.octets[head:]])
        (roots, sizes), moved = np.zeros((2, len(tops)), np.int64), self.roots + len(divided)
        roots[rows], sizes[rows] = moved[whole:], self.sizes[whole:]
        roots[divided] = head + np.arange(len(divided))
        self.builder.graft(self.subcells, divided, Built(octets, roots, sizes))
        grafted = divided[divided < count]
        cells = np.append(self.cells[:whole], tops[grafted])
        return Forest.of(octets, cells, np.append(moved[:whole], roots[grafted]))


def smallest_side(settings: TreeSettings, finest: float) -> float:
    """That of a node in top cells, if it need not be under `finest` in the units of the box."""
    return max(finest / settings.top_cell_side, 0.5**DEEPEST_LEVEL)


class Builder(ABC):
    """Keeps each thread's working memory, which grows as the mass clusters."""

    def __init__(
        self, settings: TreeSettings, finest: float, empty: np.ndarray, graft: Graft
    ) -> None:
        """No node need be smaller than `finest`. `empty` is the tree of a top cell with no mass."""
        self.settings, self.empty, self.graft = settings, empty, graft
        self._smallest = smallest_side(settings, finest) * (1 - 1e-6)  # whatever the rounding
        self._visits, self._room = Visits(), FIRST_FOREST  # in octets: enough for any forest so far
        self._clouds = PerThread(lambda n: lanes.aligned(n, CLOUD_ROWS, FIRST_CLOUDS + CACHE_LINE))
        self._octets = PerThread(lambda n: room_for_octets(n, FIRST_OCTETS))

    @abstractmethod
    def _spread(self, matter: Matter) -> Spread: ...

    @abstractmethod
    def _build_cells(self, matter: Matter, orders: Orders, workshop: Workshop) -> int:
        """Share `build.build_cell` out over the orders. Returns the cost."""

    def build(self, matter: Matter, grid: Grid) -> Trees:
        """This rank's share of the cells that hold any mass. Collective."""
        divided, spread = UNDIVIDED, self._spread(matter)
        if self.settings.finest_mass:
            divided = subcells.divide(matter, grid, self._smallest)
        visitors, firsts = send_to_builders(self._visits.of(matter, grid, divided, spread))
        starts = runs_of(visitors.visits >> CELL_SHIFT)
        runs = np.argsort(starts[:-1] - starts[1:])  # largest first, so that threads end together
        orders = Orders(runs, starts, visitors, grid, divided, spread.coarsening)
        octets, roots, sizes = self._built(matter, orders)
        made = sizes.nonzero()[0]
        cells = visitors.visits[starts[made]] >> CELL_SHIFT
        return Trees(octets, cells, roots[made], sizes[made], self, divided, firsts)

    def _built(self, matter: Matter, orders: Orders) -> Built:
        """Those that lacked room are tried again with more."""
        kept, (roots, sizes) = self.empty, np.full((2, len(orders.runs)), build.UNBUILT)
        while True:
            clouds, octets = self._clouds.all, self._octets.all
            built = Built(room_for_octets(self._room), roots, sizes)
            built.octets[: len(kept)], used = kept, np.array([len(kept)])
            workshop = Workshop(clouds, octets, used, built)
            stopwatch.count(self._build_cells(matter, orders, workshop))
            kept = built.octets[: used[0]]
            self._room = max(self._room, int(used[0]) * 9 // 8)
            if sizes.min(initial=0) >= 0:
                return Built(kept, roots, sizes)
            if build.NO_ROOM_FOR_CLOUDS in sizes:
                self._clouds.all = lanes.longer_rows(clouds)
            if build.NO_ROOM_FOR_OCTETS in sizes:
                self._octets.all = room_for_octets(len(octets), 2 * octets.shape[1])
