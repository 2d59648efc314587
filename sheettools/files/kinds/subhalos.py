"""Files of the kind `subhalos`: self-bound centrals and satellites, largest first, with members."""

import dataclasses
import re
from dataclasses import dataclass, fields
from typing import Any

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files.identity import Identity, read_records, write_records
from sheettools.files.product import history_of, put, put_attributes
from sheettools.files.snapshots.header import wrapped


@dataclass(frozen=True)
class Subhalos:
    """Arrays have a row a subhalo. Lengths are comoving Mpc/h, masses Msun/h, velocities km/s."""

    bound: np.ndarray  # the number of members; those of its own satellites are not among them
    mass: np.ndarray  # of those
    centre: np.ndarray  # (subhaloes, 3), the minimum of their potential
    centre_of_mass: np.ndarray  # (subhaloes, 3)
    velocity: np.ndarray  # (subhaloes, 3), peculiar
    dispersion: np.ndarray  # of the velocities along one axis, with the Hubble flow
    vmax: np.ndarray  # the peak of the circular velocity
    rmax: np.ndarray  # and its radius
    rhalf: np.ndarray  # the radius that holds half of the members
    host: np.ndarray  # the row of sheet-halos, from 1
    rank: np.ndarray  # in the host, by mass; 0 is its central
    parent: np.ndarray  # the row of the subhalo that it lies in, from 1; 0 for a central
    m200c: np.ndarray  # of all particles, or of its members if it lies in a heavier one; or 0
    r200c: np.ndarray
    angular_momentum: np.ndarray  # (subhaloes, 3), per mass, in physical Mpc/h km/s
    spin: np.ndarray  # Bullock's, of the members within R200c; NaN if that is 0
    shape: np.ndarray  # (subhaloes, 2), b/a and c/a
    concentration: np.ndarray  # NFW's, from the half-mass radius of the members within R200c
    halo_share: np.ndarray  # of the members, in the class halo; NaN without a sheet
    sphericity: np.ndarray  # c/a of the Lagrangian patch; NaN without a lattice
    real: np.ndarray  # 1, 0, or NaN if it cannot be told
    contamination: np.ndarray  # the share of the mass within R200c in a zoom's coarse particles
    member_ids: np.ndarray  # subhalo after subhalo, the most bound of each first
    member_places: np.ndarray  # (members, 3), from the centre in units of rhalf, to three digits
    box: float
    a: float
    particle_mass: float
    volume: float  # that the finest particles filled at the start
    min_members: int
    with_false: bool  # are those listed that are known to be false?
    run: str  # the same in all catalogues of a run, and in some others: ask `identity`
    cosmology: Cosmology
    linear_spectrum: tuple[np.ndarray, np.ndarray] | None  # k, and P at a = 1
    initial: dict[str, Any]  # the settings of sheet-ic
    settings: dict[str, Any]  # of sheet-run
    history: tuple[str, ...]
    given_spectrum: tuple[np.ndarray, np.ndarray] | None = None  # --spectrum, of any amplitude
    log: dict[str, np.ndarray] = dataclasses.field(
        default_factory=dict
    )  # as much as tells runs apart
    is_part: bool = False  # is the snapshot only a part of its box?
    weighs_neighbours: bool = True  # have those outside R200c the M200c of all particles?
    number: int | None = None  # in the names of the files of --gadget

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def identity(self) -> Identity:
        return Identity(**{f.name: getattr(self, f.name) for f in fields(Identity)})

    @property
    def member_offset(self) -> np.ndarray:
        """Where each subhalo begins in `member_ids`."""
        return np.cumsum(self.bound) - self.bound

    @property
    def most_bound_id(self) -> np.ndarray:
        return self.member_ids[self.member_offset]

    def enclosing(self) -> np.ndarray:
        """For each, the heaviest real one in whose R200c it lies, from 0. A halo has itself."""
        return enclosing(self.centre, self.r200c * (self.real != 0), self.box)


