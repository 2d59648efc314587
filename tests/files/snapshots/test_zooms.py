"""Zooms are read whatever their form, depth and shape, and run only if they fill the box."""

import json
import re
import sys
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools.errors import BadInput
from sheettools.files.snapshots import part_set
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel.boxes import Box
from tests.commands import DATA, ROOT, shell
from tests.files import foreign, zooms
from tests.files.zooms import write_music

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SAMPLE = DATA / "zoom" / "ellipsoid_gadget.dat"
ZOOM = zooms.zoom(centres=[(0.02, 0.5, 0.9)])  # across two faces of the box
COPY = f"env PYTHONPATH={ROOT} {sys.executable} -m tests.files.snapshots.job"


def check(name, load, precision=1e-5):
    """Every particle must have its own mass, motion and site."""
    with open_snapshot(name) as snap:
        header, lattice = snap.header, snap.lattice()
        assert [level[:2] for level in header.levels] == load.counts()
        position, velocity, ids = snap.particles()
        load = load.rows(np.argsort(load.ids)[ids])
        assert np.all(np.diff(load.n) <= 0)
        assert snap.masses(0, header.count) == pytest.approx(1e10 * load.mass, rel=1e-6)
        assert abs(nearest_image(position - load.q - load.displacement, load.box)).max() < precision
        assert np.allclose(velocity, load.velocity, rtol=1e-5)
        assert abs(snap.lagrangian(0, header.count) - load.q).max() < 1e-6
        window = Box((0, 0, 0), lattice.shape)
        displacement = snap.lattice_block([window])[0]
        sites = tuple(snap.sites(0, header.fine_count).T)
    assert np.isfinite(displacement).sum() == 3 * header.fine_count
    assert abs(displacement[sites] - load.displacement[: header.fine_count]).max() < precision
    return lattice


def refusal(name):
    with pytest.raises(BadInput) as error, open_snapshot(name) as snap:
        snap.require_runnable()
    return str(error.value)


def test_musics_own_file():
    facts = json.loads(shell(f"sheet-info --json {SAMPLE}").stdout)
    levels = [(level["n"], level["particles"]) for level in facts["zoom"]["levels"]]
    assert levels == [(128, 11432), (64, 4171), (32, 32068)]
    assert facts["rms_displacement"] == pytest.approx(0.076485, rel=1e-5)
    assert facts["rms_velocity"] == pytest.approx(29.8484, rel=1e-5)
    assert facts["zoom"]["lagrangian_region"]["widths"] == [8.125, 8.75, 9.375]
    loaded = sheettools.load(SAMPLE)
    assert loaded.mass.sum() == pytest.approx(0.3051 * foreign.CRITICAL * 1e10 * 40**3, rel=1e-6)


@pytest.mark.parametrize("form", zooms.FORMS)
@pytest.mark.parametrize("parts", [1, 3])
def test_musics_forms(tmp_path, form, parts):
    lattice = check(write_music(tmp_path / "ic", ZOOM, form, parts), ZOOM)
    assert lattice.origin[0] + lattice.shape[0] > lattice.n  # the window wraps


@pytest.mark.parametrize("types", [(1,), (3, 1, 2), (5, 2)])
def test_levels_are_told_by_mass_in_any_order(tmp_path, monkeypatch, types):
    monkeypatch.setattr(part_set, "ROWS_A_READ", 100)
    check(write_music(tmp_path / "ic", ZOOM.shuffled(), "gadget-mpc", 2, types), ZOOM)


@given(
    n=st.sampled_from([5, 6, 8]),
    levels=st.integers(1, 4),
    centres=st.lists(st.tuples(*[st.floats(0, 1)] * 3), min_size=1, max_size=2),
    radius=st.floats(1, 1.9),
)
def test_any_region(tmp_path_factory, n, levels, centres, radius):
    load = zooms.zoom(n, levels, centres, radius)
    check(write_music(tmp_path_factory.mktemp("zoom") / "ic", load, "gadget-kpc"), load)


