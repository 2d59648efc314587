"""What lies just past the rim of a zoom's levels, so that a box's stencils work up to it."""

import numpy as np

LAYER_REACH = 3  # sites from which each layer is continued


def continued(field: np.ndarray, layers: int) -> np.ndarray:
    """A copy of a periodic (nx, ny, nz, 3) in which NaN within `layers` of a value is filled.

    Each new value lies on the parabola through the three before it, so a central difference
    across the rim is the one-sided one of second order. What stays out of reach is 0.
    """
    field = field.copy()
    for axis in [0, 1, 2] * layers:
        known = ~np.isnan(field[..., 0])
        for step in (1, -1):
            sites = np.nonzero(np.isnan(field[..., 0]) & np.roll(known, step, axis))
            before = []
            for distance in range(1, LAYER_REACH + 1):
                index = list(sites)
                index[axis] = (sites[axis] - distance * step) % field.shape[axis]
                before.append(field[tuple(index)])
            slope = before[0] - before[1]
            bend = slope - (before[1] - before[2])
            field[sites] = before[0] + np.nan_to_num(slope) + np.nan_to_num(bend)
    return np.nan_to_num(field, copy=False)
