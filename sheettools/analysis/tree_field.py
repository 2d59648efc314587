"""Density, potential, force and tidal tensor at any points, from the leaves of a tree."""

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.kinds.field import Field
from sheettools.files.kinds.tree import Tree
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.cubes.stored import Leaves, NotATree, deposit_leaves, restore, top_cells_for
from sheettools.gravity.field import split
from sheettools.gravity.mesh.patch import Patch
from sheettools.gravity.mesh.solver import Mesh
from sheettools.gravity.probe import probe
from sheettools.gravity.targets import Targets
from sheettools.gravity.tree.settings import MESH_CELLS_A_TOP_CELL
from sheettools.sheet.bodies import Bodies
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import filled_rows, pack_rows

ALPHA, ALPHA_T = 0.001, 0.005
NUDGE = 1e-4  # of the smallest leaf


def field_at(tree: Tree, name: str, points: np.ndarray) -> Field:
    """`name` is that of the tree's file."""
    total = tree.mass.sum()
    dipole = tree.gradient * tree.size[:, None] ** 5 / (12 * total)
    leaves = Leaves(tree.centre, tree.size, tree.mass / total, dipole)
    try:
        cells = MESH_CELLS_A_TOP_CELL * top_cells_for(leaves, tree.box) if tree.periodic else 0
        settings = CubeSettings(tree.box, tree.gravity * total, cells, alpha=ALPHA, alpha_t=ALPHA_T)
        stored = restore(leaves, settings)
    except NotATree:
        raise BadInput(f"{name}: the leaves do not form an oct-tree: make the file again") from None
    mesh = None
    if tree.periodic:
        mesh = Mesh(cells, tree.box, settings.total_gm, settings.split)
        mesh.solve_density(deposit_leaves(leaves, settings), Patch.whole(cells, 0.0))

    # Round numbers often lie on faces, where ρ and T jump: such a point belongs to the upper leaf.
    nudge = min(NUDGE * tree.size.min(), settings.top_cell_side / 2**21)
    fixed = to_fixed((np.mod(points, tree.box) + nudge) / tree.box) & (BOX - 1)
    bodies = Bodies.at_rest(filled_rows(len(points)), last_field=True)
    targets = Targets(pack_rows(fixed), bodies.rung, bodies.last_field)
    solver = CubeGravity(settings, stored)
    probe(solver, None, Matter(), targets, None)  # leaves last_field for the opening criteria
    rows = probe(solver, mesh, Matter(), targets, None)

    inside = fixed * (tree.box / BOX)
    leaf = stored.leaves_holding(inside)
    offset = inside - nudge - tree.centre[leaf]
    density = tree.density[leaf] + (tree.gradient[leaf] * offset).sum(axis=1)
    gravity = split(rows[: len(points)])
    return Field(points, density / tree.density_unit, *gravity, tree.a, tree.is_sphere)
