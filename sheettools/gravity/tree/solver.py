"""Short-range gravity from a tree of cubes or of points, on any number of ranks.

Each evaluation builds its own tree, of just what its active bodies can feel, so nothing
is ever stale. Targets travel: each rank walks compact regions of equal cost, whoever owns them.
"""

import hashlib
import struct
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.targets import LAST_COST, MAGNITUDES, Targets
from sheettools.gravity.tree import distant, walk
from sheettools.gravity.tree.forest import (
    CACHE_LINE,
    Builder,
    Forest,
    Leaves,
    even_cuts,
    longer_rows,
)
from sheettools.gravity.tree.settings import BATCH, SPLINE_REACH, TreeSettings
from sheettools.gravity.tree.subcells import Grid
from sheettools.gravity.tree.top_cells import locate_top_cell, starts_of
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, any_lane, count_lanes, integers, load, where
from sheettools.kernels.tickets import ticket_counter
from sheettools.parallel import ranks, threads
from sheettools.parallel.memory import keep_freed_memory
from sheettools.sheet.bodies import LAST_FIELD
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL, place
from sheettools.stopwatch import timed

SAMPLES_A_RANK = 2048  # of the targets, by which the walk is shared out
FEW_TARGETS = 256  # are walked where they are, sooner than they could be shared out
RUNS_A_RANK = 6  # of the curve, dealt in turn, so that errors in the costs average out
ISOLATED_SHIFT = BOX // 8

_SAMPLED = np.arange(SAMPLES_A_RANK) * (5**0.5 - 1) / 2 % 1  # no beat with the lattice


class TreeGravity:
    def __init__(self, settings: TreeSettings, builder: Builder | None = None) -> None:
        self.settings, self._builder = settings, builder or Builder(settings)
        keep_freed_memory()
        self._bits = walk.morton_bits(settings.top_cells)
        self._sources: dict[int, np.ndarray] = {}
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
        self, matter: Matter, targets: Targets, seed: tuple[int, ...] | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (numbers of active bodies, their rows of the field). Collective.

        The seed draws the shift of the tree; None leaves it unshifted. Renews `last_field`.
        """
        grid = self._grid(seed)
        with timed("Tree"):
            counts, occupied = _survey(targets, grid)
            starts = starts_of(counts)
            most = int(ranks.largest(starts[-1]))
            needed = ranks.integer_total(self._within_reach(occupied).astype(np.int32)) > 0
            forest = self._builder.build(matter, grid, needed)
            if ranks.size() == 1:
                forest = forest.fetch(needed)
        for first, last in pairwise(even_cuts(counts, max(1, -(-most // BATCH)))):
            with timed("Walk"):
                active, rows = _active_rows(targets, starts, first, last)
                active, field = self._shared_walk(active, rows, most, grid, forest)
                _renew_last_field(active, field, targets.last_field)
            yield active, field

    def leaves(self, matter: Matter, seed: tuple[int, ...] | None = None) -> Leaves:
        """All leaves of a tree of cubes, shifted as `fields` would shift them. Collective."""
        grid, everything = self._grid(seed), np.ones(self.settings.top_cells**3, bool)
        leaves = (
            self._builder.build(matter, grid, everything).fetch(everything).leaves(self.settings)
        )
        return leaves._replace(centre=leaves.centre - np.array(grid[1:]) * self.settings.box / BOX)

    def _grid(self, seed: tuple[int, ...] | None) -> Grid:
        if seed is None:
            return self.settings.top_cells, 0, 0, 0
        most = BOX // 2 if self.settings.periodic else ISOLATED_SHIFT
        # A hash, since seeding one of numpy's generators would weigh on a short substep.
        digest = hashlib.sha256(" ".join(map(str, seed)).encode()).digest()
        x, y, z = (word % (2 * most) - most for word in struct.unpack_from("<3I", digest))
        return self.settings.top_cells, x, y, z

    def _within_reach(self, occupied: np.ndarray) -> np.ndarray:
        top_cells = occupied.reshape((self.settings.top_cells,) * 3)
        for _ in range(3):
            ring = np.concatenate([top_cells[-1:], top_cells, top_cells[:1]])
            top_cells = (ring[:-2] | ring[1:-1] | ring[2:]).transpose(1, 2, 0)
        return top_cells.ravel()

    def _keys(self, rows: np.ndarray, grid: Grid) -> np.ndarray:
        keys = np.empty(len(rows), np.int64)
        threads.over_bodies(
            lambda i, j: walk.fill_keys(rows, i, j, grid, self._bits, keys), len(rows)
        )
        return keys

    def _shared_walk(
        self, active: np.ndarray, rows: np.ndarray, most: int, grid: Grid, forest: Forest
    ) -> tuple[np.ndarray, np.ndarray]:
        """`most` is the largest number of active bodies that any rank has."""
        if ranks.size() == 1 or most <= FEW_TARGETS:
            return active, self._walk(rows, grid, forest)
        keys = self._keys(rows, grid)
        order, starts = np.empty(len(rows), np.int64), np.zeros(ranks.size() + 1, np.int64)
        _sort_by_walker(keys, _splitters(rows, keys, min(most // 4, SAMPLES_A_RANK)), order, starts)
        (arrived,) = ranks.deal_together(ranks.cut(rows.take(order, axis=0), starts))
        field = self._walk(arrived.rows, grid, forest)
        (returned,) = ranks.deal_together(ranks.cut(field, arrived.starts))
        return active.take(order), returned.rows

    def _walk(self, rows: np.ndarray, grid: Grid, forest: Forest) -> np.ndarray:
        """The field at targets that this rank is to walk. Collective."""
        if len(rows) >> walk.ROW_BITS:
            raise MemoryError(f"{len(rows)} targets in one place fell to one rank")
        keys = self._keys(rows, grid)
        keys.sort()
        if ranks.size() > 1:
            occupied = np.zeros(self.settings.top_cells**3, bool)
            occupied[keys >> walk.ROW_BITS + 3 * self._bits] = True
            forest = forest.fetch(self._within_reach(occupied))
        field = np.empty((len(rows), COMPONENTS + 1), np.float32)
        work = ticket_counter(), walk.Sorted(rows, keys, self._bits, grid), forest, self._criteria

        def walk_groups(thread: int) -> None:
            if thread not in self._sources:
                shape = distant.ROWS, 1024 + CACHE_LINE
                self._sources[thread] = np.zeros(shape, np.float32)
            group = [np.empty((distant.MEMBERS, n), np.float32) for n in (3, COMPONENTS)]
            ticket = thread
            while True:
                ticket = walk.walk(ticket, *work, walk.Memory(self._sources[thread], *group), field)
                if ticket == walk.FINISHED:
                    return
                self._sources[thread] = longer_rows(self._sources[thread])

        threads.on_each(walk_groups)
        return field


def _splitters(rows: np.ndarray, keys: np.ndarray, count: int) -> np.ndarray:
    """The keys that cut the curve into runs of equal cost, from `count` of every rank's."""
    samples = np.zeros((2, count), np.int64)
    if len(rows):
        chosen = (_SAMPLED[:count] * len(rows)).astype(int)
        cost = MAGNITUDES[rows[chosen, 3] >> 8 * LAST_COST & 255] + 4
        samples[:] = keys[chosen], cost.astype(int) * len(rows)
    keys, cost = ranks.all_gather(samples).swapaxes(0, 1).reshape(2, -1)
    order = np.argsort(keys)
    cuts = even_cuts(cost[order], RUNS_A_RANK * ranks.size())[1:-1]
    return keys[order[np.minimum(cuts, len(keys) - 1)]]


