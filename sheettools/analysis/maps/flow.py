"""Maps of the mean velocity, its dispersion, its divergence and its curl, weighted by mass."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sheettools import report
from sheettools.analysis.maps import moments, smoothing, tiles
from sheettools.analysis.maps.columns import add_mass
from sheettools.analysis.maps.mass import BY_RELEASE, Mass, as_in_run, on_particles, spanned
from sheettools.analysis.maps.nodes import Nodes, pace, turned
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.analysis.pieces.scratch import Shelf
from sheettools.analysis.stored_sheet import (
    StoredSheet,
    follows_the_sheet,
    has_elements,
    require_elements,
)
from sheettools.files.kinds.map import VECTORS
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import threads

CUTS_A_SPACING = 4  # so that velocities are nearly linear in a cell
CUTS_A_PIXEL, FEWEST_CUTS, AMPLE_CUTS = 3, 8, 48  # of an element; past the last, one a pixel does
LIFT = 8  # times the largest drift: added to it, so that momenta are drawn as positive masses
FEWEST_SAMPLES, MOST_A_PIXEL = 128, 4  # across a map, and across one of its pixels
PLANES, SAMPLES = (32, 256), 1 << 25  # of a projection: its fewest and most planes, and all points
SAMPLES_AT_ONCE = 1 << 21
LARGEST_TERM = 1e3  # in aHf: beyond this, as in haloes, rounding has taken the invariant
BYTES_A_SPIN = 400
EMPTY = 1e-6  # of the mean density: below this, sums are rounding


def uses_sheet(snap: Snapshot, density: str) -> bool:
    return density == "sheet" or (density == "auto" and has_elements(snap))


def moving_mass(snap: Snapshot, density: str, only: str | None = None) -> Mass:
    """The particles of an N-body run span a sheet, unless the choice is by release."""
    if not uses_sheet(snap, density):
        return on_particles(snap, only)
    place = as_in_run if follows_the_sheet(snap) or only in BY_RELEASE else spanned
    return place(require_elements(snap, "--density sheet"), only, moving=True)


def _speed(snap: Snapshot, nodes: Nodes) -> float:
    """That of a surface's drift of 1, in km/s."""
    return pace(snap) * 2 * snap.header.box / nodes.lattice.n


