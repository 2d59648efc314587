"""The linear spectrum that the settings ask for, checked against the lattice."""

import math
from dataclasses import replace

import numpy as np

from sheettools import report
from sheettools.cosmology.boltzmann import camb_spectrum
from sheettools.cosmology.cutoffs import Cutoff, Tabulated, Thermal, chosen_by
from sheettools.cosmology.resolution import LONG_WAVES, RESOLVED_POWER, Advice, Scales
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.errors import BadInput
from sheettools.files.text.cutoff_tables import cutoff_in
from sheettools.files.text.spectra import LARGEST_MISFIT, misfit, spectrum_in
from sheettools.files.text.tables import read_table
from sheettools.initial.settings import InitialSettings
from sheettools.parallel import ranks

NOTABLE_EXTRAPOLATION, MOST_EXTRAPOLATION = 0.01, 0.25  # as shares of σ8²
REPORTED_K = 1.0  # h/Mpc


def linear_spectrum(settings: InitialSettings) -> Spectrum:
    """The spectrum at a = 1, whose cosmology has the σ8 that it ends up with. Collective."""
    cosmology = settings.cosmology
    table = None if settings.spectrum is None else ranks.on_first(lambda: table_of(settings))
    cutoff = cutoff_of(settings)
    check_reach(settings, cutoff, "extend the table, or change --box or -n")
    spectrum = Spectrum(cosmology, table, cutoff)
    with np.errstate(all="ignore"):
        sigma8 = spectrum.sigma8()
        largest = spectrum(np.geomspace(*_needed(settings))).max()
    if not (1e-100 < sigma8 < 1e100 and largest < 1e200):
        culprit = "--cutoff" if settings.cutoff else table.name if table else "the cosmology"
        culprit = "--cutoff-table" if settings.cutoff_table and not table else culprit
        raise BadInput(
            f"{culprit} gives no finite spectrum (sigma8 = {sigma8:g}): check its values"
        )
    if table is not None:
        _check_table(settings, spectrum, table)
    if cutoff and table and (own := Scales.of(Spectrum(cosmology, table))).half_mode:
        report.warn(f"{table.name} has a cutoff of its own ({own}), and now gets a second one")
    if cutoff is not None:
        solved = f"; a relic of {settings.relic_mass:.4g} keV" if settings.half_mode_mass else ""
        report.note(f"{cutoff}{solved * isinstance(cutoff, Thermal)}")
    if settings.keep_amplitude:
        return replace(spectrum, cosmology=replace(cosmology, sigma8=sigma8))
    return spectrum.normalised()


def with_cutoff_table(settings: InitialSettings) -> InitialSettings:
    """With the rows of --cutoff-table, which the snapshot then records. Collective."""
    if (name := settings.cutoff_table) is None:
        return settings
    read = ranks.on_first(
        lambda: cutoff_in(read_table(name), settings.cosmology, settings.cutoff_columns)
    )
    k, transfer = read.k.tolist(), read.values.tolist()
    return replace(settings, cutoff_table=read.name, cutoff_k=k, cutoff_transfer=transfer)


def check_reach(settings: InitialSettings, cutoff: Cutoff | None, remedy: str) -> None:
    """A cutoff's table may end before the lattice's modes do only if no power is left."""
    needed = _needed(settings)[1]
    if not isinstance(cutoff, Tabulated) or cutoff.k[-1] >= 0.9999 * needed:
        return
    left = cutoff.transfer(cutoff.k[-1:] * 1.0001)[0]
    found = f"the cutoff's table ends at k = {cutoff.k[-1]:.4g} h/Mpc, with T = {left:.2g}"
    if left**2 > RESOLVED_POWER:
        raise BadInput(f"{found}, but the lattice needs k up to {needed:.4g}: {remedy}")
    report.note(f"{found}: its trend carries on to {needed:.4g}")


def cutoff_of(settings: InitialSettings) -> Cutoff | None:
    return chosen_by({**settings.dark_matter, "wdm_fit": settings.wdm_fit}, settings.cosmology)


