"""Whole runs to a = 1 on two cores, beside GADGET-4.

    python -m benchmarks.runs REFERENCE [--gadget4 EXECUTABLE] [--mpiexec LAUNCHER]

REFERENCE holds nbody/wdm32 and nbody/wdm64. GADGET-4 is timed on wdm64, with the parameters that
the reference snapshot records, if an executable built for them is given (docs/performance.md).
Otherwise only our own times are printed.
"""

import argparse
import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.timing import cost, ours, row, run, table

MODES = 24


def gadget4_seconds(executable: Path, launcher: str, case: Path, scratch: Path) -> float:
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
    return cost([*launcher.split(), "-n", 2, executable.resolve(), scratch / "parameters"])[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path)
    parser.add_argument("--gadget4", type=Path)
    parser.add_argument("--mpiexec", default="mpiexec", help="the launcher of GADGET-4's MPI")
    flags = parser.parse_args()
    wdm32, wdm64 = (flags.reference / "nbody" / case for case in ("wdm32", "wdm64"))
    expected = np.loadtxt(wdm64 / "power_a1.txt")[:MODES, 1]
    points = wdm64 / "ic.hdf5", "--scheme", "nbody", "--force", "points", "--gde", "none"
    same_steps = *points, "--eta", 0.05  # as in GADGET-4's run
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        final, peer = scratch / "final.hdf5", None
        if flags.gadget4:
            peer = gadget4_seconds(flags.gadget4, flags.mpiexec, wdm64, scratch)
        for work, arguments, target in (
            ("the default run from wdm32", [wdm32 / "ic.hdf5"], 25),
            ("points on wdm64", points, 10),
            ("points on wdm64, at GADGET-4's eta", same_steps, 10),
        ):
            run(ours("sheet-run", *arguments, "--until", 0.025, "-o", final))  # compiles
            own, _ = cost(ours("sheet-run", *arguments, "-o", final))
            miss = abs(table(ours("sheet-power", final))[:MODES, 1] / expected - 1).max()
            result = f"{own:.0f} s, P(k) within {miss:.1%}"
            if peer:
                result += f"; GADGET-4 {peer:.0f} s: {peer / own:.1f} times (target {target})"
            row(work, result)


if __name__ == "__main__":
    main()
