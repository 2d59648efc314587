"""Any dark matter snapshot is analysed at its true masses, and only a whole box is ever scaled."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sheettools
from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.power import PowerSettings, measure
from sheettools.errors import BadInput
from sheettools.files.description import as_text, describe
from sheettools.files.product import Destination
from sheettools.files.snapshots import part_set
from sheettools.files.snapshots.overrides import LengthUnit, Overrides
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import write_snapshot
from tests.commands import DATA, shell
from tests.files import foreign, zooms
from tests.files.zooms import Zoom, write_music

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

FORMS = pytest.mark.parametrize("form", zooms.FORMS)
SIDE, CENTRE, MEMBERS = 16, 12.5, 300


def evolved(q, n, speed=200.0):
    """Particles at these places, with the masses of lattices of these sides, whole or not."""
    rng = np.random.default_rng(7)
    ids = rng.permutation(len(q)) * 3 + 11
    return Zoom(25.0, 1.0, 0.27, 0.71, q, 0 * q, rng.normal(size=q.shape) * speed, ids, n)


def box_with_a_halo():
    q = foreign.lattice(SIDE, offset=0.5).q
    nearest = np.argsort(np.linalg.norm(q - CENTRE, axis=1))[:MEMBERS]
    q[nearest] = np.random.default_rng(8).normal(CENTRE, 0.08, (MEMBERS, 3))
    return evolved(q, np.full(len(q), float(SIDE)))


BOX = box_with_a_halo()
MASS = 1e10 * BOX.mass[0]
DISTANCE = np.linalg.norm(BOX.q - CENTRE, axis=1)


def with_coarse(masses):
    """The outside of the box in particles of these relative masses, two of them in the halo."""
    fine, rng = BOX.rows(DISTANCE < 10), np.random.default_rng(9)
    weights = masses * (len(BOX.q) - len(fine.q)) / masses.sum()
    q = BOX.q[rng.choice(np.flatnonzero(DISTANCE >= 10), len(masses), replace=False)]
    q[:2] = CENTRE + 0.1
    return evolved(np.vstack([fine.q, q]), np.r_[fine.n, SIDE / np.cbrt(weights)]), weights[
        :2
    ].sum()


def opened(name, load, **flags):
    """The header and the obstacles, after a check of the box and of every particle's mass."""
    with open_snapshot(name, Overrides(**flags)) as snap:
        header, order = snap.header, np.argsort(load.ids)
        rows = order[np.searchsorted(load.ids[order], snap.ids(0, header.count))]
        assert header.count == len(load.ids) and header.box == pytest.approx(load.box)
        assert snap.masses(0, header.count) == pytest.approx(1e10 * load.mass[rows], rel=1e-5)
        return header, " ".join(snap.findings.obstacles)


def halo_of(name):
    with open_snapshot(name) as snap:
        return find_halos(snap, HaloSettings())


def mapped_mass(name):
    with open_snapshot(name) as snap:
        settings = MapSettings(centre=(CENTRE,) * 3, width=25.0, depth=25.0, pixels=16)
        return make_map(snap, settings).data.mean() * snap.header.mean_density * 25**3


@pytest.mark.parametrize(
    ("masses", "form", "types"),
    [
        (np.repeat([1, 1.9, 3.3, 7], 100), "swift", (1, 2)),
        (np.repeat([1, 1.9, 3.3, 7], 100), "gadget-kpc", (1, 2, 3, 5)),
        (np.random.default_rng(1).uniform(1, 9, 400), "gadget-mpc", (1,)),
    ],
)
def test_coarse_particles_of_any_masses(tmp_path, monkeypatch, masses, form, types):
    monkeypatch.setattr(part_set, "ROWS_A_READ", 500)
    load, intruders = with_coarse(masses)
    name = write_music(tmp_path / "zoom", load.shuffled(), form, 2, types)
    header, obstacles = opened(name, load)
    assert not header.is_part and "not those of nested lattices" in obstacles
    assert header.fine_volume == pytest.approx((DISTANCE < 10).mean() * 25**3, rel=1e-5)
    halos = halo_of(name)
    assert halos.m200c[0] == pytest.approx((MEMBERS + intruders) * MASS, rel=1e-3)
    assert halos.contamination[0] == pytest.approx(intruders / (MEMBERS + intruders), rel=0.03)
    assert mapped_mass(name) == pytest.approx(SIDE**3 * MASS, rel=1e-4)
    assert f"{len(header.classes)} classes of mass" in as_text(describe(name, Overrides()))


