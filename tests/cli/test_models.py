"""Models of dark matter and dark energy, and output times, through the commands."""

import json
import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sheettools
from sheettools.cli import sheet_ic, sheet_info, sheet_power, sheet_run, sheet_zoom
from sheettools.errors import BadInput, Stopped
from tests.cli.test_sheet_zoom import call
from tests.commands import DATA, shell
from tests.evolve.runs import apart
from tests.files import foreign

DARK_ENERGY = "--w0 -0.8 --wa -0.7"
QUICK = "-q --force pm --steps 2"
VERSION_2 = DATA / "version-2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def version(name):
    with h5py.File(name) as file:
        return file.attrs["FormatVersion"]


def info(flags, capsys):
    capsys.readouterr()
    call(sheet_info, f"--json {flags}")
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("flags", [DARK_ENERGY, "--radiation"])
def test_a_faint_field_grows_as_class_says(flags):
    models = json.loads((DATA / "cosmology" / "models.json").read_text())
    known = models["backgrounds"][0 if flags == "--radiation" else 2]
    call(sheet_ic, f"-q -n 16 --wdm-mass 0.1 --sigma8 0.01 {flags} -o ic.hdf5")
    call(sheet_run, "-q ic.hdf5 --force pm --gde none -o final.hdf5")
    first, last = sheettools.load("ic.hdf5"), sheettools.load("final.hdf5")
    before = (first.position - np.indices((16,) * 3).reshape(3, -1).T / 1.6 + 5) % 10 - 5
    growth = np.vdot(before, last.sheet["Displacement"]) / np.vdot(before, before)
    assert 1 / growth == pytest.approx(known["D"][known["a"].index(0.02)], rel=3e-3)
    assert last.cosmology == first.cosmology and version("final.hdf5") == 2


def test_a_late_third_order_start_gives_the_spectrum_of_an_early_one():
    powers = []
    for start in "--redshift 99", "--redshift 15 --lpt 3":
        call(sheet_ic, f"-q -n 24 --box 7.5 --wdm-mass 250eV --seed 8 {start} -o ic.hdf5")
        call(sheet_run, "-q ic.hdf5 --force pm --until 0.3 -o final.hdf5")
        call(sheet_power, "-q final.hdf5 -o power.hdf5")
        powers.append(sheettools.load("power.hdf5").power[:24])
    assert_allclose(*powers, rtol=0.01)
    assert version("ic.hdf5") == version("final.hdf5") == 1


def test_the_third_order_is_the_same_on_ranks():
    flags = f"-n 10 --half-mode-mass 1e13 --lpt 3 --redshift 9 --radiation {DARK_ENERGY}"
    shell(f"mpiexec -n 3 sheet-ic {flags} --threads 1 -o three.hdf5")
    call(sheet_ic, f"-q {flags} -o one.hdf5")
    one, three = sheettools.load("one.hdf5"), sheettools.load("three.hdf5")
    assert apart(one, three).max() < 1e-14
    assert_allclose(one.velocity, three.velocity, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--wdm-mass 1 --fuzzy-mass 1e-22", "--wdm-mass and --fuzzy-mass"),
        ("--half-mode-mass 1e9 --cutoff 1,2,-3", "--half-mode-mass and --cutoff"),
        ("--cutoff 0.1,2,3", "GAMMA of --cutoff"),
        ("--cutoff 0.1,-2,-3", "BETA of --cutoff"),
        ("--cutoff 0,2,-3", "ALPHA of --cutoff"),
        ("--cutoff 0.1,2", "--cutoff takes"),
        ("--cutoff 0.1,2,-3 --wdm-fit vogel", "--wdm-fit"),
        ("--cutoff-table t --wdm-mass 1", "--wdm-mass and --cutoff-table"),
        ("--cutoff-table t --warm-fraction 0.5", "in place of --cutoff-table"),
        ("--cutoff-table - --spectrum -", "both be standard input"),
        ("--cutoff-columns T=2", "give one with --cutoff-table"),
        ("--fuzzy-mass 1", "--fuzzy-mass"),
        ("--half-mode-mass 3e8Msun", "--half-mode-mass"),
        ("--warm-fraction 0.5", "give --wdm-mass"),
        ("--warm-fraction 0.5 --fuzzy-mass 1e-22", "in place of --fuzzy-mass"),
        ("--warm-fraction 30 --wdm-mass 1", "--warm-fraction must"),
        ("--warm-fraction 0.5 --wdm-mass 10eV", "--spectrum"),
        ("--wdm-mass 1 --wdm-fit vogel --omega-b 0.3051", "no dark matter"),
        ("--fuzzy-mass 1e-22 --wave 1,0,0:1", "leave out --fuzzy-mass"),
        ("--w0 -0.5 --wa 0.5", "--w0 -0.5 and --wa 0.5"),
        ("--wa nan", "--wa"),
        ("--omega-m 1 --radiation", "stop the expansion"),
        ("--hubble 0 --radiation", "--hubble"),
    ],
)
def test_contradictions_are_refused_by_name(flags, cause, tmp_path):
    with pytest.raises(BadInput, match=cause):
        call(sheet_ic, f"-n 100000 {flags} -o ic.hdf5")
    assert not list(tmp_path.iterdir())


