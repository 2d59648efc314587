"""In a substep, distant mass is taken coarsely: an element or a parcel as one cloud, a lump, with
its mass, centre of mass and widths; and a node of the tree as a leaf.

A mass m of half-width h then errs in force by a multiple of m h²/r⁴. That may be small beside its
own force, or beside the force on any active body. Lengths are in boxes.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from sheettools.gravity.targets import MAGNITUDES
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, floats, integers
from sheettools.kernels.vectors import as_float, as_integer
from sheettools.sheet import elements
from sheettools.sheet.bounds import ActiveBounds, touches
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, MASSIVE, NODES
from sheettools.sheet.parcels import PARCEL

OWN_ERROR, ADDED_ERROR = 0.18, 1.0  # the second allows for the errors of many that add up
HALF, MASS, WORDS = 3, 6, 7  # of a lump, after the bits of its integer coordinates

_MEAN = elements.basis(elements.midpoints(elements.PARTICLES_A_SIDE)).mean(axis=0)
_NODE_SHARES = np.kron(np.kron(_MEAN, _MEAN), _MEAN)


class Coarsening(NamedTuple):
    active: ActiveBounds
    half_widths: float  # beyond which a mass errs by under α of its own force
    softness: float  # ADDED_ERROR over α times the least force on an active body

    @classmethod
    def of(
        cls, active: ActiveBounds, alpha: float, leaf_mass: float, box: float, gm: float
    ) -> Self:
        """Where the tide is T, the force is at least that across half a leaf of density T/4π."""
        tide = float(MAGNITUDES[active.tide]) * box**3 / gm
        force = (4 * math.pi * leaf_mass * tide**2) ** (1 / 3) / 2
        softness = ADDED_ERROR / (alpha * force) if force else math.inf
        return cls(active, math.sqrt(OWN_ERROR / alpha), softness)

    @classmethod
    def never(cls, active: ActiveBounds) -> Self:
        return cls(active, math.inf, math.inf)


@inline
def is_coarse(rules: Coarsening, centre: tuple, half: tuple, mass: float) -> bool:
    widest = max(half[0], half[1], half[2])
    gap = math.sqrt(math.sqrt(rules.softness * mass) * widest) - widest / 2
    gap = min(rules.half_widths * widest, max(gap, 0))
    return gap < rules.active.reach and not touches(rules.active.boxes, centre, half, gap)


@inline
def centre_of(lump: np.ndarray) -> tuple[int, int, int]:
    """In integer coordinates."""
    return as_integer(lump[0]), as_integer(lump[1]), as_integer(lump[2])


@inline
def lump_element(nodes: np.ndarray, mass: float, cloud: float, lump: np.ndarray) -> None:
    for axis in range(3):
        x, mean, squares = nodes[axis], 0.0, 0.0
        for node in range(NODES):
            mean += _NODE_SHARES[node] * np.int32(x[node] - x[CENTRE])
        for step in (1, 3, 9):
            squares += float(np.int32(x[CENTRE + step] - x[CENTRE - step])) ** 2
        lump[axis] = as_float(x[CENTRE] + int(mean))
        lump[HALF + axis] = max(math.sqrt(squares) / BOX, cloud) / 2
    lump[MASS] = mass


@inline
def lump_parcel(
    particles: np.ndarray, roles: np.ndarray, mass: float, cloud: float, lump: np.ndarray
) -> None:
    """A row of four particles fills √3.2 times their rms offset to each side."""
    for axis in range(3):
        members = offsets = squares = floats(0)
        for start in range(0, PARCEL, WIDTH):
            massive = floats(integers(lanes.load(roles, start)) & MASSIVE)
            x = massive * floats(lanes.load(particles[axis], start) - particles[axis, 0])
            members, offsets, squares = members + massive, offsets + x, squares + x * x
        count = max(lanes.total(members), 1)
        mean = lanes.total(offsets) / count
        variance = max(lanes.total(squares) / count - mean * mean, 0)
        lump[axis] = as_float(particles[axis, 0] + int(mean))
        lump[HALF + axis] = max(math.sqrt(3.2 * variance) / BOX, cloud / 2)
        lump[MASS] = mass * lanes.total(members)
