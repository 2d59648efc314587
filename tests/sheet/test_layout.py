"""Parcels, integer coordinates and elements."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.sheet import elements, parcels
from sheettools.sheet.bodies import Bodies
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.drift import Drift
from sheettools.sheet.matter import Matter
from sheettools.sheet.sections import RowSection


@given(st.tuples(*[st.integers(0, 9)] * 3))
def test_a_lattice_comes_back_from_its_parcels(shape):
    lattice = np.arange(2 * np.prod(shape)).reshape(*shape, 2)
    packed = parcels.pack(lattice)
    assert np.array_equal(parcels.unpack(packed, shape), lattice)
    assert sorted(packed[:, 0][parcels.filled(shape) == 1]) == sorted(lattice[..., 0].ravel())


@given(st.integers(1, 200))
def test_rows_come_back_in_their_order(count):
    rows, keys = np.arange(3 * count).reshape(-1, 3), np.arange(count) * 7 % 11
    section = RowSection(count, keys, np.arange(count))
    packed = section.pack(rows[:, None, None])
    assert np.array_equal(section.unpack(packed, section.box)[:, 0, 0], rows)


def test_a_tiny_drift_far_from_the_origin_is_not_lost():
    bodies = Bodies.at_rest(parcels.filled_rows(1), last_field=False)
    bodies.position[:], bodies.velocity[:] = to_fixed(np.array(0.9999999)), 1e-8
    for _ in range(100):
        Drift(bodies).advance(BOX)
    assert bodies.position / BOX - 0.9999999 == pytest.approx(1e-6, rel=0.05)


def test_elements_reproduce_a_triquadratic():
    def field(points):
        x, y, z = np.meshgrid(points, points, points, indexing="ij")
        return (x * y * z) ** 2 - 3 * x * z + y

    found = elements.interpolate(field(np.arange(5) / 2), 3)
    assert found == pytest.approx(field((np.arange(6) + 0.5) / 3))


def test_the_bounds_of_a_crumpled_element_hold_all_of_it():
    nodes = to_fixed(np.random.default_rng(1).uniform(-0.1, 0.1, (20, 3, 27)) + 0.95)
    for own, bounds in zip(nodes, Matter(nodes, 1.0).element_bounds, strict=True):
        points = elements.interpolate(own.T.reshape(3, 3, 3, 3).astype(float), 12)
        assert (bounds[0] <= points).all() and (points <= bounds[1]).all()
