import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sheettools import report
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.initial.linear import linear_spectrum
from sheettools.initial.settings import InitialSettings
from tests.commands import DATA

SPECTRA = DATA / "spectra"
INDEX = json.loads((SPECTRA / "index.json").read_text())
PROBES, EXPECTED = np.array(INDEX["k"]), np.array(INDEX["files"][0]["pk_z0"])
K, P = np.loadtxt(SPECTRA / "camb_matterpower_z0.dat").T
H = Cosmology().hubble


def spectrum_of(path, **changes):
    return linear_spectrum(InitialSettings(32, 10.0, Cosmology(), spectrum=str(path), **changes))


@pytest.fixture
def saved(tmp_path):
    def save(*columns, header=""):
        np.savetxt(tmp_path / "table.txt", np.column_stack(columns), header=header)
        return tmp_path / "table.txt"

    return save


@pytest.fixture
def warnings(monkeypatch):
    heard = []
    monkeypatch.setattr(report, "warn", heard.append)
    return heard


@pytest.mark.parametrize("entry", INDEX["files"], ids=lambda entry: entry["file"])
def test_each_code_s_table_gives_its_spectrum(entry, warnings):
    assert_allclose(spectrum_of(SPECTRA / entry["file"])(PROBES), entry["pk_z0"], rtol=1e-4)
    assert not any(entry["file"] in warning for warning in warnings)


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ((K[::-1], 7 * P[::-1]), ""),
        ((np.append(0, K), np.append(0, P)), ""),
        ((np.repeat(K, 2), np.repeat(P, 2)), ""),
        ((K, np.where(K < 100, P, 0)), ""),
        ((P, 0 * K, K), "P(k) [(Mpc/h)^3]  error  k [h/Mpc]"),
        ((K, P), "k [h Mpc^-1]  P"),
        ((K * H, P / H**3), "k [1/Mpc]  P [Mpc^3]"),
        ((np.log10(K / 1000), np.log10(K**3 * P)), ""),
    ],
)
def test_other_layouts_give_the_same_spectrum(columns, header, saved):
    assert_allclose(spectrum_of(saved(*columns, header=header))(PROBES), EXPECTED, rtol=1e-4)


def test_class_titles_survive_a_spreadsheet(tmp_path):
    rows = np.loadtxt(SPECTRA / "class_tk_z0.dat")
    lines = ["1:k (h/Mpc);2:d_g;3:d_b;4:d_cdm;5:d_ur;6:d_m;7:d_tot;8:phi;9:psi"]
    lines += [";".join(map(str, row)).replace(".", ",") for row in rows]
    (tmp_path / "tk.csv").write_text("\r\n".join(lines), encoding="utf-16")
    clean = spectrum_of(SPECTRA / "class_tk_z0.dat")
    assert np.array_equal(spectrum_of(tmp_path / "tk.csv")(PROBES), clean(PROBES))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ((K[K < 5], P[K < 5]), r"covers k = 1.089e-05 to 4.\d+ .* needs 0.6283 to 17.41"),
        ((K[K > 0.5], P[K > 0.5]), "--keep-amplitude"),
        ((K, P, P), "3 columns"),
        ((K, -P), "line 1: P is negative"),
        ((np.where(K[5] == K, -K, K), P), "line 6: k must be positive"),
        ((K, np.where(K[5] == K, np.nan, P)), "line 6: NaN"),
        ((np.tile(K, 2), np.append(P, 2 * P)), "line 338: this k comes twice"),
        ((K, 0 * P), "holds no spectrum"),
        ((K, 1e300 * P), "no finite spectrum"),
        (np.loadtxt(SPECTRA / "class_tk_z0.dat").T, "keep its header"),
    ],
)
def test_a_table_that_will_not_do_is_refused(columns, cause, saved):
    with pytest.raises(BadInput, match=f"table.txt.*{cause}"):
        spectrum_of(saved(*columns))


def test_a_table_may_keep_its_amplitude(saved):
    spectrum = spectrum_of(saved(K, P / 4), keep_amplitude=True)
    assert_allclose(spectrum(PROBES), EXPECTED / 4, rtol=1e-3)
    assert spectrum.cosmology.sigma8 == pytest.approx(0.81551 / 2, rel=1e-4)
    with pytest.raises(BadInput, match="no amplitude"):
        spectrum_of(SPECTRA / "camb_transfer_z0.dat", keep_amplitude=True)


def test_sigma8_is_extrapolated_with_a_warning(saved, warnings):
    assert_allclose(spectrum_of(saved(K[K > 0.04], P[K > 0.04]))(PROBES), EXPECTED, rtol=0.003)
    assert any("extrapolating" in warning for warning in warnings)


def test_a_transfer_function_taken_for_power_is_pointed_out(saved, warnings):
    spectrum_of(saved(K, np.sqrt(P / K**0.961)))
    assert any("check its columns" in warning for warning in warnings)


def test_a_table_s_own_cutoff_counts_as_resolved(saved, warnings):
    spectrum_of(saved(K, P / (1 + (0.22 * K) ** 2.24) ** 9))
    assert not warnings
