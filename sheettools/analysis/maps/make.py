"""From a snapshot to a map: which mass is drawn from the sheet, and which from particles."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sheettools import report
from sheettools.analysis.maps import moments, smoothing, tiles
from sheettools.analysis.maps.columns import add_mass
from sheettools.analysis.maps.flow import flow_in
from sheettools.analysis.maps.lagrangian import lagrangian_map
from sheettools.analysis.maps.mass import BY_RELEASE, Mass, as_in_run, on_particles, spanned
from sheettools.analysis.maps.nodes import Nodes, nodes_of, nodes_of_levels
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.maps.streams import add_streams
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.analysis.stored_sheet import (
    follows_the_sheet,
    has_elements,
    is_nbody,
    per_particle,
    require_elements,
    require_sheet,
)
from sheettools.errors import BadInput
from sheettools.files.kinds.map import FLOW_UNITS, LAGRANGIAN_UNITS, Map
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import initial_region, present_region
from sheettools.parallel.memory import require_memory

BYTES_A_VOXEL, BYTES_A_FLOW = 12, 100
NO_LOAD = (0.0, 0.0, 0.0)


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
    if settings.only and not per_particle(snap):
        require_sheet(snap, f"--only {settings.only}")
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
    voxels, mass = np.zeros(view.shape), _mass(snap, settings)
    if mass.nodes and snap.header.is_zoom and not follows_the_sheet(snap):
        _draw_levels(snap, view, voxels)
        return voxels.astype(np.float32)
    if mass.nodes:
        sheet = mass.nodes.seen_in(view)
        tiles.draw(partial(add_mass, sheet, NO_LOAD, voxels), sheet, view)
        voxels /= mass.nodes.voxel_mass(view)
    _draw_particles(mass, view, voxels)
    return voxels.astype(np.float32)


def _mass(snap: Snapshot, settings: MapSettings) -> Mass:
    """Left to choose, a plain lattice counts as a sheet until neighbours have overtaken."""
    only, is_asked = settings.only, settings.density == "sheet"
    if settings.density == "particles" or not (is_asked or has_elements(snap)):
        return on_particles(snap, only)
    sheet = require_elements(snap, "--density sheet")
    if snap.has_sheet and not (is_asked and is_nbody(snap)):
        return as_in_run(sheet, only)
    if only and snap.header.is_zoom:
        raise BadInput(f"{snap.name}: an N-body zoom cannot take --only with --density sheet")
    mass = spanned(sheet, only)
    if not is_asked and mass.nodes and _has_overtaken(mass.nodes, sheet.spacing):
        return on_particles(snap, only)
    return mass


def _has_overtaken(nodes: Nodes, spacing: float) -> bool:
    slabs = scratch.slabs(nodes.displacement, overlap=1)
    return any((np.diff(own[..., x], axis=x) < -spacing).any() for own in slabs for x in range(3))


def _streams(snap: Snapshot, settings: MapSettings, view: View) -> np.ndarray:
    voxels, only = np.zeros(view.shape, np.int32), settings.only
    nodes = nodes_of(require_elements(snap, "--field streams"), only)
    if only in BY_RELEASE:
        nodes = replace(nodes, drawn=nodes.exists & (nodes.released == (only == "released")))
    sheet = nodes.seen_in(view)
    tiles.draw(partial(add_streams, sheet, voxels), sheet, view, watertight=True)
    return voxels


def _draw_levels(snap: Snapshot, view: View, voxels: np.ndarray) -> None:
    """Each level of a zoom as a sheet of its own, cut off at the faces of its particles' cells.

    So they meet without the seams that clouds of different widths would leave.
    """
    for index, nodes in enumerate(nodes_of_levels(snap)):
        if nodes.lattice.n % 2:  # it has no elements
            chosen, rows = np.zeros(snap.header.count, bool), snap.header.level_rows(index)
            chosen[rows.start : rows.stop] = True
            _draw_particles(Mass(snap, chosen), view, voxels)
            continue
        sheet, own = nodes.seen_in(view)._replace(sharp_classes=True), np.zeros_like(voxels)
        tiles.draw(partial(add_mass, sheet, NO_LOAD, own), sheet, view)
        voxels += own / nodes.voxel_mass(view)


def _draw_particles(mass: Mass, view: View, voxels: np.ndarray) -> None:
    moments.add_clouds(smoothing.clouds_of(mass, view), view, voxels.reshape(*view.shape, 1))
