"""The look that all pictures share, and the pieces from which they are put together."""

import functools
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from sheettools.files.table_text import one_line
from sheettools.plots.options import Options

COLUMN, PAGE = 3.35, 7.0  # inches, as in most journals
MAP_SHAPE, PLOT_SHAPE = 0.84, 0.78  # a panel's height over its width, with its labels
LETTERS_AN_INCH = 15
HEADING_LINE = 0.17  # inches
HANDLE, COLUMN_GAP = 0.23, 0.1  # inches: a legend's symbol with its margin, and between its columns

# Okabe & Ito's colours, and one of Tol's, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")
CLASS_COLOURS = ("#BFE3F7", "#0072B2", "#E69F00", "#66113F")
CLASS_LINE_COLOURS = ("#56B4E9", *CLASS_COLOURS[1:])
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "linestyle": ":", "zorder": 1}
BACKING: Any = {"facecolor": "black", "edgecolor": "none", "alpha": 0.55}  # for white text on a map

LENGTH = r"$h^{-1}\,$Mpc"
TIME = "scale factor $a$"
RATE = r"km/s$\,h\,$Mpc$^{-1}$"
MASS = r"$h^{-1}\,\mathrm{M}_\odot$"

SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1,
    "legend.borderpad": 0.2,
    "figure.constrained_layout.w_pad": 0.05,
    "legend.handlelength": 1.8,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "sheettools",
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{
        f"{axis}tick.major.{key}": value
        for axis in "xy"
        for key, value in (("size", 2.5), ("width", 0.6), ("pad", 2))
    },
    **{
        f"{axis}tick.minor.{key}": value
        for axis in "xy"
        for key, value in (("size", 1.3), ("width", 0.4))
    },
}

Panel = Callable[[Axes], None]


def as_typed(text: str, inches: float = PAGE) -> str:
    """A user's text, safe from matplotlib's mathematics, in lines that fit this width."""
    for letters in range(max(int(inches * LETTERS_AN_INCH), 8), 7, -1):
        lines = [cut for line in text.split("\n") for cut in textwrap.wrap(one_line(line), letters)]
        if _inches("\n".join(lines), 7.5) <= inches:
            break
    return "\n".join(lines).replace("$", r"\$")


@functools.lru_cache(1024)
def _inches(text: str, points: float) -> float:
    """The width of its longest line."""
    font, measure = FontProperties(size=points), text_to_path.get_text_width_height_descent
    return (
        max((measure(line, font, False)[0] for line in text.splitlines() if line), default=0) / 72
    )


def line_style(index: int) -> dict[str, Any]:
    """Lines differ in colour and in dashes, so that they survive a print in grey."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marker_style(index: int, **more: Any) -> dict[str, Any]:
    return {"color": line_style(index)["color"], "marker": MARKERS[index % len(MARKERS)], **more}


def path_lengths(position: np.ndarray) -> np.ndarray:
    """How far each point lies along the path through them all."""
    return np.append(0, np.linalg.norm(np.diff(position, axis=0), axis=1).cumsum())


def new_figure(width: float, height: float, options: Options) -> Figure:
    """`height` leaves out the title. The layout is settled when the picture is saved."""
    figure = Figure((width, height), layout="compressed")
    add_heading(figure, options.title or "")
    return figure


def add_heading(figure: Figure, text: str) -> None:
    """Below any that it has. The picture grows by as much."""
    if lines := as_typed(text, 0.82 * figure.get_figwidth()).splitlines():
        figure.suptitle("\n".join(figure.get_suptitle().splitlines() + lines))
        figure.set_figheight(figure.get_figheight() + HEADING_LINE * len(lines))


def arrangement(count: int, options: Options, narrowest: float = 2.2) -> tuple[int, int, float]:
    """The rows and columns for `count` panels, and the picture's width; sizes are inches."""
    usual = count if count < 4 else 2 if count == 4 else 3 if count < 13 else round(count**0.5)
    if options.size:
        usual = min(usual, max(int(options.size / narrowest), 1))
    columns = min(options.columns or usual, count)
    width = options.size or (COLUMN if columns == 1 else max(PAGE, 1.4 * columns))
    return math.ceil(count / columns), columns, width


def grid(panels: Sequence[Panel], options: Options, maps: Sequence[Panel] = ()) -> Figure:
    """A picture of panels, row by row, below any maps, which have rows of their own."""
    if maps and (options.columns or 0) > len(maps):  # only the other panels can fill such a row
        maps, panels = [*maps, *panels], []
    groups = [(group, shape) for group, shape in ((maps, MAP_SHAPE), (panels, PLOT_SHAPE)) if group]
    plans = [arrangement(len(group), options) for group, _ in groups]
    width = max(plan[2] for plan in plans)
    heights = [
        rows * np.clip(shape * width / columns, 1.85, max(0.42 * width, 2.6))
        for (rows, columns, _), (_, shape) in zip(plans, groups, strict=True)
    ]
    figure = new_figure(width, sum(heights), options)
    figure.set_layout_engine("constrained")
    bands = figure.add_gridspec(len(groups), height_ratios=heights)
    for index, ((group, _), (rows, columns, _)) in enumerate(zip(groups, plans, strict=True)):
        band = figure.add_subfigure(bands[index], facecolor="none")
        for place, panel in enumerate(group, 1):
            panel(band.add_subplot(rows, columns, place))
        heights[index] += make_room_for_legends(figure, band.axes)
    bands.set_height_ratios(heights)
    return figure


