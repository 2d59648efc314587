"""Files of the kind `tree`: the leaves of a tree of cubes, which tile the box."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from sheettools.cosmology.background import GRAVITY
from sheettools.errors import BadInput

_DATASETS = {"Centre": "{0}", "Size": "{0}", "Mass": "{1}", "Gradient": "{1}/({0})^4"}


@dataclass(frozen=True)
class Tree:
    """A leaf's density at x is mass/size³ + gradient·(x − centre). A row a leaf."""

    centre: np.ndarray  # comoving Mpc/h
    size: np.ndarray
    mass: np.ndarray  # Msun/h
    gradient: np.ndarray
    box: float
    a: float = 1.0
    periodic: bool = True
    is_sphere: bool = False  # of hernquist-test: G = M = a = 1, and the sphere is in the middle
    hubble: float | None = None  # if the file records it
    mean_density: float | None = None  # the cosmic one, if the leaves hold only a part of the box

    @classmethod
    def of_shares(
        cls,
        centre: np.ndarray,
        size: np.ndarray,
        share: np.ndarray,
        dipole: np.ndarray,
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
    def density(self) -> np.ndarray:
        return self.mass / self.size**3

    @property
    def density_unit(self) -> float:
        """What densities are given over: the cosmic mean, or the sphere's M/a³."""
        return 1.0 if self.is_sphere else self.mean_density or float(self.mass.sum()) / self.box**3


def write(file: h5py.File, tree: Tree) -> None:
    group = file.create_group("Tree")
    group.attrs.update(
        BoxSize=tree.box,
        ScaleFactor=tree.a,
        Periodic=int(tree.periodic),
        HernquistUnits=int(tree.is_sphere),
    )
    if tree.hubble:
        group.attrs["HubbleParam"] = tree.hubble
    if tree.mean_density:
        group.attrs["MeanDensity"] = tree.mean_density
    units = ("a", "M") if tree.is_sphere else ("Mpc/h", "Msun/h")
    for name, unit in _DATASETS.items():
        values = getattr(tree, name.lower()).astype("f4" if name == "Gradient" else "f8")
        dataset = group.create_dataset(name, data=values, compression=1, shuffle=True)
        dataset.attrs["Units"] = unit.format(*units)


def read(file: h5py.File, name: str | None = None) -> Tree:
    group = file["Tree"]
    tree = Tree(
        **{key.lower(): np.asarray(group[key][()], float) for key in _DATASETS},
        box=float(group.attrs["BoxSize"]),
        a=float(group.attrs["ScaleFactor"]),
        periodic=bool(group.attrs["Periodic"]),
        is_sphere=bool(group.attrs["HernquistUnits"]),
        hubble=float(group.attrs.get("HubbleParam", 0)) or None,
        mean_density=float(group.attrs.get("MeanDensity", 0)) or None,
    )
    if flaw := _flaw(tree):
        raise BadInput(f"{name or file.filename}: {flaw}: make the file again with cube-tree-dump")
    return tree


def _flaw(tree: Tree) -> str | None:
    numbers, vectors = (tree.size, tree.mass), (tree.centre, tree.gradient)
    shapes = [values.shape for values in (*numbers, *vectors)]
    if shapes != [(tree.size.size,)] * 2 + [(tree.size.size, 3)] * 2:
        return "the datasets of /Tree do not have a row for each leaf"
    if not all(np.isfinite(values).all() for values in (*numbers, *vectors)):
        return "the leaves hold NaN or infinity"
    volume = (tree.size**3).sum()
    if not ((tree.size > 0).all() and abs(volume - tree.box**3) < 1e-6 * volume):
        return "the leaves do not tile the box"
    return None if tree.mass.sum() > 0 else "the leaves hold no mass"
