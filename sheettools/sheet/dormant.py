"""Silent particles that need not be integrated yet, since the tracers around them give their place.

A dormant parcel is on the rung SPARE. It is interpolated from 7³ tracers, to fifth order, for an
output and when it wakes.
"""

import math

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, floats
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.elements import PARTICLES_A_SIDE, midpoints
from sheettools.sheet.neighbours import ABSENT, Neighbours, Values, value_at
from sheettools.sheet.parcels import PARCEL, SIDE
from sheettools.sheet.sections import LatticeSection

BELOW, ABOVE, REACH = 2, 3, 7  # the margins that the stencils need, and their width
QUADRATIC_ERROR = 0.046  # rms over an element, in third differences


def _quintic_weights() -> np.ndarray:
    """[particle, tracer] along one axis, from the six nearest tracers."""
    weights = np.zeros((PARTICLES_A_SIDE, REACH))
    for row, at in zip(weights, BELOW + 2 * midpoints(PARTICLES_A_SIDE), strict=True):
        sites = np.arange(6) + int(at) - BELOW
        row[sites] = np.linalg.solve((sites - at) ** np.arange(6)[:, None], np.eye(6)[0])
    return weights


_QUINTIC = _quintic_weights()
# From an element's centre: the first of the five points of each of its 27 lines, then the second…
_LINES = np.array(
    [np.roll([n - 2, i - 1, j - 1], axis) for n, axis, i, j in np.ndindex(5, 3, 3, 3)]
)
# For `_roughness`: 27 lines, padded to whole vectors, for each component of each of their points.
_LINES_PADDED = 32
_POINT = 3 * _LINES_PADDED
_ALL_POINTS = 5 * _POINT
_FACE = SIDE**2


class Stencils:
    """The tracers around each element. `corners` are the elements', in units of elements."""

    def __init__(self, tracers: LatticeSection, corners: np.ndarray) -> None:
        """Collective."""
        self._around, self._corners = Neighbours(tracers, BELOW, ABOVE), 2 * corners

    def roughness(self, parcels: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """An estimate of the triquadratic's rms error in position or velocity. Collective."""
        values, out = self._values(parcels), np.empty(len(rows))
        _roughness(len(out), 64, values, self._around.index, self._corners[rows], out)
        return out

    def whole(self) -> np.ndarray:
        """A mask of the elements that lack none of their tracers, as those at a zoom's edge do."""
        present = self._around.index != ABSENT
        for _ in range(3 if len(self._corners) else 0):
            windows = np.lib.stride_tricks.sliding_window_view(present, REACH, 0)
            present = np.moveaxis(np.asarray(windows.all(axis=-1)), 0, -1)
        return present[tuple(self._corners.T)]

    def interpolate(self, parcels: np.ndarray, rows: np.ndarray, first: int) -> None:
        """Set the positions or velocities of the parcels `first` + `rows`. Collective."""
        values, index, corners = self._values(parcels), self._around.index, self._corners[rows]
        _interpolate(len(rows), 8, values, index, corners, first + rows)

    def _values(self, parcels: np.ndarray) -> Values:
        is_position = parcels.dtype.kind == "i"
        return self._around.positions(parcels) if is_position else self._around.values(parcels)


@inline
def _offset(values: Values, index: int, centre: int, axis: int) -> float:
    """In the values' own type, in which positions wrap."""
    return float(
        values.own.dtype.type(value_at(values, index, axis) - value_at(values, centre, axis))
    )


@shared
def _roughness(
    piece: Piece, values: Values, index: np.ndarray, corners: np.ndarray, out: np.ndarray
) -> None:
    """From the third differences along the nine lines of nodes of each axis, at both ends."""
    sites, line = index.reshape(-1), lanes.scratch(np.float32, _ALL_POINTS)
    strides = index.shape[1] * index.shape[2], index.shape[2], 1
    for at in range(_ALL_POINTS):
        line[at] = 0
    for row in range(piece.start, piece.stop):
        i, j, k = corners[row]
        centre = (i + BELOW + 1) * strides[0] + (j + BELOW + 1) * strides[1] + k + BELOW + 1
        for number, (x, y, z) in enumerate(_LINES):
            site = sites[centre + x * strides[0] + y * strides[1] + z]
            offset = (
                _offset(values, site, sites[centre], 0),
                _offset(values, site, sites[centre], 1),
                _offset(values, site, sites[centre], 2),
            )
            at = number // 27 * _POINT + number % 27
            line[at], line[at + _LINES_PADDED], line[at + 2 * _LINES_PADDED] = offset
        squares = floats(0)
        for at in range(0, 2 * _POINT, WIDTH):
            third = (
                lanes.load(line, at + 3 * _POINT)
                - lanes.load(line, at)
                + 3 * (lanes.load(line, at + _POINT) - lanes.load(line, at + 2 * _POINT))
            )
            squares += third * third
        out[row] = QUADRATIC_ERROR * math.sqrt(lanes.total(squares) / 18)


@shared
def _interpolate(
    piece: Piece, values: Values, index: np.ndarray, corners: np.ndarray, parcels: np.ndarray
) -> None:
    sums, plane = lanes.scratch(np.float64, PARCEL), lanes.scratch(np.float64, _FACE)
    line = lanes.scratch(np.float64, SIDE)
    for row in range(piece.start, piece.stop):
        (x, y, z), parcel = corners[row], parcels[row]
        for axis in range(3):
            centre = index[x + 3, y + 3, z + 3]
            for slot in range(PARCEL):
                sums[slot] = 0
            for i in range(REACH):
                for slot in range(_FACE):
                    plane[slot] = 0
                for j in range(REACH):
                    for slot in range(SIDE):
                        line[slot] = 0
                    for k in range(REACH):
                        offset = _offset(values, index[x + i, y + j, z + k], centre, axis)
                        for slot in range(SIDE):
                            line[slot] += _QUINTIC[slot, k] * offset
                    for slot in range(_FACE):
                        plane[slot] += _QUINTIC[slot // SIDE, j] * line[slot % SIDE]
                for slot in range(PARCEL):
                    sums[slot] += _QUINTIC[slot // _FACE, i] * plane[slot % _FACE]
            for slot in range(PARCEL):
                values.own[parcel, axis, slot] = value_at(
                    values, centre, axis
                ) + values.own.dtype.type(sums[slot])
