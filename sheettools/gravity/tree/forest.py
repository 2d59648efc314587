"""Many trees: built by all threads and ranks, and sent to those that walk them."""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.tree import build, subcells
from sheettools.gravity.tree.build import LINK, MASS, MOMENT, NARROWEST, Rules
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, LEAVES_A_TOP_CELL, TreeSettings
from sheettools.gravity.tree.subcells import OCTANTS, UNDIVIDED, Grid, Subcells
from sheettools.gravity.tree.top_cells import (
    send_to_builders,
    sort_into_top_cells,
    starts_of,
)
from sheettools.kernels.tickets import ticket_counter
from sheettools.parallel import ranks, threads
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter

CACHE_LINE = 16  # in float32
EMPTY_TOP_CELL_COST = 60  # in particles
FINEST_POINTS = 1 / 64  # softenings; more than eight particles in such a node act as one


class Leaves(NamedTuple):
    """In the units of the box. Masses are shares of the whole; a dipole is mass × (x̄ − centre)."""

    centre: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    dipole: np.ndarray


class Forest(NamedTuple):
    """Like `Built`, from all threads."""

    octets: np.ndarray
    roots: np.ndarray
    sizes: np.ndarray
    cuts: np.ndarray  # rank r built the top cells from cuts[r] to cuts[r + 1]
    subcells: Subcells = UNDIVIDED  # until their trees are grafted on
    points: bool = False

    @classmethod
    def in_order(cls, octets: np.ndarray, sizes: np.ndarray, cuts: np.ndarray) -> "Forest":
        return cls(octets, starts_of(sizes)[:-1], sizes, cuts)

    def fetch(self, wanted: np.ndarray) -> "Forest":
        """The top cells in the mask `wanted`, from whoever built them. Collective."""
        if ranks.size() == 1:
            return self._grafted() if len(self.subcells.children) else self
        wanted = self.subcells.extended(wanted)
        own = slice(*self.cuts[ranks.rank() : ranks.rank() + 2])
        asked = [
            self.sizes[own] * request for request in ranks.all_to_all(ranks.cut(wanted, self.cuts))
        ]
        trees = [self.octets.take(_runs(self.roots[own], sizes), axis=0) for sizes in asked]
        octets, sizes = ranks.deal_together(trees, asked)
        fetched = self._replace(
            octets=octets.rows, roots=starts_of(sizes.rows)[:-1], sizes=sizes.rows
        )
        return fetched._grafted() if len(self.subcells.children) else fetched

    def _grafted(self) -> "Forest":
        """With one tree for each top cell. Links only point forward, so the new octets go first."""
        children, _, tops = self.subcells
        first = len(children) - len(tops)
        here = np.zeros(first, bool)
        here[tops[self.sizes[first:] > 0]] = True
        divided = np.flatnonzero(np.concatenate([here, here[tops]]) & (children > 0))
        octets = np.concatenate([_room_for_octets(len(divided)), self.octets])
        roots = self.roots + len(divided)
        roots[divided] = np.arange(len(divided))
        build.graft(self.subcells, divided, self.points, build.Built(octets, roots, self.sizes))
        return Forest(octets, roots[:first], self.sizes[:first] + here, self.cuts)

    def leaves(self, settings: TreeSettings) -> Leaves:
        """Those of a tree of cubes whose grid was not shifted."""
        top_cells = np.flatnonzero(self.sizes)
        roots = octets = self.roots[top_cells]
        centres = np.stack(np.unravel_index(top_cells, (settings.top_cells,) * 3), axis=-1) + 0.5
        side, unit, levels = 0.5, settings.top_cell_side, []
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


