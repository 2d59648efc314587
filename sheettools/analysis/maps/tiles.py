"""Which parts of the sheet a view holds, and how finely they are cut into flat-sided cells.

Each element is cut along each axis until its cells are straight to a small part of a voxel, or up
to a limit common to all that keeps the work in proportion to the size of the map. Neighbours
then differ in their cuts only where that leaves no visible gap. Cells come in tiles, and tiles
outside the view are dropped, so a close-up costs no more than the whole box.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.maps import surface
from sheettools.analysis.maps.surface import CUTS, ELEMENT, START, STOP
from sheettools.analysis.maps.tetrahedra import span
from sheettools.analysis.maps.view import View, in_bands
from sheettools.analysis.pieces import budget, scratch
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine
from sheettools.parallel import threads

TILE = 8  # cells along a side, at most
CELLS, VERTICES = (TILE,) * 3, (TILE + 1,) * 3
SAG = 0.003  # voxels between a straight edge and the sheet
THICKEST_CELL = 16  # layers; a slice of a thicker cell would be lost in rounding
WORK_A_VOXEL, LEAST_WORK, MOST_WORK = 8.0, 3e6, 4e7  # in uncut cells a few pixels wide
LONG_EDGE, A_BOUNDARY, A_GLANCE = 14, 5, 0.05  # pixels that cost as much as a cell; see `_work`
TRIAL_ELEMENTS, TRIAL_GROWTH = 400, 1.15  # on which the cuts are tried; from one try to the next
WAITING, FIRST_ROOM = 128, 1024  # tiles: while one is halved, and before the list of them grows
ELEMENTS_A_BATCH = 1 << 14
ALL_CLASSES = -1

LOW, HIGH = range(2)  # the rows of a tile's bounds

Draw = Callable[[np.ndarray, int, int], None]  # adds tiles to a range of rows


class Surface(NamedTuple):
    """`Nodes` as kernels take them, in the axis order of a view."""

    displacement: np.ndarray  # (N, N, N, 3), Mpc/h
    drift: np.ndarray  # the same in elements' sides, or empty
    frame: np.ndarray  # (4, 3), see shape_element
    classes: np.ndarray  # (N, N, N), or a fraction of that on a refined lattice
    wanted: int  # the class whose mass is drawn
    elements: np.ndarray  # (n, 3), those that are drawn
    sharp_classes: bool = False  # no cell may then straddle two tracers of different classes
    least_cuts: tuple[int, ...] = (1, 1, 1)  # wished for even where the sheet is flat


def draw(add: Draw, sheet: Surface, view: View, watertight: bool = False) -> None:
    with report.progress() as advance:
        for batch, bounds, done in visible_tiles(sheet, view, watertight):
            advance(done, "drawing the sheet")
            in_rows(add, batch, bounds, view.shape[1])


def visible_tiles(
    sheet: Surface, view: View, watertight: bool, cuts: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Batches of (tiles, bounds, share done before). `watertight` cuts all elements alike.

    `cuts` takes the place of the limit that the size of the view sets.
    """

    def find(elements: np.ndarray, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray, int]:
        def share(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, int]:
            part = np.ascontiguousarray(elements[start:stop])
            return _find(sheet, part, view.shape, fewest, most)

        tiles, bounds, needs = zip(*threads.over_range(share, len(elements)), strict=True)
        return np.concatenate(tiles), np.concatenate(bounds), max(needs)

    elements, side = sheet.elements, len(sheet.displacement) // 2
    if min(view.voxel * view.shape) < 0.99 * view.box:
        seen = np.zeros((side,) * 3, bool)
        for _, batch in _batches(elements, side):
            seen[tuple(find(batch, 1, 1)[0][:, ELEMENT].T % side)] = True
        elements = np.argwhere(seen)
    if len(elements) == 0:
        return
    trial = np.random.default_rng(0).permutation(len(elements))[:TRIAL_ELEMENTS]
    trial = elements[np.sort(trial)]
    allowed = np.clip(WORK_A_VOXEL * math.prod(view.shape), LEAST_WORK, MOST_WORK)
    most = 2 * len(sheet.classes) // len(sheet.displacement) or 1  # a cell between two tracers
    while not cuts:
        more = math.ceil(TRIAL_GROWTH * most)
        tried = [find(own, more if watertight else 1, more) for _, own in _batches(trial, side)]
        work = sum(_work(tiles, bounds, view) for tiles, bounds, _ in tried)
        if max(need for *_, need in tried) <= most or work * len(elements) / len(trial) > allowed:
            break
        most = more
    most = cuts or most
    for done, batch in _batches(elements, side):
        tiles, bounds, _ = find(batch, most if watertight else 1, most)
        yield tiles, bounds, done


