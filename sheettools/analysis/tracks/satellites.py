"""The satellites of one track: which they are, how they moved, and whether they are resolved."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sheettools.analysis.halos.groups import best_of
from sheettools.analysis.halos.inputs import read_catalogue
from sheettools.analysis.tracks import orbits
from sheettools.analysis.tracks.orbits import SAMPLES
from sheettools.cosmology import mass_function
from sheettools.errors import BadInput
from sheettools.files.identity import Identity
from sheettools.files.inputs import shown_name
from sheettools.files.kinds.mergers import Mergers
from sheettools.files.kinds.satellites import Satellites
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.tracks import Tracks

REMEDY = ": sheet-track SNAP... -o FILE makes one, as does sheet-run --track"
RMAX_OF_NFW = 2.163  # in scale radii


class _Orbits(NamedTuple):
    a: np.ndarray  # the outputs of the host's life, and times between them
    distance: np.ndarray  # (satellites, times), physical
    edge: np.ndarray  # the host's R200c, physical
    least: np.ndarray  # (satellites, legs)
    passages: np.ndarray


def read_tracks(name: str) -> Mergers:
    trees: Mergers = read_catalogue(name, ["mergers"], REMEDY)[0]
    if trees.tracks is None:
        raise BadInput(f"{shown_name(name)}: these trees have no tracks{REMEDY}")
    return replace(trees, made_of=shown_name(name))


def satellites_of(
    trees: Mergers, halo: int, reach: float, radius: float | None, with_all: bool
) -> Satellites:
    """Those within `radius`, or else `reach` times R200c, at the last output."""
    tracks, whose, a = trees.tracks, trees.identity, float(trees.times[-1])
    assert tracks is not None and whose is not None
    if halo > (living := int(tracks.alive.sum())):
        holds = f"only the tracks 1 to {living} are" if living else "no track is"
        raise BadInput(f"--halo {halo}: in {trees.made_of}, {holds} alive at a = {a:.6g}")
    host = trees.life_of(halo)
    if not (radius := radius or reach * float(trees.own_r200c[host[-1]])):
        raise BadInput(f"--halo {halo} is too thin to have an R200c: give --radius")
    offset = nearest_image(tracks.centre - tracks.centre[halo - 1], trees.box)
    distance = np.linalg.norm(offset, axis=1)
    chosen = distance <= radius  # the host too, for now
    if with_all:
        merged = (tracks.alive == 0) & (tracks.orphan == 0) & (tracks.host > 0)
        while (more := merged & ~chosen & chosen[tracks.host - 1]).any():
            chosen |= more
    else:
        chosen &= tracks.real != 0
    rows = np.flatnonzero(chosen & (tracks.track != halo))
    rows = rows[np.argsort(-tracks.vpeak[rows], kind="stable")]
    flow = a * whose.cosmology.expansion(a) * offset[rows]
    orbit = _orbits(trees, tracks, whose, host, rows)
    cutoff_mass, cutoff_steepness = _cutoff(whose)
    copied = "track mpeak vpeak a_peak mass vmax orphan real contamination"
    return Satellites(
        **{name: getattr(tracks, name)[rows] for name in copied.split()},
        **_since_infall(orbit),
        **_stripping(trees, tracks, whose, rows),
        distance=distance[rows],
        position=offset[rows],
        velocity=tracks.velocity[rows] - tracks.velocity[halo - 1] + flow,
        orbit_times=orbit.a,
        orbit_distance=orbit.distance.astype(np.float32),
        orbit_edge=orbit.edge,
        halo=halo,
        a=a,
        radius=radius,
        m200c=float(trees.own_m200c[host[-1]]),
        r200c=float(trees.own_r200c[host[-1]]),
        particle_mass=whose.particle_mass,
        cutoff_mass=cutoff_mass,
        cutoff_steepness=cutoff_steepness,
        with_all=with_all,
        identity=whose,
    )


def _cutoff(whose: Identity) -> tuple[float, float]:
    """The half-mode mass and the steepness there. The mass is 0 if cold, and NaN if unknown."""
    if whose.linear_spectrum is None:
        return np.nan, np.nan
    parts = mass_function.recorded_parts(whose.cosmology, whose.linear_spectrum, whose.initial)
    if parts.half_mode:
        return parts.half_mode.mass, parts.half_mode.steepness
    return np.nan if parts.unfitted else 0.0, np.nan


def _places(tracks: Tracks, rows: np.ndarray) -> np.ndarray:
    """By the tracks' numbers: their places among the rows, or else the place after those."""
    place = np.full(len(tracks) + 1, len(rows))
    place[rows + 1] = np.arange(len(rows))
    return place


