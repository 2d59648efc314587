"""Triquadratic elements: 2³ lattice cells, interpolated between 3³ tracers at s = 0, 1/2, 1."""

import numpy as np

PARTICLES_A_SIDE = 4  # silent or released, at s = (i + 1/2)/4


def basis(s: np.ndarray) -> np.ndarray:
    """The weights of the three nodes along one axis (section 2.1), on a new last axis."""
    return np.stack([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)], axis=-1)


def midpoints(count: int) -> np.ndarray:
    """The centres of `count` equal cells in s, which hold equal masses (eq. 13, 16)."""
    return (np.arange(count) + 0.5) / count


def interpolate(nodes: np.ndarray, samples: int) -> np.ndarray:
    """A field at `samples`³ midpoints an element, from a domain's (2e + 1)³ nodes (eq. 14, 15).

    The first three axes are Lagrangian, and so are those of the result.
    """
    weights = basis(midpoints(samples)).astype(nodes.dtype)
    for axis in range(3):
        nodes = np.moveaxis(nodes, axis, -1)
        triples = np.stack([nodes[..., 0:-1:2], nodes[..., 1::2], nodes[..., 2::2]], axis=-1)
        fine = triples @ weights.T
        nodes = np.moveaxis(fine.reshape(*fine.shape[:-2], fine.shape[-2] * samples), -1, axis)
    return nodes


def nodes_of_elements(present: np.ndarray) -> np.ndarray:
    """How many of its 27 nodes each element has."""
    count = present.astype(np.int8)
    for axis in range(3):
        count = count + np.roll(count, -1, axis) + np.roll(count, -2, axis)
    return count[::2, ::2, ::2]
