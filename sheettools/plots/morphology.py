"""The classes of the mass, and how well the sheet is resolved in each."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.errors import BadInput
from sheettools.files.kinds.map import Map
from sheettools.files.kinds.morphology import CLASSES, UNCLASSED, Morphology
from sheettools.plots import map as maps
from sheettools.plots import style
from sheettools.plots.options import Item, Options

SLICES = ("class", "stream-density")
PANELS = (*SLICES, "fractions", "epsilon", "epsilon-by-class")
EPSILONS = np.geomspace(1e-4, 1, 161)

Items = Sequence[Item[Morphology]]


def draw(items: Items, options: Options) -> Figure:
    without = [item for item in items if np.isnan(item.content.epsilon).all()]
    usual = (
        [*SLICES, "fractions", "epsilon-by-class"] if len(items) == 1 else ["fractions", "epsilon"]
    )
    names = options.panels(PANELS, usual[:-1] if without else usual)
    if without and any(name.startswith("epsilon") for name in names):
        raise BadInput(f"{without[0].name}: has no epsilon: that needs a run with the GDE")
    if all(name in SLICES for name in names):
        return maps.side_by_side([_slice(item, name) for name in names for item in items], options)
    panels: list[style.Panel] = []
    slices: list[style.Panel] = []
    for name in names:
        if name in SLICES:
            slices += [maps.panel(_slice(item, name), options) for item in items]
        elif name == "epsilon-by-class":
            panels += [partial(_epsilon_by_class, item=item) for item in items]
        else:
            panels.append(partial(_fractions if name == "fractions" else _epsilon, items=items))
    return style.grid(panels, options, slices)


def _slice(item: Item[Morphology], field: str) -> Item[Map]:
    """The plane of tracers across the middle of z."""
    content = item.content
    cube = content.classes if field == "class" else content.log10_stream_density
    plane, box = cube[:, :, cube.shape[2] // 2], content.box
    centre, width = (box / 2,) * 3, box
    if content.first_site and content.spacing:  # a window, which is made square
        side = max(plane.shape)
        before = [(side - length) // 2 for length in plane.shape]
        pads = [(low, side - length - low) for low, length in zip(before, plane.shape, strict=True)]
        plane = np.where(plane == UNCLASSED, np.nan, plane) if field == "class" else plane
        plane = np.pad(plane, pads, constant_values=np.nan)
        middle = [(side - 1) / 2 - low for low in before] + [cube.shape[2] // 2]
        centre = tuple(np.add(content.first_site, np.multiply(middle, content.spacing)))
        width = side * content.spacing
    chart = Map(plane, field, "z", centre, width, 0.0, box, content.a)
    return Item(chart, item.name, item.label)


def _fractions(axes: Axes, items: Items) -> None:
    width, entries = 0.8 / len(items), []
    for index, item in enumerate(items):
        places = np.arange(len(CLASSES)) - 0.4 + (index + 0.5) * width
        colour = style.CLASS_COLOURS if len(items) == 1 else style.line_style(index)["color"]
        bars = axes.bar(
            places,
            100 * item.content.mass_fractions,
            width,
            color=colour,
            edgecolor="black",
            linewidth=0.4,
        )
        entries.append((bars, item.label))
    if len(items) == 1:
        axes.bar_label(bars, fmt="%.1f", size=7, padding=1)
    else:
        style.legend(axes, entries)
    axes.set_xticks(range(len(CLASSES)), CLASSES)
    axes.set_ylabel("share of the mass [%]")
    axes.margins(y=0.12)


def _share_above(epsilon: np.ndarray) -> np.ndarray:
    known = epsilon[np.isfinite(epsilon)]
    below = np.histogram(known, np.append(0, EPSILONS))[0].cumsum()
    return 1 - below / len(known) if len(known) else np.full(len(EPSILONS), np.nan)


def _epsilon(axes: Axes, items: Items) -> None:
    entries = [
        (
            axes.plot(EPSILONS, _share_above(item.content.epsilon), **style.line_style(i))[0],
            item.label,
        )
        for i, item in enumerate(items)
    ]
    _finish_epsilon(axes, entries)


def _epsilon_by_class(axes: Axes, item: Item[Morphology]) -> None:
    epsilon, classes = item.content.epsilon, item.content.classes
    entries = [(axes.plot(EPSILONS, _share_above(epsilon), color="black", linewidth=0.7)[0], "all")]
    for index, name in enumerate(CLASSES):
        if (own := epsilon[classes == index]).size:
            look = style.line_style(index)
            look["color"] = style.CLASS_LINE_COLOURS[index]
            entries.append((axes.plot(EPSILONS, _share_above(own), **look)[0], name))
    style.set_title(axes, item.label)
    _finish_epsilon(axes, entries)


def _finish_epsilon(axes: Axes, entries: Sequence[tuple[object, str]]) -> None:
    axes.set(
        xlabel=r"$\epsilon = |\rho_\mathrm{gde} - \rho_\mathrm{fd}|\,/\,"
        r"(\rho_\mathrm{gde} + \rho_\mathrm{fd})$",
        ylabel=r"share of the mass above $\epsilon$",
        xlim=(EPSILONS[0], 1),
        ylim=(0, 1.03),
    )
    style.log_axes(axes, "x")
    style.legend(axes, entries)
