"""Where a cell's polynomial would miss the tolerances, and the cubes that are summed instead."""

import numpy as np

from sheettools.gravity.cube.polynomials import PROBES
from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.targets import MAGNITUDES
from sheettools.gravity.tree import walk, windows
from sheettools.gravity.tree.build import DETAIL
from sheettools.gravity.tree.cells import (
    DEPTH,
    HAS_GDE,
    ITS_MIDDLE,
    ITS_MISPLACED,
    ITS_OCTET,
    ITS_ROOT,
    ITS_WEIGHT,
    LIST_LENGTH,
    NUMBER,
    ROW,
    Rows,
    Work,
    in_cell,
    kind_of,
)
from sheettools.gravity.tree.interactions import GROUP, sum_cubes
from sheettools.gravity.tree.neighbourhood import (
    from_child,
    link_of,
    offset_of,
    widest,
)
from sheettools.gravity.tree.walk import Criteria
from sheettools.gravity.tree.windows import (
    SLOTS,
)
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import WIDTH, integers, minimum, where
from sheettools.kernels.vectors import dot
from sheettools.sheet.bodies import LAST_FORCE, LAST_TIDE

FIT_ERROR = 0.23  # times M L⁵/r⁷: the error in the force of a point's polynomial, near a corner
SECOND_ORDER = 2  # a cube's second moments are far below its weight times L²
THIRD_ORDER = 0.04  # times the misplaced mass and L³/r⁵: the error in the force past second order
# Times its roughness and 0.012 + |u|⁴: the errors that nine in ten of a polynomial's values keep.
FORCE_ERROR, TIDE_ERROR = 0.036, 0.45
_PROBES = PROBES.astype(np.float32)


@inline
def open_heavy(
    place: int,
    listed: int,
    child: int,
    side: float,
    tolerances: tuple[float, float],
    terms: np.ndarray,
    work: Work,
) -> tuple[int, bool]:
    """Mend a child's polynomial where a divided cube is too heavy to pass for a linear one: add
    its second moments, or if need be take it out and list what is in it.

    Returns the length of that list, or −1, and whether a polynomial would fit its field.
    """
    divided, moments = work.memory.divided[place], work.memory.terms[0]
    single, zero = (
        work.tables.single[kind_of(work.memory.held.extent[place, DEPTH], work)],
        np.float32(0),
    )
    box, count, misfit = ((zero, zero, zero), (side / 2, side / 2, side / 2)), 0, zero
    for at in range(0, listed, WIDTH):
        d = from_child(divided, at, child)
        weight, gap2 = (
            lanes.load(divided, ITS_WEIGHT * LIST_LENGTH + at),
            walk.gap2(d, box[0], box[0], 0.5),
        )
        gap, misplaced = lanes.sqrt(gap2), lanes.load(divided, ITS_MISPLACED * LIST_LENGTH + at)
        limit = gap2 * gap2 * minimum(gap * (side * tolerances[1]), tolerances[0])
        heavy = (
            (weight > SECOND_ORDER * limit)
            & (lanes.absolute(widest(d) - 2.5) < 1)
            & (lanes.numbers() < listed - at)
        )
        if not lanes.any_true(heavy):
            continue
        opened, middle = (
            heavy & (THIRD_ORDER * misplaced > limit * gap),
            from_child(divided, ITS_MIDDLE * LIST_LENGTH + at, child),
        )
        r2 = dot(middle, middle)
        misfit += lanes.total(
            where(opened, FIT_ERROR * weight / (r2 * r2 * r2 * lanes.sqrt(r2)), 0)
        )
        chosen = lanes.compress(lanes.numbers() + where(opened, integers(WIDTH), 0), heavy)
        for index in range(lanes.count_true(heavy)):
            entry = at + chosen[index] % WIDTH
            x, y, z = offset_of(divided, entry, child)
            octet, table = link_of(divided, ITS_OCTET, entry), single[x + 3, y + 3, z + 3]
            if chosen[index] < WIDTH:
                lanes.store(moments, 0, lanes.load8(work.forest.octets[octet], 8 * DETAIL) / side)
                windows.add_products(moments, 6, table[4:], terms)
                continue
            slot = SLOTS[x + 3 + (child >> 2), y + 3 + (child >> 1 & 1), z + 3 + (child & 1)]
            lanes.store(moments, 0, -lanes.load4(work.memory.windows[place], slot))
            windows.add_products(moments, 4, table, terms)
            node = np.float32(x) * side, np.float32(y) * side, np.float32(z) * side, side
            walk.enqueue(work.lists.sources, count, node, octet, link_of(divided, ITS_ROOT, entry))
            count += 1
    if count:
        lists = work.criteria, work.lists.sources
        count = walk.open_nodes(work.forest.octets, count, box, tolerances, *lists)
    return count, bool(misfit < tolerances[0])


