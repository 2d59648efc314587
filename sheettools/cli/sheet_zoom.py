"""sheet-zoom: from a place in a parent run to the initial conditions of a zoom."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sheettools import report
from sheettools.cli import common, values
from sheettools.cli.sheet_ic import SpectrumColumns, SpectrumUnits
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import BadInput, require_positive
from sheettools.files.snapshots.overrides import Overrides

if TYPE_CHECKING:
    from sheettools.analysis.patch import Patch
    from sheettools.files.product import Destination

app = common.new_app("sheet-zoom")

REACH = 3.0

EXAMPLES = """Examples:

\b
sheet-zoom parent.hdf5 --halo 5 --levels 2 | sheet-run -o zoom.hdf5
sheet-zoom parent.hdf5 --centre 2,7,4 --radius 0.8 --levels 2 -o region-ic.hdf5
sheet-zoom gadget/snapshot_010.hdf5 --halo 1 --points patch.txt
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_zoom(
    snapshot: SnapshotName = None,
    halo: Annotated[
        int | None, Option(metavar="I", min=1, help="The halo in this row of sheet-halos.")
    ] = None,
    reach: Annotated[
        float | None,
        Option(metavar="F", help="Refine all mass within F R200c of it.", show_default="3"),
    ] = None,
    centre: Annotated[
        str | None, Option(metavar="X,Y,Z", help="Or the mass around this place, in Mpc/h.")
    ] = None,
    radius: Annotated[
        float | None, Option(metavar="R", help="How far around --centre, in Mpc/h.")
    ] = None,
    levels: Annotated[
        int,
        Option(metavar="K", min=0, help="Be 2^K times as fine as the parent's initial conditions."),
    ] = 1,
    points: Annotated[
        str | None,
        Option(metavar="FILE", help="Also write the patch as MUSIC's region_point_file."),
    ] = None,
    spectrum: Annotated[
        str | None,
        Option(metavar="TABLE", help="A table that goes on where that of the parent ends."),
    ] = None,
    spectrum_columns: SpectrumColumns = None,
    spectrum_units: SpectrumUnits = None,
    output: common.Output = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Make the initial conditions of a zoom on a halo or a sphere of a parent run.

    The mass is traced back to where it started, and the convex hull of that patch is refined, in
    the parent's universe and coordinates. The parent is a box or a zoom that began with sheet-ic.
    Of another code's, only --points can be had.

    The snapshot is GADGET HDF5. It goes to standard output unless -o names a file. With --points
    it goes there only if that is an empty file or a pipe into another command, or with -o -.
    """
    common.start("sheet-zoom", quiet, threads, on_ranks=True)
    _check(halo, reach, centre, radius)
    place = None if centre is None else values.triple("--centre", centre)
    import numpy as np

    from sheettools.analysis import patch as patches
    from sheettools.evolve.planning.forecast import note_memory
    from sheettools.files.snapshots.reader import open_snapshot
    from sheettools.initial import parent
    from sheettools.initial.zoom import Zoom, finest_side

    destination, listing = _destinations(
        output, points, [snapshot, *filter(None, [spectrum])], quiet
    )
    with open_snapshot(snapshot, overrides) as snap:
        if destination and not parent.is_recorded(snap):
            cause = f"{snap.name} does not record its random field, as runs from sheet-ic do"
            if "background" in snap.header.initial:
                cause = f"{snap.name} has left the background that its field was made for"
            if points is None or output is not None:
                raise BadInput(
                    f"{cause}: make the parent with sheet-ic and sheet-run, or give --points FILE "
                    "and no -o, and hand that patch to the code that made its initial conditions"
                )
            report.warn(f"{cause}: writing only --points")
            destination = None
        if destination:
            settings, base = parent.settings_of(snap)
            settings = replace(
                settings,
                n=finest_side(settings.n, levels),
                spectrum=spectrum,
                spectrum_columns=spectrum_columns,
                spectrum_units=spectrum_units,
            )
            power = parent.spectrum_of(snap.header, settings)
        if place and radius:
            patch = patches.of_sphere(snap, np.mod(place, snap.header.box), radius)
        else:
            patch = patches.of_halo(snap, halo or 1, reach or REACH)
    if destination:
        zoom = Zoom(settings, power, patch.hull(), base, levels, patch.target)
        note_memory(zoom.header)
        zoom.write(destination, snap.header.history)
    if listing:
        _write_points(patch, listing)


def _check(halo: int | None, reach: float | None, centre: str | None, radius: float | None) -> None:
    require_positive("--reach", reach)
    require_positive("--radius", radius)
    if (halo is None) == (centre is None):
        raise BadInput("say where to zoom, with either --halo I or --centre X,Y,Z --radius R")
    if halo is not None and radius is not None:
        raise BadInput("--radius goes with --centre: with --halo, give --reach, in units of R200c")
    if centre is not None and (radius is None or reach is not None):
        raise BadInput("--centre needs --radius, in Mpc/h, and takes no --reach")


def _destinations(
    output: str | None, points: str | None, inputs: list[str | None], quiet: bool
) -> tuple["Destination | None", "Destination | None"]:
    """Of the initial conditions, and of the points."""
    from sheettools.files.product import Destination
    from sheettools.files.standard_output import why_not_binary
    from sheettools.parallel import ranks

    if points is None:
        return Destination(output, inputs=inputs), None
    try:
        listing = Destination(None if points == "-" else points, table=True, inputs=inputs)
    except BadInput as error:
        raise BadInput(str(error).replace("another -o", "another --points")) from None
    use = ranks.on_first(lambda: why_not_binary(quiet)) if listing.path else "taken"
    if output is None and use:
        report.note(
            f"writing only --points, as standard output is {use}: give -o FILE"
            f"{' or -o -' if listing.path else ''} for initial conditions too"
        )
        return None, listing
    destination = Destination(output, inputs=inputs)
    if len({place.path and place.path.resolve() for place in (destination, listing)}) == 1:
        raise BadInput("-o and --points name the same file: give two")
    return destination, listing


def _write_points(patch: "Patch", listing: "Destination") -> None:
    """x y z in boxes, with no title: MUSIC's reader takes none."""
    import numpy as np

    from sheettools.parallel import ranks

    def write() -> None:
        with listing.stream() as stream:
            np.savetxt(stream, np.round(patch.points, 9) % 1, "%.9f")

    ranks.on_first(write)
    report.note(
        "in MUSIC's [setup], set region = convex_hull (or ellipsoid) and region_point_file = "
        f"{listing.path or 'FILE'}; if the parent is a zoom that MUSIC shifted, also "
        'region_point_shift = I,J,K ("Domain shifted by" in its log) and region_point_levelmin = '
        "the parent's levelmin"
    )


def main() -> None:
    common.run(app)
