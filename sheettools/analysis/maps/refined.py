"""An adaptive sheet as one lattice, on which every element is cut as finely as the deepest.

Neighbours share their nodes, so there is no crack where levels meet.
"""

from collections.abc import Sequence

import numpy as np

from sheettools.analysis.maps.surface import LARGEST_TILT
from sheettools.analysis.rim import continued
from sheettools.parallel import threads
from sheettools.sheet.children import CUBIC
from sheettools.sheet.elements import Stage, nodes_of_elements
from sheettools.sheet.matter import NODES
from sheettools.sheet.parcels import SIDE

MARGIN = 3  # elements to each side, on which a node depends


def refined(
    tracers: np.ndarray, particles: np.ndarray, stages: np.ndarray, spacing: float
) -> np.ndarray:
    """A field of lengths on the finer lattice, from its values at the tracers and the particles,
    or at the `deepened` ones.

    A node that touches a whole element lies on its surface. The others of a divided one lie between
    the centres of the cells around them, which are where their mass is: see stored_sheet.py.
    """
    exists = nodes_of_elements(~np.isnan(tracers[..., 0])) == NODES
    side, whole = len(particles) // len(stages), exists & (stages < Stage.DIVIDED)
    tracers = tracers if exists.all() else continued(tracers, 2)
    lost, absent = spread(stages == Stage.RELEASED, side), ~_touching(exists, side)
    is_silent = spread(whole, side)
    own = _touching(stages == Stage.DIVIDED, side) & ~_touching(whole, side)

    def component(x: int, _: int) -> np.ndarray:
        nodes = tracers[..., x].astype(np.float32)
        for axis in range(3):
            while (length := nodes.shape[axis]) < particles.shape[axis]:
                step = spacing * tracers.shape[axis] / length
                nodes = _on_surface(nodes.swapaxes(0, axis), step).swapaxes(0, axis)
        centres = np.where(is_silent, np.roll(_between(nodes), -1, (0, 1, 2)), particles[..., x])
        followed = _between(np.where(lost, np.float32("nan"), centres))
        return np.where(absent, np.float32("nan"), np.where(own, followed, nodes))

    return np.stack(threads.over_items(component, range(3)), axis=-1)


def deepened(
    particles: np.ndarray, children: Sequence[tuple[np.ndarray, ...]], deepest: int
) -> np.ndarray:
    """A field at the bodies that there would be if all were of the deepest level.

    `children` has tables of their levels, cells and values. The rest are interpolated.
    """
    for level in range(2, deepest + 1):
        for axis in range(3):
            lines = np.moveaxis(particles, axis, -1)
            finer = lines.reshape(-1, SIDE) @ CUBIC.astype(np.float32)
            particles = np.moveaxis(finer.reshape(*lines.shape[:-1], -1), -1, axis)
        particles = np.ascontiguousarray(particles)
        x, y, z = (side // SIDE for side in particles.shape[:3])
        bricks = particles.reshape(x, SIDE, y, SIDE, z, SIDE, 3).transpose(0, 2, 4, 1, 3, 5, 6)
        for levels, cells, values in children:
            bricks[tuple(cells[levels == level].T)] = values[levels == level]
    return particles


def spread(values: np.ndarray, times: int) -> np.ndarray:
    return values.repeat(times, 0).repeat(times, 1).repeat(times, 2)


def _touching(elements: np.ndarray, side: int) -> np.ndarray:
    nodes = spread(elements, side)
    for axis in range(3):
        nodes |= np.roll(nodes, 1, axis)
    return nodes


def _on_surface(line: np.ndarray, spacing: float) -> np.ndarray:
    """The curve of surface.py at the quarters of each element, along the first axis."""
    third = np.roll(line, -3, 0) - line - 3 * (np.roll(line, -2, 0) - np.roll(line, -1, 0))
    low = (5 * np.roll(third, 1, 0) - np.roll(third, 2, 0))[::2] / 12
    high = (5 * third - np.roll(third, -1, 0))[::2] / 12
    low, high = (t / (1 + np.square(np.square(t / (LARGEST_TILT * spacing)))) for t in (low, high))
    first, middle, last = line[::2], line[1::2], np.roll(line[::2], -1, 0)
    fine = np.empty((2 * len(line), *line.shape[1:]), line.dtype)
    fine[::2] = line
    fine[1::4] = (3 * first + 6 * middle - last) / 8 + (9 * low + 3 * high) / 64
    fine[3::4] = (3 * last + 6 * middle - first) / 8 - (9 * high + 3 * low) / 64
    return fine


def _between(field: np.ndarray) -> np.ndarray:
    """Midway before each value along all axes: cubic, or linear beside a NaN."""
    for axis in range(3):
        after = field
        far_before, before, far_after = (np.roll(after, step, axis) for step in (2, 1, -1))
        field = (9 * (before + after) - far_before - far_after) / 16
        lines = (before, after, 0.5), (before, far_before, 1.5), (after, far_after, 1.5)
        for near, far, share in lines if np.isnan(field).any() else ():
            np.copyto(field, share * near + (1 - share) * far, where=np.isnan(field))
    return field