def sampled(settings: InitialSettings, spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """k and P to keep with the snapshot: out to the finest mesh that is likely to measure it.

    A table is kept to its end, for zooms, and from the long waves that show where it is cold.
    """
    low, high = settings.fundamental / 10, 32 * settings.nyquist
    if spectrum.table is not None:
        low, high = max(low, spectrum.table.k[0]), min(high, spectrum.table.k[-1])
    k = np.geomspace(low, high, 1024)
    if spectrum.table is not None:
        own = spectrum.table.k
        k = np.concatenate(
            [own[(own > LONG_WAVES[0]) & (own < low / 1.001)], k, own[own > 1.001 * high]]
        )
    return k, spectrum(k)


def _needed(settings: InitialSettings) -> tuple[float, float]:
    return settings.fundamental, math.sqrt(3) * settings.nyquist


def table_of(settings: InitialSettings) -> PowerTable:
    low, high = _needed(settings)
    if settings.spectrum == "camb":
        report.note("computing the spectrum with camb")
        table = camb_spectrum(settings.cosmology, low, high)
    else:
        said = settings.spectrum_columns, settings.spectrum_units
        table = spectrum_in(read_table(str(settings.spectrum)), settings.cosmology, *said)
    report.note(f"{table.name}: read as {table.kind}")
    if table.k[0] > low * 1.0001 or table.k[-1] < high * 0.9999:  # as rounded in print
        raise BadInput(
            f"{table.name} covers k = {table.k[0]:.4g} to {table.k[-1]:.4g} h/Mpc, but the lattice "
            f"needs {low:.4g} to {high:.4g}: extend the table, or change --box or -n"
        )
    if settings.keep_amplitude and not table.has_amplitude:
        raise BadInput(
            f"{table.name}, read as {table.kind}, has no amplitude at z = 0: leave out "
            "--keep-amplitude, or state its redshift, as in --spectrum-columns 'P(z=49)=2'"
        )
    return table


def _check_table(settings: InitialSettings, spectrum: Spectrum, table: PowerTable) -> None:
    outside = 1 - (spectrum.sigma8(table.k[0], table.k[-1]) / spectrum.sigma8()) ** 2
    found = f"{table.name} covers k = {table.k[0]:.4g} to {table.k[-1]:.4g} h/Mpc"
    if outside > MOST_EXTRAPOLATION and not settings.keep_amplitude:
        raise BadInput(
            f"{found}, but scaling it to --sigma8 needs about 0.01 to 1: extend the table, or "
            "pass --keep-amplitude if it holds P"
        )
    cold = replace(spectrum, cutoff=None)
    used = spectrum if settings.keep_amplitude else spectrum.normalised()
    k = np.clip([REPORTED_K], table.k[0], table.k[-1])
    own = f"; the table's own is {cold.sigma8():.4g}" if table.has_amplitude else ""
    report.note(
        f"{table.name}: P({k[0]:.4g} h/Mpc) = {used(k)[0]:.5g} (Mpc/h)³ at z = 0"
        f"{' after the cutoff' * bool(spectrum.cutoff)}, with sigma8 = {used.sigma8():.4g}{own}"
    )
    if outside > NOTABLE_EXTRAPOLATION:
        report.warn(f"{found}, so {outside:.0%} of sigma8² comes from extrapolating it")
    if misfit(table.k, table.power, spectrum.cosmology) > LARGEST_MISFIT:
        report.warn(
            f"{table.name}, read as {table.kind}, is far from the shape of a ΛCDM spectrum: "
            "check its columns and units"
        )


def check_resolution(
    settings: InitialSettings, spectrum: Spectrum, levels: int | None = None
) -> None:
    """`levels` is the flag that made a zoom."""
    advice = Advice(Scales.of(spectrum), settings.n, settings.box)
    if advice.scales.half_mode or advice.scales.plateau:
        report.note(str(advice.scales))
    is_smooth = advice.resolved and not advice.holds_noise
    (report.note if is_smooth else report.warn)(advice.text(levels))
