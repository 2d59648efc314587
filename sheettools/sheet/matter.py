"""The mass that one rank holds, as gravity sees it: elements of the sheet, and particles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, floats, maximum, minimum
from sheettools.kernels.team import Piece, shared
from sheettools.parallel.boxes import Box
from sheettools.sheet.bounds import EVERYWHERE, ActiveBounds
from sheettools.sheet.coordinates import BOX, lattice_axes
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.shapes import WIDEST, cloud_shapes

NODES = 27
CENTRE = 13
_NODES_PADDED = 32  # to whole vectors
# The bits of a body's role. A ghost shows where to divide a tree; see shapes.py for the last.
MASSIVE, GHOST, SHAPED = 1, 2, 4
# The next three bits count a shaped body's depth: its mass is a particle's over 8^depth.
DEPTH_SHIFT = 3

# A triquadratic lies within the hull of its Bernstein control points: [node, control point].
_TO_BERNSTEIN = np.array([[1, -0.5, 0], [0, 2, 0], [0, -0.5, 1]], np.float32)
_CONTROL = np.pad(
    np.kron(np.kron(*[_TO_BERNSTEIN] * 2), _TO_BERNSTEIN), ((0, 0), (0, _NODES_PADDED - NODES))
)


def _none(*shape: int, dtype: type = np.int32) -> Callable[[], np.ndarray]:
    return lambda: np.empty((0, *shape), dtype)


@dataclass(frozen=True)
class Matter:
    """Positions are integer coordinates, and masses are shares of the whole box's."""

    nodes: np.ndarray = field(default_factory=_none(3, NODES))  # of undivided elements, unwrapped
    element_mass: float = 0.0
    particles: np.ndarray = field(default_factory=_none(3, PARCEL))
    # If any body of a parcel has mass, its first has.
    roles: np.ndarray = field(default_factory=_none(PARCEL, dtype=np.uint8))
    particle_mass: float = 0.0
    # In a zoom, by parcel: 0, or the spacing of particles that are clouds which fill space. Then
    # the mass of each is the cube of this width, which is in boxes.
    widths: np.ndarray | None = None
    # In a substep: where the active bodies are. The nodes and these parcels then hold all the mass
    # that is near them, and other parcels may lag behind.
    active: ActiveBounds = EVERYWHERE
    near: tuple[np.ndarray, np.ndarray] | None = None  # with their `margins`

    @cached_property
    def cloud_widths(self) -> np.ndarray:
        return np.zeros(len(self.particles)) if self.widths is None else self.widths

    @cached_property
    def parcels(self) -> np.ndarray:
        """Those in which any body has a role."""
        if self.near is not None:
            return self.near[0]
        return np.flatnonzero(reduce(np.bitwise_or, self.roles.view(np.uint64).T))

    @cached_property
    def margins(self) -> np.ndarray:
        """How far their clouds may reach from their particles, in boxes."""
        if self.near is not None:
            return self.near[1]
        parcels, shaped = self.parcels, WIDEST * self.particle_mass ** (1 / 3)
        return np.where(self.roles[parcels, 0] & SHAPED, shaped, self.cloud_widths[parcels]) / 2

    @cached_property
    def divided(self) -> np.ndarray:
        return np.flatnonzero(self.roles[:, 0] & SHAPED)

    @cached_property
    def depths(self) -> np.ndarray:
        """Those of the `divided` parcels."""
        return (self.roles[self.divided, 0] >> DEPTH_SHIFT).astype(np.int32)

    @cached_property
    def shapes(self) -> np.ndarray:
        """The widths of their particles' clouds, as parcels."""
        return cloud_shapes(self.particles, self.divided, BOX * self.particle_mass ** (1 / 3))

    @cached_property
    def element_bounds(self) -> np.ndarray:
        """(elements, 2, 3): the least and the greatest coordinates that each reaches."""
        bounds = np.empty((len(self.nodes), 2, 3), np.int64)
        _bound_elements(len(bounds), 64, self.nodes, bounds)
        return bounds

    @cached_property
    def parcel_bounds(self) -> np.ndarray:
        """The same for all parcels, with mass or without."""
        bounds = np.empty((len(self.particles), 2, 3), np.int64)
        _bound_parcels(len(bounds), 256, self.particles, bounds)
        reach = math.ceil(WIDEST * self.particle_mass ** (1 / 3) * BOX / 2)
        bounds[self.divided] += [[-reach], [reach]]
        if self.widths is not None:
            bounds += np.multiply.outer(self.widths * (BOX // 2), [[-1], [1]]).astype(int)
        return bounds


def element_nodes(
    displacement: np.ndarray, box: Box, n: int, offset: float, wanted: np.ndarray
) -> np.ndarray:
    """The nodes of the `wanted` elements (a 3-D mask) of a domain of tracers.

    `displacement` is in integer coordinates, and covers `box.grown(0, 1)`.
    """
    if not wanted.any():
        return np.empty((0, 3, NODES), np.int32)
    q = np.stack(np.meshgrid(*lattice_axes(box.grown(0, 1), n, offset), indexing="ij"), axis=-1)
    windows = np.lib.stride_tricks.sliding_window_view(q + displacement, (3, 3, 3), (0, 1, 2))
    return np.ascontiguousarray(windows[::2, ::2, ::2][wanted].reshape(-1, 3, NODES))


@shared
def _bound_elements(piece: Piece, nodes: np.ndarray, bounds: np.ndarray) -> None:
    offsets = lanes.scratch(np.float32, _NODES_PADDED)
    for element in range(piece.start, piece.stop):
        for axis in range(3):
            centre = nodes[element, axis, CENTRE]
            least = greatest = floats(0)
            for first in range(0, NODES, WIDTH):
                at = min(first, NODES - WIDTH)
                lanes.store(offsets, at, floats(lanes.load(nodes[element, axis], at) - centre))
            for first in range(0, NODES, WIDTH):
                control = floats(0)
                for node in range(NODES):
                    control += lanes.load(_CONTROL, _NODES_PADDED * node + first) * offsets[node]
                least, greatest = minimum(least, control), maximum(greatest, control)
            bounds[element, 0, axis] = centre + int(lanes.least(least))
            bounds[element, 1, axis] = centre + int(lanes.greatest(greatest))


@shared
def _bound_parcels(piece: Piece, particles: np.ndarray, bounds: np.ndarray) -> None:
    for parcel in range(piece.start, piece.stop):
        for axis in range(3):
            bounds[parcel, 0, axis], bounds[parcel, 1, axis] = parcel_range(particles, parcel, axis)


@inline
def parcel_range(particles: np.ndarray, parcel: int, axis: int) -> tuple[np.int64, np.int64]:
    row = (3 * parcel + axis) * PARCEL
    least = greatest = lanes.load(particles, row)
    for start in range(WIDTH, PARCEL, WIDTH):
        x = lanes.load(particles, row + start)
        least, greatest = minimum(least, x), maximum(greatest, x)
    return np.int64(lanes.least(least)), np.int64(lanes.greatest(greatest))


@inline
def mass_in(role: int, width: float, particle_mass: float) -> float:
    """That of each particle of a parcel."""
    return width**3 if width else particle_mass / (1 << 3 * (role >> DEPTH_SHIFT))
