"""The field of a cube of linear density in float64, Newtonian or short-range, in closed form.

The kernel K is a sum of powers of r up to the split radius, and 0 beyond. The divergence theorem
turns the volume integrals into integrals of Rⁿ over the parts of the faces within that radius, and
those into integrals along the edges, which obey a recurrence in n. Far away the terms cancel, and
Gauss quadrature takes over.

Lengths are in sides, and G = 1. u is the offset of a source from the point, and R = |u|. Faces are
indexed [point, normal, side]; edges [point, k, p, q] run along k, on side p of axis k+1 and side q
of axis k+2.
"""

import math

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, POTENTIAL, TIDE

FAR = 10.0  # the closed form loses (r/L)⁴ in precision
FAR_IF_CUT = 300.0  # where the split radius cuts the cube, quadrature converges slowly
POINTS_AT_ONCE = 2048

_SIDES = np.array([-1.0, 1.0])
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_ROWS, _COLUMNS = np.triu_indices(3)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_GAUSS_POINTS = np.stack(np.meshgrid(*[_NODES / 2] * 3), axis=-1).reshape(-1, 3)
_GAUSS_WEIGHTS = np.einsum("i,j,k->ijk", *[_WEIGHTS / 2] * 3).ravel()

Powers = dict[int, np.ndarray]


def exact_field(
    x: np.ndarray, size: np.ndarray, density: np.ndarray, gradient: np.ndarray, split: float
) -> np.ndarray:
    """Rows of the field (eq. B9, B27), each of one point and one cube at the origin."""
    x, gradient, radius = x / size[:, None], gradient * size[:, None], split / size
    distance = np.linalg.norm(x, axis=1)
    reached = np.linalg.norm(np.maximum(abs(x) - 0.5, 0), axis=1) < radius
    near = distance < np.where(abs(distance - radius) < 1, FAR_IF_CUT, FAR)
    rows = np.zeros((len(x), COMPONENTS))
    for method, chosen in ((_closed_form, reached & near), (_quadrature, reached & ~near)):
        pairs = np.flatnonzero(chosen)
        for start in range(0, len(pairs), POINTS_AT_ONCE):
            i = pairs[start : start + POINTS_AT_ONCE]
            rows[i] = method(x[i], density[i], gradient[i], radius[i])
    rows[:, POTENTIAL] *= size**2
    rows[:, FORCE:TIDE] *= size[:, None]
    return rows


