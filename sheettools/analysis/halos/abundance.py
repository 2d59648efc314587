"""The mass function of haloes or satellites over one or several boxes, beside its predictions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.halos import reality
from sheettools.analysis.halos.groups import first_alike
from sheettools.analysis.halos.measures import distances
from sheettools.cosmology import mass_function
from sheettools.cosmology.mass_function import FITTED_STEEPNESS, HalfMode
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.errors import BadInput, require_positive
from sheettools.files import identity
from sheettools.files.identity import Identity
from sheettools.files.kinds.abundance import Abundance
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos, enclosing

RESOLVED = 100  # particles
MOST_CONTAMINATION = 0.01
SAME = 2e-3  # relative: times and particle masses
WHOLE = 1 - 1e-6  # of its box: a smaller volume is that of a zoom
NODES_A_BIN = 6  # of the quadrature
SATELLITE_SLOPE = -0.94  # of dN/dln m; only to weight the surviving share within a bin
COMPARED, LIKE_MASS = 10, 3  # the heaviest haloes by which a box is known again; a factor


@dataclass(frozen=True)
class AbundanceSettings:
    of: str = "halos"
    bins: int = 4  # in a decade
    with_false: bool = False
    by_rank: bool = False  # satellites are those of a group, not those within R200c
    spectrum: reality.Spectrum | None = None  # for catalogues that record none
    sigma8: float | None = None  # likewise

    def __post_init__(self) -> None:
        if self.sigma8 is not None:
            require_positive("--sigma8", self.sigma8)


class Theory(NamedTuple):
    cold: Spectrum | None
    half_mode: HalfMode | None
    is_known: bool  # is the run's own spectrum?
    source: str
    unfitted: str = ""  # why no fit predicts for it
    given: reality.Spectrum | None = None  # that of --spectrum, as it was scaled

    @property
    def predicts(self) -> bool:
        return self.is_known and not self.unfitted


class Contribution(NamedTuple):
    """What one catalogue adds to the mass function."""

    name: str
    masses: np.ndarray
    hosts: np.ndarray  # M200c of the haloes
    spheres: np.ndarray  # (haloes, 4): their centres and R200c
    box: float
    volume: float
    a: float
    particle_mass: float
    lightest: float  # that the finder would have listed
    theory: Theory
    identity: Identity | None
    caveats: list[str]


def sample_of(name: str, catalogue: Subhalos | Halos, settings: AbundanceSettings) -> Contribution:
    nested = catalogue if isinstance(catalogue, Subhalos) else None
    if settings.with_false and nested is not None and not nested.with_false:
        raise BadInput(f"--all: {name} lists no false ones: make it with sheet-subhalos --all")
    if not settings.with_false and np.isnan(catalogue.real).any():
        report.warn(
            f"{name} cannot tell which are real, so all are counted: see sheet-subhalos --spectrum"
        )
    counted = (catalogue.real != 0) | settings.with_false
    host = _hosts(catalogue, counted, settings.by_rank)
    is_outermost = host == np.arange(len(host))
    is_halo = counted & is_outermost & (catalogue.m200c > 0)
    clean = ~(catalogue.contamination[host] > MOST_CONTAMINATION)
    masses = hosts = catalogue.m200c[is_halo & clean]
    if settings.of == "satellites":
        if nested is None:
            raise BadInput(
                f"{name} is a file of sheet-halos: satellites need one of sheet-subhalos"
            )
        masses = nested.mass[counted & ~is_outermost & clean]
    whose, caveats = catalogue.identity, []
    if whose and whose.is_part:
        caveats.append(
            f"{name} is of a part of its box, and so no fair sample: its volume is the "
            f"{catalogue.volume:.4g} (Mpc/h)³ that its finest particles would fill at the mean "
            "density, and haloes at its edge lack mass"
        )
    elif catalogue.volume < WHOLE * catalogue.box**3:
        caveats.append(
            f"{name} is a zoom, and so no fair sample: its volume is the {catalogue.volume:.4g} "
            "(Mpc/h)³ that its finest particles started from, and contaminated haloes "
            f"({(is_halo & ~clean).sum()}) are left out"
        )
    if nested is not None and not nested.weighs_neighbours:
        light = counted & is_outermost & (nested.rank > 0)
        if light.any():
            caveats.append(
                f"{name} is from an earlier release, which gave haloes linked to a heavier one "
                f"({light.sum()}) too low an M200c: make it again with sheet-subhalos"
            )
    if nested is None and not settings.by_rank:
        caveats.append(
            f"{name} has a row for each group, and so lacks the haloes that are linked to a "
            "heavier one: sheet-subhalos finds those too"
        )
    for caveat in caveats:
        report.warn(caveat)
    theory = _theory(name, whose, nested.given_spectrum if nested is not None else None, settings)
    if whose and theory.given:
        whose = replace(whose, linear_spectrum=theory.given)
    return Contribution(
        name,
        masses,
        hosts,
        np.column_stack([catalogue.centre, catalogue.r200c])[is_halo & clean],
        catalogue.box,
        catalogue.volume,
        catalogue.a,
        catalogue.particle_mass,
        catalogue.min_members * catalogue.particle_mass,
        theory,
        whose,
        caveats,
    )


def _hosts(catalogue: Subhalos | Halos, counted: np.ndarray, by_rank: bool) -> np.ndarray:
    """The row of the heaviest one in whose R200c each lies, which may be itself.

    The fits count so. A group reaches further, and links neighbours that have yet to fall in.
    """
    if not by_rank:
        return enclosing(catalogue.centre, catalogue.r200c * counted, catalogue.box)
    if isinstance(catalogue, Halos):
        return np.arange(len(catalogue))
    return first_alike(catalogue.host)


def _theory(
    name: str, whose: Identity | None, kept: reality.Spectrum | None, settings: AbundanceSettings
) -> Theory:
    """`kept`: the --spectrum with which the catalogue was made."""
    if whose is None:
        return Theory(None, None, False, f"{name} has no cosmology: make it with sheet-subhalos")
    cosmology = whose.cosmology
    if whose.linear_spectrum is not None:
        if settings.spectrum or settings.sigma8:
            report.warn(
                f"{name} records its spectrum, so --spectrum and --sigma8 do not apply to it"
            )
        cold, half_mode, unfitted = mass_function.recorded_parts(
            cosmology, whose.linear_spectrum, whose.initial
        )
        return Theory(cold, half_mode, True, "the recorded spectrum", unfitted)
    cosmology = replace(cosmology, sigma8=settings.sigma8 or cosmology.sigma8)
    if spectrum := settings.spectrum or kept:
        k, power = spectrum
        given = Spectrum(cosmology, PowerTable("", "", k, power, False)).normalised()
        cold, half_mode, unfitted = mass_function.parted(cosmology, k, given.factor * power)
        source = f"--spectrum, scaled to sigma8 = {cosmology.sigma8:g}"
        return Theory(cold, half_mode, True, source, unfitted, (k, given.factor * power))
    source = (
        f"no spectrum is recorded (--spectrum, --sigma8): Eisenstein & Hu's with sigma8 = "
        f"{cosmology.sigma8:g}, n_s = {cosmology.ns:g} and Omega_b = {cosmology.omega_b:g}, "
        "which are defaults unless the snapshot states them"
    )
    return Theory(Spectrum(cosmology).normalised(), None, False, source)


def measure(
    samples: Sequence[Contribution], settings: AbundanceSettings
) -> tuple[Abundance, list[str]]:
    """The mass function, and what its predictions rest on."""
    _require_one_model(samples)
    finest = min(samples, key=lambda sample: (sample.particle_mass, not sample.theory.is_known))
    bins, theory = settings.bins, finest.theory
    starts = [_first_complete_bin(sample, finest, bins) for sample in samples]
    places = [_bin_of(sample.masses, bins) for sample in samples]
    places = [place[place >= start] for place, start in zip(places, starts, strict=True)]
    first = min(starts)
    rows = np.arange(first, np.concatenate(places).max(initial=first - 1) + 1)
    lower = 10 ** (rows / bins)
    count, volume, satellites = np.zeros(len(rows), np.int64), *np.zeros((2, len(rows)))
    for sample, place, start in zip(samples, places, starts, strict=True):
        count += np.bincount(place - first, minlength=len(rows))
        volume += (rows >= start) * sample.volume
        if settings.of == "satellites":
            satellites += (rows >= start) * _cold_satellites(sample.hosts, lower, bins)
    remarks = [caveat for sample in samples for caveat in sample.caveats]
    if left_out := sum(len(sample.masses) for sample in samples) - count.sum():
        remarks.append(
            f"left out: {left_out}, in bins that reach below their catalogue's --min-members"
            + f", or below {RESOLVED} particles of a coarser box" * (len(samples) > 1)
        )
        report.note(remarks[-1])

    nodes, weights = np.polynomial.legendre.leggauss(NODES_A_BIN)
    mass = lower[:, np.newaxis] * 10 ** ((nodes + 1) / 2 / bins)
    if settings.of == "satellites":
        within = mass**SATELLITE_SLOPE
        cold = satellites * bins / math.log(10) / volume
    else:
        within = np.full_like(mass, np.nan)
        if theory.cold and len(rows):
            within = mass_function.cold_halos(theory.cold, finest.a, mass)
        cold = within @ weights / 2
    half_mode = theory.half_mode
    share = np.full(len(rows), 1.0 if theory.predicts else np.nan)
    if half_mode:
        within = np.maximum(within, 1e-300)
        share = (within * half_mode.surviving(settings.of, mass)) @ weights / (within @ weights)
    abundance = Abundance(
        mass=lower * 10 ** (0.5 / bins),
        count=count,
        volume=volume,
        cold=cold,
        predicted=cold * share,
        of=settings.of,
        bins=bins,
        a=finest.a,
        resolved_mass=RESOLVED * finest.particle_mass,
        half_mode_mass=half_mode.mass if half_mode else 0.0 if theory.predicts else math.nan,
        steepness=half_mode.steepness if half_mode else math.nan,
        with_false=settings.with_false,
        identity=finest.identity,
    )
    return abundance, [*_notes(abundance, theory, settings), *remarks]


def _bin_of(mass: np.ndarray | float, bins: int) -> np.ndarray:
    return np.floor(bins * np.log10(mass)).astype(np.int64)


def _first_complete_bin(sample: Contribution, finest: Contribution, bins: int) -> int:
    """A coarser box would also thin out the bins that it does not resolve."""
    is_coarser = not math.isclose(sample.particle_mass, finest.particle_mass, rel_tol=SAME)
    least = max(sample.lightest, is_coarser * RESOLVED * sample.particle_mass)
    return math.ceil(bins * math.log10(least) - 1e-9)


def _cold_satellites(hosts: np.ndarray, lower: np.ndarray, bins: int) -> np.ndarray:
    """How many these hosts would have in each bin."""
    edges = np.append(lower, lower[-1:] * 10 ** (1 / bins))
    above = np.array([mass_function.cold_satellites_above(edge / hosts).sum() for edge in edges])
    return above[:-1] - above[1:]


def _require_one_model(samples: Sequence[Contribution]) -> None:
    remedy = "they cannot be added, so make a file of each, and give both to sheet-plot"
    for one, other in combinations(samples, 2):
        both = f"{one.name} and {other.name}"
        if not math.isclose(one.a, other.a, rel_tol=SAME):
            raise BadInput(f"{both} differ in a ({one.a:.4g} and {other.a:.4g}): {remedy}")
        named = (one.name, one.identity), (other.name, other.identity)
        identity.require_same(identity.MODEL, *named, remedy)
        if sign := _sign_of_one_box(one, other):
            raise BadInput(f"{both} {sign}, so they are no two samples: give each box once")
    unknown = [s.name for s in samples if not (s.identity and s.identity.linear_spectrum)]
    if unknown and len(samples) > 1:
        report.warn(
            f"no spectrum is recorded in {', '.join(unknown)}: check that all are of one model"
        )


def _sign_of_one_box(one: Contribution, other: Contribution) -> str:
    """Zooms on different regions of a box may be added. Without a seed, the haloes tell."""
    shared = identity.share_phases(one.identity, other.identity)
    if shared is False or not math.isclose(one.box, other.box, rel_tol=SAME):
        return ""
    one, other = sorted((one, other), key=lambda sample: (sample.volume, len(sample.hosts)))
    if shared and other.volume > WHOLE * other.box**3:
        return "have one --box and --seed"
    heaviest = np.argsort(-one.hosts)
    if not shared:
        resolved = (one.hosts >= RESOLVED * max(one.particle_mass, other.particle_mass)).sum()
        heaviest = heaviest[: np.clip(resolved, 1, COMPARED)]
    matches = 0
    for mass, sphere in zip(one.hosts[heaviest], one.spheres[heaviest], strict=True):
        apart = distances(other.spheres[:, :3], sphere[:3], one.box)
        alike = abs(np.log(other.hosts / mass)) < math.log(LIKE_MASS)
        matches += (alike & (apart <= sphere[3])).any()
    return "hold the same haloes" * bool(matches > (0 if shared else len(heaviest) // 3))


def _notes(abundance: Abundance, theory: Theory, settings: AbundanceSettings) -> list[str]:
    fit = "Tinker et al. (2008) for M200c"
    if settings.of == "satellites":
        fit = "Gao et al. (2011) within R200c of these hosts"
    if settings.by_rank:
        fit += ", which counts as a halo all that lies outside R200c"
    if not theory.predicts:
        missing = "predicted is" if theory.cold else "cold and predicted are"
        report.warn(f"{missing} nan; {theory.unfitted or theory.source}")
    if theory.cold and np.isnan(abundance.cold).any():
        report.warn("Tinker et al. give no fit where matter is under 1/16 of the critical density")
    predicted = "the same, as the spectrum has no cutoff" if theory.is_known else "unknown"
    if theory.unfitted:
        predicted = f"none; {theory.unfitted}"
    if theory.half_mode:
        mass, steepness = theory.half_mode.mass, theory.half_mode.steepness
        predicted = (
            f"Stuecker et al. (2021), half-mode mass {mass:.4g} Msun/h, beta {steepness:.3g}"
        )
        if not 0.99 * FITTED_STEEPNESS[0] <= steepness <= 1.01 * FITTED_STEEPNESS[1]:
            report.warn(
                f"the cutoff has beta = {steepness:.3g}, but the fit holds from 1.5 to 6: "
                "predicted is for the nearer of these"
            )
    return [f"spectrum: {theory.source}", f"cold: {fit}", f"predicted: {predicted}"]
