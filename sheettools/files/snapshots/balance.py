"""Weighing the particles against their box: that tells the units, and whether they are all of it.

Only the mass of a whole box is ever scaled. Its "share" is the mass over that of the box's matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sheettools.cosmology.background import CRITICAL_DENSITY
from sheettools.files.snapshots.classes import Inventory
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.header import MASS_ON_DISK
from sheettools.files.snapshots.neutrinos import Neutrinos
from sheettools.files.snapshots.overrides import LengthUnit, Overrides
from sheettools.files.snapshots.part_set import PartSet

ROUNDING = 5e-4  # of a share: codes differ by so much in G, the parsec and the Sun
MASS_TOLERANCE = 0.01
LEAST_DARK_SHARE = 0.75  # in a file that leaves out its baryons or neutrinos
LEAST_OMEGA_M = 0.05
LARGEST_TELLING_SIDE = 128  # beyond it, a mass too easily fits some lattice by chance
USUAL_FACTORS = 2**7 * 3**4 * 5**3
KEEP_THE_BOX = "Check --length-unit and the masses; a cut-out must keep the BoxSize of the whole"
FULL = 0.95  # of the box's volume
DENSITIES = 1e-4, 1e5  # of a part, over the mean: Mpc and kpc differ by just this ratio


class Units(NamedTuple):
    length: float  # Mpc/h
    mass: float  # Msun/h
    name: str

    @property
    def h_free(self) -> bool:
        return not self.name.endswith("/h")


class Verdict(NamedTuple):
    units: Units
    is_part: bool = False
    is_scaled: bool = False  # by more than the tolerance, to carry all the matter


@dataclass(frozen=True)
class Balance:
    """Its methods are collective."""

    parts: PartSet
    inventory: Inventory
    neutrinos: Neutrinos
    overrides: Overrides
    hubble: float

    def units(self, megaparsecs: float, h_free: bool) -> Units:
        for exact in (1.0, 1e-3):  # programs differ in the seventh digit of a parsec
            megaparsecs = exact if abs(megaparsecs / exact - 1) < 1e-4 else megaparsecs
        name = {1.0: "Mpc", 1e-3: "kpc"}.get(megaparsecs, f"{megaparsecs:.6g} Mpc")
        h = self.hubble if h_free else 1.0
        mass = self.parts.stated.mass_unit or MASS_ON_DISK
        mass = MASS_ON_DISK if abs(mass / MASS_ON_DISK - 1) < 1e-3 else mass  # their Suns differ
        return Units(megaparsecs * h, mass * h, name if h_free else f"{name}/h")

    def implied(self, units: Units, mass: float | None = None) -> float:
        """The Ω of a stored mass, or of all the dark matter's."""
        volume = (self.parts.stated.box * units.length) ** 3
        mass = self.inventory.mass if mass is None else mass
        return mass * units.mass / (CRITICAL_DENSITY * volume)

    def densities(self, units: Units, by_flag: bool = True) -> tuple[float, float]:
        """Ω_m with the neutrinos, and the Ω of those neutrinos that the dark matter leaves out."""
        stated, dark, has_particles = self.parts.stated, self.implied(units), self.neutrinos.count
        omega_nu = stated.omega_nu or self.implied(units, self.neutrinos.mass)
        if self.overrides.omega_m and by_flag:
            return self.overrides.omega_m, omega_nu if has_particles else 0.0
        omega_m = stated.omega_m or dark
        gap = 1 - omega_m - (stated.omega_lambda or 0) - (stated.omega_r or 0)
        is_all_dark = abs(dark - omega_m) < omega_nu / 2
        if stated.swift or abs(gap - omega_nu) < omega_nu / 2 or (is_all_dark and has_particles):
            return omega_m + omega_nu, omega_nu
        return omega_m, 0.0 if is_all_dark else omega_nu

    @property
    def knows_omega_m(self) -> bool:
        return bool(self.overrides.omega_m or self.parts.stated.omega_m)

    def _cold(self, units: Units) -> Iterator[float]:
        """What the dark matter's Ω should be: by the header, and by the flag."""
        for by_flag, omega in enumerate((self.parts.stated.omega_m, self.overrides.omega_m)):
            omega_m, omega_nu = self.densities(units, bool(by_flag))
            if omega and omega_m > omega_nu:
                yield omega_m - omega_nu

    def share(self, units: Units) -> float:
        shares = (self.implied(units) / cold for cold in self._cold(units))
        return min(shares, key=lambda share: abs(share - 1), default=math.inf)

    def _lacks_just_baryons(self, units: Units) -> bool:
        dark, omega_b = self.implied(units), self.parts.stated.omega_b or math.inf
        return any(abs((dark + omega_b) / cold - 1) < 2 * ROUNDING for cold in self._cold(units))

    def _is_of_larger_lattice(self, units: Units) -> bool:
        """Is the usual mass that of a lattice which these particles do not fill?"""
        inventory, share = self.inventory, self.share(units)
        side = (inventory.mass / inventory.usual / share) ** (1 / 3)
        if not share < 1 - ROUNDING:
            return False
        # A whole lattice without its baryons may by chance seem a part of one with an odd side.
        is_usual_side = side < LARGEST_TELLING_SIDE + 0.5 and USUAL_FACTORS % round(side) == 0
        if inventory.is_regular and share > LEAST_DARK_SHARE and not is_usual_side:
            return False
        return abs(side - round(side)) < min(side * ROUNDING / 3, 0.1)

    @cached_property
    def _spans(self) -> np.ndarray:
        return self.parts.spans(range(self.parts.count))[1]

    @property
    def _reaches_everywhere(self) -> bool:
        spacing = (self.inventory.usual / self.inventory.mass) ** (1 / 3)
        return np.minimum(self._spans + 1.5 * spacing, 1).prod() > FULL

    def _density(self, units: Units) -> float:
        """Over the cosmic mean, in the smallest box around the particles."""
        return self.share(units) / self._spans.prod()

    def whole(self, units: Units, is_usual: bool) -> Verdict | None:
        """If the numbers show that in these units it is a whole box."""
        is_regular, is_cut = self.inventory.is_regular, self.parts.is_cut
        if not self.knows_omega_m:
            fits = LEAST_OMEGA_M < self.implied(units) < 1 + MASS_TOLERANCE and not is_cut
            return Verdict(units) if fits and (is_regular or self._reaches_everywhere) else None
        share = self.share(units)
        if not LEAST_DARK_SHARE < share < 1 + MASS_TOLERANCE:
            return None
        if not is_usual:  # a part may weigh just h² of its box
            h = 1 / self.hubble if units.h_free else self.hubble
            usual = units._replace(length=units.length * h, mass=units.mass * h)
            if not self._reaches_everywhere or (
                not is_regular and self._is_of_larger_lattice(usual)
            ):
                return None
        if share > 1 - ROUNDING:
            return Verdict(units)
        is_scaled, is_explained = share < 1 - MASS_TOLERANCE, self._lacks_just_baryons(units)
        if is_cut or (self._is_of_larger_lattice(units) and not (is_regular and is_explained)):
            return None
        if is_scaled and not (
            (is_explained or (is_regular and is_usual)) and self._reaches_everywhere
        ):
            return None
        return Verdict(units, is_scaled=is_scaled)

    def part(self, units: Units, is_stated: bool) -> Verdict | None:
        """If in these units it is a likely part of a box, rather than a box in other units."""
        if not self.knows_omega_m or not self.share(units) < 1:
            return None
        is_likely = DENSITIES[0] < self._density(units) < (math.inf if is_stated else DENSITIES[1])
        is_shown = (
            self.parts.is_cut
            or not (self.inventory.is_regular and self._reaches_everywhere)
            or self._is_of_larger_lattice(units)
        )
        return Verdict(units, is_part=True) if is_likely and is_shown else None

    def trusted(self, units: Units) -> Verdict | None:
        """With a unit of length that is not to be doubted, whatever the masses say."""
        if self.inventory.mass and not self.knows_omega_m:
            return None
        if self.inventory.mass and self.share(units) < 1:
            return Verdict(units, is_part=True)
        if self.inventory.mass and not self.parts.stated.mass_unit:
            in_suns = units._replace(mass=units.mass / MASS_ON_DISK)
            if verdict := self.whole(in_suns, True) or self.part(in_suns, False):
                return verdict
        is_whole = self.inventory.is_regular and not self.parts.is_cut
        if is_whole and self.inventory.mass:
            is_whole = self._reaches_everywhere
        return Verdict(units, is_scaled=True) if is_whole else None


