"""Whole runs on one core, beside an earlier commit of this repository.

    python -m benchmarks.release [--commit COMMIT] [default] [points] [large]

Both run at once, a core each, and ours is repeated until the other ends, so a shared machine's pace
is the same for both. Times are the processor's.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.timing import row, run, warm_box

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = "5282b6f"
POINTS = "--scheme", "nbody", "--force", "points"


def processor_seconds(source: Path, *arguments: object) -> float:
    """Of `sheet-run` from the package in this folder."""
    command = [sys.executable, "-P", "-c", "from sheettools.cli.sheet_run import main; main()"]
    command += ["--quiet", "--threads", "1", *map(str, arguments)]
    process = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(source)})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime


def compare(work: str, earlier: Path, start: Path, flags: tuple[str, ...], target: float) -> None:
    outputs = {ROOT: earlier / "now.hdf5", earlier: earlier / "then.hdf5"}
    for source, output in outputs.items():  # compiles
        processor_seconds(source, warm_box(earlier, 8), *flags, "-o", output)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(processor_seconds, earlier, start, *flags, "-o", outputs[earlier])
        own: list[float] = []
        while not (own and other.done()):
            own.append(processor_seconds(ROOT, start, *flags, "-o", outputs[ROOT]))
    now, then = np.mean(own), other.result()
    row(work, f"{now:.1f} s against {then:.1f} s: {then / now:.2f} times as fast (target {target})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default=FIRST_RELEASE)
    parser.add_argument("parts", nargs="*", metavar="default|points|large")
    flags = parser.parse_args()
    parts = flags.parts or ["default", "points", "large"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder)
        run(["git", "-C", ROOT, "archive", "-o", earlier / "tar", flags.commit, "sheettools"])
        run(["tar", "-xf", earlier / "tar", "-C", earlier])
        if "default" in parts:
            start = ROOT / "tests" / "data" / "gadget4" / "monofonic_ic.hdf5"
            compare("the default run, 32^3", earlier, start, (), 3)
        if "points" in parts:
            compare("points, 32^3", earlier, warm_box(earlier, 32), POINTS, 1.5)
        if "large" in parts:
            compare("the default run, 64^3 in 20 Mpc/h", earlier, warm_box(earlier, 64), (), 3)


if __name__ == "__main__":
    main()
