"""The satellites of one host in several runs: their counts, distances, infall and orbits."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import betaincinv, gammaincinv

from sheettools.cosmology import mass_function
from sheettools.files.kinds.satellites import Satellites
from sheettools.plots import style
from sheettools.plots.options import Item, Options


class _Count(NamedTuple):
    column: str
    symbol: str
    units: str
    is_above: bool = True  # of those with a larger value, on logarithmic axes


COUNTS = {
    "vpeak": _Count("vpeak", r"V_\mathrm{peak}", "[km/s]"),
    "mpeak": _Count("mpeak", r"M_\mathrm{peak}", f"[{style.MASS}]"),
    "mass": _Count("mass", "M", f"[{style.MASS}]"),
    "radial": _Count("distance", "r", f"[{style.LENGTH}]", False),
    "infall": _Count("a_infall", r"a_\mathrm{infall}", "", False),
}
SOURCES = {"mpeak": "Nadler et al. 2025", "mass": "Stücker et al. 2021"}
SIGMA = 0.1587, 0.8413  # the quantiles of a band
MOST_ORBITS = 6
POINTS = 400
BAND: dict[str, Any] = {"alpha": 0.16, "lw": 0}
FIT: dict[str, Any] = {"lw": 3, "alpha": 0.3, "zorder": 1, "solid_capstyle": "butt"}
WITH_ORPHANS: dict[str, Any] = {"lw": 0.5, "alpha": 0.7}

Items = Sequence[Item[Satellites]]


def draw(items: Items, options: Options) -> Figure:
    known = {name: [partial(_counts, name=name, items=items)] for name in COUNTS}
    known["orbits"] = [partial(_orbits, item=item) for item in items]
    known["tides"] = [partial(_tides, items=items)]
    names = options.panels(known, [*COUNTS, "orbits"])
    counted = [name for name in names if name in COUNTS]
    if counted and options.reference is not None:
        reference = options.reference_among(items)
        ratios = [partial(_ratio, name=name, items=items, reference=reference) for name in counted]
        if not options.show:
            return style.grid([known[name][0] for name in counted[:3]] + ratios[:3], options)
        others = [panel for name in names if name not in COUNTS for panel in known[name]]
        return style.grid([known[name][0] for name in counted] + ratios + others, options)
    if not options.show:
        del known["orbits"][1:]
    return style.grid([panel for name in names for panel in known[name]], options)


def _values(own: Satellites, name: str, with_orphans: bool = False) -> np.ndarray:
    values = getattr(own, COUNTS[name].column)[(own.mass > 0) | (with_orphans & (own.orphan == 1))]
    return np.sort(values[values > 0])


def _abscissae(items: Items, name: str) -> np.ndarray:
    """Fine enough for the steps to look sharp. Empty if there is nothing to count."""
    values = np.concatenate([_values(item.content, name, True) for item in items])
    if not len(values):
        return values
    if COUNTS[name].is_above:
        return np.geomspace(values.min() / 1.1, values.max() * 1.1, POINTS)
    ends = (item.content.radius if name == "radial" else item.content.a for item in items)
    return np.linspace(0, max(ends), POINTS)


def _count(own: Satellites, name: str, x: np.ndarray, with_orphans: bool = False) -> np.ndarray:
    below = np.searchsorted(values := _values(own, name, with_orphans), x, "right")
    count = len(values) - below if COUNTS[name].is_above else below
    return np.where((x > own.radius) & (name == "radial"), np.nan, count)


def _surviving(own: Satellites, name: str, mass: np.ndarray) -> np.ndarray:
    """The published share of a cold run's satellites that this model keeps; NaN if unknown."""
    if not own.cutoff_mass > 0:
        return np.full(len(mass), 1 + own.cutoff_mass)
    half_mode = mass_function.HalfMode(own.cutoff_mass, own.cutoff_steepness)
    return (
        half_mode.by_peak_mass(mass) if name == "mpeak" else half_mode.surviving("satellites", mass)
    )


def _label(axes: Axes, name: str, suffix: str = "") -> None:
    _, symbol, units, is_above = COUNTS[name]
    count = f"N({'>' if is_above else '<'}{symbol})"
    axes.set(xlabel=f"${symbol}$ {units}", ylabel=f"${count}{suffix}$")


