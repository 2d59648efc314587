"""The table of a rank's elements: a row for each, with its nodes and its stage.

Only this module changes an element's stage, and with it the rungs and roles of its particles.
"""

from collections.abc import Callable, Container

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import scaled
from sheettools.sheet.bodies import SPARE, Bodies
from sheettools.sheet.bounds import ActiveBounds, touches
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.elements import Stage, stages_of
from sheettools.sheet.lattice import elements_in
from sheettools.sheet.matter import CENTRE, MASSIVE, NODES, SHAPED
from sheettools.sheet.neighbours import ABSENT, Neighbours, Values, value_at
from sheettools.sheet.parcels import PARCEL, locate
from sheettools.sheet.sections import LatticeSection

# In tracer spacings, from an element's centre. One that is stretched more has little mass there.
HALF_WIDTH = 2


def find_nodes(tracers: LatticeSection, neighbours: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """At which corners an element has all its nodes, and those as indices of `neighbours`."""
    box, nodes = elements_in(tracers.box), np.empty((0, NODES), np.int32)
    if box.cells:
        cubes = sliding_window_view(neighbours.index, (3, 3, 3))
        nodes = cubes[1::2, 1::2, 1::2].reshape(-1, NODES)
    exists = (nodes != ABSENT).all(axis=1)
    return exists.reshape(box.shape), nodes[exists]


def particle_roles(stage: np.ndarray, sheet_level: np.ndarray) -> np.ndarray:
    """Those of each element's own particles: none, if its tracers or children have its mass."""
    roles = np.where(stage == Stage.RELEASED, MASSIVE, (sheet_level == 1) * (MASSIVE | SHAPED))
    return roles.astype(np.uint8)


class Elements:
    """Row r has the r-th of the parcels `particles`, if there are any. All begin awake."""

    def __init__(
        self,
        tracers: LatticeSection,
        exists: np.ndarray,
        nodes: np.ndarray,
        bodies: Bodies,
        particles: slice,
    ) -> None:
        self.box, self.exists, self.nodes = elements_in(tracers.box), exists, nodes
        self.mass = 8 / tracers.n**3  # of each, as a share of the box's
        self.first, self._bodies, self._rung = particles.start, bodies, bodies.rung[particles]
        self._centres = nodes[:, CENTRE].copy()
        self.stage = np.full(len(nodes), Stage.AWAKE, np.uint8)
        self.sheet_level = np.zeros(len(nodes), np.uint8)  # how often it has been divided
        self.release_time = np.full(len(nodes), np.nan)  # NaN while part of the sheet
        # The rms distance of the interpolated from the silent particles then, in Mpc/h.
        self.release_error = np.full(len(nodes), np.nan, np.float32)

    def are(self, first: Stage, last: Stage | None = None) -> np.ndarray:
        """A mask of those at a stage, or at any from the first to the last."""
        return (self.stage >= int(first)) & (self.stage <= int(last or first))

    @property
    def deep(self) -> np.ndarray:
        """Those whose mass is on children."""
        return self.are(Stage.DIVIDED) & (self.sheet_level > 1)

    def lull(self, rows: np.ndarray) -> None:
        """At the start of a run: their particles are left where they are."""
        self._rung[rows] = SPARE
        self._enter(rows, Stage.DORMANT)

    def wake(self, rows: np.ndarray) -> None:
        """Their particles have just been interpolated, and take up the steps of their centres.

        Their velocities are the tracers', which lag by half of the tracers' step.
        """
        parcel, slot = np.divmod(self._centres[rows], PARCEL)
        self._rung[rows] = self._bodies.rung[parcel, slot, np.newaxis]
        if len(last_field := self._bodies.last_field):
            last_field[self.first + rows] = last_field[parcel, :, slot, np.newaxis]
        self._enter(rows, Stage.AWAKE)

    def divide(self, rows: np.ndarray, sheet_levels: np.ndarray | int = 1) -> None:
        """Their particles take over the mass, or past level 1 their children. Rows may repeat."""
        self.sheet_level[rows] = 0
        np.maximum.at(self.sheet_level, rows, sheet_levels)
        self._enter(rows, Stage.DIVIDED)

    def release(self, rows: np.ndarray, a: float, errors: np.ndarray) -> None:
        self.release_time[rows], self.release_error[rows] = a, errors
        self._enter(rows, Stage.RELEASED)

    def _enter(self, rows: np.ndarray, stage: Stage | np.ndarray) -> None:
        self.stage[rows] = stage
        roles = particle_roles(self.stage[rows], self.sheet_level[rows])
        self._bodies.roles[self.first + rows] = roles[:, np.newaxis]

    def datasets(self) -> dict[str, np.ndarray]:
        """The columns that files keep, by their names there."""
        return {
            "ReleaseTime": self.release_time,
            "ReleaseError": self.release_error,
            "Level": self.sheet_level,
        }

    def restore(self, names: Container[str], read: Callable[[str], np.ndarray]) -> None:
        """New elements take up `datasets`, by corner. The rungs of the particles must be in place.

        A file of a run that never divided may have no levels.
        """
        for name, column in self.datasets().items():
            if name in names or name != "Level":
                column[:] = read(name)[self.exists]
        stage = stages_of(~np.isnan(self.release_time), self.sheet_level)
        stage[np.flatnonzero(self._rung[:, 0] == SPARE)] = Stage.DORMANT
        changed = np.flatnonzero(stage != self.stage)
        self._enter(changed, stage[changed])

    def on_grid(self, column: np.ndarray) -> np.ndarray:
        """A column of the table by corner, with 0 where there is no element."""
        grid = np.zeros(self.box.shape, column.dtype)
        grid[self.exists] = column
        return grid

    def near(self, positions: Values, active: ActiveBounds) -> np.ndarray:
        """The rows of those whose mass is between their tracers, and may be within reach."""
        kept, half = self.stage <= int(Stage.AWAKE), HALF_WIDTH * self.mass ** (1 / 3) / 2
        _keep_near(len(kept), 256, positions.own, self._centres, half, active, kept)
        return kept.nonzero()[0]

    def at_nodes(self, values: Values, rows: np.ndarray) -> np.ndarray:
        """(rows, 3, 27)."""
        out = np.empty((len(rows), 3, NODES), values.own.dtype)
        _gather(len(rows), 64, values, self.nodes, rows, out)
        return out


@shared
def _keep_near(
    piece: Piece,
    position: np.ndarray,
    centres: np.ndarray,
    half: float,
    active: ActiveBounds,
    kept: np.ndarray,
) -> None:
    for row in range(piece.start, piece.stop):
        if kept[row]:
            parcel, slot = locate(centres[row])
            x = position[parcel, :, slot]
            centre = scaled((x[0], x[1], x[2]), 1 / BOX)
            kept[row] = touches(active.boxes, centre, (half, half, half), active.reach)


@shared
def _gather(
    piece: Piece, values: Values, nodes: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    for at in range(piece.start, piece.stop):
        row = rows[at]
        for node in range(NODES):
            index = nodes[row, node]
            found = (
                value_at(values, index, 0),
                value_at(values, index, 1),
                value_at(values, index, 2),
            )
            out[at, 0, node], out[at, 1, node], out[at, 2, node] = found
