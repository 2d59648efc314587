import numpy as np
import pytest

import sheettools
from sheettools.analysis.halos import reality
from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.cosmology.background import Cosmology
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.synthetic import write_waves
from tests.commands import DATA, shell

GADGET = DATA / "analysis" / "gadget4_a1.hdf5"
K = np.geomspace(0.01, 100, 2001)


def cut_at(peak):
    return K, np.exp(-1.5 * np.minimum((K / peak) ** 2, 100))  # k³P peaks there


def test_the_sheet_tells_a_knot_from_the_beads_of_a_filament(tmp_path):
    verdicts = []
    for name, strengths in (("knot", (1.5, 1.5, 1.5)), ("filament", (1.3, 1.3, 0))):
        write_waves(tmp_path / name, strengths, released=True)
        with open_snapshot(str(tmp_path / name)) as snap:
            verdicts.append(find_halos(snap, HaloSettings()).real)
    assert verdicts[0][0] == 1 and len(verdicts[1]) > 1 and not verdicts[1].any()


@pytest.mark.parametrize(
    ("within", "bound", "halo_share", "released_share", "sphericity", "real"),
    [
        pytest.param(600, 1000, 0.5, 0.6, 0.5, 1, id="halo"),
        pytest.param(190, 2000, 0.07, 0.05, 0.2, 1, id="knot in a long filament"),
        pytest.param(190, 200, 0.07, 0.95, 0.3, 0, id="fragment"),
        pytest.param(190, 2000, 0, 0, 0.5, 0, id="filament"),
        pytest.param(17, 100, 0.05, 0, 0.3, 0, id="bead"),
        pytest.param(13, 28, 1, 1, 0.14, 0, id="stream in a halo"),
        pytest.param(1100, 1189, 1, 1, 0.22, 1, id="stripped satellite"),
        pytest.param(10, 3, 0.3, 0.6, 0.6, 0, id="chance meeting at a halo's edge"),
    ],
)
def test_the_rule_with_a_sheet(within, bound, halo_share, released_share, sphericity, real):
    with open_snapshot(str(DATA / "version-1" / "release.hdf5")) as snap:
        masses = np.array([bound, within]) * snap.header.particle_mass
        signs = np.array([[*masses, bound, halo_share, released_share, sphericity]]).T
        assert reality.judge(snap, reality.Signs(*signs)).tolist() == [real]


def test_a_real_halo_that_is_not_released_is_no_lattice_artefact(tmp_path):
    write_waves(tmp_path / "knot", (1.15, 1.15, 1.15))
    with open_snapshot(str(tmp_path / "knot")) as snap:
        halos = find_halos(snap, HaloSettings())
    assert halos.halo_share[0] < 0.5 and halos.released_share[0] == 0
    assert halos.real[0] == 1 and not halos.lattice_artefact[0]


def test_the_published_cuts_need_a_spectrum_and_with_a_cutoff_a_lattice():
    limit = 10.1 * Cosmology().mean_density * (10 / 32) / 2**2
    mass, unknown = limit * np.array([0.52, 0.48, 9, 9, 9]), np.full(5, np.nan)
    sphericity = np.array([0.17, 0.9, 0.16, 0.9, np.nan])
    signs = reality.Signs(mass, mass * [1, 1, 1, 0, 1], *[unknown] * 3, sphericity)
    with open_snapshot(str(GADGET)) as snap:
        np.testing.assert_equal(reality.judge(snap, signs), unknown)
        np.testing.assert_equal(reality.judge(snap, signs, cut_at(2)), [1, 0, 0, 0, np.nan])
        np.testing.assert_equal(reality.judge(snap, signs, (K[:999], K[:999] ** -2)), unknown)
        for unresolved in (cut_at(20), (K, K**-2.8)):
            np.testing.assert_equal(reality.judge(snap, signs, unresolved), [1, 1, 1, 0, 1])


def test_real_lists_the_real_rows_with_their_members(tmp_path):
    warm = sheettools.load(DATA / "version-1" / "ic.hdf5").linear_spectrum
    np.savetxt(tmp_path / "pk.txt", np.transpose(warm))
    line = (
        f"sheet-halos {GADGET} --spectrum pk.txt --spectrum-columns k=1,P=2 --spectrum-units h/Mpc"
    )
    done = shell(f"{line} && {line} --real -o real.hdf5", tmp_path)
    table, real = np.loadtxt(done.stdout.splitlines()), sheettools.load(tmp_path / "real.hdf5")
    assert 0 < len(real) < len(table) and f"{len(real)} of {len(table)} groups" in done.stderr
    assert np.array_equal(real.members, table[table[:, 17] == 1, 0]) and not table[:, 18].any()
    assert len(real.member_ids) == real.members.sum()
    assert "--spectrum" in shell(f"sheet-halos {GADGET} --real", tmp_path, 2).stderr


def test_a_spectrum_comes_from_one_of_our_files_too():
    folder = DATA / "version-1"
    with open_snapshot(str(GADGET)) as snap:
        spectrum = reality.read_spectrum(str(folder / "ic.hdf5"), snap.header.cosmology)
        np.testing.assert_equal(spectrum, sheettools.load(folder / "ic.hdf5").linear_spectrum)
        with pytest.raises(ValueError, match="no linear spectrum"):
            reality.read_spectrum(str(folder / "waves.hdf5"), snap.header.cosmology)


def test_the_subhaloes_keep_the_spectrum_that_they_were_judged_by(tmp_path):
    start = DATA / "version-1" / "ic.hdf5"
    shell(f"sheet-subhalos {GADGET} --spectrum {start} -o found.hdf5", tmp_path)
    kept = sheettools.load(tmp_path / "found.hdf5").given_spectrum
    np.testing.assert_equal(kept, sheettools.load(start).linear_spectrum)


def test_an_old_catalogue_is_unjudged_and_uncontaminated():
    old = sheettools.load(DATA / "version-1" / "halos.hdf5")
    assert np.isnan(old.real).all() and not old.contamination.any() and old.volume == old.box**3
    assert np.isnan(old.converged_radius).all()
