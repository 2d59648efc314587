import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools.analysis.halos.abundance import AbundanceSettings, measure, sample_of
from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Thermal, chosen_by
from sheettools.cosmology.mass_function import HalfMode, cold_halos
from sheettools.cosmology.spectrum import Spectrum
from sheettools.errors import BadInput
from tests.analysis.halos.catalogues import BOX, catalogue, save
from tests.commands import DATA, shell

K, CUTOFF = np.geomspace(0.03, 300, 1024), Thermal(0.1, 1.12)
COLD = Spectrum(Cosmology()).normalised()
SPECTRA = {"cold": (K, COLD(K)), "warm": (K, replace(COLD, cutoff=CUTOFF)(K))}


def box(masses, model=None, seed=1, **changes):
    masses = np.array(masses, float)
    values = {"mass": masses, "m200c": masses, "linear_spectrum": SPECTRA.get(model)}
    values |= {"initial": {"seed": seed} if seed else {}, "min_members": 10} | changes
    return catalogue([[i] for i in range(len(masses))], **values)


def abundance(*boxes, **choices):
    settings = AbundanceSettings(**{"bins": 1} | choices)
    return measure([sample_of(f"c{i}", b, settings) for i, b in enumerate(boxes)], settings)[0]


@given(st.lists(st.floats(10, 14), max_size=30), st.integers(1, 10))
def test_every_halo_is_counted_once_in_its_bin(exponents, bins):
    found = abundance(box(10 ** np.array(exponents)), bins=bins)
    assert found.dn_dlnm.sum() * math.log(10) / bins * BOX**3 == pytest.approx(len(exponents))
    assert found.error**2 * found.count == pytest.approx(found.dn_dlnm**2)
    binned = np.log10(np.repeat(found.mass, found.count))
    assert binned == pytest.approx(sorted(exponents), abs=0.5001 / bins)


def test_the_predictions_are_means_over_the_bins():
    mass = np.geomspace(1e10, 1e11, 200)
    cold = cold_halos(COLD, 0.5, mass)
    warm = cold * HalfMode(CUTOFF.half_mode_mass(Cosmology()), 2.222).surviving("halos", mass)
    for model, curve in ("cold", cold), ("warm", warm):
        found = abundance(box([5e10], model, a=0.5))
        for ours, exact in (found.cold, cold), (found.predicted, curve):
            assert ours == pytest.approx([np.trapezoid(exact, dx=1 / 199)], rel=0.005)


def test_a_spectrum_that_is_not_recorded_can_be_given():
    unknown, recorded = abundance(box([5e10])), abundance(box([5e10], "warm"))
    assert np.isnan(unknown.predicted) and unknown.cold == pytest.approx(recorded.cold, rel=0.005)
    given = abundance(box([5e10]), spectrum=(K, 7 * SPECTRA["warm"][1]))
    assert given.predicted == pytest.approx(recorded.predicted, rel=0.005)
    kept = abundance(box([5e10], given_spectrum=(K, 7 * SPECTRA["warm"][1])))
    assert kept.predicted == given.predicted
    assert abundance(box([5e14]), sigma8=1).cold[-1] > 1.5 * abundance(box([5e14])).cold[-1]


def test_a_satellite_lies_within_r200c_even_across_the_edge_of_the_box():
    centre = np.array([[0.1, 5, 5], [BOX - 0.1, 5, 5], [1, 5, 5]])
    group = box([5e12, 5e11, 5e10], centre=centre, r200c=np.array([0.3, 0.1, 0.05]), host=[1] * 3)
    assert abundance(group).count.tolist() == [1, 0, 1]
    assert abundance(group, of="satellites").count.tolist() == [0, 1]
    assert abundance(group, by_rank=True).count.tolist() == [0, 0, 1]
    found = abundance(group, of="satellites", by_rank=True)
    assert found.count.tolist() == [1, 1]
    above = [5**0.94 * math.exp(-(0.02**1.2)), 0.5**0.94 * math.exp(-(0.2**1.2))]
    assert found.cold[0] / found.of_one[0] == pytest.approx(above[0] - above[1])


def test_false_and_contaminated_haloes_are_left_out():
    masses, real = [5e12, 5e11, 5e10], np.array([1, np.nan, 0])
    listed = box(masses, real=real, with_false=True)
    assert abundance(listed).count.tolist() == [0, 1, 1]
    assert abundance(listed, with_false=True).count.tolist() == [1, 1, 1]
    with pytest.raises(BadInput, match="sheet-subhalos --all"):
        abundance(box(masses), with_false=True)
    zoom = abundance(box(masses, contamination=np.array([0, 0.2, 0]), volume=10.0))
    assert zoom.dn_dlnm * math.log(10) == pytest.approx([0.1, 0, 0.1])


