"""Short-range gravity from a tree, on any number of ranks.

Each evaluation builds its own tree, of the mass that its active bodies can feel, so nothing
is ever stale. Targets travel: each rank walks compact regions of equal cost, whoever owns them.
"""

import hashlib
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.substep.active import active_rows, count_active, keep_last_field
from sheettools.gravity.targets import LAST_WORD, MAGNITUDES, WORD, Targets, byte_of
from sheettools.gravity.tree import top_cells
from sheettools.gravity.tree.forest import Builder, Forest, Trees
from sheettools.gravity.tree.order import ROW_BITS, Sorted, fill_keys, morton_bits, sort_by_walker
from sheettools.gravity.tree.settings import BATCH, LEAVES_A_TOP_CELL, TreeSettings
from sheettools.gravity.tree.source_lists import Lists, new_lists
from sheettools.gravity.tree.top_cells import Grid, around, runs_of, splitters
from sheettools.gravity.tree.walk import Criteria
from sheettools.kernels import lanes
from sheettools.parallel import ranks
from sheettools.parallel.memory import keep_freed_memory
from sheettools.parallel.threads import PerThread
from sheettools.sheet.bodies import LAST_COST
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter
from sheettools.stopwatch import timed

FEW_TARGETS = 256  # are walked where they are, sooner than they could be shared out
RUNS_A_RANK = 6  # of the curve, dealt in turn, so that errors in the costs average out
# In the largest leaves a full step. The cubes' errors are periodic in the grid's shift. These were
# searched so that, doubled for each level and halved for each rung, they take the low harmonics
# far round at every evaluation: the errors then cancel within a few, and do not walk at random.
GRID_VELOCITY = tuple(256 * n / 65 for n in (37, 58, 47))
VECTOR_COST, OWNER_COST = 25, 40  # counted work: a vector of sources; listing and kicking a target
ISOLATED_SHIFT = BOX // 8


class TreeGravity(ABC):
    def __init__(self, settings: TreeSettings, builder: Builder, reach: float, rows: int) -> None:
        """No mass acts beyond the `reach`, in the box's units. Lists of sources have `rows`."""
        self.settings, self._builder, self.reach = settings, builder, reach / settings.box
        keep_freed_memory()
        self._bits = morton_bits(settings.top_cells)
        self._lists = PerThread(partial(new_lists, rows))
        length, gm = settings.top_cell_side, settings.total_gm
        self._criteria = Criteria(
            periodic=settings.periodic,
            cut=length / settings.split,
            force_limit=settings.alpha * length**2 / gm,
            tide_limit=settings.alpha_t * length**3 / gm,
            units=gm / np.array([length] + [length**2] * 3 + [length**3] * 6),
        )

    @abstractmethod
    def _fill_field(self, order: Sorted, forest: Forest, lists: Lists, field: np.ndarray) -> int:
        """A row for each target, up to its LAST_WORD. Returns 0, unless a list was too short."""

    def fields(
        self, matter: Matter, targets: Targets, seed: tuple[float, ...] | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (numbers of active bodies, their rows of the field). Collective.

        The seed draws the shift of the tree, which then moves on with the time in full steps that
        may follow it; None leaves it unshifted. Renews `last_field`.
        """
        grid = self._grid(seed)
        with timed("Tree"):
            counts = count_active(targets)
            starts = top_cells.starts_of(counts)
            most = int(ranks.largest(starts[-1]))
            stopwatch.count(OWNER_COST * starts[-1])
            trees = self._builder.build(matter, grid)
        for first, last in pairwise(top_cells.even_cuts(counts, max(1, -(-most // BATCH)))):
            with timed("Walk"):
                active, rows = active_rows(targets, starts, first, last)
                active, field = self._shared_walk(active, rows, most, grid, trees)
                keep_last_field(targets, active, field)
            yield active, field

    def _grid(self, seed: tuple[float, ...] | None) -> Grid:
        if seed is None:
            return self.settings.top_cells, 0, 0, 0
        most = BOX // 2 if self.settings.periodic else ISOLATED_SHIFT
        leaves = sum(seed[1:]) * BOX / (LEAVES_A_TOP_CELL * self.settings.top_cells)
        x, y, z = [
            (word + int(leaves * speed)) % (2 * most) - most
            for word, speed in zip(_random_words(repr(seed[:1])), GRID_VELOCITY, strict=True)
        ]
        return self.settings.top_cells, x, y, z

    def _keys(self, rows: np.ndarray, grid: Grid) -> np.ndarray:
        keys = np.empty(len(rows), np.int64)
        fill_keys(len(rows), 1024, rows, grid, self._bits, keys)
        return keys

    def _shared_walk(
        self, active: np.ndarray, rows: np.ndarray, most: int, grid: Grid, trees: Trees
    ) -> tuple[np.ndarray, np.ndarray]:
        """`most` is the largest number of active bodies that any rank has."""
        if ranks.size() == 1 or most <= FEW_TARGETS:
            return active, self._walk(rows, grid, trees)
        keys = self._keys(rows, grid)
        order, starts = np.empty(len(rows), np.int64), np.zeros(ranks.size() + 1, np.int64)
        chosen = top_cells.sampled(len(rows), most)
        samples = chosen, chosen
        if len(rows):
            cost = MAGNITUDES[byte_of.py_func(rows[chosen, WORD], LAST_COST)] + 1
            samples = keys[chosen], cost * (16 * len(rows))
        sort_by_walker(keys, splitters(*samples, RUNS_A_RANK * ranks.size()), order, starts)
        (arrived,) = ranks.deal(ranks.Dealt(rows.take(order, axis=0), starts.tolist()))
        field = self._walk(arrived.rows, grid, trees)
        (returned,) = ranks.deal(
            ranks.Dealt(field, arrived.starts), arriving=[np.diff(starts).tolist()]
        )
        return active.take(order), returned.rows

    def _walk(self, rows: np.ndarray, grid: Grid, trees: Trees) -> np.ndarray:
        """The field at targets that this rank is to walk. Collective."""
        if len(rows) >> ROW_BITS:
            raise MemoryError(f"{len(rows)} targets in one place fell to one rank")
        keys = self._keys(rows, grid)
        keys.sort()
        wanted = None
        if ranks.size() > 1:
            occupied = keys >> ROW_BITS + 3 * self._bits
            wanted = around(occupied[runs_of(occupied)[:-1]], grid[0])
        forest = trees.fetch(wanted)
        field = np.empty((len(rows), LAST_WORD + 1), np.float32)
        order = Sorted(rows, keys, np.empty(len(keys) + 1, np.int64), self._bits, grid)
        while self._fill_field(order, forest, lists := self._lists.all, field):
            self._lists.all = lists._replace(sources=lanes.longer_rows(lists.sources))
        if ranks.size() > 1:
            cost = MAGNITUDES[byte_of.py_func(field[:, LAST_WORD].astype(np.int32), LAST_COST)]
            stopwatch.count(VECTOR_COST * float(cost.sum()))
        return field


@cache
def _random_words(seed: str) -> tuple[int, ...]:
    return struct.unpack_from("<3I", hashlib.sha256(seed.encode()).digest())
