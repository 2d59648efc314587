"""Measures of groups whose members stand in one array, group after group."""

import numpy as np

from sheettools.files.snapshots.header import nearest_image

FEWEST_TO_MEASURE = 10  # particles, below which a radius or a mean is mostly noise


class Groups:
    def __init__(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self.of_member = np.repeat(np.arange(len(sizes)), sizes)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.total(values).T / self.sizes).T

    def peak(self, values: np.ndarray) -> np.ndarray:
        """The member at which each group's values are largest."""
        peaks = np.flatnonzero(values == np.maximum.reduceat(values, self.starts)[self.of_member])
        return peaks[np.searchsorted(peaks, self.starts)]

    def rising(self, values: np.ndarray) -> np.ndarray:
        """The order that sorts each group by its values."""
        if len(self.sizes) == 1:
            return np.argsort(values, kind="stable")
        return np.argsort(self.of_member + 1j * values, kind="stable")  # by the real part first

    def offsets(self, points: np.ndarray, period: float) -> np.ndarray:
        """From each group's mean, for groups that may lie across the edge of a periodic box."""
        phase = (points * (2 * np.pi / period)).astype(np.float32)
        middle = np.arctan2(self.total(np.sin(phase)), self.total(np.cos(phase)))
        offsets = nearest_image(points - middle[self.of_member] * (period / (2 * np.pi)), period)
        return offsets - self.mean(offsets)[self.of_member]

    def axis_ratios(self, offset: np.ndarray, grain: float) -> np.ndarray:
        """b/a and c/a from the second moments, of members that are cubes of the side `grain`."""
        moments = np.stack([self.mean(offset * offset[:, [axis]]) for axis in range(3)], axis=1)
        axes2 = np.linalg.eigvalsh(moments) + grain**2 / 12
        return np.sqrt(axes2[:, 1::-1] / axes2[:, 2:])

    def places(self) -> np.ndarray:
        """Each member's place in its group, from 1."""
        return np.arange(len(self.of_member)) - self.starts[self.of_member] + 1

    def fastest_orbits(self, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The members enclosed, and the radius, where their ratio peaks. Radii must rise."""
        enclosed = self.places()
        enough = enclosed >= np.minimum(self.sizes, FEWEST_TO_MEASURE)[self.of_member]
        peak = self.peak(enough * enclosed / radius)
        return enclosed[peak], radius[peak]


def interleaved(parts: list[np.ndarray], sizes: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    """The members of several batches' groups, as one array with the groups in this order."""
    own = [
        part[stop - size : stop]
        for part, counts in zip(parts, sizes, strict=True)
        for size, stop in zip(counts.tolist(), np.cumsum(counts).tolist(), strict=True)
    ]
    return np.concatenate([parts[0][:0], *(own[group] for group in order)])
