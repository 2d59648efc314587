"""The walk of the tree: once for each group of nearby targets, into a list of sources.

A target is a row of four integers: its coordinates, and its last field in one word. Targets go in
the order of their sorted keys: top cell, place on a Morton curve within it, and row.
"""

from typing import NamedTuple

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, TIDE, tide_squared
from sheettools.gravity.targets import LAST_COST, LAST_FORCE, LAST_TIDE, MAGNITUDES, as_magnitude
from sheettools.gravity.tree import build
from sheettools.gravity.tree.build import LINK, MASS, MOMENT, WEIGHT, spacing_of
from sheettools.gravity.tree.distant import sum_cubes_at_group
from sheettools.gravity.tree.forest import Forest
from sheettools.gravity.tree.interactions import GROUP, SIDE, sum_points
from sheettools.gravity.tree.settings import DEEPEST_LEVEL, LEAVES_A_TOP_CELL
from sheettools.gravity.tree.subcells import OCTANTS, Grid
from sheettools.gravity.tree.top_cells import locate_top_cell, top_cell_number
from sheettools.kernels.compiler import inline, kernel, subroutine
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    absolute,
    count_lanes,
    floats,
    integers,
    lane_numbers,
    load8,
    load_runs,
    maximum,
    minimum,
    scratch,
    sqrt,
    store,
    store_selected,
    where,
)
from sheettools.kernels.tickets import next_ticket
from sheettools.kernels.vectors import dot
from sheettools.sheet.coordinates import spread_bits

ROW_BITS = 21
FIRST_OPENING_ANGLE = 0.4  # side/distance, for targets with no last field
NEAREST_NODE = 1.5  # sides; a closer node is opened whatever its mass
NEAREST_POINTS = 1.0
FINISHED = -1

_STACK = 8 * (DEEPEST_LEVEL + 3)
_WHOLE_STACK = 5 * _STACK


class Criteria(NamedTuple):
    """Lengths are in top cell sides, and masses are shares of the whole."""

    points: bool
    periodic: bool
    cut: float  # 1/(the cone's radius)
    reach: float  # of the softening
    fine_mass: float  # in a zoom, where it grows with a particle's spacing; else 0
    force_limit: float  # α, over the unit of force
    tide_limit: float
    units: np.ndarray  # of each component of the field


class Sorted(NamedTuple):
    targets: np.ndarray
    keys: np.ndarray
    bits: int  # of the Morton curve, along each axis
    grid: Grid


class Memory(NamedTuple):
    sources: np.ndarray
    group: np.ndarray
    sums: np.ndarray


def morton_bits(top_cells: int) -> int:
    """Along each axis: all that fit in a key."""
    return (63 - ROW_BITS - (top_cells**3 - 1).bit_length()) // 3


@kernel
def fill_keys(
    targets: np.ndarray, start: int, stop: int, grid: Grid, bits: int, keys: np.ndarray
) -> None:
    cells = scratch(np.int32, 64)
    for at in range(start, stop, WIDTH):
        row = load_runs(targets, 4 * minimum(lane_numbers() + at, stop - 1), 0)
        top_cell = integers(0)
        for axis in range(3):
            cell, place = locate_top_cell(row[axis], grid, axis)
            fine = minimum(integers((place + 0.5) * (1 << bits)), (1 << bits) - 1)
            store(cells, axis * WIDTH, fine)
            top_cell = top_cell * grid[0] + cell
        store(cells, 3 * WIDTH, top_cell)
        for lane in range(min(WIDTH, stop - at)):
            key = np.int64(cells[3 * WIDTH + lane]) << 3 * bits
            for axis in range(3):
                key |= spread_bits(np.int64(cells[axis * WIDTH + lane])) << 2 - axis
            keys[at + lane] = key << ROW_BITS | at + lane


