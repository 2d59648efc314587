"""The deposit and the mesh's field against plain numpy and exact waves."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline

from sheettools.gravity.field import COMPONENTS, split
from sheettools.gravity.mesh.deposit import density
from sheettools.gravity.mesh.own_tide import OwnRipple, remove_ripple
from sheettools.gravity.mesh.patch import Patch
from sheettools.gravity.mesh.solver import Mesh
from sheettools.parallel import threads
from sheettools.parallel.boxes import Box
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.elements import interpolate
from sheettools.sheet.matter import MASSIVE, Matter, element_nodes
from sheettools.sheet.parcels import PARCEL, filled_rows, pack_rows, unpack_rows

SPLINE = BSpline.basis_element(np.arange(-2, 3))


def plain_density(points, mesh, shift):
    """Of equal masses at points given in boxes."""
    cells, grid = points.reshape(-1, 3) * mesh + shift, np.zeros((mesh,) * 3)
    nearest = np.floor(cells).astype(int)
    weights = {step: SPLINE(cells - nearest - step) for step in range(-1, 3)}
    for steps in itertools.product(weights, repeat=3):
        weight = np.prod([weights[step][:, axis] for axis, step in enumerate(steps)], axis=0)
        np.add.at(grid, tuple(((nearest + steps) % mesh).T), weight)
    return grid * mesh**3 / len(cells)


def particles(points):
    roles = MASSIVE * filled_rows(len(points))
    return Matter(particles=pack_rows(to_fixed(points)), roles=roles, particle_mass=1 / len(points))


def lattice(n, first, last):
    return (np.moveaxis(np.indices((last - first,) * 3), 0, -1) + first) / n


def wave(q):
    return 0.04 * np.sin(2 * np.pi * q @ [1, -1, 0])[..., None] * np.array([1, -1, 0.3])


def sheet(n, displacement):
    padded = to_fixed(displacement(lattice(n, 0, n + 1)))
    nodes = element_nodes(padded, Box.whole(n), n, 0.0, np.ones((n // 2,) * 3, bool))
    return Matter(nodes, 8 / n**3)


def field_at(mesh, points):
    positions = pack_rows(to_fixed(points))
    out = np.empty((len(positions), COMPONENTS, PARCEL), np.float32)
    mesh.field(positions, out)
    return split(unpack_rows(out, len(points)).astype(float))


@pytest.mark.parametrize(("mesh", "shift"), [(4, 0.0), (13, 0.5), (32, 0.0)])
@pytest.mark.parametrize(("low", "high"), [(-0.7, 1.8), (0.9, 1.1)])
def test_particles_are_deposited_as_by_numpy(mesh, shift, low, high):
    points = np.random.default_rng(1).uniform(low, high, (300, 3))
    points[:2] = 1, 1 - 1e-9, 1 + 1e-9
    expected = plain_density(points, mesh, shift)
    assert abs(density(particles(points), mesh, shift) - expected).max() < 2e-5 * expected.max()


def test_the_sheet_is_deposited_as_by_many_samples():
    q = lattice(8, 0, 9)
    expected = plain_density(interpolate(q + wave(q), 12), 14, 0.5)
    found = density(sheet(8, wave), 14, 0.5)
    assert found.mean() == pytest.approx(1, abs=1e-5)
    assert np.std(found / expected) < 0.01 < 0.2 < np.std(expected)


@pytest.mark.parametrize("mesh", [8, 16, 23, 32])
def test_a_sheet_at_rest_is_uniform_on_any_mesh(mesh):
    assert density(sheet(8, np.zeros_like), mesh).std() < 0.01


def test_the_deposit_does_not_depend_on_the_threads():
    found = []
    for count in 1, 3, 2:
        threads.configure(count)
        found.append(density(sheet(8, wave), 16).tobytes())
    assert len(set(found)) == 1


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_the_field_of_one_wave(shift):
    """The slab holds the wave as the spline leaves it: lowered by sinc⁴ along each axis."""
    n, box, mode, gm = 32, 5.0, np.array([1, -2, 1]), 7.0
    k, mesh = 2 * np.pi / box * mode, Mesh(n, box, gm)
    contrast = np.prod(np.sinc(mode / n) ** 4) * np.cos((lattice(n, 0, n) - shift / n) * box @ k)
    mesh.solve_density((1 + contrast).astype(np.float32), Patch.whole(n, shift))
    points = np.random.default_rng(2).uniform(-1, 2, (200, 3))
    phase, depth = points * box @ k, 4 * np.pi * gm / box**3 / (k @ k)
    exact = (
        -depth * np.cos(phase),
        -depth * np.sin(phase)[:, None] * k,
        -depth * np.cos(phase)[:, None, None] * np.outer(k, k),
    )
    for found, expected, limit in zip(
        field_at(mesh, points), exact, (1e-4, 1e-3, 2e-2), strict=True
    ):
        assert abs(found - expected).max() < limit * abs(expected).max()


def test_the_force_is_the_slope_of_the_potential_and_the_tide_that_of_the_force():
    random, mesh, step = np.random.default_rng(3), Mesh(16, 2.0, 1.0), 2.0**-11
    mesh.solve(particles(random.random((40, 3))), everywhere=True)
    points = random.random((200, 3))
    _, force, tide = field_at(mesh, points)
    for axis, offset in enumerate(step * np.eye(3)):
        ahead, behind = field_at(mesh, points + offset), field_at(mesh, points - offset)
        slopes = [(a - b) / (2 * step * mesh.box) for a, b in zip(ahead, behind, strict=True)]
        assert abs(slopes[0] + force[:, axis]).max() < 1e-3 * abs(force).max()
        assert abs(slopes[1] - tide[:, :, axis]).max() < 3e-3 * abs(tide).max()


@pytest.mark.parametrize(("side", "n"), [(8, 32), (8, 24), (1, 32)])
def test_an_undisturbed_lattice_feels_only_its_own_tide_wherever_it_lies(side, n):
    mesh = Mesh(n, 3.0, 2.0)
    ripple, mean = OwnRipple.of(mesh, side), mesh.lattice_tide(side)
    for offset in np.random.default_rng(5).random((4, 3)):
        matter = particles(lattice(side, 0, side).reshape(-1, 3) + offset)
        field = np.empty((len(matter.particles), COMPONENTS, PARCEL), np.float32)
        mesh.solve(matter, 0.5)
        mesh.field(matter.particles, field)
        before = split(unpack_rows(field, side**3))[2] - mean * np.eye(3)
        remove_ripple(ripple, mesh.potential.frame, matter.particles, matter.roles, field)
        after = split(unpack_rows(field, side**3))[2] - mean * np.eye(3)
        assert abs(after).max() < 0.002 * abs(mean) < 0.2 * abs(before).max()


def test_a_patch_around_a_clump_gives_the_field_of_the_whole_mesh():
    points, found = np.random.default_rng(4).uniform(0.9, 1.1, (100, 3)), []
    for everywhere in False, True:
        mesh = Mesh(32, 1.0, 1.0)
        mesh.solve(particles(points), 0.5, everywhere)
        found.append(field_at(mesh, points)[1])
    assert Patch.around(particles(points), 32, 0.5).box.cells < 16**3
    assert abs(found[0] - found[1]).max() < 1e-5 * abs(found[1]).max()
