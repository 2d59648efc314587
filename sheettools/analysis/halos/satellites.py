"""The members of groups, shared out among a central and its satellites, in units where G m = 1.

Each branch of the density peaks is a candidate, the smallest first, and takes what is bound to it
and not yet taken. Deep in a host its saddle lies within its Rmax, so a clear peak also takes what
is bound to it in a sphere, less the host's particles that only happen to move with it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import chndtr

from sheettools.analysis.halos import peaks, unbinding
from sheettools.analysis.halos.groups import Groups
from sheettools.analysis.halos.measures import FEWEST_TO_MEASURE
from sheettools.analysis.halos.neighbours import HaloSphere, Neighbour, PhaseSpace, neighbours
from sheettools.kernels.compiler import kernel

CORE, HALF_CORE = 16, 8  # the members nearest to a peak
SURROUNDINGS = 96  # members
COLD = 0.1  # a cold core's squared dispersion, over that of its surroundings
WIDEST, FARTHEST = 16, 2  # a sphere, over its branch's median radius and its distance to the host
LOPSIDED = 2  # the least ratio of the members near a satellite's peak to those near its host's
SHELLS_A_DOUBLING = 2  # of the number of particles
FRINGE = 2  # in escape speeds
SHARE = 0.3  # of the bound particles, that are a satellite's own at its edge
HOST_SAMPLE = 2000  # particles, enough for a mean and a dispersion
MOST_ROUNDS = 12
FLAT_CORE = 5  # softenings, within which a run's forces leave a halo no single peak
WHOLE = 0.75  # of the mass bound within its R200c: a neighbour with so much is left as it was found
CLEAR = 2  # a core that is so many times as dense as its saddle is a clear peak
STEADY = 200  # the rounds end once under one member in so many changes
STRONGEST_WIND, MOST_A_FRINGE = 25, 8  # limits on a host's (drift/σ)², and on its bound over fringe


class Shares(NamedTuple):
    """Subhaloes are known by the member at their density peak. Arrays have a row a member."""

    owner: np.ndarray  # the subhalo to which it is bound, or -1
    depth: np.ndarray  # of that subhalo's potential
    parent: np.ndarray  # for a subhalo, the one that it lies in, or -1


def share_out(
    groups: Groups,
    offset: np.ndarray,
    motion: np.ndarray,
    softening: float,
    fewest: int,
    barred: np.ndarray,
    spheres: Sequence[HaloSphere] = (),
    unit_radius: float = 0.0,
) -> Shares:
    """A member that is `barred` is the peak of no satellite.

    Neighbours are sought beyond the groups' own `spheres`. `unit_radius` is one particle's R200c.
    """
    count = len(offset)
    shares = Shares(np.full(count, -1), np.zeros(count), np.full(count, -1))
    parent, trunks = np.empty(count, np.int64), np.empty(len(groups.sizes), np.int64)
    for index, (start, size) in enumerate(zip(groups.starts, groups.sizes, strict=True)):
        own = slice(start, start + size)
        local = Shares(*(array[own] for array in shares))
        tree = cKDTree(offset[own], balanced_tree=False, compact_nodes=False)
        group = PhaseSpace(tree, motion[own], softening, unit_radius)
        above = _take_satellites(group, fewest, barred[own], local)
        seeds = np.flatnonzero((above.size > 0) & ~barred[own])
        if spheres and len(seeds) > 1:
            for found in neighbours(group, seeds, spheres[index]):
                _take_neighbour(group, fewest, found, above, local)
        local.owner[local.owner >= 0] += start
        parent[own] = np.where(above.parent < 0, -1, above.parent + start)
        trunks[index] = above.trunk + start

    owner = shares.owner
    left = groups.total(owner < 0)
    enough = left >= fewest
    rows = np.flatnonzero((owner < 0) & enough[groups.of_member])
    centrals = Groups(left[enough])
    bound, _, depth = unbinding.unbind(offset[rows], motion[rows], centrals.sizes, softening)
    bound &= (centrals.total(bound) >= fewest)[centrals.of_member]
    owner[rows[bound]] = trunks[enough][centrals.of_member[bound]]
    shares.depth[rows[bound]] = depth[bound]
    exists = np.bincount(owner[owner >= 0], minlength=count) > 0
    for peak in np.flatnonzero(exists).tolist():
        shares.parent[peak] = _ancestor(peak, parent, exists)
    return shares


def _take(group: PhaseSpace, fewest: int, rows: np.ndarray, name: int, shares: Shares) -> None:
    """Give a candidate what is bound among its rows, if that is enough."""
    if len(rows) >= fewest:
        bound, _, depth = group.unbind(rows)
        if bound.sum() >= fewest:
            shares.owner[rows[bound]], shares.depth[rows[bound]] = name, depth[bound]


def _take_satellites(
    group: PhaseSpace, fewest: int, barred: np.ndarray, shares: Shares
) -> peaks.Branches:
    """Those of one group, which owe nothing to any other."""
    position, branches = group.tree.data, peaks.branches(group.tree)
    owner, parent, size = shares.owner, branches.parent, branches.size

    def branch(peak: int) -> np.ndarray:
        return branches.order[branches.start[peak] :][: size[peak]]

    candidates = np.flatnonzero((size >= HALF_CORE) & (parent >= 0) & ~barred)
    apart = np.linalg.norm(position[candidates] - position[parent[candidates]], axis=1)
    candidates = candidates[apart > FLAT_CORE * group.softening]
    if not len(candidates):
        return branches
    candidates = candidates[np.argsort(size[candidates], kind="stable")]
    drifts, cold = _cores(group.tree, group.motion, candidates)
    clear = parent < 0  # a peak that is far denser than its saddle, or cold
    for peak in candidates.tolist():
        above = branches.density[branch(peak)] > CLEAR * branches.saddle[peak]
        clear[peak] = above.sum() >= CORE
    clear[candidates] |= cold
    worthwhile = clear[candidates] | (size[candidates] >= fewest)
    for peak, drift in zip(candidates[worthwhile].tolist(), drifts[worthwhile], strict=True):
        rows = branch(peak)
        rows = rows[owner[rows] < 0]
        if clear[peak] and len(rows) >= HALF_CORE:
            host = _ancestor(peak, parent, clear)
            rows = _grown(group, owner, rows, peak, host, drift)
        _take(group, fewest, rows, peak, shares)
    return branches


def _take_neighbour(
    group: PhaseSpace, fewest: int, found: Neighbour, branches: peaks.Branches, shares: Shares
) -> None:
    """Make it whole, from what is free and what the branches through its core have taken."""
    owner, parent, core = shares.owner, branches.parent, found.bound[:CORE]
    position, names = group.tree.data, np.unique(owner[found.territory])
    names = names[names >= 0]
    held = np.isin(branches.order, core).cumsum()
    first, last = branches.start[names], branches.start[names] + branches.size[names] - 1
    through = held[last] - np.append(0, held)[first] >= CORE // 4
    claimants = np.union1d(names[through], owner[core][owner[core] >= 0])
    available = found.bound[np.isin(owner[found.bound], [-1, *claimants])]
    largest = max(((owner[available] == name).sum() for name in claimants), default=0)
    if largest >= WHOLE * len(available):
        return
    rows = found.territory[np.isin(owner[found.territory], [-1, *claimants])]
    fresh = rows[(branches.size[rows] == 0) & (parent[rows] < 0)]  # no peak, and so no name yet
    if len(rows) < fewest or not len(fresh):
        return
    before = owner[rows]
    owner[rows] = -1
    _take(group, fewest, rows, fresh[0], shares)
    if (owner[rows] < 0).all():
        owner[rows] = before
        return
    parent[names[found.sphere.scaled(position[names]) <= 1]] = fresh[0]
    parent[fresh[0]] = branches.trunk
    for name in claimants:
        rest = np.flatnonzero(owner == name)
        owner[rest] = -1
        if found.sphere.scaled(position[name]) > 1:
            _take(group, fewest, rest, name, shares)


def _ancestor(peak: int, parent: np.ndarray, eligible: np.ndarray) -> int:
    peak = parent[peak]
    while peak >= 0 and not eligible[peak]:
        peak = parent[peak]
    return peak


def _cores(tree: cKDTree, motion: np.ndarray, tops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The velocity of the colder half of each peak's core, and whether that is a cold clump."""
    distance, near = tree.query(tree.data[tops], range(1, min(SURROUNDINGS, tree.n) + 1))
    core = motion[near[:, :CORE]]
    while True:
        spread = np.square(core - core.mean(axis=1, keepdims=True)).sum(axis=2)
        if core.shape[1] <= HALF_CORE:
            break
        stays = np.arange(core.shape[1]) != spread.argmax(axis=1)[:, np.newaxis]
        core = core[stays].reshape(len(core), core.shape[1] - 1, 3)
    drift, heat = core.mean(axis=1), spread.mean(axis=1)
    around = np.square(motion[near] - drift[:, np.newaxis]).sum(axis=2).mean(axis=1)
    holds_together = heat < 2 * CORE / distance[:, :CORE][:, -1]
    return drift, holds_together & (heat < COLD * around)


