"""Everything that moves: tracers, silent and released particles, with their distortion tensors.

All arrays are parcels. v = a² dx/dt is in km/s, so the peculiar velocity is v/a.
"""

from dataclasses import dataclass

import numpy as np

from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import (
    WIDTH,
    any_lane,
    doubles,
    floats,
    gather,
    integers,
    load,
    minimum,
    rint,
    store,
    where,
)
from sheettools.kernels.vectors import determinant, load3, store3
from sheettools.parallel import threads
from sheettools.sheet.distortion import column, largest_entry, turn_cosines
from sheettools.sheet.parcels import PARCEL, place

SPARE = -1  # the rung of a parcel's unused place, which is never active
LAST_FIELD = 3
RESCALE_BITS = 200


@dataclass
class Bodies:
    position: np.ndarray  # integer coordinates
    velocity: np.ndarray
    roles: np.ndarray
    rung: np.ndarray  # a body's step is that of the box over 2^rung
    last_field: np.ndarray  # what the last tree walk learnt of a body, for the next

    @classmethod
    def at_rest(cls, filled: np.ndarray, last_field: bool) -> "Bodies":
        """`filled` is (parcels, 64), and 0 for spare places."""
        count = len(filled)
        return cls(
            position=np.zeros((count, 3, PARCEL), np.int32),
            velocity=np.zeros((count, 3, PARCEL), np.float32),
            roles=np.zeros((count, PARCEL), np.uint8),
            rung=filled.astype(np.int8) + np.int8(SPARE),
            last_field=np.zeros((count if last_field else 0, LAST_FIELD, PARCEL), np.uint8),
        )

    def drift(self, factor: float) -> None:
        """x += factor·v, where the factor turns km/s into integer coordinates."""
        threads.over_range(
            lambda i, j: _drift(self.position[i:j], self.velocity[i:j], self.rung[i:j], factor),
            len(self.position),
        )


@dataclass
class Tangents:
    """The tangent space of the sheet at the first bodies, and its history."""

    dxq: np.ndarray  # [3i + j] = ∂xᵢ/∂qⱼ, over 2^log2_scale
    dvq: np.ndarray  # empty without the GDE, when dxq comes from finite differences
    least_cosines: np.ndarray  # of the three angles so far, least first
    caustics: np.ndarray  # the changes of sign of det Dxq so far
    log2_scale: np.ndarray
    polar: bool

    @classmethod
    def undistorted(cls, count: int, gde: bool, polar: bool) -> "Tangents":
        dxq = np.zeros((count, 9, PARCEL))
        dxq[:, ::4] = 1
        return cls(
            dxq=dxq,
            dvq=np.zeros((count if gde else 0, 9, PARCEL)),
            least_cosines=np.ones((count, 3, PARCEL), np.float32),
            caustics=np.zeros((count, PARCEL), np.int32),
            log2_scale=np.zeros((count, PARCEL), np.int32),
            polar=polar,
        )

    def drift(self, rung: np.ndarray, factors: np.ndarray) -> None:
        """Dxq += factors[rung]·Dvq, and take note of it wherever that factor is not NaN."""
        table = np.append(np.nan, factors)

        def advance(i: int, j: int) -> None:
            history = self.least_cosines[i:j], self.caustics[i:j], self.log2_scale[i:j]
            _drift_tangents(self.dxq[i:j], self.dvq[i:j], *history, rung[i:j], table, self.polar)

        threads.over_range(advance, len(self.dxq))


@kernel
def _drift(position: np.ndarray, velocity: np.ndarray, rung: np.ndarray, factor: float) -> None:
    for body in range(0, len(position) * PARCEL, WIDTH):
        spare = load(rung, body) == SPARE
        for axis in range(3):
            at = place(body, 3) + axis * PARCEL
            store(position, at, load(position, at) + integers(rint(load(velocity, at) * factor)))
            if any_lane(spare):  # it must not stray, or it would widen its parcel's bounds
                store(position, at, where(spare, position[body >> 6, axis, 0], load(position, at)))


@kernel
def _drift_tangents(
    dxq: np.ndarray,
    dvq: np.ndarray,
    least_cosines: np.ndarray,
    caustics: np.ndarray,
    log2_scale: np.ndarray,
    rung: np.ndarray,
    factors: np.ndarray,
    polar: bool,
) -> None:
    for body in range(0, len(dxq) * PARCEL, WIDTH):
        factor = gather(factors, integers(load(rung, body)) - SPARE)
        active = factor == factor
        if not any_lane(active):
            continue
        first = place(body, 9)
        if len(dvq):
            for at in range(first, first + 9 * PARCEL, PARCEL):
                store(dxq, at, load(dxq, at) + where(active, factor, 0) * load(dvq, at))
            _rescale(dxq, dvq, log2_scale, body)
        volume = determinant(column(dxq, first, 0), column(dxq, first, 1), column(dxq, first, 2))
        count = load(caustics, body)
        flipped = doubles(1 - 2 * (count & 1)) * volume < 0
        store(caustics, body, where(active & flipped, count + 1, count))
        now, least = turn_cosines(dxq, first, polar), load3(least_cosines, place(body, 3), PARCEL)
        ceiling = where(active, floats(0), 2)
        least = (
            minimum(now[0] + ceiling, least[0]),
            minimum(now[1] + ceiling, least[1]),
            minimum(now[2] + ceiling, least[2]),
        )
        store3(least_cosines, place(body, 3), PARCEL, least)


@inline
def _rescale(dxq: np.ndarray, dvq: np.ndarray, log2_scale: np.ndarray, body: int) -> None:
    """The GDE is linear, so a common factor can be set aside before the determinant overflows."""
    first = place(body, 9)
    huge = largest_entry(dxq, first) > 2.0**RESCALE_BITS
    if any_lane(huge):
        factor = where(huge, doubles(2.0**-RESCALE_BITS), 1)
        for at in range(first, first + 9 * PARCEL, PARCEL):
            store(dxq, at, load(dxq, at) * factor)
            store(dvq, at, load(dvq, at) * factor)
        store(log2_scale, body, load(log2_scale, body) + integers(huge) * RESCALE_BITS)
