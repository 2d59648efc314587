"""Haloes and the power spectrum of 128³ particles, the spectrum beside Pylians at equal accuracy.

    python -m benchmarks.analysis PEERS_PYTHON [--snapshot FILE] [--reference FOLDER]

Times are those of whole processes on two threads, with start-up and reading: the best of three.
Pylians gets its fastest assignment and mesh that reach the accuracy. As the two codes bin
differently, each one's error is taken against its own result on a much finer mesh.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Command, ours, row, run, seconds, table, warm_box

BINS = 63  # up to the Nyquist frequency of the particles
TOLERANCE = 0.01
MESHES = (128, 144, 160, 192, 256)
FINEST_MESH = 384
TRACKED = 4  # outputs

PYLIANS = """
import sys, h5py, numpy, MAS_library, Pk_library
name, scheme, mesh = sys.argv[1], sys.argv[2], int(sys.argv[3])
with h5py.File(name) as file:
    box, position = file["Header"].attrs["BoxSize"], file["PartType1/Coordinates"][()]
delta = numpy.zeros((mesh,) * 3, numpy.float32)
MAS_library.MA(position.astype(numpy.float32, copy=False), delta, box, scheme)
delta *= mesh**3 / len(position)
delta -= 1
result = Pk_library.Pk(delta, box, 0, scheme, threads=2, verbose=False)
numpy.savetxt(sys.stdout, numpy.column_stack([result.k3D, result.Pk[:, 0]]))
"""


def error(spectrum: np.ndarray, exact: np.ndarray, bins: int = BINS) -> float:
    return float(abs(spectrum[:bins, 1] / exact[:bins, 1] - 1).max())


def simulate(folder: Path, n: int) -> Path:
    """A warm run on the mesh, whose snapshot has (2n)³ particles."""
    end = folder / f"end{n}.hdf5"
    run(ours("sheet-run", warm_box(folder, n), "--force", "pm", "-o", end))
    return end


def compare_spectra(snapshot: Path, peers_python: str) -> None:
    command = ours("sheet-power", snapshot, "--mesh", MESHES[0])
    own_error = error(table(command), table(ours("sheet-power", snapshot, "--mesh", FINEST_MESH)))
    own = seconds(command)
    row(f"sheet-power, {MESHES[0]}^3 mesh", f"{own:.2f} s, error {own_error:.3%}")

    pylians: Command = [peers_python, "-c", PYLIANS, snapshot]
    exact = table([*pylians, "PCS", FINEST_MESH])
    errors = {
        (scheme, mesh): error(table([*pylians, scheme, mesh]), exact)
        for scheme in ("CIC", "TSC", "PCS")
        for mesh in MESHES
    }
    for tolerance in (own_error, TOLERANCE):
        enough = [choice for choice in errors if errors[choice] <= tolerance]
        coarsest = dict(reversed(enough or [min(errors, key=errors.__getitem__)])).items()
        peer, (scheme, mesh) = min((seconds([*pylians, *choice]), choice) for choice in coarsest)
        row(
            f"Pylians to {tolerance:.3%}: {scheme}, {mesh}^3 mesh",
            f"{peer:.2f} s, error {errors[scheme, mesh]:.3%}: sheet-power is {peer / own:.2f} "
            "times as fast",
        )


def compare_with_gadget4(folder: Path) -> None:
    snapshot = folder / "gadget4_a1.hdf5"
    power = error(table(ours("sheet-power", snapshot)), np.loadtxt(folder / "power_a1.txt"), 32)
    groups, expected = table(ours("sheet-halos", snapshot)), np.loadtxt(folder / "halos_a1.txt")
    off = max(abs(a - b) for a, b in zip(groups[:, 0], expected[:, 0], strict=False))
    small_and_bound = ((groups[:, 0] < 500) & (groups[:, 7] >= 20)).sum()
    row(
        f"GADGET-4's {folder.name}",
        f"P within {power:.3%}; {len(groups)} groups of {len(expected)}, sizes within {off:.0f}; "
        f"{small_and_bound} below 500 members keep 20",
    )


def time_tracks(folder: Path) -> None:
    """Of a run's last outputs, on one thread. The first is the finder's, and is not counted."""
    times = ",".join(f"{1 - 0.03 * step:g}" for step in range(TRACKED, 0, -1))
    last = folder / "tracked" / "s.hdf5"
    run(ours("sheet-run", warm_box(folder, 32), "--snapshots", times, "-o", last))
    first, *others = *sorted(last.parent.glob("s_a*")), last
    alone, all_of_them, finder = (
        seconds(ours(*words, "--threads", 1, "-o", folder / "found.hdf5"))
        for words in (
            ["sheet-track", first],
            ["sheet-track", first, *others],
            ["sheet-subhalos", last],
        )
    )
    each = (all_of_them - alone) / TRACKED
    row(
        "sheet-track, 64^3 particles",
        f"{each:.2f} s an output, {each / finder:.2f} of sheet-subhalos",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers_python", help="an interpreter that has Pylians and h5py")
    parser.add_argument("--snapshot", type=Path, help="of 128^3 particles, in place of a new run")
    parser.add_argument("--reference", type=Path, help="a folder with nbody/*/gadget4_a1.hdf5")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        small = ours("sheet-power", simulate(Path(scratch), 32))
        row("sheet-power, a run of 32^3 tracers", f"{seconds(small):.2f} s (target 1.5)")
        snapshot = flags.snapshot or simulate(Path(scratch), 64)
        halos = ours("sheet-halos", snapshot, "-o", Path(scratch) / "halos.hdf5")
        row("sheet-halos, 128^3 particles", f"{seconds(halos):.2f} s (target 10)")
        subhalos = ours("sheet-subhalos", snapshot, "-o", Path(scratch) / "subhalos.hdf5")
        row("sheet-subhalos, 128^3 particles", f"{seconds(subhalos):.2f} s (target 15)")
        time_tracks(Path(scratch))
        compare_spectra(snapshot, flags.peers_python)
    if flags.reference:
        for path in sorted(flags.reference.glob("nbody/*/gadget4_a1.hdf5")):
            compare_with_gadget4(path.parent)


if __name__ == "__main__":
    main()
