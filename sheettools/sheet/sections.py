"""How one kind of body, such as the tracers, is laid out in a rank's parcels and in files."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sheettools.parallel import boxes, ranks
from sheettools.parallel.boxes import Box, Triple
from sheettools.sheet import parcels
from sheettools.sheet.coordinates import lattice_axes
from sheettools.sheet.parcels import PARCEL, SIDE

BODIES_A_PIECE = 1 << 15


@dataclass(frozen=True)
class LatticeSection:
    """A domain of the lattice q = (i + offset) L/n for each rank."""

    n: int
    offset: float
    boxes: list[Box]
    first: int = 0  # parcel
    window: Box | None = None  # in a zoom: the part of the lattice that the domains tile

    @property
    def shape(self) -> Triple:
        return self.window.shape if self.window else (self.n,) * 3

    def doubled(self) -> "LatticeSection":
        """The particles of these tracers, which are stored after them."""
        domains, window = (
            [box.scaled(2) for box in self.boxes],
            self.window and self.window.scaled(2),
        )
        return LatticeSection(2 * self.n, 2 * self.offset + 0.5, domains, self.span.stop, window)

    @property
    def box(self) -> Box:
        return self.boxes[ranks.rank()]

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + math.prod(parcels.bricks(self.box.shape)))

    def pieces(self) -> Iterator[tuple[Box, slice]]:
        """The domain in small parts, each with its parcels."""
        box = self.box
        if box.cells == 0:
            return
        layer = math.prod(parcels.bricks(box.shape)[1:])
        layers = max(1, BODIES_A_PIECE // (layer * PARCEL))
        for low in range(box.start[0], box.stop[0], layers * SIDE):
            part = Box(
                (low, *box.start[1:]), (min(low + layers * SIDE, box.stop[0]), *box.stop[1:])
            )
            first = self.first + (low - box.start[0]) // SIDE * layer
            yield part, slice(first, first + math.prod(parcels.bricks(part.shape)))

    def pack(self, values: np.ndarray) -> np.ndarray:
        return parcels.pack(values)

    def unpack(self, packed: np.ndarray, box: Box) -> np.ndarray:
        return parcels.unpack(packed, box.shape)

    def filled(self) -> np.ndarray:
        return parcels.filled(self.box.shape)

    def padded(self, own: np.ndarray, below: int = 1, above: int = 1) -> np.ndarray:
        """A field on this rank's domain, with margins of so many sites. Collective."""
        return boxes.fetch(
            own, self.boxes, [box.grown(below, above) for box in self.boxes], self.shape
        )

    def axes(self, box: Box) -> tuple[np.ndarray, ...]:
        """The integer coordinates of q along each axis."""
        return lattice_axes(
            box.moved(self.window.start) if self.window else box, self.n, self.offset
        )

    def points(self, box: Box) -> np.ndarray:
        return np.stack(np.meshgrid(*self.axes(box), indexing="ij"), axis=-1)


@dataclass(frozen=True)
class MaskedSection(LatticeSection):
    """Only the sites of a `mask` on this rank's domain, brick after brick with no gaps."""

    mask: np.ndarray = field(kw_only=True)

    @cached_property
    def _sites(self) -> np.ndarray:
        """Flat indices, in the order of storage."""
        numbers = np.where(self.mask, np.arange(self.mask.size).reshape(self.mask.shape), -1)
        stored = parcels.pack(numbers)[:, 0][parcels.filled(self.mask.shape) > 0]
        return stored[stored >= 0]

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + -(-len(self._sites) // PARCEL))

    def pieces(self) -> Iterator[tuple[Box, slice]]:
        if self.box.cells:
            yield self.box, self.span

    def pack(self, values: np.ndarray) -> np.ndarray:
        return parcels.pack_rows(values[np.unravel_index(self._sites, self.mask.shape)])

    def unpack(self, packed: np.ndarray, box: Box) -> np.ndarray:
        """Elsewhere floats are NaN, and integers 0."""
        rows = parcels.unpack_rows(packed, len(self._sites))
        grid = np.full(
            (box.cells, rows.shape[1]), np.nan if rows.dtype.kind == "f" else 0, rows.dtype
        )
        grid[self._sites] = rows
        return grid.reshape(*box.shape, rows.shape[1])

    def filled(self) -> np.ndarray:
        return parcels.filled_rows(len(self._sites))


@dataclass(frozen=True)
class RowSection:
    """Bodies with no lattice: a rank's rows of the input, stored in the order of their `keys`."""

    count: int
    keys: np.ndarray
    ids: np.ndarray
    first: int = 0

    @staticmethod
    def rows(count: int) -> range:
        return ranks.share(count, ranks.rank(), ranks.size())

    @property
    def shape(self) -> Triple:
        return self.count, 1, 1

    @property
    def box(self) -> Box:
        rows = self.rows(self.count)
        return Box((rows.start, 0, 0), (rows.stop, 1, 1))

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + -(-len(self.keys) // PARCEL))

    def pieces(self) -> Iterator[tuple[Box, slice]]:
        if len(self.keys):
            yield self.box, self.span

    def pack(self, values: np.ndarray) -> np.ndarray:
        return parcels.pack_rows(values[np.argsort(self.keys, kind="stable")])

    def unpack(self, packed: np.ndarray, box: Box) -> np.ndarray:
        stored = parcels.unpack_rows(packed, len(self.keys))
        rows = np.empty_like(stored)
        rows[np.argsort(self.keys, kind="stable")] = stored
        return rows[:, np.newaxis, np.newaxis]

    def filled(self) -> np.ndarray:
        return parcels.filled_rows(len(self.keys))


Section = LatticeSection | RowSection