def _grown(
    group: PhaseSpace,
    owner: np.ndarray,
    branch: np.ndarray,
    peak: int,
    host: int,
    drift: np.ndarray,
) -> np.ndarray:
    """A branch's members, with those of the sphere in which it stands out in their place."""
    tree, motion, softening, _ = group

    def distances(rows: np.ndarray, point: np.ndarray) -> np.ndarray:
        return cdist(point[np.newaxis], tree.data.take(rows, axis=0))[0]

    centre, host_centre, members = tree.data[peak], tree.data[host], branch
    apart, size = math.dist(centre, host_centre), float(np.median(distances(branch, centre)))
    reach, widest = 2 * size, min(FARTHEST * apart, WIDEST * size)
    while True:
        reach = min(2 * reach, widest)
        rows = np.array(tree.query_ball_point(centre, reach, return_sorted=False), int)
        rows = rows[owner[rows] < 0]
        if len(rows) < CORE:
            return members
        radius = distances(rows, centre)
        rising = np.argsort(radius)
        rows, radius = rows[rising], radius[rising]
        kept, end = _own_in_sphere(np.hypot(radius, softening), motion[rows] - drift)
        rows = rows[kept]
        # A ripple in a host's core would otherwise grow into that core.
        at_home, at_host = ((distances(rows, c) < apart / 2).sum() for c in (centre, host_centre))
        if at_home <= LOPSIDED * at_host:
            return members
        members = np.union1d(rows, branch[distances(branch, centre) > radius[end - 1]])
        if end < len(kept) or reach == widest:
            return members
        while len(rows) > CORE:  # without the host's particles, the centre is clearer
            rows = rows[np.argsort(distances(rows, centre))[: max(2 * len(rows) // 3, CORE)]]
            centre = np.median(tree.data[rows], axis=0)


def _own_in_sphere(radius: np.ndarray, motion: np.ndarray) -> tuple[np.ndarray, int]:
    """Which particles, by rising radius, are the satellite's, and after how many it ends.

    In each shell, those a little too fast to be bound show how many of the bound ones are the
    host's. So many of the fastest are left to it.
    """
    count = len(radius)
    doublings = np.log2(max(count / CORE, 1))
    stops = np.geomspace(CORE, count, 1 + int(doublings * SHELLS_A_DOUBLING)).round().astype(int)
    stops[-1] = count
    shells = Groups(np.diff(stops, prepend=0))
    kept, depth, drift = np.ones(count, bool), np.empty(count), np.zeros(3)
    last, end = count + 1, count
    for _ in range(MOST_ROUNDS):
        _spherical_depth(radius, kept, depth)
        moving = motion - drift
        escape = np.einsum("ij,ij->i", moving, moving) / (2 * depth)  # (v/v_escape)²
        slow = np.flatnonzero(escape < 1)
        bound = Groups(np.diff(np.searchsorted(slow, stops), prepend=0))
        fringe = shells.total(escape < FRINGE**2) - bound.sizes
        host = np.flatnonzero(~kept | (escape >= 1))
        sample = moving[host[:: 1 + len(host) // HOST_SAMPLE]]
        own = np.rint(bound.sizes - fringe * _bound_over_fringe(sample, 2 * shells.mean(depth)))
        kept[:] = False
        kept[slow[bound.rising(escape[slow])]] = bound.places() <= own[bound.of_member]
        end = stops[np.cumsum(own - SHARE * bound.sizes).argmax()]
        if (now := kept[:end].sum()) < HALF_CORE:
            return np.zeros(count, bool), 0
        if abs(now - last) <= now // STEADY:
            break
        last, drift = now, motion[np.flatnonzero(kept)[: max(now // 2, CORE)]].mean(axis=0)
    kept[end:] = False
    return kept, end


def _bound_over_fringe(host: np.ndarray, escape2: np.ndarray) -> np.ndarray | float:
    """How many of a host's particles are bound for each in the fringe, if it is Gaussian."""
    if len(host) < FEWEST_TO_MEASURE or not (variance := host.var(axis=0).mean()):
        return 1.0
    wind = min(np.square(host.mean(axis=0)).sum() / variance, STRONGEST_WIND)
    inner, outer = (chndtr(edge**2 * escape2 / variance, 3, wind) for edge in (1, FRINGE))
    return np.minimum(inner / np.maximum(outer - inner, 1e-300), MOST_A_FRINGE)


@kernel
def _spherical_depth(radius: np.ndarray, source: np.ndarray, depth: np.ndarray) -> None:
    inner, outer = 0, 0.0
    for i in range(len(radius) - 1, -1, -1):
        depth[i] = outer
        outer += source[i] / radius[i]
    for i in range(len(radius)):
        depth[i] += inner / radius[i]
        inner += source[i]
