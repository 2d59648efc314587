"""The real FFT of an n³ grid that is divided between the ranks.

In real space a rank holds planes of x, `Transform.real_box`. In Fourier space it holds planes of
ky, `Transform.mode_box`, in the order [kx, ky, kz] with kz ≥ 0. Neither direction is normalised.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyfftw

from sheettools.parallel import boxes, ranks, threads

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
        self._plans: dict[int, _Plans] = {}

    def wave_numbers(self) -> tuple[np.ndarray, ...]:
        """The integer kx, ky, kz of this rank's modes, to broadcast. Nyquist counts as +n/2."""
        return tuple(np.where(i > self.n // 2, i - self.n, i) for i in self.mode_box.indices())

    def forward(self, grid: np.ndarray) -> np.ndarray:
        modes = self._transpose_to_modes(self._forward_planes(grid))
        self._along_x(modes, lambda plans: plans.columns_forward.execute())
        return modes

    def backward(self, modes: np.ndarray) -> np.ndarray:
        """The grid of these modes, which are overwritten."""
        grid = np.empty(self.real_box.shape, self.dtype)
        self._along_x(modes, lambda plans: plans.columns_backward.execute())
        self._backward_planes(self._transpose_to_planes(modes), grid)
        return grid

    def _forward_planes(self, grid: np.ndarray) -> np.ndarray:
        half_done = np.empty(self._half_done_boxes[ranks.rank()].shape, self.complex_dtype)

        def transform(plans: _Plans, planes: slice) -> None:
            count = planes.stop - planes.start
            plans.real[:count] = grid[planes]
            plans.planes_forward.execute()
            half_done[planes] = plans.columns[:count]

        self._in_batches(len(grid), transform)
        return half_done

    def _backward_planes(self, half_done: np.ndarray, grid: np.ndarray) -> None:
        def transform(plans: _Plans, planes: slice) -> None:
            count = planes.stop - planes.start
            plans.columns[:count] = half_done[planes]
            plans.planes_backward.execute()
            grid[planes] = plans.real[:count]

        self._in_batches(len(grid), transform)

    def _along_x(self, modes: np.ndarray, operate: Callable[["_Plans"], None]) -> None:
        by_ky = modes.swapaxes(0, 1)

        def transform(plans: _Plans, rows: slice) -> None:
            count = rows.stop - rows.start
            plans.columns[:count] = by_ky[rows]
            operate(plans)
            by_ky[rows] = plans.columns[:count]

        self._in_batches(len(by_ky), transform)

    def _transpose_to_modes(self, half_done: np.ndarray) -> np.ndarray:
        if ranks.size() == 1:
            return half_done
        return boxes.fetch(half_done, self._half_done_boxes, self.mode_boxes, self._mode_shape)

    def _transpose_to_planes(self, modes: np.ndarray) -> np.ndarray:
        if ranks.size() == 1:
            return modes
        return boxes.fetch(modes, self.mode_boxes, self._half_done_boxes, self._mode_shape)

    def _in_batches(self, planes: int, task: Callable[["_Plans", slice], None]) -> None:
        for thread in range(len(self._plans), threads.count()):  # FFTW's planner is not re-entrant
            self._plans[thread] = _Plans(self.n, self._batch, self.dtype, self.complex_dtype)

        def run(batch: slice, thread: int) -> None:
            plans = self._plans[thread]
            count = batch.stop - batch.start
            if count < self._batch:  # left-overs would grow with every transform, and overflow
                plans.real[count:] = plans.columns[count:] = 0
            task(plans, batch)

        starts = range(0, planes, self._batch)
        threads.over_items(run, [slice(i, min(i + self._batch, planes)) for i in starts])


class _Plans:
    """One thread's buffers and plans. Plans are estimated, not timed, so that runs repeat."""

    def __init__(self, n: int, batch: int, real: np.dtype, complex_: np.dtype) -> None:
        self.real = pyfftw.zeros_aligned((batch, n, n), real)
        self.columns = pyfftw.zeros_aligned((batch, n, n // 2 + 1), complex_)

        def plan(source: np.ndarray, target: np.ndarray, axes: Any, direction: str) -> Any:
            return pyfftw.FFTW(source, target, axes, f"FFTW_{direction}", ("FFTW_ESTIMATE",))

        self.planes_forward = plan(self.real, self.columns, (1, 2), "FORWARD")
        self.planes_backward = plan(self.columns, self.real, (1, 2), "BACKWARD")
        self.columns_forward = plan(self.columns, self.columns, (1,), "FORWARD")
        self.columns_backward = plan(self.columns, self.columns, (1,), "BACKWARD")
