"""Which parts of the sheet a view holds, and how finely they are cut into flat-sided cells.

Each element is cut along each axis until its cells are straight to a small part of a voxel, or up
to a limit common to all that keeps the work in proportion to the size of the map. Neighbours
then differ in their cuts only where that leaves no visible gap. Cells come in tiles, and tiles
outside the view are dropped, so a close-up costs no more than the whole box.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sheettools.analysis.maps.surface import (
    NODES,
    OVERSHOOT,
    measure_bends,
    place_vertices,
    shape_element,
)
from sheettools.analysis.maps.view import View, in_bands
from sheettools.analysis.pieces import budget, scratch
from sheettools.analysis.rim import LAYER_REACH, continued
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.header import Lattice
from sheettools.kernels.compiler import allocating_kernel, inline, subroutine
from sheettools.kernels.vectors import Point
from sheettools.parallel import threads

TILE = 8  # cells along a side, at most
SAG = 0.003  # voxels between a straight edge and the sheet
THICKEST_CELL = 16  # layers; a slice of a thicker cell would be lost in rounding
WORK_A_VOXEL, LEAST_WORK, MOST_WORK = 8.0, 3e6, 4e7  # in uncut cells a few pixels wide
TRIAL_ELEMENTS = 400
ELEMENTS_A_BATCH = 1 << 14
RIM = 4  # tracers that shape an element, beyond the last one of a zoom's level
ALL_CLASSES = -1

ELEMENT, CUTS, START, STOP = range(4)  # the rows of a tile; its cells run from START to STOP
LOW, HIGH = range(2)  # the rows of its bounds

# The six tetrahedra of a cell run from corner 0 by these two to corner 7; bit 2 is the first axis.
TETRAHEDRA = ((1, 3), (1, 5), (2, 3), (2, 6), (4, 5), (4, 6))


@dataclass(frozen=True)
class Sheet:
    """Tracers in the axis order of a view."""

    displacement: np.ndarray  # (N, N, N, 3), Mpc/h
    frame: np.ndarray  # (4, 3), see shape_element
    classes: np.ndarray  # (N, N, N), or a fraction of that on a refined lattice
    elements: np.ndarray  # (n, 3), those that carry mass
    sharp_classes: bool = False  # no cell may then straddle two tracers of different classes
    drift: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0, 3), np.float32))
    least_cuts: tuple[int, ...] = (1, 1, 1)  # wished for even where the sheet is flat

    @classmethod
    def seen_in(
        cls,
        view: View,
        lattice: Lattice,
        displacement: np.ndarray,
        classes: np.ndarray,
        carries_mass: np.ndarray,
    ) -> "Sheet":
        """The window of a zoom is made a cube, and its sheet is continued past the rim."""
        spacing, side = view.box / lattice.n, max(lattice.shape)
        if lattice.window:
            classes = np.pad(classes, [(0, max(classes.shape) - n) for n in classes.shape])
        first = (np.take(lattice.origin, view.axes) + lattice.offset) * spacing - view.corner
        left_out = (lattice.n - side) * spacing
        frame = np.array([first, [spacing] * 3, [1] * 3, [left_out] * 3]) / view.voxel
        if view.is_through:
            frame[:, 0] = 0.5, 0, 0, 0
        return cls(
            turned(view, lattice, displacement),
            frame,
            np.ascontiguousarray(classes.transpose(view.axes), np.uint8),
            np.ascontiguousarray(np.argwhere(carries_mass.transpose(view.axes))),
        )


def class_wanted(only: str | None) -> int:
    return CLASSES.index(only) if only in CLASSES else ALL_CLASSES


def turned(view: View, lattice: Lattice, vectors: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """A field on the nodes, times a factor, as a `Sheet` holds it."""
    side = max(lattice.shape)

    def planes(start: int, stop: int) -> np.ndarray:
        index = np.arange(start, stop) % side
        part = vectors[index % len(vectors)] * factor
        scratch.release()
        if lattice.window:
            part[index >= len(vectors)] = np.nan
            pads = [(0, side - length) for length in lattice.shape[1:]]
            part = continued(np.pad(part, [(0, 0), *pads, (0, 0)], constant_values=np.nan), RIM)
        return part[..., view.axes].astype(np.float32, copy=False)

    margin = LAYER_REACH * RIM if lattice.window else 0
    return scratch.by_planes(planes, side, scratch.BYTES_A_SITE * side**2, margin, view.axes)


def visible_tiles(
    sheet: Sheet, view: View, watertight: bool, cuts: int | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Batches of (tiles, bounds, share done before). `watertight` cuts all elements alike.

    `cuts` takes the place of the limit that the size of the view sets.
    """

    def find(elements: np.ndarray, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray, int]:
        def share(start: int, stop: int) -> tuple[np.ndarray, np.ndarray, int]:
            part = np.ascontiguousarray(elements[start:stop])
            limits = fewest, most, 4 if sheet.sharp_classes and most > 1 else 1, sheet.least_cuts
            return _find(sheet.displacement, sheet.frame, sheet.classes, part, view.shape, *limits)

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
        more = math.ceil(1.15 * most)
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
    length = 0.5 + np.minimum(extent[:, 1:].mean(axis=1) / side, view.shape[1]) / 14
    if view.is_through:
        return float(cells @ length)
    boundaries = np.minimum(np.ceil(inside[:, 0] + 1), extent[:, 0])
    drawn = inside[:, 0] / extent[:, 0] + 5 * boundaries / side
    return float(cells @ (0.05 + drawn * length))


