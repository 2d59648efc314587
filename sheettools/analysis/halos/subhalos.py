"""The catalogue of a snapshot's centrals and satellites."""

import hashlib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sheettools.analysis.halos import catalogue, reality, satellites
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.linking import Linked
from sheettools.analysis.halos.material import Material, Members
from sheettools.analysis.halos.members import FEWEST_TO_MEASURE, Groups, interleaved
from sheettools.analysis.halos.neighbours import Sphere
from sheettools.analysis.halos.spheres import Spheres
from sheettools.files import identity
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos, enclosing
from sheettools.files.snapshots.header import nearest_image, wrapped
from sheettools.files.snapshots.reader import Snapshot

BYTES_A_MEMBER = 500
YOUNG_REACH = 2  # in R200c
FEWEST_FOR_A_CONCENTRATION = 50  # members within R200c


class Findings(NamedTuple):
    subhalos: Subhalos
    rows: np.ndarray  # of their members in the snapshot, in the order of `member_ids`
    verdicts: np.ndarray  # `real` of all that were found, listed or not
    hosts: Halos  # without their members' IDs
    linked: Linked
    material: Material


class _Batch(NamedTuple):
    numbers: np.ndarray  # of its groups
    hosts: Halos
    verdicts: np.ndarray
    columns: dict[str, np.ndarray]  # a row for each listed subhalo; parents count within the batch
    members: dict[str, np.ndarray]  # a row for each of their members


