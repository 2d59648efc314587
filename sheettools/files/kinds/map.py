"""Files of the kind `map`: a field on a square of pixels, or on a cube of cells."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import Recorded
from sheettools.files.schema import (
    COSMIC_MEAN,
    Array,
    Attribute,
    BoxSize,
    Dataset,
    Product,
    ScaleFactor,
    floats,
)
from sheettools.files.table_text import Column

AXES = "xyz"
RELEASED = -1  # in the field `level`
FLOW_UNITS = {
    "velocity": "km/s",
    "dispersion": "km/s",
    "divergence": "km/s/(Mpc/h)",
    "curl": "km/s/(Mpc/h)",
}
VECTORS = ("velocity", "curl")  # with the components x, y and z on a last axis
EULERIAN_UNITS = {"density": COSMIC_MEAN, "streams": "1", **FLOW_UNITS}
LAGRANGIAN_UNITS = {
    "stream-density": "log10(cosmic mean)",
    "stream-density-fd": "log10(cosmic mean)",
    "class": "1",
    "caustics": "1",
    "level": "1",
    **{f"{which}angle{rank}": "rad" for which in ("", "max-") for rank in (1, 2, 3)},
    "release-time": "scale factor",
    "release-error": "Mpc/h",
}
UNITS = EULERIAN_UNITS | LAGRANGIAN_UNITS


@dataclass(frozen=True, repr=False)
class Map(Product):
    GROUP = "Map"

    data: Annotated[
        Array, Dataset("the field's", "indexed by x, y and z, less the axis of a flat map")
    ]
    field: Annotated[str, Attribute("", "as --field names it", str)]
    axis: Annotated[str, Attribute("", "the line of sight", str)]
    centre: Annotated[tuple[float, ...], Attribute("Mpc/h", "of the map", floats)]
    width: Annotated[float, Attribute("Mpc/h", "its side")]
    depth: Annotated[float, Attribute("Mpc/h", "0 for a field taken on a plane")]
    box: BoxSize
    a: ScaleFactor
    only: Annotated[str, Attribute("", "the part of the mass that is shown", str)] = "all"
    density: Annotated[
        Array | None, Dataset(COSMIC_MEAN, "the weight of a field of the flow", absent=None)
    ] = None
    identity: Recorded = None

    @property
    def is_grid(self) -> bool:
        return self.data.ndim == 3 + (self.field in VECTORS)

    @property
    def units(self) -> str:
        return UNITS[self.field]

    @property
    def is_lagrangian(self) -> bool:
        return self.field in LAGRANGIAN_UNITS

    @property
    def plane(self) -> str:
        """The two axes across the line of sight."""
        return AXES.replace(self.axis, "")

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, for matplotlib's `imshow(data.T, origin="lower")`."""
        across, up = (self.centre[AXES.index(name)] for name in self.plane)
        half = self.width / 2
        return across - half, across + half, up - half, up + half

    def columns(self) -> dict[str, Column]:
        """A row for each pixel or cell, at its middle."""
        names, side = AXES if self.is_grid else self.plane, len(self.data)
        steps = self.width * ((np.arange(side) + 0.5) / side - 0.5)
        places = np.meshgrid(*(self.centre[AXES.index(x)] + steps for x in names), indexing="ij")
        prefix, title = "q" * self.is_lagrangian, self.field.replace("-", "_")
        titles = [f"{title}_{axis}" for axis in AXES] if self.field in VECTORS else [title]
        values, units = self.data.reshape(-1, len(titles)).T, self.units.replace(COSMIC_MEAN, "1")
        return {
            prefix + name: Column(own.ravel(), "Mpc/h")
            for name, own in zip(names, places, strict=True)
        } | {title: Column(own, units) for title, own in zip(titles, values, strict=True)}

    def other_units(self) -> dict[str, str]:
        return {"data": self.units}

    def misleads_first_release(self) -> bool:
        return self.density is not None  # it would take components for a grid
