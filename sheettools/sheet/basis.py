"""Three tangent vectors that stay apart: (Dxq, Dvq) = (dxq, dvq)·diag(2^log2_scales)·mixing.

The columns of (Dxq, Dvq) all turn towards the fastest-growing direction, until det Dxq is lost to
cancellation. The GDE is linear, so it may follow any other basis of their span instead. A QR step
makes that basis orthogonal again, and keeps the triangular factor: its diagonal as powers of two,
and the rest in `mixing`, whose determinant is 1. The longest vector goes first, so that each step
mixes by factors of at most 1.
"""

import math
from typing import NamedTuple

import numpy as np

from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import Lanes, Vector, maximum, minimum
from sheettools.kernels.vectors import determinant, dot, load3
from sheettools.sheet.parcels import PARCEL, locate, place

LEAST_VOLUME = 1e-3  # that three unit vectors along the basis may span
LONGEST = 2.0**24
SCALE_BITS = 200  # Log2Scale is a multiple of this, and so 0 for most bodies


class Basis(NamedTuple):
    """Parcels. With no `log2_scales` and `mixing`, `dxq` is Dxq itself."""

    dxq: np.ndarray
    log2_scales: np.ndarray = np.empty((0, 3, PARCEL), np.int32)
    mixing: np.ndarray = np.empty((0, 9, PARCEL), np.float32)

    @property
    def log2_scale(self) -> np.ndarray:
        """The power of two that `unmixed` leaves out."""
        largest = self.log2_scales.max(axis=1)
        return np.asarray(largest - np.fmod(largest, SCALE_BITS))

    def unmixed(self, vectors: np.ndarray) -> np.ndarray:
        """Dxq of dxq, or Dvq of dvq, over 2^log2_scale."""
        powers = self.log2_scales - self.log2_scale[:, None]
        columns = np.ldexp(vectors.reshape(-1, 3, 3, PARCEL), powers[:, None])
        rows = self.mixing.reshape(-1, 3, 3, PARCEL)
        product = sum(columns[:, :, k, None] * rows[:, None, k] for k in range(3))
        return np.reshape(product, vectors.shape)

    def log10_stream_density(self) -> np.ndarray:
        """log₁₀ of ρ_stream/ρ̄ = 1/|det Dxq| (eq. 8)."""
        log_det = np.linalg.slogdet(self.dxq.swapaxes(1, 2).reshape(-1, PARCEL, 3, 3))[1]
        return np.asarray(-log_det / math.log(10) - self.log2_scales.sum(axis=1) * math.log10(2))


@inline
def columns(tensors: np.ndarray, body: int) -> tuple[Vector, Vector, Vector]:
    first, stride = place(body, 9), 3 * PARCEL
    return (
        load3(tensors, first, stride),
        load3(tensors, first + PARCEL, stride),
        load3(tensors, first + 2 * PARCEL, stride),
    )


@inline
def needs_qr_step(dxq: np.ndarray, dvq: np.ndarray, body: int) -> Lanes:
    (a, b, c), (u, v, w) = columns(dxq, body), columns(dvq, body)
    aa, bb, cc = dot(a, a) + dot(u, u), dot(b, b) + dot(v, v), dot(c, c) + dot(w, w)
    ab, ac, bc = dot(a, b) + dot(u, v), dot(a, c) + dot(u, w), dot(b, c) + dot(v, w)
    flat = determinant((aa, ab, ac), (ab, bb, bc), (ac, bc, cc)) < LEAST_VOLUME**2 * aa * bb * cc
    longest, shortest = maximum(maximum(aa, bb), cc), minimum(minimum(aa, bb), cc)
    return flat | (longest > LONGEST**2) | (shortest < LONGEST**-2)


@subroutine
def qr_step(x: np.ndarray, v: np.ndarray, scales: np.ndarray, mixing: np.ndarray) -> None:
    """Gram-Schmidt with pivoting, on the dxq, dvq, log2_scales and mixing of one body."""
    waiting = 0b111
    for _ in range(3):
        pivot, most = -1, -math.inf
        for j in range(3):
            log2_length = scales[j] + np.log2(_product(x, v, j, j)) / 2
            if waiting >> j & 1 and most < log2_length < math.inf:
                pivot, most = j, log2_length
        if pivot < 0:
            return
        waiting -= 1 << pivot
        shrink = 2.0 ** (scales[pivot] - np.rint(most))
        scales[pivot] = np.rint(most)
        for at in range(pivot, 9, 3):
            x[at] *= shrink
            v[at] *= shrink
        for j in range(3):
            share = _product(x, v, pivot, j) / _product(x, v, pivot, pivot)
            if waiting >> j & 1 and share != 0:
                true_share = share * 2.0 ** float(scales[j] - scales[pivot])
                for i in range(3):
                    x[3 * i + j] -= share * x[3 * i + pivot]
                    v[3 * i + j] -= share * v[3 * i + pivot]
                    mixing[3 * pivot + i] += true_share * mixing[3 * j + i]


@inline
def _product(x: np.ndarray, v: np.ndarray, j: int, k: int) -> float:
    total = 0.0
    for row in range(0, 9, 3):
        total += x[row + j] * x[row + k] + v[row + j] * v[row + k]
    return total


@inline
def unmixed_row(basis: Basis, body: int, i: int) -> tuple[float, float, float]:
    """Row i of one body's Dxq, but for a positive factor that all its rows share."""
    parcel, slot = locate(body)
    scales, mixing = basis.log2_scales[parcel, :, slot], basis.mixing[parcel, :, slot]
    largest = max(scales[0], scales[1], scales[2])
    x = y = z = 0.0
    for k in range(3):
        entry = basis.dxq[parcel, 3 * i + k, slot]
        if scales[k] < largest:
            entry *= 2.0 ** float(scales[k] - largest)
        x += entry * mixing[3 * k]
        y += entry * mixing[3 * k + 1]
        z += entry * mixing[3 * k + 2]
    return x, y, z
