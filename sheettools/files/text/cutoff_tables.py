"""A cutoff in a table: k, and T over the cold T."""

import re

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Tabulated
from sheettools.errors import BadInput
from sheettools.files.text.quantities import POWER_RATIO, RATIOS, TRANSFER_RATIO, Title, Unit
from sheettools.files.text.spectra import (
    LARGEST_MISFIT,
    NEAR_ONE,
    TELLING_K,
    misfit,
    undone,
    usable_rows,
)
from sheettools.files.text.spectrum_header import (
    Columns,
    k_column,
    named_columns,
    refuse_other_tables,
    titles_of,
    units_of,
)
from sheettools.files.text.tables import TextTable
from sheettools.files.text.titles import respelt

MOST_ROWS = 4000  # that an attribute of /Initial keeps
FLAG = "--cutoff-columns"

_SQUARED = "t2/t2", "t2", "p", "delta2", "k3p"
_ROOT = re.compile(r"sqrt ?[(\[]?.*|square root.*|\S+\^\(?(1/2|0?\.5).*|(not |un)squared")
_SAYS_SQUARED = re.compile(
    rf"(?<![a-z])({POWER_RATIO}|t(_\w+)?(\(k\))?\)?\^2|t2\b|squared|ratio of (the )?\S*power)"
)
_SAYS_PLAIN = re.compile(
    rf"(?<![a-z])({TRANSFER_RATIO}(?!\S*\^2)|(?<!squared )transfer(?! squared)|t(\(k\))?=)"
)


def cutoff_in(table: TextTable, cosmology: Cosmology, named: str | None = None) -> Tabulated:
    """`named` is the flag that stands in for a header."""
    titles = titles_of(table)
    columns = _found(table, titles) if named is None else named_columns(table, titles, named, FLAG)
    k_title, title = columns.k_title, columns.value_title
    if "log" in (k_title.logarithm, title.logarithm):
        raise BadInput(f"{table.name}: 'log' may have either base: write log10 or ln in its titles")
    unit = units_of(table, columns, None, f"{FLAG} 'k[h/Mpc]=1,T=2'")[0]
    is_squared = _is_squared(table, columns)
    kind = (
        f"k [{unit.of_k if unit else 'h/Mpc, assumed'}] in column {columns.k + 1} and "
        f"{'P/P_cold' if is_squared else 'T/T_cold'} in column {columns.value + 1}"
    )
    k, values = table.finite(columns.k, columns.value).T
    with np.errstate(all="ignore"):
        k = undone(k_title.logarithm, k) / (unit or Unit()).size(cosmology.hubble)
        values = undone(title.logarithm, values)
        table.require(k >= 0, "k is negative: if it is a logarithm, title it log10(k) or ln(k)")
        if is_squared:
            table.require(values >= 0, f"a ratio of powers cannot be negative, in {kind}")
            values = np.sqrt(values)
        rows = usable_rows(table, k, values**2, kind)
        k, values = k[rows], values[rows]
        is_whole = misfit(k, values**2 * k**cosmology.ns, cosmology) < LARGEST_MISFIT
    if abs(values[0] - 1) > NEAR_ONE:
        raise BadInput(
            f"{table.name}, read as {kind}, has T = {values[0]:.4g} at its least k, {k[0]:.4g} "
            "h/Mpc, where a ratio to the cold T is near 1: start it at longer waves, or give a "
            "whole spectrum with --spectrum"
        )
    if is_whole and k[0] < TELLING_K and np.interp(TELLING_K, k, values) < 0.5:
        raise BadInput(
            f"{table.name} falls as a whole transfer function does, not as its ratio to the cold "
            f"one: give it with --spectrum, or state the unit of k, as in {FLAG} 'k[h/kpc]=1,T=2'"
        )
    kept = _thinned(k)
    return Tabulated(f"{table.name}: {kind}", k[kept], values[kept])


def _found(table: TextTable, titles: dict[int, Title]) -> Columns:
    """k, and the only column that is titled as a ratio, or else that starts near 1."""
    k = k_column(titles) if titles else table.numeric[0]
    others = {column: titles.get(column, Title()) for column in table.numeric if column != k}
    if not any(title.quantity in (*RATIOS, "t", "t2") for title in others.values()):
        refuse_other_tables(table)
    fitting = [column for column, title in others.items() if title.quantity in RATIOS] or [*others]
    if len(fitting) > 1:
        first = table.values[np.argmin(table.finite(k))]
        fitting = [column for column in fitting if abs(first[column] - 1) < 2 * NEAR_ONE]
    if len(fitting) != 1:
        raise BadInput(
            f"{table.name} has {len(fitting) or 'no'} columns beside k that start at 1, as T over "
            f"the cold T does: name one, as in {FLAG} k=1,T=2, or give a whole spectrum with "
            "--spectrum"
        )
    return Columns(k, fitting[0], titles.get(k, Title()), others[fitting[0]])


def _is_squared(table: TextTable, columns: Columns) -> bool:
    """By the column's title, or else by the remarks. With no word on it, it is T."""
    quantity = columns.value_title.quantity
    if columns.by_flag or quantity in (*_SQUARED, "t/t"):
        return quantity in _SQUARED
    header = _ROOT.sub("", "\n".join(map(respelt, table.header)))
    if quantity == "t" and not re.search(rf"\bt(\(k\))?=({POWER_RATIO})", header):
        return False
    is_squared = bool(_SAYS_SQUARED.search(header))
    if is_squared and _SAYS_PLAIN.search(header):
        column = columns.value + 1
        raise BadInput(
            f"{table.name}: the header speaks of both T and its square: say which the table holds, "
            f"with {FLAG} T={column} or T2={column}"
        )
    return is_squared


def _thinned(k: np.ndarray) -> np.ndarray:
    """At most MOST_ROWS of them: half spread evenly over the rows, and half over ln k."""
    rows = np.arange(len(k))
    if len(k) <= MOST_ROWS:
        return rows
    by_log = np.interp(np.geomspace(k[0], k[-1], MOST_ROWS // 2), k, rows)
    return np.unique(np.rint([by_log, np.linspace(0, rows[-1], MOST_ROWS // 2)]).astype(int))
