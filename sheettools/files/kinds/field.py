"""Files of the kind `field`: density and gravity at a list of points."""

from dataclasses import dataclass
from typing import Annotated

from sheettools.files.identity import Recorded
from sheettools.files.kinds.tree import IsSphere
from sheettools.files.schema import Array, Dataset, Product, ScaleFactor

SPHERE_UNITS = {
    "position": "a",
    "density": "M/a^3",
    "potential": "GM/a",
    "force": "GM/a^2",
    "tide": "GM/a^3",
}


@dataclass(frozen=True, repr=False)
class Field(Product):
    """Arrays have a row a point."""

    GROUP, PRINTED = "Field", "x y z rho phi fx fy fz txx txy txz tyy tyz tzz"

    position: Annotated[Array, Dataset("Mpc/h", "as given", "x y z")]
    density: Annotated[Array, Dataset("1", "over the cosmic mean", "rho")]
    potential: Annotated[Array, Dataset("(km/s)^2", "φ, comoving, of the overdensity", "phi")]
    force: Annotated[Array, Dataset("(km/s)^2/(Mpc/h)", "f = −∇φ", "fx fy fz")]
    tide: Annotated[
        Array, Dataset("(km/s)^2/(Mpc/h)^2", "∇f, (points, 3, 3)", "txx txy txz tyy tyz tzz")
    ]
    a: ScaleFactor
    is_sphere: IsSphere
    identity: Recorded = None

    @property
    def units(self) -> tuple[str, ...]:
        """Of the five arrays."""
        return tuple(map(self.units_of, SPHERE_UNITS))

    def other_units(self) -> dict[str, str]:
        return SPHERE_UNITS if self.is_sphere else {}

    def notes(self) -> list[str]:
        return [f"the field of {self.made_of}, at a = {self.a:.6g}"]
