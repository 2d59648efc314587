"""The GDE over 1000 e-folds, against the same leapfrog by eigenvectors or in long decimals."""

import decimal
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sheettools.sheet.bodies import Tangents
from sheettools.sheet.distortion import angles
from sheettools.sheet.parcels import PARCEL, unpack_rows

# Each order of the axes, exactly and as rounding leaves it; turned about one axis; and at random.
QUARTER_TURNS = Rotation.create_group("O")
AXES = np.concatenate(
    [
        np.rint(QUARTER_TURNS[::3].as_matrix()),
        QUARTER_TURNS[::2].as_matrix(),
        (Rotation.from_rotvec([0.5, 0, 0]) * QUARTER_TURNS).as_matrix(),
        Rotation.random(20, 1).as_matrix(),
    ]
)


def leapfrog(tides, step, polar=True):
    """One parcel from rest, through tides of shape (64, 3, 3)."""
    tangents, rung = Tangents.undistorted(1, True, polar), np.zeros((1, PARCEL), np.int8)
    x, v = (array.reshape(3, 3, PARCEL) for array in (tangents.dxq, tangents.dvq))
    for number, tide in enumerate(tides):
        v += np.einsum("bik,kjb->ijb", tide, x) * (step if number else step / 2)
        tangents.drift(rung, np.array([step]))
    return tangents


def present_cosines(tangents, kind):
    dxq, *factors = (unpack_rows(array, PARCEL) for array in tangents.basis)
    return np.cos(angles(dxq.reshape(-1, 3, 3), kind, *factors))


@pytest.mark.parametrize("e_folds", [30, 100, 1000])
@pytest.mark.parametrize("rates", [(1, -0.3, -0.7), (1, 0.4, -1.4), (1, 1, -2)])
def test_a_constant_tide_at_any_orientation(rates, e_folds):
    step, count = 0.25, 4 * e_folds
    found = leapfrog([AXES * rates @ AXES.swapaxes(1, 2)] * count, step)
    # Along an eigenvector, the leapfrog gives cos nθ with cos θ = 1 + λh²/2.
    theta = np.arccos(1 + np.array(rates, complex) * step**2 / 2)
    phase, growth = count * theta.real, count * abs(theta.imag)
    stretch = np.cos(phase) * (1 + np.exp(-2 * growth)) / 2  # over exp(growth)
    signs = np.sign(np.cos(np.outer(range(count + 1), theta.real)).prod(axis=1))
    assert (found.caustics == np.count_nonzero(np.diff(signs))).all()
    datasets = found.datasets()
    log_density = -(np.log(abs(stretch)) + growth).sum() / math.log(10)
    assert datasets["Log10StreamDensity"] == pytest.approx(log_density, abs=1e-6)
    scale = np.exp(growth.max() - datasets["Log2Scale"][0] * math.log(2))
    dxq = AXES * (stretch * np.exp(growth - growth.max())) @ AXES.swapaxes(1, 2)
    stored = unpack_rows(datasets["Dxq"], PARCEL) / scale[:, None]
    assert stored == pytest.approx(dxq.reshape(-1, 9), abs=1e-6)
    assert datasets["Log2Scale"].any() == (e_folds == 1000)
    cosines = np.tile(np.sort(np.sign(stretch)), (PARCEL, 1))
    assert present_cosines(found, "polar") == pytest.approx(cosines, abs=1e-4)
    ever = np.tile(np.sort(np.sign(rates)), (PARCEL, 1))
    assert unpack_rows(found.least_cosines, PARCEL) == pytest.approx(ever, abs=1e-4)


@pytest.mark.parametrize(("e_folds", "caustics"), [(30, 13), (100, 44)])
def test_short_steps_find_every_zero_of_each_axis(e_folds, caustics):
    found = leapfrog([AXES * (1, -0.3, -0.7) @ AXES.swapaxes(1, 2)] * (50 * e_folds), 0.02)
    assert (found.caustics == caustics).all()


@pytest.mark.parametrize("count", [20, 150, 1500])
@pytest.mark.parametrize("aligned", [0, 0.6])
def test_a_tide_that_changes_at_random(count, aligned):
    """For the share `aligned` of the time, it only stretches the last axis."""
    tides = np.random.default_rng(count).normal(size=(count, 3, 3)) * 2
    tides += tides.swapaxes(1, 2)
    tides[: int(aligned * count)] = np.diag([-1, -0.5, 2])
    found = leapfrog(np.repeat(tides[:, None], PARCEL, axis=1), 0.5)

    def cofactors(m):
        return np.cross(np.roll(m, -1, axis=0), np.roll(m, -2, axis=0))

    exact = np.vectorize(decimal.Decimal, [object])
    with decimal.localcontext(prec=2 * count + 30):
        x, v, caustics = exact(np.eye(3)), exact(np.zeros((3, 3))), 0
        for number, tide in enumerate(tides):
            v += exact(tide) @ x / (2 if number else 4)
            x += v / 2
            volume = x[0] @ np.cross(x[1], x[2])
            caustics += (volume < 0) != caustics % 2
        direct, inverse = ((m / abs(m).max()).astype(float) for m in (x, cofactors(x) / volume))
    assert (found.caustics == caustics).all()
    assert found.basis.log10_stream_density() == pytest.approx(-float(abs(volume).log10()))
    (u1, _, v1), (u3, _, v3) = np.linalg.svd(direct), np.linalg.svd(inverse)
    u1, v1, u3, v3 = u1[:, 0], v1[0], u3[:, 0], v3[0]
    middle = np.cross(u1, u3) @ np.cross(v1, v3) * (-1) ** caustics
    cosines = np.sort([u1 @ v1, middle, u3 @ v3])
    assert present_cosines(found, "svd")[0] == pytest.approx(cosines, abs=1e-4)


def test_a_tensor_that_has_lost_two_axes_stays_finite():
    tangents = Tangents.undistorted(1, True, True)
    tangents.dxq[:] = tangents.dvq[:] = 2.0**199
    for _ in range(3):
        tangents.drift(np.zeros((1, PARCEL), np.int8), np.ones(1))
    datasets = tangents.datasets()
    assert np.ldexp(datasets["Dxq"], datasets["Log2Scale"]) == pytest.approx(2.0**201)
    assert np.isfinite(tangents.least_cosines).all()
