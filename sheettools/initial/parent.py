"""The universe of a snapshot, rebuilt from what it records of its initial conditions."""

import math
import re
from dataclasses import replace

import numpy as np

from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.errors import BadInput
from sheettools.files.snapshots.header import Header
from sheettools.files.snapshots.reader import Snapshot
from sheettools.initial import linear
from sheettools.initial.settings import DARK_MATTER, InitialSettings, Wave
from sheettools.parallel import ranks

SAME_POWER, SAME_SHAPE = 1e-6, 0.02  # relative: to rounding; as two tables of one spectrum agree
NO_POWER = 1e-8  # of k³P at its peak
RECORDED = ("seed", "fixed", "paired", "wdm_fit", *DARK_MATTER)


def is_recorded(snap: Snapshot) -> bool:
    record = snap.header.initial
    if "background" in record:  # the run has left the one that the field was made for
        return False
    return "waves" in record or ("seed" in record and snap.header.linear_spectrum is not None)


def settings_of(snap: Snapshot) -> tuple[InitialSettings, int]:
    """Those of the uniform box at the finest level, and the side of the coarsest lattice."""
    header, record = snap.header, snap.header.initial
    lattice = snap.sheet_lattice or snap.require_lattice("a zoom needs the lattice of its parent")
    try:
        waves = (word.split(":") for word in record.get("waves", "").split())
        settings = InitialSettings(
            n=lattice.n,
            box=header.box,
            cosmology=header.cosmology,
            redshift=record["redshift"],
            lpt=record["lpt"],
            waves=tuple(Wave(_mode(mode), float(crossing)) for mode, crossing in waves),
            **{name: record[name] for name in RECORDED if name in record},
        )
        base = int(record["zoom_base"]) if header.is_zoom else lattice.n
        if base < 2 or base << (lattice.n // base).bit_length() - 1 != lattice.n:
            raise ValueError(f"zoom_base is {base}")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise BadInput(f"{snap.name}: the attributes of /Initial are damaged ({error})") from None
    return settings, base


def _mode(text: str) -> tuple[int, int, int]:
    i, j, k = map(int, text.split(","))
    return i, j, k


def spectrum_of(header: Header, settings: InitialSettings) -> Spectrum | None:
    """The parent's, out to the modes of these settings, whose table may carry it on. Collective."""
    if settings.waves:
        return None
    longer = settings.spectrum
    assert header.linear_spectrum is not None
    k, power = header.linear_spectrum
    recorded, needed = recorded_spectrum(header, settings), math.sqrt(3) * settings.nyquist
    linear.check_reach(settings, recorded.cutoff, "use fewer --levels")
    if (table := recorded.table) is None:
        if longer:
            raise BadInput("the parent's spectrum is a fit, which has no end: leave out --spectrum")
        return recorded
    variance = k**3 * power
    if not longer and (k[-1] >= 0.9999 * needed or variance[-1] < NO_POWER * variance.max()):
        return recorded
    longer = longer or ("camb" if re.fullmatch(r"camb [\d.]+", table.name) else None)
    if not longer:
        raise BadInput(
            f"the parent records its spectrum up to k = {k[-1]:.4g} h/Mpc, and the zoom needs "
            f"{needed:.4g}: give a table that goes so far with --spectrum, or use fewer --levels"
        )
    other = ranks.on_first(lambda: linear.table_of(replace(settings, spectrum=longer)))
    return replace(recorded, table=_joined(table, other, settings))


def recorded_spectrum(header: Header, settings: InitialSettings) -> Spectrum:
    """The fit, where that is what the header holds; or else its table, under the same cutoff."""
    assert header.linear_spectrum is not None
    k, power = header.linear_spectrum
    fit = Spectrum(settings.cosmology, cutoff=linear.cutoff_of(settings)).normalised()
    if np.allclose(fit(k), power, SAME_POWER, 1e-250):
        return fit
    name, _, kind = str(header.initial.get("spectrum", "")).partition(": ")
    cut = fit.cutoff.transfer(k) ** 2 if fit.cutoff else np.ones(len(k))
    kept = cut > 1e-250  # a steep cutoff underflows
    table = PowerTable(name, kind, k[kept], power[kept] / cut[kept], has_amplitude=True)
    return Spectrum(fit.cosmology, table, fit.cutoff)


def _joined(table: PowerTable, other: PowerTable, settings: InitialSettings) -> PowerTable:
    """The parent's table, and the other beyond its end."""
    shared = (table.k >= settings.fundamental) & (table.k <= other.k[-1])
    ratio = table.power[shared] / Spectrum(settings.cosmology, other)(table.k[shared])
    if not ratio.max() <= (1 + SAME_SHAPE) * ratio.min():
        raise BadInput(
            f"{other.name} differs in shape from the parent's spectrum, by a factor of "
            f"{ratio.max() / ratio.min():.3g}: give --spectrum a table of the same universe"
        )
    beyond = other.k > 1.001 * table.k[-1]
    k, power = other.k[beyond], ratio[-1] * other.power[beyond]
    return replace(table, k=np.append(table.k, k), power=np.append(table.power, power))
