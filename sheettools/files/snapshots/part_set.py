"""All files of a snapshot as one run of rows, and the checks that every particle must pass."""

import itertools
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import is_hdf5
from sheettools.files.product import refuse_as_output
from sheettools.files.snapshots.gadget_binary import TITLES, BinaryPart
from sheettools.files.snapshots.gadget_hdf5 import Hdf5Part
from sheettools.files.snapshots.parts import DARK_MATTER, Field, Part
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory

ROWS_A_READ = 1 << 16
MASS_TOLERANCE = 1e-5
BOXES_OUTSIDE = 100  # positions need not be wrapped, but further out they are nonsense
LARGEST_VELOCITY = 1e30

_NUMBERED = re.compile(r"(.*\.)(\d+)(\.hdf5|\.h5|)", re.DOTALL)


class Survey(NamedTuple):
    mass: float  # of one particle, as stored
    first_id: int
    ids_contiguous: bool
    ids_sorted: bool


def first_part(path: Path) -> Path:
    """The file that a name stands for: itself, or the first part of a set with that base name."""
    with suppress(OSError):  # opening it will say what is wrong
        if path.is_dir():  # such as GADGET's snapdir_005
            found = [
                p for p in path.iterdir() if (m := _NUMBERED.fullmatch(p.name)) and m[2] == "0"
            ]
            return found[0] if len(found) == 1 else path
        if path.exists():
            return path
        for stem, ending in ((path.name, ""), (path.name, ".hdf5"), (path.stem, path.suffix)):
            whole, first, second = (path.with_name(stem + n + ending) for n in ("", ".0", ".1"))
            if whole.exists():
                return whole
            if first.exists() or second.exists():
                return first
    return path


def open_part(path: Path, name: str) -> Part:
    return Hdf5Part(path, name) if is_hdf5(path, name) else BinaryPart(path, name)


def chunks(rows: range) -> Iterator[tuple[int, int]]:
    return itertools.pairwise([*rows[::ROWS_A_READ], rows.stop])


