"""Runs of zooms: exact waves, every kind of run, checkpoints, threads and ranks."""

from dataclasses import replace

import numpy as np
import pytest

import sheettools
from sheettools.errors import Stopped
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel import threads
from tests.cli.test_sheet_run_ranks import assert_alike, serial_and_divided
from tests.commands import shell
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


@pytest.mark.parametrize(("width", "warned"), [(1.2, True), (7.0, False)])
def test_coarse_mass_in_the_main_halo_is_warned_of(tmp_path, width, warned):
    source = initial(tmp_path, f"-n 8 {COLLAPSE} --zoom 0,0,0:{width},{width},{width} --levels 1")
    run = f"sheet-run {source} --steps 12 --eta 1 --until 0.45 -o last"
    assert shell(run, tmp_path).stderr.count("have entered the main halo") == warned
