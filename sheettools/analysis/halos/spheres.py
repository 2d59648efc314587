"""The mass in spheres, from all of a snapshot's particles, in units of the finest one's."""

import numpy as np

from sheettools.analysis.halos import friends, kdtree
from sheettools.analysis.halos.members import FEWEST_TO_MEASURE
from sheettools.cosmology.background import CRITICAL_DENSITY
from sheettools.files.snapshots.header import Header

OVERDENSITY = 200


class Spheres:
    def __init__(self, header: Header, position: np.ndarray) -> None:
        self.header = header
        stops = np.cumsum([level.count for level in header.levels[:-1]], dtype=int)
        self.trees = [kdtree.build(part, friends.LEAF_SIZE) for part in np.split(position, stops)]
        self.weights = np.array([(header.levels[0].n / lv.n) ** 3 for lv in header.levels] or [1])

    def counts(self, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """(centres, radii, levels): the particles within a row of radii about each centre."""
        box = self.header.box
        return np.stack([kdtree.count_within(t, box, centre, radii) for t in self.trees], axis=-1)

    def radius(self, mass: np.ndarray, overdensity: float = OVERDENSITY) -> np.ndarray:
        """Comoving: the sphere that a mass fills to so many times the critical density."""
        header, a = self.header, self.header.a
        critical = CRITICAL_DENSITY * (header.cosmology.expansion(a) / 100) ** 2 * a**3
        return np.cbrt(mass * header.particle_mass / (4 * np.pi / 3 * overdensity * critical))

    def overdense_mass(
        self, centre: np.ndarray, guess: np.ndarray, overdensity: float = OVERDENSITY
    ) -> np.ndarray:
        """0 if it has too few particles. From the guess, a mass moves one way until it stays."""
        mass, moving = guess.astype(float), np.arange(len(guess))
        particles = np.zeros(len(guess), int)
        while len(moving):
            radii = self.radius(mass[moving, np.newaxis], overdensity)
            counts = self.counts(centre[moving], radii)[:, 0]
            inside = counts @ self.weights
            moved = ~np.isclose(inside, mass[moving], rtol=0, atol=0.5)
            mass[moving], particles[moving] = inside, counts.sum(axis=1)
            moving = moving[moved]
        return np.where(particles >= FEWEST_TO_MEASURE, mass, 0)

    def contamination(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The share of the mass that is in coarse particles."""
        if len(self.trees) == 1:
            return np.zeros(len(centre))
        masses = self.counts(centre, radius[:, np.newaxis])[:, 0] * self.weights
        return 1 - masses[:, 0] / masses.sum(axis=1)
