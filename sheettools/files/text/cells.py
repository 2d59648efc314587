"""From a line of text to its cells, and from a cell to a number."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

_COMMENT_STARTS = ("#", "%", "!", "//", "```")
_ERROR = re.compile(  # a spreadsheet's failed cell, in any language
    r"#(N/[A-Z]|N[AV]|[¡¿]?[A-Z]{3,8}(/0)?[!?])(?=[\"']?( *([,;|\t]|$)| +([-+.\d#]|N/A)))"
)
MISSING = re.compile(rf"{_ERROR.pattern}|(?i:n/?a|null|none|missing)|\?+|Err:\d+")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' \xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\S+')
_BEFORE_COMMENT = re.compile(r'("[^"]*"|[^#])*')
_LONE_DIGIT = re.compile(r"(?<![\w#])\d")
_NUMBER = re.compile(  # Fortran writes D for E, and no letter at all before three digits
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?|[+-]?(?:nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Layout:
    """How the rows of one table are written."""

    separator: str | None  # None: spaces
    joins_words: bool  # the words between two numbers are one cell
    numeric: tuple[int, ...] = ()  # the columns that hold numbers

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Layout":
        """What most of these lines agree on."""
        votes = Counter(_separator(line) for line in lines if _LONE_DIGIT.search(line))
        separator = max(votes, key=votes.__getitem__, default=None)
        found = []
        for joins in (False, True) if separator is None else (False,):
            patterns = Counter(_places(cls(separator, joins).row(line)[1]) for line in lines)
            _, numeric = max(((n * len(p), p) for p, n in patterns.items()), default=(0, ()))
            if patterns[numeric] < 0.9 * (len(lines) - patterns[()]):  # numbers within remarks
                first_gap = next((i for i, c in enumerate(numeric) if c != numeric[0] + i), None)
                numeric = numeric[:first_gap] if (first_gap or 0) > 1 else numeric
            agreeing = sum(n for p, n in patterns.items() if p[: len(numeric)] == numeric)
            found.append((agreeing, cls(separator, joins, numeric)))
        return max(found, key=lambda pair: pair[0])[1]

    def row(self, line: str) -> tuple[list[str], list[float | None]]:
        """The cells of a line, and their values: None for text."""
        cells = split(line, _plain_separator(line))
        values = [number(cell) for cell in cells]
        if None in values or len(values) <= max(self.numeric, default=0):
            cells = split(line, self.separator)
            if self.joins_words:
                runs = groupby(cells, lambda cell: number(cell) is None)
                cells = [c for is_text, run in runs for c in ([" ".join(run)] if is_text else run)]
            elif self.separator and cells and self.numeric:  # empty cells at the end of the row
                cells += [""] * (min(line.count(self.separator), self.numeric[-1]) + 1 - len(cells))
            values = [number(cell) for cell in cells]
        return cells, values


def without_comment(line: str) -> str:
    start = line.lstrip(" \t\"'")
    if start.startswith(_COMMENT_STARTS) and not _ERROR.match(start):
        return ""
    if "#" not in line or _ERROR.search(line):
        return line
    before = _BEFORE_COMMENT.match(line)[0]  # type: ignore[index]  # it matches any line
    return before if _LONE_DIGIT.search(before) else line  # "halo #3" is a name


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = _WORD.findall(line) if '"' in line else line.split()
    elif not (line := line.rstrip().rstrip(f"{separator} \t")):
        cells = []
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'") for cell in cells]


def number(cell: str) -> float | None:
    """None for text. 1,200.5 holds the place of a number, but is not trusted: it gives NaN."""
    parts = _NUMBER.fullmatch(cell)
    if parts is None:
        return math.nan if GROUPED.fullmatch(cell) else None
    if parts[1] is None:
        return float(cell)
    return float(f"{parts[1].replace(',', '.')}e{parts[2] or parts[3] or 0}")


def _places(values: Sequence[float | None]) -> tuple[int, ...]:
    return tuple(column for column, value in enumerate(values) if value is not None)


def _separator(line: str) -> str | None:
    """The one that finds most numbers. Spaces count less, since they also find those in names."""

    def numbers(separator: str | None) -> float:
        found = sum(number(cell) is not None for cell in split(line, separator))
        return found * (0.55 if separator is None else 1)

    plain = _plain_separator(line)
    if all(number(cell) is not None for cell in split(line, plain)):
        return "\t" if split(line, "\t") == split(line, plain) and "\t" in line else plain
    return max((None, ";", "|", "\t", ","), key=numbers)


def _plain_separator(line: str) -> str | None:
    """For a line of numbers alone. A comma separates them only if nothing else does."""
    bare = _QUOTED.sub("0", line)
    separator = next((mark for mark in ";|" if mark in bare), None)
    if separator is None and "," in bare:
        words = bare.split()
        if len(words) == 1 or not all(map(_has_no_separating_comma, words)):
            return ","
    return separator


def _has_no_separating_comma(word: str) -> bool:
    return "," not in word or (word == word.strip(",") and word.count(",") + word.count(".") == 1)
