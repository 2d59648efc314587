"""The mass of particles in each voxel: Gaussian clouds as wide as the local spacing."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sheettools.analysis.maps import curve, widths
from sheettools.analysis.maps.view import View, in_bands
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import Selection, rows_where
from sheettools.analysis.pieces.scratch import Shelf
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.kernels.compiler import allocating_kernel, inline

SIGMA = 0.28  # of the distance to the last neighbour: on a lattice, 0.6 spacings, with no ripple
REACH = 4.0  # sigmas
TABLE = 2048
BYTES_A_PARTICLE, BYTES_KEPT = 180, 15  # in a piece, and throughout


class Clouds(NamedTuple):
    """Particles in the axis order of a view."""

    centre: np.ndarray  # voxels
    sigma: np.ndarray  # Mpc/h
    mass: np.ndarray  # in that of a voxel at the mean density
    velocity: np.ndarray  # km/s; it has no columns unless it was asked for


def _nearby(view: View, position: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """Which particles can touch the view, or set the width of one that does."""
    margin = (1 + REACH * SIGMA) * widths.WIDEST * spacing
    near = np.ones(len(position), bool)
    for axis, corner, length in zip(view.axes, view.corner, view.voxel * view.shape, strict=True):
        if length + 2 * margin.min() < view.box:
            near &= (position[:, axis] - corner + margin) % view.box < length + 2 * margin
    return near


def clouds_of(
    snap: Snapshot, shares: np.ndarray, view: View, moving: bool = False
) -> Shelf[Clouds]:
    """The particles near a view, each with the given share of its mass, in batches.

    All particles set the widths, so that the maps of the parts of the mass add up to the whole.
    """
    header, near = snap.header, np.zeros(snap.header.count, bool)
    for start, stop in chunks(range(header.count if shares.any() else 0)):
        spacing = widths.spacing_of(header, np.arange(start, stop))
        near[start:stop] = _nearby(view, snap.positions(start, stop), spacing)
    if not shares.any(where=near):
        return Shelf()
    rows = rows_where(lambda start, stop: near[start:stop], header.count)
    budget.require(BYTES_KEPT * len(rows), BYTES_A_PARTICLE * len(rows), f"a map of {snap.name}")
    pieces = curve.pieces(snap.positions, rows, budget.fitting(BYTES_A_PARTICLE))
    radius = widths.radii(snap, pieces, near, shares)

    def clouds(own: np.ndarray) -> Clouds:
        read, spacing = Selection(own).read, widths.spacing_of(header, own)
        centre = read(lambda *run: (snap.positions(*run)[:, view.axes] - view.corner) / view.voxel)
        velocity = np.empty((len(own), 0))
        if moving:
            velocity = read(lambda *run: snap.velocities(*run)[:, view.axes])
        mass = shares[own] * read(snap.masses) / (header.mean_density * np.prod(view.voxel))
        return Clouds(centre, SIGMA * spacing * radius[own], mass, velocity)

    # Neighbours come in turn, so that pixels stay in the cache.
    chosen = (own[shares[own] > 0] for own, _ in pieces)
    return Shelf(map(clouds, filter(len, chosen)))


def add_particles(view: View, batches: Iterable[Clouds], voxels: np.ndarray) -> None:
    """Add their density, over the cosmic mean."""
    given = view.voxel, view.box / view.voxel, view.is_through, cumulative_cloud()
    for clouds in batches:
        in_cloud_bands(partial(_add, *clouds[:3], *given, voxels=voxels), view, clouds)


def in_cloud_bands(draw: Callable[[int, int], None], view: View, clouds: Clouds) -> None:
    rows = clouds.centre[::16, 1] % (view.box / view.voxel[1])
    in_bands(draw, view.shape[1], np.append(rows[rows < view.shape[1]], view.shape[1] / 2))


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
