"""Vectors in float64, as tuples inside kernels."""

from sheettools.kernels.compiler import inline

Point = tuple[float, float, float]


@inline
def dot(u: Point, v: Point) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def cross(u: Point, v: Point) -> Point:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def minus(u: Point, v: Point) -> Point:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inline
def times(u: Point, factor: float) -> Point:
    return u[0] * factor, u[1] * factor, u[2] * factor
