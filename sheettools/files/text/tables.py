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
from itertools import islice

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.cells import Layout, without_comment
from sheettools.files.text.encoding import read_text
from sheettools.files.text.titles import title_rows

SAMPLED_ROWS = 200  # from the end, to learn the layout

_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–“”", '--""')


@dataclass(frozen=True)
class Table:
    name: str
    header: tuple[str, ...]  # the lines above the first row
    values: np.ndarray  # (rows, columns), with NaN for text
    lines: np.ndarray  # the line number of each row
    numeric: tuple[int, ...]  # the columns of numbers
    flaws: dict[int, str] = field(default_factory=dict)  # each column's first cell of text

    def titles(self) -> Iterator[dict[int, str]]:
        """Each way in which the header may give the columns their titles, the likeliest first."""
        for words in title_rows(self.header):
            if columns := self._titled(len(words)):
                yield dict(zip(columns, words, strict=True))

    def _titled(self, count: int) -> Sequence[int]:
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
        values = self.values[:, list(columns)]
        self.require(np.isfinite(values).all(axis=1), "NaN or infinity; correct or remove the row")
        return values


def read_table(name: str, columns: Sequence[str] = ()) -> Table:
    """The table in a file, or on standard input for `-`.

    With `columns`, such as ("x", "y", "z"), it holds just those, all finite. They are found by
    title if the file has these titles; else the file must have no other columns of numbers.
    """
    return parse_table(read_text(name), shown_name(name), columns)


def parse_table(text: str, name: str, columns: Sequence[str] = ()) -> Table:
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
    marks: dict[str, int] = {}  # the first line with each decimal mark
    for number, line in enumerate(islice(everything, first, None), start=first + 1):
        cells, row = layout.row(without_comment(line))
        if not any(cells):
            continue
        for column in (column for column, value in enumerate(row[:width]) if value is None):
            flaws.setdefault(column, f"line {number}: {_not_a_number(cells[column])}")
        if problem := _wrong_width(cells, row, layout) or _mixed_marks(
            [cells[column] for column in layout.numeric if row[column] is not None], number, marks
        ):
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
    table = Table(name, header, grid, np.array(lines), layout.numeric, flaws)
    return _selected(table, columns) if columns else table


def _first_row(lines: Sequence[str], layout: Layout) -> int:
    """Its index. A first row with a typo is no title."""
    above: tuple[int, list[float | None]] = 0, []
    for index, line in enumerate(lines):
        _, row = layout.row(without_comment(line))
        expected = sum(row[column] is not None for column in layout.numeric if column < len(row))
        if 2 * row.count(None) < len(row) or 2 * expected > len(layout.numeric):
            return above[0] if len(above[1]) == len(row) else index
        if line.strip(" \t,;|"):
            above = index, row if expected else []
    return 0


def _selected(table: Table, columns: Sequence[str]) -> Table:
    def bare(title: str) -> str:
        return re.split(r"[\s\[(/]", re.sub(r"^pos(ition)?_?|_?[kmg]pc.*", "", title))[0]

    chosen = table.numeric
    for titles in table.titles():
        places = {bare(title): column for column, title in titles.items()}
        if all(0 <= places.get(name, -1) <= table.numeric[-1] for name in columns):
            chosen = tuple(places[name] for name in columns)
            break
    else:  # titles that cannot be counted off against the columns still tell their order
        for words in title_rows(table.header):
            order = [name for name in map(bare, words) if name in columns]
            if sorted(order) == sorted(columns) and len(chosen) == len(columns):
                chosen = tuple(chosen[order.index(name)] for name in columns)
                break
    if len(chosen) != len(columns):
        raise BadInput(
            f"{table.name}, line {table.lines[0]}: expected the {len(columns)} columns "
            f"{' '.join(columns)}, found {len(chosen)}; keep just those, or give every column a "
            "title"
        )
    return Table(table.name, (), table.finite(*chosen), table.lines, tuple(range(len(chosen))))


def _not_a_number(cell: str) -> str:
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


def _mixed_marks(cells: list[str], number: int, marks: dict[str, int]) -> str | None:
    """Beside 1.5, 1,234 may mean a thousand; and the reverse."""
    digits = "".join(cells)
    for mark in ".,":
        if mark in digits:
            marks.setdefault(mark, number)
    if len(marks) < 2:
        return None
    return (
        f"numbers have both decimal points (line {marks['.']}) and commas (line {marks[',']}); "
        "use one kind, and no thousands separator"
    )
