"""The cubes around a cell, from the tree into its window, with a list of those that are divided."""

from typing import Any

import numpy as np

from sheettools.gravity.tree import build, interactions
from sheettools.gravity.tree.build import DETAIL, LINK, MASS, MISPLACED, MOMENT, WEIGHT
from sheettools.gravity.tree.cells import (
    DEPTH,
    FIRST,
    ITS_OCTET,
    LEAF,
    LIST_LENGTH,
    OWN,
    Cells,
    Work,
    child_of,
)
from sheettools.gravity.tree.subcells import OCTANTS
from sheettools.gravity.tree.walk import AROUND
from sheettools.gravity.tree.windows import (
    CHILD_SLOTS,
    SLOTS,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum
from sheettools.kernels.vectors import as_integer, dot, load3, scaled, store3

_NEIGHBOUR_SLOTS = np.array(
    [SLOTS[*AROUND.astype(int) + 3 + (side[:, None] > 0)] for side in OCTANTS.T]
)


@subroutine
def fill_base_window(around: Any, place: int, work: Work) -> int:
    """Fill the window of an eighth of a top cell. Returns the length of its list."""
    octets, memory, listed = work.forest.octets, work.memory, 0
    own = child_of(memory.targets[0], memory.held.extent[place, FIRST], 0)
    for a in range(-2, 3):
        for b in range(-2, 3):
            for c in range(-2, 3):
                if (abs(a) == 2) + (abs(b) == 2) + (abs(c) == 2) > 1:
                    continue
                x, y, z = (own >> 2) + a + 2, (own >> 1 & 1) + b + 2, (own & 1) + c + 2
                root = around[(x >> 1) * 9 + (y >> 1) * 3 + (z >> 1)]
                octet = root + int(octets[root, LINK, (x & 1) * 4 + (y & 1) * 2 + (z & 1)])
                listed = _take_octet(octet, root, (a, b, c), 4.0, place, listed, work)
    return listed


@subroutine
def fill_window(cells: Cells, cell: int, place: int, work: Work) -> int:
    """The same for any other cell. A neighbour that is a leaf is cut into eight, which is exact."""
    listed, per_side = 0, np.float32(2 << cells.extent[cell, DEPTH])
    for neighbour in range(27):
        at = neighbour // 9 - 1, neighbour // 3 % 3 - 1, neighbour % 3 - 1
        octet, root = cells.octets[cell, neighbour, 0], cells.octets[cell, neighbour, 1]
        if octet != LEAF:
            listed = _take_octet(octet, root, at, per_side, place, listed, work)
            continue
        moments, none = (
            0.125 * lanes.load4(cells.moments[cell], 4 * neighbour),
            0 * lanes.load8(OCTANTS, 0),
        )
        tilt = dot(_children_at((0, 0, 0)), (moments[1], moments[2], moments[3]))
        cut = 12 * tilt + 2 * moments[0], none + moments[1], none + moments[2], none + moments[3]
        lanes.store_runs(work.memory.windows[place], _slots(at), 0, cut)
    return listed


@inline
def _slots(at: tuple[int, int, int]) -> Lanes:
    return lanes.load8(CHILD_SLOTS, 8 * (25 * at[0] + 5 * at[1] + at[2] + 62))


@inline
def _children_at(at: tuple[int, int, int]) -> Vector:
    """Those of a neighbour, from the cell's centre and in their own side."""
    x, y, z = lanes.load8(OCTANTS, 0), lanes.load8(OCTANTS, 8), lanes.load8(OCTANTS, 16)
    return x + 2 * at[0], y + 2 * at[1], z + 2 * at[2]


@inline
def _take_octet(
    octet: int, root: int, at: Any, per_side: float, place: int, listed: int, work: Work
) -> int:
    """Put a neighbour's children into a window, and list those that are divided."""
    own, per_area = work.forest.octets[octet], per_side * per_side
    mass, link = lanes.load8(own, 8 * MASS) * per_side, lanes.load8(own, 8 * LINK)
    dipole = (
        lanes.load8(own, 8 * MOMENT),
        lanes.load8(own, 8 * MOMENT + 8),
        lanes.load8(own, 8 * MOMENT + 16),
    )
    dipole = scaled(dipole, per_area)
    lanes.store_runs(work.memory.windows[place], _slots(at), 0, (mass, *dipole))
    if not lanes.any_true(link > 0):
        return listed
    cell, shift = _children_at(at), scaled(dipole, 1 / maximum(lanes.absolute(mass), 1e-30))
    middle = cell[0] + _within(shift[0]), cell[1] + _within(shift[1]), cell[2] + _within(shift[2])
    octets, divided = integers(link) + root, (link > 0) & (widest(cell) < 4)
    misplaced = lanes.gather(
        work.forest.octets[root:], integers(link) * (8 * build.ROWS) + (8 * DETAIL + MISPLACED)
    )
    links = lanes.reinterpret(octets), lanes.reinterpret(0 * octets + root)
    rows = (*cell, *middle, lanes.load8(own, 8 * WEIGHT) * per_area, misplaced * per_area, *links)
    lanes.store_selected(work.memory.divided[place], listed, LIST_LENGTH, rows, divided)
    return listed + lanes.count_true(divided)


@inline
def _within(offset: Lanes) -> Lanes:
    return minimum(maximum(offset, -0.5), 0.5)


@inline
def widest(d: Any) -> Lanes:
    return maximum(maximum(lanes.absolute(d[0]), lanes.absolute(d[1])), lanes.absolute(d[2]))


@inline
def from_child(divided: np.ndarray, at: int, child: int) -> Any:
    x, y, z = load3(divided, at, LIST_LENGTH)
    return x - OCTANTS[0, child], y - OCTANTS[1, child], z - OCTANTS[2, child]


@inline
def to_be_halved(divided: np.ndarray, listed: int) -> int:
    """A bit for each child that is divided, or touches a cube that is."""
    halved = 0
    for at in range(0, listed, WIDTH):
        for child in range(8):
            touching = widest(from_child(divided, at, child)) < 1.5
            halved |= lanes.any_true(touching & (lanes.numbers() < listed - at)) << child
    return halved


@inline
def note_neighbours(
    window: np.ndarray, divided: np.ndarray, listed: int, child: int, cells: Cells, cell: int
) -> None:
    for n in range(27):
        lanes.store(cells.moments[cell], 4 * n, lanes.load4(window, _NEIGHBOUR_SLOTS[child, n]))
        cells.octets[cell, n, 0] = LEAF
    for at in range(listed):
        x, y, z = offset_of(divided, at, child)
        if max(abs(x), abs(y), abs(z)) <= 1:
            for entry in range(2):
                cells.octets[cell, OWN + 9 * x + 3 * y + z, entry] = link_of(
                    divided, ITS_OCTET + entry, at
                )


@inline
def offset_of(divided: np.ndarray, at: int, child: int) -> tuple[int, int, int]:
    x, y, z = divided[at], divided[LIST_LENGTH + at], divided[2 * LIST_LENGTH + at]
    return int(x - OCTANTS[0, child]), int(y - OCTANTS[1, child]), int(z - OCTANTS[2, child])


@inline
def link_of(divided: np.ndarray, row: int, entry: int) -> int:
    return as_integer(divided[row * LIST_LENGTH + entry])


@inline
def list_neighbours(window: np.ndarray, child: int, side: float, sources: np.ndarray) -> None:
    stride = sources.shape[1]
    for at in range(0, 32, WIDTH):
        mass, x, y, z = lanes.load_runs(window, lanes.load(_NEIGHBOUR_SLOTS, 32 * child + at), 0)
        store3(sources, at, stride, scaled(load3(AROUND, at, 32), side))
        lanes.store(sources, interactions.MASS * stride + at, mass * side)
        lanes.store(sources, interactions.SIDE * stride + at, floats(side))
        store3(sources, interactions.DIPOLE * stride + at, stride, scaled((x, y, z), side * side))
