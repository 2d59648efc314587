"""Haloes, subhaloes and maps of 256³ particles: in pieces, as by default, on ranks, and whole.

    python -m benchmarks.pieces [--snapshot FILE] [--shuffled]

The snapshot is a default run of 32³ tracers, repeated four times a side. Memory is the peak
resident size of the largest process, and times are of single runs on two cores.
"""

import argparse
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from benchmarks.timing import cost, ours, row, run, warm_box
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import sheet_side
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel.boxes import Box

SIDE = 256
MOST_BYTES = {1: 1e9, 4: 40 * SIDE**3}  # by the number of ranks
MAP_TOLERANCE = 1e-5  # of a pixel's value, and the map's rms
WORK = (
    ("sheet-halos",),
    ("sheet-subhalos",),
    ("sheet-project",),
    ("sheet-project", "--density", "particles"),
    ("sheet-project", "--field", "curl", "--depth", "0"),
)


def aside(task: Callable[..., Any], *arguments: object) -> Any:
    """In another process, as a command's peak memory starts from that of its parent."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(task, *arguments).result()


def tile(small: Path, large: Path, side: int = SIDE) -> None:
    """Repeat a run's snapshot until it has so many particles a side."""
    with open_snapshot(small) as snap:
        lattice, tracers, header = (
            snap.require_lattice("give a run"),
            snap.sheet_lattice,
            snap.header,
        )
        assert tracers
        times, fields = side // lattice.n, snap.lattice_block([Box.whole(lattice.n)])

        def copies(n: int) -> list[Box]:
            return [Box.whole(n).moved(at) for at in product(range(0, times * n, n), repeat=3)]

        sheet = (
            (name, box, values)
            for name in snap.sheet_names
            for values in [snap.sheet(name)]
            for box in copies(sheet_side(name, tracers.n))
        )
        write_snapshot(
            Destination(str(large)),
            replace(header, box=times * header.box, count=side**3),
            replace(lattice, n=side),
            ((box, *fields) for box in copies(lattice.n)),
            SheetOutput(replace(tracers, n=times * tracers.n), sheet),
            snap.settings,
        )


def shuffle(path: Path) -> None:
    """Leave a plain GADGET file, with its particles in random order."""
    with h5py.File(path, "r+") as file:
        file.attrs.clear()
        for name in set(file) - {"Header", "PartType1"}:
            del file[name]
        order = np.random.default_rng(0).permutation(len(file["PartType1/ParticleIDs"]))
        for name in ("Coordinates", "Velocities", "ParticleIDs"):
            file["PartType1"][name][...] = file["PartType1"][name][()][order]


def difference(first: Path, second: Path) -> float:
    """0 if all datasets are equal; else the largest relative difference."""
    names: list[str] = []
    with h5py.File(first) as one, h5py.File(second) as other:
        one.visit(names.append)
        worst = 0.0
        for name in (name for name in names if isinstance(one[name], h5py.Dataset)):
            x, y = (file[name][()].astype(float) for file in (one, other))
            if not np.array_equal(np.isnan(x), np.isnan(y)):
                return np.inf
            if not np.array_equal(x, y, equal_nan=True):
                worst = max(worst, np.nanmax(abs(x - y) / (abs(x) + np.sqrt(np.nanmean(x**2)))))
        return worst


def compare(snapshot: Path, folder: Path, command: str, *flags: str) -> bool:
    """Is it within the memory, with the result that it has whole?"""
    whole, cut, passed = folder / "whole.hdf5", folder / "cut.hdf5", True
    title, is_map = " ".join([command, *flags]), command == "sheet-project"
    taken, peak = cost(ours(command, snapshot, *flags, "--memory", "20GB", "-o", whole))
    row(f"{title}, whole", f"{taken:.0f} s, {peak / 1e9:.2f} GB")
    for way, ranks in {"in pieces": 1, "on 4 ranks": 4}.items():
        if ranks == 1 or command == "sheet-halos":
            threads = 2 if ranks == 1 else 1
            taken, peak = cost(
                ours(command, snapshot, *flags, "-o", cut, threads=threads, ranks=ranks)
            )
            off = aside(difference, whole, cut)
            passed &= peak < MOST_BYTES[ranks] and off <= MAP_TOLERANCE * is_map
            row(
                f"    {way}",
                f"{taken:.0f} s, {peak / 1e9:.2f} GB (target {MOST_BYTES[ranks] / 1e9:.2g}), "
                f"{peak / SIDE**3:.0f} bytes a particle, "
                + (f"differs by {off:.1g}" if off else "the same result"),
            )
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--snapshot", type=Path, help="to repeat, in place of a new run")
    parser.add_argument("--shuffled", action="store_true", help="as GADGET's, in random order")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        small, large = flags.snapshot or folder / "small.hdf5", folder / "large.hdf5"
        if not flags.snapshot:
            run(ours("sheet-run", warm_box(folder, 32), "-o", small))
        aside(tile, small, large)
        if flags.shuffled:
            aside(shuffle, large)
        passed = [compare(large, folder, *work) for work in WORK]
        if not all(passed):
            raise SystemExit("a result differs, or took too much memory")


if __name__ == "__main__":
    main()
