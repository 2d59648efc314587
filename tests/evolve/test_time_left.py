"""The time left, by counted steps and recorded clocks, so that no test depends on the machine."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from sheettools import report
from sheettools.cosmology.background import Cosmology
from sheettools.evolve import run as run_module
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.planning.time_left import TimeLeft
from sheettools.evolve.schedule import Schedule
from tests.commands import DATA
from tests.evolve.runs import evolve, finish, initial, prepare

WARM = "-n 16 --box 5 --wdm-mass 250eV --seed 9"


def forecasts(monkeypatch, source, **given):
    """Shown over true time left, from 10% to 90% of a run in which a full step takes 1 s."""
    run, clock, shown = prepare(source, **given), [0.0], []

    def show(left, _):
        shown.append((clock[0], np.nan if left is None else left))

    def full_kick(next_stop, kick=run.integrator.full_kick):
        clock[0] += 1
        return kick(next_stop)

    monkeypatch.setattr(report, "countdown", contextmanager(lambda: (yield show)))
    monkeypatch.setattr(run_module, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    run.integrator.full_kick = full_kick
    finish(run, source.with_name("last"))
    time, left = np.array(shown).T
    return (left / (clock[0] - time))[abs(time / clock[0] - 0.5) <= 0.4]


@pytest.mark.parametrize(
    ("flags", "given"),
    [
        (WARM, {"force": "pm"}),
        (WARM, {"force": "pm", "steps": 40}),
        ("-n 16 --box 100 --sigma8 0.01", {"force": "pm", "scheme": "nbody"}),
    ],
)
def test_on_a_mesh_it_is_right_from_the_first_tenth_on(monkeypatch, tmp_path, flags, given):
    ratio = forecasts(monkeypatch, initial(tmp_path, flags), **given)
    assert ratio.min() > 1 / 1.5 and ratio.max() < 1.5


def test_it_is_right_in_a_run_that_begins_among_haloes(monkeypatch, tmp_path):
    evolve(initial(tmp_path, WARM), tmp_path / "half", force="pm", until=0.4)
    ratio = forecasts(monkeypatch, tmp_path / "half")
    assert ratio.min() > 1 / 1.5 and ratio.max() < 1.5


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize(
    ("name", "given", "box"),
    [
        ("adaptive", {}, 10),
        ("cubes", {"sheet_levels": 0}, 10),
        ("points", {"force": "points", "scheme": "nbody"}, 50),
    ],
)
def test_it_is_right_for_recorded_runs_with_a_tree(name, given, box, resumed):
    steps = np.loadtxt(DATA / "steps" / f"{name}.txt")
    steps = steps[steps[:, 1] > 0.3 * resumed]
    settings = resolve(given, {}, 32, box, lattice=True)
    time_left = TimeLeft(Schedule(0.02, settings, Cosmology()), box / settings.mesh)
    began, ended = steps[0, 0], 2 * steps[-1, 0] - steps[-2, 0]
    for time, start, stop, tide, energy in steps:
        time_left.open_step(time, (start, stop), tide, energy)
        if time > began + 0.1 * (ended - began) and stop < 0.97:
            assert 1 / 1.5 < time_left.seconds(time) / (ended - time) < 1.5
