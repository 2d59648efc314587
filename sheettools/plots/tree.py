"""A slice through a tree of cubes, in the plane of constant z that holds its densest leaf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from sheettools.files.kinds.tree import Tree
from sheettools.plots import colours, style
from sheettools.plots.options import Item, Options

PIXELS = 1024
FEWEST_ACROSS = 16  # a close-up spans at least this many of the smallest cubes
LEAVES_IN_VIEW = 2000  # or the volume that holds about this many leaves
SPHERE_WIDTH = 20.0  # scale radii
PANELS = ("slice", "slice-flat", "centre", "centre-flat")
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


@dataclass(frozen=True)
class Square:
    middle: np.ndarray
    width: float


def draw(items: Sequence[Item[Tree]], options: Options) -> Figure:
    """All files are cut where the first one is."""
    names = options.panels(PANELS, ("slice", "centre") if len(items) == 1 else ("slice",))
    cuts = [
        (item, name, _square(items[0].content, name.startswith("centre")))
        for name in names
        for item in items
    ]
    images = [_image(item.content, square, name.endswith("flat")) for item, name, square in cuts]
    rows, columns, width = style.arrangement(len(cuts), options)
    side = max(width - 0.6 - 0.45 * columns * (not options.bare), 1) / columns
    figure = style.new_figure(width, rows * (side + (0.3 if options.bare else 0.6)), options)
    scale = colours.scale_for("density", images, options)
    if items[0].content.is_sphere:
        scale = replace(scale, label=r"density $\rho$ [$M/a^3$]")
    for index, ((item, name, square), image) in enumerate(zip(cuts, images, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        _show(axes, item.content, square, image, scale, options.bare)
        words = [item.label] if len(items) > 1 else []
        if any(other.endswith("flat") for other in names):
            words.append("without gradients" if name.endswith("flat") else "with gradients")
        axes.set_title(style.as_typed(", ".join(words), side))
        if index % columns == columns - 1 or index == len(cuts) - 1:
            scale.draw_beside(axes, side)
    return figure


def _square(tree: Tree, close: bool) -> Square:
    densest = np.argmax(tree.density)
    middle = np.full(3, tree.box / 2) if tree.is_sphere else tree.centre[densest].copy()
    middle[2] += tree.size.min() / 1000  # off the faces
    if close:
        reach = np.sort(abs(tree.centre - middle).max(axis=1))[:LEAVES_IN_VIEW][-1]
        return Square(middle, min(max(2 * reach, FEWEST_ACROSS * tree.size[densest]), tree.box))
    middle[:2] = tree.box / 2
    return Square(middle, SPHERE_WIDTH if tree.is_sphere else tree.box)


def _cut(tree: Tree, square: Square) -> tuple[np.ndarray, np.ndarray]:
    """The leaves in the square, and their centres from its middle, with their periodic images."""
    cut = np.flatnonzero(abs(tree.centre[:, 2] - square.middle[2]) < tree.size / 2)
    images = np.array([[i, j, 0] for i in (-1, 0, 1) for j in (-1, 0, 1)]) * tree.box
    offset = tree.centre[cut] - square.middle + images[:, None]
    image, leaf = np.nonzero(abs(offset[..., :2]).max(axis=2) < (square.width + tree.size[cut]) / 2)
    return cut[leaf], offset[image, leaf]


def _image(tree: Tree, square: Square, flat: bool) -> np.ndarray:
    pixel = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.5) * square.width
    leaves, offset = _cut(tree, square)
    spans = np.searchsorted(
        pixel, offset[:, :2, None] + tree.size[leaves, None, None] * [-0.5, 0.5]
    )
    owner = np.zeros((PIXELS, PIXELS), int)
    for row, (x, y) in enumerate(spans.tolist()):
        owner[slice(*x), slice(*y)] = row
    gradient = tree.gradient[leaves] * (not flat)
    image = (tree.density[leaves] - (gradient * offset).sum(axis=1))[owner]
    image += gradient[owner, 0] * pixel[:, None] + gradient[owner, 1] * pixel
    return image / tree.density_unit


def _show(
    axes: Axes, tree: Tree, square: Square, image: np.ndarray, scale: colours.Scale, bare: bool
) -> None:
    middle = square.middle[:2] - tree.is_sphere * tree.box / 2
    (left, bottom), (right, top) = middle - square.width / 2, middle + square.width / 2
    axes.imshow(image.T, scale.cmap, scale.norm, origin="lower", extent=(left, right, bottom, top))
    leaves, offset = _cut(tree, square)
    sizes = tree.size[leaves]
    squares = (middle + offset[:, :2])[:, None] + sizes[:, None, None] * (_CORNERS - 0.5)
    widths = np.minimum(12 * sizes / square.width, 0.25)  # so that lines never hide small cubes
    outlines = PolyCollection(squares, facecolors="none", edgecolors="white", linewidths=widths)
    outlines.set(alpha=0.4, rasterized=True)
    axes.add_collection(outlines, autolim=False)
    for axis, name in zip((axes.xaxis, axes.yaxis), "xy", strict=True):
        axis.set_major_locator(ticker.NullLocator() if bare else ticker.MaxNLocator(4))
        if not bare:
            axis.set_label_text(
                f"${name}\\,/\\,a$" if tree.is_sphere else f"${name}$ [{style.LENGTH}]"
            )
    axes.ticklabel_format(useOffset=False, style="plain")
    if bare:
        style.scale_bar(axes, square.width, tree.is_sphere)
