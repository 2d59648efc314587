"""The catalogue of a snapshot's centrals and satellites."""

import hashlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sheettools.analysis.halos import catalogue, measures, reality, satellites
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.convergence import converged_among
from sheettools.analysis.halos.groups import Groups, first_alike, interleaved
from sheettools.analysis.halos.linking import Linked
from sheettools.analysis.halos.material import Material, Members
from sheettools.analysis.halos.neighbours import HaloSphere
from sheettools.analysis.halos.spheres import Spheres
from sheettools.analysis.stored_sheet import ran_with_a_sheet
from sheettools.files import identity
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos, enclosing
from sheettools.files.snapshots.header import nearest_image, wrapped
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.tracks import MASS_SHARES
from sheettools.sheet.elements import Stage

BYTES_A_MEMBER = 500
YOUNG_REACH = 2  # in R200c


class FoundSubhalos(NamedTuple):
    subhalos: Subhalos
    rows: np.ndarray  # of their members in the snapshot, in the order of `member_ids`
    verdicts: np.ndarray  # `real` of all that were found, listed or not
    hosts: Halos  # without their members' IDs
    linked: Linked
    material: Material


class Bound(NamedTuple):
    """The self-bound objects of a batch of groups. Each group's central precedes its others."""

    sizes: np.ndarray
    rows: np.ndarray  # among the batch's members, object after object
    depth: np.ndarray  # of their objects' potentials
    host: np.ndarray  # the place of each one's group in the batch
    parent: np.ndarray  # the object that it lies in, or -1


class Batch(NamedTuple):
    hosts: Halos | None
    verdicts: np.ndarray
    columns: dict[str, np.ndarray]  # a row for each listed subhalo; links count within the batch
    members: dict[str, np.ndarray]  # a row for each of their members


Parts = list[tuple[np.ndarray, Batch]]  # each with the numbers of its groups


def find_subhalos(
    snap: Snapshot, settings: HaloSettings, with_false: bool = False
) -> FoundSubhalos | None:
    """Collective. Only rank 0 gets them."""

    def batch(members: Members) -> Batch:
        hosts = hosts_of(members, settings)
        bound = self_bound(members, hosts, settings.min_members)
        return listed(members, hosts, bound, settings, with_false, hosts.real)

    material, linked = catalogue.link(snap, settings, BYTES_A_MEMBER)
    if not (parts := material.in_batches(linked, BYTES_A_MEMBER, batch)):
        return None
    return assembled(material, linked, parts, joined(parts), settings, with_false)


def assembled(
    material: Material,
    linked: Linked,
    parts: Parts,
    columns: dict[str, Any],
    settings: HaloSettings,
    with_false: bool,
) -> FoundSubhalos:
    snap, header = material.snap, material.header
    hosts = catalogue.joined([(n, batch.hosts) for n, batch in parts if batch.hosts is not None])
    subhalos = Subhalos(
        **{name: values for name, values in columns.items() if name in Subhalos.entries()},
        box=header.box,
        a=header.a,
        particle_mass=header.particle_mass,
        volume=hosts.volume,
        min_members=settings.min_members,
        with_false=with_false,
        run=_run_of(snap),
        cosmology=header.cosmology,
        linear_spectrum=header.linear_spectrum,
        given_spectrum=settings.spectrum,
        initial=dict(header.initial),
        settings=snap.settings,
        history=header.history,
        log=dict(identity.of_snapshot(snap).log),
        is_part=header.is_part,
    )
    verdicts = np.concatenate([batch.verdicts for _, batch in parts])
    return FoundSubhalos(subhalos, columns["rows"], verdicts, hosts, linked, material)


def joined(parts: Parts) -> dict[str, Any]:
    """Largest first, and then by their hosts."""
    batches = [batch for _, batch in parts]
    sizes = [batch.columns["bound"] for batch in batches]
    columns = {
        name: np.concatenate([batch.columns[name] for batch in batches])
        for name in batches[0].columns
    }
    columns["host"] = np.concatenate([numbers[own.columns["host"]] + 1 for numbers, own in parts])
    order = np.lexsort((columns["host"], -columns["bound"]))
    counts = list(map(len, sizes))
    parent = columns["parent"] + np.repeat(np.cumsum(counts) - counts, counts)
    columns["parent"] = np.where(columns["parent"] > 0, np.argsort(order)[parent - 1] + 1, 0)
    return {name: values[order] for name, values in columns.items()} | {
        name: interleaved([batch.members.pop(name) for batch in batches], sizes, order)
        for name in list(batches[0].members)
    }


