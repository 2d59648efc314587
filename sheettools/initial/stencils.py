"""Local interpolation and slopes on a lattice with a ragged edge, beyond which values are NaN.

Along each axis a polynomial passes through the site and up to three neighbours on either side.
Near an edge it leans inward, by at most two sites, as more would amplify the shortest waves.
"""

import numpy as np

REACH, MOST_LEAN = 3, 2


def octants(padded: np.ndarray) -> np.ndarray:
    """A scalar field at ±1/4 spacings from each site, along every axis.

    `padded` has a margin of REACH below and REACH + 1 above. As with `refine`, the result is at
    (j + 1/2)/2 spacings from the first site within the margin.
    """
    for axis in range(3):
        halves = [_along(padded, axis, _weights(at, slope=False)) for at in (-0.25, 0.25)]
        fine = np.stack(halves, axis + 1).reshape(
            *padded.shape[:axis], -1, *padded.shape[axis + 1 :]
        )
        padded = fine[(slice(None),) * axis + (slice(1, -1),)]
    return padded


def gradient(padded: np.ndarray) -> np.ndarray:
    """[..., i, j] = ∂fieldᵢ/∂qⱼ in spacings, of a vector field with a margin of REACH."""
    slopes = []
    for axis in range(3):
        inner = tuple(slice(None) if other == axis else slice(REACH, -REACH) for other in range(3))
        slopes.append(_along(padded[inner], axis, _weights(0.0, slope=True)))
    return np.stack(slopes, axis=-1)


def _weights(at: float, slope: bool) -> np.ndarray:
    """[sites below, sites above, neighbour]: those of the value, or the slope, at this offset."""
    table = np.zeros((REACH + 1, REACH + 1, 2 * REACH + 1))
    for below, above in np.ndindex(table.shape[:2]):
        offsets = np.arange(-min(below, above + MOST_LEAN), min(above, below + MOST_LEAN) + 1)
        powers = np.arange(len(offsets))
        wanted = 1.0 * (powers == 1) if slope else at**powers
        table[below, above, offsets + REACH] = np.linalg.solve(offsets ** powers[:, None], wanted)
    return table


def _along(field: np.ndarray, axis: int, table: np.ndarray) -> np.ndarray:
    """The result lacks the margin of REACH along this axis."""
    length = field.shape[axis] - 2 * REACH
    shifted = [field[(slice(None),) * axis + (slice(i, i + length),)] for i in range(2 * REACH + 1)]
    below, above = (
        np.logical_and.accumulate([~np.isnan(site) for site in side]).sum(axis=0, dtype=np.int8)
        for side in (shifted[REACH - 1 :: -1], shifted[REACH + 1 :])
    )
    result = 0 * shifted[REACH]
    for neighbour, site in enumerate(shifted):
        result += table[below, above, neighbour] * np.nan_to_num(site)
    return result