def find_subhalos(
    snap: Snapshot, settings: HaloSettings, with_false: bool = False
) -> Findings | None:
    """Collective. Only rank 0 gets the findings."""
    material, linked = catalogue.link(snap, settings, BYTES_A_MEMBER)
    batches = material.in_batches(
        linked, BYTES_A_MEMBER, lambda members: _batch(members, settings, with_false)
    )
    if not batches:
        return None
    hosts = catalogue.joined([(batch.numbers, batch.hosts) for batch in batches])
    columns, header = _joined(batches), snap.header
    rows = columns.pop("rows")
    subhalos = Subhalos(
        **columns,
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
    verdicts = np.concatenate([batch.verdicts for batch in batches])
    return Findings(subhalos, rows, verdicts, hosts, linked, material)


def _joined(batches: list[_Batch]) -> dict[str, Any]:
    """Largest first, and then by their hosts."""
    sizes = [batch.columns["bound"] for batch in batches]
    columns = {
        name: np.concatenate([batch.columns[name] for batch in batches])
        for name in batches[0].columns
    }
    order = np.lexsort((columns["host"], -columns["bound"]))
    counts = list(map(len, sizes))
    parent = columns["parent"] + np.repeat(np.cumsum(counts) - counts, counts)
    columns["parent"] = np.where(columns["parent"] > 0, np.argsort(order)[parent - 1] + 1, 0)
    return {name: values[order] for name, values in columns.items()} | {
        name: interleaved([batch.members.pop(name) for batch in batches], sizes, order)
        for name in list(batches[0].members)
    }


def _batch(members: Members, settings: HaloSettings, with_false: bool) -> _Batch:
    snap = members.material.snap
    hosts = replace(catalogue.measure(members, settings), member_ids=np.empty(0, np.uint64))
    sizes, rows, depth, host, parent = _self_bound(members, hosts, settings.min_members)
    groups = Groups(sizes)
    columns, rows = _measured(members, groups, rows, depth, host, hosts.real, settings)
    offset = members.position[rows] - columns["centre"][groups.of_member]
    places = nearest_image(offset, snap.header.box) / columns["rhalf"][groups.of_member, np.newaxis]

    real = columns["real"]
    listed = (real != 0) | with_false
    rows, places = rows[listed[groups.of_member]], places[listed[groups.of_member]]
    parent = _listed_parents(parent, host, listed)
    columns = {name: values[listed] for name, values in columns.items()} | {
        "host": members.numbers[host[listed]] + 1,
        "rank": _ranks(host[listed]),
        "parent": np.where(parent < 0, 0, np.cumsum(listed)[parent])[listed],
    }
    of_members = {
        "rows": members.rows[rows],
        "member_ids": members.ids[rows],
        "member_places": places.astype(np.float16),
    }
    return _Batch(members.numbers, hosts, real, columns, of_members)


def _self_bound(among: Members, hosts: Halos, fewest: int) -> tuple[np.ndarray, ...]:
    """Sizes, largest first; the members' places and depths; hosts and parents, from 0."""
    material, offset, groups = among.material, among.offset, among.groups
    rows, host = np.arange(len(offset)), groups.of_member
    # Silent particles only sample a smooth sheet: their clumps hold nothing together.
    if among.carries_mass is not None and material.snap.settings.get("scheme") != "sheet":
        heavy = among.carries_mass & (groups.total(among.carries_mass) >= fewest)[host]
        rows, offset, host = rows[heavy], offset[heavy], host[heavy]
        groups = Groups(np.unique(host, return_counts=True)[1])
    motion, barred = among.motion(rows, offset), _in_young_halo(among, hosts, rows, host)
    centres = nearest_image(hosts.centre - hosts.centre_of_mass, hosts.box)
    spheres = [Sphere(centres[i], hosts.r200c[i]) for i in host[groups.starts]]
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
    return counts[peaks], rows[members], depth[members], host[peaks], place[parent[peaks]]


def _in_young_halo(
    members: Members, halos: Halos, rows: np.ndarray, host: np.ndarray
) -> np.ndarray:
    """It has no satellites yet. Its peaks are the lattice's, and would share it out among them."""
    inside = np.zeros(len(rows), bool)
    if reality.follows_the_sheet(members.material.snap):
        young = ((halos.real == 1) & (halos.halo_share <= reality.LEAST_HALO_SHARE))[host]
        apart = members.position[rows[young]] - halos.centre[host[young]]
        distance = np.linalg.norm(nearest_image(apart, halos.box), axis=1)
        inside[young] = distance < YOUNG_REACH * halos.r200c[host[young]]
    return inside


def _ranks(host: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same host."""
    order, rank = np.argsort(host, kind="stable"), np.empty_like(host)
    rank[order] = np.arange(len(host)) - np.searchsorted(host[order], host[order])
    return rank


def _listed_parents(parent: np.ndarray, host: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """The nearest ancestor that is listed and heavier, or else the central, whose own is -1."""
    _, first, which = np.unique(host, return_index=True, return_inverse=True)
    row, found = np.arange(len(host)), parent.copy()
    while (unfit := (found >= 0) & (~listed[found] | (found > row))).any():
        found[unfit] = parent[found[unfit]]
    return np.where((found < 0) & (first[which] != row), first[which], found)


def _measured(
    members: Members,
    groups: Groups,
    rows: np.ndarray,
    depth: np.ndarray,
    host: np.ndarray,
    real_hosts: np.ndarray,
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
    shape = groups.axis_ratios(offset, material.softening)
    del offset
    enclosed, rmax = groups.fastest_orbits(radius)

    places = groups.places()
    mass200 = np.maximum.reduceat(places * (radius <= spheres.radius(places)), groups.starts)
    mass200 = np.where(mass200 >= FEWEST_TO_MEASURE, mass200, 0.0)
    central = _ranks(host) == 0
    mass200[central] = spheres.overdense_mass(centre[central], groups.sizes[central])
    halo_share, released_share = members.shares(groups, rows)
    mass, sphericity = groups.sizes * header.particle_mass, members.sphericity(groups, rows)
    signs = reality.Signs(
        mass, mass200 * header.particle_mass, groups.sizes, halo_share, released_share, sphericity
    )
    own_verdict = reality.judge(material.snap, signs, settings.spectrum)
    real = real_hosts[host] * np.where(central, 1, own_verdict)  # a false host has none that is
    mass200 = _with_neighbours(spheres, centre, mass200, groups.sizes, host, real != 0)
    r200c = spheres.radius(mass200)
    within = radius <= r200c[own]
    inner = groups.total(within)
    with np.errstate(divide="ignore", invalid="ignore"):
        inner_turning = np.linalg.norm(groups.total(turning * within[:, np.newaxis]), axis=1)
        spin = inner_turning / inner / np.sqrt(2 * mass200 * r200c)
        concentration = _nfw_concentration(radius[groups.starts + inner // 2] / r200c)

    speed = math.sqrt(material.gravity)
    columns = {
        "bound": groups.sizes,
        "mass": mass,
        "centre": centre,
        "centre_of_mass": wrapped(centre + middle, header.box),
        "velocity": groups.mean(members.velocity[rows]),
        "dispersion": speed * np.sqrt(groups.mean(speed2) / 3),
        "vmax": speed * np.sqrt(enclosed / rmax),
        "rmax": rmax,
        "rhalf": radius[groups.starts + (groups.sizes - 1) // 2],
        "m200c": mass200 * header.particle_mass,
        "r200c": r200c,
        "angular_momentum": header.a * speed * groups.mean(turning),
        "spin": spin,
        "shape": shape,
        "concentration": np.where(inner >= FEWEST_FOR_A_CONCENTRATION, concentration, np.nan),
        "halo_share": halo_share,
        "sphericity": sphericity,
        "real": real,
        "contamination": spheres.contamination(
            centre, spheres.radius(np.where(mass200 > 0, mass200, groups.sizes))
        ),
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


def _nfw_concentration(half_radius: np.ndarray) -> np.ndarray:
    """Of the NFW profile with half of its mass within this share of its radius."""
    x = np.geomspace(0.01, 1e4, 1000)
    mass = np.log1p(x) - x / (1 + x)
    halves = np.exp(np.interp(np.log(mass / 2), np.log(mass), np.log(x))) / x
    usable = x > 0.1
    return np.interp(-half_radius, -halves[usable], x[usable], left=np.nan, right=np.nan)


def _run_of(snap: Snapshot) -> str:
    """A digest of what a run never changes. Other codes' runs may share one."""
    header = snap.header
    numbers = [f"{x:.5g}" for x in (header.box, header.cosmology.omega_m, header.cosmology.hubble)]
    facts = numbers, header.count, sorted(header.initial.items()), snap.settings.get("scheme")
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
