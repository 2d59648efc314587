"""Triquadratic elements: 2³ lattice cells, interpolated between 3³ tracers at s = 0, 1/2, 1."""

from enum import IntEnum

import numpy as np

PARTICLES_A_SIDE = 4  # silent or released, at s = (i + 1/2)/4


class Stage(IntEnum):
    """The life of an element. It may skip a stage, but never goes back."""

    DORMANT = 0  # its mass is between its tracers, and its particles are not moved
    AWAKE = 1  # its particles are moved, but silent: they have no mass
    DIVIDED = 2  # they have its mass, as the nodes of a finer sheet; or their children have it
    RELEASED = 3  # they have its mass, and are no part of the sheet


def stages_of(released: np.ndarray, sheet_level: np.ndarray) -> np.ndarray:
    """From what a snapshot keeps. It has all particles in place, so none is dormant."""
    stage = np.full(released.shape, Stage.AWAKE, np.uint8)
    stage[sheet_level > 0] = Stage.DIVIDED
    stage[released > 0] = Stage.RELEASED
    return stage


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
