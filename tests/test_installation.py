"""The package away from its checkout, and its kernels on other machines."""

import shutil
import tomllib

import numpy as np
import pytest

import sheettools
from tests.commands import ROOT, shell
from tests.evolve.runs import COLLAPSE, apart, evolve, initial

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_a_wheel_would_hold_every_file_of_the_package():
    files = [path for path in (ROOT / "sheettools").rglob("*") if "__pycache__" not in path.parts]
    others = [p.name for p in files if not (p / "__init__.py").exists() and p.suffix != ".py"]
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    assert others == settings["package-data"]["sheettools"] == ["py.typed"]


@pytest.mark.parametrize("command", PROJECT["scripts"])
def test_each_command_is_installed_and_has_a_launcher(command):
    version = shell(f"{command} --version").stdout
    assert version.startswith("sheettools ")
    assert (
        not (ROOT / ".venv").exists() or shell(f"{ROOT}/bin/{command} --version").stdout == version
    )


def test_no_command_loads_numpy_before_it_has_read_its_flags():
    """Or --help would wait for it, and OpenBLAS would start threads of its own."""
    modules = ", ".join(entry.partition(":")[0] for entry in PROJECT["scripts"].values())
    loaded = shell(f"python -c 'import sys, {modules}; print(*sys.modules)'").stdout.split()
    assert "sheettools.cli.sheet_run" in loaded and "numpy" not in loaded


def test_a_copy_elsewhere_runs_with_no_mpi_at_all(tmp_path):
    shutil.copytree(ROOT / "sheettools", tmp_path / "site" / "sheettools")
    (tmp_path / "site" / "mpi4py.py").write_text("raise SystemExit('MPI was loaded')")
    where = "python -c 'import sheettools; print(sheettools.__file__)'"
    line = f"{where}; sheet-ic -n 8 {COLLAPSE} | sheet-run --force pm --steps 4 | sheet-power"
    home, *table = shell(line, tmp_path, PYTHONPATH=tmp_path / "site").stdout.splitlines()
    assert home.startswith(str(tmp_path)) and np.loadtxt(table)[0, 1] > 0


@pytest.mark.long
def test_the_tree_for_a_plain_processor_with_checked_bounds(tmp_path):
    """They are compared soon after the release. By the end, rounding has grown a thousandfold."""
    source = initial(tmp_path, f"-n 6 {COLLAPSE}")
    evolve(source, tmp_path / "native", steps=16, until=0.4, snapshots=(0.29,))
    plain = {"NUMBA_BOUNDSCHECK": 1, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    line = "sheet-run ic.hdf5 --steps 16 --until 0.4 --snapshots 0.29 -o other.hdf5"
    shell(line, tmp_path, timeout=1800, **plain)
    native, other = (sheettools.load(tmp_path / n) for n in ("native.0.29", "other_a0.2900.hdf5"))
    assert np.nanmin(native.sheet["ReleaseTime"]) < 0.28
    assert apart(native, other).max() < 1e-5


@pytest.mark.long
def test_the_run_that_compiles_has_the_bits_of_every_later_one(tmp_path):
    initial(tmp_path, "-n 16 --box 5 --wdm-mass 250eV")

    def run():
        done = shell("sheet-run ic.hdf5 -o end", tmp_path, timeout=1800, NUMBA_CACHE_DIR="cache")
        end = sheettools.load(tmp_path / "end")
        return "compiling" in done.stderr, end.position.tobytes(), end.sheet["Dxq"].tobytes()

    first, second = run(), run()
    for kept in sorted(tmp_path.glob("cache/*/*"))[::3]:
        kept.unlink()
    third = run()
    assert (first[0], second[0], third[0]) == (True, False, True)
    assert first[1:] == second[1:] == third[1:]
