"""sheet-subhalos: the catalogue of a snapshot's self-bound centrals and satellites."""

from dataclasses import replace
from typing import Annotated

import typer

from sheettools import report
from sheettools.cli import common, values
from sheettools.cli.sheet_halos import SpectrumName
from sheettools.cli.sheet_ic import SpectrumColumns, SpectrumUnits
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-subhalos")

EXAMPLES = """Examples:

\b
sheet-subhalos final.hdf5
sheet-subhalos final.hdf5 | awk '$12 == 1 && $13 > 0'
sheet-subhalos final.hdf5 -o - | sheet-plot -o satellites.png
sheet-subhalos final.hdf5 --gadget output --number 10 -o subhaloes.hdf5
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_subhalos(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    min_members: Annotated[
        int, typer.Option(metavar="COUNT", help="Leave out those with fewer bound members.")
    ] = 20,
    with_false: Annotated[bool, typer.Option("--all", help="List the false ones too.")] = False,
    gadget: Annotated[
        str | None,
        typer.Option(
            metavar="FOLDER",
            help="Also write fof_subhalo_tab_KKK.hdf5 and snapshot_KKK.hdf5, as GADGET-4 does.",
        ),
    ] = None,
    number: Annotated[
        int | None,
        typer.Option(
            metavar="K",
            min=0,
            help="The number in those names, and the SnapNum of sheet-mergers.",
            show_default="0",
        ),
    ] = None,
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
    """Find self-bound centrals and satellites, and print their table, largest first.

    The columns are bound (the members), mass, x y z (the potential's minimum), vx vy vz, Vmax,
    Rmax, Rhalf, host (the row of sheet-halos, from 1), rank (in the host; 0 is its central), M200c,
    R200c (of all particles; within a heavier one's R200c, of its own members), real (1, 0, or nan
    if it cannot be told) and contamination (by a zoom's coarse particles). With -o, the file also
    holds spins, shapes, concentrations, the nesting, and the members' IDs in order of binding.
    """
    if number is not None and gadget is None:
        raise BadInput("--number names the files of --gadget: give --gadget FOLDER too")
    if gadget in ("", "-"):
        raise BadInput(f"--gadget writes two files, and needs the name of a folder, not {gadget!r}")
    common.start("sheet-subhalos", quiet, threads, on_ranks=True)
    from sheettools.analysis.halos import reality
    from sheettools.analysis.halos.catalogue import HaloSettings
    from sheettools.analysis.halos.gadget import GadgetFolder
    from sheettools.analysis.halos.subhalos import find_subhalos
    from sheettools.analysis.pieces import budget
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    budget.configure(values.memory(memory))
    settings = HaloSettings(min_members=min_members)
    inputs = [snapshot, spectrum or snapshot]
    destination = Destination(output, table=True, inputs=inputs)
    folder = GadgetFolder(gadget, number or 0, inputs) if gadget else None
    if folder and destination.path and folder.holds(destination.path):
        raise BadInput(f"-o {output}: --gadget writes a file of this name: choose another")
    with open_snapshot(snapshot, overrides) as snap:
        given = reality.read_spectrum(
            spectrum, snap.header.cosmology, spectrum_columns, spectrum_units
        )
        found = find_subhalos(snap, replace(settings, spectrum=given), with_false)
        if folder:
            folder.write(snap, found)
    if found is None:  # rank 0 has them
        return
    verdict = reality.summary(found.verdicts, "subhaloes")
    if not len(found.verdicts):
        verdict = f"no {min_members} particles are self-bound: the catalogue is empty"
    elif len(found.subhalos) < len(found.verdicts):
        verdict += "; --all lists the others too"
    report.note(verdict)
    listed = replace(found.subhalos, number=(number or 0) if folder else None)
    common.deliver(listed.made_from(snap.name, snap.header.history, verdict), destination)


def main() -> None:
    common.run(app)
