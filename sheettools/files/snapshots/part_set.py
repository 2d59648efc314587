"""All files of a snapshot as one run of rows, and the checks that every particle must pass."""

import itertools
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sheettools.errors import BadInput
from sheettools.files import sets
from sheettools.files.inputs import is_hdf5
from sheettools.files.product import refuse_as_output
from sheettools.files.snapshots.gadget_binary import TITLES, BinaryPart
from sheettools.files.snapshots.gadget_hdf5 import Hdf5Part
from sheettools.files.snapshots.parts import Field, Part
from sheettools.parallel import ranks
from sheettools.parallel.memory import require_memory
from sheettools.sheet.lattice import occupied_planes, occupied_span

ROWS_A_READ = 1 << 16
BINS_AN_OCTAVE = 1024  # of mass
PLANES = 1 << 20  # across the box, which sets the precision of a span
ANY_TYPE = -1
BOXES_OUTSIDE = 100  # positions need not be wrapped, but further out they are nonsense
LARGEST_VELOCITY, LARGEST_MASS = 1e30, 1e100

_NUMBERED = re.compile(r"(.*\.)(\d+)(\.hdf5|\.h5|)", re.DOTALL)


class MassBin(NamedTuple):
    """The particles in a range of mass, as stored."""

    count: int  # type: ignore[assignment]
    of_type_1: int
    total: float
    least: float
    most: float

    def joined(self, other: "MassBin") -> "MassBin":
        return MassBin(
            self.count + other.count,
            self.of_type_1 + other.of_type_1,
            self.total + other.total,
            min(self.least, other.least),
            max(self.most, other.most),
        )


class Survey(NamedTuple):
    masses: list[MassBin]  # the lightest first
    first_id: int
    ids_contiguous: bool
    ids_sorted: bool


class _Run(NamedTuple):
    """Rows that are read together: all of a type's rows in a span, or those of one class."""

    part: Part
    kind: int
    start: int
    stop: int
    mass_class: int | None = None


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
        endings = [(path.name, ending) for ending in ("", *sets.ENDINGS)]
        for stem, ending in (*endings, (path.stem, path.suffix)):
            whole, first, second = (path.with_name(stem + n + ending) for n in ("", ".0", ".1"))
            if whole.exists():
                return whole
            if first.exists() or second.exists():
                # One of ours can say what is wrong with the first.
                return first if sets.mark_at(first) or not sets.mark_at(second) else second
    return path


