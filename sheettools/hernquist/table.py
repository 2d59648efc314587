"""The result of a test as a table by radius, under its settings and verdicts."""

from typing import Any

from sheettools.files.kinds.hernquist import (
    DENSITY,
    HIGH,
    LENGTH,
    LOW,
    MEDIAN,
    PERCENTILES,
    TIME,
    Hernquist,
)
from sheettools.files.product import print_table
from sheettools.hernquist.model import shell_density

Columns = dict[str, tuple[Any, str]]


def print_result(result: Hernquist) -> None:
    settings = ", ".join(f"{name} {value}" for name, value in result.settings.items())
    columns, meaning = (_force_columns if result.test == "forces" else _evolved_columns)(result)
    verdicts = [f"{'ok    ' if check.passed else 'FAILED'} {check}" for check in result.checks]
    notes = [f"Hernquist sphere, {result.test}, with G = M = a = 1: {settings}", meaning, *verdicts]
    print_table({"r": (result.radius, LENGTH), **columns}, notes)


def _force_columns(result: Hernquist) -> tuple[Columns, str]:
    columns: Columns = {}
    for method, measures in result.methods.items():
        columns.setdefault("count", (measures["Count"], "1"))
        for title, name in (("force", "ForceError"), ("tidal", "TidalError")):
            for i in (LOW, MEDIAN, HIGH):
                columns[f"{method}_{title}_{PERCENTILES[i]}"] = measures[name][:, i], "1"
    return columns, "percentiles of the relative errors of the radial force and the tidal tensor"


def _evolved_columns(result: Hernquist) -> tuple[Columns, str]:
    columns: Columns = {"density": (shell_density(result.edges), DENSITY)}
    for method, measures in result.methods.items():
        columns |= {
            f"{method}_count": (measures["Count"][-1], "1"),
            f"{method}_density_error": (measures["Density"][-1] / columns["density"][0] - 1, "1"),
            f"{method}_energy": (measures["EnergyChange"][:, MEDIAN], "1"),
            f"{method}_momentum": (measures["AngularMomentumChange"][:, MEDIAN], "1"),
            f"{method}_step": (measures["StepSize"][:, MEDIAN], TIME),
            f"{method}_caustics": (measures["Caustics"][-1, :, MEDIAN], "1"),
            f"{method}_log10_stream": (measures["Log10StreamDensity"][-1, :, MEDIAN], "1"),
        }
    return columns, (
        f"at t = {result.times[-1]:g}: the density, and medians of the relative changes of energy "
        "and angular momentum, the step, the caustic count and the stream density"
    )
