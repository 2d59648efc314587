"""Linear spectra in the tables of CAMB, CLASS and N-GenIC, and in plain columns."""

import re

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.spectrum import PowerTable
from sheettools.errors import BadInput
from sheettools.files.text.tables import Table

CAMB_TOTAL = 6  # by position, since CLASS 3.4 writes the titles of this layout one place off
LARGEST_PEAK_IN_KPC = 5e-4  # P peaks near 0.016 h/Mpc, which is 1.6e-5 h/kpc

_K_TITLE = re.compile(r"k(/h|h|_.*)?")
_POWER_TITLE = re.compile(r"p(_?k|_?lin\w*|ower)?")
_K_WITHOUT_H = re.compile(
    r"\bk\s*(in\s|[\[(_])\s*(1\s*/\s*mpc|mpc\s*(\^|\*\*)?[{(]?-1)(?![})]?\s*\*?h)"
)


def spectrum_in(table: Table, cosmology: Cosmology) -> PowerTable:
    """Work out what kind of table this is, and return its k and P."""
    with np.errstate(all="ignore"):
        kind, k, power = _columns(table, cosmology)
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
    return PowerTable(table.name, kind, k[rows], power[rows], "transfer" not in kind)


def _columns(table: Table, cosmology: Cosmology) -> tuple[str, np.ndarray, np.ndarray]:
    width = table.values.shape[1]
    numbered = re.findall(r"\b(\d{1,3}):(d_\w+)", " ".join(table.header))
    titles = table.titles
    densities = {title: column for column, title in enumerate(titles) if title.startswith("d_")}
    densities |= {title: int(number) - 1 for number, title in numbered}
    if densities:
        column = densities.get("d_m") or densities.get("d_tot") or width
        if not 0 < column < width:
            raise BadInput(f"{table.name} has no column d_m or d_tot: use CLASS's pk file instead")
        k, density = table.finite(0, column).T
        return "CLASS transfer functions", k, k ** (cosmology.ns - 4) * density**2

    named = [
        [column for column, title in enumerate(titles) if pattern.fullmatch(title)]
        for pattern in (_K_TITLE, _POWER_TITLE)
    ]
    if all(len(columns) == 1 for columns in named):
        return _plain(table, cosmology, named[0][0], named[1][0])
    if width > CAMB_TOTAL:
        k, transfer = table.finite(0, CAMB_TOTAL).T
        ends = transfer[[k.argmin(), k.argmax()]]
        if not ends[0] > abs(ends[1]):
            raise BadInput(
                f"{table.name}: column 7 does not fall with k as CAMB's total transfer function "
                "does; if CLASS wrote this table, keep its header"
            )
        return "transfer functions in CAMB's layout", k, k**cosmology.ns * transfer**2
    if width != 2:
        raise BadInput(
            f"{table.name} has {width} column{'s' * (width > 1)}, and is no table of CAMB or "
            "CLASS: keep just k [h/Mpc] and P, or title those two columns k and P"
        )
    if _is_logarithmic(table.values[:, 0]):
        return _ngenic(table)
    return _plain(table, cosmology, 0, 1)


def _plain(table: Table, cosmology: Cosmology, *columns: int) -> tuple[str, np.ndarray, np.ndarray]:
    k, power = table.finite(*columns).T
    if table.header and _K_WITHOUT_H.search(table.header[-1].lower()):
        h = cosmology.hubble
        return "k [1/Mpc] and P [Mpc³]", k / h, power * h**3
    return "k and P", k, power


def _ngenic(table: Table) -> tuple[str, np.ndarray, np.ndarray]:
    """log10 k and log10 Δ². The file does not state k's unit, but the peak of P shows it."""
    k, variance = 10 ** table.finite(0, 1).T
    kind = "log10 k and log10 Δ², as for N-GenIC"
    if k.min() < k[np.argmax(variance / k**3)] < min(LARGEST_PEAK_IN_KPC, k.max()):
        k, kind = 1000 * k, f"{kind}, with k in h/kpc"
    return kind, k, 2 * np.pi**2 * variance / k**3


def _is_logarithmic(k: np.ndarray) -> bool:
    """One stray minus sign does not make a long table one of logarithms."""
    return int(np.count_nonzero(k < 0)) > (len(k) > 20)
