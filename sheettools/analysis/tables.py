"""Any files as one table: chosen columns and rows, with each file's settings beside them."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sheettools.analysis.stored_sheet import per_particle
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.inputs import damage_named, shown_name
from sheettools.files.kinds.morphology import UNCLASSED
from sheettools.files.load import content_of, open_any
from sheettools.files.product import kind_of
from sheettools.files.schema import Product
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.table_text import Column, as_csv, as_text
from sheettools.sheet.elements import Stage

AS_PRINTED = 1e-7  # relative: a number equals its eight printed digits
COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
OF_PARTICLES = "id x y z vx vy vz mass qx qy qz"

Piece = dict[str, Column]


class Condition(NamedTuple):
    name: str
    sign: str
    value: str

    @classmethod
    def parsed(cls, text: str) -> "Condition":
        if not (parts := re.fullmatch(r"\s*(\w+)\s*([<>=!]=|[<>=])\s*([^<>=\s].*?)\s*", text)):
            raise BadInput(f"--where takes one comparison in quotes, as 'mass>1e10'; got {text!r}")
        return cls(*parts.groups())

    def holds(self, values: np.ndarray) -> np.ndarray:
        if self.sign in COMPARISONS and values.dtype.kind == "U":
            raise BadInput(f"--where: {self.name} is text, which takes only = and !=")
        wanted = self.value if values.dtype.kind == "U" else self._number()
        if self.sign in COMPARISONS:
            return COMPARISONS[self.sign](values, wanted)
        if values.dtype.kind == "f":
            return np.isclose(values, wanted, AS_PRINTED, 0, equal_nan=True) != (self.sign == "!=")
        return (values == wanted) != (self.sign == "!=")

    def _number(self) -> Any:
        try:
            return int(self.value) if self.value.isdecimal() else float(self.value)
        except ValueError:
            raise BadInput(
                f"--where: {self.name} is a number, but {self.value!r} is not: give each "
                "comparison its own --where, as in 'mass>1e10'"
            ) from None


@dataclass
class Source:
    """One open file."""

    kind: str
    usual: list[str]  # the titles that its command prints
    groups: dict[str, list[str]]  # every name of a column, or of several, with their titles
    pieces: Callable[[set[str]], Iterator[Piece]]  # at least one, with at least these titles
    facts: dict[str, Column]  # with one value for the whole file
    notes: Sequence[str] = ()
    footnotes: Sequence[str] = ()


def _of_snapshot(snap: Snapshot) -> Source:
    readers: dict[tuple[str, str], Callable[[int, int], Any]] = {
        ("id", "1"): snap.ids,
        ("x y z", "Mpc/h"): snap.positions,
        ("vx vy vz", "km/s"): snap.velocities,
        ("mass", "Msun/h"): snap.masses,
        ("qx qy qz", "Mpc/h"): snap.lagrangian,
    }
    header, notes = snap.header, []
    if not snap.knows_origins:
        readers["qx qy qz", "Mpc/h"] = lambda start, stop: np.full((stop - start, 3), np.nan)
        notes.append("it does not tell where they started, so q is nan")
    if sheet := per_particle(snap):
        readers["class", "1"] = lambda *run: _unless(sheet.particle_classes(*run), UNCLASSED)
        readers["released", "1"] = lambda *run: sheet.particle_stages(*run) == Stage.RELEASED

    def pieces(wanted: set[str]) -> Iterator[Piece]:
        for run in chunks(range(header.count)):
            yield {
                title: Column(values, units)
                for (titles, units), read in readers.items()
                if wanted & set(titles.split())
                for title, values in zip(titles.split(), np.atleast_2d(read(*run).T), strict=True)
            }

    groups = {title: [title] for titles, _ in readers for title in titles.split()}
    facts = {"a": Column(np.array(header.a))} | identity.of_snapshot(snap).facts()
    notes.insert(0, f"{header.count} particles of {snap.name}, at a = {header.a:.6g}")
    return Source("snapshot", OF_PARTICLES.split(), groups, pieces, facts, notes)


def _unless(values: np.ndarray, unknown: int) -> np.ndarray:
    return np.where(values == unknown, np.nan, values)


def _of_product(product: Product) -> Source:
    groups, usual = product.column_groups(), product.table()
    whose = getattr(product, "identity", None)
    facts = whose.facts() if whose else {}
    for name, fact in product.facts().items():
        differs = name == "mesh" and name in facts  # that of a spectrum, beside that of its run
        facts[f"{product.kind()}_{name}" if differs else name] = fact

    def pieces(wanted: set[str]) -> Iterator[Piece]:
        yield product.table(list(wanted)).columns

    return Source(product.kind(), list(usual.columns), groups, pieces, facts, *usual[1:])


def source_of(name: str, overrides: Overrides, stack: ExitStack) -> Source:
    """A snapshot stays open, until the stack closes."""
    shown = shown_name(name)
    with ExitStack() as own:
        opened = own.enter_context(open_any(name, overrides))
        if isinstance(opened, Snapshot):
            source = _of_snapshot(opened)
            stack.push(own.pop_all())
        elif kind_of(opened) == "checkpoint":
            raise BadInput(f"{shown}: a checkpoint has no table: see sheet-info, or use a snapshot")
        else:
            with damage_named(shown):
                product = content_of(opened, shown)
            source = _of_product(replace(product, made_of=f"the input of {shown}"))
    labels = {"file": shown, "kind": source.kind}
    source.facts = {key: Column(np.array(x), "name") for key, x in labels.items()} | source.facts
    return source


class Stack:
    """The table of some open files. Their rows are read only as they are needed."""

    def __init__(
        self,
        sources: Sequence[Source],
        wanted: Sequence[str],
        conditions: Sequence[Condition],
        is_summary: bool,
    ) -> None:
        self.sources, self.conditions, self.is_summary = sources, conditions, is_summary
        self.blanks: Piece = {}  # for the files that lack a setting
        for name, (value, units) in (fact for own in sources for fact in own.facts.items()):
            self.blanks[name] = Column(
                np.array("none" if value.dtype.kind == "U" else np.nan), units
            )
        for name in identity.OPTIONAL:
            self.blanks.setdefault(name, Column(np.array(np.nan), identity.UNITS.get(name, "1")))
        for source in sources:
            for condition in conditions:
                self._titles(source, condition.name, "--where")
        self.titles = self._summed_up(wanted) if is_summary else self._stacked(wanted)

    def _titles(self, source: Source, name: str, flag: str) -> list[str]:
        if name in source.groups or name in self.blanks:
            return source.groups.get(name, [name])
        own = [title for title, titles in source.groups.items() if titles == [title]]
        raise BadInput(
            f"{flag}: {source.facts['file'].values} has no column {name!r}: choose from "
            f"{', '.join(own)}; or, for the whole file, {', '.join(source.facts)}"
        )

    def _stacked(self, wanted: Sequence[str]) -> list[str]:
        first, *others = self.sources
        if wanted:
            each = [[self._titles(own, n, "--columns") for n in wanted] for own in self.sources]
            return list(dict.fromkeys(title for titles in each[0] for title in titles))
        for other in others:
            if other.usual != first.usual:
                raise BadInput(
                    f"{first.facts['file'].values} ({first.kind}) and {other.facts['file'].values} "
                    f"({other.kind}) have different columns: give --columns that both have, or "
                    "--summary"
                )
        return first.usual + ["file"] * bool(others)

    def _summed_up(self, wanted: Sequence[str]) -> list[str]:
        known = ["file", "kind", "rows", *(name for own in self.sources for name in own.facts)]
        known = list(dict.fromkeys(known))
        for name in wanted:
            if name not in known and name not in self.blanks:
                raise BadInput(f"--summary has no column {name!r}: choose from {', '.join(known)}")
        return list(dict.fromkeys(wanted)) or known

    def _rows(self, source: Source, titles: Sequence[str]) -> Iterator[Piece]:
        """Those that meet the conditions."""
        tested = [self._titles(source, own.name, "--where") for own in self.conditions]
        if several := next((names for names in tested if len(names) > 1), None):
            raise BadInput(f"--where compares one column: choose from {', '.join(several)}")
        names = [*titles, *(own[0] for own in tested), source.usual[0]]
        for piece in source.pieces({name for name in names if name in source.groups}):
            count = len(piece[source.usual[0]].values)
            for name in set(names) - set(piece):
                value, units = source.facts.get(name) or self.blanks[name]
                piece[name] = Column(np.broadcast_to(value, count), units)
            kept = np.ones(count, bool)
            for condition, (name,) in zip(self.conditions, tested, strict=True):
                kept &= condition.holds(piece[name].values)
            yield {name: Column(piece[name].values[kept], piece[name].units) for name in titles}

    def pieces(self) -> Iterator[Piece]:
        """At least one. Those of products are joined, so that their columns line up."""
        if self.is_summary:
            yield self._summary()
            return
        each = (piece for source in self.sources for piece in self._rows(source, self.titles))
        if any(source.kind == "snapshot" for source in self.sources):
            yield from each
        else:
            yield _joined(list(each))

    def _summary(self) -> Piece:
        """A condition on a setting drops a file. One on a column chooses the rows that count."""
        rows = []
        for source in self.sources:
            pieces = self._rows(source, source.usual[:1])
            count = sum(len(column.values) for piece in pieces for column in piece.values())
            facts = self.blanks | source.facts | {"rows": Column(np.array(count))}
            on_file = (own for own in self.conditions if own.name not in source.groups)
            kept = int(all(own.holds(facts[own.name].values) for own in on_file))
            rows.append({n: Column(facts[n][0].repeat(kept), facts[n][1]) for n in self.titles})
        return _joined(rows)

    def text(self, is_csv: bool) -> Iterator[str]:
        if is_csv:
            return as_csv(self.pieces())
        first, *others = self.sources
        if others or self.is_summary:
            return as_text(self.pieces())
        return as_text(self.pieces(), first.notes, first.footnotes)

    def array(self) -> np.ndarray:
        """Structured, with the titles as its names."""
        columns = _joined(list(self.pieces()))
        types = [(title, values.dtype) for title, (values, _) in columns.items()]
        rows = np.empty(len(columns[self.titles[0]].values), types)
        for title, (values, _) in columns.items():
            rows[title] = values
        return rows


def _joined(pieces: list[Piece]) -> Piece:
    for title, (_, units) in pieces[0].items():
        if other := next((own[title].units for own in pieces if own[title].units != units), None):
            raise BadInput(f"the column {title} is in {units} and in {other}: print those apart")
    return {
        title: Column(np.concatenate([piece[title].values for piece in pieces]), units)
        for title, (_, units) in pieces[0].items()
    }
