"""Bringing every rank's pieces to the one rank that writes, a few megabytes at a time."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box

T = TypeVar("T")

PIECE_BYTES = 1 << 22


def to_first(pieces: Iterable[T]) -> Iterator[T]:
    """Yield all ranks' pieces on rank 0, and nothing elsewhere. Every rank must exhaust it.

    The ranks take turns, so each prepares its next piece while the others' are written.
    """
    if ranks.rank() > 0:
        for piece in pieces:
            _send([piece])
        _send([])
        return
    sources = deque([iter(pieces), *map(_received, range(1, ranks.size()))])
    while sources:
        source = sources.popleft()
        for piece in source:
            yield piece
            sources.append(source)
            break


def consume_on_first(pieces: Iterable[T], consume: Callable[[Iterator[T]], None]) -> None:
    """Run `consume` on rank 0 over all ranks' pieces. If it fails, all ranks raise its error."""
    stream = to_first(pieces)

    def task() -> None:
        try:
            consume(stream)
        except Exception:
            if ranks.size() > 1:  # the others are still sending
                deque(stream, maxlen=0)
            raise

    if ranks.rank() > 0:
        deque(stream, maxlen=0)
    ranks.on_first(task)


def planes(box: Box, bytes_a_cell: int) -> Iterator[tuple[Box, slice]]:
    """Cut a box across x into pieces of about PIECE_BYTES: each, and its slice of an array."""
    if box.cells == 0:
        return
    depth = max(1, PIECE_BYTES * box.shape[0] // (box.cells * bytes_a_cell))
    for low in range(box.start[0], box.stop[0], depth):
        high = min(low + depth, box.stop[0])
        piece = Box((low, *box.start[1:]), (high, *box.stop[1:]))
        yield piece, slice(low - box.start[0], high - box.start[0])


def _send(message: list[Any]) -> None:
    data = np.frombuffer(pickle.dumps(message, protocol=5), np.uint8)
    ranks.exchange([(0, np.array([len(data)], np.int64)), (0, data)], [])


def _received(source: int) -> Iterator[Any]:
    while message := _receive(source):
        yield message.pop()  # so that no rank's piece is kept until its next turn


def _receive(source: int) -> list[Any]:
    length = np.empty(1, np.int64)
    ranks.exchange([], [(source, length)])
    data = np.empty(length[0], np.uint8)
    ranks.exchange([], [(source, data)])
    return pickle.loads(data.data)
