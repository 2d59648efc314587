"""What a snapshot is made of, in the units of the command line: Mpc/h, Msun/h, peculiar km/s."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sheettools.cosmology.background import CRITICAL_DENSITY, Cosmology
from sheettools.sheet.lattice import Lattice as Lattice
from sheettools.sheet.lattice import occupied_span as occupied_span

MEGAPARSEC_CM = 3.085678e24  # GADGET's values
SOLAR_MASS_G = 1.989e33
LENGTH_ON_DISK = 1e-3  # Mpc/h
MASS_ON_DISK = 1e10  # Msun/h


class Level(NamedTuple):
    """Particles of one mass: `count` of the n³ that would fill the box. A box is one level.

    They started from q = (i + offset) L/n.
    """

    n: int
    count: int  # type: ignore[assignment]
    offset: float = 0.5

    def ids(self, sites: np.ndarray) -> np.ndarray:
        """Ours, for sites (rows, 3). Counted from n³, so that no two levels share one."""
        numbers = np.ravel_multi_index(tuple(sites.T), (self.n,) * 3, "wrap")
        return (self.n**3 + numbers).astype(np.uint64)


class MassClass(NamedTuple):
    """A run of rows whose particles have one mass, or nearly: then this is their mean."""

    count: int  # type: ignore[assignment]
    mass: float


@dataclass(frozen=True)
class Header:
    """The particles come in classes of mass. The first is the fine one, of which haloes are made.

    Those of a whole box, uniform or on nested lattices, have just the masses that fill it.
    """

    box: float
    a: float
    cosmology: Cosmology
    count: int
    history: tuple[str, ...] = ()
    linear_spectrum: tuple[np.ndarray, np.ndarray] | None = None  # k, and P at a = 1
    initial: Mapping[str, Any] = field(default_factory=dict)  # how the first state was made
    levels: tuple[Level, ...] = ()  # of a zoom on nested lattices, finest first, as its rows are
    stated_classes: tuple[MassClass, ...] = ()  # where the masses follow from no filling
    is_part: bool = False  # of its box, such as a cut-out, or a zoom's fine region alone
    omega_nu: float = 0.0  # neutrinos: counted in the cosmology's omega_m, but in no row

    @property
    def mean_density(self) -> float:
        """The cosmic mean of the matter that the particles stand for."""
        return (self.cosmology.omega_m - self.omega_nu) * CRITICAL_DENSITY

    @property
    def classes(self) -> tuple[MassClass, ...]:
        matter = self.mean_density * self.box**3
        nested = tuple(MassClass(level.count, matter / level.n**3) for level in self.levels)
        return self.stated_classes or nested or (MassClass(self.count, matter / self.count),)

    @property
    def is_zoom(self) -> bool:
        """Has it several levels? A header does not list the one level of a box."""
        return bool(self.levels)

    @property
    def is_uniform(self) -> bool:
        """Do the fine particles fill the box?"""
        return not self.is_part and len(self.classes) == 1

    @property
    def particle_mass(self) -> float:
        """That of the fine particles."""
        return self.classes[0].mass

    @property
    def fine_count(self) -> int:
        return self.classes[0].count

    @property
    def filling(self) -> float:
        """How many fine particles would fill the box."""
        if self.stated_classes:
            return self.mean_density * self.box**3 / self.particle_mass
        return self.levels[0].n ** 3 if self.levels else self.count

    @property
    def spacing(self) -> float:
        """The mean one of the fine particles."""
        return self.box / (self.levels[0].n if self.levels else self.filling ** (1 / 3))

    @property
    def fine_volume(self) -> float:
        """What the fine particles fill at the mean density."""
        return self.box**3 * (self.fine_count / self.filling)

    @property
    def mass_share(self) -> float:
        """The share of the box's matter that the particles have."""
        mass = sum(count * mass for count, mass in self.stated_classes)
        return mass / (self.mean_density * self.box**3) if self.is_part else 1.0

    def level_rows(self, index: int) -> range:
        """The rows of a class, which on nested lattices is a level."""
        counts = [count for count, _ in self.classes]
        return range(sum(counts[:index]), sum(counts[: index + 1]))

    def masses(self, start: int, stop: int) -> np.ndarray:
        """Those of the classes of a run of rows."""
        counts, masses = zip(*self.classes, strict=True)
        return np.repeat(masses, np.diff(np.cumsum([0, *counts]).clip(start, stop)))

    @property
    def redshift(self) -> float:
        return 1 / self.a - 1


class Particles(NamedTuple):
    position: np.ndarray
    velocity: np.ndarray
    ids: np.ndarray


def sheet_side(name: str, n: int) -> int:
    """The side of a /Sheet dataset's grid, where there are n³ tracers."""
    if name in ("Released", "ReleaseTime", "ReleaseError", "Level"):
        return n // 2
    return 2 * n if name.startswith("Particle") else n


def sheet_unit(name: str, a: float) -> tuple[float, str]:
    """A /Sheet dataset's unit on disk: its size in the units of the command line, and its name."""
    units = {
        "Displacement": (LENGTH_ON_DISK, "kpc/h"),
        "ReleaseError": (LENGTH_ON_DISK, "kpc/h"),
        "Velocity": (a**0.5, "sqrt(a) km/s"),
        "Dvq": (a**0.5 / LENGTH_ON_DISK, "sqrt(a) km/s/(kpc/h)"),
        "BasisV": (a**0.5 / LENGTH_ON_DISK, "sqrt(a) km/s/(kpc/h)"),
        "MaxAngles": (1.0, "rad"),
    }
    return units.get(name.removeprefix("Particle"), (1.0, "1"))


def wrapped(position: np.ndarray, side: float, dtype: type = np.float64) -> np.ndarray:
    """Positions in [0, side), after rounding to `dtype` too. Overwrites `position`."""
    position -= side * np.floor(position / side)
    result: np.ndarray = position.astype(dtype, copy=False)
    result[(result >= side) | (result < 0)] = 0
    return result


def nearest_image(separation: np.ndarray, side: float) -> np.ndarray:
    return separation - side * np.rint(separation / side)
