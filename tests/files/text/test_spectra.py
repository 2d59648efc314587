import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sheettools import report
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.files.text.spectra import spectrum_in
from sheettools.files.text.tables import parse_table
from sheettools.initial.linear import linear_spectrum
from sheettools.initial.settings import InitialSettings
from tests.commands import DATA, shell

SPECTRA = DATA / "spectra"
INDEX = json.loads((SPECTRA / "index.json").read_text())
PROBES, EXPECTED = np.array(INDEX["k"]), np.array(INDEX["files"][0]["pk_z0"])
K, P = np.loadtxt(SPECTRA / "camb_matterpower_z0.dat").T
H = Cosmology().hubble
T, DELTA2 = np.sqrt(P / K**0.961), K**3 * P / (2 * np.pi**2)
OTHER = P * (1 + K) ** 0.2  # a column that must not be taken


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


def test_an_odd_shape_is_taken_at_its_word_with_a_warning(saved, warnings):
    spectrum_of(saved(K, K**-2, header="k [h/Mpc]  P [(Mpc/h)^3]"))
    assert any("check its columns" in warning for warning in warnings)


def test_a_table_s_own_cutoff_counts_as_resolved(saved, warnings):
    spectrum_of(saved(K, P / (1 + (0.22 * K) ** 2.24) ** 9))
    assert not warnings


def read(header, *columns, named=None, units=None, row=" ".join):
    """The table with every third row of these columns."""
    rows = (row([f"{x:.8e}" for x in each]) for each in np.column_stack(columns)[::3])
    return spectrum_in(parse_table("\n".join([header, *rows]), "table"), Cosmology(), named, units)


def assert_is_the_spectrum(table, rtol=1e-5):
    assert_allclose(table.k, K[::3], rtol=1e-5)
    scale = 1 if table.has_amplitude else P[0] / table.power[0]
    assert_allclose(scale * table.power, P[::3], rtol=rtol)


@pytest.mark.parametrize("path", sorted((SPECTRA / "awkward").iterdir()), ids=lambda p: p.name)
def test_awkward_tables_give_the_spectrum(path):
    table = spectrum_in(parse_table(path.read_text(), path.name), Cosmology())
    assert_is_the_spectrum(table, rtol=1e-3)


