"""Local expansions: a cube's potential in an equal cell of its grid, as a fifth-degree polynomial.

Lengths are in sides, from the cell's centre, and G = 1. The polynomial has the right mean, and its
force is the nearest to the exact one in the mean square over the cell. That holds for a neighbour
and for the cell's own cube too, where a Taylor series would diverge.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from sheettools.gravity.cubes.formulas.exact import short_range_terms
from sheettools.gravity.field import COMPONENTS, Sums, no_sums
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import Vector, floats

DEGREE, FURTHEST = 5, 3  # cells from the cube, along each axis
# Of x, y and z in each term, in the order of Horner's rule. The last term is the constant.
POWERS: np.ndarray = np.array([p for p in np.ndindex((DEGREE + 1,) * 3) if sum(p) <= DEGREE][::-1])
TERMS = len(POWERS)
# The powers of a cube's mass, its dipole, and the second moments that a linear density lacks.
# They are also the derivatives in φ, f and T.
MOMENTS = np.array([p for n in range(3) for p in POWERS if sum(p) == n])
# Where the field of other sources is sampled for a fit.
_CORNERS = np.indices((2, 2, 2)).reshape(3, 8).T - 0.5
PROBES = np.vstack([0.72 * _CORNERS, 0.4 * np.eye(3), -0.4 * np.eye(3)])
_FIT_WEIGHTS = np.repeat([0.1, 1.0, 0.15], [1, 3, 6])  # of φ, f and T


@cache
def of_cubes(split: float) -> np.ndarray:
    """[i, j, k, moment, term] for a cube at (i, j, k) − FURTHEST, under a cone of this radius."""
    x, (even, odd) = _separations()
    depth, pull, _ = short_range_terms(np.sqrt(sum(np.ix_(x * x, x * x, x * x))), split)
    mean = _contracted(-depth, *[even[:, :, :1]] * 3)[..., 0, 0, 0]
    slope = _contracted(pull * x[:, None, None], odd, even, even)
    matched, products = np.zeros((*mean.shape, TERMS - 1)), np.zeros((TERMS - 1,) * 2)
    for axis in range(3):  # the other components of the force follow by symmetry
        order, factor = np.roll(np.arange(3), axis), POWERS[:-1, axis]
        lower = (POWERS[:-1] - MOMENTS[1 + axis]) * (factor > 0)[:, None]
        moments = [MOMENTS.tolist().index(np.roll(moment, -axis).tolist()) for moment in MOMENTS]
        turned = slope[..., *np.roll(lower, -axis, axis=1).T].transpose(*order, 3, 4)
        matched += factor * turned[..., moments, :]
        products += np.outer(factor, factor) * _mean(lower[:, None] + lower)
    varying = matched @ np.linalg.inv(products)
    return np.concatenate([varying, (mean - varying @ _mean(POWERS[:-1]))[..., None]], axis=-1)


@cache
def _separations() -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, the double integral over cell and cube is a single one over the separation.

    Returns its positive nodes, and for an even and an odd kernel [moment, offset, power, node].
    """
    t, weights = leggauss(12)
    t, weights = (t + 1) / 2, weights / 2
    x = np.concatenate([t * t, *(t + n for n in range(1, FURTHEST + 1))])  # graded, for 1/r
    weights = np.concatenate([2 * t * weights, np.tile(weights, FURTHEST)])
    shift = np.add.outer(np.arange(-FURTHEST, FURTHEST + 1), [x, -x])
    overlap, (nodes, shares) = np.maximum(1 - abs(shift), 0), leggauss(4)
    u = (shift + np.multiply.outer(nodes, overlap)) / 2
    densities = np.ones_like(u), 12 * (u - shift), 180 * (u - shift) ** 2 - 15
    powers = u[..., None] ** np.arange(DEGREE)
    ahead, behind = np.einsum("g,mgosn,gosnp,osn->smopn", shares / 2, densities, powers, overlap)
    return x, np.stack([ahead + behind, ahead - behind]) * weights


