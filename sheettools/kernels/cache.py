"""The cache that keeps compiled kernels between runs.

numba's own misses a change to a callee in another file, and has an index that two processes can
corrupt. Here each kernel is one file, named by a hash of all the source that it can reach and
renamed into place when whole.
"""

import contextlib
import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from sheettools import report

BOUNDS_CHECKED = bool(vars(numba.config)["BOUNDSCHECK"])  # by NUMBA_BOUNDSCHECK=1

DAY = 86400  # seconds
LONGEST_UNUSED = 30 * DAY
MOST_BYTES = 200_000_000  # all kernels for one kind of processor take a tenth of this

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from sheettools\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the whole compiler here, which takes half a second.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads((folder / name).read_bytes())
                _note_use(folder / name)
                return compiler.CompileResult._rebuild(target_context, *payload)
        _before_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        name = self._file_name(sig, cres.codegen)
        for folder in _folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft = folder / f"{name}.{os.urandom(6).hex()}"
                try:
                    draft.write_bytes(serialize.dumps(cres._reduce()))
                    draft.replace(folder / name)
                finally:
                    draft.unlink(missing_ok=True)
                return

    def _file_name(self, sig: Any, codegen: Any) -> str:
        sources = _reachable(Path(self._function.__code__.co_filename))
        build = (sys.version, numba.__version__, BOUNDS_CHECKED, codegen.magic_tuple())
        digest = hashlib.sha256(f"{sources}{sig}{build}".encode()).hexdigest()[:32]
        return f"{self._function.__name__}-{digest}.kernel"


@cache
def _before_compiling() -> None:
    report.note("compiling kernels for this machine; later runs find them in the cache")
    for folder in _folders():
        prune(folder)


def _note_use(path: Path) -> None:
    """At most once a day, so that a start on many ranks only reads."""
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > DAY:
            os.utime(path)


def prune(folder: Path) -> None:
    """Remove the kernels and drafts that have long lain unused, and the oldest of too many."""
    files, kept = [], 0
    for path in folder.glob("*.kernel*"):
        with contextlib.suppress(OSError):  # another process may be pruning too
            status = path.stat()
            files.append((time.time() - status.st_mtime, status.st_size, path))
    for age, size, path in sorted(files):
        kept += size
        if age > LONGEST_UNUSED or kept > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


@cache
def _folders() -> list[Path]:
    """Where compiled kernels are kept: the first of these that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(chosen) / "sheettools"]
    else:
        folders = [_PACKAGE / "__pycache__" / "kernels"]
    with contextlib.suppress(RuntimeError, KeyError, OSError):
        if not chosen:
            user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folders.append(Path(user_cache) / "sheettools")
        if not any(_can_create(folder) for folder in folders):
            spare = Path(tempfile.gettempdir()) / f"sheettools-{getpass.getuser()}"
            spare.mkdir(mode=0o700, exist_ok=True)
            if spare.stat().st_uid == os.getuid():  # never run code that another user left
                folders.append(spare)
    return folders


def _can_create(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@cache
def _reachable(source: Path) -> str:
    """A hash of a module and of all modules of the package that it imports, however indirectly."""
    reached, waiting = {source}, [source]
    while waiting:
        new = _read(waiting.pop())[1] - reached
        reached, waiting = reached | new, [*waiting, *new]
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in reached))).hexdigest()


@cache
def _read(source: Path) -> tuple[bytes, set[Path]]:
    """Its hash, and the modules that it imports."""
    text, named = source.read_text(encoding="utf-8") if source.is_file() else "", set()
    for module, names in _IMPORT.findall(text):
        home = _PACKAGE.joinpath(*module.split("."))
        inner = re.findall(r"\w+", names) if home.is_dir() else []
        named |= {home.with_suffix(".py"), *(home / f"{name}.py" for name in inner)}
    return hashlib.sha256(text.encode()).digest(), set(filter(Path.is_file, named))
