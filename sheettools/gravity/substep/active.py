"""The active bodies as rows of targets, and what is kept of their fields."""

import numpy as np

from sheettools.gravity.targets import FOLLOWED, LAST_WORD, WORD, Targets, byte_of
from sheettools.kernels import lanes
from sheettools.kernels.lanes import WIDTH, integers
from sheettools.kernels.team import Piece, shared
from sheettools.sheet.bodies import LAST_FIELD
from sheettools.sheet.parcels import PARCEL, locate


def count_active(targets: Targets) -> np.ndarray:
    """Their number in each parcel."""
    counts = np.empty(len(targets.rung), np.int64)
    _count_active(len(counts), 512, targets, counts)
    return counts


def active_rows(
    targets: Targets, starts: np.ndarray, first: int, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the active bodies in some parcels, and their rows as targets."""
    starts = starts[first : last + 1] - starts[first]
    active, rows = np.empty(starts[-1], np.int64), np.empty((starts[-1], 4), np.int32)
    _list_active(last - first, 128, targets, first, starts, active, rows)
    return active, rows


def keep_last_field(targets: Targets, active: np.ndarray, field: np.ndarray) -> None:
    _keep_last_field(len(active), 1024, active, field, targets.last_field)


@shared
def _count_active(piece: Piece, targets: Targets, counts: np.ndarray) -> None:
    for parcel in range(piece.start, piece.stop):
        counts[parcel] = 0
        for body in range(parcel * PARCEL, (parcel + 1) * PARCEL, WIDTH):
            counts[parcel] += lanes.count_true(
                lanes.load(targets.rung, body) >= targets.lowest_rung
            )


@shared
def _list_active(
    piece: Piece,
    targets: Targets,
    first: int,
    starts: np.ndarray,
    active: np.ndarray,
    rows: np.ndarray,
) -> None:
    position, rung, last_field, lowest, followed = targets
    words = lanes.scratch(np.int32, WIDTH)
    for index in range(piece.start, piece.stop):
        parcel, row = first + index, starts[index]
        for start in range(0, PARCEL if row < starts[index + 1] else 0, WIDTH):
            due = lanes.load(rung[parcel], start) >= lowest
            if not lanes.any_true(due):
                continue
            word = integers(FOLLOWED * (parcel < followed))
            for entry in range(LAST_FIELD):
                word |= integers(lanes.load(last_field[parcel, entry], start)) << 8 * entry
            lanes.store(words, 0, word)
            slots = lanes.compress(lanes.numbers(), due)
            for lane in range(lanes.count_true(due)):
                slot = start + slots[lane]
                active[row], rows[row, WORD] = parcel * PARCEL + slot, words[slots[lane]]
                for axis in range(3):
                    rows[row, axis] = position[parcel, axis, slot]
                row += 1


@shared
def _keep_last_field(
    piece: Piece, active: np.ndarray, field: np.ndarray, last_field: np.ndarray
) -> None:
    for row in range(piece.start, piece.stop):
        (parcel, slot), word = locate(active[row]), int(field[row, LAST_WORD])
        for entry in range(LAST_FIELD):
            last_field[parcel, entry, slot] = byte_of(word, entry)