def _contracted(kernel: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """[three offsets, moment, three powers]."""
    along_x = [np.tensordot(kernel, weights, (0, -1)) for weights in x]
    each = [
        np.tensordot(np.tensordot(along_x[i], y[j], (0, -1)), z[k], (0, -1)) for i, j, k in MOMENTS
    ]
    return np.transpose(each, (1, 3, 5, 0, 2, 4, 6))


def _mean(powers: np.ndarray) -> np.ndarray:
    return np.where(powers % 2, 0, 0.5**powers / (powers + 1)).prod(axis=-1)


def _derivatives(points: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """[point, order, term]."""
    falling = np.array([[math.perm(n, k) for k in range(DEGREE + 1)] for n in range(DEGREE + 1)])
    left = np.maximum(POWERS - orders[:, None], 0)
    return (falling[POWERS, orders[:, None]] * points[:, None, None] ** left).prod(axis=-1)


def in_upper_octant() -> np.ndarray:
    """[term, term]: a polynomial in the coordinates of the child at +x, +y, +z."""
    factorials = _derivatives(np.zeros((1, 3)), POWERS)[0].diagonal()
    taylor = _derivatives(np.full((1, 3), 0.25), POWERS)[0].T / factorials
    return np.asarray(taylor * 0.5 ** POWERS.sum(axis=1))


def from_probes() -> np.ndarray:
    """[probe and component, term]: the polynomial that fits a field at the probes best."""
    weights = np.tile(_FIT_WEIGHTS, len(PROBES))[:, None]
    return np.asarray(np.linalg.pinv(_weighted_fields(PROBES)).T * weights)


def principal_fields(polynomials: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Factors [..., term, count] and [..., count, term] that change these rows' fields least."""
    sites = (np.indices((4, 4, 4)).reshape(3, -1).T - 1.5) / 3.5
    fields = _weighted_fields(sites)
    metric = np.linalg.cholesky(fields.T @ fields)
    rows = polynomials @ metric
    axes = np.linalg.eigh(rows.swapaxes(-1, -2) @ rows)[1][..., -count:]
    return metric @ axes, axes.swapaxes(-1, -2) @ np.linalg.inv(metric)


def _weighted_fields(points: np.ndarray) -> np.ndarray:
    """[point and component, term]."""
    weights = np.where(np.arange(COMPONENTS), -_FIT_WEIGHTS, _FIT_WEIGHTS)[:, None]
    return np.asarray(weights * _derivatives(points, MOMENTS)).reshape(-1, TERMS)


@inline
def field_of(terms: np.ndarray, u: Vector) -> Sums:
    """φ, f and T by Horner's rule. The letters name the derivatives, with second ones halved."""
    sums = _with_plane(no_sums(), terms, 0, u)
    sums = _with_plane(_with_plane(sums, terms, 1, u), terms, 2, u)
    sums = _with_plane(_with_plane(sums, terms, 3, u), terms, 4, u)
    p, px, py, pz, pxx, pxy, pxz, pyy, pyz, pzz = _with_plane(sums, terms, 5, u)
    return p, -px, -py, -pz, -2 * pxx, -pxy, -pxz, -2 * pyy, -pyz, -2 * pzz


@inline
def _with_plane(sums: Sums, terms: np.ndarray, degree: int, u: Vector) -> Sums:
    """One step in x, with the terms of this degree in y and z. The calls let the loops unroll."""
    (p, px, py, pz, pxx, pxy, pxz, pyy, pyz, pzz), (x, y, z) = sums, u
    q = qy = qz = qyy = qyz = qzz = floats(0)
    for j in range(degree + 1):
        first = degree * (degree + 1) * (degree + 2) // 6 + j * (j + 1) // 2
        r, rz, rzz = floats(terms[first]), floats(0), floats(0)
        for k in range(DEGREE):
            if k < j:
                r, rz, rzz = r * z + terms[first + k + 1], rz * z + r, rzz * z + rz
        q, qy, qyy = q * y + r, qy * y + q, qyy * y + qy
        qz, qyz, qzz = qz * y + rz, qyz * y + qz, qzz * y + rzz
    slopes = p * x + q, px * x + p, py * x + qy, pz * x + qz
    return (
        *slopes,
        pxx * x + px,
        pxy * x + py,
        pxz * x + pz,
        pyy * x + qyy,
        pyz * x + qyz,
        pzz * x + qzz,
    )
