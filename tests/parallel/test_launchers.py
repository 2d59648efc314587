"""Ranks never run as copies, and a shell or a task farm is not mistaken for ranks."""

import ctypes.util
import os
import pty
import subprocess

import pytest

import sheettools
from sheettools.parallel import launchers
from sheettools.parallel.launchers import Launch
from tests.commands import environment, shell

IC = "sheet-ic -n 4 --box 10"
STEP = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2 SLURM_TASK_PID=0"
SHELL = "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_TASK_PID=0 SLURM_PTY_PORT=4000"
ALONE = Launch()


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ("", ALONE),
        ("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=2 PMIX_RANK=2", Launch(2, 4, 4)),
        ("PMI_SIZE=4 PMI_RANK=2 MPI_LOCALNRANKS=2", Launch(2, 4, 4)),
        ("PMI_ID=0 MPI_LOCALNRANKS=2", Launch(0, None, 2)),
        ("MV2_COMM_WORLD_SIZE=4 MV2_COMM_WORLD_RANK=2", Launch(2, 4, 4)),
        ("PMIX_RANK=2", Launch(2, None, 3)),
        ("PALS_RANKID=0", Launch(0, None, 1)),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=8", Launch(0, None, 8)),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", ALONE),  # a batch script
        (f"{STEP} SLURM_TASK_PID=OURS", Launch(2, 4, 4)),
        (f"{STEP} PMIX_RANK=2", Launch(2, 4, 4, in_script=True)),
        (f"{STEP} PMIX_RANK=2 SHEETTOOLS_MPI=0", ALONE),
        (STEP, ALONE),
        (f"{STEP} SHEETTOOLS_MPI=1", Launch(2, 4, 4)),
        (SHELL, ALONE),
        (f"{SHELL} PMI_SIZE=4 PMI_RANK=0", ALONE),
        (f"{SHELL} PMIX_RANK=0", ALONE),
        (f"{SHELL} PMI_SIZE=2 PMI_RANK=1 MPI_LOCALNRANKS=2", Launch(1, 2, 2)),
        (f"{SHELL} SLURM_TASK_PID=OURS SLURM_PROCID=3", Launch(3, 4, 4)),
    ],
)
def test_what_each_launcher_sets(monkeypatch, variables, launch):
    words = variables.replace("OURS", str(os.getpid())).split()
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", dict(word.split("=") for word in words))
        assert launchers.detect() == launch


def test_ranks_that_are_not_told_their_number_work_together(tmp_path):
    done = shell(f"mpiexec -pmi-port -n 2 {IC} -o ic.hdf5", tmp_path)
    assert done.stderr.count("2 ranks of") == 1
    done = shell("mpiexec -pmi-port -n 2 sheet-classify ic.hdf5", tmp_path, expect=2)
    assert done.stderr.count("runs on one rank") == 1


@pytest.mark.parametrize("variable", ["PALS_RANKID", "PMIX_RANK"])
def test_a_later_rank_that_mpi_does_not_know_writes_nothing(tmp_path, variable):
    done = shell(f"{variable}=1 {IC} -o ic.hdf5", tmp_path, expect=None)
    assert done.returncode and not any(tmp_path.iterdir())
    assert "2 or more ranks, but MPI" in done.stderr or ctypes.util.find_library("mpi")


def test_a_task_of_a_farm_runs_alone_and_says_so(tmp_path):
    assert "runs alone" in shell(f"{STEP} {IC} -o ic.hdf5", tmp_path).stderr
    assert sheettools.load(tmp_path / "ic.hdf5").count == 64


def test_a_farm_that_mpi_has_joined_is_not_run_as_one_job(tmp_path):
    task = f"env -u MPI_LOCALNRANKS SLURM_STEP_NUM_TASKS=2 {IC} -o"
    done = shell(f"mpiexec -n 1 {task} a : -n 1 {task} b", tmp_path, expect=2)
    assert done.stderr.count("SHEETTOOLS_MPI=0") == 1 and not any(tmp_path.iterdir())


def test_the_version_is_printed_once():
    assert shell("mpiexec -n 2 sheet-run --version").stdout.count("sheettools") == 1


def test_open_mpi_s_terminal_is_not_the_user_s():
    ours, theirs = pty.openpty()
    variables = environment(OMPI_COMM_WORLD_SIZE=1, OMPI_COMM_WORLD_RANK=0)
    with subprocess.Popen(IC.split(), stdout=theirs, env=variables) as command:
        os.close(theirs)
        try:
            assert os.read(ours, 4) == b"\x89HDF"
        finally:
            command.kill()
            os.close(ours)
