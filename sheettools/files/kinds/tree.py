"""Files of the kind `tree`: the leaves of a tree of cubes, which tile the box."""

from dataclasses import dataclass
from typing import Annotated, Any

import h5py
import numpy as np

from sheettools.cosmology.background import GRAVITY
from sheettools.files.identity import Recorded
from sheettools.files.schema import Array, Attribute, BoxSize, Dataset, Product, ScaleFactor

SPHERE_UNITS = {"centre": "a", "size": "a", "mass": "M", "gradient": "M/(a)^4"}
TILING = 1e-6  # how nearly the leaves' volumes must sum to the box's

IsSphere = Annotated[
    bool, Attribute("", "of hernquist-test: G = M = a = 1", bool, int, path="HernquistUnits")
]


@dataclass(frozen=True)
class _Compressed(Dataset):
    dtype: str = "f8"

    def write(self, root: h5py.Group, value: Any) -> None:
        made = root.create_dataset(
            self.path, data=value.astype(self.dtype), compression=1, shuffle=True
        )
        made.attrs["Units"] = self.units

    def read(self, root: h5py.Group) -> Any:
        return np.asarray(super().read(root), float)


@dataclass(frozen=True, repr=False)
class Tree(Product):
    """A leaf's density at x is mass/size³ + gradient·(x − centre). A row a leaf."""

    GROUP, PRINTED = "Tree", "x y z size mass gx gy gz"

    centre: Annotated[Array, _Compressed("Mpc/h", "comoving", "x y z")]
    size: Annotated[Array, _Compressed("Mpc/h", "the side of the cube")]
    mass: Annotated[Array, _Compressed("Msun/h", "in it")]
    gradient: Annotated[Array, _Compressed("Msun/h/(Mpc/h)^4", "of its density", "gx gy gz", "f4")]
    box: BoxSize
    a: ScaleFactor = 1.0
    periodic: Annotated[bool, Attribute("", "or else isolated", bool, int)] = True
    is_sphere: IsSphere = False  # which then is in the middle of the box
    hubble: Annotated[float | None, Attribute("1", "h", path="HubbleParam", absent=None)] = None
    mean_density: Annotated[
        float | None,
        Attribute("Msun/h/(Mpc/h)^3", "the cosmic one, of a part of a box", absent=None),
    ] = None
    identity: Recorded = None

    @classmethod
    def of_shares(
        cls,
        centre: Array,
        size: Array,
        share: Array,
        dipole: Array,
        total: float,
        **facts: Any,
    ) -> "Tree":
        """From the leaves' shares of the `total` mass, and those shares' first moments (eq. 20)."""
        return cls(centre, size, total * share, total * 12 * dipole / size[:, None] ** 5, **facts)

    @property
    def gravity(self) -> float:
        """G in the tree's units."""
        return 1.0 if self.is_sphere else GRAVITY

    @property
    def density(self) -> Array:
        return self.mass / self.size**3

    @property
    def density_unit(self) -> float:
        """What densities are given over: the cosmic mean, or the sphere's M/a³."""
        return 1.0 if self.is_sphere else self.mean_density or float(self.mass.sum()) / self.box**3

    def other_units(self) -> dict[str, str]:
        return SPHERE_UNITS if self.is_sphere else {}

    def flaw(self) -> str | None:
        return (flaw := _flaw(self)) and f"{flaw}: make the file again with cube-tree-dump"


def _flaw(tree: Tree) -> str | None:
    numbers, vectors = (tree.size, tree.mass), (tree.centre, tree.gradient)
    shapes = [values.shape for values in (*numbers, *vectors)]
    if shapes != [(tree.size.size,)] * 2 + [(tree.size.size, 3)] * 2:
        return "the datasets of /Tree do not have a row for each leaf"
    if not all(np.isfinite(values).all() for values in (*numbers, *vectors)):
        return "the leaves hold NaN or infinity"
    volume = (tree.size**3).sum()
    if not ((tree.size > 0).all() and abs(volume - tree.box**3) < TILING * volume):
        return "the leaves do not tile the box"
    return None if tree.mass.sum() > 0 else "the leaves hold no mass"
