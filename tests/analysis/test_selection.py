"""sheet-select: which particles it takes, and what then reads them."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import sheettools as st
from sheettools.analysis.selection import _covered
from sheettools.files.snapshots.header import nearest_image
from sheettools.sheet.lattice import Lattice
from tests.commands import DATA, shell

OLD = DATA / "version-2"
BOX, ZOOM = OLD / "adaptive.hdf5", OLD / "zoom.hdf5"
UNIVERSE = {"box": 3, "wdm_mass": "250eV", "sigma8": 1.6, "seed": 3}  # that of BOX


@pytest.fixture(scope="module")
def halo(tmp_path_factory):
    """All within 4 R200c of the largest, which reaches across the box's edge."""
    path = tmp_path_factory.mktemp("selection") / "halo.hdf5"
    st.select(BOX, halo=1, reach=4, output=path)
    return path


def assert_are_rows(part, whole, rows):
    assert np.array_equal(part.ids, whole.ids[rows])
    for name in "position", "velocity", "mass", "lagrangian":
        np.testing.assert_allclose(getattr(part, name), getattr(whole, name)[rows], rtol=1e-6)


@pytest.mark.parametrize(("word", "finder"), [("halo", st.halos), ("subhalo", st.subhalos)])
def test_an_object_is_its_members_with_or_without_a_catalogue(word, finder):
    whole, found = st.load(BOX), finder(BOX)
    size = (found.members if word == "halo" else found.bound)[0]
    rows = np.isin(whole.ids, found.member_ids[:size])
    for catalogue in None, found, OLD / "subhalos.hdf5" if word == "subhalo" else found:
        assert_are_rows(st.select(BOX, catalogue=catalogue, **{word: 1}), whole, rows)


def test_real_does_not_shift_the_rows():
    name = DATA / "analysis" / "gadget4_a1.hdf5"
    spectrum = st.ic(n=8, box=10, wdm_mass="400eV")
    every, real = (st.halos(name, real=only, spectrum=spectrum) for only in (False, True))
    assert np.array_equal(real.row, 1 + np.flatnonzero(every.real == 1))
    assert real.row[-1] > len(real)
    last = st.select(name, halo=real.row[-1], catalogue=real)
    assert last.count == every.members[real.row[-1] - 1]


def test_a_sphere_across_the_edge_of_a_zoom_keeps_its_coarse_masses():
    whole, part = st.load(ZOOM), st.select(ZOOM, centre=(0, 10, 0.5), radius=4)
    radius = np.linalg.norm(nearest_image(whole.position - (0, 0, 0.5), 10), axis=1)
    assert_are_rows(part, whole, radius <= 4)
    assert part.is_part and part.a == 0.5 and len(part.classes) == 2
    assert_are_rows(st.select(ZOOM, like=part), whole, radius <= 4)
    start = st.select(OLD / "zoom-ic.hdf5", like=part)
    assert start.mass.sum() == pytest.approx(part.mass.sum(), 0.02)


@pytest.mark.parametrize("n", [8, 12, 16, 40])
def test_the_same_mass_is_found_at_any_resolution(halo, n):
    model, found = st.load(halo), st.select(st.ic(n=n, **UNIVERSE), like=halo)
    assert abs(found.mass.sum() - model.mass.sum()) < max(found.mass[0], 2e-3 * model.mass.sum())
    waves = [np.exp(2j * np.pi * own.lagrangian / 3).mean(axis=0) for own in (found, model)]
    assert np.abs(waves[0] - waves[1]).max() < 0.4 / n  # the patch's place and its extent


def test_the_same_mass_is_found_in_a_zoom(halo):
    members = st.select(halo, halo=1)
    found = st.select(st.zoom(BOX, halo=1, levels=2), like=members)
    assert found.mass.sum() == pytest.approx(members.mass.sum(), 0.01)
    assert found.fine_count > 7 * members.count


def test_ids_serve_where_no_starting_place_is_known():
    early, late = np.random.default_rng(1).uniform(0, 10, (2, 50, 3))
    ids = np.arange(50)
    part = st.select(st.snapshot(late, 0 * late, box=10, ids=ids), centre=(5, 5, 5), radius=4)
    found = st.select(st.snapshot(early, 0 * early, box=10, a=0.5, ids=ids[::-1]), like=part)
    assert part.lagrangian is None and found.ids.tolist() == part.ids[::-1].tolist()


