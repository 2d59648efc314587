"""A cosmological run, from its first state to its last snapshot."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from sheettools import report, stopwatch
from sheettools.cosmology.background import GRAVITY
from sheettools.errors import Failure, Stopped
from sheettools.evolve import release, start
from sheettools.evolve.adaptive import AdaptiveSheet
from sheettools.evolve.clock import CosmicClock
from sheettools.evolve.forces.base import Load
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.integrator import TICKS, Integrator, Moment, StepCriterion
from sheettools.evolve.planning.plan import Plan
from sheettools.evolve.planning.time_left import TimeLeft
from sheettools.evolve.saving import checkpoint
from sheettools.evolve.saving.log import RunLog
from sheettools.evolve.saving.output import write_state
from sheettools.evolve.saving.stopping import Watch
from sheettools.evolve.saving.tracking import Tracking
from sheettools.evolve.schedule import Schedule
from sheettools.evolve.target import Target
from sheettools.files.links import relink
from sheettools.files.product import Destination
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.state import State, empty_state
from sheettools.stopwatch import timed


def first_state(snapshot: Snapshot, plan: Plan, checkpoint_path: Path | None) -> State:
    """Collective."""
    settings, lattice = plan.settings, plan.lattice
    sections = start.lay_out(snapshot, lattice, settings.scheme)
    polar, tree = settings.angles == "polar", FORCES[settings.force].individual_steps
    state = empty_state(
        *sections, settings.scheme, settings.gde, polar, tree, settings.sheet_levels or 0
    )
    if plan.progress and checkpoint_path:
        checkpoint.restore(checkpoint_path, state)
    else:
        start.fill_from_rows(state, snapshot)
        if plan.evolved:
            start.fill_from_evolved(state, snapshot)
        elif lattice:
            start.fill_from_lattice(state, snapshot, bool(settings.drop_thermal))
    state.assign_roles(ghosts=settings.refine == "ghosts")
    return state


class Run:
    def __init__(
        self,
        snapshot: Snapshot,
        plan: Plan,
        checkpoint_path: Path | None,
        tracking: Tracking | None = None,
    ) -> None:
        self.header, self.plan, self.settings = snapshot.header, plan, plan.settings
        self.checkpoint_path, self.tracking = checkpoint_path, tracking
        if tracking and plan.progress and plan.progress.tracking:
            tracking.tracker.restore(plan.progress.tracking)
        if plan.progress:
            self.header = replace(self.header, history=plan.progress.history)
        self.state = state = first_state(snapshot, plan, checkpoint_path)
        self.log = plan.progress.log if plan.progress else RunLog.continuing(snapshot.log)
        self.schedule = Schedule(self.header.a, self.settings, self.header.cosmology)
        self.time_left = TimeLeft(self.schedule, self.header.box / self.settings.mesh)
        self.released = release.released_fraction(state)
        by_force = self.settings.step_criterion == "acceleration"
        fresh = Moment(self.header.a, self.header.a, step=self.log.steps)
        box, side = self.header.box, plan.n * (2 if self.settings.scheme == "release" else 1)
        total_gm = GRAVITY * self.header.cosmology.mean_density * box**3
        load = Load(box, total_gm, side, 1 / state.filling if state.coarse else 0.0)
        self.target = Target(state, self.header) if state.coarse else None
        self._counted, self._last_step = np.zeros(2), np.empty((0, 2))  # work and bytes, by rank
        self._adaptive = None
        if self.settings.sheet_levels:
            self._adaptive = AdaptiveSheet(
                state, self.header, self.settings.sheet_levels, resumed=plan.progress is not None
            )
        first_coarse = min(
            (part.first for part in state.coarse.values()), default=len(state.weights)
        )
        self.integrator = Integrator(
            state.bodies,
            state.tangents,
            state.matter,
            FORCES[self.settings.force].gravity(self.settings, load),
            CosmicClock(self.header.cosmology),
            StepCriterion(self.settings.eta, self.settings.softening if by_force else None),
            plan.progress.moment if plan.progress else fresh,
            state.weights,
            first_coarse=first_coarse * PARCEL,
            spanning=state.tracers.span.stop if state.elements else 0,
        )

    def evolve(self, outputs: dict[float, Destination], watch: Watch) -> None:
        """Collective. Raises Stopped after a checkpoint, if the watch says so."""
        integrator, began = self.integrator, time.monotonic()
        with report.countdown() as show:
            while True:
                if integrator.moment.tick < TICKS:
                    integrator.substep()
                elif self._end_step(outputs, watch):
                    break
                integrator.drift()
                self._save_or_stop(watch, outputs[self.settings.until].files)
                show(self.time_left.seconds(time.monotonic()), self._status(integrator.now))
        if path := self.checkpoint_path:
            ranks.on_first(lambda: checkpoint.remove(path))
        took = report.duration(time.monotonic() - began)
        error = self.log.columns["EnergyError"][-1]
        report.note(f"{self._status(self.settings.until)}, energy error {error:.2%}; took {took}")
        if ranks.size() > 1:
            work, sent = self._last_step.T
            report.note(
                f"in the last step, the busiest rank had {work.max() / work.mean():.2f} times the "
                f"mean counted work of {work.mean() / 1e9:.3g} s, and the most that one sent was "
                f"{report.size(sent.max())}"
            )

    def _end_step(self, outputs: dict[float, Destination], watch: Watch) -> bool:
        """Release, write what is due, and open the next step. Was this the last?"""
        a, mesh = self.integrator.moment.stop, self.integrator.gravity.mesh
        assert mesh
        self._release(a)
        if self.target:
            self.target.watch(a, is_last=math.isclose(a, self.settings.until))
        if self._write_due(a, outputs, watch):
            return True
        began, tide = time.monotonic(), cache(mesh.strongest_tide)
        self._full_kick(a, lambda: self.schedule.next_stop(a, tide()))
        span, energy = (a, self.integrator.moment.stop), self.log.columns["KineticEnergy"][-1]
        self.time_left.open_step(began, span, tide(), energy)
        return False

    def _write_due(self, a: float, outputs: dict[float, Destination], watch: Watch) -> bool:
        """Was this the last?"""
        wanted = next((time for time in outputs if math.isclose(a, time)), None)
        tracking = self.tracking if self.tracking and self.tracking.is_due(a) else None
        if wanted is None and not tracking:
            return False
        self._full_kick(a, None)
        if self._adaptive:
            self.log.set_motion(self._adaptive.place_dormant())

        def write(place: Destination) -> None:
            write_state(place, self.state, replace(self.header, a=a), self.settings, self.log)

        if tracking:
            tracking.take(a, write)
        if wanted is None:
            return False
        write(destination := outputs[wanted])
        if destination.path:
            ranks.on_first(partial(relink, destination.path, destination.files))
        if wanted != self.settings.until:
            files = destination.files
            report.note(f"wrote {destination.name}" + f" in {files} files" * (files > 1))
            watch.hasten()  # or a resumed run would write it again
        return wanted == self.settings.until

    def _full_kick(self, a: float, next_stop: Callable[[], float] | None) -> None:
        substeps = self.integrator.moment.substeps
        means = self.integrator.full_kick(next_stop) / self.state.filling
        if not np.isfinite(means).all():
            raise Failure(f"the forces are not finite at a = {a:g}: try a smaller --eta")
        self.log.add(a, substeps, self.released, means)
        before, self._counted = self._counted, np.array([stopwatch.counted(), ranks.bytes_sent()])
        if substeps or not len(self._last_step):  # an output kicks twice
            self._last_step = ranks.all_gather(self._counted - before)

    def _release(self, a: float) -> None:
        state, settings = self.state, self.settings
        if self._adaptive and self.integrator.gravity.short_range and self._adaptive.may_deepen():
            self._full_kick(a, None)  # children need their parents' velocities at one time
        with timed("Sheet"):
            if state.followed and not state.gde:
                release.observe_finite_differences(state)
            if settings.scheme != "release":
                return
            chosen = release.due(state, settings)
            if self._adaptive:
                self._adaptive.adapt(a, release.misaligned(state, settings), chosen)
        if ranks.total(chosen.sum()):
            interpolate = settings.release_method == "interpolate"
            if interpolate and self.integrator.gravity.short_range:
                self._full_kick(a, None)  # on different rungs, the nodes' velocities differ in time
            with timed("Sheet"):
                release.release(state, chosen, a, self.header.box, interpolate)
                self.released = release.released_fraction(state)

    def _save_or_stop(self, watch: Watch, files: int) -> None:
        if self.checkpoint_path is None:
            return
        due, reason = watch.poll()
        if not due:
            return
        moment, now = self.integrator.moment, self.integrator.now
        progress = checkpoint.Progress(
            self.plan.origin,
            self.settings.recorded(),
            moment,
            self.log,
            self.header.history,
            self.header.cosmology.background,
            self.plan.identity,
            self.tracking.tracker.arrays() if self.tracking else {},
        )
        with watch.saving():
            self.integrator.catch_up()
            checkpoint.save(self.checkpoint_path, self.state, progress, now, files)
        if reason:
            raise Stopped(
                f"stopped by {reason} at a = {now:.4f}, with a checkpoint in "
                f"{self.checkpoint_path}: run again with --resume"
            )
        report.note(f"checkpoint at a = {now:.4f}")

    def _status(self, a: float) -> str:
        status = f"a = {a:.4f}, step {self.integrator.moment.step}"
        return f"{status}, {self.released:.1%} released" if self.state.particles else status
