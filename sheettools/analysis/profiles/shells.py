"""The density, motion and shape of one object, in shells about its centre."""

import math
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.halos.convergence import converged_among
from sheettools.analysis.halos.objects import NamedObject, rows_with_ids
from sheettools.analysis.halos.spheres import Spheres, radius_of, rows_within
from sheettools.analysis.pieces.rows import Selection
from sheettools.analysis.profiles.ellipsoids import axis_ratios
from sheettools.cosmology.background import GRAVITY
from sheettools.errors import BadInput
from sheettools.files.kinds.profile import Profile
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import Snapshot

USUAL_DECADES = 2
FIRST_GUESS = 100  # particles within R200c
NOTABLY_COARSE = 1.5  # times the finest particles' mass


class _Outwards(NamedTuple):
    """Particles, by rising radius."""

    radius: np.ndarray
    offset: np.ndarray
    velocity: np.ndarray
    mass: np.ndarray


def about(snap: Snapshot, centre: np.ndarray) -> NamedObject:
    """Whatever lies around a place. Its velocity and converged radius are yet to be found."""
    mass = Spheres(snap).overdense_mass(centre[np.newaxis], np.array([FIRST_GUESS]))
    r200c, unknown = float(radius_of(snap.header, mass)[0]), np.full(3, np.nan)
    return NamedObject("a sphere", centre, unknown, r200c, np.empty(0), math.nan, False)


def profile_of(
    snap: Snapshot, named: NamedObject, span: tuple[float, float] | None, bins: int
) -> Profile:
    """`span`: the first and the last edge. `bins`: in a decade."""
    header = snap.header
    if span and span[1] > header.box / 2:
        raise BadInput(f"--range must end within half the box, {header.box / 2:g} Mpc/h")
    extent = min(named.extent(header), header.box / 2)
    if not (span or extent):
        raise BadInput(
            f"no sphere about that centre in {snap.name} is dense enough to have an R200c: "
            "check --centre, or give --range"
        )
    particles = _gathered(snap, named, max(extent, span[1] if span else 0))
    if named.is_subhalo:
        extent = float(particles.radius[-1]) * (1 + 1e-6)
    core = slice(np.searchsorted(particles.radius, extent or math.inf, "right"))
    velocity, converged = named.velocity, named.converged_radius
    if np.isnan(velocity).any():
        velocity = np.average(particles.velocity[core], axis=0, weights=particles.mass[core])
    coarse = particles.radius[particles.mass > NOTABLY_COARSE * header.particle_mass]
    clean = coarse.min(initial=math.inf)
    if math.isnan(converged) and clean > extent and not len(named.member_ids):
        converged = converged_among(snap, particles.radius, np.array([len(particles.radius)]))[0]
    if span is None:
        decades = max(USUAL_DECADES, math.log10(2 * extent / converged) if converged > 0 else 0)
        span = extent * 10 ** -(math.ceil(decades * bins) / bins), extent
    edges = np.geomspace(*span, max(round(bins * math.log10(span[1] / span[0])), 1) + 1)
    stops = np.searchsorted(particles.radius, edges, "right")
    if not stops[-1]:
        raise _empty(snap, edges[-1])
    if clean <= edges[-1]:
        report.warn(f"coarse particles reach in to {clean:.3g} Mpc/h")

    enclosed = np.append(0, np.cumsum(particles.mass))[stops]
    hubble_flow = header.a * header.cosmology.expansion(header.a)
    shells = list(map(slice, stops, stops[1:]))
    mean, radial, tangential = np.array(
        [_motion(particles, shell, velocity, hubble_flow) for shell in shells]
    ).T
    inner = ((slice(stop), edge) for stop, edge in zip(stops[1:], edges[1:], strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        beta = np.where(radial > 0, 1 - (tangential / radial) ** 2, np.nan)
    return Profile(
        r_in=edges[:-1],
        r_out=edges[1:],
        count=np.diff(stops),
        density=np.diff(enclosed) / (4 * np.pi / 3 * np.diff(edges**3) * header.mean_density),
        mass=enclosed[1:],
        vcirc=np.sqrt(GRAVITY * enclosed[1:] / (header.a * edges[1:])),
        v_r=mean,
        sigma_r=radial,
        sigma_t=tangential,
        beta=beta,
        shape=np.array([axis_ratios(particles.offset[s], particles.mass[s], r) for s, r in inner]),
        converged=((edges[:-1] >= converged) & (edges[1:] < clean)).astype(np.uint8),
        label=named.label,
        a=header.a,
        r200c=named.r200c,
        converged_radius=float(converged),
        centre=tuple(named.centre),
        velocity=tuple(velocity),
        box=header.box,
        particle_mass=header.particle_mass,
        fit={},
    )


def _gathered(snap: Snapshot, named: NamedObject, reach: float) -> _Outwards:
    if named.is_subhalo:
        rows = rows_with_ids(snap, named.member_ids)
    else:
        rows = rows_within(snap, named.centre, reach)
    if not len(rows):
        raise _empty(snap, reach)
    position, velocity, mass = map(
        Selection(rows).read, (snap.positions, snap.velocities, snap.masses)
    )
    offset = nearest_image(position - named.centre, snap.header.box)
    order = np.argsort(radius := np.linalg.norm(offset, axis=1), kind="stable")
    return _Outwards(radius[order], offset[order], velocity[order], mass[order])


def _empty(snap: Snapshot, radius: float) -> BadInput:
    return BadInput(
        f"the sphere is empty: {snap.name} has no particle within {radius:.4g} Mpc/h of that "
        "centre: check --centre, or widen --range"
    )


def _motion(
    particles: _Outwards, shell: slice, bulk: np.ndarray, hubble_flow: float
) -> tuple[float, float, float]:
    """The mean radial velocity, the dispersion about it, and the rms along one tangential axis."""
    radius, offset, velocity, mass = (values[shell] for values in particles)
    if len(mass) < 2:
        return math.nan, math.nan, math.nan
    velocity = velocity - bulk + hubble_flow * offset
    outward = np.einsum("ij,ij->i", velocity, offset) / radius
    across2 = np.maximum(np.einsum("ij,ij->i", velocity, velocity) - outward**2, 0)
    mean = np.average(outward, weights=mass)
    radial2 = np.average((outward - mean) ** 2, weights=mass)
    return mean, math.sqrt(radial2), math.sqrt(np.average(across2, weights=mass) / 2)
