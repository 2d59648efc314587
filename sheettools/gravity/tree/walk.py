"""The steps of a walk, which opens nodes until all are small enough as seen from a box of targets.

Nodes wait in a queue, in the working rows of the list of sources. The first to be queued goes
first, so the processor need not wait for one to know the next. Each kind has its own loop.
"""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.targets import MAGNITUDES
from sheettools.gravity.tree.clouds import Place
from sheettools.gravity.tree.octets import WEIGHT, links_of, octants, of_children
from sheettools.gravity.tree.source_lists import GIVEN
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Lanes, Vector, floats, maximum
from sheettools.kernels.vectors import as_float, as_integer, dot

FIRST_OPENING_ANGLE = 0.4  # side/distance, for targets with no last field

# The rows of the queue: a node's centre, the side of its children, and the bits of the numbers of
# its octet and of its tree's first.
QUEUE, _SIDE, _OCTET, _ROOT, PAST_QUEUE = GIVEN, GIVEN + 3, GIVEN + 4, GIVEN + 5, GIVEN + 6

Bounds = tuple[Vector, Vector]  # the middle and the half-widths of a box
Tolerances = tuple[float, float]  # α|f| and α_T|T|


class Criteria(NamedTuple):
    periodic: bool
    cut: float  # 1/(the cone's radius)
    force_limit: float  # α, over the unit of force
    tide_limit: float
    units: np.ndarray  # of each component of the field


class Siblings(NamedTuple):
    """The children of a node that has been opened."""

    octet: np.ndarray
    root: int
    centres: Vector
    side: float


@inline
def tolerances_of(force: int, tide: int, criteria: Criteria) -> Tolerances:
    """From these two bytes of a last field."""
    return MAGNITUDES[force] * criteria.force_limit, MAGNITUDES[tide] * criteria.tide_limit


@inline
def opening_limits(tolerances: Tolerances, nearest: float) -> tuple[Tolerances, float]:
    """A node within `nearest` sides is opened whatever its mass. With no last field, only that."""
    if tolerances[0] == 0:
        return (np.inf, np.inf), 1 / FIRST_OPENING_ANGLE
    return tolerances, nearest


@inline
def too_coarse(children: Siblings, r2: Lanes, within2: float, tolerances: Tolerances) -> Lanes:
    """Those to be opened at the squared distances r2: all that are divided and either that close,
    or have M L²/r⁴ > α|f| or M L²/r⁵ > α_T|T| (eq. C3, C4)."""
    (octet, _, _, side), (force, tide) = children, tolerances
    moment2, r4 = of_children(octet, WEIGHT) * (side * side), r2 * r2
    heavy = (moment2 > r4 * force) | (moment2 > r4 * lanes.sqrt(r2) * tide)
    return (links_of(octet) > 0) & ((r2 < within2) | heavy)


@inline
def enqueue(sources: np.ndarray, entry: int, place: Place, octet: int, root: int) -> None:
    sources[QUEUE, entry], sources[QUEUE + 1, entry], sources[QUEUE + 2, entry] = place[:3]
    sources[_SIDE, entry] = place[3] / 2
    sources[_OCTET, entry], sources[_ROOT, entry] = as_float(octet), as_float(root)


@inline
def enqueue_children(sources: np.ndarray, queued: int, children: Siblings, opened: Lanes) -> int:
    """Returns the queue's new length."""
    (octet, root, centres, side), stride = children, sources.shape[1]
    links = links_of(octet)
    rows = (*centres, floats(0 * links) + side * 0.5, links + root, 0 * links + root)
    lanes.store_selected(sources, QUEUE * stride + queued, stride, rows, opened)
    return queued + lanes.count_true(opened)


@inline
def dequeue(sources: np.ndarray, entry: int, octets: np.ndarray) -> Siblings:
    node, (x, y, z) = sources[:, entry], octants()
    side = node[_SIDE]
    centres = x * side + node[QUEUE], y * side + node[QUEUE + 1], z * side + node[QUEUE + 2]
    return Siblings(octets[as_integer(node[_OCTET])], as_integer(node[_ROOT]), centres, side)


@inline
def gap2(point: Vector, middle: Vector, half: Vector, margin: float) -> Lanes:
    """The squared distance of points from a box that is wider by `margin` on every side."""
    gap = (
        maximum(lanes.absolute(point[0] - middle[0]) - (half[0] + np.float32(margin)), 0),
        maximum(lanes.absolute(point[1] - middle[1]) - (half[1] + np.float32(margin)), 0),
        maximum(lanes.absolute(point[2] - middle[2]) - (half[2] + np.float32(margin)), 0),
    )
    return dot(gap, gap)
