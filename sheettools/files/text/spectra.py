"""The linear spectrum in a table.

What the header or a flag says is taken at its word. What they leave open has a usual meaning, which
the numbers must bear out: at long waves, any spectrum is near the shape of Eisenstein & Hu's.
"""

import itertools
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from sheettools import report
from sheettools.cosmology import eisenstein_hu
from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.spectrum import PowerTable
from sheettools.errors import BadInput
from sheettools.files.text.quantities import RATIOS, Unit, is_over_2pi_cubed
from sheettools.files.text.spectrum_header import (
    IS_A_RATIO,
    MONOFONIC_START,
    NAME_THEM,
    Columns,
    columns_of,
    redshift_of,
    refuse_other_tables,
    units_of,
)
from sheettools.files.text.tables import TextTable
from sheettools.files.text.titles import respelt

LONG_WAVES = 1e-3, 0.3  # h/Mpc, above any usual warm cutoff
LARGEST_MISFIT = math.log(10)  # the spread of ln P about the fit's, over the long waves
GOOD_FIT, BETTER_FIT = 0.15, 3  # a rival wins if the usual reading is not good, and this much worse
TELLING_K = 0.1  # h/Mpc: here a whole T has fallen far, and its ratio to the cold one has not
NEAR_ONE = 0.05  # how far from 1 a ratio to the cold T may start

_SHOWN = {
    "p": "P",
    "delta2": "Delta2",
    "k3p": "k3P",
    "t": "T",
    "t2": "T2",
    "d": "d",
    "root": "sqrtP",
}
_WITH_AMPLITUDE = "p", "delta2", "k3p"
_MENTIONS = {"delta2": r"delta_?\^?2|dimensionless|k\^?3", "t": r"transfer|\bt\(k\)"}
_UNITS = Unit(), Unit(over_h=False), Unit("kpc")


@dataclass(frozen=True)
class Reading:
    """One meaning of the two columns."""

    quantity: str
    k_logarithm: str | None
    logarithm: str | None
    unit: Unit
    power_unit: Unit | None = None  # if not that of k

    def spectrum(self, pair: np.ndarray, cosmology: Cosmology) -> tuple[np.ndarray, np.ndarray]:
        """k in h/Mpc, and P in (Mpc/h)³ or with no amplitude."""
        h, ns = cosmology.hubble, cosmology.ns
        k = undone(self.k_logarithm, pair[:, 0]) / self.unit.size(h)
        value = undone(self.logarithm, pair[:, 1])
        if self.quantity == "p":
            return k, value * (self.power_unit or self.unit).size(h) ** 3
        if self.quantity in ("delta2", "k3p"):
            return k, value / k**3 * (2 * np.pi**2 if self.quantity == "delta2" else 1)
        if self.quantity == "t2":
            return k, value * k**ns
        return k, value**2 * k ** {"t": ns, "d": ns - 4, "root": 0}[self.quantity]

    @property
    def names(self) -> tuple[str, str]:
        return f"{self.k_logarithm or ''}k", f"{self.logarithm or ''}{_SHOWN[self.quantity]}"


