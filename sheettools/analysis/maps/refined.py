"""An adaptive sheet as one lattice twice as fine, on which every element has eight children.

Neighbours share their nodes, so there is no crack where levels meet.
"""

import numpy as np

from sheettools.analysis.maps.surface import LARGEST_TILT
from sheettools.analysis.rim import LAYER_REACH, continued
from sheettools.parallel import threads
from sheettools.sheet.elements import PARTICLES_A_SIDE, nodes_of_elements

# The elements to each side on which a node depends, and those that the rim of a zoom adds.
MARGIN, RIM_MARGIN = 2, LAYER_REACH


def refined(
    tracers: np.ndarray,
    particles: np.ndarray,
    divided: np.ndarray,
    released: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """A field of lengths on the finer lattice, from its values at the tracers and the particles.

    A node follows the particles if it touches a divided element, and no whole one.
    """
    exists = nodes_of_elements(~np.isnan(tracers[..., 0])) == 27
    tracers = tracers if exists.all() else continued(tracers, 2)
    lost, absent = spread(released, PARTICLES_A_SIDE), ~_touching(exists)
    own = _touching(divided & ~released) & ~_touching(exists & ~divided & ~released)

    def component(x: int, _: int) -> np.ndarray:
        nodes = tracers[..., x].astype(np.float32)
        followed = np.where(lost, np.float32("nan"), particles[..., x])
        for axis in range(3):
            nodes = _on_surface(nodes.swapaxes(0, axis), spacing).swapaxes(0, axis)
            followed = _between(followed, axis)
        return np.where(absent, np.float32("nan"), np.where(own, followed, nodes))

    return np.stack(threads.over_items(component, range(3)), axis=-1)


def spread(values: np.ndarray, times: int) -> np.ndarray:
    return values.repeat(times, 0).repeat(times, 1).repeat(times, 2)


def _touching(elements: np.ndarray) -> np.ndarray:
    nodes = spread(elements, PARTICLES_A_SIDE)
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


def _between(after: np.ndarray, axis: int) -> np.ndarray:
    """Midway before each value along an axis: cubic, or linear beside a NaN."""
    far_before, before, far_after = (np.roll(after, step, axis) for step in (2, 1, -1))
    value = (9 * (before + after) - far_before - far_after) / 16
    for near, far, share in (
        (before, after, 0.5),
        (before, far_before, 1.5),
        (after, far_after, 1.5),
    ):
        np.copyto(value, share * near + (1 - share) * far, where=np.isnan(value))
    return value
