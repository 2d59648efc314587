"""The tree of points. A node is divided until it holds up to eight, which its octet then lists."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.points.settings import PointSettings
from sheettools.gravity.substep.lumps import Coarsening
from sheettools.gravity.tree import build
from sheettools.gravity.tree.build import Built, Orders, Workshop
from sheettools.gravity.tree.clouds import (
    DENSITY,
    LOW,
    MOST_A_VISIT,
    OCTANT_SUMS,
    Cell,
    Node,
    locate,
    sides_reached,
    sum_octants,
)
from sheettools.gravity.tree.forest import Builder
from sheettools.gravity.tree.octets import DETAIL, MASS, MOMENT, ROWS, WEIGHT, link_of, of_children
from sheettools.gravity.tree.subcells import Subcells
from sheettools.gravity.tree.visits import PARCEL_OF_PARTICLES, Spread, visitor_of
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Vector, floats, integers
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import load3
from sheettools.sheet.matter import MASSIVE, Matter, mass_in
from sheettools.sheet.parcels import PARCEL

FINEST = 1 / 64  # softenings; more than eight particles in such a node act as one
_LEAST_MASS = np.float32(1e-37)  # by which a moment is divided


class PointRules(NamedTuple):
    particle_mass: float
    smallest: float  # side of a node


class PointBuilder(Builder):
    def __init__(self, settings: PointSettings) -> None:
        empty = np.zeros((1, ROWS, 8), np.float32)
        super().__init__(settings, FINEST * settings.softening, empty, _graft)

    def _spread(self, matter: Matter) -> Spread:
        return Spread(0.0, np.zeros(len(matter.parcels)), Coarsening.never(matter.active))

    def _build_cells(self, matter: Matter, orders: Orders, workshop: Workshop) -> int:
        rules = PointRules(float(matter.particle_mass), self._smallest)
        return _build_cell(len(orders.runs), 1, orders, workshop, rules)


@shared
def _build_cell(piece: Piece, orders: Orders, workshop: Workshop, rules: PointRules) -> int:
    return build.build_cell(piece, orders, workshop, _list_points, _fill_octet, rules)


@subroutine
def _list_points(cell: Cell, rules: PointRules, clouds: np.ndarray) -> int:
    """The massive particles in the cell, as clouds whose two corners are one."""
    count, visitors = 0, cell.visitors
    for visit in cell.visits:
        if count + MOST_A_VISIT > clouds.shape[1]:
            return -1
        kind, number, image = visitor_of(visit, cell.indices, cell.grid)
        if kind != PARCEL_OF_PARTICLES:
            continue
        particles, roles = visitors.particles[number], visitors.roles[number]
        mass = floats(mass_in(roles[0], visitors.widths[number], rules.particle_mass))
        for start in range(0, PARCEL, WIDTH):
            x, inside = locate(load3(particles, start, PARCEL), image, cell.root, cell.grid)
            keep = inside & (integers(lanes.load(roles, start)) & MASSIVE > 0)
            if lanes.any_true(keep):
                lanes.store_selected(clouds, count, clouds.shape[1], (*x, *x, mass), keep)
                count += lanes.count_true(keep)
    return count


@inline
def _fill_octet(
    cell: Cell, rules: PointRules, clouds: np.ndarray, node: Node, octet: np.ndarray, reaching: Any
) -> int:
    if node.stop - node.first <= 8:
        _fill_with_points(clouds, node, octet)
        return 0
    sums, chosen = lanes.scratch(np.float32, OCTANT_SUMS), 0
    sum_octants(clouds, node, _halves, 1.0, sums, reaching)
    for child in range(8):
        mass, few = sums[child], reaching[child] <= 8
        octet[MASS, child], octet[WEIGHT, child], octet[DETAIL, child] = mass, mass, not few
        for axis in range(3):
            offset = sums[8 + 8 * axis + child] / max(mass, _LEAST_MASS)
            octet[MOMENT + axis, child] = node.centre[axis] + offset
        divided = reaching[child] > 0 if few else mass > 0 and node.side >= 2 * rules.smallest
        chosen |= divided << child
    return chosen


@inline
def _halves(
    clouds: np.ndarray, at: int, axis: int, middle: float, side: float
) -> tuple[Vector, Vector]:
    """For `sum_octants`: a point is wholly in one half."""
    x, _, in_lower, in_upper = sides_reached(clouds, at, axis, middle)
    lower, upper = floats(in_lower), floats(in_upper)
    return (lower, x, lower), (upper, x, upper)


@inline
def _fill_with_points(clouds: np.ndarray, node: Node, octet: np.ndarray) -> None:
    for child in range(8):
        point = node.first + child
        for axis in range(3):
            octet[MOMENT + axis, child] = clouds[LOW + axis, point]
        mass = clouds[DENSITY, point] if point < node.stop else 0
        octet[MASS, child], octet[WEIGHT, child] = mass, mass


@kernel
def _graft(subcells: Subcells, divided: np.ndarray, built: Built) -> None:
    build.graft(subcells, divided, built, _fill_centres_of_mass)


@inline
def _fill_centres_of_mass(octet: np.ndarray, side: float, tree: np.ndarray) -> None:
    for child in range(8):
        below, mass = tree[link_of(octet, child)], max(octet[MASS, child], _LEAST_MASS)
        for row in range(MOMENT, MOMENT + 3):
            moments = of_children(below, MASS) * of_children(below, row)
            octet[row, child] = lanes.total(moments / mass)
