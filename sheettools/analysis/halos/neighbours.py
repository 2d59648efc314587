"""The haloes that a group has linked beyond its own R200c, in units where G m = 1.

A dense bridge puts the saddle deep in such a neighbour. The branch above it is then a bare core,
too hot to hold itself together, or all that the neighbour gets. So it is sought as a sphere too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sheettools.analysis.halos import measures, unbinding

FEWEST = 20  # bound members within R200c
REACH = 1.5  # in R200c, as far as a lone halo's group goes
ROUNDEST_BRIDGE = 0.7  # the median distance across the long axis over that along it; a ball has 2
MOST_MOVES, SETTLED = 4, 0.1  # of a centre; the last move, in R200c


class PhaseSpace(NamedTuple):
    """The members of one group."""

    tree: cKDTree  # of their positions, which do not wrap
    motion: np.ndarray
    softening: float
    unit_radius: float  # N particles have an R200c of N^⅓ times this

    def unbind(self, rows: np.ndarray) -> unbinding.Binding:
        sizes = np.array([len(rows)])
        return unbinding.unbind(self.tree.data[rows], self.motion[rows], sizes, self.softening)


class HaloSphere(NamedTuple):
    centre: np.ndarray
    radius: float  # R200c

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """Distances from the centre, in radii."""
        return np.linalg.norm(points - self.centre, axis=-1) / max(self.radius, 1e-30)


class Neighbour(NamedTuple):
    sphere: HaloSphere
    bound: np.ndarray  # the self-bound members within it, from the centre outwards
    territory: np.ndarray  # the members to which it is nearer, in radii, than any heavier halo


def neighbours(group: PhaseSpace, seeds: np.ndarray, main: HaloSphere) -> Iterator[Neighbour]:
    """Heaviest first, from the members `seeds`."""
    position, heavier = group.tree.data, [main]
    seeds = seeds[main.scaled(position[seeds]) > 1]
    counts = _overdense_counts(group, position[seeds])
    seeds = seeds[np.argsort(-counts, kind="stable")[: (counts >= FEWEST).sum()]]
    while len(seeds):
        found = _settled(group, seeds[0], heavier)
        seeds = seeds[1:]
        if found:
            heavier.append(found.sphere)
            seeds = seeds[found.sphere.scaled(position[seeds]) > 1]
            yield found


def _overdense_counts(group: PhaseSpace, centres: np.ndarray) -> np.ndarray:
    """The members within R200c, or fewer than `FEWEST`."""

    def weigh(rows: np.ndarray, count: np.ndarray) -> np.ndarray:
        radii = group.unit_radius * np.cbrt(count)
        return group.tree.query_ball_point(centres[rows], radii, return_length=True)

    return measures.spherical_overdensity(weigh, np.full(len(centres), FEWEST))


def _settled(group: PhaseSpace, seed: int, heavier: list[HaloSphere]) -> Neighbour | None:
    """The sphere moves to the minimum of its own potential, for a peak may lie on the bridge."""
    tree, position = group.tree, group.tree.data
    for _ in range(MOST_MOVES):
        (count,) = _overdense_counts(group, position[[seed]])
        sphere = HaloSphere(position[seed], group.unit_radius * np.cbrt(count))
        if count < FEWEST or any(other.scaled(sphere.centre) <= 1 for other in heavier):
            return None
        rows = np.array(tree.query_ball_point(sphere.centre, REACH * sphere.radius), int)
        rows = rows[np.argsort(sphere.scaled(position[rows]), kind="stable")]
        own = sphere.scaled(position[rows])
        nearest = np.all([own < other.scaled(position[rows]) for other in heavier], axis=0)
        rows, inside = rows[nearest], own[nearest] <= 1
        binding = group.unbind(rows)
        bound = rows[binding.bound & inside]
        depth = binding.bound_depth * binding.bound if len(bound) >= FEWEST else binding.depth
        seed = rows[depth.argmax()]
        if sphere.scaled(position[seed]) < SETTLED:
            break
    if len(bound) < FEWEST or _is_a_bridge(position[bound] - sphere.centre):
        return None
    return Neighbour(sphere, bound, rows)


def _is_a_bridge(offset: np.ndarray) -> bool:
    along = offset @ np.linalg.eigh(offset.T @ offset)[1]
    across = np.hypot(along[:, 0], along[:, 1])
    return bool(np.median(across) < ROUNDEST_BRIDGE * np.median(abs(along[:, 2])))
