"""The mass of particles in each voxel: Gaussian clouds as wide as the local spacing."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sheettools.analysis.maps.view import View, in_bands
from sheettools.kernels.compiler import allocating_kernel, inline
from sheettools.parallel import threads

NEIGHBOURS = 40
SIGMA = 0.28  # of the distance to the last neighbour: on a lattice, 0.6 spacings, with no ripple
WIDEST = 6.0  # that distance at most, in mean spacings of particles of that mass
REACH = 4.0  # sigmas
PROBE_EVERY = 14
PROBES_A_BATCH = 1 << 16
TABLE = 2048
BYTES_A_PARTICLE = 180


def nearby(view: View, position: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Which particles can touch the view, or set the width of one that does."""
    margin = (1 + REACH * SIGMA) * WIDEST * spacing
    near = np.ones(len(position), bool)
    for axis, corner, length in zip(view.axes, view.corner, view.voxel * view.shape, strict=True):
        if length + 2 * margin.min() < view.box:
            near &= (position[:, axis] - corner + margin) % view.box < length + 2 * margin
    return near


def add_particles(
    view: View, position: np.ndarray, spacing: np.ndarray, chosen: np.ndarray, voxels: np.ndarray
) -> None:
    """Add the chosen particles, over the cosmic mean. Each has the mass of a cube of `spacing`.

    All particles set the widths, so that the maps of the parts of the mass add up to the whole.
    """
    from scipy.spatial import cKDTree

    tree = cKDTree(position, 32, compact_nodes=False, balanced_tree=False, boxsize=view.box)
    radius = spacing * _radii(tree, spacing, chosen)
    order = tree.indices[chosen[tree.indices]]  # neighbours in turn, so pixels stay in the cache
    centre = (position[order][:, view.axes] - view.corner) / view.voxel
    centre, sigma = np.ascontiguousarray(centre), SIGMA * radius[order]
    period, mass = view.box / view.voxel, spacing[order] ** 3 / np.prod(view.voxel)
    table = _cumulative_cloud()

    def draw(first: int, end: int) -> None:
        _add(centre, sigma, mass, view.voxel, period, view.is_through, table, first, end, voxels)

    rows = centre[::16, 1] % period[1]
    in_bands(draw, view.shape[1], np.append(rows[rows < view.shape[1]], view.shape[1] / 2))


def _radii(tree: Any, spacing: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The distance to the last neighbour: found for a few probes, and shared with theirs.

    It is in units of the neighbours' spacing, so that a coarse particle among fine ones stays wide.
    """
    is_uniform = spacing.min() == spacing.max()
    total, votes = np.zeros(tree.n), np.zeros(tree.n)
    neighbours = min(NEIGHBOURS, tree.n)

    def search(probes: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for batch in np.array_split(probes, len(probes) // PROBES_A_BATCH + 1):
            distance, index = tree.query(
                tree.data[batch], range(1, neighbours + 1), workers=threads.count()
            )
            unit = spacing[0] if is_uniform else np.cbrt(np.mean(spacing[index] ** 3, axis=1))
            yield batch, np.clip(distance[:, -1] / unit, 1e-9 * WIDEST, WIDEST), index

    for _, radius, index in search(tree.indices[::PROBE_EVERY]):
        np.add.at(total, index.ravel(), np.repeat(radius, neighbours))
        np.add.at(votes, index.ravel(), 1.0)
    for batch, radius, _ in search(np.flatnonzero(chosen & (votes == 0))):
        total[batch] = radius
    return total / np.maximum(votes, 1)


def _cumulative_cloud() -> np.ndarray:
    """The mass to the left of -REACH to REACH sigmas, of a Gaussian lowered to end at 0."""
    x = (np.arange(TABLE) + 0.5) * (2 * REACH / TABLE) - REACH
    mass = np.cumsum(np.exp(-x * x / 2) - math.exp(-REACH * REACH / 2))
    return np.concatenate([[0], mass / mass[-1], [1]])


@allocating_kernel
def _add(
    centre: np.ndarray,
    sigma: np.ndarray,
    mass: np.ndarray,
    voxel: np.ndarray,
    period: np.ndarray,
    is_through: bool,
    table: np.ndarray,
    first_row: int,
    end_row: int,
    voxels: np.ndarray,
) -> None:
    first, end = (0, first_row, 0), (len(voxels), end_row, voxels.shape[2])
    weights = np.ones((3, max(end)))
    runs, found = np.zeros((3, 2, 2), np.int64), np.ones(3, np.int64)
    runs[0, 0, 1] = 1
    for particle in range(len(centre)):
        for x in range(1 if is_through else 0, 3):
            at, reach = centre[particle, x], REACH * sigma[particle] / voxel[x]
            found[x] = _spread(at, reach, period[x], first[x], end[x], table, weights[x], runs[x])
            if found[x] == 0:
                break
        else:
            for layers in runs[0, : found[0]]:
                for layer in range(layers[0], layers[1]):
                    for rows in runs[1, : found[1]]:
                        for row in range(rows[0], rows[1]):
                            share = mass[particle] * weights[0, layer] * weights[1, row]
                            for run in range(found[2]):
                                left, right = runs[2, run, 0], runs[2, run, 1]
                                target, along = voxels[layer, row, left:], weights[2, left:]
                                for column in range(right - left):
                                    target[column] += share * along[column]


@inline
def _spread(
    at: float,
    reach: float,
    period: float,
    first: int,
    end: int,
    table: np.ndarray,
    weights: np.ndarray,
    runs: np.ndarray,
) -> int:
    """A cloud's share of each voxel along one axis, over all its images, in up to two runs."""
    found = 0
    for image in range(
        math.ceil((first - reach - at) / period), math.floor((end + reach - at) / period) + 1
    ):
        left = at + image * period - reach
        start, stop = max(math.floor(left), first), min(math.floor(left + 2 * reach) + 1, end)
        if found and start <= runs[found - 1, 1]:  # the cloud is wider than the box
            fresh = runs[found - 1, 1]
        else:
            fresh, runs[found, 0], found = start, start, found + 1
        runs[found - 1, 1] = stop
        scale = TABLE / (2 * reach)
        below = _look_up(table, (start - left) * scale)
        for index in range(start, stop):
            above = _look_up(table, (index + 1 - left) * scale)
            weights[index] = above - below + (weights[index] if index < fresh else 0.0)
            below = above
    return found


@inline
def _look_up(table: np.ndarray, place: float) -> float:
    place = min(max(place, 0.0), float(TABLE))
    index = np.uint64(place)
    return table[index] + (place - index) * (table[index + np.uint64(1)] - table[index])
