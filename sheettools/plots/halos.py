"""Halo catalogues: the mass function and profiles of real haloes, and the signs of false ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools import report
from sheettools.files.kinds.halos import Halos
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PROFILES = 5  # of the largest haloes of one catalogue
FEWEST_IN_A_SHELL = 5
MARKERS = "os^Dv"

Items = Sequence[Item[Halos]]


def draw(items: Items, options: Options) -> Figure:
    for item in items:
        if not (item.content.real != 0).any():
            report.note(f"{item.name} has no {'real ' * bool(len(item.content))}haloes")
    real = [replace(i, content=i.content.selected(i.content.real != 0)) for i in items]
    known = {
        "mass-function": partial(_mass_function, items=real),
        "profiles": partial(_profiles, items=real),
        "groups": partial(_mass_function, items=items),
        "shapes": partial(_shapes, items=items),
    }
    usual = ["mass-function"] + ["profiles"] * any(len(item.content) for item in real)
    return style.grid([known[name] for name in options.panels(known, usual)], options)


def _mass_function(axes: Axes, items: Items) -> None:
    """Cumulative, since a warm box has too few haloes to fill bins."""
    entries = []
    for index, item in enumerate(items):
        halos, look = item.content, style.line_style(index)
        mass = np.sort(halos.mass)[::-1]
        above = np.arange(1, len(mass) + 1) / halos.volume
        (line,) = axes.step(
            mass, above, where="post", marker="o", markevery=[0] * (len(mass) > 0), **look
        )
        entries.append((line, item.label if len(mass) else f"{item.label} (no haloes)"))
    axes.set(xlabel=f"group mass $M$ [{style.MASS}]", ylabel=r"$n(>M)$ [$h^3\,$Mpc$^{-3}$]")
    if any(len(item.content) for item in items):
        style.log_axes(axes)
        style.legend(axes, entries)
    else:
        style.say_empty(axes, "no haloes")


def _profiles(axes: Axes, items: Items) -> None:
    """The largest haloes of one catalogue, or the largest of each of several."""
    ranks = range(PROFILES if len(items) == 1 else 1)
    chosen = [
        (i, item, rank)
        for i, item in enumerate(items)
        for rank in ranks
        if rank < len(item.content)
    ]
    entries, marks = [], []
    for index, item, rank in chosen:
        halos, look = item.content, style.line_style(index + rank)
        filled = halos.profile_count[rank] >= FEWEST_IN_A_SHELL
        radius, density = halos.profile_radius[rank, filled], halos.profile_density[rank, filled]
        if len(radius) > 1:
            label = item.label if len(items) > 1 else f"{halos.mass[rank]:.2g}".replace("e+", "e")
            entries.append((axes.plot(radius, density, **look)[0], label))
            if radius[0] <= (trusted := halos.converged_radius[rank]) <= radius[-1]:
                there = np.exp(np.interp(np.log(trusted), np.log(radius), np.log(density)))
                (dot,) = axes.plot(trusted, there, "o", color=look["color"], mfc="white", zorder=3)
                marks.append((dot, "converged outside"))
    axes.set(xlabel=f"$r$ [{style.LENGTH}]", ylabel=r"density $\rho\,/\,\bar\rho$")
    if entries:
        style.log_axes(axes)
        heading = "largest halo" if len(items) > 1 else f"$M$ [{style.MASS}]"
        style.legend(axes, entries + marks[:1], title=heading, title_fontsize=7)
    else:
        style.say_empty(axes, "no halo is large enough")


def _shapes(axes: Axes, items: Items) -> None:
    """False haloes come from flat patches of the initial lattice."""
    entries, crosses = [], []
    for index, item in enumerate(items):
        halos = item.content
        look = {
            "color": style.line_style(index)["color"],
            "linestyle": "",
            "mew": 0.5,
            "mfc": "none",
        }
        flagged = (halos.real == 0) | (np.isnan(halos.real) & (halos.lattice_artefact == 1))
        marker = MARKERS[index % len(MARKERS)]
        (dots,) = axes.plot(halos.mass[~flagged], halos.sphericity[~flagged], marker=marker, **look)
        entries.append((dots, item.label))
        if flagged.any():
            (dots,) = axes.plot(halos.mass[flagged], halos.sphericity[flagged], marker="x", **look)
            crosses = [(dots, "false")]
    axes.set(
        xlabel=f"group mass $M$ [{style.MASS}]", ylabel="Lagrangian shape $c/a$", ylim=(-0.03, 1)
    )
    if any(np.isfinite(item.content.sphericity).any() for item in items):
        style.log_axes(axes, "x")
        style.legend(axes, entries + crosses)
    else:
        style.say_empty(axes, "no haloes from a lattice")
