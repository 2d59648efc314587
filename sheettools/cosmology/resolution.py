"""Where a spectrum falls below a cold one, and which lattices resolve that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sheettools.cosmology.cutoffs import FALLING, Mixed, has_ripples, mass_of_mode, tail
from sheettools.cosmology.spectrum import Spectrum

RESOLVED_POWER = 0.005  # of the cold spectrum, from Nyquist on; for a relic, at twice the half mode
LONG_WAVES = 0.01, 0.1  # h/Mpc: there a table is taken to be cold
NEAR_CUTOFF = 0.01, 0.1  # of its half mode: there too
WAVENUMBERS = np.geomspace(1e-8, 1e14, 11001)  # h/Mpc
OCTAVE = 150  # of those wavenumbers
NO_POWER = 1e-4  # T²: a cutoff that stays below this for an octave is complete
NEARLY_COLD = 0.98  # T² of a cutoff that is known apart from the cold spectrum
SUPPRESSED = 0.7  # T² below which a table is not cold, unless it is by the baryons' pressure
BARYON_PRESSURE = 100.0  # h/Mpc
NBODY = "run with --scheme nbody --force points"


@dataclass(frozen=True)
class Scales:
    """In h/Mpc and Msun/h. None is a scale that the spectrum does not have."""

    half_mode: float | None  # T first falls to 1/2
    half_mode_mass: float | None
    smooth_beyond: float | None  # T² stays below RESOLVED_POWER
    plateau: bool
    noise_beyond: float | None = None  # after a complete cutoff, T² is above RESOLVED_POWER again

    @classmethod
    def of(cls, spectrum: Spectrum) -> "Scales":
        k = WAVENUMBERS
        ratio = _table_over_cold(spectrum, k)
        if spectrum.cutoff:
            ratio *= spectrum.cutoff.transfer(k) ** 2
        noise, octaves = None, np.lib.stride_tricks.sliding_window_view(ratio, OCTAVE)
        if len(empty := np.flatnonzero(octaves.max(axis=1) < NO_POWER)):
            loud = k[empty[0] :][ratio[empty[0] :] > RESOLVED_POWER]
            noise, ratio = float(loud[0]) if len(loud) else None, ratio[: empty[0] + 1]
        levelled = isinstance(spectrum.cutoff, Mixed) or _levels_off(
            ratio, NEARLY_COLD if spectrum.cutoff else SUPPRESSED
        )

        def crossing(level: float, index: int) -> float:
            pair = [index, max(index - 1, 0)]
            logs = np.log(np.maximum(ratio[pair], 1e-300)), np.log(k[pair])
            return math.exp(np.interp(math.log(level), *logs))

        low, high = np.flatnonzero(ratio <= 0.25), np.flatnonzero(ratio > RESOLVED_POWER)
        half = crossing(0.25, low[0]) if len(low) else None
        smooth = None
        if ratio[-1] <= RESOLVED_POWER and not levelled:
            smooth = crossing(RESOLVED_POWER, high[-1] + 1 if len(high) else 0)
        mass = half and mass_of_mode(half, spectrum.cosmology)
        return cls(half, mass, smooth, levelled, noise)

    def __str__(self) -> str:
        if self.half_mode is None:
            return "no half mode"
        return f"half mode at {self.half_mode:.3g} h/Mpc, {self.half_mode_mass:.3g} Msun/h"


@dataclass(frozen=True)
class Advice:
    """For a lattice of n³ in a box, or a zoom's finest level. Each remedy is enough by itself."""

    scales: Scales
    n: int
    box: float

    @property
    def nyquist(self) -> float:
        return math.pi * self.n / self.box

    @property
    def resolved(self) -> bool:
        return self.nyquist >= (self.scales.smooth_beyond or math.inf)

    @property
    def holds_noise(self) -> bool:
        return math.sqrt(3) * self.nyquist > (self.scales.noise_beyond or math.inf)

    def remedies(self) -> tuple[int, float, int] | None:
        """The least even N, the largest box to three digits, and the fewest further zoom levels."""
        if self.scales.smooth_beyond is None:
            return None
        factor = self.scales.smooth_beyond / self.nyquist
        digits = 2 - math.floor(math.log10(self.box / factor))
        box = round(math.floor(self.box / factor * 10**digits) / 10**digits, digits)
        return 2 * math.ceil(self.n * factor / 2), box, max(math.ceil(math.log2(factor)), 0)

    def text(self, levels: int | None = None) -> str:
        """`levels` is the flag that makes a zoom, or 0 for one that is made already."""
        subject = "the lattice" if levels is None else "the finest level"
        outcome, remedies = "so the sheet is not smooth between tracers", self.remedies()
        if self.scales.plateau:
            return f"the spectrum falls to a plateau, so no lattice makes the sheet smooth: {NBODY}"
        if remedies is None:
            return (
                f"{subject} resolves no cutoff in this cold spectrum, {outcome}: "
                f"give --wdm-mass, or {NBODY}"
            )
        n, box, more = remedies
        scales = f"Nyquist {self.nyquist:.3g} h/Mpc, {self.scales.smooth_beyond:.3g} needed"
        if self.resolved and self.holds_noise:
            return (
                f"{subject} resolves the cutoff ({scales}), but the table's power returns at "
                f"{self.scales.noise_beyond:.3g} h/Mpc: if that is noise, set it to 0; if not, "
                f"{NBODY}"
            )
        if self.resolved:
            return f"{subject} resolves the cutoff ({scales})"
        remedy = f"-n {n}, --box {box:g} or --zoom with --levels {more}"
        remedy = remedy if levels is None else f"--levels {levels + more}"
        remedy += " in sheet-zoom" * (levels == 0)
        return (
            f"{subject} does not resolve the cutoff ({scales}), {outcome}: use {remedy}, or {NBODY}"
        )


def _levels_off(ratio: np.ndarray, cold: float) -> bool:
    """Whether T² ends on a plateau. A faint tail that rises or is ragged is its code's noise."""
    if ratio[-1] > RESOLVED_POWER:
        return bool(ratio[-1] < cold)
    return bool(ratio[-1] >= NO_POWER) and not has_ripples(ratio[np.argmax(ratio < 0.25) :])


def _table_over_cold(spectrum: Spectrum, k: np.ndarray) -> np.ndarray:
    """T² of a cutoff that a table holds itself."""
    if spectrum.table is None:
        return np.ones(len(k))
    own, fit = replace(spectrum, cutoff=None), Spectrum(spectrum.cosmology)
    first, last = spectrum.table.k[[0, -1]]

    def over_fit(k: np.ndarray) -> np.ndarray:
        k = np.clip(k, first, last)
        return own(k) / fit(k)

    cold = np.median(over_fit(np.geomspace(*LONG_WAVES, 15)))
    ratio = over_fit(k) / cold
    if len(halved := k[(ratio <= 0.25) & (k > LONG_WAVES[1])]):
        # The fit is good to a few percent, so match it as near the cutoff as is safe.
        cold = np.median(over_fit(np.geomspace(*NEAR_CUTOFF, 15) * halved[0]))
        ratio = over_fit(k) / cold
    ratio[k < LONG_WAVES[1]] = 1  # near the horizon, codes differ by their gauge
    level, slope = tail(lambda k: over_fit(k) / cold, last)
    is_cut = ratio.min() <= 0.25 or ratio[k < BARYON_PRESSURE].min() < SUPPRESSED
    if not (is_cut or (slope < FALLING and level < SUPPRESSED)):
        return np.ones(len(k))
    return np.where(k > last, level * np.maximum(k / last, 1) ** slope, ratio)
