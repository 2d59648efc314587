"""Force and tidal tensor of a Hernquist sphere of 64³ particles, beside pytreegrav at θ = 0.7.

    python -m benchmarks.hernquist PEERS_PYTHON

Both codes get the same particles and two threads, and both build their tree; compiling and start-up
are left out, and the best of three counts. The tree of cubes has the defaults of hernquist-test.
Its sources are a few thousand cubes, so only our points compare like with like. Our opening
criteria know the field of an earlier walk, as they do at each step of a run.
"""

import argparse
import os
import subprocess
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import row
from sheettools.hernquist.settings import SphereSettings
from sheettools.hernquist.sphere import make_spheres
from sheettools.parallel import threads

THREADS, TARGET = 2, 15

PYTREEGRAV = """
import sys, timeit, numpy, pytreegrav
x, softening = numpy.load(sys.argv[1]), float(sys.argv[2])
def both(x):
    m, h = numpy.full(len(x), 1 / len(x)), numpy.full(len(x), 2.8 * softening)
    for field in (pytreegrav.Accel, pytreegrav.TidalTensor):
        field(x, m, h, theta=0.7, method="tree", parallel=True)
both(x[::100].copy())
print(min(timeit.repeat(lambda: both(x), number=1, repeat=3)))
"""


def peer_seconds(python: str, position: np.ndarray, softening: float) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := Path(scratch) / "position.npy", position)
        command = [python, "-c", PYTREEGRAV, str(path), str(softening)]
        environment = {**os.environ, "NUMBA_NUM_THREADS": str(THREADS)}
        return float(subprocess.check_output(command, env=environment).split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers_python", help="an interpreter that has pytreegrav")
    flags = parser.parse_args()
    threads.configure(THREADS)
    settings = SphereSettings(n=64, ghosts=16, methods=("cubes", "points"))
    spheres = make_spheres(settings)
    peer = peer_seconds(flags.peers_python, spheres["points"].position, settings.softening)
    for method, sphere in spheres.items():
        own = min(timeit.repeat(partial(sphere.field, settings.seed), number=1, repeat=4)[1:])
        speed = f"{own:.2f} s, pytreegrav's points {peer:.2f} s: {peer / own:.1f} times as fast"
        target = f" (target {TARGET})" if method == "cubes" else ""
        row(f"force and tide, sphere of 64^3, by {method}", speed + target)


if __name__ == "__main__":
    main()
