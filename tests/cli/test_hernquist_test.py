"""hernquist-test, as a user runs it."""

import numpy as np
import pytest

import sheettools
from sheettools.files.kinds.hernquist import LOW, MEDIAN
from tests.commands import shell


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hernquist")
    shell(
        "hernquist-test forces -n 64 --ghosts 16 --seed 7 -o forces.hdf5 &&"
        "hernquist-test evolve -n 16 --until 4 --method cubes --method points -o evolved.hdf5",
        folder,
    )
    return folder


def test_cubes_match_points_in_force_and_beat_them_in_the_tide(folder):
    methods = sheettools.load(folder / "forces.hdf5").methods
    cubes, points = methods["cubes"], methods["points"]
    assert cubes["AllForceError"][MEDIAN] < 2 * points["AllForceError"][MEDIAN]
    assert cubes["AllTidalError"][MEDIAN] < 0.6 * points["AllTidalError"][MEDIAN]


def test_a_periodic_table_has_larger_errors_with_fewer_particles(folder):
    lines = shell("hernquist-test forces -n 32 --boundary periodic").stdout.splitlines()
    titles = next(line for line in lines if line.startswith("# r ")).split()[1:]
    table = dict(zip(titles, np.loadtxt(lines).T, strict=True))
    finer, outer = sheettools.load(folder / "forces.hdf5").methods, table["r"] > 1
    assert sum(line.startswith("# ok") and "limit" in line for line in lines) == 8
    assert abs(table["cubes_force_50"][outer]).max() < 0.03
    coarse = table["cubes_tidal_50"][outer]
    assert np.median(coarse / finer["cubes"]["TidalError"][outer, MEDIAN]) > 1.2


def test_too_few_ghosts_fail():
    line = "hernquist-test forces -n 64 --ghosts 2 --method cubes"
    done = shell(line, expect=1)
    assert "# FAILED cubes" in done.stdout
    assert "past its limit" in done.stderr
    assert "warning" in shell(f"{line} --report-only -n 16").stderr


def test_a_short_evolution_follows_the_exact_orbits(folder):
    result = sheettools.load(folder / "evolved.hdf5")
    assert list(result.methods) == ["cubes", "points", "analytic"]
    assert result.times[-1] == 4
    assert all(check.passed for check in result.checks)
    cubes, exact = result.methods["cubes"], result.methods["analytic"]
    assert exact["AllCaustics"][-1, -1] > 3
    np.testing.assert_allclose(cubes["AllCaustics"][-1], exact["AllCaustics"][-1], 0.3, 0.1)
    assert exact["AllAngularMomentumChange"][MEDIAN] < 1e-4
    steps = exact["StepSize"][:, MEDIAN]
    assert np.nanmin(steps) < np.nanmax(steps) / 8


def test_a_coarse_tree_fails_the_evolution():
    done = shell("hernquist-test evolve -n 24 --until 4 --ghosts 1", expect=1)
    assert "# FAILED cubes: largest error of the density" in done.stdout


def test_exact_stream_densities_fall_as_a_power_of_time(tmp_path):
    shell("hernquist-test evolve -n 12 --until 32 --method analytic -o exact.hdf5", tmp_path)
    result = sheettools.load(tmp_path / "exact.hdf5")
    streams = result.methods["analytic"]["AllLog10StreamDensity"][[8, 16, 32], LOW]
    slopes = np.diff(streams) / np.log10(2)  # an exponential's would double each time
    assert ((slopes > -2.6) & (slopes < -1.2)).all()


def test_every_panel_is_drawn_with_labels_as_typed(folder):
    shell(
        "sheet-plot forces.hdf5 forces.hdf5 --label '$a_' --label b -o forces.svg &&"
        "sheet-plot evolved.hdf5 -o evolved.svg --show profile,profile-ratio,energy,"
        "angular-momentum,steps,caustics,caustics-early,caustics-by-time,streams,streams-early,"
        "streams-by-time,streams-by-log-time",
        folder,
    )
    assert "$a_, cubes" in (folder / "forces.svg").read_text()
    assert "caustics passed" in (folder / "evolved.svg").read_text()
    mixed = shell("sheet-plot forces.hdf5 evolved.hdf5 -o both.png", folder, expect=2)
    assert "evolved.hdf5" in mixed.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("forces -n 0", "-n"),
        ("forces -n 16 --ghosts 4096", "--ghosts"),
        ("forces --seed -1", "--seed"),
        ("forces --until 3", "--until"),
        ("forces --box 500", "--boundary periodic"),
        ("forces --method points --save-tree tree.hdf5", "--method cubes"),
        ("forces --save-tree never.hdf5", "another name"),
        ("evolve --eta nan", "--eta"),
        ("evolve --until inf", "--until"),
        ("orbits", "forces"),
    ],
)
def test_bad_flags_are_refused(tmp_path, flags, message):
    assert message in shell(f"hernquist-test {flags} -o never.hdf5", tmp_path, expect=2).stderr
    assert not list(tmp_path.iterdir())
