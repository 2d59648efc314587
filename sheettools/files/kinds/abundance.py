"""Files of the kind `abundance`: a mass function beside its predictions."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import Recorded
from sheettools.files.schema import Array, Attribute, Dataset, Product, ScaleFactor, derived

PER_VOLUME = "(h/Mpc)^3"


@dataclass(frozen=True, repr=False)
class Abundance(Product):
    """Arrays have a row a bin. Volumes are comoving, and what is unknown is NaN."""

    GROUP, PRINTED = "Abundance", "M dn_dlnM error count cold predicted"

    mass: Annotated[
        Array, Dataset("Msun/h", "the geometric middle: M200c, or a satellite's bound mass", "M")
    ]
    count: Annotated[Array, Dataset("1", "the objects in the bin")]
    volume: Annotated[Array, Dataset("(Mpc/h)^3", "of the boxes that count in the bin")]
    cold: Annotated[Array, Dataset(PER_VOLUME, "dn/dlnM of cold dark matter, averaged over it")]
    predicted: Annotated[Array, Dataset(PER_VOLUME, "dn/dlnM of the run's own spectrum")]
    of: Annotated[str, Attribute("", "halos or satellites", str)]
    bins: Annotated[int, Attribute("1", "bins in a decade", int, path="BinsADecade")]
    a: ScaleFactor
    resolved_mass: Annotated[float, Attribute("Msun/h", "of 100 of the lightest particles")]
    half_mode_mass: Annotated[float, Attribute("Msun/h", "0 for a cold spectrum")]
    steepness: Annotated[float, Attribute("1", "β of the cutoff, or NaN")]
    with_false: Annotated[
        bool, Attribute("", "are those counted that are known to be false?", bool)
    ]
    identity: Recorded = None  # of the finest box

    def __len__(self) -> int:
        return len(self.mass)

    @derived(Dataset("Msun/h", "the two ends of the bin", "M_from M_to"))
    def edges(self) -> Array:
        return self.mass[:, np.newaxis] * 10 ** (np.array([-0.5, 0.5]) / self.bins)

    @property
    def of_one(self) -> Array:
        """dn/dlnM of one object in the bin."""
        return self.bins / np.log(10) / self.volume

    @derived(Dataset(PER_VOLUME, "the mass function", "dn_dlnM", path="DnDlnM"))
    def dn_dlnm(self) -> Array:
        return self.count * self.of_one

    @derived(Dataset(PER_VOLUME, "Poisson's"))
    def error(self) -> Array:
        return np.sqrt(self.count) * self.of_one

    def notes(self) -> list[str]:
        return [f"mass function of {self.made_of}"]
