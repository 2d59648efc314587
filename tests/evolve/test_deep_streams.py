"""Streams whose axes differ by more than a double can hold, through runs, files and analysis."""

import shutil

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.analysis.maps.lagrangian import lagrangian_map
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.morphology import ClassifySettings, classify
from sheettools.evolve import release
from sheettools.files.snapshots.reader import open_snapshot
from tests.evolve.runs import evolve, finish, prepare

BASIS = "BasisX", "BasisV", "BasisLog2Scales", "BasisMixing", "Log10StreamDensity"
POWERS = np.array([900, -700, 100], np.int32)
SHEAR = np.array([[1, 0.5, -0.25], [0, 1, 0], [0, 0.75, 1]], np.float32)


@pytest.fixture(scope="module")
def runs(collapse, tmp_path_factory):
    """One run that goes on twice: as it was, and with other axes for q, which the GDE ignores."""
    folder = tmp_path_factory.mktemp("deep")
    evolve(collapse, folder / "early", force="pm", scheme="sheet", until=0.1, steps=4)
    evolve(folder / "early", folder / "plain", until=0.6, steps=20)
    run = prepare(folder / "early", until=0.6, steps=20)
    run.state.tangents.log2_scales[:] += POWERS[:, None]
    run.state.tangents.mixing[:] = SHEAR.reshape(9, 1)
    finish(run, folder / "deep")
    return folder


def assert_alike(plain, deep):
    plain, deep = (sheettools.load(path).sheet for path in (plain, deep))
    assert plain["CausticCount"].max() > 2
    assert np.array_equal(deep["CausticCount"], plain["CausticCount"])
    expected = -np.log10(abs(np.linalg.det(plain["Dxq"]))) - POWERS.sum() * np.log10(2)
    assert deep["Log10StreamDensity"] == pytest.approx(expected, abs=1e-6)
    for name in "Dxq", "Dvq":
        found = np.ldexp(deep[name], deep["Log2Scale"][..., None, None] - POWERS[0])
        expected = plain[name][..., :1] * SHEAR[0]
        assert found == pytest.approx(expected, abs=1e-6 * abs(expected).max())


def test_a_run_keeps_them_and_goes_on_with_them(runs):
    assert_alike(runs / "plain", runs / "deep")
    for name in "plain", "deep":
        evolve(runs / name, runs / f"{name}-later", until=0.8, steps=5)
    assert_alike(runs / "plain-later", runs / "deep-later")


def test_analysis_has_their_densities_and_angles(runs):
    sheet = sheettools.load(runs / "deep").sheet
    with open_snapshot(runs / "deep") as snap:
        classified = classify(snap, ClassifySettings()).log10_stream_density
        density, angle = (
            lagrangian_map(snap, MapSettings(field=field, grid=8)).data
            for field in ("stream-density", "angle1")
        )
    assert np.array_equal(classified, sheet["Log10StreamDensity"])
    assert np.array_equal(density, classified)
    assert np.array_equal(angle > 3.1415, sheet["CausticCount"] % 2 == 1)


def test_a_file_without_the_basis_is_said_to_have_lost_them(runs, monkeypatch):
    warnings = []
    monkeypatch.setattr("sheettools.report.warn", warnings.append)
    for name in "plain", "deep":
        with h5py.File(shutil.copy(runs / name, runs / "old"), "r+") as file:
            for dataset in BASIS:
                del file["Sheet"][dataset]
        with open_snapshot(runs / "old") as snap:
            classify(snap, ClassifySettings())
        assert ("rounding has taken" in "".join(warnings)) == (name == "deep")


def test_alignment_is_that_of_the_true_tensor(collapse):
    run = prepare(collapse, force="pm")
    tangents = run.state.tangents
    tangents.mixing[:] = SHEAR.reshape(9, 1)
    tangents.log2_scales[:] = np.array([[500], [497], [502]])
    assert release.due(run.state, run.settings).all()
    inverse = np.linalg.inv(np.diag([1, 1 / 8, 4]) @ SHEAR)
    tangents.dxq[:] = (inverse.T @ tangents.dxq.reshape(-1, 3, 3, 64)).reshape(-1, 9, 64)
    assert not release.due(run.state, run.settings).any()
