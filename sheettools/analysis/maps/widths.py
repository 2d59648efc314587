"""How far particles are from their last neighbour: found for a few probes, and shared with theirs.

It is in units of the neighbours' spacing, so that a coarse particle among fine ones stays wide.
"""

from collections.abc import Iterator

import numpy as np

from sheettools import report
from sheettools.analysis.maps import curve
from sheettools.analysis.pieces.rows import Selection
from sheettools.analysis.pieces.surroundings import Surroundings
from sheettools.files.snapshots.header import Header
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import threads

NEIGHBOURS = 40
WIDEST = 6.0  # that distance at most, in mean spacings of particles of that mass
MARGIN = 1.5 * WIDEST  # around a piece, at first
PROBE_EVERY = 14
PROBES_A_BATCH = 1 << 14


def spacing_of(header: Header, rows: np.ndarray) -> np.ndarray:
    """The mean spacing of particles of their mass."""
    counts, masses = zip(*header.classes, strict=True)
    spacings = np.cbrt(np.divide(masses, header.mean_density))
    return spacings[np.searchsorted(np.cumsum(counts[:-1]), rows, "right")]


def radii(
    snap: Snapshot, pieces: list[curve.Node], counted: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """By row, for those with a share. The pieces hold the `counted` rows, and are put in order."""
    total, votes = (np.zeros(len(counted), np.float32) for _ in range(2))
    count, done, unseen = sum(len(rows) for rows, _ in pieces), 0, []
    with report.progress() as advance:
        for piece in pieces:
            advance(done / count, "smoothing the particles")
            around, rows = _Neighbourhood(snap, piece, counted, count), piece[0]
            probes = np.arange(-done % PROBE_EVERY, len(rows), PROBE_EVERY)
            for _, radius, others in around.search(probes):
                np.add.at(total, others.ravel(), np.repeat(radius, others.shape[1]))
                np.add.at(votes, others.ravel(), np.float32(1))
            lonely = np.flatnonzero((shares[rows] > 0) & (votes[rows] == 0))
            unseen += [(own, radius) for own, radius, _ in around.search(lonely)]
            done += len(rows)
            del around
    for rows, radius in unseen:  # a later piece may have seen them
        total[rows] += radius * (votes[rows] == 0)
    total /= np.maximum(votes, 1, out=votes)
    return total


class _Neighbourhood:
    """A tree of one piece and its margin, which grows where a search reaches beyond it."""

    def __init__(self, snap: Snapshot, piece: curve.Node, counted: np.ndarray, count: int) -> None:
        self.snap, self.counted, self.neighbours = snap, counted, min(NEIGHBOURS, count)
        self.own, corners = piece
        self.points = Selection(self.own).read(snap.positions)
        curve.put_in_order(self.points, self.own, corners)
        self.is_all = len(self.own) == count
        margin = MARGIN * spacing_of(snap.header, self.own.min())
        self.near = Surroundings(corners[:1] - margin, corners[1:] + margin, snap.header.box)
        self._read()

    def search(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For some of the piece's particles, in batches: their rows, radii and neighbours' rows."""
        header, reach = self.snap.header, MARGIN
        while len(places):
            unsure, distances = [], []
            for batch in np.array_split(places, len(places) // PROBES_A_BATCH + 1):
                centre = self.points[batch]
                distance, index = self.tree.query(
                    centre, range(1, self.neighbours + 1), workers=threads.count()
                )
                last = np.minimum(distance[:, -1:], header.box)
                sure = self.near.covers(centre - last, centre + last) | self.is_all
                unsure.append(batch[~sure])
                distances.append(last[~sure, 0])
                others, unit = self.rows[index[sure]], spacing_of(header, self.own[0])
                if len(header.classes) > 1:
                    unit = np.cbrt(np.mean(spacing_of(header, others) ** 3, axis=1))
                radius = np.clip(last[sure, 0] / unit, 1e-9 * WIDEST, WIDEST)
                yield self.own[batch[sure]], radius.astype(np.float32), others
            if len(places := np.concatenate(unsure)):
                reach *= 2
                most = reach * spacing_of(header, self.own[places])
                radius = np.minimum(np.concatenate(distances), most)[:, np.newaxis]
                self.near = self.near.widened(
                    self.points[places] - radius, self.points[places] + radius
                )
                del self.tree
                self._read()

    def _read(self) -> None:
        from scipy.spatial import cKDTree

        box, size = self.snap.header.box, len(self.own)
        rows, points = [self.own], [self.points[:size]]
        self.counted[self.own] = False
        for start, stop in chunks(range(0 if self.is_all else len(self.counted))):
            if (others := self.counted[start:stop]).any():
                position = self.snap.positions(start, stop)
                near = np.flatnonzero(others & self.near.holds(position))
                rows.append((start + near).astype(self.own.dtype))
                points.append(position[near])
        self.counted[self.own] = True
        self.rows, self.points = np.concatenate(rows), np.concatenate(points)
        del points
        self.tree = cKDTree(
            self.points, curve.LEAF_SIZE, compact_nodes=False, balanced_tree=False, boxsize=box
        )
