"""Any file, as a picture or as a description."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sheettools.commands.command import (
    OVERRIDES,
    SPECTRUM_FORM,
    THREADS,
    command,
    overrides_in,
    spectrum_form,
)
from sheettools.commands.keywords import FileName, Input, Inputs, Row, Value, Values
from sheettools.errors import BadInput
from sheettools.plots.options import FILMS, FORMATS, USUAL_DPI, Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@command("sheet-plot", THREADS, OVERRIDES)
def plot(
    files: Inputs = None,
    *,
    output: FileName = None,
    show: Values = None,
    label: Values = None,
    title: str | None = None,
    columns: int | None = None,
    size: float | None = None,
    dpi: int = USUAL_DPI,
    fps: float | None = None,
    format: Literal["png", "pdf", "svg", "gif", "mp4"] | None = None,
    cmap: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    bare: bool = False,
    reference: Value = None,
    halo: Row | None = None,
    **shared: Any,
) -> "Figure | None":
    """A picture of products of one kind. With `output` it goes there, and is not returned."""
    panels = tuple(name.strip() for text in show or () for name in text.split(","))
    reference = reference and reference.lower()
    options = Options(
        panels, title, columns, size, dpi, cmap, vmin, vmax, bare, reference, halo, fps
    )
    from sheettools.files.inputs import Held
    from sheettools.files.product import Destination
    from sheettools.files.sets import each_set_once

    names, labels, overrides = each_set_once(files), label or [], overrides_in(shared)
    if labels and len(labels) != len(names):
        raise BadInput(f"give --label once for each file: {len(names)} in all, not {len(labels)}")
    if isinstance(output, Held):
        if format:
            use = "a film" if format in FILMS else "--format"
            raise BadInput(f"{use} needs a file to go into: give output=")
        from sheettools.plots.picture import figure_of

        return figure_of(names, labels, options, overrides)
    suffix = Path(output or "").suffix[1:].lower()
    destination = Destination(output, inputs=names)
    if suffix and not format and suffix not in FORMATS:
        raise BadInput(
            f"{output}: a picture's name ends in .png, .pdf or .svg, and a film's in .gif or .mp4: "
            "or give --format"
        )
    from sheettools.plots.picture import picture

    content = picture(names, labels, options, format or suffix or "png", overrides)
    with destination.stream() as stream, open(stream.fileno(), "wb", closefd=False) as buffered:
        buffered.write(content)
    return None


@command("sheet-info", SPECTRUM_FORM, OVERRIDES, output=False)
def info(file: Input = None, *, spectrum: Input = None, **shared: Any) -> dict[str, Any]:
    """What a file is and how it was made, as --json gives it."""
    from sheettools.files.description import describe
    from sheettools.initial.advice import cutoff_facts

    table = spectrum, *spectrum_form(shared)
    return describe(file, overrides_in(shared), lambda snapshot: cutoff_facts(snapshot, *table))
