"""Maps and classes of zooms, against waves whose density is known exactly."""

from dataclasses import replace

import numpy as np
import pytest

import sheettools
from sheettools.analysis import morphology
from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.stored_sheet import StoredSheet
from sheettools.analysis.tree_dump import tree_of
from sheettools.files.kinds.morphology import UNCLASSED
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.sheet.elements import Stage
from tests.commands import shell
from tests.files import zooms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BOX, K = 16.0, 2 * np.pi / 16
ZOOM = zooms.zoom(8, 2, [(0.0, 0.5, 0.95)], radius=3.9, box=BOX, amplitude=0)
WHOLE = {"centre": (8, 8, 8), "width": BOX, "pixels": 32}


def wave(strength):
    """x = q - A sin(k q)/k, which folds about x = 0 if A > 1."""
    return lambda q: -np.sin(K * q) * [strength / K, 0, 0]


def wave_density(chart, strength):
    """The mean over each column of pixels."""
    q = np.linspace(-BOX, 2 * BOX, 30001)
    edges = np.linspace(*chart.extent[:2], len(chart.data) + 1)
    return np.diff(np.interp(edges, q - strength * np.sin(K * q) / K, q)) / np.diff(edges)


def project(path, **settings):
    with open_snapshot(path) as snap:
        return make_map(snap, MapSettings(**settings))


@pytest.fixture(scope="module")
def gentle(tmp_path_factory):
    return zooms.write_run(tmp_path_factory.mktemp("zoom") / "gentle.hdf5", ZOOM, wave(0.5))


@pytest.fixture(scope="module")
def folded(tmp_path_factory):
    return zooms.write_run(tmp_path_factory.mktemp("zoom") / "folded.hdf5", ZOOM, wave(1.1))


def test_the_default_view_is_the_fine_region_where_it_now_is(gentle):
    loaded, chart = sheettools.load(gentle), project(gentle, pixels=8, axis="y")
    apart = (loaded.position[: loaded.fine_count] - chart.centre + BOX / 2) % BOX - BOX / 2
    assert apart.min(axis=0) == pytest.approx(-apart.max(axis=0), abs=1e-4)
    assert (chart.width, chart.depth) == pytest.approx(
        2 * apart.max(axis=0)[[2, 1]] + BOX / 64, 1e-4
    )


@pytest.mark.parametrize("density", ["auto", "particles"])
def test_all_levels_add_up_to_the_mass_of_the_box(gentle, density):
    chart = project(gentle, density=density, **WHOLE)
    assert chart.data.mean() == pytest.approx(1, abs=1e-5)
    assert chart.data.mean(axis=1) == pytest.approx(wave_density(chart, 0.5), rel=0.2)


def test_the_sheet_is_exact_across_the_edge_and_up_to_its_rim(gentle):
    chart = project(gentle, only="sheet", depth=0, pixels=64, centre=(0, 8, 15.2), width=4)
    exact = wave_density(chart, 0.5)[:, None]
    inside = (chart.data > 0.5 * exact) & (chart.data > 0)
    assert np.median(abs(chart.data / exact - 1)[inside]) < 1e-3 and inside[20:44, 20:44].all()
    assert (chart.data / exact).max() < 1.005
    with open_snapshot(gentle) as snap:
        stages = StoredSheet(snap).particle_stages(0, snap.header.count)
        share = snap.masses(0, snap.header.count)[stages != Stage.RELEASED].sum()
        share /= snap.header.cosmology.mean_density * BOX**3
    assert project(gentle, only="sheet", **WHOLE).data.mean() == pytest.approx(share, rel=1e-5)


def test_the_levels_of_initial_conditions_meet_without_ripples(tmp_path):
    load = replace(ZOOM, displacement=wave(0.1)(ZOOM.q))
    chart = project(
        zooms.write_music(tmp_path / "ic", load), depth=4, **WHOLE | {"centre": (0, 8, 15)}
    )
    assert abs(chart.data / wave_density(chart, 0.1)[:, None] - 1).max() < 0.02
    assert chart.data.mean() == pytest.approx(1, abs=1e-4)


def test_streams_and_classes(folded):
    streams = project(folded, field="streams", centre=(0, 8, 15.2), width=0.05, pixels=4).data
    assert (streams == 3).all()
    with open_snapshot(folded) as snap:
        result = morphology.classify(snap, morphology.ClassifySettings("fd"))
        fine, count = snap.header.fine_count, snap.header.count
        sheet = StoredSheet(snap)
        classes, q = sheet.particle_classes(0, count), snap.lagrangian(0, fine)[:, 0]
        assert (sheet.particle_stages(fine, count) == Stage.RELEASED).all()
    tracer = (np.floor(q * 2) + 0.5) / 2
    assert np.array_equal(classes[:fine], 1.1 * np.cos(K * tracer) > 1)
    assert (classes[fine:] == UNCLASSED).all() and len(classes) == count
    assert result.mass_fractions == pytest.approx(np.bincount(classes[:fine], minlength=4) / fine)
    chart = project(folded, field="class")
    plane = result.classes[2:-2, 2:-2, result.classes.shape[2] // 2 - 1]
    assert np.array_equal(np.nan_to_num(chart.data, nan=UNCLASSED), plane)
    wide = project(folded, field="class", width=BOX).data
    assert wide.shape == (32, 32) and np.isfinite(wide).sum() == np.isfinite(chart.data).sum()


def test_finite_differences_reach_the_rim(gentle):
    chart = project(gentle, field="stream-density-fd")
    q = np.linspace(*chart.extent[:2], 2 * len(chart.data) + 1)[1::2, None]
    assert np.nanmax(abs(10**chart.data * (1 - 0.5 * np.cos(K * q)) - 1)) < 0.015


@pytest.mark.parametrize(("density", "refine"), [("auto", None), ("particles", "ghosts")])
def test_the_tree_holds_every_level_where_it_is(gentle, density, refine):
    with open_snapshot(gentle) as snap:
        tree, header = tree_of(snap, density, None, refine), snap.header
    matter = header.cosmology.mean_density * BOX**3
    assert tree.mass.sum() == pytest.approx(matter, rel=1e-5)
    slabs = np.histogram(tree.centre[:, 0], 4, (0, BOX), weights=tree.mass / matter)[0]
    # x = BOX/4 where k q - sin(k q)/2 = π/2, which is at k q = 2.021.
    assert slabs == pytest.approx(np.array([2.021, 1.1206, 1.1206, 2.021]) / (2 * np.pi), rel=0.05)
    assert tree.size.min() <= BOX / 32


def test_commands(folded):
    shell(f"sheet-classify {folded} -o - | sheet-plot --show class -o classes.png", folded.parent)
    shell(f"sheet-plot {folded} -o page.png", folded.parent)
    shell(f"sheet-plot {folded} --show slice -o slice.png", folded.parent)
    assert "it is a zoom" in shell(f"sheet-power {folded}", expect=2).stderr
