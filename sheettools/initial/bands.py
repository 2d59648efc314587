"""The linear potential u = Σ δ_k/k² exp(i k·θ) of a band of modes, on a window of a grid.

Here θ = 2π q/L and k is whole. A band holds the modes with low < max |k_i| ≤ high. They are drawn a
plane at a time and transformed at once, so only the window is ever held.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from sheettools import report
from sheettools.cosmology.spectrum import Spectrum
from sheettools.initial import modes
from sheettools.initial.settings import InitialSettings
from sheettools.kernels.compiler import inline, kernel
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box

NEGLIGIBLE_VARIANCE = 1e-8  # the share of the density's in the modes that are not drawn
ALL_MODES_BELOW = 1024  # as in a box of 2048³
PLANES_A_BATCH, ROWS_A_TASK, MODES_A_PASS = 32, 8, 1 << 15

_mix = inline(modes.mix)


def stride(mode: int) -> int:
    """Of the octave that holds this mode, one mode in stride³ is drawn, with the power of all.

    Such waves repeat after 1024 sites of the lattice that first holds all of them.
    """
    return 1 if mode < ALL_MODES_BELOW else 2 << (mode // ALL_MODES_BELOW).bit_length()


@dataclass(frozen=True)
class Waves:
    settings: InitialSettings

    @property
    def reach(self) -> int:
        """The highest mode along an axis that matters, at the higher orders too."""
        return max(2, self.settings.lpt) * max(
            max(map(abs, wave.mode)) for wave in self.settings.waves
        )

    def add(self, potential: np.ndarray, low: int, high: int, n: int, window: Box) -> None:
        for wave in self.settings.waves:
            if low < max(map(abs, wave.mode)) <= high:
                turns = sum(k * i for k, i in zip(wave.mode, window.indices(), strict=True)) / n
                growth = self.settings.cosmology.growth(wave.crossing)
                potential += np.cos(2 * np.pi * turns) / (growth * np.dot(wave.mode, wave.mode))


@dataclass(frozen=True)
class RandomField:
    settings: InitialSettings
    spectrum: Spectrum
    advance: report.Advance = lambda share_done, status: None

    @cached_property
    def _variance(self) -> tuple[np.ndarray, np.ndarray]:
        """Mode numbers, and the variance of the density beyond each."""
        mode = np.geomspace(1, math.sqrt(3) * self.settings.n / 2, 2048)
        k = mode * self.settings.fundamental
        shells = k**3 * self.spectrum(k) * math.log(mode[1]) / (2 * np.pi**2)
        return mode, np.cumsum(shells[::-1])[::-1]

    def _mode_with_beyond(self, share: float) -> int:
        mode, beyond = self._variance
        return 1 + math.ceil(mode[beyond >= share * beyond[0]][-1])

    @property
    def highest_drawn(self) -> int:
        return self._mode_with_beyond(NEGLIGIBLE_VARIANCE)

    @property
    def reach(self) -> int:
        """The highest mode that matters, at the higher orders too."""
        orders = range(1, max(2, self.settings.lpt) + 1)
        return max(i * self._mode_with_beyond(NEGLIGIBLE_VARIANCE ** (1 / i)) for i in orders)

    @property
    def contrast(self) -> float:
        """The expected rms density at a = 1, on the finest lattice."""
        mode, beyond = self._variance
        same_volume = (6 / np.pi) ** (1 / 3) * self.settings.n / 2
        return math.sqrt(beyond[0] - np.interp(same_volume, mode, beyond))

    def add(self, potential: np.ndarray, low: int, high: int, n: int, window: Box) -> None:
        """The grid's side n must be above twice `high`, and a multiple of its stride."""
        high = min(high, self.highest_drawn)
        while low < high:
            top = min(high, max(ALL_MODES_BELOW, 1 << (low + 1).bit_length()) - 1)
            step = stride(top)
            self._add_modes(potential, low // step, top // step, step, n // step, window)
            low = top

    def _add_modes(
        self, potential: np.ndarray, low: int, high: int, step: int, n: int, window: Box
    ) -> None:
        """Those at `step` times the wave vectors of a band, on a grid with the period n."""
        settings, real = self.settings, potential.dtype
        squares = np.arange(1, 3 * high**2 + 1) * float(step**2)
        power = self.spectrum(settings.fundamental * np.sqrt(squares)) * (step / settings.box) ** 3
        power[squares > self.highest_drawn**2] = 0
        rms = np.append(0, np.sqrt(power) / squares).astype(np.float32)
        rms *= -1 if settings.paired else 1
        key, side = modes.key_of(settings.seed)[0], 2 * high + 1
        x, y, z = (index.ravel() % n for index in window.indices())
        # The transforms count modes from 0, not from -high.
        shift = np.exp(-2j * np.pi / n * high * np.add.outer(y, z))
        rows_a_pass = max(1, MODES_A_PASS // side)

        def plane(kx: int, _: int) -> np.ndarray:
            lines = np.empty((side, len(z)), np.result_type(real, np.complex64))
            for first in range(0, side, rows_a_pass):
                count = min(rows_a_pass, side - first)
                size, angle, uniform = np.empty((3, count, side), np.float32)
                _draw(key, kx, first - high, low, step, rms, size, angle, uniform)
                if not settings.fixed:
                    size *= np.sqrt(-np.log(uniform))
                rows = np.zeros((count, n), lines.dtype)
                np.multiply(size, np.cos(angle), out=rows.real[:, :side])
                np.multiply(size, np.sin(angle), out=rows.imag[:, :side])
                lines[first : first + count] = fft.ifft(rows, None, 1, "forward", True)[:, z]
            values = fft.ifft(lines, n, 0, "forward")[y] * shift
            return np.array([values.real, values.imag], real)

        before, after = _work(low * step), _work(high * step)
        whole = _work(min(self.highest_drawn, modes.highest_mode(settings.n)))
        for first in range(0, high + 1, PLANES_A_BATCH):
            done = before + (after - before) * first / (high + 1)
            self.advance(done / whole, f"drawing modes up to {high * step}")
            batch = range(first, min(first + PLANES_A_BATCH, high + 1))
            planes = np.concatenate(threads.over_items(plane, batch))
            # Planes with kx > 0 stand for their conjugates too.
            waves = np.exp(-2j * np.pi / n * np.outer(x, batch)) * (1 + np.sign(batch))
            _add_product(potential, waves.view(np.float64).astype(real), planes)


def _work(mode: int) -> float:
    """Of drawing all bands up to this one, roughly."""
    share = mode / ALL_MODES_BELOW
    return share**3 if share < 1 else 1 + math.log2(share) / 8


def _add_product(total: np.ndarray, matrix: np.ndarray, planes: np.ndarray) -> None:
    def add(first: int, _: int) -> None:
        rows = slice(first, first + ROWS_A_TASK)
        total[:, rows] += np.tensordot(matrix, planes[:, rows], 1)

    threads.over_items(add, range(0, total.shape[1], ROWS_A_TASK))


@kernel
def _draw(
    key: np.uint64,
    kx: int,
    first_ky: int,
    low: int,
    step: int,
    rms: np.ndarray,
    size: np.ndarray,
    angle: np.ndarray,
    uniform: np.ndarray,
) -> None:
    """The rms of rows of modes, and the two random numbers of each in `modes.white_noise`."""
    high, bits, unit = size.shape[1] // 2, modes.BITS_AN_AXIS, np.float32(2.0**-52)
    for row in range(len(size)):
        ky = first_ky + row
        for column in range(size.shape[1]):
            number = step * (((column - high) << 2 * bits) + (ky << bits) + kx)
            state = _mix(np.uint64(abs(number)) * modes.GOLDEN) ^ key
            turn = np.float32(np.int64(_mix(state) >> np.uint64(12))) * unit
            angle[row, column] = np.float32(2 * np.pi) * (turn if number > 0 else -turn)
            drawn = np.int64(_mix(state + modes.GOLDEN) >> np.uint64(12))
            uniform[row, column] = (np.float32(drawn) + np.float32(0.5)) * unit
        for kz in range(high + 1):
            outside = max(kx, abs(ky), kz) > low
            value = rms[kx * kx + ky * ky + kz * kz] if outside else np.float32(0)
            size[row, high + kz] = size[row, high - kz] = value
