"""Orbits about a host between outputs. Lengths are physical, and velocities have the Hubble flow.

No curve through the outputs' places finds a close pericentre. So each orbit is
integrated forward from one output and backward from the next, in the host's spherical profile,
and each of the two counts the more, the nearer it is to its start.
"""

from typing import NamedTuple

import numpy as np

from sheettools.cosmology.background import GRAVITY
from sheettools.files.tracks import MASS_SHARES

STEPS, SAMPLES = 128, 8  # between two outputs: of the integration, and those that are kept
FEWEST_INSIDE = 5  # particles; further in, the mass is taken to grow as r², as in NFW's cusp


class Output(NamedTuple):
    """The host, and bodies in its frame. Those that are absent have NaN."""

    position: np.ndarray
    velocity: np.ndarray
    mass_radii: np.ndarray
    members: int
    particle_mass: float


class Leg(NamedTuple):
    """From one output to the next, for each body."""

    distance: np.ndarray  # (bodies, SAMPLES), at even times, and last at the later output
    least: np.ndarray
    passages: np.ndarray


def leg(start: Output, end: Output, duration: float) -> Leg:
    """`duration` is in (Mpc/h)/(km/s)."""
    paths = _flight(start, duration), _flight(end, -duration)[::-1]
    forward, backward = radii = np.linalg.norm(paths, axis=-1)
    weight = _smooth(np.linspace(0, 1, STEPS + 1))[:, np.newaxis]
    blended = (1 - weight) * forward + weight * backward
    # The two pass their pericentres at slightly different times, so `blended` would miss them.
    late = _smooth(radii.argmin(axis=1).mean(axis=0) / STEPS)
    least = (1 - late) * _closest(paths[0]) + late * _closest(paths[1])
    falling = np.diff(radii, axis=1) < 0
    turns = (falling[:, :-1] & ~falling[:, 1:]).sum(axis=1).min(axis=0)
    before, after = (np.einsum("ij,ij->i", own.position, own.velocity) for own in (start, end))
    return Leg(
        blended[STEPS // SAMPLES :: STEPS // SAMPLES].T,
        np.minimum(least, np.minimum(forward[0], backward[-1])),
        np.maximum(turns, (before < 0) & (after >= 0)),
    )


def _smooth(share: np.ndarray) -> np.ndarray:
    return share**2 * (3 - 2 * share)


def _flight(at: Output, duration: float) -> np.ndarray:
    """(STEPS + 1, bodies, 3), by the leapfrog."""
    counts = np.ceil(MASS_SHARES * at.members)
    known = counts >= min(FEWEST_INSIDE, at.members)
    ln_r, ln_gm = np.log(at.mass_radii[known]), np.log(GRAVITY * at.particle_mass * counts[known])
    ln_r, ln_gm = np.append(ln_r[0] - 30, ln_r), np.append(ln_gm[0] - 60, ln_gm)
    step, position, velocity = duration / STEPS, at.position, at.velocity
    path = [position]
    for _ in range(STEPS):
        position = position + step / 2 * velocity
        r = np.log(np.einsum("ij,ij->i", position, position) + 1e-300)[:, np.newaxis] / 2
        velocity = velocity - step * np.exp(np.interp(r, ln_r, ln_gm) - 3 * r) * position
        path.append(position := position + step / 2 * velocity)
    return np.array(path)


def _closest(path: np.ndarray) -> np.ndarray:
    """The least distance from the centre, along straight lines between the steps."""
    start, stride = path[:-1], np.diff(path, axis=0)
    along = -(start * stride).sum(axis=-1) / ((stride**2).sum(axis=-1) + 1e-300)
    return np.linalg.norm(start + along.clip(0, 1)[..., np.newaxis] * stride, axis=-1).min(axis=0)
