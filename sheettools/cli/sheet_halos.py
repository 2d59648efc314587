"""sheet-halos: the catalogue of a snapshot's haloes."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from sheettools import report
from sheettools.cli import common
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.files.snapshots.overrides import Overrides

if TYPE_CHECKING:
    from sheettools.files.kinds.halos import Halos

app = common.new_app("sheet-halos")

Selection = StrEnum("Selection", "halo")

EXAMPLES = """Examples:

\b
sheet-halos final.hdf5
sheet-halos final.hdf5 | awk '!/^#/ && $8 >= 20 && !$17'
sheet-halos final.hdf5 --only halo -o - | sheet-plot -o haloes.png
sheet-halos gadget/snapshot_010.hdf5 --min-members 32 -o haloes.hdf5
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_halos(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    linking_length: Annotated[
        float, typer.Option(metavar="B", help="In mean spacings of the snapshot's particles.")
    ] = 0.2,
    min_members: Annotated[
        int, typer.Option(metavar="COUNT", help="Leave out smaller groups.")
    ] = 20,
    only: Annotated[
        Selection | None,
        typer.Option(help="Link only the mass of this class; needs a snapshot with a sheet."),
    ] = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Find friends-of-friends groups, and print their table, largest first.

    The columns are members, mass, x y z (the potential's minimum), M200c, R200c, bound (the
    self-bound members), vx vy vz, Vmax, Rmax, halo_share and released_share (of the members),
    sphericity (of the Lagrangian patch) and lattice_artefact (1 if the group is only samples of a
    smooth filament). With -o, the file also holds density profiles and the members' IDs.
    """
    common.start("sheet-halos", quiet, threads)
    from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
    from sheettools.files.kinds import halos
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    settings = HaloSettings(linking_length, min_members, only)
    destination = Destination(output, table=True, inputs=[snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        catalogue = find_halos(snap, settings)
    if not len(catalogue):
        report.note(f"{snap.name} has no groups of {min_members} members: the catalogue is empty")
    if destination.is_text:
        _print(catalogue, snap.name)
    else:
        with destination.hdf5("halos", snap.header.history) as file:
            halos.write(file, catalogue)


def _print(halos: "Halos", name: str) -> None:
    from sheettools.files.product import print_table

    print_table(
        {
            "members": (halos.members, "1"),
            "mass": (halos.mass, "Msun/h"),
            **{axis: (halos.centre[:, i], "Mpc/h") for i, axis in enumerate("xyz")},
            "M200c": (halos.m200c, "Msun/h"),
            "R200c": (halos.r200c, "Mpc/h"),
            "bound": (halos.bound, "1"),
            **{f"v{axis}": (halos.velocity[:, i], "km/s") for i, axis in enumerate("xyz")},
            "Vmax": (halos.vmax, "km/s"),
            "Rmax": (halos.rmax, "Mpc/h"),
            "halo_share": (halos.halo_share, "1"),
            "released_share": (halos.released_share, "1"),
            "sphericity": (halos.sphericity, "1"),
            "lattice_artefact": (halos.lattice_artefact, "1"),
        },
        [
            f"{len(halos)} friends-of-friends groups of {name}, from {halos.only} mass",
            f"a = {halos.a:.6g}, box {halos.box:.6g} Mpc/h, particles of "
            f"{halos.particle_mass:.6g} Msun/h",
            f"linking length {halos.linking_length:g}, at least {halos.min_members} members",
        ],
    )


def main() -> None:
    common.run(app)
