"""The region that a map shows, and its division into voxels and among the threads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sheettools.parallel import threads


@dataclass(frozen=True)
class View:
    """Layers of rows of columns. Triples are in that order; `axes` says which is x, y and z."""

    axes: tuple[int, ...]
    corner: np.ndarray  # Mpc/h
    voxel: np.ndarray  # Mpc/h
    shape: tuple[int, ...]
    box: float  # Mpc/h

    @property
    def is_through(self) -> bool:
        """One layer as deep as the box, so that the position along the line of sight is moot."""
        return self.shape[0] == 1 and self.voxel[0] >= self.box

    @property
    def handedness(self) -> int:
        """-1 if its axes mirror x, y and z."""
        return 1 if (self.axes[1] - self.axes[0]) % 3 == 1 else -1


def in_bands(draw: Callable[[int, int], None], rows: int, work_at: np.ndarray) -> None:
    """Call `draw(first_row, end_row)` on each thread, so that no two write to one pixel.

    `work_at` lists the rows of equal amounts of work.
    """
    if len(work_at):
        shares = np.linspace(0, 1, threads.count() + 1)[1:-1]
        edges = [0, *map(int, np.clip(np.quantile(work_at, shares), 0, rows)), rows]
        threads.on_each(lambda thread: draw(edges[thread], edges[thread + 1]))
