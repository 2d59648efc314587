"""Fourier interpolation from the tracers to the silent particles.

It is separable, so each axis in turn is multiplied by the periodic sinc. A rank computes only the
rows that it keeps, and holds a small part of the lines through its domain at a time.
"""

from collections.abc import Sequence

import numpy as np

from sheettools.parallel import boxes, ranks, threads
from sheettools.parallel.boxes import Box

ROUNDS = 8


def refine(field: np.ndarray, tracer_boxes: Sequence[Box], n: int) -> np.ndarray:
    """A scalar field on a periodic n³ lattice, at (j + 1/2)/2 spacings from node 0. Collective.

    `field` fills this rank's box, and the float32 result fills that box scaled by 2.
    """
    field = np.ascontiguousarray(field, np.float32)
    period = [n, n, n]
    for axis in range(3):
        field = _double(field, tracer_boxes, tuple(period), axis)
        period[axis] *= 2
        tracer_boxes = [
            _with_span(box, axis, 2 * box.start[axis], 2 * box.stop[axis]) for box in tracer_boxes
        ]
    return field


def _double(
    field: np.ndarray, have: Sequence[Box], period: tuple[int, ...], axis: int
) -> np.ndarray:
    """The field at twice as many points along one axis."""
    own, n = have[ranks.rank()], period[axis]
    across = 1 if axis == 0 else 0
    weights = _periodic_sinc((np.arange(2 * own.start[axis], 2 * own.stop[axis]) + 0.5) / 2, n)
    fine = np.empty(_with_span(own, axis, 0, len(weights)).shape, np.float32)
    fine_planes = np.moveaxis(fine, (across, axis), (0, 1))

    def lines_through(box: Box, part: int) -> Box:
        planes = ranks.share(box.shape[across], part, ROUNDS)
        first = box.start[across]
        box = _with_span(box, across, first + planes.start, first + planes.stop)
        return _with_span(box, axis, 0, n) if box.cells else box

    for part in range(ROUNDS):
        lines = boxes.fetch(field, have, [lines_through(box, part) for box in have], period)
        if lines.size:
            first = ranks.share(own.shape[across], part, ROUNDS).start
            _multiply(weights, np.moveaxis(lines, (across, axis), (0, 1)), fine_planes[first:])
    return fine


def _multiply(weights: np.ndarray, planes: np.ndarray, out: np.ndarray) -> None:
    threads.over_range(lambda i, j: np.matmul(weights, planes[i:j], out=out[i:j]), len(planes))


def _periodic_sinc(points: np.ndarray, n: int) -> np.ndarray:
    """The weights of n nodes at points between them. The Nyquist mode is taken as a cosine."""
    angle = np.pi * np.subtract.outer(points, np.arange(n))
    envelope = np.sin(angle / n) if n % 2 else np.tan(angle / n)
    return (np.sin(angle) / (n * envelope)).astype(np.float32)


def _with_span(box: Box, axis: int, start: int, stop: int) -> Box:
    return Box(
        (*box.start[:axis], start, *box.start[axis + 1 :]),
        (*box.stop[:axis], stop, *box.stop[axis + 1 :]),
    )