def enclosing(
    centre: np.ndarray, radius: np.ndarray, box: float, group: np.ndarray | None = None
) -> np.ndarray:
    """The first row whose sphere holds each centre; with `group`, among the rows of its own."""
    from scipy.spatial import cKDTree

    first = np.arange(len(centre))
    if len(first):
        centre = wrapped(centre.astype(float), box)
        held = cKDTree(centre, boxsize=box).query_ball_point(centre, radius, return_sorted=False)
        around, inside = np.repeat(first, [len(rows) for rows in held]), np.concatenate(held)
        kept = slice(None) if group is None else group[around] == group[inside]
        np.minimum.at(first, inside[kept], around[kept])
    return first


_DATASETS = {
    "bound": ("Subhalos/Bound", "1"),
    "mass": ("Subhalos/Mass", "Msun/h"),
    "centre": ("Subhalos/Centre", "Mpc/h"),
    "centre_of_mass": ("Subhalos/CentreOfMass", "Mpc/h"),
    "velocity": ("Subhalos/Velocity", "km/s"),
    "dispersion": ("Subhalos/Dispersion", "km/s"),
    "vmax": ("Subhalos/Vmax", "km/s"),
    "rmax": ("Subhalos/Rmax", "Mpc/h"),
    "rhalf": ("Subhalos/Rhalf", "Mpc/h"),
    "host": ("Subhalos/Host", "1"),
    "rank": ("Subhalos/Rank", "1"),
    "parent": ("Subhalos/Parent", "1"),
    "m200c": ("Subhalos/M200c", "Msun/h"),
    "r200c": ("Subhalos/R200c", "Mpc/h"),
    "angular_momentum": ("Subhalos/AngularMomentum", "physical Mpc/h km/s"),
    "spin": ("Subhalos/Spin", "1"),
    "shape": ("Subhalos/Shape", "1"),
    "concentration": ("Subhalos/Concentration", "1"),
    "halo_share": ("Subhalos/HaloShare", "1"),
    "sphericity": ("Subhalos/Sphericity", "1"),
    "real": ("Subhalos/Real", "1"),
    "contamination": ("Subhalos/Contamination", "1"),
    "member_ids": ("Members/ParticleIDs", "1"),
    "member_places": ("Members/Places", "Rhalf"),
}
_ATTRIBUTES = {
    "box": ("BoxSize", float),
    "a": ("ScaleFactor", float),
    "particle_mass": ("ParticleMass", float),
    "volume": ("Volume", float),
    "min_members": ("MinMembers", int),
    "with_false": ("WithFalse", bool),
    "run": ("Run", str),
}


def write(file: h5py.File, subhalos: Subhalos) -> None:
    for field, (path, units) in _DATASETS.items():
        put(file, path, getattr(subhalos, field), units)
    put(file, "Members/Offset", subhalos.member_offset, "1")
    for field, (name, _) in _ATTRIBUTES.items():
        file["Subhalos"].attrs[name] = getattr(subhalos, field)
    added = {"WeighsNeighbours": subhalos.weighs_neighbours, "Number": subhalos.number}
    put_attributes(file["Subhalos"], added)
    write_records(file, subhalos.identity)
    if spectrum := subhalos.given_spectrum:
        put(file, "GivenSpectrum/k", spectrum[0], "h/Mpc")
        put(file, "GivenSpectrum/P", spectrum[1], "(Mpc/h)^3")


def read(file: h5py.File) -> Subhalos:
    stated, given = file["Subhalos"].attrs, file.get("GivenSpectrum")
    return Subhalos(
        **{field: file[path][()] for field, (path, _) in _DATASETS.items()},
        **{field: kind(stated[name]) for field, (name, kind) in _ATTRIBUTES.items()},
        **read_records(file),
        weighs_neighbours=bool(stated.get("WeighsNeighbours", False)),
        number=int(stated["Number"]) if "Number" in stated else _number_in(history_of(file)),
        given_spectrum=(given["k"][:], given["P"][:]) if given else None,
    )


def _number_in(history: tuple[str, ...]) -> int | None:
    """The second release has it only in its command line."""
    if not history or not re.search(r" --gadget[ =]", history[-1]):
        return None
    return int([0, *re.findall(r" --number[ =](\d+)", history[-1])][-1])
