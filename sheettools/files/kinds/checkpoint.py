"""Files of the kind `checkpoint`: HDF5 followed by a seal, the SHA-256 of all that precedes it.

The first file of a set has the checkpoint's name. The others have the set's ID in theirs, so a new
set can lie beside the last, and takes its place in the one step that renames its first file.
"""

import glob
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files import sets
from sheettools.files.inputs import attributes, open_binary, open_hdf5
from sheettools.files.set_writer import ID_BYTES, together
from sheettools.parallel import ranks

SEAL = b"sheettools sha256 "
SEAL_BYTES = len(SEAL) + hashlib.sha256().digest_size
BYTES_A_READ = 1 << 22
STATE_GROUPS = ("Tracers", "Particles", "Elements", "Edge", "Coarse", "Children", "Tracking")
LATER_PART = rf"\.[0-9a-f]{{{2 * ID_BYTES}}}\.[0-9]+"  # what follows the first's name


@dataclass(frozen=True)
class Checkpoint:
    a: float
    settings: dict[str, Any]
    log: dict[str, np.ndarray]
    state: dict[str, np.ndarray]  # as stored, by path: "Tracers/Position"


def read(file: h5py.File) -> Checkpoint:
    groups = (group for group in file if group.startswith(STATE_GROUPS))
    paths = [f"{group}/{name}" for group in groups for name in file[group]]
    with set_of(file, file.filename) as files:
        return Checkpoint(
            a=float(file.attrs["ScaleFactor"]),
            settings=attributes(file, "Run"),
            log={name: dataset[:] for name, dataset in file["Log"].items()},
            state={path: files.read(path) for path in paths},
        )


def part_path(first: Path, mark: sets.Mark) -> Path:
    return first.with_name(f"{first.name}.{mark.set_id}.{mark.part}") if mark.part else first


def first_of(path: Path, name: str) -> Path:
    """The file that stands for the set that this one belongs to."""
    mark = sets.mark_at(path)
    if not mark or not mark.part:
        return path
    path = followed(path)
    first = path.with_name(re.sub(f"{LATER_PART}$", "", path.name))
    if first == path:
        raise BadInput(f"{name}: this is one of {mark.parts} files: give the checkpoint by name")
    sets.require_present(first, mark.parts)
    sets.require_mark(mark._replace(part=0), sets.mark_at(first), name, str(first))
    return first


def followed(path: Path) -> Path:
    """A link goes on pointing at a checkpoint, whose other files lie beside the first."""
    return path.resolve() if path.is_symlink() else path


@contextmanager
def set_of(first: h5py.File, name: str) -> Iterator[sets.FileSet]:
    paths, path = [], followed(Path(first.filename))
    if mark := sets.mark_of(first):
        if not path.exists():  # it came down a pipe
            raise BadInput(
                f"{name}: this is one of {mark.parts} files: give the checkpoint by name"
            )
        paths = [part_path(path, mark._replace(part=part)) for part in range(mark.parts)]
        sets.require_mark(mark, mark._replace(part=0), name, name)  # a later part, renamed
    with closing(sets.FileSet(first, name, paths)) as files:
        yield files


def check_others(files: sets.FileSet) -> None:
    """Refuse a set whose later parts are not all there, sealed, and its own. Collective."""

    def check() -> None:
        for part in range(1, len(files.paths))[ranks.rank() :: ranks.size()]:
            sets.require_present(files.paths[part], len(files.paths))
            check_file(files.paths[part])
            files.file(part)

    together(check)


def remove_strays(first: Path) -> None:
    """The later parts of every set but that of the first file, if there is one."""
    mark = None
    if first.exists():  # not `mark_at`: a failure to read it must not cost its set
        with open_hdf5(first, str(first)) as file:
            mark = sets.mark_of(file)
    for path in first.parent.glob(f"{glob.escape(first.name)}.*"):
        rest = path.name.removeprefix(first.name)
        if re.fullmatch(LATER_PART, rest) and not (mark and mark.set_id in rest):
            path.unlink(missing_ok=True)


def check_file(path: Path) -> None:
    with open_binary(path, str(path)) as stream:
        check_seal(stream.fileno(), str(path))


def seal(stream: IO[bytes]) -> None:
    rest = _seal_of(stream.fileno(), stream.seek(0, os.SEEK_END))
    while rest:  # a full disk takes a part in silence, and refuses the rest
        rest = rest[stream.write(rest) :]


def check_seal(descriptor: int, name: str) -> None:
    length = max(os.fstat(descriptor).st_size - SEAL_BYTES, 0)
    found = os.pread(descriptor, SEAL_BYTES, length)
    if not found.startswith(SEAL):
        fault = "cut off or damaged"
    elif found != _seal_of(descriptor, length):
        fault = "altered: its checksum is wrong"
    else:
        return
    raise BadInput(
        f"{name}: the checkpoint is {fault}. Restore a copy, or remove it and continue from the "
        "run's last snapshot"
    )


def _seal_of(descriptor: int, length: int) -> bytes:
    digest = hashlib.sha256()
    for start in range(0, length, BYTES_A_READ):
        digest.update(os.pread(descriptor, min(BYTES_A_READ, length - start), start))
    return SEAL + digest.digest()
