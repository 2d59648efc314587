"""Convolving a periodic grid, in place, with a kernel that is even along each axis.

Hartley's transform H(k) = Σ x·(cos + sin) along each axis makes such a kernel a product. It is real
and its own inverse, so one routine serves all six passes. It takes two vectors of columns as the
real and imaginary parts of one FFT, and so is two to four times as fast as scipy's real FFT.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import CACHE_LINE, WIDTH, Lanes, floats, where
from sheettools.kernels.team import Piece, shared
from sheettools.parallel import boxes, ranks
from sheettools.parallel.threads import PerThread

Complex = tuple[Lanes, Lanes]


class _Plan(NamedTuple):
    radices: np.ndarray
    turns: np.ndarray  # the real and imaginary parts of e^(−2πik/n)
    rows: np.ndarray  # in which the FFT leaves each wave number


class Convolution:
    def __init__(self, n: int, factor: Callable[..., np.ndarray]) -> None:
        """`factor(kx, ky, kz)` is the kernel's transform, and is the same for any order of them."""
        self.slabs, self._across = (boxes.slabs((n,) * 3, axis) for axis in (0, 1))
        self._plan, side = _plan_for(n), n + -n % (2 * CACHE_LINE)
        # Their rows are an odd number of cache lines apart, lest they evict each other.
        self._buffers = PerThread(lambda count: lanes.aligned(count, 3, side, side + CACHE_LINE))
        folded, half = np.minimum(np.arange(n), n - np.arange(n)), np.arange(n // 2 + 1)
        rows = self._across[ranks.rank()].slices[1]
        own, self._tables = np.unique(folded[rows], return_inverse=True)
        self._factors = lanes.aligned(len(own), len(half), n + -n % WIDTH)
        for table, k in zip(self._factors, own, strict=True):
            table[:, :n] = (factor(half[:, None], k, half) / n**3)[:, folded]

    def apply(self, slab: np.ndarray) -> None:
        """To this rank's planes of x. Collective. A lone rank's may have more points after them."""
        n, planes = len(self._plan.rows), self.slabs[ranks.rank()].shape[0]
        period, rows = (n,) * 3, len(self._tables)
        work, alone = (self._plan, self._buffers.all), ranks.size() == 1
        _along_y_and_z(planes, 1, slab, *work)
        across = slab if alone else boxes.fetch(slab, self.slabs, self._across, period)
        _along_x_and_back(rows, 1, across, self._factors, self._tables, *work)
        if not alone:
            boxes.fetch(across, self._across, self.slabs, period, slab)
        _along_y_and_z(planes, 1, slab, *work)


def _plan_for(n: int) -> _Plan:
    radices, rows, left = [], np.zeros(1, np.int64), n
    for radix in (4, *range(2, n + 1)):
        while left % radix == 0:
            left //= radix
            radices.append(radix)
            rows = np.add.outer(left * np.arange(radix), rows).ravel()
    turns = np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64)
    return _Plan(np.array(radices), turns.view(np.float32).reshape(n, 2), rows)


@shared
def _along_y_and_z(piece: Piece, grid: np.ndarray, plan: _Plan, buffers: np.ndarray) -> None:
    """One plane, which is left transposed."""
    n, plane, (one, other, room) = len(plan.rows), grid[piece.start], _own(buffers, piece.thread)
    for row in range(n):
        _take(plane[row], one[row], n)
    _hartley(one, other, room, plan)
    stride = one.shape[1]
    for row in range(0, len(one), WIDTH):
        real = lanes.numbers() < n - row
        for column in range(0, n, 4):
            for i, vector in enumerate(
                lanes.load_runs(other, (lanes.numbers() + row) * stride, column)
            ):
                lanes.store(one, (column + i) * stride + row, where(real, vector, 0))
    _hartley(one, other, room, plan)
    for row in range(n):
        _copy(other[row], plane[row], n)


@shared
def _along_x_and_back(
    piece: Piece,
    grid: np.ndarray,
    factors: np.ndarray,
    tables: np.ndarray,
    plan: _Plan,
    buffers: np.ndarray,
) -> None:
    n, (one, other, room) = len(plan.rows), _own(buffers, piece.thread)
    for row in range(n):
        _take(grid[row, piece.start], one[row], n)
    _hartley(one, other, room, plan)
    for row in range(n):
        modes, factor = other[row], factors[tables[piece.start], min(row, n - row)]
        for at in range(0, n, WIDTH):
            lanes.store(modes, at, lanes.load(modes, at) * lanes.load(factor, at))
        _clear(modes, n)
    _hartley(other, one, room, plan)
    for row in range(n):
        _copy(one[row], grid[row, piece.start], n)