def weigh(balance: Balance, findings: Findings) -> Verdict:
    """Collective."""
    stated, overrides = balance.parts.stated, balance.overrides
    given, has_mass = overrides.length_unit, bool(balance.inventory.mass)
    if given:
        candidates = [balance.units(given.megaparsecs, given.h_free)]
        source = "given by --length-unit"
    elif stated.length_unit:  # GADGET's units hide an h, unless the mass says otherwise
        choices = (stated.h_free, not stated.h_free)
        candidates = [balance.units(stated.length_unit, h_free) for h_free in choices]
        source = "stated in the file"
    else:
        order = sorted(LengthUnit, key=lambda unit: unit.h_free != stated.h_free)
        candidates = [balance.units(unit.megaparsecs, unit.h_free) for unit in order]
        source = "not stated in the file"
    is_stated = bool(given or stated.length_unit)
    usual = candidates[: 1 if is_stated else 2]
    if lacks_h := not (stated.hubble or overrides.hubble):
        candidates = [units for units in candidates if not units.h_free]

    def verdicts() -> Iterator[Verdict | None]:
        if stated.is_part:
            yield Verdict(usual[0], is_part=True)
        if has_mass:
            wholes = (balance.whole(units, units in usual) for units in candidates)
            yield from sorted(filter(None, wholes), key=lambda verdict: verdict.is_scaled)
        if lacks_h and usual[0].h_free:
            return
        if given or (is_stated and not has_mass):
            yield balance.trusted(usual[0])
        elif has_mass:
            yield from (balance.part(units, is_stated) for units in usual)

    verdict = next(filter(None, verdicts()), None)
    if lacks_h and usual[0].h_free and not (verdict and balance.knows_omega_m):
        raise findings.refusal(
            f"its lengths are in {usual[0].name}, without h, and its header has no h: "
            "give --hubble, with the value that the file was made with"
        )
    if verdict is None:
        raise findings.refusal(_doubt(balance, usual, is_stated, lacks_h))
    units = verdict.units
    weight = f"in it the particles' mass gives Omega_m = {balance.implied(units):.4g}"
    warn = is_stated and units != usual[0]
    omega_m, omega_nu = balance.densities(units)
    is_off = abs(balance.implied(units) + omega_nu - omega_m) > MASS_TOLERANCE * omega_m
    if is_scaled := verdict.is_scaled or (
        is_off and balance.inventory.is_regular and not verdict.is_part
    ):
        weight += ", which in a whole box is scaled to carry all the matter"
    elif verdict.is_part:
        weight = "the masses then fit into the box"
        if not is_stated:
            weight += ", at a likely density, but a part cannot prove its unit (see --length-unit)"
    if units.mass < 1e-5 * usual[0].mass:
        weight += ", with masses in Msun"
    warn |= is_scaled or (verdict.is_part and not is_stated)
    findings.conclude("length_unit", units.name, f"{source}; {weight}", warn)
    return verdict


def _doubt(balance: Balance, usual: list[Units], is_stated: bool, lacks_h: bool) -> str:
    if not balance.inventory.mass:
        if is_stated:
            return "it states no masses, and its count is not that of a whole box: add the masses"
        return "it states no unit of length, and no masses: give --length-unit"
    weights = " or ".join(f"{balance.implied(units):.3g} in {units.name}" for units in usual)
    weights = f"the particles' mass gives Omega_m = {weights}"
    if not balance.knows_omega_m:
        return (
            f"its header has no cosmology, and it is not clearly a whole box ({weights}): "
            "give --omega-m"
        )
    weights += f", not {balance.overrides.omega_m or balance.parts.stated.omega_m:.4g}"
    if any(1 < balance.share(units) < 2 for units in usual) and not balance.inventory.is_regular:
        return (
            f"it holds more than its box can: {weights}. Either its levels overlap, and it must "
            "be made again, or the header's BoxSize is that of a cut-out, or it needs --omega-m"
        )
    if balance.overrides.length_unit:
        return f"it holds more than its box can: {weights}. {KEEP_THE_BOX}"
    return (
        f"its unit of length is in doubt: {weights}. Give --length-unit (or --omega-m)"
        + ", or --hubble if its units are without h" * lacks_h
    )
