"""The sample of the sphere and its exact field, against the formulas of Hernquist (1990)."""

import numpy as np
import pytest

from sheettools.files.kinds.hernquist import shell_density, shell_volume
from sheettools.gravity.field import split
from sheettools.hernquist import model
from sheettools.hernquist.statistics import Shells, centre_of, count_quantiles


@pytest.fixture(scope="module")
def sample():
    return model.sample(200_000, 450, np.random.default_rng(3))


def test_sample_has_the_density_and_the_velocity_dispersion(sample):
    r = np.linalg.norm(sample.position, axis=1)
    edges = np.array([0.03, 0.1, 0.3, 1, 3, 10, 30])
    counts = np.histogram(r, edges)[0]
    density = counts * sample.mass / len(r) / shell_volume(edges)
    assert (abs(density / shell_density(edges) - 1) < 4 / np.sqrt(counts)).all()
    jeans = r * (1 + r) ** 3 * np.log1p(1 / r) - r * (25 + r * (52 + r * (42 + 12 * r))) / (
        12 + 12 * r
    )
    radial = (sample.position * sample.velocity).sum(axis=1) / r
    for square in (radial**2, (sample.velocity**2).mean(axis=1)):
        ratio = np.histogram(r, edges, weights=square / jeans)[0] / counts
        assert (abs(ratio - 1) < 6 / np.sqrt(counts)).all()


def test_no_orbit_can_leave_and_little_mass_is_lost(sample):
    assert model.energy(sample.position, sample.velocity).max() < -1 / 451
    assert 0.99 < sample.mass < 1


def test_exact_field_obeys_poisson_and_is_a_gradient():
    x, step = np.array([0.3, -1.1, 0.6]), 1e-6 * np.eye(3)
    phi, force, tide = split(model.exact_field(np.vstack([x + step, x - step, x])))
    r = np.linalg.norm(x)
    assert phi[6] == pytest.approx(-1 / (1 + r))
    assert np.trace(tide[6]) == pytest.approx(-2 / (r * (1 + r) ** 3))
    np.testing.assert_allclose((phi[3:6] - phi[:3]) / 2e-6, force[6], atol=1e-8)
    np.testing.assert_allclose((force[:3] - force[3:6]) / 2e-6, tide[6], atol=1e-8)


def test_centre_follows_the_cusp(sample):
    offset = np.array([0.5, -2, 0.1])
    np.testing.assert_allclose(centre_of(sample.position + offset), offset, atol=0.01)


def test_median_count_does_not_jump():
    below, above = (count_quantiles(np.repeat([1, 2], [n, 1000 - n]))[2] for n in (501, 499))
    assert below < 1.5 < above < below + 0.01


def test_shells_leave_out_what_is_beyond_them():
    shells = Shells(np.array([9.0, 1.5, 0.1, 1.2, 3.5]), np.array([1.0, 2, 3, 4]))
    assert shells.counts.tolist() == [2, 0, 1]
    np.testing.assert_array_equal(shells.quantiles(np.arange(5.0))[:, 2], [2, np.nan, 4])
