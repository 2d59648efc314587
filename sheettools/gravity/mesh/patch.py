"""The part of a periodic mesh that one rank's bodies touch, and the cubic B-spline on it."""

from dataclasses import dataclass

import numpy as np

from sheettools.errors import Failure
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import Lanes, floats, integers
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter

STENCIL = 4
Weights = tuple[Lanes, Lanes, Lanes, Lanes]
Frame = tuple[int, float, int, int, int]  # mesh, shift, and the patch's first point on each axis


@dataclass(frozen=True)
class Patch:
    """Mesh point i lies at (i − shift) L/mesh. A patch is one stencil longer than it need be to
    hold all its bodies' cells, even if it spans the box, so that no stencil wraps."""

    mesh: int
    shift: float
    boxes: list[Box]  # of every rank

    @classmethod
    def around(cls, matter: Matter, mesh: int, shift: float) -> "Patch":
        hull = np.array([[4 * BOX] * 3, [-4 * BOX] * 3])
        _widen(hull, matter.element_bounds)
        _widen(hull, matter.parcel_bounds)
        boxes = []
        for least, greatest in np.floor(ranks.all_gather(hull) * (mesh / BOX) + shift).astype(int):
            span = greatest - least + 3  # a spare cell on each side, for float32's rounding
            start = np.where(span >= mesh, 0, least - 2)
            shape = np.where(span > 0, np.minimum(span, mesh) + STENCIL - 1, 0)
            boxes.append(Box(tuple(start.tolist()), tuple((start + shape).tolist())))
        if max(box.cells for box in boxes) >= 2**31:
            raise Failure(f"a rank's part of the {mesh}³ mesh has over 2³¹ cells: use more ranks")
        return cls(mesh, shift, boxes)

    @classmethod
    def whole(cls, mesh: int, shift: float) -> "Patch":
        return cls(mesh, shift, [Box.whole(mesh + STENCIL - 1)] * ranks.size())

    @property
    def box(self) -> Box:
        return self.boxes[ranks.rank()]

    @property
    def frame(self) -> Frame:
        x, y, z = self.box.start
        return self.mesh, float(self.shift), x, y, z


@kernel
def _widen(hull: np.ndarray, bounds: np.ndarray) -> None:
    for item in range(len(bounds)):
        for axis in range(3):
            hull[0, axis] = min(hull[0, axis], bounds[item, 0, axis])
            hull[1, axis] = max(hull[1, axis], bounds[item, 1, axis])


@inline
def in_cells(coordinate: Lanes, frame: Frame) -> Lanes:
    return floats(coordinate & (BOX - 1)) * (frame[0] / BOX) + frame[1]


@inline
def locate(x: Lanes, mesh: int, start: int) -> tuple[Lanes, Lanes]:
    """For a position in cells: the patch's index of its stencil's first point, and its fraction."""
    cell = lanes.floor(x)
    index = cell - (start + 1)
    return integers(index - mesh * lanes.floor((index + 0.5) * (1 / mesh))), x - cell


@inline
def spline(t: Lanes) -> Weights:
    u = 1 - t
    t2, u2 = t * t, u * u
    return (
        u2 * u * (1 / 6),
        2 / 3 + t2 * (0.5 * t - 1),
        2 / 3 + u2 * (0.5 * u - 1),
        t2 * t * (1 / 6),
    )


@inline
def spline_slope(t: Lanes) -> Weights:
    u = 1 - t
    return -0.5 * u * u, t * (1.5 * t - 2), u * (2 - 1.5 * u), 0.5 * t * t


@inline
def spline_curvature(t: Lanes) -> Weights:
    return 1 - t, 3 * t - 2, 1 - 3 * t, t