def flow_in(snap: Snapshot, settings: MapSettings, view: View) -> tuple[np.ndarray, np.ndarray]:
    """The field in each voxel, NaN where there is no mass; and the density."""
    mass, side = moving_mass(snap, settings.density, settings.only), view.shape[1]
    if settings.is_plane:
        return sampled(mass, settings.field, view, (1, 1, 1))
    if settings.field == "velocity":
        return _integrated(mass, view)
    across = deep = min(math.ceil(FEWEST_SAMPLES / side), MOST_A_PIXEL)
    if not settings.grid:
        planes = np.clip(SAMPLES // (across * side) ** 2, *PLANES)
        deep = int(np.clip(across * view.voxel[0] / view.voxel[1], 2, planes))
    return sampled(mass, settings.field, view, (deep, across, across))


def sampled(
    mass: Mass, field: str, view: View, samples: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Means over a lattice of points in each voxel, a few planes of them at a time."""
    shape = tuple(map(math.prod, zip(view.shape, samples, strict=True)))
    fine = replace(view, voxel=view.voxel / samples, shape=shape)
    clouds = smoothing.clouds_of(mass, fine, moving=True)
    found = Shelf[tuple[np.ndarray, np.ndarray]]()
    if sheet := mass.nodes and mass.nodes.seen_in(fine):
        cuts = CUTS_A_SPACING * 2 * len(sheet.classes) // len(sheet.displacement) or 1
        visible = tiles.visible_tiles(sheet._replace(least_cuts=(cuts,) * 3), fine, True)
        found = Shelf((batch, bounds) for batch, bounds, _ in visible)
    spin = np.empty((0, 0, 0, 3), np.float32)
    if sheet and field == "curl" and mass.snap.sheet_has("Dvq"):
        spin = _spin(mass.snap, view)
    sums = np.zeros((*view.shape, 4 if field in VECTORS else 2))
    at_once = min(max(SAMPLES_AT_ONCE // (shape[1] * shape[2]), 1), shape[0])
    room = np.zeros((at_once, *shape[1:], moments.MOMENTS[field]))
    with report.progress() as advance:
        for first in range(0, shape[0], at_once):
            advance(first / shape[0], "following the streams")
            slab = room[: shape[0] - first]
            for batch, bounds in found:
                assert sheet and mass.nodes
                moved = sheet._replace(frame=sheet.frame.copy())
                moved.frame[0, 0] -= first
                add = partial(moments.add_sheet, moved, spin, _speed(mass.snap, mass.nodes), slab)
                low, high = bounds[:, :, 0].T - first
                near = (high >= 0.5) & (low <= len(slab) - 0.5)
                tiles.in_rows(add, batch[near], bounds[near], shape[1])
                scratch.release()
            moments.add_clouds(clouds, fine, slab, first)
            threads.over_range(
                partial(moments.add_field, slab, first, samples, sums=sums), view.shape[1]
            )
    return _means(sums / math.prod(samples), field, view)


def _spin(snap: Snapshot, view: View) -> np.ndarray:
    """Cauchy's invariant Σᵢ ∂vᵢ/∂q × ∂xᵢ/∂q, from the tensors that the tracers carried.

    Gravity conserves it, so it stays smooth where the sheet grows too rough to be differentiated.
    """
    sheet = StoredSheet(snap)

    def planes(*run: int) -> np.ndarray:
        dxq, dvq = (snap.sheet(name, sheet.planes(*run)) for name in ("Dxq", "Dvq"))
        with np.errstate(over="ignore", invalid="ignore"):
            spin = np.cross(dvq, dxq).sum(axis=-2)
            terms = np.abs(dxq).max(axis=(-2, -1)) * np.abs(dvq).max(axis=(-2, -1))
        lost = terms > LARGEST_TERM * pace(snap)
        if snap.sheet_has("Log2Scale"):
            lost |= snap.sheet("Log2Scale", sheet.planes(*run)) != 0
        spin[lost] = 0
        return spin

    nx, ny, nz = sheet.lattice.shape
    spin = scratch.by_planes(planes, nx, BYTES_A_SPIN * ny * nz)
    return turned(view, sheet.lattice, spin, view.handedness)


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


def _integrated(mass: Mass, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Momentum is drawn as mass is, so none of it is lost or misses a thin caustic."""
    sums = np.zeros((*view.shape, 4))
    if nodes := mass.nodes:
        assert nodes.drift is not None
        # Each cell moves as one, so cells are shortest where velocities change fastest.
        steps = _steps(nodes.drift)[list(view.axes)]
        pixels = 2 * view.box / nodes.lattice.n / view.voxel[1]
        most = np.clip(CUTS_A_PIXEL * pixels, FEWEST_CUTS, max(pixels, AMPLE_CUTS))
        cuts = most * np.nan_to_num(steps / (steps.max() or 1))
        sheet = nodes.seen_in(view)._replace(least_cuts=tuple(max(math.ceil(n), 1) for n in cuts))
        lift = LIFT * max(float(np.abs(slab).max()) for slab in scratch.slabs(sheet.drift)) or 1.0
        drawn, loads = np.zeros((4, *view.shape)), np.eye(4, 3, -1) / lift

        def add(batch: np.ndarray, first: int, end: int) -> None:
            for voxels, load in zip(drawn, loads, strict=True):
                add_mass(sheet, tuple(load), voxels, batch, first, end)

        tiles.draw(add, sheet, view)
        drawn[1:] -= drawn[0]
        drawn[1:] *= lift * _speed(mass.snap, nodes)
        np.divide(np.moveaxis(drawn, 0, -1), nodes.voxel_mass(view), sums)
    moments.add_clouds(smoothing.clouds_of(mass, view, moving=True), view, sums)
    return _means(sums, "velocity", view)


def _means(sums: np.ndarray, field: str, view: View) -> tuple[np.ndarray, np.ndarray]:
    density = sums[..., 0].astype(np.float32)
    values = (sums[..., 1:] / np.where(density > EMPTY, density, np.nan)[..., None]).astype(
        np.float32
    )
    if field not in VECTORS:
        return np.sqrt(values[..., 0]) if field == "dispersion" else values[..., 0], density
    return values[..., np.argsort(view.axes)] * (view.handedness if field == "curl" else 1), density
