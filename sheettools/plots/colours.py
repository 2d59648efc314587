"""The colour scale of each field of a map. Maps of one quantity share theirs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    BoundaryNorm,
    Colormap,
    ListedColormap,
    LogNorm,
    Normalize,
    SymLogNorm,
    TwoSlopeNorm,
)

from sheettools.errors import BadInput
from sheettools.files.kinds.map import AXES, RELEASED, Map
from sheettools.files.kinds.morphology import CLASSES
from sheettools.plots import style
from sheettools.plots.options import Options

FAINTEST = 0.1  # of the mean density; a selection's map fades to 0, and its tails are no guide
NOTHING = "0.88"  # the grey where a field has no value
MOST_STEPS = 12  # of a count, with a colour each

_LEVELS = {
    "released": style.CLASS_COLOURS[3],
    "whole": style.CLASS_COLOURS[0],
    "divided": style.COLOURS[2],
    **dict(
        zip(("2×", "3×", "4×", "5×"), ("#F0E442", "#E69F00", "#D55E00", "#CC79A7"), strict=True)
    ),
}
_SIGNED = {
    "divergence": rf"$\nabla\cdot v$ [{style.RATE}]",
    **{f"velocity {x}": f"$v_{x}$ [km/s]" for x in AXES},
    **{f"curl {x}": rf"$(\nabla\times v)_{x}$ [{style.RATE}]" for x in AXES},
}
_MAGNITUDES = {
    "dispersion": r"dispersion $\sigma$ [km/s]",
    "velocity magnitude": "$|v|$ [km/s]",
    "curl magnitude": rf"$|\nabla\times v|$ [{style.RATE}]",
}
_LABELS = {
    **_MAGNITUDES,
    "density": r"density $\rho\,/\,\bar\rho$",
    "streams": "number of streams",
    "stream-density": r"$\log_{10}\,\rho_\mathrm{stream}\,/\,\bar\rho$",
    "caustics": "caustics passed",
    "angle": "angle [rad]",
    "release-time": "scale factor at release",
    "release-error": f"error at release [{style.LENGTH}]",
}


@dataclass(frozen=True)
class Scale:
    norm: Normalize
    cmap: Colormap
    label: str
    ticks: dict[float, str] | None = None

    def draw_beside(self, axes: Axes, inches: float) -> None:
        """The colour bar of a map of about this side."""
        bar = axes.inset_axes((1.03, 0, 0.045, 1))
        key = bar.figure.colorbar(ScalarMappable(self.norm, self.cmap), cax=bar, label=self.label)
        if self.ticks:
            key.set_ticks(list(self.ticks), labels=list(self.ticks.values()))
            key.minorticks_off()
            if not self.label and inches > 1.5:  # the names of the classes stand in its place
                bar.tick_params(length=0, labelrotation=90)
                for name in bar.get_yticklabels():
                    name.set(va="center", size=7 if inches > 1.9 else 5.5)
        elif isinstance(self.norm, LogNorm):
            style.tidy_log_ticks(bar.yaxis, *bar.get_ylim())
        else:
            bar.yaxis.set_major_formatter(
                ticker.FuncFormatter(lambda x, _: f"{x:.6g}".replace("-", "−"))
            )


def quantity(chart: Map) -> str:
    return "angle" if "angle" in chart.field else chart.field.removesuffix("-fd")


def scale_for(name: str, images: Sequence[np.ndarray], options: Options) -> Scale:
    """One scale for all `images` of the quantity `name`."""
    if name == "class":
        return _named(CLASSES, style.CLASS_COLOURS, 0, options)
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    if name == "level":
        shown = list(_LEVELS)[: int(values.max(initial=1)) + 1 - RELEASED]
        return _named(shown, [_LEVELS[level] for level in shown], RELEASED, options)
    if name in _SIGNED:
        return _centred(name, values, options)
    if name == "density":
        values = values[values > 0]
    low, high = _limits(name, values if values.size else np.array([0.0, 1.0]), options)
    cmap, label = (
        colour_map(options.cmap or ("magma" if name == "density" else "viridis")),
        _LABELS[name],
    )
    if name == "density":
        cmap = cmap.with_extremes(bad=cmap(0.0))
        return Scale((LogNorm if 0 < 2 * low < high else Normalize)(low, high), cmap, label)
    cmap = cmap.with_extremes(bad=NOTHING)
    if name == "angle" and (low, high) == (0, math.pi):
        ticks = {0: "0", high / 4: "π/4", high / 2: "π/2", 3 * high / 4: "3π/4", high: "π"}
        return Scale(Normalize(low, high), cmap, label, ticks)
    if name not in ("streams", "caustics"):
        return Scale(Normalize(low, high), cmap, label)
    stride = 2 if name == "streams" and (values % 2 == 1).all() and low % 2 == 1 else 1
    if high - low < MOST_STEPS * stride:
        counts = range(round(low), max(round(high), round(low) + stride) + 1, stride)
        edges = np.append(counts, counts[-1] + stride) - stride / 2
        return Scale(BoundaryNorm(edges, cmap.N), cmap, label, {i: str(i) for i in counts})
    marks = [0, *(digit * 10**power for power in range(9) for digit in (1, 3))]
    ticks = {mark: str(mark) for mark in marks if low <= mark <= high}
    return Scale(SymLogNorm(1, 0.3, low, high), cmap, label, ticks)


def logarithmic(low: float, high: float, cmap: str, label: str, options: Options) -> Scale:
    """From `low` to `high`, but for the flags. As for a density, a --vmin of 0 makes it linear."""
    vmin, vmax, contrast = options.vmin, options.vmax, high / low
    if vmax is not None:
        if vmax <= 0:
            raise BadInput(f"--vmax must be above 0 for a density, got {vmax:g}")
        low, high = low if low < vmax else vmax / contrast, vmax
    if vmin is not None:
        low, high = vmin, high if high > vmin else vmin * contrast
    norm = (LogNorm if low > 0 else Normalize)(low, high)
    return Scale(norm, colour_map(options.cmap or cmap), label)


def _named(names: Sequence[str], shades: Any, first: int, options: Options) -> Scale:
    if options.cmap:
        shades = colour_map(options.cmap)(np.linspace(0, 1, len(names)))
    norm = BoundaryNorm(first + np.arange(len(names) + 1) - 0.5, len(names))
    cmap = ListedColormap(shades).with_extremes(bad=NOTHING)
    return Scale(norm, cmap, "", dict(enumerate(names, first)))


def _centred(name: str, values: np.ndarray, options: Options) -> Scale:
    """White is 0. Derivatives soar at caustics, so theirs is logarithmic beyond the usual sizes."""
    sizes = np.abs(values) if values.any() else np.ones(1)
    usual, most = np.quantile(sizes, [0.75, 0.995])
    given = [abs(limit) for limit in (options.vmin, options.vmax) if limit]
    most = max(given, default=most or sizes.max())
    low, high = options.vmin, options.vmax
    low, high = -most if low is None else low, most if high is None else high
    high = max(high, low + most / 100)
    cmap = colour_map(options.cmap or "RdBu_r").with_extremes(bad=NOTHING)
    if not given and most > 8 * usual:
        linear = 10.0 ** math.floor(math.log10(max(usual, most / 100)))
        marks = [sign * linear * 10**power for power in range(4) for sign in (-1, 1)]
        ticks = {x: f"{x:g}".replace("-", "−") for x in [0, *marks] if low <= x <= high}
        return Scale(SymLogNorm(linear, 0.7, low, high), cmap, _SIGNED[name], ticks)
    norm = TwoSlopeNorm(0, low, high) if low < 0 < high else Normalize(low, high)
    return Scale(norm, cmap, _SIGNED[name])


def _limits(name: str, values: np.ndarray, options: Options) -> tuple[float, float]:
    if name == "density":
        low, most, high = np.quantile(values, [0.002, 0.998, 0.9999])
        if most < 1.5 * low:  # a young field has no peaks, but a zoom's levels meet in fine seams
            high = most
        if low < FAINTEST / 10:
            low = max(low, min(FAINTEST, high / 100))
    elif name in _MAGNITUDES:
        low, high = 0, np.quantile(values, 0.998) or values.max() or 1
    elif name == "stream-density":  # haloes reach down without end
        low, high = np.quantile(values, [0.02, 0.995])
        low = max(low, high - 12)
    else:
        low, high = (0, math.pi) if name == "angle" else (values.min(), values.max())
        high = low + 1 if low == high else high
    if options.vmin is not None:
        low = options.vmin
    if options.vmax is not None:
        high = options.vmax
    if high - low < 1e-3 * abs(high) + 1e-30 and None in (options.vmin, options.vmax):
        if options.vmax is None:
            high = low + (abs(low) or 1) / 100
        if options.vmin is None:
            low = high - (abs(high) or 1) / 50
    return float(low), float(high)


def colour_map(name: str) -> Colormap:
    if name not in matplotlib.colormaps:
        raise BadInput(f"--cmap {name}: matplotlib has no such colour map: try magma or cividis")
    return matplotlib.colormaps[name]