def without_number(path: Path) -> Path:
    """The name of the set that a numbered file is a part of."""
    match = _NUMBERED.fullmatch(path.name)
    return path.with_name(match[1][:-1] + match[3]) if match else path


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
        self._read_names: list[Path] = []
        # One without a number that holds its totals was cut from a set, and kept that header.
        is_alone = self.stated.counts == self.stated.totals and not _NUMBERED.fullmatch(path.name)
        if self.stated.files != 1 and is_alone and not self.stated.mark:
            stale = {ANY_TYPE: f"its header says it is one of {self.stated.files} files"}
            self.stated = replace(self.stated, files=1, stale=stale)
        if self.stated.files != 1:
            given.close()
            self.parts = ranks.on_first(lambda: self._all_parts(path))
            self.refuse_as_outputs()
        for part in self.parts:
            _refuse_gas(part)
        kinds = sorted({kind for part in self.parts for kind in part.stated.kinds})
        self._runs = [
            _Run(part, kind, 0, part.stated.counts[kind])
            for kind in kinds
            for part in self.parts
            if kind in part.stated.kinds
        ]
        self._mass_bounds: Sequence[float] = ()
        self._first_class = 0
        self.shortfalls = self._shortfalls()
        self._require_all_masses_or_none()
        self.leave_out(())
        if not self.count:
            raise BadInput(f"{self.name}: there are no dark matter particles in it")
        if not 1e-30 < self.stated.box < 1e30:
            raise BadInput(f"{self.name}: BoxSize is {self.stated.box}: a periodic box is needed")

    def _shortfalls(self) -> dict[int, str]:
        """The types of which the header claims more than there are, as a cut-out's may."""
        found = {}
        for kind, total in list(enumerate(self.stated.totals))[1:]:
            excess = total - (count := sum(run.stop for run in self._runs if run.kind == kind))
            if isinstance(self._current, BinaryPart):
                # Old headers have other things where the high word of the total now is.
                excess %= 2**32
            if excess and total % 2**32:
                found[kind] = (
                    f"the header claims {total} particles of type {kind}, but its "
                    f"{len(self.parts)} file(s) hold {count}"
                )
                if total < count or self.stated.mark:
                    raise BadInput(f"{self.name}: {found[kind]}: a part is missing or damaged")
        return found | self.stated.stale

    def _require_all_masses_or_none(self) -> None:
        lacking = [
            (part, kind)
            for part, kind, *_ in self._runs
            if kind not in part.weighed and not part.stated.masses[kind]
        ]
        if 0 < len(lacking) < len(self._runs):
            part, kind = lacking[0]
            raise BadInput(
                f"{part.name}: the masses of type {kind} are missing, both from the header's table "
                "and as a dataset or block, though others have theirs: copy or make it again"
            )

    @property
    def is_cut(self) -> bool:
        """Does the header show that some of type 1 were taken out?"""
        return 1 in self.shortfalls

    def carries(self, field: Field) -> bool:
        return field in self.stated.carried

    def leave_out(self, kinds: Sequence[int]) -> None:
        """Some types. This and `rows_by_type` are for before the rows are ordered by mass."""
        self._runs = [run for run in self._runs if run.kind not in kinds]
        self._starts = [0, *itertools.accumulate(run.stop for run in self._runs)]
        self.count = self._starts[-1]

    def rows_by_type(self) -> dict[int, range]:
        kinds = [run.kind for run in self._runs]
        return {
            kind: range(*(self._starts[end(kinds, kind)] for end in (bisect_left, bisect_right)))
            for kind in dict.fromkeys(kinds)
        }

    def _all_parts(self, path: Path) -> list[Part]:
        files, match = self.stated.files, _NUMBERED.fullmatch(path.name)
        if not match or not int(match[2]) < files:
            raise BadInput(
                f"{self.name}: its header says it is one of {files} files, but the others cannot "
                "be found: give a set by name, with parts called base.0.hdf5 or base.0 and so on"
            )
        parts, width = [], len(match[2]) if match[2].startswith("0") else 1
        if mark := self.stated.mark:
            self._read_names.append(without_number(path))
        for index in range(files):
            other = path.with_name(f"{match[1]}{index:0{width}}{match[3]}")
            sets.require_present(other, files)
            self._read_names.append(other)
            part = open_part(other, str(other))
            part.close()
            wanted = mark and mark._replace(part=index)
            sets.require_mark(part.stated.mark, wanted, str(other), str(path))
            for key in ("files", "box", "times"):
                if repr(getattr(part.stated, key)) != repr(getattr(self.stated, key)):
                    raise BadInput(f"{other}: its header differs from {path}'s: they are not a set")
            parts.append(part)
        return parts

    def refuse_as_outputs(self) -> None:
        """No output so far may replace a part, or hide a set of ours under its name. Collective."""
        ranks.on_first(lambda: refuse_as_output(*self._read_names))

    def close(self) -> None:
        self._current.close()

    def own_rows(self, rows: range | None = None) -> range:
        """This rank's share of some rows, or of all."""
        rows = range(self.count) if rows is None else rows
        share = ranks.share(len(rows), ranks.rank(), ranks.size())
        return rows[share.start : share.stop]

    def read(self, field: Field, start: int, stop: int) -> np.ndarray:
        """Rows as stored, but for IDs, which are uint64."""
        pieces = [self._read_run(field, *span) for span in self._spans(start, stop)]
        if field == "ids":
            pieces = [piece.astype(np.uint64) for piece in pieces]
        if not pieces:
            return np.empty(0, np.uint64) if field in ("ids", "mass") else np.empty((0, 3))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _spans(self, start: int, stop: int) -> Iterator[tuple[_Run, int, int]]:
        for index in range(bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)):
            first, end = self._starts[index : index + 2]
            if max(start, first) < min(stop, end):
                yield self._runs[index], max(start, first) - first, min(stop, end) - first

    def _read_run(
        self, field: Field, run: _Run, low: int = 0, high: int | None = None
    ) -> np.ndarray:
        part, kind, start, stop, mass_class = run
        if part is not self._current:  # a large set has more parts than may be open
            self._current.close()
            self._current = part
        if mass_class is not None:
            whole = run._replace(mass_class=None)
            return self._read_run(field, whole)[self._classes_of(whole) == mass_class][low:high]
        start, stop = start + low, stop if high is None else start + high
        if field == "mass" and kind not in part.weighed:
            return np.full(stop - start, part.stated.masses[kind])
        return part.read(field, kind, start, stop)

    def _classes_of(self, run: _Run) -> np.ndarray:
        index = np.searchsorted(self._mass_bounds, self._read_run("mass", run))
        return (index - self._first_class) % (len(self._mass_bounds) + 1)

    def order_by_mass(self, bounds: Sequence[float], first: int) -> None:
        """Order the rows by the classes between these bounds, from the `first` on. Collective."""
        self._mass_bounds, self._first_class, classes = bounds, first, len(bounds) + 1
        runs = [
            run._replace(start=start, stop=stop)
            for run in self._runs
            for start, stop in chunks(range(run.stop))
        ]
        counts = np.zeros((len(runs), classes), np.int64)
        for index in self.own_rows(range(len(runs))):
            counts[index] = np.bincount(self._classes_of(runs[index]), minlength=classes)
        counts = ranks.total(counts).T
        mixed = np.count_nonzero(counts, axis=0) > 1
        self._runs = [
            runs[index]._replace(mass_class=mass_class if mixed[index] else None)
            for mass_class, index in np.argwhere(counts).tolist()
        ]
        self._starts = [0, *itertools.accumulate(counts[counts > 0].tolist())]

    def survey(self) -> Survey:
        """Read every particle once, and refuse what cannot be right. Collective."""
        masses: dict[float, MassBin] = {}
        spans, rising = [], True
        for start, stop in chunks(self.own_rows()):
            for span in self._spans(start, stop):
                self._check_values("position", *span, BOXES_OUTSIDE * self.stated.box)
                self._check_values("velocity", *span, LARGEST_VELOCITY)
                _add_bins(masses, self._bins(*span))
            ids = self.read("ids", max(start - 1, 0), stop)
            rising = rising and bool(np.all(ids[1:] > ids[:-1]))
            spans += [int(ids.min()), int(ids.max())]
        reports = ranks.collect((sorted(spans)[:1] + sorted(spans)[-1:], masses, rising))
        spans = [value for report in reports for value in report[0]]
        masses = {}
        for report in reports:
            _add_bins(masses, report[1])
        rising = all(report[2] for report in reports)
        if not rising and (repeated := self._repeated_ids()):
            raise BadInput(
                f"{self.name}: the ID {repeated[0]} is repeated: each particle needs its own"
            )
        bins = [masses[key] for key in sorted(masses)]
        return Survey(bins, min(spans), max(spans) - min(spans) + 1 == self.count, rising)

    def _bins(self, run: _Run, low: int, high: int) -> dict[float, MassBin]:
        masses = self._read_run("mass", run, low, high)
        if not 0 <= float(masses.min()) <= float(masses.max()) < LARGEST_MASS:
            raise BadInput(f"{self.name}: a mass is NaN, infinite or negative: make it again")
        values, counts = masses[:1].astype(float), np.array([len(masses)])
        if masses.min() < masses.max():
            values, counts = np.unique(masses.astype(float), return_counts=True)
        with np.errstate(divide="ignore"):
            keys, firsts = np.unique(np.floor(BINS_AN_OCTAVE * np.log2(values)), return_index=True)
        count, total = (np.add.reduceat(each, firsts) for each in (counts, counts * values))
        columns = (
            count,
            count * (run.kind == 1),
            total,
            values[firsts],
            values[np.roll(firsts, -1) - 1],
        )
        return dict(zip(keys.tolist(), map(MassBin, *(c.tolist() for c in columns)), strict=True))

    def spans(self, rows: range, alone: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Where the smallest periodic box around some rows starts, and its widths, in boxes.

        Collective, unless this rank is to read them all `alone`.
        """
        runs, scale = chunks(rows if alone else self.own_rows(rows)), PLANES / self.stated.box
        places = (np.multiply(self.read("position", *run).T, scale, dtype=float) for run in runs)
        occupied = occupied_planes((np.floor(x).astype(np.int64) % PLANES for x in places), PLANES)
        occupied = occupied if alone else ranks.total(occupied)
        first, span = np.array([occupied_span(planes) for planes in occupied]).T / PLANES
        return first, span

    def _check_values(self, field: Field, run: _Run, low: int, high: int, limit: float) -> None:
        values = self._read_run(field, run, low, high)
        if not -limit < float(values.min()) <= float(values.max()) < limit:
            with np.errstate(invalid="ignore"):  # a signalling NaN warns of any cast
                row = int(np.argmin((np.abs(values.astype(float)) < limit).all(axis=1)))
            finite = np.isfinite(values[row]).all()
            cause = "a value far out of range" if finite else "NaN or infinity"
            raise BadInput(
                f"{run.part.name}: its {TITLES[field]} hold {cause}, first in row {low + row} of "
                f"type {run.kind}: make the file again"
            )

    def _repeated_ids(self) -> list[int]:
        """Some of those that occur twice. Collective."""
        rows = self.own_rows()
        require_memory(len(rows) * (9 if ranks.size() == 1 else 32), f"{self.name}: sorting it")
        keys = np.empty(len(rows), np.uint64)
        for start, stop in chunks(rows):
            keys[start - rows.start : stop - rows.start] = self.read("ids", start, stop)
        keys = meeting(keys, keys)
        keys.sort()
        twice = keys[1:][keys[1:] == keys[:-1]][:1].tolist()
        return sorted(key for theirs in ranks.collect(twice) for key in theirs)


def _add_bins(bins: dict[float, MassBin], more: dict[float, MassBin]) -> None:
    bins.update({key: bins[key].joined(own) if key in bins else own for key, own in more.items()})


def deal_by(owners: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Send each row to its owner, and return what each rank sent here. Collective."""
    if ranks.size() == 1:
        return [rows]
    owners = owners.astype(np.min_scalar_type(ranks.size()))
    ends = np.cumsum(np.bincount(owners, minlength=ranks.size()))
    return ranks.all_to_all(np.split(rows[np.argsort(owners, kind="stable")], ends[:-1]))


def meeting(keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Deal rows so that those with the same key come to one rank. Collective."""
    if ranks.size() == 1:
        return rows
    hashed = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)
    return np.concatenate(deal_by(hashed % ranks.size(), rows))


def _refuse_gas(part: Part) -> None:
    if gas := part.stated.counts[0]:
        raise BadInput(
            f"{part.name}: it holds gas ({gas} particles of type 0), and only dark matter "
            "can be used: make it again without baryons"
        )
