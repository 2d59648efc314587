"""Places in a table: which columns are x, y and z, and in what unit."""

import re
from dataclasses import dataclass

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.text.quantities import Unit, units_named
from sheettools.files.text.tables import TextTable
from sheettools.files.text.titles import outside_brackets, respelt, title_rows

AXES = "xyz"
FAR = 2  # boxes from the box's middle: a point beyond is likelier in another unit than an image

_PLACE = r"(pos(ition)?|coord(inate)?|cent(re|er))s?"
_AFFIX = rf"(\w*{_PLACE}|c|cm|com|halo|gal|[pq01])"
_AXIS = re.compile(rf"(?:{_AFFIX}[_.]?)?(?P<axis>[xyz])(?:[_.]?{_AFFIX})?")
_OTHER_COLUMN = re.compile(
    r"(\w+_|halo)?id|index|i|n|num(ber)?|row|ra(_?deg|j2000)?|dec?(_?deg|j2000)?|g?lon|g?lat|[lb]"
    r"|redshift|z_?(obs|spec|cos|phot)|dist(ance)?|chi|theta|phi|rho|radius|mass"
    r"|[mr]_?(\d00[cm]?|vir)?|([vfkj]|vel)_?[xyz]"
)
_OTHER_UNIT = (
    r"(deg(ree)?s?|rad(ian)?s?|arc(min|sec)\w*|[kc]?m|(kilo|centi)?met(re|er)s?|au|[kmg]?ly"
    r"|light.?years?|l?box(size)?|pix(el)?s?|cells?|grid|code|internal)(?![a-z])"
)
_NO_LENGTH = re.compile(rf"(?<![a-z]){_OTHER_UNIT}|^ ?/ ?l$")
_IN_BRACKETS = re.compile(r"[\[(](?!(\d*|-|a|comoving)[\])])")  # a is the sphere's radius
_IN_OTHER_UNITS = re.compile(
    rf"^(all |the )?({_PLACE}|x\W*y\W*z|lengths|units?)(: |,? (are )?in (?!the box$))"
    rf"((units|of|the) )*(?P<unit>{_OTHER_UNIT})(?! ?/ ?s)"
)
_OF_PLACES = re.compile(rf"{_PLACE}|\bx\W*y\W*z\b")
_OF_SOMETHING_ELSE = re.compile(
    r"(\b(r(\d\w*|_\w+|vir|max|s)?|radi(us|i)|softening|size|box\w*|(?<!in )length)|\s-)"
    r"[\s_:=(\[]*((is|are|in) )*$"
)


@dataclass(frozen=True)
class PointList:
    table: TextTable  # of x, y and z alone
    units: tuple[tuple[Unit, bool | None], ...]  # of each, and whether comoving; () if not stated

    def comoving(self, box: float, hubble: float | None, a: float) -> np.ndarray:
        """In Mpc/h, as (points, 3). `hubble` is None if it is not known."""
        name, sizes = self.table.name, []
        for unit, is_comoving in self.units:
            if not unit.over_h and hubble is None:
                raise BadInput(
                    f"{name} is in {unit.length}, and the tree records no h: give the points in "
                    "Mpc/h, or make the tree again with cube-tree-dump"
                )
            if not unit.over_h and is_comoving is None and abs(a - 1) > 1e-6:
                raise BadInput(
                    f"{name} is in {unit.length}, which at a = {a:.4g} may be comoving or "
                    f"physical: write c{unit.length} or p{unit.length} in its header, or give Mpc/h"
                )
            sizes.append(unit.size(hubble or 1) / (a if is_comoving is False else 1))
        places = self.table.values * (sizes or 1)
        if any(size != 1 for size in sizes):
            unit, is_comoving = self.units[0]
            stated = f"{'physical ' * (is_comoving is False)}{unit.length}"
            stated += "/h" if unit.over_h else f", with h = {hubble:g}"
            report.note(f"{name}: x, y and z are converted to comoving Mpc/h from {stated}")
        if (reach := abs(places - box / 2).max()) > FAR * box:
            report.warn(
                f"{name}: points lie up to {reach / box:.3g} boxes from the middle of the box: if "
                "they are in another unit, title the columns, as in x[kpc/h]"
            )
        return places


def points_in(table: TextTable) -> PointList:
    """Every row is a point, so that the rows of a result can be set beside them."""
    columns, titles = _columns(table)
    values = table.finite(*columns)
    if table.gaps:
        raise BadInput(
            f"{table.name}, line {table.gaps[0]}: the row has no numbers, and to skip it would "
            "renumber the points after it: fill it in or remove it"
        )
    chosen = TextTable(table.name, (), values, table.lines, (0, 1, 2))
    return PointList(chosen, _units(table, columns, titles))


def _name(title: str) -> str:
    """Without its unit."""
    unit = rf"_?(in_|h_?inv_?|h)?[cp]?[kmg]pc|_pc|_(?!cm){_OTHER_UNIT}"  # x_cm is a centre of mass
    return re.split(rf"[\s\[(/]|{unit}", title)[0]


