"""Kicks: dv = f·kick, and by the geodesic deviation equation dDvq = T·Dxq·kick.

One evaluation of the field closes a body's last step and opens its next. Between the two its
velocity belongs to the present moment, and that is when the totals are taken.
"""

import math
from typing import NamedTuple

import numpy as np

from sheettools.gravity.field import FORCE, POTENTIAL, TIDE, apply_tide, tide_squared
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, doubles, floats, lane_sum, load, store
from sheettools.kernels.vectors import dot, load3, plus_scaled, store3
from sheettools.sheet.basis import columns
from sheettools.sheet.matter import MASSIVE
from sheettools.sheet.parcels import PARCEL, place

TOTALS = 5  # Σv (three), Σv² and Σφ


class Kicked(NamedTuple):
    velocity: np.ndarray
    dxq: np.ndarray
    dvq: np.ndarray
    rung: np.ndarray


class Rules(NamedTuple):
    closing: np.ndarray  # the weights of the two kicks, by rung
    opening: np.ndarray
    criterion: tuple[float, float, int]  # c_T, c_f and the lowest rung
    masses: np.ndarray  # with which each body counts towards the totals
    first_coarse: int


@kernel
def kick_parcels(
    field: np.ndarray,
    velocity: np.ndarray,
    masses: np.ndarray,
    closing: float,
    opening: float,
    totals: np.ndarray,
) -> None:
    """Kick every body of some parcels alike (eq. 2)."""
    px = py = pz = squares = potential = floats(0)
    for body in range(0, len(velocity) * PARCEL, WIDTH):
        first, at = place(body, field.shape[1]), place(body, 3)
        force = load3(field, first + FORCE * PARCEL, PARCEL)
        v = plus_scaled(load3(velocity, at, PARCEL), force, closing)
        store3(velocity, at, PARCEL, plus_scaled(v, force, opening))
        mass = load(masses, body)
        px, py, pz = plus_scaled((px, py, pz), v, mass)
        squares += mass * dot(v, v)
        potential += mass * load(field, first + POTENTIAL * PARCEL)
    for index, lanes in enumerate((px, py, pz, squares, potential)):
        totals[index] = lane_sum(doubles(lanes))


@kernel
def kick_tangent_parcels(
    field: np.ndarray,
    dxq: np.ndarray,
    dvq: np.ndarray,
    roles: np.ndarray,
    own_tide: float,
    weight: float,
) -> None:
    """Eq. 5. `own_tide` is the part of T/I that a massive body owes to its own cloud."""
    for body in range(0, len(dvq) * PARCEL, WIDTH):
        first = place(body, field.shape[1]) + TIDE * PARCEL
        xx, xy, xz = load3(field, first, PARCEL)
        yy, yz, zz = load3(field, first + 3 * PARCEL, PARCEL)
        own = floats(load(roles, body) & MASSIVE) * own_tide
        xx, yy, zz = xx - own, yy - own, zz - own
        tide = doubles(xx), doubles(xy), doubles(xz), doubles(yy), doubles(yz), doubles(zz)
        for j, column in enumerate(columns(dxq, body)):
            change = apply_tide(tide, column)
            for i in range(3):
                at = place(body, 9) + (3 * i + j) * PARCEL
                store(dvq, at, load(dvq, at) + change[i] * weight)


@kernel
def kick_active(
    active: np.ndarray, field: np.ndarray, kicked: Kicked, rules: Rules, totals: np.ndarray
) -> None:
    """Kick the bodies `active` (eq. 2, 5), each with a row of `field`, and choose their rungs.

    A rung is the least allowed for which 4^rung reaches c_T·|T| (eq. C2) + c_f·|f| (eq. C1).
    """
    (velocity, dxq, dvq, rung), (closing, opening, criterion, masses, first_coarse) = kicked, rules
    px = py = pz = squares = potential = 0.0
    for row, body in enumerate(active):
        parcel, slot = body >> 6, body & (PARCEL - 1)
        f = field[row]
        force = f[FORCE], f[FORCE + 1], f[FORCE + 2]
        tide = f[TIDE], f[TIDE + 1], f[TIDE + 2], f[TIDE + 3], f[TIDE + 4], f[TIDE + 5]
        need = criterion[0] * math.sqrt(tide_squared(tide))
        weight = masses[parcel, slot]  # a coarse particle is softened more
        if criterion[1]:
            softer = np.cbrt(max(weight, 1)) if body >= first_coarse else 1
            need += criterion[1] * math.sqrt(dot(force, force)) / softer
        new = criterion[2]
        while new < len(opening) - 1 and need > 1 << 2 * new:
            new += 1
        close, kick = closing[rung[parcel, slot]], closing[rung[parcel, slot]] + opening[new]
        rung[parcel, slot] = new
        v = velocity[parcel, 0, slot], velocity[parcel, 1, slot], velocity[parcel, 2, slot]
        now, kicked_v = plus_scaled(v, force, close), plus_scaled(v, force, kick)
        velocity[parcel, 0, slot], velocity[parcel, 1, slot], velocity[parcel, 2, slot] = kicked_v
        px, py, pz = plus_scaled((px, py, pz), now, weight)
        squares, potential = squares + weight * dot(now, now), potential + weight * f[POTENTIAL]
        for j in range(3 if parcel < len(dvq) else 0):
            along = dxq[parcel, j, slot], dxq[parcel, 3 + j, slot], dxq[parcel, 6 + j, slot]
            change = apply_tide(tide, along)
            for i in range(3):
                dvq[parcel, 3 * i + j, slot] += kick * change[i]
    totals[0], totals[1], totals[2], totals[3], totals[4] = px, py, pz, squares, potential
