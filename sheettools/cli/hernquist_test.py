"""hernquist-test: gravity and time steps against the exact Hernquist sphere."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sheettools import report
from sheettools.cli import accuracy_flags as accuracy
from sheettools.cli import common
from sheettools.errors import BadInput, Failure
from sheettools.evolve.settings import Refine
from sheettools.hernquist import settings as defaults
from sheettools.hernquist.settings import SphereSettings

if TYPE_CHECKING:
    from sheettools.files.product import Destination

app = common.new_app("hernquist-test")

Method = StrEnum("Method", "cubes points analytic")

EXAMPLES = """Examples:

\b
hernquist-test forces -n 64 --ghosts 16
hernquist-test forces --boundary periodic -o - | sheet-plot -o errors.pdf
hernquist-test forces -n 128 --method cubes --save-tree tree.hdf5
hernquist-test evolve -n 32 --until 33 --method cubes --method points -o evolved.hdf5
"""


@app.command(epilog=EXAMPLES)
def hernquist_test(
    test: Annotated[
        Literal["forces", "evolve"],
        typer.Argument(metavar="forces|evolve", help="The test to run.", show_default=False),
    ],
    output: common.Output = None,
    n: Annotated[int, typer.Option("-n", metavar="N", help="N^3 particles carry the mass.")] = 64,
    ghosts: Annotated[
        int | None,
        typer.Option(
            metavar="NC",
            help="NC^3 massless ghosts shape the tree.",
            show_default="N/4, at least 4",
        ),
    ] = None,
    refine: Annotated[
        Refine,
        typer.Option(help="Divide a cube that holds two ghosts, or over 1/NC^3 of the mass."),
    ] = "ghosts",
    method: Annotated[
        list[Method] | None,
        typer.Option(
            help="Repeatable. evolve always adds analytic, to compare with.",
            show_default="cubes, and for forces also points",
        ),
    ] = None,
    boundary: Annotated[
        Literal["isolated", "periodic"],
        typer.Option(help="periodic puts the long range on a mesh."),
    ] = "isolated",
    box: Annotated[
        float | None,
        typer.Option(metavar="L", help="The periodic box.", show_default=f"{defaults.BOX:g}"),
    ] = None,
    until: Annotated[
        float | None,
        typer.Option(
            metavar="T", help="evolve: the end, in t*.", show_default=f"{defaults.UNTIL:g}"
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="Of the sample and the tree's shifts.")
    ] = 0,
    l_min: accuracy.LMin = defaults.L_MIN,
    softening: accuracy.Softening = defaults.SOFTENING,
    eta: accuracy.Eta = defaults.ETA,
    alpha: accuracy.Alpha = None,
    alpha_t: accuracy.AlphaT = defaults.ALPHA_T,
    step_criterion: accuracy.StepCriterion = "tidal",
    save_tree: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the tree of cubes, as it is at the end."),
    ] = None,
    report_only: Annotated[
        bool, typer.Option("--report-only", help="Exit 0 even if an error is past its limit.")
    ] = False,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
) -> None:
    """Test the gravity on a Hernquist sphere, with G = M = a = 1, and print errors by radius.

    forces compares force and tidal tensor with the exact ones. evolve follows a sphere in
    equilibrium, and the distortion tensor on massless tracers, beside their exact orbits.
    The table's header states the limits, which depend on N alone; past one, the exit code is 1.
    --alpha is 0.003 up to N = 64, and falls with the shot noise beyond.
    """
    if test == "forces" and until is not None:
        raise BadInput("--until would have no effect: it needs hernquist-test evolve")
    methods = [str(name) for name in method or ()]
    if test == "forces":
        methods = methods or ["cubes", "points"]
    else:
        methods = [*(methods or ["cubes"]), "analytic"]
    settings = SphereSettings.from_flags(
        n=n,
        ghosts=ghosts,
        methods=methods,
        refine=refine,
        boundary=boundary,
        box=box,
        until=until,
        seed=seed,
        l_min=l_min,
        softening=softening,
        eta=eta,
        alpha=alpha,
        alpha_t=alpha_t,
        step_criterion=step_criterion,
    )
    if save_tree is not None and "cubes" not in methods:
        raise BadInput("--save-tree needs --method cubes")
    common.start("hernquist-test", quiet, threads)
    from sheettools.files.product import Destination

    destination = Destination(output, table=True)
    tree_destination = None if save_tree is None else Destination(save_tree)
    if tree_destination and _place(tree_destination) == _place(destination):
        raise BadInput(f"--save-tree {save_tree}: the result goes there too: use another name")
    from sheettools.hernquist.evolution import measure_evolution
    from sheettools.hernquist.forces import measure_forces
    from sheettools.hernquist.sphere import make_spheres

    spheres = make_spheres(settings, traced=test == "evolve")
    result = (measure_forces if test == "forces" else measure_evolution)(settings, spheres)
    if tree_destination:
        spheres["cubes"].tree().made_from("", ()).save(tree_destination)
    common.deliver(result.made_from("", ()), destination)
    for check in () if destination.is_text else result.checks:
        report.note(str(check))
    if failed := [check for check in result.checks if not check.passed]:
        more = f" (and {len(failed) - 1} more)" if len(failed) > 1 else ""
        if not report_only:
            raise Failure(f"past its limit: {failed[0]}{more}")
        report.warn(f"past its limit: {failed[0]}{more}")


def _place(destination: "Destination") -> object:
    return destination.path and destination.path.resolve()


def main() -> None:
    common.run(app)
