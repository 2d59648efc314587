"""Mass functions: the counts with their errors, beside the cold prediction and the warm fit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.kinds.abundance import Abundance
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PANELS = ("mass-function", "ratio")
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
    choice = options.reference if "ratio" in (options.show or PANELS) else None
    reference = None if choice is None else options.reference_among(items)
    for item in items if reference else ():
        pair = item.content.identity, (reference or item).content.identity
        if unlike := identity.differences(*pair, (*identity.COSMOLOGY, *identity.PHASES)):
            report.warn(
                f"{item.name} and the reference differ in {', '.join(unlike)}: "
                "their ratio shows that too, and not the dark matter alone"
            )
    names = options.panels(PANELS, PANELS if reference else PANELS[:1])
    panels = [partial(_panel, items=items, ratio=n == "ratio", reference=reference) for n in names]
    return style.grid(panels, options)


def _divisors(item: Item[Abundance], reference: Item[Abundance] | None) -> list[np.ndarray]:
    """For the counts and the predictions in each bin: the reference's, or the cold prediction."""
    found = item.content
    divisors = [found.cold] * 2
    if reference:
        base = reference.content
        if (base.of, base.bins) != (found.of, found.bins):
            raise BadInput(
                f"--reference: {item.name} counts {found.of} in {found.bins} bins a decade, but "
                f"{reference.name} {base.of} in {base.bins}: give sheet-abundance the same flags"
            )
        same = np.isclose(found.mass[:, np.newaxis], base.mass)
        divisors = [np.where(same, own, 0).sum(axis=1) for own in (base.dn_dlnm, base.predicted)]
    return [np.where(divisor > 0, divisor, np.nan) for divisor in divisors]


def _panel(axes: Axes, items: Items, ratio: bool, reference: Item[Abundance] | None) -> None:
    entries, guides, span = [], {}, []
    for index, item in enumerate(items):
        found, colour = item.content, style.line_style(index)["color"]
        unit, predicted_unit = _divisors(item, reference) if ratio else np.ones((2, len(found)))
        mass = found.mass * 10 ** (NUDGE * (index - (len(items) - 1) / 2) / found.bins)
        look = style.marker_style(index, mew=0.7)
        value = np.where(found.count > 0, found.dn_dlnm / unit, np.nan)
        bar = found.error / unit
        resolved = found.edges[:, 0] >= found.resolved_mass
        axes.plot(mass, value, color=colour, lw=0.5)
        for rows, fill in (resolved, colour), (~resolved, "white"):
            axes.errorbar(mass[rows], value[rows], bar[rows], ls="", lw=0.6, mfc=fill, **look)
        if (empty := found.count == 0).any():
            limit = (found.of_one / unit)[empty]
            axes.plot(mass[empty], limit, color=colour, **ARROW)
            small: Any = ARROW | {"markersize": 8}
            guides["none in the bin"] = axes.plot([], [], color="0.4", **small)[0]
            span += list(limit)
        label = item.label or ("haloes" if found.of == "halos" else found.of)
        key = axes.plot([], [], lw=0.5, **look)[0]
        entries.append((key, label if len(found) else f"{label} (none)"))
        span += [*value, *(value + bar)]
        curves = {"cold prediction": (found.cold, "-")}
        if found.half_mode_mass > 0:
            curves["fit for the cutoff"] = found.predicted, "--"
        for name, (curve, dashes) in curves.items():
            if np.isfinite(shown := curve / predicted_unit).any():
                (guides[name],) = axes.plot(found.mass, shown, dashes, c="0.4", lw=0.8, zorder=1)
                span.append(np.nanmax(shown))
    if ratio and reference:
        style.set_title(axes, reference.label and f"reference: {reference.label}")
    kinds = {item.content.of for item in items}
    density = r"$\mathrm{d}n/\mathrm{d}\ln M$"
    axes.set(
        xlabel=f"{MASSES[kinds.pop()] if len(kinds) == 1 else '$M$'} [{style.MASS}]",
        ylabel=f"{density} over the {'reference' if reference else 'cold prediction'}"
        if ratio
        else rf"{density} [$h^3\,$Mpc$^{{-3}}$]",
    )
    if span := [x for x in span if x > 0]:
        axes.set_xscale("log")
        axes.set_ylim(min(span) / 4, max(span) * 2)
        style.log_axes(axes)
        style.legend(axes, entries + [(line, name) for name, line in sorted(guides.items())])
    else:
        counted = any(len(item.content) for item in items) and not reference
        style.say_empty(axes, "no cold prediction" if counted else "nothing was counted")
