"""The snapshots that tracks go through: a user's files, or the outputs of a run as it goes."""

import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.mergers import require_later
from sheettools.analysis.tracks.follower import Follower
from sheettools.analysis.tracks.lives import trees_with_tracks
from sheettools.files import identity
from sheettools.files.inputs import Held, on_disk, overrides_for, shown_name
from sheettools.files.product import Destination
from sheettools.files.snapshots import conventions
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import first_part, open_part, without_number
from sheettools.files.snapshots.reader import Snapshot, open_snapshot
from sheettools.parallel import ranks

LONGEST_GAP = 0.2  # in ln a: a third of an orbit at R200c


class _Dated(NamedTuple):
    name: str
    a: float
    whole: Path | None  # the set that it is a part of


def one_at_a_time(
    names: Sequence[str], overrides: Overrides
) -> Generator[tuple[Snapshot, float], None, None]:
    """By rising time, each with the share that is then done. It refuses a mix of runs."""
    with ExitStack() as stack:
        dated = [_dated(name, overrides, stack) for name in names]
        once = {own.whole or place: own for place, own in enumerate(dated)}
        series = sorted(once.values(), key=lambda own: own.a)
        for one, other in pairwise((shown_name(own.name), own.a) for own in series):
            require_later(one, other, "snapshot")
        before = None
        for done, (name, _, _) in enumerate(series, 1):
            with open_snapshot(name, overrides_for(name, overrides)) as snap:
                own = snap.name, identity.of_snapshot(snap)
                remedy = "these are different runs, so give the snapshots of one"
                identity.require_same(identity.RUN, before or own, own, remedy)
                yield snap, done / len(series)
            before = own


def _dated(name: str, overrides: Overrides, stack: ExitStack) -> _Dated:
    """From its header alone. A pipe is kept as a file, until the stack closes."""
    path, shown = stack.enter_context(on_disk(name)), shown_name(name)
    with closing(open_part(first := first_part(path), shown)) as part:
        a = conventions.scale_factor(part.stated, overrides_for(name, overrides), Findings(shown))
    whole = without_number(first) if part.stated.files > 1 else None
    return _Dated(name if path == Path(name) else Held(path, shown), a, whole)


def gaps(times: Sequence[float] | np.ndarray) -> list[str]:
    """A warning, if these are too far apart for objects to be followed."""
    if len(times) < 2 or (steps := np.diff(np.log(times))).max() <= LONGEST_GAP:
        return []
    widest, count = int(steps.argmax()), math.ceil(steps.sum() / (LONGEST_GAP / 4)) + 1
    return [
        f"the outputs at a = {times[widest]:.4g} and {times[widest + 1]:.4g} are too far apart to "
        "follow orbits, and satellites that fell in between them may be missing: take more, as in "
        f"{times[0]:.4g}:{times[-1]:.4g}:{count}"
    ]


class AlongARun:
    """What sheet-run --track hands its outputs to."""

    def __init__(self, times: Sequence[float]) -> None:
        for text in gaps(times):
            report.warn(f"--track: {text}")
        self._follower = Follower(HaloSettings())

    def arrays(self) -> dict[str, np.ndarray]:
        return self._follower.arrays()

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._follower.restore(arrays)

    def see(self, name: str, destination: Destination | None) -> None:
        with open_snapshot(name) as snap:
            self._follower.see(snap)
            if destination is None:
                return
            trees = trees_with_tracks(self._follower, snap)
            ranks.on_first(
                lambda: trees.made_from("the run", snap.header.history[:-1]).save(destination)
            )
        report.note(f"wrote {destination.name}: {trees.notes()[1]}")
