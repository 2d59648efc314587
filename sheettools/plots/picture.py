"""From files to a picture.

The files of a kind are drawn by `draw(items, options)` of plots/<kind>.py, which returns a
matplotlib figure. The flags that it does not read are refused here.
"""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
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
from sheettools.plots import film, overlay, style
from sheettools.plots.options import FILMS, USUAL_DPI, Item, Options

MOST_PIXELS = 2e8
UNDATED: dict[str, Any] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def picture(
    names: Sequence[str], labels: Sequence[str], options: Options, form: str, overrides: Overrides
) -> bytes:
    """The picture's file: the same for the same inputs, whatever the user's matplotlibrc."""
    with (
        _styled(),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        if form in FILMS:
            content = _film(names, labels, options, form, overrides)
        else:
            figure, stream = compose(names, labels, options, overrides), io.BytesIO()
            if form != "png" and options.dpi != USUAL_DPI and not _has_pixels(figure):
                report.note(f"--dpi changes nothing here: this {form.upper()} has no pixels")
            figure.savefig(stream, format=form, dpi=options.dpi, metadata=UNDATED[form])
            content = stream.getvalue()
    messages = {str(warning.message) for warning in caught}
    if any("Glyph" in message for message in messages):
        report.warn("the font lacks some characters of a label: an SVG would use the viewer's")
    if any("collapsed to zero" in message for message in messages):
        report.warn("the panels do not fit: raise --size, or lower --columns")
    return content


def figure_of(
    names: Sequence[str], labels: Sequence[str], options: Options, overrides: Overrides
) -> Figure:
    """For the caller to keep. Saved later, it looks as `picture` would have it."""
    with _styled():
        figure = compose(names, labels, options, overrides)
    vars(figure)["savefig"] = partial(_save_styled, figure, dpi=options.dpi)
    return figure


def _styled() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", style.SETTINGS])


def _save_styled(figure: Figure, *arguments: Any, **keywords: Any) -> None:
    with _styled():  # ticks and fonts are settled only as it is drawn
        Figure.savefig(figure, *arguments, **keywords)


def compose(
    names: Sequence[str], labels: Sequence[str], options: Options, overrides: Overrides
) -> Figure:
    with _items(names, labels, overrides) as (kind, items):
        figure: Figure = import_module(f"sheettools.plots.{kind}").draw(items, options)
        if len(labels) == 1 and not _shows(figure, labels[0]):  # a lone curve has no legend
            style.add_heading(figure, labels[0])
        return _checked(figure, options, f"picture of a {kind} file")


def _shows(figure: Figure, label: str) -> bool:
    """Whether a title or a legend begins with the label."""
    texts = [*figure.texts, *(axes.title for axes in figure.axes)]
    texts += [text for axes in figure.axes if (key := axes.get_legend()) for text in key.texts]
    texts += [text for axes in figure.axes for text in axes.texts]
    start = "".join(style.as_typed(label).split())
    return any(
        re.match(f"{re.escape(start)}($|[:,(])", "".join(t.get_text().split())) for t in texts
    )


def _has_pixels(figure: Figure) -> bool:
    return any(axes.images for axes in figure.axes) or bool(figure.findobj(Artist.get_rasterized))


def _film(
    names: Sequence[str], labels: Sequence[str], options: Options, form: str, overrides: Overrides
) -> bytes:
    film.require_encoder(form)
    with _items(names, labels, overrides, by_name=False) as (kind, items):
        if kind not in ("map", "snapshot"):
            raise BadInput(
                f"{items[0].name}: this is a {kind} file: a film takes maps or snapshots"
            )
        figures = import_module(f"sheettools.plots.{kind}").frames(items, options)
        checked = (_checked(figure, options, f"film of {kind}s") for figure in figures)
        return film.encode(checked, len(items), options, form)


def _checked(figure: Figure, options: Options, what: str) -> Figure:
    if figure.get_size_inches().prod() * options.dpi**2 > MOST_PIXELS:
        raise BadInput("the picture would be too large: lower --dpi or --size")
    options.refuse_unread(f"this {what}")
    return figure


@contextmanager
def _items(
    names: Sequence[str], labels: Sequence[str], overrides: Overrides, by_name: bool = True
) -> Iterator[tuple[str, list[Item[Any]]]]:
    with ExitStack() as stack:
        files = [(name, *_read(name, overrides, stack)) for name in names]
        has_maps = any(kind == "map" for _, kind, _ in files)
        over = [file for file in files if has_maps and file[1] in overlay.KINDS]
        names, kinds, contents = zip(
            *(f for f in files if not any(f is o for o in over)), strict=True
        )
        if labels and len(labels) != len(names):
            each = f"each {'map' if over else 'file'}: {len(names)} in all"
            raise BadInput(f"give --label once for {each}, not {len(labels)}")
        labels = labels or (_names_as_labels(names) if by_name else [""] * len(names))
        shown = [shown_name(name) for name in names]
        for name, kind in zip(shown, kinds, strict=True):
            if kind != kinds[0]:
                raise BadInput(
                    f"{name}: this is a {kind} file, but {shown[0]} is a {kinds[0]} file: "
                    "a picture takes files of one kind, or maps and their haloes"
                )
        given = [name for name, value in asdict(overrides).items() if value is not None]
        if given and kinds[0] != "snapshot":
            raise BadInput(
                f"--{given[0].replace('_', '-')} does nothing to a {kinds[0]} file: it applies to "
                f"snapshots, so give it to the command that made {shown[0]}"
            )
        items = [Item(*parts) for parts in zip(contents, shown, labels, strict=True)]
        catalogues = [Item(content, shown_name(name), "") for name, _, content in over]
        yield kinds[0], overlay.paired(items, catalogues) if over else items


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
