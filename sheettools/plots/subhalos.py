"""Subhalo catalogues: a halo with its satellites and neighbours, and the sizes of all."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from scipy.ndimage import gaussian_filter

from sheettools.errors import BadInput
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import nearest_image
from sheettools.plots import colours, style
from sheettools.plots.options import Item, Options

MOST_PIXELS = 400
CONTRAST = 1e3
LEAST_REACH = 2.5  # R200c, as far as a profile goes
CENTRAL, SATELLITE, NEIGHBOUR, FALSE = *style.COLOURS[:3], "0.4"

Items = Sequence[Item[Subhalos]]


def draw(items: Items, options: Options) -> Figure:
    panels = options.panels(("halo", "sizes"), ["halo"])
    sizes = [partial(_sizes, items=items, options=options)] * ("sizes" in panels)
    return style.grid(sizes, options, _halos(items, options) if "halo" in panels else [])


def _of_host(item: Item[Subhalos], host: int) -> np.ndarray:
    """The rows of its subhaloes, the central first."""
    if not len(rows := np.flatnonzero(item.content.host == host)):
        raise BadInput(f"--halo {host}: {item.name} lists no subhalo whose host is {host}")
    return rows


def _halos(items: Items, options: Options) -> list[style.Panel]:
    """Cubes of one size on one colour scale, so that a difference between runs is a true one."""
    groups = {
        i: _of_host(item, options.halo or item.content.host[0])
        for i, item in enumerate(items)
        if options.halo or len(item.content)
    }
    reach = max((_reach(items[i].content, rows) for i, rows in groups.items()), default=0)
    images = {i: _column(items[i].content, rows[0], reach) for i, rows in groups.items()}
    high = max((image.max() for image in images.values()), default=1)
    label = r"bound mass [$h\,\mathrm{M}_\odot\,$Mpc$^{-2}$]"
    scale = colours.logarithmic(
        min(high, options.vmax or high) / CONTRAST, high, "Greys", label, options
    )
    bare = options.bare

    def panel(axes: Axes, i: int) -> None:
        style.set_title(axes, items[i].label)
        if i not in groups:
            style.say_empty(axes, "no haloes")
            return
        subhalos, central = items[i].content, groups[i][0]
        shown = np.maximum(images[i], scale.norm.vmin or 0)
        look: Any = {"extent": (-reach, reach) * 2, "interpolation": "bilinear"}
        axes.imshow(shown, scale.cmap, scale.norm, origin="lower", **look)
        scale.draw_beside(axes, style.panel_inches(axes))
        _circles(axes, subhalos, central, reach)
        if bare:
            axes.set(xticks=[], yticks=[])
            style.scale_bar(axes, 2 * reach)
        else:
            axes.set_xlabel(f"$x$ from halo {subhalos.host[central]} [{style.LENGTH}]")
            axes.set_ylabel(f"$y$ [{style.LENGTH}]")

    return [partial(panel, i=i) for i in range(len(items))]


def _offsets(subhalos: Subhalos, central: int) -> np.ndarray:
    return nearest_image(subhalos.centre - subhalos.centre[central], subhalos.box)


def _reach(subhalos: Subhalos, rows: np.ndarray) -> float:
    """Half the side of a cube that holds a group and its surroundings."""
    group = np.abs(_offsets(subhalos, rows[0])[rows]).max(axis=1) + 2 * subhalos.rhalf[rows]
    return min(max(LEAST_REACH * subhalos.r200c[rows[0]], 1.1 * group.max()), subhalos.box / 2)


def _column(subhalos: Subhalos, central: int, reach: float) -> np.ndarray:
    """The surface density along z of all the bound mass in the cube, of whichever group."""
    offsets, places, rhalf = _offsets(subhalos, central), subhalos.member_places, subhalos.rhalf
    extent = rhalf * np.maximum.reduceat(np.abs(places), subhalos.member_offset).max(axis=1)
    near = np.abs(offsets).max(axis=1) < reach + extent
    owner = np.repeat(np.flatnonzero(near), subhalos.bound[near])
    points = offsets[owner] + places[np.repeat(near, subhalos.bound)] * rhalf[owner, np.newaxis]
    points = nearest_image(points, subhalos.box)
    x, y, _ = points[np.abs(points).max(axis=1) <= reach].T
    pixels = int(np.clip(1.5 * len(x) ** 0.5, 40, MOST_PIXELS))
    counts = np.histogram2d(y, x, pixels, [(-reach, reach)] * 2)[0]
    return gaussian_filter(counts, 0.9) * subhalos.particle_mass * (pixels / 2 / reach) ** 2


def _circles(axes: Axes, subhalos: Subhalos, central: int, reach: float) -> None:
    """R200c of the central, and the half-mass radii of all others in the cube."""
    offsets, enclosing, keys = _offsets(subhalos, central), subhalos.enclosing(), {}
    rows = np.flatnonzero(np.abs(offsets).max(axis=1) <= reach)
    if r200c := subhalos.r200c[central]:
        keys["R200c"] = axes.add_patch(Circle((0, 0), r200c, fill=False, color=CENTRAL, ls="--"))
    for row in rows[rows != central]:
        name, look = "neighbour", {"color": NEIGHBOUR}
        if subhalos.real[row] == 0:
            name, look = "false", {"color": FALSE, "ls": ":"}
        elif enclosing[row] == central:
            name, look = "satellite", {"color": SATELLITE}
        radius = max(subhalos.rhalf[row], reach / 80)
        keys[name] = axes.add_patch(
            Circle(tuple(offsets[row, :2]), radius, fill=False, lw=0.7, **look)
        )
    x, y, _ = offsets[rows].T
    marks = style.mark_contaminated(axes, x, y, subhalos.contamination[rows])
    for mark in marks.values():  # the centres are dark
        mark.set_path_effects([withStroke(linewidth=1.8, foreground="white")])
    entries = style.keyed(dict(sorted(keys.items())) | marks)
    if (share := subhalos.contamination[central]) > 0:
        entries[-1] = entries[-1][0], f"contaminated (this halo by {100 * share:.3g}%)"
    style.legend(axes, entries)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))


def _sizes(axes: Axes, items: Items, options: Options) -> None:
    """Of all, or of one host. Tides leave a satellite smaller than a central of its speed."""
    entries: list[tuple[object, str]] = []
    marks: dict[str, object] = {}
    for index, item in enumerate(items):
        subhalos, colour = item.content, style.line_style(index)["color"]
        rows = _of_host(item, options.halo) if options.halo else np.arange(len(subhalos))
        rows = rows[subhalos.real[rows] != 0]
        for name, fill in (("centrals", "none"), ("satellites", colour)):
            if len(own := rows[(subhalos.rank[rows] > 0) == (name == "satellites")]):
                sizes = subhalos.vmax[own], subhalos.rmax[own]
                (dots,) = axes.plot(*sizes, "o", color=colour, mfc=fill, mew=0.5)
                entries.append((dots, f"{item.label}: {name}" if len(items) > 1 else name))
                marks |= style.mark_contaminated(axes, *sizes, subhalos.contamination[own])
        if not len(rows):
            entries.append((None, item.label))
    axes.set(xlabel=r"$V_\mathrm{max}$ [km/s]", ylabel=rf"$R_\mathrm{{max}}$ [{style.LENGTH}]")
    axes.set_title(f"halo {options.halo}" if options.halo else "")
    if axes.lines:
        style.log_axes(axes)
        style.legend(axes, entries + style.keyed(marks))
    else:
        style.say_empty(axes, "no haloes")
