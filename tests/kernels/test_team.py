import multiprocessing
import resource
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
def fail(piece, bad, other):
    if piece.start == bad:
        raise IndexError
    if piece.start == other:
        raise ValueError("too deep")
    return -1


@given(st.integers(0, 100_000), st.integers(1, 300), st.integers(1, 5))
def test_each_item_falls_to_one_thread(items, grain, count):
    threads.configure(count)
    drawn = np.zeros((count, items), np.int8)
    for _ in range(20):
        assert tally(items, grain, drawn) == items
    assert np.array_equal(drawn.sum(axis=0), np.full(items, 20))


@pytest.mark.parametrize("between", [lambda: time.sleep(0.1), lambda: threads.on_each(abs)])
def test_helpers_come_back_from_sleep_and_from_other_tasks(between):
    for _ in range(3):
        assert meet(2, 1, np.zeros(2, np.int64)) == 2
        between()


def test_idle_helpers_sleep_through():
    def wakings(seconds):
        before = resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw
        time.sleep(seconds)
        return resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw - before

    assert meet(2, 1, np.zeros(2, np.int64)) == 2
    assert max(wakings(0.3), wakings(0.3)) < 50


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_child_of_a_fork_has_a_team_of_its_own():
    def work():
        assert meet(2, 1, np.zeros(2, np.int64)) == 2 and threads.on_each(abs) == [0, 1]

    work()
    assert meet(2, 1, np.zeros(2, np.int64)) == 2  # so helpers are out when it forks
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0


@pytest.mark.parametrize("piece", [0, 5, 7])
def test_an_error_in_any_piece_reaches_the_caller_as_it_was_raised(piece):
    with pytest.raises(IndexError, match=r"in the kernel .*fail"):
        fail(8, 1, piece, -1)
    with pytest.raises(ValueError, match="too deep"):
        fail(8, 1, -1, piece)
    assert fail(8, 1, -1, -1) == -8


def test_tasks_on_several_threads_may_call_one():
    drawn = np.zeros((40, 2, 5000), np.int8)
    assert threads.over_items(lambda own, _: tally(5000, 7, own), drawn) == [5000] * 40
    assert (drawn.sum(axis=1) == 1).all()
