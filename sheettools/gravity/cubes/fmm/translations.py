"""M2L and L2L: from the cubes around a cell and its own expansion, those of its eight children.

A cell's neighbourhood is the 6³ children of itself and its 26 neighbours: for each of its own, the
interaction list (far) and the cubes that touch it (near). That of the largest leaves has 8³, out to
the cone's rim. The tree is a regular grid at each level, so the expansions are a fixed linear map
of those cubes' masses and dipoles. The map commutes with the three mirrors, so in sums and
differences over mirror images it falls into eight blocks, which saves 7/8 of the products. In each
block, the cubes that touch no child make only a few independent fields.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sheettools.gravity.cubes.fmm import polynomials
from sheettools.gravity.cubes.fmm.polynomials import FURTHEST, MOMENTS, POWERS, TERMS
from sheettools.gravity.field import Sums
from sheettools.gravity.tree.settings import LEAVES_A_TOP_CELL, SPLIT
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline, subroutine
from sheettools.kernels.lanes import CACHE_LINE, WIDTH, Lanes, floats

PADDED = 64  # terms, in whole vectors
# The largest leaves have the cone's kernel. Their children also take the mesh's part out of their
# neighbours, once for all deeper levels.
BASE, BELOW_BASE, NEWTONIAN = range(3)
# Moments in one mirror image: of the cubes that touch a child, and of two sizes of neighbourhood.
# The larger leaves out its edges, which lie on the cone's rim or beyond.
NEAR_ROWS, ROWS, BASE_ROWS = 4 * 2**3, 4 * 3**3, 4 * 54
OUTER_FIELDS, INHERITED = 16, 10  # the rows that follow the near ones in the products
_IMAGE = 4 * 4**3
NEARBY, EXPANDED = 8 * _IMAGE + CACHE_LINE, 8 * PADDED  # floats

_SIDES = 2 * np.indices((2, 2, 2)).reshape(3, 8).T - 1  # of each child, and each mirror image
# Those of one image, from the middle out.
_PLACES = np.array(sorted(np.ndindex(4, 4, 4), key=lambda place: sorted(place)[::-1]))
_HADAMARD = np.prod(_SIDES[None] ** (_SIDES[:, None] > 0), axis=-1).astype(np.float32)
_MIRRORED_MOMENTS = np.tile(np.prod(_SIDES[:, None] ** MOMENTS[:4], axis=-1), 4).astype(np.float32)
_MIRRORED_TERMS = np.zeros((8, PADDED), np.float32)
_MIRRORED_TERMS[:, :TERMS] = np.prod(_SIDES[:, None] ** POWERS, axis=-1)
_HIGHEST = np.zeros(PADDED, np.float32)
_HIGHEST[:TERMS] = np.array([0, 0, 0, 0, 0.7, 1])[POWERS.sum(axis=1)]
_CELLS = (_SIDES[:, None] * (2 * _PLACES + 1) + 1) // 2  # [image, place]; the children are 0 and 1
# Where `nearby`, a neighbourhood's moments, has those of the cube at each cell, from −3 on; and
# those of the children of each neighbour, from −2 on. Children beyond it go to its end.
SLOTS = np.zeros((8, 8, 8), np.int32)
SLOTS[*np.moveaxis(_CELLS + FURTHEST, -1, 0)] = np.arange(0, 8 * _IMAGE, 4).reshape(8, -1)
_BY_PARENT = np.pad(SLOTS, 1, constant_values=8 * _IMAGE).reshape((5, 2) * 3)
CHILD_SLOTS = _BY_PARENT.transpose(0, 2, 4, 1, 3, 5).flatten()
# The terms that fall into each block, by their parities. The padding's zeros fill up the rows.
_BLOCK_TERMS = np.full((8, INHERITED), TERMS)
for _block, _row in enumerate(_BLOCK_TERMS):
    _terms = np.flatnonzero(_block == POWERS % 2 @ [4, 2, 1])
    _row[: len(_terms)] = _terms


class Tables(NamedTuple):
    """But for the last, they begin with the kind of level."""

    outer: np.ndarray  # [block, moment, outer field]
    far: np.ndarray  # [block, row, term]: what a child hands on to its own children
    near: np.ndarray  # the rest
    single: np.ndarray  # [i, j, k, moment, term] of one cube
    from_probes: np.ndarray


@cache
def tables() -> Tables:
    split = SPLIT * LEAVES_A_TOP_CELL
    single = np.array([polynomials.of_cubes(radius) for radius in (split, 2 * split, math.inf)])
    near, touching = np.zeros_like(single), (slice(None), *[slice(FURTHEST - 1, FURTHEST + 2)] * 3)
    near[touching] = single[[BASE, NEWTONIAN, NEWTONIAN]][touching]
    inner, outer = np.split(_in_blocks(single - near)[:, :, :BASE_ROWS], [NEAR_ROWS], axis=2)
    outer[BELOW_BASE:, :, ROWS - NEAR_ROWS :] = 0
    usual = np.tile([1, 0.3, 0.3, 0.3], outer.shape[2] // 4)[:, None]  # sizes of the moments
    projection, fields = polynomials.principal_fields(usual * outer, OUTER_FIELDS)
    inherited = np.pad(polynomials.in_upper_octant(), [(0, 1), (0, 0)])[_BLOCK_TERMS]
    far = np.concatenate([inner, fields, [inherited] * 3], axis=2)
    parts = far, _in_blocks(near)[:, :, :NEAR_ROWS], single, polynomials.from_probes()
    return Tables(_padded(outer @ projection, OUTER_FIELDS), *map(_padded, parts))


def _in_blocks(single: np.ndarray) -> np.ndarray:
    beyond = np.pad(single[..., :4, :], [(0, 0), *[(1, 0)] * 3, (0, 0), (0, 0)])
    of_upper_child = beyond[:, *np.moveaxis(_CELLS + FURTHEST, -1, 0)]
    images = of_upper_child * _MIRRORED_MOMENTS[:, None, :4, None]
    return np.asarray(_HADAMARD / 8 @ images.reshape(3, 8, -1)).reshape(3, 8, _IMAGE, TERMS)


def _padded(rows: np.ndarray, length: int = PADDED) -> np.ndarray:
    table = lanes.aligned(*rows.shape[:-1], length)
    table[..., : rows.shape[-1]] = rows
    return table


@subroutine
def combine(
    nearby: np.ndarray, rows: int, outer: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    """The rows of each block, from the moments `nearby` and from the cell's own expansion."""
    for at in range(0, rows, WIDTH):
        a, b, c, d = _butterflies(nearby, at, 0)
        e, f, g, h = _butterflies(nearby, at, 4)
        for block, vector in enumerate((e + a, f + b, g + c, h + d, e - a, f - b, g - c, h - d)):
            lanes.store(out, block * _IMAGE + at, vector)
    for block in range(8):
        own = out[block * _IMAGE + NEAR_ROWS :]
        low = high = _nothing()  # a sum for each moment; eight lanes need two vectors
        for row in range(0, rows - NEAR_ROWS, 4):
            low = _plus_each(low, outer[block], row, 0, own)
            if WIDTH < OUTER_FIELDS:
                high = _plus_each(high, outer[block], row, WIDTH, own)
        lanes.store(own, 0, (low[0] + low[1]) + (low[2] + low[3]))
        lanes.store(own, WIDTH, (high[0] + high[1]) + (high[2] + high[3]))
        for row in range(INHERITED):
            own[OUTER_FIELDS + row] = terms[_BLOCK_TERMS[block, row]]