def spectrum_in(
    table: TextTable, cosmology: Cosmology, named: str | None = None, units: str | None = None
) -> PowerTable:
    """Its k and P. `named` and `units` are the flags that stand in for a header."""
    columns = columns_of(table, named)
    redshift = redshift_of(table, columns)
    if columns.redshift is not None:
        redshifts = table.finite(columns.redshift)[:, 0]
        redshift, rows = max(float(redshifts.min()), 0), redshifts == redshifts.min()
        table = replace(table, values=table.values[rows], lines=table.lines[rows])
    pair, stated = table.finite(columns.k, columns.value), units_of(table, columns, units)
    header = "\n".join(map(respelt, table.header))
    with np.errstate(all="ignore"):
        if columns.value_title.quantity in RATIOS or _holds_a_ratio(columns, pair, stated[0]):
            raise BadInput(
                f"{table.name}: column {columns.value + 1} starts level at 1, so it is {IS_A_RATIO}"
            )
        usual, rivals = _readings(columns, stated, header, pair[:, 0])
        rivals = [each for each in rivals if units is None or each.unit == stated[0]]
        misfits = {
            each: misfit(*each.spectrum(pair, cosmology), cosmology) for each in usual + rivals
        }
        reading, rival = (min(each, key=misfits.__getitem__) for each in (usual, rivals or usual))
        own, other = misfits[reading], misfits[rival]
        if own > GOOD_FIT and not (columns.by_flag or columns.value_title.quantity):
            refuse_other_tables(table, by_remarks=True)
        if own > max(GOOD_FIT, BETTER_FIT * other) and other < LARGEST_MISFIT / BETTER_FIT:
            doubt = _doubt(table, columns, reading, rival)
            if columns.k_title.unit is None or rival.names != reading.names:
                raise BadInput(doubt)
            report.warn(doubt)  # a title's own unit stands: the cosmology may be another
        k, power = reading.spectrum(pair, cosmology)
        kind = _described(columns, reading, stated[0] is None)
        rows = usable_rows(table, k, power, kind)
    says_power = columns.value_title.quantity in _WITH_AMPLITUDE
    if own > LARGEST_MISFIT and not (columns.by_flag or says_power):
        raise BadInput(
            f"{table.name}, read as {kind}, is far from the shape of a ΛCDM spectrum, and no title "
            f"bears that reading out: keep its header, or {NAME_THEM}"
        )
    if reading.quantity == "p" and (is_over_2pi_cubed(header) or "(k,a=" in header):
        power, kind = power * (2 * np.pi) ** 3, f"{kind}, over (2π)³"
    has_amplitude = reading.quantity in _WITH_AMPLITUDE
    if has_amplitude and redshift:
        power, kind = (
            power / cosmology.growth(1 / (1 + redshift)) ** 2,
            f"{kind}, at z = {redshift:g}",
        )
    elif has_amplitude and redshift is None:
        has_amplitude, kind = False, f"{kind}, at an unknown redshift"
    return PowerTable(table.name, kind, k[rows], power[rows], has_amplitude)


def misfit(k: np.ndarray, power: np.ndarray, cosmology: Cosmology) -> float:
    """The spread of ln P about Eisenstein & Hu's, over the long waves or the longest there are."""
    good = (k > 0) & (power > 0) & np.isfinite(k * power)
    if good.sum() < 2 or max(np.sum(k < 0), np.sum(power < 0)) > 1 + len(k) // 10:
        return math.inf
    order = np.argsort(k[good])
    k, power = k[good][order], power[good][order]
    low = max(LONG_WAVES[0], k[0])
    high = min(max(LONG_WAVES[1], 3 * low), k[-1])
    if high < 2 * low:
        return math.inf
    probes = np.geomspace(low, high, 32)
    ratio = np.interp(np.log(probes), np.log(k), np.log(power))
    spread = np.ptp(ratio - eisenstein_hu.log_power(cosmology, probes))
    return float(spread) if np.isfinite(spread) else math.inf


def _holds_a_ratio(columns: Columns, pair: np.ndarray, unit: Unit | None) -> bool:
    """Whether the values are level at 1 on long waves, and then fall.

    A whole T that is scaled to start at 1 has fallen to 0.1 or 0.2 by 0.1 h/Mpc.
    """
    k, value = pair[np.argsort(pair[:, 0])].T
    k = undone(columns.k_title.logarithm or ("log10" if k[0] < 0 else None), k)
    k, value = k / (unit or Unit()).size(1), undone(columns.value_title.logarithm, value)
    later = np.interp(max(TELLING_K, 1.5 * k[0]), k, value)
    starts_at_one = abs(value[0] - 1) < 2 * NEAR_ONE  # it may be squared
    return bool(starts_at_one and 0.7 < later < 1.2 and value.min() < 0.99 * value[0])


