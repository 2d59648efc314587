"""The kernel cache, in a copy of the package that has two small modules added."""

import os
import shutil
import time

import pytest
from llvmlite.binding import Linkage

from sheettools.kernels import cache
from sheettools.kernels.compiler import kernel, subroutine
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


def age(path, days):
    os.utime(path, (time.time() - days * cache.DAY,) * 2)


def test_compiling_prunes_what_has_long_lain_unused_and_loading_counts_as_use(package):
    run(package)
    (used,) = package.glob("__pycache__/kernels/*")
    others = {"old.kernel": 40, "old.kernel.draft": 40, "recent.kernel": 20, "notes.txt": 400}
    for name, days in {**others, used.name: 40}.items():
        used.with_name(name).touch()
        age(used.with_name(name), days)
    assert run(package) == ("14", False)
    (package / "callee.py").write_text(CALLEE.format(3))
    run(package)
    left = {path.name for path in used.parent.iterdir()}
    assert left & {*others, used.name} == {"recent.kernel", "notes.txt", used.name}


def test_of_too_many_kernels_the_latest_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 25)
    for days in range(4):
        (tmp_path / f"{days}.kernel").write_bytes(bytes(10))
        age(tmp_path / f"{days}.kernel", days)
    cache.prune(tmp_path)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["0", "1"]


@subroutine
def factorial(n):
    return n * factorial(n - 1) if n else 1


def test_a_kernel_shares_no_code_with_whichever_was_loaded_before_it():
    compiled = kernel(lambda n: factorial(n))
    compiled._cache = cache.caching.NullCache()
    assert compiled(5) == 120
    (result,) = compiled.overloads.values()
    copies = [each for each in result.library.get_defined_functions() if "factorial" in each.name]
    assert copies and all(copy.linkage == Linkage.internal for copy in copies)