def hosts_of(members: Members, settings: HaloSettings) -> Halos:
    return replace(catalogue.measure(members, settings), member_ids=np.empty(0, np.uint64))


def listed(
    members: Members,
    hosts: Halos | None,
    bound: Bound,
    settings: HaloSettings,
    with_false: bool,
    real_hosts: np.ndarray | None = None,
) -> Batch:
    """With `real_hosts`, a central is real if its group is, and a false one holds nothing real."""
    groups, host, box = Groups(bound.sizes), bound.host, members.material.header.box
    columns, rows = _measured(members, groups, bound.rows, bound.depth, host, real_hosts, settings)
    offset = members.position[rows] - columns["centre"][groups.of_member]
    places = nearest_image(offset, box) / columns["rhalf"][groups.of_member, np.newaxis]

    real = columns["real"]
    kept = (real != 0) | with_false
    rows, places = rows[kept[groups.of_member]], places[kept[groups.of_member]]
    parent = _listed_parents(bound.parent, host, kept)
    columns = {name: values[kept] for name, values in columns.items()} | {
        "host": host[kept],
        "rank": _ranks(host[kept]),
        "parent": np.where(parent < 0, 0, np.cumsum(kept)[parent])[kept],
    }
    of_members = {
        "rows": members.rows[rows],
        "member_ids": members.ids[rows],
        "member_places": places.astype(np.float16),
    }
    return Batch(hosts, real, columns, of_members)


def self_bound(among: Members, hosts: Halos, fewest: int) -> Bound:
    """Largest first."""
    material, offset, groups = among.material, among.offset, among.groups
    rows, host = np.arange(len(offset)), groups.of_member
    # Silent particles only sample a smooth sheet: their clumps hold nothing together.
    if among.stages is not None and material.snap.settings.get("scheme") != "sheet":
        heavy = among.stages >= Stage.DIVIDED
        heavy &= (groups.total(heavy) >= fewest)[host]
        rows, offset, host = rows[heavy], offset[heavy], host[heavy]
        groups = Groups(np.unique(host, return_counts=True)[1])
    motion, barred = among.motion(rows, offset), _in_young_halo(among, hosts, rows, host)
    centres = nearest_image(hosts.centre - hosts.centre_of_mass, hosts.box)
    spheres = [HaloSphere(centres[i], hosts.r200c[i]) for i in host[groups.starts]]
    unit_radius = float(material.spheres.radius(np.array(1.0)))
    owner, depth, parent = satellites.share_out(
        groups, offset, motion, material.softening, fewest, barred, spheres, unit_radius
    )
    members = np.flatnonzero(owner >= 0)
    counts = np.bincount(owner[members], minlength=len(owner))
    peaks = np.flatnonzero(counts)
    peaks = peaks[np.argsort(-counts[peaks], kind="stable")]
    place = np.full(len(owner) + 1, -1)  # the last answers for -1
    place[peaks] = np.arange(len(peaks))
    members = members[np.argsort(place[owner[members]], kind="stable")]
    return Bound(counts[peaks], rows[members], depth[members], host[peaks], place[parent[peaks]])


def _in_young_halo(
    members: Members, halos: Halos, rows: np.ndarray, host: np.ndarray
) -> np.ndarray:
    """It has no satellites yet. Its peaks are the lattice's, and would share it out among them."""
    inside = np.zeros(len(rows), bool)
    if ran_with_a_sheet(members.material.snap):
        young = ((halos.real == 1) & (halos.halo_share <= reality.LEAST_HALO_SHARE))[host]
        centre = halos.centre[host[young]]
        distance = measures.distances(members.position[rows[young]], centre, halos.box)
        inside[young] = distance < YOUNG_REACH * halos.r200c[host[young]]
    return inside


