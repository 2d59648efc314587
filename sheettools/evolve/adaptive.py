"""The adaptive sheet: an element's particles wake as it grows rough, and take over as its nodes
once its interpolation errs. As they grow rough in turn, children take over from them. Only a halo
releases it."""

import numpy as np

from sheettools.evolve.release import interpolation_errors
from sheettools.files.snapshots.header import Header
from sheettools.parallel import ranks
from sheettools.sheet.children import Children, roughness
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.dormant import Stencils
from sheettools.sheet.elements import Stage
from sheettools.sheet.pool import Pool
from sheettools.sheet.state import State

# The rms error of an element's interpolation, in tracer spacings.
WAKING_ERROR, DIVIDING_ERROR = 0.03, 0.06
# A parcel's roughness, in its own spacing: from which it has children, and at which it is too late.
ROUGH, TOO_ROUGH = 0.03, 0.12


class AdaptiveSheet:
    def __init__(self, state: State, header: Header, levels: int, resumed: bool) -> None:
        """Collective. Particles that carry tangents of their own are never dormant."""
        assert state.elements and state.particles
        self._state, self._elements, self._spacing = state, state.elements, BOX / state.lattice.n
        self._header, self._levels = header, levels
        self._stencils = Stencils(state.lattice, np.argwhere(state.elements.exists))
        if not resumed and state.particles not in state.followed:
            rows = np.flatnonzero(state.elements.are(Stage.AWAKE) & self._stencils.whole())
            state.elements.lull(rows[~self._rough(rows, header.a)])
        self._weigh_tracers()

    def adapt(self, a: float, misaligned: np.ndarray, in_halo: np.ndarray) -> None:
        """At the end of a full step. Both are masks of the elements. Collective."""
        state, elements, rows = self._state, self._elements, self._dormant()
        waking = rows[self._rough(rows, a) | (misaligned | in_halo)[rows]]
        if ranks.total(len(waking)):
            self._interpolate(waking)
            elements.wake(waking)
            self._weigh_tracers()
        rows = np.flatnonzero(elements.are(Stage.AWAKE) & ~in_halo)
        errors = interpolation_errors(state, rows, state.nodes(rows))
        elements.divide(rows[(errors > DIVIDING_ERROR * self._spacing) | misaligned[rows]])
        if state.pool:
            self._deepen(state.pool, a, in_halo)

    def may_deepen(self) -> bool:
        """Collective."""
        return self._levels > 1 and bool(
            ranks.total(int((~self._elements.are(Stage.DORMANT)).any()))
        )

    def place_dormant(self) -> np.ndarray:
        """For an output. Returns the means of v and v² over all particles. Collective."""
        self._interpolate(self._dormant())
        state, sums = self._state, np.zeros(4)
        for section in list(state.sections.values())[1:]:
            weights, v = (
                state.weights[section.span] * section.filled(),
                state.bodies.velocity[section.span],
            )
            sums[:3] += np.einsum("ps,pcs->c", weights, v, dtype=float)
            sums[3] += np.einsum("ps,pcs,pcs", weights, v, v, dtype=float)
        return ranks.total(sums) / state.filling

    def _deepen(self, pool: Pool, a: float, in_halo: np.ndarray) -> None:
        """A halo takes an element's children away. Where room is short, the roughest go first."""
        elements, held, is_full = self._elements, pool.children, False
        awake = elements.are(Stage.AWAKE, Stage.DIVIDED) & ~in_halo
        parents = pool.parents(np.flatnonzero(awake & (elements.sheet_level < 2)))
        parcels = held.only(awake[pool.rows(held)]).joined(parents)
        kept: list[Children] = []
        room = pool.size - np.count_nonzero(parcels.level > 1)
        while not kept or len(parcels.level):  # the new ones may be rough already
            due = self._due(parcels, a)
            costs = np.where(parcels.level[due] > 1, 7, 8)
            fits, stay = costs.cumsum() <= room, parcels.level > 1
            room, is_full = room - costs[fits].sum(), is_full or not fits.all()
            stay[due[fits]] = False
            kept.append(parcels.only(stay))
            parcels = parcels.only(due[fits]).divided()
        pool.warn_if_full(is_full)
        pool.hold(Children.joined(*kept))

    def _due(self, parcels: Children, a: float) -> np.ndarray:
        """The rows of those that should have children, roughest first."""
        rows = np.flatnonzero(parcels.level < self._levels)
        position, velocity = roughness(parcels.position[rows]), roughness(parcels.velocity[rows])
        rough = np.maximum(position, self._pace(a) * velocity) * 2.0 ** parcels.level[rows]
        due = (rough > ROUGH * self._spacing) & (rough < TOO_ROUGH * self._spacing)
        return rows[due][np.argsort(-rough[due], kind="stable")]

    def _dormant(self) -> np.ndarray:
        return np.flatnonzero(self._elements.are(Stage.DORMANT))

    def _rough(self, rows: np.ndarray, a: float) -> np.ndarray:
        bodies = self._state.bodies
        position, velocity = (
            self._stencils.roughness(v, rows) for v in (bodies.position, bodies.velocity)
        )
        return np.maximum(position, self._pace(a) * velocity) > WAKING_ERROR * self._spacing

    def _pace(self, a: float) -> float:
        """Velocities, as distances in a Hubble time, grow rough well before the sheet folds."""
        return float(BOX / (self._header.box * a * a * self._header.cosmology.expansion(a)))

    def _interpolate(self, rows: np.ndarray) -> None:
        for parcels in self._state.bodies.position, self._state.bodies.velocity:
            self._stencils.interpolate(parcels, rows, self._elements.first)

    def _weigh_tracers(self) -> None:
        """In the totals of the log, its nodes stand in for a dormant element's particles."""
        lattice = self._state.lattice
        centres = np.zeros(lattice.box.shape, np.uint8)
        centres[1::2, 1::2, 1::2] = self._elements.on_grid(self._elements.are(Stage.DORMANT))
        weights = lattice.padded(centres)
        for _ in range(3):
            weights = (weights[:-2] + 2 * weights[1:-1] + weights[2:]).transpose(1, 2, 0)
        if centres.size:
            self._state.weights[lattice.span] = lattice.pack(weights)[:, 0] * lattice.filled()
