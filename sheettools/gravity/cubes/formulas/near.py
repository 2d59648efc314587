"""The exact Newtonian field of cubes with a linear density, in float32 lanes.

The volume integral reduces to one over each edge and one over each face: 8 square roots,
12 logarithms and 6 angles. The cube has side 1, and is mirrored so that the target is at x ≥ 0.
A pair (lower, upper) holds a quantity at the two faces across one axis; u is a face less x.
"""

import math

from sheettools.gravity.field import Sums
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, floats, maximum, minimum, where
from sheettools.kernels.vectors import dot, scaled

Pair = tuple[Lanes, Lanes]
Edge = Vector  # ∫du/R, ΔR and ∫R du
Edges = tuple[Edge, Edge, Edge, Edge]  # along k, at (i, j) = (−,−), (−,+), (+,−), (+,+)
Corners = tuple[Lanes, ...]  # R at the corners, with k varying fastest


@inline
def exact_cubes(d: Vector, side: Lanes, mass: Lanes, dipole: Vector) -> Sums:
    """φ, f and T with G = 1, at `d` from the centres: eq. B11 with B8 and B12, regrouped."""
    inverse = 1 / side
    one = floats(1)
    sx, sy, sz = lanes.copysign(one, d[0]), lanes.copysign(one, d[1]), lanes.copysign(one, d[2])
    x = scaled((lanes.absolute(d[0]), lanes.absolute(d[1]), lanes.absolute(d[2])), inverse)
    per_volume = inverse * inverse * inverse
    g = scaled((dipole[0] * sx, dipole[1] * sy, dipole[2] * sz), 12 * per_volume * inverse)
    rho = mass * per_volume + dot(g, x)  # eq. 18 with 19 and 20, continued to the target
    ux, uy, uz = (-0.5 - x[0], 0.5 - x[0]), (-0.5 - x[1], 0.5 - x[1]), (-0.5 - x[2], 0.5 - x[2])
    r_xyz = _corners(ux[0], uy, uz) + _corners(ux[1], uy, uz)
    r_yzx = _cycled(r_xyz)
    r_zxy = _cycled(r_yzx)
    along_z, along_x = _edges(ux, uy, uz, r_xyz), _edges(uy, uz, ux, r_yzx)
    along_y = _edges(uz, ux, uy, r_zxy)
    g_yzx, g_zxy = (g[1], g[2], g[0]), (g[2], g[0], g[1])
    ax = _across(ux, uy, uz, r_xyz, along_z, along_y, rho, g)
    ay = _across(uy, uz, ux, r_yzx, along_x, along_z, rho, g_yzx)
    az = _across(uz, ux, uy, r_zxy, along_y, along_x, rho, g_zxy)
    volume = 0.5 * (ax[0] + ay[0] + az[0])  # ∫dV/R
    return (
        -(rho * volume + ax[1] + ay[1] + az[1]) * side * side,
        (g[0] * volume - ax[3]) * side * sx,
        (g[1] * volume - ay[3]) * side * sy,
        (g[2] * volume - az[3]) * side * sz,
        ax[4] - g[0] * ax[2],
        (_shear(ux, uy, along_z, rho, g) - g[0] * ay[2] - g[1] * ax[2]) * sx * sy,
        (_shear(uz, ux, along_y, rho, g_zxy) - g[2] * ax[2] - g[0] * az[2]) * sx * sz,
        ay[4] - g[1] * ay[2],
        (_shear(uy, uz, along_x, rho, g_yzx) - g[1] * az[2] - g[2] * ay[2]) * sy * sz,
        az[4] - g[2] * az[2],
    )


@inline
def _corners(ui: Lanes, uj: Pair, uk: Pair) -> Corners:
    low, high = ui * ui + uj[0] * uj[0], ui * ui + uj[1] * uj[1]
    below, above = uk[0] * uk[0], uk[1] * uk[1]
    return (
        lanes.sqrt(low + below),
        lanes.sqrt(low + above),
        lanes.sqrt(high + below),
        lanes.sqrt(high + above),
    )


@inline
def _cycled(r: Corners) -> Corners:
    """From the order (i, j, k) to (j, k, i)."""
    return r[0], r[4], r[1], r[5], r[2], r[6], r[3], r[7]


@inline
def _edges(ui: Pair, uj: Pair, uk: Pair, r: Corners) -> Edges:
    return (
        _edge(ui[0], uj[0], uk, r[0], r[1]),
        _edge(ui[0], uj[1], uk, r[2], r[3]),
        _edge(ui[1], uj[0], uk, r[4], r[5]),
        _edge(ui[1], uj[1], uk, r[6], r[7]),
    )


