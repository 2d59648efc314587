"""Reading some rows of a snapshot, wherever they lie in it."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sheettools.files.snapshots.part_set import ROWS_A_READ, chunks

Reader = Callable[[int, int], np.ndarray]  # the values of a run of rows


def row_type(count: int) -> type:
    return np.int32 if count < 1 << 31 else np.int64


def rows_where(is_chosen: Reader, count: int) -> np.ndarray:
    return np.concatenate(
        [
            (start + np.flatnonzero(is_chosen(start, stop))).astype(row_type(count))
            for start, stop in chunks(range(count))
        ]
    )


def places_in(rising: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each key stands among some rising ones, or -1."""
    if not len(rising):
        return np.full(len(keys), -1)
    places = np.searchsorted(rising, keys)
    return np.where(rising.take(places, mode="clip") == keys, places, -1)


class Selection:
    """Rows in any order. Each read passes once through the parts of the file that hold them."""

    def __init__(self, rows: np.ndarray) -> None:
        is_sorted = (rows[1:] > rows[:-1]).all()
        self.places = None if is_sorted else np.argsort(rows).astype(rows.dtype)
        self.rising = rows if self.places is None else rows[self.places]

    def parts(self, read: Reader) -> Iterator[tuple[slice | np.ndarray, np.ndarray]]:
        """Places among the rows, and the values there."""
        firsts = np.arange(0, self.rising[-1:].sum() + 1, ROWS_A_READ, dtype=self.rising.dtype)
        for start, stop in pairwise([*np.searchsorted(self.rising, firsts), len(self.rising)]):
            if len(rows := self.rising[start:stop]):
                values = read(int(rows[0]), int(rows[-1]) + 1)
                yield (
                    slice(start, stop) if self.places is None else self.places[start:stop],
                    values if len(values) == len(rows) else values.take(rows - rows[0], axis=0),
                )

    def read(self, read: Callable[[int, int], Any]) -> np.ndarray:
        sample = read(0, 1)
        values = np.empty((len(self.rising), *sample.shape[1:]), sample.dtype)
        for places, part in self.parts(read):
            values[places] = part
        return values

    def bounds(self, positions: Reader) -> np.ndarray:
        """(2, 3): the least and the greatest along each axis."""
        ends = [[(x.min(), x.max()) for x in part.T] for _, part in self.parts(positions)]
        return np.array([np.min(ends, axis=(0, 2)), np.max(ends, axis=(0, 2))])

    def along(self, positions: Reader, axis: int) -> np.ndarray:
        """(rows, 1): one coordinate."""
        return self.read(lambda start, stop: positions(start, stop)[:, axis : axis + 1])
