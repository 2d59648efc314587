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
    assert all((path / "__init__.py").exists() or path.suffix == ".py" for path in files)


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
@pytest.mark.parametrize(
    "variables", [{"NUMBA_BOUNDSCHECK": 1}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}]
)
def test_kernels_with_checked_bounds_or_for_a_plain_processor(tmp_path, variables):
    source = initial(tmp_path, f"-n 6 {COLLAPSE}")
    native = evolve(source, tmp_path / "native", force="pm", steps=8, until=0.4)
    shell("sheet-run ic.hdf5 --force pm --steps 8 --until 0.4 -o other", tmp_path, **variables)
    assert native.sheet["Released"].any()
    assert apart(native, sheettools.load(tmp_path / "other")).max() < 1e-5
