"""The radius outside which a halo's enclosed mass holds to 10%, as measured against finer runs."""

import numpy as np

from sheettools.analysis.stored_sheet import follows_the_sheet
from sheettools.files.snapshots.reader import Snapshot

FEWEST_ENCLOSED = 200  # particles
FORCE_LENGTHS = 6
# The default force lengths, in mean spacings. Shorter ones were not shown to gain anything.
WITH_A_SHEET, IN_N_BODY = 1 / 16, 1 / 10


def converged_radius(
    snap: Snapshot, spacing: float, radii: np.ndarray, enclosed: np.ndarray
) -> np.ndarray:
    """From each group's rows of radii and particles within them. NaN if it is beyond the last."""
    if snap.settings.get("scheme") == "sheet":  # a sheet that is never released is wrong in haloes
        return np.full(len(radii), np.nan)
    rows, outer = np.arange(len(radii)), (enclosed >= FEWEST_ENCLOSED).argmax(axis=1)
    inner = np.maximum(outer - 1, 0)
    below, above = enclosed[rows, inner], enclosed[rows, outer]
    share = (FEWEST_ENCLOSED - below) / np.maximum(above - below, 1)
    sampled = radii[rows, inner] + share * (radii[rows, outer] - radii[rows, inner])
    radius = np.maximum(sampled, FORCE_LENGTHS * _force_length(snap, spacing))
    return np.where((above >= FEWEST_ENCLOSED) & (radius <= radii[:, -1]), radius, np.nan)


def _force_length(snap: Snapshot, spacing: float) -> float:
    run = snap.settings
    least = spacing * (WITH_A_SHEET if follows_the_sheet(snap) else IN_N_BODY)
    if run.get("force") == "pm":
        return max(least, snap.header.box / run["mesh"])
    return max(least, run.get("l_min", 0), 2 * run.get("softening", 0))
