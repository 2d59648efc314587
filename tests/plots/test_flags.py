"""Every flag of sheet-plot either changes a picture or is refused, whatever its kind and panels."""

import inspect
from dataclasses import fields, replace
from functools import partial

import numpy as np
import pytest
from matplotlib.text import Text

import sheettools
from sheettools.commands.showing import plot
from sheettools.errors import BadInput
from sheettools.files.load import KINDS
from sheettools.files.snapshots.overrides import Overrides
from sheettools.plots import abundance, snapshot, tree
from sheettools.plots.options import Item, Options
from sheettools.plots.picture import compose, picture
from tests.commands import shell
from tests.plots.legible import LONG, assert_legends_cover_nothing

DRAWN = [kind for kind in KINDS if kind != "checkpoint"]
VALUES = {
    **{"title": "heading", "size": 5.5, "cmap": "cool", "vmin": 0.0123, "vmax": 12.3},
    **{"bare": True, "reference": "1", "halo": 2, "fps": 7},
}
ELSEWHERE = {
    "show",
    "columns",
    "dpi",
    "label",
    "files",
    "output",
    "format",
}  # in tests of their own


@pytest.fixture(autouse=True)
def small_maps(monkeypatch):
    """Each is also made only once: the flags change how it is drawn, and nothing else."""
    made = {}

    def once(work, snaps, settings):
        key = work, np.ravel([snaps])[0].name, repr(settings)
        made[key] = made.get(key) or work(snaps, settings)
        return made[key]

    for name in ("make_map", "measure", "streams_at"):
        monkeypatch.setattr(snapshot, name, partial(once, getattr(snapshot, name)))
    monkeypatch.setattr(tree, "PIXELS", 16)
    for name, (title, settings) in snapshot.MAPS.items():
        if settings.pixels:
            monkeypatch.setitem(snapshot.MAPS, name, (title, replace(settings, pixels=16)))


def looks(figure):
    """What would be drawn, without the cost of drawing it."""
    seen = [figure.get_size_inches().tolist(), figure.get_suptitle()]
    for axes in figure.axes:
        seen += [axes.get_subplotspec().get_geometry(), axes.get_xlabel(), axes.get_ylabel()]
        seen += [text.get_text() for text in (axes.title, *axes.texts)]
        seen += [line.get_xydata().tobytes() for line in axes.lines]
        for part in (*axes.images, *axes.collections):
            seen += [part.norm.vmin, part.norm.vmax, part.cmap(0.3)]
    return seen


def assert_flags_act_or_are_refused(names, show):
    def draw(**flags):
        return compose(names, labels, Options(show, **flags), Overrides())

    labels = [f"run{i}" for i in range(len(names))]
    plain = looks(usual := draw())
    for flag, value in VALUES.items():
        try:
            assert looks(draw(**{flag: value})) != plain, f"--{flag} is ignored in {show}"
        except BadInput as error:
            assert str(error).startswith(f"--{flag} ") and "It applies to" in str(error)
    if len(usual.axes) > 1:
        assert looks(draw(columns=1)) != looks(draw(columns=2)), f"--columns is ignored in {show}"
    drawn = " ".join(text.get_text() for text in usual.findobj(Text))
    assert all(label in drawn for label in labels), f"--label is ignored in {show}"


def test_no_flag_is_left_out_of_these_tests():
    general = {"threads", "quiet", *(field.name for field in fields(Overrides))}
    assert set(inspect.signature(plot).parameters) == {*VALUES, *ELSEWHERE, *general}


@pytest.mark.parametrize("kind", [kind for kind in DRAWN if kind != "snapshot"])
def test_the_usual_picture_ignores_no_flag(files, kind):
    assert_flags_act_or_are_refused([files[kind]] * (1 + (kind == "power")), ())


@pytest.mark.long
@pytest.mark.parametrize("kind", [*DRAWN, "vectors", "evolve"])
def test_no_panel_ignores_a_flag_or_has_a_legend_on_its_data(files, tmp_path, kind):
    makers = {
        "vectors": f"sheet-project {files['snapshot']} --field velocity --pixels 8",
        "evolve": "hernquist-test evolve -n 8 --until 1 --method analytic --report-only",
        "power": f"sheet-power {files['sheet']} --cross {files['sheet']} --mesh 8",
    }
    if kind in makers:
        shell(f"{makers[kind]} -o made.hdf5", tmp_path)
    name = str(tmp_path / "made.hdf5") if kind in makers else files[kind]
    with pytest.raises(BadInput, match="no such panel") as refusal:
        compose([name], [], Options(("nosuch",)), Overrides())
    panels = str(refusal.value).partition("choose from ")[2].replace(",", "").split()
    for show in [(), *((panel,) for panel in panels)]:
        special = {("level",): files["children"], ("phase-space",): files["sheet"]}
        one = [special.get(show, name) if kind == "snapshot" else name]
        for count in (1, 2):
            assert_flags_act_or_are_refused(one * count, show)
        assert_legends_cover_nothing(compose(one * 3, [LONG] * 3, Options(show), Overrides()))


@pytest.mark.parametrize(
    ("kind", "form", "flags", "overrides", "cause"),
    [
        ("map", "gif", {"halo": 1}, {}, "--halo does nothing in this film.*sheet-subhalos"),
        ("map", "png", {"fps": 5}, {}, "--fps does nothing.*films"),
        ("power", "pdf", {"reference": "1", "show": ("power",)}, {}, "the ratios of spectra"),
        ("halos", "svg", {"halo": 1, "show": ("shapes",)}, {}, "the panel profiles"),
        ("halos", "png", {"halo": 9999}, {}, "has only the rows 1 to"),
        ("abundance", "png", {"reference": "linear"}, {}, "takes a file's number"),
        ("power", "png", {}, {"radiation": False}, "--radiation does nothing.*snapshots"),
    ],
)
def test_a_refusal_says_where_the_flag_applies(files, kind, form, flags, overrides, cause):
    with pytest.raises(BadInput, match=cause):
        picture([files[kind]], [], Options(**flags), form, Overrides(**overrides))


def test_abundances_are_divided_by_the_reference_bin_by_bin(files, monkeypatch):
    monkeypatch.setattr(abundance.report, "warn", (warnings := []).append)
    found, universe = sheettools.load(files["abundance"]), sheettools.load(files["halos"]).identity
    base = replace(found, count=np.arange(len(found)), identity=universe)
    columns = ("mass", "count", "volume", "cold", "predicted")
    other = replace(base, **{name: getattr(base, name)[2:] for name in columns})
    items = [
        Item(replace(other, count=3 * other.count, identity=replace(universe, box=1.0)), "a", "a"),
        Item(base, "b", "b"),
    ]
    ratio = abundance.draw(items, Options(reference="2")).axes[1]
    assert ratio.lines[0].get_ydata() == pytest.approx(3)
    assert "a and the reference differ in --box" in warnings[0]
    with pytest.raises(BadInput, match="the same flags"):
        abundance.draw([Item(replace(base, bins=9), "c", ""), *items], Options(reference="3"))
