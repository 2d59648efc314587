"""The real FFT of an n³ grid that is divided between the ranks.

In real space a rank holds planes of x, `Transform.real_box`. In Fourier space it holds planes of
ky, `Transform.mode_box`, in the order [kx, ky, kz] with kz ≥ 0. Neither direction is normalised.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft

from sheettools.parallel import boxes, ranks, threads
from sheettools.parallel.boxes import Box

CELLS_A_TASK = 1 << 16  # planes are transformed in batches that stay in a core's own cache


class Transform:
    def __init__(self, n: int, dtype: type[np.floating] = np.float32) -> None:
        self.n = n
        self.dtype = np.dtype(dtype)
        self.complex_dtype = np.result_type(dtype, np.complex64)
        self.real_boxes = boxes.slabs((n, n, n))
        self._mode_shape = (n, n, n // 2 + 1)
        self._half_done_boxes = boxes.slabs(self._mode_shape)
        self.mode_boxes = boxes.slabs(self._mode_shape, axis=1)
        self.real_box = self.real_boxes[ranks.rank()]
        self.mode_box = self.mode_boxes[ranks.rank()]
        self._batch = max(1, min(CELLS_A_TASK // n**2, n // 8))

    def wave_numbers(self) -> tuple[np.ndarray, ...]:
        """The integer kx, ky, kz of this rank's modes, to broadcast. Nyquist counts as +n/2."""
        return tuple(np.where(i > self.n // 2, i - self.n, i) for i in self.mode_box.indices())

    def forward(self, grid: np.ndarray) -> np.ndarray:
        modes = np.empty(self._half_done_boxes[ranks.rank()].shape, self.complex_dtype)
        self._by_planes(fft.rfft2, grid, self.dtype, modes)
        modes = self._transposed(modes, self._half_done_boxes, self.mode_boxes)
        by_ky = modes.swapaxes(0, 1)
        self._by_planes(partial(fft.fft, axis=1), by_ky, self.complex_dtype, by_ky)
        return modes

    def backward(self, modes: np.ndarray) -> np.ndarray:
        """The grid of these modes, which are overwritten."""
        by_ky, grid = modes.swapaxes(0, 1), np.empty(self.real_box.shape, self.dtype)
        self._by_planes(partial(fft.ifft, axis=1, norm="forward"), by_ky, self.complex_dtype, by_ky)
        modes = self._transposed(modes, self.mode_boxes, self._half_done_boxes)
        along_y_and_z = partial(fft.irfft2, s=(self.n, self.n), norm="forward")
        self._by_planes(along_y_and_z, modes, self.complex_dtype, grid)
        return grid

    def _transposed(self, modes: np.ndarray, held: list[Box], wanted: list[Box]) -> np.ndarray:
        return modes if ranks.size() == 1 else boxes.fetch(modes, held, wanted, self._mode_shape)

    def _by_planes(
        self,
        transform: Callable[..., np.ndarray],
        given: np.ndarray,
        dtype: np.dtype,
        out: np.ndarray,
    ) -> None:
        """Each batch is copied, so that it lies together in the cache."""

        def run(first: int, _: int) -> None:
            planes = slice(first, first + self._batch)
            out[planes] = transform(np.array(given[planes], dtype, order="C"), overwrite_x=True)

        threads.over_items(run, range(0, len(given), self._batch))
