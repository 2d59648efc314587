"""Bodies are stored in parcels of 64 neighbours: arrays of shape (parcels, components, 64).

A parcel is a few vectors long, compact in space, and one contiguous row to send. On a lattice it is
a brick of 4³ points, so the particles of an element are one parcel. Spare places repeat a body.
"""

import math

import numpy as np

from sheettools.kernels.compiler import inline

SIDE = 4
PARCEL = SIDE**3
PARCEL_BITS = PARCEL.bit_length() - 1


def bricks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-n // SIDE) for n in shape[:3])


def pack(lattice: np.ndarray) -> np.ndarray:
    """Parcels of an array whose first three axes are a lattice; the others become components."""
    x, y, z = bricks(lattice.shape)
    components = math.prod(lattice.shape[3:])
    lattice = lattice.reshape(*lattice.shape[:3], components)
    if lattice.size and any(n % SIDE for n in lattice.shape[:3]):
        lattice = np.pad(lattice, [(0, -n % SIDE) for n in lattice.shape[:3]] + [(0, 0)], "edge")
    split = lattice.reshape(x, SIDE, y, SIDE, z, SIDE, components).transpose(0, 2, 4, 6, 1, 3, 5)
    return np.array(split, order="C").reshape(x * y * z, components, PARCEL)


def unpack(parcels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The lattice of this shape, with the components on a fourth axis."""
    x, y, z = bricks(shape)
    components = math.prod(parcels.shape[1:]) // PARCEL
    split = parcels.reshape(x, y, z, components, SIDE, SIDE, SIDE).transpose(0, 4, 1, 5, 2, 6, 3)
    whole = split.reshape(x * SIDE, y * SIDE, z * SIDE, components)
    return whole[: shape[0], : shape[1], : shape[2]]


def filled(shape: tuple[int, ...]) -> np.ndarray:
    """(parcels, 64): 1 for the points of a lattice of this shape, 0 for the spare places."""
    real = np.zeros([SIDE * n for n in bricks(shape)], np.uint8)
    real[: shape[0], : shape[1], : shape[2]] = 1
    return pack(real)[:, 0]


def pack_rows(rows: np.ndarray) -> np.ndarray:
    """Parcels of a table with a row a body, in its order."""
    components = math.prod(rows.shape[1:])
    rows = rows.reshape(len(rows), components)
    rows = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % PARCEL, axis=0)])
    return np.array(rows.reshape(-1, PARCEL, components).swapaxes(1, 2), order="C")


def unpack_rows(parcels: np.ndarray, count: int) -> np.ndarray:
    components = math.prod(parcels.shape[1:]) // PARCEL
    rows = parcels.reshape(-1, components, PARCEL).swapaxes(1, 2)
    return rows.reshape(-1, components)[:count]


def filled_rows(count: int) -> np.ndarray:
    return (np.arange(count + -count % PARCEL) < count).astype(np.uint8).reshape(-1, PARCEL)


@inline
def locate(body: int) -> tuple[int, int]:
    """A body's parcel, and its slot there."""
    return body >> PARCEL_BITS, body & (PARCEL - 1)


@inline
def place(body: int, components: int) -> int:
    """The flat index of a body's first component; the next is PARCEL further on."""
    return (body >> PARCEL_BITS) * (components * PARCEL) + (body & (PARCEL - 1))
