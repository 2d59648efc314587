import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sheettools.parallel import boxes
from tests.commands import shell

JOB = f"python {Path(__file__).with_name('job.py')}"
OPEN_MPI = "mpiexec.openmpi --allow-run-as-root --oversubscribe"


@pytest.mark.parametrize("count", [2, 3])
def test_messages_boxes_and_transforms_agree_with_numpy(count):
    done = shell(f"mpiexec -n {count} {JOB} compute", SHEETTOOLS_TRACEBACK=1)
    assert done.stdout == f"{count} finished\n"


@pytest.mark.skipif(not shutil.which("mpiexec.openmpi"), reason="Open MPI is not installed")
def test_open_mpi_works_beside_pip_s_mpich():
    assert shell(f"{OPEN_MPI} -n 2 {JOB} compute").stdout.strip() == "2 finished"


@pytest.mark.parametrize(("task", "code"), [("fail-on-last", 1), ("fail-on-first", 2)])
def test_a_failure_is_printed_once_and_ends_every_rank(task, code):
    done = shell(f"mpiexec -n 3 {JOB} {task}", expect=code, timeout=120)
    assert done.stderr == "job: error: the cause\n" and "finished" not in done.stdout


def test_ranks_without_their_library_refuse_to_run_as_copies():
    done = shell(f"mpiexec -n 2 {JOB} nothing", expect=2, MPI4PY_LIBMPI="missing/libmpi.so")
    assert done.stderr.count("MPI cannot be loaded") == 1 and not done.stdout


def test_one_rank_does_the_same_with_no_library():
    assert shell(f"{JOB} compute", MPI4PY_LIBMPI="missing/libmpi.so").stdout == "1 finished\n"


@given(st.integers(1, 12), st.integers(1, 64), st.integers(0, 2))
def test_domains_and_slabs_tile_the_grid(n, parts, axis):
    for tiling in boxes.domains(n, parts), boxes.slabs((n, n, n), axis, parts):
        owners = np.zeros((n, n, n), int)
        for box in tiling:
            owners[box.slices] += 1
        assert len(tiling) == parts and (owners == 1).all()
