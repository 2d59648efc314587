"""Gravity on a periodic mesh: all of it, or the long range of a force split.

Force and tidal tensor are derivatives of one cubic B-spline interpolant of the potential. That
takes one FFT each way, and T is exactly ∂f/∂x, without which the GDE drifts from the sheet.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from sheettools.gravity.field import COMPONENTS, FORCE, POTENTIAL, TIDE
from sheettools.gravity.mesh.convolution import Convolution
from sheettools.gravity.mesh.deposit import deposit
from sheettools.gravity.mesh.patch import (
    STENCIL,
    Frame,
    Patch,
    Weights,
    in_cells,
    locate,
    spline,
    spline_curvature,
    spline_slope,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, floats, maximum
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import load3, scaled, store3
from sheettools.parallel import boxes, ranks
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL, place

# The series of (x/sin x)⁸ in sin²x, which undoes both splines. Cut short, it is exact at long waves
# and stays mild near the Nyquist frequency, where the mesh holds mostly aliases. The factor
# 1 − sin¹⁶x ends it there, or a lattice of half the mesh would be pinned by its own aliases.
DECONVOLUTION = np.convolve((1, 4 / 3, 62 / 45, 1244 / 945), (1, 0, 0, 0, 0, 0, 0, 0, -1))
# A lattice of particles on a mesh twice as fine has its first harmonics at the Nyquist frequency,
# and a wave k puts side bands beside them. Their pull on the wave goes as the factor above, so as
# k²: 2% of the force at L/16. With this many more of the factor, it goes as k¹⁰.
LATTICE_DAMPING = 4


def cone_transform(q: np.ndarray) -> np.ndarray:
    """The Fourier transform of the cone kernel of radius a, at q = a·|k| (eq. B25)."""
    safe = np.maximum(q, 0.3)
    series = polyval(q * q, (1, -1 / 15, 1 / 560, -1 / 37800))
    return np.where(q < 0.3, series, 12 * (2 - 2 * np.cos(safe) - safe * np.sin(safe)) / safe**4)


class Potential(NamedTuple):
    grid: np.ndarray
    frame: Frame
    per_length: float  # cells


class Mesh:
    def __init__(
        self,
        n: int,
        box: float,
        total_gm: float,
        split: float = 0.0,
        damped: bool = False,
        clouds: bool = True,
    ) -> None:
        """`total_gm` is G times the box's mass; `split` the cone's radius, or 0 for all gravity.

        A `damped` mesh does not see a lattice of particles that are two cells apart. Without
        `clouds` it takes a zoom's coarse particles for points.
        """
        self._clouds = clouds
        self.n, self.box, self.split = n, box, split
        self._damping = LATTICE_DAMPING if damped else 0
        self._poisson = 4 * math.pi * total_gm / box**3  # ∇²φ over δ
        self._convolution = Convolution(n, self.influence)
        self._memory = np.empty(0, np.float32)

    @cached_property
    def _slab(self) -> np.ndarray:
        """Never made if every solve is in place."""
        return np.empty(self._convolution.slabs[ranks.rank()].shape, np.float32)

    def solve(self, matter: Matter, shift: float = 0.0, everywhere: bool = False) -> None:
        """Find the potential around all of this rank's particles, or `everywhere`."""
        patch = Patch.whole(self.n, shift) if everywhere else Patch.around(matter, self.n, shift)
        grid = self._grid_for(patch)
        in_place = ranks.size() == 1 and patch == Patch.whole(self.n, shift)  # spares two copies
        slab = grid[: self.n, : self.n, : self.n] if in_place else self._slab
        deposit(matter, patch, grid, slab, self._clouds, not self.split)
        self._convolution.apply(grid if in_place else slab)
        self._fetch(slab, patch)

    def solve_density(self, slab: np.ndarray, patch: Patch) -> None:
        """The same from this rank's slab of ρ/ρ̄, which is overwritten."""
        self._convolution.apply(slab)
        self._fetch(slab, patch)

    def _fetch(self, slab: np.ndarray, patch: Patch) -> None:
        self.potential = Potential(self._grid_for(patch), patch.frame, self.n / self.box)
        period = (self.n,) * 3
        boxes.fetch(slab, self._convolution.slabs, patch.boxes, period, self.potential.grid)

    def field(self, positions: np.ndarray, out: np.ndarray, tide: bool = True) -> None:
        """Fill parcels `out` with the field at parcels of positions."""
        _field(len(positions), 16, self.potential, positions, tide, out)

    def strongest_tide(self) -> float:
        """|T| at the densest point of all ranks, were the mass there spherical: |∇²φ|/√3."""
        peaks = np.zeros(max(len(self.potential.grid) - 2, 0))
        _peak_laplacian(len(peaks), 1, self.potential.grid, peaks)
        return float(ranks.largest(peaks.max(initial=0))) * (self.n / self.box) ** 2 / math.sqrt(3)

    def lattice_tide(self, side: int) -> float:
        """T/I that a particle of a uniform lattice of side³ feels, on average over the cell.

        A smooth universe would give none: it is the tide of the particle's own cloud.
        """
        harmonics = side * np.arange(-(3 * self.n // side), 3 * self.n // side + 1)
        g = np.ix_(*[harmonics] * 3)
        aliases = [(k + self.n // 2) % self.n - self.n // 2 for k in g]
        splines = math.prod(np.sinc(k / self.n) ** 8 for k in g)
        squares = sum(k**2 for k in g) * (2 * math.pi / self.box) ** 2
        return float(np.sum(self.influence(*aliases) * splines * squares)) / 3

    def influence(self, *k: np.ndarray) -> np.ndarray:
        """φ_k/δ_k at integer wave numbers (eq. 3, 24, B17)."""
        squared = sum(axis**2 for axis in k) * (2 * math.pi / self.box) ** 2
        green = -self._poisson / np.where(squared > 0, squared, np.inf)
        for axis in k:
            sine2 = np.sin(np.pi * axis / self.n) ** 2
            green *= polyval(sine2, DECONVOLUTION) * (1 - sine2**8) ** self._damping
        return green * cone_transform(self.split * np.sqrt(squared)) if self.split else green

    def _grid_for(self, patch: Patch) -> np.ndarray:
        if patch.box.cells > len(self._memory):
            self._memory = np.empty(0, np.float32)  # never hold old and new
            self.potential = Potential(self._memory, patch.frame, 0.0)
            self._memory = np.empty(patch.box.cells * 5 // 4, np.float32)
        return self._memory[: patch.box.cells].reshape(patch.box.shape)


@shared
def _peak_laplacian(piece: Piece, grid: np.ndarray, peaks: np.ndarray) -> None:
    _, ny, nz = grid.shape
    peak = floats(0)
    tail = 0.0
    for i in range(piece.start + 1, piece.stop + 1):
        for j in range(1, ny - 1):
            row = (i * ny + j) * nz
            for k in range(1, nz - 1 if nz >= WIDTH + 2 else 0, WIDTH):
                at = row + min(k, nz - 1 - WIDTH)
                around = (
                    lanes.load(grid, at - 1) + lanes.load(grid, at + 1) + lanes.load(grid, at - nz)
                )
                around += (
                    lanes.load(grid, at + nz)
                    + lanes.load(grid, at - ny * nz)
                    + lanes.load(grid, at + ny * nz)
                )
                peak = maximum(around - 6 * lanes.load(grid, at), peak)
            for k in range(1, nz - 1 if nz < WIDTH + 2 else 0):
                beside = grid[i - 1, j, k] + grid[i + 1, j, k] + grid[i, j - 1, k]
                beside += grid[i, j + 1, k] + grid[i, j, k - 1] + grid[i, j, k + 1]
                tail = max(tail, beside - np.float32(6) * grid[i, j, k])
    peaks[piece.start] = max(tail, lanes.greatest(peak))


@inline
def _weighted(values: Weights, weights: Weights) -> Lanes:
    return (
        values[0] * weights[0]
        + values[1] * weights[1]
        + values[2] * weights[2]
        + values[3] * weights[3]
    )


@shared
def _field(
    piece: Piece, potential: Potential, positions: np.ndarray, tide: bool, out: np.ndarray
) -> None:
    interpolate(potential, positions[piece.start : piece.stop], tide, out[piece.start : piece.stop])


@subroutine
def interpolate(potential: Potential, positions: np.ndarray, tide: bool, out: np.ndarray) -> None:
    grid, frame, per_length = potential
    row, plane = grid.shape[2], grid.shape[1] * grid.shape[2]
    for body in range(0, len(positions) * PARCEL, WIDTH):
        x, y, z = load3(positions, place(body, 3), PARCEL)
        i, tx = locate(in_cells(x, frame), frame[0], frame[2])
        j, ty = locate(in_cells(y, frame), frame[0], frame[3])
        k, tz = locate(in_cells(z, frame), frame[0], frame[4])
        corner = i * plane + j * row + k
        wx, sx, cx = spline(tx), spline_slope(tx), spline_curvature(tx)
        wy, sy, cy = spline(ty), spline_slope(ty), spline_curvature(ty)
        wz, sz, cz = spline(tz), spline_slope(tz), spline_curvature(tz)
        # The letters after p are the derivatives taken; q is the same within one plane.
        p = px = py = pz = pxx = pxy = pxz = pyy = pyz = pzz = floats(0)
        for a in range(STENCIL):
            q = qy = qz = qyy = qyz = qzz = floats(0)
            for b in range(STENCIL):
                run = lanes.load_runs(grid, corner, a * plane + b * row)
                value, slope = _weighted(run, wz), _weighted(run, sz)
                q, qy, qz = q + wy[b] * value, qy + sy[b] * value, qz + wy[b] * slope
                if tide:
                    qyy, qyz = qyy + cy[b] * value, qyz + sy[b] * slope
                    qzz += wy[b] * _weighted(run, cz)
            p, px, py, pz = p + wx[a] * q, px + sx[a] * q, py + wx[a] * qy, pz + wx[a] * qz
            if tide:
                pxx, pxy, pxz = pxx + cx[a] * q, pxy + sx[a] * qy, pxz + sx[a] * qz
                pyy, pyz, pzz = pyy + wx[a] * qyy, pyz + wx[a] * qyz, pzz + wx[a] * qzz
        first = place(body, COMPONENTS)
        lanes.store(out, first + POTENTIAL * PARCEL, p)
        store3(out, first + FORCE * PARCEL, PARCEL, scaled((px, py, pz), -per_length))
        if tide:
            factor = -per_length * per_length
            store3(out, first + TIDE * PARCEL, PARCEL, scaled((pxx, pxy, pxz), factor))
            store3(out, first + (TIDE + 3) * PARCEL, PARCEL, scaled((pyy, pyz, pzz), factor))
