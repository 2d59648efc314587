"""Which columns of a table hold a spectrum, and what its header and the flags say about them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.text.quantities import RATIOS, Title, Unit, redshifts_in, units_in
from sheettools.files.text.tables import TextTable
from sheettools.files.text.titles import outside_brackets, respelt, title_rows

NAME_THEM = "name the columns, as in --spectrum-columns k=1,P=2 (or T, Delta2, log10k, ...)"
MONOFONIC_START = "a=ap"  # in the titles of the tables that MUSIC and monofonIC write
PREFERRED = ("p", "delta2", "k3p", "root", "t", "t2", "d", None)
IS_A_RATIO = (
    "a ratio to the cold spectrum, not a spectrum: give it to sheet-ic as --cutoff-table, in place "
    "of --spectrum"
)
# What else a table may hold: by the title of a column, and by the words of a remark.
_OTHER_TABLES = {
    "a correlation function": (r"(r\^?2[ *]*)?xi|w_?p|w\(theta\)|corr", "correlation function"),
    "the rms density in spheres": (r"sigma(\^?2)?(\([mr]\b|_[mr])", r"sigma\([mr]\b"),
    "an angular spectrum": (r"(\S*\)[ *]*)?[cd]_?(l|ell)|ell|multipole", r"angular|\bc_?(l|ell)\b"),
    "a mass function": (r"dn ?/? ?d(ln|log|m)\w*|n\(>|hmf", "mass function"),
    "a profile": (r"rho|v_?circ|density\(r\)", "profile"),
    "a history of growth or expansion": (r"[hedf]\([az]\)", "growth (factor|rate|function)"),
    "a bispectrum or a bias": (r"b\(k|bias|bispectrum", "bispectrum"),
    "a spectrum along lines of sight": (r"p_?(1d|f|flux)", "flux power|1d power"),
    "velocities or potentials": ("weyl", "(velocity|potential) (divergence|power|transfer)"),
}
_NO_WAVENUMBER = re.compile(
    r"(log10|log|ln)?[ _(]*(r|s|radius|separation|distance|m|mass|m_?(\d00[cm]?|vir|h|halo)|l|theta"
    r"|z|redshift|time|lambda|wavelength|frequency)([ _]?[\[(/].*|_\w*(pc|sun).*|\))?"
)


@dataclass(frozen=True)
class Columns:
    """The two that matter. An empty title stands for a column about which nothing is said."""

    k: int
    value: int
    k_title: Title
    value_title: Title
    redshift: int | None = None  # a column of redshifts
    by_flag: bool = False


def columns_of(table: TextTable, named: str | None) -> Columns:
    titles = titles_of(table)
    if named is not None:
        columns = named_columns(table, titles, named)
    elif any(title.species < 4 for title in titles.values() if title.quantity in PREFERRED):
        columns = _titled(table, titles)
    else:
        columns = _untitled(table, titles)
    redshift = next((column for column, title in titles.items() if title.quantity == "z"), None)
    return replace(columns, redshift=None if redshift in (columns.k, columns.value) else redshift)


def units_of(
    table: TextTable, columns: Columns, given: str | None, remedy: str = "--spectrum-units h/Mpc"
) -> tuple[Unit | None, Unit | None]:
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
                f"{remedy}"
            )
        units.append(next(iter(found), None))
    return units[0], units[1]


def redshift_of(table: TextTable, columns: Columns) -> float | None:
    """0 if none is stated; None if it is unknown, but need not be 0."""
    if columns.value_title.redshift is not None:
        return columns.value_title.redshift
    header = "\n".join(map(respelt, table.header))
    if MONOFONIC_START in header or "smaller than camb" in header:
        return None
    stated = redshifts_in(re.sub(r"sigma_?8[^,;\n]*|\w_z\w*", "", header)) or {0.0}
    return stated.pop() if len(stated) == 1 else None


def titles_of(table: TextTable) -> dict[int, Title]:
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

    def says(row: dict[int, Title]) -> bool:
        return any(
            t.quantity in RATIOS or (t.quantity in PREFERRED and t.species < 4)
            for t in row.values()
        )

    return _with_velocities(max(with_k, key=says, default={}), "\n".join(table.header))


def _with_velocities(titles: dict[int, Title], header: str) -> dict[int, Title]:
    """CLASS's t_x is the divergence θ of a velocity, where other codes' T_x is a density's."""
    texts = {title.text for title in titles.values()}
    of_t = {text for text in texts if text.startswith("t_")}
    if not (
        any(f"{density}{text[1:]}" in texts for text in of_t for density in ("d", "delta"))
        or re.search(r"\bt_g\W+(\d+:)?t_b\b|\bt_(i|tot)\b[^,;\n]{0,20}(theta|veloc)", header)
    ):
        return titles
    return {
        column: replace(title, words=title.words | {"theta"}) if title.text in of_t else title
        for column, title in titles.items()
    }


