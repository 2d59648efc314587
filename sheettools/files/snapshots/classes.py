"""Sorting a snapshot's particles into classes of mass, with the fine one first."""

import functools
import itertools
from typing import NamedTuple

from sheettools.errors import BadInput
from sheettools.files.snapshots.header import Level, MassClass
from sheettools.files.snapshots.levels import MASS_TOLERANCE, nested_levels
from sheettools.files.snapshots.part_set import MassBin, PartSet

MOST_CLASSES = 64
FEWEST_FINE = 32  # so that a few stray light particles do not become the fine class
SCATTER_GAP, SCATTER_RANGE = 1.03, 1.5  # masses so close, all within such a ratio, are one class


class Inventory(NamedTuple):
    """Masses are as stored."""

    classes: tuple[MassClass, ...]
    levels: tuple[Level, ...]  # if the masses are those of nested lattices that fill a cube
    scatter: float  # the heaviest fine particle over the lightest

    @property
    def mass(self) -> float:
        return sum(count * mass for count, mass in self.classes)

    @property
    def usual(self) -> float:
        """The mass of the particles that make up most of it."""
        return max(self.classes, key=lambda own: own.count * own.mass).mass

    @property
    def is_regular(self) -> bool:
        """Are there as many as fill a cube, on simple, body- or face-centred lattices?"""
        count = self.classes[0].count
        is_cubic = any(k * round((count / k) ** (1 / 3)) ** 3 == count for k in (1, 2, 4))
        return bool(self.levels) or (len(self.classes) == 1 and is_cubic)


def sort_into_classes(parts: PartSet, bins: list[MassBin]) -> Inventory:
    """It puts the rows in the order of the classes. Collective."""
    groups = _grouped(bins, MASS_TOLERANCE)
    if len(groups) > 1 and not groups[0].least:
        raise BadInput(
            f"{parts.name}: the mass 0, of {groups[0].count} particle(s), stands beside others: "
            "give those a mass, or leave them out"
        )
    levels: tuple[Level, ...] = ()
    if 1 < len(groups) <= MOST_CLASSES and all(
        group.most <= group.least * (1 + MASS_TOLERANCE) for group in groups
    ):
        levels = nested_levels([_as_class(group) for group in groups])
    first = 0
    if not levels and len(groups) > 1:
        lighter, fine, heavier = _around_the_fine(groups)
        lighter, heavier = _few(lighter), _few(heavier)
        groups, first = [*lighter, fine, *heavier], len(lighter)
    if len(groups) > 1:
        bounds = [(low.most + high.least) / 2 for low, high in itertools.pairwise(groups)]
        parts.order_by_mass(bounds, first)
    groups = groups[first:] + groups[:first]
    scatter = groups[0].most / groups[0].least if groups[0].least else 1.0
    return Inventory(tuple(map(_as_class, groups)), levels, scatter)


def _as_class(group: MassBin) -> MassClass:
    """The mean is rounded, as the last bits of a sum depend on the number of ranks."""
    mean = float(f"{group.total / group.count:.9g}")
    return MassClass(group.count, min(max(mean, group.least), group.most))


def _grouped(bins: list[MassBin], tolerance: float) -> list[MassBin]:
    groups: list[MassBin] = []
    for own in bins:
        joins = groups and own.least <= groups[-1].least * (1 + tolerance)
        groups.append(groups.pop().joined(own) if joins else own)
    return groups


def _few(groups: list[MassBin]) -> list[MassBin]:
    tolerance, fewer = 1e-3, groups
    while len(fewer) > MOST_CLASSES:
        fewer, tolerance = _grouped(groups, tolerance), 1.25 * tolerance
    return fewer


def _around_the_fine(groups: list[MassBin]) -> tuple[list[MassBin], MassBin, list[MassBin]]:
    """The fine particles are the lightest of which there are many, in type 1 if it has them."""
    starts = [
        index
        for index, group in enumerate(groups)
        if not index or group.least > SCATTER_GAP * groups[index - 1].most
    ]
    spans: list[tuple[int, int]] = []
    for start, stop in itertools.pairwise([*starts, len(groups)]):
        is_scatter = groups[stop - 1].most < SCATTER_RANGE * groups[start].least
        spans += [(start, stop)] if is_scatter else itertools.pairwise(range(start, stop + 1))
    joined = [functools.reduce(MassBin.joined, groups[start:stop]) for start, stop in spans]
    best = max(
        range(len(spans)),
        key=lambda i: [min(n, FEWEST_FINE) for n in (joined[i].of_type_1, joined[i].count)],
    )
    return groups[: spans[best][0]], joined[best], groups[spans[best][1] :]
