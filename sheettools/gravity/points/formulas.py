"""The short-range field of points, a vector of sources at a time.

Each function returns `sums` with the sources' ten numbers added lane by lane, with G = 1. `d` is
the target's position less the source's, and `cut` is 1/a for the cone of radius a, or 0 for none.
"""

from sheettools.gravity.field import Sums
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, floats, maximum, minimum, where
from sheettools.kernels.vectors import plus_scaled, scaled


@inline
def add_points(
    sums: Sums, d: Vector, distance: tuple[Lanes, Lanes], mass: Lanes, cut: float
) -> Sums:
    """Point masses. `distance` is r and 1/r. The cone's part of eq. B26 is a polynomial in r."""
    (r, inverse), c, c3 = distance, floats(cut), floats(cut**3)
    inverse2, s = inverse * inverse, r * c
    mass = where(s < 1, mass, 0)
    newtonian, rim = mass * inverse * inverse2, mass * (3 * c3) * s
    depth = mass * (inverse + (r * r * (2 * c3 - c3 * s) - 2 * c))
    pull, c_r2 = mass * (4 * c3) - rim - newtonian, 3 * newtonian - rim
    return _add_central(sums, d, depth, pull, c_r2 * inverse2)


@inline
def add_softened_points(
    sums: Sums, d: Vector, distance: tuple[Lanes, Lanes], mass: Lanes, reach: Lanes, cut: float
) -> Sums:
    """The same for those within the `reach` of GADGET's spline."""
    (r, inverse), c3, per_reach = distance, cut**3, 1 / reach
    s, inverse3 = r * cut, inverse * inverse * inverse
    per_volume = per_reach * per_reach * per_reach
    k, b, c_r2 = _spline(minimum(r * per_reach, 1))
    depth = k * per_reach - where(s < 1, (2 - s * s * (2 - s)) * cut, inverse)
    pull = where(s < 1, (4 - 3 * s) * c3, inverse3) - b * per_volume
    c_r2 = c_r2 * per_volume - where(s < 1, 3 * s * c3, 3 * inverse3)
    return _add_central(sums, d, mass * depth, mass * pull, mass * c_r2 * inverse * inverse)


@inline
def _add_central(sums: Sums, d: Vector, depth: Lanes, pull: Lanes, shear: Lanes) -> Sums:
    """φ = −depth, f = pull·d and T = pull + shear·d d."""
    w = scaled(d, shear)
    return (
        sums[0] - depth,
        *plus_scaled(sums[1:4], d, pull),
        sums[4] + pull + w[0] * d[0],
        sums[5] + w[0] * d[1],
        sums[6] + w[0] * d[2],
        sums[7] + pull + w[1] * d[1],
        sums[8] + w[1] * d[2],
        sums[9] + pull + w[2] * d[2],
    )


@inline
def _spline(u: Lanes) -> Vector:
    """K, B and C·r² of the cubic spline (Springel, Yoshida & White 2001), at u = r/reach < 1."""
    core, u2, inverse = u < 0.5, u * u, 1 / maximum(u, 0.5)
    inverse3 = inverse * inverse * inverse
    k = 3.2 - inverse * (1 / 15) - u2 * (32 / 3 + u * (-16 + u * (9.6 - u * (32 / 15))))
    b = 64 / 3 - inverse3 * (1 / 15) + u * (-48 + u * (38.4 - u * (32 / 3)))
    c = u * (48 + u * (32 * u - 76.8)) - 0.2 * inverse3
    return (
        where(core, 2.8 - u2 * (16 / 3 + u2 * (6.4 * u - 9.6)), k),
        where(core, 32 / 3 + u2 * (32 * u - 38.4), b),
        where(core, u2 * (76.8 - 96 * u), c),
    )
