"""Files of the kind `hernquist`: what each method made of the sphere, and the verdicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from sheettools.files.inputs import attributes
from sheettools.files.product import put, put_attributes

PERCENTILES = (1, 10, 50, 90, 99)
LOW, MEDIAN, HIGH = 1, 2, 3  # the places of 10, 50 and 90
CHANGE_EDGES = np.logspace(-6, 1, 57)  # of the histograms of relative changes
LENGTH, TIME, DENSITY = "a", "t*", "M/a^3"

_UNITS = {"Density": DENSITY, "StepSize": TIME}

Measures = Mapping[str, np.ndarray]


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


@dataclass(frozen=True)
class Hernquist:
    """G = M = a = 1. The last axis of a table of quantiles runs over `PERCENTILES`."""

    test: str  # "forces" or "evolve"
    settings: Mapping[str, Any]  # by the names of the flags
    edges: np.ndarray  # of the radial shells
    times: np.ndarray  # of the epochs; just 0 for forces
    methods: Mapping[str, Measures]  # by method, and by the names of the datasets
    checks: tuple[Check, ...]

    @property
    def radius(self) -> np.ndarray:
        return np.sqrt(self.edges[1:] * self.edges[:-1])


def write(file: h5py.File, result: Hernquist) -> None:
    group = file.create_group("Hernquist")
    group.attrs["Test"] = result.test
    group.attrs["Passed"] = int(all(check.passed for check in result.checks))
    put_attributes(file.create_group("Run"), result.settings)
    put(group, "Edges", result.edges, LENGTH)
    put(group, "Time", result.times, TIME)
    put(group, "Percentiles", PERCENTILES, "%")
    put(group, "ChangeEdges", CHANGE_EDGES, "1")
    methods = file.create_group("Methods", track_order=True)
    for method, measures in result.methods.items():
        for name, values in measures.items():
            put(methods.require_group(method), name, values, _UNITS.get(name, "1"))
    checks = file.create_group("Checks")
    for name in ("Method", "Quantity", "Value", "Limit"):
        put(checks, name, [getattr(check, name.lower()) for check in result.checks], "1")


def read(file: h5py.File) -> Hernquist:
    group, checks = file["Hernquist"], file["Checks"]
    words = (checks[name].asstr()[()] for name in ("Method", "Quantity"))
    numbers = (checks[name][()].tolist() for name in ("Value", "Limit"))
    return Hernquist(
        test=str(group.attrs["Test"]),
        settings=attributes(file["Run"]),
        edges=group["Edges"][()],
        times=group["Time"][()],
        methods={
            method: {name: dataset[()] for name, dataset in measures.items()}
            for method, measures in file["Methods"].items()
        },
        checks=tuple(map(Check, *words, *numbers)),
    )
