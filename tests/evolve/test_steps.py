"""Where steps end, how the error falls with them, and what they conserve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import sheettools
from sheettools.cosmology.background import Cosmology
from sheettools.evolve.clock import CosmicClock
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.saving.log import RunLog
from sheettools.evolve.schedule import Schedule
from tests.evolve.runs import apart, evolve


@given(st.integers(1, 60), st.sets(st.integers(3, 99), max_size=5))
def test_k_steps_and_one_more_for_each_earlier_snapshot(steps, hundredths):
    snapshots = tuple(i / 100 for i in sorted(hundredths))
    settings = resolve({"steps": steps, "snapshots": snapshots}, {}, 8, 10.0, True)
    schedule, stops = Schedule(0.02, settings, Cosmology()), [0.02]
    while stops[-1] < 1:
        stops.append(schedule.next_stop(stops[-1], 1.0))
    assert len(stops) - 1 == steps + len(snapshots)
    assert {*snapshots, 1.0} <= set(stops) and min(np.diff(stops)) > 0


@pytest.mark.parametrize("force", ["pm", "cubes"])
def test_a_snapshot_on_the_way_is_the_end_of_a_shorter_run(collapse, tmp_path, force):
    """So its velocities belong to the same moment as its positions."""
    last = evolve(collapse, tmp_path / "long", force=force, snapshots=(0.02, 0.123), until=0.2)
    short = evolve(collapse, tmp_path / "short", force=force, until=0.123)
    start, earlier = (sheettools.load(tmp_path / f"long.{a}") for a in (0.02, 0.123))
    assert (start.a, earlier.a, last.a) == (0.02, 0.123, 0.2)
    assert apart(earlier, short).max() < 1e-5
    assert abs(earlier.velocity - short.velocity).max() < 1e-3 * short.velocity.std()
    first = sheettools.load(collapse)
    assert start.sheet["Velocity"].reshape(-1, 3) == pytest.approx(first.velocity, abs=1e-4)


def test_the_error_falls_with_the_square_of_the_step(warm, tmp_path):
    *coarse, fine = (
        evolve(warm, tmp_path / "last", force="pm", until=0.4, steps=steps)
        for steps in (8, 16, 32, 128)
    )
    errors = np.array([apart(run, fine).mean() for run in coarse])
    assert len(fine.log["ScaleFactor"]) == 129
    assert (errors[:-1] / errors[1:] > 3).all()


@pytest.mark.parametrize(
    ("scheme", "force", "until"),
    [("release", "pm", 1.0), ("release", "cubes", 0.4), ("nbody", "points", 0.4)],
)
def test_momentum_and_energy_are_kept(warm, tmp_path, scheme, force, until):
    last = evolve(warm, tmp_path / "last", scheme=scheme, force=force, until=until)
    log, speed = last.log, np.sqrt(np.square(last.velocity).sum(axis=1).mean())
    assert log["KineticEnergy"][-1] == pytest.approx(speed**2 / 2, rel=1e-4)
    assert log["Momentum"][-1] == pytest.approx(last.velocity.mean(axis=0), abs=1e-4 * speed)
    # A particle pulls as a part of its cube but is pulled as a point, so forces do not pair up.
    assert np.linalg.norm(log["Momentum"][-1]) < (0.01 if force == "cubes" else 0.0005) * speed
    assert abs(log["EnergyError"][-1]) < 0.02


def test_the_energy_error_of_a_known_history():
    """Without forces v = a² dx/dt stays as it is, and a gain in K is all error."""
    log = RunLog()
    for a in np.linspace(0.5, 1, 200):
        log.add(a, 1, 0.0, np.array([0, 0, 0, 9.0, 0]))
    assert abs(log.columns["EnergyError"][-1]) < 1e-4
    log.add(1 + 1e-9, 1, 0.0, np.array([0, 0, 0, 10.0, 0]))
    assert log.columns["EnergyError"][-1] == pytest.approx(0.1, abs=1e-4)


@given(st.floats(0.01, 2), st.floats(0.1, 1))
def test_short_kicks_and_drifts_are_the_integrals_over_time(a, omega_m):
    cosmology, stop = Cosmology(omega_m=omega_m), 1.01 * a
    opening, drift, closing = CosmicClock(cosmology).weights(a, stop, 0.0, np.ones(1))
    kick, exact = (
        quad(lambda a, power: 1 / (a**power * cosmology.expansion(a)), a, stop, (power,))[0]
        for power in (2, 3)
    )
    assert drift[0] == pytest.approx(exact, rel=1e-9)
    assert (opening + closing)[0] == pytest.approx(kick, rel=1e-4)


@given(
    st.floats(0.005, 2), st.floats(0.001, 1), st.floats(0.1, 1), st.integers(0, 12), st.floats(0, 1)
)
def test_any_part_of_a_step_carries_the_growing_mode_exactly(start, length, omega_m, rung, where):
    cosmology, stop = Cosmology(omega_m=omega_m), start * np.exp(length)
    clock, part = CosmicClock(cosmology), np.array([0.5**rung])
    first = where * (1 - part[0])
    a = np.array([clock.between(start, stop, share) for share in (first, first + part[0])])
    growth, slope = cosmology.growing_mode(a)
    v, f = a * a * cosmology.expansion(a) * slope, 1.5e4 * omega_m * growth
    opening, drift, closing = ahead = clock.weights(start, stop, first, part)[:, 0]
    assert drift * (v[0] + opening * f[0]) == pytest.approx(growth[1] - growth[0], rel=1e-6)
    assert opening * f[0] + closing * f[1] == pytest.approx(v[1] - v[0], rel=1e-6)
    assert clock.weights(start, stop, first + part[0], -part)[:, 0] == pytest.approx(ahead)