def _orbits(
    trees: Mergers, tracks: Tracks, whose: Identity, host: np.ndarray, rows: np.ndarray
) -> _Orbits:
    expansion, place = whose.cosmology.expansion, _places(tracks, rows)
    centre, velocity = np.full((2, len(trees.times), len(rows) + 1, 3), np.nan)
    alive = trees.output, place[tracks.of_subhalo]
    orphans = tracks.orphan_output, place[tracks.orphan_track]
    centre[alive], centre[orphans] = trees.centre, tracks.orphan_centre
    velocity[alive], velocity[orphans] = trees.velocity, tracks.orphan_velocity
    times, outputs = trees.times[trees.output[host]], []
    for a, own in zip(times, host, strict=True):
        now = trees.output[own], slice(-1)
        position = a * nearest_image(centre[now] - trees.centre[own], trees.box)
        motion = velocity[now] - trees.velocity[own] + expansion(a) * position
        profile = a * tracks.mass_radii[own].astype(float), trees.bound[own], whose.particle_mass
        outputs.append(orbits.Output(position, motion, *profile))
    steps = np.arange((len(times) - 1) * SAMPLES + 1) / SAMPLES
    ln_a = np.interp(steps, np.arange(len(times)), np.log(times))
    ages = np.cumsum([0, *(np.diff(ln_a) / expansion(np.exp(ln_a[1:] + ln_a[:-1]) ** 0.5))])
    legs = [
        orbits.leg(*ends, duration)
        for ends, duration in zip(pairwise(outputs), np.diff(ages[::SAMPLES]), strict=True)
    ]
    even = np.interp(steps, np.arange(len(times)), ages[::SAMPLES])
    first = np.linalg.norm(outputs[0].position, axis=1)
    return _Orbits(
        np.exp(np.interp(even, ages, ln_a)),
        np.column_stack([first, *(own.distance for own in legs)]),
        np.interp(even, ages[::SAMPLES], times * trees.own_r200c[host]),
        np.column_stack([first, *(own.least for own in legs)]),
        np.column_stack([np.zeros(len(rows), int), *(own.passages for own in legs)]),
    )


def _since_infall(orbit: _Orbits) -> dict[str, Any]:
    """`least` and `passages` have a first column for the first output, and then one a leg."""
    height = orbit.distance - orbit.edge
    rows, first = np.arange(len(height)), (height < 0).argmax(axis=1)
    has_been_inside, before = height[rows, first] < 0, np.maximum(first - 1, 0)
    above, below = height[rows, before], height[rows, first]
    share = above / np.where(has_been_inside & (first > 0), above - below, np.nan)
    legs = np.arange(orbit.least.shape[1])
    since = (legs >= np.ceil(first / SAMPLES)[:, np.newaxis]) & has_been_inside[:, np.newaxis]
    passed = (orbit.passages * since).cumsum(axis=1)
    after = np.repeat(passed > 0, SAMPLES, axis=1)[:, : height.shape[1]]
    return {
        "a_infall": orbit.a[before] + share * (orbit.a[first] - orbit.a[before]),
        "r_peri": np.fmin.reduce(np.where(since, orbit.least, np.nan), axis=1),
        "r_apo": np.fmax.reduce(np.where(after, orbit.distance, np.nan), axis=1),
        "passages": passed[:, -1],
    }


def _stripping(trees: Mergers, tracks: Tracks, whose: Identity, rows: np.ndarray) -> dict[str, Any]:
    """By the two criteria of van den Bosch & Ogiya (2018), with the peak in place of infall."""
    then, now = (best_of(tracks.of_subhalo, own)[rows] for own in (trees.mass, trees.output))
    a, alive = trees.a, tracks.alive[rows] == 1
    share, count = tracks.mass[rows] / tracks.mpeak[rows], tracks.mpeak[rows] / whose.particle_mass
    scale = trees.rmax[then] / RMAX_OF_NFW
    concentration = np.maximum(trees.own_r200c[then] / scale, RMAX_OF_NFW)
    enclosed = np.log1p(concentration) - concentration / (1 + concentration)
    softened = tracks.softening * trees.rhalf[now] * (a[now] / (a[then] * scale)) ** 2 / enclosed
    resolved = (share > 0.32 * (count / 1000) ** -0.8) & (share > 1.79 * softened)
    return {
        "resolved": resolved.astype(np.uint8),
        "rmax": np.where(alive, a[now] * trees.rmax[now], np.nan),
        "vmax_at_peak": trees.vmax[then],
        "rmax_at_peak": a[then] * trees.rmax[then],
    }
