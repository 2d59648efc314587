import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sheettools
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.gadget import GadgetFolder
from sheettools.analysis.halos.groups import Groups
from sheettools.analysis.halos.satellites import share_out
from sheettools.analysis.halos.subhalos import find_subhalos
from sheettools.cosmology.background import GRAVITY
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.plots import subhalos as plot
from sheettools.plots.options import Item, Options
from tests.analysis.halos import planted
from tests.analysis.synthetic import sphere_of, write_particles, write_waves
from tests.commands import DATA, shell


def catalogue(path, with_false=True, **chosen):
    with open_snapshot(str(path)) as snap:
        return find_subhalos(snap, HaloSettings(**chosen), with_false).subhalos


@pytest.mark.parametrize("speed", [0, 1.3])
@pytest.mark.parametrize("distance", [0.1, 0.3, 1])
def test_a_planted_sphere_is_recovered(tmp_path, distance, speed):
    rng = np.random.default_rng(int(100 * (distance + speed)))
    (*host, radius), (*small, _) = planted.sphere(15000, rng), planted.sphere(300, rng, 8)
    place, drift = np.array([distance * radius, 0, 0]), [0, speed * planted.vmax(host[0]), 0]
    box = planted.write(tmp_path / "pair.hdf5", [host, (small[0] + place, small[1] + drift)])
    found = catalogue(tmp_path / "pair.hdf5")
    assert found.rank.tolist() == found.parent.tolist() == [0, 1] and (found.host == 1).all()
    assert found.vmax == pytest.approx([planted.vmax(host[0]), planted.vmax(small[0])], rel=0.05)
    assert nearest_image(found.centre[1] - place, box) == pytest.approx(0, abs=0.01 * radius)
    assert found.velocity[1] == pytest.approx(drift, abs=0.3 * found.vmax[1])
    assert (found.member_ids[found.bound[0] :] > len(host[0])).mean() > 0.7


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """A host, its satellite with a moon, another satellite, and a halo far from them all."""
    rng, folder = np.random.default_rng(7), tmp_path_factory.mktemp("family")
    (*host, radius), parts = planted.sphere(8000, rng), []
    for count, place, drift in [
        (1500, (1, 0, 0), (0, 100, 0)),
        (100, (1.25, 0, 0), (0, 100, 80)),
        (200, (0, -0.6, 0), (90, 0, 0)),
        (500, (6, 6, 6), (0, 0, 0)),
    ]:
        position, velocity, _ = planted.sphere(count, rng, 9)
        parts.append((position + radius * np.array(place), velocity + drift))
    planted.write(folder / "in.hdf5", [host, *parts])
    line = "sheet-subhalos < in.hdf5 > table && sheet-subhalos in.hdf5 -o out.hdf5"
    shell(f"{line} --gadget g --number 12", folder)
    return folder


def test_satellites_nest_and_the_table_is_the_file(family):
    found = sheettools.load(family / "out.hdf5")
    assert found.host.tolist() == [1, 1, 2, 1, 1] and found.rank.tolist() == [0, 1, 0, 2, 3]
    assert found.parent.tolist() == [0, 1, 0, 1, 2]
    assert found.number == 12
    names = "bound mass centre velocity vmax rmax rhalf host rank m200c r200c real contamination"
    columns = np.column_stack([getattr(found, name) for name in (*names.split(), "row")])
    assert np.loadtxt(family / "table") == pytest.approx(columns, rel=1e-6, nan_ok=True)


def test_members_come_in_order_of_binding_and_are_bound(family):
    found, snap = sheettools.load(family / "out.hdf5"), sheettools.load(family / "in.hdf5")
    rows = found.member_ids[found.member_offset[3] :][: found.bound[3]].astype(int) - 1
    offset = nearest_image(snap.position[rows] - found.centre[3], snap.box)
    softening = 0.02 * snap.box / snap.count ** (1 / 3)
    inverse = 1 / np.hypot(np.linalg.norm(offset[:, np.newaxis] - offset, axis=2), softening)
    depth = GRAVITY * snap.particle_mass * (inverse.sum(axis=1) - 1 / softening)
    moving = snap.velocity[rows] + 100 * offset
    energy = np.square(moving - moving.mean(axis=0)).sum(axis=1) / 2 - depth
    assert energy.max() < 0 and np.diff(energy).min() > -1e-4 * depth.max()
    places = found.member_places[found.member_offset[3] :][: found.bound[3]]
    assert places * found.rhalf[3] == pytest.approx(offset, rel=2e-3, abs=1e-7)


