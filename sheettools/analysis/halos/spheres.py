"""The mass in spheres, from all of a snapshot's particles, in units of the finest one's."""

import numpy as np

from sheettools.analysis.halos import kdtree, measures
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import rows_where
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


def rows_within(snap: Snapshot, centre: np.ndarray, radius: float) -> np.ndarray:
    def is_inside(start: int, stop: int) -> np.ndarray:
        return measures.distances(snap.positions(start, stop), centre, snap.header.box) <= radius

    return rows_where(is_inside, snap.header.count)


class Spheres:
    """Of a large snapshot it holds what lies around the centres, and reads more as they need."""

    def __init__(self, snap: Snapshot) -> None:
        self.snap, self.header = snap, (header := snap.header)
        self.weights = np.array([mass / header.particle_mass for _, mass in header.classes])
        self.is_whole = header.count <= budget.fitting(BYTES_A_PARTICLE)
        self._near: Surroundings | None = None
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
            self.trees, self._near = [], None

    def _hold(self, centre: np.ndarray, radius: np.ndarray) -> None:
        if self._near:
            lacking = ~self._near.covers(centre - radius, centre + radius)
            if not lacking.any():
                return
            centre, radius = centre[lacking], radius[lacking]
        low, high, near = centre - FORESIGHT * radius, centre + FORESIGHT * radius, self._near
        self.trees = []  # before the next ones take their room
        self._near = near.widened(low, high) if near else Surroundings(low, high, self.header.box)
        self.trees = self._read()

    def _read(self) -> list[kdtree.KdTree]:
        """A tree for each class of mass."""
        header, near, trees = self.header, self._near, []
        for rows in map(header.level_rows, range(len(header.classes))):
            parts = (self.snap.positions(*run) for run in chunks(rows))
            points = np.concatenate([part[near.holds(part)] if near else part for part in parts])
            trees.append(kdtree.grow(points, kdtree.leaves(len(points))))
        return trees

    def radius(self, mass: np.ndarray, overdensity: float = OVERDENSITY) -> np.ndarray:
        return radius_of(self.header, mass, overdensity)

    def extent(self, mass200: np.ndarray, members: np.ndarray) -> np.ndarray:
        """R200c, or for a group that is too thin to have one, that of a halo of its mass."""
        return self.radius(np.where(mass200 > 0, mass200, members))

    def overdense_mass(
        self, centre: np.ndarray, guess: np.ndarray, overdensity: float = OVERDENSITY
    ) -> np.ndarray:
        """0 if it has too few particles."""
        particles = np.zeros(len(guess), int)

        def weigh(rows: np.ndarray, mass: np.ndarray) -> np.ndarray:
            counts = self.counts(centre[rows], self.radius(mass[:, np.newaxis], overdensity))[:, 0]
            particles[rows] = counts.sum(axis=1)
            return counts @ self.weights

        mass = measures.spherical_overdensity(weigh, guess)
        return np.where(particles >= measures.FEWEST_TO_MEASURE, mass, 0)

    def contamination(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """The share of the mass that is in coarse particles."""
        if len(self.weights) == 1:
            return np.zeros(len(centre))
        masses = self.counts(centre, radius[:, np.newaxis])[:, 0] * self.weights
        return 1 - masses[:, 0] / masses.sum(axis=1)
