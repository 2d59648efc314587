"""Merger trees: the branches of one halo, and its growth."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sheettools.errors import BadInput
from sheettools.files.kinds.mergers import Mergers
from sheettools.plots import style
from sheettools.plots.options import Item, Options

MOST_BRANCHES = 24
SMALLEST_DOT, LARGEST_DOT = 1.5, 8.0  # across, in points
CENTRAL, SATELLITE, FALSE = style.COLOURS[0], style.COLOURS[1], "0.6"
LABELS = {"mass": f"bound mass [{style.MASS}]", "vmax": r"$V_\mathrm{max}$ [km/s]"}

Items = Sequence[Item[Mergers]]


def draw(items: Items, options: Options) -> Figure:
    known = {
        "tree": [partial(_tree, item=item, options=options) for item in items],
        "growth": [partial(_history, items=items, options=options, column="mass")],
        "vmax": [partial(_history, items=items, options=options, column="vmax")],
    }
    names = options.panels(known, ["tree", "growth"])
    return style.grid([panel for name in names for panel in known[name]], options)


def _root(item: Item[Mergers], options: Options) -> int | None:
    trees = item.content
    if options.halo is None and not trees.has_halo:
        return None
    try:
        return trees.index_of(options.halo or trees.halo)
    except BadInput as error:
        raise BadInput(f"{item.name}: {error}") from None


def _branches(trees: Mergers, root: int) -> list[list[int]]:
    """All that end in the root, each latest first. In this order no two cross."""
    branches, waiting = [], [root]
    while waiting:
        branches.append(trees.branch_from(waiting.pop()))
        for other in branches[-1][1:]:
            while (other := int(trees.next_progenitor[other])) >= 0:
                waiting.append(other)
    return branches


def _heaviest(trees: Mergers, branches: list[list[int]]) -> list[list[int]]:
    """As many as fit in a picture, with those through which they reach the root."""
    number = {index: i for i, branch in enumerate(branches) for index in branch}
    weight = np.array([np.inf] + [trees.mass[branch].max() for branch in branches[1:]])
    for i in range(len(branches) - 1, 0, -1):
        joined = number[trees.descendant[branches[i][0]]]
        weight[joined] = max(weight[joined], weight[i])
    return [branches[i] for i in np.sort(np.argsort(-weight, kind="stable")[:MOST_BRANCHES])]


def _tree(axes: Axes, item: Item[Mergers], options: Options) -> None:
    trees, root = item.content, _root(item, options)
    style.set_title(axes, item.label)
    if root is None:
        style.say_empty(axes, "no haloes")
        return
    every = _branches(trees, root)
    branches, a = _heaviest(trees, every), trees.a
    column = {index: i for i, branch in enumerate(branches) for index in branch}
    for i, branch in enumerate(branches):
        path = [int(trees.descendant[branch[0]])] * (i > 0) + branch
        axes.plot([column[index] for index in path], a[path], color="0.55", lw=0.6, zorder=1)
    shown, place = np.array(list(column)), np.array(list(column.values()))
    across = np.maximum(
        LARGEST_DOT * np.cbrt(trees.mass[shown] / trees.mass[shown].max()), SMALLEST_DOT
    )
    kind = np.where(trees.real[shown] == 0, 2, trees.central[shown] != shown)
    entries = []
    for i, (name, colour) in enumerate(
        {"central": CENTRAL, "satellite": SATELLITE, "false": FALSE}.items()
    ):
        if (own := kind == i).any():
            axes.scatter(place[own], a[shown[own]], across[own] ** 2, colour, linewidths=0)
            entries.append((axes.plot([], [], "o", color=colour)[0], name))
    count = f"{len(branches)} of {len(every)}" if len(every) > len(branches) else len(every)
    axes.set(xlabel=f"branches of halo {trees.row[root]} ({count})", ylabel=style.TIME, xticks=[])
    axes.set_xlim(-0.5 - 0.02 * len(branches), 1.02 * len(branches) - 0.5)
    marks = style.mark_contaminated(axes, place, a[shown], trees.contamination[shown])
    style.legend(axes, entries + style.keyed(marks))


def _history(axes: Axes, items: Items, options: Options, column: str) -> None:
    """The main branch of each file; of one file alone, with the branches that merge into it."""
    entries: list[tuple[object, str]] = []
    marks: dict[str, object] = {}
    for index, item in enumerate(items):
        trees, root = item.content, _root(item, options)
        if root is None:
            entries.append((None, item.label))
            continue
        a, values = trees.a, getattr(trees, column)
        main, *others = _heaviest(trees, _branches(trees, root))
        (line,) = axes.plot(a[main], values[main], marker="o", **style.line_style(index))
        entries.append((line, item.label if len(items) > 1 else "main branch"))
        if len(items) == 1 and others:
            for branch in others:
                (line,) = axes.plot(a[branch], values[branch], ".-", color="0.65", lw=0.6, zorder=1)
            entries.append((line, "other branches"))
            main = np.concatenate([main, *others]).tolist()
        marks |= style.mark_contaminated(axes, a[main], values[main], trees.contamination[main])
    axes.set(xlabel=style.TIME, ylabel=LABELS[column])
    if axes.lines:
        style.log_axes(axes, "y")
        style.legend(axes, entries + style.keyed(marks))
    else:
        style.say_empty(axes, "no haloes")
