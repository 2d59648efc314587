"""Writing the files of a set side by side: each by one rank, and all or none."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

import h5py
import numpy as np

from sheettools.files import sets
from sheettools.files.atomic import (
    hdf5_into,
    partial_file,
    remove_abandoned,
    sync_folder,
    write_errors_named,
)
from sheettools.files.product import raise_version, stamp
from sheettools.files.streaming import delivered
from sheettools.parallel import ranks

T = TypeVar("T")

ID_BYTES = 6


class Hyperslab(NamedTuple):
    """Some of a dataset, as stored."""

    path: str
    grid: tuple[int, ...]  # the first axes of the whole; a row a site, if the dataset has fewer
    start: tuple[int, ...]
    values: np.ndarray


class Drafts(ExitStack):
    """Hidden files beside `base`, which vanish with it unless they are published. Collective."""

    def __init__(self, base: Path, parts: int, name_of: Callable[[sets.Mark], Path]) -> None:
        super().__init__()
        self.base, self.parts, self._name_of = base, parts, name_of
        # Only now: where there are no locks, one rank would take another's drafts for abandoned.
        ranks.on_first(lambda: remove_abandoned(base))
        self.set_id = ranks.on_first(lambda: secrets.token_hex(ID_BYTES))
        self._written: dict[int, Path] = {}

    def path(self, part: int) -> Path:
        return self._name_of(sets.Mark(self.set_id, part, self.parts))

    @contextmanager
    def hdf5(
        self,
        part: int,
        kind: str,
        history: Sequence[str],
        finish: Callable[[IO[bytes]], None] | None = None,
    ) -> Iterator[h5py.File]:
        """One part, on the rank that writes it. It is on the disk when the block ends."""
        with write_errors_named(str(self.path(part))):
            stream = self.enter_context(partial_file(self.base, tidy=False))
            with hdf5_into(stream) as file:
                stamp(file, kind, history)
                if self.parts > 1:
                    file.attrs.update(zip(sets.MARK, (self.set_id, part, self.parts), strict=True))
                    raise_version(file)
                yield file
            if finish:
                finish(stream)
            os.fsync(stream)
        self._written[part] = Path(stream.name)

    def publish(self) -> None:
        """Give all their names, and the first last: without it nothing opens the set."""
        together(lambda: self._rename([part for part in self._written if part]))
        together(lambda: self._rename([part for part in self._written if not part]))

    def _rename(self, parts: Sequence[int]) -> None:
        for part in parts:
            with write_errors_named(str(self.path(part))):
                self._written[part].replace(self.path(part))
        if parts:
            sync_folder(self.base.parent)


def write_parts(
    parts: int,
    new_file: Callable[[int], AbstractContextManager[h5py.File]],
    hyperslabs: Iterable[Hyperslab],
    describe: Callable[[str, np.dtype], tuple[str, float | None]],
) -> None:
    """Bring every rank's hyperslabs into the files. Collective: a failure is raised on all ranks.

    `new_file` opens a part. A dataset that it lacks is made, with the units and the fill value
    that `describe` gives it, in every part.
    """
    datasets: dict[str, tuple[tuple[int, ...], np.dtype]] = {}

    def addressed() -> Iterator[tuple[int, int, tuple[int, Hyperslab]]]:
        for path, grid, (first, *rest), values in hyperslabs:
            datasets[path] = grid + values.shape[len(grid) :], values.dtype
            for part, there, here in sets.cut(range(first, first + len(values)), grid[0], parts):
                slab = Hyperslab(path, grid, (there.start, *rest), values[here])
                yield _writer(part, parts), slab.values.nbytes, (part, slab)

    def dataset(part: int, path: str, shape: tuple[int, ...], dtype: np.dtype) -> h5py.Dataset:
        if path not in (file := files[part]):
            held, (units, fill) = sets.share(shape[0], part, parts), describe(path, dtype)
            made = file.create_dataset(path, (len(held), *shape[1:]), dtype, fillvalue=fill)
            made.attrs["Units"] = units
            sets.state_share(made, held, shape[0])
        return file[path]

    def complete(known: dict[str, tuple[tuple[int, ...], np.dtype]]) -> None:
        for part in files:
            for path, (shape, dtype) in known.items():
                dataset(part, path, shape, dtype)
        stack.close()

    with ExitStack() as stack:
        own = [part for part in range(parts) if _writer(part, parts) == ranks.rank()]
        files = together(lambda: {part: stack.enter_context(new_file(part)) for part in own})
        failure = None
        for part, slab in delivered(addressed()):
            try:
                if not failure:
                    shape = slab.grid + slab.values.shape[len(slab.grid) :]
                    _put(dataset(part, slab.path, shape, slab.values.dtype), slab)
            except Exception as error:  # the others are still sending
                failure = error
        _raise_on_all(failure)
        known = {path: spec for theirs in ranks.collect(datasets) for path, spec in theirs.items()}
        together(lambda: complete(known))


def _writer(part: int, parts: int) -> int:
    """Domains follow each other along x, as the parts do, so this rank is near the part's data."""
    return part * ranks.size() // parts


def _put(dataset: h5py.Dataset, slab: Hyperslab) -> None:
    _, grid, start, values = slab
    if dataset.ndim == values.ndim:
        dataset[tuple(map(slice, start, np.add(start, values.shape[: len(start)])))] = values
        return
    (x0, y0, z0), (_, ny, nz), n = start, values.shape[:3], grid[2]
    for ix, plane in enumerate(values, x0):
        first = (ix * n + y0) * n + z0
        rows = slice(first, first + ny * n) if nz == n else h5py.MultiBlockSlice(first, n, ny, nz)
        dataset[rows] = plane.reshape(ny * nz, *values.shape[3:])


def together(task: Callable[[], T]) -> T:
    """Run `task` on every rank. If it fails on any, all raise an error."""
    try:
        result = task()
    except Exception as error:
        _raise_on_all(error)
        raise
    _raise_on_all(None)
    return result


def _raise_on_all(own: Exception | None) -> None:
    for failure in filter(None, ranks.collect(own)):
        raise own or failure