def test_neither_scatter_nor_a_stray_takes_the_place_of_the_fine_particles(tmp_path):
    n = SIDE / np.cbrt(np.r_[0.01, np.random.default_rng(2).uniform(0.98, 1.02, SIDE**3 - 1)])
    header, _ = opened(
        write_music(tmp_path / "s", replace(BOX, n=n), types=(1,)), replace(BOX, n=n)
    )
    assert header.fine_count == SIDE**3 - 1 and header.particle_mass == pytest.approx(MASS, 1e-3)


CUBE = np.flatnonzero((foreign.lattice(SIDE).q < 23).all(axis=1))
PARTS = {
    "sphere": DISTANCE < 8,
    "halo alone": DISTANCE < 1,
    "cube of 15^3, as heavy as the dark matter": CUBE,
    "as heavy as in units without h": np.argsort(DISTANCE)[: round(0.71**2 * SIDE**3)],
    "nearly all": np.s_[20:],
    "sample of 10^3": np.random.default_rng(3).permutation(SIDE**3)[:1000],
}


@FORMS
@pytest.mark.parametrize("part", PARTS)
def test_a_part_keeps_its_masses(tmp_path, form, part):
    load = BOX.rows(PARTS[part])
    load = replace(load, ids=1 + np.arange(len(load.ids)))
    name = write_music(tmp_path / "part", load, form)
    for flags in {}, {"length_unit": LengthUnit(zooms.FORMS[form][0])}:
        header, obstacles = opened(name, load, **flags)
        assert header.is_part and "a part of its box" in obstacles
        assert header.fine_volume == pytest.approx(len(load.ids) * (25 / SIDE) ** 3, rel=1e-5)


@settings(max_examples=15)
@given(st.sampled_from(list(zooms.FORMS)), st.floats(1.1, 19), st.floats(0, 25), st.integers(1, 2))
def test_any_sphere_cut_from_a_zoom(tmp_path_factory, form, radius, centre, files):
    load, _ = with_coarse(np.repeat([1, 2.5], 200))
    apart = np.linalg.norm((load.q - centre + 12.5) % 25 - 12.5, axis=1)
    load = load.rows(apart <= max(radius, np.sort(apart)[3]))
    opened(write_music(tmp_path_factory.mktemp("cut") / "cut", load, form, files), load)


def test_the_analysis_of_a_part(tmp_path):
    load = BOX.rows(DISTANCE < 8)
    name = write_music(tmp_path / "part", load, "gadget-kpc")
    halos = halo_of(name)
    assert halos.m200c == pytest.approx([MEMBERS * MASS], rel=1e-5)
    assert mapped_mass(name) == pytest.approx(len(load.q) * MASS, rel=1e-4)
    with open_snapshot(name) as snap, pytest.raises(BadInput, match="a part of its box"):
        measure([snap], PowerSettings())
    assert "a part of its box" in shell("sheet-run part -o out", tmp_path, expect=2).stderr


@pytest.mark.long
def test_ranks_agree_on_a_part_with_many_masses(tmp_path):
    load, _ = with_coarse(np.random.default_rng(1).uniform(1, 9, 400))
    name = write_music(tmp_path / "part", load.rows(load.q[:, 0] < 18).shuffled(), "gadget-kpc")
    shell("mpiexec -n 2 sheet-halos part --memory 200kB -o halos.hdf5", tmp_path, timeout=90)
    assert np.array_equal(sheettools.load(tmp_path / "halos.hdf5").m200c, halo_of(name).m200c)


def cut(name, rows, **header):
    with h5py.File(name, "r+") as file:
        for key, dataset in list(file["PartType1"].items()):
            values = dataset[:][rows]
            del file["PartType1"][key]
            file["PartType1"][key] = values
        file["Header"].attrs.update(header)
    return name


COUNTS = [0, int((DISTANCE < 8).sum()), 0, 0, 0, 0]


@pytest.mark.parametrize(
    "header",
    [
        {},
        {"NumPart_ThisFile": COUNTS},
        {"NumPart_ThisFile": COUNTS, "NumPart_Total": COUNTS, "NumFilesPerSnapshot": 8},
    ],
)
def test_a_cut_out_with_a_stale_header(tmp_path, header):
    name = cut(write_music(tmp_path / "cut", BOX), DISTANCE < 8, **header)
    assert opened(name, BOX.rows(DISTANCE < 8))[0].is_part
    assert "header" in describe(name, Overrides())["conclusions"]["extent"]["reason"]


def test_our_own_run_cut_by_hand_has_no_sheet(tmp_path):
    (name := tmp_path / "cut").write_bytes((DATA / "version-1" / "release.hdf5").read_bytes())
    whole, part = sheettools.load(name), sheettools.load(cut(name, np.s_[:64]))
    assert part.is_part and not part.sheet and part.lattice is None
    assert part.mass == pytest.approx(whole.mass[:64])


