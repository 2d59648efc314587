"""What a map is asked to show."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sheettools.analysis.maps.view import View
from sheettools.errors import BadInput, require_positive
from sheettools.files.kinds.map import AXES, FLOW_UNITS, LAGRANGIAN_UNITS
from sheettools.files.snapshots.region import Region

PIXELS = 1024
SMALLEST_PIXEL = 1e-9  # of the box; positions hold no detail below this


@dataclass(frozen=True)
class MapSettings:
    """Lengths are Mpc/h. None stands for the whole box, or for the field's natural choice."""

    field: str = "density"
    pixels: int | None = None
    axis: str = "z"
    centre: tuple[float, ...] | None = None
    width: float | None = None
    depth: float | None = None
    only: str | None = None
    grid: int | None = None
    density: str = "auto"  # or "sheet" or "particles"

    def __post_init__(self) -> None:
        for flag in ("pixels", "width", "grid"):
            require_positive(f"--{flag}", getattr(self, flag))
        if self.depth is not None and not 0 <= self.depth < math.inf:
            raise BadInput(f"--depth must be 0 or a positive number, got {self.depth}")
        if self.grid and (self.pixels or self.depth is not None):
            raise BadInput("--grid makes a cube of side --width: drop --pixels and --depth")
        if not self.has_depth and self.density == "particles":
            raise BadInput(f"--field {self.field} comes from the sheet: drop --density particles")
        if self.field in LAGRANGIAN_UNITS and self.only:
            raise BadInput(f"--field {self.field} shows every tracer: drop --only")

    @property
    def has_depth(self) -> bool:
        return self.field == "density" or self.field in FLOW_UNITS

    @property
    def is_plane(self) -> bool:
        """Whether values are taken at points of a plane. A slice of density has a thickness."""
        return not self.grid and (
            not self.has_depth or (self.field in FLOW_UNITS and self.depth == 0)
        )

    def around(self, region: Region) -> "MapSettings":
        """With a zoom's fine region in place of the box, wherever nothing else was asked for."""
        widths = list(region.widths)
        deep = max(widths) if self.grid else widths.pop(AXES.index(self.axis))
        width, depth = self.width or max(widths), self.depth
        if depth is None and self.has_depth and not self.grid:
            depth = max(deep, self.width or 0)
        return replace(self, centre=self.centre or region.centre, width=width, depth=depth)

    def centre_in(self, box: float) -> np.ndarray:
        centre = np.array(self.centre or (box / 2,) * 3)
        return np.where(np.abs(centre) > box, centre % box, centre)

    def width_in(self, box: float, name: str) -> float:
        for flag, length in (("--width", self.width), ("--depth", self.depth)):
            if length and length > box * (1 + 1e-6):
                raise BadInput(f"{name}: {flag} {length:g} exceeds its box of {box:g} Mpc/h")
        return min(self.width or box, box)

    def view(self, box: float, name: str, pixels: int = PIXELS) -> View:
        width, side = self.width_in(box, name), self.grid or self.pixels or pixels
        if width / side < SMALLEST_PIXEL * box:
            raise BadInput(f"{name}: --width {width:g} is below its precision: widen it")
        voxel = np.full(3, width / side)
        first = 0 if self.grid else AXES.index(self.axis)
        if not self.is_plane and not self.grid:
            depth = box if self.depth is None or self.depth > box * (1 - 1e-6) else self.depth
            voxel[0] = max(depth, voxel[0] / 16) if depth else min(voxel[0], box / PIXELS)
        elif not self.grid:
            voxel[0] = min(voxel[0], box / PIXELS)
        axes = (first, *(axis for axis in range(3) if axis != first))
        shape = (self.grid or 1, side, side)
        return View(axes, self.centre_in(box)[list(axes)] - voxel * shape / 2, voxel, shape, box)
