import h5py
import numpy as np
import pytest

from sheettools.analysis.morphology import ClassifySettings, classify
from sheettools.analysis.stored_sheet import StoredSheet
from sheettools.errors import BadInput
from sheettools.files.kinds import morphology as morphology_file
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.synthetic import write_waves
from tests.commands import DATA, shell

GADGET = DATA / "analysis" / "gadget4_a1.hdf5"
WAVES = (2.0, 1.6, 1.2)


def classified(path, **settings):
    with open_snapshot(str(path), Overrides()) as snap:
        return classify(snap, ClassifySettings(**settings))


@pytest.mark.parametrize("source", ["gde", "fd"])
def test_crossed_waves_have_their_exact_classes_densities_and_epsilon(tmp_path, source):
    stretch = write_waves(tmp_path / "waves.hdf5", WAVES)
    differenced = 1 - (1 - stretch) * np.sinc(2 / 16)  # of a sine with 16 points a period
    density = {"gde": 1 / abs(stretch.prod(axis=-1)), "fd": 1 / abs(differenced.prod(axis=-1))}
    result = classified(tmp_path / "waves.hdf5", source=source)
    assert (result.classes == (stretch < 0).sum(axis=-1)).all()
    np.testing.assert_allclose(result.stream_density, density[source], rtol=1e-6)
    epsilon = abs(density["gde"] - density["fd"]) / (density["gde"] + density["fd"])
    np.testing.assert_allclose(result.epsilon, epsilon, atol=1e-6)


def test_the_table_the_distribution_and_the_file_agree(tmp_path):
    folded = (write_waves(tmp_path / "pancake.hdf5", (2.0, 0, 0)) < 0).any(axis=-1).mean()
    table = shell("sheet-classify < pancake.hdf5", tmp_path).stdout.splitlines()
    rows = [line.split() for line in table if not line.startswith("#")]
    assert [row[0] for row in rows] == ["void", "pancake", "filament", "halo"]
    assert [float(row[1]) for row in rows] == [1 - folded, folded, 0, 0]
    assert [row[2] == "nan" for row in rows] == [False, False, True, True]

    line = (
        "sheet-classify pancake.hdf5 --convergence && sheet-classify pancake.hdf5 -o classes.hdf5"
    )
    shares = np.loadtxt(shell(line, tmp_path).stdout.splitlines())[:, 2:].T
    with h5py.File(tmp_path / "classes.hdf5") as file:
        result = morphology_file.Morphology.read(file)
    assert shares[:3].sum(axis=1) == pytest.approx(1)
    assert shares[0] == pytest.approx((1 - folded) * shares[1] + folded * shares[2])
    np.testing.assert_allclose(shares, result.epsilon_distribution, rtol=1e-6)
    assert float(rows[0][2]) == pytest.approx(np.median(result.epsilon[result.classes == 0]))


@pytest.mark.parametrize("scheme", ["release", "sheet"])
def test_particles_take_the_class_of_the_nearest_tracer(tmp_path, scheme):
    turned = (write_waves(tmp_path / "waves.hdf5", WAVES, scheme=scheme) < 0).sum(axis=-1)
    q = (np.arange(32) + 0.5) / 2 if scheme == "release" else np.arange(16)
    nearest = np.rint(q).astype(int) % 16
    with open_snapshot(str(tmp_path / "waves.hdf5"), Overrides()) as snap:
        assert (
            StoredSheet(snap).particle_classes(0, snap.header.count)
            == turned[np.ix_(nearest, nearest, nearest)].ravel()
        ).all()


def test_without_a_gde_finite_differences_give_classes_but_no_epsilon(tmp_path):
    stretch = write_waves(tmp_path / "waves.hdf5", WAVES, gde=False)
    result = classified(tmp_path / "waves.hdf5")
    assert result.source == "fd" and np.isnan(result.median_epsilon).all()
    assert (result.classes == (stretch < 0).sum(axis=-1)).all()
    for settings in ({"source": "gde"}, {"needs_epsilon": True}):
        with pytest.raises(BadInput, match="GDE"):
            classified(tmp_path / "waves.hdf5", **settings)


def test_another_codes_snapshot_has_finite_differences_and_says_that_it_has_no_sheet():
    assert "no sheet" in shell(f"sheet-classify {GADGET}", expect=2).stderr
    strict, lenient = (classified(GADGET, source="fd", threshold=t) for t in (1.5, 0.5))
    assert (strict.classes <= lenient.classes).all()
    assert 0 < strict.mass_fractions[3] < lenient.mass_fractions[3] < 0.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"threshold": 45}, "radians"),
        ({"threshold": np.nan}, "radians"),
        ({"angles": "svd"}, "--source fd"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, cause):
    write_waves(tmp_path / "waves.hdf5", WAVES)
    with pytest.raises(BadInput, match=cause):
        classified(tmp_path / "waves.hdf5", **settings)
