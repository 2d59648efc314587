"""Maps of the mean velocity, its dispersion, its divergence and its curl, weighted by mass."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sheettools import report
from sheettools.analysis.maps import moments, smoothing, tiles
from sheettools.analysis.maps.columns import add_mass
from sheettools.analysis.maps.nodes import (
    Nodes,
    carriers,
    chosen_particles,
    has_elements,
    nodes_of,
    pace,
    tracer_planes,
)
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.analysis.pieces.scratch import Shelf
from sheettools.files.kinds.map import VECTORS
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import threads

CUTS_A_SPACING = 4  # so that velocities are nearly linear in a cell
FEWEST_SAMPLES, MOST_A_PIXEL = 128, 4  # across a map, and across one of its pixels
PLANES, SAMPLES = (32, 256), 1 << 25  # of a projection: its fewest and most planes, and all points
SAMPLES_AT_ONCE = 1 << 21
LARGEST_TERM = 1e3  # in aHf: beyond this, as in haloes, rounding has taken the invariant
BYTES_A_SPIN = 400
EMPTY = 1e-6  # of the mean density: below this, sums are rounding


def uses_sheet(snap: Snapshot, density: str) -> bool:
    return density == "sheet" or (density == "auto" and has_elements(snap))


@dataclass(frozen=True)
class Source:
    """The chosen mass of a snapshot."""

    snap: Snapshot
    shares: np.ndarray  # of each particle's mass
    nodes: Nodes | None = None
    elements: np.ndarray | None = None  # those that carry mass
    wanted: int = tiles.ALL_CLASSES

    @classmethod
    def of(cls, snap: Snapshot, settings: MapSettings) -> "Source":
        if not uses_sheet(snap, settings.density):
            return cls(snap, chosen_particles(snap, settings.only, True))
        nodes = nodes_of(snap, "--density sheet", moving=True)
        elements, shares = carriers(snap, nodes, settings.only)
        return cls(snap, shares, nodes, elements, tiles.class_wanted(settings.only))

    @property
    def speed(self) -> float:
        """That of a sheet's drift of 1, in km/s."""
        return (
            pace(self.snap) * 2 * self.snap.header.box / self.nodes.lattice.n if self.nodes else 0.0
        )

    def sheet(self, view: View) -> tiles.Sheet | None:
        if self.nodes is None or self.elements is None or not self.elements.any():
            return None
        return self.nodes.seen_in(view, self.snap, self.elements)


