"""Rectangular parts of a periodic grid, and how their contents move between ranks.

Margins of cells, the mesh around a rank's mass and the transposes of the FFT are all one move: each
rank has one box and wants another. A box may reach past the grid's edge, where it wraps round.
The first three axes of an array are those of its box.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sheettools.parallel import ranks, threads

Triple = tuple[int, ...]
Slices = tuple[slice, ...]

CELLS_WORTH_THREADS = 1 << 18


@dataclass(frozen=True)
class Box:
    start: Triple
    stop: Triple

    @classmethod
    def whole(cls, n: int) -> "Box":
        return cls((0, 0, 0), (n, n, n))

    @property
    def shape(self) -> Triple:
        return tuple(stop - start for start, stop in zip(self.start, self.stop, strict=True))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> Slices:
        return tuple(map(slice, self.start, self.stop))

    def grown(self, below: int, above: int) -> "Box":
        if self.cells == 0:
            return self
        return Box(tuple(i - below for i in self.start), tuple(i + above for i in self.stop))

    def moved(self, by: Triple) -> "Box":
        return Box(*(tuple(map(sum, zip(end, by, strict=True))) for end in (self.start, self.stop)))

    def scaled(self, factor: int) -> "Box":
        return Box(tuple(i * factor for i in self.start), tuple(i * factor for i in self.stop))

    def indices(self) -> tuple[np.ndarray, ...]:
        """The grid indices along each axis, shaped to broadcast against each other."""
        return np.ix_(*map(np.arange, self.start, self.stop))


def slabs(shape: Triple, axis: int = 0, parts: int | None = None) -> list[Box]:
    """Each rank's planes across one axis. With more ranks than planes, some are empty."""
    cuts = [1, 1, 1]
    cuts[axis] = parts or ranks.size()
    return _cut(shape, cuts)


def domains(n: int, parts: int | None = None) -> list[Box]:
    """Each rank's domain of an n³ grid, as near to cubes as the number of ranks allows."""
    remaining, cuts = parts or ranks.size(), [1, 1, 1]
    factors = []
    for prime in range(2, remaining + 1):
        while remaining % prime == 0:
            remaining //= prime
            factors.append(prime)
    for prime in reversed(factors):
        cuts[cuts.index(min(cuts))] *= prime
    return _cut((n, n, n), sorted(cuts, reverse=True))


def _cut(shape: Triple, cuts: Sequence[int]) -> list[Box]:
    spans = [[ranks.share(n, i, k) for i in range(k)] for n, k in zip(shape, cuts, strict=True)]
    return [
        Box(tuple(span.start for span in box), tuple(span.stop for span in box))
        for box in itertools.product(*spans)
    ]


def fetch(
    array: np.ndarray,
    have: Sequence[Box],
    want: Sequence[Box],
    period: Triple,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """The contents of this rank's box in `want`, where the boxes in `have` tile the grid."""
    if out is None:
        out = np.empty(want[ranks.rank()].shape + array.shape[3:], array.dtype)
    for where, piece in _moved(array, have, want, period):
        _combine(out[where], piece, add=False)
    return out


def accumulate(
    array: np.ndarray, have: Sequence[Box], want: Sequence[Box], period: Triple, out: np.ndarray
) -> None:
    """Set `out` to the sum of all boxes in `have`, which may overlap, over its box in `want`."""
    pieces = _moved(array, have, want, period)
    covering = next((i for i, (_, piece) in enumerate(pieces) if piece.size == out.size), None)
    nothing = np.broadcast_to(out.dtype.type(0), out.shape)
    _combine(out, nothing if covering is None else pieces.pop(covering)[1], add=False)
    for where, piece in pieces:
        _combine(out[where], piece, add=True)


def _moved(
    array: np.ndarray, have: Sequence[Box], want: Sequence[Box], period: Triple
) -> list[tuple[Slices, np.ndarray]]:
    """Every piece that belongs in this rank's wanted box, with its place there, in rank order."""
    me, each = ranks.rank(), array.shape[3:]
    outgoing, incoming, pieces = [], [], []
    for other in range(ranks.size()):
        arriving = _overlaps(have[other], want[me], period)
        if other == me:
            pieces += [(where, array[source]) for source, where in arriving]
            continue
        if arriving:  # in one message, though a margin has up to 26 pieces
            shapes = [tuple(s.stop - s.start for s in where) + each for _, where in arriving]
            starts = [0, *itertools.accumulate(map(math.prod, shapes))]
            message = np.empty(starts[-1], array.dtype)
            parts = zip(arriving, ranks.cut(message, starts), shapes, strict=True)
            pieces += [(where, part.reshape(shape)) for (_, where), part, shape in parts]
            incoming.append((other, message))
        if leaving := [array[source] for source, _ in _overlaps(have[me], want[other], period)]:
            outgoing.append((other, _joined(leaving)))
    ranks.exchange(outgoing, incoming)
    return pieces


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    if len(pieces) == 1:
        return np.ascontiguousarray(pieces[0])
    starts = [0, *itertools.accumulate(piece.size for piece in pieces)]
    joined = np.empty(starts[-1], pieces[0].dtype)
    for room, piece in zip(ranks.cut(joined, starts), pieces, strict=True):
        room.reshape(piece.shape)[...] = piece
    return joined


@lru_cache(maxsize=1 << 14)
def _overlaps(first: Box, second: Box, period: Triple) -> list[tuple[Slices, Slices]]:
    """Where two boxes meet, through any periodic image: as slices of each."""
    per_axis = []
    for a0, a1, b0, b1, n in zip(
        first.start, first.stop, second.start, second.stop, period, strict=True
    ):
        images = range((b0 - a1) // n + 1, -((a0 - b1) // n))
        spans = [(max(a0 + i * n, b0), min(a1 + i * n, b1), a0 + i * n) for i in images]
        per_axis.append(
            [(slice(lo - a, hi - a), slice(lo - b0, hi - b0)) for lo, hi, a in spans if lo < hi]
        )
        if not per_axis[-1]:
            return []
    return [((x[0], y[0], z[0]), (x[1], y[1], z[1])) for x, y, z in itertools.product(*per_axis)]


def _combine(out: np.ndarray, piece: np.ndarray, add: bool) -> None:
    def planes(start: int, stop: int) -> None:
        if add:
            out[start:stop] += piece[start:stop]
        else:
            out[start:stop] = piece[start:stop]

    if out.size < CELLS_WORTH_THREADS:
        planes(0, len(out))
    else:
        threads.over_range(planes, len(out))
