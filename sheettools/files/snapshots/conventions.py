"""Working out a snapshot's time, units and cosmology, and recording how each was found."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sheettools import report
from sheettools.cosmology.background import (
    BACKGROUND,
    CRITICAL_DENSITY,
    Cosmology,
    radiation_density,
)
from sheettools.errors import BadInput
from sheettools.files.snapshots.backgrounds import in_words, stated_background
from sheettools.files.snapshots.header import MASS_ON_DISK
from sheettools.files.snapshots.overrides import LengthUnit, Overrides, VelocityConvention
from sheettools.files.snapshots.parts import Stated

SCALE_FACTORS = 1e-8, 1e4
MASS_TOLERANCE = 0.01
LEAST_DARK_SHARE = 0.75  # of Omega_m, in a file that leaves out its baryons or neutrinos
LEAST_OMEGA_M = 0.05
LEAST_CURVATURE = 2e-4  # radiation, and rounding to four digits, fit within it
LIGHT_NEUTRINOS = 0.005  # what Omega_m + Omega_Lambda may miss of 1 in a flat universe
VELOCITY_TOLERANCE = 1.15

SUBJECTS = {
    "scale_factor": "scale factor",
    "length_unit": "length unit",
    "omega_m": "Omega_m",
    "hubble": "h",
    "curvature": "curvature",
    "background": "background",
    "lattice": "lattice",
    "velocities": "velocities",
}


class Conclusion(NamedTuple):
    value: str
    reason: str


@dataclass
class Findings:
    """What was concluded about a file, and what stands in the way of running it."""

    name: str
    conclusions: dict[str, Conclusion] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def conclude(self, subject: str, value: str, reason: str, warn: bool = False) -> None:
        self.conclusions[subject] = Conclusion(value, reason)
        if warn:
            self.warnings.append(f"{self.name}: {SUBJECTS[subject]} taken as {value}: {reason}")
            report.warn(self.warnings[-1])

    def refusal(self, cause: str) -> BadInput:
        return BadInput(f"{self.name}: {cause}")


class Units(NamedTuple):
    length: float  # Mpc/h
    mass: float  # Msun/h
    name: str

    @property
    def h_free(self) -> bool:
        return not self.name.endswith("/h")


def scale_factor(stated: Stated, overrides: Overrides, findings: Findings) -> float:
    candidates = [a for a in stated.times if SCALE_FACTORS[0] < a < SCALE_FACTORS[1]]
    redshift = stated.redshift
    if overrides.scale_factor:
        candidates, reason = [overrides.scale_factor], "given by --scale-factor"
    elif redshift is None:
        candidates, reason = candidates[-1:], "the header's time; it has no redshift"
    else:
        candidates = [a for a in candidates if abs(a * (1 + redshift) - 1) < 2e-3]
        reason = "the header's time and redshift agree"
        if not candidates and redshift > 0 and (stated.swift or not stated.times):
            candidates, reason = [1 / (1 + redshift)], "from the header's redshift"
    if not candidates or not SCALE_FACTORS[0] < candidates[0] < SCALE_FACTORS[1]:
        time = ", ".join(f"{a:.6g}" for a in stated.times) or 0
        raise findings.refusal(
            f"its time ({time}) and redshift ({redshift}) give no one scale factor: "
            "if it is a cosmological box, give --scale-factor"
        )
    findings.conclude("scale_factor", f"{candidates[0]:.6g}", reason)
    return candidates[0]


def units_and_cosmology(
    stated: Stated, total_mass: float, overrides: Overrides, findings: Findings
) -> tuple[Units, Cosmology]:
    """The unit of length is the one in which the particles' mass adds up to Omega_m."""
    default = Cosmology()
    hubble = overrides.hubble or stated.hubble or default.hubble
    hubble = hubble / 100 if 20 < hubble < 200 and not overrides.hubble else hubble  # H0 itself
    if not 0.05 < hubble < 5:
        raise findings.refusal(f"h = {hubble:.6g} makes no sense: give --hubble, such as 0.7")
    omega_m = overrides.omega_m or stated.omega_m
    if omega_m is not None and not 1e-6 < omega_m < 1 + 1e-6:
        raise findings.refusal(f"Omega_m = {omega_m:.6g} is not in (0, 1]: give --omega-m")
    for unit in (stated.length_unit, stated.mass_unit, stated.velocity_unit):
        if unit is not None and not 1e-40 < unit < 1e40:
            raise findings.refusal("a unit in its header is negative or out of range")
    balance = _Balance(stated, total_mass, omega_m, hubble)
    units = _units(balance, overrides, findings)
    if omega_m is None:
        omega_m = balance.implied(units)
        if not balance.fits(units):
            raise findings.refusal(
                f"its header has no cosmology, and its mass gives Omega_m = {omega_m:.3g}: "
                "give --omega-m"
            )
        reason = "the header has no cosmology, so it follows from the particles' mass"
        findings.conclude("omega_m", f"{omega_m:.5g}", f"{reason} (see --omega-m)", warn=True)
    else:
        reason = "given by --omega-m" if overrides.omega_m else "stated in the file"
        findings.conclude("omega_m", f"{omega_m:.6g}", reason)
    if overrides.hubble or stated.hubble:
        reason = "given by --hubble" if overrides.hubble else "stated in the file"
        findings.conclude("hubble", f"{hubble:.6g}", reason)
    else:
        reason = "the default, since the header has none (see --hubble)"
        findings.conclude("hubble", f"{hubble:.6g}", reason, warn=True)
    _check_flatness(stated, omega_m, overrides, findings)
    omega_m = min(omega_m, 1.0)
    omega_b = default.omega_b if stated.omega_b is None else stated.omega_b
    cosmology = Cosmology(omega_m, omega_b if 0 <= omega_b <= omega_m else 0.0, hubble)
    if stated.sigma8 and stated.ns is not None:
        try:
            cosmology = replace(cosmology, sigma8=stated.sigma8, ns=stated.ns)
        except BadInput:
            raise findings.refusal("Sigma8 or PrimordialIndex in its header is damaged") from None
    return units, _with_background(cosmology, stated, overrides, findings)


