"""Sorting mass into top cells, and bringing it to the ranks that build their trees.

Within one, lengths are in its side and are measured from its centre. The grid is shifted at random
for each evaluation, so that no place in the box is ever special.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.tree.subcells import Grid, Subcells
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    floats,
    floor,
    integers,
    load,
    maximum,
    minimum,
    reinterpret,
    scratch,
    store,
    where,
)
from sheettools.parallel import ranks, threads
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, GHOST, MASSIVE, Matter
from sheettools.sheet.parcels import PARCEL

ELEMENT_COST = 40  # in particles, for each top cell that an element may reach
CLOUD_MARGIN = 0.15  # of an element's extent: the clouds of its samples reach past it
WIDE = 1 + 2.0**-21  # this factor on a particle's mass tells the builder that it is a wide cloud
GHOST_MASS = -2.0
# A divided element's particle has three widths in place of its known mass: the sign bit, a zero,
# and ten bits each, which are those of a float32 from 1 to 2¹⁶, in the least width of a cloud.
_SHAPE, _ONE, _DROPPED = -(1 << 31), 127 << 23, 17
# With a one for the zero, the last bits of the three widths give the particle's depth.
_DEEP = 1 << 30


class Binned(NamedTuple):
    """Those of top cell c are rows[starts[c] : starts[c + 1]]."""

    rows: np.ndarray
    starts: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.starts[1:] - self.starts[:-1]


class Sources(NamedTuple):
    particles: Binned  # x, y, z, and a mass, GHOST_MASS or a shape
    visits: Binned  # an element's number, and its centre, as float32 bits
    nodes: np.ndarray
    subcells: Subcells

    @property
    def cost(self) -> np.ndarray:
        return self.particles.counts + ELEMENT_COST * self.visits.counts


class _Bins(NamedTuple):
    grid: Grid
    subcells: Subcells
    needed: np.ndarray
    cursors: np.ndarray  # the next row of each top cell
    rows: np.ndarray  # empty while they are only counted


def sort_into_top_cells(
    matter: Matter, grid: Grid, subcells: Subcells, needed: np.ndarray, cloud: float
) -> Sources:
    """Particles and elements go into each needed cell that they reach. Points have no `cloud`."""
    parcels, bounds, shapes = matter.parcels, matter.element_bounds, matter.shapes
    bodies, depths = (matter.particles, matter.roles, matter.cloud_widths), matter.depths

    def sweep(rows: np.ndarray, visits: np.ndarray) -> None:
        """Count what goes into each top cell, or if there are rows, fill them."""

        def own_share(thread: int) -> None:
            share = ranks.share(len(parcels), thread, threads.count())
            own = parcels[share.start : share.stop]
            bins = _Bins(grid, subcells, needed, cursors[0, thread], rows)
            _bin_particles(*bodies, own, matter.particle_mass, cloud, bins)
            if share := ranks.share(len(shapes), thread, threads.count()):
                part = slice(share.start, share.stop)
                bins = _Bins(grid, subcells, needed, cursors[1, thread], rows)
                shaped = matter.divided[part], shapes[part], depths[part]
                _bin_shaped(matter.particles, *shaped, cloud, bins)
            if share := ranks.share(len(bounds), thread, threads.count()):
                bins = _Bins(grid, subcells, needed, cursors[2, thread], visits)
                _bin_elements(matter.nodes, bounds, share.start, share.stop, cloud, bins)

        threads.on_each(own_share)

    cursors = np.zeros((3, threads.count(), len(needed)), np.int64)  # of each kind of mass
    sweep(np.empty((0, 4), np.float32), np.empty((0, 4), np.int32))
    particles = _make_room(cursors[:2].reshape(-1, len(needed)), np.float32)
    visits = _make_room(cursors[2], np.int32)
    sweep(particles.rows, visits.rows)
    return Sources(particles, visits, matter.nodes, subcells)


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each of some runs starts, and then where the last ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    counts.cumsum(out=starts[1:])
    return starts


def _make_room(counts: np.ndarray, dtype: type) -> Binned:
    """For counts by thread and top cell, each of which is replaced by its first row."""
    starts = np.empty(counts.shape[1] + 1, np.int64)
    _first_rows(counts, starts)
    return Binned(np.empty((starts[-1], 4), dtype), starts)


@kernel
def _first_rows(counts: np.ndarray, starts: np.ndarray) -> None:
    row = starts[0] = 0
    for top_cell in range(counts.shape[1]):
        for thread in range(len(counts)):
            counts[thread, top_cell], row = row, row + counts[thread, top_cell]
        starts[top_cell + 1] = row


def send_to_builders(sources: Sources, cuts: np.ndarray) -> Sources:
    """Rank r gets everyone's sources for the top cells from cuts[r] to cuts[r + 1]. Collective."""
    if ranks.size() == 1:
        return sources
    particles, visits = sources.particles, Binned(sources.visits.rows.copy(), sources.visits.starts)
    numbers = np.empty((2, len(sources.nodes)), np.int64)
    visiting = (
        numbers[1, : _renumber_visitors(part, *numbers)]
        for part in ranks.cut(visits.rows, visits.starts[cuts])
    )
    nodes, visit_rows, visit_counts, rows, counts = ranks.deal_together(
        [sources.nodes.take(elements, axis=0) for elements in visiting],
        *_by_builder(visits, cuts),
        *_by_builder(particles, cuts),
    )
    for part, first in zip(visit_rows.parts, nodes.starts, strict=False):
        part[:, 0] += first
    return Sources(
        _merged(rows, counts, cuts),
        _merged(visit_rows, visit_counts, cuts),
        nodes.rows,
        sources.subcells,
    )


