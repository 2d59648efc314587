"""The kernel cache, in a copy of the package that has two small modules added."""

import shutil

import pytest

from tests.commands import ROOT, shell

CALLEE = """
from sheettools.kernels.compiler import inline

@inline
def factor():
    return {}
"""
CALLER = """
from sheettools import report
from sheettools.callee import factor
from sheettools.kernels.compiler import kernel

@kernel
def scaled(x):
    return factor() * x

report.configure("caller", quiet=False)
print(scaled(7))
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "sheettools"
    shutil.copytree(ROOT / "sheettools", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "callee.py").write_text(CALLEE.format(2))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run(package, launcher=""):
    """What the processes printed, and whether any of them compiled."""
    home = package.parent
    line = f"{launcher} python -B -m sheettools.caller"
    done = shell(line, home, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=home / "cache", TMPDIR=home)
    return done.stdout.replace("\n", ""), "compiling" in done.stderr


def test_a_cold_start_on_three_ranks_fills_the_cache_and_a_changed_callee_renews_it(package):
    assert run(package, "mpiexec -n 3") == ("141414", True)
    assert len(list(package.glob("__pycache__/kernels/*"))) == 1
    assert run(package) == ("14", False)
    (package / "callee.py").write_text(CALLEE.format(3))
    assert run(package) == ("21", True)


def test_folders_that_cannot_be_written_are_passed_over_and_a_cut_file_is_replaced(package):
    (package / "__pycache__").touch()  # a file in the way stops root too, unlike permissions
    (package.parent / "cache").touch()
    assert run(package) == ("14", True)
    (kept,) = package.parent.glob("sheettools-*/*.kernel")
    whole = kept.stat().st_size
    kept.write_bytes(kept.read_bytes()[: whole // 2])
    assert run(package) == ("14", True)
    assert kept.stat().st_size > 0.9 * whole
