"""The bodies for which a short-range field is wanted, and what is remembered of each.

The opening criteria compare a node with the body's field, and ranks share the walk by its cost.
Both come from the last walk, and need only be rough: each is one byte, a logarithm, 0 if unknown.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from sheettools.gravity.field import FORCE, TIDE, tide_squared
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.lanes import (
    WIDTH,
    Lanes,
    integers,
    load,
    maximum,
    minimum,
    reinterpret,
    small_integers,
    sqrt,
    store,
)
from sheettools.kernels.vectors import dot, load3
from sheettools.sheet.bodies import LAST_FIELD
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL, place

LAST_FORCE, LAST_TIDE, LAST_COST = range(LAST_FIELD)

# A magnitude is the exponent of a float32 and two bits of its mantissa, from 2⁻³¹ up.
_SHIFT, _FIRST = 21, 96 << 2
MAGNITUDES = ((np.arange(256, dtype=np.int32) + _FIRST) << _SHIFT).view(np.float32)
MAGNITUDES[0] = 0


class Targets(NamedTuple):
    position: np.ndarray
    rung: np.ndarray
    last_field: np.ndarray
    lowest_rung: int = 0  # bodies on this rung or a higher one are active


class ShortRange(Protocol):
    def fields(
        self, matter: Matter, targets: Targets, seed: tuple[int, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of (numbers of active bodies, their rows of the field). Collective."""


@inline
def as_magnitude(value: Lanes) -> Lanes:
    return small_integers(minimum(maximum((reinterpret(value) >> _SHIFT) - _FIRST, 1), 255))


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
            larger = maximum(integers(as_magnitude(sqrt(square))), integers(load(last_field, at)))
            store(last_field, at, small_integers(larger))
