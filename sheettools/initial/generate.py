"""From settings to a snapshot of the displaced lattice."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sheettools import report
from sheettools.cosmology.cutoffs import Thermal
from sheettools.cosmology.spectrum import Spectrum
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice
from sheettools.files.snapshots.writer import write_snapshot
from sheettools.initial.linear import check_resolution, linear_spectrum, sampled
from sheettools.initial.lpt import displace
from sheettools.initial.modes import plane_waves, random_field
from sheettools.initial.settings import InitialSettings
from sheettools.parallel import ranks
from sheettools.parallel.fft import Transform
from sheettools.parallel.memory import require_memory

BYTES_A_PARTICLE = {1: 85, 2: 110, 3: 200}  # by the order of LPT, on one rank
TRANSPOSE_SHARE = 1.25  # the factor for several ranks, which hold messages too
LARGEST_SAFE_CONTRAST = 0.5  # rms; beyond, rare peaks have shell-crossed before the start


def write_initial_conditions(settings: InitialSettings, destination: Destination) -> None:
    """Collective."""
    require_memory(memory_a_rank(settings), f"-n {settings.n}")
    write_box(settings, None if settings.waves else linear_spectrum(settings), destination)


def write_box(
    settings: InitialSettings,
    spectrum: Spectrum | None,
    destination: Destination,
    history: Sequence[str] = (),
) -> None:
    """Collective."""
    n = settings.n
    fft = Transform(n, np.float64)
    density = random_field(settings, spectrum, fft) if spectrum else plane_waves(settings, fft)
    if spectrum:
        check_resolution(settings, spectrum)
        check_contrast(settings, _rms(density))
    displacement, velocity = displace(settings, density, fft)
    header = replace(header_of(settings, spectrum), history=tuple(history))
    pieces = [(fft.real_box, displacement, velocity)] if fft.real_box.cells else []
    write_snapshot(destination, header, Lattice(n), pieces, precise=True)
    rms = np.sqrt(ranks.total(np.einsum("ijkl,ijkl", displacement, displacement)) / n**3)
    report.note(
        f"{n}³ particles of {header.particle_mass:.4g} Msun/h in {settings.box:g} Mpc/h at "
        f"z = {settings.redshift:g}, displaced by {rms:.3g} Mpc/h rms"
    )


def header_of(settings: InitialSettings, spectrum: Spectrum | None) -> Header:
    return Header(
        settings.box,
        settings.a,
        spectrum.cosmology if spectrum else settings.cosmology,
        settings.n**3,
        linear_spectrum=sampled(settings, spectrum) if spectrum else None,
        initial=_record(settings, spectrum),
    )


def memory_a_rank(settings: InitialSettings) -> float:
    planes = -(-settings.n // ranks.size())
    messages = TRANSPOSE_SHARE if ranks.size() > 1 else 1
    return BYTES_A_PARTICLE[settings.lpt] * messages * planes * settings.n**2


def _rms(density: np.ndarray) -> float:
    # Modes with kz > 0 stand for their conjugates too.
    variance = 2 * np.vdot(density, density).real - np.sum(abs(density[..., 0]) ** 2)
    return np.sqrt(ranks.total(variance))


def check_contrast(settings: InitialSettings, rms_today: float) -> None:
    contrast = settings.cosmology.growth(settings.a) * rms_today
    if contrast > LARGEST_SAFE_CONTRAST:
        report.warn(
            f"the linear density contrast is already {contrast:.2g} rms, too much for "
            "perturbation theory: use a higher --redshift"
        )


def _record(settings: InitialSettings, spectrum: Spectrum | None) -> dict[str, Any]:
    """How the field was made. Units are those of the settings, and alpha is in Mpc/h."""
    record: dict[str, Any] = {"lpt": settings.lpt, "redshift": settings.redshift}
    if spectrum is None:
        return record | {"waves": " ".join(map(str, settings.waves))}
    table, cutoff = spectrum.table, spectrum.cutoff
    record |= {"seed": settings.seed, "fixed": settings.fixed, "paired": settings.paired}
    record["spectrum"] = f"{table.name}: {table.kind}" if table else "Eisenstein & Hu"
    record |= settings.dark_matter
    if settings.relic_mass:
        record["wdm_fit"] = settings.wdm_fit
    if isinstance(cutoff, Thermal):
        record |= {"wdm_alpha": cutoff.alpha, "wdm_nu": cutoff.nu}
    return record
