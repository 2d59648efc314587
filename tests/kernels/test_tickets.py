import numpy as np
import pytest

from sheettools.kernels.compiler import kernel
from sheettools.kernels.tickets import next_ticket, ticket_counter
from sheettools.parallel import threads


@kernel
def tally(ticket, counter, drawn):
    while ticket < len(drawn):
        drawn[ticket] += 1
        ticket = next_ticket(counter)


@pytest.mark.parametrize("pieces", [0, 3, 2_000_000])
def test_each_piece_falls_to_one_thread(pieces):
    threads.configure(5)
    counter, drawn = ticket_counter(), np.zeros((5, pieces), np.int8)
    threads.on_each(lambda thread: tally(thread, counter, drawn[thread]))
    assert np.array_equal(drawn.sum(axis=0), np.ones(pieces))
