"""The tree of cubes: of a snapshot, its field at any points, and its tests on a sphere."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sheettools import report
from sheettools.commands.command import OVERRIDES, THREADS, command, made_of, opened
from sheettools.commands.keywords import Density, FileName, Input, Places
from sheettools.errors import BadInput, require_positive
from sheettools.evolve.settings import Refine, StepRule
from sheettools.hernquist import settings as sphere

if TYPE_CHECKING:
    from sheettools.files.kinds.field import Field
    from sheettools.files.kinds.hernquist import Hernquist
    from sheettools.files.kinds.tree import Tree


@command("cube-tree-dump", THREADS, OVERRIDES, on_ranks=True)
def cube_tree_dump(
    snapshot: Input = None,
    *,
    output: FileName = None,
    l_min: float | None = None,
    refine: Refine | None = None,
    density: Density = "auto",
    **shared: Any,
) -> "Tree":
    """A snapshot's mass as cubes of linear density that tile the box."""
    require_positive("--l-min", l_min)
    from sheettools.files.product import Destination
    from sheettools.parallel import ranks

    destination = Destination(output, inputs=[snapshot])
    with opened(snapshot, shared) as snap:
        from sheettools.analysis.tree_dump import bytes_on_disk, tree_of

        cubes = made_of(snap, tree_of(snap, density, l_min, refine))
        snapshot_bytes = bytes_on_disk(snap)
    if ranks.rank() == 0:
        tree_bytes = cubes.save(destination)
        report.note(
            f"{len(cubes.size)} leaves, {cubes.size.min():.3g} to {cubes.size.max():.3g} Mpc/h "
            f"wide: {report.size(tree_bytes)}, {tree_bytes / snapshot_bytes:.1%} of the "
            f"snapshot's {report.size(snapshot_bytes)}"
        )
    return cubes


@command("cube-tree-field", THREADS, table=True)
def cube_tree_field(tree: Input = None, *, points: Places, **shared: Any) -> "Field":
    """Density, potential, force and tidal tensor at some points."""
    from sheettools.files.inputs import shown_name
    from sheettools.files.load import content_of
    from sheettools.files.product import open_product
    from sheettools.files.text.points import points_in
    from sheettools.files.text.tables import read_table

    listed, name = points_in(read_table(points)), shown_name(tree)
    with open_product(tree, ["tree"]) as file:
        cubes = content_of(file, name)
    if cubes.is_sphere and listed.units:
        raise BadInput(f"{listed.table.name} states a unit: give points in scale radii, with none")
    places = listed.comoving(cubes.box, cubes.hubble, cubes.a)
    if not cubes.periodic:
        inside = (places.min(axis=1) >= 0) & (places.max(axis=1) < cubes.box)
        listed.table.require(inside, f"the tree is isolated: keep points within 0 to {cubes.box:g}")
    from sheettools.analysis.tree_field import field_at

    field = replace(field_at(cubes, name, places), identity=cubes.identity)
    return field.made_from(name, cubes.history)


@command("hernquist-test", THREADS, table=True)
def hernquist_test(
    test: Literal["forces", "evolve"],
    *,
    n: int = 64,
    ghosts: int | None = None,
    refine: Refine = "ghosts",
    method: Sequence[Literal["cubes", "points", "analytic"]] | None = None,
    boundary: Literal["isolated", "periodic"] = "isolated",
    box: float | None = None,
    until: float | None = None,
    seed: int = 0,
    l_min: float = sphere.L_MIN,
    softening: float = sphere.SOFTENING,
    eta: float = sphere.ETA,
    alpha: float | None = None,
    alpha_t: float = sphere.ALPHA_T,
    step_criterion: StepRule = "tidal",
    save_tree: FileName = None,
    **shared: Any,
) -> "Hernquist":
    """The errors of gravity on a Hernquist sphere. `passed` says if all are within their limits."""
    given = {name: x for name, x in locals().items() if name in sphere.NAMES}
    if test == "forces" and until is not None:
        raise BadInput("--until would have no effect: it needs hernquist-test evolve")
    if test == "forces":
        methods = [*(method or ["cubes", "points"])]
    else:
        methods = [*(method or ["cubes"]), "analytic"]
    settings = sphere.SphereSettings.from_flags(**given, methods=methods)
    if save_tree is not None and "cubes" not in methods:
        raise BadInput("--save-tree needs --method cubes")
    if save_tree is not None and _place(save_tree) == _place(shared["output"]):
        raise BadInput(f"--save-tree {save_tree}: the result goes there too: use another name")
    from sheettools.files.product import Destination

    tree_destination = None if save_tree is None else Destination(save_tree)
    from sheettools.hernquist.evolution import measure_evolution
    from sheettools.hernquist.forces import measure_forces
    from sheettools.hernquist.sphere import make_spheres

    spheres = make_spheres(settings, traced=test == "evolve")
    result = (measure_forces if test == "forces" else measure_evolution)(settings, spheres)
    if tree_destination:
        spheres["cubes"].tree().made_from("the sphere", ()).save(tree_destination)
    return result.made_from("the sphere", ())


def _place(name: str | None) -> Path | None:
    return None if name is None or name == "-" else Path(name).resolve()
