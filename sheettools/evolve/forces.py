"""The solvers that a cosmological run's settings call for."""

import math

from sheettools.cosmology.background import GRAVITY
from sheettools.evolve.integrator import Gravity
from sheettools.evolve.settings import RunSettings
from sheettools.files.snapshots.header import Header
from sheettools.gravity.mesh.own_tide import OwnRipple
from sheettools.gravity.mesh.solver import Mesh


def cosmic_gravity(settings: RunSettings, header: Header, side: int) -> Gravity:
    """`side` is the number of particles that carry the mass, along one axis."""
    box = header.box
    total_gm = GRAVITY * header.cosmology.mean_density * box**3
    if settings.force == "pm":
        mesh = Mesh(settings.mesh, box, total_gm)
        massive_tangents = settings.scheme == "nbody" or settings.gde == "all"
        ripple = OwnRipple(mesh, side) if massive_tangents and side % mesh.n else None
        return Gravity(box, mesh, own_tide=mesh.lattice_tide(side), own_ripple=ripple)

    from sheettools.gravity.tree.settings import TreeSettings
    from sheettools.gravity.tree.solver import TreeGravity

    assert settings.alpha and settings.alpha_t
    tree = TreeSettings(
        box=box,
        total_gm=total_gm,
        mesh=settings.mesh,
        l_min=settings.l_min or 0.0,
        softening=settings.softening or 0.0 if settings.force == "points" else 0.0,
        leaf_mass=64 / side**3 if settings.scheme != "sheet" else 8 / side**3,
        by_ghosts=settings.refine == "ghosts",
        alpha=settings.alpha,
        alpha_t=settings.alpha_t,
    )
    mesh = Mesh(settings.mesh, box, total_gm, tree.split)
    own_tide = mesh.lattice_tide(side)
    if settings.force == "points":
        # Between points there is no density, so T has only the trace of the missing mean, and that
        # of a particle's own cone on the mesh. A smooth universe would have neither.
        cone_peak = 3 / (math.pi * tree.split**3)
        own_tide = -4 * math.pi / 3 * total_gm * (cone_peak / side**3 - 1 / box**3)
    return Gravity(box, mesh, TreeGravity(tree), own_tide)
