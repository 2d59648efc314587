"""Files of the kind `halos`: a catalogue of groups, largest first, with profiles and members."""

from dataclasses import dataclass, fields, replace
from typing import Annotated

import h5py
import numpy as np

from sheettools.files.identity import ParticleMass, Recorded
from sheettools.files.product import history_of
from sheettools.files.schema import (
    COSMIC_MEAN,
    Array,
    Attribute,
    BoxSize,
    Dataset,
    Product,
    ScaleFactor,
    derived,
)

# Those that subhaloes have too. The first release knew only boxes, and did not judge their groups.
Centre = Annotated[Array, Dataset("Mpc/h", "the minimum of the members' potential", "x y z")]
CentreOfMass = Annotated[Array, Dataset("Mpc/h", "of all members", "x_cm y_cm z_cm")]
R200c = Annotated[Array, Dataset("Mpc/h", "the radius that holds M200c", "R200c")]
Vmax = Annotated[Array, Dataset("km/s", "the peak of the circular velocity", "Vmax")]
Rmax = Annotated[Array, Dataset("Mpc/h", "the radius of that peak", "Rmax")]
HaloShare = Annotated[Array, Dataset("1", "of the members, in the class halo; NaN without a sheet")]
Sphericity = Annotated[Array, Dataset("1", "c/a of the Lagrangian patch; NaN without a lattice")]
Real = Annotated[Array, Dataset("1", "1, 0, or NaN if it cannot be told", absent=np.nan)]
Contamination = Annotated[
    Array, Dataset("1", "the share of the mass within R200c in coarse particles", absent=0.0)
]
MinMembers = Annotated[int, Attribute("1", "smaller ones are left out", int)]


def _whole_box(file: h5py.File) -> float:
    return float(file["Halos"].attrs["BoxSize"] ** 3)


def _old_rows(file: h5py.File) -> Array:
    """0 where --real has shifted them, as earlier releases kept no record."""
    is_shifted = any("--real" in line.split() for line in history_of(file)[-1:])
    return np.arange(1, len(file["Halos/Members"]) + 1) * (not is_shifted)


@dataclass(frozen=True, repr=False)
class Halos(Product):
    """Arrays have a row a group. Lengths are comoving, and velocities peculiar."""

    GROUP = "Halos"
    PRINTED = (
        "members mass x y z M200c R200c bound vx vy vz Vmax Rmax halo_share released_share "
        "sphericity lattice_artefact real contamination Rconv row"
    )

    members: Annotated[Array, Dataset("1", "of the friends-of-friends group")]
    mass: Annotated[Array, Dataset("Msun/h", "of those members")]
    centre: Centre
    centre_of_mass: CentreOfMass
    velocity: Annotated[Array, Dataset("km/s", "of the self-bound part, if any", "vx vy vz")]
    bound: Annotated[Array, Dataset("1", "the number of self-bound members")]
    m200c: Annotated[Array, Dataset("Msun/h", "0 if no sphere is dense enough", "M200c")]
    r200c: R200c
    vmax: Vmax
    rmax: Rmax
    halo_share: HaloShare
    released_share: Annotated[Array, Dataset("1", "likewise, in released elements")]
    sphericity: Sphericity
    lattice_artefact: Annotated[
        Array, Dataset("1", "1 if only a lattice of particles in a filament")
    ]
    profile_edges: Annotated[Array, Dataset("Mpc/h", "(groups, bins + 1)", path="/Profiles/Edges")]
    profile_count: Annotated[
        Array, Dataset("1", "particles in each shell, members or not", path="/Profiles/Count")
    ]
    profile_density: Annotated[Array, Dataset(COSMIC_MEAN, "in each", path="/Profiles/Density")]
    member_ids: Annotated[
        Array, Dataset("1", "group after group, the self-bound first", path="/Members/ParticleIDs")
    ]
    box: BoxSize
    a: ScaleFactor
    particle_mass: ParticleMass
    linking_length: Annotated[float, Attribute("1", "in mean spacings of the finest particles")]
    min_members: MinMembers
    only: Annotated[str, Attribute("", "the class that was linked, or all", str)]
    real: Real
    contamination: Contamination
    volume: Annotated[
        float, Attribute("(Mpc/h)^3", "that the finest particles started from", absent=_whole_box)
    ]
    converged_radius: Annotated[
        Array,
        Dataset(
            "Mpc/h", "outside it, the enclosed mass holds to 10%; or NaN", "Rconv", absent=np.nan
        ),
    ]
    row: Annotated[Array, Dataset("1", "from 1, among all groups, real or not", absent=_old_rows)]
    identity: Recorded = None

    def __len__(self) -> int:
        return len(self.members)

    @derived(Dataset("Mpc/h", "the geometric middle of each shell", path="/Profiles/Radius"))
    def profile_radius(self) -> Array:
        return np.sqrt(self.profile_edges[:, 1:] * self.profile_edges[:, :-1])

    @derived(Dataset("1", "where each group begins in `member_ids`", path="/Members/Offset"))
    def member_offset(self) -> Array:
        return np.cumsum(self.members) - self.members

    def selected(self, chosen: Array) -> "Halos":
        """The groups for which `chosen` is true."""
        rows = dict.fromkeys(COLUMNS, chosen)
        rows["member_ids"] = np.repeat(chosen, self.members)
        return replace(self, **{field: getattr(self, field)[rows[field]] for field in rows})

    def notes(self) -> list[str]:
        return [
            f"{len(self)} friends-of-friends groups of {self.made_of}, from {self.only} mass",
            f"a = {self.a:.6g}, box {self.box:.6g} Mpc/h, particles of "
            f"{self.particle_mass:.6g} Msun/h",
            f"linking length {self.linking_length:g}, at least {self.min_members} members",
        ]


COLUMNS = [  # the fields with a row a group
    field.name
    for field in fields(Halos)
    if isinstance(Halos.entries().get(field.name), Dataset) and field.name != "member_ids"
]