def test_sheet_info_repeats_the_advice_of_sheet_ic_and_finds_it_in_a_table(capsys):
    call(sheet_ic, "-n 8 --box 1 --half-mode-mass 1e8 -o ic.hdf5")
    log, cutoff = capsys.readouterr().err, info("ic.hdf5", capsys)["cutoff"]
    assert cutoff["advice"] in log and f"-n {cutoff['least_n']}," in log and not cutoff["resolved"]
    assert cutoff["half_mode_mass"] == pytest.approx(1e8, rel=1e-4)
    k, power = np.loadtxt(DATA / "spectra" / "class_pk_z0.dat").T
    np.savetxt("warm.txt", np.c_[k, power * (1 + (0.2 * k) ** 2.24) ** (-10 / 1.12)])
    call(sheet_ic, "-q -n 4 --box 1 --spectrum warm.txt -o ic.hdf5")
    for flags in "ic.hdf5", f"{DATA}/ic_formats/ngenic_hdf5.hdf5 --spectrum warm.txt":
        assert info(flags, capsys)["cutoff"]["half_mode"] == pytest.approx(2.255, rel=0.03)


@pytest.mark.parametrize("cold", ["", f"--spectrum {DATA}/spectra/class_pk_z0.dat"])
def test_a_cutoff_s_table_gives_the_universe_of_its_formula_and_is_recorded(cold, tmp_path, capsys):
    k = np.geomspace(0.01, 30, 200)
    np.savetxt("ratio.txt", np.c_[k, (1 + (0.3 * k) ** 2.5) ** -4])
    for name, flag in ("table", "--cutoff-table ratio.txt"), ("formula", "--cutoff 0.3,2.5,-4"):
        call(sheet_ic, f"-q -n 8 {cold} {flag} -o {name}")
        call(sheet_ic, f"-q -n 8 {cold} {flag} --zoom 5,5,5:2,2,2 -o {name}-box")
        (tmp_path / "ratio.txt").unlink(missing_ok=True)
        call(sheet_zoom, f"-q {name} --centre 5,5,5 --radius 1.5 -o {name}-zoom")
    for suffix in "", "-box", "-zoom":
        table, formula = (sheettools.load(name + suffix) for name in ("table", "formula"))
        assert_allclose(table.velocity, formula.velocity, atol=1e-3)
        found, exact = (info(name + suffix, capsys)["cutoff"] for name in ("table", "formula"))
        assert found["half_mode"] == pytest.approx(exact["half_mode"], rel=1e-4)
        assert found["advice"] == exact["advice"]


def test_a_cutoff_s_table_must_reach_the_lattice_s_modes_or_have_no_power_left():
    k = np.geomspace(0.01, 5, 50)
    np.savetxt("short.txt", np.c_[k, 1 / (1 + (0.2 * k) ** 2)])
    np.savetxt("done.txt", np.c_[k, 1 / (1 + k**2)])
    call(sheet_ic, "-q -n 16 --cutoff-table done.txt -o ic.hdf5")
    with pytest.raises(BadInput, match=r"ends at k = 5 h/Mpc, with T = 0\.5.*extend the table"):
        call(sheet_ic, "-q -n 16 --cutoff-table short.txt -o ic.hdf5")
    call(sheet_ic, "-q -n 8 --cutoff-table short.txt -o ic.hdf5")
    with pytest.raises(BadInput, match="fewer --levels"):
        call(sheet_zoom, "ic.hdf5 --centre 5,5,5 --radius 1.5 -o zoom.hdf5")


def test_swift_s_background_runs_and_flags_stand_in_for_it():
    stated = {"w_0": [-0.8], "w_a": [-0.7], "Omega_r": [8e-5]}
    for name, values in ("bare.hdf5", {}), ("swift.hdf5", stated):
        shutil.copyfile(DATA / "ic_formats" / "music_swift.hdf5", name)
        with h5py.File(name, "r+") as file:
            file.require_group("Cosmology").attrs.update(values)
    call(sheet_run, f"{QUICK} swift.hdf5 --until 0.1 -o one.hdf5")
    call(sheet_run, f"{QUICK} swift.hdf5 --until 0.1 --no-radiation -o two.hdf5")
    call(sheet_run, f"{QUICK} bare.hdf5 --until 0.1 {DARK_ENERGY} -o three.hdf5")
    one, two, three = (sheettools.load(f"{name}.hdf5") for name in ("one", "two", "three"))
    assert one.cosmology.background == {"w0": -0.8, "wa": -0.7, "omega_r": 8e-5}
    assert apart(two, three).max() == 0 < apart(one, two).max()


