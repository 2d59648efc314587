"""What is measured of a halo, from plain arrays of members of equal mass.

Each function takes many haloes at once, as `Groups`. A `radius` must rise within each of them.
"""

from collections.abc import Callable

import numpy as np

from sheettools.analysis.halos.groups import Groups
from sheettools.files.snapshots.header import nearest_image

FEWEST_TO_MEASURE = 10  # particles, below which a radius or a mean is mostly noise
FEWEST_FOR_A_CONCENTRATION = 50  # members within R200c
LEAST_CONCENTRATION = 0.1


def distances(points: np.ndarray, centre: np.ndarray, box: float) -> np.ndarray:
    return np.linalg.norm(nearest_image(points - centre, box), axis=-1)


def from_centre_of_mass(groups: Groups, points: np.ndarray, box: float) -> np.ndarray:
    """Each member's offset, in groups that may lie across the edge of the box."""
    phase = (points * (2 * np.pi / box)).astype(np.float32)
    middle = np.arctan2(groups.total(np.sin(phase)), groups.total(np.cos(phase)))
    offsets = nearest_image(points - middle[groups.of_member] * (box / (2 * np.pi)), box)
    return offsets - groups.mean(offsets)[groups.of_member]


def second_moments(groups: Groups, offset: np.ndarray) -> np.ndarray:
    """(groups, 3, 3)."""
    return np.stack([groups.mean(offset * offset[:, [axis]]) for axis in range(3)], axis=1)


def axis_ratios(moments: np.ndarray, grain: float) -> np.ndarray:
    """b/a and c/a from the second moments, of members that are cubes of the side `grain`."""
    axes2 = np.linalg.eigvalsh(moments) + grain**2 / 12
    return np.sqrt(axes2[:, 1::-1] / axes2[:, 2:])


def vmax(groups: Groups, radius: np.ndarray, gm: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The peak of the circular velocity, and its radius. `gm` is G times a member's mass."""
    enclosed = groups.places()
    enough = enclosed >= np.minimum(groups.sizes, FEWEST_TO_MEASURE)[groups.of_member]
    peak = groups.peak(enough * enclosed / radius)
    return np.sqrt(gm * enclosed[peak] / radius[peak]), radius[peak]


def half_mass_radius(groups: Groups, radius: np.ndarray) -> np.ndarray:
    return radius[groups.starts + (groups.sizes - 1) // 2]


def overdense_members(
    groups: Groups, radius: np.ndarray, radius_of: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The most members N that lie within `radius_of(N)`, or 0 if they are too few."""
    enclosed = groups.places()
    count = groups.largest(enclosed * (radius <= radius_of(enclosed)))
    return np.where(count >= FEWEST_TO_MEASURE, count, 0.0)


def spherical_overdensity(
    weigh: Callable[[np.ndarray, np.ndarray], np.ndarray], guess: np.ndarray
) -> np.ndarray:
    """The masses, in particles, that fill their own spheres to an overdensity.

    `weigh(rows, mass)` gives what lies in the spheres that these masses would fill, about some of
    the centres. From the guess, each mass moves one way until it stays.
    """
    mass, moving = guess.astype(float), np.arange(len(guess))
    while len(moving):
        inside = weigh(moving, mass[moving])
        mass[moving], moving = inside, moving[np.abs(inside - mass[moving]) > 0.5]
    return mass


def spin(
    groups: Groups, radius: np.ndarray, turning: np.ndarray, mass: np.ndarray, edge: np.ndarray
) -> np.ndarray:
    """That of Bullock et al. (2001) within `edge`, where G m = 1. `turning` is r × v."""
    within = radius <= edge[groups.of_member]
    momentum = np.linalg.norm(groups.total(turning * within[:, np.newaxis]), axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return momentum / groups.total(within) / np.sqrt(2 * mass * edge)


def concentration(groups: Groups, radius: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Of the NFW profile that has the half-mass radius of the members within `edge`."""
    inner = groups.total(radius <= edge[groups.of_member])
    with np.errstate(divide="ignore", invalid="ignore"):
        half = radius[groups.starts + inner // 2] / edge
    x = np.geomspace(0.01, 1e4, 1000)
    mass = np.log1p(x) - x / (1 + x)
    halves = np.exp(np.interp(np.log(mass / 2), np.log(mass), np.log(x))) / x
    usable = x > LEAST_CONCENTRATION
    found = np.interp(-half, -halves[usable], x[usable], left=np.nan, right=np.nan)
    return np.where(inner >= FEWEST_FOR_A_CONCENTRATION, found, np.nan)
