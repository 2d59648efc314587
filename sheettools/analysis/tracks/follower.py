"""Tracks, taken from one snapshot to the next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from sheettools.analysis.halos import catalogue, subhalos, unbinding
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.groups import Groups, first_alike, most_common
from sheettools.analysis.halos.linking import Linked
from sheettools.analysis.halos.material import Members
from sheettools.analysis.halos.measures import distances
from sheettools.analysis.halos.mergers import MEASURED, require_kept_together
from sheettools.analysis.halos.subhalos import Batch, Bound, FoundSubhalos
from sheettools.analysis.pieces.rows import Selection, places_in
from sheettools.analysis.stored_sheet import ran_with_a_sheet
from sheettools.analysis.tracks import sharing
from sheettools.analysis.tracks.sharing import CORE, NEW, Group, Known, Share
from sheettools.files.kinds.subhalos import enclosing
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks

VOTERS = 10  # an object's most bound members, which say in which group it is
CORE_LINKING = 0.1  # in mean spacings
OPENING_ANGLE = 0.8  # for the centrals, whose potentials are most of the work
KEPT = (*MEASURED, "track", "within", "mass_radii", "patch_centre", "patch_moments")
NO_ROWS = np.empty(0, int)

Columns = dict[str, Any]  # of arrays


class _Cores(NamedTuple):
    """The former most bound members of all tracks that this snapshot has."""

    track: np.ndarray
    place: np.ndarray  # in binding, from 0
    row: np.ndarray

    def vote(self, labels: np.ndarray, voters: np.ndarray | int, tracks: int) -> np.ndarray:
        """For each track, the commonest label of its first rows; or -1."""
        counted = self.place < voters
        return most_common(self.track[counted], labels[self.row[counted]], tracks)


class _Part(NamedTuple):
    """What a batch of groups adds."""

    batch: Batch
    spare_ids: dict[int, np.ndarray]  # by track: those that it may take back
    merged: dict[int, int]


class _Output(NamedTuple):
    """What one snapshot adds."""

    living: Columns  # a row an object, largest first. New ones have no track yet
    member_ids: np.ndarray
    spare_ids: dict[int, np.ndarray]
    merged: dict[int, int]
    heir: np.ndarray  # for each earlier track, the row that has most of its core; or -1


class Follower:
    """Tracks count from 0, in order of birth. Every rank knows them all."""

    def __init__(self, settings: HaloSettings) -> None:
        self.settings = settings
        self.times = np.empty(0)
        self.seen: Columns = {}  # a row for each object with members, output after output
        self.orphans: Columns = {}  # and for each orphan
        self.sources: list[np.ndarray] = []  # the IDs by which each track is next found
        self.last = NO_ROWS  # each one's latest row of `seen`
        self.merged_into = NO_ROWS  # a track, or -1

    def arrays(self) -> Columns:
        """All that it knows, for a checkpoint."""
        named = {"times": self.times, "last": self.last, "merged_into": self.merged_into}
        named["source_sizes"] = np.array(list(map(len, self.sources)), int)
        named["source_ids"] = np.concatenate([np.empty(0, np.uint64), *self.sources])
        for title, columns in ("seen", self.seen), ("orphans", self.orphans):
            named |= {f"{title}.{name}": values for name, values in columns.items()}
        return named

    def restore(self, named: Mapping[str, np.ndarray]) -> None:
        self.times, self.last, self.merged_into = (
            named[n] for n in ("times", "last", "merged_into")
        )
        self.sources = np.split(named["source_ids"], np.cumsum(named["source_sizes"]))[:-1]
        self.seen, self.orphans = (
            {name.removeprefix(title): x for name, x in named.items() if name.startswith(title)}
            for title in ("seen.", "orphans.")
        )

    @property
    def is_alive(self) -> np.ndarray:
        return self.seen.get("output", NO_ROWS)[self.last] == len(self.times) - 1

    def see(self, snap: Snapshot, with_hosts: bool = False) -> FoundSubhalos | None:
        """Collective. Rank 0 gets this output's catalogue, if it asks for the groups too."""
        material, linked = catalogue.link(snap, self.settings, subhalos.BYTES_A_MEMBER)
        cores, group_of_row = self._cores(snap), _labelled(snap.header.count, linked)
        alive, tracks = self.is_alive, len(self.sources)
        group = cores.vote(group_of_row, np.where(alive, VOTERS, 1)[cores.track], tracks)
        self._check_cores(snap, cores)
        parts = material.in_batches(
            linked,
            subhalos.BYTES_A_MEMBER,
            lambda members: self._batch(members, group_of_row, group, alive, with_hosts),
        )
        found = output = None
        if ranks.rank() == 0:
            batches = [(numbers, own.batch) for numbers, own in parts]
            columns = subhalos.joined(batches)
            if with_hosts:
                found = subhalos.assembled(material, linked, batches, columns, self.settings, True)
            owner = np.full(snap.header.count, -1, np.int32)
            owner[columns["rows"]] = Groups(columns["bound"]).of_member
            output = _Output(
                {name: columns[name] for name in KEPT},
                columns["member_ids"],
                {track: ids for _, own in parts for track, ids in own.spare_ids.items()},
                {track: into for _, own in parts for track, into in own.merged.items()},
                cores.vote(owner, CORE, tracks),
            )
        self._add(snap, cast(_Output, ranks.on_first(lambda: output)), cores, group)
        return found

    def _cores(self, snap: Snapshot) -> _Cores:
        ids = [source[:CORE] for source in self.sources]
        own = Groups(np.array(list(map(len, ids)), int))
        wanted, which = np.unique(
            np.concatenate([np.empty(0, np.uint64), *ids]), return_inverse=True
        )
        rows = np.full(len(wanted), -1)
        for start, stop in chunks(range(snap.header.fine_count if len(wanted) else 0)):
            place = places_in(wanted, snap.ids(start, stop))
            rows[place[place >= 0]] = start + np.flatnonzero(place >= 0)
        there = rows[which] >= 0
        return _Cores(own.of_member[there], own.places()[there] - 1, rows[which][there])

    def _check_cores(self, snap: Snapshot, cores: _Cores) -> None:
        """That they are still together, in a run that does not record which it is."""
        if not (alive := self.is_alive).any() or "seed" in snap.header.initial:
            return
        rhalf, bound, mass = (self.seen[name][self.last] for name in ("rhalf", "bound", "mass"))
        reach = rhalf * np.maximum(0.5, 10 / np.cbrt(bound))  # a small object is all core
        position = Selection(cores.row).read(snap.positions)
        first = position[first_alike(cores.track)]
        is_near = distances(position, first, snap.header.box) < reach[cores.track]
        share = np.bincount(cores.track, is_near, len(alive)) / np.minimum(bound, CORE)
        earlier = f"the snapshot of a = {self.times[-1]:.6g}"
        require_kept_together(share[alive], mass[alive], earlier, snap.name, "snapshots")

    def _batch(
        self,
        members: Members,
        group_of_row: np.ndarray,
        group_of_track: np.ndarray,
        alive: np.ndarray,
        with_hosts: bool,
    ) -> _Part:
        # The first objects may have satellites already, which only the finder can tell.
        is_first = not self.sources
        hosts = subhalos.hosts_of(members, self.settings) if with_hosts or is_first else None
        shares = []
        if hosts is not None and is_first:
            shares = _found(subhalos.self_bound(members, hosts, self.settings.min_members))
        numbers = group_of_row[members.rows[members.groups.starts]]
        known = self._known(members, numbers, group_of_track, alive)
        others = sorted(set(range(len(numbers))) - {host for host, _ in shares})
        followed, merged = _shared(self._whole(members), members.groups, others, known)
        shares += followed
        bound = _as_bound(shares)
        batch = subhalos.listed(members, hosts, bound, self.settings, with_false=True)
        batch.columns["track"] = np.array([own.track for _, own in shares], int)
        batch.columns["within"] = np.array([own.parent for _, own in shares], int)
        spares = {own.track: members.ids[own.spare] for _, own in shares if own.track != NEW}
        return _Part(batch, spares, merged)

    def _whole(self, members: Members) -> Group:
        """All of a batch, as if it were one group."""
        material = members.material
        is_sheet = members.in_halo is not None and ran_with_a_sheet(material.snap)
        return Group(
            members.offset,
            members.motion(slice(None), members.offset),
            np.asarray(members.in_halo) if is_sheet else np.ones(len(members.rows), bool),
            material.softening,
            self.settings.min_members,
            CORE_LINKING * material.header.spacing,
            material.spheres.radius,
        )

    def _known(
        self, members: Members, numbers: np.ndarray, group_of_track: np.ndarray, alive: np.ndarray
    ) -> dict[int, list[Known]]:
        """By the places of their groups in the batch. Sources count within those groups."""
        material, groups, order = members.material, members.groups, np.argsort(members.ids)
        ids, host_of = members.ids[order], np.append(groups.of_member[order], -1)
        seen, known = self.seen, dict[int, list[Known]]()
        hosts = places_in(numbers, group_of_track)
        for track in np.flatnonzero(hosts >= 0).tolist():
            host, last = int(hosts[track]), self.last[track]
            rising = np.argsort(self.sources[track])  # a search in order is far quicker
            place = np.empty_like(rising)
            place[rising] = places_in(ids, self.sources[track][rising])
            if len(source := order[place[host_of[place] == host]] - groups.starts[host]):
                own = Known(track, source, int(seen["within"][last]))
                if alive[track]:
                    mass200 = min(seen["m200c"][last], seen["mass"][last])  # not a neighbour's too
                    own = own._replace(
                        mass200=mass200 / material.header.particle_mass,
                        bound=int(seen["bound"][last]),
                        vmax=seen["vmax"][last] / math.sqrt(material.gravity),
                        rhalf=seen["rhalf"][last],
                    )
                known.setdefault(host, []).append(own)
        return known

    def _add(self, snap: Snapshot, new: _Output, cores: _Cores, group: np.ndarray) -> None:
        living, output = new.living, np.int32(len(self.times))
        is_orphan = self._pass_on(new)
        track, host, is_central = living["track"], living["host"], living["rank"] == 0
        centrals = np.full(max(host.max(initial=0), group.max(initial=0) + 1) + 1, -1)  # by host
        centrals[host[is_central]] = track[is_central]
        living |= {
            "output": np.full(len(track), output),
            "central": centrals[host],
            "is_halo": _are_haloes(living, snap.header.box),
            "heir": np.full(len(track), -1),
            "most_bound_id": new.member_ids[np.cumsum(living["bound"]) - living["bound"]],
        }
        self.last[track] = len(self.seen.get("track", ())) + np.arange(len(track))
        _extend(self.seen, living)

        followed = (cores.place == 0) & is_orphan[cores.track]
        read, own = Selection(cores.row[followed]).read, cores.track[followed]
        orphans = {"track": own, "output": np.full(len(own), output)}
        orphans |= {"centre": read(snap.positions), "velocity": read(snap.velocities)}
        _extend(self.orphans, orphans | {"central": centrals[group[own] + 1]})
        self.times = np.append(self.times, snap.header.a)

    def _pass_on(self, new: _Output) -> np.ndarray:
        """Number the new tracks, end others, and renew the sources. Which are orphans now?"""
        track, before = new.living["track"], len(self.sources)
        is_gone = ~np.isin(np.arange(before), track)
        ends, births = self.is_alive & is_gone, int((track == NEW).sum())
        track[track == NEW] = before + np.arange(births)
        if ends.any():
            self.seen["heir"][self.last[ends]] = np.append(track, -1)[new.heir[ends]]
        self.merged_into[list(new.merged)] = list(new.merged.values())
        is_orphan = is_gone & (self.merged_into < 0)
        self.sources = [
            source[: CORE * int(orphan)].copy()
            for source, orphan in zip(self.sources, is_orphan, strict=True)
        ] + [NO_ROWS] * births
        members = np.split(new.member_ids, np.cumsum(new.living["bound"]))
        for own, ids in zip(track.tolist(), members, strict=False):
            self.sources[own] = np.concatenate([ids, new.spare_ids.get(own, ids[:0])])
        self.merged_into = np.append(self.merged_into, np.full(births, -1))
        self.last = np.append(self.last, np.full(births, -1))
        return is_orphan