def _readings(
    columns: Columns, stated: tuple[Unit | None, Unit | None], header: str, k: np.ndarray
) -> tuple[list[Reading], list[Reading]]:
    """The meanings that may be taken, and those that are only there to show a mistake."""
    title, (unit, power_unit) = columns.value_title, stated
    logarithms: list[tuple[str | None, ...]] = list(
        itertools.product(*(_bases(each.logarithm) for each in (columns.k_title, title)))
    )
    quantities = [title.quantity or "p"]
    units = [unit or power_unit or Unit()]
    # One stray minus sign does not make a long table one of logarithms.
    is_logarithmic = logarithms[0][0] is None and np.count_nonzero(k < 0) > (len(k) > 20)
    every_logarithm: list[tuple[str | None, ...]] = list(
        itertools.product(("log10", "ln"), ("log10", "ln", None))
    )
    if not columns.by_flag:
        if is_logarithmic and title.quantity is None:  # N-GenIC's
            logarithms, quantities = [("log10", "log10")], ["delta2"]
        if is_logarithmic and re.search(r"\b(log|ln\b)", header):
            logarithms, quantities = every_logarithm, [*quantities, title.quantity or "p"]
        if MONOFONIC_START in title.text and title.quantity == "d":
            quantities = ["root"]
        elif title.quantity in ("t", "d") and title.text:  # each code has its own convention
            quantities += ["t", "d"]
        elif title.quantity is None and title.species < 4:
            quantities += ["t"]
        if title.quantity in (None, "p"):
            quantities += [name for name, said in _MENTIONS.items() if re.search(said, header)]
    if unit is None and quantities[0] == "delta2" and logarithms[0][0]:  # N-GenIC has both
        units.append(Unit("kpc"))

    def combined(quantities: list[str], logarithms: list, units: list[Unit]) -> list[Reading]:
        every = itertools.product(quantities, logarithms, units)
        return [Reading(name, of_k, of_p, unit, power_unit) for name, (of_k, of_p), unit in every]

    usual = combined(quantities, logarithms, units)
    if not columns.by_flag and title.quantity in (None, "p") and title.unit is None:
        quantities = [*quantities, "p", "delta2", "t", "t2", "root"]
        logarithms = logarithms + (every_logarithm if is_logarithmic else [(None, "log10")])
    units = [*units, *_UNITS]
    return usual, [each for each in combined(quantities, logarithms, units) if each not in usual]


def _bases(logarithm: str | None) -> tuple[str | None, ...]:
    return ("log10", "ln") if logarithm == "log" else (logarithm,)


def undone(logarithm: str | None, values: np.ndarray) -> np.ndarray:
    return values if logarithm is None else np.exp(values) if logarithm == "ln" else 10**values


def _doubt(table: TextTable, columns: Columns, reading: Reading, rival: Reading) -> str:
    def flags(each: Reading) -> str:
        k, value = each.names
        named = f"{k}={columns.k + 1},{value}={columns.value + 1}"
        return f"--spectrum-columns {named} --spectrum-units {each.unit.of_k}"

    return (
        f"{table.name}: by their shape in this cosmology, the columns look like "
        f"{' and '.join(rival.names)} with k in {rival.unit.of_k}: add {flags(rival)} if so, or "
        f"else {flags(reading)}"
    )


def _described(columns: Columns, reading: Reading, unit_is_assumed: bool) -> str:
    k, value = reading.names
    if reading.quantity == "p":
        value += f" [{(reading.power_unit or reading.unit).of_power}]"
    k += f" [{reading.unit.of_k}{', assumed' * unit_is_assumed}]"
    title = f" ({columns.value_title.text})" if columns.value_title.words else ""
    return f"{k} in column {columns.k + 1} and {value} in column {columns.value + 1}{title}"


def usable_rows(table: TextTable, k: np.ndarray, power: np.ndarray, kind: str) -> np.ndarray:
    """Those with k above 0, each k once, in rising order."""
    is_mode = k != 0
    table.require(np.isfinite(k) & (k >= 0), f"k must be positive in this table of {kind}")
    usable = np.isfinite(power) & (power >= 0)
    table.require(usable | ~is_mode, f"P is negative or overflows in this table of {kind}")
    _, firsts, groups = np.unique(np.log(k), return_index=True, return_inverse=True)
    table.require(
        (power == power[firsts][groups]) | ~is_mode,
        "this k comes twice, with different values; keep one redshift and one spectrum in a file",
    )
    rows = firsts[is_mode[firsts]]
    if len(rows) < 2 or not power[rows].any():
        raise BadInput(f"{table.name} holds no spectrum: it needs two rows or more, with P above 0")
    return rows
