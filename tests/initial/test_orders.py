"""The orders of perturbation theory, against a run with exact forces from a very early start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from sheettools.cosmology.background import Cosmology
from sheettools.initial import lpt
from sheettools.initial.modes import plane_waves
from sheettools.initial.settings import InitialSettings, Wave
from sheettools.parallel.fft import Transform

N = 10
WAVES = Wave((1, 0, 0), 3), Wave((0, 1, 1), 4), Wave((1, 0, -1), 5), Wave((0, 1, 0), 6)
LATTICE = np.indices((N, N, N)).reshape(3, -1).T * 2 * np.pi / N


def start(cosmology, a, order):
    settings = InitialSettings(N, 2 * np.pi, cosmology, 1 / a - 1, order, waves=WAVES)
    fft = Transform(N, np.float64)
    return np.reshape(lpt.displace(settings, plane_waves(settings, fft), fft), (2, -1, 3))


def field(position):
    """-∇∇⁻²δ, by direct sums over the particles and the modes."""
    modes = np.arange(-4, 5)
    # A row of the lattice at a time, as larger products would wake the threads of BLAS.
    x, y, z = np.exp(1j * position.T.reshape(3, -1, N, 1) * modes)
    yz = (y[..., np.newaxis] * z[..., np.newaxis, :]).reshape(N * N, N, -1)
    density = (x.swapaxes(1, 2) @ yz).sum(axis=0).conj() / N**3
    k = np.reshape(np.meshgrid(modes, modes, modes, indexing="ij"), (3, 1, len(modes), -1))
    pull = 1j * k * density / np.maximum(np.sum(k**2, axis=0), 1)
    return np.sum(yz @ pull.swapaxes(2, 3) * x, axis=-1).real.reshape(3, -1).T


@pytest.mark.parametrize("cosmology", [Cosmology(), Cosmology(0.05, 0, w0=-0.3, wa=-0.4)])
def test_the_errors_grow_as_the_next_power_of_d(cosmology):
    def slopes(ln_a, state):
        a, (displacement, momentum) = np.exp(ln_a), state.reshape(2, -1, 3)
        force = 1.5e4 * cosmology.omega_m * field(LATTICE + displacement)
        return np.ravel([momentum / a, force]) / (a * cosmology.expansion(a))

    first, times = 1e-3, np.array([0.0125, 0.025])
    state = np.ravel(start(cosmology, first, 3) * [[[1]], [[first]]])
    span, accuracy = np.log([first, times[-1]]), {"rtol": 1e-9, "atol": 1e-11}
    run = solve_ivp(slopes, span, state, "DOP853", np.log(times), **accuracy).y.T
    run = run.reshape(2, 2, -1, 3)
    run[:, 1] /= times[:, np.newaxis, np.newaxis]
    growth, slope = cosmology.growing_mode(times)
    for order in 1, 2, 3:
        errors = np.std([start(cosmology, a, order) for a in times] - run, axis=(2, 3))
        errors[:, 1] /= times * cosmology.expansion(times) * slope / growth
        powers = np.log(errors[1] / errors[0]) / np.log(growth[1] / growth[0])
        assert powers == pytest.approx(order + 1, abs=0.05)


@pytest.mark.parametrize("n", [6, 7])
def test_third_order_products_do_not_alias(n):
    """A lattice thrice as fine has room for every product."""
    fft, fine, highest = Transform(n, np.float64), Transform(3 * n, np.float64), (n - 1) // 2
    noise = np.random.default_rng(n).normal(size=(2, n, n, n))
    large = [lpt._resized(fft.forward(grid), fft, fine, highest) for grid in noise]
    small = [lpt._resized(modes, fine, fft, highest) for modes in large]
    pairs = zip(
        lpt._third_order_sources(*small, fft), lpt._third_order_sources(*large, fine), strict=True
    )
    for ours, exact in pairs:
        assert_allclose(ours, lpt._resized(exact, fine, fft, highest), atol=1e-12 * abs(ours).max())
