"""Sums, means and orders within groups whose members stand in one array, group after group."""

import numpy as np


class Groups:
    def __init__(self, sizes: np.ndarray) -> None:
        self.sizes = sizes
        self.starts = np.cumsum(sizes) - sizes
        self.of_member = np.repeat(np.arange(len(sizes)), sizes)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.total(values).T / self.sizes).T

    def largest(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, self.starts)

    def peak(self, values: np.ndarray) -> np.ndarray:
        """The member at which each group's values are largest."""
        peaks = np.flatnonzero(values == self.largest(values)[self.of_member])
        return peaks[np.searchsorted(peaks, self.starts)]

    def rising(self, values: np.ndarray) -> np.ndarray:
        """The order that sorts each group by its values."""
        if len(self.sizes) == 1:
            return np.argsort(values, kind="stable")
        return np.argsort(self.of_member + 1j * values, kind="stable")  # by the real part first

    def places(self) -> np.ndarray:
        """Each member's place in its group, from 1."""
        return np.arange(len(self.of_member)) - self.starts[self.of_member] + 1


def first_alike(labels: np.ndarray) -> np.ndarray:
    """For each row, the first with its label: in a catalogue by mass, the central of its host."""
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first[which]


def interleaved(parts: list[np.ndarray], sizes: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    """The members of several batches' groups, as one array with the groups in this order."""
    own = [
        part[stop - size : stop]
        for part, counts in zip(parts, sizes, strict=True)
        for size, stop in zip(counts.tolist(), np.cumsum(counts).tolist(), strict=True)
    ]
    return np.concatenate([parts[0][:0], *(own[group] for group in order)])


def best_of(key: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """The row of the highest merit for each key but -1, by rising key."""
    order = np.lexsort((-merit, key))
    return order[np.diff(key[order], prepend=-1) != 0]


def most_common(key: np.ndarray, label: np.ndarray, keys: int) -> np.ndarray:
    """For each key from 0, its commonest label but -1; or else -1."""
    pairs, count = np.unique(np.stack([key, label])[:, label >= 0], axis=1, return_counts=True)
    best, found = best_of(pairs[0], count), np.full(keys, -1)
    found[pairs[0, best]] = pairs[1, best]
    return found
