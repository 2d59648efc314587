"""Whole runs on one core, beside the last release or another commit of this repository.

    python -m benchmarks.release [--commit COMMIT] [default] [large]

Both run at once, a core each. Times are the processor's. `large` takes ten times as long as
`default`, and runs only if it is named.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import processor_seconds, row, run, side_by_side, warm_box

ROOT = Path(__file__).parent.parent
LAST_RELEASE = "f8c41d9"


def sheet_run(source: Path, *arguments: object) -> float:
    """The seconds of that of the package in this folder."""
    command = [sys.executable, "-P", "-c", "from sheettools.cli.sheet_run import main; main()"]
    flags = "--quiet", "--threads", 1
    return processor_seconds([*command, *flags, *arguments], PYTHONPATH=str(source))


def compare(work: str, earlier: Path, start: Path) -> None:
    runs = []
    for source, output in (earlier, earlier / "then.hdf5"), (ROOT, earlier / "now.hdf5"):
        sheet_run(source, warm_box(earlier, 8), "-o", output)  # compiles
        runs.append(partial(sheet_run, source, start, "-o", output))
    then, now = side_by_side(*runs)
    row(work, f"{now:.1f} s against {then:.1f} s: {then / now:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default=LAST_RELEASE)
    parser.add_argument("parts", nargs="*", metavar="default|large")
    flags = parser.parse_args()
    parts = flags.parts or ["default"]
    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder)
        run(["git", "-C", ROOT, "archive", "-o", earlier / "tar", flags.commit, "sheettools"])
        run(["tar", "-xf", earlier / "tar", "-C", earlier])
        if "default" in parts:
            start = ROOT / "tests" / "data" / "gadget4" / "monofonic_ic.hdf5"
            compare("the default run, 32^3", earlier, start)
        if "large" in parts:
            compare("the default run, 64^3 in 20 Mpc/h", earlier, warm_box(earlier, 64))


if __name__ == "__main__":
    main()
