"""Zooms against the uniform boxes that they are windows on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.initial import bands, region
from sheettools.initial.linear import linear_spectrum
from sheettools.initial.lpt import displace
from sheettools.initial.modes import plane_waves, random_field
from sheettools.initial.region import Hull
from sheettools.initial.settings import InitialSettings, Wave
from sheettools.initial.zoom import Zoom
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box
from sheettools.parallel.fft import Transform

BOX = 10.0
COLD = InitialSettings(64, BOX, Cosmology(), seed=11)
CORNER = Hull.of_box(np.array([0.99, 0.02, 0.5]), np.array([0.08, 0.1, 0.12]))
SLAB = Hull.of_box(np.array([0.3, 0.5, 0.5]), np.array([0.1, 1, 0.9]))


def zoom_of(folder, settings, spectrum, hull, base):
    """For each level, finest first: its description, q, x - q and the velocity."""
    Zoom(settings, spectrum, hull, base, 1).write(Destination(str(folder / "zoom.hdf5")))
    with open_snapshot(folder / "zoom.hdf5") as snap:
        count, levels = snap.header.count, snap.header.levels
        assert snap.masses(0, count).sum() == pytest.approx(COLD.cosmology.mean_density * BOX**3)
        q, (position, velocity, _) = snap.lagrangian(0, count), snap.particles()
    cuts = np.cumsum([level.count for level in levels])[:-1]
    columns = (np.split(x, cuts) for x in (q, nearest_image(position - q, BOX), velocity))
    return list(zip(levels, *columns, strict=True))


def uniform(settings, spectrum, q, offset=0.0):
    """The uniform box's displacement and velocity at sites that are `offset` cells off its own."""
    n, fft = settings.n, Transform(settings.n, np.float64)
    density = random_field(settings, spectrum, fft) if spectrum else plane_waves(settings, fft)
    density *= np.exp(2j * np.pi * offset / n * sum(fft.wave_numbers()))
    sites = tuple(np.rint(q * n / BOX - offset).astype(int).T % n)
    return [field[sites] for field in displace(settings, density, fft)]


def small_scale_error(ours, theirs):
    """As a share of what is left without the bulk flow."""
    return np.sqrt(np.mean((ours - theirs) ** 2) / theirs.var(axis=0).mean())


@pytest.mark.parametrize(
    ("changes", "hull", "base", "limit"),
    [
        ({}, CORNER, 8, 2e-3),
        ({"n": 48, "lpt": 3}, CORNER, 12, 2e-3),
        ({"wdm_mass": 0.3, "fixed": True}, CORNER, 16, 1e-4),
        ({"n": 56, "lpt": 1, "paired": True}, SLAB, 7, 1e-4),
        ({"waves": (Wave((1, 0, 0), 0.1), Wave((2, -9, 20), 0.2))}, CORNER, 8, 1e-3),
    ],
)
def test_each_level_is_a_window_on_its_uniform_box(tmp_path, changes, hull, base, limit):
    settings = replace(COLD, **changes)
    spectrum = None if settings.waves else linear_spectrum(settings)
    for level, q, *ours in zoom_of(tmp_path, settings, spectrum, hull, base):
        waves = tuple(wave for wave in settings.waves if 2 * max(wave.mode) < level.n)
        theirs = uniform(replace(settings, n=level.n, waves=waves), spectrum, q, level.offset)
        assert max(map(small_scale_error, ours, theirs)) < limit


def test_the_second_order_reaches_past_a_sharp_cutoff(tmp_path):
    k = np.geomspace(1e-3, 100, 2000)
    power = Spectrum(COLD.cosmology).normalised()(k) * (k < 4)
    spectrum = Spectrum(COLD.cosmology, PowerTable("sharp", "P", k, power, True))
    settings = replace(COLD, n=32, redshift=19.0)
    _, q, *ours = zoom_of(tmp_path, settings, spectrum, CORNER, 8)[0]
    assert max(map(small_scale_error, ours, uniform(settings, spectrum, q))) < 1e-4


