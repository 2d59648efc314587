"""Profiles of one object or several: faint where they are not converged."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sheettools.files.kinds.profile import Profile
from sheettools.plots import style
from sheettools.plots.options import Item, Options

PANELS = {
    "density": r"density $\rho\,/\,\bar\rho$",
    "vcirc": r"$V_\mathrm{circ}$ [km/s]",
    "anisotropy": r"anisotropy $\beta$",
    "shape": "axis ratios $b/a$ and $c/a$",
    "ratio": "density over the ",
}
FEWEST_IN_A_SHELL = 10  # for an anisotropy
FAINT: dict[str, Any] = {"alpha": 0.4, "lw": 0.7, "marker": "o", "mfc": "white", "mew": 0.6}
FIT: dict[str, Any] = {"lw": 3.5, "alpha": 0.25, "zorder": 1, "solid_capstyle": "butt"}

Items = Sequence[Item[Profile]]


def draw(items: Items, options: Options) -> Figure:
    choice = options.reference if "ratio" in (options.show or PANELS) else None
    reference = None if choice is None else options.reference_among(items)
    has_ratio = bool(reference) or any(item.content.fit for item in items)
    names = options.panels(PANELS, ["density", "vcirc", "anisotropy"] + ["ratio"] * has_ratio)
    panels = [partial(_panel, name=name, items=items, reference=reference) for name in names]
    return style.grid(panels, options)


def _middles(profile: Profile) -> np.ndarray:
    return np.sqrt(profile.r_in * profile.r_out)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _curves(name: str, own: Profile, base: Profile | None) -> tuple[np.ndarray, ...]:
    """The radii, which of them are converged, and the values of each curve."""
    radius, trusted, density = _middles(own), own.converged == 1, _positive(own.density)
    if name == "vcirc":
        return own.r_out, trusted, _positive(own.vcirc)
    if name == "shape":
        return own.r_out, trusted, *own.shape.T
    if name == "anisotropy":
        return radius, trusted, np.where(own.count >= FEWEST_IN_A_SHELL, own.beta, np.nan)
    if name == "density":
        return radius, trusted, density
    if base is None:
        return radius, trusted, density / (np.nan if own.fit_density is None else own.fit_density)
    there = partial(np.interp, np.log(radius), np.log(_middles(base)), left=np.nan, right=np.nan)
    divisor = np.exp(there(np.log(_positive(base.density))))
    return radius, trusted & (there(base.converged) == 1), density / divisor


def _panel(axes: Axes, name: str, items: Items, reference: Item[Profile] | None) -> None:
    entries: list[tuple[Any, str]] = []
    keys = {}
    for index, item in enumerate(items):
        own, look, line = item.content, style.line_style(index), None
        radius, trusted, *curves = _curves(name, own, reference.content if reference else None)
        for values in curves:
            if not (known := np.isfinite(values)).any():
                continue
            if (doubtful := known & ~trusted).any():
                axes.plot(radius, values, markevery=doubtful, **look, **FAINT)
                keys["not converged"] = Line2D([], [], color="0.2", **FAINT)
            (line,) = axes.plot(radius, np.where(trusted, values, np.nan), marker=".", **look)
        entries.append((line, item.label))
        if name == "density" and own.fit_density is not None:
            fitted = trusted & (radius < own.fit["r_max"])
            shown = np.where(fitted, _positive(own.fit_density), np.nan)
            axes.plot(radius, shown, color=look["color"], **FIT)
            keys[f"{own.fit['model']} fit"] = Line2D([], [], color="0.2", **FIT)
    divisor = "reference" if reference else "fit"
    axes.set(xlabel=f"$r$ [{style.LENGTH}]", ylabel=PANELS[name] + divisor * (name == "ratio"))
    if name == "ratio" and reference:
        style.set_title(axes, reference.label and f"reference: {reference.label}")
    if axes.lines:
        style.log_axes(axes, "xy" if name in ("density", "vcirc") else "x")
        if name in ("anisotropy", "ratio"):
            axes.axhline(float(name == "ratio"), **style.GUIDE)
    else:
        style.say_empty(axes, "no fit or reference" if name == "ratio" else "too few particles")
    style.legend(axes, entries + style.keyed(keys))
