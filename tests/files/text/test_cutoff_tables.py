import numpy as np
import pytest
from numpy.testing import assert_allclose

from sheettools.cosmology import eisenstein_hu
from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Fuzzy, Thermal
from sheettools.errors import BadInput
from sheettools.files.text.cutoff_tables import MOST_ROWS, cutoff_in
from sheettools.files.text.tables import parse_table

COSMOLOGY, WARM = Cosmology(), Thermal(0.05, 1.12)
K, PROBES = np.geomspace(1e-3, 100, 120), np.geomspace(1e-5, 90, 50)
T, H = WARM.transfer(K), COSMOLOGY.hubble
P = np.exp(eisenstein_hu.log_power(COSMOLOGY, K))
WHOLE = np.sqrt(P / K**COSMOLOGY.ns)


def read(header, *columns, named=None):
    lines = [f"# {line}" for line in header.split("¶")]
    lines += [" ".join(f"{x:.9e}" for x in row) for row in np.column_stack(columns)]
    return cutoff_in(parse_table("\n".join(lines), "table"), COSMOLOGY, named)


SPELLINGS = [
    ((K, T), """ | k T | k [h/Mpc] T(k) | k T/T_cold | k T_wdm(k) / T_cdm(k) | k ratio | x y
     | k sqrt(P_wdm/P_cdm) | T = sqrt(P_wdm/P_cdm) | T^2 = P/P_cdm¶k T | alpha = 0.05 Mpc
     | T over the cold T (not squared) | k d_wdm/d_cdm | k T_rel | k (P/P_cdm)^0.5
     | k (P_wdm/P_cdm)^(1/2) | k T_2keV"""),
    ((K, T**2), """k T^2 | k T(k)^2 | k T^2(k) | k T² | k P/P_cdm | k P_wdm(k)/P_cdm(k) | k Pk_ratio
     | k (T/T_cdm)^2 | k T_wdm^2/T_cdm^2 | ratio of power spectra | k power ratio | k T_squared
     | P_WDM / P_CDM¶k ratio | k,Pwdm/Pcdm | k $P_{\\rm WDM}/P_{\\Lambda CDM}$ | k T_wdm^2
     | k |T|^2 | squared transfer function | k P_sterile/P_LCDM"""),
    ((K * H, T), "k [1/Mpc] T | k in Mpc^-1¶k T | k T¶1/Mpc 1"),
    ((K / 1e3, T), "k [h/kpc] T"),
    ((np.log10(K), np.log(T)), "log10(k) ln(T)"),
    ((T[::-1], K[::-1]), "T k"),
    ((np.append(0, K), np.append(1, T)), ""),
    ((K, P * T**2, P, T**2), "k P_wdm P_cdm P_wdm/P_cdm"),
    ((K, T, T / 100), "k T error"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("columns", "header"),
    [(columns, each.strip()) for columns, headers in SPELLINGS for each in headers.split(" | ")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_is_understood_however_it_is_spelt(columns, header):
    assert_allclose(read(header, *columns).transfer(PROBES), WARM.transfer(PROBES), rtol=1e-3)


@pytest.mark.parametrize(
    ("header", "columns", "named"),
    [
        ("k T_1keV T_3keV", (K, T, T**0.1), "T=T_1keV"),
        ("", (K * H, T, T**2), "k[1/Mpc]=1,T2=3"),
        ("T(k) = P_wdm/P_cdm¶k T", (K, T**2), "T2=2"),
        ("k in 1/Mpc¶k in h/Mpc", (K, T), "k[h/Mpc],T"),
    ],
)
def test_what_is_in_doubt_is_refused_until_the_flag_says_it(header, columns, named):
    with pytest.raises(BadInput, match="--cutoff-columns"):
        read(header, *columns)
    found = read(header, *columns, named=named)
    assert_allclose(found.transfer(PROBES), WARM.transfer(PROBES), rtol=1e-3)


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("k P", (K, P), "with --spectrum"),
        ("", (K, WHOLE / WHOLE[0]), "whole transfer function"),
        ("", (K, 100 * T), "T = 100"),
        ("", (K[K > 5], T[K > 5]), "longer waves"),
        ("k T^2", (K, T - 0.1), "cannot be negative"),
        ("", (np.log10(K), T), "logarithm"),
        ("logk T", (np.log10(K), T), "either base"),
        ("", (np.tile(K, 2), np.append(T, T**2)), "comes twice"),
        ("r xi", (K, T), "correlation function"),
        ("", (K,), "no columns beside k"),
    ],
)
def test_a_table_that_is_no_cutoff_is_refused(header, columns, cause):
    with pytest.raises(BadInput, match=cause):
        read(header, *columns)


def test_a_long_table_of_a_t_that_changes_sign_is_thinned_and_followed():
    k, fuzzy = np.linspace(0.01, 60, 5000), Fuzzy(1e-22, H)
    found = read("", k, fuzzy.transfer(k))
    assert len(found.k) <= MOST_ROWS and found.values.min() < -0.05
    assert_allclose(found.transfer(PROBES), fuzzy.transfer(PROBES), atol=1e-5)


def test_a_table_carries_on_as_it_ends():
    beyond = np.array([30.0, 1e3])
    falling = read("", K[K < 25], T[K < 25]).transfer(beyond)
    assert WARM.transfer(30.0) < falling[0] < 1.5 * WARM.transfer(30.0) and falling[1] < 1e-8
    assert read("", K, 0.2 + 0.8 * T).transfer(beyond)[1] == pytest.approx(0.2, rel=1e-4)
    assert read("", K, T.round(3)).transfer(beyond)[1] < 1e-100
