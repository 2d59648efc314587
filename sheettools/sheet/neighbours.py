"""Where to find each tracer of a domain and of its margin: in this rank's parcels, or imported."""

from typing import NamedTuple

import numpy as np

from sheettools.kernels.compiler import inline
from sheettools.kernels.team import Piece, shared
from sheettools.parallel import ranks
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.parcels import PARCEL, locate
from sheettools.sheet.sections import LatticeSection

ABSENT = -1  # an index: outside a zoom's region. Those below it count through the margin.


class Values(NamedTuple):
    """A vector at the tracers, as kernels read it with `value_at`."""

    own: np.ndarray  # parcels
    margin: np.ndarray  # rows


@inline
def value_at(values: Values, index: int, axis: int) -> int:
    if index < 0:
        return values.margin[ABSENT - 1 - index, axis]
    parcel, slot = locate(index)
    return values.own[parcel, axis, slot]


class Neighbours:
    def __init__(self, tracers: LatticeSection, below: int = 1, above: int = 1) -> None:
        """With margins of so many sites. Collective."""
        numbers = np.arange(1, tracers.span.stop * PARCEL + 1, dtype=np.int32)
        own = tracers.unpack(numbers.reshape(-1, 1, PARCEL), tracers.box)[..., 0]
        self.index = tracers.padded(own, below, above) - 1  # of the domain with its margins
        in_margin = self.index != ABSENT
        in_margin[(slice(below, -above),) * 3] = False
        owners = tracers.padded(np.full(own.shape, ranks.rank(), np.int32), below, above)[in_margin]
        sites = np.argwhere(in_margin)[np.argsort(owners, kind="stable")]
        self._starts = np.append(0, np.bincount(owners, minlength=ranks.size()).cumsum())
        asked = ranks.all_to_all(ranks.cut(self.index[tuple(sites.T)], self._starts))
        self._exports = [(rank, bodies) for rank, bodies in enumerate(asked) if len(bodies)]
        spans = enumerate(map(slice, self._starts, self._starts[1:]))
        self._imports = [(rank, rows) for rank, rows in spans if rows.stop > rows.start]
        self.index[tuple(sites.T)] = ABSENT - 1 - np.arange(len(sites))
        self._unwrap = (BOX * ((sites + tracers.box.start - below) // tracers.shape)).astype(
            np.int32
        )

    def values(self, parcels: np.ndarray) -> Values:
        """Collective."""
        margin = np.empty((self._starts[-1], 3), parcels.dtype)
        parts = {rank: margin[rows] for rank, rows in self._imports}
        outgoing = []
        for rank, bodies in self._exports:
            if rank == ranks.rank():
                _gather(len(bodies), 1024, parcels, bodies, parts.pop(rank))
            else:
                outgoing.append((rank, np.empty((len(bodies), 3), parcels.dtype)))
                _gather(len(bodies), 1024, parcels, bodies, outgoing[-1][1])
        ranks.exchange(outgoing, list(parts.items()))
        return Values(parcels, margin)

    def positions(self, parcels: np.ndarray) -> Values:
        """Those across the edge of the box are its neighbours' images. Collective."""
        values = self.values(parcels)
        values.margin[:] += self._unwrap
        return values


@shared
def _gather(piece: Piece, parcels: np.ndarray, bodies: np.ndarray, rows: np.ndarray) -> None:
    for row in range(piece.start, piece.stop):
        parcel, slot = locate(bodies[row])
        for axis in range(3):
            rows[row, axis] = parcels[parcel, axis, slot]
