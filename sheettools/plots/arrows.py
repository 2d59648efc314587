"""A vector field's components across the line of sight, as arrows over its density."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sheettools.files.kinds.map import AXES, Map
from sheettools.plots import style

ARROWS = 22  # across a map
LONGEST = 1.6  # of their spacing: longer ones are cut to this


def _is_relative(chart: Map) -> bool:
    """The motion of a part of the box as a whole would hide the flow within it."""
    return chart.field == "velocity" and chart.width < 0.99 * chart.box


def _blocks(chart: Map) -> tuple[np.ndarray, np.ndarray]:
    """The middles of blocks of pixels, as shares of the side, and their means by mass."""
    assert chart.density is not None
    side = len(chart.data)
    edges = np.linspace(0, side, min(ARROWS, side) + 1).round().astype(int)
    vectors = np.nan_to_num(chart.data[..., [AXES.index(name) for name in chart.plane]])
    sums = np.dstack([np.ones((side, side)), vectors]) * chart.density[..., None]
    sums = np.add.reduceat(np.add.reduceat(sums, edges[:-1], 0), edges[:-1], 1)
    with np.errstate(invalid="ignore"):
        means = sums[..., 1:] / sums[..., :1]
        means -= sums[..., 1:].sum((0, 1)) / sums[..., 0].sum() if _is_relative(chart) else 0
    return (edges[1:] + edges[:-1]) / (2 * side), means


def typical(charts: Sequence[Map]) -> float:
    """The magnitude of an arrow that reaches to the next."""
    sizes = np.concatenate([np.linalg.norm(_blocks(c)[1], axis=-1).ravel() for c in charts])
    return float(np.quantile(sizes[sizes > 0], 0.9)) if (sizes > 0).any() else 1.0


def draw_on(axes: Axes, chart: Map, unit: float) -> None:
    places, means = _blocks(chart)
    means /= np.maximum(np.linalg.norm(means, axis=-1, keepdims=True) / (LONGEST * unit), 1)
    left, _, bottom, _ = chart.extent
    x, y = left + places * chart.width, bottom + places * chart.width
    look: Any = {"color": "white", "width": 0.004, "pivot": "middle", "scale_units": "width"}
    field = axes.quiver(x, y, *means.T, scale=ARROWS * unit, edgecolor="0.2", lw=0.15, **look)
    decade = 10.0 ** math.floor(math.log10(unit))
    size = max(step * decade for step in (1, 2, 5, 10) if step * decade <= LONGEST * unit)
    units = "km/s" if chart.field == "velocity" else f"{style.RATE} of curl"
    text = f"{size:g} {units}" + ", relative" * _is_relative(chart)
    key = axes.quiverkey(field, 0.92, 0.95, size, text, labelpos="W", labelcolor="white")
    key.text.set(size=6.5, bbox={**style.BACKING, "pad": 1.5})
