"""Angles against numpy's SVD, and the history that the tangents keep."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sheettools.sheet.bodies import Tangents
from sheettools.sheet.distortion import angles, classes, finite_difference
from sheettools.sheet.parcels import PARCEL, unpack_rows


def plain_cosines(tensors, kind):
    u, _, vt = np.linalg.svd(tensors)
    if kind == "svd":
        return np.sort(np.einsum("nij,nji->nj", u, vt))
    sign = np.linalg.det(u @ vt)
    cosine = (np.trace(u @ vt, axis1=1, axis2=2) - sign) / 2
    return np.sort(np.stack([cosine, cosine, sign], axis=1))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e50])
@pytest.mark.parametrize("kind", ["polar", "svd"])
def test_angles_agree_with_numpy(kind, scale):
    left, right = (Rotation.random(500, seed).as_matrix() for seed in (1, 2))
    stretch = np.random.default_rng(3).uniform([1, 0.3, -0.2], [100, 0.9, 0.2], (500, 3))
    stretch[:, 2] += np.copysign(0.01, stretch[:, 2])
    tensors = scale * left * stretch[:, None] @ right
    assert np.cos(angles(tensors, kind)) == pytest.approx(plain_cosines(tensors, kind), abs=1e-3)


@pytest.mark.parametrize("kind", ["polar", "svd"])
def test_each_reversed_axis_counts_once(kind):
    axes = Rotation.random(random_state=5).as_matrix()
    stretches = [(3, 2, 1), (3, -2, 1), (-3, 2, -1), (-3, -2, -1)]
    tensors = np.array([axes * stretch @ axes.T for stretch in stretches])
    assert classes(angles(tensors, kind)).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", ["polar", "svd"])
def test_degenerate_tensors_have_finite_angles(kind):
    tensors = np.array([np.eye(3), np.zeros((3, 3)), np.diag([1.0, 0, 1]), np.ones((3, 3))])
    found = angles(tensors, kind)
    assert np.isfinite(found).all() and not classes(found[:3]).any()


def test_finite_differences_are_exact_for_a_parabola():
    q = np.moveaxis(np.indices((5, 6, 7)), 0, -1) * 0.5
    shear = np.arange(9.0).reshape(3, 3)
    expected = np.eye(3) + shear + 2 * q[1:-1, 1:-1, 1:-1, :, None] * np.eye(3)
    assert finite_difference(q @ shear.T + q**2, 0.5) == pytest.approx(expected)


def test_caustics_are_counted_and_angles_remembered_only_for_active_bodies():
    tangents, rung = Tangents.undistorted(1, True, True), np.zeros((1, PARCEL), np.int8)
    rung[0, 1::2] = 1
    tangents.dvq[:, 4] = -1
    for factor in 0.7, 0.7, 0.7, -2.1:  # through a caustic and back
        tangents.drift(rung, np.array([np.nan, factor]))
    assert tangents.caustics[0, :2].tolist() == [0, 2]
    assert classes(np.arccos(unpack_rows(tangents.least_cosines, 2))).tolist() == [0, 1]
    assert unpack_rows(tangents.dxq, 2) == pytest.approx(np.tile(np.eye(3).ravel(), (2, 1)))