def _runs(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The numbers from each first on, one run after another."""
    starts = starts_of(lengths)
    return np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)


def _mean_density(settings: TreeSettings) -> float:
    """Cubes fill space, so the mean can be taken out exactly; errors then scale with δ."""
    return 1 / settings.top_cells**3 if settings.periodic and not settings.points else 0.0


class Builder:
    """Keeps each thread's working memory, which grows as the mass clusters."""

    def __init__(self, settings: TreeSettings) -> None:
        self.settings = settings
        self._clouds: dict[int, np.ndarray] = {}
        self._room = 1024  # in octets: enough for any thread so far

    def build(self, matter: Matter, grid: Grid, needed: np.ndarray) -> Forest:
        """This rank's share of the top cells in the mask `needed`, the same on all. Collective."""
        rules = self._rules(matter)
        cells = UNDIVIDED
        if self.settings.finest_mass:
            cells = subcells.divide(matter, grid, rules.smallest)
        needed = cells.extended(needed)
        sources = sort_into_top_cells(
            matter, grid, cells, needed, 0.0 if rules.points else rules.cloud
        )
        cost = ranks.integer_total(sources.cost) + EMPTY_TOP_CELL_COST * needed
        cuts = even_cuts(cost, ranks.size())
        sources = send_to_builders(sources, cuts)
        first, last = cuts[ranks.rank() : ranks.rank() + 2]
        top_cells = first + np.flatnonzero(needed[first:last])
        top_cells = top_cells[np.argsort(-cost[top_cells])]  # so that the threads finish together
        work = ticket_counter(), top_cells, sources, rules
        roots, sizes = np.zeros((2, threads.count(), len(needed)), np.int64)
        parts = threads.on_each(lambda t: self._build(t, work, roots[t], sizes[t]))
        roots += starts_of(sizes.sum(axis=1))[:-1, np.newaxis] * (sizes > 0)
        return Forest(
            np.concatenate(parts), roots.sum(axis=0), sizes.sum(axis=0), cuts, cells, rules.points
        )

    def _build(self, thread: int, work: tuple, roots: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """One thread's octets, and the `roots` and `sizes` of the top cells that fall to it."""
        if thread not in self._clouds:
            self._clouds[thread] = np.zeros((build.CLOUD_ROWS, 4096 + CACHE_LINE), np.float32)
        ticket, used, octets = thread, 0, _room_for_octets(self._room)
        while True:
            memory = self._clouds[thread], build.Built(octets, roots, sizes), used
            ticket, used, lack = build.build_trees(ticket, *work, *memory)
            if lack == build.NO_ROOM_FOR_CLOUDS:
                self._clouds[thread] = longer_rows(self._clouds[thread])
            elif lack == build.NO_ROOM_FOR_OCTETS:
                self._room = max(self._room, 2 * len(octets))
                built, octets = octets[:used], _room_for_octets(2 * len(octets))
                octets[:used] = built
            else:
                return octets[:used]

    def _rules(self, matter: Matter) -> Rules:
        settings = self.settings
        finest = FINEST_POINTS * settings.softening if settings.points else settings.l_min
        smallest = max(finest / settings.top_cell_side, 0.5**DEEPEST_LEVEL)
        capped = settings.periodic and not settings.points
        return Rules(
            points=settings.points,
            by_ghosts=settings.by_ghosts and not settings.points,
            cloud=min(max(smallest, NARROWEST), 1.0),
            smallest=smallest * (1 - 1e-6),
            largest=1 / LEAVES_A_TOP_CELL if capped else 1.0,
            leaf_mass=0.0 if settings.points else float(settings.leaf_mass) * (1 + 1e-4),
            element_mass=float(matter.element_mass),
            particle_mass=float(matter.particle_mass),
            fine_mass=float(np.float32(settings.finest_mass)) or np.inf,
            fine_spacing=settings.finest_mass ** (1 / 3) * settings.top_cells,
            mean_density=_mean_density(settings),
            unit=settings.top_cells / BOX,
        )


def _room_for_octets(count: int) -> np.ndarray:
    return np.empty((count, build.ROWS, 8), np.float32)


def even_cuts(cost: np.ndarray, parts: int) -> np.ndarray:
    """The parts + 1 ends of runs of about equal cost."""
    if parts == 1:
        return np.array([0, len(cost)])
    middles = cost.cumsum() - cost / 2
    inner = middles.searchsorted(cost.sum() * np.arange(1, parts) / parts)
    return np.concatenate([[0], inner, [len(cost)]])


def longer_rows(array: np.ndarray) -> np.ndarray:
    """Twice the room. Rows stay an odd number of cache lines apart, lest they evict each other."""
    return np.zeros((len(array), 2 * array.shape[1] - CACHE_LINE), array.dtype)
