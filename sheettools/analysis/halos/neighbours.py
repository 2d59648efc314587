"""The haloes that a group has linked beyond its own R200c, in units where G m = 1.

A dense bridge puts the saddle deep in such a neighbour. The branch above it is then a bare core,
too hot to hold itself together, or all that the neighbour gets. So it is sought as a sphere too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sheettools.analysis.halos import unbinding

FEWEST = 20  # bound members within R200c
REACH = 1.5  # in R200c, as far as a lone halo's group goes
ROUNDEST_BRIDGE = 0.7  # the median distance across the long axis over that along it; a ball has 2
MOST_MOVES = 4


class Sphere(NamedTuple):
    centre: np.ndarray
    radius: float  # R200c

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Distances from the centre, in radii."""
        return np.linalg.norm(points - self.centre, axis=-1) / max(self.radius, 1e-30)


class Neighbour(NamedTuple):
    sphere: Sphere
    bound: np.ndarray  # the self-bound members within it, from the centre outwards
    territory: np.ndarray  # the members to which it is nearer, in radii, than any heavier halo


def neighbours(
    tree: cKDTree,
    motion: np.ndarray,
    seeds: np.ndarray,
    main: Sphere,
    unit_radius: float,
    softening: float,
) -> Iterator[Neighbour]:
    """Heaviest first, from the members `seeds`. N particles have R200c = N^⅓ `unit_radius`."""
    position, heavier = tree.data, [main]
    seeds = seeds[main.scaled(position[seeds]) > 1]
    counts = _overdense_counts(tree, position[seeds], unit_radius)
    seeds = seeds[np.argsort(-counts, kind="stable")[: (counts >= FEWEST).sum()]]
    while len(seeds):
        found = _settled(tree, motion, seeds[0], heavier, unit_radius, softening)
        seeds = seeds[1:]
        if found:
            heavier.append(found.sphere)
            seeds = seeds[found.sphere.scaled(position[seeds]) > 1]
            yield found


def _overdense_counts(tree: cKDTree, centres: np.ndarray, unit_radius: float) -> np.ndarray:
    """The members within R200c, or fewer than `FEWEST`."""
    counts, growing = np.full(len(centres), FEWEST), np.arange(len(centres))
    while len(growing):
        radii = unit_radius * np.cbrt(counts[growing])
        inside = tree.query_ball_point(centres[growing], radii, return_length=True)
        counts[growing], growing = inside, growing[inside > counts[growing]]
    return counts


def _settled(
    tree: cKDTree,
    motion: np.ndarray,
    seed: int,
    heavier: list[Sphere],
    unit_radius: float,
    softening: float,
) -> Neighbour | None:
    """The sphere moves to the minimum of its own potential, for a peak may lie on the bridge."""
    position = tree.data
    for _ in range(MOST_MOVES):
        (count,) = _overdense_counts(tree, position[[seed]], unit_radius)
        sphere = Sphere(position[seed], unit_radius * np.cbrt(count))
        if count < FEWEST or any(other.scaled(sphere.centre) <= 1 for other in heavier):
            return None
        rows = np.array(tree.query_ball_point(sphere.centre, REACH * sphere.radius), int)
        rows = rows[np.argsort(sphere.scaled(position[rows]), kind="stable")]
        own = sphere.scaled(position[rows])
        nearest = np.all([own < other.scaled(position[rows]) for other in heavier], axis=0)
        rows, inside = rows[nearest], own[nearest] <= 1
        binding = unbinding.unbind(position[rows], motion[rows], np.array([len(rows)]), softening)
        bound = rows[binding.bound & inside]
        depth = binding.bound_depth * binding.bound if len(bound) >= FEWEST else binding.depth
        seed = rows[depth.argmax()]
        if sphere.scaled(position[seed]) < 0.1:
            break
    if len(bound) < FEWEST or _is_a_bridge(position[bound] - sphere.centre):
        return None
    return Neighbour(sphere, bound, rows)


def _is_a_bridge(offset: np.ndarray) -> bool:
    along = offset @ np.linalg.eigh(offset.T @ offset)[1]
    across = np.hypot(along[:, 0], along[:, 1])
    return bool(np.median(across) < ROUNDEST_BRIDGE * np.median(abs(along[:, 2])))
