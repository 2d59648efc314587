"""The outputs of --track: each is written, looked at, and removed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from sheettools.files.product import Destination
from sheettools.parallel import ranks


class Tracker(Protocol):
    """The analysis, which a run knows only by these."""

    def see(self, name: str, destination: Destination | None) -> None:
        """Collective. The last snapshot comes with the place for the tracks."""

    def arrays(self) -> dict[str, np.ndarray]: ...

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None: ...


@dataclass(frozen=True)
class Tracking:
    tracker: Tracker
    times: tuple[float, ...]
    tracks: Destination
    passing: Destination  # of each snapshot

    @classmethod
    def beside(
        cls, output: Path, tracker: Tracker, times: tuple[float, ...], source: str | None
    ) -> "Tracking":
        """Collective. It clears the snapshot that a killed run left."""
        names = f"{output.stem}_tracks{output.suffix}", f".{output.name}.tracking"
        places = (Destination(str(output.with_name(name)), inputs=[source]) for name in names)
        made = cls(tracker, times, *places)
        made._clear()
        return made

    def is_due(self, a: float) -> bool:
        return any(math.isclose(a, own) for own in self.times)

    def take(self, a: float, write: Callable[[Destination], None]) -> None:
        """Collective."""
        is_last = math.isclose(a, self.times[-1])
        write(self.passing)
        try:
            self.tracker.see(str(self.passing.name), self.tracks if is_last else None)
        except BaseException:
            Path(str(self.passing.name)).unlink(missing_ok=True)
            raise
        self._clear()

    def _clear(self) -> None:
        ranks.on_first(lambda: Path(str(self.passing.name)).unlink(missing_ok=True))
