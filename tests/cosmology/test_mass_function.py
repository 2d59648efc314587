import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Mixed, Tabulated, Thermal
from sheettools.cosmology.mass_function import HalfMode, cold_halos, parted, rms_density
from sheettools.cosmology.spectrum import Spectrum
from sheettools.files.text.spectra import spectrum_in
from sheettools.files.text.tables import read_table
from tests.commands import DATA

OTHERS = json.loads((DATA / "cosmology" / "mass_functions.json").read_text())
COSMOLOGY, K = Cosmology(), np.geomspace(0.06, 300, 1024)
COLD = Spectrum(COSMOLOGY).normalised()


def steepness(nu):
    """The slope of T at the half mode, over that of [1 + αk]^-5."""
    return 10 * (1 - 2 ** (-nu / 5)) / (5 * (1 - 2**-0.2))


@pytest.mark.parametrize("case", OTHERS["tinker"])
def test_the_cold_mass_function_is_that_of_colossus(case):
    spectrum = Spectrum(Cosmology(**case["cosmology"])).normalised()
    ours = cold_halos(spectrum, case["a"], np.array(case["mass"]))
    assert ours == pytest.approx(case["dn_dlnM"], rel=0.005, abs=0)


def test_there_is_no_prediction_beyond_the_fitted_overdensities():
    assert np.isnan(cold_halos(COLD, 3.0, np.array([1e12])))


@pytest.mark.parametrize("case", OTHERS["cutoff"])
def test_the_surviving_share_is_that_of_the_authors_code(case):
    ours = HalfMode(1e9, case["beta"]).surviving(
        case["of"], 1e9 * np.array(case["mass_over_half_mode"])
    )
    assert ours == pytest.approx(case["ratio"], rel=1e-4, abs=0)


@given(st.floats(0.005, 0.3), st.floats(1, 3), st.booleans())
def test_a_cutoff_is_found_whether_it_is_recorded_or_not(alpha, nu, recorded):
    cutoff = Thermal(alpha, nu)
    power = replace(COLD, cutoff=cutoff)(K)
    cold, found, _ = parted(COSMOLOGY, K, power, cutoff if recorded else None)
    tolerance = 1e-3 if recorded else 0.04
    assert found.mass == pytest.approx(cutoff.half_mode_mass(COSMOLOGY), rel=tolerance)
    assert found.steepness == pytest.approx(steepness(nu), rel=tolerance)
    mass = np.array([1e8, 1e14])
    assert rms_density(cold, mass) == pytest.approx(rms_density(COLD, mass), rel=tolerance)


def test_a_boltzmann_codes_table_is_cold_until_it_is_cut():
    table = spectrum_in(read_table(str(DATA / "spectra" / "camb_matterpower_z0.dat")), COSMOLOGY)
    cold, found, _ = parted(COSMOLOGY, table.k, table.power)
    assert found is None and cold(table.k) == pytest.approx(table.power)
    cutoff = Thermal(0.1, 1.12)
    _, found, _ = parted(COSMOLOGY, table.k, table.power * cutoff.transfer(table.k) ** 2)
    assert found.mass == pytest.approx(cutoff.half_mode_mass(COSMOLOGY), rel=0.05)


def test_a_recorded_cutoff_counts_beyond_the_end_of_the_spectrum():
    cutoff = Thermal(1e-3, 1.12)
    _, found, _ = parted(COSMOLOGY, K, replace(COLD, cutoff=cutoff)(K), cutoff)
    expected = cutoff.half_mode_mass(COSMOLOGY), steepness(1.12)
    assert (found.mass, found.steepness) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("level", [0.03, 0.2, 0.7])
@pytest.mark.parametrize("recorded", [False, True])
def test_a_plateau_has_the_cold_spectrum_and_no_prediction(level, recorded):
    k = np.geomspace(1e-3, 300, 400)
    cutoff = Tabulated("", k, level + (1 - level) * Thermal(0.1, 1.12).transfer(k))
    power = replace(COLD, cutoff=cutoff)(k)
    cold, found, unfitted = parted(COSMOLOGY, k, power, cutoff if recorded else None)
    assert found is None and "plateau" in unfitted
    assert cold(k) == pytest.approx(COLD(k), rel=0.01)


def test_mixed_matter_and_a_table_that_stops_early_have_no_prediction():
    mixed, warm = Mixed(1.0, 0.5, COSMOLOGY), Thermal(0.1, 1.12)
    assert "plateau" in parted(COSMOLOGY, K, replace(COLD, cutoff=mixed)(K), mixed).unfitted
    k = K[0.8 * warm.half_mode > K]
    short = Tabulated("", k, warm.transfer(k))
    assert "ends before" in parted(COSMOLOGY, K, replace(COLD, cutoff=short)(K), short).unfitted
    assert "ends before" in parted(COSMOLOGY, k, replace(COLD, cutoff=warm)(k)).unfitted
