"""Working out a snapshot's time, cosmology and velocities, and recording how each was found."""

import math
from dataclasses import replace

from sheettools.cosmology.background import BACKGROUND, Cosmology, radiation_density
from sheettools.errors import BadInput
from sheettools.files.snapshots.backgrounds import in_words, stated_background
from sheettools.files.snapshots.findings import Findings
from sheettools.files.snapshots.overrides import Overrides, VelocityConvention
from sheettools.files.snapshots.parts import Stated

SCALE_FACTORS = 1e-8, 1e4
LEAST_CURVATURE = 2e-4  # radiation, and rounding to four digits, fit within it
LIGHT_NEUTRINOS = 0.005  # what Omega_m + Omega_Lambda may miss of 1 in a flat universe
VELOCITY_TOLERANCE = 1.15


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


def checked_hubble(stated: Stated, overrides: Overrides, findings: Findings) -> float:
    """h, after a check of all the numbers that go into weighing the particles."""
    hubble = overrides.hubble or stated.hubble or Cosmology().hubble
    hubble = hubble / 100 if 20 < hubble < 200 and not overrides.hubble else hubble  # H0 itself
    if not 0.05 < hubble < 5:
        raise findings.refusal(f"h = {hubble:.6g} makes no sense: give --hubble, such as 0.7")
    omega_m = overrides.omega_m or stated.omega_m
    if omega_m is not None and not 1e-6 < omega_m < 1 + 1e-6:
        raise findings.refusal(f"Omega_m = {omega_m:.6g} is not in (0, 1]: give --omega-m")
    if not 0 <= (stated.omega_nu or 0) < (omega_m or 1):
        raise findings.refusal(f"its Omega_nu = {stated.omega_nu:.6g} is not in [0, Omega_m)")
    for unit in (stated.length_unit, stated.mass_unit, stated.velocity_unit):
        if unit is not None and not 1e-40 < unit < 1e40:
            raise findings.refusal("a unit in its header is negative or out of range")
    return hubble


def cosmology_of(
    stated: Stated, omega_m: float, hubble: float, overrides: Overrides, findings: Findings
) -> Cosmology:
    if overrides.omega_m or stated.omega_m:
        reason = "given by --omega-m" if overrides.omega_m else "stated in the file"
        reason += ", with the neutrinos added" * (
            omega_m > (overrides.omega_m or stated.omega_m or 0)
        )
        findings.conclude("omega_m", f"{omega_m:.6g}", reason)
    else:
        reason = "the header has no cosmology, so it follows from the particles' mass"
        findings.conclude("omega_m", f"{omega_m:.5g}", f"{reason} (see --omega-m)", warn=True)
    if overrides.hubble or stated.hubble:
        reason = "given by --hubble" if overrides.hubble else "stated in the file"
        findings.conclude("hubble", f"{hubble:.6g}", reason)
    else:
        reason = "the default, since the header has none (see --hubble)"
        findings.conclude("hubble", f"{hubble:.6g}", reason, warn=True)
    _check_flatness(stated, omega_m, overrides, findings)
    omega_m = min(omega_m, 1.0)
    omega_b = Cosmology().omega_b if stated.omega_b is None else stated.omega_b
    cosmology = Cosmology(omega_m, omega_b if 0 <= omega_b <= omega_m else 0.0, hubble)
    if stated.sigma8 and stated.ns is not None:
        try:
            cosmology = replace(cosmology, sigma8=stated.sigma8, ns=stated.ns)
        except BadInput:
            raise findings.refusal("Sigma8 or PrimordialIndex in its header is damaged") from None
    return _with_background(cosmology, stated, overrides, findings)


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
