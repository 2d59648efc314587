"""A tree made again from its leaves alone, for the walk and for the mesh."""

import itertools
from dataclasses import dataclass

import numpy as np

from sheettools.gravity.mesh.patch import spline
from sheettools.gravity.tree.build import DETAIL, LINK, MASS, MOMENT, ROWS, Built, weigh_trees
from sheettools.gravity.tree.forest import Builder, Leaves, Trees
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, LEAVES_A_TOP_CELL, TreeSettings
from sheettools.gravity.tree.top_cells import Grid, numbers_of, starts_of
from sheettools.sheet.matter import Matter

STENCIL = 5  # the mesh points along an axis that a leaf of two cells reaches
LEAVES_AT_ONCE = 1 << 14

_GAUSS = np.transpose(np.polynomial.legendre.leggauss(3))


class NotATree(ValueError):
    """Leaves that overlap, leave gaps, or are not the octants of octants."""


@dataclass
class StoredTree(Builder):
    """Stands in for the builder of a solver, which must leave its grid unshifted."""

    trees: Trees  # of all top cells, row by row
    leaf_at: np.ndarray  # (octets, 8): the number of each child that is a leaf
    settings: TreeSettings

    def build(self, matter: Matter, grid: Grid) -> Trees:
        return self.trees

    def leaves_holding(self, points: np.ndarray) -> np.ndarray:
        """The number of the leaf at each point of the box."""
        top_cell, within = _locate(points, self.settings)
        octet = root = self.trees.roots[top_cell]
        for _ in range(DEEPEST_LEVEL + 1):
            child, rest = _halve(within)
            link = self.trees.octets[octet, LINK, child].astype(int)
            if not link.any():
                break
            octet = np.where(link > 0, root + link, octet)
            within = np.where(link[:, None] > 0, rest, within)
        return self.leaf_at[octet, child]


def top_cells_for(leaves: Leaves, box: float) -> int:
    """The most top cells along a periodic box that are each four of the largest leaves wide."""
    return max(round(box / leaves.size.max() / LEAVES_A_TOP_CELL), 1)


def restore(leaves: Leaves, settings: TreeSettings) -> StoredTree:
    """From the top down: each level's nodes sum the leaves that they hold."""
    unit, roots = settings.top_cell_side, settings.top_cells**3
    depth = -np.log2(leaves.size / unit)
    if not (abs(depth - np.clip(np.rint(depth), 1, DEEPEST_LEVEL + 1)) < 1e-4).all():
        raise NotATree
    excess = leaves.mass - settings.periodic * (leaves.size / settings.box) ** 3
    octet, within = _locate(leaves.centre, settings)
    numbers, top_cell = np.arange(len(excess)), np.arange(roots)
    levels: list[np.ndarray] = []
    top_cells, places, made = [], [], roots
    while len(numbers):
        side = 0.5 ** (len(levels) + 1)
        child, within = _halve(within)
        node, ends = 8 * octet + child, depth[numbers] < len(levels) + 1.5
        nodes, inner = 8 * len(top_cell), np.bincount(node[~ends], minlength=8 * len(top_cell)) > 0
        if (np.bincount(node[ends], minlength=nodes) + inner != 1).any():
            raise NotATree
        mass = excess[numbers]
        moment = leaves.dipole[numbers] / unit + mass[:, None] * (within - 0.5) * side
        rows = np.zeros((ROWS, nodes), np.float64)
        for row, values in ((MASS, mass), *enumerate(moment.T, MOMENT)):
            rows[row] = np.bincount(node, values, nodes)
        below = inner.cumsum() - 1
        rows[LINK], rows[DETAIL] = np.where(inner, made + below, 0), side
        levels.append(rows.reshape(ROWS, -1, 8).swapaxes(0, 1))
        places.append(np.bincount(node[ends], numbers[ends], nodes).astype(int).reshape(-1, 8))
        top_cells.append(top_cell)
        top_cell, made = top_cell.repeat(8)[inner], made + inner.sum()
        numbers, within, octet = numbers[~ends], within[~ends], below[node[~ends]]
    return _by_top_cell(
        np.concatenate(levels), np.concatenate(top_cells), np.concatenate(places), settings
    )


