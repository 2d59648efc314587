"""The oct-tree of one cell, from the top down (the paper's section 3.1).

Each node sums its list of clouds into its children, and hands the clouds on to those that are to be
divided. So the structure follows the deposited mass itself, with no sorting and no iteration.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.substep.lumps import Coarsening
from sheettools.gravity.tree.clouds import Cell, Node, Place, hand_down
from sheettools.gravity.tree.octets import DETAIL, LINK, MASS, OCTANTS, ROWS, WEIGHT, of_children
from sheettools.gravity.tree.settings import DEEPEST_LEVEL
from sheettools.gravity.tree.subcells import FIRST_SUBCELL, Subcells
from sheettools.gravity.tree.top_cells import Grid, indices_of
from sheettools.gravity.tree.visits import CELL_SHIFT, Visitors
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Vector, where
from sheettools.kernels.team import Piece, fetch_add
from sheettools.kernels.vectors import plus_scaled
from sheettools.sheet.bounds import ActiveBounds, touches
from sheettools.sheet.coordinates import BOX

NO_ROOM_FOR_CLOUDS, NO_ROOM_FOR_OCTETS, NO_ROOM_IN_FOREST, UNBUILT = -1, -2, -3, -4  # as sizes
VISIT_COST, CLOUD_COST, OCTET_COST = 150, 15, 200  # counted work

_STACK = 4 * 8 * (DEEPEST_LEVEL + 2)  # four numbers for each node that waits, of eight a level


class Built(NamedTuple):
    octets: np.ndarray
    roots: np.ndarray  # the first octet of each cell
    sizes: np.ndarray  # the number of its octets


class Orders(NamedTuple):
    """The cells that a rank is to build. Each is a run of the sorted visits."""

    runs: np.ndarray  # in the order in which they are built
    starts: np.ndarray
    visitors: Visitors
    grid: Grid
    subcells: Subcells
    coarsening: Coarsening


class Workshop(NamedTuple):
    clouds: np.ndarray  # [thread, row, cloud]
    octets: np.ndarray  # [thread], of the tree under way
    used: np.ndarray  # the number of the forest's octets that are spoken for
    built: Built


@inline
def build_cell(
    piece: Piece, orders: Orders, workshop: Workshop, list_clouds: Any, fill_octet: Any, rules: Any
) -> int:
    """Append one cell's tree, if its size is negative; that stays so for lack of room. Returns the
    cost, which is 0 if nothing was appended.

    A kind of tree brings two functions, and `rules` of its own for them:

    `list_clouds(cell, rules, clouds)` returns their number, or −1 for lack of room.
    `fill_octet(cell, rules, clouds, node, octet, reaching)` fills all rows but LINK, and counts the
    clouds `reaching` each child. It returns a bit for each child that is to be divided.
    """
    run, built = orders.runs[piece.start], workshop.built
    if built.sizes[run] >= 0:
        return 0
    clouds, octets = workshop.clouds[piece.thread], workshop.octets[piece.thread]
    cell = _cell_of(orders, run)
    is_top_cell = cell.visits[0] >> CELL_SHIFT < FIRST_SUBCELL  # a subcell is needed for the graft
    if is_top_cell and not in_reach(cell.coarsening.active, cell.frame, cell.root):
        built.sizes[run] = 0
        return 0
    count, size = list_clouds(cell, rules, clouds), NO_ROOM_FOR_CLOUDS
    if count >= 0:
        size = _divide(cell, fill_octet, rules, clouds, count, octets)
    first = fetch_add(workshop.used, 0, max(size, 0))
    if size >= 0 and first + size > len(built.octets):
        size = NO_ROOM_IN_FOREST
    built.roots[run], built.sizes[run] = first, size
    if size < 0:
        return 0
    for at in range(0, 8 * ROWS * size, 8):
        lanes.store(built.octets, 8 * ROWS * first + at, lanes.load8(octets, at))
    return VISIT_COST * len(cell.visits) + CLOUD_COST * count + OCTET_COST * size


@inline
def _cell_of(orders: Orders, run: int) -> Cell:
    grid, zero = orders.grid, np.float32(0)
    visits = orders.visitors.visits[orders.starts[run] : orders.starts[run + 1]]
    top_cell, root = visits[0] >> CELL_SHIFT, (zero, zero, zero, np.float32(1))
    if top_cell >= FIRST_SUBCELL:
        x, y, z, side = orders.subcells.places[top_cell - FIRST_SUBCELL]
        top_cell, root = orders.subcells.tops[top_cell - FIRST_SUBCELL], (x, y, z, side)
    i, j, k = indices_of(top_cell)
    unit = 1 / grid[0]
    frame = (
        (i + 0.5) * unit - grid[1] / BOX,
        (j + 0.5) * unit - grid[2] / BOX,
        (k + 0.5) * unit - grid[3] / BOX,
        unit,
    )
    return Cell(visits, orders.visitors, grid, (i, j, k), frame, root, orders.coarsening)


@inline
def in_boxes(frame: Place, place: Place) -> tuple[Vector, Vector]:
    """A node's centre and half-widths. The `frame` is its top cell."""
    half = frame[3] * place[3] / 2
    return plus_scaled(frame[:3], place[:3], frame[3]), (half, half, half)


