"""How the tide that a particle owes to its own cloud varies with its place in a cell.

On a mesh finer than the particles that ripple rivals the mean density, and would turn every axis of
the GDE in an undisturbed lattice. Deposit and interpolation are products of splines along the axes,
so it is a sum over the 4³ separations of two points of the stencil.
"""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.field import COMPONENTS, TIDE
from sheettools.gravity.mesh import patch
from sheettools.gravity.mesh.patch import STENCIL, Frame, Weights, spline
from sheettools.gravity.mesh.solver import Mesh
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, floats
from sheettools.kernels.vectors import load3
from sheettools.sheet.matter import MASSIVE
from sheettools.sheet.parcels import PARCEL, place

MODES = 32  # a side, for the sum over a smooth function of k

# `_pairs` of the spline with itself and with its curvature, on average over a cell.
_MEAN_VALUE = np.array([2416, 2382, 240, 2]) / 5040
_MEAN_CURVATURE = np.array([-80, 30, 48, 2]) / 120


class OwnRipple(NamedTuple):
    green: np.ndarray
    mean: np.float32

    @classmethod
    def of(cls, mesh: Mesh, side: int) -> "OwnRipple":
        """For side³ particles. If their lattice fits the mesh, its neighbours' ripple goes too."""
        modes = MODES if mesh.n % side else mesh.n // side
        k = np.fft.fftfreq(modes) * mesh.n
        waves = np.cos(2 * np.pi / mesh.n * np.outer(k, range(STENCIL))) / modes
        green = np.einsum("ijk,ia,jb,kc->abc", mesh.influence(*np.ix_(k, k, k)), *[waves] * 3)
        green *= -((mesh.n / side) ** 3) * (mesh.n / mesh.box) ** 2
        mean = green @ _MEAN_VALUE @ _MEAN_VALUE @ _MEAN_CURVATURE
        return cls(green.astype(np.float32), np.float32(mean))


@inline
def _pairs(u: Weights, v: Weights) -> Weights:
    """Σ uᵢvⱼ over |i − j| = 0, 1, 2 and 3."""
    return (
        u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3],
        u[0] * v[1] + u[1] * (v[0] + v[2]) + u[2] * (v[1] + v[3]) + u[3] * v[2],
        u[0] * v[2] + u[1] * v[3] + u[2] * v[0] + u[3] * v[1],
        u[0] * v[3] + u[3] * v[0],
    )


@inline
def _along_axis(coordinate: Lanes, frame: Frame) -> tuple[Weights, Weights, Weights]:
    x = patch.in_cells(coordinate, frame)
    t = x - lanes.floor(x)
    w = spline(t)
    return _pairs(w, w), _pairs(w, patch.spline_slope(t)), _pairs(w, patch.spline_curvature(t))


@kernel
def remove_ripple(
    own: OwnRipple, frame: Frame, positions: np.ndarray, roles: np.ndarray, field: np.ndarray
) -> None:
    """From the field at the massive bodies of some parcels."""
    green, mean = own
    for body in range(0, len(roles) * PARCEL, WIDTH):
        massive = floats(lanes.load(roles, body) & MASSIVE)
        if not lanes.any_true(massive > 0):
            continue
        x, y, z = load3(positions, place(body, 3), PARCEL)
        wx, sx, cx = _along_axis(x, frame)
        wy, sy, cy = _along_axis(y, frame)
        wz, sz, cz = _along_axis(z, frame)
        xx = yy = zz = floats(-mean)
        xy = xz = yz = floats(0)
        for a in range(STENCIL):
            for b in range(STENCIL):
                value = slope = curvature = floats(0)
                for c in range(STENCIL):
                    value, slope = value + wz[c] * green[a, b, c], slope + sz[c] * green[a, b, c]
                    curvature += cz[c] * green[a, b, c]
                xx, yy = xx + cx[a] * wy[b] * value, yy + wx[a] * cy[b] * value
                xy, zz = xy + sx[a] * sy[b] * value, zz + wx[a] * wy[b] * curvature
                xz, yz = xz + sx[a] * wy[b] * slope, yz + wx[a] * sy[b] * slope
        for entry, ripple in enumerate((xx, xy, xz, yy, yz, zz)):
            at = place(body, COMPONENTS) + (TIDE + entry) * PARCEL
            lanes.store(field, at, lanes.load(field, at) - massive * ripple)
