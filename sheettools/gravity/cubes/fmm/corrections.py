"""Where a local expansion would miss the tolerances, and the cubes that are summed instead."""

import numpy as np

from sheettools.gravity.cubes.fmm import translations, workspace
from sheettools.gravity.cubes.fmm.neighbourhood import from_child, integer_at, offset_of, widest
from sheettools.gravity.cubes.fmm.polynomials import PROBES
from sheettools.gravity.cubes.fmm.translations import SLOTS
from sheettools.gravity.cubes.fmm.workspace import (
    ITS_WEIGHT,
    LIST_LENGTH,
    NUMBER,
    Results,
    Work,
    in_cell,
)
from sheettools.gravity.cubes.sums import sum_cubes
from sheettools.gravity.cubes.walk import list_cubes
from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.targets import WORD, byte_of
from sheettools.gravity.tree import walk
from sheettools.gravity.tree.octets import DETAIL, of_children
from sheettools.gravity.tree.order import ROW
from sheettools.gravity.tree.source_lists import GROUP, Lists
from sheettools.gravity.tree.walk import Criteria, Tolerances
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
    tolerances: Tolerances,
    terms: np.ndarray,
    work: Work,
) -> tuple[int, bool]:
    """Mend a child's polynomial where a divided cube is too heavy to pass for a linear one: add
    its second moments, or if need be take it out and list what is in it.

    Returns the length of that list, or −1, and whether a polynomial would fit its field.
    """
    divided, moments = work.space.divided[place], work.space.terms[workspace.SPARE]
    kind = workspace.kind_of(work.space.held.extent[place, workspace.DEPTH], work)
    single = work.tables.single[kind]
    zero = np.float32(0)
    box, count, misfit = ((zero, zero, zero), (side / 2, side / 2, side / 2)), 0, zero
    for at in range(0, listed, WIDTH):
        d = from_child(divided, at, child)
        weight = lanes.load(divided, ITS_WEIGHT * LIST_LENGTH + at)
        gap2 = walk.gap2(d, box[0], box[0], 0.5)
        misplaced = lanes.load(divided, workspace.ITS_MISPLACED * LIST_LENGTH + at)
        gap = lanes.sqrt(gap2)
        limit = gap2 * gap2 * minimum(gap * (side * tolerances[1]), tolerances[0])
        heavy = (
            (weight > SECOND_ORDER * limit)
            & (lanes.absolute(widest(d) - 2.5) < 1)
            & (lanes.numbers() < listed - at)
        )
        if not lanes.any_true(heavy):
            continue
        opened = heavy & (THIRD_ORDER * misplaced > limit * gap)
        middle = from_child(divided, workspace.ITS_MIDDLE * LIST_LENGTH + at, child)
        r2 = dot(middle, middle)
        misfit += lanes.total(
            where(opened, FIT_ERROR * weight / (r2 * r2 * r2 * lanes.sqrt(r2)), 0)
        )
        chosen = lanes.compress(lanes.numbers() + where(opened, integers(WIDTH), 0), heavy)
        for index in range(lanes.count_true(heavy)):
            entry = at + chosen[index] % WIDTH
            x, y, z = offset_of(divided, entry, child)
            octet = integer_at(divided, workspace.ITS_OCTET, entry)
            table = single[x + 3, y + 3, z + 3]
            if chosen[index] < WIDTH:
                lanes.store(moments, 0, of_children(work.forest.octets[octet], DETAIL) / side)
                translations.add_products(moments, 6, table[4:], terms)
                continue
            slot = SLOTS[x + 3 + (child >> 2), y + 3 + (child >> 1 & 1), z + 3 + (child & 1)]
            lanes.store(moments, 0, -lanes.load4(work.space.nearby[place], slot))
            translations.add_products(moments, 4, table, terms)
            node = np.float32(x) * side, np.float32(y) * side, np.float32(z) * side, side
            root = integer_at(divided, workspace.ITS_ROOT, entry)
            walk.enqueue(work.lists.sources, count, node, octet, root)
            count += 1
    if count:
        lists = work.criteria, work.lists.sources
        count = list_cubes(work.forest.octets, count, box, tolerances, *lists)
    return count, bool(misfit < tolerances[0])


@subroutine
def fit_listed(
    lists: Lists,
    count: int,
    side: float,
    cut: float,
    tolerances: Tolerances,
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
    translations.add_products(sums.reshape(-1), COMPONENTS * len(PROBES), table, terms)
    return cost + count // 4


@inline
def set_aside(
    targets: np.ndarray, depth: int, roughness: float, tolerances: Tolerances, criteria: Criteria
) -> int:
    """Put last those at which a polynomial would err too much. Returns how many are left."""
    force = roughness * FORCE_ERROR * (1 << depth)
    tide, count, row = roughness * TIDE_ERROR * (1 << 2 * depth), len(targets), 0
    if 0.6 * force < tolerances[0] and 0.6 * tide < tolerances[1]:  # even in a corner
        return count
    while row < count:
        target = lanes.load4(targets, 4 * row)
        u, word = in_cell(target, depth), target[WORD]
        outwards = 0.012 + (u[0] * u[0] + u[1] * u[1] + u[2] * u[2]) ** 2
        limits = walk.tolerances_of(byte_of(word, LAST_FORCE), byte_of(word, LAST_TIDE), criteria)
        rough = force * outwards > limits[0]
        if rough or (word & workspace.HAS_GDE and tide * outwards > limits[1]):
            count -= 1
            lanes.store(targets, 4 * row, lanes.load4(targets, 4 * count))
            lanes.store(targets, 4 * count, target)
        else:
            row += 1
    return count


@subroutine
def sum_at_targets(
    lists: Lists,
    count: int,
    cut: float,
    tolerances: Tolerances,
    targets: np.ndarray,
    depth: int,
    add: int,
    rows: Results,
) -> int:
    """P2P: set the targets' rows to the listed cubes' field, or `add` it. Returns the cost."""
    (sources, group, sums), cost = lists, 0
    for first in range(0, len(targets), GROUP):
        members = targets[first : first + GROUP]
        for member in range(len(members)):
            places = in_cell(lanes.load4(members, 4 * member), depth) / (1 << depth)
            for axis in range(3):
                group[member, axis] = places[axis]
        cost += sum_cubes(sources, count, group[: len(members)], cut, tolerances, sums)
        for member in range(len(members)):
            f = rows.field[rows.keys[members[member, WORD] >> NUMBER] & ROW]
            for component in range(COMPONENTS):
                f[component] = sums[member, component] + (f[component] if add else np.float32(0))
    return cost + count // 4
