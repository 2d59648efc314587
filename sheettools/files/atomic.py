"""Writing a file so that it appears whole or not at all, even when the disk fills up."""

import errno
import fcntl
import glob
import io
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import h5py

from sheettools.errors import Failure

NAME_KEPT = 48  # characters of a name that go into its partial file's, which has a limit too


@contextmanager
def partial_file(path: Path, tidy: bool = True) -> Iterator[IO[bytes]]:
    """A new hidden file beside `path`. Whatever is left under its name is removed at the end."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if tidy:
        remove_abandoned(path)
    partial = path.with_name(f"{_prefix(path)}{secrets.token_hex(8)}.partial")
    with partial.open("x+b", buffering=0) as stream:
        try:
            with suppress(OSError):  # some shared file systems have no locks
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield stream
        finally:
            partial.unlink(missing_ok=True)


def _prefix(path: Path) -> str:
    return f".{path.name[:NAME_KEPT]}.{zlib.crc32(os.fsencode(path.name)):08x}."


def remove_abandoned(path: Path) -> None:
    """The partial files that killed writers of `path` left."""
    for partial in path.parent.glob(f"{glob.escape(_prefix(path))}*.partial"):
        _remove_if_abandoned(partial)


def _remove_if_abandoned(partial: Path) -> None:
    """A writer holds a lock on its partial file, which ends with it, even under SIGKILL."""
    with suppress(OSError), partial.open("r+b") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return
        partial.unlink()


@contextmanager
def write_errors_named(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "make room, or write elsewhere" if full else "write elsewhere"
        raise Failure(f"{name}: cannot be written ({error.strerror or error}): {remedy}") from error


@contextmanager
def atomic_file(path: Path | str) -> Iterator[IO[bytes]]:
    """A stream that replaces `path` once it is whole and on the disk."""
    with write_errors_named(str(path)):
        target = Path(path).resolve()  # a link goes on pointing at the new file
        with partial_file(target) as stream:
            yield stream
            os.fsync(stream)
            Path(stream.name).replace(target)


def sync_folder(folder: Path) -> None:
    """So that after a power cut, no later change of names holds without those made so far."""
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def hdf5_into(stream: IO[bytes]) -> Iterator[h5py.File]:
    """A new HDF5 file in an open stream. A failed write is raised after the file has closed."""
    sink = _Sink(stream.fileno())
    try:
        with h5py.File(sink, "w") as file:
            yield file
    finally:
        if sink.error is not None:
            raise sink.error


class _Sink(io.RawIOBase):
    """Keeps write errors from HDF5, which cannot close a file after one and then crashes."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self.position = descriptor, 0
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        end = os.fstat(self.descriptor).st_size if whence == os.SEEK_END else 0
        self.position = offset + (self.position if whence == os.SEEK_CUR else end)
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = os.pread(self.descriptor, len(view), self.position).ljust(len(view), b"\0")
        self.position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        with self._keeping_errors():
            while done < len(view) and self.error is None:
                done += os.pwrite(self.descriptor, view[done:], self.position + done)
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        size = self.position if size is None else size
        with self._keeping_errors():
            os.ftruncate(self.descriptor, size)
        return size

    @contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
