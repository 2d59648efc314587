"""A substep takes only the mass that matters to its active bodies, and takes some coarsely."""

import tracemalloc

import numpy as np
import pytest

from sheettools import stopwatch
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.targets import Targets
from sheettools.sheet.bodies import Bodies
from sheettools.sheet.bounds import EVERYWHERE, bound_active
from sheettools.sheet.coordinates import morton_keys, to_fixed
from sheettools.sheet.matter import MASSIVE, Matter
from sheettools.sheet.parcels import filled_rows, pack_rows
from tests.gravity.tree.test_tree import SEED, clump, field_at, matter_of, relative_errors


@pytest.fixture(scope="module")
def halo_in_a_sheet():
    """A cusp at the box's corner, whose innermost bodies are active, in a wavy sheet."""
    random, side = np.random.default_rng(4), 20
    directions = random.normal(size=(1 << 14, 3))
    radii = 0.1 * random.random((len(directions), 1)) ** 1.5
    x = 0.995 + radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    order = np.argsort(morton_keys(x))
    bodies = Bodies.at_rest(filled_rows(len(x)), last_field=True)
    bodies.position[:], bodies.roles[:] = pack_rows(to_fixed(x[order])), MASSIVE
    bodies.rung[:] = (radii[order] < 0.004).reshape(bodies.rung.shape)
    q = (
        np.indices((side,) * 3).reshape(3, -1, 1) + np.indices((3,) * 3).reshape(3, 1, -1) / 2
    ) / side
    nodes = to_fixed(q + 0.03 * np.sin(2 * np.pi * q[[1, 2, 0]])).swapaxes(0, 1).copy()
    return bodies, (nodes, 0.9 / side**3, bodies.position, bodies.roles, 0.1 / len(x))


@pytest.mark.parametrize("mesh", [16, 64])
def test_the_field_is_that_of_all_mass_for_a_part_of_the_work(halo_in_a_sheet, mesh):
    bodies, mass = halo_in_a_sheet
    solver = CubeGravity(CubeSettings(1.0, 1.0, mesh, l_min=3e-4, leaf_mass=64 * mass[-1]))
    targets = Targets(bodies.position, bodies.rung, bodies.last_field, lowest_rung=1)

    def field_and_work(active):
        before = stopwatch.counted()
        ((_, rows),) = solver.fields(Matter(*mass, active=active), targets, SEED)
        return rows, stopwatch.counted() - before

    expected, whole = [field_and_work(EVERYWHERE) for _ in range(2)][1]
    found, part = field_and_work(bound_active(bodies, 1, np.arange(len(bodies.rung)), solver.reach))
    force, tide = relative_errors(found, expected)
    assert np.percentile(force, 99) < 0.005 and np.percentile(tide, 99) < 0.02
    assert part < whole / 2


def test_nothing_grows_with_the_empty_part_of_the_box():
    peaks = []
    for mesh in (64, 64, 8192):
        x, scale = 0.5 + (clump(3000) - 0.5) * 64 / mesh, 64 / mesh
        matter, bodies = matter_of(x), Bodies.at_rest(filled_rows(len(x)), last_field=True)
        tracemalloc.start()
        solver = CubeGravity(CubeSettings(1.0, 1.0, mesh, l_min=0.002 * scale, leaf_mass=0.01))
        list(solver.fields(matter, Targets(matter.particles, bodies.rung, bodies.last_field), None))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_the_noise_of_the_cubes_cancels_sooner_than_at_random():
    x, settings = clump(2000), CubeSettings(1.0, 1.0, 16, l_min=0.002, leaf_mass=0.03)
    matter = matter_of(x)
    forces = np.array([field_at(x[:64], matter, settings, (1, step))[:, 1:4] for step in range(65)])
    noise = forces - forces.mean(axis=0)
    in_a_row = noise.reshape(5, 13, -1).mean(axis=1)
    assert in_a_row.std() < 0.7 * noise.std() / 13**0.5