def refuse_other_tables(table: TextTable, by_remarks: bool = False) -> None:
    """Those whose titles say that they hold something else. A remark may say so in passing."""
    rows = [[text for c, text in row.items() if c in table.numeric] for row in table.titles()]
    header = "\n".join(map(respelt, table.header)) * by_remarks
    for what, (title, remark) in _OTHER_TABLES.items():
        pattern = rf"((log10|log|ln)[ _(]*)?({title})(?![a-z])"
        said = [text for row in rows for text in row if re.match(pattern, text)]
        if said := said or [found[0] for found in re.finditer(remark, header)]:
            raise BadInput(
                f"{table.name} holds {what}, as its header says {said[0]!r}: give a table of the "
                "linear density's spectrum against k"
            )
    for first, *others in filter(None, rows):
        is_remark = not by_remarks and (len(others) == 1 and re.search(r"^\d|=|ev$", others[0]))
        if _NO_WAVENUMBER.fullmatch(first) and not is_remark and not titles_of(table):
            raise BadInput(
                f"{table.name} is no spectrum, as its first column is {first!r} and none is a "
                "wavenumber: give a table against k"
            )


def _values(titles: dict[int, Title]) -> dict[int, Title]:
    return {column: title for column, title in titles.items() if title.quantity in PREFERRED}


def k_column(titles: dict[int, Title]) -> int:
    of_k = [column for column, title in titles.items() if title.quantity == "k"]
    return min(of_k, key=lambda column: (len(titles[column].words), titles[column].unit is None))


def _titled(table: TextTable, titles: dict[int, Title]) -> Columns:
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
    if title.species == 3:
        refuse_other_tables(table)
    if title.is_nonlinear:
        raise BadInput(f"{table.name}: {title.text!r} is not linear: give the linear spectrum")
    header = " ".join(map(respelt, table.header))
    if re.search("nonlinear[ _](matter|power|p\\b)", header) and not re.search(
        r"\b(p_?)?lin", header
    ):
        report.warn(
            f"{table.name}: the header speaks of a non-linear spectrum: give the linear one"
        )
    k = k_column(titles)
    return Columns(k, best, titles[k], title)


def _untitled(table: TextTable, titles: dict[int, Title]) -> Columns:
    numeric = table.numeric
    k = k_column(titles) if titles else numeric[0]
    k_title, others = titles.get(k, Title()), [column for column in numeric if column != k]
    if ratios := [title.text for title in titles.values() if title.quantity in RATIOS]:
        raise BadInput(f"{table.name}: {ratios[0]!r} is {IS_A_RATIO}")
    refuse_other_tables(table)
    said = [titles.get(column, Title()) for column in others]
    if said and all(title.is_no_density or title.quantity for title in said):
        raise BadInput(
            f"{table.name}: {said[-1].text!r} is not of the matter's density, but of a velocity, a "
            f"potential, an error or another species: give a table of densities, or {NAME_THEM}"
        )
    if len(others) == 1:
        return Columns(k, others[0], k_title, said[0])
    # The total is column 7 for CAMB and most of CLASS, and column 9 for CLASS 2.9 and axionCAMB.
    for total in (6, 8) if len(numeric) == 9 else (6,):
        if total >= len(numeric) or titles.get(numeric[total], Title()).is_no_density:
            continue
        if _is_a_mixture(table.values[:, numeric[1 : total + 1]]):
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


def named_columns(
    table: TextTable, titles: dict[int, Title], named: str, flag: str = "--spectrum-columns"
) -> Columns:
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
                f"{flag}: {table.name} has no column {where} of numbers; it has "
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
        k = k_column(titles) if titles else table.numeric[0]
        of_k = [(k, titles.get(k, Title()))]
    if (
        (len(of_k), len(others)) != (1, 1)
        or others[0][1].quantity not in (*PREFERRED[:-1], *RATIOS)
        or of_k[0][0] == others[0][0]
    ):
        usage = "P, Delta2, T or d, such as k=1,P=4 or log10k=1,log10Delta2=2"
        usage = usage if "spectrum" in flag else "T or T2, such as k=1,T=3 or 'k[1/Mpc]=1,T2=2'"
        raise BadInput(f"{flag} takes a column of k and another of {usage}; got {named!r}")
    return Columns(of_k[0][0], others[0][0], of_k[0][1], others[0][1], by_flag=True)
