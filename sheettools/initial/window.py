"""The displacements of a uniform box, on nested windows alone.

Each level adds a band of modes. Its potential is computed on a grid 3/2 as fine as the modes need,
or twice for the third order, and faded to zero around the window. What is left is smooth and
periodic, so Fourier interpolation gives it and its derivatives anywhere inside. The higher orders
are refined in the same way: each level solves, in its own window, for the part of a source that the
coarser ones missed. That part has next to no long waves, and so no field from afar.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sheettools.files.snapshots.header import Lattice
from sheettools.initial.bands import RandomField, Waves, stride
from sheettools.initial.lpt import factors, third_order_products
from sheettools.initial.modes import highest_mode
from sheettools.initial.settings import InitialSettings
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box

MARGIN, FADE = 4, 20  # cells of a band's grid, on each side of a level
PLANES_A_TASK = 16
GRADIENT = (1, 0, 0), (0, 1, 0), (0, 0, 1)
TIDES = (2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1)

Axes = Sequence[np.ndarray]  # coordinates along x, y and z, in boxes
Orders = Sequence[tuple[int, int, int]]  # of derivatives along x, y and z


@dataclass(frozen=True)
class Band:
    """The modes with low < max |k_i| ≤ high, on a window of a grid of n³."""

    low: int
    high: int
    n: int
    window: Box

    @property
    def dtype(self) -> type:
        """The first band spans many octaves, so its derivatives need more digits."""
        return np.float32 if self.low else np.float64

    @property
    def axes(self) -> Axes:
        return [index.ravel() / self.n for index in self.window.indices()]

    def fade(self, values: np.ndarray) -> None:
        """By the integral of Kaiser's window, which spreads a mode the least."""
        slope = np.kaiser(FADE + 1, FADE * np.pi / 6)
        rise = np.cumsum(slope)[:-1] / slope.sum()
        for axis, side in enumerate(values.shape):
            if side < self.n:
                lines = np.moveaxis(values, axis, -1)
                lines[..., :FADE] *= rise
                lines[..., -FADE:] *= rise[::-1]

    def interpolation(self, axis: int, points: np.ndarray, order: int) -> np.ndarray:
        """The matrix that gives a derivative by θ = 2π q/L at these points; 0 beyond the window."""
        side = self.window.shape[axis]
        place = (points * self.n - self.window.start[axis]) % self.n
        k = 2j * np.pi / side * np.arange(highest_mode(side) + 1)
        waves = np.exp(np.outer(place, k)) * (k * self.n / (2 * np.pi)) ** order
        matrix = fft.irfft(waves.conj(), side) * (place <= side)[:, np.newaxis]
        return matrix.astype(self.dtype)


Term = tuple[Band, np.ndarray]


