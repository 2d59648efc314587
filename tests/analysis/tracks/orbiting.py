"""Rigid Hernquist spheres on exact orbits about a larger one, as a series of snapshots."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from sheettools.cosmology.background import GRAVITY, Cosmology
from tests.analysis.halos.planted import CONCENTRATION, CUT, PARTICLE_MASS, sphere
from tests.analysis.synthetic import write_particles

HOST, SATELLITE = 6000, 150  # particles within R200c
COSMOLOGY = Cosmology()


class Orbit(NamedTuple):
    """The truth, at fine times. Lengths are physical."""

    a: np.ndarray
    position: np.ndarray
    velocity: np.ndarray

    @property
    def distance(self):
        return np.linalg.norm(self.position, axis=1)

    @property
    def pericentres(self):
        return np.flatnonzero(np.diff(np.sign(np.diff(self.distance))) > 0) + 1


def orbit(position, velocity, r200c, times):
    """From a place and a velocity in units of the host's R200c and V200c."""
    scale, gm = r200c / CONCENTRATION, GRAVITY * PARTICLE_MASS * HOST * (1 + 1 / CONCENTRATION) ** 2

    def change(ln_a, state):
        r = np.linalg.norm(state[:3])
        inside = min(r, CUT * scale)
        pull = -gm * (inside / (inside + scale)) ** 2 * state[:3] / r**3
        return np.append(state[3:], pull) / COSMOLOGY.expansion(np.exp(ln_a))

    speed = np.sqrt(GRAVITY * PARTICLE_MASS * HOST / r200c)
    start = np.append(np.multiply(position, r200c), np.multiply(velocity, speed))
    ln_a = np.linspace(np.log(times[0]), np.log(times[-1]), 2000 * (len(times) - 1) + 1)
    states = solve_ivp(change, ln_a[[0, -1]], start, t_eval=ln_a, rtol=1e-8, atol=1e-10).y.T
    return Orbit(np.exp(ln_a), states[:, :3], states[:, 3:])


def write_series(folder, starts, times, seed, counts=None, host=HOST):
    """`starts`: each satellite's place and velocity. The host lies across the box's corner.

    Returns the files, the orbits, each sphere's first ID, and the box.
    """
    rng = np.random.default_rng(seed)
    *body, r200c = sphere(host, rng)
    spheres = [sphere(count, rng, 10)[:2] for count in counts or [SATELLITE] * len(starts)]
    spheres = [(x, v - v.mean(axis=0)) for x, v in (body, *spheres)]
    orbits = [orbit(*start, r200c, times) for start in starts]
    sizes = [len(x) for x, _ in spheres]
    box = np.cbrt(sum(sizes) * PARTICLE_MASS / COSMOLOGY.mean_density)
    paths = [folder / f"snap_{index:02}.hdf5" for index in range(len(times))]
    for index, (path, a) in enumerate(zip(paths, times, strict=True)):
        places = [(0, 0), *((o.position[2000 * index], o.velocity[2000 * index]) for o in orbits)]
        moved = [(x + at, v + w) for (x, v), (at, w) in zip(spheres, places, strict=True)]
        position, velocity = (np.vstack(parts) for parts in zip(*moved, strict=True))
        velocity -= COSMOLOGY.expansion(a) * position
        write_particles(path, position / a % box, velocity, a, box)
    return paths, orbits, np.cumsum([1, *sizes[:-1]]), box
