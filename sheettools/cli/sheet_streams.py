"""sheet-streams: every stream of the sheet at given points."""

from typing import Annotated

import typer

from sheettools import report
from sheettools.cli import common, values
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-streams")

SAMPLES = 2000

EXAMPLES = """Examples:

\b
echo 5 2.5 7 | sheet-streams final.hdf5 --points -
sheet-streams final.hdf5 --points galaxies.txt > streams.txt
sheet-streams final.hdf5 --line 0,5,5:10,5,5 -o - | sheet-plot -o phase-space.png
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_streams(
    snapshot: SnapshotName = None,
    points: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE",
            help="Rows of x y z, in Mpc/h unless a header says otherwise, or a wider table with "
            "these titles; - is standard input.",
        ),
    ] = None,
    line: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,Z:X,Y,Z", help="Take even steps from one end to the other instead."
        ),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=2, max=10**7, help="Points on the line.", show_default=str(SAMPLES)
        ),
    ] = None,
    output: common.Output = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Print the table point density vx vy vz qx qy qz, a row for each stream at each point.

    Points count from 1, and are wrapped into the box. The density is over the cosmic mean, v is
    peculiar, and q is where the stream started. Released mass has no streams: comments after the
    table say how much of each point's density it holds.
    """
    if (points is None) == (line is None):
        raise BadInput("say where to look: give either --points TABLE or --line X,Y,Z:X,Y,Z")
    if samples and line is None:
        raise BadInput("--samples counts the points of a --line: drop it")
    if line is not None and line.count(":") != 1:
        raise BadInput(f"--line takes its two ends, as in 0,5,5:10,5,5; got '{line}'")
    ends = [values.triple("--line", end) for end in line.split(":")] if line else []
    if ends and ends[0] == ends[1]:
        raise BadInput("the ends of --line are the same: for one point use --points")
    common.start("sheet-streams", quiet, threads)
    import numpy as np

    from sheettools.analysis.maps.points import streams_at
    from sheettools.files.inputs import is_standard
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot
    from sheettools.files.text.points import points_in
    from sheettools.files.text.tables import read_table

    if points is not None and is_standard(snapshot) and is_standard(points):
        raise BadInput("the snapshot and the points cannot both come from standard input: name one")
    destination = Destination(output, table=True, inputs=[snapshot, *filter(None, [points])])
    listed = None if points is None else points_in(read_table(points))
    with open_snapshot(snapshot, overrides) as snap:
        if listed is None:
            places = np.linspace(ends[0], ends[1], samples or SAMPLES)
        else:
            places = listed.comoving(snap.header.box, snap.header.cosmology.hubble, snap.header.a)
        result = streams_at(snap, places)
    for text in result.shortfall():
        report.note(text)
    common.deliver(result.made_from(snap.name, snap.header.history), destination)


def main() -> None:
    common.run(app)