class PartSet:
    """Making one is collective. It takes over `given`, which may be any part of the set."""

    def __init__(self, given: Part, path: Path) -> None:
        self.name, self.stated = given.name, given.stated
        self.parts = [given]
        self._current = given
        if given.stated.files != 1:
            given.close()
            self.parts = ranks.on_first(lambda: self._all_parts(path))
        for part in self.parts:
            _refuse_other_types(part)
        counts = [part.stated.counts[DARK_MATTER] for part in self.parts]
        self._starts = [0, *itertools.accumulate(counts)]
        self.count, total = self._starts[-1], self.stated.total
        # Old binary headers have other things where the high word of the total now is.
        excess = (
            (total - self.count) % 2**32 if isinstance(given, BinaryPart) else total - self.count
        )
        if total and excess:
            raise BadInput(
                f"{self.name}: the header claims {total} particles in all, but its "
                f"{len(counts)} file(s) hold {self.count}: a part is missing or damaged"
            )
        if not self.count:
            raise BadInput(f"{self.name}: there are no dark matter particles (type 1) in it")
        if not 1e-30 < self.stated.box < 1e30:
            raise BadInput(f"{self.name}: BoxSize is {self.stated.box}: a periodic box is needed")

    def _all_parts(self, path: Path) -> list[Part]:
        files, match = self.stated.files, _NUMBERED.fullmatch(path.name)
        if not match or not int(match[2]) < files:
            raise BadInput(
                f"{self.name}: its header says it is one of {files} files, but the others cannot "
                "be found: give a set by name, with parts called base.0.hdf5 or base.0 and so on"
            )
        parts, width = [], len(match[2]) if match[2].startswith("0") else 1
        for index in range(files):
            other = path.with_name(f"{match[1]}{index:0{width}}{match[3]}")
            if not other.exists():
                raise BadInput(f"{other}: this part of a set of {files} files is missing")
            refuse_as_output(other)
            part = open_part(other, str(other))
            part.close()
            for key in ("files", "box", "times"):
                if repr(getattr(part.stated, key)) != repr(getattr(self.stated, key)):
                    raise BadInput(f"{other}: its header differs from {path}'s: they are not a set")
            parts.append(part)
        return parts

    def close(self) -> None:
        self._current.close()

    def own_rows(self) -> range:
        return ranks.share(self.count, ranks.rank(), ranks.size())

    def read(self, field: Field, start: int, stop: int) -> np.ndarray:
        """Rows as stored, but for IDs, which are uint64."""
        pieces = [part.read(field, low, high) for part, low, high in self._spans(start, stop)]
        if field == "ids":
            pieces = [piece.astype(np.uint64) for piece in pieces]
        if not pieces:
            return np.empty(0, np.uint64) if field == "ids" else np.empty((0, 3))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _spans(self, start: int, stop: int) -> Iterator[tuple[Part, int, int]]:
        for index in range(bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)):
            part, (first, end) = self.parts[index], self._starts[index : index + 2]
            if max(start, first) < min(stop, end):
                if part is not self._current:  # a large set has more parts than may be open
                    self._current.close()
                    self._current = part
                yield part, max(start, first) - first, min(stop, end) - first

    def survey(self) -> Survey:
        """Read every particle once, and refuse what cannot be right. Collective."""
        spans, masses, rising = [], set(), True
        for start, stop in chunks(self.own_rows()):
            for part, low, high in self._spans(start, stop):
                _check_values(part, "position", low, high, BOXES_OUTSIDE * self.stated.box)
                _check_values(part, "velocity", low, high, LARGEST_VELOCITY)
                own = part.read("mass", low, high) if part.has_masses else [part.stated.mass]
                masses |= {float(np.min(own)), float(np.max(own))}
            ids = self.read("ids", max(start - 1, 0), stop)
            rising = rising and bool(np.all(ids[1:] > ids[:-1]))
            spans += [int(ids.min()), int(ids.max())]
        reports = ranks.collect((sorted(spans)[:1] + sorted(spans)[-1:], masses, rising))
        spans = [value for report in reports for value in report[0]]
        mass = self._one_mass(set().union(*(report[1] for report in reports)))
        rising = all(report[2] for report in reports)
        if not rising and (repeated := self.repeated(lambda *rows: self.read("ids", *rows))):
            raise BadInput(
                f"{self.name}: the ID {repeated[0]} is repeated: each particle needs its own"
            )
        return Survey(mass, min(spans), max(spans) - min(spans) + 1 == self.count, rising)

    def _one_mass(self, masses: set[float]) -> float:
        if not all(0 <= mass < math.inf for mass in masses):
            raise BadInput(f"{self.name}: a mass is NaN, infinite or negative: make it again")
        if max(masses) > min(masses) * (1 + MASS_TOLERANCE):
            raise BadInput(
                f"{self.name}: it has particles of several masses ({min(masses):.6g} to "
                f"{max(masses):.6g}), as in a zoom: only a box of equal masses can be used"
            )
        return max(masses)

    def repeated(self, keys_of: Callable[[int, int], np.ndarray]) -> list[int]:
        """Some of the keys that occur twice, given each run of rows' keys. Collective."""
        rows = self.own_rows()
        require_memory(len(rows) * (9 if ranks.size() == 1 else 32), f"{self.name}: sorting it")
        keys = np.empty(len(rows), np.uint64)
        for start, stop in chunks(rows):
            keys[start - rows.start : stop - rows.start] = keys_of(start, stop)
        if ranks.size() > 1:
            owners = (keys * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) % ranks.size()
            keys = np.concatenate(deal_by(owners, keys))
        keys.sort()
        twice = keys[1:][keys[1:] == keys[:-1]][:1].tolist()
        return sorted(key for theirs in ranks.collect(twice) for key in theirs)


def deal_by(owners: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Send each row to its owner, and return what each rank sent here. Collective."""
    if ranks.size() == 1:
        return [rows]
    owners = owners.astype(np.min_scalar_type(ranks.size()))
    ends = np.cumsum(np.bincount(owners, minlength=ranks.size()))
    return ranks.all_to_all(np.split(rows[np.argsort(owners, kind="stable")], ends[:-1]))


def _refuse_other_types(part: Part) -> None:
    others = {kind: n for kind, n in enumerate(part.stated.counts) if n and kind != DARK_MATTER}
    if 0 in others:
        raise BadInput(
            f"{part.name}: it holds gas ({others[0]} particles of type 0), and only dark matter "
            "can be used: make it again without baryons"
        )
    if others:
        raise BadInput(
            f"{part.name}: it holds particles of type {', '.join(map(str, others))}, as a zoom or "
            "a run with several masses does: only a box of equal particles of type 1 can be used"
        )


def _check_values(part: Part, field: Field, start: int, stop: int, limit: float) -> None:
    values = part.read(field, start, stop)
    if not -limit < float(values.min()) <= float(values.max()) < limit:
        with np.errstate(invalid="ignore"):  # a signalling NaN warns of any cast
            row = int(np.argmin((np.abs(values.astype(float)) < limit).all(axis=1)))
        finite = np.isfinite(values[row]).all()
        cause = "a value far out of range" if finite else "NaN or infinity"
        raise BadInput(
            f"{part.name}: its {TITLES[field]} hold {cause}, first in row {start + row}: "
            "make the file again"
        )
