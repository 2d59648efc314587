"""What a snapshot is made of, in the units of the command line: Mpc/h, Msun/h, peculiar km/s."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.parallel.boxes import Box

MEGAPARSEC_CM = 3.085678e24  # GADGET's values
SOLAR_MASS_G = 1.989e33
LENGTH_ON_DISK = 1e-3  # Mpc/h
MASS_ON_DISK = 1e10  # Msun/h


class Level(NamedTuple):
    """Particles of one mass in a zoom: `count` of the n³ that would fill the box.

    They started from q = (i + offset) L/n.
    """

    n: int
    count: int  # type: ignore[assignment]
    offset: float = 0.5

    def ids(self, sites: np.ndarray) -> np.ndarray:
        """Ours, for sites (rows, 3). Counted from n³, so that no two levels share one."""
        numbers = np.ravel_multi_index(tuple(sites.T), (self.n,) * 3, "wrap")
        return (self.n**3 + numbers).astype(np.uint64)


@dataclass(frozen=True)
class Header:
    box: float
    a: float
    cosmology: Cosmology
    count: int
    history: tuple[str, ...] = ()
    linear_spectrum: tuple[np.ndarray, np.ndarray] | None = None  # k, and P at a = 1
    initial: Mapping[str, Any] = field(default_factory=dict)  # how the first state was made
    levels: tuple[Level, ...] = ()  # of a zoom, finest first, as its rows are

    @property
    def particle_mass(self) -> float:
        """That of the finest particles."""
        filling = self.levels[0].n ** 3 if self.levels else self.count
        return self.cosmology.mean_density * self.box**3 / filling

    @property
    def fine_count(self) -> int:
        return self.levels[0].count if self.levels else self.count

    def level_rows(self, index: int) -> range:
        first = sum(level.count for level in self.levels[:index])
        return range(first, first + self.levels[index].count)

    def masses(self, start: int, stop: int) -> np.ndarray:
        masses, first = np.full(stop - start, self.particle_mass), 0
        for level in self.levels:
            masses[max(first - start, 0) :] = (
                self.cosmology.mean_density * (self.box / level.n) ** 3
            )
            first += level.count
        return masses

    @property
    def redshift(self) -> float:
        return 1 / self.a - 1


class Particles(NamedTuple):
    position: np.ndarray
    velocity: np.ndarray
    ids: np.ndarray


@dataclass(frozen=True)
class Lattice:
    """Site (ix, iy, iz) of n³ lies at q = (i + offset) L/n.

    A zoom has only a window on it, from whose first site the indices count. The window may run
    across the edge of the box. It starts and ends with two empty planes, unless it spans the box,
    and its sides are even.
    """

    n: int
    offset: float = 0.0
    window: Box | None = None

    @classmethod
    def around(cls, n: int, offset: float, occupied: np.ndarray) -> "Lattice":
        """With the window that a region needs, given which planes it occupies, (3, n)."""
        starts, stops = [], []
        for planes in occupied:
            first, span = occupied_span(planes)
            starts.append(first - 2 if span < n else 0)
            stops.append(starts[-1] + min(span + span % 2 + 4, n))
        return cls(n, offset, Box(tuple(starts), tuple(stops)))

    @property
    def origin(self) -> tuple[int, ...]:
        return self.window.start if self.window else (0, 0, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.window.shape if self.window else (self.n,) * 3

    def doubled(self) -> "Lattice":
        """That of the particles of a sheet on this one."""
        return Lattice(2 * self.n, 2 * self.offset + 0.5, self.window and self.window.scaled(2))

    def points(self, box: Box, side: float) -> np.ndarray:
        """q on a box of sites, (nx, ny, nz, 3), in a periodic box of this side."""
        points = np.empty((*box.shape, 3))
        for axis, index in enumerate(box.indices()):
            points[..., axis] = (index + self.origin[axis] + self.offset) * (side / self.n)
        return points


def occupied_span(planes: np.ndarray) -> tuple[int, int]:
    """The start and length of the shortest periodic run that holds every true entry."""
    at = np.flatnonzero(planes)
    gaps = np.diff(at, prepend=at[-1] - len(planes))
    return int(at[gaps.argmax()]), len(planes) + 1 - int(gaps.max())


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
