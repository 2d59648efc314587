"""Files of the kind `streams`: every stream of the sheet at a list of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sheettools.files.identity import Recorded
from sheettools.files.schema import COSMIC_MEAN, Array, BoxSize, Dataset, Product, ScaleFactor
from sheettools.files.table_text import Table

NOTABLE = 1e-3  # a share of the density that the rows leave out


@dataclass(frozen=True, repr=False)
class Streams(Product):
    """The first two arrays have a row for each point, and the others one for each stream."""

    GROUP, PRINTED = "Streams", "point density vx vy vz qx qy qz"

    position: Annotated[Array, Dataset("Mpc/h", "of each point, as given", path="/Points/Position")]
    left_out: Annotated[
        Array, Dataset(COSMIC_MEAN, "in particles, and so in no stream", path="/Points/LeftOut")
    ]
    point: Annotated[Array, Dataset("1", "a stream's row of `position`, from 1")]
    density: Annotated[Array, Dataset(COSMIC_MEAN, "of the stream")]
    velocity: Annotated[Array, Dataset("km/s", "peculiar", "vx vy vz")]
    origin: Annotated[Array, Dataset("Mpc/h", "q, where it started", "qx qy qz")]
    box: BoxSize
    a: ScaleFactor
    identity: Recorded = None

    @property
    def count(self) -> Array:
        """The number of streams at each point."""
        return np.bincount(self.point - 1, minlength=len(self.position))

    @property
    def total_density(self) -> Array:
        """At each point, in streams or not."""
        return self.left_out + np.bincount(self.point - 1, self.density, len(self.position))

    @property
    def share_left_out(self) -> Array:
        total = self.total_density
        return np.asarray(self.left_out / np.where(total > 0, total, 1))

    def shortfall(self) -> list[str]:
        """A warning, if the rows leave out a notable share anywhere."""
        shares = self.share_left_out
        if not (count := np.count_nonzero(shares >= NOTABLE)):
            return []
        return [
            f"released or coarse particles are near {count} of the {len(shares)} points: "
            f"the rows leave out up to {shares.max():.1%} of the density there"
        ]

    def notes(self) -> list[str]:
        where = f"at {len(self.position)} points, a = {self.a:.6g}"
        return [f"the streams of {self.made_of} {where}", *self.shortfall()]

    def table(self, titles: Sequence[str] = ()) -> Table:
        shares = self.share_left_out
        footnotes = [
            f"point {row + 1}: the rows leave out a density of {self.left_out[row]:.6g}, "
            f"{shares[row]:.1%} of the whole"
            for row in np.flatnonzero(shares >= NOTABLE)
        ]
        return super().table(titles)._replace(footnotes=footnotes)