EARLY = P * Cosmology().growth(0.02) ** 2
MUSIC = "# The power spectrum definition is smaller than CAMB by a factor 8 pi^3.\n"
SPELLINGS = [
    ((K, P), """k P | k/h P | kh pk | k_h Pk_lin | k [h/Mpc] P [Mpc^3/h^3]
     | k(h/Mpc) P(k)((Mpc/h)^3)
     | k [h Mpc^-1] P [h^-3 Mpc^3] | k/(h/Mpc) P/(Mpc/h)^3 | k [hMpc-1] P [h-3Mpc3] | k/h [1/Mpc] P
     | k [1/(Mpc/h)] P | k [(Mpc/h)^-1] P | k [h Mpc⁻¹] P [h⁻³ Mpc³] | k_hMpc P_Mpch3 | x y
     | $k\\,[h\\,\\mathrm{Mpc}^{-1}]$ $P(k)\\,[h^{-3}\\,{\\rm Mpc}^3]$ | k_h_per_Mpc,P_wdm | k and P
     | k_pivot = 0.05 1/Mpc, H0 = 67.6 km/s/Mpc¶k P | box = 100 Mpc¶k P | k P¶Mpc^-1 h  Mpc^3 h^-3
     | wavenumber  power spectrum | k in h/Mpc, not 1/Mpc | from a transfer function, log spaced¶k P
     | sigma8 = 0.8 at z = 0; z_reio = 7.7¶k P"""),
    ((K * H, P / H**3), """k [1/Mpc] P | k (Mpc^-1) P (Mpc^3)
     | k[Mpc**-1],P[Mpc**3] | k_1/Mpc P_Mpc3
     | K [1/MPC] PK [MPC^3] | k [Mpc⁻¹] P [Mpc³] | k*Mpc P/Mpc^3 | k / Mpc^-1   P / Mpc^3
     | k in 1/Mpc, P in Mpc^3 | k in 1/Mpc P in Mpc^3 | k P¶1/Mpc Mpc^3 | units: Mpc¶k P
     | k is in units of Mpc^{-1}¶made today¶k P | k P¶all lengths in Mpc, h = 0.676 | k_invMpc P
     | Column 1: wavenumber (1/Mpc)¶Column 2: matter power spectrum (Mpc^3) | k_per_Mpc P
     | 1:k (1/Mpc) 2:P (Mpc)^3 | columns: k [1/Mpc], P(k) [Mpc^3] | k P¶no factors of h
     | k P [Mpc^3] | wavenumbers in inverse megaparsecs | "k (1/Mpc)";"P (Mpc^3)" | k [/Mpc] P
     | (1) k [Mpc-1] (2) P [Mpc3] | k 1/Mpc P Mpc^3 | h = 0.676¶k [1/Mpc] P(k, z=0) [Mpc^3]"""),
    ((K * H, P), "k [1/Mpc] P [(Mpc/h)^3] | k P¶[Mpc^-1] [Mpc^3 h^-3] | k [1/Mpc] P*h^3 [Mpc^3]"),
    ((K / 1e3, P * 1e9), "k [h/kpc] P [(kpc/h)^3] | k P¶lengths in kpc/h"),
    ((P, K), "P k | P(k) [(Mpc/h)^3]\tk [h/Mpc] | 1 power¶2 k"),
    ((np.log10(K), np.log10(P)), """log10k log10P | log10 k  log10 P(k) | lg(k) lg(P) | logk logPk
     | log_10(k/[h/Mpc]) log_10(P/[Mpc/h]^3) | log₁₀k log₁₀P | k P¶both are logarithms
     | $\\log_{10} k$ $\\log_{10} P$ | log10_k,log10_pk | log10 of k and log10 of P"""),
    ((np.log(K), np.log(P)), "ln k ln P | lnk lnP | log(k) log(P) | ln(k) ln(P(k))"),
    ((np.log(K * H), np.log(P / H**3)), "ln(k*Mpc) ln(P/Mpc^3) | ln(k [1/Mpc]) ln(P [Mpc^3])"),
    ((K, np.log10(P)), "k log10(P) | k logP"),
    ((np.log10(K), np.log10(DELTA2)), "log10(k) log10(Delta^2) | logk logDelta2 | from N-GenIC"),
    ((K, DELTA2), """k Δ² | k Delta^2(k) | k delta_sq | k Delta2_lin | k $\\Delta^2(k)$ | k D2
     | k k^3P(k)/(2pi^2) | k  k^3 P / (2 pi^2) | k k**3*P/(2*pi**2) | k dimensionless power
     | Dimensionless power spectrum¶k P | k Delta_m^2 | k k³P/2π² | k Delta(k)^2"""),
    ((K, P), "k [littleh / Mpc] P [Mpc3 / littleh3] | pivot_scalar [1/Mpc] = 0.05¶k P"),
    ((K * H, P / H**3), "k [1/cMpc] P | k [1/Mpc, no h] P [Mpc^3, no h] | k [Mpc^-1 h^0] P"),
    ((K, np.sqrt(P)), "k sqrt(P)"),
    ((K, T**2), "k T^2 | k T(k)^2"),
    ((K, K**3 * P), "k k^3P | k k^3*P(k)"),
    ((K, T), """k T(k) | k Tk | k transfer | k T_tot | k/h transfer function | k TF
     | a transfer function"""),
    ((K, -T * K**2), "k d_m | k delta_tot | k T"),
    ((K, OTHER, P), """k P_nl P_lin | k P_cdm P_tot | k P(z=1) P(z=0) | k P_z2 P_z0 | k z=1 z=0
     | k Pk_halofit Pk | k P_err P | k sigma_P P | k P(a=0.5) P(a=1) | k P_cb P_m | k Nmodes power
     | k, non-linear P, linear P | k P z=0.5 P z=0 | k Pnl Plin | k P_z0p5 P_z0p0
     | k P_m(z=1) P_tot(z=0) | k P(z=.5) P(z=0)"""),
    ((K, EARLY), "k P(z=49) | at redshift 49¶k P | z = 49.0¶k P | a = 0.02¶k P | z_pk = 49¶k P"),
    ((K, P / (2 * np.pi) ** 3), "k P/(2pi)^3 | k [h/Mpc] P_dtot(k,a=1)"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("columns", "header"),
    [(columns, each.strip()) for columns, headers in SPELLINGS for each in headers.split(" | ")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_is_understood_however_it_is_spelt(columns, header):
    assert_is_the_spectrum(read("# " + header.replace("¶", "\n# "), *columns))


def test_the_tables_of_music_and_monofonic_have_a_shape_but_no_amplitude_today():
    titles = "# k [h/Mpc] P_cdm P_theta_cdm P_bar P_vbar P_total P_vtotal"
    music = read(MUSIC + titles, K, *[OTHER] * 4, EARLY, OTHER)
    titles = "# k [h/Mpc] " + " ".join(f"delta_{name}(k,a=ap)" for name in ("c", "b", "m", "bc"))
    monofonic = read(titles, K, OTHER, OTHER, -np.sqrt(EARLY), *[OTHER] * 5)
    for table in music, monofonic:
        assert not table.has_amplitude
        assert_is_the_spectrum(table)


@pytest.mark.parametrize("titled", [True, False])
def test_the_total_of_class_2_9_is_column_9(titled):
    k, cdm, b, g, ur, ncdm, total = np.loadtxt(SPECTRA / "class_tk_cambformat_7col_z0.dat").T
    names = "cdm", "idm_dr", "b", "g", "ur", "idr", "ncdm", "tot"
    header = "# 1:k (h/Mpc) " + " ".join(f"{i}:-T_{name}/k2" for i, name in enumerate(names, 2))
    table = read(header * titled, k, cdm, 0 * k, b, g, ur, 0 * k, ncdm, total)
    assert_allclose(table.power, (k**0.961 * total**2)[::3], rtol=1e-6)


def test_camb_s_transfer_functions_need_no_header():
    assert_is_the_spectrum(read("", *np.loadtxt(SPECTRA / "camb_transfer_z0.dat").T), rtol=1e-3)


def test_a_column_of_redshifts_selects_the_latest():
    columns = np.repeat([2.0, 0.0], 3 * len(K)), np.tile(K.repeat(3), 2), np.r_[OTHER, P].repeat(3)
    assert_allclose(read("z k P", *columns).power, P, rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "camb {} {}"),
        ("# k P remark", "{} {} as computed, roughly"),
        ("# k P remark", "{} {} run 3"),
        ("model,k,P,note", 'warm 2,{},{},"a, b"'),
        ("| k | P | by |\n|---|---|---|", "| {} | {} | me |"),
    ],
)
def test_text_may_stand_beside_the_spectrum(header, row):
    assert_is_the_spectrum(read(header, K, P, row=lambda cells: row.format(*cells)))


@pytest.mark.parametrize(
    ("header", "columns", "named", "units"),
    [
        ("", (K, T), "k=1,T=2", None),
        ("# k P", (K, DELTA2), "Delta2=2", None),
        ("", (K * H, P / H**3), None, "1/Mpc"),
        ("# k P", (K * H, P), None, "1/Mpc,(Mpc/h)^3"),
        ("", (np.log10(K), np.log10(P)), "log10k,log10P", None),
        ("", (K, *[P / z for z in range(1, 7)]), "k=1,P=2", None),
        ("", (OTHER, EARLY, K), "-,P(z=49),k", None),
        ("# k P_cdm P_wdm", (K, OTHER, P), "P=P_wdm", None),
        ("# k P_cdm P_b", (K, P, OTHER), "P=2", None),
        ("# k P P_wdm", (K, OTHER, P), "P=3", None),
        ("", (K, np.sqrt(P)), "sqrtP=2", None),
        ("# k in 1/Mpc\n# k P", (K, P), None, "h/Mpc"),
        ("# k P_nl", (K, P), "P=2", None),
        ("# k in 1/Mpc\n# k in h/Mpc", (K, P), None, "h/Mpc"),
        ("# k [1/m] P", (K, P), None, "h/Mpc"),
    ],
)
def test_what_is_unsaid_is_refused_until_a_flag_says_it(header, columns, named, units):
    with pytest.raises(BadInput, match=r"--spectrum-(columns|units)|linear spectrum"):
        read(header, *columns)
    assert_is_the_spectrum(read(header, *columns, named=named, units=units))


@pytest.mark.parametrize("named", ["", "k=1", "k=1,P=3", "k=1,P=1", "P=2,T=2", "Q=2", "P=total"])
def test_flags_that_name_no_spectrum_are_refused(named):
    with pytest.raises(BadInput, match="--spectrum-columns"):
        read("", K, P, named=named)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([*"kPTh()[]/^=,; \n013", "Mpc", "log", "z=", "a=", "_"])))
