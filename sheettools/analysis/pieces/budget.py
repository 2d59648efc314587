"""The memory that one piece of the work may take."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sheettools.parallel.memory import require_memory

DEFAULT = 400e6  # bytes

_bytes = DEFAULT


def configure(requested: float | None) -> None:
    global _bytes
    _bytes = requested or DEFAULT


def fitting(bytes_each: float) -> int:
    """How many things of this size make a piece."""
    return max(int(_bytes / bytes_each), 1)


def runs(count: int, bytes_each: float) -> Iterator[tuple[int, int]]:
    """The start and stop of each piece of so many like things."""
    return pairwise([*range(0, count, fitting(bytes_each)), count])


def batches(costs: np.ndarray) -> Iterator[slice]:
    """Runs of things with these costs in bytes. One that is too large is a piece by itself."""
    spent, start = np.cumsum(costs), 0
    while start < len(costs):
        stop = int(np.searchsorted(spent, spent[start] - costs[start] + _bytes, "right"))
        yield slice(start, start := max(stop, start + 1))


def require(kept: float, at_once: float, what: str) -> None:
    """Refuse work that keeps some bytes throughout, and cuts others into pieces. Collective."""
    if at_once > _bytes:
        what += ", in pieces of --memory,"
    require_memory(kept + min(at_once, _bytes), what)
