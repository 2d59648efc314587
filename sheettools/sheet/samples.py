"""Points of a triquadratic element (section 2.1), a vector of them at a time.

The lanes hold different (s₂, s₃). Summing over the nodes of those two axes leaves a parabola in s₁
for each lane, on which any number of points then cost three products each.
"""

from typing import Any

import numpy as np

from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.lanes import WIDTH, Lanes, Vector, floats
from sheettools.sheet.matter import CENTRE, NODES


@inline
def basis(s: Lanes) -> Vector:
    return (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)


@inline
def basis_slope(s: Lanes) -> Vector:
    return 4 * s - 3, 4 - 8 * s, 4 * s - 1


@inline
def relative_nodes(nodes: np.ndarray, element: int, unit: float, out: Any) -> None:
    """Fill `out` with the 3 × 27 offsets from the central node, times `unit`."""
    for axis in range(3):
        centre = nodes[element, axis, CENTRE]
        for node in range(0, NODES, WIDTH):
            first = min(node, NODES - WIDTH)
            offset = floats(lanes.load(nodes[element, axis], first) - centre)
            lanes.store(out, axis * NODES + first, offset * unit)


@inline
def parabola(relative: Any, axis: int, along_y: Vector, along_z: Vector) -> Vector:
    """One component of eq. 14 at s₁ = 0, 1/2 and 1, given the weights of the other two axes."""
    first = axis * NODES
    return (
        _face(relative, first, along_y, along_z),
        _face(relative, first + 9, along_y, along_z),
        _face(relative, first + 18, along_y, along_z),
    )


@inline
def _face(relative: Any, first: int, along_y: Vector, along_z: Vector) -> Lanes:
    total = floats(0)
    for j in range(3):
        row = first + 3 * j
        line = along_z[0] * relative[row] + along_z[1] * relative[row + 1]
        total += along_y[j] * (line + along_z[2] * relative[row + 2])
    return total
