"""Bringing every rank's pieces to the ranks that write them, a few megabytes at a time."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box

T = TypeVar("T")

PIECE_BYTES = 1 << 22
PIECES_HELD = 4


def delivered(pieces: Iterable[tuple[int, int, T]]) -> Iterator[T]:
    """Of all ranks' (rank, bytes, piece), the pieces for this one. Every rank must exhaust it."""
    pieces, more = iter(pieces), True
    while more:
        outgoing: list[list[np.ndarray]] = [[] for _ in range(ranks.size())]
        taken = 0
        for target, size, piece in pieces:
            if target == ranks.rank():
                yield piece
            else:
                outgoing[target].append(np.frombuffer(pickle.dumps(piece, protocol=5), np.uint8))
            if (taken := taken + size) >= PIECE_BYTES:
                break
        more = bool(ranks.largest(int(taken >= PIECE_BYTES)))
        yield from _swapped(outgoing)


def _swapped(outgoing: Sequence[Sequence[np.ndarray]]) -> Iterator[Any]:
    """One partner at a time, since all ranks may have something for the same writer.

    What arrives is held for a while, or the next partner would wait for this rank's disk.
    """
    lengths = ranks.all_to_all([np.array(list(map(len, sent)), np.int64) for sent in outgoing])
    held: list[np.ndarray] = []
    for shift in range(1, size := ranks.size()):
        target, source = (ranks.rank() + shift) % size, (ranks.rank() - shift) % size
        incoming = [(source, np.empty(length, np.uint8)) for length in lengths[source]]
        ranks.exchange([(target, message) for message in outgoing[target]], incoming)
        held += [message for _, message in incoming]
        if shift == size - 1 or sum(map(len, held)) >= PIECES_HELD * PIECE_BYTES:
            while held:
                yield pickle.loads(held.pop().data)


def staggered(pieces: Iterable[T], domains: Sequence[Box]) -> list[T]:
    """This rank's pieces, in the order of x, but begun at its own place.

    Ranks whose domains have the same planes would otherwise all wait for the same file.
    """
    pieces, own = list(pieces), domains[ranks.rank()].start[0]
    peers = [rank for rank, domain in enumerate(domains) if domain.start[0] == own]
    first = len(pieces) * peers.index(ranks.rank()) // len(peers)
    return pieces[first:] + pieces[:first]


def planes(box: Box, bytes_a_cell: int) -> Iterator[tuple[Box, slice]]:
    """Cut a box across x into pieces of about PIECE_BYTES: each, and its slice of an array."""
    if box.cells == 0:
        return
    depth = max(1, PIECE_BYTES * box.shape[0] // (box.cells * bytes_a_cell))
    for low in range(box.start[0], box.stop[0], depth):
        high = min(low + depth, box.stop[0])
        piece = Box((low, *box.start[1:]), (high, *box.stop[1:]))
        yield piece, slice(low - box.start[0], high - box.start[0])