def test_any_header_gives_a_spectrum_or_a_refusal(pieces):
    with contextlib.suppress(BadInput):
        assert np.isfinite(read("#" + "".join(pieces).replace("\n", "\n#"), K, P).power).all()


def test_the_command_takes_the_flags_and_reports_its_reading(saved, tmp_path):
    flags = f"--spectrum {saved(T, K * H)} --spectrum-columns k=2,T=1 --spectrum-units 1/Mpc"
    log = shell(f"sheet-ic -n 4 --threads 1 {flags} -o ic", tmp_path).stderr
    assert "k [1/Mpc] in column 2 and T in column 1" in log
    assert float(log.split("P(1 h/Mpc) = ")[1].split()[0]) == pytest.approx(EXPECTED[1], rel=1e-3)


CLASS_DENSITIES = "d_g d_b d_cdm d_ur d_tot phi psi"


def numbered(titles):
    return "# " + " ".join(f"{i}:{title}" for i, title in enumerate(["k (h/Mpc)", *titles], 1))


@pytest.mark.parametrize(
    ("titles", "density"),
    [
        (f"{CLASS_DENSITIES} t_g t_b t_cdm t_ur t_tot", "d_tot"),
        (f"{CLASS_DENSITIES} t_g t_b t_ur t_tot".upper(), "D_TOT"),
        (f"{CLASS_DENSITIES} h h_prime eta eta_prime H_T_Nb_prime k2gamma_Nb t_m t_tot", "d_tot"),
        ("d_cdm psi t_cdm", "d_cdm"),
        ("theta_tot v_tot Weyl delta_tot", "delta_tot"),
    ],
)
def test_velocities_and_potentials_are_passed_over(titles, density):
    columns = (-T * K**2 * (1 + K) ** (0.02 * (title != density)) for title in titles.split())
    assert_is_the_spectrum(read(numbered(titles.split()), K, *columns))


