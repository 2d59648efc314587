"""Files of the kind `morphology`: each tracer's class and stream density, in Lagrangian order."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import Recorded
from sheettools.files.schema import (
    COSMIC_MEAN,
    Array,
    Attribute,
    BoxSize,
    Dataset,
    Product,
    ScaleFactor,
    derived,
    floats,
)
from sheettools.files.table_text import Column, Table

CLASSES = ("void", "pancake", "filament", "halo")  # by the number of axes that have collapsed
HALO = CLASSES.index("halo")
UNCLASSED = 255  # outside the fine region of a zoom
EPSILON_EDGES = np.concatenate([[0], np.logspace(-4, 0, 17)])


@dataclass(frozen=True, repr=False)
class Morphology(Product):
    """Of a zoom, the arrays cover a window, and are NaN or UNCLASSED outside its fine region."""

    GROUP = "Morphology"

    classes: Annotated[
        Array, Dataset("1", "(N, N, N): 0 void, 1 pancake, 2 filament, 3 halo", path="Class")
    ]
    angles: Annotated[Array, Dataset("rad", "(N, N, N, 3), largest first")]
    log10_stream_density: Annotated[Array, Dataset("log10(cosmic mean)", "(N, N, N)")]
    epsilon: Annotated[Array, Dataset("1", "|ρ_gde − ρ_fd|/(ρ_gde + ρ_fd); NaN without the GDE")]
    box: BoxSize
    a: ScaleFactor
    source: Annotated[str, Attribute("", "gde or fd", str)]
    angle_kind: Annotated[str, Attribute("", "polar or svd", str)]
    threshold: Annotated[float, Attribute("rad", "past it, an axis has collapsed")]
    first_site: Annotated[
        tuple[float, ...] | None, Attribute("Mpc/h", "q of a zoom's window", floats, absent=None)
    ] = None
    spacing: Annotated[float | None, Attribute("Mpc/h", "of its tracers", absent=None)] = None
    identity: Recorded = None

    @derived(Dataset(COSMIC_MEAN, "deep in a halo it may underflow, which its logarithm does not"))
    def stream_density(self) -> Array:
        with np.errstate(over="ignore"):
            return 10.0 ** self.log10_stream_density.astype(np.float64)

    @property
    def mass_fractions(self) -> Array:
        counts = np.bincount(self.classes.ravel(), minlength=len(CLASSES))[: len(CLASSES)]
        return counts / counts.sum()

    @property
    def median_epsilon(self) -> Array:
        """Of each class; NaN for an empty one."""
        return np.array([np.median(part) if part.size else np.nan for part in self._epsilons()])

    @derived(Dataset("1", "of the bins of epsilon", path="/Convergence/Edges"))
    def epsilon_edges(self) -> Array:
        return EPSILON_EDGES

    @derived(
        Dataset(
            "1", "the share of all mass, then of each class, in each", path="/Convergence/Share"
        )
    )
    def epsilon_distribution(self) -> Array:
        counts = np.array([np.histogram(part, EPSILON_EDGES)[0] for part in self._epsilons()])
        counts = np.vstack([counts.sum(axis=0), counts])
        with np.errstate(invalid="ignore"):
            return counts / counts.sum(axis=1, keepdims=True)

    def _epsilons(self) -> list[Array]:
        known = np.isfinite(self.epsilon)
        return [self.epsilon[known & (self.classes == index)] for index in range(len(CLASSES))]

    def columns(self) -> dict[str, Column]:
        return {
            "class": Column(np.array(CLASSES), "name"),
            "mass_fraction": Column(self.mass_fractions),
            "median_epsilon": Column(self.median_epsilon),
        }

    def notes(self) -> list[str]:
        return [
            f"morphology of {self.made_of} at a = {self.a:.6g}",
            f"source {self.source}, {self.angle_kind} angles, threshold {self.threshold:.6g} rad",
            *["of the fine region of a zoom only"] * bool(self.spacing),
        ]

    def convergence_table(self) -> Table:
        titles = "epsilon_from", "epsilon_to", "all", *CLASSES
        columns = map(Column, (EPSILON_EDGES[:-1], EPSILON_EDGES[1:], *self.epsilon_distribution))
        notes = [*self.notes(), "each column's share of its mass in bins of epsilon"]
        return Table(dict(zip(titles, columns, strict=True)), notes)
