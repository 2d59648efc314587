"""Shares of the sheet's mass, which is that of its elements.

The edge of a zoom's region is in particles from the start. It was never part of the sheet, so it
counts neither as released nor as held. Its `release_time` is 0, as is all of an N-body run's.
"""

from collections.abc import Callable

import numpy as np

Total = Callable[[np.ndarray], np.ndarray]  # the sum over ranks, where each has some elements


def released_share(release_time: np.ndarray, total: Total = np.asarray) -> float:
    """It is 1 where there are no elements."""
    held, whole = total(np.array([np.isnan(release_time).sum(), np.count_nonzero(release_time)]))
    return float((whole - held) / whole) if whole else 1.0


def divided_share(release_time: np.ndarray, level: np.ndarray) -> float:
    """Divided, and not released."""
    divided = np.isnan(release_time) & (level > 0)
    return float(divided.sum() / max(np.count_nonzero(release_time), 1))
