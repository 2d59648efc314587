"""The short-range field of distant cubes, a vector of sources at a time.

Each function returns `sums` with the sources' ten numbers added lane by lane, in the order of
`field.py`, with G = 1. `d` is the target's position less the source's, `dipole` the first moment of
a cube about its centre, and `cut` is 1/a for the cone kernel of radius a, or 0 for no split.
"""

from sheettools.gravity.field import Sums
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, floats, maximum
from sheettools.kernels.vectors import dot, plus_scaled, scaled


@inline
def _add(sums: Sums, depth: Lanes, force: Vector, diagonal: Vector, n: Vector, w: Vector) -> Sums:
    """φ = −depth, and Tᵢⱼ = δᵢⱼ diagonalᵢ + nᵢwⱼ + wᵢnⱼ."""
    return (
        sums[0] - depth,
        sums[1] + force[0],
        sums[2] + force[1],
        sums[3] + force[2],
        sums[4] + diagonal[0] + (n[0] + n[0]) * w[0],
        sums[5] + n[0] * w[1] + n[1] * w[0],
        sums[6] + n[0] * w[2] + n[2] * w[0],
        sums[7] + diagonal[1] + (n[1] + n[1]) * w[1],
        sums[8] + n[1] * w[2] + n[2] * w[1],
        sums[9] + diagonal[2] + (n[2] + n[2]) * w[2],
    )


@inline
def _add_radial(sums: Sums, n: Vector, mass: Lanes, dipole: Vector, kernel: Sums) -> Sums:
    """The field of −φ = mass·K − dipole·∇K (eq. B39), given the derivatives of K along n.

    They are K, K′, A = K′/r, B = K″ − A, B/r and C = K‴ − 3B/r.
    """
    k, slope, a, b, b_over_r, c = kernel
    along = dot(dipole, n)
    force = plus_scaled(scaled(n, mass * slope - b * along), dipole, -a)
    w = plus_scaled(scaled(n, 0.5 * (mass * b - c * along)), dipole, -b_over_r)
    diagonal = mass * a - b_over_r * along
    return _add(sums, mass * k - along * slope, force, (diagonal, diagonal, diagonal), n, w)


@inline
def shell_width(side: Lanes, cut: float) -> Lanes:
    """Half the side, over a. A much thinner shell would be lost in rounding."""
    return maximum(side * (0.5 * cut), 0.01)


@inline
def add_far_cubes(
    sums: Sums,
    d: Vector,
    distance: tuple[Lanes, Lanes],
    shell: tuple[Lanes, Lanes],
    mass: Lanes,
    dipole: Vector,
    cut: float,
) -> Sums:
    """Eq. B40 to second order. `distance` is r and 1/r, and 1/r = 0 leaves a lane out. `shell` is
    h and 1/(2h), with h from `shell_width`.

    A point has q = r·K = u³(2 − u) with u = 1 − r/a. A cube is taken as the spherical shell with
    its second moments, whose q is the mean of that over u ± h. This is exact to second order, and
    it stays smooth where the sphere r = a cuts the cube, as a Taylor series would not.
    """
    r, inverse = distance
    k, q1, q2, q3 = inverse, floats(0), floats(0), floats(0)  # q and its derivatives, all over r
    if cut > 0:
        u, mean = 1 - r * cut, shell[1] * inverse
        d1, d2, d3, d4, d5 = _power_differences(maximum(u + shell[0], 0), maximum(u - shell[0], 0))
        k, mean = (0.5 * d4 - 0.2 * d5) * mean, mean * cut
        q1, mean = (d4 - 2 * d3) * mean, mean * (6 * cut)
        q2, q3 = (d2 - d3 * (2 / 3)) * mean, (d2 - d1) * (mean * (2 * cut))
    slope = q1 - k * inverse
    a = slope * inverse
    b = q2 - 3 * a
    b_over_r = b * inverse
    c = q3 - 3 * (a * inverse + 2 * b_over_r)
    return _add_radial(sums, scaled(d, inverse), mass, dipole, (k, slope, a, b, b_over_r, c))


@inline
def _power_differences(x: Lanes, y: Lanes) -> tuple[Lanes, ...]:
    """xⁿ − yⁿ for n = 1 to 5, without cancellation."""
    first, y2 = x - y, y * y
    second = first * (x + y)
    fourth = second * (x * x + y2)
    return first, second, x * second + y2 * first, fourth, x * fourth + y2 * y2 * first


@inline
def add_corners(
    sums: Sums, d: Vector, inverse: Lanes, side: Lanes, mass: Lanes, dipole: Vector, cut: float
) -> Sums:
    """Orders 3 and 4 of eq. B40, which set a cube apart from a sphere. They fade towards r = a.

    −φ = Σ thirdᵢ (3nᵢ − 5nᵢ³) + fourth·(21 − 35 Σnᵢ⁴). 1/r = 0 leaves a lane out.
    """
    n, closeness, r2 = scaled(d, inverse), side * inverse, dot(d, d)
    strength = closeness * closeness * inverse * maximum(1 - r2 * r2 * cut**4, 0)
    third = scaled(dipole, strength * inverse * (1 / 20))
    fourth = mass * strength * closeness * closeness * (1 / 960)
    n2 = n[0] * n[0], n[1] * n[1], n[2] * n[2]
    t1 = third[0] * n[0], third[1] * n[1], third[2] * n[2]
    linear, cubic, quartic = t1[0] + t1[1] + t1[2], dot(t1, n2), fourth * dot(n2, n2)
    once = 35 * cubic - 15 * linear + 315 * quartic - 105 * fourth
    twice = 52.5 * linear - 157.5 * cubic - 1732.5 * quartic + 367.5 * fourth
    inverse2 = inverse * inverse
    x = _corner_axis(n[0], n2[0], third[0], fourth, once, twice)
    y = _corner_axis(n[1], n2[1], third[1], fourth, once, twice)
    z = _corner_axis(n[2], n2[2], third[2], fourth, once, twice)
    return _add(
        sums,
        3 * linear - 5 * cubic - 35 * quartic + 21 * fourth,
        scaled((x[0], y[0], z[0]), inverse),
        scaled((x[1], y[1], z[1]), inverse2),
        n,
        scaled((x[2], y[2], z[2]), inverse2),
    )


@inline
def _corner_axis(
    n: Lanes, n2: Lanes, third: Lanes, fourth: Lanes, once: Lanes, twice: Lanes
) -> Vector:
    """One axis's r·f, r²·diagonal and r²·w."""
    odd = fourth * n
    return (
        3 * third + once * n - n2 * (15 * third + 140 * odd),
        once - n * (30 * third + 420 * odd),
        twice * n - 15 * third + n2 * (105 * third + 1260 * odd),
    )


@inline
def subtract_long_range(
    sums: Sums, d: Vector, side: Lanes, mass: Lanes, dipole: Vector, cut: float
) -> Sums:
    """For cubes wholly within a (eq. B28, B29). The mesh has K = 2c − 2c³r² + c⁴r³; c = 1/a.

    Over a cube, r² averages to r² + side²/4, and r³ to (r² + side²/3)^(3/2) at second order.
    """
    r2, side2 = dot(d, d), side * side
    r = lanes.sqrt(r2 + side2 * (1 / 3))
    c3, c4 = floats(cut**3), floats(cut**4)
    k = 2 * c3 * (r2 + 0.25 * side2) - 2 * cut - c4 * r * r * r
    a = 4 * c3 - 3 * c4 * r
    kernel = k, a * r, a, -3 * c4 * r, -3 * c4, 3 * c4
    return _add_radial(sums, scaled(d, 1 / r), mass, dipole, kernel)
