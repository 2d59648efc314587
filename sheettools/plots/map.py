"""Maps, alone or side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools import report
from sheettools.files.kinds.map import AXES, VECTORS, Map
from sheettools.plots import arrows, colours, overlay, style
from sheettools.plots.options import Item, Options

PARTS = ("arrows", *AXES, "magnitude", "density")  # of a vector field


class Rendering(NamedTuple):
    """A flat map, as the colours of one quantity and perhaps arrows."""

    item: Item[Map]
    image: np.ndarray
    quantity: str
    has_arrows: bool = False


class Keys(NamedTuple):
    """What the maps of one picture or film share."""

    scales: dict[str, colours.Scale]  # by quantity
    arrows: dict[str, float]  # by field

    @classmethod
    def of(cls, renderings: Sequence[Rendering], options: Options) -> "Keys":
        images, vectors = defaultdict(list), defaultdict(list)
        for rendering in renderings:
            images[rendering.quantity].append(rendering.image)
            if rendering.has_arrows:
                vectors[rendering.item.content.field].append(rendering.item.content)
        return cls(
            {name: colours.scale_for(name, own, options) for name, own in images.items()},
            {field: arrows.typical(own) for field, own in vectors.items()},
        )


def draw(items: Sequence[Item[Map]], options: Options) -> Figure:
    parts = _parts(items, options)
    return _arranged([_rendering(item, part) for part in parts for item in items], options)


def frames(items: Sequence[Item[Map]], options: Options) -> Iterator[Figure]:
    parts = _parts(items, options)
    return film([[item] for item in items], options, parts)


def film(
    scenes: Sequence[Sequence[Item[Map]]], options: Options, parts: Sequence[str] = PARTS[:1]
) -> Iterator[Figure]:
    """A figure for each scene, all on the same scales. A map with no label shows its time."""
    renderings = [
        [
            _rendering(replace(item, label=item.label or f"a = {item.content.a:.3f}"), part)
            for part in parts
            for item in scene
        ]
        for scene in scenes
    ]
    keys = Keys.of([rendering for scene in renderings for rendering in scene], options)
    with report.progress() as advance:
        for index, scene in enumerate(renderings):
            advance(index / len(renderings), "drawing frames")
            yield _arranged(scene, options, keys)


def _parts(items: Sequence[Item[Map]], options: Options) -> Sequence[str]:
    return options.panels(PARTS * all(i.content.field in VECTORS for i in items), PARTS[:1])


def side_by_side(items: Sequence[Item[Map]], options: Options) -> Figure:
    return _arranged([_rendering(item) for item in items], options)


def _arranged(
    renderings: Sequence[Rendering], options: Options, keys: Keys | None = None
) -> Figure:
    keys = keys or Keys.of(renderings, options)
    items, scales = (
        [rendering.item for rendering in renderings],
        {rendering.quantity for rendering in renderings},
    )
    charts = [item.content for item in items]
    rows, columns, width = style.arrangement(len(items), options, 1.6 if len(scales) == 1 else 2.2)
    one_frame = (
        len({(_axis_names(chart), np.round(chart.extent, 6).tobytes()) for chart in charts}) == 1
    )
    frames = 0 if options.bare else 1 if one_frame else columns
    side = max(width - 0.45 * frames - 0.55 * (1 if len(scales) == 1 else columns), 1) / columns
    lines = max(len(style.as_typed(item.label, side).splitlines()) for item in items)
    height = rows * (side + 0.14 * lines + 0.1) + 0.35 * (rows if frames > 1 else frames) + 0.05
    figure = style.new_figure(width, height, options)
    for index, rendering in enumerate(renderings):
        axes = figure.add_subplot(rows, columns, index + 1)
        _show(axes, rendering, keys, options)
        axes.set_title(style.as_typed(rendering.item.label, side))
        if one_frame and index % columns:
            axes.set(ylabel="", yticklabels=[])
        if one_frame and index + columns < len(items):
            axes.set(xlabel="", xticklabels=[])
        ends_row = index % columns == columns - 1 or index == len(items) - 1
        if ends_row or len(scales) > 1:
            keys.scales[rendering.quantity].draw_beside(axes, side)
    return figure


def panel(item: Item[Map], options: Options) -> style.Panel:
    """One map with its own colour bar, to stand among other panels."""

    def draw_on(axes: Axes) -> None:
        rendering = _rendering(item)
        keys = Keys.of([rendering], options)
        _show(axes, rendering, keys, options)
        style.set_title(axes, item.label)
        keys.scales[rendering.quantity].draw_beside(axes, style.panel_inches(axes) - 0.5)

    return draw_on


def _rendering(item: Item[Map], part: str = PARTS[0]) -> Rendering:
    chart = _flat(item.content)
    item = replace(item, content=chart)
    if chart.field not in VECTORS or chart.density is None:
        return Rendering(item, chart.data, colours.quantity(chart))
    if part in ("arrows", "density"):
        return Rendering(item, chart.density, "density", part == "arrows")
    if part == "magnitude":
        return Rendering(item, np.linalg.norm(chart.data, axis=-1), f"{chart.field} magnitude")
    return Rendering(item, chart.data[..., AXES.index(part)], f"{chart.field} {part}")


def _flat(chart: Map) -> Map:
    """A cube is shown by its mean density along the line of sight, or by its middle plane."""
    if not chart.is_grid:
        return chart
    axis, middle = AXES.index(chart.axis), len(chart.data) // 2
    if chart.field == "density":
        return replace(chart, data=chart.data.mean(axis))
    density = None if chart.density is None else chart.density.take(middle, axis)
    return replace(chart, data=chart.data.take(middle, axis), density=density)


def _axis_names(chart: Map) -> tuple[str, ...]:
    return tuple(f"q_{name}" if chart.is_lagrangian else name for name in chart.plane)


def _show(axes: Axes, rendering: Rendering, keys: Keys, options: Options) -> None:
    item, image, scale = rendering.item, rendering.image, keys.scales[rendering.quantity]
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
    if np.isnan(image).all() or not (
        chart.is_lagrangian or (image if chart.density is None else chart.density).any()
    ):
        report.note(f"{item.name}: the map is empty")
        reason = "none released" if chart.is_lagrangian else "no mass here"
        axes.text(
            0.5, 0.5, reason, c="white", ha="center", bbox=style.BACKING, transform=axes.transAxes
        )
    elif rendering.has_arrows:
        arrows.draw_on(axes, chart, keys.arrows[chart.field])
    if item.catalogue is not None:
        overlay.draw_on(axes, chart, item.catalogue)
    style.scale_bar(axes, chart.width)
    if options.bare:
        axes.set(xticks=[], yticks=[])
        return
    for axis, name in zip((axes.xaxis, axes.yaxis), _axis_names(chart), strict=True):
        axis.set_label_text(f"${name}$ [{style.LENGTH}]")
        few = chart.width < 0.05 * max(map(abs, chart.extent))  # their labels are long
        axis.set_major_locator(ticker.MaxNLocator(3 if few else 5, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False, style="plain")
