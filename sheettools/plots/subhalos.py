"""Subhalo catalogues: a halo with its satellites, and the sizes of all."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.ndimage import gaussian_filter

from sheettools.errors import BadInput
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import nearest_image
from sheettools.plots import colours, style
from sheettools.plots.options import Item, Options

MOST_PIXELS = 400
CONTRAST = 1e3
CENTRAL, SATELLITE, FALSE = style.COLOURS[0], style.COLOURS[1], "0.4"

Items = Sequence[Item[Subhalos]]


def draw(items: Items, options: Options) -> Figure:
    panels = options.panels(("halo", "sizes"), ["halo"])
    maps = [partial(_halo, item=item, options=options) for item in items if "halo" in panels]
    return style.grid([partial(_sizes, items=items)] * ("sizes" in panels), options, maps)


def _halo(axes: Axes, item: Item[Subhalos], options: Options) -> None:
    """The bound mass of one host, seen along z."""
    subhalos = item.content
    style.set_title(axes, item.label)
    if not len(subhalos):
        style.say_empty(axes, "no haloes")
        return
    host = options.halo or subhalos.host[0]
    own = subhalos.host == host
    if not own.any():
        raise BadInput(f"--halo {host}: {item.name} lists no subhalo whose host is {host}")
    centre = nearest_image(subhalos.centre[own] - subhalos.centre[own][0], subhalos.box)[:, :2]
    rhalf, bound, r200c = subhalos.rhalf[own], subhalos.bound[own], subhalos.r200c[own][0]
    places = subhalos.member_places[np.repeat(own, subhalos.bound), :2]
    points = np.repeat(centre, bound, axis=0) + places * np.repeat(rhalf, bound)[:, np.newaxis]
    reach = 1.1 * max(r200c, 2 * rhalf[0], (np.abs(centre).max(axis=1) + rhalf).max())

    pixels = int(np.clip(1.2 * len(points) ** 0.5, 40, MOST_PIXELS))
    counts = np.histogram2d(points[:, 0], points[:, 1], pixels, [(-reach, reach)] * 2)[0]
    column = gaussian_filter(counts, 0.9).T * subhalos.particle_mass * (pixels / 2 / reach) ** 2
    high = options.vmax or column.max()
    low = options.vmin or high / CONTRAST
    if not 0 < low < high:
        raise BadInput(f"the colour scale must rise from above 0, not from {low:g} to {high:g}")
    image = axes.imshow(
        np.maximum(column, low),
        colours.colour_map(options.cmap or "Greys"),
        LogNorm(low, high),
        origin="lower",
        extent=(-reach, reach, -reach, reach),
        interpolation="bilinear",
    )
    bar = axes.inset_axes((1.03, 0, 0.04, 1))
    axes.figure.colorbar(image, cax=bar, label=r"bound mass [$h\,\mathrm{M}_\odot\,$Mpc$^{-2}$]")

    keys = {}
    if r200c:
        keys["R200c"] = axes.add_patch(Circle((0, 0), r200c, fill=False, color=CENTRAL, ls="--"))
    for place, radius, real in zip(centre[1:], rhalf[1:], subhalos.real[own][1:], strict=True):
        look = {"color": FALSE, "ls": ":"} if real == 0 else {"color": SATELLITE}
        circle = Circle(place, max(radius, reach / 80), fill=False, linewidth=0.7, **look)
        keys["false" if real == 0 else "satellite"] = axes.add_patch(circle)
    style.legend(axes, [(artist, name) for name, artist in keys.items()], loc="upper left")
    axes.set(xlabel=f"$x$ from halo {host} [{style.LENGTH}]", ylabel=f"$y$ [{style.LENGTH}]")


def _sizes(axes: Axes, items: Items) -> None:
    """Tides leave a satellite smaller than a central of its speed."""
    entries = []
    for index, item in enumerate(items):
        subhalos, colour = item.content, style.line_style(index)["color"]
        for name, fill in (("centrals", "none"), ("satellites", colour)):
            rows = (subhalos.real != 0) & ((subhalos.rank > 0) == (name == "satellites"))
            if rows.any():
                sizes = subhalos.vmax[rows], subhalos.rmax[rows]
                (dots,) = axes.plot(*sizes, "o", color=colour, mfc=fill, mew=0.5)
                entries.append((dots, f"{item.label}: {name}" if len(items) > 1 else name))
    axes.set(xlabel=r"$V_\mathrm{max}$ [km/s]", ylabel=rf"$R_\mathrm{{max}}$ [{style.LENGTH}]")
    if entries:
        style.log_axes(axes)
        style.legend(axes, entries)
    else:
        style.say_empty(axes, "no haloes")
