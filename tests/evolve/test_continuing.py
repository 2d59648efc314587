"""Going on from an evolved snapshot, and starting from other codes' files."""

import json

import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from tests.commands import DATA
from tests.evolve.runs import COLLAPSE, apart, evolve, initial, prepare
from tests.files import foreign

SAMPLES = json.loads((DATA / "ic_formats" / "index.json").read_text())["samples"]


def rms(vectors):
    return np.sqrt(np.square(vectors).sum(axis=-1).mean())


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("warm", {"force": "pm"}),
        ("warm", {"force": "pm", "gde": "none", "release_method": "interpolate"}),
        ("collapse", {"force": "pm", "gde": "all", "angles": "svd", "release_criterion": "halo"}),
        ("collapse", {"force": "pm", "scheme": "sheet"}),
        ("collapse", {"force": "pm", "scheme": "nbody", "gde": "none"}),
        ("collapse", {"eta": 0.2, "sheet_levels": 0, "alpha": 5e-4, "alpha_t": 2e-3}),
        ("warm", {"force": "pm", "sheet_levels": 1}),
        ("collapse", {"force": "points", "scheme": "nbody", "eta": 0.2}),
        ("glass", {"force": "pm", "scheme": "nbody"}),
    ],
)
def test_a_snapshot_goes_on_as_its_run_did(request, tmp_path, source, settings):
    times = {"snapshots": (0.42,), "until": 0.46, "steps": 11}
    whole = evolve(request.getfixturevalue(source), tmp_path / "whole", **times, **settings)
    again = evolve(tmp_path / "whole.0.42", tmp_path / "again", until=0.46, steps=2)
    assert again.log["ScaleFactor"] == pytest.approx(whole.log["ScaleFactor"])
    assert again.log["EnergyError"] == pytest.approx(whole.log["EnergyError"], abs=1e-3)
    assert again.settings == {k: v for k, v in whole.settings.items() if k != "snapshots"} | {
        "steps": 2
    }
    assert np.array_equal(again.ids, whole.ids) and again.sheet.keys() == whole.sheet.keys()
    assert np.median(apart(again, whole)) < 1e-5
    assert rms(again.velocity - whole.velocity) < 0.01 * rms(whole.velocity)
    for name, values in whole.sheet.items():
        same = np.isclose(again.sheet[name], values, rtol=0.01, atol=0.01, equal_nan=True)
        assert same.mean() > 0.95, name


def test_the_force_may_change_but_not_the_scheme(collapse, tmp_path):
    evolve(collapse, tmp_path / "early", force="pm", until=0.1)
    settings = prepare(tmp_path / "early", force="cubes").settings
    assert (settings.force, settings.release_criterion, settings.until) == ("cubes", "halo", 1)
    with pytest.raises(BadInput, match="--scheme release, which cannot change to nbody"):
        prepare(tmp_path / "early", scheme="nbody")
    with pytest.raises(BadInput, match=r"--until 0\.05 is before the start"):
        prepare(tmp_path / "early", until=0.05)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["file"])
def test_other_codes_initial_conditions(tmp_path, sample):
    a = sample["a"]
    source = DATA / "ic_formats" / sample["file"]
    last = evolve(source, tmp_path / "last", force="pm", snapshots=(a,), until=1.5 * a, steps=1)
    first = sheettools.load(tmp_path / f"last.{a}")
    displacement, velocity = rms(first.sheet["Displacement"]), rms(first.sheet["Velocity"])
    assert displacement == pytest.approx(sample["rms_displacement_mpc_h"], rel=0.002)
    assert velocity == pytest.approx(sample["rms_peculiar_velocity_km_s"], rel=0.002)
    assert rms(last.sheet["Displacement"]) == pytest.approx(1.5 * displacement, rel=0.01)
    assert rms(last.sheet["Velocity"]) == pytest.approx(1.5**0.5 * velocity, rel=0.02)


@pytest.mark.parametrize("force", ["pm", "cubes", "points"])
def test_a_glass_keeps_its_ids_and_its_long_waves_grow(glass, tmp_path, force):
    load = foreign.glass(10).shuffled()
    last = evolve(glass, tmp_path / "last", scheme="nbody", force=force, until=0.04)
    assert np.array_equal(last.ids, load.ids) and not last.sheet
    positions = load.q + load.displacement, last.position
    before, after = (np.exp(2j * np.pi * x / load.box).mean(axis=0) for x in positions)
    assert np.linalg.norm(after - 2 * before) < 0.2 * np.linalg.norm(before)


@pytest.mark.parametrize("scheme", ["release", "sheet"])
def test_a_glass_or_an_odd_lattice_makes_no_sheet(glass, tmp_path, scheme):
    for source in glass, foreign.write_hdf5(tmp_path / "odd.hdf5", foreign.lattice(7)):
        with pytest.raises(BadInput, match="use --scheme nbody"):
            prepare(source, scheme=scheme)


@pytest.mark.parametrize("forces", [("pm", "pm"), ("points", "cubes")])
def test_an_odd_lattice_and_the_smallest_run_and_go_on(tmp_path, forces):
    odd = foreign.write_hdf5(tmp_path / "odd.hdf5", foreign.lattice(5))
    sources = odd, initial(tmp_path, f"-n 4 {COLLAPSE}")
    for source, scheme, force in zip(sources, ("nbody", "release"), forces, strict=True):
        early = evolve(source, tmp_path / "early", scheme=scheme, force=force, until=0.03)
        last = evolve(tmp_path / "early", tmp_path / "last", until=0.06)
        grown = rms(last.sheet["Displacement"]) / rms(early.sheet["Displacement"])
        assert grown == pytest.approx(2, rel=0.15)
