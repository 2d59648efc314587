"""Drifts that wait until a parcel is needed, so that a substep leaves most bodies alone.

Within a full step, a parcel moves by the difference of two rounded products of velocity and elapsed
drift. These add up to the same integers however often it is brought up to date.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, floats, integers, maximum, where
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.bodies import SPARE, Bodies
from sheettools.sheet.bounds import ActiveBounds, touches
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter, parcel_range
from sheettools.sheet.parcels import PARCEL, place

_SPEED = 6  # after a parcel's centre and half-widths; NaN if these are out of date


class _Parcels(NamedTuple):
    position: np.ndarray
    velocity: np.ndarray
    rung: np.ndarray
    done: np.ndarray  # the drift to which each has been brought
    extent: np.ndarray  # then, in boxes


class Drift:
    """x += v·drift (eq. 1), where the drift turns km/s into integer coordinates."""

    def __init__(self, bodies: Bodies, elapsed: float = 0.0) -> None:
        """For bodies that are all at this drift from the start of their full step."""
        self.elapsed: Any = np.float32(elapsed)
        count = len(bodies.rung)
        done, extent = np.full(count, self.elapsed), np.full((count, 7), np.nan, np.float32)
        self._parcels = _Parcels(bodies.position, bodies.velocity, bodies.rung, done, extent)
        self._active = np.zeros(count, bool)
        self._massive: tuple[np.ndarray, np.ndarray] | None = None  # parcels, and their margins

    def advance(self, elapsed: float, lowest_rung: int = 0, always: int = 0) -> None:
        """Move the parcels that hold a body on this rung or above, and the first `always`."""
        self.elapsed, count = np.float32(elapsed), len(self._active)
        _advance(count, 128, self._parcels, self.elapsed, lowest_rung, always, self._active)

    @property
    def active(self) -> np.ndarray:
        """The parcels that hold active bodies."""
        return np.flatnonzero(self._active)

    def near(self, matter: Matter) -> Matter:
        """With only those parcels whose clouds an active body can feel, which are moved."""
        self._massive = parcels, margins = self._massive or (matter.parcels, matter.margins)
        kept = np.empty(len(parcels), bool)
        _near(len(kept), 64, self._parcels, parcels, margins, self.elapsed, matter.active, kept)
        return replace(matter, near=(parcels[kept], margins[kept]))


@shared
def _advance(
    piece: Piece,
    parcels: _Parcels,
    elapsed: float,
    lowest: int,
    always: int,
    active: np.ndarray,
) -> None:
    for parcel in range(piece.start, piece.stop):
        rungs = integers(SPARE)
        for body in range(parcel * PARCEL, (parcel + 1) * PARCEL, WIDTH):
            rungs = maximum(integers(lanes.load(parcels.rung, body)), rungs)
        active[parcel] = lanes.greatest(rungs) >= lowest
        if lanes.greatest(rungs) >= (0 if parcel < always else lowest):
            _catch_up(parcels, parcel, elapsed)


@shared
def _near(
    piece: Piece,
    parcels: _Parcels,
    numbers: np.ndarray,
    margins: np.ndarray,
    elapsed: float,
    active: ActiveBounds,
    kept: np.ndarray,
) -> None:
    for row in range(piece.start, piece.stop):
        parcel = numbers[row]
        extent, lag = parcels.extent[parcel], elapsed - parcels.done[parcel]
        if lag and np.isnan(extent[_SPEED]):
            speed = floats(0)
            for at in range(3 * PARCEL * parcel, 3 * PARCEL * (parcel + 1), WIDTH):
                speed = maximum(lanes.absolute(lanes.load(parcels.velocity, at)), speed)
            extent[_SPEED] = lanes.greatest(speed) / BOX
            _measure(parcels.position, parcel, extent)
        if lag:
            kept[row] = _in_reach(extent, margins[row] + extent[_SPEED] * lag + 1e-6, active)
            if not kept[row]:
                continue
            _catch_up(parcels, parcel, elapsed)
        _measure(parcels.position, parcel, extent)  # so that the answer does not depend on the lag
        kept[row] = _in_reach(extent, margins[row], active)


@inline
def _measure(position: np.ndarray, parcel: int, extent: np.ndarray) -> None:
    for axis in range(3):
        low, high = parcel_range(position, parcel, axis)
        extent[axis], extent[3 + axis] = (high + low) / (2 * BOX), (high - low) / (2 * BOX)


@inline
def _in_reach(extent: np.ndarray, margin: float, active: ActiveBounds) -> bool:
    half = extent[3] + margin, extent[4] + margin, extent[5] + margin
    return bool(touches(active.boxes, (extent[0], extent[1], extent[2]), half, active.reach))


@inline
def _catch_up(parcels: _Parcels, parcel: int, elapsed: float) -> None:
    position, velocity, rung, done, extent = parcels
    before, done[parcel], extent[parcel, _SPEED] = done[parcel], elapsed, np.nan
    for body in range(parcel * PARCEL, (parcel + 1) * PARCEL, WIDTH):
        spare = lanes.load(rung, body) == SPARE
        for axis in range(3):
            at = place(body, 3) + axis * PARCEL
            v = lanes.load(velocity, at)
            x = (
                lanes.load(position, at)
                + integers(lanes.rint(v * elapsed))
                - integers(lanes.rint(v * before))
            )
            lanes.store(position, at, x)
            if lanes.any_true(spare):  # it must not stray, or it would widen its parcel's bounds
                lanes.store(position, at, where(spare, position[parcel, axis, 0], x))
