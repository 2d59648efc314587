"""Velocities and streams against Zel'dovich's waves, which are exact in one dimension."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import sheettools
from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.points import streams_at
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.power import PowerSettings, measure
from sheettools.cosmology.background import Cosmology
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel.boxes import Box
from sheettools.plots.map import frames
from sheettools.plots.options import Item, Options
from tests.analysis.maps.test_maps import BOX, WEB, K, waves
from tests.commands import DATA, shell

PACE = float(100 * Cosmology().growth_rate(1.0))


def write_flow(path, n, displacement, velocity=None, **datasets):
    """In the growing mode, unless a velocity is given."""

    def state(lattice):
        q = lattice.points(Box.whole(lattice.n), BOX)
        return displacement(q), velocity(q) if velocity else PACE * displacement(q)

    fine = Lattice(2 * n, 0.5)
    datasets = {
        **dict(zip(("Displacement", "Velocity"), state(Lattice(n)), strict=True)),
        "Released": np.zeros((n // 2,) * 3, bool),
        "MaxAngles": np.zeros((n, n, n, 3)),
    } | datasets
    write_snapshot(
        Destination(str(path)),
        Header(BOX, 1.0, Cosmology(), (2 * n) ** 3),
        fine,
        [(Box.whole(2 * n), *state(fine))],
        SheetOutput(Lattice(n), [(key, Box.whole(len(v)), v) for key, v in datasets.items()]),
        {"scheme": "release"},
    )
    return path


def chart(path, field, **flags):
    with open_snapshot(path) as snap:
        return make_map(snap, MapSettings(field, **flags))


def streams(path, points):
    with open_snapshot(path) as snap:
        return streams_at(snap, np.array(points, float))


def centres(pixels, z=5.0):
    x = (np.arange(pixels) + 0.5) * BOX / pixels
    return np.stack(np.meshgrid(x, x, [z], indexing="ij"), -1).reshape(-1, 3)


def phases(eulerian, amplitude):
    """Every solution of φ - A sin φ = k·x."""
    phi = eulerian + np.linspace(-amplitude, amplitude, 40_001) * 1.01
    miss = phi - amplitude * np.sin(phi) - eulerian
    at = np.flatnonzero((miss[:-1] < 0) != (miss[1:] < 0))
    return phi[at] - miss[at] * (phi[1] - phi[0]) / (miss[at + 1] - miss[at])


def error(measured, exact):
    return np.abs(measured - exact).max() / np.abs(exact).max()


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    """Folded and drifting, with all three levels and all classes."""
    random = np.random.default_rng(1)
    return write_flow(
        tmp_path_factory.mktemp("flow") / "web.hdf5",
        8,
        WEB,
        lambda q: PACE * WEB(q) + (30, -20, 10),
        Released=random.random((4, 4, 4)) < 0.3,
        Level=random.integers(0, 2, (4, 4, 4), np.uint8),
        MaxAngles=-np.sort(-random.uniform(0, 1.6, (8, 8, 8, 3))),
    )


@pytest.mark.parametrize(("mode", "divided"), [((1, 1, 1), 0), ((2, 1, 0), 1)])
def test_a_wave_has_its_exact_flow_before_crossing(tmp_path, mode, divided):
    level = divided * np.random.default_rng(0).integers(0, 2, (16,) * 3, np.uint8)
    path = write_flow(tmp_path / "wave.hdf5", 32, waves((*mode, 0.7)), Level=level)
    k = K * np.array(mode)
    phi = eulerian = (centres(48) @ k).reshape(48, 48)
    for _ in range(60):
        phi = eulerian + 0.7 * np.sin(phi)
    velocity = -PACE * 0.7 * np.sin(phi)[..., None] * k / (k @ k)
    divergence = -PACE * 0.7 * np.cos(phi) / (1 - 0.7 * np.cos(phi))
    flags = {"pixels": 48, "depth": 0}
    assert error(chart(path, "velocity", **flags).data, velocity) < 0.01
    assert error(chart(path, "divergence", **flags).data, divergence) < 0.01
    assert not chart(path, "dispersion", **flags).data.any()


def test_projections_and_grids_are_weighted_by_mass(tmp_path, monkeypatch):
    monkeypatch.setattr("sheettools.analysis.maps.flow.SAMPLES_AT_ONCE", 100_000)  # three slabs
    path = write_flow(tmp_path / "wave.hdf5", 16, waves((1, 0, 0, 0.6)))
    phi = (np.arange(200_000) + 0.5) * 2 * np.pi / 200_000
    cell = ((phi - 0.6 * np.sin(phi)) * 16 / (2 * np.pi)).astype(int)
    velocity, divergence = (
        np.bincount(cell, -PACE * 0.6 * value) / np.bincount(cell)
        for value in (np.sin(phi) / K, np.cos(phi) / (1 - 0.6 * np.cos(phi)))
    )
    assert error(chart(path, "velocity", pixels=16, axis="y").data[..., 0].T, velocity) < 0.01
    assert error(chart(path, "velocity", grid=16).data[..., 0].T, velocity) < 0.01
    assert error(chart(path, "divergence", grid=16).data.T, divergence) < 0.01
    assert not chart(path, "dispersion", pixels=16).data.any()


@pytest.mark.parametrize("mode", [(1, 0, 0), (1, 1, -1)])
def test_each_stream_of_a_pancake_is_exact(tmp_path, mode):
    path, k = write_flow(tmp_path / "wave.hdf5", 32, waves((*mode, 2.0))), K * np.array(mode)
    points = np.random.default_rng(0).uniform(-BOX, 2 * BOX, (150, 3))
    found, checked = streams(path, points), 0
    assert (found.count % 2 == 1).all()
    for index, point in enumerate(points):
        phi, own = phases(point @ k, 2.0), found.point == index + 1
        if np.abs(1 - 2 * np.cos(phi)).min() > 0.3:
            exact = -2 * np.sin(phi)[:, None] * k / (k @ k)
            order = np.argsort(-found.velocity[own] @ k)
            assert found.density[own][order] == pytest.approx(1 / abs(1 - 2 * np.cos(phi)), 0.03)
            assert found.velocity[own][order] == pytest.approx(PACE * exact, abs=0.2)
            miss = (found.origin[own][order] + exact - point + 1) % BOX - 1
            assert np.abs(miss).max() < 0.005
            checked += len(phi) == 3
    assert checked > 10


@pytest.mark.parametrize(("axis", "density"), [("y", "sheet"), ("z", "sheet"), ("x", "particles")])
def test_derivatives_are_those_of_the_mean_velocity(tmp_path, axis, density):
    """Inside three sheared streams, where the density gradients matter as much as the rest."""

    def sheared(q):
        return 100 * np.sin(K * q[..., [1, 0, 0]] + (0.5, 1, 0)) + 60 * np.sin(
            K * q[..., [0, 2, 1]]
        )

    path = write_flow(tmp_path / "shear.hdf5", 16, waves((1, 0, 0, 2.5), (0, 1, 1, 0.3)), sheared)
    point, step = np.array([0.7, 3.1, 6.2]), 0.05

    def at(field, place):
        flags = {"pixels": 1, "width": 0.02, "depth": 0, "axis": axis, "density": density}
        return chart(path, field, centre=tuple(place), **flags).data[0, 0]

    slope = [at("velocity", point + way) - at("velocity", point - way) for way in step * np.eye(3)]
    slope = np.array(slope, float) / (2 * step)
    curl = (slope - slope.T)[[1, 2, 0], [2, 0, 1]]
    assert at("divergence", point) == pytest.approx(np.trace(slope), abs=0.04 * abs(slope).max())
    assert at("curl", point) == pytest.approx(curl, abs=0.04 * abs(slope).max())


@pytest.mark.parametrize("axis", "yz")
def test_a_run_keeps_the_curl_that_its_tracers_carry(tmp_path, axis):
    """The flow v = (0, 50 sin kq, 0) across a wave along x has the curl 50 k cos kq/(∂x/∂q)."""
    cosine = np.cos(K * Lattice(16).points(Box.whole(16), BOX)[..., 0])
    dxq, dvq = np.tile(np.eye(3), (16, 16, 16, 1, 1)), np.zeros((16, 16, 16, 3, 3))
    dxq[..., 0, 0], dvq[..., 1, 0] = 1 - 0.5 * cosine, 50 * K * cosine
    path = write_flow(
        tmp_path / "spin.hdf5", 16, waves((1, 0, 0, 0.5)), np.zeros_like, Dxq=dxq, Dvq=dvq
    )
    phi = np.concatenate([phases(K * x, 0.5) for x in (np.arange(8) + 0.5) * BOX / 8])
    exact = np.outer(50 * K * np.cos(phi) / (1 - 0.5 * np.cos(phi)), (0, 0, 1))
    assert error(chart(path, "curl", pixels=8, depth=0, axis=axis).data[:, 3], exact) < 0.025


def test_the_rows_add_up_to_the_maps(tmp_path):
    path = write_flow(tmp_path / "web.hdf5", 16, WEB)
    found, flags = streams(path, centres(40)), {"pixels": 40, "depth": 0}
    assert (found.count % 2 == 1).all() and found.count.max() >= 3 and not found.left_out.any()

    def total(values):
        return np.bincount(found.point - 1, found.density * values)

    density = chart(path, "density", pixels=360, depth=0).data[4::9, 4::9].ravel()
    assert np.median(np.abs(total(1) / density - 1)) < 0.005
    squares = sum(total(v * v) / total(1) - (total(v) / total(1)) ** 2 for v in found.velocity.T)
    folded = found.count > 1
    dispersion = chart(path, "dispersion", **flags).data.ravel()
    assert np.median(np.abs(dispersion[folded] / np.sqrt(squares[folded]) - 1)) < 0.01


@settings(max_examples=10)
@given(st.lists(st.tuples(*[st.integers(-40, 80)] * 3), min_size=1, max_size=20))
def test_a_point_on_faces_and_corners_has_one_stream(points):
    with open_snapshot(DATA / "version-1" / "ic.hdf5") as snap:
        assert (streams_at(snap, np.array(points) * snap.header.box / 16).count == 1).all()


def test_what_is_left_out_is_the_released_density(web):
    found = streams(web, centres(64))
    released = chart(web, "density", pixels=64, depth=0, only="released").data.ravel()
    assert error(found.left_out, released) < 0.03


def test_a_grid_has_the_momentum_of_the_particles(web):
    def momentum(only):
        cube = chart(web, "velocity", grid=4, only=only)
        return np.nansum(cube.data * cube.density[..., None], axis=(0, 1, 2)) / 64

    velocity = sheettools.load(web).velocity
    assert momentum(None) == pytest.approx(velocity.mean(axis=0), abs=0.01 * velocity.std())
    assert momentum("sheet") + momentum("released") == pytest.approx(momentum(None), abs=1e-3)


@pytest.mark.parametrize("density", ["sheet", "particles"])
def test_the_divergence_of_small_waves_follows_their_density(tmp_path, density):
    path = write_flow(tmp_path / "small.hdf5", 16, waves((1, 0, 0, 0.01), (0, 2, 1, 0.02)))
    with open_snapshot(path) as snap:
        flow = measure([snap], PowerSettings(32, density, field="divergence"))
        matter = measure([snap], PowerSettings(32, "particles"))
    kept = 2 if density == "sheet" else 1  # clouds smooth the shorter wave
    assert flow.power[:kept] == pytest.approx(PACE**2 * matter.power[:kept], rel=0.02)


def test_a_zoom_has_streams_in_its_region_and_particles_around_it():
    with open_snapshot(DATA / "zoom" / "ellipsoid_gadget.dat") as snap:
        position, velocity, _ = snap.particles()
        fine, q = snap.header.fine_count, snap.lagrangian(0, snap.header.count)
        rows = [np.linalg.norm(q[:fine] - np.median(q[:fine], 0), axis=1).argmin(), -1]
        found = streams_at(snap, position[rows])
        cube = make_map(snap, MapSettings("velocity", grid=2, width=snap.header.box))
    assert found.count.tolist() == [1, 0]
    assert found.left_out == pytest.approx([0, 1], abs=0.2)
    assert found.velocity[0] == pytest.approx(velocity[rows[0]], abs=1e-3)
    assert found.origin[0] == pytest.approx(q[rows[0]], abs=1e-4)
    assert cube.density.mean() == pytest.approx(1, abs=1e-4)


def test_a_warm_box_has_no_curl_in_single_streams(tmp_path):
    shell(
        "sheet-ic -n 16 --box 5 --wdm-mass 250eV | sheet-run --force pm --steps 12 -o run.hdf5",
        tmp_path,
    )
    flags = {"pixels": 32, "depth": 0}
    maps = [
        chart(tmp_path / "run.hdf5", f, **flags).data for f in ("dispersion", "divergence", "curl")
    ]
    single = maps[0] == 0
    assert 0.3 < single.mean() < 1
    assert np.linalg.norm(maps[2][single]) < 0.01 * np.linalg.norm(maps[1][single])


def test_pictures_and_films_of_the_flow(web, tmp_path):
    shell(
        f"sheet-streams {web} --line 0,1,2:9,9,9 --samples 50 -o - | tee line.hdf5 "
        "| sheet-plot --show phase-space,vy,density,count --dpi 40 -o line.png",
        tmp_path,
    )
    for z in (1, 5):
        with h5py.File(tmp_path / f"{z}.hdf5", "w") as file:
            chart(web, "curl", depth=0, centre=(5, 5, z), pixels=16).write(file)
    shell("sheet-plot 1.hdf5 5.hdf5 --show arrows,z --dpi 60 -o film.gif", tmp_path)
    assert sheettools.load(tmp_path / "1.hdf5").data.shape == (16, 16, 3)
    assert len(sheettools.load(tmp_path / "line.hdf5").position) == 50
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 2
    items = [Item(sheettools.load(tmp_path / f"{z}.hdf5"), "", "") for z in (1, 5)]
    first, second = (f.axes[0].images[0].norm for f in frames(items, Options(show=("z",))))
    assert first.vmin == second.vmin == -second.vmax and first(0) == pytest.approx(0.5)


def test_the_command_prints_a_table_and_says_what_it_leaves_out(web):
    done = shell(f"printf '1 2 3\\n9 9 0.5\\n' | sheet-streams {web} --points -")
    table, found = np.loadtxt(done.stdout.splitlines()), streams(web, [[1, 2, 3], [9, 9, 0.5]])
    assert table == pytest.approx(np.c_[found.point, found.density, found.velocity, found.origin])
    assert f"# point 1: the rows leave out a density of {found.left_out[0]:.6g}" in done.stdout
    assert "either --points" in shell(f"sheet-streams {web}", expect=2).stderr