def test_pynbody_opens_the_folder_as_gadget4s(family):
    import pynbody

    found = sheettools.load(family / "out.hdf5")
    members = np.split(found.member_ids, found.member_offset[1:])
    before, after = (sheettools.load(family / n) for n in ("in.hdf5", "g/snapshot_012.hdf5"))
    moved = after.position[np.argsort(after.ids)] - before.position
    assert np.abs(nearest_image(moved, before.box)).max() < 1e-6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        snap = pynbody.load(str(family / "g" / "snapshot_012.hdf5"))
        groups = snap.halos()
        assert type(groups).__name__ == "Gadget4SubfindHDFCatalogue"
        for row, ids in enumerate(members):
            group = groups[found.host[row] - 1]
            seen = group.subhalos[found.rank[row]]
            assert np.array_equal(seen["iord"], ids) and np.isin(ids, group["iord"]).all()
            place = seen.properties["SubhaloPos"].in_units("Mpc a h^-1")
            assert np.array(place) == pytest.approx(found.centre[row], abs=1e-5)
            assert seen["mass"].sum().in_units("Msol h^-1") == pytest.approx(found.mass[row], 1e-3)
    with h5py.File(family / "g" / "fof_subhalo_tab_012.0.hdf5") as table:  # as yt finds it
        assert np.array_equal(table["IDs/ID"], snap["iord"][: table["Header"].attrs["Nids_Total"]])
        assert table["Subhalo/SubhaloParentRank"][:].tolist() == [0, 0, 0, 1, 0]
        assert 1e10 * table["Group/Group_M_Crit200"][0] == pytest.approx(found.m200c[0], rel=1e-3)


def test_the_picture_circles_the_satellites_of_the_chosen_host(family):
    items = [Item(sheettools.load(family / "out.hdf5"), "out.hdf5", "")]
    circles = [len(plot.draw(items, Options(halo=i)).axes[0].patches) for i in (None, 2)]
    assert circles == [4, 1]
    with pytest.raises(ValueError, match="--halo 9"):
        plot.draw(items, Options(halo=9))


def test_spin_shape_and_concentration_are_those_put_in(tmp_path):
    rng, count, a, concentration = np.random.default_rng(3), 12000, 0.5, 8
    x = np.geomspace(1e-3, concentration, 500)
    enclosed = np.log1p(x) - x / (1 + x)
    r200c = np.cbrt(0.3051 * 1000 / (4 * np.pi / 3 * 200 * (0.3051 + 0.6949 * a**3)))
    offset = sphere_of(np.interp(rng.uniform(0, enclosed[-1], count), enclosed, x), rng)
    offset *= r200c / concentration
    rate = 300  # km/s at a comoving Mpc/h
    write_particles(tmp_path / "nfw.hdf5", 5 + offset, np.cross([0, 0, rate], offset), a)
    found = catalogue(tmp_path / "nfw.hdf5", linking_length=0.5, min_members=2000)
    turning = a * rate * np.square(offset[:, :2]).sum(axis=1).mean()
    speed = np.sqrt(GRAVITY * found.mass[0] / (a * r200c))
    assert found.concentration == pytest.approx([concentration], rel=0.05)
    assert found.angular_momentum[0] == pytest.approx([0, 0, turning], abs=0.03 * turning)
    assert found.spin == pytest.approx([turning / (2**0.5 * speed * a * r200c)], rel=0.03)
    assert found.rhalf == pytest.approx([np.median(np.linalg.norm(offset, axis=1))], rel=0.02)
    write_particles(tmp_path / "flat.hdf5", 5 + offset * [0.4, 1, 0.7], a=a)
    flat = catalogue(tmp_path / "flat.hdf5", linking_length=0.5, min_members=2000)
    assert flat.shape[0] == pytest.approx([0.7, 0.4], rel=0.04)


@pytest.mark.parametrize(("count", "has_one"), [(45, False), (70, True)])
def test_a_concentration_needs_fifty_members(tmp_path, count, has_one):
    rng = np.random.default_rng(0)
    halo = planted.nfw(count, 8, rng, cut=0.9)[0]
    planted.write(tmp_path / "in.hdf5", [(halo, 0 * halo)])
    found = catalogue(tmp_path / "in.hdf5", linking_length=0.5)
    assert np.isfinite(found.concentration).tolist() == [has_one]


def test_a_group_without_subhaloes_has_no_overdense_mass_in_gadgets_table(tmp_path):
    rng = np.random.default_rng(0)
    (*bound, _), (hot, speed, _) = planted.nfw(300, 8, rng), planted.nfw(200, 8, rng)
    planted.write(tmp_path / "in.hdf5", [bound, (hot + 0.3, 30 * speed)])
    with open_snapshot(str(tmp_path / "in.hdf5")) as snap:
        GadgetFolder(str(tmp_path), 0, []).write(snap, find_subhalos(snap, HaloSettings()))
    with h5py.File(tmp_path / "fof_subhalo_tab_000.hdf5") as table:
        assert table["Group/GroupFirstSub"][:].tolist() == [0, -1]
        for name in (name for name in table["Group"] if name.startswith("Group_")):
            assert (table["Group"][name][:] > 0).tolist() == [True, False]


