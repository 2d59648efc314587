"""Which haloes and satellites are real: 1, 0, or NaN where the snapshot cannot tell."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sheettools.analysis.halos.measures import FEWEST_TO_MEASURE
from sheettools.analysis.stored_sheet import ran_with_a_sheet
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.files.inputs import is_hdf5, is_standard, is_stream
from sheettools.files.product import open_product
from sheettools.files.snapshots.part_set import first_part
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.text.spectra import spectrum_in
from sheettools.files.text.tables import read_table
from sheettools.parallel import ranks

LEAST_HALO_SHARE = 0.2
MOSTLY = 0.5  # the share of a group's members from which it counts as released, or as of a class
LEAST_KNOT = 64  # particles within R200c, as many as an element has
FLATTEST = 0.25  # the sphericity of a small clump's patch; a stream in a halo has a flatter one
LIMITING_MASS = 10.1  # times the mean density, the spacing and k_peak^-2 (Wang & White 2007)
LEAST_MASS, LEAST_SPHERICITY = 0.5, 0.165  # the first in limiting masses (Lovell et al. 2014)

Spectrum = tuple[np.ndarray, np.ndarray]  # k, and linear P of any amplitude


class Signs(NamedTuple):
    """What speaks for or against each object."""

    mass: np.ndarray
    m200c: np.ndarray
    bound: np.ndarray
    halo_share: np.ndarray
    released_share: np.ndarray
    sphericity: np.ndarray


def judge(snap: Snapshot, signs: Signs, spectrum: Spectrum | None = None) -> np.ndarray:
    dense = signs.m200c > 0
    # An N-body run has classes too, but its fragments collapse along three axes like haloes.
    if ran_with_a_sheet(snap):
        # A young halo is a small part of its filament's group. Only released mass fragments.
        knot = (signs.halo_share > 0) & (signs.released_share < MOSTLY)
        knot &= (knots := signs.m200c / (LEAST_KNOT * snap.header.particle_mass)) >= 1
        # Stripping flattens a satellite's patch too, but no stream is dense in many particles.
        is_flat = signs.sphericity < FLATTEST / np.sqrt(np.maximum(knots, 1))
        grown = (signs.halo_share > LEAST_HALO_SHARE) & ~is_flat
        return (dense & (signs.bound >= FEWEST_TO_MEASURE) & (grown | knot)).astype(float)
    header, spectrum = snap.header, spectrum or snap.header.linear_spectrum
    if spectrum is None:
        return np.full(len(dense), np.nan)
    k, power = spectrum
    peak = k[np.argmax(k**3 * power)]
    spacing = header.spacing
    if peak >= 0.99 * math.pi / spacing:  # the particles see no cutoff, so nothing fragments
        return dense.astype(float)
    if peak == k[-1]:  # there may be one beyond the table's end
        return np.full(len(dense), np.nan)
    limit = LIMITING_MASS * header.mean_density * spacing / peak**2
    real = dense & (signs.mass > LEAST_MASS * limit) & (signs.sphericity > LEAST_SPHERICITY)
    return np.where(np.isnan(signs.sphericity), np.nan, real)


def summary(real: np.ndarray, things: str) -> str:
    if np.isnan(real).any():
        return (
            f"which of the {len(real)} {things} are real cannot be told: that needs a sheet, or "
            "else a lattice of IDs and the linear spectrum up to its Nyquist frequency (--spectrum)"
        )
    return f"{int(real.sum())} of {len(real)} {things} are real"


def read_spectrum(
    name: str | None, cosmology: Cosmology, columns: str | None = None, units: str | None = None
) -> Spectrum | None:
    """From a table, or from one of our files that records it. Collective."""
    if name is None:
        if columns or units:
            raise BadInput("--spectrum-columns and --spectrum-units need --spectrum")
        return None
    piped = is_standard(name) or is_stream(name)
    name = name if piped else str(first_part(Path(name)))
    if piped or not Path(name).is_file() or not is_hdf5(Path(name), name):
        table = spectrum_in(ranks.on_first(lambda: read_table(name)), cosmology, columns, units)
        return table.k, table.power
    with open_product(name) as file:
        if "LinearSpectrum" not in file:
            raise BadInput(
                f"--spectrum {name}: it records no linear spectrum: give a table of P(k)"
            )
        return file["LinearSpectrum/k"][:], file["LinearSpectrum/P"][:]
