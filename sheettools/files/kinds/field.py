"""Files of the kind `field`: density and gravity at a list of points."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files.product import put, xyz

_DATASETS = ("Position", "Density", "Potential", "Force", "Tide")
_COSMIC = ("Mpc/h", "1", "(km/s)^2", "(km/s)^2/(Mpc/h)", "(km/s)^2/(Mpc/h)^2")
_SPHERE = ("a", "M/a^3", "GM/a", "GM/a^2", "GM/a^3")


@dataclass(frozen=True)
class Field:
    position: np.ndarray
    density: np.ndarray  # over the cosmic mean
    potential: np.ndarray
    force: np.ndarray
    tide: np.ndarray  # (points, 3, 3)
    a: float
    is_sphere: bool  # of hernquist-test, with G = M = a = 1

    @property
    def units(self) -> tuple[str, ...]:
        return _SPHERE if self.is_sphere else _COSMIC

    def columns(self) -> dict[str, tuple[np.ndarray, str]]:
        length, density, potential, force, tide = self.units
        pairs = zip(*np.triu_indices(3), strict=True)
        return {
            **xyz("", self.position, length),
            "rho": (self.density, density),
            "phi": (self.potential, potential),
            **xyz("f", self.force, force),
            **{f"t{'xyz'[i]}{'xyz'[j]}": (self.tide[:, i, j], tide) for i, j in pairs},
        }


def write(file: h5py.File, field: Field) -> None:
    group = file.create_group("Field")
    group.attrs.update(ScaleFactor=field.a, HernquistUnits=int(field.is_sphere))
    for name, units in zip(_DATASETS, field.units, strict=True):
        put(group, name, getattr(field, name.lower()), units)


def read(file: h5py.File) -> Field:
    group = file["Field"]
    return Field(
        **{name.lower(): group[name][()] for name in _DATASETS},
        a=float(group.attrs["ScaleFactor"]),
        is_sphere=bool(group.attrs["HernquistUnits"]),
    )
