"""Kicks: dv = f·kick, and by the geodesic deviation equation dDvq = T·Dxq·kick.

One evaluation of the field closes a body's last step and opens its next. Between the two its
velocity belongs to the present moment, and that is when the totals are taken.
"""

import math
from typing import NamedTuple

import numpy as np

from sheettools.gravity.field import FORCE, POTENTIAL, TIDE, apply_tide, tide_squared
from sheettools.gravity.mesh.own_tide import OwnRipple, remove_ripple
from sheettools.gravity.mesh.solver import Potential, interpolate
from sheettools.gravity.targets import raise_last_field
from sheettools.kernels import lanes
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, floats, where
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import dot, load3, plus_scaled, store3
from sheettools.sheet.basis import columns
from sheettools.sheet.bodies import SPARE
from sheettools.sheet.matter import MASSIVE
from sheettools.sheet.parcels import PARCEL, locate, place

TOTALS = 5  # Σv (three), Σv² and Σφ
PARCELS_A_PIECE, BODIES_A_PIECE = 16, 256  # each piece has its own row of totals


class Kicked(NamedTuple):
    velocity: np.ndarray
    dxq: np.ndarray
    dvq: np.ndarray
    rung: np.ndarray


class ActiveKick(NamedTuple):
    closing: np.ndarray  # the weights of the two kicks, by rung
    opening: np.ndarray
    criterion: tuple[float, float, int]  # c_T, c_f and the lowest rung
    masses: np.ndarray  # with which each body counts towards the totals
    first_coarse: int


class MeshKick(NamedTuple):
    closing: float
    opening: float
    whole: float  # of the kick of the tangents, which need not stop between the two; or 0
    own_tide: float
    masses: np.ndarray
    position: np.ndarray
    roles: np.ndarray
    last_field: np.ndarray  # empty, if it is to stay as it is


@shared
def kick_by_mesh(
    piece: Piece,
    potential: Potential,
    ripple: OwnRipple | None,
    kicked: Kicked,
    how: MeshKick,
    fields: np.ndarray,
    totals: np.ndarray,
) -> int:
    """`fields` has room for a parcel's on each thread. Returns how many parcels are awake."""
    (velocity, dxq, dvq, rung), field = kicked, fields[piece.thread : piece.thread + 1]
    closing, opening, whole, own_tide, masses, position, roles, last_field = how
    followed = len(dvq) if whole else 0
    sums, awake = totals[piece.start // PARCELS_A_PIECE], 0
    for parcel in range(piece.start, piece.stop):
        if rung[parcel, 0] == SPARE:
            continue
        one, awake = slice(parcel, parcel + 1), awake + 1
        interpolate(potential, position[one], parcel < max(followed, len(last_field)), field)
        kick_parcels(field, velocity[one], rung[one], masses[one], closing, opening, sums)
        if parcel < followed:
            if ripple is not None:
                remove_ripple(ripple, potential.frame, position[one], roles[one], field)
            kick_tangent_parcels(field, dxq[one], dvq[one], roles[one], own_tide, whole)
        raise_last_field(field, last_field[one])
    return awake


@kernel
def kick_parcels(
    field: np.ndarray,
    velocity: np.ndarray,
    rung: np.ndarray,
    masses: np.ndarray,
    closing: float,
    opening: float,
    totals: np.ndarray,
) -> None:
    """Kick every body of some parcels alike (eq. 2), and add to the totals."""
    px = py = pz = squares = potential = floats(0)
    for body in range(0, len(velocity) * PARCEL, WIDTH):
        first, at = place(body, field.shape[1]), place(body, 3)
        force = load3(field, first + FORCE * PARCEL, PARCEL)
        v = plus_scaled(load3(velocity, at, PARCEL), force, closing)
        store3(velocity, at, PARCEL, plus_scaled(v, force, opening))
        mass = where(lanes.load(rung, body) == SPARE, 0, lanes.load(masses, body))
        px, py, pz = plus_scaled((px, py, pz), v, mass)
        squares += mass * dot(v, v)
        potential += mass * lanes.load(field, first + POTENTIAL * PARCEL)
    for index, vector in enumerate((px, py, pz, squares, potential)):
        totals[index] += lanes.total(lanes.doubles(vector))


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
        own = floats(lanes.load(roles, body) & MASSIVE) * own_tide
        xx, yy, zz = xx - own, yy - own, zz - own
        tide = (
            lanes.doubles(xx),
            lanes.doubles(xy),
            lanes.doubles(xz),
            lanes.doubles(yy),
            lanes.doubles(yz),
            lanes.doubles(zz),
        )
        for j, column in enumerate(columns(dxq, body)):
            change = apply_tide(tide, column)
            for i in range(3):
                at = place(body, 9) + (3 * i + j) * PARCEL
                lanes.store(dvq, at, lanes.load(dvq, at) + change[i] * weight)


@shared
def kick_active(
    piece: Piece,
    active: np.ndarray,
    field: np.ndarray,
    kicked: Kicked,
    how: ActiveKick,
    totals: np.ndarray,
) -> None:
    """Kick the bodies `active` (eq. 2, 5), each with a row of `field`, and choose their rungs.

    A rung is the least allowed for which 4^rung reaches c_T·|T| (eq. C2) + c_f·|f| (eq. C1).
    """
    (velocity, dxq, dvq, rung), (closing, opening, criterion, masses, first_coarse) = kicked, how
    px = py = pz = squares = potential = 0.0
    for row in range(piece.start, piece.stop):
        body, f = active[row], field[row]
        parcel, slot = locate(body)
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
    sums = totals[piece.start // BODIES_A_PIECE]
    sums[0], sums[1], sums[2], sums[3], sums[4] = px, py, pz, squares, potential