@dataclass(frozen=True)
class _Balance:
    """The particles' mass, weighed against the mean density of the box."""

    stated: Stated
    total_mass: float
    omega_m: float | None
    hubble: float

    def units(self, megaparsecs: float, h_free: bool) -> Units:
        for exact in (1.0, 1e-3):  # programs differ in the seventh digit of a parsec
            megaparsecs = exact if abs(megaparsecs / exact - 1) < 1e-4 else megaparsecs
        name = {1.0: "Mpc", 1e-3: "kpc"}.get(megaparsecs, f"{megaparsecs:.6g} Mpc")
        h = self.hubble if h_free else 1.0
        mass = self.stated.mass_unit or MASS_ON_DISK
        mass = MASS_ON_DISK if abs(mass / MASS_ON_DISK - 1) < 1e-3 else mass  # their Suns differ
        return Units(megaparsecs * h, mass * h, name if h_free else f"{name}/h")

    def named(self, unit: LengthUnit) -> Units:
        return self.units(unit.megaparsecs, unit.h_free)

    def implied(self, units: Units) -> float:
        volume = (self.stated.box * units.length) ** 3
        return self.total_mass * units.mass / (CRITICAL_DENSITY * volume)

    def fits(self, units: Units, least: float = 1 - MASS_TOLERANCE) -> bool:
        if self.omega_m is None:
            return LEAST_OMEGA_M < self.implied(units) < 1 + MASS_TOLERANCE
        return least < self.implied(units) / self.omega_m < 1 + MASS_TOLERANCE


def _units(balance: _Balance, overrides: Overrides, findings: Findings) -> Units:
    stated = balance.stated
    if overrides.length_unit:
        candidates, source = [balance.named(overrides.length_unit)], "given by --length-unit"
    elif stated.length_unit:  # GADGET's units hide an h, unless the mass says otherwise
        choices = (stated.swift, not stated.swift)
        candidates = [balance.units(stated.length_unit, h_free) for h_free in choices]
        source = "stated in the file"
    else:
        order = sorted(LengthUnit, key=lambda unit: unit.h_free != stated.swift)
        candidates, source = [balance.named(unit) for unit in order], "not stated in the file"
    if lacks_h := not (stated.hubble or overrides.hubble):
        first, candidates = candidates[0], [units for units in candidates if not units.h_free]
        if first.h_free and not (balance.omega_m and any(map(balance.fits, candidates))):
            raise findings.refusal(
                f"its lengths are in {first.name}, without h, and its header has no h: "
                "give --hubble, with the value that the file was made with"
            )
    for units in candidates:
        if balance.fits(units):
            weight = f"in it the particles' mass gives Omega_m = {balance.implied(units):.4g}"
            surprising = bool(stated.length_unit) and units != candidates[0]
            findings.conclude("length_unit", units.name, f"{source}; {weight}", warn=surprising)
            return units
    usual = candidates[: 1 if overrides.length_unit or stated.length_unit else 2]
    for units in usual:
        trusted = overrides.length_unit or (stated.length_unit and not balance.total_mass)
        if trusted or balance.fits(units, LEAST_DARK_SHARE):
            weight = (
                f"the particles' own mass gives Omega_m = {balance.implied(units):.4g}, "
                "so it is scaled to carry all the matter"
            )
            findings.conclude("length_unit", units.name, f"{source}; {weight}", warn=True)
            return units
    if not balance.total_mass:
        raise findings.refusal("it states no unit of length, and no masses: give --length-unit")
    weights = " or ".join(f"{balance.implied(units):.3g} in {units.name}" for units in usual)
    expected = f", not {balance.omega_m:.4g}" if balance.omega_m else ""
    raise findings.refusal(
        f"its unit of length is in doubt: the particles' mass gives Omega_m = {weights}{expected}. "
        "If it is a whole periodic box, give --length-unit (or --omega-m)"
        + (", or --hubble if its units are without h" if lacks_h else "")
    )


