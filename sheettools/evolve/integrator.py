"""The leapfrog with individual steps in powers of two, for the sphere and for cosmology alike.

The mesh kicks every body at the ends of a full step. The short range kicks each body at the
ends of its own step, the full step over 2^rung (eq. B15). Within a full step, a parcel is moved
to the present tick only when it is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sheettools import stopwatch
from sheettools.evolve import kicks
from sheettools.evolve.clock import Clock
from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.mesh.own_tide import OwnRipple
from sheettools.gravity.mesh.solver import Mesh
from sheettools.gravity.targets import ShortRange, Targets
from sheettools.kernels import lanes
from sheettools.parallel import ranks, threads
from sheettools.sheet.bodies import Bodies, Tangents
from sheettools.sheet.bounds import EVERYWHERE, ActiveBounds, bound_active
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.drift import Drift
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL
from sheettools.stopwatch import timed

DEEPEST_RUNG = 20
TICKS = 1 << DEEPEST_RUNG
MESH_KICK_COST = 20  # counted work, for a body

_LENGTHS = 0.5 ** np.arange(DEEPEST_RUNG + 1)  # of each rung's step, as shares of the full step


@dataclass
class Moment:
    """The present tick of the step from `start` to `stop`. If they are equal, no kick is owed."""

    start: float
    stop: float
    tick: int = TICKS
    step: int = 0
    substeps: int = 0

    @property
    def lowest_active_rung(self) -> int:
        return _lowest_active_rung(self.tick)


def _lowest_active_rung(tick: int) -> int:
    return DEEPEST_RUNG - ((tick & -tick).bit_length() - 1) if tick else 0


@dataclass(frozen=True)
class StepCriterion:
    """Δt² ≤ 2η a³/|T|; or with a softening length, Δt² ≤ 2η·softening·a³/|f| (eq. C2, C1)."""

    eta: float
    softening: float | None = None


@dataclass(frozen=True)
class Gravity:
    box: float
    mesh: Mesh | None = None
    short_range: ShortRange | None = None
    own_tide: float = 0.0  # the part of T/I that a massive body owes to itself
    own_ripple: OwnRipple | None = None


@dataclass
class Integrator:
    bodies: Bodies
    tangents: Tangents
    matter: Callable[[ActiveBounds], Matter]
    gravity: Gravity
    clock: Clock
    criterion: StepCriterion
    moment: Moment
    masses: np.ndarray  # with which each body counts towards the totals
    seed: int = 0
    first_coarse: int = 1 << 62  # body, in a zoom
    spanning: int = 0  # parcels at the start, whose bodies are the nodes of elements

    def __post_init__(self) -> None:
        bodies, tangents = self.bodies, self.tangents
        self._kicked = kicks.Kicked(bodies.velocity, tangents.dxq, tangents.dvq, bodies.rung)
        moment, self._drift = self.moment, Drift(self.bodies, self._elapsed())
        self._drift.advance(self._drift.elapsed, moment.lowest_active_rung)
        self._behind = self._weights(moment.start, moment.stop, moment.tick, ahead=False)

    def full_kick(self, next_stop: Callable[[], float] | None) -> np.ndarray:
        """At the end of a step: close it, and open one to `next_stop()`, if that is given.

        It is asked once the mesh is solved. Returns all ranks' Σv, Σv² and Σφ at this moment.
        """
        moment, mesh, short_range = self.moment, self.gravity.mesh, self.gravity.short_range
        with timed("Sheet"):
            matter = self.matter(EVERYWHERE)
        if mesh:
            with timed("Mesh"):
                # Half a cell back and forth: the forces of the mesh's aliases cancel in time.
                mesh.solve(matter, shift=0.5 * (moment.step % 2))
        stop = next_stop() if next_stop else moment.stop
        closing = self._weights(moment.start, moment.stop, TICKS, ahead=False)[2]
        opening = self._weights(moment.stop, stop, 0, ahead=True)[0]
        totals = np.zeros(kicks.TOTALS)
        if mesh:
            at_once = 0.0 if short_range else opening[0]
            totals = self._kick_by_mesh(mesh, closing[0], at_once, closing[0] + opening[0])
        if short_range:
            length = self.clock.dynamical_length(moment.stop, stop, moment.stop)
            potential = totals[-1]
            totals = self._kick_active(short_range, matter, closing, opening, length)
            totals[-1] += potential
            if mesh and next_stop:
                self._kick_by_mesh(mesh, 0.0, opening[0], 0.0)
        self.moment = Moment(moment.stop, stop, 0 if next_stop else TICKS, moment.step)
        return ranks.total(totals)

    def substep(self) -> None:
        """Within a step: kick the bodies whose own steps end at this tick."""
        moment, bodies, short_range = self.moment, self.bodies, self.gravity.short_range
        assert short_range
        with timed("Sheet"):
            active = bound_active(
                bodies, moment.lowest_active_rung, self._drift.active, short_range.reach
            )
            matter = self._drift.near(self.matter(active))
        closing = self._behind[2]
        opening = self._weights(moment.start, moment.stop, moment.tick, ahead=True)[0]
        length = self.clock.dynamical_length(moment.start, moment.stop, self.now)
        self._kick_active(short_range, matter, closing, opening, length)

    def drift(self) -> None:
        """Move on to the next tick at which any body is active."""
        moment = self.moment
        with timed("Move"):
            deepest = 0
            if self.gravity.short_range:
                deepest = int(ranks.largest(self.bodies.rung.max(initial=0)))
            if moment.tick == 0:
                self._drift = Drift(self.bodies)
            moment.tick += TICKS >> deepest
            moment.substeps += 1
            moment.step += moment.tick == TICKS
            self._drift.advance(self._elapsed(), moment.lowest_active_rung, self.spanning)
            self._behind = self._weights(moment.start, moment.stop, moment.tick, ahead=False)
            if len(self.tangents.dvq):  # Dxq waits for the end of its body's own step
                self.tangents.drift(self.bodies.rung, self._behind[1])

    def catch_up(self) -> None:
        """Bring all positions to the present tick, which changes no later result."""
        self._drift.advance(
            self._drift.elapsed, self.moment.lowest_active_rung, len(self.bodies.rung)
        )

    def _elapsed(self) -> float:
        """The drift since the start of the full step."""
        start, stop, share = self.moment.start, self.moment.stop, self.moment.tick / TICKS
        if start == stop or not share:
            return 0.0
        return (
            self.clock.weights(start, stop, 0.0, np.array([share]))[1, 0] * BOX / self.gravity.box
        )

    @property
    def now(self) -> float:
        moment = self.moment
        return self.clock.between(moment.start, moment.stop, moment.tick / TICKS)

    def _weights(self, start: float, stop: float, tick: int, ahead: bool) -> np.ndarray:
        """The opening kick, drift and closing kick of each rung's step from, or up to, a tick.

        They are NaN for the rungs that are not active then.
        """
        lengths = _LENGTHS if self.gravity.short_range else _LENGTHS[:1]
        if start == stop:
            return np.zeros((3, len(lengths)))
        lowest, weights = _lowest_active_rung(tick), np.full((3, len(lengths)), np.nan)
        signed = lengths[lowest:] if ahead else -lengths[lowest:]
        weights[:, lowest:] = self.clock.weights(start, stop, tick / TICKS, signed)
        return weights

    def _kick_by_mesh(self, mesh: Mesh, closing: float, opening: float, whole: float) -> np.ndarray:
        bodies, gravity, count = self.bodies, self.gravity, len(self.bodies.rung)
        places = bodies.position, bodies.roles, bodies.last_field[: 0 if opening else count]
        how = kicks.MeshKick(closing, opening, whole, gravity.own_tide, self.masses, *places)
        fields = lanes.aligned(threads.count(), COMPONENTS, PARCEL)
        totals = np.zeros((count // kicks.PARCELS_A_PIECE + 1, kicks.TOTALS))
        work = mesh.potential, gravity.own_ripple, self._kicked, how, fields, totals
        with timed("Move"):
            awake = kicks.kick_by_mesh(count, kicks.PARCELS_A_PIECE, *work)
        stopwatch.count(MESH_KICK_COST * PARCEL * awake)
        return np.asarray(totals.sum(axis=0))

    def _kick_active(
        self,
        short_range: ShortRange,
        matter: Matter,
        closing: np.ndarray,
        opening: np.ndarray,
        length: float,
    ) -> np.ndarray:
        bodies, moment, softening = self.bodies, self.moment, self.criterion.softening
        scale, lowest = length**2 / (2 * self.criterion.eta), moment.lowest_active_rung
        criterion = (0.0, scale / softening, lowest) if softening else (scale, 0.0, lowest)
        how = kicks.ActiveKick(closing, opening, criterion, self.masses, self.first_coarse)

        def kick(active: np.ndarray, field: np.ndarray) -> np.ndarray:
            totals = np.zeros((len(active) // kicks.BODIES_A_PIECE + 1, kicks.TOTALS))
            with timed("Move"):
                work = active, field, self._kicked, how, totals
                kicks.kick_active(len(active), kicks.BODIES_A_PIECE, *work)
            return np.asarray(totals.sum(axis=0))

        targets = Targets(
            bodies.position, bodies.rung, bodies.last_field, lowest, len(self.tangents.dvq)
        )
        batches = short_range.fields(
            matter, targets, (self.seed, moment.step + moment.tick % TICKS / TICKS)
        )
        return sum((kick(*batch) for batch in batches), np.zeros(kicks.TOTALS))
