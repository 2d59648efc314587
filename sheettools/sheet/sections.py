"""How one kind of body, such as the tracers, is laid out in a rank's parcels and in files."""

import math
from collections.abc import Iterator

import numpy as np

from sheettools.parallel import boxes, ranks
from sheettools.parallel.boxes import Box, Triple
from sheettools.sheet import parcels
from sheettools.sheet.coordinates import lattice_axes
from sheettools.sheet.lattice import Lattice
from sheettools.sheet.parcels import PARCEL, SIDE

BODIES_A_SLAB = 1 << 15


class Section:
    """Bodies on a grid of this shape, of which each rank has one of the `boxes`.

    A full box is stored brick by brick. Otherwise `order` has the flat indices of the sites that
    hold a body, and they are stored in that order with no gaps.
    """

    def __init__(self, shape: Triple, boxes: list[Box], order: np.ndarray | None) -> None:
        self.shape, self.boxes, self.box, self._order = shape, boxes, boxes[ranks.rank()], order
        self.first = 0  # parcel

    @property
    def span(self) -> slice:
        if self._order is None:
            return slice(self.first, self.first + math.prod(parcels.bricks(self.box.shape)))
        return slice(self.first, self.first + -(-len(self._order) // PARCEL))

    def slabs(self) -> Iterator[tuple[Box, slice]]:
        """The box in parts, each with its parcels. Only a full box is cut, to spare memory."""
        box = self.box
        if box.cells and self._order is not None:
            yield box, self.span
        elif box.cells:
            layer = math.prod(parcels.bricks(box.shape)[1:])
            depth = max(1, BODIES_A_SLAB // (layer * PARCEL)) * SIDE
            for low in range(box.start[0], box.stop[0], depth):
                slab = Box((low, *box.start[1:]), (min(low + depth, box.stop[0]), *box.stop[1:]))
                first = self.first + (low - box.start[0]) // SIDE * layer
                yield slab, slice(first, first + math.prod(parcels.bricks(slab.shape)))

    def planes(self, slab: Box) -> slice:
        """Where a slab is in an array of the whole box."""
        return slice(slab.start[0] - self.box.start[0], slab.stop[0] - self.box.start[0])

    def pack(self, values: np.ndarray) -> np.ndarray:
        """Parcels of an array whose first three axes are the box, or a slab."""
        if self._order is None:
            return parcels.pack(values)
        return parcels.pack_rows(values[np.unravel_index(self._order, self.box.shape)])

    def unpack(self, packed: np.ndarray, box: Box) -> np.ndarray:
        """Where there is no body, floats are NaN and integers 0."""
        if self._order is None:
            return parcels.unpack(packed, box.shape)
        rows = parcels.unpack_rows(packed, len(self._order))
        nothing = np.nan if rows.dtype.kind == "f" else 0
        grid = np.full((box.cells, rows.shape[1]), nothing, rows.dtype)
        grid[self._order] = rows
        return grid.reshape(*box.shape, rows.shape[1])

    def filled(self) -> np.ndarray:
        if self._order is None:
            return parcels.filled(self.box.shape)
        return parcels.filled_rows(len(self._order))


class LatticeSection(Section):
    """Bodies on the sites of a lattice. In a zoom's window, a `mask` of this rank's says which."""

    def __init__(self, grid: Lattice, domains: list[Box], mask: np.ndarray | None = None) -> None:
        order = None
        if mask is not None:
            numbers = np.where(mask, np.arange(mask.size).reshape(mask.shape), -1)
            order = parcels.pack(numbers)[:, 0][parcels.filled(mask.shape) > 0]
            order = order[order >= 0]
        super().__init__(grid.shape, domains, order)
        self.grid, self.n = grid, grid.n
        self.mask = np.broadcast_to(True, self.box.shape) if mask is None else mask

    def doubled(self, mask: np.ndarray | None = None) -> "LatticeSection":
        """The particles of these tracers."""
        return LatticeSection(self.grid.doubled(), [box.scaled(2) for box in self.boxes], mask)

    def padded(self, own: np.ndarray, below: int = 1, above: int = 1) -> np.ndarray:
        """A field on this rank's domain, with margins of so many sites. Collective."""
        wanted = [box.grown(below, above) for box in self.boxes]
        return boxes.fetch(own, self.boxes, wanted, self.shape)

    def points(self, box: Box) -> np.ndarray:
        """The integer coordinates of q."""
        axes = lattice_axes(box.moved(self.grid.origin), self.n, self.grid.offset)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


class RowSection(Section):
    """Bodies with no lattice: a rank's rows of the input, stored in the order of their `keys`."""

    def __init__(self, count: int, keys: np.ndarray, ids: np.ndarray) -> None:
        shape = count, 1, 1
        super().__init__(shape, boxes.slabs(shape), np.argsort(keys, kind="stable"))
        self.ids = ids