def test_a_part_without_masses_or_cosmology_is_refused(tmp_path):
    rows = DISTANCE < 8
    name = cut(write_music(tmp_path / "a", BOX), rows, MassTable=[0.0] * 6)
    with pytest.raises(BadInput, match="no masses"):
        sheettools.load(name, length_unit="kpc/h")
    name = cut(write_music(tmp_path / "b", BOX), rows, Omega0=0.0, OmegaLambda=0.0)
    with pytest.raises(BadInput, match="give --omega-m"):
        sheettools.load(name)
    assert opened(name, BOX.rows(rows), omega_m=0.27)[0].is_part


@FORMS
@pytest.mark.parametrize("load", [BOX, zooms.zoom()], ids=["box", "zoom"])
@pytest.mark.parametrize("share", [1 - 0.04 / 0.27, 0.25 / 0.3], ids=["as SWIFT states", "of 17^3"])
def test_a_whole_box_without_its_baryons_carries_all_matter(tmp_path, form, load, share):
    dark = replace(load, n=load.n / np.cbrt(share))
    header, obstacles = opened(write_music(tmp_path / "dark", dark, form), load)
    assert not header.is_part and not obstacles


def test_a_box_that_omega_m_rescales_says_so(tmp_path):
    with pytest.warns(UserWarning, match="scaled to carry"):
        loaded = sheettools.load(write_music(tmp_path / "box", BOX), omega_m=0.3)
    assert loaded.particle_mass == pytest.approx(MASS / 0.9)


def with_neutrinos(cold, count, omega_nu=0.004, speed=3000.0):
    """Omega_m is that of both."""
    q = np.random.default_rng(4).uniform(0, 25, (count, 3))
    hot = evolved(q, np.full(count, np.cbrt(count * 0.27 / omega_nu)), speed)
    cold = replace(cold, n=cold.n / np.cbrt(1 - omega_nu / 0.27))
    keys = "q", "displacement", "velocity", "ids", "n"
    joined = {key: np.concatenate([getattr(cold, key), getattr(hot, key)]) for key in keys}
    return cold, replace(cold, **joined)


@pytest.mark.parametrize("count", [40, 4096])
@pytest.mark.parametrize("cold", [BOX, zooms.zoom()], ids=["box", "zoom"])
@pytest.mark.parametrize(("form", "kind"), [("gadget-kpc", 2), ("arepo", 3), ("swift", 6)])
def test_neutrino_particles_count_only_in_the_background(tmp_path, cold, form, kind, count):
    cold, both = with_neutrinos(cold, count)
    kinds = np.r_[np.where(cold.n == cold.n.max(), 1, 5), np.full(count, kind)]
    name = write_music(tmp_path / "nu", both, form, kind=kinds)
    if form == "swift":
        with h5py.File(name, "r+") as file:
            file["Cosmology"].attrs.update(Omega_cdm=[0.226], Omega_nu_0=[0.004])
    header, obstacles = opened(name, cold)
    assert (header.cosmology.omega_m, header.omega_nu) == pytest.approx((0.27, 0.004), rel=1e-5)
    assert not header.is_part and f"{count} particles of type {kind} are neutrinos" in obstacles


def test_the_writer_keeps_classes_and_neutrinos(tmp_path):
    cold, _ = with_neutrinos(with_coarse(np.repeat([1, 2.5], 200))[0], 1)
    name = cut(write_music(tmp_path / "nu", cold), np.s_[:], OmegaNu=0.004)
    with open_snapshot(name) as snap:
        fine = snap.header.fine_count
        pieces = [(0, snap.particles(0, fine)), (fine, snap.particles(fine))]
        write_snapshot(Destination(str(tmp_path / "draft")), snap.header, None, pieces)
    header, _ = opened((tmp_path / "draft").rename(tmp_path / "copy"), cold)
    assert header.omega_nu == 0.004 and not header.is_part


@pytest.mark.parametrize("omega0", [0.266, 0.27], ids=["without them", "with them"])
def test_smooth_neutrinos_run_only_as_cold_matter(tmp_path, omega0):
    cold, _ = with_neutrinos(BOX, 1)
    name = cut(write_music(tmp_path / "nu", cold), np.s_[:], Omega0=omega0, OmegaNu=0.004)
    header, obstacles = opened(name, cold)
    assert header.cosmology.omega_lambda == pytest.approx(0.73)
    assert "neutrinos" in obstacles and "--omega-m 0.27" in obstacles
    assert not opened(name, BOX, omega_m=0.27)[1]
    facts = json.loads(json.dumps(describe(name, Overrides())))
    assert facts["cosmology"]["omega_nu"] == 0.004 and "Omega_nu = 0.004" in as_text(facts)
