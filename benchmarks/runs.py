"""Whole runs to a = 1 on one core, beside GADGET-4 on another. Times are the processor's.

    python -m benchmarks.runs REFERENCE [--gadget4 EXECUTABLE]

REFERENCE holds nbody/wdm32 and nbody/wdm64. GADGET-4 is timed on wdm64, with the parameters that
the reference snapshot records, if a tuned executable is given (docs/performance.md). Otherwise
only our own times are printed.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.timing import ours, processor_seconds, row, run, side_by_side, table

MODES = 24


def gadget4_seconds(executable: Path | None, case: Path, scratch: Path) -> float:
    if executable is None:
        return 0.0
    with h5py.File(case / "gadget4_a1.hdf5") as file:
        recorded = dict(file["Parameters"].attrs)
    (scratch / "times").write_text("1.0\n")
    (scratch / "ic.hdf5").symlink_to((case / "ic.hdf5").resolve())
    parameters = {name: v.decode() if isinstance(v, bytes) else v for name, v in recorded.items()}
    parameters.update(
        InitCondFile=scratch / "ic", OutputDir=scratch, OutputListFilename=scratch / "times"
    )
    text = "".join(f"{name} {value}\n" for name, value in parameters.items())
    (scratch / "parameters").write_text(text)
    return processor_seconds([executable.resolve(), scratch / "parameters"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path)
    parser.add_argument("--gadget4", type=Path)
    flags = parser.parse_args()
    wdm32, wdm64 = (flags.reference / "nbody" / case for case in ("wdm32", "wdm64"))
    expected = np.loadtxt(wdm64 / "power_a1.txt")[:MODES, 1]
    points = wdm64 / "ic.hdf5", "--scheme", "nbody", "--force", "points"
    cases = (
        ("the default run from wdm32", [wdm32 / "ic.hdf5"], 25),
        ("points on wdm64", points, 10),
        ("points on wdm64, without the GDE", [*points, "--gde", "none"], 10),
    )
    with tempfile.TemporaryDirectory() as folder:
        scratch, runs = Path(folder), []
        for number, (_, arguments, _) in enumerate(cases):
            command = ours("sheet-run", *arguments, "-o", scratch / f"{number}.hdf5", threads=1)
            run([*command, "--until", 0.025])  # compiles
            runs.append(partial(processor_seconds, command))
        peer, *times = side_by_side(partial(gadget4_seconds, flags.gadget4, wdm64, scratch), *runs)
        for number, ((work, _, target), own) in enumerate(zip(cases, times, strict=True)):
            power = table(ours("sheet-power", scratch / f"{number}.hdf5"))[:MODES, 1]
            result = f"{own:.0f} s, P(k) within {abs(power / expected - 1).max():.1%}"
            if peer:
                result += f"; GADGET-4 {peer:.0f} s: {peer / own:.1f} times (target {target})"
            row(work, result)


if __name__ == "__main__":
    main()
