"""Which mass reaches which cell, and bringing it to the ranks that build the cells' trees.

An element or a parcel stays whole, and visits each cell that it reaches. A visit is an integer: the
cell, the kind of mass, its number, and the cell's periodic image, so that sorting groups them.
In a substep, what is out of reach of all active bodies is left out, and some visit as lumps.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sheettools import stopwatch
from sheettools.gravity.substep import lumps
from sheettools.gravity.substep.lumps import Coarsening
from sheettools.gravity.tree import top_cells
from sheettools.gravity.tree.settings import DEEPEST_LEVEL
from sheettools.gravity.tree.subcells import FIRST_SUBCELL, Subcells
from sheettools.gravity.tree.top_cells import GOLDEN_HASH, Grid, runs_of, splitters
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import CACHE_LINE
from sheettools.kernels.team import Piece, shared
from sheettools.parallel import ranks
from sheettools.parallel.threads import PerThread
from sheettools.sheet.bounds import touches
from sheettools.sheet.coordinates import BOX, spread_bits
from sheettools.sheet.matter import Matter, mass_in, parcel_range
from sheettools.sheet.parcels import PARCEL

ELEMENT, PARCEL_OF_PARTICLES, LUMP, NOTHING = range(4)
NUMBER_SHIFT, KIND_SHIFT, CELL_SHIFT = 6, 30, 32
NUMBERS = (1 << KIND_SHIFT - NUMBER_SHIFT) - 1
CLOUD_MARGIN = 0.15  # of an element's extent: the clouds of its samples reach past it
COMPACT = 27  # top cells; a parcel that spans more visits only those that its particles reach
COSTS = np.array([8, 4, 1, 1])  # of a visit of each kind

SOURCE_COST = 400  # counted work: moving and bounding an element or a parcel, and finding its cells

_SEEN = 256  # of its latest visits, which a thread remembers
_ANY_NUMBER = 1 << 62
_WAITING_SUBCELLS = 8 * (DEEPEST_LEVEL + 1)


class Visitors(NamedTuple):
    """The `visits` in order, and what their numbers count. Lengths are in boxes."""

    visits: np.ndarray
    nodes: np.ndarray
    particles: np.ndarray
    roles: np.ndarray
    widths: np.ndarray
    lumps: np.ndarray


class _Visiting(NamedTuple):
    grid: Grid
    codes: np.ndarray
    subcells: Subcells
    seen: np.ndarray  # some of the latest visits, and then how many there are in all
    visits: np.ndarray


class Spread(NamedTuple):
    """How far a kind of tree spreads mass, in boxes, and where it may lump it."""

    cloud: float  # the least width of one
    margins: np.ndarray  # by which the clouds of each of `Matter.parcels` pass its particles
    coarsening: Coarsening


class Visits:
    """Keeps each thread's list, which grows as the mass clusters."""

    def __init__(self) -> None:
        self._lists = PerThread(lambda threads: np.empty((threads, 0), np.int64))

    def of(self, matter: Matter, grid: Grid, cells: Subcells, spread: Spread) -> Visitors:
        """This rank's."""
        room = np.empty((len(matter.nodes) + len(matter.parcels), lumps.WORDS), np.float32)
        if len(matter.nodes) + len(matter.particles) > NUMBERS:
            raise MemoryError(f"over {NUMBERS} elements and parcels fell to one rank")
        bodies = matter.particles, matter.roles, matter.cloud_widths
        own = Visitors(np.empty(0, np.int64), matter.nodes, *bodies, room)
        listed = matter.element_bounds, matter.parcels, (matter.element_mass, matter.particle_mass)
        while True:
            lists = self._lists.all
            seen = np.zeros((len(lists), _SEEN + CACHE_LINE), np.int64)
            seen[:, :_SEEN], counts = -1, seen[:, _SEEN]
            visiting = _Visiting(grid, _codes(grid[0]), cells, seen, lists)
            _visit(len(room), 32, own, *listed, spread, visiting)
            if max(counts) <= lists.shape[1]:
                break
            self._lists.all = np.empty((len(lists), 2 * max(counts)), np.int64)
        parts = [visits[:count] for visits, count in zip(lists, counts, strict=True)]
        stopwatch.count(SOURCE_COST * len(room))
        if cells.divided:  # even an empty subcell has a tree
            empty = cells.of(cells.tops)[ranks.rank() :: ranks.size()]
            parts.append(empty << CELL_SHIFT | NOTHING << KIND_SHIFT)
        visits = np.concatenate(parts)
        visits.sort()
        return own._replace(visits=visits[runs_of(visits)[:-1]])


