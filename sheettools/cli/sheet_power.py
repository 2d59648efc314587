"""sheet-power: the power spectrum of a snapshot."""

from contextlib import ExitStack
from enum import StrEnum
from typing import Annotated, Literal

import typer

from sheettools.cli import common
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-power")

Density = StrEnum("Density", "auto sheet particles")

EXAMPLES = """Examples:

\b
sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
sheet-power final.hdf5 --density sheet -o - | sheet-plot -o power.png
sheet-power final.hdf5 --cross gadget/snapshot_010.hdf5
sheet-power final.hdf5 --field divergence
mpiexec -n 16 sheet-power final.hdf5 --mesh 1024 -o power.hdf5
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_power(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    field: Annotated[
        Literal["density", "divergence"],
        typer.Option(
            help="divergence: that of the mean velocity, in km/s per comoving Mpc/h. It takes one "
            "rank, and the sheet of any lattice."
        ),
    ] = "density",
    mesh: Annotated[
        int | None,
        typer.Option(
            metavar="M",
            help="Cells a side; the table ends at M/2 fundamental modes.",
            show_default="2N, at least 128",
        ),
    ] = None,
    density: Annotated[
        Density,
        typer.Option(
            help="The mass to measure: the interpolated sheet with any released particles, or all "
            "particles. auto: the sheet for a run of --scheme sheet, else particles."
        ),
    ] = Density.auto,
    cross: Annotated[
        str | None,
        typer.Option(metavar="SNAP", help="Give the cross spectrum with this snapshot."),
    ] = None,
    subtract_shot_noise: Annotated[
        bool,
        typer.Option(
            "--subtract-shot-noise",
            help="Take the particles' Poisson noise out of P. A lattice has less than that.",
        ),
    ] = False,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Measure the power spectrum of a snapshot, and print the table k P Delta2 modes.

    Bins are one fundamental mode wide and centred on its multiples. Runs on any number of ranks.
    """
    common.start("sheet-power", quiet, threads, on_ranks=True)
    from sheettools.analysis.power import PowerSettings, measure
    from sheettools.files.inputs import is_standard
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    settings = PowerSettings(mesh, density, subtract_shot_noise, field)
    names = [snapshot] if cross is None else [snapshot, cross]
    if sum(map(is_standard, names)) == 2:
        raise BadInput("only one snapshot can come from standard input: name the other")
    destination = Destination(output, table=True, inputs=names)
    with ExitStack() as stack:
        snaps = [stack.enter_context(open_snapshot(name, overrides)) for name in names]
        spectrum = measure(snaps, settings)
    history = [line for snap in snaps for line in snap.header.history]
    common.deliver(spectrum.made_from(" and ".join(s.name for s in snaps), history), destination)


def main() -> None:
    common.run(app)
