"""A zoom's target: where it is, and the warning of coarse mass in its halo."""

from dataclasses import replace

import numpy as np
import pytest

from sheettools import report
from sheettools.cli import sheet_ic
from sheettools.evolve.target import Target
from sheettools.files.snapshots.header import nearest_image
from sheettools.sheet.coordinates import BOX, to_fixed
from tests.cli.test_sheet_run_files import call
from tests.commands import shell
from tests.evolve.runs import COLLAPSE, initial, prepare

WARNING = "coarse particles have entered the main halo"
SMALL, LARGE = np.array([0.01, 0.0, 0.99]), np.array([0.3, 0.1, 0.0])  # the haloes' places


@pytest.fixture(autouse=True)
def notes():
    report.configure("sheettools", quiet=False)
    yield
    report.configure("sheettools", quiet=True)


@pytest.fixture
def two_haloes(tmp_path):
    """A run in which the region's core is a small halo, and one side of it a larger one."""
    call(sheet_ic, f"-q -n 16 {COLLAPSE} --zoom 0,0,0:5,5,5 --levels 1 -o {tmp_path}/ic")
    report.configure("sheettools", quiet=False)
    run = prepare(tmp_path / "ic", scheme="nbody", force="pm", gde="none")
    tracers, position = run.state.lattice, run.state.bodies.position
    q = nearest_image(tracers.points(tracers.box) / BOX, 1)
    x, members = q.copy(), (np.linalg.norm(q - 1 / 64, axis=-1) < 0.15, q[..., 0] > 0.17)
    for place, chosen in zip((SMALL, LARGE), members, strict=True):
        x[chosen] = place + np.random.default_rng(1).normal(0, 0.003, (chosen.sum(), 3))
    position[tracers.span] = tracers.pack(to_fixed(x))
    sites = (np.argwhere(chosen & tracers.mask)[::9] + tracers.grid.origin) % 32
    recorded = {"zoom_target": run.header.levels[0].ids(sites).tolist()}
    counts = [np.sum(chosen & tracers.mask) for chosen in members]
    assert counts[1] > 2 * counts[0]
    return run, replace(run.header, initial=recorded), counts


def intrude(run, place):
    run.state.bodies.position[run.state.coarse[16].first, :, 0] = to_fixed(place + 0.005)


def test_the_halo_is_the_recorded_targets_or_else_the_cores(two_haloes):
    run, recorded, counts = two_haloes
    for header, place, count in zip((run.header, recorded), (SMALL, LARGE), counts, strict=True):
        halo = Target(run.state, header).halo(1.0)
        assert abs(nearest_image(halo.centre / 10 - place, 1)).max() < 0.003
        assert halo.m200c == pytest.approx(count * header.particle_mass, rel=0.02)
        assert halo.r200c == pytest.approx(np.cbrt(halo.m200c / 2.3251e14), rel=0.005)
        assert (halo.target_share == 1) == (header is recorded)


def test_only_the_targets_halo_is_warned_of_and_once(two_haloes, capsys):
    run, _, counts = two_haloes
    intrude(run, LARGE)
    run.target.watch(1.0, is_last=True)
    log = capsys.readouterr().err
    assert WARNING not in log and "the nearest coarse particle is" in log
    intrude(run, SMALL)
    assert run.target.halo(1.0).contamination == pytest.approx(8 / (8 + counts[0]), rel=0.02)
    for is_last in False, False, True:
        run.target.watch(1.0, is_last)
    log = capsys.readouterr().err
    assert log.count(WARNING) == log.count("is coarse") == 1


@pytest.mark.parametrize("record", ["text", -5, [2**62]])
def test_a_damaged_record_gives_way_to_the_core(two_haloes, capsys, record):
    run, *_ = two_haloes
    target = Target(run.state, replace(run.header, initial={"zoom_target": record}))
    assert np.array_equal(target.markers(), run.target.markers())
    assert "names no fine particle" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("width", "launcher", "warned"), [(1.2, "mpiexec -n 3", True), (7.0, "", False)]
)
def test_a_region_too_small_for_its_halo_is_warned_of(tmp_path, width, launcher, warned):
    source = initial(tmp_path, f"-n 8 {COLLAPSE} --zoom 0,0,0:{width},{width},{width} --levels 1")
    run = f"{launcher} sheet-run {source} --steps 12 --eta 1 --until 0.45 -o last"
    log = shell(run, tmp_path).stderr
    assert log.count(WARNING) == warned and "the target's halo lies at" in log
