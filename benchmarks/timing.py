"""What the benchmarks share: running our commands, timing them, and printing a row."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np

BIN = Path(sys.executable).parent

Command = list[object]


def run(command: Command) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def ours(name: str, *arguments: object, threads: int = 2, ranks: int = 1) -> Command:
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []
    return [*launcher, BIN / name, "--quiet", "--threads", threads, *arguments]


def table(command: Command) -> np.ndarray:
    return np.loadtxt(run(command).splitlines(), ndmin=2)


def cost(command: Command) -> tuple[float, float]:
    """The seconds of a whole process, and the peak bytes of the largest process under it."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {process.args}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024.0


def processor_seconds(command: Command, **variables: str) -> float:
    words = [str(word) for word in command]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, env=os.environ | variables)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {words}")
    return usage.ru_utime + usage.ru_stime


def side_by_side(peer: Callable[[], float], *own: Callable[[], float]) -> list[float]:
    """The peer's seconds on one core, and the mean of each of ours. They take turns on the other
    until it ends, so that a shared machine's pace is the same for all."""
    with ThreadPoolExecutor(1) as pool:
        other, rounds = pool.submit(peer), []
        while not (rounds and other.done()):
            rounds.append([task() for task in own])
    return [other.result(), *np.mean(rounds, axis=0)]


def seconds(command: Command) -> float:
    return min(cost(command)[0] for _ in range(3))


def warm_box(folder: Path, n: int) -> Path:
    """Initial conditions of 250 eV, with 32 tracers to 10 Mpc/h."""
    start = folder / f"start{n}.hdf5"
    if not start.exists():
        run(ours("sheet-ic", "-n", n, "--box", 10 * n / 32, "--wdm-mass", "250eV", "-o", start))
    return start


def seconds_a_step(snapshot: Path) -> float:
    """From a run's own log. Its first two rows hold the loading of kernels and of memory."""
    with h5py.File(snapshot) as file:
        phases = [column[2:] for name, column in file["Log"].items() if name.startswith("Seconds")]
    return float(np.sum(phases, axis=0).mean())


def row(work: str, result: str) -> None:
    print(f"{work:<50}{result}", flush=True)
