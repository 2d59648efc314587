"""Many trees: built by all threads and ranks, and sent to those that walk them."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.tree import build, subcells, top_cells
from sheettools.gravity.tree.build import LINK, MASS, MOMENT, WEIGHT, Built, Cells, Rules
from sheettools.gravity.tree.clouds import CLOUD_ROWS, NARROWEST, Masses
from sheettools.gravity.tree.lumps import Coarsening
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, LEAVES_A_TOP_CELL, TreeSettings
from sheettools.gravity.tree.subcells import FIRST_SUBCELL, OCTANTS, UNDIVIDED, Subcells
from sheettools.gravity.tree.top_cells import Grid, fill_around, row_of, runs_of, starts_of
from sheettools.gravity.tree.visits import CELL_SHIFT, Sources, Visits, send_to_builders
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.parallel import ranks, threads
from sheettools.sheet.matter import Matter

CACHE_LINE = 16  # in float32
FINEST_POINTS = 1 / 64  # softenings; more than eight particles in such a node act as one


class Leaves(NamedTuple):
    """In the units of the box. Masses are shares of the whole; a dipole is mass × (x̄ − centre)."""

    centre: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    dipole: np.ndarray


class Forest(NamedTuple):
    """A top cell that is not in the table has the first tree, which is that of empty space."""

    octets: np.ndarray
    table: np.ndarray  # of the first octet of each top cell

    @classmethod
    def of(cls, octets: np.ndarray, cells: np.ndarray, roots: np.ndarray) -> "Forest":
        table = top_cells.new_table(len(cells))
        top_cells.enter(table, cells, roots)
        return cls(octets, table)

    def leaves(self, settings: TreeSettings) -> Leaves:
        """Those of a tree of cubes whose grid was not shifted."""
        indices = np.indices((settings.top_cells,) * 3).reshape(3, -1).T
        roots, centres = top_cells.numbers_of(indices), indices + 0.5
        _look_up(self, roots)
        octets, side, unit, levels = roots, 0.5, settings.top_cell_side, []
        while len(octets):
            rows = self.octets[octets].swapaxes(1, 2).reshape(-1, build.ROWS).astype(float)
            centres = (centres[:, np.newaxis] + side * OCTANTS.T.astype(float)).reshape(-1, 3)
            leaf, roots = rows[:, LINK] == 0, roots.repeat(8)
            mass = rows[leaf, MASS] + _mean_density(settings) * side**3
            dipole, size = rows[leaf, MOMENT : MOMENT + 3] * unit, np.full(len(mass), side * unit)
            levels.append((centres[leaf] * unit, size, np.maximum(mass, 0), dipole))
            centres, roots, side = centres[~leaf], roots[~leaf], side / 2
            octets = roots + rows[~leaf, LINK].astype(int)
        return Leaves(*map(np.concatenate, zip(*levels, strict=True)))


@inline
def root_of(forest: Forest, top_cell: int) -> int:
    return max(forest.table[row_of(forest.table, top_cell), 1], 0)


@inline
def fill_roots_around(forest: Forest, top_cell: int, side: int, roots: Any) -> None:
    fill_around(top_cell, side, roots)
    for n in range(27):
        roots[n] = root_of(forest, roots[n])


@kernel
def _look_up(forest: Forest, cells: np.ndarray) -> None:
    for index, cell in enumerate(cells):
        cells[index] = root_of(forest, cell)


@dataclass(frozen=True)
class Trees:
    """Those of some cells, in order, after the tree of empty space."""

    octets: np.ndarray
    cells: np.ndarray
    roots: np.ndarray
    sizes: np.ndarray
    settings: TreeSettings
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
        empty = _empty_tree(self.settings)
        roots = starts_of(sizes)[:-1] + len(empty)
        return replace(
            self, octets=np.vstack([empty, octets]), cells=cells, roots=roots, sizes=sizes
        )

    def _grafted(self) -> Forest:
        """With one tree for each top cell. Links only point forward, so the new octets go first."""
        (count, children, _, tops), whole = self.subcells, self.cells.searchsorted(FIRST_SUBCELL)
        rows, head = self.cells[whole:] - FIRST_SUBCELL, len(_empty_tree(self.settings))
        divided = np.flatnonzero(np.isin(tops, tops[rows]) & (children > 0))
        octets = np.vstack([self.octets[:head], _room_for_octets(len(divided)), self.octets[head:]])
        (roots, sizes), moved = np.zeros((2, len(tops)), np.int64), self.roots + len(divided)
        roots[rows], sizes[rows] = moved[whole:], self.sizes[whole:]
        roots[divided] = head + np.arange(len(divided))
        build.graft(self.subcells, divided, self.settings.points, Built(octets, roots, sizes))
        grafted = divided[divided < count]
        cells = np.append(self.cells[:whole], tops[grafted])
        return Forest.of(octets, cells, np.append(moved[:whole], roots[grafted]))


def _mean_density(settings: TreeSettings) -> float:
    """Cubes fill space, so the mean can be taken out exactly; errors then scale with δ."""
    return 1 / settings.top_cells**3 if settings.periodic and not settings.points else 0.0


@cache
def _empty_tree(settings: TreeSettings) -> np.ndarray:
    octets, mean = np.zeros((9, build.ROWS, 8), np.float32), _mean_density(settings)
    octets[0, MASS], octets[1:, MASS] = -mean / 8, -mean / 64
    octets[:, WEIGHT], octets[0, LINK] = -octets[:, MASS], np.arange(1, 9) * (mean > 0)
    return octets


class Builder:
    """Keeps each thread's working memory, which grows as the mass clusters."""

    def __init__(self, settings: TreeSettings) -> None:
        self.settings, self._visits = settings, Visits()
        self._clouds, self._octets = np.zeros((0, CLOUD_ROWS, 0), np.float32), _room_for_octets(0)
        self._room = 1024  # in octets: enough for any forest so far
        finest = FINEST_POINTS * settings.softening if settings.points else settings.l_min
        smallest = max(finest / settings.top_cell_side, 0.5**DEEPEST_LEVEL)
        self._cloud = 0.0 if settings.points else min(max(smallest, NARROWEST), 1.0)
        self._rules = Rules(
            points=settings.points,
            by_ghosts=settings.by_ghosts and not settings.points,
            smallest=smallest * (1 - 1e-6),
            largest=1 / LEAVES_A_TOP_CELL if _mean_density(settings) else 1.0,
            leaf_mass=0.0 if settings.points else float(settings.leaf_mass) * (1 + 1e-4),
            fine_mass=float(np.float32(settings.finest_mass)) or np.inf,
            mean_density=_mean_density(settings),
        )

    def build(self, matter: Matter, grid: Grid) -> Trees:
        """This rank's share of the cells that hold any mass. Collective."""
        divided = UNDIVIDED
        if self.settings.finest_mass:
            divided = subcells.divide(matter, grid, self._rules.smallest)
        coarsening = Coarsening.of(matter, self.settings)
        own = self._visits.of(matter, grid, divided, self._cloud / grid[0], coarsening)
        sources, firsts = send_to_builders(own)
        starts = runs_of(sources.visits >> CELL_SHIFT)
        order = np.argsort(starts[:-1] - starts[1:])  # largest first, so that threads end together
        masses = Masses(grid, self._cloud, float(matter.element_mass), float(matter.particle_mass))
        cells = Cells(order, starts, divided, coarsening)
        octets, roots, sizes = self._built(cells, sources, masses)
        made = sizes.nonzero()[0]
        trees = sources.visits[starts[made]] >> CELL_SHIFT, roots[made], sizes[made]
        return Trees(octets, *trees, self.settings, divided, firsts)

    def _built(self, cells: Cells, sources: Sources, masses: Masses) -> Built:
        """Those that lacked room are tried again with more."""
        count, kept = threads.count(), _empty_tree(self.settings)
        if len(self._clouds) != count:
            self._clouds = lanes.aligned(count, CLOUD_ROWS, 4096 + CACHE_LINE)
            self._octets = _room_for_octets(count, 512)
        roots, sizes = np.full((2, len(cells.order)), build.UNBUILT)
        while True:
            built = Built(_room_for_octets(self._room), roots, sizes)
            built.octets[: len(kept)], used = kept, np.array([len(kept)])
            work = sources, masses, self._rules, build.Workshop(self._clouds, self._octets, used)
            stopwatch.count(build.build_tree(len(sizes), 1, cells, *work, built))
            kept = built.octets[: used[0]]
            self._room = max(self._room, int(used[0]) * 9 // 8)
            if sizes.min(initial=0) >= 0:
                return Built(kept, roots, sizes)
            if build.NO_ROOM_FOR_CLOUDS in sizes:
                self._clouds = longer_rows(self._clouds)
            if build.NO_ROOM_FOR_OCTETS in sizes:
                self._octets = _room_for_octets(count, 2 * self._octets.shape[1])


def _room_for_octets(*shape: int) -> np.ndarray:
    return np.empty((*shape, build.ROWS, 8), np.float32)


def longer_rows(array: np.ndarray) -> np.ndarray:
    """Twice the room. Rows stay an odd number of cache lines apart, lest they evict each other."""
    return lanes.aligned(*array.shape[:-1], 2 * array.shape[-1] - CACHE_LINE)
