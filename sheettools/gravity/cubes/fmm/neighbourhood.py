"""The cubes around a cell: their moments, `nearby`, and a list of those that are `divided`."""

from typing import Any

import numpy as np

from sheettools.gravity.cubes.build import MISPLACED
from sheettools.gravity.cubes.fmm import workspace
from sheettools.gravity.cubes.fmm.translations import CHILD_SLOTS, SLOTS
from sheettools.gravity.cubes.fmm.workspace import ITS_OCTET, LEAF, LIST_LENGTH, Waiting, Work
from sheettools.gravity.cubes.sums import DIPOLE
from sheettools.gravity.tree import source_lists
from sheettools.gravity.tree.octets import (
    DETAIL,
    MASS,
    OCTANTS,
    ROWS,
    WEIGHT,
    link_of,
    links_of,
    moments_of,
    octants,
    of_children,
)
from sheettools.gravity.tree.top_cells import AROUND, NEIGHBOURS, OWN, PADDED_NEIGHBOURS
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, maximum, minimum
from sheettools.kernels.vectors import as_integer, dot, load3, scaled, store3

_NEIGHBOUR_SLOTS = np.array(
    [SLOTS[*AROUND.astype(int) + 3 + (side[:, None] > 0)] for side in OCTANTS.T]
)


@subroutine
def fill_at_base(around: Any, place: int, work: Work) -> int:
    """Fill that of an eighth of a top cell. Returns the length of its list."""
    octets, space, listed = work.forest.octets, work.space, 0
    own = workspace.child_of(space.targets[0], space.held.extent[place, workspace.FIRST], 0)
    for a in range(-2, 3):
        for b in range(-2, 3):
            for c in range(-2, 3):
                if (abs(a) == 2) + (abs(b) == 2) + (abs(c) == 2) > 1:
                    continue
                x, y, z = (own >> 2) + a + 2, (own >> 1 & 1) + b + 2, (own & 1) + c + 2
                root = around[(x >> 1) * 9 + (y >> 1) * 3 + (z >> 1)]
                octet = root + link_of(octets[root], (x & 1) * 4 + (y & 1) * 2 + (z & 1))
                listed = _take_octet(octet, root, (a, b, c), 4.0, place, listed, work)
    return listed


@subroutine
def fill(cells: Waiting, cell: int, place: int, work: Work) -> int:
    """The same for any other cell. A neighbour that is a leaf is cut into eight, which is exact."""
    listed, per_side = 0, np.float32(2 << cells.extent[cell, workspace.DEPTH])
    for neighbour in range(NEIGHBOURS):
        at = neighbour // 9 - 1, neighbour // 3 % 3 - 1, neighbour % 3 - 1
        octet, root = cells.octets[cell, neighbour, 0], cells.octets[cell, neighbour, 1]
        if octet != LEAF:
            listed = _take_octet(octet, root, at, per_side, place, listed, work)
            continue
        moments = 0.125 * lanes.load4(cells.moments[cell], 4 * neighbour)
        none = 0 * of_children(OCTANTS, 0)
        tilt = dot(_children_at((0, 0, 0)), (moments[1], moments[2], moments[3]))
        cut = 12 * tilt + 2 * moments[0], none + moments[1], none + moments[2], none + moments[3]
        lanes.store_runs(work.space.nearby[place], _slots(at), 0, cut)
    return listed


@inline
def _slots(at: tuple[int, int, int]) -> Lanes:
    """Those of the children of a neighbour, up to two cells away along each axis."""
    return lanes.load8(CHILD_SLOTS, 8 * (25 * (at[0] + 2) + 5 * (at[1] + 2) + at[2] + 2))


@inline
def _children_at(at: tuple[int, int, int]) -> Vector:
    """Those of a neighbour, from the cell's centre and in their own side."""
    x, y, z = octants()
    return x + 2 * at[0], y + 2 * at[1], z + 2 * at[2]


@inline
def _take_octet(
    octet: int, root: int, at: Any, per_side: float, place: int, listed: int, work: Work
) -> int:
    """Put a neighbour's children into `nearby`, and list those that are divided."""
    own, per_area = work.forest.octets[octet], per_side * per_side
    mass, link = of_children(own, MASS) * per_side, links_of(own)
    dipole = scaled(moments_of(own), per_area)
    lanes.store_runs(work.space.nearby[place], _slots(at), 0, (mass, *dipole))
    if not lanes.any_true(link > 0):
        return listed
    cell, shift = _children_at(at), scaled(dipole, 1 / maximum(lanes.absolute(mass), 1e-30))
    middle = cell[0] + _within(shift[0]), cell[1] + _within(shift[1]), cell[2] + _within(shift[2])
    octets, divided = link + root, (link > 0) & (widest(cell) < 4)
    misplaced = lanes.gather(work.forest.octets[root:], (link * ROWS + DETAIL) * 8 + MISPLACED)
    links = lanes.reinterpret(octets), lanes.reinterpret(0 * octets + root)
    rows = (*cell, *middle, of_children(own, WEIGHT) * per_area, misplaced * per_area, *links)
    lanes.store_selected(work.space.divided[place], listed, LIST_LENGTH, rows, divided)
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
    nearby: np.ndarray, divided: np.ndarray, listed: int, child: int, cells: Waiting, cell: int
) -> None:
    """Keep those of a child that is to wait as this `cell`."""
    for n in range(NEIGHBOURS):
        lanes.store(cells.moments[cell], 4 * n, lanes.load4(nearby, _NEIGHBOUR_SLOTS[child, n]))
        cells.octets[cell, n, 0] = LEAF
    for at in range(listed):
        x, y, z = offset_of(divided, at, child)
        if max(abs(x), abs(y), abs(z)) <= 1:
            for entry in range(2):
                number = integer_at(divided, ITS_OCTET + entry, at)
                cells.octets[cell, OWN + 9 * x + 3 * y + z, entry] = number


@inline
def offset_of(divided: np.ndarray, at: int, child: int) -> tuple[int, int, int]:
    x, y, z = divided[at], divided[LIST_LENGTH + at], divided[2 * LIST_LENGTH + at]
    return int(x - OCTANTS[0, child]), int(y - OCTANTS[1, child]), int(z - OCTANTS[2, child])


@inline
def integer_at(divided: np.ndarray, row: int, entry: int) -> int:
    return as_integer(divided[row * LIST_LENGTH + entry])


@inline
def list_neighbours(nearby: np.ndarray, child: int, side: float, sources: np.ndarray) -> None:
    """Those of a child, as sources for P2P."""
    stride = sources.shape[1]
    for at in range(0, PADDED_NEIGHBOURS, WIDTH):
        mass, x, y, z = lanes.load_runs(nearby, lanes.load(_NEIGHBOUR_SLOTS[child], at), 0)
        store3(sources, at, stride, scaled(load3(AROUND, at, PADDED_NEIGHBOURS), side))
        lanes.store(sources, source_lists.MASS * stride + at, mass * side)
        lanes.store(sources, source_lists.SIZE * stride + at, floats(side))
        store3(sources, DIPOLE * stride + at, stride, scaled((x, y, z), side * side))
