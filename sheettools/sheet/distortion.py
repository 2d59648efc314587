"""The distortion tensor Dxq = ∂x/∂q, and what it says: stream density, turned axes, morphology."""

import math

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, maximum, minimum, where
from sheettools.kernels.vectors import cross, determinant, dot, load3, plus_scaled, scaled, store3
from sheettools.parallel import threads
from sheettools.sheet.basis import Basis, columns
from sheettools.sheet.parcels import PARCEL, pack_rows, place, unpack_rows

TURNED = math.pi / 4  # the paper's threshold for an axis that has left its first direction
MOST_SWEEPS = 6

Matrix = tuple[Vector, Vector, Vector]  # its columns


def finite_difference(padded: np.ndarray, spacing: float) -> np.ndarray:
    """Dxq by central differences (eq. 6) of a displacement with a margin of one all round."""
    return gradient(padded, spacing) + np.eye(3)


def gradient(padded: np.ndarray, spacing: float) -> np.ndarray:
    """[..., i, j] = ∂fieldᵢ/∂qⱼ by central differences (eq. 6, 7), in float64."""
    inner = [slice(1, -1)] * 3
    result = np.empty((*padded[tuple(inner)].shape, 3))
    for axis in range(3):
        ahead, behind = inner.copy(), inner.copy()
        ahead[axis], behind[axis] = slice(2, None), slice(None, -2)
        np.subtract(padded[tuple(ahead)], padded[tuple(behind)], result[..., axis], dtype=float)
    result /= 2 * spacing
    return result


def log10_stream_density(dxq: np.ndarray, log2_scale: np.ndarray | int = 0) -> np.ndarray:
    """log₁₀ of ρ_stream/ρ̄ = 1/|det Dxq| (eq. 8), where Dxq is `dxq` × 2^log2_scale."""
    log_det = np.linalg.slogdet(dxq)[1] + 3 * math.log(2) * np.asarray(log2_scale, float)
    return -log_det / math.log(10)


def angles(dxq: np.ndarray, kind: str, *factors: np.ndarray) -> np.ndarray:
    """The three angles (section 2.3) of tensors (..., 3, 3), largest first; `kind` is polar or svd.

    With `factors`, their log2_scales and mixing, the tensors are those of a `Basis`.
    """
    count, tensors = dxq.size // 9, np.asarray(dxq, np.float64)
    arrays = [pack_rows(array.reshape(count, -1)) for array in (tensors, *factors)]
    cosines = np.empty((len(arrays[0]), 3, PARCEL), np.float32)

    def fill(i: int, j: int) -> None:
        _fill_cosines(Basis(*(array[i:j] for array in arrays)), kind == "polar", cosines[i:j])

    threads.over_range(fill, len(cosines))
    return np.arccos(unpack_rows(cosines, count)).reshape(dxq.shape[:-1])


def classes(angles: np.ndarray, threshold: float = TURNED) -> np.ndarray:
    """The number of turned axes (section 2.3): 0 to 3 for void, pancake, filament and halo."""
    return (angles > threshold).sum(axis=-1, dtype=np.uint8)


@kernel
def _fill_cosines(basis: Basis, polar: bool, cosines: np.ndarray) -> None:
    for body in range(0, len(cosines) * PARCEL, WIDTH):
        store3(cosines, place(body, 3), PARCEL, turn_cosines(basis, body, polar))


@inline
def _well_conditioned(basis: Basis, body: int) -> Matrix:
    """A matrix with the U and V of Dxq = U S Vᵀ, in order, and singular values from 0.07 to 2.

    Rounding leaves only the longest axis in D = Dxq/|Dxq|, and only the shortest in the inverse
    C = U S⁻¹ Vᵀ/|S⁻¹|. The cofactors of D + C, across both, hold the middle one.
    """
    direct = _normalised(columns(basis.dxq, body))
    inverse = _cofactors(direct)
    sign = lanes.copysign(lanes.doubles(1), dot(direct[0], inverse[0]))
    if len(basis.mixing):
        x, y, z = load3(basis.log2_scales, place(body, 3), PARCEL)
        most, least = maximum(maximum(x, y), z), minimum(minimum(x, y), z)
        mixing = columns(basis.mixing, body)
        direct = _normalised(_product(direct, (x - most, y - most, z - most), mixing))
        inverse = _product(inverse, (least - x, least - y, least - z), _cofactors(mixing))
    d, c, sign = _singles(direct), _singles(_normalised(inverse)), floats(sign)
    across = _cofactors(_plus_scaled(d, c, sign))
    return _plus_scaled(_plus_scaled(d, across, sign * 0.5), c, sign * 0.125)


