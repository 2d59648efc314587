"""Everything that moves: tracers, silent and released particles, with their distortion tensors.

All arrays are parcels. v = a² dx/dt is in km/s, so the peculiar velocity is v/a.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.lanes import WIDTH, floats, integers, minimum, where
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import determinant, load3, store3
from sheettools.sheet.basis import Basis, columns, needs_qr_step, qr_step
from sheettools.sheet.distortion import turn_cosines
from sheettools.sheet.parcels import PARCEL, locate, place

SPARE = -1  # the rung of a parcel's unused place, or of all in a dormant parcel: never active
LAST_FORCE, LAST_TIDE, LAST_COST, LAST_FIELD = range(4)  # see gravity/targets.py
# The datasets from which the GDE goes on, and the field of `Tangents` that each holds.
BASIS = {
    "BasisX": "dxq",
    "BasisV": "dvq",
    "BasisLog2Scales": "log2_scales",
    "BasisMixing": "mixing",
}


@dataclass
class Bodies:
    position: np.ndarray  # integer coordinates
    velocity: np.ndarray
    roles: np.ndarray
    rung: np.ndarray  # a body's step is a full step over 2^rung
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


class Tangents(NamedTuple):
    """The tangent space of the sheet at the first bodies, as in sheet/basis.py, and its history."""

    dxq: np.ndarray  # [3i + j] = ∂xᵢ along the j-th vector of the basis
    dvq: np.ndarray  # this and the next two are empty without the GDE: dxq is then Dxq itself
    log2_scales: np.ndarray
    mixing: np.ndarray
    least_cosines: np.ndarray  # of the three angles so far, least first
    caustics: np.ndarray  # the changes of sign of det Dxq so far
    polar: bool

    @classmethod
    def undistorted(cls, count: int, gde: bool, polar: bool) -> "Tangents":
        identity, integrated = np.eye(3).reshape(9, 1), count if gde else 0
        return cls(
            dxq=np.tile(identity, (count, 1, PARCEL)),
            dvq=np.zeros((integrated, 9, PARCEL)),
            log2_scales=np.zeros((integrated, 3, PARCEL), np.int32),
            mixing=np.tile(identity.astype(np.float32), (integrated, 1, PARCEL)),
            least_cosines=np.ones((count, 3, PARCEL), np.float32),
            caustics=np.zeros((count, PARCEL), np.int32),
            polar=polar,
        )

    @property
    def basis(self) -> Basis:
        return Basis(self.dxq, self.log2_scales, self.mixing)

    def part(self, span: slice) -> "Tangents":
        """A view of some parcels."""
        return Tangents._make([*(array[span] for array in self[:-1]), self.polar])

    def datasets(self) -> dict[str, np.ndarray]:
        """The GDE's state, by its names in files."""
        basis = self.basis
        return {
            "Dxq": basis.unmixed(self.dxq),
            "Dvq": basis.unmixed(self.dvq),
            "Log2Scale": basis.log2_scale,
            "Log10StreamDensity": basis.log10_stream_density(),
        } | {name: getattr(self, field) for name, field in BASIS.items()}

    def restore(self, names: Container[str], read: Callable[[str], np.ndarray]) -> None:
        """Undistorted tangents take up `datasets`. A file with no basis has the tensors for one."""
        plain = {"Dxq": "dxq", "Dvq": "dvq", "Log2Scale": "log2_scales"}
        for name, field in (BASIS if "BasisX" in names else plain).items():
            getattr(self, field)[:] = read(name)

    def drift(self, rung: np.ndarray, factors: np.ndarray) -> None:
        """Dxq += factors[rung]·Dvq (eq. 5) unless NaN; note caustics and angles (section 2.3)."""
        _drift_tangents(len(self.dxq), 8, self, rung, np.concatenate(([np.nan], factors)))


@shared
def _drift_tangents(
    piece: Piece, tangents: Tangents, rung: np.ndarray, factors: np.ndarray
) -> None:
    dxq, dvq, scales, mixing, least_cosines, caustics, polar = tangents
    lowest = SPARE
    while np.isnan(factors[lowest - SPARE]):
        lowest += 1
    for body in range(piece.start * PARCEL, piece.stop * PARCEL, WIDTH):
        active = integers(lanes.load(rung, body)) >= lowest
        if not lanes.any_true(active):
            continue
        factor = lanes.gather(factors, integers(lanes.load(rung, body)) - SPARE)
        if len(dvq):
            for at in range(place(body, 9), place(body, 9) + 9 * PARCEL, PARCEL):
                lanes.store(
                    dxq, at, lanes.load(dxq, at) + where(active, factor, 0) * lanes.load(dvq, at)
                )
            due = active & needs_qr_step(dxq, dvq, body)
            for lane in range(WIDTH if lanes.any_true(due) else 0):
                if integers(due)[lane]:
                    p, s = locate(body + lane)
                    qr_step(dxq[p, :, s], dvq[p, :, s], scales[p, :, s], mixing[p, :, s])
        a, b, c = columns(dxq, body)
        count = lanes.load(caustics, body)
        flipped = lanes.doubles(1 - 2 * (count & 1)) * determinant(a, b, c) < 0
        lanes.store(caustics, body, where(active & flipped, count + 1, count))
        now = turn_cosines(Basis(dxq, scales, mixing), body, polar)
        least = load3(least_cosines, place(body, 3), PARCEL)
        ceiling = where(active, floats(0), 2)
        least = (
            minimum(now[0] + ceiling, least[0]),
            minimum(now[1] + ceiling, least[1]),
            minimum(now[2] + ceiling, least[2]),
        )
        store3(least_cosines, place(body, 3), PARCEL, least)