@subroutine
def in_reach(active: ActiveBounds, frame: Place, place: Place) -> bool:
    """Whether any active body may feel a node."""
    return bool(touches(active.boxes, *in_boxes(frame, place), active.reach))


@inline
def _divide(
    cell: Cell, fill_octet: Any, rules: Any, clouds: np.ndarray, count: int, octets: np.ndarray
) -> int:
    """Returns the number of octets, or what lacked room."""
    # Waiting nodes: (octet, first cloud, clouds, end of the clouds in use) and (x, y, z, side).
    lists, places = lanes.scratch(np.int64, _STACK), lanes.scratch(np.float32, _STACK)
    cursors, reaching = lanes.scratch(np.int64, 8), lanes.scratch(np.int64, 8)
    lists[0], lists[1], lists[2], lists[3] = 0, 0, count, count + WIDTH
    places[0], places[1], places[2], places[3] = cell.root
    top, made = 4, 1
    while top:
        top -= 4
        octet, first, count, free = lists[top], lists[top + 1], lists[top + 2], lists[top + 3]
        centre, side = (places[top], places[top + 1], places[top + 2]), places[top + 3] / 2
        if made + 8 > len(octets):
            return NO_ROOM_FOR_OCTETS
        node = Node(first, first + count, centre, side)
        chosen = fill_octet(cell, rules, clouds, node, octets[octet], reaching)
        for child in range(8):
            divided, reached = chosen >> child & 1, reaching[child]
            octets[octet, LINK, child] = made if divided else 0
            cursors[child] = free if divided and reached else -1
            if divided:
                lists[top], lists[top + 1], lists[top + 2] = made, free, reached
                for axis in range(3):
                    places[top + axis] = centre[axis] + OCTANTS[axis, child] * side
                places[top + 3] = side
                top, made, free = top + 4, made + 1, free + reached + WIDTH
                lists[top - 1] = free
        if free > clouds.shape[1]:
            return NO_ROOM_FOR_CLOUDS
        if chosen:
            hand_down(clouds, node, cursors)
    return made


@inline
def graft(subcells: Subcells, divided: np.ndarray, built: Built, fill_moments: Any) -> None:
    """Fill in the octets of the `divided` cells, given in order, from their subcells' trees.

    `fill_moments(octet, side, tree)` does the rows of MOMENT and DETAIL, for children of this side.
    """
    octets, roots, sizes = built
    for cell in divided[::-1]:
        row = np.searchsorted(subcells.tops[: subcells.divided], subcells.tops[cell])
        octet, top = octets[roots[cell]], roots[row]
        for child in range(8):
            subcell = subcells.children[cell] + child
            root = roots[subcell]
            octet[MASS, child] = lanes.total(of_children(octets[root], MASS))
            octet[WEIGHT, child] = lanes.total(of_children(octets[root], WEIGHT))
            octet[LINK, child], octet[DETAIL, child] = root - top, 1
            for lower in range(root, root + sizes[subcell]):
                links = of_children(octets[lower], LINK)
                lanes.store(octets[lower], 8 * LINK, where(links > 0, links + (root - top), 0))
        fill_moments(octet, subcells.places[cell, 3] / 2, octets[top:])