def test_radiation_is_not_guessed_without_h(tmp_path):
    name = foreign.write_hdf5(tmp_path / "ic.hdf5", foreign.lattice(4), HubbleParam=None)
    with pytest.raises(BadInput, match="--radiation needs h"):
        sheettools.load(name, radiation=True)


def test_a_field_that_is_run_in_another_background_keeps_its_amplitude_and_no_zoom(capsys):
    call(sheet_ic, "-q -n 4 --wdm-mass 50eV -o ic.hdf5")
    call(sheet_run, "ic.hdf5 --force pm --steps 2 --w0 -0.6 --until 0.1 -o run.hdf5")
    assert "in place of the file's w0 = -1" in capsys.readouterr().err
    both = sheettools.load("ic.hdf5"), sheettools.load("run.hdf5")
    assert_allclose(*(snap.linear_spectrum[1] * snap.cosmology.growth(0.02) ** 2 for snap in both))
    with pytest.raises(BadInput, match="has left the background"):
        call(sheet_zoom, "run.hdf5 --centre 5,5,5 --radius 2 -o zoom.hdf5")
    with pytest.raises(BadInput, match="torn the universe apart"):
        call(sheet_run, "ic.hdf5 --wa 0.5 --until 1000 -o run.hdf5")


def test_files_of_version_2_open_and_the_checkpoint_keeps_its_background():
    cosmology = sheettools.load(VERSION_2 / "ic.hdf5").cosmology
    assert (cosmology.w0, cosmology.wa) == (-0.8, -0.7)
    assert cosmology.omega_r == pytest.approx(9.153e-5, rel=1e-4)
    run = f"{DATA}/version-1/waves.hdf5 {QUICK} --until 0.1"
    with pytest.raises(Stopped):
        call(sheet_run, f"{run} --w0 -0.5 --radiation --time-limit 1e-9s -o new.hdf5")
    call(sheet_run, f"{run} --w0 -0.5 --radiation -o whole.hdf5")
    shutil.copy(VERSION_2 / "stopped.hdf5.checkpoint", ".")
    for name in "new.hdf5", "stopped.hdf5":
        assert version(f"{name}.checkpoint") == 2
        with pytest.raises(BadInput, match=r"w0 = -0.5.* cannot change"):
            call(sheet_run, f"{run} --w0 -0.6 --resume -o {name}")
        call(sheet_run, f"{run} --resume -o {name}")
        resumed, whole = sheettools.load(name), sheettools.load("whole.hdf5")
        assert resumed.cosmology == whole.cosmology and apart(resumed, whole).max() < 1e-6


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("z=19,Z=9", ""),
        ("0.05,z=9", ""),
        ("@list", "0.001\n0.05\n0.1\n0.2\n1.0\n"),
        ("@list", "0.05 1\r\n0.07 0\r\n1.0D-1 1\r\n"),
        (
            "@list",
            "# Redshift, Select Output\n127, Snapshot\n19, Snipshot\n9, Snapshot\n0, Snapshot",
        ),
        ("@list", "# Scale Factor\n0.1\n0.05\n"),
    ],
)
def test_outputs_by_redshift_or_from_a_list(flag, text, tmp_path):
    (tmp_path / "list").write_text(text)
    call(sheet_run, f"{QUICK} {DATA}/version-1/ic.hdf5 --snapshots {flag} --until z=4 -o run.hdf5")
    times = {path.name: sheettools.load(path).a for path in tmp_path.glob("run*")}
    assert times == {"run_a0.0500.hdf5": 0.05, "run_a0.1000.hdf5": 0.1, "run.hdf5": 0.2}


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("z=-1", "", "redshifts such as"),
        ("z=99", "", "before the start"),
        ("@", "", "name of a file"),
        ("@missing", "", "no such file"),
        ("@list", "# nothing\n", "no output times"),
        ("@list", "3\n1\n0.5\n", "look like redshifts"),
        ("@list", "# Time\n0.1\n", "give redshifts"),
        ("@list", "0.1 0.2\n", "line 1"),
        ("@list", "0.1\nend\n", "line 2"),
        ("@list", "# Redshift\nnan\n", "above -1"),
    ],
)
def test_doubtful_output_times_are_refused(flag, text, cause, tmp_path):
    (tmp_path / "list").write_text(text)
    with pytest.raises(BadInput, match=cause):
        call(sheet_run, f"{DATA}/version-1/ic.hdf5 --snapshots {flag} -o run.hdf5")
