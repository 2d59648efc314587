"""Whether standard output leads to something that can take a binary file."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from sheettools.parallel import launchers

PROCESSES = Path("/proc")


def why_not_binary(quiet: bool) -> str | None:
    """What standard output is, if it is meant for text. None too where that cannot be told."""
    if sys.stdout.isatty():
        return "a terminal"
    if "PMI_RANK" in os.environ or launchers.detect() != launchers.Launch():
        return None  # mpiexec reads it only to pass it on, even of a single rank
    with suppress(OSError):
        status = os.fstat(1)
        if stat.S_ISCHR(status.st_mode):
            return None
        if stat.S_ISREG(status.st_mode) and status.st_size:
            return "a file that holds something already"
        if not quiet and os.path.samestat(status, os.fstat(2)):
            return "shared with the log"
        if stat.S_ISFIFO(status.st_mode) and _is_captured(f"pipe:[{status.st_ino}]"):
            return "captured by the caller"
    return None


def _is_captured(pipe: str) -> bool:
    """In a pipeline another command reads it. With $(...), only one that started this one does."""
    callers, captured = _callers(), False
    for process in PROCESSES.glob("[0-9]*"):
        for number in _reading(process, pipe):
            is_named = f"/dev/fd/{number}\0".encode() in (process / "cmdline").read_bytes()
            if process.name not in callers or number == "0" or is_named:  # the last is <(...)
                return False
            captured = True
    return captured


def _callers() -> set[str]:
    callers, process = set(), "self"
    while process != "0":
        process = (
            (PROCESSES / process / "stat").read_bytes().rpartition(b")")[2].split()[1].decode()
        )
        callers.add(process)
    return callers


def _reading(process: Path, pipe: str) -> list[str]:
    """The descriptors by which it does. Those of other users cannot be seen."""
    numbers = []
    with suppress(OSError):
        for link in (process / "fd").iterdir():
            with suppress(OSError):
                if str(link.readlink()) == pipe and link.lstat().st_mode & stat.S_IRUSR:
                    numbers.append(link.name)
    return numbers
