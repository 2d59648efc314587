"""sheet-halos: the catalogue of a snapshot's haloes."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from sheettools import report
from sheettools.cli import common, values
from sheettools.cli.sheet_ic import SpectrumColumns, SpectrumUnits
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-halos")

Selection = StrEnum("Selection", "halo")
SpectrumName = Annotated[
    str | None,
    typer.Option(
        "--spectrum",
        metavar="FILE",
        help="The linear spectrum, to tell the real haloes of another code's snapshot: a table "
        "of P(k), or a file from sheet-ic.",
        show_default="the snapshot's own",
    ),
]

EXAMPLES = """Examples:

\b
sheet-halos final.hdf5
sheet-halos final.hdf5 --real
sheet-halos zoom.hdf5 | awk '$18 == 1 && $19 == 0'
sheet-halos final.hdf5 --only halo -o - | sheet-plot -o haloes.png
sheet-halos gadget/snapshot_010.hdf5 --min-members 32 --spectrum ic.hdf5 -o haloes.hdf5
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_halos(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    linking_length: Annotated[
        float,
        typer.Option(metavar="B", help="In mean spacings of the snapshot's finest particles."),
    ] = 0.2,
    min_members: Annotated[
        int, typer.Option(metavar="COUNT", help="Leave out smaller groups.")
    ] = 20,
    only: Annotated[
        Selection | None,
        typer.Option(help="Link only the mass of this class; needs a snapshot with a sheet."),
    ] = None,
    real: Annotated[bool, typer.Option("--real", help="List only the real haloes.")] = False,
    spectrum: SpectrumName = None,
    spectrum_columns: SpectrumColumns = None,
    spectrum_units: SpectrumUnits = None,
    memory: common.Memory = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Find friends-of-friends groups, and print their table, largest first.

    The columns are members, mass, x y z (the potential's minimum), M200c, R200c, bound (the
    self-bound members), vx vy vz, Vmax, Rmax, halo_share and released_share (of the members),
    sphericity (of the Lagrangian patch), lattice_artefact (1 if the group is only part of a
    smooth filament), real (1, 0, or nan if it cannot be told), contamination (the share of the
    mass within R200c in a zoom's coarse particles) and Rconv (outside which the enclosed mass holds
    to 10%). With -o, the file also holds density profiles and the members' IDs.
    """
    common.start("sheet-halos", quiet, threads, on_ranks=True)
    from sheettools.analysis.halos import reality
    from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
    from sheettools.analysis.pieces import budget
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    budget.configure(values.memory(memory))
    settings = HaloSettings(linking_length, min_members, only)
    destination = Destination(output, table=True, inputs=[snapshot, spectrum or snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        given = reality.read_spectrum(
            spectrum, snap.header.cosmology, spectrum_columns, spectrum_units
        )
        catalogue = find_halos(snap, replace(settings, spectrum=given))
    if catalogue is None:  # rank 0 has it
        return
    verdict = reality.summary(catalogue.real, "groups")
    if not len(catalogue):
        report.note(f"{snap.name} has no groups of {min_members} members: the catalogue is empty")
    elif real and not (catalogue.real >= 0).all():
        raise BadInput(f"{snap.name}: {verdict}: or drop --real")
    else:
        report.note(verdict)
    if real:
        catalogue = catalogue.selected(catalogue.real == 1)
    verdict += ", and only those are listed" * real
    common.deliver(catalogue.made_from(snap.name, snap.header.history, verdict), destination)


def main() -> None:
    common.run(app)