def _ranks(host: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same host."""
    order, rank = np.argsort(host, kind="stable"), np.empty_like(host)
    rank[order] = np.arange(len(host)) - np.searchsorted(host[order], host[order])
    return rank


def _listed_parents(parent: np.ndarray, host: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """The nearest ancestor that is listed and heavier, or else the central, whose own is -1."""
    row, central, found = np.arange(len(host)), first_alike(host), parent.copy()
    while (unfit := (found >= 0) & (~listed[found] | (found > row))).any():
        found[unfit] = parent[found[unfit]]
    return np.where((found < 0) & (central != row), central, found)


def _measured(
    members: Members,
    groups: Groups,
    rows: np.ndarray,
    depth: np.ndarray,
    host: np.ndarray,
    real_hosts: np.ndarray | None,
    settings: HaloSettings,
) -> tuple[dict[str, Any], np.ndarray]:
    """The columns that follow from the members, and their rows in order of binding."""
    material = members.material
    header, spheres, own = material.header, material.spheres, groups.of_member
    centre = members.position[rows[groups.peak(depth)]]
    offset = nearest_image(members.position[rows] - centre[own], header.box)
    radius = np.maximum(np.linalg.norm(offset, axis=1), material.softening)
    outward = groups.rising(radius)
    rows, offset, radius = rows[outward], offset[outward], radius[outward]
    motion = members.motion(rows, offset)
    motion -= groups.mean(motion)[own]
    speed2 = np.einsum("ij,ij->i", motion, motion)
    by_binding = rows[groups.rising(speed2 / 2 - depth[outward])]
    turning, middle = np.cross(offset, motion), groups.mean(offset)
    del motion, outward  # in a large group, each of these arrays counts
    offset -= middle[own]
    shape = measures.axis_ratios(measures.second_moments(groups, offset), material.softening)
    del offset
    vmax, rmax = measures.vmax(groups, radius)

    mass200 = measures.overdense_members(groups, radius, spheres.radius)
    central = _ranks(host) == 0
    mass200[central] = spheres.overdense_mass(centre[central], groups.sizes[central])
    patches = members.patches(groups, rows)
    signs = members.signs(groups, rows, mass200, groups.sizes, patches)
    real = reality.judge(material.snap, signs, settings.spectrum)
    if real_hosts is not None:
        real = real_hosts[host] * np.where(central, 1, real)
    mass200 = _with_neighbours(spheres, centre, mass200, groups.sizes, host, real != 0)
    r200c = spheres.radius(mass200)
    contamination = spheres.contamination(centre, spheres.extent(mass200, groups.sizes))
    converged = converged_among(material.snap, radius, groups.sizes)

    inner = np.ceil(np.outer(groups.sizes, MASS_SHARES)).astype(int)
    speed = math.sqrt(material.gravity)
    columns = {
        "bound": groups.sizes,
        "mass": signs.mass,
        "centre": centre,
        "centre_of_mass": wrapped(centre + middle, header.box),
        "velocity": groups.mean(members.velocity[rows]),
        "dispersion": speed * np.sqrt(groups.mean(speed2) / 3),
        "vmax": speed * vmax,
        "rmax": rmax,
        "rhalf": measures.half_mass_radius(groups, radius),
        "mass_radii": radius[groups.starts[:, np.newaxis] + inner - 1].astype(np.float32),
        "patch_centre": patches.centre if patches else np.full_like(centre, np.nan),
        "patch_moments": patches.moments if patches else np.full((len(centre), 3, 3), np.nan),
        "m200c": mass200 * header.particle_mass,
        "r200c": r200c,
        "angular_momentum": header.a * speed * groups.mean(turning),
        "spin": measures.spin(groups, radius, turning, mass200, r200c),
        "shape": shape,
        "concentration": measures.concentration(groups, radius, r200c),
        "halo_share": signs.halo_share,
        "sphericity": signs.sphericity,
        "real": real,
        "contamination": contamination,
        "converged_radius": np.where(contamination > 0, np.nan, converged),
    }
    return columns, by_binding


def _with_neighbours(
    spheres: Spheres,
    centre: np.ndarray,
    mass200: np.ndarray,
    sizes: np.ndarray,
    host: np.ndarray,
    counted: np.ndarray,
) -> np.ndarray:
    """M200c of all particles for those outside the R200c of every heavier one of their group."""
    mass200, rows, box = mass200.copy(), np.arange(len(host)), spheres.header.box
    undecided = _ranks(host) > 0
    while True:
        radius = spheres.radius(mass200) * counted
        undecided &= enclosing(centre, radius, box, host) == rows
        if not undecided.any():
            return mass200
        # A sphere that grows may take in lighter ones, which must wait for it.
        grown = mass200.copy()
        grown[undecided] = spheres.overdense_mass(centre[undecided], sizes[undecided])
        radius = np.maximum(radius, spheres.radius(grown) * counted)
        free = undecided & (enclosing(centre, radius, box, host) == rows)
        mass200[free], undecided[free] = grown[free], False


def _run_of(snap: Snapshot) -> str:
    """A digest of what a run never changes. Other codes' runs may share one."""
    header = snap.header
    numbers = [f"{x:.5g}" for x in (header.box, header.cosmology.omega_m, header.cosmology.hubble)]
    facts = numbers, header.count, sorted(header.initial.items()), snap.settings.get("scheme")
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