def _counts(axes: Axes, name: str, items: Items) -> None:
    x, entries, keys = _abscissae(items, name), [], dict[str, Any]()
    is_above = COUNTS[name].is_above
    _label(axes, name)
    for index, item in enumerate(items):
        own, look, line = item.content, style.line_style(index), None
        count, more = (_count(own, name, x, with_orphans) for with_orphans in (False, True))
        if (count > 0).any():
            shown = np.where((count > 0) | (not is_above), count, np.nan)
            (line,) = axes.plot(x, shown, **look)
            low, high = (gammaincinv(shown + i + 1e-9, SIGMA[i]) for i in range(2))  # Poisson's
            axes.fill_between(x, low, high, color=look["color"], **BAND)
            keys["Poisson, 68%"] = Patch(color="0.2", **BAND)
        if is_above and (more > count).any():
            axes.plot(x, np.where(more > 0, more, np.nan), **look, **WITH_ORPHANS)
            keys["with orphans"] = Line2D([], [], color="0.2", **WITH_ORPHANS)
        if name == "mass" and line and own.radius == own.r200c and own.cutoff_mass >= 0:
            edges = np.geomspace(x[0], own.m200c, POINTS)
            each = -np.diff(mass_function.cold_satellites_above(edges / own.m200c))
            above = np.cumsum((each * _surviving(own, name, edges[1:]))[::-1])[::-1]
            axes.plot(edges[:-1], np.where(above > 0.3, above, np.nan), color=look["color"], **FIT)
            keys["published fit"] = Line2D([], [], color="0.2", **FIT)
        entries.append((line, item.label))
    if not axes.lines:
        style.say_empty(axes, "no satellites" if name != "infall" else "no infall was seen")
    elif is_above:
        axes.set_ylim(bottom=0.7)
        style.log_axes(axes)
    else:
        axes.set(xlim=(0, x[-1]), ylim=(0, None))
    style.legend(axes, entries + style.keyed(keys))


def _ratio(axes: Axes, name: str, items: Items, reference: Item[Satellites]) -> None:
    x, base, entries, keys = _abscissae(items, name), reference.content, [], dict[str, Any]()
    divisor = _count(base, name, x)
    divisor = np.where(divisor > 0, divisor, np.nan)
    _label(axes, name, r"\,/\,N_\mathrm{reference}")
    for index, item in enumerate(items):
        if item is reference or not np.isfinite(divisor).any():
            continue
        count, look = _count(item.content, name, x), style.line_style(index)
        entries.append((axes.plot(x, count / divisor, **look)[0], item.label))
        # Of two Poisson counts with a given sum, one is binomial (Clopper and Pearson).
        low, high = (betaincinv(count + i + 1e-9, divisor + 1 - i, SIGMA[i]) for i in range(2))
        axes.fill_between(x, low / (1 - low), high / (1 - high), color=look["color"], **BAND)
        if name in SOURCES and item.content.cutoff_mass > base.cutoff_mass:
            mass = _values(base, name)
            kept = _surviving(item.content, name, mass) / _surviving(base, name, mass)
            axes.plot(x, (mass > x[:, np.newaxis]) @ kept / divisor, color=look["color"], **FIT)
            keys[SOURCES[name]] = Line2D([], [], color="0.2", **FIT)
    if not entries:
        style.say_empty(axes, "nothing to divide")
        return
    highest = np.nanmax([np.nanmax(line.get_ydata(), initial=1) for line in axes.lines])
    axes.axhline(1, **style.GUIDE)
    axes.set(xlim=(x[0], x[-1]), ylim=(0, 1.5 * highest))
    if COUNTS[name].is_above:
        style.log_axes(axes, "x")
    style.legend(axes, entries + style.keyed(keys))


def _orbits(axes: Axes, item: Item[Satellites]) -> None:
    """Of those with the highest Vpeak that still have members."""
    own, entries = item.content, []
    style.set_title(axes, f"{item.label}: tracks" if item.label else "tracks")
    axes.set(xlabel=style.TIME, ylabel=f"physical $r$ [{style.LENGTH}]")
    rows = np.flatnonzero(own.mass > 0)[:MOST_ORBITS]
    if not len(rows) or len(own.orbit_times) < 2:
        style.say_empty(axes, "no orbits")
        return
    inside = axes.fill_between(own.orbit_times, own.orbit_edge, color="0.9", lw=0)
    for index, row in enumerate(rows):
        (line,) = axes.plot(own.orbit_times, own.orbit_distance[row], **style.line_style(index))
        entries.append((line, str(own.track[row])))
    axes.set(xlim=own.orbit_times[[0, -1]], ylim=(0, None))
    style.legend(axes, [*entries, (inside, "R200c")])


def _tides(axes: Axes, items: Items) -> None:
    """How far each has been stripped, beside the tidal track."""
    x, entries = np.geomspace(0.05, 1, 50), []
    (fit,) = axes.plot(x, 2**0.4 * x**0.65 * (1 + x**2) ** -0.4, color="0.2", **FIT)
    for index, item in enumerate(items):
        own, look = item.content, style.marker_style(index, ls="", mew=0.6)
        size, speed, resolved = (
            own.rmax / own.rmax_at_peak,
            own.vmax / own.vmax_at_peak,
            own.resolved == 1,
        )
        axes.plot(size[~resolved], speed[~resolved], mfc="none", alpha=0.5, **look)
        entries.append((axes.plot(size[resolved], speed[resolved], **look)[0], item.label))
    axes.set(
        xlabel=r"$R_\mathrm{max}$ over that at the peak",
        ylabel=r"$V_\mathrm{max}$ over that at the peak",
    )
    style.log_axes(axes)
    hollow = Line2D([], [], ls="", marker="o", mfc="none", mew=0.6, color="0.4")
    style.legend(axes, [*entries, (hollow, "not resolved"), (fit, "Errani & Navarro 2021")])
