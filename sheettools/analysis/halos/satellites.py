"""The members of groups, shared out among a central and its satellites, in units where G m = 1.

Each branch of the density peaks is a candidate, the smallest first, and takes what is bound to it
and not yet taken. Deep in a host its saddle lies within its Rmax, so a clear peak also takes what
is bound to it in a sphere, less the host's particles that only happen to move with it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import chndtr

from sheettools.analysis.halos import peaks, unbinding
from sheettools.analysis.halos.members import FEWEST_TO_MEASURE, Groups
from sheettools.kernels.compiler import kernel

CLEAR_PEAK = 8  # the members above twice the saddle's density
CORE = 16  # the members nearest to a peak, which give a first velocity
SHELLS_A_DOUBLING = 4
WIDEST = 8  # a sphere, over its branch's radius
MOST_ROUNDS = 12
FRINGE = 2 ** (1 / 3)  # speeds up to this many escape speeds fill twice the volume


class Shares(NamedTuple):
    """Subhaloes are known by the member at their density peak. Arrays have a row a member."""

    owner: np.ndarray  # the subhalo to which it is bound, or -1
    depth: np.ndarray  # of that subhalo's potential
    parent: np.ndarray  # for a subhalo, the one that it lies in, or -1


def share_out(
    groups: Groups, offset: np.ndarray, motion: np.ndarray, softening: float, fewest: int
) -> Shares:
    count = len(offset)
    shares = Shares(np.full(count, -1), np.zeros(count), np.full(count, -1))
    if not count:
        return shares
    # Side by side and far apart, so that one tree without a period serves all groups.
    widths = 4 * np.maximum.reduceat(np.abs(offset).max(axis=1), groups.starts) + softening
    position = offset.copy()
    position[:, 0] += (2 * np.cumsum(widths) - widths)[groups.of_member]
    tree = cKDTree(position, balanced_tree=False, compact_nodes=False)
    branches = peaks.branches(tree, groups.of_member)
    owner, parent, size = shares.owner, branches.parent, branches.size

    def take(rows: np.ndarray, sizes: np.ndarray, names: np.ndarray) -> None:
        bound, _, depth = unbinding.unbind(offset[rows], motion[rows], sizes, softening)
        parts = Groups(sizes)
        bound &= (parts.total(bound) >= fewest)[parts.of_member]
        owner[rows[bound]], shares.depth[rows[bound]] = names[parts.of_member[bound]], depth[bound]

    def branch(peak: int) -> np.ndarray:
        return branches.order[branches.start[peak] :][: size[peak]]

    candidates = np.flatnonzero((size >= CLEAR_PEAK) & (parent >= 0))
    candidates = candidates[np.argsort(size[candidates], kind="stable")]
    clear = parent < 0
    for peak in candidates.tolist():
        clear[peak] = (
            branches.density[branch(peak)] > 2 * branches.saddle[peak]
        ).sum() >= CLEAR_PEAK
    for peak in candidates[clear[candidates] | (size[candidates] >= fewest)]:
        rows = branch(peak)
        rows = rows[owner[rows] < 0]
        if clear[peak] and len(rows) >= CLEAR_PEAK:
            apart = math.dist(offset[peak], offset[_ancestor(peak, parent, clear)])
            rows = _grown(tree, motion, owner, rows, peak, apart, softening)
            rows = rows[groups.of_member[rows] == groups.of_member[peak]]
        if len(rows) >= fewest:
            take(rows, np.array([len(rows)]), np.array([peak]))

    trunks = np.flatnonzero((size > 0) & (parent < 0))
    left = groups.total(owner < 0)
    enough = left >= fewest
    take(np.flatnonzero((owner < 0) & enough[groups.of_member]), left[enough], trunks[enough])
    exists = np.bincount(owner[owner >= 0], minlength=count) > 0
    for peak in np.flatnonzero(exists).tolist():
        shares.parent[peak] = _ancestor(peak, parent, exists)
    return shares


def _ancestor(peak: int, parent: np.ndarray, eligible: np.ndarray) -> int:
    peak = parent[peak]
    while peak >= 0 and not eligible[peak]:
        peak = parent[peak]
    return peak


def _grown(
    tree: cKDTree,
    motion: np.ndarray,
    owner: np.ndarray,
    branch: np.ndarray,
    peak: int,
    apart: float,
    softening: float,
) -> np.ndarray:
    """A branch's members, with those in the sphere in which it outweighs its host in their place.

    `apart`: the distance to the peak of the host.
    """
    branch_radius = np.linalg.norm(tree.data[branch] - tree.data[peak], axis=1)
    core = motion[branch[np.argsort(branch_radius)[:CORE]]]
    while len(core) > CORE // 2:
        core = np.delete(core, np.square(core - core.mean(axis=0)).sum(axis=1).argmax(), axis=0)
    reach = 2 * np.median(branch_radius)
    widest = min(apart, WIDEST * reach)
    while True:
        reach = min(2 * reach, widest)
        rows = np.array(tree.query_ball_point(tree.data[peak], reach, return_sorted=False), int)
        rows = rows[owner[rows] < 0]
        radius = np.linalg.norm(tree.data[rows] - tree.data[peak], axis=1)
        rising = np.argsort(radius)
        rows, radius = rows[rising], radius[rising]
        if len(rows) < CORE:
            return branch
        kept, end = _own_in_sphere(np.hypot(radius, softening), motion[rows] - core.mean(axis=0))
        if end < len(rows) or reach == widest:
            edge = radius[end - 1] if end else -1
            return np.union1d(rows[kept], branch[branch_radius > edge])


def _own_in_sphere(radius: np.ndarray, motion: np.ndarray) -> tuple[np.ndarray, int]:
    """Which particles, by rising radius, are the satellite's, and after how many it ends.

    In each shell, those a little too fast to be bound show how many of the bound ones are the
    host's. So many of the fastest are left to it, and the satellite ends where they are most.
    """
    count = len(radius)
    doublings = np.log2(max(count / CORE, 1))
    stops = (
        np.geomspace(CORE, count, 1 + int(doublings * SHELLS_A_DOUBLING / 2)).round().astype(int)
    )
    stops[-1] = count
    shells = Groups(np.diff(stops, prepend=0))
    kept, depth, drift = np.ones(count, bool), np.empty(count), np.zeros(3)
    last, end = count + 1, count
    for _ in range(MOST_ROUNDS):
        _spherical_depth(radius, kept, depth)
        moving = motion - drift
        escape = np.einsum("ij,ij->i", moving, moving) / (2 * depth)  # (v/v_escape)²
        bound = shells.total(escape < 1)
        fringe = shells.total(escape < FRINGE**2) - bound
        own = bound - fringe * _bound_over_fringe(moving[~kept], 2 * shells.mean(depth))
        outweighed = np.flatnonzero(own < bound / 2)
        end = shells.starts[outweighed[0]] if len(outweighed) else count
        kept[shells.rising(np.minimum(escape, 1))] = (
            shells.places() <= own.round()[shells.of_member]
        )
        kept[end:] = False
        if (now := kept.sum()) < CORE // 2:
            return np.zeros(count, bool), 0
        if abs(now - last) <= now // 200:
            break
        last, drift = now, motion[kept][: max(now // 2, CORE)].mean(axis=0)
    return kept, end


def _bound_over_fringe(host: np.ndarray, escape2: np.ndarray) -> np.ndarray | float:
    """How many of a host's particles are bound for each in the fringe, if it is Gaussian."""
    if len(host) < FEWEST_TO_MEASURE or not (variance := host.var(axis=0).mean()):
        return 1.0
    wind = min(np.square(host.mean(axis=0)).sum() / variance, 25)
    inner, outer = (chndtr(edge**2 * escape2 / variance, 3, wind) for edge in (1, FRINGE))
    return np.minimum(inner / np.maximum(outer - inner, 1e-300), 8)


@kernel
def _spherical_depth(radius: np.ndarray, source: np.ndarray, depth: np.ndarray) -> None:
    inner, outer = 0, 0.0
    for i in range(len(radius) - 1, -1, -1):
        depth[i] = outer
        outer += source[i] / radius[i]
    for i in range(len(radius)):
        depth[i] += inner / radius[i]
        inner += source[i]