@pytest.mark.parametrize(("levels", "a"), [(10, 0.02), (7, 0.05)])
def test_deep_zooms_whose_velocities_lead_many_cells_astray(tmp_path, levels, a):
    """To the second order of long waves, short ones add a miss that varies across the region."""
    load = zooms.zoom(8, levels, [(0.3, 0.99, 0.6)], radius=4, a=a)
    cell = load.box / load.n.max()
    second = 0.02 * np.sin(2 * np.pi * load.q[:, [1, 2, 0]] / load.box + 1)
    second += (
        0.4
        * cell
        * np.sin(2 * np.pi * load.q / (64 * cell))
        * (load.n[:, None] >= load.n.max() / 2)
    )
    rate = load.velocity[0, 0] / load.displacement[0, 0]
    load = replace(
        load, displacement=load.displacement + second, velocity=load.velocity + 2 * rate * second
    )
    assert abs(second[load.n == load.n.max()]).max() > 0.6 * cell
    check(write_music(tmp_path / "ic", load), load)


def test_thermal_velocities_leave_the_sites_to_the_positions(tmp_path):
    load = zooms.zoom(levels=5, radius=3, amplitude=0.03)
    thermal = np.random.default_rng(3).normal(0, 10, load.q.shape) * (load.n[:, None] > 8)
    load = replace(load, velocity=load.velocity + thermal)
    check(write_music(tmp_path / "ic", load), load)


@pytest.mark.parametrize(("levels", "miss"), [(1, 0), (2, 0.2), (5, 0.02)])
def test_musics_cell_centred_zooms(tmp_path, levels, miss):
    """MUSIC moves every level by minus half a cell of the coarsest. `miss` is of second order."""
    load = zooms.zoom(levels=levels, centres=[(0.02, 0.5, 0.9)], radius=3)
    second = miss * np.sin(2 * np.pi * load.q[:, [1, 2, 0]] / load.box + 1)
    rate = load.velocity[0, 0] / load.displacement[0, 0]
    load = replace(
        load,
        q=load.q - load.box / 16,
        displacement=load.displacement + second,
        velocity=load.velocity + 2 * rate * second,
    )
    lattice = check(write_music(tmp_path / "ic", load, "gadget-mpc"), load)
    assert lattice.offset == 0.5 - 2**levels / 2


def test_any_other_shift_is_named(tmp_path):
    load = replace(ZOOM, q=ZOOM.q + np.array([-0.5, 0, 0.25]) * 25 / 8)
    with open_snapshot(write_music(tmp_path / "ic", load)) as snap:
        assert re.search(
            r"shift of \(-0.50, -?0.00, 0.25\)", snap.findings.conclusions["lattice"][1]
        )
        snap.require_runnable()


def test_the_growing_mode_tells_the_velocity_convention(tmp_path):
    check(write_music(tmp_path / "ic", ZOOM, power=0), ZOOM)
    name = write_music(tmp_path / "fast", replace(ZOOM, velocity=2 * ZOOM.velocity))
    with open_snapshot(name) as snap, pytest.raises(BadInput, match="are 2 times those"):
        snap.require_runnable()


def changed(array, row, value):
    array = array.copy()
    array[row] = value
    return array


FINE = np.flatnonzero(ZOOM.n == 32)
DAMAGED = {
    "a fine hole": (ZOOM.rows(np.s_[1:]), "has a hole: the mass of 1 of"),
    "a coarse hole": (ZOOM.rows(np.s_[:-1]), "has a hole: the mass of 64 of"),
    "no middle level": (ZOOM.rows(ZOOM.n != 16), "has a hole"),
    "half of the box": (ZOOM.rows((ZOOM.n > 8) | (ZOOM.q[:, 0] < 12)), "has a hole"),
    "twice": (ZOOM.rows(np.r_[: len(ZOOM.n), 5]), "overlap: the mass of 1 of its finest"),
    "moved": (replace(ZOOM, q=changed(ZOOM.q, -1, (0.5, 3.5, 7.5) * np.array(25 / 8))), "overlap"),
    "too light": (replace(ZOOM, n=changed(1.0 * ZOOM.n, 0, 40)), "not those of nested"),
    "too heavy": (replace(ZOOM, n=changed(1.0 * ZOOM.n, -1, 7)), "not those of nested"),
    "a little": (replace(ZOOM, n=np.where(ZOOM.n == 16, 16.01, ZOOM.n)), "not those of nested"),
    "massless": (replace(ZOOM, n=changed(1.0 * ZOOM.n, 0, np.inf)), "mass 0, of 1 particle"),
}