@kernel
def _renumber_visitors(visits: np.ndarray, new: np.ndarray, old: np.ndarray) -> int:
    """Number the visiting elements from 0, and list their `old` numbers. Returns how many."""
    for element in range(len(new)):
        new[element] = -1
    count = 0
    for row in range(len(visits)):
        element = visits[row, 0]
        if new[element] < 0:
            new[element], old[count] = count, element
            count += 1
        visits[row, 0] = new[element]
    return count


def _by_builder(binned: Binned, cuts: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    return ranks.cut(binned.rows, binned.starts[cuts]), ranks.cut(binned.counts, cuts)


def _merged(rows: ranks.Dealt, counts: ranks.Dealt, cuts: np.ndarray) -> Binned:
    """From what each rank sent for this one's top cells."""
    merged, starts = np.empty_like(rows.rows), np.empty(cuts[-1] + 1, np.int64)
    words = rows.rows.view(np.int32).ravel(), merged.view(np.int32).ravel()
    first, last = cuts[ranks.rank() : ranks.rank() + 2]
    by_sender = counts.rows.reshape(ranks.size(), last - first)
    _interleave(by_sender, first, np.array(rows.starts), *words, starts)
    return Binned(merged, starts)


@kernel
def _interleave(
    counts: np.ndarray,
    first: int,
    taken: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray,
) -> None:
    (senders, top_cells), done = counts.shape, 0
    for top_cell in range(len(starts)):
        starts[top_cell] = done
        for sender in range(senders if first <= top_cell < first + top_cells else 0):
            count = counts[sender, top_cell - first]
            source, target = rows[4 * taken[sender] :], out[4 * done :]
            for word in range(4 * count):
                target[word] = source[word]
            taken[sender] += count
            done += count


@inline
def locate_top_cell(coordinate: Lanes, grid: Grid, axis: int) -> tuple[Lanes, Lanes]:
    """Along one axis: a position's top cell, and its place from the centre, in [−1/2, 1/2)."""
    shifted = (coordinate + grid[1 + axis]) & (BOX - 1)
    within = (shifted * grid[0]) & (BOX - 1)  # the product's low bits, which overflow leaves exact
    place = floats(within - BOX // 2) * (1 / BOX)
    return integers(floor(floats(shifted) * (grid[0] / BOX) - place)), place


@kernel
def _bin_particles(
    particles: np.ndarray,
    roles: np.ndarray,
    widths: np.ndarray,
    parcels: np.ndarray,
    fine_mass: float,
    least: float,
    bins: _Bins,
) -> None:
    grid, side, undivided = bins.grid, bins.grid[0], len(bins.subcells.children) == 0
    places, cells = scratch(np.float32, 48), scratch(np.int32, 80)
    for parcel in parcels:
        mass = widths[parcel] ** 3 * WIDE if widths[parcel] else fine_mass
        half = max(least, widths[parcel] * side) / 2 if least else 0.0
        edge, halves = 0.5 - half, (half, half, half)
        for start in range(0, PARCEL, WIDTH):
            top_cell, extent = integers(0), floats(0)
            for axis in range(3):
                x = load(particles, (3 * parcel + axis) * PARCEL + start)
                cell, place = locate_top_cell(x, grid, axis)
                store(places, axis * WIDTH, place)
                store(cells, axis * WIDTH, cell)
                top_cell, extent = top_cell * side + cell, maximum(absolute(place), extent)
            role = integers(load(roles, parcel * PARCEL + start))
            store(cells, 3 * WIDTH, top_cell)
            store(cells, 4 * WIDTH, where((extent > edge) | (role != MASSIVE), role, -1))
            for lane in range(WIDTH):
                own, unusual = cells[3 * WIDTH + lane], cells[4 * WIDTH + lane]
                x, y, z = places[lane], places[WIDTH + lane], places[2 * WIDTH + lane]
                if unusual < 0:
                    if undivided:
                        _put(bins, own, (x, y, z, mass))
                    else:
                        _put_below(bins, own, (x, y, z), halves, (x, y, z, mass))
                    continue
                if unusual & GHOST:
                    _put_below(bins, own, (x, y, z), (0.0, 0.0, 0.0), (x, y, z, GHOST_MASS))
                if not unusual & MASSIVE:
                    continue
                own_cell = cells[lane], cells[WIDTH + lane], cells[2 * WIDTH + lane]
                _put_around(bins, own_cell, (x, y, z), halves, mass)


@kernel
def _bin_shaped(
    particles: np.ndarray,
    parcels: np.ndarray,
    shapes: np.ndarray,
    depths: np.ndarray,
    least: float,
    bins: _Bins,
) -> None:
    places, cells = scratch(np.float32, 112), scratch(np.int32, 48)
    for row, parcel in enumerate(parcels):
        for start in range(0, PARCEL, WIDTH):
            shape = integers(_SHAPE | (_DEEP if depths[row] else 0))
            for axis in range(3):
                cell, place = locate_top_cell(load(particles[parcel, axis], start), bins.grid, axis)
                width = load(shapes[row, axis], start) * (bins.grid[0] / BOX / least)
                bits = reinterpret(minimum(maximum(width, 1), 6e4)) + (1 << _DROPPED - 1)
                bits = bits - _ONE >> _DROPPED
                if depths[row]:
                    bits = bits & ~1 | depths[row] >> axis & 1
                shape |= bits << 10 * axis
                store(cells, axis * WIDTH, cell)
                store(places, axis * WIDTH, place)
                store(places, (3 + axis) * WIDTH, shaped_width(shape, axis) * (least / 2))
            store(places, 6 * WIDTH, reinterpret(shape))
            for lane in range(WIDTH):
                own = cells[lane], cells[WIDTH + lane], cells[2 * WIDTH + lane]
                at = places[lane], places[WIDTH + lane], places[2 * WIDTH + lane]
                half = places[3 * WIDTH + lane], places[4 * WIDTH + lane], places[5 * WIDTH + lane]
                _put_around(bins, own, at, half, places[6 * WIDTH + lane])


@inline
def is_shape(mass: Lanes) -> Lanes:
    return (reinterpret(mass) < 0) & (mass != GHOST_MASS)


@inline
def shaped_share(shape: Lanes) -> Lanes:
    """Its mass, in that of a particle."""
    depth = where(shape & _DEEP > 0, shape & 1 | shape >> 9 & 2 | shape >> 18 & 4, 0)
    return reinterpret(_ONE - (3 * depth << 23))


@inline
def shaped_width(shape: Lanes, axis: int) -> Lanes:
    return reinterpret(((shape >> 10 * axis & 1023) << _DROPPED) + _ONE)


@inline
def _put_around(bins: _Bins, cell: Any, place: Any, half: Any, mass: Any) -> None:
    """Into every cell that a cloud reaches from its `place` in the top cell (i, j, k)."""
    (x, y, z), edge = place, (0.5 - half[0], 0.5 - half[1], 0.5 - half[2])
    for i in range(math.floor(x + edge[0]), math.ceil(x - edge[0]) + 1):
        for j in range(math.floor(y + edge[1]), math.ceil(y - edge[1]) + 1):
            for k in range(math.floor(z + edge[2]), math.ceil(z - edge[2]) + 1):
                other = top_cell_number(cell[0] + i, cell[1] + j, cell[2] + k, bins.grid[0])
                at = x - i, y - j, z - k
                if len(bins.subcells.children):
                    _put_below(bins, other, at, half, (*at, mass))
                else:
                    _put(bins, other, (*at, mass))


@inline
def top_cell_number(i: int, j: int, k: int, side: int) -> int:
    return (_wrapped(i, side) * side + _wrapped(j, side)) * side + _wrapped(k, side)


@inline
def _wrapped(i: int, side: int) -> int:
    return i if 0 <= i < side else i % side


@inline
def _put(bins: _Bins, top_cell: int, values: Any) -> None:
    _, _, needed, cursors, rows = bins
    if needed[top_cell]:
        row = cursors[top_cell]
        cursors[top_cell] = row + 1
        if len(rows):
            rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = values


@subroutine
def _put_below(bins: _Bins, top_cell: int, centre: Any, half: Any, values: Any) -> None:
    """Into a top cell, or into those of its subcells that a box reaches."""
    children, places, _ = bins.subcells
    first, waiting = len(children) - len(places), scratch(np.int32, 160)
    cell, count = top_cell, 0
    while True:
        if len(children) and children[cell]:
            upper = both = 0  # a bit for each axis
            for axis in range(3):
                offset = centre[axis] - (places[cell - first, axis] if cell >= first else 0)
                upper = 2 * upper + (offset >= half[axis])
                both = 2 * both + (abs(offset) < half[axis])
            cell, sibling = children[cell] + upper, both
            while sibling:
                waiting[count], count, sibling = cell + sibling, count + 1, sibling - 1 & both
            continue
        _put(bins, cell, values)
        if not count:
            return
        count -= 1
        cell = waiting[count]


@kernel
def _bin_elements(
    nodes: np.ndarray, bounds: np.ndarray, start: int, stop: int, cloud: float, bins: _Bins
) -> None:
    grid = bins.grid
    for element in range(start, stop):
        x, x_low, x_high = _reach(nodes, bounds, element, 0, cloud, grid)
        y, y_low, y_high = _reach(nodes, bounds, element, 1, cloud, grid)
        z, z_low, z_high = _reach(nodes, bounds, element, 2, cloud, grid)
        half = (x_high - x_low) / 2, (y_high - y_low) / 2, (z_high - z_low) / 2
        for i in range(math.floor(x_low), math.floor(x_high) + 1):
            for j in range(math.floor(y_low), math.floor(y_high) + 1):
                for k in range(math.floor(z_low), math.floor(z_high) + 1):
                    centre = _bits(x - i - 0.5), _bits(y - j - 0.5), _bits(z - k - 0.5)
                    middle = (
                        x_low + half[0] - i - 0.5,
                        y_low + half[1] - j - 0.5,
                        z_low + half[2] - k - 0.5,
                    )
                    _put_below(
                        bins, top_cell_number(i, j, k, grid[0]), middle, half, (element, *centre)
                    )


@inline
def _reach(
    nodes: np.ndarray, bounds: np.ndarray, element: int, axis: int, cloud: float, grid: Grid
) -> tuple[float, float, float]:
    """Along one axis, in top cells: its centre, and from where to where it reaches."""
    unit, shift = grid[0] / BOX, grid[1 + axis]
    low, high = (bounds[element, 0, axis] + shift) * unit, (bounds[element, 1, axis] + shift) * unit
    margin = max(CLOUD_MARGIN * (high - low), cloud / 2)
    centre = (nodes[element, axis, CENTRE] + shift) * unit
    return centre, low - margin, high + margin


@inline
def _bits(value: float) -> np.int32:
    return np.float32(value).view(np.int32)
