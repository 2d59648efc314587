"""The group /Tracks of a file of merger trees: every object that ever lived, at all times."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.kinds.halos import MinMembers
from sheettools.files.schema import Array, Attribute, Dataset, Product, ScaleFactor, derived

MASS_SHARES = np.geomspace(1e-3, 1, 16)  # of an object's members, within its `mass_radii`

# Those that satellites have too.
Mpeak = Annotated[Array, Dataset("Msun/h", "its largest bound mass", "Mpeak")]
Vpeak = Annotated[Array, Dataset("km/s", "its largest Vmax", "Vpeak")]
PeakTime = Annotated[Array, Dataset("1", "the time of Mpeak")]
Orphan = Annotated[Array, Dataset("1", "1 if only its most bound particle is followed")]


@dataclass(frozen=True, repr=False, kw_only=True)
class Tracks(Product):
    """Arrays have a row a track: the living by mass, and then the orphans and the merged by Mpeak.

    Values are those of the last output. What has no members has a mass and a Vmax of 0.
    """

    GROUP = "Tracks"
    PRINTED = (
        "track alive host a_birth Mpeak Vpeak a_peak mass Vmax x y z real orphan contamination"
    )

    alive: Annotated[Array, Dataset("1", "1 if it has bound members")]
    host: Annotated[
        Array, Dataset("1", "the central of its group, or the track that it merged into; or 0")
    ]
    a_birth: Annotated[Array, Dataset("1", "its first output")]
    mpeak: Mpeak
    vpeak: Vpeak
    a_peak: PeakTime
    mass: Annotated[Array, Dataset("Msun/h", "bound, without its satellites'")]
    vmax: Annotated[Array, Dataset("km/s", "the peak circular speed", "Vmax")]
    centre: Annotated[Array, Dataset("Mpc/h", "comoving; NaN once it has merged", "x y z")]
    velocity: Annotated[Array, Dataset("km/s", "peculiar", "vx vy vz")]
    real: Annotated[Array, Dataset("1", "1, 0, or NaN, for its whole life")]
    orphan: Orphan
    contamination: Annotated[Array, Dataset("1", "by coarse mass, at `a_peak` or `a_last`")]
    a_vpeak: Annotated[Array, Dataset("1", "the time of Vpeak")]
    a_last: Annotated[Array, Dataset("1", "its last output with members")]
    patch_centre: Annotated[
        Array, Dataset("Mpc/h", "where its members of `a_peak` started; or NaN", "qx qy qz")
    ]
    patch_moments: Annotated[
        Array, Dataset("(Mpc/h)^2", "and their second moments", "qxx qxy qxz qyy qyz qzz")
    ]
    of_subhalo: Annotated[
        Array, Dataset("1", "the track of each row of the trees", path="Subhalos/Track")
    ]
    mass_radii: Annotated[
        Array,
        Dataset("Mpc/h", "which hold 0.1% to all of its mass", path="Subhalos/MassRadii"),
    ]
    orphan_track: Annotated[
        Array, Dataset("1", "a row for each orphan of each output", path="Orphans/Track")
    ]
    orphan_output: Annotated[Array, Dataset("1", "an index into `times`", path="Orphans/Output")]
    orphan_centre: Annotated[Array, Dataset("Mpc/h", "of its particle", path="Orphans/Centre")]
    orphan_velocity: Annotated[Array, Dataset("km/s", "peculiar", path="Orphans/Velocity")]
    a: ScaleFactor
    outputs: Annotated[int, Attribute("1", "their number", int)]
    min_members: MinMembers
    softening: Annotated[float, Attribute("Mpc/h", "half of the run's force length")]

    def __len__(self) -> int:
        return len(self.alive)

    @derived(Dataset("1", "its number, which is its row, from 1"))
    def track(self) -> Array:
        return np.arange(1, len(self) + 1)

    def summary(self) -> str:
        alive, orphans = int(self.alive.sum()), int(self.orphan.sum())
        real = "which are real cannot be told (--spectrum)"
        if not np.isnan(self.real).any():
            real = f"{int(self.real.sum())} are real"
        return (
            f"{len(self)} tracks through {self.outputs} output{'s' * (self.outputs > 1)}: "
            f"{alive} alive, {orphans} orphans and {len(self) - alive - orphans} merged; {real}"
        )