@inline
def _edge(ui: Lanes, uj: Lanes, uk: Pair, r_low: Lanes, r_high: Lanes) -> Edge:
    # ln[(R₋ − u₋)/(R₊ − u₊)], with R₊ − u₊ = b²/(R₊ + u₊) where it would cancel. On the edge itself
    # the true value is infinite, and the floor keeps it finite.
    b2 = ui * ui + uj * uj
    beside, far, near = uk[1] > 0, r_low - uk[0], r_high + lanes.absolute(uk[1])
    log = _log_ratio(where(beside, far * near, far), maximum(where(beside, b2, near), 1e-14))
    return log, r_high - r_low, 0.5 * (uk[1] * r_high - uk[0] * r_low + b2 * log)


@inline
def _log_ratio(top: Lanes, bottom: Lanes) -> Lanes:
    """Take out the nearest power of two by the floats' bits; the rest is 2·artanh of under 0.21."""
    power = (lanes.reinterpret(top) - lanes.reinterpret(bottom) + (1 << 22)) >> 23
    bottom = lanes.reinterpret(lanes.reinterpret(bottom) + (power << 23))
    s = (top - bottom) / (top + bottom)
    s2 = s * s
    return floats(power) * math.log(2) + s * (2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))


@inline
def _across(
    ui: Pair, uj: Pair, uk: Pair, r: Corners, along_k: Edges, along_j: Edges, rho: Lanes, g: Vector
) -> tuple[Lanes, ...]:
    """The upper face's terms less the lower's."""
    low = _face(ui[0], uj, uk, r[:4], along_k[:2], (along_j[0], along_j[2]), rho, g)
    high = _face(ui[1], uj, uk, r[4:], along_k[2:], (along_j[1], along_j[3]), rho, g)
    return high[0] - low[0], high[1] - low[1], high[2] - low[2], high[3] - low[3], high[4] - low[4]


@inline
def _face(
    u: Lanes,
    uj: Pair,
    uk: Pair,
    r: Corners,
    at_j: tuple[Edge, Edge],
    at_k: tuple[Edge, Edge],
    rho: Lanes,
    g: Vector,
) -> tuple[Lanes, ...]:
    """u·P, g·W and P, with P = ∫dA/R and W = ∫R dA; then the face's terms in fᵢ and Tᵢᵢ."""
    angle = _solid_angle(u, uj, uk, r)
    p = uj[1] * at_j[1][0] - uj[0] * at_j[0][0] + uk[1] * at_k[1][0] - uk[0] * at_k[0][0]
    p -= u * angle
    w = uj[1] * at_j[1][2] - uj[0] * at_j[0][2] + uk[1] * at_k[1][2] - uk[0] * at_k[0][2]
    on_face = rho + g[0] * u
    pull = on_face * p + g[1] * (at_j[1][2] - at_j[0][2]) + g[2] * (at_k[1][2] - at_k[0][2])
    tide = u * (g[1] * (at_j[1][0] - at_j[0][0]) + g[2] * (at_k[1][0] - at_k[0][0]))
    return u * p, g[0] * (w + u * u * p) * (1 / 3), p, pull, tide - on_face * angle


@inline
def _solid_angle(u: Lanes, uj: Pair, uk: Pair, r: Corners) -> Lanes:
    """The argument of the product of h·R ± i·uⱼuₖ over the corners; 0 in the face's plane."""
    h = lanes.absolute(u)
    low = _product((h * r[0], uj[0] * uk[0]), (h * r[1], -uj[0] * uk[1]))
    high = _product((h * r[2], -uj[1] * uk[0]), (h * r[3], uj[1] * uk[1]))
    real, imaginary = _product(low, high)
    angle = _argument(real, imaginary)
    over = (uj[1] > 0) & (uk[1] > 0) & (h < 1)
    angle = where(angle < where(over, floats(0.25), -1.5), angle + 2 * math.pi, angle)
    return where(h > 0, angle * lanes.copysign(floats(1), u), 0)


@inline
def _product(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _argument(x: Lanes, y: Lanes) -> Lanes:
    """atan2(y, x) to 2e-6."""
    along, across = lanes.absolute(x), lanes.absolute(y)
    t = minimum(along, across) / maximum(maximum(along, across), 1e-37)
    t2 = t * t
    tail = -0.11642648 + t2 * (0.05264735 - 0.01171914 * t2)
    angle = t * (0.99997722 + t2 * (-0.33262283 + t2 * (0.19354038 + t2 * tail)))
    angle = where(across > along, math.pi / 2 - angle, angle)
    return lanes.copysign(where(x < 0, math.pi - angle, angle), y)


@inline
def _shear(ui: Pair, uj: Pair, along_k: Edges, rho: Lanes, g: Vector) -> Lanes:
    """The edges' part of Tᵢⱼ."""
    a, b, c, d = along_k
    low, high = rho + g[0] * ui[0], rho + g[0] * ui[1]
    below, above = g[1] * uj[0], g[1] * uj[1]
    logs = (low + below) * a[0] - (low + above) * b[0] - (high + below) * c[0]
    return logs + (high + above) * d[0] + g[2] * (a[1] - b[1] - c[1] + d[1])
