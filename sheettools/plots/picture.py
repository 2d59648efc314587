"""From files to a picture.

The files of a kind are read by `read` of files/<kind>.py, and drawn by `draw(items, options)` of
plots/<kind>.py, which returns a matplotlib figure. A new kind needs only those two modules.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.inputs import (
    damage_named,
    is_standard,
    is_stream,
    shown_name,
)
from sheettools.files.load import content_of, open_any
from sheettools.files.product import kind_of
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import Snapshot
from sheettools.plots import film, style
from sheettools.plots.options import FILMS, Item, Options

MOST_PIXELS = 2e8
UNDATED: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def picture(
    names: Sequence[str], labels: Sequence[str], options: Options, form: str, overrides: Overrides
) -> bytes:
    """The picture's file: the same for the same inputs, whatever the user's matplotlibrc."""
    with (
        matplotlib.style.context(["default", style.SETTINGS]),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        if form in FILMS:
            content = _film(names, labels, options, form, overrides)
        else:
            figure, stream = (
                _fitting(compose(names, labels, options, overrides), options),
                io.BytesIO(),
            )
            figure.savefig(stream, format=form, dpi=options.dpi, metadata=UNDATED[form])
            content = stream.getvalue()
    messages = {str(warning.message) for warning in caught}
    if any("Glyph" in message for message in messages):
        report.warn("the font lacks some characters of a label: an SVG would use the viewer's")
    if any("collapsed to zero" in message for message in messages):
        report.warn("the panels do not fit: raise --size, or lower --columns")
    return content


def compose(
    names: Sequence[str], labels: Sequence[str], options: Options, overrides: Overrides
) -> Figure:
    with _items(names, labels or _names_as_labels(names), overrides) as (kind, items):
        figure: Figure = import_module(f"sheettools.plots.{kind}").draw(items, options)
        return figure


def _film(
    names: Sequence[str], labels: Sequence[str], options: Options, form: str, overrides: Overrides
) -> bytes:
    film.require_encoder(form)
    with _items(names, labels or [""] * len(names), overrides) as (kind, items):
        if kind not in ("map", "snapshot"):
            raise BadInput(
                f"{items[0].name}: this is a {kind} file: a film takes maps or snapshots"
            )
        figures = import_module(f"sheettools.plots.{kind}").frames(items, options)
        return film.encode((_fitting(figure, options) for figure in figures), options, form)


def _fitting(figure: Figure, options: Options) -> Figure:
    if figure.get_size_inches().prod() * options.dpi**2 > MOST_PIXELS:
        raise BadInput("the picture would be too large: lower --dpi or --size")
    return figure


@contextmanager
def _items(
    names: Sequence[str], labels: Sequence[str], overrides: Overrides
) -> Iterator[tuple[str, list[Item[Any]]]]:
    with ExitStack() as stack:
        kinds, contents = zip(*(_read(name, overrides, stack) for name in names), strict=True)
        shown = [shown_name(name) for name in names]
        for name, kind in zip(shown, kinds, strict=True):
            if kind != kinds[0]:
                raise BadInput(
                    f"{name}: this is a {kind} file, but {shown[0]} is a {kinds[0]} file: "
                    "a picture takes files of one kind"
                )
        yield kinds[0], [Item(*parts) for parts in zip(contents, shown, labels, strict=True)]


def _read(name: str, overrides: Overrides, stack: ExitStack) -> tuple[str, Any]:
    """A file's kind and content. A snapshot stays open, since it is read a piece at a time."""
    opened = stack.enter_context(open_any(name, overrides))
    if isinstance(opened, Snapshot):
        return "snapshot", opened
    if kind_of(opened) == "checkpoint":
        raise BadInput(f"{shown_name(name)}: a checkpoint has no picture: draw a snapshot instead")
    with damage_named(shown_name(name)):
        return str(kind_of(opened)), content_of(opened, shown_name(name))


def _names_as_labels(names: Sequence[str]) -> list[str]:
    """Without their folders, if that leaves them distinct. A lone pipe needs no label."""
    piped = [is_standard(name) or is_stream(name) for name in names]
    if piped == [True]:
        return [""]
    short = [Path(name).name for name in names]
    names = short if len(set(short)) == len(set(names)) else names
    return [
        f"input {i}" if pipe else name
        for i, (name, pipe) in enumerate(zip(names, piped, strict=True), 1)
    ]
