"""The lattice of elements that a map draws: a stored sheet, or one level of a zoom."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sheettools.analysis.maps.refined import MARGIN, deepened, refined, spread
from sheettools.analysis.maps.tiles import ALL_CLASSES, Surface
from sheettools.analysis.maps.view import View
from sheettools.analysis.pieces import scratch
from sheettools.analysis.rim import LAYER_REACH, continued
from sheettools.analysis.stored_sheet import StoredSheet
from sheettools.files.kinds.morphology import CLASSES
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.sheet.elements import PARTICLES_A_SIDE, Stage, nodes_of_elements
from sheettools.sheet.matter import NODES

RIM = 4  # nodes that shape an element, beyond the last one of a zoom's level


@dataclass(frozen=True)
class Nodes:
    lattice: Lattice
    displacement: np.ndarray  # Mpc/h; NaN where a zoom has none
    exists: np.ndarray  # of the elements, as are the next two
    released: np.ndarray
    drawn: np.ndarray
    classes: np.ndarray  # of the tracers
    wanted: int = ALL_CLASSES
    drift: np.ndarray | None = None  # velocity over `pace`: in linear theory, the displacement

    def seen_in(self, view: View) -> Surface:
        """The window of a zoom is made a cube, and its sheet is continued past the rim."""
        lattice, classes = self.lattice, self.classes
        spacing, side = view.box / lattice.n, max(lattice.shape)
        first = (np.take(lattice.origin, view.axes) + lattice.offset) * spacing - view.corner
        left_out = (lattice.n - side) * spacing
        frame = np.array([first, [spacing] * 3, [1] * 3, [left_out] * 3]) / view.voxel
        if view.is_through:
            frame[:, 0] = 0.5, 0, 0, 0
        classes = np.pad(classes, [(0, max(classes.shape) - n) for n in classes.shape])
        drift = np.empty((0, 0, 0, 3), np.float32)
        if self.drift is not None:
            drift = turned(view, lattice, self.drift, lattice.n / (2 * view.box))
        return Surface(
            turned(view, lattice, self.displacement),
            drift,
            frame,
            np.ascontiguousarray(classes.transpose(view.axes), np.uint8),
            self.wanted,
            np.ascontiguousarray(np.argwhere(self.drawn.transpose(view.axes))),
        )

    def voxel_mass(self, view: View) -> float:
        """What a voxel holds at the cosmic mean density, in elements."""
        return (self.lattice.n // 2) ** 3 * float(np.prod(view.voxel / view.box))


def pace(snap: Snapshot) -> float:
    """aHf, in km/s per Mpc/h."""
    a, cosmology = snap.header.a, snap.header.cosmology
    return float(a * cosmology.expansion(a) * cosmology.growth_rate(a))


def turned(view: View, lattice: Lattice, vectors: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """A field on the nodes, times a factor, as a `Surface` holds it."""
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


def nodes_of(sheet: StoredSheet, only: str | None = None, moving: bool = False) -> Nodes:
    """All elements, each cut as finely as the deepest. `moving`: with their velocities."""
    times, lattice = 2**sheet.deepest_sheet_level, sheet.lattice
    window = lattice.window and lattice.window.scaled(times)
    displacement = _at_nodes(sheet, "Displacement", 1.0)
    known = [~np.isnan(slab[..., 0]) for slab in scratch.slabs(displacement)]
    exists = nodes_of_elements(np.concatenate(known)) == NODES
    return Nodes(
        Lattice(times * lattice.n, times * lattice.offset, window),
        displacement,
        exists,
        spread(sheet.stages == Stage.RELEASED, times),
        exists,
        # Classes decide the cuts even when all are wanted, so that their maps add up to the whole.
        sheet.classes if sheet.snap.has_sheet else np.zeros(lattice.shape, np.uint8),
        CLASSES.index(only) if only in CLASSES else ALL_CLASSES,
        _at_nodes(sheet, "Velocity", pace(sheet.snap)) if moving else None,
    )


def _at_nodes(sheet: StoredSheet, name: str, unit: float) -> np.ndarray:
    if not (deepest := sheet.deepest_sheet_level):
        return sheet.at_tracers(name, unit)
    particles, stages = sheet.at_particles(name, unit), sheet.stages

    def of_elements(start: int, stop: int) -> np.ndarray:
        own = scratch.planes(particles, PARTICLES_A_SIDE * start, PARTICLES_A_SIDE * stop)
        children = sheet.at_children(name, unit, start, stop) if deepest > 1 else []
        return refined(
            sheet.snap.sheet(name, sheet.planes(2 * start, 2 * stop)) / unit,
            deepened(own, children, deepest),
            scratch.planes(stages, start, stop),
            sheet.spacing,
        )

    cost = scratch.BYTES_A_SITE * 8 ** (deepest + 1) * stages[0].size
    margin = MARGIN + LAYER_REACH * bool(sheet.lattice.window)
    return scratch.by_planes(of_elements, len(stages), cost, margin)


def nodes_of_levels(snap: Snapshot) -> Iterator[Nodes]:
    """Each level of a zoom, finest first. The class that is wanted is that of its own particles."""
    finer = None
    for index in range(len(snap.header.levels)):
        yield (finer := _level_nodes(snap, index, finer))


def _level_nodes(snap: Snapshot, index: int, finer: Nodes | None) -> Nodes:
    """A cell that finer levels fill has the mean of their displacements."""
    box, (n, _, offset) = snap.header.box, snap.header.levels[index]
    runs = list(chunks(snap.header.level_rows(index)))

    def sites(q: np.ndarray | None) -> np.ndarray:
        assert q is not None
        return np.rint(q * (n / box) - offset).astype(np.int64) % n

    def parts() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for run in runs:
            yield sites(snap.lagrangian(*run)), snap.displacements(*run)
        for q, moved in _known(finer, box) if finer else ():
            yield sites(q), moved

    occupied = np.zeros((3, n), bool)
    for own, _ in parts():
        occupied[[[0], [1], [2]], own.T] = True
    lattice = Lattice.around(n, offset, occupied)
    present = np.zeros(lattice.shape, bool)
    for run in runs:
        present[tuple(((sites(snap.lagrangian(*run)) - lattice.origin) % n).T)] = True
    inside = (((own - lattice.origin) % n, moved) for own, moved in parts())
    displacement, exists = scratch.gridded(lattice.shape, inside), nodes_of_elements(present) > 0
    return Nodes(lattice, displacement, exists, np.zeros_like(exists), exists, present, 1)


def _known(nodes: Nodes, box: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """q and the displacement of the sites that have one, plane by plane."""
    lattice = nodes.lattice
    for ix in range(len(nodes.displacement)):
        plane = scratch.planes(nodes.displacement, ix, ix + 1)
        known = ~np.isnan(plane[..., 0])
        index = np.argwhere(known) + np.add(lattice.origin, (ix, 0, 0))
        yield (index % lattice.n + lattice.offset) * (box / lattice.n), plane[known]