@pytest.mark.parametrize(
    "titles",
    [
        "t_g t_b t_cdm t_ur t_ncdm[0] t_tot",
        "t_g t_b t_tot phi psi",
        "phi psi",
        *["psi", "Weyl", "v_CDM", "theta_m", "P_vtotal", "P_theta_cdm", "P_tcdm(k,a=1)", "P_θθ"],
    ],
)
def test_velocities_and_potentials_alone_are_refused(titles):
    with pytest.raises(BadInput, match=r"velocit.*potential"):
        read(numbered(titles.split()), K, *[T] * len(titles.split()))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("r [Mpc/h]  xi(r)", "correlation function"),
        ("s,ξ_0", "correlation function"),
        ("M [Msun/h]  sigma(M)", "rms density"),
        ("R σ(R)", "rms density"),
        ("l C_l", "angular"),
        ("1:l 2:TT", "first column is 'l'"),
        ("ell  l(l+1)C_l/2pi", "angular"),
        ("log10(M) dn/dlnM", "mass function"),
        ("r rho", "profile"),
        ("z H(z)", "expansion"),
        ("a D(a)", "growth"),
        ("k B(k)", "bispectrum"),
        ("k P1D", "lines of sight"),
        ("r [Mpc/h]  P(r)", "none is a wavenumber"),
        ("wavelength power", "none is a wavenumber"),
    ],
)
def test_titles_of_something_else_are_believed_whatever_the_shape(header, cause):
    with pytest.raises(BadInput, match=cause):
        read(f"# {header}", K, P)


def test_a_remark_on_something_else_counts_only_if_the_shape_is_wrong():
    remark = "# made for the halo mass function"
    assert_is_the_spectrum(read(remark, K, P))
    assert_is_the_spectrum(read("# mass 3keV", K, P))
    with pytest.raises(BadInput, match="holds a mass function"):
        read(remark, K, K**-1.9)


@pytest.mark.parametrize("named", [None, "k=1,T=2", "P=2"])
@pytest.mark.parametrize("header", ["", "# k T(k)", "# k P", "# k T/T_cdm", "# k P_wdm/P_cdm"])
def test_a_ratio_is_sent_to_its_own_flag(header, named):
    warm = (1 + (0.05 * K) ** 2.24) ** -4.5
    for ratio in warm, 0.3 + 0.7 * warm:
        with pytest.raises(BadInput, match="--cutoff-table"):
            read(header, K, ratio, named=named)


def test_a_spectrum_that_starts_at_one_is_no_ratio():
    assert_is_the_spectrum(read("# k T", K, T / T[0]))
    assert_is_the_spectrum(read("# k P ratio", K, P, 1 / (1 + K)))
    assert np.ptp(read("# k P", K, K**0, named="P=2").power) == 0
