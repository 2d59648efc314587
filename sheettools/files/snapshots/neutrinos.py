"""Telling neutrino particles from dark matter, which no header does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sheettools.files.snapshots.part_set import PartSet, chunks
from sheettools.files.snapshots.parts import Field
from sheettools.parallel import ranks

SWIFT_TYPE, GADGET_TYPE = 6, 2
LARGEST_SHARE = 0.15  # of the mass
FEWEST = 27
HOTTER = 2.0  # in rms speed, than type 1
CELLS = 8  # along an axis
LEAST_SPREAD = 0.75  # of the cells that so many random points would reach


class Neutrinos(NamedTuple):
    kinds: tuple[int, ...] = ()
    count: int = 0  # type: ignore[assignment]
    mass: float = 0.0  # of all, as stored


def set_aside_neutrinos(parts: PartSet) -> Neutrinos:
    """They are then in no row. Collective.

    Outside SWIFT they are a type with little mass that is fast, and is wherever the others are.
    A zoom's coarse particles are never both so light in all and so widespread.
    """
    rows = parts.rows_by_type()
    if len(rows) == 1 or 1 not in rows or parts.stated.format.startswith("sheettools"):
        return Neutrinos()
    with np.errstate(all="ignore"):  # bad values are refused later, by name
        mass = {
            kind: float(ranks.total(sum(map(np.sum, _read(parts, "mass", rows[kind])), 0.0)))
            for kind in rows
        }
        if parts.stated.swift:
            kinds = [kind for kind in rows if kind == SWIFT_TYPE]
        else:
            kinds = _hot_and_everywhere(parts, rows, mass)
    found = Neutrinos(tuple(kinds), sum(len(rows[k]) for k in kinds), sum(mass[k] for k in kinds))
    parts.leave_out(kinds)
    return found


def _read(parts: PartSet, field: Field, rows: range) -> Iterator[np.ndarray]:
    return (parts.read(field, *run).astype(float) for run in chunks(parts.own_rows(rows)))


def _hot_and_everywhere(
    parts: PartSet, rows: dict[int, range], mass: dict[int, float]
) -> list[int]:
    def speed(kind: int) -> float:
        squares = sum(np.square(v).sum() for v in _read(parts, "velocity", rows[kind]))
        return (float(ranks.total(float(squares))) / len(rows[kind])) ** 0.5

    def reached(own: range) -> np.ndarray:
        cells = np.zeros((CELLS,) * 3, np.int32)
        for position in _read(parts, "position", own):
            cells[tuple(np.floor(position.T * (CELLS / parts.stated.box)).astype(int) % CELLS)] = 1
        return ranks.total(cells) > 0

    def is_neutrinos(kind: int) -> bool:
        count = len(rows[kind])
        if kind == 1 or count < FEWEST or not 0 < mass[kind] < LARGEST_SHARE * sum(mass.values()):
            return False
        is_lighter = mass[kind] / count < mass[1] / len(rows[1])
        if not speed(kind) > (1 if is_lighter and kind == GADGET_TYPE else HOTTER) * speed(1):
            return False
        cells = reached(range(parts.count)).sum()
        return reached(rows[kind]).sum() > LEAST_SPREAD * cells * -np.expm1(-count / cells)

    return list(filter(is_neutrinos, rows))
