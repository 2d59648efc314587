"""Pictures of catalogues mark what cannot be trusted, and leave out nothing that is there."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

import sheettools
from sheettools.plots import halos, subhalos
from sheettools.plots.options import Item, Options

PANELS = {
    "halos": ("mass-function", "profiles", "groups", "shapes"),
    "subhalos": ("halo", "sizes"),
    "mergers": ("tree", "growth", "vmax"),
}


def legend_of(axes):
    return " ".join(text.get_text() for text in axes.get_legend().texts)


def with_first_contaminated(catalogue, share):
    return replace(catalogue, contamination=share * (catalogue.mass == catalogue.mass.max()))


@pytest.mark.parametrize("kind", PANELS)
@pytest.mark.parametrize("share", [0, 1e-4])
def test_every_panel_marks_a_contaminated_object_and_no_other(files, kind, share):
    item = Item(with_first_contaminated(sheettools.load(files[kind]), share), "", "a")
    figure = import_module(f"sheettools.plots.{kind}").draw([item], Options(PANELS[kind]))
    assert len(figure.axes) == len(PANELS[kind])
    for axes in figure.axes:
        assert ("contaminated" in legend_of(axes)) == (share > 0)
        assert sum(line.get_marker() == "+" for line in axes.lines) == (share > 0)


@pytest.mark.parametrize("share", [0, 0.03])
def test_a_contaminated_profile_is_never_ringed_as_converged(files, share):
    item = Item(with_first_contaminated(sheettools.load(files["halos"]), share), "", "")
    (axes,) = halos.draw([item], Options(("profiles",), halo=1)).axes
    assert any(line.get_marker() == "o" for line in axes.lines) == (share == 0)
    assert ("converged" in legend_of(axes)) == (share == 0)
    assert ("3% contaminated" in legend_of(axes)) == (share > 0)


def test_a_neighbour_is_drawn_alike_whether_or_not_it_is_linked_to_the_host(files):
    found = sheettools.load(files["subhalos"])
    rows = np.arange(len(found))
    centre = np.full((len(found), 3), found.box / 2)  # all others are far away
    centre[:2] = [0.01, 0, 0], [found.box - 2 * found.r200c[0], 0, 0]  # across a face of the box
    apart = replace(found, centre=centre, host=rows + 1)
    linked = replace(apart, host=np.maximum(rows, 1))
    items = [Item(each, "", "") for each in (apart, linked)]
    first, second = subhalos.draw(items, Options(vmin=0)).axes
    assert legend_of(first) == legend_of(second) == "R200c neighbour"
    (one,), (other,) = first.images, second.images
    assert np.array_equal(one.get_array(), other.get_array()) and one.norm is other.norm
    mass = one.get_array().mean() * np.ptp(one.get_extent()) ** 2
    assert mass == pytest.approx(found.mass[:2].sum(), rel=0.05)
    assert "neighbour" in legend_of(subhalos.draw(items[:1], Options()).axes[0])