def _with_background(
    cosmology: Cosmology, stated: Stated, overrides: Overrides, findings: Findings
) -> Cosmology:
    """This plain cosmology with the background of the file and the flags."""
    own, given = stated_background(stated), {"w0": overrides.w0, "wa": overrides.wa}
    if overrides.radiation and not own["omega_r"]:
        if not (stated.hubble or overrides.hubble):
            raise findings.refusal("--radiation needs h, and its header has none: give --hubble")
        given["omega_r"] = radiation_density(cosmology.hubble)
    elif overrides.radiation is False:
        given["omega_r"] = 0.0
    changes = {name: value for name, value in given.items() if value not in (None, own[name])}
    background = own | changes
    try:
        cosmology = replace(cosmology, **background)
    except BadInput as error:
        if changes:
            raise
        findings.obstacles.append(f"its header has {in_words(own)}, but {error}")
        return cosmology
    if changes or not cosmology.is_plain:
        states = own != BACKGROUND or stated.format.startswith("sheettools")
        reason = "given by flags" + f", in place of the file's {in_words(own)}" * states
        reason = reason if changes else "stated in the file"
        findings.conclude("background", in_words(background), reason, bool(changes) and states)
    return cosmology


def _check_flatness(
    stated: Stated, omega_m: float, overrides: Overrides, findings: Findings
) -> None:
    """A run knows flat space only, and must not pass off a curved one as that."""
    only_flat = "only a flat universe can be run"
    if not abs(stated.omega_k or 0) < LEAST_CURVATURE:
        findings.obstacles.append(f"it is not flat (Omega_k = {stated.omega_k:g}): {only_flat}")
    if stated.omega_lambda is None or not (stated.omega_lambda or stated.omega_m):
        return  # two zeros are a header that was not filled in
    gap = min(abs(1 - omega_m - stated.omega_lambda - r) for r in (0, stated.omega_r or 0))
    densities = f"Omega_m = {omega_m:.4g}, Omega_Lambda = {stated.omega_lambda:.4g}"
    if not (gap < LIGHT_NEUTRINOS or overrides.omega_m):
        findings.obstacles.append(
            f"it is not flat ({densities}): {only_flat}. If the header is wrong, give --omega-m"
        )
    elif not gap < (LEAST_CURVATURE if stated.omega_k is None else LIGHT_NEUTRINOS):
        reason = f"{densities} do not add up to 1, so Omega_Lambda is now {1 - omega_m:.4g}"
        findings.conclude("curvature", "none", reason, warn=True)


def velocity_unit(
    stated: Stated, overrides: Overrides, findings: Findings, a: float, growing: float | None
) -> float:
    """The peculiar km/s in one stored unit.

    `growing` is what a stored unit would have to be for the growing mode, v_pec = a H f (x - q);
    None if the box is too evolved, or too still, to tell.
    """
    unit = overrides.velocity_unit or stated.velocity_unit or 1.0
    unit = 1.0 if abs(unit - 1) < 1e-4 else unit
    usual = VelocityConvention.PECULIAR if stated.swift else VelocityConvention.GADGET
    convention = overrides.velocity_convention or usual
    given = overrides.velocity_convention or overrides.velocity_unit
    reason, warn = "given by a flag" if given else "the custom of the format", False

    def misfit(candidate: VelocityConvention) -> float:
        ratio = unit * candidate.to_peculiar(a) / (growing or math.inf)
        return max(ratio, 1 / ratio) if ratio > 0 else math.inf

    if growing is None:
        reason += "; the growing mode gives no check here"
    else:
        ratio, best = (
            unit * convention.to_peculiar(a) / growing,
            min(VelocityConvention, key=misfit),
        )
        weight = f"velocities are {ratio:.4g} times those of the growing mode"
        if misfit(convention) < VELOCITY_TOLERANCE or given:
            reason, warn = f"{reason}; {weight}", misfit(convention) >= VELOCITY_TOLERANCE
        elif misfit(best) < VELOCITY_TOLERANCE**0.5:
            convention, warn = best, True
            reason = f"as {usual.formula}, {weight} (see --velocity-convention)"
        else:
            reason, warn = f"{reason}; but {weight}", True
            findings.obstacles.append(
                f"read as {usual.formula}, its {weight}: say what it holds with "
                "--velocity-convention, and --velocity-unit if that is not km/s"
            )
    size = "" if unit == 1 else f"{unit:.6g} "
    findings.conclude("velocities", f"{convention.formula} in {size}km/s", reason, warn)
    return unit * convention.to_peculiar(a)
