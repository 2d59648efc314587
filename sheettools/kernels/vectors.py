"""Three-vectors whose components are lanes or plain numbers, for use inside kernels."""

from typing import Any

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector

Point = tuple[float, float, float]


@inline
def load3(memory: Any, index: int, stride: int) -> Vector:
    return (
        lanes.load(memory, index),
        lanes.load(memory, index + stride),
        lanes.load(memory, index + 2 * stride),
    )


@inline
def store3(memory: Any, index: int, stride: int, v: Vector) -> None:
    lanes.store(memory, index, v[0])
    lanes.store(memory, index + stride, v[1])
    lanes.store(memory, index + 2 * stride, v[2])


@inline
def dot(u: Vector, v: Vector) -> Lanes:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def scaled(v: Vector, factor: Lanes) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@inline
def plus_scaled(u: Vector, v: Vector, factor: Lanes) -> Vector:
    """u + factor·v"""
    return u[0] + v[0] * factor, u[1] + v[1] * factor, u[2] + v[2] * factor


@inline
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def determinant(a: Vector, b: Vector, c: Vector) -> Lanes:
    return dot(a, cross(b, c))


@inline
def minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inline
def as_float(integer: int) -> float:
    """Its 32 bits, to be kept among floats."""
    return np.int32(integer).view(np.float32)  # type: ignore[return-value]


@inline
def as_integer(bits: float) -> int:
    return np.float32(bits).view(np.int32)  # type: ignore[return-value]
