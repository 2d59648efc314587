"""What a snapshot's particles stand for: a whole box or a part, in which classes and units."""

from dataclasses import replace
from typing import NamedTuple

from sheettools.files.snapshots import conventions
from sheettools.files.snapshots.balance import ROUNDING, Balance, Units, weigh
from sheettools.files.snapshots.classes import Inventory, sort_into_classes
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.header import Header, MassClass
from sheettools.files.snapshots.levels import fault_in_mass, nested_levels
from sheettools.files.snapshots.neutrinos import SWIFT_TYPE, Neutrinos, set_aside_neutrinos
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import PartSet, Survey

WIDE_SCATTER = 1.001


class Census(NamedTuple):
    header: Header
    units: Units  # that of mass includes any scaling
    survey: Survey
    neutrinos: Neutrinos


def take_census(parts: PartSet, overrides: Overrides, findings: Findings) -> Census:
    """It puts the rows in their final order. Collective."""
    stated = parts.stated
    a = conventions.scale_factor(stated, overrides, findings)
    neutrinos = set_aside_neutrinos(parts)
    survey = parts.survey()
    inventory = sort_into_classes(parts, survey.masses)
    hubble = conventions.checked_hubble(stated, overrides, findings)
    balance = Balance(parts, inventory, neutrinos, overrides, hubble)
    units, is_part, is_scaled = weigh(balance, findings)
    omega_m, omega_nu = balance.densities(units)
    if not omega_nu < omega_m:
        raise findings.refusal(f"its neutrinos alone have Omega = {omega_nu:.3g}: check --omega-m")
    claims = [claim for kind, claim in parts.shortfalls.items() if kind != SWIFT_TYPE]
    if claims and not is_part and inventory.mass and balance.share(units) > 1 - ROUNDING:
        raise findings.refusal(
            f"{claims[0]}, yet it has the mass of the whole box: the header is wrong, or a part "
            "is missing or damaged"
        )
    cosmology = conventions.cosmology_of(stated, omega_m, hubble, overrides, findings)
    header = Header(
        stated.box * units.length, a, cosmology, parts.count, is_part=is_part, omega_nu=omega_nu
    )
    if not is_part and (inventory.levels or len(inventory.classes) == 1):
        header = replace(header, levels=inventory.levels)
    else:
        if is_scaled:
            units = units._replace(mass=header.mean_density * header.box**3 / inventory.mass)
        classes = tuple(MassClass(count, mass * units.mass) for count, mass in inventory.classes)
        header = replace(header, stated_classes=classes)
    _note_neutrinos(header, neutrinos, stated.omega_nu, findings)
    _note_masses(header, inventory, claims, findings, stated.is_part)
    return Census(header, units, survey, neutrinos)


def _note_neutrinos(
    header: Header, neutrinos: Neutrinos, stated: float | None, findings: Findings
) -> None:
    effect = "they count in the expansion and the critical density, but in no halo, map or spectrum"
    only_dark = "a run has no neutrinos"
    if neutrinos.count:
        which = f"the {neutrinos.count} particles of type {', '.join(map(str, neutrinos.kinds))}"
        findings.conclude("neutrinos", which, f"Omega_nu = {header.omega_nu:.4g}; {effect}", True)
        findings.obstacles.append(f"{which} are neutrinos, and {only_dark}: make it without them")
    elif header.omega_nu:
        omega = f"Omega_nu = {header.omega_nu:.4g}"
        findings.conclude("neutrinos", "smooth", f"the header states {omega}; {effect}", True)
        findings.obstacles.append(
            f"its header states neutrinos ({omega}), and {only_dark}: to let the particles carry "
            f"their mass too, give --omega-m {header.cosmology.omega_m:.6g}"
        )
    elif stated:
        reason = (
            f"the header states Omega_nu = {stated:.4g}, but the particles carry all of Omega_m"
        )
        findings.conclude("neutrinos", "cold", reason, warn=True)


def _note_masses(
    header: Header, inventory: Inventory, claims: list[str], findings: Findings, says_so: bool
) -> None:
    fine, *others = header.classes
    lighter = sum(count for count, mass in others if mass < fine.mass)
    if lighter or inventory.scatter > WIDE_SCATTER:
        reason = f"their masses differ by up to {inventory.scatter - 1:.2%}, and this is the mean"
        if lighter:
            reason = f"{lighter} lighter particle(s), too few or not of type 1, count as coarse"
        findings.conclude("fine_mass", f"{fine.mass:.6g} Msun/h", reason, warn=True)
    if header.is_part:
        reason = f"its particles keep their own masses, {100 * header.mass_share:.4g}% of the box's"
        reason = "; ".join([reason, *claims[:1]])
        findings.conclude("extent", "a part of the box", reason, warn=not says_so)
    if not header.stated_classes:
        return
    cause = None if says_so else _fault_of_nested(header)
    if header.is_part:
        share = f"it is a part of its box, with {100 * header.mass_share:.4g}% of the mass"
        cause = f"{share} ({cause})" if cause else share
    cause = cause or "the masses of its particles are not those of nested lattices"
    findings.conclude("lattice", "none", cause)
    findings.obstacles.insert(
        0,
        f"{cause}. It can be analysed, but a run needs a whole box, uniform or on nested lattices",
    )


def _fault_of_nested(header: Header) -> str | None:
    """If its masses are those of nested lattices in this box: why they do not fill it."""
    classes = sorted(header.classes, key=lambda own: own.mass)
    usual = max(classes, key=lambda own: own.count * own.mass).mass
    side = header.box * (header.mean_density / usual) ** (1 / 3)
    if len(classes) == 1 or not abs(side - round(side)) < ROUNDING * side:
        return None
    return fault_in_mass(levels) if (levels := nested_levels(classes, round(side))) else None