def flow_in(snap: Snapshot, settings: MapSettings, view: View) -> tuple[np.ndarray, np.ndarray]:
    """The field in each voxel, NaN where there is no mass; and the density."""
    source, side = Source.of(snap, settings), view.shape[1]
    if settings.is_plane:
        return sampled(source, settings.field, view, (1, 1, 1))
    if settings.field == "velocity":
        return _integrated(source, view)
    across = deep = min(math.ceil(FEWEST_SAMPLES / side), MOST_A_PIXEL)
    if not settings.grid:
        planes = np.clip(SAMPLES // (across * side) ** 2, *PLANES)
        deep = int(np.clip(across * view.voxel[0] / view.voxel[1], 2, planes))
    return sampled(source, settings.field, view, (deep, across, across))


def sampled(
    source: Source, field: str, view: View, samples: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Means over a lattice of points in each voxel, a few planes of them at a time."""
    shape = tuple(map(math.prod, zip(view.shape, samples, strict=True)))
    fine = replace(view, voxel=view.voxel / samples, shape=shape)
    clouds = smoothing.clouds_of(source.snap, source.shares, fine, moving=True)
    found = Shelf[tuple[np.ndarray, np.ndarray]]()
    if sheet := source.sheet(fine):
        cuts = CUTS_A_SPACING * 2 * len(sheet.classes) // len(sheet.displacement) or 1
        visible = tiles.visible_tiles(replace(sheet, least_cuts=(cuts,) * 3), fine, True)
        found = Shelf((batch, bounds) for batch, bounds, _ in visible)
    spin = np.empty((0, 0, 0, 3), np.float32)
    if sheet and field == "curl" and source.snap.sheet_has("Dvq"):
        spin = _spin(source.snap, view)
    sums = np.zeros((*view.shape, 4 if field in VECTORS else 2))
    at_once = min(max(SAMPLES_AT_ONCE // (shape[1] * shape[2]), 1), shape[0])
    room = np.zeros((at_once, *shape[1:], moments.MOMENTS[field]))
    with report.progress() as advance:
        for first in range(0, shape[0], at_once):
            advance(first / shape[0], "following the streams")
            slab = room[: shape[0] - first]
            for batch, bounds in found:
                assert sheet
                frame = sheet.frame.copy()
                frame[0, 0] -= first
                given = sheet.displacement, sheet.drift, spin, frame, sheet.classes, source.wanted
                add = partial(moments.add_sheet, *given, source.speed, moments=slab)
                low, high = bounds[:, :, 0].T - first
                near = (high >= 0.5) & (low <= len(slab) - 0.5)
                tiles.in_rows(add, batch[near], bounds[near], shape[1])
                scratch.release()
            _add_clouds(clouds, fine, first, slab)
            threads.over_range(
                partial(moments.add_field, slab, first, samples, sums=sums), view.shape[1]
            )
    return _means(sums / math.prod(samples), field, view)


def _spin(snap: Snapshot, view: View) -> np.ndarray:
    """Cauchy's invariant Σᵢ ∂vᵢ/∂q × ∂xᵢ/∂q, from the tensors that the tracers carried.

    Gravity conserves it, so it stays smooth where the sheet grows too rough to be differentiated.
    """
    assert snap.sheet_lattice

    def planes(*run: int) -> np.ndarray:
        dxq, dvq = (tracer_planes(snap, name, *run) for name in ("Dxq", "Dvq"))
        with np.errstate(over="ignore", invalid="ignore"):
            spin = np.cross(dvq, dxq).sum(axis=-2)
            terms = np.abs(dxq).max(axis=(-2, -1)) * np.abs(dvq).max(axis=(-2, -1))
        lost = terms > LARGEST_TERM * pace(snap)
        if snap.sheet_has("Log2Scale"):
            lost |= tracer_planes(snap, "Log2Scale", *run) != 0
        spin[lost] = 0
        return spin

    nx, ny, nz = snap.sheet_lattice.shape
    spin = scratch.by_planes(planes, nx, BYTES_A_SPIN * ny * nz)
    return tiles.turned(view, snap.sheet_lattice, spin, view.handedness)


def _add_clouds(
    batches: Shelf[smoothing.Clouds], view: View, first_layer: int, slab: np.ndarray
) -> None:
    tables = smoothing.cumulative_cloud(), smoothing.cloud_profile()
    for clouds in batches:
        add = partial(
            moments.add_clouds, clouds, view.voxel, view.box, first_layer, tables, moments=slab
        )
        smoothing.in_cloud_bands(add, view, clouds)


def _steps(field: np.ndarray) -> np.ndarray:
    """The standard deviation of the differences between neighbours, along each axis."""
    sums = np.zeros((3, 3))
    for index, slab in enumerate(scratch.slabs(field, overlap=1)):
        for axis in range(3):
            step = np.diff(slab[bool(index and axis) :], axis=axis)  # each pair once
            step = step[~np.isnan(step)]
            sums[axis] += len(step), step.sum(dtype=float), np.square(step).sum(dtype=float)
    count, total, squares = sums.T
    return np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))


def _integrated(source: Source, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Momentum is drawn as mass is, so none of it is lost or misses a thin caustic."""
    sums = np.zeros((*view.shape, 4))
    if source.nodes and (sheet := source.sheet(view)):
        assert source.nodes.drift is not None
        # Each cell moves as one, so cells are shortest where velocities change fastest.
        steps = _steps(source.nodes.drift)[list(view.axes)]
        pixels = 2 * view.box / source.nodes.lattice.n / view.voxel[1]
        cuts = np.clip(3 * pixels, 8, max(pixels, 48)) * np.nan_to_num(steps / (steps.max() or 1))
        sheet = replace(sheet, least_cuts=tuple(max(math.ceil(count), 1) for count in cuts))
        lift = 8 * max(float(np.abs(slab).max()) for slab in scratch.slabs(sheet.drift)) or 1.0
        drawn, loads = np.zeros((4, *view.shape)), np.eye(4, 3, -1) / lift

        def add(own: np.ndarray, first: int, end: int) -> None:
            given = sheet.displacement, sheet.frame, sheet.classes, source.wanted, own, first, end
            for voxels, load in zip(drawn, loads, strict=True):
                add_mass(*given, voxels, sheet.drift, tuple(load))

        with report.progress() as advance:
            for batch, bounds, done in tiles.visible_tiles(sheet, view, False):
                advance(done, "drawing the sheet")
                tiles.in_rows(add, batch, bounds, view.shape[1])
        drawn[1:] -= drawn[0]
        drawn[1:] *= lift * source.speed
        np.divide(
            np.moveaxis(drawn, 0, -1),
            view.mean_voxel_mass((source.nodes.lattice.n // 2) ** 3),
            sums,
        )
    _add_clouds(smoothing.clouds_of(source.snap, source.shares, view, moving=True), view, 0, sums)
    return _means(sums, "velocity", view)


def _means(sums: np.ndarray, field: str, view: View) -> tuple[np.ndarray, np.ndarray]:
    density = sums[..., 0].astype(np.float32)
    values = (sums[..., 1:] / np.where(density > EMPTY, density, np.nan)[..., None]).astype(
        np.float32
    )
    if field not in VECTORS:
        return np.sqrt(values[..., 0]) if field == "dispersion" else values[..., 0], density
    return values[..., np.argsort(view.axes)] * (view.handedness if field == "curl" else 1), density
