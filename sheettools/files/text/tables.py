"""Tables of numbers in text, as programs, spreadsheets and people write them.

Lines of text above the first row are the header. Below it, every line is a whole row, a comment or
blank: anything else is refused, so that no row is ever dropped in silence.
"""

import csv
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.encoding import read_text

_COMMENT_STARTS = ("#", "%", "!", "//")
_TYPOGRAPHY = str.maketrans("−–“”", '--""')
_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|VALUE)!)")  # a spreadsheet's failed cell
_UNITS = re.compile(r"\[[^\[\]]{0,40}\]|\([^()]{0,40}\)(\^?-?\d|³)?")
_QUOTED = re.compile(r'"([^"]*)"')
_NUMBER = re.compile(  # Fortran writes D for E, and no letter at all before three digits
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?|[+-]?(?:nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Table:
    name: str
    header: tuple[str, ...]  # the lines above the first row
    values: np.ndarray  # (rows, columns)
    lines: np.ndarray  # the line number of each row

    @property
    def titles(self) -> list[str]:
        """The names of the columns in lower case, if a line of the header has one for each."""
        for line in reversed(self.header):
            words = _fields(_UNITS.sub("", line.lower()).lstrip("#%!/"))
            if len(words) == self.values.shape[1]:
                return words
        return []

    def require(self, good: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not `good`."""
        if not good.all():
            raise BadInput(f"{self.name}, line {self.lines[np.argmin(good)]}: {problem}")

    def finite(self, *columns: int) -> np.ndarray:
        """These columns, as (rows, columns), provided that they hold no NaN or infinity."""
        values = self.values[:, list(columns)]
        self.require(np.isfinite(values).all(axis=1), "NaN or infinity; correct or remove the row")
        return values


def read_table(name: str, columns: Sequence[str] = ()) -> Table:
    """The table in a file, or on standard input for `-`.

    With `columns`, such as ("x", "y", "z"), it holds just those, all finite. They are found by
    title if the file has these titles; else the file must have no others.
    """
    return parse_table(read_text(name), shown_name(name), columns)


def parse_table(text: str, name: str, columns: Sequence[str] = ()) -> Table:
    header: list[str] = []
    values, lines = array("d"), array("q")
    width = 0
    marks: dict[str, int] = {}  # the first line with each decimal mark
    above: tuple[int, list[str]] = 0, []  # the header's last line, if it holds a number
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), start=1):
        fields = _fields(_without_comment(line))
        row = [_number(field) for field in fields]
        if not lines and 2 * row.count(None) >= len(row):
            if line.strip(" \t,;|"):
                header.append(line.strip())
                above = number, fields if row.count(None) < len(row) else []
        elif row:
            if not lines and len(above[1]) == len(row):  # a first row with a typo is no title
                number, fields, row = *above, [_number(field) for field in above[1]]
            width = width or len(row)
            if problem := _problem(fields, row, width) or _mixed_marks(fields, number, marks):
                raise BadInput(f"{name}, line {number}: {problem}")
            values.extend(row)  # type: ignore[arg-type]  # no None is left
            lines.append(number)
    if not lines:
        cause = "has no rows of numbers" if text.strip() else "is empty"
        raise BadInput(f"{name} {cause}: a table needs numbers in columns, a row a line")
    table = Table(name, tuple(header), np.array(values).reshape(-1, width), np.array(lines))
    return _selected(table, columns) if columns else table


def _selected(table: Table, columns: Sequence[str]) -> Table:
    titles, width = table.titles, table.values.shape[1]
    if set(columns) <= set(titles):
        return replace(table, header=(), values=table.finite(*map(titles.index, columns)))
    if width != len(columns):
        raise BadInput(
            f"{table.name}, line {table.lines[0]}: expected the {len(columns)} columns "
            f"{' '.join(columns)}, found {width}; keep just those, or give every column a title"
        )
    return replace(table, values=table.finite(*range(width)))


def _without_comment(line: str) -> str:
    if _ERROR.search(line):
        return line
    return "" if line.lstrip(" \t\"'").startswith(_COMMENT_STARTS) else line.partition("#")[0]


def _fields(line: str) -> list[str]:
    """A line's cells. A comma separates them only if nothing else does."""
    bare = _QUOTED.sub("0", line)
    separator = next((mark for mark in ";|" if mark in bare), None)
    if separator is None and "," in bare:
        words = bare.split()
        if len(words) == 1 or not all(map(_has_no_separating_comma, words)):
            separator = ","
    if separator is None:
        cells = line.split()
    elif not (line := line.strip().strip(f"{separator} \t")):
        cells = []
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'") for cell in cells]


def _has_no_separating_comma(word: str) -> bool:
    return "," not in word or (word == word.strip(",") and word.count(",") + word.count(".") == 1)


def _number(field: str) -> float | None:
    parts = _NUMBER.fullmatch(field)
    if parts is None:
        return None
    if parts[1] is None:
        return float(field)
    return float(f"{parts[1].replace(',', '.')}e{parts[2] or parts[3] or 0}")


def _problem(fields: list[str], row: list[float | None], width: int) -> str | None:
    if None in row:
        word = fields[row.index(None)]
        cause = f"{word[:40]!r} is not a number" if word else "a cell is empty"
        return f"{cause}; correct it, or start the line with # if it is a remark"
    if len(row) != width:
        return f"{len(row)} columns, but the rows above have {width}; fill in or remove the odd row"
    return None


def _mixed_marks(fields: list[str], number: int, marks: dict[str, int]) -> str | None:
    """Beside 1.5, 1,234 may mean a thousand; and the reverse."""
    digits = "".join(fields)
    for mark in ".,":
        if mark in digits:
            marks.setdefault(mark, number)
    if len(marks) < 2:
        return None
    return (
        f"numbers have both decimal points (line {marks['.']}) and commas (line {marks[',']}); "
        "use one kind, and no thousands separator"
    )
