"""cube-tree-field: density and gravity at any points, from a tree of cubes."""

from typing import Annotated

import typer

from sheettools.cli import common
from sheettools.errors import BadInput

app = common.new_app("cube-tree-field")

EXAMPLES = """Examples:

\b
cube-tree-field tree.hdf5 --points galaxies.txt > field.txt
echo 5 2.5 7 | cube-tree-field tree.hdf5 --points -
cube-tree-dump final.hdf5 | cube-tree-field --points halos.txt -o field.hdf5
"""


@app.command(epilog=EXAMPLES)
def cube_tree_field(
    points: Annotated[
        str,
        typer.Option(
            metavar="TABLE",
            help="Rows of x y z, in Mpc/h unless a header says otherwise, or a wider table with "
            "these titles; - is standard input.",
        ),
    ],
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[TREE]",
            help="A file of cube-tree-dump; - or none is standard input.",
            show_default=False,
        ),
    ] = None,
    output: common.Output = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
) -> None:
    """Print the table x y z rho phi fx fy fz txx txy txz tyy tyz tzz, a row for each point.

    rho is over the cosmic mean. phi is the comoving potential of the overdensity, in (km/s)^2;
    f = -grad phi and T = grad f are per comoving Mpc/h. Points outside the box are wrapped.
    """
    common.start("cube-tree-field", quiet, threads)
    from sheettools.files.inputs import is_standard, shown_name
    from sheettools.files.load import content_of
    from sheettools.files.product import Destination, open_product
    from sheettools.files.text.points import points_in
    from sheettools.files.text.tables import read_table

    if is_standard(name) and is_standard(points):
        raise BadInput("the tree and the points cannot both come from standard input: name one")
    destination = Destination(output, table=True, inputs=[name, points])
    listed = points_in(read_table(points))
    with open_product(name, ["tree"]) as file:
        cubes = content_of(file, shown_name(name))
    if cubes.is_sphere and listed.units:
        raise BadInput(f"{listed.table.name} states a unit: give points in scale radii, with none")
    places = listed.comoving(cubes.box, cubes.hubble, cubes.a)
    if not cubes.periodic:
        inside = (places.min(axis=1) >= 0) & (places.max(axis=1) < cubes.box)
        listed.table.require(inside, f"the tree is isolated: keep points within 0 to {cubes.box:g}")
    from sheettools.analysis.tree_field import field_at

    result = field_at(cubes, shown_name(name), places)
    common.deliver(result.made_from(shown_name(name), cubes.history), destination)


def main() -> None:
    common.run(app)
