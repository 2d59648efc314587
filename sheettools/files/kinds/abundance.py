"""Files of the kind `abundance`: a mass function beside its predictions."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files import identity as identities
from sheettools.files.product import put

DENSITY_UNITS = "(h/Mpc)^3"


@dataclass(frozen=True)
class Abundance:
    """Arrays have a row a bin. Masses are Msun/h, and dn/dlnM is in comoving (h/Mpc)³."""

    mass: np.ndarray  # the geometric middle: M200c of haloes, the bound mass of satellites
    count: np.ndarray
    volume: np.ndarray  # of the boxes that count in the bin, in (Mpc/h)³
    cold: np.ndarray  # dn/dlnM of cold dark matter, averaged over the bin; NaN if unknown
    predicted: np.ndarray  # and of the run's own spectrum
    of: str  # "halos" or "satellites"
    bins: int  # in a decade
    a: float
    resolved_mass: float  # of 100 of the lightest particles
    half_mode_mass: float  # 0 for a cold spectrum, NaN if unknown
    steepness: float  # β of the cutoff, or NaN
    with_false: bool  # are those counted that are known to be false?
    identity: identities.Identity | None = None  # of the finest box, if the file records it

    def __len__(self) -> int:
        return len(self.mass)

    @property
    def edges(self) -> np.ndarray:
        """(bins, 2)."""
        return self.mass[:, np.newaxis] * 10 ** (np.array([-0.5, 0.5]) / self.bins)

    @property
    def of_one(self) -> np.ndarray:
        """dn/dlnM of one object in the bin."""
        return self.bins / np.log(10) / self.volume

    @property
    def dn_dlnm(self) -> np.ndarray:
        return self.count * self.of_one

    @property
    def error(self) -> np.ndarray:
        """Poisson's."""
        return np.sqrt(self.count) * self.of_one


_DATASETS = {
    "mass": ("Mass", "Msun/h"),
    "count": ("Count", "1"),
    "volume": ("Volume", "(Mpc/h)^3"),
    "cold": ("Cold", DENSITY_UNITS),
    "predicted": ("Predicted", DENSITY_UNITS),
}
_ATTRIBUTES = {
    "of": ("Of", str),
    "bins": ("BinsADecade", int),
    "a": ("ScaleFactor", float),
    "resolved_mass": ("ResolvedMass", float),
    "half_mode_mass": ("HalfModeMass", float),
    "steepness": ("Steepness", float),
    "with_false": ("WithFalse", bool),
}


def write(file: h5py.File, abundance: Abundance) -> None:
    group = file.create_group("Abundance")
    for field, (name, units) in _DATASETS.items():
        put(group, name, getattr(abundance, field), units)
    put(group, "Edges", abundance.edges, "Msun/h")
    put(group, "DnDlnM", abundance.dn_dlnm, DENSITY_UNITS)
    put(group, "Error", abundance.error, DENSITY_UNITS)
    for field, (name, _) in _ATTRIBUTES.items():
        group.attrs[name] = getattr(abundance, field)
    identities.write(file, abundance.identity)


def read(file: h5py.File) -> Abundance:
    group = file["Abundance"]
    return Abundance(
        **{field: group[name][()] for field, (name, _) in _DATASETS.items()},
        **{field: kind(group.attrs[name]) for field, (name, kind) in _ATTRIBUTES.items()},
        identity=identities.read(file),
    )
