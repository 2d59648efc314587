"""cube-tree-dump: a snapshot's mass as a tree of cubes."""

from typing import Annotated, Literal

import typer

from sheettools import report
from sheettools.cli import common
from sheettools.cli.snapshot_flags import SnapshotName, with_overrides
from sheettools.errors import require_positive
from sheettools.evolve.settings import Refine
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("cube-tree-dump")

EXAMPLES = """Examples:

\b
cube-tree-dump final.hdf5 -o tree.hdf5
cube-tree-dump final.hdf5 --l-min 0.05 | sheet-plot -o cubes.png
cube-tree-dump gadget/snapshot_010.hdf5 | cube-tree-field --points galaxies.txt
"""


@app.command(epilog=EXAMPLES)
@with_overrides
def cube_tree_dump(
    snapshot: SnapshotName = None,
    output: common.Output = None,
    l_min: Annotated[
        float | None,
        typer.Option(
            metavar="LENGTH",
            help="No cube is divided into parts smaller than this, in Mpc/h.",
            show_default="the run's, or as sheet-run would choose it",
        ),
    ] = None,
    refine: Annotated[
        Refine | None,
        typer.Option(
            help="Divide a cube that holds more than an element's mass, or two ghosts.",
            show_default="the run's, or mass",
        ),
    ] = None,
    density: Annotated[
        Literal["auto", "sheet", "particles"],
        typer.Option(
            help="The mass to deposit: the sheet with any released particles, or all particles. "
            "auto: the sheet if the run had one, or if a lattice has not yet folded."
        ),
    ] = "auto",
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Write a snapshot's mass as cubes of linear density that tile the box.

    cube-tree-field gives the gravity anywhere from this file alone, and sheet-plot draws it.
    """
    require_positive("--l-min", l_min)
    common.start("cube-tree-dump", quiet, threads, on_ranks=True)
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot
    from sheettools.parallel import ranks

    destination = Destination(output, inputs=[snapshot])
    with open_snapshot(snapshot, overrides) as snap:
        from sheettools.analysis.tree_dump import bytes_on_disk, tree_of

        cubes, snapshot_bytes = tree_of(snap, density, l_min, refine), bytes_on_disk(snap)
    if ranks.rank() > 0:
        return
    tree_bytes = cubes.made_from(snap.name, snap.header.history).save(destination)
    report.note(
        f"{len(cubes.size)} leaves, {cubes.size.min():.3g} to {cubes.size.max():.3g} Mpc/h wide: "
        f"{report.size(tree_bytes)}, {tree_bytes / snapshot_bytes:.1%} of the snapshot's "
        f"{report.size(snapshot_bytes)}"
    )


def main() -> None:
    common.run(app)
