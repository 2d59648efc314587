"""Where the time of a run goes."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

PHASES = ("Mesh", "Tree", "Walk", "Move", "Sheet")

_seconds: Counter[str] = Counter()
_work = [0.0]


@contextmanager
def timed(phase: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    _seconds[phase] += time.perf_counter() - started  # type: ignore[assignment]


def count(work: float) -> None:
    """Add to this rank's counted work, which unlike its time is the same on a busy machine."""
    _work[0] += work


def counted() -> float:
    """So far, in about nanoseconds of one core."""
    return _work[0]


def lap() -> dict[str, float]:
    """The seconds in each phase since the last lap."""
    seconds = {phase: float(_seconds[phase]) for phase in PHASES}
    _seconds.clear()
    return seconds
