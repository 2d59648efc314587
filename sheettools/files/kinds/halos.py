"""Files of the kind `halos`: a catalogue of groups, largest first, with profiles and members."""

from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from sheettools.files import identity as identities
from sheettools.files.product import put


@dataclass(frozen=True)
class Halos:
    """Arrays have a row a group. Lengths are comoving Mpc/h, masses Msun/h, velocities km/s."""

    members: np.ndarray  # of the friends-of-friends group
    mass: np.ndarray  # of those members
    centre: np.ndarray  # (groups, 3), the minimum of the potential
    centre_of_mass: np.ndarray  # (groups, 3), of all members
    velocity: np.ndarray  # (groups, 3), peculiar, of the self-bound part if there is one
    bound: np.ndarray  # the number of self-bound members
    m200c: np.ndarray  # 0 if no sphere is dense enough
    r200c: np.ndarray
    vmax: np.ndarray  # the peak of the circular velocity
    rmax: np.ndarray  # and its radius
    halo_share: np.ndarray  # of the members, in the class halo; NaN without a sheet
    released_share: np.ndarray  # of the members, in released elements; NaN without a sheet
    sphericity: np.ndarray  # c/a of the Lagrangian patch; NaN without a lattice
    lattice_artefact: np.ndarray  # 1 if the group is only a lattice of particles in a filament
    profile_edges: np.ndarray  # (groups, bins + 1), radii
    profile_count: np.ndarray  # (groups, bins), particles in each shell, members or not
    profile_density: np.ndarray  # (groups, bins), over the cosmic mean
    member_ids: np.ndarray  # group after group, the self-bound members of each first
    box: float
    a: float
    particle_mass: float
    linking_length: float  # in mean spacings of the finest particles
    min_members: int
    only: str  # the class that was linked, or "all"
    real: np.ndarray  # 1, 0, or NaN if it cannot be told
    contamination: np.ndarray  # the share of the mass within R200c in a zoom's coarse particles
    volume: float  # that the finest particles filled at the start
    converged_radius: np.ndarray  # outside it, the enclosed mass holds to 10%; NaN if nowhere
    identity: identities.Identity | None = None  # of the snapshot, if the file records it

    def __len__(self) -> int:
        return len(self.members)

    @property
    def profile_radius(self) -> np.ndarray:
        """(groups, bins): the geometric middle of each shell."""
        return np.sqrt(self.profile_edges[:, 1:] * self.profile_edges[:, :-1])

    @property
    def member_offset(self) -> np.ndarray:
        """Where each group begins in `member_ids`."""
        return np.cumsum(self.members) - self.members

    def selected(self, chosen: np.ndarray) -> "Halos":
        """The groups for which `chosen` is true."""
        rows = dict.fromkeys(COLUMNS, chosen)
        rows["member_ids"] = np.repeat(chosen, self.members)
        return replace(self, **{field: getattr(self, field)[rows[field]] for field in rows})


_DATASETS = {
    "members": ("Halos/Members", "1"),
    "mass": ("Halos/Mass", "Msun/h"),
    "centre": ("Halos/Centre", "Mpc/h"),
    "centre_of_mass": ("Halos/CentreOfMass", "Mpc/h"),
    "velocity": ("Halos/Velocity", "km/s"),
    "bound": ("Halos/Bound", "1"),
    "m200c": ("Halos/M200c", "Msun/h"),
    "r200c": ("Halos/R200c", "Mpc/h"),
    "vmax": ("Halos/Vmax", "km/s"),
    "rmax": ("Halos/Rmax", "Mpc/h"),
    "halo_share": ("Halos/HaloShare", "1"),
    "released_share": ("Halos/ReleasedShare", "1"),
    "sphericity": ("Halos/Sphericity", "1"),
    "lattice_artefact": ("Halos/LatticeArtefact", "1"),
    "real": ("Halos/Real", "1"),
    "contamination": ("Halos/Contamination", "1"),
    "converged_radius": ("Halos/ConvergedRadius", "Mpc/h"),
    "profile_edges": ("Profiles/Edges", "Mpc/h"),
    "profile_count": ("Profiles/Count", "1"),
    "profile_density": ("Profiles/Density", "cosmic mean"),
    "member_ids": ("Members/ParticleIDs", "1"),
}
COLUMNS = [field for field in _DATASETS if field != "member_ids"]  # with a row a group
_ATTRIBUTES = {
    "box": ("BoxSize", float),
    "a": ("ScaleFactor", float),
    "particle_mass": ("ParticleMass", float),
    "linking_length": ("LinkingLength", float),
    "min_members": ("MinMembers", int),
    "only": ("Only", str),
    "volume": ("Volume", float),
}


def write(file: h5py.File, halos: Halos) -> None:
    for field, (path, units) in _DATASETS.items():
        put(file, path, getattr(halos, field), units)
    put(file, "Profiles/Radius", halos.profile_radius, "Mpc/h")
    put(file, "Members/Offset", halos.member_offset, "1")
    for field, (name, _) in _ATTRIBUTES.items():
        file["Halos"].attrs[name] = getattr(halos, field)
    identities.write(file, halos.identity)


def read(file: h5py.File) -> Halos:
    # The first version knew only boxes, and did not judge their groups.
    count, attributes = len(file["Halos/Members"]), dict(file["Halos"].attrs)
    attributes.setdefault("Volume", attributes["BoxSize"] ** 3)
    absent: dict[str, Any] = {name: np.full(count, np.nan) for name in ("real", "converged_radius")}
    absent["contamination"] = np.zeros(count)
    return Halos(
        **{
            field: absent[field] if field in absent and path not in file else file[path][()]
            for field, (path, _) in _DATASETS.items()
        },
        **{field: kind(attributes[name]) for field, (name, kind) in _ATTRIBUTES.items()},
        identity=identities.read(file),
    )
