import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.kernels import team
from sheettools.kernels.team import fetch_add, shared
from sheettools.parallel import threads


@shared
def tally(piece, drawn):
    for item in range(piece.start, piece.stop):
        drawn[piece.thread, item] += 1
    return piece.stop - piece.start


@shared
def meet(piece, present):
    """The first piece lasts until another thread has come, or for some seconds."""
    for _ in range(1 << 30):
        fetch_add(present, piece.thread, 1)
        if fetch_add(present, 0, 0) and fetch_add(present, 1, 0):
            return 1
    return 0


@shared
def fail(piece):
    if piece.start == 5:
        raise IndexError


@given(st.integers(0, 100_000), st.integers(1, 300), st.integers(1, 5))
def test_each_item_falls_to_one_thread(items, grain, count):
    threads.configure(count)
    drawn = np.zeros((count, items), np.int8)
    for _ in range(20):
        assert tally(items, grain, drawn) == items
    assert np.array_equal(drawn.sum(axis=0), np.full(items, 20))


def leave():
    team._team.board[team._JOB, team._SHIFT] += 1  # as a helper does after a minute


@pytest.mark.parametrize("between", [lambda: time.sleep(0.1), lambda: threads.on_each(abs), leave])
def test_helpers_come_back_from_naps_from_other_tasks_and_after_they_have_left(between):
    for _ in range(3):
        assert meet(2, 1, np.zeros(2, np.int64)) == 2
        between()


def test_an_error_in_any_piece_reaches_the_caller():
    with pytest.raises(IndexError, match="fail"):
        fail(8, 1)
    assert fail(5, 1) == 0


def test_tasks_on_several_threads_may_call_one():
    drawn = np.zeros((40, 2, 5000), np.int8)
    assert threads.over_items(lambda own, _: tally(5000, 7, own), drawn) == [5000] * 40
    assert (drawn.sum(axis=1) == 1).all()
