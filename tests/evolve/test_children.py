"""Levels past the first: they keep all mass, in zooms, on ranks and through files."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools import report
from sheettools.errors import BadInput, Stopped
from sheettools.evolve import adaptive
from sheettools.evolve.planning.footprint import footprint
from sheettools.evolve.saving.stopping import Watch
from sheettools.files.snapshots.children import starting_points
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.matter import read_matter
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.gravity.mesh.deposit import density
from sheettools.sheet import state
from sheettools.sheet.bodies import Bodies
from sheettools.sheet.children import Children, roughness
from sheettools.sheet.coordinates import BOX, to_fixed
from tests.cli.test_sheet_run_ranks import assert_alike, serial_and_divided
from tests.evolve.runs import COLLAPSE, apart, differing, evolve, finish, initial, prepare

DEEP = {"force": "pm", "sheet_levels": 3, "steps": 12, "until": 0.42}


@pytest.fixture(scope="module")
def deep(collapse, tmp_path_factory):
    """A run, and the path of its last snapshot."""
    run, path = (
        prepare(collapse, **DEEP, snapshots=(0.22, 0.36)),
        tmp_path_factory.mktemp("deep") / "last",
    )
    finish(run, path)
    return run, path


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_children_lie_on_any_cubic_that_their_parent_does(seed, level):
    random = np.random.default_rng(seed)
    factors, cell = random.normal(size=(3, 4, 4, 4)), random.integers(0, 2, (1, 3), np.int32)

    def field(level, cell):
        x, y, z = (starting_points(Lattice(8), level, cell)[..., None] ** np.arange(4)).swapaxes(
            0, 1
        )
        return np.einsum("cijk,psi,psj,psk->pcs", factors, x, y, z) + 1.999

    level, bodies = np.array([level], np.uint8), Bodies.at_rest(np.ones((1, 64)), True)
    values = field(level, cell)
    children = Children.of(bodies, level, cell, to_fixed(values), values).divided()
    exact = field(children.level, children.cell)
    assert abs(children.position - to_fixed(exact)).max() < 10
    assert children.velocity == pytest.approx(exact, abs=1e-6)


def test_roughness_is_blind_to_a_parabola_and_to_the_edge_of_the_coordinates():
    x = np.indices((4, 4, 4)).reshape(1, 3, 64) / 1024
    assert roughness(to_fixed(1.999 + x + 64 * x**2)) == 0
    assert roughness(to_fixed(x**3)) == pytest.approx(0.046 * 6 * BOX / 1024**3)


def test_the_finest_parcels_hold_the_mass_and_haloes_take_it_back(deep):
    run, path = deep
    last, early = sheettools.load(path), sheettools.load(f"{path}.0.22")
    level, released = last.sheet["Level"], last.sheet["Released"] > 0
    assert set(last.children["Level"]) == {2, 3} and last.count == 16**3
    assert (released & (early.sheet["Level"] > 1) & (early.sheet["Released"] == 0)).any()
    assert (8 / 8.0 ** last.children["Level"]).sum() == ((level > 1) & ~released).sum()
    held = density(run.state.matter(), 16)
    with open_snapshot(path) as snapshot:
        assert density(read_matter(snapshot, True), 16) == pytest.approx(held, rel=1e-3)
    assert held.mean() == pytest.approx(1, abs=1e-5)
    in_the_run, in_the_output = last.log["KineticEnergy"][-2:]
    assert in_the_run == pytest.approx(in_the_output, rel=0.05)


def test_a_wave_is_carried_across_deeper_levels(tmp_path, monkeypatch):
    source, k = (
        initial(tmp_path, "-n 12 --box 10 --wave 1,1,0:0.5"),
        np.array([1, 1, 0]) / 5 * np.pi,
    )
    phase, errors = np.moveaxis(np.indices((12,) * 3), 0, -1) * (10 / 12) @ k, []
    monkeypatch.setattr(adaptive, "ROUGH", np.inf)
    evolve(source, tmp_path / "young", sheet_levels=3, gde="all", until=0.2)
    for count in 0, 24:
        run = prepare(tmp_path / "young", until=0.35)
        second = run.state.pool.parents(np.arange(count)).divided()
        run.state.pool.hold(second.only(slice(8, None)).joined(second.only(slice(8)).divided()))
        last = finish(run, tmp_path / f"last{count}")
        strain = last.cosmology.growth(0.35) / last.cosmology.growth(0.5)
        exact = -strain * np.sin(phase)[..., None] * k / (k @ k)
        errors.append(np.std(last.sheet["Displacement"] - exact) / np.std(exact))
    level, cell, moved, _ = last.children.values()
    q = np.moveaxis(10 * starting_points(Lattice(12), level, cell), 1, -1).reshape(moved.shape)
    errors.append(np.std(moved + strain * np.sin(q @ k)[..., None] * k / (k @ k)) / np.std(exact))
    assert len(level) == 23 * 8 + 64 and errors[0] < 0.01 and max(errors) < 2 * errors[0]


def test_a_snapshot_goes_on_with_its_children(deep, tmp_path):
    whole = sheettools.load(deep[1])
    steps = len(whole.log["ScaleFactor"]) - len(sheettools.load(f"{deep[1]}.0.36").log["Substeps"])
    again = evolve(f"{deep[1]}.0.36", tmp_path / "again", until=0.42, steps=steps)
    assert apart(again, whole).max() < 1e-4
    assert np.array_equal(again.children["Cell"], whole.children["Cell"])
    assert np.median(abs(again.children["Displacement"] - whole.children["Displacement"])) < 1e-5


@pytest.mark.parametrize(
    ("zoom", "settings"),
    [
        ("", DEEP),
        (
            "--zoom 0,0,0:3,3,3 --levels 1",
            {"sheet_levels": 2, "steps": 4, "until": 0.247, "eta": 0.3},
        ),
    ],
)
def test_a_resumed_run_ends_as_an_unbroken_one(collapse, tmp_path, zoom, settings):
    source = initial(tmp_path, f"-n 8 {COLLAPSE} {zoom}") if zoom else collapse
    kept = tmp_path / "kept"
    run = prepare(source, **settings)
    assert finish(run, tmp_path / "whole").children
    with open_snapshot(tmp_path / "whole") as snapshot:
        assert density(read_matter(snapshot, True), 16) == pytest.approx(
            density(run.state.matter(), 16), rel=1e-3
        )
    run, watch = prepare(source, kept, **settings), Watch()
    watch.poll = lambda: (len(run.state.pool.children.level) > 0, "the test")
    with pytest.raises(Stopped):
        finish(run, tmp_path / "broken", watch)
    assert len(sheettools.load(kept).state["Children/Level"])
    finish(prepare(source, kept), tmp_path / "broken")
    assert differing(tmp_path / "whole", tmp_path / "broken") == []


def test_ranks_and_sets_of_files_have_the_same_children(collapse, tmp_path):
    serial, divided = serial_and_divided(collapse, tmp_path, "mpiexec -n 2", files=2, **DEEP)
    assert_alike(serial, divided)
    for name, values in serial.children.items():
        assert np.allclose(divided.children[name], values, 0, 1e-3 * values.std()), name


def test_a_full_pool_warns_once_and_loses_no_mass(collapse, deep, tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(report, "warn", warnings.append)
    monkeypatch.setattr(state, "pool_size", lambda *_: 70)
    for source in collapse, f"{deep[1]}.0.36":
        run = prepare(source, **DEEP)
        assert 0 < len(finish(run, tmp_path / "last").children["Level"]) <= 70
        assert density(run.state.matter(), 16).mean() == pytest.approx(1, abs=1e-5)
        assert "room for divided elements" in warnings.pop() and not warnings
        (tmp_path / "last").unlink()


def test_missing_children_are_refused(deep, tmp_path):
    with h5py.File(shutil.copy(deep[1], tmp_path), "r+") as file:
        file["Children/Level"][0] = 200
    with pytest.raises(BadInput, match="/Children is damaged"):
        prepare(tmp_path / "last")


def test_the_footprint_counts_the_pool(deep):
    settings, pool = deep[0].settings, deep[0].state.pool
    one, three = (footprint(replace(settings, sheet_levels=k), 8, 10.0, 1).memory for k in (1, 3))
    assert three - one > 2 * pool.size * sum(column[0].nbytes for column in pool.children)
