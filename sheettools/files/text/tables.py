"""Tables of numbers in text, as programs, spreadsheets and people write them.

Lines of text above the first row are the header. Below it, every line is a whole row, a comment or
blank: anything else is refused, so that no row is ever dropped in silence. A cell may hold text
as long as nobody asks for its column.
"""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.cells import GROUPED, MISSING, Layout, split, without_comment
from sheettools.files.text.encoding import read_text
from sheettools.files.text.titles import title_rows

SAMPLED_ROWS = 200  # from the end, to learn the layout

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–“”", '--""')


@dataclass(frozen=True)
class TextTable:
    name: str
    header: tuple[str, ...]  # the lines above the first row
    values: np.ndarray  # (rows, columns), with NaN for text
    lines: np.ndarray  # the line number of each row
    numeric: tuple[int, ...]  # the columns of numbers
    flaws: dict[int, str] = field(default_factory=dict)  # each column's first cell of text
    marks: dict[tuple[int, str], int] = field(default_factory=dict)  # see `_note_marks`
    gaps: Sequence[int] = ()  # the lines of rows whose numbers are all left out, up to the last row

    def titles(self) -> Iterator[dict[int, str]]:
        """Each way in which the header may give the columns their titles, the likeliest first."""
        for words in title_rows(self.header):
            if columns := self.titled(len(words)):
                yield dict(zip(columns, words, strict=True))

    def titled(self, count: int) -> Sequence[int]:
        """The columns of so many titles. A name or a remark may have any number of words."""
        width, first, last = self.values.shape[1], self.numeric[0], self.numeric[-1]
        if count == width:
            return range(width)
        if count == len(self.numeric):
            return self.numeric
        if count > len(self.numeric) and first == 0 and last < width - 1:
            return range(count)
        if count > len(self.numeric) and first > 0 and last == width - 1:
            return range(width - count, width)
        return ()

    def require(self, good: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            raise BadInput(f"{self.name}, line {self.lines[np.argmin(good)]}: {problem}")

    def finite(self, *columns: int) -> np.ndarray:
        """These columns, as (rows, columns), provided that they hold only finite numbers."""
        for column in columns:
            if column in self.flaws:
                raise BadInput(f"{self.name}, {self.flaws[column]}")
        self._require_one_mark(columns)
        values = self.values[:, list(columns)]
        self.require(np.isfinite(values).all(axis=1), "NaN or infinity; correct or remove the row")
        return values

    def _require_one_mark(self, columns: Sequence[int]) -> None:
        """Beside 1.5, 1,234 may mean a thousand; and the reverse. Columns that are not used count
        only against a mark that these columns do not prove to be decimal."""

        def first(kind: str, among: Sequence[int]) -> int:
            return min((self.marks[c, kind] for c in among if (c, kind) in self.marks), default=0)

        for mark, other in ",.", ".,":
            doubtful = first(mark, columns) and not first(f"decimal {mark}", columns)
            rival = first(other, columns) or (doubtful and first(f"decimal {other}", self.numeric))
            if first(mark, columns) and rival:
                lines = {mark: first(mark, columns), other: rival}
                raise BadInput(
                    f"{self.name}, line {max(lines.values())}: numbers have both decimal points "
                    f"(line {lines['.']}) and commas (line {lines[',']}); use one kind, and no "
                    "thousands separator"
                )


def read_table(name: str) -> TextTable:
    """The table in a file, or on standard input for `-`."""
    return parse_table(read_text(name), shown_name(name))


def parse_table(text: str, name: str) -> TextTable:
    everything = text.translate(_TYPOGRAPHY).split("\n")
    filled = (bare for line in reversed(everything) if (bare := without_comment(line)).strip())
    layout = Layout.of(list(islice(filled, SAMPLED_ROWS)))
    if not layout.numeric:
        cause = "has no rows of numbers" if text.strip() else "is empty"
        raise BadInput(f"{name} {cause}: a table needs numbers in columns, a row a line")
    first = _first_row(everything, layout)
    header = tuple(line.strip(" ") for line in everything[:first] if line.strip(" \t,;|"))
    values, lines = array("d"), array("q")
    width, has_remarks = layout.numeric[-1] + 1, False
    flaws: dict[int, str] = {}
    marks: dict[tuple[int, str], int] = {}
    titled = max(len(split(line, layout.separator)) for line in ("", *header[-2:]))
    gaps = list(takewhile(lambda n: _is_a_gap(everything[n - 1], layout), range(first, 0, -1)))
    for number, line in enumerate(islice(everything, first, None), start=first + 1):
        cells, row = layout.row(without_comment(line))
        if not any(cells):
            gaps += [number] * _is_a_gap(line, layout)
            continue
        for column, value in enumerate(row[:width]):
            if value is None or (math.isnan(value) and GROUPED.fullmatch(cells[column])):
                flaws.setdefault(column, f"line {number}: {_not_a_number(cells[column])}")
            else:
                _note_marks(marks, column, cells[column], number)
        is_titled = layout.separator and width < len(row) <= titled
        if not is_titled and (problem := _wrong_width(cells, row, layout)):
            raise BadInput(f"{name}, line {number}: {problem}")
        has_remarks |= len(row) > width
        values.extend(math.nan if value is None else value for value in row[:width])
        lines.append(number)
    last = layout.row(without_comment(everything[lines[-1] - 1]))[0][0] if lines else ""
    if len(lines) > 1 and _SUMMARY.fullmatch(last):
        raise BadInput(f"{name}, line {lines[-1]}: {last!r} sums up the other rows: remove it")
    grid = np.array(values).reshape(-1, width)
    if has_remarks:
        grid = np.column_stack([grid, np.full(len(grid), np.nan)])
    gaps = sorted(number for number in gaps if lines and number < lines[-1])
    return TextTable(name, header, grid, np.array(lines), layout.numeric, flaws, marks, gaps)


def _is_a_gap(line: str, layout: Layout) -> bool:
    """Whether it has the separators of a row, and nothing where the numbers should be."""
    bare = without_comment(line)
    if not (layout.separator and layout.separator in bare):
        return False
    cells = split(bare, layout.separator)
    return not any(cells[column] for column in layout.numeric if column < len(cells))


def _first_row(lines: Sequence[str], layout: Layout) -> int:
    """Its index. A first row with a typo is no title."""
    above: tuple[int, list[float | None]] = 0, []
    for index, line in enumerate(lines):
        cells, row = layout.row(without_comment(line))
        places = [column for column in layout.numeric if column < len(row)]
        expected = sum(row[column] is not None for column in places)
        missing = sum(bool(MISSING.fullmatch(cells[column])) for column in places)
        is_row = 2 * row.count(None) < len(row) or 2 * (expected + missing) > len(layout.numeric)
        if is_row or 0 < missing == len(row):
            return above[0] if len(above[1]) == len(row) else index
        if line.strip(" \t,;|"):
            above = index, row if expected else []
    return 0


def _not_a_number(cell: str) -> str:
    if GROUPED.fullmatch(cell):
        return f"{cell[:40]!r} has a thousands separator; save the table without them"
    if MISSING.fullmatch(cell):
        return f"{cell!r} is not a number; fill it in, or remove the row"
    cause = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
    return f"{cause}; correct it, or start the line with # if it is a remark"


def _wrong_width(cells: list[str], row: list[float | None], layout: Layout) -> str | None:
    width = layout.numeric[-1] + 1
    if len(row) == width or (len(row) > width and row[width] is None):
        return None
    for column in layout.numeric:
        if column < len(row) and row[column] is None:
            return _not_a_number(cells[column])
    return f"{len(row)} columns, but other rows have {width}; fill in or remove the odd row"


def _note_marks(marks: dict[tuple[int, str], int], column: int, cell: str, number: int) -> None:
    """Each column's first line with a point or a comma, and with one that cannot mean thousands."""
    for mark, decimal in (".", "decimal ."), (",", "decimal ,"):
        if mark in cell and (column, decimal) not in marks:
            marks.setdefault((column, mark), number)
            if not GROUPED.fullmatch(cell):
                marks[column, decimal] = number
