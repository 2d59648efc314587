"""sheet-classify: the share of the mass in voids, pancakes, filaments and haloes."""

import math
from enum import StrEnum
from typing import Annotated

import typer

from sheettools.cli import common
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-classify")

Source = StrEnum("Source", "gde fd")
Angles = StrEnum("Angles", "polar svd")

EXAMPLES = """Examples:

\b
sheet-classify final.hdf5
sheet-classify final.hdf5 --source fd --angles svd
sheet-classify final.hdf5 --convergence
sheet-classify final.hdf5 -o - | sheet-plot -o morphology.png
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_classify(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    source: Annotated[
        Source | None,
        typer.Option(
            help="gde: the largest angles that the run's distortion tensor ever reached. "
            "fd: the present angles of finite differences between neighbours.",
            show_default="what the run recorded",
        ),
    ] = None,
    angles: Annotated[
        Angles | None,
        typer.Option(
            help="The kind of angles for --source fd.", show_default="the run's, or polar"
        ),
    ] = None,
    threshold: Annotated[
        float,
        typer.Option(
            metavar="RADIANS", help="An axis has collapsed past this angle.", show_default="pi/4"
        ),
    ] = math.pi / 4,
    convergence: Annotated[
        bool,
        typer.Option(
            "--convergence", help="Print the distribution of epsilon instead, in all and by class."
        ),
    ] = False,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Class each tracer as void, pancake, filament or halo, by its number of collapsed axes.

    Prints the table class mass_fraction median_epsilon. Epsilon compares the stream densities of
    the GDE and of finite differences: it is near 0 where the sheet is resolved, and 1 at worst.
    Of a zoom, only the fine region is classed.
    """
    common.start("sheet-classify", quiet, threads)
    from sheettools.analysis.morphology import ClassifySettings, classify
    from sheettools.files.product import Destination, print_table
    from sheettools.files.snapshots.reader import open_snapshot

    settings = ClassifySettings(source, angles, threshold, convergence)
    destination = Destination(output, table=True, inputs=[snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        result = classify(snap, settings)
    result = result.made_from(snap.name, snap.header.history)
    if convergence and destination.is_text:
        print_table(*result.convergence_table())
    else:
        common.deliver(result, destination)


def main() -> None:
    common.run(app)
