"""How time and memory go with threads, ranks and size, and how fast the commands start.

    python -m benchmarks.scaling [start] [mesh] [size] [tree] [zoom] [balance]

Boxes are of 250 eV, with 32 tracers to 10 Mpc/h. Memory is the peak of the largest process.
For speed-ups the layouts take turns, since a shared machine's pace drifts, and the best run counts.
Two serial runs at once show how much the machine itself gains from its second core.
"""

import argparse
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.timing import BIN, cost, ours, row, run, seconds, seconds_a_step, warm_box
from sheettools import load

EARLY = "--until", 0.1, "--steps", 5  # every body is active in every step
LAYOUTS = (1, 1), (2, 1), (1, 2)  # ranks and threads
ROUNDS = 2


def speed_up(one: float, two: float, target: float) -> str:
    return f"{two:.3g} s against {one:.3g} s: {one / two:.2f} times as fast (target {target})"


def start(scratch: Path) -> None:
    slowest = max(seconds([BIN / name, "--help"]) for name in ("sheet-run", "sheet-plot"))
    row("--help", f"{slowest:.2f} s (target 0.3)")
    command = ours("sheet-run", warm_box(scratch, 16), "--until", 0.4, "-o", scratch / "a.hdf5")
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / "cache")):
        first, second = cost(command)[0], cost(command)[0]
    row("compiling for a first sheet-run", f"{first - second:.0f} s (target 60)")


def mesh(scratch: Path) -> None:
    final, flags = scratch / "final.hdf5", ("--force", "pm", "--until", 0.3, "--steps", 12)

    def measure(n: int, ranks: int, threads: int = 1) -> tuple[float, float]:
        arguments = warm_box(scratch, n), *flags, "-o", final
        _, memory = cost(ours("sheet-run", *arguments, threads=threads, ranks=ranks))
        return seconds_a_step(final), memory

    measure(8, 1)  # compiles
    rounds = [[measure(128, *layout) for layout in LAYOUTS] for _ in range(ROUNDS)]
    (one, _), (on_ranks, _), (on_threads, _) = np.min(rounds, axis=0)
    serial = np.max(rounds, axis=0)[0, 1]
    row("mesh, 128^3: memory", f"{serial / 128**3:.0f} B a tracer (target 700)")
    row("mesh, 128^3: 2 ranks", speed_up(one, on_ranks, 1.7))
    row("mesh, 128^3: 2 threads", speed_up(one, on_threads, 1.8))
    largest = measure(128, 4)[1]
    share = (largest - measure(8, 4)[1]) / (serial - measure(8, 1)[1])
    row("mesh, 128^3: the largest of 4 ranks", f"{largest / 1e6:.0f} MB, {share:.1%} (target 35%)")


def size(scratch: Path) -> None:
    final, steps = scratch / "final.hdf5", {}
    for n in (32, 128):
        _, memory = cost(ours("sheet-run", warm_box(scratch, n), *EARLY, "-o", final))
        steps[n] = seconds_a_step(final) / n**3
    growth = f"{steps[128] / steps[32]:.2f} times (target 1.5)"
    row("a full step a tracer, 32^3 to 128^3", f"{steps[32] * 1e6:.1f} µs, then {growth}")
    row("tree, 128^3: memory", f"{memory / 128**3:.0f} B a tracer (target 900)")


def tree(scratch: Path) -> None:
    arguments = warm_box(scratch, 32), "-o", scratch / "final.hdf5"
    run(ours("sheet-run", *arguments, "--until", 0.025, ranks=2, threads=1))  # compiles
    commands = [ours("sheet-run", *arguments, ranks=r, threads=t) for r, t in LAYOUTS]
    pair = commands[0], ours("sheet-run", arguments[0], "-o", scratch / "other.hdf5", threads=1)

    def half_a_pair() -> float:
        with ThreadPoolExecutor(2) as pool:
            return float(np.mean([own for own, _ in pool.map(cost, pair)])) / 2

    rounds = [[*(cost(command)[0] for command in commands), half_a_pair()] for _ in range(ROUNDS)]
    one, on_ranks, on_threads, apart = np.min(rounds, axis=0)
    row("the default run, 32^3: 2 ranks", speed_up(one, on_ranks, 1.7))
    row("the default run, 32^3: 2 threads", speed_up(one, on_threads, 1.8))
    row(
        "the default run, 32^3: 2 serial runs at once", f"{one / apart:.2f} times the work a second"
    )


def zoom(scratch: Path) -> None:
    """A region of 40³ tracers at an effective 1024³, and a box with as many bodies."""
    start, final = scratch / "zoom.hdf5", scratch / "final.hdf5"
    region = "-n", 32, "--box", 10, "--wdm-mass", "3keV", "--zoom", "5,5,5:0.36,0.36,0.36"
    seconds, memory = cost(ours("sheet-ic", *region, "--levels", 5, "-o", start))
    row(
        "a zoom's initial conditions",
        f"{seconds:.0f} s, {memory / 1e9:.2f} GB (target 300 s, 4 GB)",
    )

    def step(source: Path, threads: int) -> float:
        run(
            ours(
                "sheet-run",
                source,
                "--until",
                0.027,
                "--sheet-levels",
                0,
                "-o",
                final,
                threads=threads,
            )
        )
        snapshot = load(final)
        return seconds_a_step(final) / (snapshot.count + snapshot.fine_count / 8)

    layouts = (warm_box(scratch, 42), 1), (start, 1), (start, 2)
    box, one, two = np.min([[step(*layout) for layout in layouts] for _ in range(2)], axis=0)
    row("a zoom's step, for each body", f"{one / box:.2f} times a box's (target 1.5)")
    row("a zoom's step: 2 threads", f"{one / two:.2f} times as fast (target 1.7)")


def balance(scratch: Path) -> None:
    """Counted work does not depend on the cores, so 16 ranks may share two for the last steps."""
    late, region = scratch / "late.hdf5", ("--zoom", "5,5,5:3,3,3", "--levels", 2)
    run(
        ours("sheet-ic", "-n", 16, "--box", 10, "--wdm-mass", "250eV", *region, "-o", scratch / "z")
    )
    for name, start in (("a box", warm_box(scratch, 32)), ("a zoom", scratch / "z")):
        run(ours("sheet-run", start, "--until", 0.96, "-o", late))
        command = ours("sheet-run", late, "-o", scratch / "final.hdf5", threads=1, ranks=16)
        words = [str(word) for word in command if word != "--quiet"]
        said = subprocess.run(words, check=True, capture_output=True, text=True).stderr
        row(f"16 ranks, {name}", f"{said.split('in the last step, ')[-1].strip()} (target 1.25)")


def main() -> None:
    parts = {part.__name__: part for part in (start, mesh, size, tree, zoom, balance)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().parts or parts:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
