"""Runs of zooms: exact waves, every kind of run, checkpoints, threads and ranks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import sheettools
from sheettools import report
from sheettools.errors import BadInput, Stopped
from sheettools.evolve.planning.defaults import resolve
from sheettools.evolve.planning.depth import check_depth
from sheettools.files.description import describe
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel import threads
from tests.cli.test_sheet_run_ranks import assert_alike, serial_and_divided
from tests.evolve.runs import COLLAPSE, apart, differing, evolve, finish, initial, prepare
from tests.evolve.test_checkpoints import StopAfter
from tests.files import zooms

BRIEF = {"steps": 4, "until": 0.4, "eta": 0.3}


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    """The three waves' halo forms in the corner of the box, which the region straddles."""
    folder = tmp_path_factory.mktemp("corner")
    return initial(folder, f"-n 8 {COLLAPSE} --zoom 0,0,0:3,3,3 --levels 1")


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    """MUSIC's kind: three levels with ragged edges."""
    load = zooms.zoom(8, 2, ((0.45, 0.02, 0.3),), 2.6)
    return zooms.write_music(tmp_path_factory.mktemp("ball") / "ic.hdf5", load)


def test_a_wave_runs_through_the_edge(tmp_path):
    source = initial(tmp_path, "-n 32 --box 10 --wave 1,1,0:0.5 --zoom 3,5,5:1,1,1 --levels 1")
    last = evolve(source, tmp_path / "last", until=0.4)
    with open_snapshot(tmp_path / "last") as snapshot:
        q = snapshot.lagrangian(0, last.count)
    k, growth = 2 * np.pi / 10 * np.array([1, 1, 0]), last.cosmology.growth
    amplitude = growth(0.4) / growth(0.5) / np.linalg.norm(k)
    exact = q - amplitude * np.sin(q @ k)[:, None] * k / np.linalg.norm(k)
    miss = np.linalg.norm((last.position - exact + 5) % 10 - 5, axis=1) / amplitude
    for level in miss[: last.fine_count], miss[last.fine_count :]:
        assert np.sqrt(np.mean(level**2)) < 0.01
    assert last.log["ReleasedFraction"][-1] == 0 and abs(last.log["EnergyError"][-1]) < 0.002


def test_a_uniform_zoom_stays_at_rest(tmp_path):
    load = zooms.zoom(8, 2, ((0.45, 0.02, 0.3),), 2.6, amplitude=0.0)
    source = zooms.write_music(tmp_path / "ic.hdf5", replace(load, a=0.02))
    last = evolve(source, tmp_path / "last", until=0.04)
    assert np.nanmax(abs(last.sheet["Displacement"])) < 1e-3 * last.box / 32


@pytest.mark.parametrize(
    "settings",
    [
        {"gde": "all", "refine": "ghosts", "release_method": "interpolate"},
        {"gde": "none"},
        {"scheme": "sheet"},
        {"force": "pm"},
        {"scheme": "nbody"},
        {"scheme": "nbody", "force": "points"},
        {"scheme": "nbody", "force": "pm", "gde": "none"},
    ],
    ids=str,
)
def test_every_kind_of_run_follows_the_default_and_goes_on(ball, tmp_path, settings):
    first, early = sheettools.load(ball), {"steps": 4, "until": 0.05}
    default = evolve(ball, tmp_path / "default", **early)
    last = evolve(ball, tmp_path / "last", **early, **settings)
    assert last.mass.sum() == pytest.approx(first.mass.sum(), rel=1e-12)
    assert last.fine_count == first.fine_count * (1 if settings.get("scheme") == "nbody" else 8)
    moved = default.sheet["Displacement"]
    assert np.nanstd(last.sheet["Displacement"] - moved) < 0.1 * np.nanstd(moved)
    again = evolve(tmp_path / "last", tmp_path / "again", until=0.050001)
    assert np.array_equal(again.ids, last.ids) and apart(again, last).max() < 1e-5
    assert np.array_equal(again.sheet["Released"], last.sheet["Released"])


