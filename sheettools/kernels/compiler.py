"""How functions are compiled, and the cache that keeps them between runs.

numba's own cache misses a change to a callee in another file, and has an index that two processes
can corrupt. Here each compiled function is one file, named by a hash of all the source that it can
reach and renamed into place when whole.
"""

import contextlib
import getpass
import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, types
from numba.core.runtime import rtsys

from sheettools import report

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from sheettools\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_compile: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)

BOUNDS_CHECKED = bool(vars(numba.config)["BOUNDSCHECK"])  # by NUMBA_BOUNDSCHECK=1


def kernel(function: Callable[..., Any]) -> Any:
    """A cached function of plain arrays. It cannot allocate, and so counts no references."""
    return _cached(_compile(_nrt=False)(function))


def kernel_for(function: Any, wrapper: Any) -> Any:
    """A kernel that is made anew around each `function`, and so takes its name and its place."""
    wrapper.__qualname__ = f"{function.__qualname__}.{wrapper.__name__}"
    wrapper.__module__ = function.__module__
    dispatcher = _compile(_nrt=False)(wrapper)
    dispatcher._cache = _Cache(function)
    return dispatcher


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A cached function that may make and return arrays."""
    return _cached(_compile()(function))


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: merged into its callers, and not callable from Python."""
    return _once_a_type(_compile(_nrt=False, forceinline=True, no_cpython_wrapper=True)(function))


def subroutine(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a piece too large to be compiled once for every call."""
    return _once_a_type(_compile(_nrt=False, no_cpython_wrapper=True)(function))


def _once_a_type(dispatcher: Any) -> Any:
    """numba would compile it again for each constant that it is called with, as for a new type."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(_plain, args)), kws)
    return dispatcher


def _plain(kind: Any) -> Any:
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types([_plain(each) for each in kind])
    return types.unliteral(kind)


def _cached(dispatcher: Any) -> Any:
    dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


class _Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the whole compiler here, which takes half a second.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads((folder / name).read_bytes())
                return compiler.CompileResult._rebuild(target_context, *payload)
        _announce_compilation()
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
def _announce_compilation() -> None:
    report.note("compiling kernels for this machine; later runs find them in the cache")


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
