"""What all our files share: where they go, their root attributes, and how they are opened."""

import os
import resource
import shlex
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import h5py

from sheettools.errors import BadInput
from sheettools.files import sets
from sheettools.files.atomic import atomic_file, hdf5_into, partial_file, write_errors_named
from sheettools.files.inputs import (
    COPY_BYTES,
    Name,
    attributes,
    damage_named,
    is_hdf5,
    is_standard,
    is_stream,
    on_disk,
    open_hdf5,
    shown_name,
)
from sheettools.files.table_text import one_line
from sheettools.parallel import launchers, ranks
from sheettools.version import VERSION

FORMAT_VERSION, SECOND_VERSION, THIRD_VERSION = 1, 2, 3  # a file has the lowest that can hold it
LATEST_VERSION = THIRD_VERSION
SPARE_DESCRIPTORS = 64  # for MPI, libraries and the input

_outputs: dict[object, Path] = {}  # by `_identity`
_calls: list[Sequence[str]] = []  # the words of the commands that are running


class Destination:
    """Where a command's product goes. Making one is collective, and checks that it can be written.

    `table`: with no name, the product is printed as text. `inputs`: the names of the files read.
    `files`: how many a snapshot is written in.
    """

    def __init__(
        self, name: str | None, table: bool = False, inputs: Iterable[Name] = (), files: int = 1
    ) -> None:
        self.name, self.files = name, files
        self.is_text = table and name is None
        self.path = None if is_standard(name) else Path(str(name))
        ranks.on_first(lambda: self._check(list(inputs)))

    def _check(self, inputs: Sequence[Name]) -> None:
        if self.files > 1:
            self._check_set()
        if self.path is None:
            # Open MPI gives its ranks a terminal, wherever their output goes.
            relayed = ranks.size() > 1 or launchers.is_open_mpi()
            if not self.is_text and not relayed and sys.stdout.isatty():
                raise BadInput("standard output is a terminal: give -o FILE, or pipe it onward")
            return
        path = self.path
        try:
            if path.is_dir() or str(self.name).endswith("/"):
                raise BadInput(f"-o {self.name}: this is a folder: give the name of a file")
            if is_stream(path):
                return
            _claim(path, str(self.name), inputs)
            with partial_file(path.resolve() if self.files == 1 else path):
                pass
            for part in range(self.files) if self.files > 1 else ():
                _claim(sets.numbered(path, part), str(sets.numbered(path, part)), inputs)
        except (OSError, RuntimeError) as error:  # the second is a loop of links
            cause = "Not a directory" if isinstance(error, FileExistsError) else None
            cause = cause or getattr(error, "strerror", None) or str(error)
            raise BadInput(f"{self.name}: cannot be written ({cause}): choose another -o") from None

    def _check_set(self) -> None:
        if self.path is None or is_stream(self.name):
            raise BadInput(
                f"--files {self.files} cannot go into a pipe: give -o FILE, or leave --files out"
            )
        each, (limit, _) = (
            -(-self.files // ranks.size()),
            resource.getrlimit(resource.RLIMIT_NOFILE),
        )
        if 0 <= limit < each + SPARE_DESCRIPTORS:
            raise BadInput(
                f"--files {self.files} keeps {each} files open on a rank, which may have only "
                f"{limit} in all: use fewer files or more ranks, or raise ulimit -n"
            )

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        """A seekable, unbuffered file that becomes the output when the block ends. Rank 0 only."""
        if self.path is not None and not is_stream(self.path):
            with atomic_file(self.path) as stream:
                yield stream
            return
        with (
            write_errors_named(f"{tempfile.gettempdir()} (TMPDIR), for a copy of the output"),
            tempfile.TemporaryFile(buffering=0) as stream,
        ):
            yield stream
            stream.seek(0)
            with (
                write_errors_named(str(self.path or "standard output")),
                self.path.open("wb") if self.path else os.fdopen(os.dup(1), "wb") as pipe,
            ):
                shutil.copyfileobj(stream, pipe, COPY_BYTES)

    @contextmanager
    def buffered(self) -> Iterator[IO[bytes]]:
        """The same, where every write is whole."""
        with self.stream() as stream, open(stream.fileno(), "wb", closefd=False) as buffered:
            yield buffered

    @contextmanager
    def blank_hdf5(self) -> Iterator[h5py.File]:
        with self.stream() as stream, hdf5_into(stream) as file:
            yield file

    @contextmanager
    def hdf5(self, kind: str, history: Sequence[str] = ()) -> Iterator[h5py.File]:
        """The output as a new HDF5 file, with this command added to `history`. Rank 0 only."""
        with self.blank_hdf5() as file:
            stamp(file, kind, history)
            yield file


def _claim(path: Path, name: str, inputs: Iterable[Name]) -> None:
    """Note an output, if it may be replaced."""
    _outputs[own := _identity(path)] = path
    if not path.exists():
        return
    if own in map(_identity, inputs):
        refuse_as_output(path)
    if not path.is_file() or not os.access(path, os.W_OK):
        cause = "read-only" if path.is_file() else "not a file"
        raise BadInput(f"{name}: cannot be written ({cause}): choose another -o")


def refuse_as_output(*names: Name) -> None:
    """For inputs that come to light later, such as the parts of a set, or the set's name."""
    for source in map(_identity, names):
        if (output := _outputs.get(source)) and _identity(output) == source:
            raise BadInput(
                f"{output}: this is also an input, which is never changed: use another -o"
            )


def _identity(name: Name) -> object:
    """The same for all names of a file, or of a place where there is none."""
    try:
        status = os.fstat(0) if is_standard(name) else Path(str(name)).stat()
    except OSError:
        return os.path.realpath(str(name))
    return status.st_dev, status.st_ino


@contextmanager
def running(words: Sequence[str]) -> Iterator[None]:
    """One command: histories record these words, and its outputs are its own until it ends."""
    _calls.append(words)
    try:
        yield
    finally:
        _calls.pop()
        _outputs.clear()


def this_command() -> str:
    """The running command, as a line that a shell would run again."""
    program, *arguments = _calls[-1] if _calls else sys.argv
    words = shlex.join([Path(program).name, *arguments])
    return f"{one_line(words)}  # sheettools {VERSION}"


def stamp(file: h5py.File, kind: str, history: Sequence[str]) -> None:
    stamp_as_it_is(file, kind, [*history, this_command()])


def stamp_as_it_is(file: h5py.File, kind: str, history: Sequence[str]) -> None:
    file.attrs.update(Kind=kind, FormatVersion=FORMAT_VERSION, History=[*map(one_line, history)])


def raise_version(file: h5py.File, version: int = SECOND_VERSION) -> None:
    """Make earlier releases refuse a file that they would misread."""
    file.attrs["FormatVersion"] = version


def put(group: h5py.Group, name: str, data: Any, units: str) -> h5py.Dataset:
    """Write a dataset with its units; "1" or "" for a pure number."""
    dataset = group.create_dataset(name, data=data)
    dataset.attrs["Units"] = units or "1"
    return dataset


def put_attributes(group: h5py.Group, values: Mapping[str, Any]) -> None:
    """Write settings as attributes. Those that are None are left out."""
    for name, value in values.items():
        if value is not None:
            is_text = isinstance(value, str | os.PathLike)
            group.attrs[name] = one_line(str(value)) if is_text else value


def kind_of(file: h5py.File) -> str | None:
    """The Kind of one of our files; None for any other HDF5 file."""
    kind = attributes(file).get("Kind")
    return kind if isinstance(kind, str) else None


def history_of(file: h5py.File) -> tuple[str, ...]:
    history = attributes(file).get("History") or []
    return tuple(map(str, history if isinstance(history, list) else [history]))


def require_kind(file: h5py.File, name: str, kinds: Collection[str], remedy: str = "") -> None:
    """Refuse a file of another kind, or of a later version. No `kinds` stands for any."""
    kind, needed = kind_of(file), " or ".join(kinds) or "sheettools"
    if kind is None:
        what = "another code's snapshot" if "Header" in file else "an HDF5 file of another program"
        raise BadInput(f"{name}: this is {what}, but a {needed} file is needed{remedy}")
    if kinds and kind not in kinds:
        raise BadInput(
            f"{name}: this is a {one_line(kind)} file, but a {needed} file is needed{remedy}"
        )
    version = attributes(file).get("FormatVersion", FORMAT_VERSION)
    if version not in range(1, LATEST_VERSION + 1):
        raise BadInput(f"{name}: format version {version} is not known: upgrade sheettools")


@contextmanager
def open_product(name: Name, kinds: Collection[str] = (), remedy: str = "") -> Iterator[h5py.File]:
    """One of our files, of one of `kinds`; - or None is standard input. Collective.

    What h5py raises in the block, over a missing dataset say, becomes a refusal of the file.
    """
    shown, kinds = shown_name(name), [kinds] if isinstance(kinds, str) else kinds
    with on_disk(name) as path:
        if not is_hdf5(path, shown):
            needed = " or ".join(kinds) or "sheettools"
            raise BadInput(f"{shown}: not an HDF5 file: a {needed} file, made with -o, is needed")
        file = open_hdf5(path, shown)
    with file, damage_named(shown):
        require_kind(file, shown, kinds, remedy)
        yield file
