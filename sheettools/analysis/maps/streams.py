"""The number of streams at the centre of each voxel."""

import numpy as np

from sheettools.analysis.maps import surface, tetrahedra, tiles
from sheettools.analysis.maps.tiles import Surface
from sheettools.kernels.compiler import allocating_kernel


@allocating_kernel
def add_streams(
    sheet: Surface, voxels: np.ndarray, batch: np.ndarray, first_row: int, end_row: int
) -> None:
    """Add some tiles, which must all be cut alike, to some rows of `voxels`."""
    nodes, vertices = np.empty(surface.NODES), np.empty((*tiles.VERTICES, 3))
    shares, runs = np.empty(tiles.CELLS), np.empty((2 * voxels.shape[1] + 1, 3), np.int64)
    clip = first_row, end_row, voxels.shape[2]
    for tile in batch:
        tiles.place_tile(sheet, tile, nodes, vertices)
        tiles.share_cells(sheet, tile, shares)
        for a, b, c in np.ndindex(surface.cells_of(tile)):
            if shares[a, b, c] <= 0.5:
                continue
            first, end = tetrahedra.layers_of(vertices, a, b, c, len(voxels))
            for layer in range(first, end):
                for second, third in tetrahedra.PATHS:
                    corners = tetrahedra.corners_of(vertices, a, b, c, second, third)
                    for run in range(tetrahedra.cover(corners, layer + 0.5, clip, runs)):
                        for column in range(runs[run, 1], runs[run, 2]):
                            voxels[layer, runs[run, 0], column] += 1
