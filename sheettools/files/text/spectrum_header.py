"""Which columns of a table hold a spectrum, and what its header and the flags say about them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.text.quantities import Title, Unit, redshifts_in, units_in
from sheettools.files.text.tables import Table
from sheettools.files.text.titles import outside_brackets, respelt, title_rows

NAME_THEM = "name the columns, as in --spectrum-columns k=1,P=2 (or T, Delta2, log10k, ...)"
MONOFONIC_START = "a=ap"  # in the titles of the tables that MUSIC and monofonIC write
PREFERRED = ("p", "delta2", "k3p", "root", "t", "t2", "d", None)


@dataclass(frozen=True)
class Columns:
    """The two that matter. An empty title stands for a column about which nothing is said."""

    k: int
    value: int
    k_title: Title
    value_title: Title
    redshift: int | None = None  # a column of redshifts
    by_flag: bool = False


def columns_of(table: Table, named: str | None) -> Columns:
    titles = _titles(table)
    if named is not None:
        columns = _named(table, titles, named)
    elif any(title.species < 4 for title in titles.values() if title.quantity in PREFERRED):
        columns = _titled(table, titles)
    else:
        columns = _untitled(table, titles)
    redshift = next((column for column, title in titles.items() if title.quantity == "z"), None)
    return replace(columns, redshift=None if redshift in (columns.k, columns.value) else redshift)


def units_of(table: Table, columns: Columns, given: str | None) -> tuple[Unit | None, Unit | None]:
    """Of k and of P: from the flag, else from their titles, else from anywhere in the header."""
    if given is not None:
        of_k, of_power = units_in(f"units {respelt(given)}")
        if len(of_k) != 1 or len(of_power) > 1:
            raise BadInput(
                "--spectrum-units takes the unit of k and, if it differs, that of P: "
                f"h/Mpc, 1/Mpc, h/kpc or '1/Mpc,(Mpc/h)^3'; got {given!r}"
            )
        return of_k.pop(), next(iter(of_power), None)
    said = [units_in(respelt(line)) for line in table.header]
    units = []
    for which, title in enumerate((columns.k_title, columns.value_title)):
        found = {title.unit} if title.unit else set().union(*(line[which] for line in said))
        odd = which == 0 and not found and re.search(r"[\[(/].*(\bc?m\b|\bly|km)", title.text)
        if len(found) > 1 or odd:
            raise BadInput(
                f"{table.name}: the header gives {'kP'[which]} "
                f"{'an unknown unit' if odd else 'more than one unit'}: say which holds, as in "
                "--spectrum-units h/Mpc"
            )
        units.append(next(iter(found), None))
    return units[0], units[1]


def redshift_of(table: Table, columns: Columns) -> float | None:
    """0 if none is stated; None if it is unknown, but need not be 0."""
    if columns.value_title.redshift is not None:
        return columns.value_title.redshift
    header = "\n".join(map(respelt, table.header))
    if MONOFONIC_START in header or "smaller than camb" in header:
        return None
    stated = redshifts_in(re.sub(r"sigma_?8[^,;\n]*|\w_z\w*", "", header)) or {0.0}
    return stated.pop() if len(stated) == 1 else None


def _titles(table: Table) -> dict[int, Title]:
    """Those of the row of titles that has a k and says most."""
    rows = []
    for words in title_rows(table.header):
        # MUSIC and monofonIC title more columns than they write, or fewer.
        if len(words) > 1 and all(re.search(r"\(k,a=\w+\)$", word) for word in words[1:]):
            rows.append(dict(zip(table.numeric, words, strict=False)))
        # CLASS 3.4 writes the title of k twice, so that the others stand one place off.
        elif len(words) > 2 and words[0] == words[1] and words[2].startswith("-t_"):
            rows.append(dict(zip(table.numeric, words[1:], strict=False)))
    parsed = [
        {column: Title.of(text) for column, text in row.items() if column in table.numeric}
        for row in rows or table.titles()
    ]
    with_k = [row for row in parsed if any(title.quantity == "k" for title in row.values())]
    return max(
        with_k, key=lambda row: any(t.species < 4 for t in _values(row).values()), default={}
    )


def _values(titles: dict[int, Title]) -> dict[int, Title]:
    return {column: title for column, title in titles.items() if title.quantity in PREFERRED}


def _k_column(titles: dict[int, Title]) -> int:
    of_k = [column for column, title in titles.items() if title.quantity == "k"]
    return min(of_k, key=lambda column: (len(titles[column].words), titles[column].unit is None))


def _titled(table: Table, titles: dict[int, Title]) -> Columns:
    """The linear spectrum of all matter, at the lowest redshift."""
    usable = {column: title for column, title in _values(titles).items() if title.species < 4}

    def rank(column: int) -> tuple[object, ...]:
        title = usable[column]
        order = PREFERRED.index(title.quantity)
        is_early = MONOFONIC_START in title.text, title.redshift or 0
        return title.is_nonlinear, max(title.species, 1), is_early, title.species, order

    best = min(usable, key=rank)
    title, values = usable[best], table.values
    rivals = [
        c for c in usable if rank(c) == rank(best) and (values[:, c] != values[:, best]).any()
    ]
    if title.species == 3 and len(_values(titles)) > 1:
        rivals += [column for column, other in titles.items() if other.words & {"b", "baryon"}]
    if title.species == 2:  # beside a warm spectrum, a bare one may be the cold one
        rivals += [column for column, other in usable.items() if "wdm" in other.words]
    if rivals := [column for column in rivals if column != best]:
        raise BadInput(
            f"{table.name}: neither {title.text!r} nor {titles[rivals[0]].text!r} is plainly the "
            f"spectrum of all matter: {NAME_THEM}"
        )
    if title.is_nonlinear:
        raise BadInput(f"{table.name}: {title.text!r} is not linear: give the linear spectrum")
    header = " ".join(map(respelt, table.header))
    if re.search("nonlinear[ _](matter|power|p\\b)", header) and not re.search(
        r"\b(p_?)?lin", header
    ):
        report.warn(
            f"{table.name}: the header speaks of a non-linear spectrum: give the linear one"
        )
    k = _k_column(titles)
    return Columns(k, best, titles[k], title)


def _untitled(table: Table, titles: dict[int, Title]) -> Columns:
    numeric = table.numeric
    k = _k_column(titles) if titles else numeric[0]
    k_title, others = titles.get(k, Title()), [column for column in numeric if column != k]
    if len(others) == 1:
        title = titles.get(others[0], Title())
        if title.quantity is not None:
            raise BadInput(
                f"{table.name}: {title.text!r} is not of the matter's density: {NAME_THEM}"
            )
        return Columns(k, others[0], k_title, title)
    # The total is column 7 for CAMB and most of CLASS, and column 9 for CLASS 2.9 and axionCAMB.
    for total in (6, 8) if len(numeric) == 9 else (6,):
        if total < len(numeric) and _is_a_mixture(table.values[:, numeric[1 : total + 1]]):
            return Columns(k, numeric[total], k_title, Title("", "t"))
    raise BadInput(
        f"{table.name} has {len(numeric)} column{'s' * (len(numeric) > 1)} of numbers, and no "
        f"titles that tell which is the spectrum: keep its header, or {NAME_THEM}"
    )


def _is_a_mixture(species: np.ndarray) -> bool:
    """Whether the last column is one weighted sum of the others at every k, as a total is."""
    species = species[np.isfinite(species).all(axis=1) & species.any(axis=1)]
    if len(species) < 2 * species.shape[1] or not species[:, -1].any():
        return False
    species = species / abs(species).max(axis=1, keepdims=True)
    weights = np.linalg.lstsq(species[:, :-1], species[:, -1], rcond=None)[0]
    return bool(abs(species[:, :-1] @ weights - species[:, -1]).max() < 0.01)


def _named(table: Table, titles: dict[int, Title], named: str) -> Columns:
    """From `k=1,P=4`, `P=P_cdm` or `k,-,P`. The column's title fills in the rest."""
    found: list[tuple[int, Title]] = []
    for place, item in enumerate(outside_brackets(respelt(named), ","), start=1):
        name, *rest = outside_brackets(item, "=")
        if name in ("", "-", "_"):
            continue
        where = "=".join(rest) or str(place)
        titled = [c for c, t in titles.items() if where in (t.text, t.text.split(" [")[0])]
        column = int(where[:9]) - 1 if where.isdecimal() else titled[0] if titled else -1
        if column not in table.numeric:
            raise BadInput(
                f"--spectrum-columns: {table.name} has no column {where} of numbers; it has "
                f"{', '.join(str(column + 1) for column in table.numeric)}"
            )
        title, own = Title.of(name), titles.get(column, Title())
        redshift = own.redshift if title.redshift is None else title.redshift
        logarithm = title.logarithm or own.logarithm
        title = replace(title, unit=title.unit or own.unit, redshift=redshift, logarithm=logarithm)
        found.append((column, title))
    of_k = [pair for pair in found if pair[1].quantity == "k"]
    others = [pair for pair in found if pair[1].quantity != "k"]
    if not of_k:
        k = _k_column(titles) if titles else table.numeric[0]
        of_k = [(k, titles.get(k, Title()))]
    if (
        (len(of_k), len(others)) != (1, 1)
        or others[0][1].quantity not in PREFERRED[:-1]
        or of_k[0][0] == others[0][0]
    ):
        raise BadInput(
            "--spectrum-columns takes a column of k and another of P, Delta2, T or d, such as "
            f"k=1,P=4 or log10k=1,log10Delta2=2; got {named!r}"
        )
    return Columns(of_k[0][0], others[0][0], of_k[0][1], others[0][1], by_flag=True)
