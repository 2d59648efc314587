"""Short-range gravity from a tree of cubes or of points, on any number of ranks.

Each evaluation builds its own tree, of the mass that its active bodies can feel, so nothing
is ever stale. Targets travel: each rank walks compact regions of equal cost, whoever owns them.
"""

import hashlib
import struct
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.targets import FOLLOWED, MAGNITUDES, Targets
from sheettools.gravity.tree import cells, descent, interactions, walk, windows
from sheettools.gravity.tree.forest import (
    CACHE_LINE,
    Builder,
    Leaves,
    Trees,
    longer_rows,
)
from sheettools.gravity.tree.settings import BATCH, LEAVES_A_TOP_CELL, SPLINE_REACH, TreeSettings
from sheettools.gravity.tree.top_cells import (
    Grid,
    around,
    even_cuts,
    runs_of,
    sampled,
    splitters,
    starts_of,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, integers
from sheettools.kernels.team import Piece, shared
from sheettools.parallel import ranks, threads
from sheettools.parallel.memory import keep_freed_memory
from sheettools.sheet.bodies import LAST_COST, LAST_FIELD
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL
from sheettools.stopwatch import timed

FEW_TARGETS = 256  # are walked where they are, sooner than they could be shared out
RUNS_A_RANK = 6  # of the curve, dealt in turn, so that errors in the costs average out
# In the largest leaves a full step. The cubes' errors are periodic in the grid's shift. These were
# searched so that, doubled for each level and halved for each rung, they take the low harmonics
# far round at every evaluation: the errors then cancel within a few, and do not walk at random.
GRID_VELOCITY = tuple(256 * n / 65 for n in (37, 58, 47))
VECTOR_COST, OWNER_COST = 25, 40  # counted work: a vector of sources; listing and kicking a target
ISOLATED_SHIFT = BOX // 8


class TreeGravity:
    def __init__(self, settings: TreeSettings, builder: Builder | None = None) -> None:
        self.settings, self._builder = settings, builder or Builder(settings)
        keep_freed_memory()
        # A cube spreads its mass, so mass a little beyond the cone's rim still acts.
        spread = 0 if settings.points else settings.top_cell_side / LEAVES_A_TOP_CELL / 2
        self.reach = max(settings.split + spread, SPLINE_REACH * settings.softening) / settings.box
        self._bits = walk.morton_bits(settings.top_cells)
        self._prepare_threads()
        length, gm = settings.top_cell_side, settings.total_gm
        self._criteria = walk.Criteria(
            points=settings.points,
            periodic=settings.periodic,
            cut=length / settings.split,
            reach=SPLINE_REACH * settings.softening / length,
            fine_mass=float(np.float32(settings.finest_mass)),
            force_limit=settings.alpha * length**2 / gm,
            tide_limit=settings.alpha_t * length**3 / gm,
            units=gm / np.array([length] + [length**2] * 3 + [length**3] * 6),
        )

    def fields(
        self, matter: Matter, targets: Targets, seed: tuple[float, ...] | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (numbers of active bodies, their rows of the field). Collective.

        The seed draws the shift of the tree, which then moves on with the time in full steps that
        may follow it; None leaves it unshifted. Renews `last_field`.
        """
        grid = self._grid(seed)
        with timed("Tree"):
            counts = np.empty(len(targets.rung), np.int64)
            _count_active(len(counts), 512, targets, counts)
            starts = starts_of(counts)
            most = int(ranks.largest(starts[-1]))
            stopwatch.count(OWNER_COST * starts[-1])
            trees = self._builder.build(matter, grid)
        for first, last in pairwise(even_cuts(counts, max(1, -(-most // BATCH)))):
            with timed("Walk"):
                active, rows = _active_rows(targets, starts, first, last)
                active, field = self._shared_walk(active, rows, most, grid, trees)
                _keep_last_field(len(active), 1024, active, field, targets.last_field)
            yield active, field

    def leaves(self, matter: Matter, seed: tuple[float, ...] | None = None) -> Leaves:
        """All leaves of a tree of cubes, shifted as `fields` would shift them. Collective."""
        grid = self._grid(seed)
        leaves = self._builder.build(matter, grid).fetch().leaves(self.settings)
        return leaves._replace(centre=leaves.centre - np.array(grid[1:]) * self.settings.box / BOX)

    def _prepare_threads(self) -> None:
        group = interactions.GROUP
        shapes = (interactions.ROWS, 1024 + CACHE_LINE), (group, 3), (group, COMPONENTS)
        self._lists = walk.Memory(*(lanes.aligned(threads.count(), *shape) for shape in shapes))
        self._cells = (
            () if self.settings.points else (windows.tables(), cells.new_memory(threads.count()))
        )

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
        walk.fill_keys(len(rows), 1024, rows, grid, self._bits, keys)
        return keys

    def _shared_walk(
        self, active: np.ndarray, rows: np.ndarray, most: int, grid: Grid, trees: Trees
    ) -> tuple[np.ndarray, np.ndarray]:
        """`most` is the largest number of active bodies that any rank has."""
        if ranks.size() == 1 or most <= FEW_TARGETS:
            return active, self._walk(rows, grid, trees)
        keys = self._keys(rows, grid)
        order, starts = np.empty(len(rows), np.int64), np.zeros(ranks.size() + 1, np.int64)
        chosen = sampled(len(rows), most)
        samples = chosen, chosen
        if len(rows):
            cost = MAGNITUDES[rows[chosen, 3] >> 8 * LAST_COST & 255] + 1
            samples = keys[chosen], cost * (16 * len(rows))
        _sort_by_walker(keys, splitters(*samples, RUNS_A_RANK * ranks.size()), order, starts)
        (arrived,) = ranks.deal(ranks.Dealt(rows.take(order, axis=0), starts.tolist()))
        field = self._walk(arrived.rows, grid, trees)
        (returned,) = ranks.deal(
            ranks.Dealt(field, arrived.starts), arriving=[np.diff(starts).tolist()]
        )
        return active.take(order), returned.rows

    def _walk(self, rows: np.ndarray, grid: Grid, trees: Trees) -> np.ndarray:
        """The field at targets that this rank is to walk. Collective."""
        if len(rows) >> walk.ROW_BITS:
            raise MemoryError(f"{len(rows)} targets in one place fell to one rank")
        keys = self._keys(rows, grid)
        keys.sort()
        wanted = None
        if ranks.size() > 1:
            occupied = keys >> walk.ROW_BITS + 3 * self._bits
            wanted = around(occupied[runs_of(occupied)[:-1]], grid[0])
        forest = trees.fetch(wanted)
        field = np.empty((len(rows), COMPONENTS + 1), np.float32)
        if len(self._lists.sources) != threads.count():
            self._prepare_threads()
        starts = np.empty(len(keys) + 1, np.int64)
        work = walk.Sorted(rows, keys, starts, self._bits, grid), forest, self._criteria
        if self.settings.points:
            count = walk.cut_groups(keys, self._bits, starts)
            grain = min(count // 64 + 1, 16)  # neighbouring groups share nodes in the cache
            task = partial(walk.walk, count, grain, *work)
        else:
            task = partial(descent.descend, descent.cut_runs(keys, self._bits, starts), 1, *work)
        while task(self._lists, field, *self._cells):
            self._lists = self._lists._replace(sources=longer_rows(self._lists.sources))
        if ranks.size() > 1:
            cost = MAGNITUDES[field[:, COMPONENTS].astype(np.int32) >> 8 * LAST_COST]
            stopwatch.count(VECTOR_COST * float(cost.sum()))
        return field


@cache
def _random_words(seed: str) -> tuple[int, ...]:
    return struct.unpack_from("<3I", hashlib.sha256(seed.encode()).digest())


@kernel
def _sort_by_walker(
    keys: np.ndarray, splitters: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> None:
    """Fill `order` so that rank r walks its rows from starts[r] on. The keys are overwritten.

    Neighbouring rows mostly go the same way, so they are taken a stretch at a time.
    """
    walkers, row = len(starts) - 1, 0
    while row < len(keys):
        first, run = row, np.searchsorted(splitters, keys[row])
        low = splitters[run - 1] if run else -1
        high = splitters[run] if run < len(splitters) else np.iinfo(np.int64).max
        while row < len(keys) and low < keys[row] <= high:
            row += 1
        walker = run % walkers
        keys[row - 1] = first * walkers + walker
        starts[walker] += row - first
    for walker in range(walkers):
        starts[walker + 1] += starts[walker]
    while row:
        first, walker = divmod(keys[row - 1], walkers)
        starts[walker] -= row - first
        for step in range(row - first):
            order[starts[walker] + step] = first + step
        row = first


@shared
def _count_active(piece: Piece, targets: Targets, counts: np.ndarray) -> None:
    for parcel in range(piece.start, piece.stop):
        counts[parcel] = 0
        for body in range(parcel * PARCEL, (parcel + 1) * PARCEL, WIDTH):
            counts[parcel] += lanes.count_true(
                lanes.load(targets.rung, body) >= targets.lowest_rung
            )


def _active_rows(
    targets: Targets, starts: np.ndarray, first: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the active bodies in some parcels, and their rows as targets."""
    starts = starts[first : last + 1] - starts[first]
    active, rows = np.empty(starts[-1], np.int64), np.empty((starts[-1], 4), np.int32)
    _list_active(last - first, 128, targets, first, starts, active, rows)
    return active, rows


@shared
def _list_active(
    piece: Piece,
    targets: Targets,
    first: int,
    starts: np.ndarray,
    active: np.ndarray,
    rows: np.ndarray,
) -> None:
    (position, rung, last_field, lowest, followed), words = targets, lanes.scratch(np.int32, 16)
    for index in range(piece.start, piece.stop):
        parcel, row = first + index, starts[index]
        for start in range(0, PARCEL if row < starts[index + 1] else 0, WIDTH):
            due, word = (
                lanes.load(rung[parcel], start) >= lowest,
                integers(FOLLOWED * (parcel < followed)),
            )
            if not lanes.any_true(due):
                continue
            for entry in range(LAST_FIELD):
                word |= integers(lanes.load(last_field[parcel, entry], start)) << 8 * entry
            lanes.store(words, 0, word)
            slots = lanes.compress(lanes.numbers(), due)
            for lane in range(lanes.count_true(due)):
                slot = start + slots[lane]
                active[row], rows[row, 3] = parcel * PARCEL + slot, words[slots[lane]]
                for axis in range(3):
                    rows[row, axis] = position[parcel, axis, slot]
                row += 1


@shared
def _keep_last_field(
    piece: Piece, active: np.ndarray, field: np.ndarray, last_field: np.ndarray
) -> None:
    for row in range(piece.start, piece.stop):
        body, word = active[row], int(field[row, COMPONENTS])
        for entry in range(LAST_FIELD):
            last_field[body >> 6, entry, body & (PARCEL - 1)] = word >> 8 * entry