def test_a_part_of_a_box_and_light_neighbours_are_named():
    settings, centre = AbundanceSettings(), np.array([[1.0, 1, 1], [2, 1, 1]])
    for changes, words in [
        ({"is_part": True, "volume": 100.0}, "a part of its box"),
        ({"weighs_neighbours": False, "host": [1, 1]}, "(1) too low an M200c"),
    ]:
        sample = sample_of("c", box([5e12, 5e11], centre=centre, **changes), settings)
        assert words in " ".join(measure([sample], settings)[1])


def test_a_box_counts_only_in_the_bins_above_its_fewest_members():
    cut = box([6e12, 6e11], seed=2, min_members=200)
    found = abundance(box([5e12, 5e11, 5e10]), cut)
    assert found.count.tolist() == [1, 1, 2] and (found.volume / BOX**3).tolist() == [1, 1, 2]
    assert abundance(cut).edges == pytest.approx(np.array([[1e12, 1e13]]))
    assert not len(abundance(box([6e11], min_members=200)))


def test_a_coarse_box_counts_only_in_the_bins_that_it_resolves():
    found = abundance(box([5e12, 5e11, 5e10]), box([6e12, 6e11], seed=2, particle_mass=8e9))
    assert found.count.tolist() == [1, 1, 2] and (found.volume / BOX**3).tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (box([1e12], "cold", a=0.5), "differ in a "),
        (box([1e12], "warm", 2), "differ in the linear spectrum"),
        (box([1e12], "cold", 2, cosmology=Cosmology(ns=0.9)), "differ in --ns"),
        (box([1e12], cosmology=Cosmology(omega_m=0.25)), "differ in --omega-m"),
        (box([1e11], "cold", particle_mass=8e9, settings={"eta": 0.1}), "one --box and --seed"),
        (box([1e11], "cold", volume=10.0), "one --box and --seed"),
        (box([4e12], seed=None, min_members=100), "the same haloes"),
    ],
)
def test_boxes_that_cannot_be_added_are_refused(other, words):
    with pytest.raises(BadInput, match=words):
        abundance(box([5e12], "cold"), other)


def test_other_phases_sizes_and_regions_are_added():
    elsewhere = {"centre": np.full((1, 3), 7.0)}
    for one, other in [
        ({}, {"initial": {"seed": 1, "paired": True}}),
        ({}, {"box": 2 * BOX}),
        ({"seed": None}, {"seed": None, **elsewhere}),
        ({"volume": 10.0}, {"volume": 11.0, **elsewhere}),
    ]:
        assert abundance(box([5e12], **one), box([5e12], **other)).count.sum() == 2
    with pytest.raises(BadInput, match="the same haloes"):
        abundance(box([5e12], volume=10.0), box([5e12], volume=11.0))


def test_a_file_of_sheet_halos_is_counted_without_predictions():
    halos = sheettools.load(DATA / "version-1" / "halos.hdf5")
    found = abundance(replace(halos, m200c=10 * halos.mass, r200c=0 * halos.r200c))
    assert found.count.sum() == 2 and np.isnan(found.cold).all()
    with pytest.raises(BadInput, match="sheet-subhalos"):
        abundance(halos, of="satellites")


def test_the_command_prints_what_it_writes_and_all_of_it_can_be_drawn(tmp_path):
    save(tmp_path / "warm", box([5e12, 5e11, 4e11], "warm"))
    save(tmp_path / "empty", box([], "warm", 2))
    table = np.loadtxt(shell("sheet-abundance empty - < warm", tmp_path).stdout.splitlines())
    shell(
        "sheet-abundance warm empty -o both && sheet-abundance empty -o - "
        "| sheet-plot both - --show mass-function,ratio --dpi 50 -o both.png",
        tmp_path,
    )
    found = sheettools.load(tmp_path / "both")
    columns = found.mass, found.dn_dlnm, found.error, found.count, found.cold, found.predicted
    assert table == pytest.approx(np.column_stack(columns)) and found.volume[0] == 2 * BOX**3


def test_mixed_dark_matter_has_the_cold_curve_and_no_prediction():
    record = {"wdm_mass": 1.0, "warm_fraction": 0.2}
    power = replace(COLD, cutoff=chosen_by(record, Cosmology()))(K)
    found = abundance(box([5e10], linear_spectrum=(K, power), initial=record))
    assert np.isnan(found.predicted).all()
    assert found.cold == pytest.approx(abundance(box([5e10], "cold")).cold)


def test_a_table_with_a_plateau_has_none_either():
    power = COLD(K) * (0.2 + 0.8 * CUTOFF.transfer(K)) ** 2
    for changes, spectrum in ({"linear_spectrum": (K, power)}, None), ({}, (K, power)):
        settings = AbundanceSettings(bins=1, spectrum=spectrum)
        found, notes = measure([sample_of("c", box([5e10], **changes), settings)], settings)
        assert np.isnan(found.predicted).all() and "plateau" in notes[2]
        assert found.cold == pytest.approx(abundance(box([5e10], "cold")).cold, rel=0.02)