@subroutine
def turn_cosines(basis: Basis, body: int, polar: bool) -> Vector:
    """The angles' cosines, least first, from D = U S Vᵀ (eq. 10) by one-sided Jacobi rotations.

    svd: cos αᵢ = uᵢ·vᵢ (eq. 12). polar: with R = U Vᵀ, s = det R and cos θ = (trace R − s)/2, they
    are (θ, θ, 0) for s = 1 and (π, θ, θ) for s = −1; a crossing of singular values leaves R alone.
    """
    a, b, c = _well_conditioned(basis, body)
    one, zero = floats(1), floats(0)
    va, vb, vc = (one, zero, zero), (zero, one, zero), (zero, zero, one)
    for _ in range(MOST_SWEEPS):
        a, b, va, vb, turned_ab = _make_orthogonal(a, b, va, vb)
        a, c, va, vc, turned_ac = _make_orthogonal(a, c, va, vc)
        b, c, vb, vc, turned_bc = _make_orthogonal(b, c, vb, vc)
        if not lanes.any_true(turned_ab | turned_ac | turned_bc):
            break
    a, b, c = _unit(a), _unit(b), _unit(c)
    x, y, z = dot(a, va), dot(b, vb), dot(c, vc)
    handedness = determinant(a, b, c)
    if polar:
        cosine = (x + y + z - lanes.copysign(one, handedness)) * 0.5
        x, y, z = cosine, cosine, lanes.copysign(one, handedness)
    singular = lanes.absolute(handedness) < 0.5  # two axes of no length have no direction
    x, y, z = _clipped(x, singular), _clipped(y, singular), _clipped(z, singular)
    low, high = minimum(x, y), maximum(x, y)
    return minimum(low, z), maximum(low, minimum(high, z)), maximum(high, z)


@inline
def _cofactors(m: Matrix) -> Matrix:
    return cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])


@inline
def _normalised(m: Matrix) -> Matrix:
    shrink = 1 / lanes.sqrt(dot(m[0], m[0]) + dot(m[1], m[1]) + dot(m[2], m[2]) + 1e-300)
    return scaled(m[0], shrink), scaled(m[1], shrink), scaled(m[2], shrink)


@inline
def _plus_scaled(m: Matrix, n: Matrix, by: Lanes) -> Matrix:
    return plus_scaled(m[0], n[0], by), plus_scaled(m[1], n[1], by), plus_scaled(m[2], n[2], by)


@inline
def _product(m: Matrix, powers: Vector, n: Matrix) -> Matrix:
    """m·diag(2^powers)·n, for powers up to 0."""
    m = _halved(m[0], powers[0]), _halved(m[1], powers[1]), _halved(m[2], powers[2])
    return _applied(m, n[0]), _applied(m, n[1]), _applied(m, n[2])


@inline
def _halved(v: Vector, power: Lanes) -> Vector:
    return scaled(
        v, lanes.doubles(lanes.reinterpret(maximum(power + 127, 0) << 23))
    )  # a float32's exponent


@inline
def _applied(m: Matrix, v: Vector) -> Vector:
    partial = plus_scaled(scaled(m[0], lanes.doubles(v[0])), m[1], lanes.doubles(v[1]))
    return plus_scaled(partial, m[2], lanes.doubles(v[2]))


@inline
def _singles(m: Matrix) -> Matrix:
    return _single(m[0]), _single(m[1]), _single(m[2])


@inline
def _single(v: Vector) -> Vector:
    return floats(v[0]), floats(v[1]), floats(v[2])


@inline
def _unit(v: Vector) -> Vector:
    return scaled(v, 1 / lanes.sqrt(dot(v, v) + 1e-36))


@inline
def _clipped(cosine: Lanes, singular: Lanes) -> Lanes:
    return where(singular, 1.0, maximum(minimum(cosine, 1.0), -1.0))


@inline
def _make_orthogonal(
    a: Vector, b: Vector, va: Vector, vb: Vector
) -> tuple[Vector, Vector, Vector, Vector, Lanes]:
    aa, bb, twice_ab = dot(a, a), dot(b, b), 2 * dot(a, b)
    gap = bb - aa
    tangent = twice_ab / (
        gap + lanes.copysign(lanes.sqrt(gap * gap + twice_ab * twice_ab) + 1e-19, gap)
    )
    turning = twice_ab * twice_ab > 1e-10 * aa * bb
    tangent = where(turning, tangent, 0)  # so that a lane's result does not depend on the others
    cos = 1 / lanes.sqrt(1 + tangent * tangent)
    return (
        scaled(plus_scaled(a, b, -tangent), cos),
        scaled(plus_scaled(b, a, tangent), cos),
        scaled(plus_scaled(va, vb, -tangent), cos),
        scaled(plus_scaled(vb, va, tangent), cos),
        turning,
    )