@given(some.integers(2, 9), some.integers(0, 9), some.sampled_from([0, 0.25, 0.5]))
def test_a_whole_lattice_just_fills_any_coarser_one(n, more, offset):
    small = Lattice(n + more, offset)
    q = (np.indices((small.n,) * 3).reshape(3, -1).T + offset) * 7 / small.n
    _, cells, filled = _covered(Lattice(n, 0.5), small, q, 7)
    assert len(cells) == n**3 and filled == pytest.approx(1, abs=0.03)


def test_the_analysis_finds_in_a_selection_what_it_finds_in_the_box(halo):
    for command in st.halos, st.subhalos:
        assert st.table(command(halo))[0].tolist() == pytest.approx(
            st.table(command(BOX))[0].tolist(), 1e-6, nan_ok=True
        )
    part, whole = (st.table(st.profile(name, halo=1)).tolist() for name in (halo, BOX))
    assert np.array(part) == pytest.approx(np.array(whole), 1e-6, nan_ok=True)
    snap, rows = st.load(halo), st.table(halo, columns="mass,released")
    for only, mass in (None, snap.mass.sum()), ("released", rows["mass"] @ rows["released"]):
        chart = st.project(halo, pixels=32, only=only, width=3, depth=3)
        assert chart.data.mean() * 27 * snap.mean_density == pytest.approx(mass, 1e-3)


def test_the_spectrum_of_a_selection_is_its_share_of_the_whole():
    start = st.ic(n=8, **UNIVERSE)
    part = st.select(start, centre=start.position[100], radius=0.01)
    found = st.power(part, mesh=16).power[0]
    assert part.count == 1 and found == pytest.approx(27 / 8**6, 0.01)  # that of one point


def test_a_map_of_an_object_is_about_its_centre():
    found, chart = st.halos(BOX), st.project(BOX, halo=1, pixels=15, density="particles")
    assert chart.centre == pytest.approx(found.centre[0])
    assert chart.width == pytest.approx(4 * found.r200c[0]) and chart.data.argmax() == 15**2 // 2


def test_pynbody_reads_it(halo):
    import pynbody

    snap = st.load(halo)
    with warnings.catch_warnings(action="ignore"):
        theirs = pynbody.load(str(halo))
        assert np.array_equal(theirs["iord"], snap.ids)
        assert np.array(theirs["pos"].in_units("Mpc a h^-1")) == pytest.approx(snap.position, 1e-3)
        assert np.array(theirs["mass"].in_units("Msol h^-1")) == pytest.approx(snap.mass, 1e-3)
    assert st.load(halo).count == len(theirs)  # while pynbody has it open


def test_a_snapshot_is_never_held_whole(tmp_path):
    shell("sheet-ic -n 128 --box 10 --lpt 1 -o ic.hdf5", tmp_path)
    tracemalloc.start()
    st.select(tmp_path / "ic.hdf5", centre=(5, 5, 5), radius=0.5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < (tmp_path / "ic.hdf5").stat().st_size / 3


def test_the_commands_in_a_pipe(halo):
    text = shell(f"sheet-select {BOX} --subhalo 1 | sheet-table --columns id,qx,qy,qz").stdout
    ids, *q = np.loadtxt(text.splitlines()).T
    sites = np.unravel_index(ids.astype(int) - 1, (16,) * 3)
    assert len(ids) == 690 and np.array(q) == pytest.approx((np.array(sites) + 0.5) * 3 / 16)
    assert "a part of its box" in shell(f"sheet-run {halo} --dry-run", expect=2).stderr


def test_what_needs_the_sheet_asks_for_the_whole_snapshot(halo):
    with pytest.raises(st.BadInput, match="use the whole snapshot"):
        st.classify(halo)
    with pytest.raises(st.BadInput, match="use the whole snapshot"):
        st.streams(halo, points=[[1, 1, 1]])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"subhalo": 2}, "no such row: the last is 1"),
        ({"subhalo": 1, "catalogue": OLD / "early.hdf5"}, r"scale factor \(0.95 and 1\)"),
        ({"halo": 1, "catalogue": OLD / "halos.hdf5"}, "give the catalogue of this snapshot"),
        ({"halo": 1, "catalogue": OLD / "subhalos.hdf5"}, "is of sheet-subhalos"),
        ({"like": DATA / "version-3" / "selection.hdf5"}, "two universes"),
        ({"centre": (1, 1, 1), "radius": 1e-3}, "the sphere is empty"),
        ({"centre": (1, 1, 1)}, "--centre and --radius go together"),
        ({"centre": (1, 1, 1), "radius": 1, "reach": 2}, "give --halo or --subhalo"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(st.BadInput, match=cause):
        st.select(BOX, **keywords)
