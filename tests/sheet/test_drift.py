"""ActiveBounds around the active bodies, and drifts that wait until a parcel is near them."""

from copy import deepcopy

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sheettools.sheet.bodies import Bodies
from sheettools.sheet.bounds import bound_active
from sheettools.sheet.coordinates import BOX, to_fixed
from sheettools.sheet.drift import Drift
from sheettools.sheet.matter import MASSIVE, Matter
from sheettools.sheet.parcels import PARCEL, filled_rows

PARCELS, REACH = 200, 0.05


def scattered(random, active):
    """Compact parcels all over the box and its images, that move by up to a fifth of it."""
    bodies = Bodies.at_rest(filled_rows(PARCELS * PARCEL), last_field=True)
    centres = random.uniform(-1, 1.5, (PARCELS, 3, 1))
    bodies.position[:] = to_fixed(centres + random.normal(0, 0.005, bodies.position.shape))
    bodies.velocity[:] = random.uniform(-0.2, 0.2, centres.shape)
    bodies.rung[:active], bodies.roles[:] = random.integers(0, 3, (active, PARCEL)), MASSIVE
    return bodies


def near_active(bodies, drift):
    bounds = bound_active(bodies, 2, drift.active, REACH)
    matter = Matter(particles=bodies.position, roles=bodies.roles, active=bounds)
    return drift.near(matter).parcels


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 40]))
def test_waiting_changes_no_bit_and_misses_no_mass(seed, active):
    lazy = scattered(np.random.default_rng(seed), active)
    eager, at_once = deepcopy(lazy), deepcopy(lazy)
    waiting, always = Drift(lazy), Drift(eager)
    for share in (0.1, 0.35, 0.4, 0.9):
        waiting.advance(share * BOX, 2)
        always.advance(share * BOX, 2, PARCELS)
        near = near_active(lazy, waiting)
        assert np.array_equal(near, near_active(eager, always)) and len(near) < PARCELS
        assert np.array_equal(lazy.position[near], eager.position[near])
    targets = eager.position.swapaxes(1, 2)[eager.rung == 2] / BOX
    apart = eager.position[:, None, :, 0] / BOX - targets
    within = np.linalg.norm(apart - np.rint(apart), axis=2).min(axis=1) < REACH
    assert set(np.flatnonzero(within)) <= set(near)
    assert not np.array_equal(lazy.position, eager.position)
    waiting.advance(BOX)
    Drift(at_once).advance(BOX)
    assert np.array_equal(lazy.position, at_once.position)
