"""The bodies for which a short-range field is wanted, and what is remembered of each.

The opening criteria compare a node with the body's field, and ranks share the walk by its cost.
Both come from the last walk, and need only be rough: each is one byte, a logarithm, 0 if unknown.
In a tree the three bytes travel as one word: at WORD in a target's row, after its coordinates, and
at LAST_WORD in its row of the field.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from sheettools.gravity.field import COMPONENTS, FORCE, TIDE, Tide, tide_squared
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats, integers, maximum, minimum
from sheettools.kernels.vectors import dot, load3
from sheettools.sheet.bodies import LAST_COST, LAST_FIELD, LAST_FORCE, LAST_TIDE
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL, place

# A magnitude is the exponent of a float32 and two bits of its mantissa, from 2⁻³¹ up.
_SHIFT, _FIRST = 21, 96 << 2
MAGNITUDES = ((np.arange(256, dtype=np.int32) + _FIRST) << _SHIFT).view(np.float32)
MAGNITUDES[0] = 0
STRONGEST = len(MAGNITUDES) - 1
WORD, LAST_WORD = 3, COMPONENTS
FOLLOWED = 1 << 8 * LAST_FIELD  # a bit above the last field


class Targets(NamedTuple):
    position: np.ndarray
    rung: np.ndarray
    last_field: np.ndarray
    lowest_rung: int = 0  # bodies on this rung or a higher one are active
    followed: int = 1 << 62  # parcels, whose tide drives the GDE; the others' only sets their steps


class ShortRange(Protocol):
    @property
    def reach(self) -> float:
        """In boxes."""

    def fields(
        self, matter: Matter, targets: Targets, seed: tuple[float, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (numbers of active bodies, their rows of the field). Collective."""


@inline
def as_magnitude(value: Lanes) -> Lanes:
    return lanes.small_integers(
        minimum(maximum((lanes.reinterpret(value) >> _SHIFT) - _FIRST, 1), STRONGEST)
    )


@inline
def byte_of(word: Lanes, entry: int) -> Lanes:
    return word >> 8 * entry & 255


@inline
def last_field_word(force: Vector, tide: Tide, cost: float) -> Lanes:
    """Three bytes, which a float32 holds exactly."""
    word = integers(as_magnitude(lanes.sqrt(floats(dot(force, force))))) << 8 * LAST_FORCE
    word |= integers(as_magnitude(lanes.sqrt(floats(tide_squared(tide))))) << 8 * LAST_TIDE
    return floats(word | integers(as_magnitude(floats(cost))) << 8 * LAST_COST)


@kernel
def raise_last_field(field: np.ndarray, last_field: np.ndarray) -> None:
    """Let the long-range field, in parcels, count towards the last field."""
    for body in range(0, len(last_field) * PARCEL, WIDTH):
        first = place(body, field.shape[1])
        force = load3(field, first + FORCE * PARCEL, PARCEL)
        upper = load3(field, first + TIDE * PARCEL, PARCEL)
        tide = upper + load3(field, first + (TIDE + 3) * PARCEL, PARCEL)
        for entry, square in enumerate((dot(force, force), tide_squared(tide))):
            at = place(body, LAST_FIELD) + entry * PARCEL
            larger = maximum(
                integers(as_magnitude(lanes.sqrt(square))), integers(lanes.load(last_field, at))
            )
            lanes.store(last_field, at, lanes.small_integers(larger))
