"""A cosmology is taken from the file or from a flag. What changes the answer is never guessed."""

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from tests.commands import DATA, shell
from tests.files import foreign
from tests.files.foreign import write_hdf5

LOAD = foreign.lattice(4)
WITHOUT_H = DATA / "ic_formats" / "swift_without_h.hdf5"


def findings(name, **flags):
    with open_snapshot(name, Overrides(**flags)) as snap:
        return snap.findings


def test_monofonic_s_swift_output_needs_h(tmp_path):
    assert "--hubble" in shell(f"sheet-run {WITHOUT_H} -o out", tmp_path, expect=2).stderr
    for flags in {}, {"omega_m": 0.3051}, {"length_unit": "Mpc"}:
        with pytest.raises(BadInput, match="--hubble"):
            sheettools.load(WITHOUT_H, **flags)
    with pytest.warns(UserWarning, match="Omega_m"):
        snap = sheettools.load(WITHOUT_H, hubble=0.7)
    twin = sheettools.load(DATA / "ic_formats" / "monofonic_gadget.hdf5")
    assert (snap.box, snap.cosmology.omega_m) == pytest.approx((20, 0.3051), rel=1e-4)
    assert snap.position == pytest.approx(twin.position, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*length unit taken")
@pytest.mark.parametrize("code", ["gadget", "arepo"])
@pytest.mark.parametrize("unit", ["Mpc", "kpc"])
def test_the_default_h_never_sets_a_length_even_where_it_would_fit(tmp_path, code, unit):
    load = foreign.lattice(4, hubble=0.678)
    name = write_hdf5(tmp_path / "ic.hdf5", load, unit, code=code, HubbleParam=None)
    with pytest.raises(BadInput, match="--hubble"):
        sheettools.load(name)
    assert sheettools.load(name, hubble=0.678).box == pytest.approx(load.box)


@pytest.mark.parametrize("flags", [{}, {"omega_m": LOAD.omega_m}])
@pytest.mark.parametrize(
    ("group", "key", "value", "words"),
    [
        ("Cosmology", "w_0", 0.0, "w0 = 0"),
        ("Cosmology", "Omega_r", -1e-4, "Omega_r = -0.0001"),
        ("Cosmology", "Omega_k", 0.002, "Omega_k = 0.002"),
        ("Header", "wa", np.nan, "wa = nan"),
        ("Header", "OmegaCurvature", -0.05, "Omega_k = -0.05"),
    ],
)
def test_a_curved_or_impossible_background_is_read_but_never_run(
    tmp_path, group, key, value, words, flags
):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, Omega0=None, OmegaLambda=None)
    with h5py.File(name, "r+") as file:
        file.require_group(group).attrs[key] = value
    assert words in findings(name, **flags).obstacles[0]


@pytest.mark.parametrize(
    ("group", "key", "value", "name"),
    [
        ("Cosmology", "w_0", [-0.9], "w0"),
        ("Cosmology", "w_a", 0.1, "wa"),
        ("Cosmology", "Omega_g", 5e-5, "omega_r"),
        ("Header", "W0", -1.1, "w0"),
        ("Header", "w", -0.8, "w0"),
        ("Parameters", "OmegaRadiation", 9e-5, "omega_r"),
        ("Parameters", "Cosmology:w_0", np.bytes_("-0.7"), "w0"),
        ("Parameters", "DarkEnergyParam", -0.7, "w0"),
    ],
)
def test_dark_energy_and_radiation_are_read(tmp_path, group, key, value, name):
    path = write_hdf5(tmp_path / "ic.hdf5", LOAD)
    with h5py.File(path, "r+") as file:
        file.require_group(group).attrs[key] = value
    with open_snapshot(path) as snap:
        assert not snap.findings.obstacles and not snap.findings.warnings
        assert getattr(snap.header.cosmology, name) == float(np.ravel(value)[0])


def test_flat_lambda_spelt_out_runs(tmp_path):
    found = findings(write_hdf5(tmp_path / "ic.hdf5", LOAD, w_0=-1, w_a=0, Omega_k=-9e-5))
    assert not found.obstacles and not found.warnings


@pytest.mark.parametrize(
    "header",
    [
        {"OmegaLambda": 0.0},
        {"Omega0": None, "OmegaLambda": 0.6},
        {"Omega0": None, "OmegaLambda": None, "Omega_Matter": 0.27, "Omega_Lambda": 0.8},
    ],
)
def test_densities_that_do_not_add_up_run_only_if_corrected(tmp_path, header):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, **header)
    assert "not flat" in findings(name).obstacles[0]
    corrected = findings(name, omega_m=LOAD.omega_m)
    assert not corrected.obstacles and "curvature" in corrected.warnings[0]


def test_a_gap_that_neutrinos_could_fill_is_named(tmp_path):
    found = findings(write_hdf5(tmp_path / "ic.hdf5", LOAD, OmegaLambda=0.727))
    assert not found.obstacles and "do not add up" in found.warnings[0]
