import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import hyp2f1

from sheettools.cosmology import eisenstein_hu
from sheettools.cosmology.background import GRAVITY, Cosmology
from sheettools.cosmology.boltzmann import camb_spectrum
from sheettools.cosmology.cutoffs import Thermal
from sheettools.cosmology.spectrum import Spectrum
from sheettools.errors import BadInput
from tests.commands import DATA

REFERENCE = json.loads((DATA / "cosmology" / "cosmology.json").read_text())
DEFAULT = Cosmology()


def test_growth_agrees_with_colossus():
    known = REFERENCE["growth"]
    assert_allclose(DEFAULT.growth(np.array(known["a"])), known["D"], rtol=known["rtol"])
    assert_allclose(DEFAULT.growth_rate(np.array(known["a"])), known["f"], rtol=known["rtol"])


@pytest.mark.parametrize("omega_m", [0.05, 0.3, 1.0])
def test_growth_is_the_hypergeometric_function_far_into_the_future(omega_m):
    a = np.append(np.geomspace(1e-6, 1e3, 40), 1)
    exact = a * hyp2f1(1 / 3, 1, 11 / 6, -(a**3) * (1 - omega_m) / omega_m)
    assert_allclose(Cosmology(omega_m).growth(a), exact / exact[-1], rtol=1e-12)


def test_second_order_growth_agrees_with_its_integrated_equation():
    known = REFERENCE["second_order_growth"]
    growth, rate = np.transpose([DEFAULT.second_order_growth(a) for a in known["a"]])
    squared = DEFAULT.growth(np.array(known["a"])) ** 2
    assert_allclose(growth / squared, known["D2_over_D_squared"], rtol=known["rtol"])
    assert_allclose(rate, known["f2"], rtol=known["rtol"])
    assert_allclose(Cosmology(1.0).second_order_growth(2.0), (-3 / 7 * 4, 2), rtol=1e-12)


def test_expansion_and_density_agree_with_astropy():
    known = REFERENCE["expansion"]
    hubble = DEFAULT.expansion(np.array(known["a"])) * DEFAULT.hubble
    assert_allclose(hubble, known["H_km_s_Mpc"], rtol=known["rtol"])
    mass = DEFAULT.mean_density * (10 / 32) ** 3
    assert_allclose(mass, REFERENCE["particle_mass"]["mass_Msun_h"], rtol=1e-5)
    assert_allclose(GRAVITY, 4.30091727e-9, rtol=1e-8)


def test_eisenstein_hu_and_sigma8_agree_with_colossus():
    known = REFERENCE["eisenstein_hu"]
    k = np.array(known["k"])
    assert_allclose(eisenstein_hu.transfer(DEFAULT, k), known["wiggles"]["T"], rtol=known["rtol"])
    assert_allclose(Spectrum(DEFAULT).normalised()(k), known["wiggles"]["P"], rtol=known["rtol"])


def test_no_baryons_is_the_limit_of_few():
    k = np.geomspace(1e-4, 100, 30)
    none, few = (eisenstein_hu.transfer(Cosmology(omega_b=b), k) for b in (0, 1e-5))
    assert_allclose(none, few, rtol=1e-3)


@pytest.mark.parametrize("known", REFERENCE["wdm"]["values"])
def test_warm_cutoffs_are_the_published_fits(known):
    cutoff = Thermal.of(known["fit"], known["mass_keV"], DEFAULT)
    found = {
        "alpha": cutoff.alpha,
        "nu": cutoff.nu,
        "k_half_mode": cutoff.half_mode,
        "M_half_mode": cutoff.half_mode_mass(DEFAULT),
        "sigma8_ratio": Spectrum(DEFAULT, cutoff=cutoff).sigma8() / Spectrum(DEFAULT).sigma8(),
    }
    assert found == pytest.approx({name: known[name] for name in found}, rel=1e-4)
    assert cutoff.transfer(cutoff.half_mode) == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["omega_m", "omega_b", "hubble", "sigma8", "ns"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -5.0])
def test_impossible_parameters_are_refused_by_flag(name, value):
    with pytest.raises(BadInput, match=f"^--{name.replace('_', '-')}"):
        Cosmology(**{name: value})


def test_camb_gives_the_spectrum_of_its_own_tables():
    pytest.importorskip("camb")
    index = json.loads((DATA / "spectra" / "index.json").read_text())
    spectrum = Spectrum(DEFAULT, camb_spectrum(DEFAULT, 0.1, 10)).normalised()
    assert_allclose(spectrum(np.array(index["k"])), index["files"][0]["pk_z0"], rtol=index["rtol"])
