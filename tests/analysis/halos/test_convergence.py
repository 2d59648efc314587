from types import SimpleNamespace

import numpy as np
import pytest

import sheettools
from sheettools.analysis.halos.convergence import converged_radius
from sheettools.files.snapshots.header import nearest_image
from sheettools.plots import halos as plot
from sheettools.plots.options import Item, Options
from tests.commands import DATA, shell

RADII = np.tile(np.geomspace(0.01, 10, 31), (3, 1))
ENCLOSED = RADII * [[1e5], [50], [10]]  # isothermal spheres, with 200 within 0.002, 4 and 20


@pytest.mark.parametrize(
    ("run", "least"),
    [
        ({"scheme": "release", "force": "cubes", "l_min": 0.001}, 0.375),
        ({"scheme": "release", "force": "cubes", "l_min": 0.25}, 1.5),
        ({"scheme": "release", "force": "pm", "mesh": 200}, 3),
        ({"scheme": "nbody", "force": "points", "softening": 0.1}, 1.2),
        ({}, 0.6),
        ({"scheme": "sheet"}, np.nan),
    ],
)
def test_the_force_or_the_particles_set_the_radius(run, least):
    snap = SimpleNamespace(settings=run, has_sheet=bool(run), header=SimpleNamespace(box=100))
    snap.parts = SimpleNamespace(carries=lambda field: False)
    expected = np.maximum(least, [0.002, 4, np.nan])
    assert converged_radius(snap, 1, RADII, ENCLOSED) == pytest.approx(expected, nan_ok=True)


def test_the_radius_is_a_column_and_is_marked_on_the_profiles(tmp_path):
    name = DATA / "analysis" / "gadget4_a1.hdf5"
    table = shell(f"sheet-halos {name} && sheet-halos {name} -o h.hdf5", tmp_path).stdout
    halos, snap = sheettools.load(tmp_path / "h.hdf5"), sheettools.load(name)
    radii = halos.converged_radius
    assert np.loadtxt(table.splitlines())[:, 19] == pytest.approx(radii, nan_ok=True)
    assert np.isfinite(radii[0]) and np.isnan(radii[-1])
    known = np.isfinite(radii)
    for centre, radius in zip(halos.centre[known], radii[known], strict=True):
        apart = np.linalg.norm(nearest_image(snap.position - centre, snap.box), axis=1)
        assert (apart < radius).sum() > 190
    axes = plot.draw([Item(halos, "h.hdf5", "")], Options()).axes[1]
    marked = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]
    assert marked[0] == radii[0]
