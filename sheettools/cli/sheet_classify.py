"""sheet-classify: the share of the mass in voids, pancakes, filaments and haloes."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from sheettools.cli import common
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.files.snapshots.overrides import Overrides

if TYPE_CHECKING:
    from sheettools.files.kinds.morphology import Morphology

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
    from sheettools.files.kinds import morphology
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    settings = ClassifySettings(source, angles, threshold, convergence)
    destination = Destination(output, table=True, inputs=[snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        result = classify(snap, settings)
    if destination.is_text:
        _print(result, snap.name, convergence)
    else:
        with destination.hdf5("morphology", snap.header.history) as file:
            morphology.write(file, result)


def _print(result: "Morphology", name: str, convergence: bool) -> None:
    from sheettools.files.kinds.morphology import CLASSES, EPSILON_EDGES
    from sheettools.files.product import print_table

    notes = [
        f"morphology of {name} at a = {result.a:.6g}",
        f"source {result.source}, {result.angle_kind} angles, threshold {result.threshold:.6g} rad",
    ]
    if result.spacing:
        notes.append("of the fine region of a zoom only")
    if convergence:
        notes.append("each column's share of its mass in bins of epsilon")
        columns = {"epsilon_from": EPSILON_EDGES[:-1], "epsilon_to": EPSILON_EDGES[1:]}
        columns.update(zip(("all", *CLASSES), result.epsilon_distribution, strict=True))
        print_table({key: (values, "1") for key, values in columns.items()}, notes)
    else:
        print_table(
            {
                "class": (CLASSES, "name"),
                "mass_fraction": (result.mass_fractions, "1"),
                "median_epsilon": (result.median_epsilon, "1"),
            },
            notes,
        )


def main() -> None:
    common.run(app)
