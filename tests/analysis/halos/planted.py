"""Hernquist spheres in equilibrium, one inside another, among the particles of a whole box."""

import numpy as np

from sheettools.cosmology.background import GRAVITY, Cosmology
from tests.analysis.synthetic import sphere_of, write_particles

CONCENTRATION = 5  # R200c over the scale radius
CUT = 12  # in scale radii
PARTICLE_MASS = 1e8


def _distribution(binding):
    """Hernquist (1990), eq. 17, up to a factor; `binding` is -E in GM/a."""
    q = np.sqrt(np.clip(binding, 0, 1 - 1e-9))
    bracket = 3 * np.arcsin(q) + q * np.sqrt(1 - q**2) * (1 - 2 * q**2) * (8 * q**4 - 8 * q**2 - 3)
    return np.maximum(bracket, 0) / (1 - q**2) ** 2.5


def sphere(count, rng, concentration=CONCENTRATION):
    """Positions, velocities and R200c, for `count` particles within that."""
    critical = Cosmology().mean_density / Cosmology().omega_m
    r200c = np.cbrt(count * PARTICLE_MASS / (4 * np.pi / 3 * 200 * critical))
    scale, whole = r200c / concentration, count * (1 + 1 / concentration) ** 2
    inside = (CUT / (1 + CUT)) ** 2
    root = np.sqrt(rng.uniform(0, inside, round(whole * inside)))
    depth, steps = 1 - root, np.linspace(0, 1, 65)[1:] ** 1.5  # speeds, over that of escape
    weight = steps**2 * np.gradient(steps) * _distribution(np.outer(depth, 1 - steps**2))
    running = np.cumsum(weight, axis=1)
    drawn = (running < rng.uniform(size=(len(root), 1)) * running[:, -1:]).sum(axis=1)
    speed = steps[drawn] * np.sqrt(2 * depth * GRAVITY * whole * PARTICLE_MASS / scale)
    return sphere_of(scale * root / depth, rng), sphere_of(speed, rng), r200c


def vmax(position):
    radius = np.sort(np.linalg.norm(position, axis=1))
    return np.sqrt(GRAVITY * PARTICLE_MASS * np.arange(1, len(radius) + 1) / radius)[9:].max()


def write(path, parts):
    """The box is as large as their mass makes it; they lie across its corner."""
    position, velocity = (np.vstack(arrays) for arrays in zip(*parts, strict=True))
    box = np.cbrt(len(position) * PARTICLE_MASS / Cosmology().mean_density)
    write_particles(path, position % box, velocity, box=box)
    return box


def nfw(count, concentration, rng, cut=1.2):
    """As `sphere`, out to `cut` R200c, with the Gaussian velocities of Jeans's equation."""
    critical = Cosmology().mean_density / Cosmology().omega_m
    r200c = np.cbrt(count * PARTICLE_MASS / (4 * np.pi / 3 * 200 * critical))
    x = np.geomspace(1e-3, 100 * concentration, 600)
    mass = np.log1p(x) - x / (1 + x)
    mass *= count / np.interp(concentration, x, mass)
    radius, density = x * r200c / concentration, 1 / (x * (1 + x) ** 2)
    weight = density * GRAVITY * PARTICLE_MASS * mass / radius * np.log(x[1] / x[0])
    dispersion = np.sqrt(np.cumsum(weight[::-1])[::-1] / density)
    total = np.interp(cut * concentration, x, mass)
    drawn = np.interp(rng.uniform(0, total, round(total)), mass, radius)
    velocity = rng.normal(size=(len(drawn), 3)) * np.interp(drawn, radius, dispersion)[:, None]
    return sphere_of(drawn, rng), velocity, r200c


def bridged(rng, counts, concentrations, apart, bridge, width, heat, speed):
    """Two haloes on the x axis and a bridge of particles; and the haloes' centres.

    `apart` and `width` are in the first one's R200c, `heat` and `speed` in its Vmax.
    """
    (*large, radius), (*small, _) = map(nfw, counts, concentrations, [rng] * 2)
    place, unit = np.array([apart * radius, 0, 0]), vmax(large[0])
    line = rng.normal(size=(bridge, 3)) * width * radius
    line[:, 0] = rng.uniform(0.5 * radius, place[0], bridge)
    neighbour = small[0] + place, small[1] - [speed * unit, 0, 0]
    parts = [large, neighbour, (line, rng.normal(size=(bridge, 3)) * heat * unit)]
    return parts, np.array([0 * place, place])
