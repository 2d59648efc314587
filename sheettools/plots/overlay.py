"""A catalogue of haloes or subhaloes, as circles over a map."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.lines import Line2D

from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.map import AXES, Map
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import nearest_image
from sheettools.plots import style
from sheettools.plots.options import Item

KINDS = "halos", "subhalos"
SMALLEST = 1 / 150  # of the map's width
MOST_NUMBERED = 8
LOOKS: dict[str, dict[str, Any]] = {
    "halo (R200c)": {"color": "white", "linestyle": "-"},
    "satellite (Rhalf)": {"color": "#56E0F9", "linestyle": "-"},
    "false": {"color": "0.75", "linestyle": ":"},
}


def paired(maps: Sequence[Item[Map]], catalogues: Sequence[Item[Any]]) -> list[Item[Map]]:
    """One catalogue serves all maps. Otherwise each has its own, in the same order."""
    if len(catalogues) not in (1, len(maps)):
        raise BadInput(f"give one catalogue, or one for each map; got {len(catalogues)}")
    pairs = list(zip(maps, list(catalogues) * (len(maps) // len(catalogues)), strict=True))
    for pair in pairs:
        if pair[0].content.is_lagrangian:
            raise BadInput(f"{pair[0].name} shows where mass started, so haloes cannot go over it")
        one, other = ((i.name, i.content.identity, i.content.box, i.content.a) for i in pair)
        identity.require_same_moment(one, other, "give the catalogue of the map's snapshot")
    return [replace(chart, catalogue=catalogue.content) for chart, catalogue in pairs]


def draw_on(axes: Axes, chart: Map, found: Halos | Subhalos) -> None:
    """Those whose circles reach into the map's depth. The largest get their rows' numbers."""
    radius, kind = found.r200c, np.where(found.real == 0, 2, 0)
    if isinstance(found, Subhalos):
        kind[(found.enclosing() != np.arange(len(found))) & (kind == 0)] = 1
        radius = np.where(kind == 0, radius, found.rhalf)
    radius = np.maximum(radius, SMALLEST * chart.width)
    offset = nearest_image(found.centre - chart.centre, chart.box)
    across = [AXES.index(name) for name in chart.plane]
    shown = np.abs(offset[:, AXES.index(chart.axis)]) <= chart.depth / 2 + radius
    shown &= np.abs(offset[:, across]).max(axis=1, initial=0) <= chart.width / 2
    place, keys = (offset + chart.centre)[:, across], {}
    for index, (name, look) in enumerate(LOOKS.items()):
        if (rows := shown & (kind == index)).any():
            sides = 2 * radius[rows]
            where: Any = {"offsets": place[rows], "offset_transform": axes.transData, "units": "xy"}
            rings = EllipseCollection(sides, sides, 0, linewidth=0.5, **where, **look)
            axes.add_collection(rings, autolim=False).set_facecolor("none")
            keys[name] = Line2D([], [], linewidth=0.8, **look)
    text: Any = {"textcoords": "offset points", "color": "white", "size": 6, "clip_on": True}
    for row in np.flatnonzero(shown & (kind < 2) & (found.row > 0))[:MOST_NUMBERED]:
        axes.annotate(str(found.row[row]), tuple(place[row] + 0.71 * radius[row]), (1, 1), **text)
    if keys:
        look = {"loc": "upper right", "labelcolor": "white", "fontsize": 6, "borderaxespad": 0.3}
        axes.legend(keys.values(), keys, frameon=True, **look).get_frame().set(**style.BACKING)
