"""sheet-mergers: merger trees from the catalogues of one run."""

from typing import Annotated

import typer

from sheettools import report
from sheettools.cli import common

app = common.new_app("sheet-mergers")

EXAMPLES = """Examples:

\b
sheet-mergers catalogues/*.hdf5 --halo 3
sheet-mergers catalogues/*.hdf5 -o trees.hdf5
sheet-mergers catalogues/*.hdf5 -o - | sheet-plot -o tree.png
"""


@app.command(epilog=EXAMPLES)
def sheet_mergers(
    catalogues: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CAT...",
            help="Files of sheet-subhalos from one run, in any order; - is standard input.",
            show_default=False,
        ),
    ] = None,
    output: common.Output = None,
    halo: Annotated[
        int | None,
        typer.Option(
            metavar="I", min=1, help="Follow this row of the latest catalogue.", show_default="1"
        ),
    ] = None,
    skip: Annotated[
        int,
        typer.Option(metavar="K", min=0, help="A subhalo may be missing from K outputs in a row."),
    ] = 1,
    quiet: common.Quiet = False,
    version: common.Version = False,
) -> None:
    """Link the catalogues of a run into merger trees, and print the main branch of one halo.

    The columns are a, mass (bound, without satellites), Vmax and x y z, earliest first. A
    subhalo's descendant is the one that holds its most bound particles. With -o, the file has all
    trees, laid out as GADGET-4's trees.hdf5, which ytree opens.
    """
    common.start("sheet-mergers", quiet)
    from sheettools.analysis.halos.inputs import input_names
    from sheettools.analysis.halos.mergers import build_trees, in_order, read_output
    from sheettools.files.kinds import mergers
    from sheettools.files.product import Destination

    names = input_names(catalogues)
    destination = Destination(output, table=True, inputs=names)
    given = [read_output(name) for name in names]
    series = in_order(given)
    name, last, _ = series[-1]
    if halo:
        mergers.require_row(halo, len(last), f"the latest catalogue, {name},")
    if [one.name for one in series] != [one.name for one in given]:
        report.note(f"the catalogues are taken in order of time: the last is {name}")
    if len(series) == 1:
        report.warn("one catalogue alone has no history: give those of earlier outputs too")
    if not len(last):
        report.warn(f"the latest catalogue, {name}, is empty: there is no halo to follow")
    trees = build_trees(series, skip, halo or 1)
    report.note(trees.summary())
    for text in trees.cuts():
        report.warn(text)
    common.deliver(trees.made_from(name, last.history), destination)


def main() -> None:
    common.run(app)