def _axes(titles: list[str]) -> list[int] | None:
    """The places of the only x, y and z among these titles. Bare letters count first."""
    names = [_name(title) for title in titles]
    for pattern in re.compile("(?P<axis>[xyz])"), _AXIS:
        axes = "".join(found["axis"] if (found := pattern.fullmatch(n)) else " " for n in names)
        if sorted(axes.replace(" ", "")) == list(AXES):
            return [axes.index(axis) for axis in AXES]
        if axes.count(AXES) == 1 == axes.count("x"):  # the other z is a redshift
            return [axes.index(AXES) + step for step in range(3)]
    return None


def _columns(table: TextTable) -> tuple[list[int], list[str]]:
    """Those of x, y and z, and their titles, which may be empty."""
    for row in table.titles():
        titles, columns = list(row.values()), list(row)
        if (places := _axes(titles)) and max(columns[i] for i in places) <= table.numeric[-1]:
            return [columns[i] for i in places], [titles[i] for i in places]
    for titles in title_rows(table.header):  # those that cannot be counted off still tell an order
        if (places := _axes(titles)) and len(table.numeric) == 3:
            return [table.numeric[sorted(places).index(i)] for i in places], [
                titles[i] for i in places
            ]
    rows = [[row[c] for c in table.numeric if c in row] for row in table.titles()]
    for titles in rows:
        names = [_name(title) for title in titles]
        known = [n for n in names if _AXIS.fullmatch(n) or _OTHER_COLUMN.fullmatch(n)]
        if len(known) > 1 or names[0] in ("id", "index"):
            raise BadInput(
                f"{table.name}, line {table.lines[0]}: expected the 3 columns x y z, but the "
                f"titles are {' '.join(names)}: give places in the box, with one x, y and z"
            )
    if len(table.numeric) != 3:
        raise BadInput(
            f"{table.name}, line {table.lines[0]}: expected the 3 columns x y z, found "
            f"{len(table.numeric)}; keep just those, or give every column a title"
        )
    return list(table.numeric), [""] * 3


def _units(
    table: TextTable, columns: list[int], titles: list[str]
) -> tuple[tuple[Unit, bool | None], ...]:
    """From the titles, else from a line of units, else from a remark."""
    said, remarks = [[title[len(_name(title)) :] for title in titles]], []
    others = next((row.values() for row in table.titles() if _axes([*row.values()])), ())
    for line in (respelt(line).strip("#%! ") for line in reversed(table.header)):
        rows = [outside_brackets(line, mark) for mark in (r"[,;|\t]", r"\s{2,}", r"\s+")]
        titled = [dict(zip(table.titled(len(row)), row, strict=False)) for row in rows]
        under = [[row.get(column, "") for column in columns] for row in titled if row]
        said += [cells for cells in under if len(set(cells)) == 1 or all(map(_lengths, cells))]
        if not any(len(set(cells)) == 1 for cells in under):
            for title in filter(_lengths, others):  # their units are their own
                line = line.replace(title, "")
            remarks += re.split(r"(?<=[ch)\]])[,;] (?!h=)", line)
    for texts in said:
        for text in texts:
            is_unit = _NO_LENGTH.search(text) or all(map(_IN_BRACKETS.search, texts))
            if is_unit and not _lengths(text):
                raise _unconverted(table, text)
        if stated := [text for text in texts if _lengths(text)]:
            texts = [text if _lengths(text) else _only(table, stated) for text in texts]
            break
    else:
        stated = [remark for remark in remarks if _lengths(remark)]
        if not stated:
            if found := next(filter(None, map(_IN_OTHER_UNITS.search, remarks)), None):
                raise _unconverted(table, found["unit"])
            return ()
        texts = [_only(table, [each for each in stated if _OF_PLACES.search(each)] or stated)] * 3
    return tuple((_lengths(text)[0], _is_comoving(table, text)) for text in texts)


def _unconverted(table: TextTable, unit: str) -> BadInput:
    return BadInput(
        f"{table.name}: the points are in {unit.strip(' _/[]()')!r}, which cannot be converted: "
        "give them in Mpc/h"
    )


def _lengths(text: str) -> list[Unit]:
    """The units that it names, but for those of a radius or a box."""
    text = re.sub(r"(?<![a-z])[cp](?=[kmg]pc)", "", re.sub(r"\bparsecs?", "pc", text))
    text = re.sub(r"(comoving|physical|proper) ", "", text)
    return [
        unit
        for before, words, unit in units_named(text)
        if not _OF_SOMETHING_ELSE.search(before) and not re.search(r"3|(1 ?|h)/ ?[kmg]?pc", words)
    ]


def _only(table: TextTable, texts: list[str]) -> str:
    if len({unit for text in texts for unit in _lengths(text)}) > 1:
        raise BadInput(
            f"{table.name}: the header names several units of length: title each column with its "
            "own, as in x[kpc/h] y[kpc/h] z[kpc/h]"
        )
    return texts[0]


def _is_comoving(table: TextTable, text: str) -> bool | None:
    """By the words beside the unit, else by a remark on the places."""
    header = "\n".join(table.header).lower()
    remarks = [line for line in header.split("\n") if _OF_PLACES.search(line)]
    for words in text, *remarks:
        comoving = bool(re.search(r"comoving|(?<![a-z])c[kmg]pc", words))
        physical = r"\b(physical|proper)\b" + r"|(?<![a-z])p[kmg]pc" * (words is text)
        if comoving != bool(re.search(physical, words)):
            return comoving
    return True if re.search(r"comoving|(?<![a-z])c[kmg]pc", header) else None
