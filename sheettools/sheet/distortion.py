"""The distortion tensor Dxq = ∂x/∂q, and what it says: stream density, turned axes, morphology."""

import math

import numpy as np

from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    absolute,
    any_lane,
    copysign,
    doubles,
    floats,
    load,
    maximum,
    minimum,
    sqrt,
    where,
)
from sheettools.kernels.vectors import determinant, dot, load3, plus_scaled, scaled, store3
from sheettools.parallel import threads
from sheettools.sheet.parcels import PARCEL, pack_rows, place, unpack_rows

TURNED = math.pi / 4  # the paper's threshold for an axis that has left its first direction
MOST_SWEEPS = 6


def finite_difference(padded: np.ndarray, spacing: float) -> np.ndarray:
    """Dxq by central differences of a displacement with one ghost layer all round."""
    return gradient(padded, spacing) + np.eye(3)


def gradient(padded: np.ndarray, spacing: float) -> np.ndarray:
    """[..., i, j] = ∂fieldᵢ/∂qⱼ by central differences, in float64."""
    inner = [slice(1, -1)] * 3
    result = np.empty((*padded[tuple(inner)].shape, 3))
    for axis in range(3):
        ahead, behind = inner.copy(), inner.copy()
        ahead[axis], behind[axis] = slice(2, None), slice(None, -2)
        np.subtract(padded[tuple(ahead)], padded[tuple(behind)], result[..., axis], dtype=float)
    result /= 2 * spacing
    return result


def log10_stream_density(dxq: np.ndarray, log2_scale: np.ndarray | int = 0) -> np.ndarray:
    """log₁₀ of ρ_stream/ρ̄ = 1/|det Dxq|, where the true Dxq is `dxq` × 2^log2_scale."""
    log_det = np.linalg.slogdet(dxq)[1] + 3 * math.log(2) * np.asarray(log2_scale, float)
    return -log_det / math.log(10)


def angles(dxq: np.ndarray, kind: str) -> np.ndarray:
    """The three angles of tensors (..., 3, 3), largest first; `kind` is polar or svd."""
    tensors = pack_rows(np.asarray(dxq, np.float64).reshape(-1, 9))
    cosines = np.empty((len(tensors), 3, PARCEL), np.float32)
    threads.over_range(
        lambda i, j: _fill_cosines(tensors[i:j], kind == "polar", cosines[i:j]), len(tensors)
    )
    return np.arccos(unpack_rows(cosines, dxq.size // 9)).reshape(dxq.shape[:-1])


def classes(angles: np.ndarray, threshold: float = TURNED) -> np.ndarray:
    """The number of turned axes: 0 to 3 for void, pancake, filament and halo."""
    return (angles > threshold).sum(axis=-1, dtype=np.uint8)


@kernel
def _fill_cosines(tensors: np.ndarray, polar: bool, cosines: np.ndarray) -> None:
    for body in range(0, len(tensors) * PARCEL, WIDTH):
        store3(cosines, place(body, 3), PARCEL, turn_cosines(tensors, place(body, 9), polar))


@inline
def largest_entry(tensors: np.ndarray, first: int) -> Lanes:
    largest = doubles(1e-300)
    for entry in range(9):
        largest = maximum(absolute(load(tensors, first + entry * PARCEL)), largest)
    return largest


@inline
def column(tensors: np.ndarray, first: int, j: int) -> Vector:
    return load3(tensors, first + j * PARCEL, 3 * PARCEL)


@subroutine
def turn_cosines(tensors: np.ndarray, first: int, polar: bool) -> Vector:
    """The cosines of the three angles, least first, from D = U S Vᵀ by one-sided Jacobi rotations.

    svd: cos αᵢ = uᵢ·vᵢ. polar: with R = U Vᵀ, s = det R and cos θ = (trace R − s)/2, the angles
    are (θ, θ, 0) for s = 1 and (π, θ, θ) for s = −1; a crossing of singular values leaves R alone.
    """
    shrink = 1 / largest_entry(tensors, first)
    a = _single(scaled(column(tensors, first, 0), shrink))
    b = _single(scaled(column(tensors, first, 1), shrink))
    c = _single(scaled(column(tensors, first, 2), shrink))
    one, zero = floats(1), floats(0)
    va, vb, vc = (one, zero, zero), (zero, one, zero), (zero, zero, one)
    for _ in range(MOST_SWEEPS):
        a, b, va, vb, turned_ab = _make_orthogonal(a, b, va, vb)
        a, c, va, vc, turned_ac = _make_orthogonal(a, c, va, vc)
        b, c, vb, vc, turned_bc = _make_orthogonal(b, c, vb, vc)
        if not any_lane(turned_ab | turned_ac | turned_bc):
            break
    a, b, c = _unit(a), _unit(b), _unit(c)
    x, y, z = dot(a, va), dot(b, vb), dot(c, vc)
    handedness = determinant(a, b, c)
    if polar:
        cosine = (x + y + z - copysign(one, handedness)) * 0.5
        x, y, z = cosine, cosine, copysign(one, handedness)
    singular = absolute(handedness) < 0.5  # exactly on a caustic, one axis has no direction
    x, y, z = _clipped(x, singular), _clipped(y, singular), _clipped(z, singular)
    low, high = minimum(x, y), maximum(x, y)
    return minimum(low, z), maximum(low, minimum(high, z)), maximum(high, z)


@inline
def _single(v: Vector) -> Vector:
    return floats(v[0]), floats(v[1]), floats(v[2])


@inline
def _unit(v: Vector) -> Vector:
    return scaled(v, 1 / sqrt(dot(v, v) + 1e-36))


@inline
def _clipped(cosine: Lanes, singular: Lanes) -> Lanes:
    return where(singular, 1.0, maximum(minimum(cosine, 1.0), -1.0))


@inline
def _make_orthogonal(
    a: Vector, b: Vector, va: Vector, vb: Vector
) -> tuple[Vector, Vector, Vector, Vector, Lanes]:
    aa, bb, twice_ab = dot(a, a), dot(b, b), 2 * dot(a, b)
    gap = bb - aa
    tangent = twice_ab / (gap + copysign(sqrt(gap * gap + twice_ab * twice_ab) + 1e-19, gap))
    turning = twice_ab * twice_ab > 1e-10 * aa * bb
    tangent = where(turning, tangent, 0)  # so that a lane's result does not depend on the others
    cos = 1 / sqrt(1 + tangent * tangent)
    return (
        scaled(plus_scaled(a, b, -tangent), cos),
        scaled(plus_scaled(b, a, tangent), cos),
        scaled(plus_scaled(va, vb, -tangent), cos),
        scaled(plus_scaled(vb, va, tangent), cos),
        turning,
    )
