"""The sheet in phase space, along the path through a list of points."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.files.kinds.map import AXES
from sheettools.files.kinds.streams import Streams
from sheettools.plots import colours, style
from sheettools.plots.options import Item, Options

PANELS = ("phase-space", "vx", "vy", "vz", "density", "count")
SHADED = 0.1  # of the density in particles, above which the streams tell only part of the story


def draw(items: Sequence[Item[Streams]], options: Options) -> Figure:
    names = options.panels(PANELS, PANELS[:1])
    return style.grid([panel for name in names for panel in panels(items, name, options)], options)


def panels(items: Sequence[Item[Streams]], name: str, options: Options) -> list[style.Panel]:
    """One for each file. Those of velocities share a colour scale."""
    scale = None
    if name not in ("density", "count"):
        densities = np.concatenate([item.content.density for item in items])
        low, high = np.quantile(densities, [0.01, 0.99]) if len(densities) else (1, 1)
        label = r"stream density $\rho\,/\,\bar\rho$"
        scale = colours.logarithmic(low, max(high, 1.1 * low), "viridis", label, options)
    return [partial(_panel, item=item, name=name, scale=scale) for item in items]


def _panel(axes: Axes, item: Item[Streams], name: str, scale: colours.Scale | None) -> None:
    streams, rows = item.content, item.content.point - 1
    style.set_title(axes, item.label)
    path, direction, along = _path(streams.position)
    axes.set_xlabel(f"{f'${along}$' if along else 'distance along the points'} [{style.LENGTH}]")
    axes.margins(x=0)
    band: Any = {"transform": axes.get_xaxis_transform(), "color": "0.9", "lw": 0, "zorder": 0}
    shade = axes.fill_between(path, 0, 1, streams.share_left_out > SHADED, **band)
    entries: list[tuple[object, str]] = [(shade, "particles")]
    entries *= bool((streams.share_left_out > SHADED).any())
    if not len(rows):
        style.say_empty(axes, "no streams here")
    elif name == "count":
        axes.plot(path, streams.count, drawstyle="steps-mid", color=style.COLOURS[0])
        axes.set(ylabel="number of streams", ylim=(0, None))
    elif scale is None:
        entries.append((axes.plot(path, streams.total_density, color="0.2", lw=0.7)[0], "all mass"))
        entries.append((axes.plot(path[rows], streams.density, ".", ms=1)[0], "each stream"))
        axes.set_ylabel(r"$\rho\,/\,\bar\rho$")
        style.log_axes(axes, "y")
    else:
        direction = direction[rows] if name == "phase-space" else np.eye(3)[AXES.index(name[1])]
        component = (along or r"\parallel") if name == "phase-space" else name[1]
        size, velocity = 12 if len(path) < 100 else 1.5, (streams.velocity * direction).sum(axis=1)
        look: Any = {"cmap": scale.cmap, "norm": scale.norm, "lw": 0, "rasterized": True}
        axes.scatter(path[rows], velocity, size, streams.density, **look)
        axes.set_ylabel(f"$v_{component}$ [km/s]")
        scale.draw_beside(axes, style.panel_inches(axes))
    style.legend(axes, entries)


def _path(position: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """Each point's place on the path and the direction there; and its axis, if it follows one."""
    varying = np.flatnonzero(np.ptp(position, axis=0) > 0)
    if len(varying) < 2:
        axis = int(varying.sum())
        return position[:, axis], np.tile(np.eye(3)[axis], (len(position), 1)), AXES[axis]
    ahead = np.gradient(position, axis=0)
    ahead /= np.maximum(np.linalg.norm(ahead, axis=1, keepdims=True), 1e-300)
    return style.path_lengths(position), ahead, ""
