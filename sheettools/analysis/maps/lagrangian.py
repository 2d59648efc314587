"""Slices in Lagrangian space: each tracer's present state, shown where it started."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from sheettools import report
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.pieces import budget
from sheettools.analysis.stored_sheet import StoredSheet, require_sheet
from sheettools.errors import BadInput
from sheettools.files.kinds.map import RELEASED, Map
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet import distortion
from sheettools.sheet.elements import nodes_of_elements
from sheettools.sheet.matter import NODES

BYTES_A_TRACER = 800

_RECORDED = {"caustics": "CausticCount", "release-time": "ReleaseTime"}


def lagrangian_map(snap: Snapshot, settings: MapSettings) -> Map:
    """A pixel takes the value of the nearest tracer; by default there is one for each."""
    field, box = settings.field, snap.header.box
    sheet = require_sheet(snap, f"--field {field}")
    lattice, spacing, width = sheet.lattice, sheet.spacing, settings.width_in(box, snap.name)
    tracers = max(round(width / spacing), 1)
    if not (settings.pixels or settings.grid):
        settings = dataclasses.replace(settings, width=tracers * spacing)
    view = settings.view(box, snap.name, tracers)

    indices: list[np.ndarray] = [np.empty(0)] * 3
    centre = settings.centre_in(box)
    by_element = field.startswith(("release", "level"))  # these fill the space between tracers
    for axis, corner, voxel, count in zip(
        view.axes, view.corner, view.voxel, view.shape, strict=True
    ):
        q = (corner + (np.arange(count) + 0.5) * voxel) / spacing - lattice.offset
        q -= lattice.origin[axis]
        indices[axis] = np.floor(q + (1e-6 if by_element else 0.5 - 1e-6)).astype(int)
        if count == 1 or np.isclose(voxel, spacing):
            centre[axis] += (indices[axis][0] + by_element / 2 - q[0]) * spacing
    if lattice.window:  # it repeats only with the box
        indices = [index % lattice.n for index in indices]
        x, y, z = map(np.less, np.ix_(*indices), lattice.shape)
        indices = list(map(np.mod, indices, lattice.shape))
    if by_element:
        indices = [index // 2 for index in indices]
    data = _at_sites(indices, partial(_values, sheet, field))
    if lattice.window:
        present = _at_sites(
            indices, partial(_has_element, sheet) if by_element else sheet.has_tracer
        )
        data = np.where(x & y & z & present, data, np.nan)
    if field.startswith("release") and np.isnan(data).all():
        report.note(f"{snap.name} has no released mass in this region: the map is empty")
    return Map(
        data=data if settings.grid else data.squeeze(view.axes[0]),
        field=field,
        axis=settings.axis,
        centre=tuple(centre),
        width=settings.width_in(box, snap.name),
        depth=width if settings.grid else 0.0,
        box=box,
        a=snap.header.a,
    )


def _at_sites(indices: list[np.ndarray], values_in: Callable[[Box], np.ndarray]) -> np.ndarray:
    """On the grid of these indices along each axis, from a few planes at a time."""
    low, high = [int(i.min()) for i in indices], [int(i.max()) + 1 for i in indices]
    ix, iy, iz = (index - first for index, first in zip(indices, low, strict=True))
    area, data = (high[1] - low[1]) * (high[2] - low[2]), None
    for start, stop in budget.runs(high[0] - low[0], BYTES_A_TRACER * area):
        if (own := (ix >= start) & (ix < stop)).any():
            values = values_in(Box((low[0] + start, *low[1:]), (low[0] + stop, *high[1:])))
            if data is None:
                data = np.empty(list(map(len, indices)), values.dtype)
            data[own] = values[np.ix_(ix[own] - start, iy, iz)]
    assert data is not None
    return data


def _has_element(sheet: StoredSheet, region: Box) -> np.ndarray:
    nodes = sheet.has_tracer(region.scaled(2).grown(0, 2))
    return (nodes_of_elements(nodes) == NODES)[:-1, :-1, :-1]


def _values(sheet: StoredSheet, field: str, region: Box) -> np.ndarray:
    snap = sheet.snap

    def recorded(name: str, remedy: str) -> np.ndarray:
        if not snap.sheet_has(name):
            raise BadInput(f"{snap.name}: has no /Sheet/{name} for --field {field}: {remedy}")
        return snap.sheet(name, region)

    def angles() -> np.ndarray:
        if snap.sheet_has("BasisX"):
            factors = (snap.sheet(name, region) for name in ("BasisLog2Scales", "BasisMixing"))
            return distortion.angles(snap.sheet("BasisX", region), sheet.angle_kind, *factors)
        dxq = (
            snap.sheet("Dxq", region) if snap.sheet_has("Dxq") else sheet.finite_differences(region)
        )
        return distortion.angles(dxq, sheet.angle_kind)

    rerun = "use a run of --scheme release"
    if field == "stream-density":
        recorded("Dxq", "its run had --gde none, so use --field stream-density-fd")
        return sheet.log10_stream_density(region)
    if field == "stream-density-fd":
        return distortion.log10_stream_density(sheet.finite_differences(region))
    if field == "class":
        largest = snap.sheet("MaxAngles", region) if snap.sheet_has("MaxAngles") else angles()
        return distortion.classes(largest)
    if field.startswith("angle"):
        return angles()[..., int(field[-1]) - 1]
    if field.startswith("max-angle"):
        return recorded("MaxAngles", rerun)[..., int(field[-1]) - 1]
    if field == "level":
        released = recorded("Released", rerun)
        return np.where(released, RELEASED, snap.sheet_levels(region).astype(np.int8))
    if field == "release-error":
        return np.where(recorded("Released", rerun), recorded("ReleaseError", rerun), np.nan)
    return recorded(_RECORDED[field], rerun)