def _are_haloes(living: Columns, box: float) -> np.ndarray:
    """Those outside the R200c of every real one that precedes them in their group."""
    order = np.lexsort((living["rank"], living["host"]))
    radius = living["r200c"] * (living["real"] != 0)
    around = enclosing(living["centre"][order], radius[order], box, living["host"][order])
    return (around == np.arange(len(order)))[np.argsort(order)]


def _extend(table: Columns, rows: Columns) -> None:
    table |= {name: np.concatenate([table.get(name, x[:0]), x]) for name, x in rows.items()}


def _labelled(count: int, linked: Linked) -> np.ndarray:
    """Each row's group, or -1."""
    label = np.full(count, -1, np.int32)
    for number, rows in enumerate(linked.rows):
        label[rows] = number
    return label


def _found(bound: Bound) -> list[tuple[int, Share]]:
    parts = (np.split(values, np.cumsum(bound.sizes)) for values in (bound.rows, bound.depth))
    return [
        (int(host), Share(NEW, rows, depth, -1, NO_ROWS))
        for host, rows, depth in zip(bound.host, *parts, strict=False)
    ]


def _shared(
    whole: Group,
    groups: Groups,
    hosts: list[int],
    known: Mapping[int, list[Known]],
) -> tuple[list[tuple[int, Share]], dict[int, int]]:
    """The centrals and then the satellites, with the places of their groups; and the mergers."""
    centrals, satellites, merged = [], [], dict[int, int]()
    for host in hosts:
        span = slice(start := groups.starts[host], start + groups.sizes[host])
        group = Group(whole.offset[span], whole.motion[span], whole.fertile[span], *whole[3:])
        shared = sharing.share_out(group, known.get(host, ()))
        merged |= shared.merged
        satellites += [
            (host, own._replace(rows=start + own.rows, spare=start + own.spare))
            for own in shared.satellites
        ]
        if len(shared.loose) >= whole.fewest:
            centrals.append((host, shared.central, start + shared.loose))
    rows = np.concatenate([NO_ROWS, *(loose for _, _, loose in centrals)])
    sizes = np.array([len(loose) for _, _, loose in centrals], int)
    binding = unbinding.unbind(
        whole.offset[rows], whole.motion[rows], sizes, whole.softening, OPENING_ANGLE
    )
    parts = (np.split(values, np.cumsum(sizes)) for values in binding[::2])
    living = [
        (host, Share(track, loose[bound], depth[bound], -1, NO_ROWS))
        for (host, track, loose), bound, depth in zip(centrals, *parts, strict=False)
        if bound.sum() >= whole.fewest
    ]
    return living + satellites, merged


def _as_bound(shares: list[tuple[int, Share]]) -> Bound:
    places = {own.track: place for place, (_, own) in enumerate(shares) if own.track != NEW}
    return Bound(
        np.array([len(own.rows) for _, own in shares], int),
        np.concatenate([NO_ROWS, *(own.rows for _, own in shares)]),
        np.concatenate([np.empty(0), *(own.depth for _, own in shares)]),
        np.array([host for host, _ in shares], int),
        np.array([places.get(own.parent, -1) for _, own in shares], int),
    )
