"""A run that is stopped and resumed ends bit for bit as an unbroken one."""

import shutil
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools.errors import BadInput, Stopped
from sheettools.evolve.integrator import TICKS
from sheettools.evolve.saving import checkpoint
from sheettools.evolve.saving.stopping import Watch
from sheettools.parallel import threads
from tests.evolve.runs import COLLAPSE, differing, evolve, finish, initial, prepare

BRIEF = {"force": "pm", "steps": 6, "snapshots": (0.1,), "until": 0.5}


@dataclass
class StopAfter(Watch):
    ticks: int = 1

    def poll(self):
        self.ticks -= 1
        return (True, "the test") if self.ticks == 0 else (False, None)


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    """6³ tracers, which leave spare places in their parcels."""
    return initial(tmp_path_factory.mktemp("uneven"), f"-n 6 {COLLAPSE}")


@pytest.fixture(scope="module")
def kept(collapse, tmp_path_factory):
    """A checkpoint at a = 0.26."""
    folder = tmp_path_factory.mktemp("kept")
    with pytest.raises(Stopped):
        finish(prepare(collapse, folder / "kept", **BRIEF), folder / "last", StopAfter(ticks=4))
    return folder / "kept"


@pytest.fixture
def copy(kept, tmp_path):
    shutil.copy(kept, tmp_path)
    return tmp_path / kept.name


@pytest.mark.parametrize(
    ("source", "ticks", "settings"),
    [
        ("uneven", 1, {"force": "pm"}),
        ("uneven", 2, {"force": "pm", "gde": "none", "release_method": "interpolate"}),
        ("uneven", 2, {"force": "pm", "scheme": "sheet", "angles": "svd"}),
        ("uneven", 13, {"mesh": 16}),
        ("uneven", 23, {"gde": "all", "refine": "ghosts", "release_method": "interpolate"}),
        ("uneven", 17, {"scheme": "nbody", "force": "points"}),
        ("glass", 5, {"scheme": "nbody", "force": "cubes"}),
    ],
)
def test_stopped_again_and_again(request, tmp_path, source, ticks, settings):
    source, path = request.getfixturevalue(source), tmp_path / "checkpoint"
    settings = {"steps": 5, "snapshots": (0.35,), "until": 0.45, "eta": 0.1, **settings}
    evolve(source, tmp_path / "whole", **settings)
    stops = []
    while not (tmp_path / "broken").exists():
        run = prepare(source, path, **settings)
        try:
            finish(run, tmp_path / "broken", StopAfter(ticks=ticks))
        except Stopped:
            stops.append(run.integrator.moment.tick)
    assert len(stops) >= 2 and not path.exists()
    assert (min(stops) < TICKS) == (settings.get("force") != "pm")
    for name in "", ".0.35":
        assert not differing(tmp_path / f"whole{name}", tmp_path / f"broken{name}")


@pytest.mark.parametrize("force", ["pm", "cubes"])
def test_the_number_of_threads_does_not_change_the_state(collapse, tmp_path, force):
    for count in 3, 2:
        threads.configure(count)
        evolve(collapse, tmp_path / str(count), force=force, steps=4, until=0.4, eta=0.3)
    assert all(name.startswith("Log/") for name in differing(tmp_path / "2", tmp_path / "3"))


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_any_cut_or_altered_byte_is_found(kept, share, cut):
    data, damaged = bytearray(kept.read_bytes()), kept.with_name("damaged")
    where = int(share * len(data))
    data[where] ^= 1
    damaged.write_bytes(data[:where] if cut else data)
    with pytest.raises(BadInput, match=r"damaged: the checkpoint is (cut off|altered)"):
        checkpoint.read_progress(damaged)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scheme": "sheet"}, "--scheme release, which cannot change"),
        ({"force": "cubes"}, "--force pm, which cannot change"),
        ({"gde": "all"}, "--gde tracers, which cannot change"),
        ({"angles": "svd"}, "--angles polar, which cannot change"),
        ({"steps": 7}, "--steps 6, which cannot change"),
        ({"until": 0.2}, "--until 0.2 is before the checkpoint"),
        ({"snapshots": (0.15,)}, "--snapshots 0.15 is new"),
    ],
)
def test_settings_that_cannot_change_are_refused_by_name(collapse, kept, change, words):
    with pytest.raises(BadInput, match=words):
        prepare(collapse, kept, **BRIEF | change)


def test_other_settings_are_applied_and_the_rest_are_kept(collapse, copy):
    run = prepare(collapse, copy, mesh=24, until=0.6, release_criterion="halo")
    last = finish(run, copy.with_name("last"))
    assert (last.a, last.settings["mesh"], last.settings["force"]) == (0.6, 24, "pm")
    assert "a_min" not in last.settings and last.log["ScaleFactor"][0] == 0.02


@pytest.mark.parametrize(
    ("name", "factor", "same"),
    [("Coordinates", 1 + 1e-7, True), ("Coordinates", 0.999, False), ("Velocities", 1.01, False)],
)
def test_the_input_must_be_the_same_but_for_rounding(collapse, copy, name, factor, same):
    source = shutil.copy(collapse, copy.parent)
    with h5py.File(source, "r+") as file:
        file[f"PartType1/{name}"][...] *= factor
    if same:
        assert prepare(source, copy).integrator.now == pytest.approx(0.26)
    else:
        with pytest.raises(BadInput, match="another input"):
            prepare(source, copy)


def test_an_input_that_records_another_universe_is_named(collapse, copy):
    source = shutil.copy(collapse, copy.parent)
    with h5py.File(source, "r+") as file:
        file["Header"].attrs["HubbleParam"] = 0.5
    with pytest.raises(BadInput, match=r"another input.*differ in --hubble"):
        prepare(source, copy)


def test_a_checkpoint_can_be_loaded(kept):
    found = sheettools.load(kept)
    assert found.a == pytest.approx(0.26) and found.settings["steps"] == 6
    assert found.state["Particles/Position"].shape == (16, 16, 16, 3)
    assert np.isfinite(found.state["Tracers/Dxq"]).all()
