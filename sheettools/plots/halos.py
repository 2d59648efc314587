"""Halo catalogues: the mass function and profiles of real haloes, and the signs of false ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools import report
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.mergers import require_row
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PROFILES = 5  # of the largest haloes of one catalogue
FEWEST_IN_A_SHELL = 5

Items = Sequence[Item[Halos]]


def draw(items: Items, options: Options) -> Figure:
    for item in items:
        if not (item.content.real != 0).any():
            report.note(f"{item.name} has no {'real ' * bool(len(item.content))}haloes")
    real = [replace(i, content=i.content.selected(i.content.real != 0)) for i in items]
    known = {
        "mass-function": partial(_mass_function, items=real),
        "profiles": partial(_profiles, items=items, options=options),
        "groups": partial(_mass_function, items=items),
        "shapes": partial(_shapes, items=items),
    }
    usual = ["mass-function"] + ["profiles"] * any(len(item.content) for item in real)
    if not options.show and options.halo:
        usual = ["mass-function", "profiles"]
    return style.grid([known[name] for name in options.panels(known, usual)], options)


def _mass_function(axes: Axes, items: Items) -> None:
    """Cumulative, since a warm box has too few haloes to fill bins."""
    entries = []
    marks: dict[str, object] = {}
    for index, item in enumerate(items):
        halos, look = item.content, style.line_style(index)
        order = np.argsort(-halos.mass, kind="stable")
        mass = halos.mass[order]
        above = np.arange(1, len(mass) + 1) / halos.volume
        (line,) = axes.step(
            mass, above, where="post", marker="o", markevery=[0] * (len(mass) > 0), **look
        )
        entries.append((line, item.label if len(mass) else f"{item.label} (no haloes)"))
        marks |= style.mark_contaminated(axes, mass, above, halos.contamination[order])
    axes.set(xlabel=f"group mass $M$ [{style.MASS}]", ylabel=r"$n(>M)$ [$h^3\,$Mpc$^{-3}$]")
    if any(len(item.content) for item in items):
        style.log_axes(axes)
        style.legend(axes, entries + style.keyed(marks))
    else:
        style.say_empty(axes, "no haloes")


def _profiles(axes: Axes, items: Items, options: Options) -> None:
    """That of --halo; or the largest real haloes of one catalogue, or the largest of each."""
    entries: list[tuple[object, str]] = []
    marks: dict[str, object] = {}
    asked = options.halo
    for item in items:
        halos, before = item.content, len(entries)
        if asked:
            require_row(asked, len(halos), item.name)
        largest = np.flatnonzero(halos.real != 0)[: PROFILES if len(items) == 1 else 1]
        for row in [asked - 1] if asked else largest:
            look, share = style.line_style(len(entries)), halos.contamination[row]
            filled = halos.profile_count[row] >= FEWEST_IN_A_SHELL
            radius, density = halos.profile_radius[row, filled], halos.profile_density[row, filled]
            if len(radius) < 2:
                continue
            label = f"{halos.mass[row]:.2g} M☉/h".replace("e+", "e")
            label = f"{item.label}: halo {row + 1}" if len(items) > 1 else f"{row + 1}: {label}"
            label += ", false" * bool(halos.real[row] == 0)
            label += f", {100 * share:.3g}% contaminated" * bool(share > 0)
            if share > 0:
                look |= {"marker": "+", "ms": 5, "mew": 0.6, "lw": 0.5}
            entries.append((axes.plot(radius, density, **look)[0], label))
            trusted = halos.converged_radius[row]
            if share == 0 and halos.real[row] != 0 and radius[0] <= trusted <= radius[-1]:
                there = np.exp(np.interp(np.log(trusted), np.log(radius), np.log(density)))
                (ring,) = axes.plot(trusted, there, "o", color=look["color"], mfc="white", zorder=3)
                marks.setdefault("converged outside", ring)
        if len(entries) == before:
            entries.append((None, item.label))
    axes.set(xlabel=f"$r$ [{style.LENGTH}]", ylabel=r"density $\rho\,/\,\bar\rho$")
    if axes.lines:
        style.log_axes(axes)
        style.legend(axes, entries + style.keyed(marks))
    else:
        style.say_empty(axes, "no halo is large enough")


def _shapes(axes: Axes, items: Items) -> None:
    """False haloes come from flat patches of the initial lattice."""
    entries, marks = [], {}
    for index, item in enumerate(items):
        halos = item.content
        look = style.marker_style(index, linestyle="", mew=0.5, mfc="none")
        flagged = (halos.real == 0) | (np.isnan(halos.real) & (halos.lattice_artefact == 1))
        (dots,) = axes.plot(halos.mass[~flagged], halos.sphericity[~flagged], **look)
        entries.append((dots, item.label))
        if flagged.any():
            look["marker"] = "x"
            (marks["false"],) = axes.plot(halos.mass[flagged], halos.sphericity[flagged], **look)
        marks |= style.mark_contaminated(axes, halos.mass, halos.sphericity, halos.contamination)
    axes.set(
        xlabel=f"group mass $M$ [{style.MASS}]", ylabel="Lagrangian shape $c/a$", ylim=(-0.03, 1)
    )
    if any(np.isfinite(item.content.sphericity).any() for item in items):
        style.log_axes(axes, "x")
        style.legend(axes, entries + style.keyed(marks))
    else:
        style.say_empty(axes, "no haloes from a lattice")
