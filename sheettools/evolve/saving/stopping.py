"""When to write a checkpoint, and when to stop: on a timer, at a time limit, or on a signal."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sheettools.files.inputs import is_standard, is_stream
from sheettools.parallel import ranks

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
SECONDS_OF_ONE_REQUEST = 1.0  # `timeout` and some launchers deliver one signal twice


def checkpoint_path(output: str | None) -> Path | None:
    """Beside the output. A pipe or a device has none."""
    return None if is_standard(output) or is_stream(output) else Path(f"{output}.checkpoint")


@dataclass
class Watch:
    every: float | None = None  # seconds between checkpoints
    time_limit: float | None = None
    started: float = field(default_factory=time.monotonic)
    _last_saved: float = field(default_factory=time.monotonic)
    _last_poll: float | None = None
    _longest_tick: float = 0.0
    _saving_takes: float = 0.0
    _signal: int = 0
    _signalled: float = 0.0

    def catch_signals(self) -> None:
        """For the rest of the process, and a second Ctrl-C ends it at once."""
        for number in SIGNALS:
            signal.signal(number, self._note_signal)

    def _note_signal(self, number: int, _: Any) -> None:
        now, again = time.monotonic(), number == self._signal == signal.SIGINT
        if again and now - self._signalled > SECONDS_OF_ONE_REQUEST:
            raise KeyboardInterrupt
        if not self._signal:
            self._signal, self._signalled = number, now

    def hasten(self) -> None:
        """If checkpoints are being kept, let the next be due at once."""
        self._last_saved = -np.inf

    @contextmanager
    def saving(self) -> Iterator[None]:
        before = time.monotonic()
        yield
        self._last_saved = self._last_poll = time.monotonic()
        self._saving_takes = self._last_saved - before

    def poll(self) -> tuple[bool, str | None]:
        """Is a checkpoint due, and why must the run stop, if it must? All ranks agree."""
        now = time.monotonic()
        self._longest_tick = max(self._longest_tick, now - (self._last_poll or now))
        self._last_poll = now
        # Stop while there is time for one more tick, and for the checkpoint.
        finish = now + self._longest_tick + self._saving_takes
        late = self.time_limit is not None and finish - self.started >= self.time_limit
        due = self.every is not None and now - self._last_saved >= self.every
        number, late, due = ranks.largest(np.array([self._signal, late, due]))
        reason = signal.Signals(number).name if number else "the time limit" if late else None
        if reason:  # Python gives up its handlers as it exits, but keeps these
            for number in SIGNALS[:2]:
                signal.signal(number, signal.SIG_IGN)
        return bool(due or reason), reason
