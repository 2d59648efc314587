"""Whether a launcher started this process as one of several ranks, going by its variables.

The variables are inherited, so the innermost launcher is asked first: mpiexec, and then Slurm.
"""

import os
import sys
from typing import NamedTuple

SWITCH = "SHEETTOOLS_MPI"  # 0: run alone, whatever else is set; 1: ask MPI

# Open MPI; Hydra (MPICH, Intel MPI) and with -pmi-port; MVAPICH's mpirun_rsh; PMIx; Cray's PALS
_RANKS = "OMPI_COMM_WORLD_RANK PMI_RANK PMI_ID MV2_COMM_WORLD_RANK PMIX_RANK PALS_RANKID"
_SIZES = "OMPI_COMM_WORLD_SIZE PMI_SIZE MV2_COMM_WORLD_SIZE PMIX_SIZE"
_LOCAL_SIZES = "MPI_LOCALNRANKS PALS_LOCAL_SIZE"
_NEVER_SET_BY_SRUN = f"OMPI_COMM_WORLD_SIZE MV2_COMM_WORLD_SIZE {_LOCAL_SIZES}"


class Launch(NamedTuple):
    rank: int = 0
    size: int | None = 1  # None: only MPI can tell
    least: int = 1  # the size is at least this
    in_script: bool = False  # a Slurm task started it, so the other tasks may be doing other things


def detect() -> Launch:
    if os.environ.get(SWITCH) == "0":
        return Launch()
    rank, size, tasks = _number(_RANKS), _number(_SIZES), _number("SLURM_STEP_NUM_TASKS")
    forced, in_script = os.environ.get(SWITCH) == "1", False
    if tasks and _number(_NEVER_SET_BY_SRUN) is None:
        in_script = not forced and _number("SLURM_TASK_PID") != os.getpid()
        if in_script and ("SLURM_PTY_PORT" in os.environ or rank is None):
            return Launch()  # an interactive shell, or a task farm with no MPI to join
        rank, size = _number(f"{_RANKS} SLURM_PROCID"), size or tasks
    if rank is None and size is None and not forced:
        return Launch()
    rank = rank or 0
    return Launch(rank, size, size or max(rank + 1, _number(_LOCAL_SIZES) or 1), in_script)


def is_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def library() -> str | None:
    """Where mpi4py is to look for MPI, if pip's MPICH, which it prefers, cannot serve."""
    if is_open_mpi():
        return "libmpi.40.dylib" if sys.platform == "darwin" else "libmpi.so.40"
    if "PMIX_RANK" in os.environ and _number("PMI_RANK PMI_ID") is None:
        return os.pathsep  # empty entries are the system's library path
    return None


def is_unjoined_task() -> bool:
    """Is this one of several Slurm tasks that each run alone, outside an interactive shell?"""
    settled = {SWITCH, "SLURM_PTY_PORT"} & set(os.environ) or _number(_RANKS) is not None
    return not settled and (_number("SLURM_STEP_NUM_TASKS") or 1) > 1 and detect().size == 1


def _number(names: str) -> int | None:
    """The value of the first of these variables that holds a whole number."""
    values = (os.environ.get(name, "") for name in names.split())
    return next((int(value) for value in values if value.isdecimal()), None)
