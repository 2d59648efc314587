"""The mass of particles in each voxel: Gaussian clouds as wide as the local spacing."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sheettools.analysis.maps.view import View, in_bands
from sheettools.files.snapshots.reader import Snapshot
from sheettools.kernels.compiler import allocating_kernel, inline
from sheettools.parallel import threads
from sheettools.parallel.memory import require_memory

NEIGHBOURS = 40
SIGMA = 0.28  # of the distance to the last neighbour: on a lattice, 0.6 spacings, with no ripple
WIDEST = 6.0  # that distance at most, in mean spacings of particles of that mass
REACH = 4.0  # sigmas
PROBE_EVERY = 14
PROBES_A_BATCH = 1 << 16
TABLE = 2048
BYTES_A_PARTICLE = 180
PARTICLES_A_READ = 1 << 20


class Clouds(NamedTuple):
    """Particles in the axis order of a view."""

    centre: np.ndarray  # voxels
    sigma: np.ndarray  # Mpc/h
    mass: np.ndarray  # in that of a voxel at the mean density
    velocity: np.ndarray  # km/s; it has no columns unless it was asked for


def _nearby(view: View, position: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Which particles can touch the view, or set the width of one that does."""
    margin = (1 + REACH * SIGMA) * WIDEST * spacing
    near = np.ones(len(position), bool)
    for axis, corner, length in zip(view.axes, view.corner, view.voxel * view.shape, strict=True):
        if length + 2 * margin.min() < view.box:
            near &= (position[:, axis] - corner + margin) % view.box < length + 2 * margin
    return near


def clouds_of(snap: Snapshot, shares: np.ndarray, view: View, moving: bool = False) -> Clouds:
    """The particles near a view, each with the given share of its mass.

    All particles set the widths, so that the maps of the parts of the mass add up to the whole.
    """
    header, kept = snap.header, []
    for start in range(0, header.count if shares.any() else 0, PARTICLES_A_READ):
        stop = min(start + PARTICLES_A_READ, header.count)
        position = snap.positions(start, stop)
        spacing = np.cbrt(snap.masses(start, stop) / header.cosmology.mean_density)
        near = _nearby(view, position, spacing)
        velocity = snap.velocities(start, stop)[:, view.axes] if moving else position[:, :0]
        kept.append((position[near], spacing[near], shares[start:stop][near], velocity[near]))
    if not any(part[2].any() for part in kept):
        return Clouds(np.empty((0, 3)), np.empty(0), np.empty(0), np.empty((0, 3)))
    from scipy.spatial import cKDTree

    require_memory(BYTES_A_PARTICLE * sum(len(part[2]) for part in kept), f"a map of {snap.name}")
    position, spacing, shares, velocity = map(np.concatenate, zip(*kept, strict=True))
    tree = cKDTree(position, 32, compact_nodes=False, balanced_tree=False, boxsize=view.box)
    radius = spacing * _radii(tree, spacing, shares > 0)
    order = tree.indices[shares[tree.indices] > 0]  # neighbours in turn: pixels stay in the cache
    centre = np.ascontiguousarray((position[order][:, view.axes] - view.corner) / view.voxel)
    mass = shares[order] * spacing[order] ** 3 / np.prod(view.voxel)
    return Clouds(centre, SIGMA * radius[order], mass, np.ascontiguousarray(velocity[order]))


def add_particles(view: View, clouds: Clouds, voxels: np.ndarray) -> None:
    """Add their density, over the cosmic mean."""
    period, table = view.box / view.voxel, cumulative_cloud()

    def draw(first: int, end: int) -> None:
        _add(*clouds[:3], view.voxel, period, view.is_through, table, first, end, voxels)

    in_cloud_bands(draw, view, clouds)


def in_cloud_bands(draw: Callable[[int, int], None], view: View, clouds: Clouds) -> None:
    if len(clouds.mass):
        rows = clouds.centre[::16, 1] % (view.box / view.voxel[1])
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


@cache
def cloud_profile() -> np.ndarray:
    """From -REACH to REACH sigmas, a Gaussian lowered to end at 0, with a mean of 1."""
    profile = np.exp(-(np.linspace(-REACH, REACH, TABLE + 1) ** 2) / 2) - math.exp(-(REACH**2) / 2)
    return np.append(profile, 0) * (TABLE / profile.sum())


@cache
def cumulative_cloud() -> np.ndarray:
    """The mass to the left of the same places."""
    mass = np.cumsum(cloud_profile()[1:] + cloud_profile()[:-1])
    return np.append(0, mass / mass[-1])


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
            found[x] = spread_cloud(
                at, reach, period[x], first[x], end[x], table, weights[x], runs[x]
            )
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
def spread_cloud(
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
        below = look_up(table, (start - left) * scale)
        for index in range(start, stop):
            above = look_up(table, (index + 1 - left) * scale)
            weights[index] = above - below + (weights[index] if index < fresh else 0.0)
            below = above
    return found


@inline
def look_up(table: np.ndarray, place: float) -> float:
    place = min(max(place, 0.0), float(TABLE))
    index = np.uint64(place)
    return table[index] + (place - index) * (table[index + np.uint64(1)] - table[index])
