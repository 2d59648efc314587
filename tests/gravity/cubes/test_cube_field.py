"""The field of one cube: against 200-bit quadrature, and by the laws that it must obey."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sheettools import cube_field
from sheettools.gravity.field import split as as_tensors
from tests.commands import DATA

TABLE = np.loadtxt(DATA / "gravity" / "cube_field.csv", delimiter=",", skiprows=12)
OCTANTS = np.array(list(itertools.product((-0.25, 0.25), repeat=3)))

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
points = st.tuples(*[st.floats(-1.5, 1.5)] * 3).map(np.array)
gradients = st.tuples(*[st.floats(-2, 2)] * 3).map(np.array)
splits = st.sampled_from([0.05, 0.4, 1.0, 1.7, 6.0, 1e9, math.inf])


def errors(found, expected, newtonian):
    """Of φ, f and T at each point, over the Newtonian norms; the force vanishes at the centre."""

    def norm(values):
        return np.linalg.norm(values.reshape(len(values), -1), axis=1)

    scales = [norm(values) for values in newtonian]
    scales[1] = np.maximum(scales[1], 0.05 * scales[0] ** 0.5 * scales[2] ** 0.5)
    return np.array([norm(a - b) / s for a, b, s in zip(found, expected, scales, strict=True)]).T


def table_errors(rows, fast):
    cubes = [([row[6:9]], row[0], row[1], row[2:5]) for row in rows]
    return np.vstack(
        [
            errors(cube_field(*cube, row[5], fast), as_tensors(row[None, 9:]), cube_field(*cube))
            for cube, row in zip(cubes, rows, strict=True)
        ]
    )


def off_edges(x, by):
    """Whether points lie this far from every edge of the unit cube."""
    gap = abs(x) - 0.5
    to_edges = [np.linalg.norm(np.where(np.eye(3)[k], gap.clip(0), gap), axis=-1) for k in range(3)]
    return np.min(to_edges, axis=0) > by


def test_exact_form_matches_the_table_for_every_split():
    assert table_errors(TABLE, fast=False).max() < 1e-9


def test_kernels_match_the_table():
    x = TABLE[:, 6:9] / TABLE[:, :1]
    rows = TABLE[(TABLE[:, 5] >= 3.999 * TABLE[:, 0]) & off_edges(x, 1e-3)]
    assert len(rows) > 200
    assert (table_errors(rows, fast=True).max(axis=0) < [0.005, 0.005, 0.05]).all()


@pytest.mark.parametrize("split", [0.03, 0.5, 2, 4, 5.5, 8, 16, math.inf])
def test_kernels_match_the_exact_form_at_every_distance(split):
    random = np.random.default_rng(1)
    x = random.standard_normal((1500, 3))
    x *= (random.uniform(0, min(split + 1, 25), len(x)) / np.linalg.norm(x, axis=1))[:, None]
    cube = x[off_edges(x, 1e-3)] * 3.7, 3.7, 2.0, np.array([0.5, -0.3, 0.1]) * 2 / 3.7
    fast, exact = (cube_field(*cube, 3.7 * split, fast) for fast in (True, False))
    assert (errors(fast, exact, cube_field(*cube)).max(axis=0) < [0.005, 0.005, 0.05]).all()


@quick
@given(points, gradients)
def test_trace_is_the_density(x, gradient):
    assume(abs(abs(x) - 0.5).min() > 1e-6)
    density = (2 + gradient @ x) * (abs(x).max() < 0.5)
    for fast, tolerance in ((False, 1e-10), (True, 0.02)):
        tide = cube_field([x], 1, 2, gradient, fast=fast)[2][0]
        assert np.trace(tide) == pytest.approx(-4 * math.pi * density, abs=tolerance)


@quick
@given(points, gradients, splits)
def test_force_and_tide_are_derivatives(x, gradient, split):
    assume(abs(abs(x) - 0.5).min() > 0.01)
    step = 1e-5 * np.eye(3)
    phi, force, tide = cube_field([x + step, x - step, x + 0 * step], 1, 2, gradient, split)
    np.testing.assert_allclose((phi[1] - phi[0]) / 2e-5, force[2, 0], atol=1e-5)
    np.testing.assert_allclose((force[0] - force[1]) / 2e-5, tide[2, 0], atol=1e-4)


@quick
@given(points, gradients, splits, st.sampled_from([1, 8, 100]))
def test_eight_parts_sum_to_their_parent(x, gradient, split, stretch):
    assume(abs(abs(stretch * x[:, None]) - [0, 0.5]).min() > 1e-6)
    x = stretch * x[None]
    parts = [cube_field(x - c, 0.5, 3 + gradient @ c, gradient, split) for c in OCTANTS]
    whole, newtonian = cube_field(x, 1, 3, gradient, split), cube_field(x, 1, 3, gradient)
    assert errors([sum(each) for each in zip(*parts, strict=True)], whole, newtonian).max() < 1e-7


@pytest.mark.parametrize("fast", [False, True])
def test_a_split_within_the_cube_sees_only_the_local_density(fast):
    x, gradient, split = np.array([0.11, -0.23, 0.31]), np.array([0.5, 0.3, 0.1]), 0.1
    phi, force, tide = cube_field([x], 1, 1, gradient, split, fast)
    volume, tolerance = 4 * math.pi / 15 * split**2, 0.05 if fast else 1e-10
    assert phi[0] == pytest.approx(-volume * (1 + gradient @ x), rel=tolerance)
    np.testing.assert_allclose(force[0], volume * gradient, atol=tolerance * volume)
    np.testing.assert_allclose(tide, 0, atol=4 * tolerance)


@pytest.mark.parametrize("fast", [False, True])
def test_faces_edges_and_corners_have_their_known_finite_values(fast):
    x = [[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0], [0.5, 0.5, 0.5]]
    phi, force, tide = cube_field(x, fast=fast)
    tolerance = 2e-3 if fast else 1e-12
    expected = [-2.3800773639796, -1.7928102431788, -1.4272601797004, -1.1900386819898]
    np.testing.assert_allclose(phi, expected, atol=tolerance)
    expected = [0, -2.5968965782584, -1.5516940973143, -0.9693880527126]
    np.testing.assert_allclose(force[:, 0], expected, atol=tolerance)
    assert np.isfinite(tide).all()


@pytest.mark.parametrize("fast", [False, True])
def test_shapes_follow_the_points(fast):
    for shape in ((), (0,), (2, 5)):
        results = cube_field(np.ones((*shape, 3)), fast=fast)
        assert [values.shape for values in results] == [shape, (*shape, 3), (*shape, 3, 3)]


@pytest.mark.parametrize(
    "bad",
    [
        {"x": [[1, 2]]},
        {"x": [[1, 2, math.nan]]},
        {"x": "here"},
        {"size": 0},
        {"density": math.inf},
        {"gradient": (1, 2)},
        {"split": -1},
        {"split": math.nan},
    ],
)
def test_bad_arguments_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} "):
        cube_field(**{"x": [[1, 2, 3]], **bad})


@pytest.mark.parametrize("fast", [False, True])
def test_far_away_a_cube_is_a_point(fast):
    x = np.outer(10.0 ** np.arange(2, 8), np.ones(3))
    r = np.linalg.norm(x, axis=1)
    phi, force, _ = cube_field(x, fast=fast)
    np.testing.assert_allclose(phi, -1 / r, rtol=1e-5)
    np.testing.assert_allclose(force, -x / r[:, None] ** 3, rtol=1e-5)
