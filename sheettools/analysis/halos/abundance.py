"""The mass function of haloes or satellites over one or several boxes, beside its predictions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from sheettools import report
from sheettools.analysis.halos import reality
from sheettools.cosmology import mass_function
from sheettools.cosmology.cutoffs import Mixed, chosen_by
from sheettools.cosmology.mass_function import FITTED_STEEPNESS, HalfMode
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.errors import BadInput, require_positive
from sheettools.files.kinds.abundance import Abundance
from sheettools.files.kinds.halos import Halos
from sheettools.files.kinds.subhalos import Subhalos
from sheettools.files.snapshots.header import wrapped

RESOLVED = 100  # particles
MOST_CONTAMINATION = 0.01
SAME, SAME_SPECTRUM = 2e-3, 0.1  # relative: times and backgrounds; σ and half-mode masses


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


class Sample(NamedTuple):
    """What one catalogue adds to the mass function."""

    name: str
    masses: np.ndarray
    hosts: np.ndarray  # M200c of the haloes
    volume: float
    a: float
    particle_mass: float
    lightest: float  # that the finder would have listed
    theory: Theory
    largest: list[float]  # its place and mass, by which a catalogue is known again


def sample_of(name: str, catalogue: Subhalos | Halos, settings: AbundanceSettings) -> Sample:
    nested = catalogue if isinstance(catalogue, Subhalos) else None
    if settings.with_false and nested is not None and not nested.with_false:
        raise BadInput(f"--all: {name} lists no false ones: make it with sheet-subhalos --all")
    if not settings.with_false and np.isnan(catalogue.real).any():
        report.warn(
            f"{name} cannot tell which are real, so all are counted: see sheet-subhalos --spectrum"
        )
    counted = (catalogue.real != 0) | settings.with_false
    host = _hosts(catalogue, counted, settings.by_rank)
    is_halo = counted & (host == np.arange(len(host))) & (catalogue.m200c > 0)
    clean = ~(catalogue.contamination[host] > MOST_CONTAMINATION)
    masses = hosts = catalogue.m200c[is_halo & clean]
    if settings.of == "satellites":
        if nested is None:
            raise BadInput(
                f"{name} is a file of sheet-halos: satellites need one of sheet-subhalos"
            )
        masses = nested.mass[counted & (host != np.arange(len(host))) & clean]
    if catalogue.volume < (1 - 1e-6) * catalogue.box**3:
        report.warn(
            f"{name} is a zoom, and so no fair sample: its volume is the {catalogue.volume:.4g} "
            "(Mpc/h)³ that its finest particles started from, and contaminated haloes "
            f"({(is_halo & ~clean).sum()}) are left out"
        )
    unknown = Theory(
        None, None, False, "a file of sheet-halos has no cosmology: use sheet-subhalos"
    )
    return Sample(
        name,
        masses,
        hosts,
        catalogue.volume,
        catalogue.a,
        catalogue.particle_mass,
        catalogue.min_members * catalogue.particle_mass,
        unknown if nested is None else _theory(name, nested, settings),
        [*catalogue.centre[:1].ravel(), *catalogue.mass[:1]],
    )


def _hosts(catalogue: Subhalos | Halos, counted: np.ndarray, by_rank: bool) -> np.ndarray:
    """The row of the heaviest one in whose R200c each lies, which may be itself.

    The fits count so. A group reaches further, and links neighbours that have yet to fall in.
    """
    host = np.arange(len(catalogue))
    if by_rank and isinstance(catalogue, Subhalos):
        _, first, which = np.unique(catalogue.host, return_index=True, return_inverse=True)
        return first[which]
    if not by_rank and len(host):
        centre = wrapped(catalogue.centre.astype(float), catalogue.box)
        tree = cKDTree(centre, boxsize=catalogue.box)
        inside = tree.query_ball_point(centre, catalogue.r200c * counted, return_sorted=False)
        around = np.repeat(host, [len(rows) for rows in inside])
        np.minimum.at(host, np.concatenate(inside), around)
    return host


def _theory(name: str, subhalos: Subhalos, settings: AbundanceSettings) -> Theory:
    cosmology, record = subhalos.cosmology, subhalos.initial
    if subhalos.linear_spectrum is not None:
        if settings.spectrum or settings.sigma8:
            report.warn(
                f"{name} records its spectrum, so --spectrum and --sigma8 do not apply to it"
            )
        known = chosen_by(record, cosmology)
        parts = mass_function.cold_and_half_mode(cosmology, *subhalos.linear_spectrum, known)
        if isinstance(known, Mixed):
            return Theory(parts[0], None, False, "the recorded spectrum; no fit covers its plateau")
        return Theory(*parts, True, "the recorded spectrum")
    cosmology = replace(cosmology, sigma8=settings.sigma8 or cosmology.sigma8)
    if spectrum := settings.spectrum or subhalos.given_spectrum:
        k, power = spectrum
        given = Spectrum(cosmology, PowerTable("", "", k, power, False)).normalised()
        parts = mass_function.cold_and_half_mode(cosmology, k, given.factor * power)
        return Theory(*parts, True, f"--spectrum, scaled to sigma8 = {cosmology.sigma8:g}")
    source = (
        f"no spectrum is recorded (--spectrum, --sigma8): Eisenstein & Hu's with sigma8 = "
        f"{cosmology.sigma8:g}, n_s = {cosmology.ns:g} and Omega_b = {cosmology.omega_b:g}, "
        "which are defaults unless the snapshot states them"
    )
    return Theory(Spectrum(cosmology).normalised(), None, False, source)


def measure(samples: Sequence[Sample], settings: AbundanceSettings) -> tuple[Abundance, list[str]]:
    """The mass function, and what its predictions rest on."""
    _require_one_universe(samples)
    finest = min(samples, key=lambda sample: sample.particle_mass)
    bins, theory = settings.bins, finest.theory
    places = [_bin_of(sample.masses, bins) for sample in samples]
    every = np.concatenate(places)
    first = every.min(initial=int(_bin_of(finest.lightest, bins)))
    rows = np.arange(first, every.max(initial=first - 1) + 1)
    lower = 10 ** (rows / bins)
    count, volume, satellites = np.zeros(len(rows), np.int64), *np.zeros((2, len(rows)))
    for sample, place in zip(samples, places, strict=True):
        # A coarser box would thin out the bins that it does not resolve.
        takes_part = lower >= RESOLVED * sample.particle_mass
        takes_part |= math.isclose(sample.particle_mass, finest.particle_mass, rel_tol=SAME)
        count += takes_part * np.bincount(place - first, minlength=len(rows))
        volume += takes_part * sample.volume
        if settings.of == "satellites":
            satellites += takes_part * _cold_satellites(sample.hosts, lower, bins)

    nodes, weights = np.polynomial.legendre.leggauss(6)
    mass = lower[:, np.newaxis] * 10 ** ((nodes + 1) / 2 / bins)
    if settings.of == "satellites":
        within = mass**-0.94  # only to weight the surviving share within a bin
        cold = satellites * bins / math.log(10) / volume
    else:
        within = np.full_like(mass, np.nan)
        if theory.cold and len(rows):
            within = mass_function.cold_halos(theory.cold, finest.a, mass)
        cold = within @ weights / 2
    half_mode = theory.half_mode
    share = np.full(len(rows), 1.0 if theory.is_known else np.nan)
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
        half_mode_mass=half_mode.mass if half_mode else 0.0 if theory.is_known else math.nan,
        steepness=half_mode.steepness if half_mode else math.nan,
        with_false=settings.with_false,
    )
    return abundance, _notes(abundance, theory, settings)


def _bin_of(mass: np.ndarray | float, bins: int) -> np.ndarray:
    return np.floor(bins * np.log10(mass)).astype(np.int64)


def _cold_satellites(hosts: np.ndarray, lower: np.ndarray, bins: int) -> np.ndarray:
    """How many these hosts would have in each bin."""
    edges = np.append(lower, lower[-1:] * 10 ** (1 / bins))
    above = np.array([mass_function.cold_satellites_above(edge / hosts).sum() for edge in edges])
    return above[:-1] - above[1:]


def _require_one_universe(samples: Sequence[Sample]) -> None:
    facts = [_facts(sample) for sample in samples]
    for (one, its), (other, others) in combinations(zip(samples, facts, strict=True), 2):
        both = f"{one.name} and {other.name}"
        for key in (key for key in its if key in others):
            (first, tolerance), (second, _) = its[key], others[key]
            if not math.isclose(first, second, rel_tol=tolerance):
                raise BadInput(
                    f"{both} differ in {key} ({first:.4g} and {second:.4g}), so they cannot be "
                    "added: make a file of each, and give both to sheet-plot"
                )
        if one.largest and one.largest == other.largest:
            raise BadInput(f"{both} hold the same haloes: give each box once")


def _facts(sample: Sample) -> dict[str, tuple[float, float]]:
    """What is known of its universe, and how closely another's must agree."""
    facts, (cold, half_mode, is_known, _) = {"a": (sample.a, SAME)}, sample.theory
    if cold:
        facts |= {"Omega_m": (cold.cosmology.omega_m, SAME), "h": (cold.cosmology.hubble, SAME)}
        facts |= {name: (value, SAME) for name, value in cold.cosmology.background.items()}
    if cold and is_known:
        facts["half-mode mass"] = half_mode.mass if half_mode else 0.0, SAME_SPECTRUM
        facts["sigma8"] = cold.sigma8(), SAME_SPECTRUM / 5
    return facts


def _notes(abundance: Abundance, theory: Theory, settings: AbundanceSettings) -> list[str]:
    fit = "Tinker et al. (2008) for M200c"
    if settings.of == "satellites":
        fit = "Gao et al. (2011) within R200c of these hosts"
    if settings.by_rank:
        fit += ", which counts as a halo all that lies outside R200c"
    if not theory.is_known:
        report.warn(
            f"{'predicted is' if theory.cold else 'cold and predicted are'} nan; {theory.source}"
        )
    if theory.cold and np.isnan(abundance.cold).any():
        report.warn("Tinker et al. give no fit where matter is under 1/16 of the critical density")
    predicted = "the same, as the spectrum has no cutoff" if theory.is_known else "unknown"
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
