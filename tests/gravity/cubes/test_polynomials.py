"""The polynomial of a cube's potential in a cell, beside the exact field."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.gravity.cubes.fmm import polynomials
from sheettools.gravity.cubes.fmm.polynomials import FURTHEST, MOMENTS, POWERS, PROBES, TERMS
from sheettools.gravity.cubes.formulas.exact import exact_field

NODES, WEIGHTS = np.polynomial.legendre.leggauss(7)
POINTS = np.stack(np.meshgrid(*[NODES / 2] * 3), axis=-1).reshape(-1, 3)
SHARES = np.einsum("i,j,k->ijk", *[WEIGHTS / 2] * 3).ravel()


def field_of(terms, points):
    return np.where(np.arange(10), -1, 1) * (polynomials._derivatives(points, MOMENTS) @ terms)


def of_cube(x, moment, split, size=1.0):
    density, gradient = np.full(len(x), moment == 0), np.tile(12.0 * MOMENTS[moment], (len(x), 1))
    return exact_field(x, np.full(len(x), size), density / size**3, gradient / size**5, split)


@pytest.mark.parametrize("split", [math.inf, 3.0])
@pytest.mark.parametrize("moment", [0, 2])
@pytest.mark.parametrize(
    ("cube", "error"),
    [((0, 0, 0), 0.25), ((1, -1, 0), 0.07), ((-2, 0, 1), 2e-3), ((1, 3, 0), 2e-4)],
)
def test_the_mean_potential_and_force_are_right_and_the_rest_is_near(cube, error, moment, split):
    terms = polynomials.of_cubes(split)[(*np.add(cube, FURTHEST), moment)]
    miss = field_of(terms, POINTS) - of_cube(POINTS - cube, moment, split)
    assert math.sqrt(SHARES @ (miss[:, 1:4] ** 2).sum(axis=1)) < error
    assert abs(SHARES @ miss[:, :4]).max() < 0.02 * error + 1e-5


def test_a_second_moment_is_that_of_four_small_cubes():
    corners = 0.25 * np.array([[1, 1, 0], [-1, -1, 0], [1, -1, 0], [-1, 1, 0]])
    parts = [of_cube(POINTS - (3, 2, 1) - corner, 0, math.inf, 0.5) for corner in corners]
    expected = 4 * (parts[0] + parts[1] - parts[2] - parts[3])[:, 1:4]
    found = field_of(polynomials.of_cubes(math.inf)[6, 5, 4, 5], POINTS)[:, 1:4]
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected)


@given(st.integers(0, 10**6))
def test_a_polynomial_is_handed_down_and_fitted_exactly(seed):
    random = np.random.default_rng(seed)
    terms, u = random.normal(size=TERMS), random.uniform(-0.5, 0.5, 3)
    child = terms @ polynomials.in_upper_octant()
    assert child @ (u**POWERS).prod(1) == pytest.approx(terms @ ((0.25 + u / 2) ** POWERS).prod(1))
    fitted = field_of(terms, PROBES).ravel() @ polynomials.from_probes()
    np.testing.assert_allclose(fitted, terms, atol=1e-8)
