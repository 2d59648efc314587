"""Any file, as a picture, as a table or as a description."""

from contextlib import ExitStack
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
    import numpy as np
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
    with destination.buffered() as buffered:
        buffered.write(content)
    return None


@command("sheet-table", OVERRIDES)
def table(
    files: Inputs = None,
    *,
    columns: Values = None,
    where: Values = None,
    format: Literal["text", "csv"] | None = None,
    summary: bool = False,
    output: FileName = None,
    **shared: Any,
) -> "np.ndarray | None":
    """The table of any files or products, as a structured array with the columns' titles.

    `where` takes comparisons such as "mass>1e10". With `output`, the text goes there instead.
    """
    wanted = [name for text in columns or () for name in text.replace(",", " ").split()]
    if columns and not wanted:
        raise BadInput("--columns takes titles such as mass,Vmax")
    from sheettools.analysis.tables import Condition, Stack, source_of
    from sheettools.files.inputs import Held
    from sheettools.files.product import Destination
    from sheettools.files.sets import each_set_once
    from sheettools.files.table_text import print_text

    conditions, names = [*map(Condition.parsed, where or ())], each_set_once(files)
    if not isinstance(output, Held):
        destination = Destination(None if output == "-" else output, table=True, inputs=names)
    with ExitStack() as files_open:
        sources = [source_of(name, overrides_in(shared), files_open) for name in names]
        stack = Stack(sources, wanted, conditions, summary)
        if isinstance(output, Held):
            return stack.array()
        text = stack.text(is_csv=(format or Path(output or "").suffix[1:].lower()) == "csv")
        if destination.is_text:
            print_text(text)
            return None
        with destination.buffered() as buffered:
            buffered.writelines(block.encode() for block in text)
    return None


@command("sheet-info", SPECTRUM_FORM, OVERRIDES, output=False)
def info(files: Inputs = None, *, spectrum: Input = None, **shared: Any) -> Any:
    """What a file is and how it was made, as the dictionary of --json; of several, a list."""
    from sheettools.files.description import describe
    from sheettools.files.sets import each_set_once
    from sheettools.initial.advice import cutoff_facts

    table = spectrum, *spectrum_form(shared)
    facts = [
        describe(name, overrides_in(shared), lambda snapshot: cutoff_facts(snapshot, *table))
        for name in each_set_once(files)
    ]
    return facts if len(files) > 1 else facts[0]
