"""A lattice of Lagrangian space: all of it in a box, and a window on it in a zoom."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sheettools.parallel import boxes
from sheettools.parallel.boxes import Box


@dataclass(frozen=True)
class Lattice:
    """Site (ix, iy, iz) of n³ lies at q = (i + offset) L/n.

    A zoom has only a window on it, from whose first site the indices count. The window may run
    across the edge of the box. It starts and ends with two empty planes, unless it spans the box,
    and its sides are even.
    """

    n: int
    offset: float = 0.0
    window: Box | None = None

    @classmethod
    def around(cls, n: int, offset: float, occupied: np.ndarray) -> "Lattice":
        """With the window that a region needs, given which planes it occupies, (3, n)."""
        starts, stops = [], []
        for planes in occupied:
            first, span = occupied_span(planes)
            starts.append(first - 2 if span < n else 0)
            stops.append(starts[-1] + min(span + span % 2 + 4, n))
        return cls(n, offset, Box(tuple(starts), tuple(stops)))

    @property
    def origin(self) -> tuple[int, ...]:
        return self.window.start if self.window else (0, 0, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.window.shape if self.window else (self.n,) * 3

    @property
    def elements(self) -> Box:
        """Those of a sheet on this lattice."""
        return Box((0, 0, 0), tuple(side // 2 for side in self.shape))

    def doubled(self) -> "Lattice":
        """That of the particles of a sheet on this one."""
        return Lattice(2 * self.n, 2 * self.offset + 0.5, self.window and self.window.scaled(2))

    def domains(self, whole_elements: bool = True, parts: int | None = None) -> list[Box]:
        """Every rank's sites. A window is cut into slabs, whose particles follow each other in a
        file, and always between elements."""
        if self.window:
            return [box.scaled(2) for box in boxes.slabs(self.elements.shape, parts=parts)]
        unit = 2 if whole_elements else 1
        return [box.scaled(unit) for box in boxes.domains(self.n // unit, parts)]

    def points(self, box: Box, side: float) -> np.ndarray:
        """q on a box of sites, (nx, ny, nz, 3), in a periodic box of this side."""
        points = np.empty((*box.shape, 3))
        for axis, index in enumerate(box.indices()):
            points[..., axis] = (index + self.origin[axis] + self.offset) * (side / self.n)
        return points


def elements_in(tracers: Box) -> Box:
    """Those whose first corner is one of these tracers: element e spans the sites 2e to 2e + 2."""
    return Box(*(tuple((i + 1) // 2 for i in end) for end in (tracers.start, tracers.stop)))


def occupied_planes(indices: Iterable[np.ndarray], n: int) -> np.ndarray:
    """(3, n): 1 for the planes that hold any of these indices, which come (3, rows) at a time."""
    occupied = np.zeros((3, n), np.int32)
    for index in indices:
        occupied[[[0], [1], [2]], index] = 1
    return occupied


def occupied_span(planes: np.ndarray) -> tuple[int, int]:
    """The start and length of the shortest periodic run that holds every true entry."""
    at = np.flatnonzero(planes)
    gaps = np.diff(at, prepend=at[-1] - len(planes))
    return int(at[gaps.argmax()]), len(planes) + 1 - int(gaps.max())