@cache
def _codes(side: int) -> np.ndarray:
    """[axis, index]: its bits in a visit. Coordinates wrap after four boxes, and so do indices."""
    image, index = np.divmod(np.arange(4 * side), side)
    axis = np.arange(3)[:, None]
    return np.asarray(spread_bits.py_func(index) << CELL_SHIFT + 2 - axis | image << 2 * axis)


@inline
def visitor_of(visit: int, top_cell: Any, grid: Grid) -> tuple[int, int, Any]:
    """Its kind, its number, and the indices of the image of the top cell (i, j, k) that it sees."""
    image = (
        top_cell[0] + (visit & 3) * grid[0],
        top_cell[1] + (visit >> 2 & 3) * grid[0],
        top_cell[2] + (visit >> 4 & 3) * grid[0],
    )
    return visit >> KIND_SHIFT & 3, visit >> NUMBER_SHIFT & NUMBERS, image


@shared
def _visit(
    piece: Piece,
    visitors: Visitors,
    bounds: np.ndarray,
    parcels: np.ndarray,
    masses: tuple[float, float],
    spread: Spread,
    each: _Visiting,
) -> None:
    """`each` has a row for each thread."""
    thread, (cloud, margins, coarsening) = piece.thread, spread
    visiting = _Visiting(
        each.grid, each.codes, each.subcells, each.seen[thread], each.visits[thread]
    )
    (_, nodes, particles, roles, widths, room), active = visitors, coarsening.active
    centre, half = lanes.scratch(np.float64, 3), lanes.scratch(np.float64, 3)
    for item in range(piece.start, piece.stop):
        kind, number, margin, mass, row = ELEMENT, item, 0.0, masses[0], item - len(nodes)
        if row >= 0:
            kind, number = PARCEL_OF_PARTICLES, parcels[row]
            margin = max(cloud / 2, margins[row])
            mass = PARCEL * mass_in(roles[number, 0], widths[number], masses[1])
        for axis in range(3):
            if kind == ELEMENT:
                low, high = bounds[item, 0, axis], bounds[item, 1, axis]
                margin = max(cloud / 2, CLOUD_MARGIN * (high - low) / BOX)
            else:
                low, high = parcel_range(particles, number, axis)
            centre[axis] = (high + low) / (2 * BOX)
            half[axis] = (high - low) / (2 * BOX) + margin
        box = (centre[0], centre[1], centre[2]), (half[0], half[1], half[2])
        if not touches(active.boxes, *box, active.reach):
            continue
        if lumps.is_coarse(coarsening, *box, mass):
            lump = room[item]
            if kind == ELEMENT:
                lumps.lump_element(nodes[item], mass, cloud, lump)
            else:
                lumps.lump_parcel(particles[number], roles[number], mass / PARCEL, cloud, lump)
            kind, number = LUMP, item
            for axis in range(3):
                centre[axis] = lumps.centre_of(lump)[axis] / BOX
                half[axis] = lump[lumps.HALF + axis]
        visitor = kind << KIND_SHIFT | number << NUMBER_SHIFT
        most = COMPACT if kind == PARCEL_OF_PARTICLES else _ANY_NUMBER
        if not _visit_box(centre, half, visitor, most, visiting):
            half[0] = half[1] = half[2] = margin
            for slot in range(PARCEL):
                for axis in range(3):
                    centre[axis] = particles[number, axis, slot] * (1 / BOX)
                _visit_box(centre, half, visitor, _ANY_NUMBER, visiting)


@inline
def _visit_box(centre: Any, half: Any, visitor: int, most: int, visiting: _Visiting) -> bool:
    """Visit the cells that a box reaches, unless they may be more than `most`."""
    grid, codes, subcells = visiting.grid, visiting.codes, visiting.subcells
    x, y = _span(centre, half, grid, 0), _span(centre, half, grid, 1)
    z = _span(centre, half, grid, 2)
    if (x[3] - x[2]) * (y[3] - y[2]) * (z[3] - z[2]) > most:
        return False
    for i in range(x[2], x[3]):
        for j in range(y[2], y[3]):
            for k in range(z[2], z[3]):
                visit = visitor | _code(codes, 0, i) | _code(codes, 1, j) | _code(codes, 2, k)
                row = np.searchsorted(subcells.tops[: subcells.divided], visit >> CELL_SHIFT)
                if row < subcells.divided and subcells.tops[row] == visit >> CELL_SHIFT:
                    low = x[0] - i - 0.5, y[0] - j - 0.5, z[0] - k - 0.5
                    high = x[1] - i - 0.5, y[1] - j - 0.5, z[1] - k - 0.5
                    _visit_subcells(row, low, high, visit & (1 << CELL_SHIFT) - 1, visiting)
                else:
                    _note(visit, visiting)
    return True