@kernel
def walk(
    ticket: int,
    counter: np.ndarray,
    order: Sorted,
    forest: Forest,
    criteria: Criteria,
    memory: Memory,
    field: np.ndarray,
) -> int:
    """Fill the rows of `field` for the groups of this thread's tickets, and then `last_field`.

    Returns FINISHED, or the ticket for which the memory's list of sources is too short. Every
    thread cuts the same groups, so their number does not matter.
    """
    (targets, keys, bits, grid), (sources, group, sums) = order, memory
    groups_a_ticket = min(len(keys) // (64 * GROUP) + 1, 16)  # neighbours share nodes in the cache
    first, number = 0, -1
    while first < len(keys):
        members = keys[first : first + _group_size(keys[first:], bits)]
        first, number = first + len(members), number + 1
        if number == (ticket + 1) * groups_a_ticket:
            ticket = next_ticket(counter)
        if number < ticket * groups_a_ticket:
            continue
        own = group[: len(members)]
        force, tide = _gather(members, targets, grid, own)
        tolerances = force * criteria.force_limit, tide * criteria.tide_limit
        top_cell = members[0] >> ROW_BITS + 3 * bits
        box = _bounding_box(own)
        count = _list_sources(box, tolerances, top_cell, grid[0], forest, criteria, sources)
        if count < 0:
            return ticket
        if criteria.points:
            cost = sum_points(
                sources,
                count,
                own,
                0.0 if criteria.fine_mass else criteria.reach,
                criteria.cut,
                sums,
            )
        else:
            cost = sum_cubes_at_group(
                sources, count, group, len(own), box, criteria.cut, tolerances, sums
            )
        for member, key in enumerate(members):
            f = field[key & (1 << ROW_BITS) - 1]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] * criteria.units[component]
            f[COMPONENTS] = _new_last_field(f, (cost + count / 4) / len(members))
    return FINISHED


@inline
def _group_size(keys: np.ndarray, bits: int) -> int:
    """Cut where the curve leaves the largest cell, so that the group is compact."""
    size, widest = min(len(keys), GROUP), 0
    for i in range(1, size + (len(keys) > GROUP)):
        change = (keys[i] ^ keys[i - 1]) >> ROW_BITS
        if change >> 3 * bits:
            return i
        if len(keys) > GROUP and i >= GROUP // 4 and change >= widest:
            size, widest = i, change
    return size


@inline
def _gather(
    members: np.ndarray, targets: np.ndarray, grid: Grid, group: np.ndarray
) -> tuple[float, float]:
    """Fill in the members' places in their top cell. Returns their least last |f| and |T|."""
    force = tide = 255
    for member, key in enumerate(members):
        row = key & (1 << ROW_BITS) - 1
        for axis in range(3):
            group[member, axis] = locate_top_cell(integers(targets[row, axis]), grid, axis)[1][0]
        force = min(force, targets[row, 3] >> 8 * LAST_FORCE & 255)
        tide = min(tide, targets[row, 3] >> 8 * LAST_TIDE & 255)
    return MAGNITUDES[force], MAGNITUDES[tide]


@inline
def _new_last_field(f: np.ndarray, cost: float) -> int:
    """Three bytes, which a float32 holds exactly."""
    force = f[FORCE], f[FORCE + 1], f[FORCE + 2]
    tide = f[TIDE], f[TIDE + 1], f[TIDE + 2], f[TIDE + 3], f[TIDE + 4], f[TIDE + 5]
    word = int(as_magnitude(sqrt(floats(dot(force, force))))[0]) << 8 * LAST_FORCE
    word |= int(as_magnitude(sqrt(floats(tide_squared(tide))))[0]) << 8 * LAST_TIDE
    return word | int(as_magnitude(floats(cost))[0]) << 8 * LAST_COST


@inline
def _bounding_box(group: np.ndarray) -> tuple[Vector, Vector]:
    """Its middle and its half-widths."""
    x, y, z = _extent(group, 0), _extent(group, 1), _extent(group, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1])


@inline
def _extent(group: np.ndarray, axis: int) -> tuple[float, float]:
    low = high = group[0, axis]
    for member in range(1, len(group)):
        low, high = min(low, group[member, axis]), max(high, group[member, axis])
    return (low + high) * np.float32(0.5), (high - low) * np.float32(0.5)


@subroutine
def _list_sources(
    box: tuple[Vector, Vector],
    tolerances: tuple[float, float],
    top_cell: int,
    top_cells: int,
    forest: Forest,
    criteria: Criteria,
    sources: np.ndarray,
) -> int:
    middle, half = box
    pencil, k = divmod(top_cell, top_cells)
    i, j = divmod(pencil, top_cells)
    reach2 = max(1 / criteria.cut, criteria.reach) ** 2
    count, near = 0, 1 if criteria.periodic else 0
    for di in range(-near, near + 1):
        for dj in range(-near, near + 1):
            for dk in range(-near, near + 1):
                offset = np.float32(di), np.float32(dj), np.float32(dk)
                if _gap2((floats(di), floats(dj), floats(dk)), middle, half, 0.5)[0] > reach2:
                    continue
                tree = forest.octets[
                    forest.roots[top_cell_number(i + di, j + dj, k + dk, top_cells)] :
                ]
                count = _descend(tree, offset, middle, half, tolerances, criteria, sources, count)
                if count < 0:
                    return count
    return count