@inline
def _plus_each(sums: Sums, table: np.ndarray, row: int, field: int, moments: np.ndarray) -> Sums:
    at, own = row * OUTER_FIELDS + field, moments[row:]
    return (
        sums[0] + lanes.load(table, at) * own[0],
        sums[1] + lanes.load(table, at + OUTER_FIELDS) * own[1],
        sums[2] + lanes.load(table, at + 2 * OUTER_FIELDS) * own[2],
        sums[3] + lanes.load(table, at + 3 * OUTER_FIELDS) * own[3],
    )


@inline
def _butterflies(nearby: np.ndarray, at: int, first: int) -> Sums:
    a, b = _image(nearby, at, first), _image(nearby, at, first + 1)
    c, d = _image(nearby, at, first + 2), _image(nearby, at, first + 3)
    return (d + c) + (b + a), (d - c) + (b - a), (d + c) - (b + a), (d - c) - (b - a)


@inline
def _image(nearby: np.ndarray, at: int, image: int) -> Lanes:
    signs = lanes.load(_MIRRORED_MOMENTS, _MIRRORED_MOMENTS.shape[1] * image)
    return lanes.load(nearby, image * _IMAGE + at) * signs


@subroutine
def expand(
    table: np.ndarray, combined: np.ndarray, which: Any, count: int, out: np.ndarray
) -> None:
    """The blocks' products for `count` of the cells. Two share each pass through the table."""
    for block in range(8):
        for pair in range(0, count, 2):
            one, other = which[pair], which[min(pair + 1, count - 1)]
            first, second = combined[one, block * _IMAGE :], combined[other, block * _IMAGE :]
            for term in range(0, PADDED, 4 * WIDTH):
                sums = others = _nothing()
                for row in range(table.shape[1]):
                    terms = _load_terms(table[block], row * PADDED + term)
                    sums, others = _plus(sums, terms, first[row]), _plus(others, terms, second[row])
                _store_terms(out[one], block * PADDED + term, sums)
                _store_terms(out[other], block * PADDED + term, others)


