"""Getting at an input, be it a file or a pipe, and saying what is wrong with a damaged one."""

import os
import re
import shutil
import socket
import stat
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from sheettools.errors import BadInput, Failure
from sheettools.files.atomic import write_errors_named
from sheettools.files.snapshots.overrides import Overrides
from sheettools.parallel import ranks

COPY_BYTES = 1 << 20
PLUGIN_REMEDY = "pip install hdf5plugin, or set HDF5_PLUGIN_PATH to the plugin's folder"

Name = str | os.PathLike[str] | None


class Held(str):
    """The path of a file that stands for something in memory. Like a pipe, it will not last."""

    shown: str  # in messages
    overrides: Overrides  # with which a snapshot was loaded

    def __new__(cls, path: Name, shown: str, overrides: Overrides | None = None) -> "Held":
        held = super().__new__(cls, path)
        held.shown, held.overrides = shown, overrides or Overrides()
        return held


def overrides_for(name: Name, given: Overrides) -> Overrides:
    """What is given now, over what was given when a snapshot was loaded."""
    stated = {key: value for key, value in asdict(given).items() if value is not None}
    return replace(name.overrides, **stated) if isinstance(name, Held) else given


def is_standard(name: Name) -> bool:
    return name is None or name == "-"


def shown_name(name: Name) -> str:
    """How messages call an input."""
    if isinstance(name, Held):
        return name.shown
    return "standard input" if is_standard(name) else str(name)


def is_stream(path: Name) -> bool:
    """Is this a pipe or a device, rather than a file, a folder or nothing?"""
    if isinstance(path, Held):
        return True
    try:
        mode = Path(str(path)).stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def on_disk(name: Name) -> Iterator[Path]:
    """A path that every rank can open. Collective.

    A pipe is copied to a temporary file that loses its name at the end of the block. Whoever has
    opened it reads on, and not even a killed run leaves it behind.
    """
    if isinstance(name, Held) or not ranks.on_first(lambda: is_standard(name) or is_stream(name)):
        yield Path(str(name))
        return
    one_node = len(set(ranks.collect(socket.gethostname()))) == 1
    folder = tempfile.gettempdir() if one_node else str(Path.cwd())
    with ExitStack() as stack:
        yield ranks.on_first(lambda: _spooled(name, folder, stack))
        ranks.collect(None)  # all have opened it


def _spooled(name: Name, folder: str, stack: ExitStack) -> Path:
    if not is_standard(name):
        source: IO[bytes] = stack.enter_context(open_binary(Path(str(name)), str(name)))
    elif sys.stdin is None or sys.stdin.isatty():
        raise BadInput("no input: name a file, or pipe one in (see --help)")
    else:
        source = sys.stdin.buffer
    if not (start := source.read(COPY_BYTES)):
        raise BadInput(f"{shown_name(name)} is empty: did the command before this one fail?")
    with write_errors_named(f"{folder} (TMPDIR), for a copy of {shown_name(name)}"):
        descriptor, path = tempfile.mkstemp(prefix="sheettools-", dir=folder)
        stack.callback(os.unlink, path)
        with os.fdopen(descriptor, "wb") as copy:
            copy.write(start)
            shutil.copyfileobj(source, copy, COPY_BYTES)
    return Path(path)


def open_binary(path: Path, name: str) -> IO[bytes]:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise BadInput(f"{name}: no such file") from None
    except OSError as error:
        raise BadInput(f"{name}: cannot be read: {error.strerror}") from None


def is_hdf5(path: Path, name: str) -> bool:
    """Refuses a file that is missing, unreadable or empty."""
    with open_binary(path, name) as stream:
        start = stream.read(8)
    if not start:
        raise BadInput(f"{name}: the file is empty: did the command that wrote it fail?")
    return b"\x89HDF\r\n\x1a\n".startswith(start) or h5py.is_hdf5(path)


def open_hdf5(path: Path, name: str) -> h5py.File:
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it registers the usual compression filters)
    with damage_named(name):
        return shared_hdf5(path)


def shared_hdf5(path: Path) -> h5py.File:
    """With no lock, unless this process has it open with one, as pynbody may."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")


def require_filters(dataset: h5py.Dataset, name: str) -> None:
    """Refuse a dataset that is compressed by a plugin which is not at hand, and name that."""
    pipeline = dataset.id.get_create_plist()
    for number, _, _, title in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            title = " ".join(plain(title).split(";")[0].split()) or "no name"
            raise BadInput(
                f"{name}: {dataset.name} is compressed by the HDF5 filter plugin {number} "
                f"({title}), which is not installed: {PLUGIN_REMEDY}"
            )


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    """Turn whatever h5py raises in the block into a refusal of the file."""
    try:
        yield
    except (Failure, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        if not any("h5py" in Path(frame.filename).parts for frame in frames):
            raise
        cause = " ".join(str(error.args[0] if error.args else error).split())[:160]
        if re.search("plugin|not registered|can't open directory", cause):
            raise BadInput(
                f"{name}: it needs an HDF5 filter plugin ({cause}): {PLUGIN_REMEDY}"
            ) from error
        state = "cut off" if "truncated" in cause else "damaged or cut off"
        raise BadInput(f"{name}: the file is {state} ({cause}): copy or make it again") from error


def plain(value: Any) -> Any:
    """An HDF5 attribute as Python's own numbers, text and lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float) else None


def attributes(item: h5py.HLObject, member: str | None = None) -> dict[str, Any]:
    """The attributes of a group or dataset, or of a member of it, which may be absent."""
    if member is not None:
        return attributes(item[member]) if member in item else {}
    return {str(key): plain(value) for key, value in item.attrs.items()}
