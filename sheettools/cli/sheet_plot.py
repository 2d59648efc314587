"""sheet-plot: a picture of any of our files."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sheettools.cli import common
from sheettools.cli.snapshot_flags import with_overrides
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides
from sheettools.plots.options import FORMATS, USUAL_DPI, Options

app = common.new_app("sheet-plot")

EXAMPLES = """Examples:

\b
sheet-plot final.hdf5 -o overview.pdf
sheet-project final.hdf5 --only filament | sheet-plot -o filaments.png
sheet-plot nbody_map.hdf5 release_map.hdf5 --label N-body --label 'sheet + release' -o both.png
sheet-plot p32.hdf5 p64.hdf5 p128.hdf5 --reference 3 -o convergence.pdf
sheet-plot final.hdf5 --show history -o history.svg
sheet-plot run_a*.hdf5 --show density,velocity -o film.gif
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_plot(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Files of one kind; - or none is standard input.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PICTURE",
            help="A .png, .pdf or .svg, or a film as .gif or .mp4; - is standard output.",
        ),
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PANEL,...",
            help="The panels to draw. snapshot: density, slice, box, class, level, power, history, "
            "velocity, dispersion, divergence, curl, phase-space, "
            "released, release-error, energy, time, substeps. "
            "map of vectors: arrows, x, y, z, magnitude, density. "
            "streams: phase-space, vx, vy, vz, density, count. "
            "power: delta2, power, ratio, correlation. "
            "morphology: class, stream-density, fractions, epsilon, epsilon-by-class. "
            "halos: mass-function, profiles, groups, shapes. subhalos: halo, sizes. "
            "mergers: tree, growth, vmax. abundance: mass-function, ratio. "
            "A name that is not known lists those of the "
            "file's kind, such as a tree or a Hernquist test.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Once for each file.", show_default="their names"),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A heading above it all.")
    ] = None,
    columns: Annotated[int | None, typer.Option(metavar="C", help="Panels in a row.")] = None,
    size: Annotated[
        float | None,
        typer.Option(
            metavar="INCHES", help="The picture's width.", show_default="3.35 for one column, or 7"
        ),
    ] = None,
    dpi: Annotated[int, typer.Option(metavar="D", help="Dots an inch.")] = USUAL_DPI,
    fps: Annotated[
        float | None, typer.Option(metavar="F", help="Films: frames a second.", show_default="5")
    ] = None,
    form: Annotated[
        Literal["png", "pdf", "svg", "gif", "mp4"] | None,
        typer.Option("--format", help="The type of file.", show_default="by its name, or png"),
    ] = None,
    cmap: Annotated[
        str | None, typer.Option(metavar="NAME", help="Maps: one of matplotlib's colour maps.")
    ] = None,
    vmin: Annotated[
        float | None, typer.Option(metavar="X", help="Maps: the low end of the colour scale.")
    ] = None,
    vmax: Annotated[
        float | None, typer.Option(metavar="X", help="Maps: the high end of the colour scale.")
    ] = None,
    bare: Annotated[
        bool, typer.Option("--bare", help="Maps: leave out the axes, and keep the scale bar.")
    ] = False,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="I|linear",
            help="Ratios of spectra or of abundances: divide by the I-th file, from 1, or "
            "spectra by linear theory.",
            show_default="the last spectrum of each time, or theory",
        ),
    ] = None,
    halo: Annotated[
        int | None,
        typer.Option(
            metavar="I",
            min=1,
            help="Haloes: draw the profile of this row. "
            "Subhaloes: draw this host, a row of sheet-halos. "
            "Mergers: draw the history of this row of the last catalogue.",
            show_default="the largest, or that of sheet-mergers",
        ),
    ] = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Draw maps, spectra, morphology, haloes, a tree, a Hernquist test, or a snapshot's overview.

    The kind of the files decides the picture. Several files go side by side on one colour scale,
    or into the same axes. Names and labels are drawn as typed. In a film, each map or snapshot is a
    frame, in the order given. The files of one snapshot count as one. A flag that would do nothing
    in the picture is refused.
    """
    names, labels = files or ["-"], label or []
    panels = tuple(name.strip() for text in show or () for name in text.split(","))
    reference = reference and reference.lower()
    options = Options(
        panels, title, columns, size, dpi, cmap, vmin, vmax, bare, reference, halo, fps
    )
    if names.count("-") > 1:
        raise BadInput("only one file can come from standard input: name the others")
    common.start("sheet-plot", quiet, threads)
    from sheettools.files.product import Destination
    from sheettools.files.sets import each_set_once

    names = each_set_once(names)
    if labels and len(labels) != len(names):
        raise BadInput(f"give --label once for each file: {len(names)} in all, not {len(labels)}")
    suffix = Path(output or "").suffix[1:].lower()
    destination = Destination(output, inputs=names)
    if suffix and not form and suffix not in FORMATS:
        raise BadInput(
            f"{output}: a picture's name ends in .png, .pdf or .svg, and a film's in .gif or .mp4: "
            "or give --format"
        )
    from sheettools.plots.picture import picture

    content = picture(names, labels, options, form or suffix or "png", overrides)
    with destination.stream() as stream, open(stream.fileno(), "wb", closefd=False) as buffered:
        buffered.write(content)


def main() -> None:
    common.run(app)
