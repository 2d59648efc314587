"""The tree of cubes: which cubes are divided, and the moments of each."""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.cubes.clouds import GHOST_MASS, NARROWEST, SAMPLES, Masses, list_clouds
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.substep.lumps import Coarsening, is_coarse
from sheettools.gravity.tree import build
from sheettools.gravity.tree.build import Built, Orders, Workshop, in_boxes, in_reach
from sheettools.gravity.tree.clouds import (
    DENSITY,
    HIGH,
    OCTANT_SUMS,
    Cell,
    Node,
    octants_reached,
    sides_reached,
    sum_octants,
)
from sheettools.gravity.tree.forest import Builder, smallest_side
from sheettools.gravity.tree.octets import (
    DETAIL,
    LINK,
    MASS,
    MOMENT,
    OCTANTS,
    ROWS,
    WEIGHT,
    link_of,
    of_children,
)
from sheettools.gravity.tree.settings import LEAVES_A_TOP_CELL
from sheettools.gravity.tree.subcells import Subcells
from sheettools.gravity.tree.visits import Spread
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import WIDTH, Vector, floats, maximum, minimum
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import plus_scaled
from sheettools.sheet.matter import Matter

MISPLACED = 6  # in the row of DETAIL, after the second moments


class Refinement(NamedTuple):
    by_ghosts: bool
    smallest: float  # side of a node
    largest: float  # side of a leaf
    leaf_mass: float
    fine_mass: float  # heavier particles are wide clouds; infinite if none is
    mean_density: float


CubeRules = tuple[Masses, Refinement]


class CubeBuilder(Builder):
    settings: CubeSettings

    def __init__(self, settings: CubeSettings) -> None:
        super().__init__(settings, settings.l_min, _empty_tree(settings.mean_density), _graft)
        self._cloud = min(max(smallest_side(settings, settings.l_min), NARROWEST), 1.0)
        self._refinement = Refinement(
            by_ghosts=settings.by_ghosts,
            smallest=self._smallest,
            largest=1 / LEAVES_A_TOP_CELL if settings.periodic else 1.0,
            leaf_mass=float(settings.leaf_mass) * (1 + 1e-4),
            fine_mass=float(np.float32(settings.finest_mass)) or np.inf,
            mean_density=settings.mean_density,
        )

    def _spread(self, matter: Matter) -> Spread:
        own = self.settings
        coarsening = Coarsening.of(matter.active, own.alpha, own.leaf_mass, own.box, own.total_gm)
        return Spread(self._cloud / own.top_cells, matter.margins, coarsening)

    def _build_cells(self, matter: Matter, orders: Orders, workshop: Workshop) -> int:
        masses = Masses(self._cloud, float(matter.element_mass), float(matter.particle_mass))
        return _build_cell(len(orders.runs), 1, orders, workshop, (masses, self._refinement))


def _empty_tree(mean: float) -> np.ndarray:
    """Empty space lacks the mean density, in leaves of the largest size."""
    octets = np.zeros((9, ROWS, 8), np.float32)
    octets[0, MASS], octets[1:, MASS] = -mean / 8, -mean / 64
    octets[:, WEIGHT], octets[0, LINK] = -octets[:, MASS], np.arange(1, 9) * (mean > 0)
    return octets


@shared
def _build_cell(piece: Piece, orders: Orders, workshop: Workshop, rules: CubeRules) -> int:
    cost = build.build_cell(piece, orders, workshop, _list_clouds, _fill_octet, rules)
    if cost:
        _weigh(workshop.built, orders.runs[piece.start])
    return cost


@inline
def _list_clouds(cell: Cell, rules: CubeRules, clouds: np.ndarray) -> int:
    return list_clouds(cell, rules[0], clouds)


@inline
def _fill_octet(
    cell: Cell, rules: CubeRules, clouds: np.ndarray, node: Node, octet: np.ndarray, reaching: Any
) -> int:
    """DETAIL gets the children's side, and both it and WEIGHT are left to `_weigh`."""
    sums, ghosts = lanes.scratch(np.float32, OCTANT_SUMS), lanes.scratch(np.float32, OCTANT_SUMS)
    refinement, side, chosen = rules[1], node.side, 0
    too_large = side > refinement.largest
    if too_large and cell.root[3] == 1:  # no walk takes these children whole
        _count_octants(clouds, node, sums, reaching)
    else:
        sum_octants(clouds, node, _halves, 1.0, sums, reaching)
    if refinement.by_ghosts:
        sum_octants(clouds, node, _halves, -1.0, ghosts, reaching)
    fewest = _fewest_to_divide(clouds, node, refinement.fine_mass)
    for child in range(8):
        mass, octant = sums[child], (OCTANTS[0, child], OCTANTS[1, child], OCTANTS[2, child])
        octet[MASS, child], octet[DETAIL, child] = mass - refinement.mean_density * side**3, side
        for axis in range(3):
            octet[MOMENT + axis, child] = sums[8 + 8 * axis + child] - mass * (octant[axis] * side)
        if refinement.by_ghosts:
            crowded = ghosts[child] > -1.5 * GHOST_MASS
        else:
            crowded = mass > refinement.leaf_mass
        crowded &= reaching[child] > fewest
        divided = too_large or (crowded and side >= 2 * refinement.smallest)
        if divided:  # unless a substep can spare it
            place = (*plus_scaled(node.centre, octant, side), side)
            if not in_reach(cell.coarsening.active, cell.frame, place):
                divided, reaching[child] = too_large, 0
            elif not too_large:
                divided = not is_coarse(cell.coarsening, *in_boxes(cell.frame, place), mass)
        chosen |= divided << child
    return chosen


