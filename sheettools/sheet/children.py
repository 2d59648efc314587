"""The levels past the first: a parcel of 4³ bodies hands its mass to eight such children.

A parcel of level ℓ samples one cell of a lattice 2^(ℓ − 1) times as fine as that of the elements.
"""

from typing import Any, NamedTuple

import numpy as np

from sheettools.sheet.bodies import Bodies
from sheettools.sheet.dormant import QUADRATIC_ERROR
from sheettools.sheet.elements import midpoints
from sheettools.sheet.matter import DEPTH_SHIFT, MASSIVE, SHAPED
from sheettools.sheet.parcels import PARCEL, SIDE

OCTANTS = np.indices((2, 2, 2), np.int32).reshape(3, 8).T

# [body, child's body] along one axis
CUBIC = np.linalg.solve(*(np.vander(midpoints(n), SIDE).T for n in (SIDE, 2 * SIDE)))
_HALVES = CUBIC.reshape(SIDE, 2, SIDE)
_TO_CHILDREN = np.einsum("aox,bpy,cqz->abcopqxyz", *[_HALVES] * 3).reshape(PARCEL, 8, PARCEL)


class Children(NamedTuple):
    """A row for each parcel."""

    level: np.ndarray
    cell: np.ndarray  # counted from the start of a zoom's window
    position: np.ndarray
    velocity: np.ndarray
    rung: np.ndarray
    last_field: np.ndarray

    @classmethod
    def of(cls, bodies: Bodies, *columns: np.ndarray) -> "Children":
        """From four columns or more. The others are those of new `bodies`."""
        fresh = Bodies.at_rest(np.ones((len(columns[0]), PARCEL), np.uint8), True)
        hints = fresh.last_field if len(bodies.last_field) else fresh.last_field[:, :0]
        return cls._make((*columns, *(fresh.rung, hints)[len(columns) - 4 :]))

    def only(self, rows: Any) -> "Children":
        return Children._make(column[rows] for column in self)

    def joined(self, *others: "Children") -> "Children":
        return Children._make(map(np.concatenate, zip(self, *others, strict=True)))

    def divided(self) -> "Children":
        """The eight children of each, by tricubic interpolation."""
        origin, nearest = self.position[..., :1], _TO_CHILDREN.argmax(axis=0)
        position, velocity = (
            np.einsum("pcs,sot->poct", values, _TO_CHILDREN)
            for values in (self.position - origin, self.velocity)
        )
        columns = (
            np.repeat(self.level[:, np.newaxis] + 1, 8, axis=1),
            2 * self.cell[:, np.newaxis] + OCTANTS,
            origin[:, np.newaxis] + np.rint(position).astype(np.int32),
            velocity.astype(np.float32),
            self.rung[:, nearest],
            self.last_field[..., nearest].swapaxes(1, 2),
        )
        return Children._make(each.reshape(8 * len(each), *each.shape[2:]) for each in columns)


def element_of(level: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return np.asarray(cell >> level[:, np.newaxis] - 1)


def roles_of(level: np.ndarray) -> np.ndarray:
    """For parcels of these levels."""
    return (MASSIVE | SHAPED | level - 1 << DEPTH_SHIFT).astype(np.uint8)[:, np.newaxis]


def roughness(parcels: np.ndarray) -> np.ndarray:
    """Of each parcel's own lattice, by the measure that dormant.py has for the tracers'."""
    lattices = parcels.reshape(-1, 3, SIDE, SIDE, SIDE)
    thirds = (np.diff(lattices, 3, axis).astype(np.float32) for axis in (2, 3, 4))
    squares = sum(np.square(third).sum(axis=(1, 2, 3, 4)) for third in thirds)
    return np.asarray(QUADRATIC_ERROR * np.sqrt(squares / (3 * SIDE**2)))
