"""Vectors in float64, as tuples inside kernels. kernels/vectors.py has their products."""

from sheettools.kernels.compiler import inline

Point = tuple[float, float, float]


@inline
def minus(u: Point, v: Point) -> Point:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]
