"""How a map draws particles: as Gaussian clouds, as wide as the local spacing."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sheettools.analysis.maps import curve, widths
from sheettools.analysis.maps.mass import Mass
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import Selection, rows_where
from sheettools.analysis.pieces.scratch import Shelf
from sheettools.files.snapshots.part_set import chunks
from sheettools.kernels.compiler import inline

SIGMA = 0.28  # of the distance to the last neighbour: on a lattice, 0.6 spacings, with no ripple
REACH = 4.0  # sigmas
TABLE = 2048  # steps of a cloud's profile
BYTES_A_PARTICLE, BYTES_KEPT = 180, 15  # in a piece, and throughout


class Gaussians(NamedTuple):
    """The clouds of some particles, in the axis order of a view."""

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


def clouds_of(mass: Mass, view: View, moving: bool = False) -> Shelf[Gaussians]:
    """The particles near a view, each with its share of its mass, in batches.

    All particles set the widths, so that the maps of the parts of the mass add up to the whole.
    """
    snap, shares, header = mass.snap, mass.shares, mass.snap.header
    near = np.zeros(header.count, bool)
    for start, stop in chunks(range(header.count if shares.any() else 0)):
        spacing = widths.spacing_of(header, np.arange(start, stop))
        near[start:stop] = _nearby(view, snap.positions(start, stop), spacing)
    if not shares.any(where=near):
        return Shelf()
    rows = rows_where(lambda start, stop: near[start:stop], header.count)
    budget.require(BYTES_KEPT * len(rows), BYTES_A_PARTICLE * len(rows), f"a map of {snap.name}")
    pieces = curve.pieces(snap.positions, rows, budget.fitting(BYTES_A_PARTICLE))
    radius = widths.radii(snap, pieces, near, shares)

    def clouds(own: np.ndarray) -> Gaussians:
        read, spacing = Selection(own).read, widths.spacing_of(header, own)
        centre = read(lambda *run: (snap.positions(*run)[:, view.axes] - view.corner) / view.voxel)
        velocity = np.empty((len(own), 0))
        if moving:
            velocity = read(lambda *run: snap.velocities(*run)[:, view.axes])
        masses = shares[own] * read(snap.masses) / (header.mean_density * np.prod(view.voxel))
        return Gaussians(centre, SIGMA * spacing * radius[own], masses, velocity)

    # Neighbours come in turn, so that pixels stay in the cache.
    chosen = (own[shares[own] > 0] for own, _ in pieces)
    return Shelf(map(clouds, filter(len, chosen)))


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
