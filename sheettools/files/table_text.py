"""A table, and its text: aligned under `#` lines, or as CSV."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sheettools.files.atomic import write_errors_named
from sheettools.parallel import ranks

ROWS_AT_ONCE = 1 << 16
MEASURED_ROWS = 1 << 12  # for the columns' widths; a later cell may be wider
FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run text that starts so


def one_line(text: str) -> str:
    """Text with line breaks, control characters and undecodable bytes spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class Column(NamedTuple):
    values: np.ndarray
    units: str = "1"


Columns = Mapping[str, tuple[Any, str]]  # values and units, by title


class Table(NamedTuple):
    """The arguments of `print_table`."""

    columns: dict[str, Column]  # by title
    notes: Sequence[str] = ()
    footnotes: Sequence[str] = ()

    def rows(self, chosen: np.ndarray | slice) -> "Table":
        cut = {
            title: Column(values[chosen], unit) for title, (values, unit) in self.columns.items()
        }
        return self._replace(columns=cut)


def print_table(columns: Columns, notes: Sequence[str] = (), footnotes: Sequence[str] = ()) -> None:
    print_text(as_text([columns], notes, footnotes))


def print_text(text: Iterable[str]) -> None:
    """Only rank 0 prints."""
    for block in text if ranks.rank() == 0 else ():
        with write_errors_named("standard output"):
            sys.stdout.write(block)
            sys.stdout.flush()


def as_text(
    pieces: Iterable[Columns], notes: Sequence[str] = (), footnotes: Sequence[str] = ()
) -> Iterator[str]:
    """Of pieces with the same titles, of which there must be one. It comes in blocks of lines."""
    widths: list[int] = []
    for columns in pieces:
        arrays = [_cells(values, _as_word) for values, _ in columns.values()]
        heads = [[name, f"[{unit.replace(' ', '') or 1}]"] for name, (_, unit) in columns.items()]
        if is_first := not widths:
            heads[0] = [f"# {word}" for word in heads[0]]
            widths = [
                max(map(len, chain(head, map(f"%{_style(own)}".__mod__, own[:MEASURED_ROWS]))))
                for head, own in zip(heads, arrays, strict=True)
            ]
            widths[0] *= -1  # rows begin with their first value, for grep and cut
        if is_first:
            yield "".join(f"# {one_line(note)}\n" for note in notes)
            yield from _lines(list(map(np.array, heads)), widths, "  ")
        yield from _lines(arrays, widths, "  ")
    yield "".join(f"# {one_line(note)}\n" for note in footnotes)


def as_csv(pieces: Iterable[Columns]) -> Iterator[str]:
    """One line of titles, and then the rows."""
    for index, columns in enumerate(pieces):
        yield (",".join(map(_as_field, columns)) + "\n") * (index == 0)
        arrays = [_cells(values, _as_field) for values, _ in columns.values()]
        yield from _lines(arrays, [1] * len(arrays), ",")


def _cells(values: Any, spelt: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind != "U":
        return array
    words, which = np.unique(array, return_inverse=True)
    return np.array([spelt(word) for word in words.tolist()], str)[which]


def _style(array: np.ndarray) -> str:
    return {"f": ".8g", "U": "s"}.get(array.dtype.kind, "d")


def _lines(arrays: list[np.ndarray], widths: list[int], gap: str) -> Iterator[str]:
    line = gap.join(f"%{w}{_style(own)}" for w, own in zip(widths, arrays, strict=True)) + "\n"
    for start in range(0, len(arrays[0]), ROWS_AT_ONCE):
        rows = zip(*(own[start : start + ROWS_AT_ONCE].tolist() for own in arrays), strict=True)
        yield "".join(map(line.__mod__, rows))


def _as_word(text: str) -> str:
    """One cell for numpy.loadtxt(quotechar='"')."""
    return _quoted(one_line(text), r'^$|[\s"#]')


def _as_field(text: str) -> str:
    return _quoted("'" * text.lstrip(" ").startswith(FORMULA) + one_line(text), r'^$|[",;]')


def _quoted(text: str, unsafe: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search(unsafe, text) else text
