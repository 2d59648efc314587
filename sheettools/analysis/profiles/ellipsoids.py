"""Axis ratios from iterated ellipsoids: filled, with a fixed long axis and no radial weight."""

import numpy as np

from sheettools.files.snapshots.part_set import chunks

FEWEST_INSIDE = 100  # particles
TOLERANCE, MOST_ITERATIONS = 1e-4, 200


def axis_ratios(offset: np.ndarray, mass: np.ndarray, radius: float) -> np.ndarray:
    """b/a and c/a, where a is `radius`. NaN with too few particles, or if they do not settle."""
    axes, ratios = np.eye(3), np.ones(3)  # the shortest first
    for _ in range(MOST_ITERATIONS):
        moments, count = np.zeros((3, 3)), 0
        for start, stop in chunks(range(len(mass))):
            scaled = offset[start:stop] @ (axes / (radius * ratios))
            inside = start + np.flatnonzero(np.einsum("ij,ij->i", scaled, scaled) <= 1)
            points = offset[inside].astype(float)
            moments += (points.T * mass[inside]) @ points
            count += len(inside)
        squares, axes = np.linalg.eigh(moments)
        if count < FEWEST_INSIDE or squares[0] <= 0:
            break
        before, ratios = ratios, np.sqrt(squares / squares[2])
        if np.abs(ratios / before - 1).max() < TOLERANCE:
            return ratios[1::-1]
    return np.full(2, np.nan)
