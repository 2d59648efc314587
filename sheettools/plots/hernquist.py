"""The tests on the Hernquist sphere. Every method of every file is a line in the same axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.errors import BadInput
from sheettools.files.kinds.hernquist import (
    CHANGE_EDGES,
    HIGH,
    LOW,
    MEDIAN,
    Hernquist,
    Measures,
    shell_density,
)
from sheettools.hernquist.limits import STREAM_TIME
from sheettools.plots import style
from sheettools.plots.options import Item, Options

FEWEST = 20  # a shell with fewer particles is left out
OF_TRACERS = ("Caustics", "Log10StreamDensity")
RADIUS, TIME = "$r\\,/\\,a$", "$t\\,/\\,t_*$"
STREAMS = r"$\log_{10}$ stream density"


@dataclass(frozen=True)
class Series:
    result: Hernquist
    measures: Measures
    label: str
    look: dict[str, Any]

    def epoch(self, early: bool) -> int:
        """The last; or the one nearest to 33 t*, or to the middle of a short run."""
        times = self.result.times
        return int(np.argmin(abs(times - min(STREAM_TIME, times[-1] / 2)))) if early else -1

    def by_radius(self, name: str, epoch: int = -1) -> np.ndarray:
        values = self.measures[name][epoch if name in ("Density", *OF_TRACERS) else ...]
        counts = np.atleast_2d(self.measures["TracerCount" if name in OF_TRACERS else "Count"])[
            epoch
        ]
        return np.where(counts >= FEWEST, values.T, np.nan).T


def draw(items: Sequence[Item[Hernquist]], options: Options) -> Figure:
    test = items[0].content.test
    for item in items:
        if item.content.test != test:
            raise BadInput(
                f"{item.name}: this is a test of {item.content.test}, but {items[0].name} is one "
                f"of {test}: a picture takes one of the two"
            )
    known, usual = (_FORCES, tuple(_FORCES)) if test == "forces" else (_EVOLVED, _USUAL)
    series = _series(items)

    def panel(axes: Axes, name: str, first: bool) -> None:
        known[name](axes, series)
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                style.tidy_log_ticks(axis, *axis.get_view_interval())
        if first:
            lines = [axes.plot([], [], **one.look)[0] for one in series]
            style.legend(axes, list(zip(lines, (one.label for one in series), strict=True)))

    names = options.panels(known, usual)
    return style.grid([partial(panel, name=n, first=i == 0) for i, n in enumerate(names)], options)


def _series(items: Sequence[Item[Hernquist]]) -> list[Series]:
    """The exact orbits are drawn once, in black, from the file that has them best."""
    series: list[Series] = []
    solvers = {method for item in items for method in item.content.methods} - {"analytic"}
    for item in items:
        for method, measures in item.content.methods.items():
            if method != "analytic" or not solvers:
                words = [item.label] * (len(items) > 1)
                words += [method] * (len(solvers) > 1 or len(items) == 1)
                look = style.line_style(len(series))
                series.append(Series(item.content, measures, ", ".join(words), look))
    exact = [item.content for item in items if "analytic" in item.content.methods]
    if exact and solvers:
        best = max(exact, key=lambda result: (result.settings["n"], -result.settings.get("eta", 0)))
        look = {"color": "black", "linewidth": 0.8, "zorder": 1.5}
        series.append(Series(best, best.methods["analytic"], "analytic", look))
    return series


def _spread(axes: Axes, x: np.ndarray, quantiles: np.ndarray, look: dict[str, Any]) -> None:
    """The median, in a band from the 10th to the 90th percentile."""
    axes.plot(x, quantiles[:, MEDIAN], **look)
    axes.plot(x, quantiles[:, [LOW, HIGH]], **{**look, "linewidth": 0.4})
    axes.fill_between(x, *quantiles[:, [LOW, HIGH]].T, color=look["color"], alpha=0.08, linewidth=0)


def _by_radius(
    axes: Axes, series: Sequence[Series], name: str, label: str, log: str = "x", early: bool = False
) -> None:
    for one in series:
        _spread(axes, one.result.radius, one.by_radius(name, one.epoch(early)), one.look)
    axes.set(xscale="log", yscale="log" if "y" in log else "linear", xlabel=RADIUS, ylabel=label)
    axes.margins(x=0)
    if name in OF_TRACERS:
        _say_when(axes, series, early)


def _say_when(axes: Axes, series: Sequence[Series], early: bool = False) -> None:
    times = dict.fromkeys(f"{one.result.times[one.epoch(early)]:.3g}" for one in series)
    axes.set_title(f"$t = {', '.join(times)}\\,t_*$")


def _force(axes: Axes, series: Sequence[Series]) -> None:
    _by_radius(axes, series, "ForceError", "relative error of the radial force")
    high = max(4 * max(one.measures["AllForceError"][HIGH] for one in series), 1e-6)
    axes.set_ylim(-high, high)
    axes.axhline(0, **style.GUIDE)


def _caustics(axes: Axes, series: Sequence[Series], early: bool = False) -> None:
    _by_radius(axes, series, "Caustics", "caustics passed", early=early)
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    axes.set_ylim(0, 1.5 * max(np.nanmax(line.get_ydata(), initial=1) for line in axes.lines))
    axes.yaxis.set_major_formatter("{x:g}")


def _profile(axes: Axes, series: Sequence[Series], relative: bool = False) -> None:
    for one in series:
        exact = shell_density(one.result.edges) if relative else 1
        axes.plot(one.result.radius, one.by_radius("Density") / exact, **one.look)
    axes.set(xscale="log", xlabel=RADIUS)
    axes.margins(x=0)
    _say_when(axes, series)
    if relative:
        axes.axhspan(0.9, 1.1, color="0.9", linewidth=0, zorder=0)
        axes.set(ylabel=r"$\rho\,/\,\rho_\mathrm{Hernquist}$", ylim=(0.4, 1.3))
    else:
        result = series[0].result
        axes.plot(result.radius, shell_density(result.edges), scalex=False, **style.GUIDE)
        axes.set(yscale="log", ylabel=r"density $\rho$ [$M/a^3$]")


def _changes(axes: Axes, series: Sequence[Series], name: str, symbol: str) -> None:
    decades = np.diff(np.log10(CHANGE_EDGES))
    for one in series:
        axes.stairs(one.measures[f"{name}Histogram"] / decades, CHANGE_EDGES, **one.look)
    axes.set(xscale="log", xlabel=rf"$|\Delta {symbol}\,/\,{symbol}|$", ylabel="share per decade")
    axes.margins(x=0)


def _by_time(
    axes: Axes, series: Sequence[Series], name: str, label: str, log: bool = False
) -> None:
    for one in series:
        times, quantiles = one.result.times[int(log) :], one.measures[name][int(log) :]
        _spread(axes, times, quantiles, one.look)
        axes.plot(times, quantiles[:, [0, -1]], color=one.look["color"], lw=0.5, linestyle=":")
    axes.set(xscale="log" if log else "linear", xlabel=TIME, ylabel=label)
    axes.margins(x=0)
    if name == "AllLog10StreamDensity":  # an exponential tail would squeeze all else
        lowest = min(one.measures[name][:, MEDIAN].min() for one in series)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 2 * lowest - 8))


Painter = Callable[[Axes, Sequence[Series]], None]

_FORCES: dict[str, Painter] = {
    "force": _force,
    "tide": partial(
        _by_radius, name="TidalError", label="relative error of the tidal tensor", log="xy"
    ),
}
_EVOLVED: dict[str, Painter] = {
    "profile": _profile,
    "profile-ratio": partial(_profile, relative=True),
    "energy": partial(_changes, name="EnergyChange", symbol="E"),
    "angular-momentum": partial(_changes, name="AngularMomentumChange", symbol="L"),
    "steps": partial(_by_radius, name="StepSize", label=r"step $\Delta t\,/\,t_*$", log="xy"),
    "caustics": _caustics,
    "caustics-early": partial(_caustics, early=True),
    "caustics-by-time": partial(_by_time, name="AllCaustics", label="caustics passed"),
    "streams": partial(_by_radius, name="Log10StreamDensity", label=STREAMS),
    "streams-early": partial(_by_radius, name="Log10StreamDensity", label=STREAMS, early=True),
    "streams-by-time": partial(_by_time, name="AllLog10StreamDensity", label=STREAMS),
    "streams-by-log-time": partial(_by_time, name="AllLog10StreamDensity", label=STREAMS, log=True),
}
_USUAL = tuple(name for name in _EVOLVED if "early" not in name and "log" not in name)
