"""sheet-project: a map of a snapshot."""

from typing import Annotated, Literal

import typer

from sheettools.cli import common, values
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-project")

EXAMPLES = """Examples:

\b
sheet-project final.hdf5 | sheet-plot -o density.png
sheet-project final.hdf5 --only filament --axis x -o filaments.hdf5
sheet-project final.hdf5 --centre 2.5,7,4 --width 2 --depth 0 -o slice.hdf5
sheet-project final.hdf5 --field streams | sheet-plot -o streams.png
sheet-project final.hdf5 --field velocity --depth 0 | sheet-plot -o flow.png
sheet-project final.hdf5 --field stream-density | sheet-plot -o lagrangian.pdf
sheet-project final.hdf5 --grid 128 -o cube.hdf5
"""

Field = Literal[
    "density",
    "streams",
    "velocity",
    "dispersion",
    "divergence",
    "curl",
    "stream-density",
    "stream-density-fd",
    "class",
    "caustics",
    "level",
    "angle1",
    "angle2",
    "angle3",
    "max-angle1",
    "max-angle2",
    "max-angle3",
    "release-time",
    "release-error",
]


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_project(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    field: Annotated[
        Field,
        typer.Option(
            metavar="NAME",
            help="density, over the cosmic mean; velocity and dispersion, in km/s, or divergence "
            "and curl, in km/s per Mpc/h, all weighted by mass; streams, their number on the "
            "plane through the centre; or a slice in Lagrangian space of "
            "stream-density (log10, from the GDE), "
            "stream-density-fd (from finite differences), class, caustics, angle1 to angle3, "
            "max-angle1 to max-angle3, release-time, release-error or level "
            "(0 whole, 1 divided, 2 released).",
        ),
    ] = "density",
    pixels: Annotated[
        int | None,
        typer.Option(metavar="P", help="Pixels a side.", show_default="1024, or one a tracer"),
    ] = None,
    axis: Annotated[Literal["x", "y", "z"], typer.Option(help="The line of sight.")] = "z",
    centre: Annotated[
        str | None,
        typer.Option(
            "--centre", "--center", metavar="X,Y,Z", help="In Mpc/h.", show_default="the box's"
        ),
    ] = None,
    width: Annotated[
        float | None,
        typer.Option(metavar="W", help="The side of the map, in Mpc/h.", show_default="the box"),
    ] = None,
    depth: Annotated[
        float | None,
        typer.Option(
            metavar="D",
            help="Average the field over this much of the line of sight, in Mpc/h; 0 gives a "
            "thin slice.",
            show_default="the box",
        ),
    ] = None,
    only: Annotated[
        Literal["void", "pancake", "filament", "halo", "released", "sheet"] | None,
        typer.Option(help="Show one class of the mass, or what is or is not released."),
    ] = None,
    grid: Annotated[
        int | None,
        typer.Option(metavar="M", help="Make a cube of M cells a side instead of a flat map."),
    ] = None,
    density: Annotated[
        Literal["auto", "sheet", "particles"],
        typer.Option(
            help="What to draw: the interpolated sheet with any released particles, or all "
            "particles. auto: the sheet if the file has one, or is a lattice that has not folded; "
            "for velocities, any lattice."
        ),
    ] = "auto",
    memory: common.Memory = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Make a projection, a slice or a 3-D grid of a snapshot, for sheet-plot or for Python.

    The sheet is integrated over each pixel, at any zoom. Particles are smoothed over their
    local spacing. Of a zoom, the fine region takes the place of the box in the defaults.
    """
    common.start("sheet-project", quiet, threads)
    from sheettools.analysis.maps.make import make_map
    from sheettools.analysis.maps.settings import MapSettings
    from sheettools.analysis.pieces import budget
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    budget.configure(values.memory(memory))
    middle = None if centre is None else values.triple("--centre", centre)
    settings = MapSettings(field, pixels, axis, middle, width, depth, only, grid, density)
    destination = Destination(output, inputs=[snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        chart = make_map(snap, settings)
    common.deliver(chart.made_from(snap.name, snap.header.history), destination)


def main() -> None:
    common.run(app)
