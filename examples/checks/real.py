"""Are the tracks that are called real those that a finer run of the same universe has too?

Tracks are matched by their Lagrangian patches at peak mass. Each patch is taken as a Gaussian with
its second moments, and two overlap by Bhattacharyya's coefficient, which is 1 for equal ones.
"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sheettools import load

LEAST_OVERLAP = 0.75  # as of two equal balls that share half of their volume
RESOLVED = 300  # particles at peak
FEWEST_TRACKS, LIMIT = 10, 0.95


def moments(trees: Any) -> np.ndarray:
    """With those of a particle's own cell."""
    cell = np.cbrt(trees.identity.particle_mass / trees.identity.cosmology.mean_density)
    return trees.tracks.patch_moments + np.eye(3) * cell**2 / 12


def counterparts(run: Any, finer: Any) -> np.ndarray:
    """For each real, resolved and uncontaminated track: its best overlap, and that one's `real`."""
    own = run.tracks
    rows = (own.real == 1) & (own.mpeak >= RESOLVED * run.identity.particle_mass)
    rows &= own.contamination == 0
    apart = own.patch_centre[rows, np.newaxis] - finer.tracks.patch_centre
    apart = (apart + run.box / 2) % run.box - run.box / 2
    first, second = moments(run)[rows, np.newaxis], moments(finer)
    mean, volume = (first + second) / 2, np.linalg.det
    distance2 = np.einsum("abi,abij,abj->ab", apart, np.linalg.inv(mean), apart)
    overlap = np.exp(-distance2 / 8) * (volume(first) * volume(second) / volume(mean) ** 2) ** 0.25
    return np.column_stack([overlap.max(axis=1), finer.tracks.real[overlap.argmax(axis=1)]])


def share(what: str, good: np.ndarray) -> bool:
    passed = len(good) >= FEWEST_TRACKS and good.mean() >= LIMIT
    print(
        f"{'ok' if passed else 'FAILED':7}{what}: {good.sum()} of {len(good)}, at least {LIMIT:.0%}"
    )
    return bool(passed)


def main(
    tracks: Annotated[list[Path], typer.Argument(help="RUN FINER, for each universe.")],
) -> None:
    if len(tracks) % 2:
        raise typer.BadParameter("give the tracks of a run and of its finer run for each universe")
    runs = list(map(load, tracks))
    overlap, real = np.concatenate(list(map(counterparts, runs[::2], runs[1::2]))).T
    paired = overlap >= LEAST_OVERLAP
    passed = share(f"real tracks of {RESOLVED} particles that have a counterpart", paired)
    passed &= share("those pairs that are real in both runs", real[paired] == 1)
    raise typer.Exit(not passed)


if __name__ == "__main__":
    typer.run(main)