@pytest.mark.parametrize("damage", DAMAGED)
@pytest.mark.parametrize("form", ["gadget-mpc", "swift"])
def test_a_run_refuses_by_the_cause(tmp_path, damage, form):
    load, cause = DAMAGED[damage]
    load = replace(load, ids=np.arange(len(load.n)))
    assert cause in refusal(write_music(tmp_path / "ic", load, form))


def test_gas_is_refused_by_name(tmp_path):
    assert "gas" in refusal(write_music(tmp_path / "ic", ZOOM, "gadget-kpc", types=(0, 1, 2)))


def test_an_evolved_zoom_opens_without_a_lattice(tmp_path):
    """Its finest particles were split in eight, so that a level is skipped."""
    load = ZOOM.rows(np.r_[np.repeat(FINE, 8), len(FINE) : len(ZOOM.n)])
    moved = np.random.default_rng(4).normal(0, 1, load.q.shape)
    n, ids = np.where(load.n == 32, 64, load.n), np.arange(len(moved))
    load = replace(load, a=1.0, n=n, ids=ids, displacement=moved).shuffled()
    loaded = sheettools.load(write_music(tmp_path / "final", load, types=(1,)))
    assert [level[:2] for level in loaded.levels] == load.counts() and loaded.lattice is None
    assert loaded.mass == pytest.approx(1e10 * load.mass[np.argsort(load.ids)[loaded.ids]])
    assert "has a hole" in refusal(write_music(tmp_path / "less", load.rows(np.s_[1:])))


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ours")
    write_music(folder / "ic", ZOOM.shuffled(), "gadget-kpc", 2, types=(1,))
    shell(f"{COPY} ic one.hdf5", folder)
    return folder / "one.hdf5"


def test_ranks_write_the_same_zoom_that_was_read(ours):
    shell(f"mpiexec -n 3 {COPY} ic many.hdf5", ours.parent)
    one, many = (sheettools.load(path) for path in (ours, ours.with_name("many.hdf5")))
    for name in ("position", "velocity", "ids", "mass"):
        assert np.array_equal(getattr(one, name), getattr(many, name))
    assert np.array_equal(one.sheet["Displacement"], many.sheet["Displacement"], equal_nan=True)
    sites = np.floor(ZOOM.q * ZOOM.n[:, None] / ZOOM.box).astype(int).T
    ids = ZOOM.n**3 + (sites[0] * ZOOM.n + sites[1]) * ZOOM.n + sites[2]
    expected = ZOOM.rows(np.argsort(ids)[np.searchsorted(np.sort(ids), one.ids)])
    assert one.velocity == pytest.approx(expected.velocity, rel=1e-5)
    assert one.position == pytest.approx((expected.q + expected.displacement) % ZOOM.box, abs=1e-5)
    assert one.lattice == many.lattice == one.sheet_lattice and one.lattice.window


def test_pynbody_sees_the_masses(ours):
    import pynbody

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        mass = np.asarray(pynbody.load(str(ours))["mass"].in_units("Msol"))
    assert mass == pytest.approx(1e10 * ZOOM.mass / ZOOM.hubble, rel=1e-3)


@pytest.mark.parametrize(
    ("group", "key", "value"),
    [
        ("Lattice", "WindowShape", [4, 4, 4]),
        ("Lattice", "WindowStart", [1, 2]),
        ("Levels", "Offset", "half"),
        ("Levels", "Offset", [0.5, np.nan, 0.5]),
    ],
)
def test_damaged_attributes(ours, tmp_path, group, key, value):
    (tmp_path / "bad").write_bytes(ours.read_bytes())
    with h5py.File(tmp_path / "bad", "r+") as file:
        file[group].attrs[key] = value
    assert f"/{group} are damaged" in refusal(tmp_path / "bad")