def test_a_plane_wave_is_exact_on_every_level(tmp_path):
    settings = replace(COLD, n=4096, waves=(Wave((0, 2, 0), 0.5),))
    hull = Hull.of_box(np.full(3, 0.3), np.full(3, 0.002))
    k = 2 * settings.fundamental
    amplitude = settings.cosmology.growth(settings.a) / settings.cosmology.growth(0.5) / k
    for _, q, displacement, _ in zoom_of(tmp_path, settings, None, hull, 8):
        assert_allclose(displacement, -amplitude * np.sin(k * q) * [0, 1, 0], atol=1e-12)


def test_threads_change_no_bit(tmp_path):
    results = []
    for count in 1, 3:
        threads.configure(count)
        results.append(zoom_of(tmp_path, COLD, linear_spectrum(COLD), CORNER, 16)[0][2:])
    assert_array_equal(*results)


def test_thinned_octaves_have_all_the_power_and_depend_on_no_window(monkeypatch):
    settings = replace(COLD, fixed=True)
    field = bands.RandomField(settings, linear_spectrum(settings))

    def potential(window, edges):
        values = np.zeros(window.shape)
        for low, high in edges:
            field.add(values, low, high, 128, window)
        return values

    whole, part = Box.whole(128), Box((5, 70, 9), (25, 80, 40))
    every_mode = potential(whole, [(15, 63)])
    monkeypatch.setattr(bands, "ALL_MODES_BELOW", 16)
    thinned = potential(whole, [(15, 63)])
    assert thinned.var() == pytest.approx(every_mode.var(), rel=0.5)
    assert_allclose(thinned, np.roll(thinned, 32, axis=0), atol=1e-12)
    assert_allclose(potential(part, [(15, 22), (22, 63)]), thinned[part.slices], atol=1e-12)


def on_lattice(cells):
    full = np.zeros((cells.n,) * 3, bool)
    full[tuple(index % cells.n for index in cells.box.indices())] = cells.mask
    return full


triples = st.tuples(*[st.floats(0, 1)] * 3).map(np.array)


@given(triples, triples, st.integers(2, 9), st.integers(1, 3), st.integers(0, 99))
def test_levels_tile_the_box_and_the_patch_lies_in_whole_elements(place, size, base, depth, seed):
    points = place + size * np.random.default_rng(seed).normal(0, 0.2, (10, 3))
    layers = region.level_cells(Hull.around(points, np.full(10, 1e-3), 0.5), base, depth)
    n, level_at = base << depth, 0
    for index, layer in enumerate(layers):
        level_at = level_at + np.kron(on_lattice(layer.cells), np.full((2**index,) * 3, 10 + index))
        assert layer.offset * 2**index == (2**index - 1) / 2  # the centre of its finest sites
    assert 10 <= level_at.min() <= level_at.max() <= 10 + depth
    for axis in range(3):
        assert abs(level_at - np.roll(level_at, 1, axis)).max() <= 1
    nodes = 2 * np.floor(points * n / 2).astype(int)[:, None] + np.argwhere(np.ones((3, 3, 3)))
    assert (level_at[tuple(nodes.T % n)] == 10).all()


def test_the_hull_of_a_slanting_rod_is_no_box():
    points = 0.9 + np.outer(np.linspace(0, 0.3, 50), [1, 0.8, -0.6])
    cubes = Hull.around(points, np.full(50, 0.02), 0).cubes(256)
    swept = 0.02**3 + 0.02**2 * 0.3 * (1 + 0.8 + 0.6)
    assert 1 < cubes.mask.sum() / 256**3 / swept < 3 < cubes.mask.size / cubes.mask.sum() / 5


def test_the_third_order_alone_is_that_of_the_uniform_box(tmp_path):
    settings = replace(COLD, n=48, wdm_mass=0.25, redshift=24.0)
    spectrum, found = linear_spectrum(settings), []
    for each in settings, replace(settings, lpt=3):
        _, q, *motion = zoom_of(tmp_path, each, spectrum, CORNER, 12)[0]
        found.append([motion, uniform(each, spectrum, q)])
    for ours, theirs in zip(*np.diff(found, axis=0)[0], strict=True):
        assert small_scale_error(ours, theirs) < 1e-3
