"""The whole method in plain numpy: what `sheet-run` computes, without what makes it fast.

docs/plain-solver.md goes through it from top to bottom. Lengths are comoving Mpc/h, time is the
scale factor a, and v = a² dx/dt. Arrays of bodies are indexed by their starting sites, [i, j, k].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

SMALLEST_CUBE = 1 / 4  # in tracer spacings, as `sheet-run --l-min` sets it
CELLS = 8  # of the mesh, to a tracer spacing: two to the smallest cube
DIVIDING_ERROR = 0.06  # of an element's interpolation, in tracer spacings
WIDEST_CLOUD = 0.75  # of a divided element, in tracer spacings
RELEASING_SHARE = 1 / 4  # of an element's mass that is in a halo

WHOLE, DIVIDED, RELEASED = range(3)  # the states of an element


@dataclass
class Sheet:
    """N³ tracers span (N/2)³ elements, each of which has 4³ particles."""

    box: float
    a: float
    omega_m: float
    x: np.ndarray  # (N, N, N, 3), of the tracers; never wrapped into the box
    v: np.ndarray
    dxq: np.ndarray  # (N, N, N, 3, 3): ∂xᵢ/∂qⱼ
    dvq: np.ndarray
    in_halo: np.ndarray  # (N, N, N)
    particle_x: np.ndarray  # (2N, 2N, 2N, 3)
    particle_v: np.ndarray
    state: np.ndarray  # (N/2, N/2, N/2)

    @property
    def spacing(self) -> float:
        return self.box / len(self.x)


# 1. The start


def start(snapshot: Any) -> Sheet:
    """From the initial conditions of a box, as `sheettools.load` gives them."""
    n, box, offset = snapshot.lattice.n, snapshot.box, snapshot.lattice.offset
    q = sites(n, offset, box)
    moved = (snapshot.position.reshape(q.shape) - q + box / 2) % box - box / 2
    v = snapshot.a * snapshot.velocity.reshape(q.shape)
    return Sheet(
        box,
        snapshot.a,
        snapshot.cosmology.omega_m,
        x=q + moved,
        v=v,
        dxq=np.eye(3) + differences(moved) / (box / n),
        dvq=differences(v) / (box / n),
        in_halo=np.zeros((n, n, n), bool),
        particle_x=sites(2 * n, 2 * offset + 0.5, box) + at_particles(moved),
        particle_v=at_particles(v),
        state=np.full((n // 2,) * 3, WHOLE),
    )


def sites(n: int, offset: float, box: float) -> np.ndarray:
    return (np.moveaxis(np.indices((n, n, n)), 0, -1) + offset) * (box / n)


def differences(field: np.ndarray) -> np.ndarray:
    """Central differences of a periodic field along each axis of the lattice (eq. 6, 7)."""
    return np.stack([np.roll(field, -1, j) - np.roll(field, 1, j) for j in range(3)], -1) / 2


def along_axes(matrices: list[np.ndarray], field: np.ndarray) -> np.ndarray:
    return np.einsum("ai,bj,ck,ijk...->abc...", *matrices, field, optimize=True)


def at_particles(field: np.ndarray) -> np.ndarray:
    """The Fourier interpolant of a field of the tracers, at the particles' sites."""
    n = len(field)
    apart = (np.arange(2 * n)[:, None] + 0.5) / 2 - np.arange(n)
    waves = np.cos(2 * np.pi * np.fft.fftfreq(n) * apart[..., None])
    return along_axes([waves.mean(axis=-1)] * 3, field)


# 2. Where the mass is