@subroutine
def fit_listed(
    lists: walk.Memory,
    count: int,
    side: float,
    cut: float,
    tolerances: tuple[float, float],
    table: np.ndarray,
    terms: np.ndarray,
) -> int:
    """Add the field of the listed cubes to a polynomial. Returns the cost."""
    sources, group, sums = lists
    for probe in range(len(PROBES)):
        for axis in range(3):
            group[probe, axis] = _PROBES[probe, axis] * side
    cost = sum_cubes(sources, count, group[: len(PROBES)], cut, tolerances, sums)
    for probe in range(len(PROBES)):
        for component in range(FORCE, COMPONENTS):
            sums[probe, component] *= side if component < TIDE else side * side
    windows.add_products(sums.reshape(-1), COMPONENTS * len(PROBES), table, terms)
    return cost + count // 4


@inline
def set_aside(
    targets: np.ndarray,
    depth: int,
    roughness: float,
    tolerances: tuple[float, float],
    criteria: Criteria,
) -> int:
    """Put last those at which a polynomial would err too much. Returns how many are left."""
    force = roughness * FORCE_ERROR * (1 << depth)
    tide, count, row = roughness * TIDE_ERROR * (1 << 2 * depth), len(targets), 0
    if 0.6 * force < tolerances[0] and 0.6 * tide < tolerances[1]:  # even in a corner
        return count
    while row < count:
        target = lanes.load4(targets, 4 * row)
        u, word = in_cell(target, depth), target[3]
        outwards = 0.012 + (u[0] * u[0] + u[1] * u[1] + u[2] * u[2]) ** 2
        rough = force * outwards > MAGNITUDES[word >> 8 * LAST_FORCE & 255] * criteria.force_limit
        tolerance = MAGNITUDES[word >> 8 * LAST_TIDE & 255] * criteria.tide_limit
        if rough or (word & HAS_GDE and tide * outwards > tolerance):
            count -= 1
            lanes.store(targets, 4 * row, lanes.load4(targets, 4 * count))
            lanes.store(targets, 4 * count, target)
        else:
            row += 1
    return count


@subroutine
def sum_at_targets(
    lists: walk.Memory,
    count: int,
    cut: float,
    tolerances: tuple[float, float],
    targets: np.ndarray,
    depth: int,
    add: int,
    rows: Rows,
) -> int:
    """Set the targets' rows to the field of the listed cubes, or `add` it. Returns the cost."""
    (sources, group, sums), cost = lists, 0
    for first in range(0, len(targets), GROUP):
        members = targets[first : first + GROUP]
        for member in range(len(members)):
            places = in_cell(lanes.load4(members, 4 * member), depth) / (1 << depth)
            for axis in range(3):
                group[member, axis] = places[axis]
        cost += sum_cubes(sources, count, group[: len(members)], cut, tolerances, sums)
        for member in range(len(members)):
            f = rows.field[rows.keys[members[member, 3] >> NUMBER] & ROW]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] + (f[component] if add else np.float32(0))
    return cost + count // 4
