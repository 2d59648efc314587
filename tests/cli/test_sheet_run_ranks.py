"""Real ranks give the run that one process gives."""

import shutil

import numpy as np
import pytest

import sheettools
from tests.commands import shell
from tests.evolve.criteria import assert_released_by_the_halo_criterion
from tests.evolve.runs import COLLAPSE, apart, evolve, initial
from tests.files import foreign

OPEN_MPI = "mpiexec.openmpi --allow-run-as-root --oversubscribe"
RUN = "sheet-run --threads 1 -o last.hdf5"


def typed(settings):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())


def serial_and_divided(source, folder, launcher, files=1, **settings):
    shell(f"{launcher} {RUN} {source} --files {files} {typed(settings)}", folder)
    return evolve(source, folder / "serial", **settings), sheettools.load(folder / "last.hdf5")


def assert_alike(first, second):
    assert np.array_equal(first.ids, second.ids) and apart(first, second).max() < 1e-4
    for name in "KineticEnergy", "PotentialEnergy", "ReleasedFraction":
        assert second.log[name] == pytest.approx(first.log[name], rel=0.005)
    assert first.sheet.keys() == second.sheet.keys()
    for name, values in first.sheet.items():
        scale = 1 if "Angles" in name else np.nanmax(abs(values), initial=0)
        same = np.isclose(second.sheet[name], values, rtol=0, atol=0.01 * scale, equal_nan=True)
        assert same.mean() > 0.99, name


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    return initial(tmp_path_factory.mktemp("warm"), "-n 20 --box 10 --wdm-mass 250eV --seed 3")


@pytest.fixture(scope="module")
def collapse(tmp_path_factory):
    return initial(tmp_path_factory.mktemp("collapse"), f"-n 8 {COLLAPSE}")


@pytest.mark.parametrize(
    "settings",
    [
        {"force": "pm"},
        # At the defaults, cells that ranks share differ within α, which can change a rung.
        {"force": "cubes", "steps": 6, "alpha": 5e-4, "alpha_t": 2e-3},
        {"force": "points", "scheme": "nbody", "steps": 6},
    ],
    ids=lambda settings: settings["force"],
)
def test_three_ranks_that_divide_neither_lattice_nor_mesh(warm, tmp_path, settings):
    assert_alike(
        *serial_and_divided(warm, tmp_path, "mpiexec -n 3", mesh=48, until=0.3, **settings)
    )


def test_blocks_cut_along_two_axes_release_alike(collapse, tmp_path):
    settings = {"force": "pm", "gde": "all", "release_method": "interpolate", "steps": 8}
    serial, divided = serial_and_divided(
        collapse, tmp_path, "mpiexec -n 4", 3, until=0.3, **settings
    )
    assert serial.sheet["Released"].any()
    assert_alike(serial, divided)


def test_a_halo_releases_its_neighbours_on_other_ranks(warm, tmp_path):
    # Not against a serial run: this late, rounding can move a release by a step.
    shell(f"mpiexec -n 4 {RUN} {warm} --force pm --release-criterion halo --steps 30", tmp_path)
    divided = sheettools.load(tmp_path / "last.hdf5")
    assert divided.sheet["Released"].mean() > 0.05
    assert_released_by_the_halo_criterion(divided)


@pytest.mark.parametrize("criterion", ["alignment", "halo"])
def test_five_ranks_share_three_planes_of_elements(tmp_path, criterion):
    source = initial(tmp_path, f"-n 6 {COLLAPSE}")
    settings = {"force": "pm", "release_criterion": criterion, "steps": 4, "until": 0.2}
    assert_alike(*serial_and_divided(source, tmp_path, "mpiexec -n 5", 7, **settings))


def test_a_rank_with_no_element_stops_resumes_and_continues(tmp_path):
    source = initial(tmp_path, f"-n 4 {COLLAPSE}")
    flags = "--steps 2 --until 0.1 --resume"
    shell(f"mpiexec -n 3 {RUN} ic.hdf5 {flags} --time-limit 0.01s", tmp_path, expect=75)
    shell(f"mpiexec -n 3 {RUN} ic.hdf5 {flags} && mv last.hdf5 early.hdf5", tmp_path)
    early = sheettools.load(tmp_path / "early.hdf5")
    assert_alike(evolve(source, tmp_path / "serial", steps=2, until=0.1), early)
    further = {"force": "pm", "steps": 2, "until": 0.2}
    assert_alike(*serial_and_divided(tmp_path / "early.hdf5", tmp_path, "mpiexec -n 3", **further))


@pytest.mark.parametrize("load", ["glass", "lattice"])
def test_a_checkpoint_resumes_on_any_number_of_ranks(collapse, tmp_path, load):
    source, settings = collapse, {"steps": 3, "until": 0.1}
    if load == "glass":
        source = foreign.write_hdf5(tmp_path / "glass.hdf5", foreign.glass(10).shuffled())
        settings = {"scheme": "nbody", "force": "points", "steps": 3, "until": 0.035}
    line = f"{RUN} {source} {typed(settings)} --resume"
    for launcher, files in ("mpiexec -n 3", 2), ("", 5):
        shell(f"{launcher} {line} --files {files} --time-limit 0.01s", tmp_path, expect=75)
    assert "resuming" in shell(f"mpiexec -n 2 {line}", tmp_path).stderr
    serial = evolve(source, tmp_path / "serial", **settings)
    assert_alike(serial, sheettools.load(tmp_path / "last.hdf5"))


@pytest.mark.long
def test_the_spectrum_of_a_halo_on_three_ranks(collapse, tmp_path):
    serial, _ = serial_and_divided(collapse, tmp_path, "mpiexec -n 3", until=0.42, steps=6, eta=0.2)
    tables = (shell(f"sheet-power {name}", tmp_path).stdout for name in ("serial", "last.hdf5"))
    one, three = (np.loadtxt(table.splitlines())[:3, 1] for table in tables)
    assert (serial.sheet["Released"] | serial.sheet["Level"]).mean() > 0.3
    assert three == pytest.approx(one, rel=0.01)


@pytest.mark.skipif(not shutil.which("mpiexec.openmpi"), reason="Open MPI is not installed")
def test_open_mpi(collapse, tmp_path):
    assert_alike(*serial_and_divided(collapse, tmp_path, f"{OPEN_MPI} -n 2", steps=3, until=0.1))


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("missing.hdf5", 2, "missing.hdf5: no such file"),
        ("{} -o /dev/null/last.hdf5", 2, "cannot be written"),
        ("{} --force pm --steps 1 -o /dev/full", 1, "No space left"),
    ],
)
def test_a_failure_is_told_once(collapse, tmp_path, arguments, code, cause):
    done = shell(f"mpiexec -n 2 {RUN} -q {arguments.format(collapse)}", tmp_path, code, timeout=120)
    assert cause in done.stderr and done.stderr.count("\n") == 1 and not list(tmp_path.iterdir())
