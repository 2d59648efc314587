"""The kick kernels against plain numpy."""

import numpy as np
import pytest

from sheettools.evolve import kicks
from sheettools.gravity.field import split
from sheettools.sheet.matter import MASSIVE
from sheettools.sheet.parcels import filled_rows, pack_rows, unpack_rows

COUNT = 150
random = np.random.default_rng(4)
FIELD, VELOCITY = (random.normal(size=(COUNT, n)).astype(np.float32) for n in (10, 3))
DXQ, DVQ = random.normal(size=(2, COUNT, 3, 3))
POTENTIAL, FORCE, TIDE = split(FIELD)


def close(expected):
    return pytest.approx(expected, rel=1e-5, abs=2e-5)


def totals_of(velocity, potential):
    return np.array([*velocity.sum(axis=0), np.square(velocity).sum(), potential.sum()])


def test_totals_are_taken_between_the_two_kicks_and_leave_out_spare_places():
    velocity, totals = pack_rows(VELOCITY), np.zeros(kicks.TOTALS)
    rung = filled_rows(COUNT).astype(np.int8) - 1
    masses = np.ones(rung.shape, np.float32)
    kicks.kick_parcels(pack_rows(FIELD), velocity, rung, masses, 0.3, 0.5, totals)
    assert unpack_rows(velocity, COUNT) == close(VELOCITY + 0.8 * FORCE)
    assert totals == close(totals_of(VELOCITY + 0.3 * FORCE, POTENTIAL))


def test_only_massive_bodies_lose_their_own_tide():
    massive, dvq = np.arange(COUNT) % 3 == 0, pack_rows(DVQ)
    roles = pack_rows(np.uint8(MASSIVE) * massive)[:, 0]
    kicks.kick_tangent_parcels(pack_rows(FIELD), pack_rows(DXQ), dvq, roles, 0.25, 0.7)
    tide = TIDE - 0.25 * massive[:, None, None] * np.eye(3)
    assert unpack_rows(dvq, COUNT).reshape(-1, 3, 3) == close(DVQ + 0.7 * tide @ DXQ)


@pytest.mark.parametrize("criterion", [(5.0, 0.0, 1), (0.0, 30.0, 0)])
def test_active_bodies_close_their_old_rung_and_open_a_new_one(criterion):
    active, old = np.arange(1, COUNT, 2), (np.arange(COUNT) % 5).astype(np.int8)
    closing, opening = 0.5 ** np.arange(21), 0.7 * 0.5 ** np.arange(21)
    velocity, dvq, rung = pack_rows(VELOCITY), pack_rows(DVQ), pack_rows(old)[:, 0]
    totals, state = np.zeros(kicks.TOTALS), kicks.Kicked(velocity, pack_rows(DXQ), dvq, rung)
    rules = kicks.ActiveKick(
        closing, opening, criterion, np.float32(np.indices(rung.shape)[0] > 0), rung.size
    )
    kicks.kick_active(len(active), 256, active, FIELD[active], state, rules, totals[None])

    need = criterion[0] * np.linalg.norm(TIDE, axis=(1, 2))
    need += criterion[1] * np.linalg.norm(FORCE, axis=1)
    new, kick = old.copy(), np.zeros(COUNT)
    new[active] = np.maximum(np.ceil(np.log2(need) / 2), criterion[2])[active]
    kick[active] = (closing[old] + opening[new])[active]
    assert np.array_equal(rung.ravel()[:COUNT], new)
    assert unpack_rows(velocity, COUNT) == close(VELOCITY + kick[:, None] * FORCE)
    assert unpack_rows(dvq, COUNT).reshape(-1, 3, 3) == close(DVQ + (kick * (TIDE @ DXQ).T).T)
    counted, between = active[active >= 64], VELOCITY + closing[old, None] * FORCE
    assert totals == close(totals_of(between[counted], POTENTIAL[counted]))
