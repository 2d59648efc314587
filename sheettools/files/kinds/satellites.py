"""Files of the kind `satellites`: those of one host, with their peak values and their orbits."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import ParticleMass, Recorded
from sheettools.files.schema import Array, Attribute, Dataset, Product, ScaleFactor
from sheettools.files.tracks import Mpeak, Orphan, PeakTime, Vpeak

PHYSICAL = "physical Mpc/h"


@dataclass(frozen=True, repr=False, kw_only=True)
class Satellites(Product):
    """Arrays have a row a satellite, by falling Vpeak. NaN is what was not seen to happen."""

    GROUP = "Satellites"
    PRINTED = (
        "track Mpeak Vpeak a_peak mass Vmax distance a_infall r_peri r_apo passages orphan "
        "resolved x y z vx vy vz"
    )

    track: Annotated[Array, Dataset("1", "its row of sheet-track, from 1")]
    mpeak: Mpeak
    vpeak: Vpeak
    a_peak: PeakTime
    mass: Annotated[Array, Dataset("Msun/h", "bound now; or 0")]
    vmax: Annotated[Array, Dataset("km/s", "now; or 0", "Vmax")]
    distance: Annotated[Array, Dataset("Mpc/h", "from the host, comoving; NaN if it has merged")]
    a_infall: Annotated[Array, Dataset("1", "when it first crossed the host's R200c")]
    r_peri: Annotated[Array, Dataset(PHYSICAL, "its least distance since then")]
    r_apo: Annotated[Array, Dataset(PHYSICAL, "its greatest since its first pericentre")]
    passages: Annotated[Array, Dataset("1", "of pericentre, since infall")]
    orphan: Orphan
    resolved: Annotated[Array, Dataset("1", "1 if its stripping can be trusted")]
    position: Annotated[Array, Dataset("Mpc/h", "from the host, comoving", "x y z")]
    velocity: Annotated[Array, Dataset("km/s", "about it, with the Hubble flow", "vx vy vz")]
    real: Annotated[Array, Dataset("1", "1, 0, or NaN")]
    contamination: Annotated[Array, Dataset("1", "by coarse mass")]
    rmax: Annotated[Array, Dataset(PHYSICAL, "the radius of Vmax", "Rmax")]
    vmax_at_peak: Annotated[Array, Dataset("km/s", "at `a_peak`")]
    rmax_at_peak: Annotated[Array, Dataset(PHYSICAL, "at `a_peak`")]
    orbit_times: Annotated[
        Array, Dataset("1", "the host's outputs, and seven between each pair", path="/Orbits/Time")
    ]
    orbit_distance: Annotated[
        Array, Dataset(PHYSICAL, "(satellites, times)", path="/Orbits/Distance")
    ]
    orbit_edge: Annotated[Array, Dataset(PHYSICAL, "the host's R200c", path="/Orbits/R200c")]
    halo: Annotated[int, Attribute("1", "the host's track", int)]
    a: ScaleFactor
    radius: Annotated[float, Attribute("Mpc/h", "within which they are listed")]
    m200c: Annotated[float, Attribute("Msun/h", "the host's", path="M200c")]
    r200c: Annotated[float, Attribute("Mpc/h", "the host's", path="R200c")]
    particle_mass: ParticleMass
    cutoff_mass: Annotated[float, Attribute("Msun/h", "of the half mode; 0 if cold, or NaN")]
    cutoff_steepness: Annotated[float, Attribute("1", "the cutoff's β there")]
    with_all: Annotated[bool, Attribute("", "are the false and the merged listed?", bool)]
    identity: Recorded = None

    def __len__(self) -> int:
        return len(self.track)

    def summary(self) -> str:
        text = (
            f"{int((self.mass > 0).sum())} satellites within {self.radius:.4g} Mpc/h, of which "
            f"{int(self.resolved.sum())} are resolved, and {int(self.orphan.sum())} orphans"
        )
        if self.with_all:
            text += (
                f"; {np.isnan(self.distance).sum()} merged; {(self.real == 0).sum()} false in all"
            )
        if np.isnan(self.real).any():
            text += "; which are real cannot be told (--spectrum of sheet-track)"
        if tainted := int((self.contamination > 0).sum()):
            text += f"; {tainted} hold coarse particles"
        return text

    def notes(self) -> list[str]:
        return [
            f"satellites of track {self.halo} of {self.made_of}",
            f"a = {self.a:.6g}, M200c = {self.m200c:.6g} Msun/h, R200c = {self.r200c:.6g} Mpc/h, "
            f"particles of {self.particle_mass:.6g} Msun/h",
            self.summary(),
        ]
