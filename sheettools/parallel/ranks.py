"""The ranks of a job and the messages between them.

A serial run is a job of one rank, and never loads MPI. Every function here but `rank`, `size`,
`share` and `cut` is collective: all ranks must call it, in the same order.
"""

import math
import os
import socket
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sheettools.errors import BadInput
from sheettools.parallel import launchers

T = TypeVar("T")

MESSAGE_BYTES = 1 << 30  # MPI counts are 32-bit in many libraries
SECONDS_TO_HEAR_OF_FAILURES = 2.0


@dataclass
class _Job:
    rank: int = 0
    size: int = 1
    mpi: Any = None
    messages: Any = None
    alarms: Any = None  # a channel of its own, since a failure can interrupt any exchange
    bytes_sent: int = 0


_job = _Job()


class Dealt(NamedTuple):
    """Rows for all ranks, or from them: rank r's run from starts[r] to starts[r + 1]."""

    rows: np.ndarray
    starts: list[int]

    @property
    def parts(self) -> list[np.ndarray]:
        return cut(self.rows, self.starts)


def join() -> None:
    """Connect to the other ranks, if a launcher may have started several."""
    launch = launchers.detect()
    if launch.size == 1 or _job.mpi is not None:
        return
    if library := launchers.library():
        os.environ.setdefault("MPI4PY_LIBMPI", library)
    started = f"started on {launch.size or f'{launch.least} or more'} ranks"
    alone = f"for separate runs, set {launchers.SWITCH}=0"
    remedy = (
        "use the mpiexec of mpi4py's library (or srun --mpi=pmix or pmi2), "
        f"or set MPI4PY_LIBMPI to the launcher's libmpi; {alone}"
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # of a mismatch, which is refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise BadInput(f"{started}, but MPI cannot be loaded: {remedy}") from error
    world = MPI.COMM_WORLD
    if world.size < launch.least or launch.size not in (None, world.size):
        raise BadInput(f"{started}, but MPI sees {world.size}: {remedy}")
    _job.mpi, _job.rank, _job.size = MPI, world.rank, world.size
    _job.messages, _job.alarms = world.Dup(), world.Dup()
    if launch.in_script and len(set(collect((os.path.realpath("."), *sys.argv[1:])))) > 1:
        raise BadInput(f"{started}, but with different commands or folders: {alone}")


def rank() -> int:
    return _job.rank


def size() -> int:
    return _job.size


def bytes_sent() -> int:
    """The traffic of this rank to the others so far."""
    return _job.bytes_sent


def share(count: int, part: int, parts: int) -> range:
    """The items, out of `count`, that fall to one of `parts` even parts."""
    return range(count * part // parts, count * (part + 1) // parts)


def exchange(
    outgoing: Sequence[tuple[int, np.ndarray]], incoming: Sequence[tuple[int, np.ndarray]]
) -> None:
    """Send (rank, array) pairs and fill others. Arrays are contiguous, and match in order.

    Only the ranks that are named take part. A slab can pass 2 GB, so it goes in chunks.
    """
    requests = [
        _job.messages.Irecv(chunk, source) for source, array in incoming for chunk in _chunks(array)
    ]
    for target, array in outgoing:
        requests += [_job.messages.Isend(chunk, target) for chunk in _chunks(array)]
        _job.bytes_sent += array.nbytes
    if requests:
        _wait(*requests)


def all_to_all(rows: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Send `rows[r]` to rank r, and return what each rank sent here. Only lengths may differ."""
    if _job.size == 1:
        return list(rows)
    return deal(Dealt(np.concatenate(rows), [0, *accumulate(map(len, rows))]))[0].parts


def deal(*kinds: Dealt, arriving: list[list[int]] | None = None) -> list[Dealt]:
    """`all_to_all` for several kinds of rows at once. The lengths `arriving` may be known."""
    if _job.size == 1:
        return list(kinds)
    leaving = [[stop - start for start, stop in pairwise(kind.starts)] for kind in kinds]
    if arriving is None:
        lengths = np.empty((_job.size, len(kinds)), np.int64)
        _wait(_job.messages.Ialltoall(np.array(leaving, np.int64).T.copy(), lengths))
        arriving = lengths.T.tolist()
    results, requests = [], []
    for (own, _), sent, received in zip(kinds, leaving, arriving, strict=True):
        rows = np.empty((sum(received), *own.shape[1:]), own.dtype)
        size = rows.itemsize * math.prod(rows.shape[1:])
        ends = (_bytes(np.ascontiguousarray(own)), sent), (_bytes(rows), received)
        requests.append(_job.messages.Ialltoallv(*([*end, _row_type(size)] for end in ends)))
        _job.bytes_sent += size * (len(own) - sent[_job.rank])
        results.append(Dealt(rows, [0, *accumulate(received)]))
    _wait(*requests)
    return results


@cache
def _row_type(size: int) -> Any:
    """Counts are 32-bit in many libraries, so they are of rows and not of bytes."""
    return _job.mpi.BYTE.Create_contiguous(size).Commit()


def cut(rows: np.ndarray, starts: Iterable[int]) -> list[np.ndarray]:
    """Views of the rows between these starts, the last of which is the end."""
    return [rows[start:stop] for start, stop in pairwise(starts)]


def all_gather(array: np.ndarray) -> np.ndarray:
    """Every rank's array, all of one small shape, along a new first axis."""
    if _job.size == 1:
        return array[np.newaxis]
    each = np.empty((_job.size, *array.shape), array.dtype)
    _wait(_job.messages.Iallgather(_bytes(np.ascontiguousarray(array)), _bytes(each)))
    _job.bytes_sent += array.nbytes * (_job.size - 1)
    return each


def total(value: Any) -> Any:
    """The sum of a number or an array over the ranks. One of floats should be small."""
    return _reduced(np.asarray(value, order="C"), np.add, "SUM")


def largest(value: Any) -> Any:
    return _reduced(np.asarray(value, order="C"), np.maximum, "MAX")


def _reduced(own: np.ndarray, combine: np.ufunc, operation: str) -> Any:
    if _job.size == 1 or own.dtype.kind not in "iu":
        # MPI fixes neither the order of a sum nor the fate of a NaN, and runs repeat to the bit.
        return reduce(combine, all_gather(own))
    result = np.empty_like(own)
    _wait(_job.messages.Iallreduce(own, result, getattr(_job.mpi, operation)))
    _job.bytes_sent += own.nbytes
    return result[()]


def collect(value: T) -> list[T]:
    """Every rank's small Python object."""
    return [value] if _job.size == 1 else _when_all_are_here().allgather(value)


def on_first(task: Callable[[], T]) -> T:
    """Run `task` on rank 0 alone; every rank gets its result, or raises its exception."""
    if _job.size == 1:
        return task()
    try:
        result, failure = task() if _job.rank == 0 else None, None
    except Exception as error:
        result, failure = None, error
    shared, raised = _when_all_are_here().bcast((result, failure))
    if raised is not None:
        raise failure or raised
    return shared


def cores() -> int:
    """This rank's share of the cores that it may run on."""
    allowed = set(range(os.cpu_count() or 1))
    if hasattr(os, "sched_getaffinity"):
        allowed = os.sched_getaffinity(0)
    host = socket.gethostname()
    rivals = sum(
        name == host and bool(theirs & allowed) for name, theirs in collect((host, allowed))
    )
    return max(1, len(allowed) // rivals)


def fail(exit_code: int, explain: Callable[[], None]) -> None:
    """After an exception: let one of the ranks that failed explain, and take down those that wait.

    Not collective. It returns only if every rank failed, so that all can exit in good order.
    """
    if _job.size == 1:
        launch = launchers.detect()
        if launch.rank == 0 or launch.in_script:
            explain()
        else:  # a launcher may kill the rank that explains as soon as another one exits
            time.sleep(SECONDS_TO_HEAR_OF_FAILURES)
            if launch.size is None and _job.mpi is None:  # rank 0 may think that it is alone
                explain()
        return
    failed = {_job.rank}
    knock = np.zeros(1, np.uint8)
    knocks = [_job.alarms.Isend(knock, r) for r in range(_job.size) if r != _job.rank]
    status = _job.mpi.Status()
    deadline = time.monotonic() + SECONDS_TO_HEAR_OF_FAILURES
    while len(failed) < _job.size and time.monotonic() < deadline:
        if _job.alarms.Iprobe(status=status):
            _job.alarms.Recv(np.empty_like(knock), status.source)
            failed.add(status.source)
        else:
            time.sleep(0.005)
    if _job.rank == min(failed):
        explain()
    if len(failed) == _job.size:
        _wait(*knocks)
        return
    # The rank that explains goes first, once the launcher has had time to pass its words on.
    time.sleep(0.2 if _job.rank == min(failed) else 2 * SECONDS_TO_HEAR_OF_FAILURES)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own report would bury the cause
    _job.mpi.COMM_WORLD.Abort(exit_code)


def _bytes(array: np.ndarray) -> np.ndarray:
    if not array.flags.c_contiguous:
        raise ValueError("a message must be contiguous")
    return array.reshape(-1).view(np.uint8)


def _chunks(array: np.ndarray) -> list[np.ndarray]:
    data = _bytes(array)
    return [data[start : start + MESSAGE_BYTES] for start in range(0, len(data), MESSAGE_BYTES)]


def _when_all_are_here() -> Any:
    """The communicator, for calls that have only a blocking form."""
    _wait(_job.messages.Ibarrier())
    return _job.messages


def _wait(*requests: Any) -> None:
    # MPI's own wait spins, which starves the very rank it waits for when cores are shared.
    while not _job.mpi.Request.Testall(requests):
        os.sched_yield()
