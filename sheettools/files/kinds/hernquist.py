"""Files of the kind `hernquist`: what each method made of the sphere, and the verdicts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import h5py
import numpy as np

from sheettools.files.product import put
from sheettools.files.schema import Array, Attribute, Dataset, Entry, Product, Settings, derived
from sheettools.files.table_text import Column

PERCENTILES = (1, 10, 50, 90, 99)
LOW, MEDIAN, HIGH = 1, 2, 3  # the places of 10, 50 and 90
CHANGE_EDGES = np.logspace(-6, 1, 57)  # of the histograms of relative changes
LENGTH, TIME, DENSITY = "a", "t*", "M/a^3"

_UNITS = {"Density": DENSITY, "StepSize": TIME}

Measures = Mapping[str, Array]


@dataclass(frozen=True)
class Check:
    method: str
    quantity: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit  # NaN fails

    def __str__(self) -> str:
        return f"{self.method}: {self.quantity} {self.value:.3g}, limit {self.limit:.3g}"


class _Methods(Entry):
    def write(self, root: h5py.Group, value: Any) -> None:
        methods = root.create_group(self.path, track_order=True)
        for method, measures in value.items():
            for name, values in measures.items():
                put(methods.require_group(method), name, values, _UNITS.get(name, "1"))

    def read(self, root: h5py.Group) -> Any:
        return {
            method: {name: dataset[()] for name, dataset in measures.items()}
            for method, measures in root[self.path].items()
        }


class _Checks(Entry):
    def write(self, root: h5py.Group, value: Any) -> None:
        for name in ("Method", "Quantity", "Value", "Limit"):
            put(root, f"{self.path}/{name}", [getattr(one, name.lower()) for one in value], "1")

    def read(self, root: h5py.Group) -> Any:
        words = (root[self.path][name].asstr()[()] for name in ("Method", "Quantity"))
        numbers = (root[self.path][name][()].tolist() for name in ("Value", "Limit"))
        return tuple(map(Check, *words, *numbers))


@dataclass(frozen=True, repr=False)
class Hernquist(Product):
    """G = M = a = 1. The last axis of a table of quantiles runs over `PERCENTILES`."""

    GROUP = "Hernquist"

    test: Annotated[str, Attribute("", "forces or evolve", str)]
    settings: Annotated[Mapping[str, Any], Settings("", "by the names of the flags", path="/Run")]
    edges: Annotated[Array, Dataset(LENGTH, "of the radial shells")]
    times: Annotated[Array, Dataset(TIME, "of the epochs; just 0 for forces", path="Time")]
    methods: Annotated[
        Mapping[str, Measures], _Methods("", "the datasets of each method", path="/Methods")
    ]
    checks: Annotated[tuple[Check, ...], _Checks("", "each value, and its limit", path="/Checks")]

    @derived(Attribute("", "is every check within its limit?", bool, int))
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @derived(Dataset("%", "the last axis of each table of quantiles"))
    def percentiles(self) -> Array:
        return np.array(PERCENTILES)

    @derived(Dataset("1", "of the histograms of relative changes"))
    def change_edges(self) -> Array:
        return CHANGE_EDGES

    @property
    def radius(self) -> Array:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    def columns(self) -> dict[str, Column]:
        measured = self._force_columns() if self.test == "forces" else self._evolved_columns()
        return {"r": Column(self.radius, LENGTH), **measured}

    def _force_columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for method, measures in self.methods.items():
            columns.setdefault("count", Column(measures["Count"]))
            for title, name in (("force", "ForceError"), ("tidal", "TidalError")):
                for i in (LOW, MEDIAN, HIGH):
                    columns[f"{method}_{title}_{PERCENTILES[i]}"] = Column(measures[name][:, i])
        return columns

    def _evolved_columns(self) -> dict[str, Column]:
        exact = shell_density(self.edges)
        columns = {"density": Column(exact, DENSITY)}
        for method, measures in self.methods.items():
            columns |= {
                f"{method}_count": Column(measures["Count"][-1]),
                f"{method}_density_error": Column(measures["Density"][-1] / exact - 1),
                f"{method}_energy": Column(measures["EnergyChange"][:, MEDIAN]),
                f"{method}_momentum": Column(measures["AngularMomentumChange"][:, MEDIAN]),
                f"{method}_step": Column(measures["StepSize"][:, MEDIAN], TIME),
                f"{method}_caustics": Column(measures["Caustics"][-1, :, MEDIAN]),
                f"{method}_log10_stream": Column(measures["Log10StreamDensity"][-1, :, MEDIAN]),
            }
        return columns

    def notes(self) -> list[str]:
        settings = ", ".join(f"{name} {value}" for name, value in self.settings.items())
        meaning = "percentiles of the relative errors of the radial force and the tidal tensor"
        if self.test == "evolve":
            meaning = (
                f"at t = {self.times[-1]:g}: the density, and medians of the relative changes of "
                "energy and angular momentum, the step, the caustic count and the stream density"
            )
        return [
            f"Hernquist sphere, {self.test}, with G = M = a = 1: {settings}",
            meaning,
            *(f"{'ok    ' if check.passed else 'FAILED'} {check}" for check in self.checks),
        ]


def shell_density(edges: Array) -> Array:
    """The mean density between each radius and the next, from M(r) = r²/(1 + r)² (eq. 29)."""
    return np.diff((edges / (1 + edges)) ** 2) / shell_volume(edges)


def shell_volume(edges: Array) -> Array:
    return 4 * math.pi / 3 * np.diff(edges**3)
