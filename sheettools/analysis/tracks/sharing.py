"""One group's members, shared out among the objects that are known to be in it. G m is 1.

As in HBT+ (Han et al. 2018), a satellite keeps what is still bound of its former members, and the
central takes the rest. But a warm filament links haloes that are far apart. So one that lies
outside all heavier ones goes on growing, and new ones may be born there.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sheettools.analysis.halos import friends, kdtree, measures, unbinding
from sheettools.analysis.halos.groups import Groups

CORE = 20  # an object's most bound members
MAJOR = 0.8  # of the heaviest one's mass: such an object may be the central
SOURCE = 3  # times its bound number: the particles from which a satellite is next unbound
FASTEST = 4  # in Vmax, about its core. An NFW halo's escape speed is at most 3
MINOR = 0.1  # of the central's mass. A heavier satellite would bind the central's particles too
CLEARANCE = 1.5  # in R200c: no halo is born nearer to another
OVERLAP = 2  # in dispersions: two cores that are closer have merged
NEW = -1  # in place of the number of a track that is born now


class Known(NamedTuple):
    """An object as it last was, and where its particles are now."""

    track: int
    source: np.ndarray  # among the group's members, the most bound first
    parent: int = -1  # the track that it lay in
    mass200: float = 0.0  # in particles
    bound: int = 0  # 0 for an orphan
    vmax: float = 0.0
    rhalf: float = 0.0


class Group(NamedTuple):
    offset: np.ndarray
    motion: np.ndarray
    fertile: np.ndarray  # may a halo be born of this member?
    softening: float
    fewest: int
    core_linking: float  # a length
    radius_of: Callable[[np.ndarray], np.ndarray]  # R200c, from a number of particles

    def unbind(self, rows: np.ndarray) -> unbinding.Binding:
        sizes = np.array([len(rows)])
        return unbinding.unbind(self.offset[rows], self.motion[rows], sizes, self.softening)


class Share(NamedTuple):
    track: int
    rows: np.ndarray
    depth: np.ndarray  # of its potential, at those
    parent: int  # the track that it lies in, or -1
    spare: np.ndarray  # rows that it may take back, the likeliest first


class Shared(NamedTuple):
    central: int  # its track
    loose: np.ndarray  # the rows from which that is still to be unbound
    satellites: list[Share]  # the heaviest first
    merged: dict[int, int]  # tracks, and those that they have merged into


class Core(NamedTuple):
    place: np.ndarray
    motion: np.ndarray
    size: float
    dispersion: float

    @classmethod
    def of(cls, group: Group, rows: np.ndarray, largest: float = np.inf) -> "Core":
        """`largest` keeps one that has been torn apart from overlapping everything."""
        place, motion = group.offset[rows[:CORE]], group.motion[rows[:CORE]]
        size, dispersion = (float(np.sqrt(own.var(axis=0).sum())) for own in (place, motion))
        return cls(place.mean(axis=0), motion.mean(axis=0), min(size, largest), dispersion)

    def overlaps(self, other: "Core") -> bool:
        apart, speed = (np.linalg.norm(self[i] - other[i]) for i in range(2))
        return any(
            apart * dispersion + speed * size < OVERLAP * size * dispersion
            for _, _, size, dispersion in (self, other)
        )


def share_out(group: Group, known: Sequence[Known]) -> Shared:
    living = sorted((own for own in known if own.bound), key=lambda own: (-own.mass200, -own.bound))
    orphans = [own for own in known if not own.bound]
    if not living:  # an orphan whose core is whole comes back
        whole = (own.track for own in orphans if len(own.source) > CORE / 2)
        return Shared(next(whole, NEW), np.arange(len(group.offset)), [], {})
    living.insert(0, living.pop(_central(group, living)))
    family = _Family(group, living)
    for seed in list(_seeds(family)):
        family.add(seed)
    shares = [family.take(index) for index in range(len(family.living) - 1, 0, -1)]
    for own in orphans:
        family.merges(own.track, Core.of(group, own.source[:1]), family.place_of(own.parent))
    satellites = [share for share in reversed(shares) if share]
    return Shared(living[0].track, np.flatnonzero(family.free), satellites, family.merged)


def _central(group: Group, living: Sequence[Known]) -> int:
    """Of the heaviest, the slowest in the group."""
    major = [own for own in living if own.mass200 >= MAJOR * living[0].mass200]
    if len(major) == 1 or not living[0].mass200:
        return 0
    drifts = [group.motion[own.source[: own.bound]].mean(axis=0) for own in major]
    return int(np.linalg.norm(drifts - group.motion.mean(axis=0), axis=1).argmin())


class _Family:
    """The living objects of a group: the central, and then by falling mass."""

    def __init__(self, group: Group, living: list[Known]) -> None:
        self.group, self.living = group, list(living)
        self.free = np.ones(len(group.offset), bool)
        self.merged: dict[int, int] = {}
        self.cores = [Core.of(group, own.source, own.rhalf) for own in living]
        self.centres = np.array([np.median(group.offset[own.source[:CORE]], 0) for own in living])
        self.radii = group.radius_of(np.array([max(own.mass200, group.fewest) for own in living]))
        self._places = {own.track: index for index, own in enumerate(living)}
        self._inherited: dict[int, list[np.ndarray]] = {}
        self.outskirts = np.flatnonzero(self.scaled(0, group.offset) > 1)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.group.offset[self.outskirts], balanced_tree=False, compact_nodes=False)

    def add(self, seed: Known) -> None:
        self.living.append(seed)
        self.centres = np.vstack([self.centres, self.group.offset[seed.source[0]]])
        self.radii = np.append(self.radii, self.group.radius_of(np.array(seed.mass200)))

    def place_of(self, track: int) -> int:
        """That of the central, if the track is not here."""
        return self._places.get(track, 0)

    def scaled(self, index: int | slice, points: np.ndarray) -> np.ndarray:
        """Distances in units of R200c."""
        return np.linalg.norm(points - self.centres[index], axis=-1) / self.radii[index]

    def around(self, index: int, reach: float) -> np.ndarray:
        """The members within so many R200c of one, and outside that of the central."""
        near = self._tree.query_ball_point(self.centres[index], reach * self.radii[index])
        return self.outskirts[np.array(near, int)]

    def merges(self, track: int, core: Core, parent: int) -> int | None:
        """Into which of its parent and the central, if into either."""
        for into in (parent, 0):
            if core.overlaps(self.cores[into]):
                self.merged[track] = self.living[into].track
                return into
        return None

    def take(self, index: int) -> Share | None:
        """Unbind one, after all that are lighter. What it loses goes to its parent."""
        group, own = self.group, self.living[index]
        heavier = self.scaled(slice(index), self.centres[index])
        parent = self.place_of(own.parent)
        if not 0 < parent < index:
            parent = int(np.argmax(heavier < 1))
        source = np.unique(np.concatenate([own.source, *self._inherited.pop(index, ())]))
        source = rows = source[self.free[source]]
        if heavier.min() > 1:
            rows = np.union1d(source, self._within(index))
        elif own.track != NEW:  # much debris would carry the mean velocity away from the core's
            speed = np.linalg.norm(group.motion[rows] - self.cores[index].motion, axis=1)
            rows = rows[speed < FASTEST * own.vmax]
        share = _bound_part(group, own.track, rows, self.living[parent].track)
        if own.track != NEW:
            core = self.cores[index] if share is None else Core.of(group, share.rows)
            if (into := self.merges(own.track, core, parent)) is not None:
                parent, share = into, None
        if share:
            self.free[share.rows] = False
            if own.mass200 > MINOR * self.living[0].mass200:
                share = share._replace(spare=share.spare[:0])
        self._inherited.setdefault(parent, []).append(source)
        return share

    def _within(self, index: int) -> np.ndarray:
        """The free members within a halo that lie within no heavier one."""
        rows = self.around(index, 1)
        rows = rows[self.free[rows]]
        gaps = np.linalg.norm(self.centres[:index] - self.centres[index], axis=1)
        for other in np.flatnonzero(gaps < self.radii[:index] + self.radii[index]):
            rows = rows[self.scaled(int(other), self.group.offset[rows]) > 1]
        return rows


def _bound_part(group: Group, track: int, rows: np.ndarray, parent: int) -> Share | None:
    if len(rows) < group.fewest:
        return None
    bound, whole_depth, depth = group.unbind(rows)
    if (count := int(bound.sum())) < group.fewest:
        return None
    motion = group.motion[rows]
    energy = np.square(motion - motion[bound].mean(axis=0)).sum(axis=1) / 2
    energy -= np.where(bound, depth, whole_depth)
    order = np.lexsort((energy, ~bound))
    kept = order[:count]
    return Share(track, rows[kept], depth[kept], parent, rows[order[count : SOURCE * count]])


def _seeds(family: _Family) -> Iterator[Known]:
    """Dense, self-bound clumps that are far from all known objects."""
    group, rows = family.group, family.outskirts
    loose = np.zeros(len(group.offset), bool)
    loose[rows] = group.fertile[rows] & (family.scaled(0, group.offset[rows]) > CLEARANCE)
    if loose.sum() < group.fewest:
        return
    for index, own in enumerate(family.living[1:], 1):
        loose[own.source[: own.bound]] = loose[family.around(index, CLEARANCE)] = False
    if len(rows := np.flatnonzero(loose)) < group.fewest:
        return
    tree = kdtree.build(group.offset[rows])
    unwrapped = 4 * float(np.abs(tree.points).max())
    clump = friends.first_friends(tree, unwrapped, group.core_linking)
    sizes = np.bincount(clump)
    for first in sorted(np.flatnonzero(sizes >= group.fewest), key=lambda first: -sizes[first]):
        share = _bound_part(group, NEW, rows[tree.order[clump == first]], -1)
        if share is None:
            continue
        points, alone = group.offset[share.rows], Groups(np.array([len(share.rows)]))
        radius = np.sort(np.linalg.norm(points - points[0], axis=1))
        dense = measures.overdense_members(alone, radius, group.radius_of)[0]
        if dense >= group.fewest:
            yield Known(NEW, share.rows[:CORE], mass200=dense)
