"""The interpolated field of distant cubes, beside the sum over every pair."""

import numpy as np
import pytest

from sheettools.gravity.field import COMPONENTS, FORCE, TIDE
from sheettools.gravity.tree import distant
from sheettools.gravity.tree.interactions import GROUP
from sheettools.kernels.compiler import kernel

CUBES, LOOSE = 101, (1e9, 1e9)


@kernel
def at_group(sources, group, box, cut, tolerances, field):
    distant.sum_cubes_at_group(sources, CUBES, group, GROUP, box, cut, tolerances, field)


def field_in_box(half, cut, stated_half):
    """Of cubes from 2 to 8 away, and of one around the targets."""
    random = np.random.default_rng(3)
    sources = np.zeros((distant.ROWS, 160), np.float32)
    directions = random.normal(size=(3, CUBES))
    distances = np.append(0, random.uniform(2, 8, CUBES - 1))
    sources[:3, :CUBES] = directions / np.linalg.norm(directions, axis=0) * distances
    sources[3:5, :CUBES] = random.uniform(0.2, 0.4, (2, CUBES))
    sources[5:8, :CUBES] = 0.01 * random.normal(size=(3, CUBES))
    group = (half * random.uniform(-1, 1, (distant.MEMBERS, 3))).astype(np.float32)
    field = np.zeros((distant.MEMBERS, COMPONENTS), np.float32)
    box = tuple(np.zeros(3, np.float32)), tuple(np.float32(stated_half))
    at_group(sources, group, box, cut, LOOSE, field)
    return field[:GROUP]


def errors(half, cut):
    """In potential, force and tide."""
    whole = 1e6 * np.ones(3)  # a box so wide that no cube is distant
    miss = field_in_box(half, cut, half) - field_in_box(half, cut, whole)
    return np.array([np.linalg.norm(part) for part in np.split(miss, [FORCE, TIDE], axis=1)])


@pytest.mark.parametrize("cut", [0.0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 0.5, 0)])
def test_errors_are_of_third_order_in_the_force_and_of_second_in_the_tide(shape, cut):
    wide, narrow = (errors(size * np.array(shape), cut) for size in (0.3, 0.15))
    np.testing.assert_allclose(np.log2(wide / narrow), [3, 3, 2], atol=0.4)


@pytest.mark.parametrize("half", [0.0, 1e-6])
def test_coincident_targets_get_the_field_at_their_place(half):
    assert errors(np.full(3, half), 0.1).max() < 0.01
