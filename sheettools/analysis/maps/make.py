"""From a snapshot to a map: which mass is drawn from the sheet, and which from particles."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sheettools import report
from sheettools.analysis import morphology
from sheettools.analysis.maps import smoothing, tiles
from sheettools.analysis.maps.columns import add_mass
from sheettools.analysis.maps.lagrangian import lagrangian_map
from sheettools.analysis.maps.nodes import Nodes, has_elements, nodes_of
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.maps.streams import add_streams
from sheettools.analysis.maps.view import View, in_bands
from sheettools.analysis.rim import level_sheets
from sheettools.errors import BadInput
from sheettools.files.kinds.map import LAGRANGIAN_UNITS, Map
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import initial_region, present_region
from sheettools.parallel.memory import require_memory
from sheettools.sheet.elements import nodes_of_elements

PARTICLES_A_READ = 1 << 20
BYTES_A_VOXEL = 12


def make_map(snap: Snapshot, settings: MapSettings) -> Map:
    box = snap.header.box
    if snap.header.levels:
        find = initial_region if settings.field in LAGRANGIAN_UNITS else present_region
        settings = settings.around(region) if (region := find(snap)) else settings
    view = settings.view(box, snap.name)
    flag = "--grid" if settings.grid else "--pixels"
    require_memory(BYTES_A_VOXEL * math.prod(view.shape), f"{flag} {view.shape[1]}")
    if settings.field != "density" and settings.depth:
        report.warn(f"--field {settings.field} is taken on a plane, so --depth has no effect")
    if settings.field in LAGRANGIAN_UNITS:
        return lagrangian_map(snap, settings)
    if settings.only:
        morphology.require_sheet(snap, f"--only {settings.only}")
    is_density = settings.field == "density"
    voxels = _density(snap, settings, view) if is_density else _streams(snap, settings, view)
    if not voxels.any():
        what = f"{settings.only} mass" if settings.only else "mass"
        report.note(f"{snap.name} has no {what} in this region: the map is empty")
    return Map(
        data=voxels if settings.grid else voxels[0],
        field=settings.field,
        axis=settings.axis,
        centre=tuple(settings.centre_in(box)),
        width=settings.width_in(box, snap.name),
        depth=float(view.voxel[0] * view.shape[0]) if is_density or settings.grid else 0.0,
        box=box,
        a=snap.header.a,
        only=settings.only or "all",
    )


def _density(snap: Snapshot, settings: MapSettings, view: View) -> np.ndarray:
    voxels = np.zeros(view.shape)
    nodes = _nodes_with_mass(snap, settings.density)
    # An N-body run has no sheet of its own, but its particles span one if that is asked for.
    is_spanned = settings.density == "sheet" and snap.settings.get("scheme") == "nbody"
    if nodes and snap.header.levels and (is_spanned or not snap.has_sheet):
        if settings.only:
            raise BadInput(f"{snap.name}: an N-body zoom cannot take --only with --density sheet")
        _draw_levels(snap, view, voxels)
        return voxels.astype(np.float32)
    if nodes and settings.only != "released":
        _draw_sheet(snap, settings, view, nodes, ~nodes.released | is_spanned, voxels)
        voxels /= view.mean_voxel_mass((nodes.lattice.n // 2) ** 3)
    if not nodes or (snap.has_sheet and not is_spanned):
        _draw_particles(snap, _chosen_particles(snap, settings.only, not nodes), view, voxels)
    return voxels.astype(np.float32)


def _streams(snap: Snapshot, settings: MapSettings, view: View) -> np.ndarray:
    voxels = np.zeros(view.shape, np.int32)
    nodes = nodes_of(snap, "--field streams")
    counted = nodes.released
    if settings.only != "released":
        counted = ~counted if settings.only == "sheet" else np.ones_like(counted)
    _draw_sheet(snap, settings, view, nodes, counted & nodes.exists, voxels)
    return voxels


def _nodes_with_mass(snap: Snapshot, density: str) -> Nodes | None:
    """Left to choose, a plain lattice counts as a sheet until neighbours have overtaken."""
    if density == "particles" or (density == "auto" and not has_elements(snap)):
        return None
    nodes = nodes_of(snap, "--density sheet")
    if density == "auto" and not snap.has_sheet:
        displacement, spacing = nodes.displacement, snap.header.box / nodes.lattice.n
        if any((np.diff(displacement[..., x], axis=x) < -spacing).any() for x in range(3)):
            return None
    return nodes


def _draw_levels(snap: Snapshot, view: View, voxels: np.ndarray) -> None:
    """Each level of a zoom as a sheet of its own, cut off at the faces of its particles' cells.

    So they meet without the seams that clouds of different widths would leave.
    """
    for index, (lattice, displacement, present) in enumerate(level_sheets(snap)):
        if lattice.n % 2:  # it has no elements
            chosen = np.isin(np.arange(snap.header.count), snap.header.level_rows(index))
            _draw_particles(snap, chosen, view, voxels)
            continue
        elements = nodes_of_elements(present)
        sheet = tiles.Sheet.seen_in(view, lattice, displacement, present, elements)
        own = np.zeros_like(voxels)
        _draw_tiles(replace(sheet, sharp_classes=True), view, add_mass, 1, own)
        voxels += own / view.mean_voxel_mass((lattice.n // 2) ** 3)


def _draw_sheet(
    snap: Snapshot,
    settings: MapSettings,
    view: View,
    nodes: Nodes,
    elements: np.ndarray,
    voxels: np.ndarray,
) -> None:
    wanted = CLASSES.index(settings.only) if settings.only in CLASSES else tiles.ALL_CLASSES
    # Classes decide the cuts even when all are wanted, so that their maps add up to the whole.
    has_classes = snap.has_sheet and elements.any()
    classes = (
        morphology.tracer_classes(snap) if has_classes else np.zeros(nodes.lattice.shape, bool)
    )
    sheet = tiles.Sheet.seen_in(view, nodes.lattice, nodes.displacement, classes, elements)
    _draw_tiles(
        sheet, view, add_mass if settings.field == "density" else add_streams, wanted, voxels
    )


def _draw_tiles(
    sheet: tiles.Sheet, view: View, add: Callable[..., None], wanted: int, voxels: np.ndarray
) -> None:
    def draw_batch(batch: np.ndarray, bounds: np.ndarray) -> None:
        def draw(first: int, end: int) -> None:
            own = batch[(bounds[:, tiles.HIGH, 1] >= first) & (bounds[:, tiles.LOW, 1] <= end)]
            add(sheet.displacement, sheet.frame, sheet.classes, wanted, own, first, end, voxels)

        in_bands(draw, view.shape[1], bounds[:, :, 1].mean(axis=1))

    with report.progress() as advance:
        for batch, bounds, done in tiles.visible_tiles(sheet, view, add is add_streams):
            advance(done, "drawing the sheet")
            draw_batch(batch, bounds)


def _chosen_particles(snap: Snapshot, only: str | None, with_silent: bool) -> np.ndarray:
    chosen = np.ones(snap.header.count, bool)
    if only in CLASSES:
        chosen = morphology.particle_classes(snap) == CLASSES.index(only)
    if only == "sheet":
        chosen &= ~morphology.particles_released(snap)
    if only == "released" or not with_silent:
        chosen &= morphology.particles_released(snap)
    return chosen


def _draw_particles(snap: Snapshot, chosen: np.ndarray, view: View, voxels: np.ndarray) -> None:
    header, kept = snap.header, []
    for start in range(0, header.count if chosen.any() else 0, PARTICLES_A_READ):
        stop = min(start + PARTICLES_A_READ, header.count)
        position = snap.positions(start, stop)
        spacing = np.cbrt(snap.masses(start, stop) / header.cosmology.mean_density)
        near = smoothing.nearby(view, position, spacing)
        kept.append((position[near], spacing[near], chosen[start:stop][near]))
    if any(part[2].any() for part in kept):
        count = sum(len(part[2]) for part in kept)
        require_memory(smoothing.BYTES_A_PARTICLE * count, f"a map of {snap.name}")
        position, spacing, chosen = map(np.concatenate, zip(*kept, strict=True))
        smoothing.add_particles(view, position, spacing, chosen, voxels)