@inline
def _halves(
    clouds: np.ndarray, at: int, axis: int, middle: float, side: float
) -> tuple[Vector, Vector]:
    """For `sum_octants`."""
    low, high, in_lower, in_upper = sides_reached(clouds, at, axis, middle)
    lower, upper = floats(in_lower), floats(in_upper)
    a, b = maximum(low, -side), minimum(high, 0)
    c, d = maximum(low, 0), minimum(high, side)
    return (maximum(b - a, 0), 0.5 * (a + b), lower), (maximum(d - c, 0), 0.5 * (c + d), upper)


@inline
def _count_octants(clouds: np.ndarray, node: Node, out: Any, reaching: Any) -> None:
    """Like `sum_octants`, with sums of zero."""
    for entry in range(OCTANT_SUMS):
        out[entry] = reaching[entry & 7] = 0
    for at in range(node.first, node.stop, WIDTH):
        for child, reached in enumerate(octants_reached(clouds, at, node)):
            reaching[child] += lanes.count_true(reached)


@inline
def _fewest_to_divide(clouds: np.ndarray, node: Node, fine_mass: float) -> int:
    """In a zoom, mass alone would divide coarse matter too finely. A cube must also be reached by
    as many clouds as an element has, and coarse clouds that could fill it do not count."""
    if fine_mass == np.inf:
        return -1
    fewest, stride = SAMPLES**3, clouds.shape[1]
    for at in range(node.first, node.stop, WIDTH):
        width = lanes.load(clouds, HIGH * stride + at) - lanes.load(clouds, at)
        wide = (width > 0.7 * node.side) & (lanes.numbers() < node.stop - at)
        if lanes.any_true(wide):
            mass = lanes.load(clouds, DENSITY * stride + at) * width
            for axis in range(1, 3):
                high = lanes.load(clouds, (HIGH + axis) * stride + at)
                mass *= high - lanes.load(clouds, axis * stride + at)
            fewest += lanes.count_true(wide & (mass > 2 * fine_mass))
    return fewest


@kernel
def weigh_trees(built: Built) -> None:
    for tree in range(len(built.roots)):
        _weigh(built, tree)


@subroutine
def _weigh(built: Built, tree: int) -> None:
    """From the leaves up: children come after their parents. DETAIL comes with their side."""
    octets = built.octets[built.roots[tree] :]
    for number in range(built.sizes[tree] - 1, -1, -1):
        octet = octets[number]
        for child in range(8):
            link = link_of(octet, child)
            below = lanes.total(of_children(octets[link], WEIGHT))
            octet[WEIGHT, child] = below if link else abs(octet[MASS, child])
        _find_detail(octet, octet[DETAIL, 0], octets)


@subroutine
def _find_detail(octet: np.ndarray, side: float, tree: np.ndarray) -> None:
    """From its children, of this side, and from their own octets in the `tree`."""
    mass, detail, pair = of_children(octet, MASS), octet[DETAIL], 0
    rest, misplaced = mass - lanes.total(mass) / 8, np.float32(0)
    for i in range(3):
        x, dipole = of_children(OCTANTS, i), of_children(octet, MOMENT + i) / side
        whole = lanes.total(mass * x + dipole) / 2
        rest -= 0.75 * x * whole
        misplaced += 3 * lanes.total(lanes.absolute(dipole - whole / 16))
        for j in range(i, 3):
            y, other = of_children(OCTANTS, j), of_children(octet, MOMENT + j) / side
            detail[pair] = lanes.total(mass * x * y * int(i != j) + dipole * y + other * x) / 4
            pair += 1
    detail[MISPLACED] = misplaced + lanes.total(lanes.absolute(rest))
    for child in range(8):
        link = link_of(octet, child)
        if link:
            lanes.store(detail, 0, lanes.load8(detail, 0) + of_children(tree[link], DETAIL) / 4)


@kernel
def _graft(subcells: Subcells, divided: np.ndarray, built: Built) -> None:
    build.graft(subcells, divided, built, _fill_dipoles)


@inline
def _fill_dipoles(octet: np.ndarray, side: float, tree: np.ndarray) -> None:
    for child in range(8):
        below = tree[link_of(octet, child)]
        for axis in range(3):
            shifts = of_children(below, MASS) * of_children(OCTANTS, axis) * (side / 2)
            octet[MOMENT + axis, child] = lanes.total(of_children(below, MOMENT + axis) + shifts)
    _find_detail(octet, side, tree)
