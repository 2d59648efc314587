"""The periodic field of point masses and of cubes by Ewald's sum, in the unit box with G = 1.

It splits the force with a Gaussian, and so shares nothing with the cone of the tree and the mesh.
"""

import itertools
import math

import numpy as np
from scipy.special import erf, erfc

from sheettools.gravity.cubes.formulas.exact import radial_field
from sheettools.gravity.direct import sum_cubes

SHARPNESS = 7.0  # erfc has fallen to 1e-6 at half the box, so the nearest image is enough
MODES = 8


def ewald_points(points, sources, masses):
    """Rows of the field of the overdensity, for points that keep clear of the sources."""
    d = nearest(points[:, None] - sources)
    return _screened(d, masses, erfc) + _waves(points, sources, masses)


def ewald_cubes(points, centres, sizes, masses, gradients):
    """The nearest image of each cube exactly, and the smooth rest from eight Gauss points."""
    offsets = np.array(list(itertools.product((-1, 1), repeat=3))) / math.sqrt(12)
    offsets = sizes[:, None, None] * offsets
    parts = (
        masses[:, None] + np.einsum("cpi,ci->cp", offsets, gradients) * sizes[:, None] ** 3
    ) / 8
    rows = _waves(points, (centres[:, None] + offsets).reshape(-1, 3), parts.ravel())
    for row, point in zip(rows, points, strict=True):
        images = nearest(centres - point)
        row += sum_cubes(np.zeros((1, 3)), images, sizes, masses, gradients)[0]
        d = -(images[:, None] + offsets).reshape(1, -1, 3)
        row += _screened(d, parts.ravel(), lambda x: -erf(x))[0]
    return rows


def nearest(d):
    return d - np.rint(d)


def _screened(d, masses, screen):
    r = np.linalg.norm(d, axis=-1)
    gauss = 2 * SHARPNESS / math.sqrt(math.pi) * np.exp(-((SHARPNESS * r) ** 2))
    k = screen(SHARPNESS * r) / r
    b = (k + gauss) / r**2
    c = (3 * b + 2 * SHARPNESS**2 * gauss) / r**2
    return radial_field(d, masses * k, masses * b, masses * c)


def _waves(points, sources, masses):
    line = 2 * math.pi * np.arange(-MODES, MODES + 1)
    x, y, z = np.exp(-1j * sources.T[..., None] * line)
    spectrum = np.array([((masses * column)[:, None] * y).T @ z for column in x.T]).ravel()
    k = np.array(list(itertools.product(line, repeat=3)))
    square = np.where(k.any(axis=1), (k * k).sum(axis=1), np.inf)
    phi = -4 * math.pi * spectrum * np.exp(-square / (2 * SHARPNESS) ** 2) / square
    i, j = np.triu_indices(3)
    derivatives = np.column_stack([np.ones(len(k)), -1j * k, k[:, i] * k[:, j]])
    rows = (np.exp(1j * points @ k.T) @ (phi[:, None] * derivatives)).real
    rows[:, 0] += math.pi / SHARPNESS**2 * masses.sum()  # so that the mean potential is 0
    return rows