@kernel
def _sort_by_walker(
    keys: np.ndarray, splitters: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> None:
    """Fill `order` so that rank r walks its rows from starts[r] on. The keys are overwritten."""
    walkers = len(starts) - 1
    for row in range(len(keys)):
        keys[row] = np.uint32(np.searchsorted(splitters, keys[row])) % np.uint32(walkers)
        starts[keys[row]] += 1
    for walker in range(walkers):
        starts[walker + 1] += starts[walker]
    for row in range(len(keys) - 1, -1, -1):
        starts[keys[row]] -= 1
        order[starts[keys[row]]] = row


def _survey(targets: Targets, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The number of active bodies in each parcel, and a mask of the top cells that hold any."""
    counts, occupied = np.empty(len(targets.rung), np.int64), np.zeros(grid[0] ** 3 + 1, bool)
    threads.over_range(
        lambda i, j: _count_active(targets, i, j, grid, counts, occupied), len(counts)
    )
    return counts, occupied[:-1]


@kernel
def _count_active(
    targets: Targets, start: int, stop: int, grid: Grid, counts: np.ndarray, occupied: np.ndarray
) -> None:
    position, rung, _, lowest = targets
    for parcel in range(start, stop):
        counts[parcel] = 0
        for body in range(parcel * PARCEL, (parcel + 1) * PARCEL, WIDTH):
            active = load(rung, body) >= lowest
            if not any_lane(active):
                continue
            counts[parcel] += count_lanes(active)
            top_cell = integers(0)
            for axis in range(3):
                x = load(position, place(body, 3) + axis * PARCEL)
                top_cell = top_cell * grid[0] + locate_top_cell(x, grid, axis)[0]
            top_cell = where(active, top_cell, len(occupied) - 1)
            for lane in range(WIDTH):
                if not occupied[top_cell[lane]]:  # or the threads would fight over the cache line
                    occupied[top_cell[lane]] = True


def _active_rows(
    targets: Targets, starts: np.ndarray, first: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the active bodies in some parcels, and their rows as targets."""
    starts = starts[first : last + 1] - starts[first]
    active, rows = np.empty(starts[-1], np.int64), np.empty((starts[-1], 4), np.int32)
    threads.over_bodies(
        lambda i, j: _list_active(targets, first + i, starts[i : j + 1], active, rows),
        items=last - first,
        bodies=len(active),
    )
    return active, rows


@kernel
def _list_active(
    targets: Targets, first: int, starts: np.ndarray, active: np.ndarray, rows: np.ndarray
) -> None:
    position, rung, last_field, lowest = targets
    for index in range(len(starts) - 1):
        parcel, row, slot = first + index, starts[index], 0
        while row < starts[index + 1]:  # each slot is written, and kept if it is active
            active[row], rows[row, 3] = parcel * PARCEL + slot, 0
            for axis in range(3):
                rows[row, axis] = position[parcel, axis, slot]
            for entry in range(LAST_FIELD):
                rows[row, 3] |= last_field[parcel, entry, slot] << 8 * entry
            row += rung[parcel, slot] >= lowest
            slot += 1


def _renew_last_field(active: np.ndarray, field: np.ndarray, last_field: np.ndarray) -> None:
    threads.over_bodies(
        lambda i, j: _keep_last_field(active[i:j], field[i:j], last_field), len(active)
    )


@kernel
def _keep_last_field(active: np.ndarray, field: np.ndarray, last_field: np.ndarray) -> None:
    for row, body in enumerate(active):
        word = int(field[row, COMPONENTS])
        for entry in range(LAST_FIELD):
            last_field[body >> 6, entry, body & (PARCEL - 1)] = word >> 8 * entry
