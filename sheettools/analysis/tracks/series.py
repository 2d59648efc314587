"""The snapshots that tracks go through: a user's files, or the outputs of a run as it goes."""

import math
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from sheettools import report
from sheettools.analysis.halos.catalogue import HaloSettings
from sheettools.analysis.halos.mergers import SAME_TIME
from sheettools.analysis.tracks.follower import Follower
from sheettools.analysis.tracks.lives import trees_with_tracks
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.inputs import Held, on_disk, overrides_for, shown_name
from sheettools.files.product import Destination
from sheettools.files.snapshots import conventions
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import first_part, open_part
from sheettools.files.snapshots.reader import Snapshot, open_snapshot
from sheettools.parallel import ranks

LONGEST_GAP = 0.2  # in ln a: a third of an orbit at R200c


def one_at_a_time(
    names: Sequence[str], overrides: Overrides
) -> Generator[tuple[Snapshot, float], None, None]:
    """By rising time, each with the share that is then done. It refuses a mix of runs."""
    with ExitStack() as stack:
        dated = [_dated(name, overrides, stack) for name in names]
        once = {whole or place: own for place, (whole, own) in enumerate(dated)}
        series = sorted(once.values(), key=lambda own: own[0])
        for (a, name), (later, other) in pairwise(series):
            if later < a * (1 + SAME_TIME):
                raise BadInput(
                    f"{shown_name(name)} and {shown_name(other)} are both at a = {a:.6g}: "
                    "give each snapshot of one run once"
                )
        before = None
        for done, (_, name) in enumerate(series, 1):
            with open_snapshot(name, overrides_for(name, overrides)) as snap:
                own = snap.name, identity.of_snapshot(snap)
                remedy = "these are different runs, so give the snapshots of one"
                identity.require_same(identity.RUN, before or own, own, remedy)
                yield snap, done / len(series)
            before = own


def _dated(name: str, overrides: Overrides, stack: ExitStack) -> tuple[str, tuple[float, str]]:
    """The set that it is a part of, if any; and its time and name. A pipe is kept as a file."""
    path, shown = stack.enter_context(on_disk(name)), shown_name(name)
    with closing(open_part(first_part(path), shown)) as part:
        a = conventions.scale_factor(part.stated, overrides_for(name, overrides), Findings(shown))
    whole = re.sub(r"\.\d+(?=(\.\w*[a-z]\w*)?$)", "", part.name) if part.stated.files > 1 else ""
    return whole, (a, name if path == Path(name) else Held(path, shown))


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
