"""Which cells of a zoom belong to which level.

The finest lattice has its sites at q = i L/n, like a uniform box. A cell of each coarser level is
eight of the next finer, so that every part of the box's mass is counted once.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sheettools.files.snapshots.header import Lattice, Level
from sheettools.parallel.boxes import Box

BUFFER = 4  # the least thickness of a level, in its own cells
POINTS_A_PASS = 1 << 13

_AXES = np.vstack([np.eye(3), -np.eye(3)])
_SLANTS = [n for n in itertools.product(range(-3, 4), repeat=3) if math.gcd(*n) == 1]


@dataclass(frozen=True)
class Hull:
    """The points with normal·q ≤ limit for all faces, in boxes, and their periodic images.

    The first six faces are those of its bounding box.
    """

    normals: np.ndarray
    limits: np.ndarray

    @classmethod
    def of_box(cls, centre: np.ndarray, widths: np.ndarray) -> "Hull":
        return cls(_AXES, _AXES @ centre + np.tile(widths, 2) / 2)

    @classmethod
    def around(cls, points: np.ndarray, widths: np.ndarray, margin: float) -> "Hull":
        """That of cubes of these widths, with 290 faces, each moved out by `margin` widths."""
        normals = np.vstack([_AXES, [n for n in _SLANTS if np.count_nonzero(n) > 1]])
        extent = abs(normals).sum(axis=1) / 2 + margin * np.linalg.norm(normals, axis=1)
        limits = np.full(len(normals), -np.inf)
        for first in range(0, len(points), POINTS_A_PASS):
            rows = slice(first, first + POINTS_A_PASS)
            heights = points[rows] @ normals.T + np.outer(widths[rows], extent)
            limits = np.maximum(limits, heights.max(axis=0))
        return cls(normals, limits)

    def bounds(self, n: int) -> Box:
        """The cubes from i/n to (i + 1)/n that its bounding box touches."""
        start = np.floor(-self.limits[3:6] * n + 1e-9).astype(int)
        stop = np.maximum(np.ceil(self.limits[:3] * n - 1e-9).astype(int), start + 1)
        return Box(tuple(start.tolist()), tuple(stop.tolist()))

    def cubes(self, n: int) -> "CellMask":
        """Those that it touches."""
        box = self.bounds(n)
        x, y, z = box.indices()
        below, above = np.full((2, *box.shape[:2], 1), np.inf)
        for normal, limit in zip(self.normals[6:], self.limits[6:], strict=True):
            room = limit * n - np.minimum(normal, 0).sum() - normal[0] * x - normal[1] * y
            if normal[2] == 0:
                above[room < 0] = -np.inf
            else:
                side = above if normal[2] > 0 else below
                np.minimum(side, room / abs(normal[2]), out=side)
        return CellMask.folded(n, np.array(box.start), (z <= above) & (-z <= below))


@dataclass(frozen=True)
class CellMask:
    """Some of n³. Along an axis, the mask is shorter than n or else runs from 0 to n."""

    n: int
    origin: np.ndarray
    mask: np.ndarray

    @classmethod
    def folded(cls, n: int, origin: np.ndarray, mask: np.ndarray) -> "CellMask":
        """From a mask that may be longer than the box."""
        origin = origin % n
        for axis, side in enumerate(mask.shape):
            if side >= n:
                lines = np.moveaxis(mask, axis, 0)
                period = np.zeros((n, *lines.shape[1:]), bool)
                for index, plane in enumerate(lines, origin[axis]):
                    period[index % n] |= plane
                mask, origin[axis] = np.moveaxis(period, 0, axis), 0
        return cls(n, origin, mask)

    def grown(self, below: int, above: int) -> "CellMask":
        mask = np.pad(self.mask, (below, above))
        size = below + above + 1
        mask = ndimage.maximum_filter(mask, size, mode="constant", origin=above - size // 2)
        return CellMask.folded(self.n, self.origin - below, mask)

    def parents(self) -> "CellMask":
        """The cells twice as wide that hold any of these."""
        ends = zip(self.origin % 2, (self.origin + self.mask.shape) % 2, strict=True)
        mask = np.pad(self.mask, list(ends))
        x, y, z = (side // 2 for side in mask.shape)
        mask = np.logical_or.reduce(mask.reshape(x, 2, y, 2, z, 2), axis=(1, 3, 5))
        return CellMask.folded(self.n // 2, self.origin // 2, mask)

    def children(self) -> "CellMask":
        return CellMask(
            2 * self.n, 2 * self.origin, self.mask.repeat(2, 0).repeat(2, 1).repeat(2, 2)
        )

    def without(self, inner: "CellMask") -> "CellMask":
        shifts = zip(inner.origin - self.origin, inner.mask.shape, strict=True)
        mask = self.mask.copy()
        mask[np.ix_(*((shift + np.arange(side)) % self.n for shift, side in shifts))] &= ~inner.mask
        return CellMask(self.n, self.origin, mask)

    @property
    def box(self) -> Box:
        return Box(tuple(self.origin.tolist()), tuple((self.origin + self.mask.shape).tolist()))


@dataclass(frozen=True)
class LevelCells:
    """The sites of one level."""

    cells: CellMask
    offset: float

    @property
    def level(self) -> Level:
        return Level(self.cells.n, int(np.count_nonzero(self.cells.mask)), self.offset)

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.cells.n, self.offset, self.cells.box)


def level_cells(hull: Hull, base: int, depth: int) -> list[LevelCells]:
    """From the lattice 2^depth times as fine as the base, down to it. Some may be empty.

    The hull lies within whole elements of the sheet: element e spans the sites 2e to 2e + 2.
    """
    divided = hull.cubes(base << depth - 1).grown(0, 1)
    nested = [divided.children()]
    for _ in range(depth - 1):
        coarser = divided.grown(BUFFER, BUFFER).parents()
        nested.append(coarser.children().without(divided))
        divided = coarser
    nested.append(CellMask(base, np.zeros(3, int), np.ones((base,) * 3, bool)).without(divided))
    return [LevelCells(cells, (1 - 0.5**i) / 2) for i, cells in enumerate(nested)]