@inline
def _span(centre: Any, half: Any, grid: Grid, axis: int) -> tuple[float, float, int, int]:
    """Its ends in top cells, and the range of their indices."""
    middle = centre[axis] + grid[1 + axis] * (1 / BOX)
    low, high = (middle - half[axis]) * grid[0], (middle + half[axis]) * grid[0]
    return low, high, math.floor(low), math.floor(high) + 1


@inline
def _code(codes: np.ndarray, axis: int, index: int) -> int:
    period = codes.shape[1]
    return codes[axis, index if -period <= index < period else index % period]


@inline
def _visit_subcells(row: int, low: Any, high: Any, visitor: int, visiting: _Visiting) -> None:
    _, children, places, _ = visiting.subcells
    waiting, count = lanes.scratch(np.int32, _WAITING_SUBCELLS), 0
    while True:
        if children[row]:
            upper = both = 0  # a bit for each axis
            for axis in range(3):
                upper = 2 * upper + (low[axis] >= places[row, axis])
                both = 2 * both + (low[axis] < places[row, axis] <= high[axis])
            row, sibling = children[row] + upper, both
            while sibling:
                waiting[count], count, sibling = row + sibling, count + 1, sibling - 1 & both
            continue
        _note(FIRST_SUBCELL + row << CELL_SHIFT | visitor, visiting)
        if not count:
            return
        count -= 1
        row = waiting[count]


@inline
def _note(visit: int, visiting: _Visiting) -> None:
    """Most repeats are caught here, and the rest once the visits are sorted."""
    seen, slot = visiting.seen, (visit >> CELL_SHIFT) * GOLDEN_HASH >> 24 & _SEEN - 1
    if seen[_SEEN] < len(visiting.visits):
        visiting.visits[seen[_SEEN]] = visit
    seen[_SEEN] += seen[slot] != visit
    seen[slot] = visit


def send_to_builders(own: Visitors) -> tuple[Visitors, np.ndarray | None]:
    """Share the cells out by cost. Also returns the first cell of each later rank. Collective."""
    if ranks.size() == 1:
        return own, None
    rows = top_cells.sampled(len(own.visits), 4 * top_cells.FEWEST_SAMPLES)
    samples = own.visits[rows] if len(own.visits) else rows
    cost = COSTS[samples >> KIND_SHIFT & 3] * len(own.visits)
    firsts = splitters(samples >> CELL_SHIFT, cost, ranks.size())
    cuts = np.concatenate([[0], own.visits.searchsorted(firsts << CELL_SHIFT), [len(own.visits)]])
    new = np.full((3, max(len(own.particles), len(own.lumps))), -1, np.int32)
    old, starts = np.empty((3, len(own.visits)), np.int32), np.zeros((3, len(cuts)), np.int64)
    _renumber(own.visits, cuts, new, old, starts)
    kinds = ELEMENT, *[PARCEL_OF_PARTICLES] * 3, LUMP
    visits, *mass = ranks.deal(
        ranks.Dealt(own.visits, cuts.tolist()),
        *(
            ranks.Dealt(rows.take(old[kind, : starts[kind, -1]], axis=0), starts[kind].tolist())
            for kind, rows in zip(kinds, own[1:], strict=True)
        ),
    )
    offsets = np.array([visits.starts, mass[0].starts, mass[1].starts, mass[4].starts])
    _count_on(visits.rows, offsets)
    visits.rows.sort()
    return Visitors(visits.rows, *(part.rows for part in mass)), firsts


@kernel
def _renumber(
    visits: np.ndarray, cuts: np.ndarray, new: np.ndarray, old: np.ndarray, starts: np.ndarray
) -> None:
    """Number each rank's visitors of each kind from 0, and list their `old` numbers by rank."""
    for rank in range(len(cuts) - 1):
        for kind in range(NOTHING):
            starts[kind, rank + 1] = starts[kind, rank]
        for row in range(cuts[rank], cuts[rank + 1]):
            kind, number = visits[row] >> KIND_SHIFT & 3, visits[row] >> NUMBER_SHIFT & NUMBERS
            if kind == NOTHING:
                continue
            if new[kind, number] < starts[kind, rank]:
                new[kind, number] = starts[kind, rank + 1]
                old[kind, starts[kind, rank + 1]] = number
                starts[kind, rank + 1] += 1
            visits[row] += new[kind, number] - starts[kind, rank] - number << NUMBER_SHIFT


@kernel
def _count_on(visits: np.ndarray, starts: np.ndarray) -> None:
    """`starts` has each sender's first visit, and then its first visitor of each kind."""
    for rank in range(starts.shape[1] - 1):
        for row in range(starts[0, rank], starts[0, rank + 1]):
            kind = visits[row] >> KIND_SHIFT & 3
            visits[row] += 0 if kind == NOTHING else starts[1 + kind, rank] << NUMBER_SHIFT
