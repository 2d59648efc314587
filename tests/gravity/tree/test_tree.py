"""The tree solver: its leaves, and its field against direct summation and Ewald's sum."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

from sheettools.errors import BadInput
from sheettools.evolve.planning.defaults import resolve
from sheettools.gravity import direct
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.cubes.stored import (
    Leaves,
    NotATree,
    deposit_leaves,
    leaves_of,
    restore,
    top_cells_for,
)
from sheettools.gravity.field import split
from sheettools.gravity.mesh.deposit import density
from sheettools.gravity.mesh.solver import Mesh
from sheettools.gravity.points.settings import PointSettings
from sheettools.gravity.points.solver import PointGravity
from sheettools.gravity.probe import probe
from sheettools.gravity.targets import Targets
from sheettools.hernquist.settings import SphereSettings
from sheettools.hernquist.sphere import make_spheres
from sheettools.parallel import threads
from sheettools.sheet.bodies import Bodies
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.matter import DEPTH_SHIFT, GHOST, MASSIVE, SHAPED, Matter
from sheettools.sheet.parcels import filled_rows, pack_rows
from tests.gravity.ewald import ewald_cubes, ewald_points, nearest

SEED = (5,)
METHODS = {
    "cubes": partial(CubeSettings, 1.0, 1.0, l_min=0.002, leaf_mass=0.01),
    "points": partial(PointSettings, 1.0, 1.0, softening=0.001),
}
SOLVERS = {CubeSettings: CubeGravity, PointSettings: PointGravity}


def matter_of(particles, ghosts=()):
    """Of points in the unit box."""
    parts = [(np.reshape(particles, (-1, 3)), MASSIVE), (np.reshape(ghosts, (-1, 3)), GHOST)]
    return Matter(
        particles=np.vstack([pack_rows(to_fixed(x)) for x, _ in parts]),
        roles=np.vstack([filled_rows(len(x)) * role for x, role in parts]),
        particle_mass=1 / len(particles),
    )


def field_at(points, matter, settings, seed=SEED):
    bodies = Bodies.at_rest(filled_rows(len(points)), last_field=True)
    targets = Targets(pack_rows(to_fixed(points)), bodies.rung, bodies.last_field)
    mesh = Mesh(settings.mesh, 1.0, 1.0, settings.split) if settings.periodic else None
    if mesh:
        mesh.solve(matter, everywhere=True)
    solver = SOLVERS[type(settings)](settings)
    return [probe(solver, mesh, matter, targets, seed) for _ in range(2)][1][: len(points)]


def as_cubes(leaves, total=1.0):
    """The leaves that hold mass, as direct summation takes them."""
    centre, size, mass, dipole = (values[leaves.mass > 1e-9] for values in leaves)
    return centre, size, total * mass, total * 12 * dipole / size[:, None] ** 5


def relative_errors(found, expected):
    """Of the force, and of the tidal tensor."""
    return [
        np.linalg.norm((a - b).reshape(len(a), -1), axis=1)
        / np.linalg.norm(b.reshape(len(a), -1), axis=1)
        for a, b in zip(split(found)[1:], split(expected)[1:], strict=True)
    ]


def clump(count, centre=0.5, seed=1):
    random = np.random.default_rng(seed)
    return centre + 0.02 * random.standard_normal((count, 3)) * random.random((count, 1))


@pytest.mark.parametrize(
    ("method", "refine"), [("cubes", "ghosts"), ("cubes", "mass"), ("points", "mass")]
)
def test_walk_matches_direct_summation(method, refine):
    settings = SphereSettings(20, 5, (method,), refine=refine)
    sphere = make_spheres(settings)[method]
    x, chosen = sphere.position + sphere.gravity.box / 2, slice(None, None, 27)
    if method == "cubes":
        leaves = sphere.gravity.short_range.leaves(sphere.matter(), SEED)
        expected = direct.sum_cubes(x[chosen], *as_cubes(leaves, sphere.mass))
    else:
        masses = np.full(len(x), sphere.mass / len(x))
        expected = direct.sum_points(x[chosen], x, masses, settings.softening)
    found = sphere.field(*SEED)[chosen]
    force, tide = relative_errors(found, expected)
    assert np.percentile(force, 99) < 0.005
    assert np.percentile(tide, 99) < 0.03
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=0.005)


@pytest.mark.parametrize("depth", range(8))
def test_each_depth_has_an_eighth_of_the_mass(depth):
    brick = np.indices((4, 4, 4)).reshape(3, 64) * 0.02
    roles = np.array([[MASSIVE | SHAPED | depth << DEPTH_SHIFT], [GHOST]], np.uint8).repeat(64, 1)
    matter = Matter(particles=to_fixed([brick + 0.3] * 2), roles=roles, particle_mass=1 / 64)
    leaves = CubeGravity(CubeSettings(1.0, 1.0, 0, l_min=0.01, leaf_mass=0.01)).leaves(matter)
    assert leaves.mass.sum() == pytest.approx(8.0**-depth, rel=1e-5)
    assert density(matter, 16).mean() == pytest.approx(8.0**-depth, rel=1e-5)


@pytest.mark.parametrize("criterion", ["alpha", "alpha_t"])
def test_each_opening_criterion_tightens_the_walk(criterion):
    x = clump(3000)
    expected = direct.sum_points(x[:200], x, np.full(len(x), 1 / len(x)), 0.001)
    errors = []
    for value in (0.03, 1e-5):
        criteria = {"alpha": 1e3, "alpha_t": 1e3, criterion: value}
        settings = PointSettings(1.0, 1.0, 0, softening=0.001, **criteria)
        errors.append(
            np.median(relative_errors(field_at(x, matter_of(x), settings)[:200], expected)[1])
        )
    assert errors[1] < 0.1 * errors[0]


@pytest.mark.parametrize(("method", "mesh"), [("cubes", 32), ("points", 32), ("cubes", 44)])
def test_tree_and_mesh_match_ewald_at_every_distance(method, mesh):
    random, centre = np.random.default_rng(2), np.array([0.97, 0.013, 0.61])
    settings = METHODS[method](mesh)
    distances = settings.split * np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 1, 1.15, 1.4, 2])
    directions = random.standard_normal((len(distances), 24, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    points = (centre + distances[:, None, None] * directions).reshape(-1, 3) % 1
    sources = centre[None] if method == "points" else clump(2000, centre) % 1
    matter = matter_of(sources)
    if method == "points":
        expected = ewald_points(points, sources, np.ones(1))
    else:
        expected = ewald_cubes(points, *as_cubes(CubeGravity(settings).leaves(matter, SEED)))
    found = field_at(points, matter, settings)
    force, tide = (e.reshape(len(distances), -1) for e in relative_errors(found, expected))
    assert np.sqrt((force**2).mean(axis=1)).max() < 0.01
    tide = np.sqrt((tide**2).mean(axis=1))
    assert np.delete(tide, 6).max() < 0.05
    assert tide[6] < 0.15  # the cone has a kink at the split radius, which no mesh resolves
    if method == "cubes":
        np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=0.005, atol=0.01)


@pytest.mark.parametrize("mode", [(2, 0, 0), (2, 2, 1), (3, 3, 2)])
def test_a_wave_in_a_lattice_of_points_feels_ewalds_force_on_the_default_mesh(mode):
    run = resolve({"scheme": "nbody", "force": "points"}, {}, 16, 1.0, lattice=True)
    settings = PointSettings(1.0, 1.0, run.mesh, softening=run.softening, alpha=1e-5, alpha_t=1e-4)
    q, k = np.indices((16,) * 3).reshape(3, -1).T / 16, 2 * np.pi * np.array(mode)
    wave = 0.05 * np.sin(q @ k + 0.3)[:, None] * k / (k @ k)
    x, chosen, masses = q + wave, np.arange(0, len(q), 171), np.full(len(q) - 1, 1 / len(q))
    expected = np.vstack([ewald_points(x[[i]], np.delete(x, i, 0), masses) for i in chosen])
    shifted = (x % 1, (x + 0.5 / run.mesh) % 1)  # as the mesh is on alternate steps
    found = np.mean([field_at(y[chosen], matter_of(y), settings) for y in shifted], axis=0)
    along = [np.vdot(split(rows)[1], wave[chosen]) for rows in (found, expected)]
    assert along[0] == pytest.approx(along[1], rel=0.003)


@pytest.mark.parametrize("mesh", [0, 24])
@pytest.mark.parametrize("method", METHODS)
def test_degenerate_points_give_finite_fields(method, mesh):
    corners = np.array(list(itertools.product((0.25, 0.5, 0.51), repeat=3)))
    if mesh:
        corners = np.vstack([corners, np.eye(3), np.zeros((1, 3)), np.full((1, 3), 1 - 1e-9)])
    settings = METHODS[method](mesh)
    for sources in ([[0.5] * 3], [[0.5, 0.5, 0.25]] * 300, corners):
        for seed in (None, SEED):
            rows = field_at(corners, matter_of(sources), settings, seed)
            assert np.isfinite(rows).all()
            assert abs(rows[:, 1:4]).max() < 3 / 0.001**2


def test_a_softened_point_feels_nothing_of_itself():
    x = np.array([[0.4, 0.5, 0.6]])
    assert not field_at(x, matter_of(x), METHODS["points"](0)).any()


@pytest.mark.parametrize("mesh", [0, 24])
def test_leaves_tile_the_box_and_keep_the_mass_and_its_centre(mesh):
    x = clump(5000, [0.4, 0.5, 0.66])
    leaves = CubeGravity(METHODS["cubes"](mesh)).leaves(matter_of(x), SEED)
    probes = np.random.default_rng(0).random((100, 1, 3))
    holding = (abs(nearest(probes - leaves.centre)) < leaves.size[:, None] / 2).all(axis=2)
    assert (holding.sum(axis=1) == 1).all()
    assert leaves.mass.sum() == pytest.approx(1, abs=1e-5)
    centre = leaves.mass @ (leaves.centre % 1) + leaves.dipole.sum(axis=0)
    np.testing.assert_allclose(centre, x.mean(axis=0), atol=1e-5)
    assert leaves.size.min() >= 0.002
    assert (leaves.mass[leaves.size >= 0.004] <= 0.0101).all()


def test_ghosts_are_parted_down_to_the_least_size():
    ghosts = np.vstack([clump(200, seed=2), [[0.3, 0.3, 0.3]] * 2])
    settings = CubeSettings(1.0, 1.0, 0, l_min=2**-9, by_ghosts=True)
    leaves = CubeGravity(settings).leaves(matter_of(clump(500), ghosts), SEED)
    held = (abs(ghosts[:, None] - leaves.centre) < leaves.size[:, None] / 2).all(axis=2).sum(axis=0)
    assert held.sum() == len(ghosts)
    assert leaves.size.min() == 2**-9
    assert set(leaves.size[held > 1]) == {2**-9}


def test_a_uniform_sheet_feels_no_force():
    side = 6
    lattice = np.indices((side,) * 3).reshape(3, -1, 1) + np.indices((3,) * 3).reshape(3, 1, -1) / 2
    sheet = Matter(np.ascontiguousarray(to_fixed(lattice / side).swapaxes(0, 1)), side**-3)
    settings = CubeSettings(1.0, 1.0, 24, l_min=0.005, leaf_mass=side**-3)
    _, force, tide = split(field_at(np.random.default_rng(0).random((200, 3)), sheet, settings))
    assert abs(force).max() < 1e-3 * 4 * math.pi / side
    assert abs(tide).max() < 0.01 * 4 * math.pi


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_result_and_the_threads_do_not(method):
    x, settings = clump(4000), METHODS[method](16)
    results = []
    for count, seed in ((3, SEED), (1, SEED), (1, (6,))):
        threads.configure(count)
        results.append(field_at(x, matter_of(x), settings, seed))
    np.testing.assert_array_equal(results[0], results[1])
    assert (results[1] != results[2]).any()


def test_only_active_bodies_are_walked():
    x, settings = clump(1000), METHODS["cubes"](32)
    matter, bodies = matter_of(x), Bodies.at_rest(filled_rows(len(x)), last_field=True)
    bodies.rung.ravel()[:1000:7] = 2
    targets = Targets(matter.particles, bodies.rung, bodies.last_field, lowest_rung=1)
    ((active, rows),) = CubeGravity(settings).fields(matter, targets, SEED)
    assert active.tolist() == list(range(0, 1000, 7))
    cubes = as_cubes(CubeGravity(settings).leaves(matter, SEED))
    position = to_fixed(x[active]) / BOX
    expected = direct.sum_cubes(position, cubes[0] % 1, *cubes[1:], settings.split)
    assert np.median(relative_errors(rows, expected)[0]) < 0.005


def test_a_restored_tree_is_the_tree_that_was_built():
    matter, settings = matter_of(clump(3000, 0.99)), METHODS["cubes"](24)
    leaves = CubeGravity(settings).leaves(matter)
    shuffled = np.random.default_rng(0).permutation(len(leaves.size))
    stored = restore(type(leaves)(*(values[shuffled] for values in leaves)), settings)
    for again, first in zip(leaves_of(stored.trees.fetch(), settings), leaves, strict=True):
        np.testing.assert_allclose(again, first, atol=1e-8)
    assert (shuffled[stored.leaves_holding(leaves.centre)] == np.arange(len(shuffled))).all()
    leaves.centre[-1] = leaves.centre[-2]
    with pytest.raises(NotATree):
        restore(leaves, settings)


def test_leaves_deposit_their_mass_and_their_gradients():
    settings = METHODS["cubes"](24)
    x = clump(3000, [0.45, 0.5, 0.52])
    grid = deposit_leaves(CubeGravity(settings).leaves(matter_of(x)), settings).astype(float)
    assert grid.mean() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(
        (np.indices(grid.shape) / 24 * grid).mean(axis=(1, 2, 3)), x.mean(axis=0), atol=1e-5
    )


@pytest.mark.parametrize("method", METHODS)
def test_no_tree_has_more_top_cells_than_their_numbers_can_hold(method):
    assert METHODS[method](8192).top_cells <= 1024
    with pytest.raises(BadInput, match="8192 at most"):
        METHODS[method](8200)


def test_a_few_tiny_leaves_are_no_tree_of_a_whole_box():
    leaves = Leaves(np.full((8, 3), 0.5), np.full(8, 2.0**-11), np.full(8, 1 / 8), np.zeros((8, 3)))
    with pytest.raises(NotATree):
        top_cells_for(leaves, 1.0)
