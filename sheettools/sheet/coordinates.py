"""Positions as 32-bit integers, in which the box is 2³⁰ long.

The precision is 1e-9 of the box everywhere, and a drift is never lost to rounding. The two top bits
count whole boxes, so a position stays unwrapped; masking them off wraps it.
"""

from typing import Any

import numpy as np

from sheettools.kernels.compiler import inline
from sheettools.parallel.boxes import Box

BITS = 30
BOX = 1 << BITS


def to_fixed(boxes: np.ndarray) -> np.ndarray:
    """Integer coordinates of lengths given in boxes."""
    return np.rint(np.asarray(boxes, np.float64) * BOX).astype(np.int64).astype(np.int32)


def lattice_axes(box: Box, n: int, offset: float) -> tuple[np.ndarray, ...]:
    """q = (i + offset) L/n along each axis of a box."""
    return tuple(to_fixed((index.ravel() + offset) / n) for index in box.indices())


def morton_keys(boxes: np.ndarray) -> np.ndarray:
    """The place on a space-filling curve of points (n, 3), given in boxes."""
    x, y, z = (spread_bits.py_func(c) for c in (np.mod(boxes.T, 1) * (1 << 20)).astype(np.int64))
    return x << 2 | y << 1 | z


@inline
def spread_bits(i: Any) -> Any:
    """The low 21 bits of an integer, with two zeros before each."""
    i = (i | i << 32) & 0x1F00000000FFFF
    i = (i | i << 16) & 0x1F0000FF0000FF
    i = (i | i << 8) & 0x100F00F00F00F00F
    i = (i | i << 4) & 0x10C30C30C30C30C3
    return (i | i << 2) & 0x1249249249249249


@inline
def gather_bits(i: Any) -> Any:
    """The reverse: every third bit."""
    i &= 0x1249249249249249
    i = (i | i >> 2) & 0x10C30C30C30C30C3
    i = (i | i >> 4) & 0x100F00F00F00F00F
    i = (i | i >> 8) & 0x1F0000FF0000FF
    i = (i | i >> 16) & 0x1F00000000FFFF
    return (i | i >> 32) & 0x1FFFFF
