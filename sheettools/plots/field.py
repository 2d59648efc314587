"""The field along the path through a list of points, in their order."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.files.kinds.field import Field
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PANELS = {"density": r"$\rho$", "potential": r"$\phi$", "force": "$|f|$", "tide": "$|T|$"}


def draw(items: Sequence[Item[Field]], options: Options) -> Figure:
    names = options.panels(PANELS, tuple(PANELS))
    return style.grid([partial(_panel, items=items, name=name) for name in names], options)


def _panel(axes: Axes, items: Sequence[Item[Field]], name: str) -> None:
    entries = []
    for index, item in enumerate(items):
        position, values = item.content.position, getattr(item.content, name)
        path = style.path_lengths(position)
        if values.ndim > 1:
            values = np.linalg.norm(values.reshape(len(path), -1), axis=1)
        marker = "o" if len(path) < 30 else ""
        (line,) = axes.plot(path, values, marker=marker, **style.line_style(index))
        entries.append((line, item.label))
    length, *units = (unit.replace("^2", "²").replace("^3", "³") for unit in items[0].content.units)
    unit = units[list(PANELS).index(name)]
    label = r"$\rho\,/\,\bar\rho$" if unit == "1" else f"{PANELS[name]} [{unit}]"
    axes.set(xlabel=f"distance along the points [{length}]", ylabel=label)
    if len(items) > 1:
        style.legend(axes, entries)
