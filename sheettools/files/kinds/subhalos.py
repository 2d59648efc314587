"""Files of the kind `subhalos`: self-bound centrals and satellites, largest first, with members."""

import re
from dataclasses import dataclass, fields
from typing import Annotated

import h5py
import numpy as np

from sheettools.files.identity import Identity
from sheettools.files.kinds import halos
from sheettools.files.product import history_of
from sheettools.files.schema import (
    Array,
    Attribute,
    Dataset,
    Product,
    ScaleFactor,
    Spectrum,
    derived,
)
from sheettools.files.snapshots.header import wrapped


def _typed_number(file: h5py.File) -> int | None:
    """The second release has it only in its command line."""
    history = history_of(file)
    if not history or not re.search(r" --gadget[ =]", history[-1]):
        return None
    return int([0, *re.findall(r" --number[ =](\d+)", history[-1])][-1])


@dataclass(frozen=True, repr=False, kw_only=True)
class Subhalos(Product, Identity):
    """Arrays have a row a subhalo. Lengths are comoving, and velocities peculiar."""

    GROUP = "Subhalos"
    PRINTED = (
        "bound mass x y z vx vy vz Vmax Rmax Rhalf host rank M200c R200c real contamination row"
    )

    bound: Annotated[Array, Dataset("1", "the number of members, without its satellites'")]
    mass: Annotated[Array, Dataset("Msun/h", "of those")]
    centre: halos.Centre
    centre_of_mass: halos.CentreOfMass
    velocity: Annotated[Array, Dataset("km/s", "the members' mean", "vx vy vz")]
    dispersion: Annotated[Array, Dataset("km/s", "along one axis, with the Hubble flow")]
    vmax: halos.Vmax
    rmax: halos.Rmax
    rhalf: Annotated[Array, Dataset("Mpc/h", "the radius that holds half of the members", "Rhalf")]
    host: Annotated[Array, Dataset("1", "the row of sheet-halos, from 1")]
    rank: Annotated[Array, Dataset("1", "in the host, by mass; 0 is its central")]
    parent: Annotated[Array, Dataset("1", "the row that it lies in, from 1; 0 for a central")]
    m200c: Annotated[
        Array, Dataset("Msun/h", "of all particles, or in a heavier one of its own; or 0", "M200c")
    ]
    r200c: halos.R200c
    angular_momentum: Annotated[Array, Dataset("physical Mpc/h km/s", "per mass", "jx jy jz")]
    spin: Annotated[Array, Dataset("1", "Bullock's, of the members within R200c; NaN if that is 0")]
    shape: Annotated[Array, Dataset("1", "the ratios of its axes", "b_over_a c_over_a")]
    concentration: Annotated[
        Array, Dataset("1", "NFW's, from the half-mass radius of the members within R200c")
    ]
    halo_share: halos.HaloShare
    sphericity: halos.Sphericity
    real: halos.Real
    contamination: halos.Contamination
    converged_radius: Annotated[
        Array, Dataset("Mpc/h", "as a halo's, from the members; or NaN", "Rconv", absent=np.nan)
    ]
    member_ids: Annotated[
        Array, Dataset("1", "row after row, the most bound first", path="/Members/ParticleIDs")
    ]
    member_places: Annotated[
        Array,
        Dataset("Rhalf", "(members, 3), from the centre, to 3 digits", path="/Members/Places"),
    ]
    a: ScaleFactor
    min_members: halos.MinMembers
    with_false: Annotated[bool, Attribute("", "are those listed that are known to be false?", bool)]
    run: Annotated[str, Attribute("", "alike in a run, and in some others: ask `identity`", str)]
    given_spectrum: Annotated[
        tuple[Array, Array] | None,
        Spectrum("(Mpc/h)^3", "--spectrum, of any amplitude", path="/GivenSpectrum", absent=None),
    ] = None
    weighs_neighbours: Annotated[
        bool,
        Attribute("", "have those outside R200c the M200c of all particles?", bool, absent=False),
    ] = True
    number: Annotated[
        int | None, Attribute("1", "in the names of --gadget's files", int, absent=_typed_number)
    ] = None

    def __len__(self) -> int:
        return len(self.bound)

    @property
    def identity(self) -> Identity:
        return Identity(**{f.name: getattr(self, f.name) for f in fields(Identity)})

    @derived(Dataset("1", "where each row begins in `member_ids`", path="/Members/Offset"))
    def member_offset(self) -> Array:
        return np.cumsum(self.bound) - self.bound

    @derived(Dataset("1", "from 1, as without --all; the false ones then follow"))
    def row(self) -> Array:
        return np.argsort(np.argsort(self.real == 0, kind="stable")) + 1

    @property
    def most_bound_id(self) -> Array:
        return self.member_ids[self.member_offset]

    def enclosing(self) -> Array:
        """For each, the heaviest real one in whose R200c it lies, from 0. A halo has itself."""
        return enclosing(self.centre, self.r200c * (self.real != 0), self.box)

    def notes(self) -> list[str]:
        centrals = int((self.rank == 0).sum())
        return [
            f"{centrals} centrals and {len(self) - centrals} satellites of {self.made_of}",
            f"a = {self.a:.6g}, box {self.box:.6g} Mpc/h, particles of "
            f"{self.particle_mass:.6g} Msun/h, at least {self.min_members} members",
        ]


def enclosing(centre: Array, radius: Array, box: float, group: Array | None = None) -> Array:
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