@inline
def _descend(
    tree: np.ndarray,
    offset: Vector,
    middle: Vector,
    half: Vector,
    tolerances: tuple[float, float],
    criteria: Criteria,
    sources: np.ndarray,
    count: int,
) -> int:
    """Append one tree's sources. Open if M L²/r⁴ > α|f| or M L²/r⁵ > α_T|T| (eq. C3, C4)."""
    stack, stride = scratch(np.float32, _WHOLE_STACK), sources.shape[1]
    stack[0], stack[_STACK], stack[2 * _STACK] = offset
    stack[3 * _STACK], stack[4 * _STACK] = 0.5, 0
    force, tide = tolerances
    nearest = NEAREST_POINTS if criteria.points else NEAREST_NODE
    if force == 0:
        nearest, force, tide = 1 / FIRST_OPENING_ANGLE, np.inf, np.inf
    reach2 = max(1 / criteria.cut, criteria.reach) ** 2
    largest = 1 / LEAVES_A_TOP_CELL if criteria.periodic and not criteria.points else 1.0
    top = 1
    while top:
        top -= 1
        if count + 2 * WIDTH > stride:
            return -1
        side, at = stack[3 * _STACK + top], int(stack[4 * _STACK + top]) * build.ROWS * 8
        mass, weight = load8(tree, at + 8 * MASS), load8(tree, at + 8 * WEIGHT)
        link = load8(tree, at + 8 * LINK)
        moment = _row(tree, at, MOMENT), _row(tree, at, MOMENT + 1), _row(tree, at, MOMENT + 2)
        centre = (
            load8(OCTANTS, 0) * side + stack[top],
            load8(OCTANTS, 8) * side + stack[_STACK + top],
            load8(OCTANTS, 16) * side + stack[2 * _STACK + top],
        )
        place = centre
        if criteria.points:
            place = moment[0] + offset[0], moment[1] + offset[1], moment[2] + offset[2]
        r2 = _gap2(place, middle, half, 0)
        inner = link > 0
        reached = _gap2(centre, middle, half, side / 2) < reach2
        if criteria.points:
            reached = ((reached & inner) | (r2 < reach2)) & (mass > 0)
            r2 = minimum(_gap2(centre, middle, half, 0), r2)
        moment2, r4 = weight * (side * side), r2 * r2
        close = r2 < (np.inf if side > largest else (nearest * side) ** 2)
        opened = inner & (close | (moment2 > r4 * force) | (moment2 > r4 * sqrt(r2) * tide))
        taken, opened, sides = reached & ~opened, reached & opened, mass * 0 + side
        store_selected(sources, count, stride, (*place, mass), taken)
        if not criteria.points:
            store_selected(sources, SIDE * stride + count, stride, (sides, *moment), taken)
        elif criteria.fine_mass:
            spacing = maximum(spacing_of(where(inner, 0, mass), criteria.fine_mass), 1)
            store_selected(
                sources, SIDE * stride + count, stride, (spacing * criteria.reach,), taken
            )
        count += count_lanes(taken)
        store_selected(stack, top, _STACK, (*centre, sides * 0.5, link), opened)
        top += count_lanes(opened)
    return count


@inline
def _row(tree: np.ndarray, at: int, row: int) -> Lanes:
    return load8(tree, at + 8 * row)


@inline
def _gap2(point: Vector, middle: Vector, half: Vector, margin: float) -> Lanes:
    """The squared distance of points from a box that is wider by `margin` on every side."""
    gap = (
        maximum(absolute(point[0] - middle[0]) - (half[0] + np.float32(margin)), 0),
        maximum(absolute(point[1] - middle[1]) - (half[1] + np.float32(margin)), 0),
        maximum(absolute(point[2] - middle[2]) - (half[2] + np.float32(margin)), 0),
    )
    return dot(gap, gap)
