"""The sphere of Hernquist (1990), with G = M = a = t* = 1 (eq. 33): its field, and samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, POTENTIAL, TIDE
from sheettools.gravity.targets import Targets
from sheettools.kernels.compiler import kernel
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL


def energy(position: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return (velocity**2).sum(axis=1) / 2 - 1 / (1 + np.linalg.norm(position, axis=1))


def exact_field(position: np.ndarray) -> np.ndarray:
    """Rows of the field at points (n, 3); the force is that of eq. 28, inwards."""
    rows = np.empty((len(position), COMPONENTS))
    _fill_field(np.ascontiguousarray(position), rows)
    return rows


@kernel
def _fill_field(position: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        x = position[row]
        r = max(math.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2), 1e-9)  # the cusp is singular
        depth = 1 / (1 + r)
        pull, stretch = depth * depth / r, (3 * r + 1) * (depth / r) ** 3
        rows[row, POTENTIAL], column = -depth, TIDE
        for i in range(3):
            rows[row, FORCE + i] = -pull * x[i]
            for j in range(i, 3):
                rows[row, column] = stretch * x[i] * x[j] - pull * (i == j)
                column += 1


@dataclass(frozen=True)
class AnalyticGravity:
    """The exact field of a sphere in the middle of a box, in the place of a solver."""

    box: float
    reach: float = 0.0  # it needs no mass

    def fields(
        self, matter: Matter, targets: Targets, seed: tuple[float, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        active = np.flatnonzero(targets.rung >= targets.lowest_rung)
        position = targets.position[active // PARCEL, :, active % PARCEL]
        yield active, exact_field((position / BOX - 0.5) * self.box).astype(np.float32)


@dataclass(frozen=True)
class Sample:
    position: np.ndarray
    velocity: np.ndarray
    mass: float  # of all its bodies together

    def __len__(self) -> int:
        return len(self.position)


def sample(count: int, outermost: float, random: np.random.Generator) -> Sample:
    """Bodies with the density of eq. 27 and isotropic velocities, the most bound first.

    Orbits that could pass the radius `outermost` are left out, with their mass. A cut in energy
    keeps the rest in equilibrium, and takes under 1% of the density at a fifth of that radius.
    """
    position, velocity, drawn = np.empty((0, 3)), np.empty((0, 3)), 0
    while missing := count - len(position):
        root = np.sqrt(random.random(missing))
        r = root / np.maximum(1 - root, 1e-12)
        x = r[:, None] * _directions(missing, random)
        v = _speeds(r, random)[:, None] * _directions(missing, random)
        kept = energy(x, v) < -1 / (1 + outermost)
        position, velocity = np.vstack([position, x[kept]]), np.vstack([velocity, v[kept]])
        drawn += missing
    order = np.argsort(energy(position, velocity))
    return Sample(position[order], velocity[order], count / max(drawn, 1))


def _directions(count: int, random: np.random.Generator) -> np.ndarray:
    vectors = random.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _speeds(r: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """By rejection, from p(v) ∝ v² F(E), where F ∝ (1 + E)^(−5/2) B(−E) and B is rising.

    Without B, the variable w = (v²/2)/(1 + E) has the distribution √w up to −φ.
    """
    depth = 1 / (1 + r)
    kinetic, waiting = np.empty_like(r), np.arange(len(r))
    while len(waiting):
        psi = depth[waiting]
        w = psi * random.random(len(waiting)) ** (2 / 3)
        kinetic[waiting] = trial = (1 - psi) * w / (1 - w)
        waiting = waiting[random.random(len(waiting)) * _bracket(psi) > _bracket(psi - trial)]
    return np.sqrt(2 * kinetic)


def _bracket(binding: np.ndarray) -> np.ndarray:
    """B of the distribution function; near 0 its terms cancel, and a series takes over."""
    e = np.clip(binding, 0, 1)
    q = np.sqrt(e)
    closed = 3 * np.arcsin(q) + q * np.sqrt(1 - e) * (1 - 2 * e) * (8 * e * e - 8 * e - 3)
    series = q * e * e * (128 / 5 - e * (192 / 7 - e * (16 / 3 + e * 8 / 11)))
    return np.where(q < 0.05, series, closed)
