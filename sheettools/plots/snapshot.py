"""A snapshot on one page: maps, the power spectrum, and the history of its run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.points import streams_at
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.power import PowerSettings, measure
from sheettools.errors import BadInput
from sheettools.files.kinds.map import FLOW_UNITS, Map
from sheettools.files.kinds.streams import Streams
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.snapshots.region import present_region
from sheettools.plots import history, power, streams, style
from sheettools.plots import map as maps
from sheettools.plots.options import Item, Options

PIXELS, LINE_POINTS = 640, 4000
MAPS = {
    "density": ("projection", MapSettings(pixels=PIXELS)),
    "slice": ("thin slice", MapSettings(pixels=PIXELS, depth=0)),
    "box": ("the whole box", MapSettings(pixels=PIXELS)),
    "class": ("Lagrangian slice", MapSettings("class")),
    "level": ("elements", MapSettings("level")),
    **{field: (field, MapSettings(field, PIXELS, depth=0)) for field in FLOW_UNITS},
}
PANELS = (*MAPS, "power", "phase-space", "history", *history.PANELS)
LARGEST_MESH = 256  # an overview must be quick


def draw(items: Sequence[Item[Snapshot]], options: Options) -> Figure:
    figure = _panels(items, options)
    if options.title is None and not options.show and len(items) == 1:
        style.add_heading(figure, _heading(items[0]))
    return figure


def _panels(items: Sequence[Item[Snapshot]], options: Options) -> Figure:
    snaps = [item.content for item in items]
    names: list[str] = []
    for name in options.panels(PANELS, _usual(snaps)):
        names += _history(snaps) if name == "history" else [name]
    if not names:
        raise BadInput(f"{items[0].name}: has no history: use a snapshot from sheet-run")
    for name in set(names) & set(history.PANELS):
        for snap in snaps:
            if not history.is_recorded(name, snap):
                raise BadInput(
                    f"{snap.name}: has no record for --show {name}: use a release run of sheet-run"
                )
    if all(name in MAPS for name in names):
        by_name = len(items) == 1 and len(names) > 1
        pairs = [(item, name) for name in names for item in items]
        return maps.side_by_side(
            [_map(i, n, MAPS[n][0] if by_name else i.label) for i, n in pairs], options
        )

    panels: list[style.Panel] = []
    charts: list[style.Panel] = []
    for name in names:
        if name in MAPS:
            titles = [item.label if len(items) > 1 else MAPS[name][0] for item in items]
            charts += [
                maps.panel(_map(i, name, t), options) for i, t in zip(items, titles, strict=True)
            ]
        elif name == "phase-space":
            lines = [_line(item, len(items) > 1) for item in items]
            panels += streams.panels(lines, name, options)
        elif name == "power":
            spectra = [
                Item(
                    measure([i.content], _power_settings(i.content)),
                    i.name,
                    i.label if len(items) > 1 else "",
                )
                for i in items
            ]
            panels.append(partial(power.spectra, items=spectra))
        else:
            panels.append(partial(history.draw_panel, name=name, runs=items))
    return style.grid(panels, options, charts)


def frames(items: Sequence[Item[Snapshot]], options: Options) -> Iterator[Figure]:
    names = options.panels(MAPS, ["density"])
    return maps.film([[_map(i, name, i.label) for name in names] for i in items], options)


def _line(item: Item[Snapshot], is_named: bool) -> Item[Streams]:
    """Along x, through the middle of the box or of a zoom's region."""
    snap, box = item.content, item.content.header.box
    centre, widths = ((box / 2,) * 3, (box,)) if snap.header.is_uniform else present_region(snap)
    points = np.add(centre, np.linspace(-0.5, 0.5, LINE_POINTS)[:, None] * (widths[0], 0, 0))
    title = item.label if is_named else f"y = {centre[1]:.4g}, z = {centre[2]:.4g}"
    return Item(streams_at(snap, points), item.name, title)


def _usual(snaps: Sequence[Snapshot]) -> list[str]:
    if len(snaps) > 1:
        return ["density"]
    second = "class" if snaps[0].has_sheet else "slice"
    levels = ["level"] * snaps[0].sheet_has("Level")
    return [
        "density",
        second,
        *levels,
        "power" if snaps[0].header.is_uniform else "box",
        *_history(snaps),
    ]


def _history(snaps: Sequence[Snapshot]) -> list[str]:
    return [
        name
        for name in ("released", "release-error", "energy", "time", "substeps")
        if all(history.is_recorded(name, snap) for snap in snaps)
        and any(history.is_eventful(name, snap) for snap in snaps)
    ]


def _heading(item: Item[Snapshot]) -> str:
    snap, header = item.content, item.content.header
    side = round(header.count ** (1 / 3))
    size = f"{side}³ particles" if side**3 == header.count else f"{header.count} particles"
    if snap.settings.get("scheme") in ("release", "sheet") and snap.has_sheet:
        size = f"{snap.sheet_side}³ tracers, {snap.settings['scheme']} scheme"
    if header.levels:
        size = f"zoom to {snap.sheet_side if snap.has_sheet else header.levels[0].n}³"
        size += f", {snap.settings['scheme']} scheme" if "scheme" in snap.settings else ""
    elif not header.is_uniform:
        size = f"{header.count} particles, {'a part of the box' if header.is_part else 'a zoom'}"
    facts = f"a = {header.a:.4g}, box {header.box:.4g} Mpc/h, {size}"
    return f"{item.label}: {facts}" if item.label else facts


def _map(item: Item[Snapshot], name: str, title: str) -> Item[Map]:
    settings, box = MAPS[name][1], item.content.header.box
    if name == "box":
        settings = replace(settings, centre=(box / 2,) * 3, width=box)
    return Item(make_map(item.content, settings), item.name, title)


def _power_settings(snap: Snapshot) -> PowerSettings:
    return PowerSettings(
        mesh=LARGEST_MESH if snap.header.count > (LARGEST_MESH // 2) ** 3 else None
    )
