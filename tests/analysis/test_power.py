from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from scipy.special import jv

from sheettools.analysis.power import PowerSettings, measure
from sheettools.errors import BadInput
from sheettools.files.kinds import power as power_file
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.synthetic import BOX, write_particles, write_waves
from tests.commands import DATA, shell

GADGET = DATA / "analysis" / "gadget4_a1.hdf5"


def spectrum(*paths, **settings):
    with ExitStack() as stack:
        snaps = [stack.enter_context(open_snapshot(str(path), Overrides())) for path in paths]
        return measure(snaps, PowerSettings(**settings))


def table(line, folder=None):
    return np.loadtxt(shell(line, folder).stdout.splitlines())


def test_the_default_table_of_a_gadget4_snapshot_is_the_reference_one():
    expected = np.loadtxt(DATA / "analysis" / "power_a1.txt")
    k, power, delta2, modes = table(f"cat {GADGET} | sheet-power").T
    assert (modes == expected[:, 2]).all()
    assert k == pytest.approx(expected[:, 0], rel=1e-6)
    assert power == pytest.approx(expected[:, 1], rel=0.002)
    assert delta2 == pytest.approx(k**3 * power / (2 * np.pi**2), rel=1e-6)


@pytest.mark.parametrize("mesh", [16, 17])
def test_auto_and_cross_spectra_are_those_of_a_direct_sum(tmp_path, mesh):
    rng = np.random.default_rng(3)
    first = rng.uniform(0, BOX, (300, 3))
    second = first + rng.normal(0, 0.1, first.shape)
    write_particles(tmp_path / "first.hdf5", first)
    write_particles(tmp_path / "second.hdf5", second)
    waves = np.indices((17,) * 3).reshape(3, -1) - 8
    shell_of = np.rint(np.linalg.norm(waves, axis=0)).astype(int)
    one, other = (np.exp(-2j * np.pi / BOX * x @ waves).mean(axis=0) for x in (first, second))

    def direct(a, b):
        return BOX**3 * (np.bincount(shell_of, (a * b.conj()).real) / np.bincount(shell_of))[1:9]

    cross = spectrum(tmp_path / "first.hdf5", tmp_path / "second.hdf5", mesh=mesh)
    assert (cross.modes == np.bincount(shell_of)[1:9]).all()
    assert cross.power == pytest.approx(direct(one, other), rel=0.003)
    assert cross.auto[:, 1] == pytest.approx(direct(other, other), rel=0.003)
    quiet = spectrum(tmp_path / "first.hdf5", mesh=mesh, subtract_shot_noise=True)
    assert quiet.shot_noise == pytest.approx(BOX**3 / 300)
    assert quiet.power + BOX**3 / 300 == pytest.approx(direct(one, one), rel=0.003)


@pytest.mark.parametrize(
    ("scheme", "density", "released", "used"),
    [
        ("sheet", "auto", False, "sheet"),
        ("release", "auto", False, "particles"),
        ("release", "sheet", True, "sheet"),
    ],
)
def test_a_folded_wave_has_the_harmonics_of_bessel(tmp_path, scheme, density, released, used):
    write_waves(tmp_path / "wave.hdf5", (0, 1.5, 0), 32, scheme, released=released)
    result = spectrum(tmp_path / "wave.hdf5", mesh=32, density=density)
    harmonic = np.arange(1, 4)
    expected = 2 * BOX**3 * jv(harmonic, 1.5 * harmonic) ** 2 / result.modes[:3]
    assert result.power[:3] == pytest.approx(expected, rel=0.005)
    assert result.density == used
    assert result.shot_noise == pytest.approx(0 if scheme == "sheet" else BOX**3 / 64**3)


def test_ranks_agree_where_the_mesh_does_not_divide_between_them(tmp_path):
    write_waves(tmp_path / "waves.hdf5", (1.5, 0.9, 0.4), 10)
    # These leave one rank without particles.
    write_particles(tmp_path / "clump.hdf5", np.random.default_rng(5).normal(0, 0.6, (1000, 3)))
    for name, density in (("waves.hdf5", "sheet"), ("clump.hdf5", "particles")):
        path = tmp_path / name
        parallel = table(f"mpiexec -n 3 sheet-power {path} --mesh 20 --density {density}")
        serial = spectrum(path, mesh=20, density=density)
        assert parallel[:, 1] == pytest.approx(serial.power, rel=1e-4)
        assert (parallel[:, 3] == serial.modes).all()


def test_the_file_holds_the_linear_spectrum_of_its_time(tmp_path):
    shell("sheet-ic -n 32 --box 200 --fixed --seed 1 | sheet-power -o power.hdf5", tmp_path)
    with h5py.File(tmp_path / "power.hdf5") as file:
        result = power_file.Power.read(file)
        assert [line.split()[0] for line in file.attrs["History"]] == ["sheet-ic", "sheet-power"]
    assert result.power[2:8] == pytest.approx(np.interp(result.k, *result.linear)[2:8], rel=0.05)
    assert result.trusted_k == pytest.approx(np.pi * 32 / 200)


def test_a_cross_spectrum_needs_one_box_and_has_no_noise(tmp_path):
    write_particles(tmp_path / "larger.hdf5", np.ones((8, 3)), box=20.0)
    with pytest.raises(BadInput, match="one box"):
        spectrum(GADGET, tmp_path / "larger.hdf5")
    with pytest.raises(BadInput, match="no shot noise"):
        spectrum(GADGET, GADGET, subtract_shot_noise=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"{GADGET} --density sheet", "no sheet"),
        (f"{GADGET} --mesh 0", "--mesh"),
        (f"{GADGET} --mesh 30000", "memory"),
        ("--cross -", "standard input"),
    ],
)
def test_bad_input_is_refused(tmp_path, arguments, cause):
    assert cause in shell(f"sheet-power {arguments} -o out.hdf5", tmp_path, 2).stderr
    assert not list(tmp_path.iterdir())