def _by_top_cell(
    octets: np.ndarray, top_cell: np.ndarray, leaf_at: np.ndarray, settings: TreeSettings
) -> StoredTree:
    """Put each top cell's octets together, and count their links from its first."""
    order, sizes = np.argsort(top_cell, stable=True), np.bincount(top_cell)
    in_top_cell = np.argsort(order) - (sizes.cumsum() - sizes)[top_cell]
    octets[:, LINK] = in_top_cell[octets[:, LINK].astype(int)]  # a leaf's 0 is a root, and stays 0
    cells = numbers_of(np.indices((settings.top_cells,) * 3).reshape(3, -1).T)
    octets = octets[order].astype(np.float32, order="C")
    trees = Trees(octets, cells, starts_of(sizes)[:-1], sizes, settings)
    weigh_trees(Built(octets, trees.roots, sizes))
    return StoredTree(trees, leaf_at[order], settings)


def _locate(points: np.ndarray, settings: TreeSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each point's top cell, and its place within it, from 0 to 1."""
    cell, within = np.divmod(points / settings.top_cell_side, 1)
    return np.ravel_multi_index(
        tuple(cell.T.astype(int)), (settings.top_cells,) * 3, "wrap"
    ), within


def _halve(within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The octant of each place in a node, and the place within that octant."""
    upper = within >= 0.5
    return upper @ np.array([4, 2, 1]), 2 * within - upper


def deposit_leaves(leaves: Leaves, settings: TreeSettings) -> np.ndarray:
    """ρ/ρ̄ on the whole mesh: each leaf's linear density, integrated against the cubic B-splines."""
    mesh = settings.mesh
    grid = np.zeros(mesh**3)
    for start in range(0, len(leaves.size), LEAVES_AT_ONCE):
        centre, size, mass, dipole = (values[start : start + LEAVES_AT_ONCE] for values in leaves)
        first, mean, moment = _along_axes(
            centre * (mesh / settings.box), size * mesh / settings.box
        )
        x, y, z = np.moveaxis((first[..., None] + np.arange(STENCIL)) % mesh, 1, 0)
        tilt = moment * (12 * dipole / size[:, None])[..., None]
        for i, j in itertools.product(range(STENCIL), repeat=2):
            flat = mean[:, 0, i] * mean[:, 1, j]
            tilted = mass * flat + tilt[:, 0, i] * mean[:, 1, j] + mean[:, 0, i] * tilt[:, 1, j]
            shares = tilted[:, None] * mean[:, 2] + flat[:, None] * tilt[:, 2]
            np.add.at(
                grid, (((x[:, i] * mesh + y[:, j]) * mesh)[:, None] + z).ravel(), shares.ravel()
            )
    return (grid * mesh**3).astype(np.float32).reshape((mesh,) * 3)


def _along_axes(centre: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In cells: the first mesh point, and the means of each spline B and of B·(x − centre)/size.

    Each half of a leaf lies in one cell, where three Gauss points are exact.
    """
    cell = np.floor(centre - size[:, None] / 4)
    mean, moment = np.zeros((2, *centre.shape, STENCIL))
    for half, (node, weight) in itertools.product((-1, 1), _GAUSS):
        offset = (half + node) / 4
        step, t = np.divmod(centre + offset * size[:, None] - cell, 1)
        near = np.stack([*spline.py_func(t), 0 * t], axis=-1) * (weight / 4)
        values = np.where(step[..., None] > 0, np.roll(near, 1, axis=-1), near)
        mean, moment = mean + values, moment + offset * values
    return cell.astype(int) - 1, mean, moment