def bands_of(lattices: Sequence[Lattice], reach: int, order: int = 2) -> list[Band]:
    """A band for each of these, coarsest first, until no mode is left that matters."""
    bands, low = [], 0
    for lattice in lattices:
        high = min(highest_mode(lattice.n), reach)
        step = stride(high)
        n = step * fft.next_fast_len(-(-max(3, order + 1) * (high + 1) // step), real=True)
        spans = []
        for first, count in zip(lattice.origin, lattice.shape, strict=True):
            start = math.floor(first * n / lattice.n) - MARGIN - FADE
            side = fft.next_fast_len(math.ceil(count * n / lattice.n) + 2 * (MARGIN + FADE), True)
            spans.append((start, start + side) if side < n else (0, n))
        bands.append(Band(low, high, n, Box(*zip(*spans, strict=True))))
        if (low := high) == reach:
            break
    return bands


def memory(bands: Iterable[Band], order: int = 2) -> float:
    """Three arrays are kept for each band, and three more serve the one in hand; or 13 and 7."""
    sizes = [band.window.cells * np.dtype(band.dtype).itemsize for band in bands]
    return 13 * sum(sizes) + 7 * max(sizes) if order == 3 else 3 * (sum(sizes) + max(sizes))


class Potentials:
    """Those of all orders, from the bands that were added so far. Each is -∇⁻² of its source."""

    def __init__(self, settings: InitialSettings, field: RandomField | Waves) -> None:
        self._settings, self._field = settings, field
        count = (1, 2, 7)[settings.lpt - 1]  # φ1; φ2; φ3a, φ3b and A
        self._terms: list[list[Term]] = [[] for _ in range(count)]
        self._solved: list[list[Term]] = [[] for _ in range(count)]  # their sources

    def add(self, band: Band) -> None:
        potential: np.ndarray = np.zeros(band.window.shape, band.dtype)
        self._field.add(potential, band.low, band.high, band.n, band.window)
        band.fade(potential)
        self._terms[0].append((band, potential))
        if self._settings.lpt > 1:
            self._refine(band, range(1, 2), _second_order)
        if self._settings.lpt > 2:
            self._refine(band, range(2, 7), lambda t, u: third_order_products(-t, -u))

    def motion(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """x - q in Mpc/h and the peculiar velocity in km/s on a grid, each (nx, ny, nz, 3)."""
        cosmology, a = self._settings.cosmology, self._settings.a
        weights = factors(self._settings)
        sums = [_Sum(terms, axes, GRADIENT) for terms in self._terms]
        displacement, velocity = np.zeros((2, *map(len, axes), 3))

        def fill(planes: slice, _: int) -> None:
            flows = [each.on(planes) for each in sums]
            if len(flows) > 4:
                x, y, z = flows[4:]
                flows[4:] = [np.array([z[1] - y[2], x[2] - z[0], y[0] - x[1]])]
            for flow, (growth, rate) in zip(flows, weights, strict=True):
                part = growth * np.moveaxis(flow, 0, -1)
                displacement[planes] += part
                velocity[planes] += rate * part

        threads.over_items(fill, _slabs(len(displacement)))
        displacement /= self._settings.fundamental
        velocity *= a * cosmology.expansion(a) / self._settings.fundamental
        return displacement, velocity

    def _refine(self, band: Band, which: range, products: Callable[..., list[np.ndarray]]) -> None:
        """Solve for what is missed of these sources, which are products of the lower tides."""
        tides = [_Sum(terms, band.axes, TIDES) for terms in self._terms[: which.start]]
        solved = [_Sum(self._solved[index], band.axes, [(0, 0, 0)]) for index in which]
        sources: list[np.ndarray] = [np.empty(band.window.shape, band.dtype) for _ in which]

        def fill(planes: slice, _: int) -> None:
            wholes = products(*(tide.on(planes) for tide in tides))
            for source, whole, known in zip(sources, wholes, solved, strict=True):
                source[planes] = whole - known.on(planes)[0]

        threads.over_items(fill, _slabs(band.window.shape[0]))
        for index in which:
            self._solve(band, index, sources.pop(0))

    def _solve(self, band: Band, index: int, source: np.ndarray) -> None:
        """Like a uniform box, keep no mode above the band."""
        band.fade(source)
        shape, modes = source.shape, fft.rfftn(source)
        del source
        kx, ky, kz = (fft.fftfreq(side, 1 / band.n).astype(band.dtype) for side in shape)
        k = np.ix_(kx, ky, kz[: modes.shape[2]])
        for along in k:
            modes *= abs(along) < band.high + 0.5
        modes[0, 0, 0] = 0
        self._solved[index].append((band, fft.irfftn(modes, shape)))
        modes /= np.maximum(k[0] ** 2 + k[1] ** 2 + k[2] ** 2, 1)
        self._terms[index].append((band, fft.irfftn(modes, shape, overwrite_x=True)))


def _second_order(tide: np.ndarray) -> list[np.ndarray]:
    xx, yy, zz, xy, xz, yz = tide
    return [xx * yy + (xx + yy) * zz - xy**2 - xz**2 - yz**2]


class _Sum:
    """Derivatives of a sum of terms on a grid, a few planes at a time."""

    def __init__(self, terms: Sequence[Term], axes: Axes, orders: Orders) -> None:
        self._axes, self._orders = axes, orders
        needed = {pair for order in orders for pair in enumerate(order)}
        self._terms = [
            (values, {(i, order): band.interpolation(i, axes[i], order) for i, order in needed})
            for band, values in terms
        ]

    def on(self, planes: slice) -> np.ndarray:
        x, y, z = self._axes
        total = np.zeros((len(self._orders), len(x[planes]), len(y), len(z)))
        for values, matrices in self._terms:
            along_x = {
                order: np.tensordot(matrix[planes], values, 1)
                for (axis, order), matrix in matrices.items()
                if axis == 0
            }
            for result, (i, j, k) in zip(total, self._orders, strict=True):
                result += matrices[1, j] @ along_x[i] @ matrices[2, k].T
        return total


def _slabs(planes: int) -> list[slice]:
    """The same for any number of threads, so that sums are too."""
    return [slice(i, i + PLANES_A_TASK) for i in range(0, planes, PLANES_A_TASK)]