def radial_field(d: np.ndarray, k: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Rows of φ = −K, f = −B d and T = C d dᵀ − B I, summed over d (n, sources, 3)."""
    tide = (c[..., None] * d).swapaxes(1, 2) @ d - b.sum(axis=1)[:, None, None] * np.eye(3)
    return np.column_stack([-k.sum(axis=1), -(b[:, None] @ d)[:, 0], tide[:, _ROWS, _COLUMNS]])


def short_range_terms(r: np.ndarray, split: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """K, B and C of a unit point mass under the cone's force split (eq. B26)."""
    s, inverse = np.minimum(r / split, 1), 1 / r
    gap, square = 1 - s, inverse * inverse
    return (
        gap * gap * gap * (1 + s) * inverse,
        gap * gap * (1 + s * (2 + 3 * s)) * square * inverse,
        3 * (1 - (s * s) ** 2) * square * square * inverse,
    )


def _quadrature(
    x: np.ndarray, density: np.ndarray, gradient: np.ndarray, split: np.ndarray
) -> np.ndarray:
    d = x[:, None] - _GAUSS_POINTS
    mass = (density[:, None] + gradient @ _GAUSS_POINTS.T) * _GAUSS_WEIGHTS
    terms = short_range_terms(np.sqrt(np.einsum("npi,npi->np", d, d)), split[:, None])
    return radial_field(d, *(mass * term for term in terms))  # eq. B32, at Gauss's points


def _closed_form(
    x: np.ndarray, density: np.ndarray, g: np.ndarray, split: np.ndarray
) -> np.ndarray:
    u = _SIDES / 2 - x[..., None]
    reach = np.minimum(split, np.linalg.norm(x, axis=1) + 1)  # there is no mass further out
    kernel = {-1: np.ones_like(split)}  # K = Σ kernel[n] rⁿ (eq. B26)
    if np.isfinite(split).any():
        kernel |= {0: -2 / split, 2: 2 * split**-3, 3: -(split**-4)}
    # H, with ∇H = u K, and 0 at the reach.
    parent = {n + 2: c / (n + 2) for n, c in kernel.items()}
    parent[0] = -_series(parent, {n: reach**n for n in parent})
    slope = {n - 2: -n * c for n, c in kernel.items() if n > 0}  # of −K'/r, besides 1/r³

    ends, radii, edge = _edge_integrals(u, reach, max(parent))
    face, inner_angle, outer_angle = _face_integrals(u, reach, ends, edge)
    edge_k, edge_h = _series(kernel, edge), _series(parent, edge)
    face_k, face_h = _series(kernel, face), _series(parent, face)
    flux = np.sign(u) * inner_angle + u * _series(slope, face)
    rise_h = _series(parent, {n: radii[1] ** n - radii[0] ** n for n in parent})
    enclosed = {n: c / (n + 3) for n, c in kernel.items()}  # of r⁻³ ∫ K r² dr
    beyond = _series(enclosed, {n: reach[:, None, None] ** (n + 3) * outer_angle for n in kernel})
    volume = ((u * _series(enclosed, face) + np.sign(u) * beyond) @ _SIDES).sum(axis=1)

    def along_gradient(on_edges: np.ndarray) -> np.ndarray:
        """For each face: the sum over its edges of g·(outward normal) times an edge's value."""
        return (_beside_faces(g[..., None] * _SIDES) * _around_faces(on_edges)).sum(axis=-1)

    rho = density + (g * x).sum(axis=1)  # ρ₀ + g·x of eq. B10 and B27
    rho_face = rho[:, None, None] + g[..., None] * u
    across = face_k @ _SIDES
    rho_edge = rho_face[:, _NEXT, :, None] + (g[..., None] * u)[:, _LAST, None, :]
    mixed = (rho_edge * edge_k + g[..., None, None] * rise_h) @ _SIDES @ _SIDES
    mixed -= g[:, _NEXT] * across[:, _LAST] + g[:, _LAST] * across[:, _NEXT]
    diagonal = (u * along_gradient(edge_k) - rho_face * flux) @ _SIDES - g * across
    potential = -rho * volume - (g * (face_h @ _SIDES)).sum(axis=1)
    force = g * volume[:, None] - (rho_face * face_k + along_gradient(edge_h)) @ _SIDES
    tide = np.column_stack([diagonal, mixed])[:, [0, 5, 4, 1, 3, 2]]
    return np.column_stack([potential, force, tide])


def _series(coefficients: Powers, integrals: Powers) -> np.ndarray:
    terms = ((c * integrals[n].T).T for n, c in coefficients.items())
    return sum(terms, np.zeros(()))


def _edge_integrals(
    u: np.ndarray, reach: np.ndarray, highest: int
) -> tuple[np.ndarray, np.ndarray, Powers]:
    """The ends of each edge, whole and within the reach; R at the latter; and ∫Rⁿ between them."""
    b2 = u[:, _NEXT, :, None] ** 2 + u[:, _LAST, None, :] ** 2
    half_chord = np.sqrt(np.maximum(reach[:, None, None, None] ** 2 - b2, 0))
    whole = np.moveaxis(u, 2, 0)[..., None, None] + np.zeros_like(b2)
    low, high = cut = np.clip(whole, -half_chord, half_chord)
    radii = np.sqrt(b2 + cut**2)
    with np.errstate(invalid="ignore", divide="ignore"):  # R₊ + R₋ − length, without cancellation
        excess = np.where(high > 0, b2 / (radii[1] + high), radii[1] - high)
        excess += np.where(low < 0, b2 / (radii[0] - low), radii[0] + low)
    # On an edge the tidal tensor truly diverges; the floor keeps it finite.
    integrals = {
        -1: np.log1p(2 * (high - low) / np.maximum(excess, math.ulp(1) ** 3)),
        0: high - low,
    }
    for n in range(1, highest + 1):
        at_ends = high * radii[1] ** n - low * radii[0] ** n
        integrals[n] = (at_ends + n * b2 * integrals[n - 2]) / (n + 1)
    return np.stack([whole, cut]), radii, integrals


def _face_integrals(
    u: np.ndarray, reach: np.ndarray, ends: np.ndarray, edge: Powers
) -> tuple[Powers, np.ndarray, np.ndarray]:
    """∫Rⁿ over the part of each face within the reach; the solid angles of it and of the rest.

    A face is four triangles with their apex at the point's foot, and what the reach cuts off a
    triangle leaves a sector of a disc.
    """
    h, d, ends = abs(u), _beside_faces(u * _SIDES), _around_faces(ends)
    radius = reach[:, None, None]

    def swept(angle: np.ndarray) -> np.ndarray:
        return (angle[:, 1] - angle[:, 0]).sum(axis=-1)

    height = h[..., None]
    corner = np.sqrt(height**2 + d**2 + ends**2)
    whole_angle, cut_angle = swept(np.arctan2(ends * d, d * d + height * (corner + height)))
    sector = np.subtract(*swept(np.arctan2(ends * d, d * d)))
    cap = sector * np.maximum(1 - h / radius, 0)
    disc = sector * np.maximum(radius**2 - h**2, 0)
    integrals: Powers = {}
    for n in sorted(edge):
        lower = h * (cut_angle + cap) if n == -1 else h * h * integrals.get(n - 2, 0)
        rim = (d * _around_faces(edge[n])).sum(axis=-1) + disc * radius**n
        integrals[n] = (rim + n * lower) / (n + 2)
    return integrals, cut_angle + cap, whole_angle - cut_angle - cap


def _around_faces(on_edges: np.ndarray) -> np.ndarray:
    """Values of edges, laid out as [point, normal, side, each of the face's four edges]."""
    pairs = on_edges[..., _LAST, :, :], on_edges[..., _NEXT, :, :].swapaxes(-1, -2)
    return np.concatenate(pairs, axis=-1)


def _beside_faces(on_faces: np.ndarray) -> np.ndarray:
    """In the same layout, the value of the other face at each edge."""
    return np.concatenate([on_faces[:, _NEXT], on_faces[:, _LAST]], axis=-1)[:, :, None]