@subroutine
def add_products(weights: Any, count: int, table: np.ndarray, terms: np.ndarray) -> None:
    """terms += weights·table, for an even number of rows."""
    for term in range(0, PADDED, 4 * WIDTH):
        even, odd = _load_terms(terms, term), _nothing()
        for row in range(0, count, 2):
            even = _plus(even, _load_terms(table, row * PADDED + term), weights[row])
            odd = _plus(odd, _load_terms(table, (row + 1) * PADDED + term), weights[row + 1])
        _store_terms(terms, term, _plus(even, odd, 1.0))


@inline
def add_child(expanded: np.ndarray, child: int, terms: np.ndarray, out: np.ndarray) -> None:
    """out = terms + a child's expansion, from the blocks."""
    for term in range(0, PADDED, 4 * WIDTH):
        total = _nothing()
        for block in range(8):
            total = _plus(
                total, _load_terms(expanded, block * PADDED + term), _HADAMARD[block, child]
            )
        for index, vector in enumerate(total):
            at = term + index * WIDTH
            mirrored = vector * lanes.load(_MIRRORED_TERMS, child * PADDED + at)
            lanes.store(out, at, lanes.load(terms, at) + mirrored)


@inline
def roughness(terms: np.ndarray) -> float:
    """The size of the highest terms, which tells how much the polynomial leaves out."""
    total = floats(0)
    for term in range(0, PADDED, WIDTH):
        total += lanes.absolute(lanes.load(terms, term)) * lanes.load(_HIGHEST, term)
    return lanes.total(total)


@inline
def _nothing() -> Sums:
    return floats(0), floats(0), floats(0), floats(0)


@inline
def _load_terms(memory: np.ndarray, at: int) -> Sums:
    low = lanes.load(memory, at), lanes.load(memory, at + WIDTH)
    return (*low, lanes.load(memory, at + 2 * WIDTH), lanes.load(memory, at + 3 * WIDTH))


@inline
def _store_terms(memory: np.ndarray, at: int, terms: Sums) -> None:
    for index, vector in enumerate(terms):
        lanes.store(memory, at + index * WIDTH, vector)


@inline
def _plus(a: Sums, b: Sums, factor: float) -> Sums:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor, a[3] + b[3] * factor
