"""The sphere evolved by each method, beside its orbits in the exact field (sections 3.5, 3.6)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sheettools import report
from sheettools.errors import Failure
from sheettools.evolve.clock import StaticClock
from sheettools.evolve.integrator import TICKS, Integrator, Moment, StepCriterion
from sheettools.files.kinds.hernquist import CHANGE_EDGES, Hernquist, Measures, shell_volume
from sheettools.hernquist import limits, model
from sheettools.hernquist.forces import field_errors
from sheettools.hernquist.settings import LEAST_ETA, SphereSettings
from sheettools.hernquist.sphere import Sphere
from sheettools.hernquist.statistics import (
    Shells,
    centre_of,
    count_quantiles,
    quantiles,
    shell_edges,
)
from sheettools.sheet.bodies import Tangents
from sheettools.sheet.parcels import PARCEL

FEWEST_EPOCHS = 10  # else one every t*, which is also the longest step
EXACT_ETA_DIVISOR = 16  # or the reference's own stream densities would decay exponentially
BULK_RADIUS = 3.0  # the mass within it gives the velocity of the centre


def measure_evolution(settings: SphereSettings, spheres: dict[str, Sphere]) -> Hernquist:
    edges = shell_edges(settings.outermost / 4.5)
    times = np.linspace(0, settings.until, max(math.ceil(settings.until), FEWEST_EPOCHS) + 1)
    methods = {name: _follow(name, s, settings, times, edges) for name, s in spheres.items()}
    checks = limits.check_evolution(methods, settings, times, edges)
    return Hernquist("evolve", settings.recorded(True), edges, times, methods, checks)


def _follow(
    method: str, sphere: Sphere, settings: SphereSettings, times: np.ndarray, edges: np.ndarray
) -> Measures:
    moving = method != "analytic"  # the exact potential stays where it is
    tangents = Tangents.undistorted(-(-sphere.tracers // PARCEL), gde=True, polar=True)
    if not moving:
        settings = replace(settings, eta=max(settings.eta / EXACT_ETA_DIVISOR, LEAST_ETA))
    first_energy, first_spin = _integrals(sphere, moving)
    epochs, first_field = [], field_errors(sphere, settings.seed, edges) if moving else None
    with report.progress() as advance:
        for time in _integrate(sphere, tangents, settings, times):
            position = sphere.position
            centre = centre_of(position) if moving else np.zeros(3)
            shells = Shells(np.linalg.norm(position - centre, axis=1), edges)
            density = shells.counts * (sphere.mass / sphere.count) / shell_volume(edges)
            streams = _streams(sphere, tangents, centre, edges)
            epochs.append({"Count": shells.counts, "Density": density, **streams})
            advance(time / times[-1], f"{method}: t = {time:.3g} of {times[-1]:g}")
            if time < times[-1]:
                steps = shells.quantiles(times[1] * 0.5 ** sphere.of_particles(sphere.bodies.rung))
    measures = {name: np.array([epoch[name] for epoch in epochs]) for name in epochs[0]}
    measures["StepSize"] = steps
    if first_field:
        measures["OuterForceError"] = first_field["OuterForceError"]
    energy, spin = _integrals(sphere, moving)
    for name, change in (
        ("EnergyChange", abs(energy / first_energy - 1)),
        ("AngularMomentumChange", abs(spin / first_spin - 1)),
    ):
        measures[name] = shells.quantiles(change)
        measures[f"All{name}"] = quantiles(change)
        measures[f"{name}Histogram"] = np.histogram(change, CHANGE_EDGES)[0] / sphere.count
    return measures


def _integrate(
    sphere: Sphere, tangents: Tangents, settings: SphereSettings, times: np.ndarray
) -> Iterator[float]:
    """Yield at each time. Velocities belong to it only at the last."""
    softening = settings.softening if settings.step_criterion == "acceleration" else None
    criterion = StepCriterion(settings.eta, softening)
    system = sphere.bodies, tangents, sphere.matter, sphere.gravity
    masses = np.ones(sphere.bodies.rung.shape, np.float32)
    integrator = Integrator(*system, StaticClock(), criterion, Moment(0, 0), masses, settings.seed)

    def full_kick(next_stop: Callable[[], float] | None) -> float:
        if not np.isfinite(integrator.full_kick(next_stop)).all():
            raise Failure(f"the forces are not finite at t = {integrator.now:g}: lower --eta")
        return integrator.now

    for stop in times[1:]:
        yield full_kick(stop.item)
        integrator.drift()
        while integrator.moment.tick < TICKS:
            integrator.substep()
            integrator.drift()
    yield full_kick(None)


def _streams(sphere: Sphere, tangents: Tangents, centre: np.ndarray, edges: np.ndarray) -> Measures:
    position = sphere.from_middle(sphere.of_tracers(sphere.bodies.position))
    shells = Shells(np.linalg.norm(position - centre, axis=1), edges)
    caustics = sphere.of_tracers(tangents.caustics)[:, 0]
    streams = sphere.of_tracers(tangents.basis.log10_stream_density())[:, 0]
    streams = np.minimum(streams, 300)  # a determinant may round to 0
    return {
        "TracerCount": shells.counts,
        "Caustics": shells.quantiles(caustics, count_quantiles),
        "AllCaustics": count_quantiles(caustics),
        "Log10StreamDensity": shells.quantiles(streams),
        "AllLog10StreamDensity": quantiles(streams),
    }


def _integrals(sphere: Sphere, moving: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's energy in the exact potential, and the length of its angular momentum."""
    position, velocity = sphere.position, sphere.of_particles(sphere.bodies.velocity).astype(float)
    if moving:
        position -= centre_of(position)
        velocity -= velocity[np.linalg.norm(position, axis=1) < BULK_RADIUS].mean(axis=0)
    return model.energy(position, velocity), np.linalg.norm(np.cross(position, velocity), axis=1)
