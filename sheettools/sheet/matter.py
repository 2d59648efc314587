"""The mass that one rank holds, as gravity sees it: elements of the sheet, and particles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, floats, lane_max, lane_min, load, maximum, minimum
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import BOX, lattice_axes
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.shapes import cloud_shapes

NODES = 27
CENTRE = 13
# The bits of a body's role. A ghost marks where to divide a tree; see shapes.py for the last.
MASSIVE, GHOST, SHAPED = 1, 2, 4
# The next three bits count a shaped body's depth: its mass is a particle's over 8^depth.
DEPTH_SHIFT, DEEPEST = 3, 7

# A triquadratic lies within the hull of its Bernstein control points: [node, control point].
_TO_BERNSTEIN = np.array([[1, -0.5, 0], [0, 2, 0], [0, -0.5, 1]], np.float32)
_CONTROL = np.pad(np.kron(np.kron(*[_TO_BERNSTEIN] * 2), _TO_BERNSTEIN), ((0, 0), (0, 5)))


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

    @cached_property
    def cloud_widths(self) -> np.ndarray:
        return np.zeros(len(self.particles)) if self.widths is None else self.widths

    @cached_property
    def parcels(self) -> np.ndarray:
        """The parcels in which any body has a role, but for those of divided elements."""
        has_role = reduce(np.bitwise_or, self.roles.view(np.uint64).T) > 0
        has_role[self.divided] = False
        return np.flatnonzero(has_role)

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
        threads.over_range(lambda i, j: _bound_elements(self.nodes[i:j], bounds[i:j]), len(bounds))
        return bounds

    @cached_property
    def parcel_bounds(self) -> np.ndarray:
        """The same for all parcels, with mass or without."""
        bounds = np.empty((len(self.particles), 2, 3), np.int64)
        threads.over_range(
            lambda i, j: _bound_parcels(self.particles[i:j], bounds[i:j]), len(bounds)
        )
        bounds[self.divided] += (self.shapes.max(axis=2)[:, None] * [[-0.5], [0.5]]).astype(int)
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


@kernel
def _bound_elements(nodes: np.ndarray, bounds: np.ndarray) -> None:
    for element in range(len(nodes)):
        for axis in range(3):
            centre = nodes[element, axis, CENTRE]
            least = greatest = floats(0)
            for first in range(0, NODES, WIDTH):
                control = floats(0)
                for node in range(NODES):
                    offset = np.int32(nodes[element, axis, node] - centre)
                    control += load(_CONTROL, _CONTROL.shape[1] * node + first) * offset
                least, greatest = minimum(least, control), maximum(greatest, control)
            bounds[element, 0, axis] = centre + int(lane_min(least))
            bounds[element, 1, axis] = centre + int(lane_max(greatest))


@kernel
def _bound_parcels(particles: np.ndarray, bounds: np.ndarray) -> None:
    for parcel in range(len(particles)):
        for axis in range(3):
            row = (3 * parcel + axis) * PARCEL
            least = greatest = load(particles, row)
            for start in range(WIDTH, PARCEL, WIDTH):
                x = load(particles, row + start)
                least, greatest = minimum(least, x), maximum(greatest, x)
            bounds[parcel, 0, axis], bounds[parcel, 1, axis] = lane_min(least), lane_max(greatest)
