"""Mass functions: the counts with their errors, beside the cold prediction and the warm fit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from sheettools.files.kinds.abundance import Abundance
from sheettools.plots import style
from sheettools.plots.options import Item, Options

MARKERS = "os^Dv"
MASSES = {"halos": r"$M_\mathrm{200c}$", "satellites": "satellite's bound mass $M$"}
ARROW: dict[str, Any] = {  # it hangs from the height of one object in the bin
    "marker": Path(
        [(-0.3, 0), (0.3, 0), (0, 0), (0, -1), (-0.2, -0.7), (0, -1), (0.2, -0.7)],
        [1, 2, 1, 2, 1, 2, 2],
    ),
    "markersize": 12,
    "markerfacecolor": "none",
    "markeredgewidth": 0.7,
    "linestyle": "",
}
NUDGE = 0.08  # of a bin, between the files, so that their bars do not hide each other

Items = Sequence[Item[Abundance]]


def draw(items: Items, options: Options) -> Figure:
    names = options.panels(("mass-function", "ratio"), ["mass-function"])
    return style.grid([partial(_panel, items=items, ratio=n == "ratio") for n in names], options)


def _panel(axes: Axes, items: Items, ratio: bool) -> None:
    entries, guides, span = [], {}, []
    for index, item in enumerate(items):
        found, colour = item.content, style.line_style(index)["color"]
        unit = np.where(found.cold > 0, found.cold, np.nan) if ratio else np.ones(len(found))
        mass = found.mass * 10 ** (NUDGE * (index - (len(items) - 1) / 2) / found.bins)
        look: dict[str, Any] = {
            "color": colour,
            "marker": MARKERS[index % len(MARKERS)],
            "mew": 0.7,
        }
        value = np.where(found.count > 0, found.dn_dlnm / unit, np.nan)
        bar = found.error / unit
        resolved = found.edges[:, 0] >= found.resolved_mass
        axes.plot(mass, value, color=colour, lw=0.5)
        for rows, fill in (resolved, colour), (~resolved, "white"):
            axes.errorbar(mass[rows], value[rows], bar[rows], ls="", lw=0.6, mfc=fill, **look)
        if (empty := found.count == 0).any():
            limit = (found.of_one / unit)[empty]
            axes.plot(mass[empty], limit, color=colour, **ARROW)
            guides["none in the bin"] = axes.plot([], [], color="0.4", **ARROW)[0]
            span += list(limit)
        label = item.label or ("haloes" if found.of == "halos" else found.of)
        key = axes.plot([], [], lw=0.5, **look)[0]
        entries.append((key, label if len(found) else f"{label} (none)"))
        span += [*value, *(value + bar)]
        curves = {"cold prediction": (found.cold, "-")}
        if found.half_mode_mass > 0:
            curves["fit for the cutoff"] = found.predicted, "--"
        for name, (curve, dashes) in curves.items():
            if np.isfinite(curve / unit).any():
                line = axes.plot(found.mass, curve / unit, dashes, color="0.4", lw=0.8, zorder=1)
                guides[name] = line[0]
                span.append(np.nanmax(curve / unit))
    kinds = {item.content.of for item in items}
    density = r"$\mathrm{d}n/\mathrm{d}\ln M$"
    axes.set(
        xlabel=f"{MASSES[kinds.pop()] if len(kinds) == 1 else '$M$'} [{style.MASS}]",
        ylabel=f"{density} over the cold prediction"
        if ratio
        else rf"{density} [$h^3\,$Mpc$^{{-3}}$]",
    )
    if span := [x for x in span if x > 0]:
        axes.set_xscale("log")
        axes.set_ylim(min(span) / 4, max(span) * 2)
        style.log_axes(axes)
        style.legend(axes, entries + [(line, name) for name, line in sorted(guides.items())])
    else:
        counted = any(len(item.content) for item in items)
        style.say_empty(axes, "no cold prediction" if counted else "nothing was counted")
