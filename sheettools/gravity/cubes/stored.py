"""A tree as its leaves alone, and made again from them for the short range and for the mesh."""

import itertools
from typing import NamedTuple

import numpy as np

from sheettools.gravity.cubes.build import CubeBuilder, weigh_trees
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.mesh.patch import spline
from sheettools.gravity.tree.build import Built
from sheettools.gravity.tree.forest import Forest, Trees, look_up
from sheettools.gravity.tree.octets import DETAIL, LINK, MASS, MOMENT, OCTANTS, ROWS
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, LEAVES_A_TOP_CELL
from sheettools.gravity.tree.top_cells import Grid, numbers_of, starts_of
from sheettools.sheet.matter import Matter

STENCIL = 5  # the mesh points along an axis that a leaf of two cells reaches
LEAVES_AT_ONCE = 1 << 14

_GAUSS = np.transpose(np.polynomial.legendre.leggauss(3))


class NotATree(ValueError):
    """Leaves that overlap, leave gaps, or are not the octants of octants."""


class Leaves(NamedTuple):
    """In the units of the box. Masses are shares of the whole; a dipole is mass × (x̄ − centre)."""

    centre: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    dipole: np.ndarray


def leaves_of(forest: Forest, settings: CubeSettings) -> Leaves:
    """In the frame of its grid, before any shift is taken out."""
    indices = np.indices((settings.top_cells,) * 3).reshape(3, -1).T
    roots, centres = numbers_of(indices), indices + 0.5
    look_up(forest, roots)
    octets, side, unit, levels = roots, 0.5, settings.top_cell_side, []
    while len(octets):
        rows = forest.octets[octets].swapaxes(1, 2).reshape(-1, ROWS).astype(float)
        centres = (centres[:, np.newaxis] + side * OCTANTS.T.astype(float)).reshape(-1, 3)
        leaf, roots = rows[:, LINK] == 0, roots.repeat(8)
        mass = rows[leaf, MASS] + settings.mean_density * side**3
        dipole, size = rows[leaf, MOMENT : MOMENT + 3] * unit, np.full(len(mass), side * unit)
        levels.append((centres[leaf] * unit, size, np.maximum(mass, 0), dipole))
        centres, roots, side = centres[~leaf], roots[~leaf], side / 2
        octets = roots + rows[~leaf, LINK].astype(int)
    return Leaves(*map(np.concatenate, zip(*levels, strict=True)))


class StoredTree(CubeBuilder):
    """Stands in for the builder of a solver, which must leave its grid unshifted."""

    def __init__(self, settings: CubeSettings, built: Built, leaf_at: np.ndarray) -> None:
        """Top cells are `built` row by row. `leaf_at` (octets, 8) numbers the leaves."""
        super().__init__(settings)
        cells = numbers_of(np.indices((settings.top_cells,) * 3).reshape(3, -1).T)
        self.trees = Trees(built.octets, cells, built.roots, built.sizes, self)
        self._leaf_at = leaf_at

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
        return self._leaf_at[octet, child]


def top_cells_for(leaves: Leaves, box: float) -> int:
    """The most top cells along a periodic box that are each four of the largest leaves wide."""
    count = max(round(box / leaves.size.max() / LEAVES_A_TOP_CELL), 1)
    if len(leaves.size) < 8 * count**3:  # before any memory is taken for so many
        raise NotATree
    return count


def restore(leaves: Leaves, settings: CubeSettings) -> StoredTree:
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
    octets: np.ndarray, top_cell: np.ndarray, leaf_at: np.ndarray, settings: CubeSettings
) -> StoredTree:
    """Put each top cell's octets together, and count their links from its first."""
    order, sizes = np.argsort(top_cell, stable=True), np.bincount(top_cell)
    in_top_cell = np.argsort(order) - (sizes.cumsum() - sizes)[top_cell]
    octets[:, LINK] = in_top_cell[octets[:, LINK].astype(int)]  # a leaf's 0 is a root, and stays 0
    built = Built(octets[order].astype(np.float32, order="C"), starts_of(sizes)[:-1], sizes)
    weigh_trees(built)
    return StoredTree(settings, built, leaf_at[order])


def _locate(points: np.ndarray, settings: CubeSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each point's top cell, and its place within it, from 0 to 1."""
    cell, within = np.divmod(points / settings.top_cell_side, 1)
    shape = (settings.top_cells,) * 3
    return np.ravel_multi_index(tuple(cell.T.astype(int)), shape, "wrap"), within


def _halve(within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The octant of each place in a node, and the place within that octant."""
    upper = within >= 0.5
    return upper @ np.array([4, 2, 1]), 2 * within - upper


def deposit_leaves(leaves: Leaves, settings: CubeSettings) -> np.ndarray:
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