@inline
def _own(buffers: np.ndarray, thread: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return buffers[thread, 0], buffers[thread, 1], buffers[thread, 2]


@inline
def _take(line: np.ndarray, row: np.ndarray, n: int) -> None:
    """Zeros follow, or rounding would carry what a thread last had there into the result."""
    _copy(line, row, n)
    _clear(row, n)


@inline
def _clear(row: np.ndarray, first: int) -> None:
    for at in range(first, len(row) - CACHE_LINE):  # the last line only keeps the rows apart
        row[at] = 0


@inline
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for at in range(0, count - WIDTH + 1, WIDTH):
        lanes.store(target, at, lanes.load(source, at))
    for at in range(count - count % WIDTH, count):
        target[at] = source[at]


@subroutine
def _hartley(data: np.ndarray, out: np.ndarray, room: np.ndarray, plan: _Plan) -> None:
    """Of each column. The data are overwritten."""
    n, stride = len(plan.rows), data.shape[1]
    for column in range(0, n, 2 * WIDTH):
        blocks = 1
        for radix in plan.radices:
            apart = n // (blocks * radix)
            for first in range(apart):
                places = column + first * stride, apart * stride, blocks
                if radix == 4:
                    _split_in_four(data, *places, plan.turns, first * blocks)
                else:
                    _split(data, *places, plan.turns, first * blocks, radix, room)
            blocks *= radix
        for k in range(n // 2 + 1):
            mirror = n - k if k else 0
            a = _load(data, column + plan.rows[k] * stride)
            b = _load(data, column + plan.rows[mirror] * stride)
            even = 0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1])
            odd = 0.5 * (b[1] - a[1]), 0.5 * (a[0] - b[0])
            _store(out, column + k * stride, _sum(even, odd))
            _store(out, column + mirror * stride, _difference(even, odd))


@inline
def _split_in_four(
    data: np.ndarray, first: int, apart: int, blocks: int, turns: np.ndarray, turn: int
) -> None:
    """Decimation in frequency: four values of each block, `apart` in memory, become their DFT."""
    w1, w2, w3 = _turn(turns, turn), _turn(turns, 2 * turn), _turn(turns, 3 * turn)
    for block in range(blocks):
        at = first + 4 * apart * block
        a, b = _load(data, at), _load(data, at + apart)
        c, d = _load(data, at + 2 * apart), _load(data, at + 3 * apart)
        even, odd, across = _sum(a, c), _sum(b, d), _difference(a, c)
        turned = b[1] - d[1], d[0] - b[0]
        _store(data, at, _sum(even, odd))
        _store(data, at + apart, _product(_sum(across, turned), w1))
        _store(data, at + 2 * apart, _product(_difference(even, odd), w2))
        _store(data, at + 3 * apart, _product(_difference(across, turned), w3))


@inline
def _split(
    data: np.ndarray,
    first: int,
    apart: int,
    blocks: int,
    turns: np.ndarray,
    turn: int,
    radix: int,
    room: np.ndarray,
) -> None:
    """The same for any radix. Values j and −j share their products, as do results k and −k."""
    n, half, part = len(turns), radix // 2, len(turns) // radix
    for block in range(blocks):
        at = first + radix * apart * block
        own = total = _load(data, at)
        for j in range(1, half + 1):
            a, b = _load(data, at + j * apart), _load(data, at + (radix - j) * apart)
            b = b if 2 * j < radix else (floats(0), floats(0))
            _store(room, 4 * WIDTH * j, _sum(a, b))
            _store(room, 4 * WIDTH * j + 2 * WIDTH, _difference(a, b))
            total = _sum(total, _sum(a, b))
        _store(data, at, total)
        for k in range(1, half + 1):
            even, odd, phase = own, (floats(0), floats(0)), 0
            for j in range(1, half + 1):
                phase += k * part - n * (phase + k * part >= n)
                cos, sin = _turn(turns, phase)
                a, b = _load(room, 4 * WIDTH * j), _load(room, 4 * WIDTH * j + 2 * WIDTH)
                even = even[0] + a[0] * cos, even[1] + a[1] * cos
                odd = odd[0] - b[1] * sin, odd[1] + b[0] * sin
            _store(data, at + k * apart, _product(_sum(even, odd), _turn(turns, k * turn)))
            last = _product(_difference(even, odd), _turn(turns, (radix - k) * turn))
            _store(data, at + (radix - k) * apart, last)


@inline
def _turn(turns: np.ndarray, k: int) -> Complex:
    return floats(turns[k, 0]), floats(turns[k, 1])


@inline
def _load(memory: np.ndarray, at: int) -> Complex:
    return lanes.load(memory, at), lanes.load(memory, at + WIDTH)


@inline
def _store(memory: np.ndarray, at: int, value: Complex) -> None:
    lanes.store(memory, at, value[0])
    lanes.store(memory, at + WIDTH, value[1])


@inline
def _sum(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inline
def _difference(a: Complex, b: Complex) -> Complex:
    return a[0] - b[0], a[1] - b[1]


@inline
def _product(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]
