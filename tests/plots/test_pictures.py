"""What the pictures show, and that their text is neither cut off nor printed over."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import sheettools
from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.settings import MapSettings
from sheettools.errors import BadInput
from sheettools.files.kinds.map import LAGRANGIAN_UNITS
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.plots import film, power
from sheettools.plots import map as maps
from sheettools.plots.options import Item, Options
from sheettools.plots.picture import compose, picture
from tests.plots.legible import LONG, assert_legends_cover_nothing, assert_legible


@pytest.mark.parametrize(
    ("names", "options"),
    [
        ("map", {}),
        ("map map map map", {"size": 3.35}),
        ("map map map", {"bare": True, "title": LONG}),
        ("power", {}),
        ("power early power early", {}),
        ("morphology", {}),
        ("morphology morphology", {"size": 3.35}),
        ("halos none", {"show": ("mass-function", "profiles", "shapes")}),
        ("none", {}),
        ("run", {}),
        ("run run", {"show": ("history",)}),
    ],
)
def test_text_is_whole_and_apart(products, names, options):
    files = [str(products / f"{name}.hdf5") for name in names.split()]
    assert_legible(compose(files, [LONG] * len(files), Options(**options), Overrides()))


def test_every_lagrangian_field_can_be_drawn_in_one_picture(products):
    with open_snapshot(products / "run.hdf5") as snap:
        items = [Item(make_map(snap, MapSettings(name)), name, name) for name in LAGRANGIAN_UNITS]
    assert all(item.content.data.shape == (16, 16) for item in items)
    assert all(np.nanmax(item.content.data) > np.nanmin(item.content.data) for item in items)
    assert_legible(maps.draw(items, Options()))


def test_maps_share_a_colour_scale_and_have_x_across(products):
    chart = sheettools.load(products / "map.hdf5")
    charts = chart, replace(chart, data=10 * chart.data), replace(chart, data=0 * chart.data)
    figure = maps.draw([Item(each, "", "") for each in charts], Options())
    first, second, empty = (axes.images[0] for axes in figure.axes)
    assert first.norm is second.norm is empty.norm
    assert first.norm.vmin < np.median(chart.data) and first.norm.vmax > chart.data.max()
    assert np.array_equal(first.get_array(), chart.data.T)
    assert figure.axes[0].get_xlabel().startswith("$x$")


@pytest.mark.parametrize(("reference", "ratios"), [(None, (0.5, 1)), ("1", (1, 2))])
def test_the_ratio_is_to_the_chosen_spectrum(products, reference, ratios):
    spectrum = sheettools.load(products / "power.hdf5")
    items = [Item(spectrum, "", "a"), Item(replace(spectrum, power=2 * spectrum.power), "", "b")]
    top, bottom = power.draw(items, Options(reference=reference)).axes
    assert [text.get_text() for text in top.get_legend().texts] == ["a", "b", "linear theory"]
    assert bottom.get_title() == f"reference: {'ab'[ratios.index(1)]}"
    for line, ratio in zip(bottom.lines, ratios, strict=False):
        assert line.get_ydata() == pytest.approx(ratio)


def test_the_same_files_give_the_same_pdf(products):
    first, second = (
        picture([str(products / "map.hdf5")], [], Options(), "pdf", Overrides()) for _ in "ab"
    )
    assert first.startswith(b"%PDF") and b"CreationDate" not in first and first == second


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        ("missing", {}, "missing.hdf5: no such file"),
        ("map power", {}, "files of one kind"),
        ("map", {"cmap": "nosuch"}, "no such colour map"),
        ("power", {"reference": "2"}, "1 to 1"),
        ("halos", {"show": ("ratio",)}, "choose from mass-function"),
        ("ic", {"show": ("history",)}, "has no history"),
    ],
)
def test_what_cannot_be_drawn_is_refused(products, names, options, cause):
    files = [str(products / f"{name}.hdf5") for name in names.split()]
    with pytest.raises(BadInput, match=cause):
        compose(files, [], Options(**options), Overrides())


@pytest.mark.parametrize(
    ("names", "options", "dpi"),
    [
        ("power " * 12, {}, 130),
        ("power early " * 2, {"columns": 1, "size": 2.5}, 72),
        ("halos none " * 3, {"show": ("profiles", "shapes", "groups")}, 300),
    ],
)
def test_legends_of_many_long_names_cover_nothing(products, names, options, dpi):
    files = [str(products / f"{name}.hdf5") for name in names.split()]
    figure = compose(files, ["W" * 50] + [LONG] * (len(files) - 1), Options(**options), Overrides())
    assert assert_legends_cover_nothing(figure, dpi)


@pytest.mark.parametrize("fps", [0.3, 7, 24, 30, 45, 50])
def test_a_gif_lasts_as_long_as_its_rate_says(fps):
    figures = (Figure((0.1, 0.1), facecolor=str(i / 12)) for i in range(12))
    content = film.encode(figures, 12, Options(fps=fps, dpi=30), "gif")
    delays = [
        frame.info["duration"] for frame in ImageSequence.Iterator(Image.open(io.BytesIO(content)))
    ]
    assert np.cumsum(delays) == pytest.approx(1000 * np.arange(1, 13) / fps, abs=5.001)
    assert min(delays) >= 20  # browsers slow shorter ones down
