import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from sheettools.gravity.mesh.convolution import Convolution
from sheettools.parallel import threads


def factor(kx, ky, kz):
    return 1 / (1 + 0.1 * (kx**2 + ky**2 + kz**2)) + np.cos(kx) * np.cos(ky) * np.cos(kz)


@given(st.integers(4, 70))
@example(64)
@example(67)
def test_any_size_gives_what_numpy_gives_on_any_number_of_threads(n):
    grid = np.random.default_rng(n).normal(size=(n,) * 3).astype(np.float32)
    k = np.ix_(*[np.rint(np.fft.fftfreq(n, 1 / n))] * 3)
    expected = np.fft.ifftn(np.fft.fftn(grid.astype(float)) * factor(*k)).real
    convolution, results = Convolution(n, factor), []
    for count in 1, 3, 3:
        threads.configure(count)
        results.append(grid.copy())
        convolution.apply(results[-1])
    assert abs(results[0] - expected).max() < 3e-6 * abs(expected).max()
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])
