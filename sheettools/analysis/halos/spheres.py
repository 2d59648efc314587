"""The mass in spheres, from all of a snapshot's particles, in units of the finest one's."""

import numpy as np

from sheettools.analysis.halos import friends, kdtree
from sheettools.analysis.halos.members import FEWEST_TO_MEASURE
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.surroundings import Surroundings
from sheettools.cosmology.background import CRITICAL_DENSITY
from sheettools.files.snapshots.header import Header
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot

OVERDENSITY = 200
BYTES_A_PARTICLE = 150  # to hold them all, with room left to work in
FORESIGHT = 4  # times the first radius about a centre: a mass may grow, and a profile follows


def radius_of(header: Header, mass: np.ndarray, overdensity: float = OVERDENSITY) -> np.ndarray:
    """Comoving: the sphere that a mass fills to so many times the critical density."""
    critical = CRITICAL_DENSITY * (header.cosmology.expansion(header.a) / 100) ** 2 * header.a**3
    return np.cbrt(mass * header.particle_mass / (4 * np.pi / 3 * overdensity * critical))


class Spheres:
    """Of a large snapshot it holds what lies around the centres, and reads more as they need."""

    def __init__(self, snap: Snapshot) -> None:
        self.snap, self.header = snap, (header := snap.header)
        self.weights = np.array([mass / header.particle_mass for _, mass in header.classes])
        self.is_whole = header.count <= budget.fitting(BYTES_A_PARTICLE)
        self._near: Surroundings | None = None
        self._corners = np.empty((2, 0, 3))
        self.trees = self._read() if self.is_whole else []

    def counts(self, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """(centres, radii, classes): the particles within a row of radii about each centre."""
        if not self.is_whole:
            self._hold(centre, radii.max(axis=1, keepdims=True))
        box = self.header.box
        return np.stack([kdtree.count_within(t, box, centre, radii) for t in self.trees], axis=-1)

    def forget(self) -> None:
        """Before a turn to other places."""
        if not self.is_whole:
            self.trees, self._near, self._corners = [], None, np.empty((2, 0, 3))

    def _hold(self, centre: np.ndarray, radius: np.ndarray) -> None:
        if self._near:
            lacking = ~self._near.covers(centre - radius, centre + radius)
            if not lacking.any():
                return
            centre, radius = centre[lacking], radius[lacking]
        wanted = centre - FORESIGHT * radius, centre + FORESIGHT * radius
        low, high = self._corners = np.concatenate([self._corners, wanted], axis=1)
        self.trees, self._near = [], Surroundings(low, high, self.header.box)
        self.trees = self._read()

    def _read(self) -> list[kdtree.KdTree]:
        """A tree for each class of mass."""
        header, near, trees = self.header, self._near, []
        for rows in map(header.level_rows, range(len(header.classes))):
            parts = (self.snap.positions(*run) for run in chunks(rows))
            points = np.concatenate([part[near.holds(part)] if near else part for part in parts])
            trees.append(kdtree.grow(points, kdtree.leaves(len(points), friends.LEAF_SIZE)))
        return trees

    def radius(self, mass: np.ndarray, overdensity: float = OVERDENSITY) -> np.ndarray:
        return radius_of(self.header, mass, overdensity)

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
        if len(self.weights) == 1:
            return np.zeros(len(centre))
        masses = self.counts(centre, radius[:, np.newaxis])[:, 0] * self.weights
        return 1 - masses[:, 0] / masses.sum(axis=1)
