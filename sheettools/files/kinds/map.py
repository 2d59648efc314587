"""Files of the kind `map`: a field on a square of pixels, or on a cube of cells."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files.product import put, raise_version

AXES = "xyz"
RELEASED = -1  # in the field `level`
FLOW_UNITS = {
    "velocity": "km/s",
    "dispersion": "km/s",
    "divergence": "km/s/(Mpc/h)",
    "curl": "km/s/(Mpc/h)",
}
VECTORS = ("velocity", "curl")  # with the components x, y and z on a last axis
EULERIAN_UNITS = {"density": "cosmic mean", "streams": "1", **FLOW_UNITS}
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


@dataclass(frozen=True)
class Map:
    """The indices of `data` run along x, y and z in that order, less the axis of a flat map."""

    data: np.ndarray
    field: str  # a key of UNITS
    axis: str  # the line of sight
    centre: tuple[float, ...]  # Mpc/h, as are the next three
    width: float
    depth: float  # 0 for a field taken on a plane
    box: float
    a: float
    only: str = "all"  # the part of the mass that is shown
    density: np.ndarray | None = None  # over the cosmic mean: the weight of a field of the flow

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


def write(file: h5py.File, chart: Map) -> None:
    group = file.create_group("Map")
    group.attrs.update(
        Field=chart.field,
        Axis=chart.axis,
        Centre=chart.centre,
        Width=chart.width,
        Depth=chart.depth,
        BoxSize=chart.box,
        ScaleFactor=chart.a,
        Only=chart.only,
    )
    put(group, "Data", chart.data, chart.units)
    if chart.density is not None:
        put(group, "Density", chart.density, UNITS["density"])
        raise_version(file)  # an older release would take components for a grid


def read(file: h5py.File) -> Map:
    attributes = file["Map"].attrs
    return Map(
        data=file["Map/Data"][()],
        field=str(attributes["Field"]),
        axis=str(attributes["Axis"]),
        centre=tuple(map(float, attributes["Centre"])),
        width=float(attributes["Width"]),
        depth=float(attributes["Depth"]),
        box=float(attributes["BoxSize"]),
        a=float(attributes["ScaleFactor"]),
        only=str(attributes["Only"]),
        density=file["Map/Density"][()] if "Density" in file["Map"] else None,
    )
