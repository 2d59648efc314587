"""A sample of the sphere in the middle of a box, as bodies with the gravity of one method."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools.evolve.integrator import Gravity
from sheettools.files.kinds.tree import Tree
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.mesh.solver import Mesh
from sheettools.gravity.points.settings import PointSettings
from sheettools.gravity.points.solver import PointGravity
from sheettools.gravity.probe import probe
from sheettools.gravity.targets import Targets, raise_last_field
from sheettools.gravity.tree.solver import TreeGravity
from sheettools.hernquist import model
from sheettools.hernquist.settings import SphereSettings
from sheettools.parallel.memory import require_memory
from sheettools.sheet.bodies import SPARE, Bodies
from sheettools.sheet.bounds import EVERYWHERE, ActiveBounds
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.matter import GHOST, MASSIVE, Matter
from sheettools.sheet.parcels import PARCEL, filled_rows, pack_rows, unpack_rows

MESH = 32
BYTES_A_BODY = 600


@dataclass(frozen=True)
class Sphere:
    """The bodies are any massless tracers, then the particles, and then any ghosts."""

    bodies: Bodies
    gravity: Gravity
    count: int
    mass: float
    tracers: int
    first_parcel: int  # of the particles

    def matter(self, active: ActiveBounds = EVERYWHERE) -> Matter:
        bodies = self.bodies
        return Matter(
            particles=bodies.position,
            roles=bodies.roles,
            particle_mass=1 / self.count,
            active=active,
        )

    def field(self, seed: int) -> np.ndarray:
        """Rows of the field at the particles."""
        bodies, gravity, matter = self.bodies, self.gravity, self.matter()
        assert gravity.short_range
        if gravity.mesh:
            gravity.mesh.solve(matter)
        targets = Targets(bodies.position, bodies.rung, bodies.last_field)
        rows = probe(gravity.short_range, gravity.mesh, matter, targets, (seed,))
        return rows[self.first_parcel * PARCEL :][: self.count]

    def tree(self) -> Tree:
        solver, box = self.gravity.short_range, self.gravity.box
        assert isinstance(solver, CubeGravity)
        leaves = solver.leaves(self.matter())
        periodic = solver.settings.periodic
        return Tree.of_shares(*leaves, self.mass, box=box, periodic=periodic, is_sphere=True)

    def of_particles(self, parcels: np.ndarray) -> np.ndarray:
        """A row for each particle, of an array of parcels."""
        return unpack_rows(parcels[self.first_parcel :], self.count)

    def of_tracers(self, parcels: np.ndarray) -> np.ndarray:
        return unpack_rows(parcels, self.tracers)

    @property
    def position(self) -> np.ndarray:
        return self.from_middle(self.of_particles(self.bodies.position))

    def from_middle(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates / BOX - 0.5) * self.gravity.box


def make_spheres(settings: SphereSettings, traced: bool = False) -> dict[str, Sphere]:
    """The same samples for each method; with tracers to carry the distortion tensor, if `traced`.

    A particle cannot carry it well: it feels the tide of its own mass, spread over its cube.
    """
    sides = settings.n, settings.ghosts, settings.tracers * traced
    require_memory(BYTES_A_BODY * sum(side**3 for side in sides), f"-n {settings.n}")
    streams = np.random.default_rng(settings.seed).spawn(len(sides))
    samples = [
        model.sample(side**3, settings.outermost, stream)
        for side, stream in zip(sides, streams, strict=True)
    ]
    return {method: _sphere(settings, method, *samples) for method in settings.methods}


def _sphere(
    settings: SphereSettings,
    method: str,
    particles: model.Sample,
    ghosts: model.Sample,
    tracers: model.Sample,
) -> Sphere:
    parts, first_parcel = [(tracers, 0), (particles, MASSIVE)], len(filled_rows(len(tracers)))
    if method == "analytic" and len(tracers):  # no mass is needed, so they stand for both
        particles, parts, first_parcel = tracers, parts[:1], 0
    if method == "cubes" and settings.refine == "ghosts":
        parts.append((ghosts, GHOST))
    gravity = _gravity(settings, method, particles.mass)
    bodies = Bodies.at_rest(
        np.vstack([filled_rows(len(part)) for part, _ in parts]), last_field=True
    )
    bodies.roles[:] = np.vstack([filled_rows(len(part)) * role for part, role in parts])
    bodies.position[:] = np.vstack(
        [pack_rows(to_fixed(part.position / gravity.box + 0.5)) for part, _ in parts]
    )
    velocity = np.vstack([pack_rows(part.velocity) for part, _ in parts])
    bodies.velocity[:] = velocity * (bodies.rung != SPARE)[:, None]
    # The opening criteria need the rough size of the field, as a run has it from its last step.
    estimate = [pack_rows(model.exact_field(part.position)) for part, _ in parts]
    raise_last_field(np.vstack(estimate, dtype=np.float32), bodies.last_field)
    return Sphere(bodies, gravity, len(particles), particles.mass, len(tracers), first_parcel)


def _gravity(settings: SphereSettings, method: str, mass: float) -> Gravity:
    if method == "analytic":  # the smaller the box, the finer its integer coordinates
        return Gravity(settings.outermost, short_range=model.AnalyticGravity(settings.outermost))
    # An isolated system must keep to the middle half of its box, and cubes halve that box.
    doublings = math.ceil(math.log2(4.4 * settings.outermost / settings.l_min))
    box = settings.box if settings.periodic else settings.l_min * 2**doublings
    common = box, mass, MESH if settings.periodic else 0, 0.0, settings.alpha, settings.alpha_t
    tree: TreeGravity
    if method == "points":
        tree = PointGravity(PointSettings(*common, softening=settings.softening))
    else:
        leaf_mass, by_ghosts = 1 / settings.ghosts**3, settings.refine == "ghosts"
        tree = CubeGravity(
            CubeSettings(*common, l_min=settings.l_min, leaf_mass=leaf_mass, by_ghosts=by_ghosts)
        )
    mesh = Mesh(MESH, box, mass, tree.settings.split) if settings.periodic else None
    return Gravity(box, mesh, tree)