@pytest.mark.parametrize("settings", [{}, {"scheme": "nbody", "force": "points"}], ids=str)
def test_stopped_and_resumed_on_other_threads(corner, tmp_path, settings):
    whole = evolve(corner, tmp_path / "whole", **BRIEF, **settings)
    assert whole.log["ReleasedFraction"][-1] > 0.1
    path = tmp_path / "checkpoint"
    for ticks in 2, 3:
        with pytest.raises(Stopped):
            finish(
                prepare(corner, path, **BRIEF, **settings),
                tmp_path / "broken",
                StopAfter(ticks=ticks),
            )
    assert "Coarse8/Position" in sheettools.load(path).state
    threads.configure(3)
    finish(prepare(corner, path, **BRIEF, **settings), tmp_path / "broken")
    assert all("Log" in name for name in differing(tmp_path / "whole", tmp_path / "broken"))


@pytest.mark.parametrize(("source", "count"), [("corner", 3), ("ball", 4)])
def test_ranks_agree(request, tmp_path, source, count):
    """All on one rung, which rounding could otherwise change for a body."""
    launcher, source = f"mpiexec -n {count}", request.getfixturevalue(source)
    assert_alike(*serial_and_divided(source, tmp_path, launcher, steps=6, until=0.1, eta=10))


def test_the_released_share_is_one_number(corner, tmp_path):
    last = evolve(corner, tmp_path / "last", **BRIEF)
    sheet = describe(tmp_path / "last", Overrides())["sheet"]
    assert last.released_fraction == sheet["released_fraction"] == last.log["ReleasedFraction"][-1]
    tracers = ~np.isnan(last.sheet["Displacement"][..., 0])
    elements = sliding_window_view(tracers, (3, 3, 3))[::2, ::2, ::2].all(axis=(3, 4, 5))
    assert last.released_fraction == last.sheet["Released"][:-1, :-1, :-1][elements].mean()
    assert 0 < last.released_fraction < 1 and last.log["ReleasedFraction"][0] == 0
    early = evolve(corner, tmp_path / "early", steps=1, until=0.03)
    assert early.released_fraction == 0 and sheettools.load(corner).released_fraction is None


@pytest.mark.parametrize(
    ("power", "given", "warned"),
    [
        (16, {"mesh": 32}, False),
        (17, {"mesh": 32}, True),
        (17, {"mesh": 64}, False),
        (19, {"mesh": 1024}, True),
        (18, {"scheme": "nbody", "force": "points"}, False),
        (20, {"scheme": "nbody", "force": "points"}, True),
    ],
)
def test_forces_finer_than_a_run_can_resolve_are_warned_of(monkeypatch, power, given, warned):
    monkeypatch.setattr(report, "warn", (warnings := []).append)
    levels = (2**power, 1000), (8, 500)
    check_depth(resolve(given, {}, 2**power, 5.0, True, levels), 2**power, 5.0)
    assert len(warnings) == warned
    with pytest.raises(BadInput, match="rounds positions"):
        check_depth(resolve({}, {}, 2**20, 5.0, True, levels), 2**20, 5.0)


@pytest.mark.long
def test_the_deepest_zoom_follows_a_wave_and_keeps_it_in_its_snapshot(tmp_path):
    source = initial(tmp_path, "-n 8 --box 5 --wave 1,1,0:1 --zoom 4,4,4:8e-5 --levels 16")
    last = evolve(source, tmp_path / "last", until=0.5)
    with open_snapshot(tmp_path / "last") as snapshot:
        q = snapshot.lagrangian(0, last.fine_count)
    k, growth = 2 * np.pi / 5 * np.array([1, 1, 0]), last.cosmology.growth
    exact = q - growth(0.5) / growth(1.0) * np.sin(q @ k)[:, None] * k / (k @ k)
    assert (last.position[: last.fine_count] - exact).std(axis=0).max() < 0.05 * 5 / 2**19
    assert last.released_fraction == 0
