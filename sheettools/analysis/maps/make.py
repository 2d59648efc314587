"""From a snapshot to a map: which mass is drawn from the sheet, and which from particles."""

import math
from dataclasses import replace

import numpy as np

from sheettools import report
from sheettools.analysis import morphology
from sheettools.analysis.maps import smoothing, tiles
from sheettools.analysis.maps.columns import add_mass
from sheettools.analysis.maps.flow import flow_in
from sheettools.analysis.maps.lagrangian import lagrangian_map
from sheettools.analysis.maps.levels import level_sheets
from sheettools.analysis.maps.nodes import Nodes, chosen_particles, has_elements, nodes_of
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.maps.streams import add_streams
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.errors import BadInput
from sheettools.files.kinds.map import FLOW_UNITS, LAGRANGIAN_UNITS, Map
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import initial_region, present_region
from sheettools.parallel.memory import require_memory
from sheettools.sheet.elements import nodes_of_elements

BYTES_A_VOXEL, BYTES_A_FLOW = 12, 100


def make_map(snap: Snapshot, settings: MapSettings) -> Map:
    box = snap.header.box
    if not snap.header.is_uniform:
        find = initial_region if settings.field in LAGRANGIAN_UNITS else present_region
        settings = settings.around(region) if (region := find(snap)) else settings
    view = settings.view(box, snap.name)
    flag = "--grid" if settings.grid else "--pixels"
    is_flow = settings.field in FLOW_UNITS
    require_memory(
        (BYTES_A_FLOW if is_flow else BYTES_A_VOXEL) * math.prod(view.shape),
        f"{flag} {view.shape[1]}",
    )
    if not settings.has_depth and settings.depth:
        report.warn(f"--field {settings.field} is taken on a plane, so --depth has no effect")
    if settings.field in LAGRANGIAN_UNITS:
        return lagrangian_map(snap, settings)
    if settings.only:
        morphology.require_sheet(snap, f"--only {settings.only}")
    density = None
    if is_flow:
        voxels, density = flow_in(snap, settings, view)
    else:
        voxels = (_density if settings.field == "density" else _streams)(snap, settings, view)
    if not (voxels if density is None else density).any():
        what = f"{settings.only} mass" if settings.only else "mass"
        report.note(f"{snap.name} has no {what} in this region: the map is empty")
    return Map(
        data=voxels if settings.grid else voxels[0],
        density=density if settings.grid or density is None else density[0],
        field=settings.field,
        axis=settings.axis,
        centre=tuple(settings.centre_in(box)),
        width=settings.width_in(box, snap.name),
        depth=0.0 if settings.is_plane else float(view.voxel[0] * view.shape[0]),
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
        _draw_particles(snap, chosen_particles(snap, settings.only, not nodes), view, voxels)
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
        spacing = snap.header.box / nodes.lattice.n
        for slab in scratch.slabs(nodes.displacement, overlap=1):
            if any((np.diff(slab[..., x], axis=x) < -spacing).any() for x in range(3)):
                return None
    return nodes


def _draw_levels(snap: Snapshot, view: View, voxels: np.ndarray) -> None:
    """Each level of a zoom as a sheet of its own, cut off at the faces of its particles' cells.

    So they meet without the seams that clouds of different widths would leave.
    """
    for index, (lattice, displacement, present) in enumerate(level_sheets(snap)):
        if lattice.n % 2:  # it has no elements
            chosen, rows = np.zeros(snap.header.count, bool), snap.header.level_rows(index)
            chosen[rows.start : rows.stop] = True
            _draw_particles(snap, chosen, view, voxels)
            continue
        elements = nodes_of_elements(present)
        sheet = tiles.Sheet.seen_in(view, lattice, displacement, present, elements)
        own = np.zeros_like(voxels)
        _draw_tiles(replace(sheet, sharp_classes=True), view, False, 1, own)
        voxels += own / view.mean_voxel_mass((lattice.n // 2) ** 3)


def _draw_sheet(
    snap: Snapshot,
    settings: MapSettings,
    view: View,
    nodes: Nodes,
    elements: np.ndarray,
    voxels: np.ndarray,
) -> None:
    sheet, wanted = nodes.seen_in(view, snap, elements), tiles.class_wanted(settings.only)
    _draw_tiles(sheet, view, settings.field == "streams", wanted, voxels)


def _draw_tiles(
    sheet: tiles.Sheet, view: View, count: bool, wanted: int, voxels: np.ndarray
) -> None:
    """Their mass, or else `count` their streams."""

    def add(own: np.ndarray, first: int, end: int) -> None:
        given = sheet.displacement, sheet.frame, sheet.classes, wanted, own, first, end, voxels
        add_streams(*given) if count else add_mass(*given, sheet.drift, (0.0, 0.0, 0.0))

    with report.progress() as advance:
        for batch, bounds, done in tiles.visible_tiles(sheet, view, count):
            advance(done, "drawing the sheet")
            tiles.in_rows(add, batch, bounds, view.shape[1])


def _draw_particles(snap: Snapshot, chosen: np.ndarray, view: View, voxels: np.ndarray) -> None:
    smoothing.add_particles(view, smoothing.clouds_of(snap, chosen, view), voxels)
