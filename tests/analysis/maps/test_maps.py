"""Maps against exact solutions, on snapshots whose displacement is a known function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.refined import spread
from sheettools.analysis.maps.settings import MapSettings
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.product import Destination
from sheettools.files.snapshots import children
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box

BOX = 10.0
K = 2 * np.pi / BOX


def waves(*modes):
    """Plane waves (i, j, k, amplitude); an amplitude of 1 is shell crossing."""

    def displacement(q):
        total = np.zeros_like(q)
        for *mode, amplitude in modes:
            k = K * np.array(mode)
            total -= amplitude * np.sin(q @ k)[..., None] * k / (k @ k)
        return total

    return displacement


WEB = waves((1, 0, 0, 1.3), (0, 1, 1, 0.9), (1, -1, 0, 0.5), (0, 0, 1, 0.7), (2, 1, -1, 0.2))


def children_of(tracers, levels, displacement):
    tables = [(k, np.argwhere(spread(levels == k, 2 ** (k - 1)))) for k in (2, 3)]
    level = np.concatenate([np.full(len(cells), k, np.uint8) for k, cells in tables])
    cell = np.concatenate([cells for _, cells in tables]).astype(np.int32)
    q = BOX * children.starting_points(tracers, level, cell).swapaxes(1, 2)
    moved = displacement(q).swapaxes(1, 2)
    return children.snapshot_pieces(children.Motion(level, cell, moved, 0 * moved), 1.0)


def write_sheet(path, n, displacement, scheme="release", **datasets):
    """A snapshot as a run of the release scheme writes it."""
    finer = children_of(Lattice(n), datasets["Level"], displacement) if "Level" in datasets else ()
    fine = Lattice(2 * n, 0.5)
    moved = displacement(fine.points(Box.whole(2 * n), BOX))
    datasets = {
        "Displacement": displacement(Lattice(n).points(Box.whole(n), BOX)),
        "Released": np.zeros((n // 2,) * 3, bool),
        "MaxAngles": np.zeros((n, n, n, 3)),
    } | datasets
    write_snapshot(
        Destination(str(path)),
        Header(BOX, 1.0, Cosmology(), (2 * n) ** 3),
        fine,
        [(Box.whole(2 * n), moved, np.zeros_like(moved))],
        SheetOutput(
            Lattice(n), [(key, Box.whole(len(v)), v) for key, v in datasets.items()], finer
        ),
        {"scheme": scheme},
    )
    return path


def project(path, **settings):
    with open_snapshot(path) as snap:
        return make_map(snap, MapSettings(**settings)).data


def wave_in_pixels(amplitude, edges):
    """The exact mean density between the edges, over all streams."""
    q = (np.arange(3_000_000) + 0.5) * BOX / 3_000_000
    x = (q - amplitude * np.sin(K * q) / K - edges[0]) % BOX + edges[0]
    return np.histogram(x, edges)[0] / len(q) * BOX / np.diff(edges)


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    return write_sheet(tmp_path_factory.mktemp("maps") / "wave.hdf5", 32, waves((1, 0, 0, 0.6)))


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    """A folded sheet, with classes and released elements at random."""
    random = np.random.default_rng(1)
    return write_sheet(
        tmp_path_factory.mktemp("maps") / "web.hdf5",
        8,
        WEB,
        Released=random.random((4, 4, 4)) < 0.3,
        MaxAngles=-np.sort(-random.uniform(0, 1.6, (8, 8, 8, 3))),
    )


@pytest.mark.parametrize(
    "settings",
    [{"pixels": 20}, {"pixels": 200}, {"pixels": 128, "depth": 0, "axis": "y"}, {"grid": 24}],
)
def test_a_plane_wave_has_its_exact_density(wave, settings):
    data = project(wave, **settings)
    exact = wave_in_pixels(0.6, np.linspace(0, BOX, len(data) + 1))
    assert np.abs(data.reshape(len(data), -1) / exact[:, None] - 1).max() < 0.01


def test_a_zoom_across_the_edge_of_the_box_has_the_exact_density(wave):
    data = project(wave, pixels=100, centre=(0.1, 9.9, 0), width=0.5, depth=0.3)
    exact = wave_in_pixels(0.6, np.linspace(-0.15, 0.35, 101))
    assert np.abs(data / exact[:, None] - 1).max() < 0.01


def test_an_oblique_wave_has_its_exact_density_in_a_slice(tmp_path):
    path = write_sheet(tmp_path / "oblique.hdf5", 32, waves((1, 1, 1, 0.4)))
    data = project(path, pixels=128, depth=0, centre=(5, 5, 2))
    x = (np.arange(128) + 0.5) * BOX / 128
    phase = eulerian = K * (x[:, None] + x + 2)
    for _ in range(40):
        phase = eulerian + 0.4 * np.sin(phase)
    assert np.abs(data * (1 - 0.4 * np.cos(phase)) - 1).max() < 0.01


@pytest.mark.parametrize("pixels", [16, 125])
def test_a_pancake_has_three_streams_even_where_centres_lie_on_faces(tmp_path, pixels):
    path = write_sheet(tmp_path / "pancake.hdf5", 32, waves((1, 0, 0, 2.0)))
    data = project(path, field="streams", pixels=pixels)
    caustic = (np.sqrt(3) - np.pi / 3) / K
    x = (np.arange(pixels) + 0.5) * BOX / pixels
    assert (data == np.where(np.minimum(x, BOX - x) < caustic, 3, 1)[:, None]).all()


def test_an_undisturbed_lattice_is_one_stream_of_the_mean_density(tmp_path):
    path = write_sheet(tmp_path / "still.hdf5", 8, np.zeros_like)
    assert (project(path, field="streams", grid=4) == 1).all()
    assert project(path, pixels=50) == pytest.approx(1, abs=1e-4)
    assert project(path, pixels=50, density="particles") == pytest.approx(1, abs=0.01)


def test_the_number_of_streams_is_odd_everywhere(web):
    counts = project(web, field="streams", grid=32)
    assert (counts % 2 == 1).all() and counts.max() >= 5


@pytest.mark.parametrize("depth", [0, None])
def test_a_zoom_into_a_void_has_no_grain_and_no_seam(tmp_path, depth):
    path = write_sheet(
        tmp_path / "void.hdf5", 32, waves((1, 0, 0, 1.3), (0, 1, 1, 0.5), (0, 1, 0, 0.3))
    )
    data = project(path, pixels=128, width=BOX / 20, depth=depth)
    for axis in range(2):
        assert np.abs(np.diff(data, 2, axis)).max() < 2e-3 * data.mean()


@pytest.mark.parametrize("parts", [CLASSES, ("released", "sheet")])
def test_the_parts_of_the_mass_add_up_to_a_whole_of_mean_one(web, parts):
    whole = project(web, pixels=24)
    maps = [project(web, pixels=24, only=part) for part in parts]
    assert whole.mean(dtype=float) == pytest.approx(1, abs=1e-5)
    assert min(part.mean() for part in maps) > 0.05
    assert sum(maps) == pytest.approx(whole, rel=1e-4)


def test_a_tracers_class_stands_for_the_mass_nearest_to_it(tmp_path):
    angles = np.zeros((8, 8, 8, 3))
    angles[2, 5, 0] = 3
    path = write_sheet(tmp_path / "one.hdf5", 8, np.zeros_like, MaxAngles=angles)
    expected = np.zeros((16, 16))
    expected[3:5, 9:11] = 1 / 8
    assert project(path, pixels=16, only="halo") == pytest.approx(expected, abs=1e-5)
    assert np.argwhere(project(path, field="class", axis="x", centre=(2.5, 5, 5))).tolist() == [
        [5, 0]
    ]
    assert not project(path, pixels=16, only="filament").any()


def test_a_grid_averages_to_the_projections(web):
    cube = project(web, grid=12)
    for axis, name in enumerate("xyz"):
        assert cube.mean(axis) == pytest.approx(project(web, pixels=12, axis=name), rel=0.01)
    slab = project(web, pixels=12, centre=(5, 5, 1.25), depth=2.5)
    assert cube[:, :, :3].mean(2) == pytest.approx(slab, rel=0.01)


def test_threads_do_not_change_a_map(web):
    two = project(web, pixels=24)
    threads.configure(5)
    try:
        assert project(web, pixels=24) == pytest.approx(two, rel=1e-5)
    finally:
        threads.configure(2)


@given(st.integers(1, 60), st.floats(-30, 30), st.sampled_from("xyz"))
def test_particles_keep_their_mass_wherever_the_map_is_centred(web, pixels, shift, axis):
    data = project(web, pixels=pixels, centre=(shift, 1, -shift), axis=axis, density="particles")
    assert data.mean(dtype=float) == pytest.approx(1, abs=1e-5)


def test_smoothing_follows_a_gaussian_clump_across_the_edge(tmp_path):
    count, sigma = 40_000, 0.4
    position = np.random.default_rng(2).normal((0, 3, 7), sigma, (count, 3)) % BOX
    clump = Particles(position, np.zeros_like(position), np.arange(1, count + 1))
    path = tmp_path / "clump.hdf5"
    write_snapshot(Destination(str(path)), Header(BOX, 1, Cosmology(), count), None, [(0, clump)])
    x = (np.arange(8) - 3.5) / 8
    exact = BOX**2 * np.exp(-(x[:, None] ** 2 + x**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    assert project(path, pixels=8, centre=(0, 3, 7), width=1) == pytest.approx(exact, rel=0.15)
    with pytest.raises(BadInput, match="has no sheet"):
        project(path, field="streams")


def test_a_lagrangian_slice_holds_each_tracers_stream_density(wave):
    data = project(wave, field="stream-density-fd")
    step = K * BOX / 32
    slope = 1 - 0.6 * np.cos(step * np.arange(32)) * np.sin(step) / step
    assert data == pytest.approx(np.tile(-np.log10(slope)[:, None], 32), abs=1e-5)


def test_the_particles_of_an_nbody_run_span_a_sheet_on_request(tmp_path):
    released = np.ones((16,) * 3, bool)
    path = write_sheet(tmp_path / "n.hdf5", 32, waves((1, 0, 0, 0.6)), "nbody", Released=released)
    exact = wave_in_pixels(0.6, np.linspace(0, BOX, 65))
    assert project(path, pixels=64, density="sheet")[:, 7] == pytest.approx(exact, rel=0.01)
    assert not project(path, pixels=64, only="sheet").any()


def test_divided_elements_show_a_wave_that_their_tracers_miss(tmp_path):
    ripple = waves((4, 0, 0, 0.3))  # it vanishes at all 8 tracers
    whole = write_sheet(tmp_path / "whole.hdf5", 8, ripple)
    divided = write_sheet(tmp_path / "divided.hdf5", 8, ripple, Level=np.ones((4,) * 3, np.uint8))
    assert project(whole, pixels=8, centre=(5.625, 5, 5)) == pytest.approx(1, abs=1e-4)
    data = project(divided, pixels=8, centre=(4.375, 5, 5))
    assert (data[::2] > 1.14).all() and (data[1::2] < 0.86).all()


def test_children_show_a_wave_that_the_particles_miss(tmp_path):
    ripple = waves((8, 0, 0, 0.3))  # it vanishes at all 8 particles
    path = write_sheet(tmp_path / "deep.hdf5", 4, ripple, Level=np.full((2,) * 3, 3, np.uint8))
    data = project(path, pixels=16, centre=(5 - 10 / 32, 5, 5))
    assert (data[::2] > 1.14).all() and (data[1::2] < 0.86).all()


@pytest.mark.parametrize("deepest", [1, 2])
def test_levels_meet_without_a_crack(tmp_path, deepest):
    random = np.random.default_rng(3)
    level = random.integers(0, deepest + 1, (8,) * 3, np.uint8)
    path = write_sheet(tmp_path / "wave.hdf5", 16, waves((1, 0, 0, 0.5)), Level=level)
    exact = wave_in_pixels(0.5, np.linspace(0, BOX, 65))[:, None]
    assert np.abs(project(path, pixels=64, depth=0) / exact - 1).max() < 0.005
    level, released = level[:4, :4, :4], random.random((4, 4, 4)) < 0.3
    level = np.where(released, np.minimum(level, 1), level)
    angles = -np.sort(-random.uniform(0, 1.6, (8, 8, 8, 3)))
    path = write_sheet(
        tmp_path / "web.hdf5", 8, WEB, Level=level, Released=released, MaxAngles=angles
    )
    assert (project(path, field="streams", grid=12) % 2 == 1).all()
    parts = [project(path, pixels=1, only=name) for name in CLASSES]
    plain = write_sheet(tmp_path / "plain.hdf5", 8, WEB, Released=released, MaxAngles=angles)
    assert sum(parts) == pytest.approx(1, abs=1e-5)
    assert parts[1] == pytest.approx(project(plain, pixels=1, only=CLASSES[1]), abs=1e-5)
    shown = project(path, field="level", centre=(5, 5, 1))[::2, ::2]
    assert (shown == np.where(released, -1, level.astype(int))[:, :, 0]).all()


def test_a_region_wider_than_the_box_is_refused(wave):
    with pytest.raises(BadInput, match="exceeds its box of 10 Mpc/h"):
        project(wave, width=11)