def panel_inches(axes: Axes) -> float:
    """Roughly the width that the layout will leave for these axes."""
    place = axes.get_subplotspec()
    assert place is not None
    return axes.figure.bbox.width / axes.figure.dpi / place.get_gridspec().ncols - 0.55


def set_title(axes: Axes, label: str) -> None:
    axes.set_title(as_typed(label, panel_inches(axes)))


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A key to (artist, label) pairs. It stands above the axes, where it can cover no data.

    Labels are drawn as typed, and empty ones are left out. An artist of None is a file with nothing
    to show.
    """
    room = panel_inches(axes)
    entries = [(artist, label + " (none)" * (artist is None)) for artist, label in entries if label]
    labels = [as_typed(label, room - HANDLE) for _, label in entries]
    if not labels:
        return
    widths = np.array([_inches(label, 7) + HANDLE + COLUMN_GAP for label in labels])
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        if sum(map(max, np.array_split(widths, columns))) <= room + COLUMN_GAP:
            break
    handles = [Line2D([], [], ls="") if artist is None else artist for artist, _ in entries]
    key = axes.legend(handles, ["-"] * len(labels), loc="lower left", ncols=columns)
    key.set_bbox_to_anchor((0, 1))
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set_text(label)  # even if it begins with _


def make_room_for_legends(figure: Figure, panels: Sequence[Axes]) -> float:
    """Lift the titles over the legends, and let the picture grow. Returns by how many inches."""
    rows: dict[int, float] = {}
    for axes in panels:
        if (key := axes.get_legend()) and (place := axes.get_subplotspec()):
            axes.get_yticklabels()  # settles the power of ten that may stand above the axis
            gap = 0.16 if axes.yaxis.get_major_formatter().get_offset() else 0.02
            lift = ScaledTranslation(0, gap, figure.dpi_scale_trans)
            key.set_bbox_to_anchor((0, 1), axes.transAxes + lift)
            height = gap + key.get_window_extent().height / figure.dpi
            if title := axes.get_title():  # tied to the legend, whose height varies with the dpi
                above: Any = {"textcoords": "offset points", "ha": "center", "va": "bottom"}
                axes.annotate(title, (0.5, 1), (0, 1), (axes.transAxes, key), **above)
                axes.set_title("")
            rows[place.rowspan.start] = max(rows.get(place.rowspan.start, 0), height)
    figure.set_figheight(figure.get_figheight() + sum(rows.values()))
    return sum(rows.values())


def mark_contaminated(axes: Axes, x: Any, y: Any, shares: np.ndarray) -> dict[str, Any]:
    """Cross the objects that hold any of a zoom's coarse particles. Returns the legend's entry."""
    if not (rows := shares > 0).any():
        return {}
    (marks,) = axes.plot(x[rows], y[rows], "+", color="black", ms=5, mew=0.6, zorder=4)
    return {"contaminated": marks}


def keyed(artists: dict[str, Any]) -> list[tuple[Any, str]]:
    """The entries of a legend, from artists by their labels."""
    return [(artist, label) for label, artist in artists.items()]


def scale_bar(axes: Axes, width: float, is_sphere: bool = False) -> None:
    """The longest round length within a quarter of a map."""
    decade = 10.0 ** math.floor(math.log10(width / 3.99))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3.99)
    text = f"{length:g} {LENGTH}" if length >= 0.1 else rf"{1e3 * length:g} $h^{{-1}}\,$kpc"
    bar = AnchoredSizeBar(
        axes.transAxes,
        length / width,
        f"{length:g} $a$" if is_sphere else text,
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


def say_empty(axes: Axes, reason: str) -> None:
    """For a panel with nothing to show."""
    axes.text(0.5, 0.5, reason, ha="center", va="center", color="0.35", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
    axes.minorticks_off()


def tidy_log_ticks(axis: Any, low: float, high: float) -> None:
    """Over a short range, label 1, 2 and 5 in plain figures; matplotlib's labels would collide."""
    axis.set_minor_formatter(ticker.NullFormatter())
    if high < 120 * low and 1e-4 < low < 1e4:
        digits = (1, 2, 5) if high < 40 * low else (1, 3)
        few = ticker.MaxNLocator(4) if high < 4 * low else ticker.LogLocator(subs=digits)
        axis.set_major_locator(few)
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))


def log_axes(axes: Axes, which: str = "xy") -> None:
    """Make axes logarithmic, once their data are in."""
    axes.set(**{f"{name}scale": "log" for name in which})
    for name in which:
        low, high = getattr(axes, f"get_{name}lim")()
        if high < 12 * low and not 1e-4 < low < 1e4:  # or there might be no label at all
            low, high = 10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high))
            axes.set(**{f"{name}lim": (low, high)})
        tidy_log_ticks(getattr(axes, f"{name}axis"), low, high)
