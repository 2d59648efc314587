"""A snapshot or checkpoint in several files: their names, their marks, and what each holds.

A dataset is cut along its first axis. Its parts, joined in order, are the dataset of one file.
"""

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import attributes, damage_named, is_hdf5, open_hdf5, shared_hdf5

ENDINGS = (".hdf5", ".h5")
MARK = ("SetID", "Part", "Parts")  # root attributes
FIRST, WHOLE = "FirstIndex", "WholeLength"  # attributes of a dataset that is cut
MOST_OPEN = 16


class Mark(NamedTuple):
    """What ties a file to the others of its set."""

    set_id: str  # drawn anew for each writing
    part: int
    parts: int


def mark_of(file: h5py.File) -> Mark | None:
    """None for a file that stands alone, or is another code's."""
    if MARK[0] not in file.attrs:
        return None
    set_id, part, parts = map(attributes(file).get, MARK)
    if isinstance(set_id, str) and isinstance(part, int) and isinstance(parts, int):
        return Mark(set_id, part, parts) if 0 <= part < parts else None
    return None


def mark_at(path: Path) -> Mark | None:
    """None too for what cannot be read."""
    with suppress(BadInput, OSError), damage_named(""):
        if path.is_file():
            with shared_hdf5(path) as file:
                return mark_of(file)
    return None


def require_mark(found: Mark | None, wanted: Mark | None, name: str, other: str) -> None:
    """Refuse a file that does not have its place in the set of `other`."""
    if found == wanted:
        return
    if found and wanted and found.set_id == wanted.set_id:
        raise BadInput(f"{name}: this is part {found.part} of its set: give the parts their names")
    raise BadInput(
        f"{name}: it was not written together with {other}, so they are not a set: one of them is "
        "left from another run, or from another --files. Restore the set, or make it again"
    )


def require_present(path: Path, parts: int) -> None:
    if not path.exists():
        raise BadInput(f"{path}: this part of a set of {parts} files is missing")


def each_set_once(names: Sequence[str]) -> list[str]:
    """Without the further parts that a pattern such as run_a*.hdf5 brings."""
    first: dict[str, str] = {}
    marks = zip(names, (mark_at(Path(name)) for name in names), strict=True)
    return [name for name, mark in marks if not mark or first.setdefault(mark.set_id, name) == name]


def numbered(base: Path, part: int | str) -> Path:
    """GADGET's name for a part: final.0.hdf5 of final.hdf5, and final.0 of final."""
    ending = base.suffix if base.suffix in ENDINGS else ""
    return base.with_name(f"{base.name.removesuffix(ending)}.{part}{ending}")


def parts_beside(base: Path) -> list[Path]:
    """The parts of our own sets that lie under this name, in order."""
    before, after = numbered(base, "\0").name.split("\0")
    found = {}
    for path in base.parent.glob(f"{glob.escape(before)}*{after}"):
        number = path.name.removeprefix(before).removesuffix(after)
        if re.fullmatch("0|[1-9][0-9]*", number) and mark_at(path):
            found[int(number)] = path
    return [found[number] for number in sorted(found)]


def share(length: int, part: int, parts: int) -> range:
    """The planes or rows that a part holds. The first is never empty: readers look into it."""
    return range(-(-length * part // parts), -(-length * (part + 1) // parts))


def state_share(dataset: h5py.Dataset, held: range, length: int) -> None:
    if MARK[0] in dataset.file.attrs:
        dataset.attrs.update({FIRST: held.start, WHOLE: length})


def cut(span: range, length: int, parts: int) -> Iterator[tuple[int, slice, slice]]:
    """The parts that hold some of a span: each, with those as a slice of it, and of the span."""
    start = span.start
    while start < span.stop:
        part = start * parts // length
        held = share(length, part, parts)
        stop = min(span.stop, held.stop)
        yield (
            part,
            slice(start - held.start, stop - held.start),
            slice(start - span.start, stop - span.start),
        )
        start = stop


class FileSet:
    """Reads the datasets that are cut, opening only the files that it needs.

    `first` stays the caller's to close. With no `paths` it is the only file.
    """

    def __init__(self, first: h5py.File, name: str, paths: Sequence[Path] = ()) -> None:
        self.first, self.name, self.paths = first, name, paths
        self.mark = mark_of(first) if paths else None
        self._open: dict[int, h5py.File] = {}

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def file(self, part: int) -> h5py.File:
        """It may be closed by later calls."""
        if not (part and self.mark):
            return self.first
        if part not in self._open:
            if len(self._open) == MOST_OPEN:
                self._open.popitem()[1].close()
            path, name = self.paths[part], str(self.paths[part])
            require_present(path, self.mark.parts)
            is_hdf5(path, name)
            self._open[part] = file = open_hdf5(path, name)
            with damage_named(name):
                require_mark(mark_of(file), self.mark._replace(part=part), name, str(self.paths[0]))
        return self._open[part]

    def bytes_on_disk(self) -> int:
        others = sum(path.stat().st_size for path in self.paths[1:])
        return int(self.first.id.get_filesize()) + others

    def shape(self, path: str) -> tuple[int, ...]:
        """That of a whole dataset."""
        dataset = self.first[path]
        if self.mark and WHOLE in dataset.attrs:
            return int(dataset.attrs[WHOLE]), *dataset.shape[1:]
        return dataset.shape or ()

    def read(self, path: str, where: Sequence[slice] = ()) -> np.ndarray:
        """All of a dataset, or slices of its first axes."""
        shape = self.shape(path)
        where = [*where, *(slice(0, side) for side in shape[len(where) :])]
        values = np.empty([span.stop - span.start for span in where], self.first[path].dtype)
        self.read_into(values, [slice(0, side) for side in values.shape], path, where)
        return values

    def read_into(
        self, values: np.ndarray, to: Sequence[slice], path: str, where: Sequence[slice]
    ) -> None:
        shape, parts = self.shape(path), self.mark.parts if self.mark else 1
        span = range(where[0].start, where[0].stop) if values.size else range(0)
        for part, source, target in cut(span, shape[0], parts):
            name = str(self.paths[part]) if self.mark else self.name
            with damage_named(name):
                dataset = self.file(part)[path]
                if dataset.shape != (len(share(shape[0], part, parts)), *shape[1:]):
                    raise BadInput(f"{name}: /{path} has the wrong shape, {dataset.shape}")
                planes = values[to[0]][target]
                dataset.read_direct(planes, (source, *where[1:]), (slice(None), *to[1:]))
