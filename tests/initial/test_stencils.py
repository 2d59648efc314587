"""Local interpolation is exact for polynomials, up to a ragged edge."""

import numpy as np
import pytest

from sheettools.initial.stencils import REACH, gradient, octants

Q = np.moveaxis(np.indices((21, 21, 21)), 0, -1) - REACH
FINE = (np.moveaxis(np.indices((28, 28, 28)), 0, -1) + 0.5) / 2


def test_the_interior_is_of_sixth_order():
    def field(q):
        return (q[..., 0] / 7) ** 6 + (q[..., 1] / 5) ** 5 * q[..., 2]

    assert octants(field(Q)) == pytest.approx(field(FINE), abs=1e-9)


def test_a_parabola_is_exact_up_to_the_edge():
    def field(q):
        return q[..., 0] * q[..., 1] + q[..., 2] ** 2.0

    def inside(q):
        return (abs(np.rint(q) - 7) < [4, 5, 3]).all(-1) | (abs(np.rint(q) - 7) < [2, 2, 6]).all(-1)

    padded = np.where(inside(Q), field(Q), np.nan)
    expected = np.where(inside(FINE), field(FINE), np.nan)
    assert octants(padded) == pytest.approx(expected, abs=1e-9, nan_ok=True)
    q = Q[REACH:-REACH, REACH:-REACH, REACH:-REACH]
    slopes = gradient(padded[..., None])[..., 0, :]
    assert slopes[inside(q)] == pytest.approx((q[..., [1, 0, 2]] * [1, 1, 2])[inside(q)], abs=1e-9)
