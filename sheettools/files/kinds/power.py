"""Files of the kind `power`: a binned spectrum, and the linear one at the same time."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import Recorded
from sheettools.files.schema import (
    Array,
    Attribute,
    BoxSize,
    Dataset,
    Product,
    ScaleFactor,
    Spectrum,
)
from sheettools.files.table_text import Column

VOLUME = "(Mpc/h)^3"
DIVERGENCE_POWER, DIVERGENCE_VARIANCE = "(km/s)^2 Mpc/h", "(km/s)^2/(Mpc/h)^2"


@dataclass(frozen=True, repr=False)
class Power(Product):
    """Arrays have a row a bin."""

    GROUP, PRINTED = "Power", "k P Delta2 modes"

    k: Annotated[Array, Dataset("h/Mpc", "the mean over a bin's modes", path="k")]
    power: Annotated[Array, Dataset(VOLUME, "of two snapshots, the cross spectrum", "P", path="P")]
    modes: Annotated[Array, Dataset("1", "k and −k both count")]
    box: BoxSize
    a: ScaleFactor
    mesh: Annotated[int, Attribute("1", "cells a side", int)]
    density: Annotated[str, Attribute("", "sheet or particles", str)]
    shot_noise: Annotated[float, Attribute(VOLUME, "had the particles been a Poisson sample")]
    shot_noise_subtracted: Annotated[bool, Attribute("", "has it been taken out?", bool, int)]
    trusted_k: Annotated[float, Attribute("h/Mpc", "aliasing is negligible below it")]
    linear: Annotated[
        tuple[Array, Array] | None,
        Spectrum(VOLUME, "k and P of linear theory at `a`", path="/Linear", absent=None),
    ] = None
    auto: Annotated[
        Array | None,
        Dataset(VOLUME, "each one's own, beside a cross one", "P_a P_b", path="AutoP", absent=None),
    ] = None
    field: Annotated[str, Attribute("", "density or divergence", str, absent="density")] = "density"
    identity: Recorded = None

    @property
    def delta2(self) -> Array:
        """The variance in a unit of ln k."""
        return self.k**3 * self.power / (2 * np.pi**2)

    def other_units(self) -> dict[str, str]:
        spectra = () if self.field == "density" else ("power", "linear", "auto")
        return dict.fromkeys(spectra, DIVERGENCE_POWER)

    def misleads_first_release(self) -> bool:
        return self.field != "density"  # it would take it for the density's

    def columns(self) -> dict[str, Column]:
        units = "1" if self.field == "density" else DIVERGENCE_VARIANCE
        return super().columns() | {"Delta2": Column(self.delta2, units)}

    def notes(self) -> list[str]:
        method = ["of ik.v, with v the mean over the streams at each point"]
        if self.field == "density":
            state = "subtracted" if self.shot_noise_subtracted else "not subtracted"
            noise = f"shot noise {self.shot_noise:.6g} {VOLUME}, {state}"
            method = ["cubic B-spline window divided out", noise]
        return [
            f"{'power' if self.auto is None else 'cross'} spectrum of {self.made_of}",
            f"a = {self.a:.6g}, box {self.box:.6g} Mpc/h, {self.field} from the {self.density}",
            f"two interlaced {self.mesh}^3 meshes, {method[0]}",
            *method[1:],
            f"trusted up to k = {self.trusted_k:.6g} h/Mpc",
        ]
