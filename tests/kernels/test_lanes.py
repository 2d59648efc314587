import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sheettools.kernels import lanes
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, load, store

X, Y = (3 * np.random.default_rng(0).normal(size=(2, WIDTH))).astype(np.float32)


def rows_of(function, count, dtype, *arguments):
    out = np.zeros((count, WIDTH), dtype)
    function(*arguments, out)
    return out


@kernel
def arithmetic(first, second, out):
    x, y = load(first, 0), load(second, 0)
    results = (
        (0.1 - x) * y / 3 + -y,
        lanes.sqrt(lanes.absolute(x)),
        lanes.floor(x) + lanes.rint(y),
        lanes.copysign(x, y),
        lanes.minimum(x, y) + lanes.maximum(x, 0.5),
        lanes.where((x < y) & ~(x >= 0) | (y == y[3]), x, 7),
        lanes.where(lanes.numbers() < lanes.count_true(y > 0), lanes.compress(x, y > 0), 0),
    )
    for row in range(len(results)):
        store(out, row * WIDTH, results[row])


def test_arithmetic_masks_and_selection():
    expected = [
        (0.1 - X) * Y / 3 - Y,
        np.sqrt(abs(X)),
        np.floor(X) + np.rint(Y),
        np.copysign(X, Y),
        np.minimum(X, Y) + np.maximum(X, 0.5),
        np.where(np.less(X, np.minimum(Y, 0)) | (Y[3] == Y), X, 7),
        np.pad(X[Y > 0], (0, np.sum(Y <= 0))),
    ]
    assert_allclose(rows_of(arithmetic, 7, np.float32, X, Y), expected, atol=2e-6)


@kernel
def conversions(values, out):
    x, index = load(values, 0), lanes.numbers()
    results = (
        lanes.integers(x),
        (lanes.reinterpret(x) >> 23) ^ (index << 2),
        lanes.integers(lanes.doubles(x) * 1e8),
        lanes.integers(lanes.floats(-index) + lanes.floats(x > 0)),
        lanes.integers(lanes.small_integers(index + 252)),
    )
    for row in range(len(results)):
        store(out, row * WIDTH, results[row])


def test_conversions_and_bits():
    index = np.arange(WIDTH)
    expected = [
        np.trunc(X),
        (X.view(np.int32) >> 23) ^ (index << 2),
        np.trunc(X.astype(float) * 1e8),
        (X > 0) - index,
        (index + 252) % 256,
    ]
    assert_array_equal(rows_of(conversions, 5, np.int32, X), expected)


@kernel
def reductions(values):
    memory = lanes.scratch(np.float32, 32)
    x = load(values, 0)
    store(memory, 0, x)
    store(memory, WIDTH, x)
    sums = lanes.total(x), lanes.total(lanes.load8(memory, 1))
    extremes = lanes.least(x), lanes.greatest(lanes.load4(memory, 5))
    return sums, extremes, (lanes.count_true(x > 0), lanes.any_true(x > 0), lanes.any_true(x > 99))


def test_reductions():
    sums, extremes, counts = reductions(X)
    twice = np.tile(X, 2)
    assert_allclose(sums, (X.sum(), twice[1:9].sum()), atol=1e-5)
    assert extremes == (X.min(), twice[5:9].max())
    assert counts == (np.sum(X > 0), True, False)


@kernel
def scattered_loads(values, starts, out):
    runs = lanes.load_runs(values, load(starts, 0), 2)
    for row in range(4):
        store(out, row * WIDTH, runs[row])
    store(out, 4 * WIDTH, lanes.gather(values, load(starts, 0)))


def test_loads_from_scattered_places():
    values = np.arange(100, dtype=np.float32) ** 2
    starts = np.random.default_rng(1).integers(0, 94, WIDTH, np.int32)
    expected = [values[starts + offset] for offset in (2, 3, 4, 5, 0)]
    assert_array_equal(rows_of(scattered_loads, 5, np.float32, values, starts), expected)
