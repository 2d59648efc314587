from importlib.util import find_spec
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sheettools.cosmology.background import Cosmology
from sheettools.cosmology.cutoffs import Thermal
from sheettools.cosmology.spectrum import Spectrum
from sheettools.errors import BadInput
from sheettools.initial.settings import InitialSettings, Wave
from tests.commands import DATA, shell

DEFAULT = Cosmology()
WARM = "--box 10 --wdm-mass 250eV --seed 5"


def make(folder, flags, launcher=""):
    """Run sheet-ic and read its file with h5py alone, into the units of the command line."""
    log = shell(f"{launcher} sheet-ic {flags} -o ic.hdf5", folder).stderr
    with h5py.File(folder / "ic.hdf5") as file:
        header, particles = dict(file["Header"].attrs), file["PartType1"]
        n, box = round(len(particles["ParticleIDs"]) ** (1 / 3)), header["BoxSize"] / 1000
        assert np.array_equal(particles["ParticleIDs"], 1 + np.arange(n**3))
        q = np.moveaxis(np.indices((n, n, n)), 0, -1) * box / n
        shift = particles["Coordinates"][:].reshape(q.shape) / 1000 - q
        return SimpleNamespace(
            log=log,
            header=header,
            q=q,
            displacement=shift - box * np.rint(shift / box),
            velocity=particles["Velocities"][:].reshape(q.shape) * header["Time"] ** 0.5,
            initial=dict(file["Initial"].attrs),
            spectrum=[column[:] for column in file.get("LinearSpectrum", {}).values()],
        )


def modes(field):
    return np.fft.fftn(field, axes=(0, 1, 2), norm="forward")


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    return make(tmp_path_factory.mktemp("warm"), f"-n 20 {WARM} --threads 2")


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    return make(tmp_path_factory.mktemp("linear"), f"-n 16 {WARM} --lpt 1 --fixed --redshift 24")


def test_a_fixed_field_has_the_linear_spectrum_in_every_mode(linear):
    integers = np.moveaxis((np.indices((16, 16, 16)) + 8) % 16 - 8, 0, -1)
    k, filled = integers * 2 * np.pi / 10, (integers > -8).all(-1) & integers.any(-1)
    power = 10**3 * abs(np.sum(k * modes(linear.displacement), -1) / DEFAULT.growth(0.04)) ** 2
    spectrum = Spectrum(DEFAULT, cutoff=Thermal.of("viel", 0.25, DEFAULT)).normalised()
    assert_allclose(power[filled], spectrum(np.linalg.norm(k[filled], axis=-1)), rtol=1e-6)
    assert_allclose(linear.spectrum[0], spectrum(linear.spectrum[1]), rtol=1e-12)
    rate = 0.04 * DEFAULT.expansion(0.04) * DEFAULT.growth_rate(0.04)
    assert_allclose(linear.velocity, rate * linear.displacement, atol=1e-9)


def test_the_nyquist_planes_are_empty_at_second_order_too(warm):
    assert all(abs(modes(warm.displacement).take(10, axis)).max() < 1e-14 for axis in range(3))


def test_a_seed_gives_the_same_modes_at_every_n_and_paired_reverses_them(linear, tmp_path):
    finer = make(tmp_path, f"-n 21 {WARM} --lpt 1 --fixed --redshift 24 --paired")
    shared = np.ix_(*[np.arange(-7, 8)] * 3)
    assert_allclose(modes(finer.velocity)[shared], -modes(linear.velocity)[shared], atol=1e-12)


@pytest.mark.parametrize("count", [2, 3])
def test_any_number_of_ranks_gives_the_same_particles(warm, count, tmp_path):
    divided = make(tmp_path, f"-n 20 {WARM} --threads 1", f"mpiexec -n {count}")
    assert_allclose(divided.displacement, warm.displacement, rtol=0, atol=1e-13)
    assert_allclose(divided.velocity, warm.velocity, rtol=0, atol=1e-11)


def test_the_file_records_how_it_was_made(warm):
    assert (warm.initial["seed"], warm.initial["wdm_nu"]) == (5, 1.12)
    assert warm.initial["wdm_alpha"] == pytest.approx(0.223621, rel=1e-5)
    assert warm.header["Time"] == 0.02
    assert "warning" not in warm.log


@pytest.mark.parametrize(("n", "launcher"), [(12, ""), (3, "mpiexec -n 4")])
def test_an_oblique_wave_is_zeldovich_s_solution(n, launcher, tmp_path):
    made = make(tmp_path, f"-n {n} --box 7 --wave=-1,1,1:0.6 --omega-m 0.25", launcher)
    k, cosmology = np.array([-1, 1, 1]) * 2 * np.pi / 7, Cosmology(0.25)
    amplitude = cosmology.growth(0.02) / cosmology.growth(0.6)
    exact = -amplitude * np.multiply.outer(np.sin(made.q @ k), k / (k @ k))
    assert_allclose(made.displacement, exact, atol=1e-13)


def test_tables_of_two_codes_and_redshifts_give_the_same_velocities(tmp_path):
    camb = make(tmp_path, f"-n 16 --box 100 --spectrum {DATA}/spectra/camb_matterpower_z49.dat")
    piped = make(tmp_path, f"-n 16 --box 100 --spectrum - < {DATA}/spectra/class_tk_z0.dat")
    assert np.std(camb.velocity - piped.velocity) < 0.003 * np.std(camb.velocity)
    assert "warning: the lattice resolves no cutoff" in camb.log


def test_an_unresolved_cutoff_and_a_late_start_are_warned_of(tmp_path):
    log = make(tmp_path, "-n 8 --box 10 --wdm-mass 1 --wdm-fit bode --redshift 0").log
    assert "does not resolve the cutoff" in log and "-n 64" in log and "higher --redshift" in log


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--box -1", "--box"),
        ("--wdm-mass 3kg", "250eV"),
        ("-n 100000", "PB of memory"),
        ("--spectrum '[bold]x[/red]'", "[bold]x[/red]: no such file"),
        ("-o /dev/null/ic.hdf5", "cannot be written"),
        *[("--spectrum camb", "pip install camb")] * (find_spec("camb") is None),
    ],
)
def test_bad_input_ends_with_one_line_and_no_file(flags, cause, tmp_path):
    message = shell(f"sheet-ic -q -o ic.hdf5 {flags}", tmp_path, expect=2).stderr
    assert cause in message and message.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n": 0}, "-n"),
        ({"box": np.nan}, "--box"),
        ({"redshift": -1.0}, "--redshift"),
        ({"lpt": 4}, "--lpt"),
        ({"cosmology": Cosmology(1e-300, 0)}, "--omega-m"),
        ({"spectrum": ""}, "--spectrum is empty"),
        ({"seed": -1}, "--seed"),
        ({"wdm_mass": 1e-300}, "--wdm-mass"),
        ({"keep_amplitude": True}, "--spectrum"),
        ({"waves": (Wave((0, 0, 0), 1),)}, "no direction"),
        ({"waves": (Wave((0, -4, 0), 1),)}, "-n above 8"),
        ({"waves": (Wave((1, 0, 0), 0.01),)}, "after the start"),
        ({"waves": (Wave((1, 0, 0), 1),), "wdm_mass": 1.0}, "leave out --wdm-mass"),
    ],
)
def test_impossible_settings_are_refused(changes, cause):
    with pytest.raises(BadInput, match=cause):
        InitialSettings(**{"n": 8, "box": 10.0, "cosmology": DEFAULT} | changes)
