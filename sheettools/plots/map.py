"""Maps, alone or side by side."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from sheettools import report
from sheettools.files.kinds.map import AXES, Map
from sheettools.plots import colours, style
from sheettools.plots.options import Item, Options

BACKING: Any = {
    "facecolor": "black",
    "edgecolor": "none",
    "alpha": 0.55,
}  # white text shows on any map


def draw(items: Sequence[Item[Map]], options: Options) -> Figure:
    options.panels((), ())
    return side_by_side(items, options)


def side_by_side(items: Sequence[Item[Map]], options: Options) -> Figure:
    charts = [item.content for item in items]
    images = [_image(chart) for chart in charts]
    names = [colours.quantity(chart) for chart in charts]
    scales = {
        name: colours.scale_for(
            name, [i for i, n in zip(images, names, strict=True) if n == name], options
        )
        for name in set(names)
    }
    rows, columns, width = style.arrangement(len(items), options, 1.6 if len(scales) == 1 else 2.2)
    one_frame = (
        len({(_axis_names(chart), np.round(chart.extent, 6).tobytes()) for chart in charts}) == 1
    )
    frames = 0 if options.bare else 1 if one_frame else columns
    side = max(width - 0.45 * frames - 0.55 * (1 if len(scales) == 1 else columns), 1) / columns
    lines = max(len(style.as_typed(item.label, side).splitlines()) for item in items)
    height = rows * (side + 0.14 * lines + 0.1) + 0.35 * (rows if frames > 1 else frames) + 0.05
    figure = style.new_figure(width, height, options)
    for index, (item, image, name) in enumerate(zip(items, images, names, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        _show(axes, item, image, scales[name], options)
        axes.set_title(style.as_typed(item.label, side))
        if one_frame and index % columns:
            axes.set(ylabel="", yticklabels=[])
        if one_frame and index + columns < len(items):
            axes.set(xlabel="", xticklabels=[])
        ends_row = index % columns == columns - 1 or index == len(items) - 1
        if ends_row or len(scales) > 1:
            scales[name].draw_beside(axes, side)
    return figure


def panel(item: Item[Map], options: Options) -> style.Panel:
    """One map with its own colour bar, to stand among other panels."""

    def draw_on(axes: Axes) -> None:
        image = _image(item.content)
        scale = colours.scale_for(colours.quantity(item.content), [image], options)
        _show(axes, item, image, scale, options)
        style.set_title(axes, item.label)
        scale.draw_beside(axes, style.panel_inches(axes) - 0.5)

    return draw_on


def _image(chart: Map) -> np.ndarray:
    """A cube is shown by its mean density along the line of sight, or by its middle plane."""
    if chart.data.ndim == 2:
        return chart.data
    axis = AXES.index(chart.axis)
    if chart.field == "density":
        return chart.data.mean(axis)
    return chart.data.take(len(chart.data) // 2, axis)


def _axis_names(chart: Map) -> tuple[str, ...]:
    return tuple(f"q_{name}" if chart.is_lagrangian else name for name in chart.plane)


def _show(
    axes: Axes, item: Item[Map], image: np.ndarray, scale: colours.Scale, options: Options
) -> None:
    chart = item.content
    axes.imshow(
        image.T,
        scale.cmap,
        scale.norm,
        origin="lower",
        extent=chart.extent,
        interpolation="nearest" if chart.is_lagrangian else "antialiased",
        interpolation_stage="rgba",
    )
    if np.isnan(image).all() or not (chart.is_lagrangian or image.any()):
        report.note(f"{item.name}: the map is empty")
        reason = "none released" if chart.is_lagrangian else "no mass here"
        axes.text(0.5, 0.5, reason, c="white", ha="center", bbox=BACKING, transform=axes.transAxes)
    _scale_bar(axes, chart.width)
    if options.bare:
        axes.set(xticks=[], yticks=[])
        return
    for axis, name in zip((axes.xaxis, axes.yaxis), _axis_names(chart), strict=True):
        axis.set_label_text(f"${name}$ [{style.LENGTH}]")
        few = chart.width < 0.05 * max(map(abs, chart.extent))  # their labels are long
        axis.set_major_locator(ticker.MaxNLocator(3 if few else 5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False, style="plain")


def _scale_bar(axes: Axes, width: float) -> None:
    """The longest round length within a quarter of the map."""
    decade = 10.0 ** math.floor(math.log10(width / 3.99))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3.99)
    text = f"{length:g} {style.LENGTH}" if length >= 0.1 else rf"{1e3 * length:g} $h^{{-1}}\,$kpc"
    bar = AnchoredSizeBar(
        axes.transAxes,
        length / width,
        text,
        "lower left",
        pad=0.25,
        borderpad=0.3,
        sep=1.5,
        size_vertical=0.004,
        color="white",
        label_top=True,
        fontproperties=FontProperties(size=6.5),
    )
    bar.patch.set(**BACKING)
    axes.add_artist(bar)
