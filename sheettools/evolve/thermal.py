"""Thermal velocities on a lattice: how large they are, and the growing mode without them.

Random velocities are white noise, which every filter of unit norm passes alike. A cold flow follows
its displacement, has no curl, and is weak at the shortest waves, so some filters all but remove it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sheettools import report
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box, fetch

LEAST_SHIFT = 0.004  # rms, in spacings: how far the noise must move a tracer by a = 1 to matter
THIRD_ORDER = 0.02  # what a cold flow may leak through the filters, in strain³ × aHf × spacing
DISCRETENESS = 0.5  # by how much of f the growth of a lattice's own short waves may differ from it
MOST_STRAIN = 0.7  # rms; beyond it streams have crossed, and roughness proves nothing
ROUNDING = 2.0**-22  # of the fastest velocity: what single precision adds, in a file or a filter

REACH = 3  # of every stencil below
_SAME = np.array([0, 0, 0, 1, 0, 0, 0])
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([0, 0, 1, -2, 1, 0, 0])
_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1])
# The quintic B-spline and its derivative, smoothed so that they also agree at the Nyquist mode.
_SPLINE = np.convolve([1, 26, 66, 26, 1], [1, 2, 1])
_SPLINE_SLOPE = np.convolve([-5, -50, 0, 50, 5], [1, 2, 1])


@dataclass(frozen=True)
class Flow:
    """This rank's domain of a periodic lattice, or of a zoom's window on one, which `boxes` tile.

    With a mask, only its sites hold particles, and the others are never read.
    """

    displacement: np.ndarray  # (nx, ny, nz, 3), Mpc/h
    velocity: np.ndarray  # peculiar, km/s
    boxes: Sequence[Box]
    shape: tuple[int, ...]
    spacing: float  # Mpc/h
    a: float
    cosmology: Cosmology
    mask: np.ndarray | None = None

    @property
    def rate(self) -> float:
        """aHf: the velocity of the linear growing mode over its displacement."""
        return self.a * self.cosmology.expansion(self.a) * self.cosmology.growth_rate(self.a)

    def padded(self, field: np.ndarray) -> np.ndarray:
        """A scalar field with the margins that the stencils need. Collective."""
        field = (field if self.mask is None else np.where(self.mask, field, 0)).astype(np.float32)
        wanted = [box.grown(REACH, REACH) for box in self.boxes]
        padded = fetch(field, self.boxes, wanted, self.shape)
        return padded if field.size else np.zeros(np.add(field.shape, 2 * REACH), np.float32)

    def interior(self) -> np.ndarray:
        """The sites whose stencils meet only particles. Collective."""
        everywhere = np.ones(self.velocity.shape[:3], bool)
        if self.mask is None:
            return everywhere
        width = 2 * REACH + 1
        return _filtered(self.padded(everywhere), *[np.ones(width)] * 3) == width**3


def cold_velocity(flow: Flow, name: str, drop: bool) -> np.ndarray:
    """Velocities that make a sheet: the flow's, or with `drop` the growing mode's. Collective."""
    noise = thermal_speed(flow)
    if not noise:
        if drop:
            report.note(f"{name}: found no thermal velocities to drop")
        return flow.velocity
    if not drop:
        raise BadInput(
            f"{name}: the velocities are not smooth on the lattice: they hold {noise:.3g} km/s rms "
            "of noise (thermal velocities?), which would crumple the sheet: add --drop-thermal to "
            "restore the growing mode, or use --scheme nbody --force points"
        )
    report.note(f"{name}: dropped {noise:.3g} km/s rms of thermal velocities for the growing mode")
    return _growing_mode(flow, noise)


def thermal_speed(flow: Flow) -> float:
    """The rms speed of the noise in km/s, or 0 if it is too small to matter. Collective."""
    noise, strain, curl = roughness(flow)
    # Of a velocity that is added at a, 2/5 goes into the growing mode.
    matters = 2.5 * LEAST_SHIFT * flow.cosmology.growth(min(flow.a, 1.0))
    least = max(matters, THIRD_ORDER * strain**3, DISCRETENESS * curl) * flow.rate * flow.spacing
    fastest = ranks.largest(np.nanmax(abs(flow.velocity), initial=0.0))
    return noise if noise > max(least, ROUNDING * fastest) and strain < MOST_STRAIN else 0.0


def roughness(flow: Flow) -> tuple[float, float, float]:
    """Three rms values: the velocities' white noise in km/s, |∂ψ/∂q|, and ψ's curl. Collective."""
    inside = flow.interior()
    count = ranks.total(np.count_nonzero(inside))
    if count == 0:
        return 0.0, 0.0, 0.0
    both = [[flow.padded(f[..., i]) for i in range(3)] for f in (flow.velocity, flow.displacement)]
    products, strain = np.zeros((2, 2, 2)), 0.0
    for axis in range(3 if inside.size else 0):  # an empty domain has no margin to sieve
        for product, sieve in zip(products, (_curl, _shortest_waves), strict=True):
            pair = np.array([sieve(field, axis)[inside] for field in both], float)
            product += np.einsum("ai,bi", pair, pair)
        strain += sum(np.square(_slope(psi, axis)[inside], dtype=float).sum() for psi in both[1])
    products, strain = ranks.total(products) / count, ranks.total(strain) / count
    # Less the part that follows the displacement, at whatever rate.
    left = min(vv - (vx**2 / xx if xx else 0) for (vv, vx), (_, xx) in products)
    return max(left, 0) ** 0.5, strain**0.5 / flow.spacing, products[0, 1, 1] ** 0.5 / flow.spacing


def _growing_mode(flow: Flow, noise: float) -> np.ndarray:
    """v = aH [f1 ψ + (f2 - f1) ψ2], where ψ2 is the second-order part of ψ."""
    cosmology, a = flow.cosmology, flow.a
    growth, rate = cosmology.second_order_growth(a)
    second = np.zeros_like(flow.displacement)
    for _ in range(3):  # the source is made of the first order, which is ψ - ψ2
        second = growth / cosmology.growth(a) ** 2 * _second_order(flow, flow.displacement - second)
    second *= flow.rate * (rate / cosmology.growth_rate(a) - 1)
    filled = np.ones(second.shape[:3], bool) if flow.mask is None else flow.mask
    first = flow.rate * flow.displacement
    if _is_first_order(flow.velocity[filled], first[filled], second[filled], noise):
        return first
    return first + second


def _is_first_order(
    velocity: np.ndarray, first: np.ndarray, second: np.ndarray, noise: float
) -> bool:
    """Whether the velocities show through their noise that they never had a second order."""
    fields = first, second, velocity
    products = ranks.total([[np.vdot(a, b) for b in fields] for a in fields[:2]])
    if np.linalg.det(products[:, :2]) <= 0:
        return False
    inverse = np.linalg.inv(products[:, :2])
    share, error = inverse[1] @ products[:, 2], noise * math.sqrt(inverse[1, 1] / 3)
    return bool(share < min(0.5, 1 - 4 * error))


def _second_order(flow: Flow, first: np.ndarray) -> np.ndarray:
    """∇φ2, where ∇²φ2 is the sum of the principal minors of ∂ψ1/∂q. It is not local."""
    from sheettools.parallel.fft import Transform  # slow, and most runs never get here

    padded = [flow.padded(first[..., axis]) for axis in range(3)]
    source = np.zeros(first.shape[:3], np.float32)
    for i, j in (0, 1), (1, 2), (2, 0):
        source += _slope(padded[i], i) * _slope(padded[j], j)
        source -= _slope(padded[i], j) * _slope(padded[j], i)
    source *= flow.interior()
    fft = Transform(max(flow.shape))
    period, cube = (fft.n,) * 3, np.zeros(fft.real_box.shape, np.float32)
    modes = fft.forward(fetch(source, flow.boxes, fft.real_boxes, period, cube))
    numbers = fft.wave_numbers()
    modes /= np.maximum(sum(k**2 for k in numbers), 1) * (2 * np.pi * fft.n**2 * flow.spacing)
    gradient = np.empty_like(first)
    for axis, k in enumerate(numbers):
        slab = fft.backward((-1j * k * (2 * k != fft.n)).astype(modes.dtype) * modes)
        gradient[..., axis] = fetch(slab, fft.real_boxes, flow.boxes, period)
    return gradient


def _curl(field: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """One component of the curl, differenced along its axis so that smooth eddies drop out too."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    stencils = np.array([_SECOND, _SPLINE_SLOPE, _SPLINE], float)
    stencils /= np.linalg.norm(stencils, axis=1, keepdims=True)
    along_i, along_j = (np.roll(stencils[order], axis, 0) for order in ([0, 1, 2], [0, 2, 1]))
    return (_filtered(field[j], *along_i) - _filtered(field[i], *along_j)) / math.sqrt(2)


def _shortest_waves(field: Sequence[np.ndarray], axis: int) -> np.ndarray:
    return _filtered(field[axis], *[_SIXTH / np.linalg.norm(_SIXTH)] * 3)


def _slope(padded: np.ndarray, axis: int) -> np.ndarray:
    """The change from one site to the next."""
    return _filtered(padded, *(_SLOPE if other == axis else _SAME for other in range(3)))


def _filtered(padded: np.ndarray, *stencils: np.ndarray) -> np.ndarray:
    """With one stencil applied along each axis, which uses up the margins."""
    for axis, stencil in enumerate(stencils):
        lines = np.moveaxis(padded, axis, 0)
        length = len(lines) - 2 * REACH
        total = np.zeros_like(lines[:length])
        for tap in np.flatnonzero(stencil):
            total += float(stencil[tap]) * lines[tap : tap + length]
        padded = np.moveaxis(total, 0, axis)
    return padded
