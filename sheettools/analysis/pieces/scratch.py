"""Arrays that wait in TMPDIR once they are too large for the memory. Their files have no name."""

import mmap
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

import numpy as np

from sheettools.analysis.pieces import budget
from sheettools.files.atomic import write_errors_named

T = TypeVar("T", bound=tuple[np.ndarray, ...])

SHELVES = 4  # that together may hold a piece's memory
BYTES_A_SITE = 150  # of a field of vectors, while it is worked on

_mapped: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def _writing() -> AbstractContextManager[None]:
    return write_errors_named(f"{tempfile.gettempdir()} (TMPDIR), for the pieces of the work")


class Shelf(Generic[T]):
    """A list of tuples of arrays, which is filled first and then read as often as needed."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._entries: list[T | int] = []  # an item, or where it begins in the file
        self._room = budget.fitting(SHELVES)
        self._file: Any = None
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        self._room -= sum(array.nbytes for array in item)
        if self._room >= 0:
            self._entries.append(item)
            return
        with _writing():
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.raw.close)
            self._entries.append(self._file.tell())
            pickle.dump(item, self._file, protocol=5)
            self._file.flush()

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> T:
        if isinstance(entry := self._entries[index], int):
            self._file.seek(entry)
            return pickle.load(self._file)
        return entry

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self)))


def by_planes(
    compute: Callable[[int, int], np.ndarray],
    count: int,
    bytes_a_plane: float,
    margin: int = 0,
    axes: tuple[int, ...] = (0, 1, 2),
) -> np.ndarray:
    """`compute(0, count)`, a periodic field of vectors, with its axes in this order.

    A large one is computed in runs of planes, of which `margin` at each end may be wrong, and is
    mapped from a file. A "plane" may stand for several of the result's.
    """
    runs = list(budget.runs(count, bytes_a_plane))
    if len(runs) == 1:
        return np.ascontiguousarray(compute(0, count).transpose(*axes, 3))
    with _writing():
        file = tempfile.TemporaryFile()  # noqa: SIM115
    with file:
        for start, stop in runs:
            part = compute(start - margin, stop + margin)
            scale, dtype = len(part) // (stop - start + 2 * margin), part.dtype
            shape = np.take((scale * count, *part.shape[1:]), [*axes, 3])
            part = part[scale * margin : len(part) - scale * margin].transpose(*axes, 3)
            with _writing():
                for outer in np.ndindex(part.shape[: axes.index(0)]):
                    first = (*outer, scale * start, 0, 0, 0)[:4]
                    file.seek(int(np.ravel_multi_index(first, shape)) * dtype.itemsize)
                    file.write(np.ascontiguousarray(part[outer]).data)
                file.flush()
            del part
        _mapped.add(pages := mmap.mmap(file.fileno(), 0))
    return np.ndarray(shape, dtype, pages)


def release() -> None:
    """Give back the pages of mapped fields. They are read again when they are needed."""
    for pages in _mapped:
        pages.madvise(mmap.MADV_DONTNEED)


def planes(field: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A copy of some planes of a periodic field."""
    part = field[np.arange(start, stop) % len(field)]
    release()
    return part


def slabs(field: np.ndarray, overlap: int = 0) -> Iterator[np.ndarray]:
    """A field in runs of planes, each with so many of the next."""
    for start, stop in budget.runs(len(field), BYTES_A_SITE * field[0, ..., 0].size):
        yield field[start : stop + overlap]
        release()


def gridded(shape: tuple[int, ...], parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The mean of the vectors at each site, or NaN. Parts are sites, (rows, 3), and vectors."""
    area, shelf = shape[1] * shape[2], Shelf[tuple[np.ndarray, np.ndarray]]()
    depth = budget.fitting(BYTES_A_SITE * area)
    entries: dict[int, list[int]] = {start: [] for start in range(0, shape[0], depth)}
    for sites, vectors in parts:
        places, run = np.ravel_multi_index(tuple(sites.T), shape), sites[:, 0] // depth
        for index in np.flatnonzero(np.bincount(run)).tolist():
            entries[index * depth].append(len(shelf))
            own = run == index
            shelf.append((places[own] - index * depth * area, vectors[own].astype(np.float32)))

    def means(start: int, stop: int) -> np.ndarray:
        sums = np.zeros((4, (stop - start) * area), np.float32)
        for places, vectors in map(shelf.__getitem__, entries[start]):
            for total, values in zip(sums, (*vectors.T, np.float32(1)), strict=True):
                np.add.at(total, places, values)
        with np.errstate(invalid="ignore"):
            return (sums[:3] / sums[3]).T.reshape(-1, *shape[1:], 3)

    return by_planes(means, shape[0], BYTES_A_SITE * area)
