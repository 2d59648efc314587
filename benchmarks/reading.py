"""The time and memory of reading a snapshot, beside h5py's reading of the same three arrays.

    python -m benchmarks.reading [SIDE ...]

"open" checks every particle and finds the units and the lattice. "open + block" also gives the
displacements and velocities in lattice order, which are 48 bytes a particle. Each case is a process
of its own; figures are CPU time and the growth of peak memory after its imports, a particle.
"""

import argparse
import resource
import struct
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import h5py
import numpy as np

from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel.boxes import Box

DATASETS = "Coordinates", "Velocities", "ParticleIDs"


def write_inputs(folder: Path, side: int) -> dict[str, Path]:
    ours, shuffled, binary = (folder / name for name in ("ours.hdf5", "shuffled.hdf5", "ic.dat"))
    command = Path(sys.executable).with_name("sheet-ic")
    subprocess.run([command, "-q", f"-n{side}", "--box=100", "--lpt=1", "-o", ours], check=True)
    with h5py.File(ours) as file:
        header = dict(file["Header"].attrs)
        arrays = [file[f"PartType1/{name}"][()] for name in DATASETS]
    arrays = [array.astype(kind) for array, kind in zip(arrays, ("f4", "f4", "u4"), strict=True)]
    order = np.random.default_rng(0).permutation(side**3)
    with h5py.File(shuffled, "w") as file:
        file.create_group("Header").attrs.update(header)
        for name, array in zip(DATASETS, arrays, strict=True):
            file[f"PartType1/{name}"] = array[order]
    keys = "NumPart_ThisFile MassTable Time Redshift NumPart_Total NumFilesPerSnapshot BoxSize"
    keys += " Omega0 OmegaLambda HubbleParam"
    values = [value for key in keys.split() for value in np.ravel(header[key])]
    with binary.open("wb") as stream:
        for data in (struct.pack("=6i8d8x6I4xi4d96x", *values), *map(np.ndarray.tobytes, arrays)):
            stream.writelines([marker := struct.pack("=I", len(data)), data, marker])
    return {"sheet-ic's": ours, "binary": binary, "shuffled HDF5": shuffled}


def peak_bytes() -> int:
    """Linux's own figure, since getrusage would report the parent's peak too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def measure(work: str, path: Path, side: int) -> np.ndarray:
    """Nanoseconds and bytes a particle."""
    start, before = time.process_time(), peak_bytes()
    if work == "h5py":
        with h5py.File(path) as file:
            _ = [file[f"PartType1/{name}"][()] for name in DATASETS]
    else:
        with open_snapshot(path) as snapshot:
            if work == "open + block":
                snapshot.lattice_block([Box.whole(side)])
    return np.array([1e9 * (time.process_time() - start), peak_bytes() - before]) / side**3


def alone(work: str, path: Path, side: int) -> np.ndarray:
    """The best of three new processes."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return np.min([pool.submit(measure, work, path, side).result() for _ in range(3)], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sides", nargs="*", type=int, default=[64, 256])
    print(f"{'side':>4}  {'file':<15}{'work':<14}{'ns':>6}{'/ h5py':>8}{'bytes':>7}")
    for side in parser.parse_args().sides:
        with tempfile.TemporaryDirectory() as folder:
            inputs = write_inputs(Path(folder), side)
            plain, _ = alone("h5py", inputs["shuffled HDF5"], side)
            for name, path in inputs.items():
                for work in ("open", "open + block"):
                    cost, memory = alone(work, path, side)
                    figures = f"{cost:>6.0f}{cost / plain:>8.1f}{memory:>7.1f}"
                    print(f"{side:>4}  {name:<15}{work:<14}{figures}", flush=True)


if __name__ == "__main__":
    main()