def test_those_of_subfind_are_found():
    expected = np.loadtxt(DATA / "analysis" / "subfind.txt")
    found = catalogue(DATA / "analysis" / "cold_group.hdf5")
    apart = np.linalg.norm(expected[:, np.newaxis, 1:4] - found.centre, axis=2)
    large = expected[:, 0] >= 100
    assert apart[large].min(axis=1).max() < 0.03
    assert found.vmax[apart[large].argmin(axis=1)] == pytest.approx(expected[large, 4], rel=0.1)
    assert apart[:, found.bound >= 100].min(axis=0).max() < 0.03  # and no others


def test_silent_particles_bind_nothing_and_divided_ones_do(tmp_path):
    write_waves(tmp_path / "silent.hdf5", (1.15, 1.15, 1.15))
    write_waves(tmp_path / "released.hdf5", (1.15, 1.15, 1.15), released=True)
    assert len(catalogue(tmp_path / "silent.hdf5")) == 0
    released = catalogue(tmp_path / "released.hdf5")
    assert released.bound.sum() > 1000
    with h5py.File(tmp_path / "silent.hdf5", "a") as file:
        file["Sheet/Level"] = np.ones_like(file["Sheet/Released"])
    assert catalogue(tmp_path / "silent.hdf5").bound.sum() == released.bound.sum()


def test_a_second_peak_is_no_satellite_within_the_force_resolution_or_where_barred():
    rng = np.random.default_rng(0)
    offset = np.vstack([rng.normal(size=(400, 3)) * 0.1, rng.normal(size=(100, 3)) * 0.05 + 0.6])
    for softening, barred, count in ((0.1, False, 2), (0.3, False, 1), (0.1, True, 1)):
        owner = share_out(
            Groups(np.array([500])), offset, 0 * offset, softening, 60, np.full(500, barred)
        ).owner
        assert len(np.unique(owner)) == count


def test_a_small_group_is_shared_out_whatever_the_groups_beside_it_do():
    rng = np.random.default_rng(15)
    offset = np.vstack([rng.normal(size=(35, 3)) * 0.1, rng.normal(size=(25, 3)) * 0.08 + 0.25])
    motion = rng.normal(size=(60, 3)) * 5
    alone = share_out(Groups(np.array([60])), offset, motion, 0.01, 10, np.zeros(60, bool))
    pair = np.vstack([offset, offset]), np.vstack([motion, motion + 1e3])
    both = share_out(Groups(np.array([60, 60])), *pair, 0.01, 10, np.zeros(120, bool))
    assert (alone.owner >= 0).any()
    assert np.array_equal(both.owner, np.append(alone.owner, alone.owner + 60 * (alone.owner >= 0)))


def test_false_ones_are_left_out_unless_asked_for():
    run = DATA / "version-1" / "release.hdf5"
    every, real = (catalogue(run, with_false, min_members=5) for with_false in (True, False))
    assert 0 < len(real) < len(every) and (real.real == 1).all()
    assert np.array_equal(
        real.member_ids, every.member_ids[np.repeat(every.real == 1, every.bound)]
    )


@settings(max_examples=15)
@given(st.integers(0, 1 << 30), st.integers(2, 400), st.floats(0, 3000), st.integers(2, 30))
def test_any_clumps_give_a_consistent_catalogue(tmp_path_factory, seed, count, heat, fewest):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("clumps") / "in.hdf5"
    position = rng.normal(size=(4, 3))[rng.integers(4, size=count)] * 0.3
    position += rng.normal(size=(count, 3)).round(rng.integers(3)) * 0.1  # some coincide
    write_particles(path, position % 10, heat * rng.normal(size=(count, 3)))
    found = catalogue(path, min_members=fewest)
    assert len(np.unique(found.member_ids)) == found.bound.sum()
    assert (found.bound >= fewest).all() and (np.diff(found.bound) <= 0).all()
    satellites = np.flatnonzero(found.rank)
    assert ((found.parent > 0) == (found.rank > 0)).all()
    assert (found.parent[satellites] <= satellites).all()
    assert (found.host[found.parent[satellites] - 1] == found.host[satellites]).all()
    assert np.isfinite([found.vmax, found.rhalf, found.m200c, *found.shape.T]).all()


def test_no_halo_gives_an_empty_catalogue_and_folder(tmp_path):
    line = f"sheet-subhalos {DATA}/version-1/ic.hdf5 --gadget g -o - | tee none.hdf5"
    assert "empty" in shell(f"{line} | sheet-plot --dpi 40 -o none.png", tmp_path).stderr
    assert sheettools.load(tmp_path / "none.hdf5").centre.shape == (0, 3)
    with h5py.File(tmp_path / "g" / "fof_subhalo_tab_000.hdf5") as table:
        assert table["Header"].attrs["Ngroups_Total"] == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--number 3", "--gadget"), ("--gadget . -o snapshot_000.hdf5", "this name")],
)
def test_bad_flags_are_refused(tmp_path, flags, cause):
    assert cause in shell(f"sheet-subhalos {DATA}/version-1/ic.hdf5 {flags}", tmp_path, 2).stderr
    assert not list(tmp_path.iterdir())
