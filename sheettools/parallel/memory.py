"""How much memory a job may use, so that what cannot fit is refused before it starts."""

import os
import resource
import socket
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.parallel import ranks

MEBIBYTE = 1 << 20


def require_memory(bytes_a_rank: float, what: str) -> None:
    """Refuse `what`, such as "-n 4096", if it cannot fit. Collective."""
    host = socket.gethostname()
    on_this_node = sum(need for name, need in ranks.collect((host, bytes_a_rank)) if name == host)
    demands = [(bytes_a_rank, *limit) for limit in _process_limits()]
    demands += [(on_this_node, *limit) for limit in _node_limits()]
    need, limit, source = max(demands, key=lambda demand: demand[0] / max(demand[1], 1))
    refusal = (
        f"{what} needs about {report.size(need)} of memory, but {source} {report.size(limit)}: "
        "use a smaller size, more memory, or more nodes under MPI"
    )
    refusals = [text for text in ranks.collect(refusal if need > limit else None) if text]
    if refusals:
        raise BadInput(refusals[0])


def keep_freed_memory() -> None:
    """Spare the page faults of arrays that are made anew at every step.

    glibc keeps up to twice the largest allocation that it has seen freed, if that is under 32 MiB.
    """
    np.empty(31 * MEBIBYTE, np.uint8)


def _process_limits() -> Iterator[tuple[float, str]]:
    for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield limit, f"ulimit {flag} allows"


def _node_limits() -> Iterator[tuple[float, str]]:
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine has"
    for limit in cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")):
        yield limit, "this job or container is allowed"

    def slurm(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdigit() else 0

    if granted := slurm("MEM_PER_NODE") or slurm("MEM_PER_CPU") * slurm("CPUS_ON_NODE"):
        yield granted * MEBIBYTE, "Slurm grants this node"


def cgroup_limits(membership: Path, mount: Path) -> Iterator[int]:
    """The memory limits of this process's control groups and their parents, version 1 or 2."""
    for line in _text(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            if (value := _text(mount / controllers / level / name).strip()).isdigit():
                yield int(value)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