def _batches(elements: np.ndarray, side: int) -> Iterator[tuple[float, np.ndarray]]:
    """The share done, and the next batch, of elements that rise along the first axis.

    They come by runs of planes, so that few nodes are in memory. Each batch is spread over its
    whole run, so that it keeps all threads busy.
    """
    for planes in budget.runs(side, scratch.BYTES_A_SITE * 8 * side**2):
        start, stop = np.searchsorted(elements[:, 0], planes)
        count = -(-(stop - start) // ELEMENTS_A_BATCH)
        for first in range(count):
            done = start + (stop - start) * first / count
            yield done / len(elements), elements[start + first : stop : count]
        scratch.release()


def _work(tiles: np.ndarray, bounds: np.ndarray, view: View) -> float:
    """Cells cost by the length of their edges, and several times more for each layer's boundary."""
    cells = np.prod(tiles[:, STOP] - tiles[:, START], axis=1)
    side = np.cbrt(cells)
    extent = bounds[:, HIGH] - bounds[:, LOW] + 1e-9
    inside = np.clip(bounds[:, HIGH], 0, view.shape) - np.clip(bounds[:, LOW], 0, view.shape)
    length = 0.5 + np.minimum(extent[:, 1:].mean(axis=1) / side, view.shape[1]) / LONG_EDGE
    if view.is_through:
        return float(cells @ length)
    boundaries = np.minimum(np.ceil(inside[:, 0] + 1), extent[:, 0])
    drawn = inside[:, 0] / extent[:, 0] + A_BOUNDARY * boundaries / side
    return float(cells @ (A_GLANCE + drawn * length))


@allocating_kernel
def _find(
    sheet: Surface, elements: np.ndarray, shape: tuple[int, int, int], fewest: int, most: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The tiles of every periodic image that is in view, and the most cuts that one wished for."""
    displacement, frame, classes = sheet.displacement, sheet.frame, sheet.classes
    side = len(displacement) // 2
    mixed_multiple = 4 if sheet.sharp_classes and most > 1 else 1  # classes meet at s = 1/4 and 3/4
    nodes, corners = np.empty(surface.NODES), np.empty((2, 2, 2, 3))
    bend, twist, whole = np.empty((3, 3)), np.empty((3, 3)), np.empty((2, 3))
    stack, images = np.empty((WAITING, 4, 3), np.int64), np.zeros((2, 3), np.int64)
    tiles, bounds = np.empty((FIRST_ROOM, 4, 3), np.int64), np.empty((FIRST_ROOM, 2, 3))
    found = need = 0
    for element in elements:
        surface.shape_element(displacement, frame, element, nodes)
        surface.measure_bends(nodes, bend, twist)
        root, mixed = stack[-1], _is_mixed(classes, side, element)
        for axis in range(3):
            wish = max(_cuts_wished(nodes, bend, twist, axis), sheet.least_cuts[axis])
            wish = max(wish, 2 * len(classes) // side) if mixed else wish
            need = max(need, wish)
            root[START, axis] = 0
            cuts = min(max(wish, fewest), most)
            root[CUTS, axis] = root[STOP, axis] = cuts + (-cuts % mixed_multiple if mixed else 0)
        _bound(nodes, bend, root, corners, whole)
        for x in range(3):
            period = 2 * side * frame[1, x] + frame[3, x]
            if period > 0:
                images[0, x] = math.ceil(-whole[HIGH, x] / period)
                images[1, x] = math.floor((shape[x] - whole[LOW, x]) / period)
        moved = False
        for i in range(images[0, 0], images[1, 0] + 1):
            for j in range(images[0, 1], images[1, 1] + 1):
                for k in range(images[0, 2], images[1, 2] + 1):
                    for axis, image in enumerate((i, j, k)):
                        root[ELEMENT, axis] = element[axis] + image * side
                    if i or j or k or moved:
                        surface.shape_element(displacement, frame, root[ELEMENT], nodes)
                        moved = True
                    _copy(root, stack[0])
                    waiting = 1
                    while waiting:
                        if found == len(tiles):
                            tiles = np.concatenate((tiles, tiles))
                            bounds = np.concatenate((bounds, bounds))
                        tile = stack[waiting - 1]
                        _bound(nodes, bend, tile, corners, bounds[found])
                        if not _in_view(bounds[found], shape):
                            waiting -= 1
                        elif _halve(tile, stack[waiting]):
                            waiting += 1
                        else:
                            _copy(tile, tiles[found])
                            found, waiting = found + 1, waiting - 1
    return tiles[:found], bounds[:found], need


@inline
def _cuts_wished(nodes: np.ndarray, bend: np.ndarray, twist: np.ndarray, axis: int) -> int:
    curvature = 0.0
    for x in range(3):
        curvature = max(curvature, bend[x, axis] + 2 * twist[x, axis])
    i, j, k = int(axis == 0), int(axis == 1), int(axis == 2)
    thickness = abs(nodes[0, 1 + i, 1 + j, 1 + k] - nodes[0, 1 - i, 1 - j, 1 - k])
    return math.ceil(max(math.sqrt(curvature / (8 * SAG)), thickness / THICKEST_CELL, 1.0))


@subroutine
def _bound(
    nodes: np.ndarray, bend: np.ndarray, tile: np.ndarray, corners: np.ndarray, bounds: np.ndarray
) -> None:
    surface.place_vertices(nodes, tile, True, corners)
    for x in range(3):
        low, high = span(corners, 0, 0, 0, x)
        bulge = 0.0
        for axis in range(3):
            length = (tile[STOP, axis] - tile[START, axis]) / tile[CUTS, axis]
            bulge += surface.OVERSHOOT * bend[x, axis] * length * length / 8
        bounds[LOW, x], bounds[HIGH, x] = low - bulge, high + bulge


@inline
def _in_view(bounds: np.ndarray, shape: tuple[int, int, int]) -> bool:
    seen = True
    for x in range(3):
        seen &= bounds[HIGH, x] > 0 and bounds[LOW, x] < shape[x]
    return seen


@inline
def _halve(tile: np.ndarray, other: np.ndarray) -> bool:
    """If the tile is too long, give half of it to `other`."""
    longest = length = 0
    for axis in range(3):
        if tile[STOP, axis] - tile[START, axis] > length:
            longest, length = axis, tile[STOP, axis] - tile[START, axis]
    if length > TILE:
        _copy(tile, other)
        tile[STOP, longest] = other[START, longest] = tile[START, longest] + length // 2
    return length > TILE


@inline
def _copy(tile: np.ndarray, other: np.ndarray) -> None:
    for row in range(4):
        for axis in range(3):
            other[row, axis] = tile[row, axis]


def in_rows(add: Draw, tiles: np.ndarray, bounds: np.ndarray, rows: int) -> None:
    """Call `add(tiles, first_row, end_row)` on each thread, with the tiles that reach its rows."""

    def band(first: int, end: int) -> None:
        add(tiles[(bounds[:, HIGH, 1] >= first) & (bounds[:, LOW, 1] <= end)], first, end)

    in_bands(band, rows, bounds[:, :, 1].mean(axis=1))


@subroutine
def place_tile(sheet: Surface, tile: np.ndarray, nodes: np.ndarray, vertices: np.ndarray) -> None:
    """Fill `nodes` with its element's shape, and `vertices` with the corners of its cells."""
    surface.shape_element(sheet.displacement, sheet.frame, tile[ELEMENT], nodes)
    surface.place_vertices(nodes, tile, False, vertices)


@inline
def _class_of_node(classes: np.ndarray, side: int, element: np.ndarray, node: int) -> int:
    """Of side³ elements. One that is narrower than a tracer spacing has only its nearest tracer."""
    n, half = len(classes), side // 2
    a, b, c = _node(n // side, node)
    i, j, k = (
        (n * element[0] + half) // side + a,
        (n * element[1] + half) // side + b,
        (n * element[2] + half) // side + c,
    )
    return classes[i % n, j % n, k % n]


@inline
def _node(steps: int, node: int) -> tuple[int, int, int]:
    return node // (steps + 1) ** 2, node // (steps + 1) % (steps + 1), node % (steps + 1)


@subroutine
def _is_mixed(classes: np.ndarray, side: int, element: np.ndarray) -> bool:
    first = _class_of_node(classes, side, element, 0)
    for node in range((len(classes) // side + 1) ** 3):
        if _class_of_node(classes, side, element, node) != first:
            return True
    return False


@subroutine
def share_cells(sheet: Surface, tile: np.ndarray, shares: np.ndarray) -> None:
    """The part of each cell that lies nearest to a tracer of the wanted class."""
    classes, wanted, side = sheet.classes, sheet.wanted, len(sheet.displacement)
    steps, counts = 2 * len(classes) // side, surface.cells_of(tile)
    shares[: counts[0], : counts[1]] = 1.0 if wanted == ALL_CLASSES else 0.0
    for node in range(0 if wanted == ALL_CLASSES else (steps + 1) ** 3):
        i, j, k = _node(steps, node)
        if _class_of_node(classes, side // 2, tile[ELEMENT], node) == wanted:
            for a in range(counts[0]):
                for b in range(counts[1]):
                    both = _nearest(tile, steps, 0, a, i) * _nearest(tile, steps, 1, b, j)
                    for c in range(counts[2] if both > 0 else 0):
                        shares[a, b, c] += both * _nearest(tile, steps, 2, c, k)


@inline
def _nearest(tile: np.ndarray, steps: int, axis: int, cell: int, node: int) -> float:
    if not steps:
        return 1.0
    cuts, first = tile[CUTS, axis], tile[START, axis] + cell
    low, high = cuts * (2 * node - 1) / (2 * steps), cuts * (2 * node + 1) / (2 * steps)
    return max(0.0, min(first + 1, high) - max(first, low))
