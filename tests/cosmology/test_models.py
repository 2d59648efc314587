"""Cutoffs and backgrounds against other codes, and the advice that follows from a spectrum."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sheettools.cosmology.background import Cosmology, radiation_density
from sheettools.cosmology.cutoffs import Fuzzy, General, Mixed, Tabulated, Thermal, chosen_by
from sheettools.cosmology.resolution import Advice, Scales
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.files.text.spectra import spectrum_in
from sheettools.files.text.tables import read_table
from tests.commands import DATA

REFERENCE = json.loads((DATA / "cosmology" / "models.json").read_text())
DEFAULT = Cosmology()
CLASS = spectrum_in(read_table(str(DATA / "spectra" / "class_pk_z0.dat")), DEFAULT)


@pytest.mark.parametrize("known", REFERENCE["cutoffs"], ids=lambda known: str(known["settings"]))
def test_each_cutoff_agrees_with_another_code(known):
    cosmology = Cosmology(known["omega_m"], known["omega_b"], known["hubble"])
    cutoff = chosen_by(known["settings"], cosmology)
    limit = 5e-3 if known["source"] == "CLASS" else 1e-4
    assert_allclose(cutoff.transfer(np.array(known["k"])), known["T"], rtol=limit)
    if "half_mode_mass" in known:
        found = Scales.of(Spectrum(cosmology, cutoff=cutoff)).half_mode_mass
        assert found == pytest.approx(known["half_mode_mass"], rel=3e-4)


@pytest.mark.parametrize("known", REFERENCE["backgrounds"])
def test_expansion_and_growth_agree_with_boltzmann_codes(known):
    h, a = known["hubble"], np.array(known["a"])
    omega_r = known["radiation"] * radiation_density(h)
    ours = Cosmology(known["omega_m"], hubble=h, w0=known["w0"], wa=known["wa"], omega_r=omega_r)
    for name, function in ("H", ours.expansion), ("D", ours.growth), ("f", ours.growth_rate):
        if name in known:
            assert_allclose(function(a), known[name], rtol=1e-4)
    assert_allclose(ours.matter_share(a), ours.omega_m / a**3 * (100 / ours.expansion(a)) ** 2)


def test_the_solved_growth_joins_the_closed_forms():
    almost, a = Cosmology(w0=-1 + 1e-12), np.geomspace(1e-6, 1e3, 12)
    assert_allclose(almost.growing_mode(a), DEFAULT.growing_mode(a), rtol=1e-7)
    assert_allclose(almost.second_order_growth(0.7), DEFAULT.second_order_growth(0.7), rtol=1e-8)
    exact = [(factor / 8, 3) for factor in (-1 / 3, 10 / 21, -1 / 7)]
    assert_allclose(Cosmology(1.0).third_order_growth(0.5), exact, rtol=1e-8)
    meszaros = a + 2 / 3 * 2**-10 / (1 - 2**-10)
    hot = Cosmology(1 - 2**-10, omega_r=2**-10)
    assert_allclose(hot.growth(a) / meszaros, hot.growth(a[0]) / meszaros[0], rtol=1e-7)


@pytest.mark.parametrize("end", [np.inf, 3.0])
@pytest.mark.parametrize("cutoff", [Thermal(0.2, 1.12), General(0.3, 4, -5), Fuzzy(1e-23, 0.676)])
def test_a_cutoff_inside_a_table_is_found(cutoff, end):
    k = np.geomspace(1e-3, min(end, 50), 2000)
    table = PowerTable("", "", k, Spectrum(DEFAULT, CLASS, cutoff)(k), True)
    exact, found = Scales.of(Spectrum(DEFAULT, CLASS, cutoff)), Scales.of(Spectrum(DEFAULT, table))
    assert cutoff.transfer(np.array(exact.half_mode)) == pytest.approx(0.5, rel=1e-4)
    assert found.half_mode == pytest.approx(exact.half_mode, rel=0.03) and not found.plateau
    # Beyond a table's end, its last slope errs on the safe side.
    assert 0.97 < found.smooth_beyond / exact.smooth_beyond < (1.03 if end > 50 else 1.6)


@pytest.mark.parametrize("fraction", [0.2, 0.7])
def test_a_plateau_is_told_from_a_cutoff_and_from_cold_matter(fraction):
    mixed = Spectrum(DEFAULT, CLASS, Mixed(0.25, fraction, DEFAULT))
    for spectrum in mixed, Spectrum(DEFAULT, replace(CLASS, power=mixed(CLASS.k))):
        text = Advice(Scales.of(spectrum), 1024, 1.0).text()
        assert "plateau" in text and "--scheme nbody --force points" in text
    assert Scales.of(Spectrum(DEFAULT, CLASS)) == Scales(None, None, None, False)


K = np.geomspace(1e-3, 500, 300)
WARM = Thermal(0.05, 1.12)
JITTER = np.random.default_rng(1).lognormal(0, 0.4, len(K))


def both_ways(squared):
    """The scales of this T², as a table of P and as a table of the cutoff."""
    table = PowerTable("", "", K, Spectrum(DEFAULT, CLASS)(K) * squared, True)
    cutoff = Tabulated("", K, np.sqrt(squared))
    return Scales.of(Spectrum(DEFAULT, table)), Scales.of(Spectrum(DEFAULT, cutoff=cutoff))


@pytest.mark.parametrize(
    "noise",
    [4e-4 * (K / 500) ** 3 * JITTER, 2e-3 * (K / 500) ** 2, 3e-4 * JITTER, 0.1 * (K / 500) ** 6],
)
def test_a_noisy_tail_is_no_plateau(noise):
    exact = Scales.of(Spectrum(DEFAULT, cutoff=WARM))
    for found in both_ways(WARM.transfer(K) ** 2 + noise):
        assert not found.plateau
        assert found.smooth_beyond == pytest.approx(exact.smooth_beyond, rel=0.03)
        assert Advice(found, 16, 1.0).text().endswith("needed)")
        assert ("power returns" in Advice(found, 128, 1.0).text()) == (noise.max() > 0.005)


def test_ripples_end_on_a_plateau_only_if_they_do_not_fade():
    for phase in range(6):
        ripples = np.cos(8 * np.log(K) + phase)
        level = WARM.transfer(K) + 0.3 * (1 - WARM.transfer(K)) * (1 + 0.3 * ripples)
        fading = WARM.transfer(K) + (1 - WARM.transfer(K)) * ripples / (1 + (K / 100) ** 2)
        assert all(found.plateau for found in both_ways(level**2))
        assert not any(found.plateau for found in both_ways(fading**2))


@given(st.floats(-3, 0), st.integers(2, 64), st.floats(1, 1000))
def test_each_remedy_is_just_enough(log_alpha, n, box):
    advice = Advice(Scales.of(Spectrum(DEFAULT, cutoff=Thermal(10**log_alpha, 1.12))), n, box)
    least, largest, more = advice.remedies()
    assert replace(advice, n=least).resolved and not replace(advice, n=least - 2).resolved
    assert replace(advice, box=largest).resolved
    assert not replace(advice, box=1.011 * largest).resolved
    assert replace(advice, n=n << more).resolved
    assert advice.resolved if more == 0 else not replace(advice, n=n << more - 1).resolved


@pytest.mark.parametrize(("fit", "excess"), [("viel", 1.058), ("bode", 1.080)])
def test_omega_m_in_place_of_the_dark_matter_s_density_raises_half_mode_masses(fit, excess):
    dark = replace(DEFAULT, omega_m=DEFAULT.omega_m - DEFAULT.omega_b)
    ours, published = (Thermal.of(fit, 1, each).half_mode_mass(DEFAULT) for each in (DEFAULT, dark))
    assert ours / published == pytest.approx(excess, abs=5e-4)
