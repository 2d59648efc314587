"""Notes, warnings and progress on standard error. Text is printed as it is, never as markup."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

SECONDS_BETWEEN_LOG_LINES = 10.0

Advance = Callable[[float, str], None]


@dataclass
class _Voice:
    command: str = "sheettools"
    quiet: bool = True  # a library says nothing until a command asks it to
    is_call: bool = False  # from Python
    is_counting: bool = False


_voice = _Voice()


def configure(command: str, quiet: bool) -> None:
    _voice.command, _voice.quiet = command, quiet


@contextmanager
def as_a_call() -> Iterator[None]:
    """From Python nothing is printed. It goes to the logger `sheettools`, silent unless set up."""
    before = vars(_voice).copy()
    _voice.quiet = _voice.is_call = True
    try:
        yield
    finally:
        vars(_voice).update(before)


def _log(level: str, text: str) -> None:
    import logging  # late, for --help

    if (logger := logging.getLogger("sheettools")).hasHandlers():
        getattr(logger, level)("%s", text)


def note(text: str) -> None:
    if _voice.is_call:
        _log("info", text)
    elif not _voice.quiet:
        stamp = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        _write(f"{stamp}{_voice.command}: {text}")


def warn(text: str, is_guess: bool = False) -> None:
    """A guess at what an input means is never silent: in Python it is a UserWarning."""
    if not _voice.is_call:
        note(f"warning: {text}")
    elif is_guess:
        warnings.warn(text, stacklevel=2)
    else:
        _log("warning", text)


def error(text: str) -> None:
    """Say why the command ends. Not even --quiet hides this."""
    _write(f"{_voice.command}: {text}")


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    """A number of bytes, in the largest decimal unit that it fills."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


@contextmanager
def progress() -> Iterator[Advance]:
    """Yield `advance(share_done, status)`, for work that goes at an even pace."""
    first: list[float] = []  # the time and the share of the first report, which follows compiling

    def advance(share_done: float, status: str) -> None:
        if not first:
            first.extend((time.monotonic(), share_done))
        taken, gained = time.monotonic() - first[0], share_done - first[1]
        show(taken * (1 - share_done) / gained if gained > 0 else None, status)

    with countdown() as show:
        yield advance


@contextmanager
def countdown() -> Iterator[Callable[[float | None, str], None]]:
    """Yield `show(seconds_left, status)`. Within another countdown, that shows nothing."""
    if _voice.is_counting:
        yield lambda left, status: None
        return
    _voice.is_counting = True
    try:
        with _shown() as show:
            yield show
    finally:
        _voice.is_counting = False


@contextmanager
def _shown() -> Iterator[Callable[[float | None, str], None]]:
    """A bar on a terminal, and timed lines in a batch log."""
    began = last_line = time.monotonic()

    def line(left: float | None, status: str) -> str:
        return status if left is None else f"{status}, {duration(left)} left"

    def log_line(left: float | None, status: str) -> None:
        nonlocal last_line
        if time.monotonic() - last_line >= SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            note(line(left, status))

    def share_done(left: float | None) -> float:
        taken = time.monotonic() - began
        return 0.0 if left is None else taken / (taken + left or 1)

    if _voice.quiet or not sys.stderr.isatty():
        yield log_line
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda left, status: bar.update(
            task, completed=share_done(left), description=line(left, status)
        )


def _write(line: str) -> None:
    sys.stderr.write(line + "\n")  # one write, so that the commands of a pipeline do not mix
    sys.stderr.flush()