@allocating_kernel
def _find(
    displacement: np.ndarray,
    frame: np.ndarray,
    classes: np.ndarray,
    elements: np.ndarray,
    shape: tuple[int, int, int],
    fewest: int,
    most: int,
    mixed_multiple: int,
    least_cuts: tuple[int, int, int],
) -> tuple[np.ndarray, np.ndarray, int]:
    """The tiles of every periodic image that is in view, and the most cuts that one wished for."""
    side = len(displacement) // 2
    nodes, corners = np.empty(NODES), np.empty((2, 2, 2, 3))
    bend, twist, whole = np.empty((3, 3)), np.empty((3, 3)), np.empty((2, 3))
    stack, images = np.empty((128, 4, 3), np.int64), np.zeros((2, 3), np.int64)
    tiles, bounds = np.empty((1024, 4, 3), np.int64), np.empty((1024, 2, 3))
    found = need = 0
    for element in elements:
        shape_element(displacement, frame, element, nodes)
        measure_bends(nodes, bend, twist)
        root, mixed = stack[-1], is_mixed(classes, side, element)
        for axis in range(3):
            wish = max(_cuts_wished(nodes, bend, twist, axis), least_cuts[axis])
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
                        shape_element(displacement, frame, root[ELEMENT], nodes)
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
    place_vertices(nodes, tile[CUTS], tile[START], tile[STOP], True, corners)
    for x in range(3):
        low, high = span(corners, 0, 0, 0, x)
        bulge = 0.0
        for axis in range(3):
            length = (tile[STOP, axis] - tile[START, axis]) / tile[CUTS, axis]
            bulge += OVERSHOOT * bend[x, axis] * length * length / 8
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


def in_rows(
    add: Callable[[np.ndarray, int, int], None], tiles: np.ndarray, bounds: np.ndarray, rows: int
) -> None:
    """Call `add(tiles, first_row, end_row)` on each thread, with the tiles that reach its rows."""

    def draw(first: int, end: int) -> None:
        add(tiles[(bounds[:, HIGH, 1] >= first) & (bounds[:, LOW, 1] <= end)], first, end)

    in_bands(draw, rows, bounds[:, :, 1].mean(axis=1))


@inline
def cells_of(tile: np.ndarray) -> tuple[int, int, int]:
    start, stop = tile[START], tile[STOP]
    return stop[0] - start[0], stop[1] - start[1], stop[2] - start[2]


@inline
def corner(vertices: np.ndarray, a: int, b: int, c: int, which: int) -> Point:
    point = vertices[a + (which >> 2), b + (which >> 1 & 1), c + (which & 1)]
    return point[0], point[1], point[2]


@inline
def span(vertices: np.ndarray, a: int, b: int, c: int, x: int) -> tuple[float, float]:
    """The least and greatest of one coordinate over a cell."""
    low, high = math.inf, -math.inf
    for which in range(8):
        value = vertices[a + (which >> 2), b + (which >> 1 & 1), c + (which & 1), x]
        low, high = min(low, value), max(high, value)
    return low, high


@inline
def by_layer(p: Point, q: Point, r: Point, s: Point) -> tuple[Point, Point, Point, Point]:
    """Four points in rising order of their first coordinate."""
    p, q = (p, q) if p[0] <= q[0] else (q, p)
    r, s = (r, s) if r[0] <= s[0] else (s, r)
    p, r = (p, r) if p[0] <= r[0] else (r, p)
    q, s = (q, s) if q[0] <= s[0] else (s, q)
    q, r = (q, r) if q[0] <= r[0] else (r, q)
    return p, q, r, s


@inline
def crossing(below: Point, above: Point, plane: float) -> tuple[Point, float]:
    """Where an edge meets a plane across the first axis, and how far along the edge that is."""
    t = (plane - below[0]) / (above[0] - below[0])
    return (plane, below[1] + t * (above[1] - below[1]), below[2] + t * (above[2] - below[2])), t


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
def is_mixed(classes: np.ndarray, side: int, element: np.ndarray) -> bool:
    first = _class_of_node(classes, side, element, 0)
    for node in range((len(classes) // side + 1) ** 3):
        if _class_of_node(classes, side, element, node) != first:
            return True
    return False


@subroutine
def share_cells(
    classes: np.ndarray, side: int, wanted: int, tile: np.ndarray, shares: np.ndarray
) -> None:
    """The part of each cell that lies nearest to a tracer of the wanted class.

    `side` is that of the lattice of nodes.
    """
    steps = 2 * len(classes) // side
    counts = cells_of(tile)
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