def interpolate(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """x at the particles' sites by the elements' parabolas (eq. 14), and its change to the next."""
    n, s = len(sheet.x), (np.arange(4) + 0.5) / 4
    value, slope = np.zeros((2, 2 * n, n))
    for element in range(n // 2):
        at = np.ix_(4 * element + np.arange(4), (2 * element + np.arange(3)) % n)
        value[at] = np.column_stack([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)])
        slope[at] = np.column_stack([4 * s - 3, 4 - 8 * s, 4 * s - 1]) / 4
    moved = sheet.x - sites(n, 0, sheet.box)  # periodic, unlike x
    x = sites(2 * n, 0.5, sheet.box) + along_axes([value] * 3, moved)
    steps = [along_axes([slope if i == j else value for i in range(3)], moved) for j in range(3)]
    return x, np.stack(steps, -1) + np.eye(3) * sheet.spacing / 2


def by_element(values: np.ndarray) -> np.ndarray:
    """The particles' values, indexed [element i, j, k, particle i, j, k, ...]."""
    n = len(values) // 4
    return np.moveaxis(values.reshape(n, 4, n, 4, n, 4, -1), (1, 3), (3, 4))


def clouds(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """The centres and widths (clouds, 3) of boxes of equal mass, 4³ to an element."""
    x, steps = interpolate(sheet)
    smooth_width = by_element(np.linalg.norm(steps, axis=-1))
    particles = by_element(sheet.particle_x)
    steps = np.stack(np.gradient(particles, axis=(3, 4, 5)), -1)
    own_width = np.minimum(np.linalg.norm(steps, axis=-1), WIDEST_CLOUD * sheet.spacing)
    state = sheet.state[..., None, None, None, None]
    centre = np.where(state == WHOLE, by_element(x), particles)
    width = np.select([state == WHOLE, state == DIVIDED], [smooth_width, own_width], 0)
    return centre.reshape(-1, 3), np.maximum(width, SMALLEST_CUBE * sheet.spacing).reshape(-1, 3)


def deposit(centre: np.ndarray, width: np.ndarray, cells: int) -> np.ndarray:
    """ρ/ρ̄ on a periodic mesh, by the exact overlap of each cloud. Lengths are in cells."""
    apart = (np.arange(cells) + 0.5 - centre[..., None] + cells / 2) % cells - cells / 2
    half = width[..., None] / 2
    overlap = np.minimum(apart + 0.5, half) - np.maximum(apart - 0.5, -half)
    x, y, z = np.moveaxis(np.maximum(overlap, 0) / (2 * half), 1, 0)
    planes = [(y[used].T * share[used]) @ z[used] for share in x.T for used in [share > 0]]
    return np.array(planes) * (cells**3 / len(centre))


# 3. The tree of cubes


def cubes(density: np.ndarray) -> np.ndarray:
    """The density as the tree has it: linear in each leaf, with its mass and moment (eq. 18-20)."""
    tree, reached, side = np.zeros_like(density), np.True_, CELLS
    while side >= SMALLEST_CUBE * CELLS:
        n, r = len(density) // side, np.arange(side) - (side - 1) / 2
        cube = density.reshape(n, side, n, side, n, side)
        linear = mean = cube.mean((1, 3, 5), keepdims=True)
        for along in r[:, None, None, None, None], r[:, None, None], r:
            linear = linear + along * (cube * along).mean((1, 3, 5), keepdims=True) / np.var(r)
        tree = np.where(reached, linear.reshape(density.shape), tree)
        heavy = mean * side**3 > (2 * CELLS) ** 3  # than an element, so it is divided
        reached = reached & np.broadcast_to(heavy, cube.shape).reshape(density.shape)
        side //= 2
    return tree


# 4. Gravity


def potential(density: np.ndarray, box: float, omega_m: float) -> np.ndarray:
    """∇²φ = (3/2) H₀² Ω_m δ (eq. 3), as the coefficients of a cubic B-spline."""
    n = len(density)
    waves = np.ix_(np.fft.fftfreq(n), np.fft.fftfreq(n), np.fft.rfftfreq(n))  # a cell
    k2 = sum((2 * np.pi * n / box * wave) ** 2 for wave in waves)
    k2[0, 0, 0] = np.inf
    smoothing = (np.sinc(waves[0]) * np.sinc(waves[1]) * np.sinc(waves[2])) ** 4  # by the spline
    source = 1.5 * 100**2 * omega_m * np.fft.rfftn(density)
    return np.fft.irfftn(-source / (k2 * smoothing), density.shape, (0, 1, 2))


def force_and_tide(phi: np.ndarray, x: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """f = −∇φ and T = ∂f/∂x at the points x, which count from the corner of the mesh."""
    u = x.reshape(-1, 3) / cell - 0.5
    nodes = np.floor(u).astype(int)[..., None] + np.arange(-1, 3)  # (points, 3, 4)
    d = u[..., None] - nodes
    outer, inner = 2 - abs(d), np.maximum(1 - abs(d), 0)
    spline = (outer**3 - 4 * inner**3) / 6
    slope = np.sign(d) * (2 * inner**2 - outer**2 / 2) / cell
    curvature = (outer - 4 * inner) / cell**2
    i, j, k = np.moveaxis(nodes % len(phi), 1, 0)
    around = phi[i[:, :, None, None], j[:, None, :, None], k[:, None, None, :]]

    def minus_derivative(*axes: int) -> np.ndarray:
        a, b, c = ((spline, slope, curvature)[axes.count(axis)][:, axis] for axis in range(3))
        return -np.einsum("pijk,pi,pj,pk->p", around, a, b, c)

    force = np.transpose([minus_derivative(i) for i in range(3)])
    tide = np.transpose([[minus_derivative(i, j) for j in range(3)] for i in range(3)])
    return force.reshape(x.shape), tide.reshape(*x.shape, 3)


# 5. A step


def elapsed(first: float, last: float, power: int, omega_m: float) -> float:
    """∫dt/a^power between two scale factors, in flat ΛCDM."""
    a = np.linspace(first, last, 33)
    return np.trapezoid(1 / (a ** (power + 1) * 100 * np.sqrt(omega_m / a**3 + 1 - omega_m)), a)


def drift(sheet: Sheet, a: float) -> None:
    """dx/dt = v/a², and the same of Dxq (eq. 1, 5)."""
    dt, sheet.a = elapsed(sheet.a, a, 2, sheet.omega_m), a
    sheet.x += dt * sheet.v
    sheet.dxq += dt * sheet.dvq
    sheet.particle_x += dt * sheet.particle_v


def kick(sheet: Sheet, dt: float, corner: np.ndarray) -> None:
    """dv = f dt and dDvq = T Dxq dt (eq. 2, 5), from a tree that starts at this corner."""
    centre, width = clouds(sheet)
    cell = sheet.spacing / CELLS
    density = deposit((centre - corner) / cell, width / cell, CELLS * len(sheet.x))
    phi = potential(cubes(density), sheet.box, sheet.omega_m)
    force, tide = force_and_tide(phi, sheet.x - corner, cell)
    sheet.v += dt * force
    sheet.dvq += dt * tide @ sheet.dxq
    sheet.particle_v += dt * force_and_tide(phi, sheet.particle_x - corner, cell)[0]


# 6. Division and release


def has_three_turned_axes(dxq: np.ndarray) -> np.ndarray:
    """With Dxq = U S Vᵀ: is U Vᵀ a reflection, and a rotation by over π/4 about it (eq. 10-12)?"""
    u, _, vt = np.linalg.svd(dxq)
    cosine = (np.trace(u @ vt, axis1=-2, axis2=-1) + 1) / 2
    return (np.linalg.det(dxq) < 0) & (cosine < np.cos(np.pi / 4))


def divide_and_release(sheet: Sheet) -> None:
    error = by_element(interpolate(sheet)[0] - sheet.particle_x)
    rms = np.sqrt((error**2).sum(axis=-1).mean(axis=(3, 4, 5)))
    sheet.state[(sheet.state == WHOLE) & (rms > DIVIDING_ERROR * sheet.spacing)] = DIVIDED

    sheet.in_halo |= has_three_turned_axes(sheet.dxq)
    share = sheet.in_halo / 1
    for axis in range(3):  # a node stands for ¼, ½ or ¼ of an element's length
        share = (np.roll(share, 1, axis) + 2 * share + np.roll(share, -1, axis)) / 4
    sheet.state[share[1::2, 1::2, 1::2] >= RELEASING_SHARE] = RELEASED


# 7. The run


def run(snapshot: Any, until: float = 1.0, steps: int = 200) -> Sheet:
    """Drift, kick and drift, in steps that are even in √a. Each kick has its own shifted tree."""
    sheet, random = start(snapshot), np.random.default_rng(0)
    for stop in np.linspace(sheet.a**0.5, until**0.5, steps + 1)[1:] ** 2:
        dt = elapsed(sheet.a, stop, 1, sheet.omega_m)
        drift(sheet, np.sqrt(sheet.a * stop))
        kick(sheet, dt, corner=random.uniform(0, sheet.spacing, 3))
        drift(sheet, stop)
        divide_and_release(sheet)
    return sheet
