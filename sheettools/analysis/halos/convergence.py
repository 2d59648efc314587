"""The radius outside which a halo's enclosed mass holds to 10%, as measured against finer runs."""

import numpy as np

from sheettools.analysis.stored_sheet import ran_with_a_sheet
from sheettools.files.snapshots.reader import Snapshot

FEWEST_ENCLOSED = 200  # particles
FORCE_LENGTHS = 6
# The default force lengths, in mean spacings. Shorter ones were not shown to gain anything.
WITH_A_SHEET, IN_N_BODY = 1 / 16, 1 / 10


def converged_radius(
    snap: Snapshot, spacing: float, radii: np.ndarray, enclosed: np.ndarray
) -> np.ndarray:
    """From each group's rows of radii and particles within them. NaN if it is beyond the last."""
    rows, outer = np.arange(len(radii)), (enclosed >= FEWEST_ENCLOSED).argmax(axis=1)
    inner = np.maximum(outer - 1, 0)
    below, above = enclosed[rows, inner], enclosed[rows, outer]
    share = (FEWEST_ENCLOSED - below) / np.maximum(above - below, 1)
    sampled = radii[rows, inner] + share * (radii[rows, outer] - radii[rows, inner])
    return _resolved(snap, spacing, sampled, above, radii[:, -1])


def converged_among(snap: Snapshot, radius: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The same from the particles' own radii, which rise within groups of these sizes."""
    ends = np.cumsum(sizes)
    sampled = radius[ends - sizes + np.minimum(sizes, FEWEST_ENCLOSED) - 1]
    return _resolved(snap, snap.header.spacing, sampled, sizes, radius[ends - 1])


def _resolved(
    snap: Snapshot, spacing: float, sampled: np.ndarray, count: np.ndarray, last: np.ndarray
) -> np.ndarray:
    if snap.settings.get("scheme") == "sheet":  # a sheet that is never released is wrong in haloes
        return np.full(len(sampled), np.nan)
    radius = np.maximum(sampled, FORCE_LENGTHS * force_length(snap, spacing))
    return np.where((count >= FEWEST_ENCLOSED) & (radius <= last), radius, np.nan)


def force_length(snap: Snapshot, spacing: float) -> float:
    run = snap.settings
    least = spacing * (WITH_A_SHEET if ran_with_a_sheet(snap) else IN_N_BODY)
    if run.get("force") == "pm":
        return max(least, snap.header.box / run["mesh"])
    return max(least, run.get("l_min", 0), 2 * run.get("softening", 0))
