"""When an element leaves the sheet, and what takes over its mass."""

import math
from typing import NamedTuple

import numpy as np

from sheettools.evolve.settings import RunSettings
from sheettools.kernels import lanes
from sheettools.kernels.compiler import inline
from sheettools.kernels.team import Piece, shared
from sheettools.kernels.vectors import dot
from sheettools.parallel import ranks
from sheettools.sheet import elements
from sheettools.sheet.basis import Basis, unmixed_row
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.distortion import TURNED
from sheettools.sheet.matter import CENTRE
from sheettools.sheet.neighbours import ABSENT, Values, value_at
from sheettools.sheet.parcels import PARCEL, locate
from sheettools.sheet.sections import LatticeSection
from sheettools.sheet.shares import released_share
from sheettools.sheet.state import State

ELEMENTS_AT_ONCE = 4096
# Nodes count by the mass that they stand for in the element, in 64ths: 1 for a corner, 2 for an
# edge, 4 for a face and 8 for the centre. One corner in a halo must not release a filament.
FAILING_WEIGHT = {"alignment": 8, "halo": 16}
# In tracer spacings. Matter that falls into a halo folds before its tracers turn, and the
# interpolation then puts its mass in the wrong place.
LARGEST_ERROR_BESIDE_A_HALO = 0.125

_ALONG_AXIS = elements.basis(elements.midpoints(elements.PARTICLES_A_SIDE))
_NODES_TO_PARTICLES = np.kron(np.kron(_ALONG_AXIS, _ALONG_AXIS), _ALONG_AXIS).T.copy()


def observe_finite_differences(state: State) -> None:
    """Without the GDE: take Dxq from the tracers' neighbours, and note its angles. Collective."""
    around, dxq = _around(state), state.tangents.dxq
    _differences(state.lattice.box.shape[0], 1, around, dxq)
    state.tangents.drift(state.bodies.rung, np.zeros(np.iinfo(state.bodies.rung.dtype).max))


class _Around(NamedTuple):
    """What finite differences need."""

    sites: np.ndarray  # the index of `Neighbours`
    positions: Values
    unit: float  # 1/(two spacings)


def _around(state: State) -> _Around:
    """Collective."""
    assert state.neighbours
    positions = state.neighbours.positions(state.bodies.position)
    return _Around(state.neighbours.index, positions, state.lattice.n / (2 * BOX))


def due(state: State, settings: RunSettings) -> np.ndarray:
    """A mask of the elements in the sheet that meet the criterion (section 2.5). Collective."""
    assert state.elements
    in_sheet = ~state.elements.are(elements.Stage.RELEASED)
    if settings.release_criterion == "alignment" and not settings.sheet_levels:
        return in_sheet & misaligned(state, settings)
    lattice, exists = state.lattice, state.elements.exists
    turned = state.tangents.least_cosines[lattice.span, 2] < math.cos(TURNED)
    failing = lattice.unpack(turned, lattice.box)[..., 0]
    near = in_halo = _weights(lattice, failing, 1) >= FAILING_WEIGHT["halo"]
    chosen = in_sheet & in_halo[1:-1, 1:-1, 1:-1][exists]
    if settings.sheet_levels:  # those beside a halo are divided instead
        return chosen
    for _ in range(3):
        near = (near[:-2] | near[1:-1] | near[2:]).transpose(1, 2, 0)
    beside = np.flatnonzero(near[exists] & in_sheet)
    errors = interpolation_errors(state, beside, state.nodes(beside))
    chosen[beside] |= errors > LARGEST_ERROR_BESIDE_A_HALO * BOX / lattice.n
    return chosen


def misaligned(state: State, settings: RunSettings) -> np.ndarray:
    """A mask of the elements that fail the alignment criterion, if the run has it. Collective."""
    assert state.elements
    if settings.a_min is None:
        return np.zeros(len(state.elements.nodes), bool)
    failing = np.zeros(state.lattice.box.shape, bool)
    _misaligned(len(failing), 1, _around(state), state.tangents.basis, settings.a_min, failing)
    return _weights(state.lattice, failing, 0)[state.elements.exists] >= FAILING_WEIGHT["alignment"]


def _weights(lattice: LatticeSection, failing: np.ndarray, layers: int) -> np.ndarray:
    """Of each element's failing nodes, with a margin of this many elements. Collective."""
    weight = lattice.padded(failing.view(np.uint8), 2 * layers, 2 * layers + 1)
    if weight.size == 0:  # an empty domain does not grow
        return np.zeros([side // 2 + 2 * layers for side in weight.shape], np.uint8)
    for _ in range(3):
        weight = (weight[0:-1:2] + 2 * weight[1::2] + weight[2::2]).transpose(1, 2, 0)
    return weight


def interpolation_errors(state: State, numbers: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The rms distance of each element's particles from the sheet, in integer coordinates."""
    assert state.particles
    errors, particles = np.empty(len(numbers)), state.bodies.position[state.particles.span]
    _rms_distances(len(numbers), 16, nodes, _NODES_TO_PARTICLES, particles, numbers, errors)
    return errors


def release(state: State, chosen: np.ndarray, a: float, box: float, interpolate: bool) -> None:
    """Hand the mass of the chosen elements to their particles (eq. 14, 15). Collective.

    `interpolate` puts the particles on the interpolated sheet, wherever the silent ones had got to.
    """
    assert state.elements and state.particles and state.neighbours
    bodies, numbers = state.bodies, np.flatnonzero(chosen)
    all_nodes = state.nodes(numbers)
    errors = interpolation_errors(state, numbers, all_nodes)
    state.elements.release(numbers, a, errors * (box / BOX))
    if not interpolate:
        return
    velocity = state.neighbours.values(bodies.velocity)
    for start in range(0, len(numbers), ELEMENTS_AT_ONCE):
        batch, nodes = (array[start : start + ELEMENTS_AT_ONCE] for array in (numbers, all_nodes))
        parcels, centres = state.particles.first + batch, nodes[..., CENTRE, np.newaxis]
        offsets = np.einsum("ecn,np->ecp", nodes - centres, _NODES_TO_PARTICLES)
        bodies.position[parcels] = centres + np.rint(offsets).astype(np.int32)
        at_nodes = state.elements.at_nodes(velocity, batch)
        bodies.velocity[parcels] = np.einsum("ecn,np->ecp", at_nodes, _NODES_TO_PARTICLES)


def released_fraction(state: State) -> float:
    """The share of the elements that are released. Collective."""
    return released_share(state.elements.release_time, ranks.total) if state.elements else 1.0


@shared
def _rms_distances(
    piece: Piece,
    nodes: np.ndarray,
    shares: np.ndarray,
    particles: np.ndarray,
    numbers: np.ndarray,
    out: np.ndarray,
) -> None:
    miss = lanes.scratch(np.float64, PARCEL)
    for row in range(piece.start, piece.stop):
        number, squares = numbers[row], 0.0
        for c in range(3):
            centre = nodes[row, c, CENTRE]
            for slot in range(PARCEL):
                miss[slot] = np.int32(particles[number, c, slot] - centre)
            for node in range(len(shares)):
                offset = float(np.int32(nodes[row, c, node] - centre))
                for slot in range(PARCEL):
                    miss[slot] -= offset * shares[node, slot]
            for slot in range(PARCEL):
                squares += miss[slot] ** 2
        out[row] = math.sqrt(squares / PARCEL)


@inline
def _difference_row(around: _Around, i: int, j: int, k: int, c: int) -> tuple[float, float, float]:
    """Row c of the finite-difference Dxq at the tracer (i, j, k) (eq. 6)."""
    index, own = around.sites, around.sites[i + 1, j + 1, k + 1]
    return (
        _difference(around, index[i, j + 1, k + 1], own, index[i + 2, j + 1, k + 1], c),
        _difference(around, index[i + 1, j, k + 1], own, index[i + 1, j + 2, k + 1], c),
        _difference(around, index[i + 1, j + 1, k], own, index[i + 1, j + 1, k + 2], c),
    )


@inline
def _difference(around: _Around, behind: int, own: int, ahead: int, c: int) -> float:
    """One-sided at the edge of a zoom's region."""
    unit = around.unit * (2 if behind == ABSENT or ahead == ABSENT else 1)
    start = value_at(around.positions, own if behind == ABSENT else behind, c)
    return np.int32(value_at(around.positions, own if ahead == ABSENT else ahead, c) - start) * unit


@shared
def _differences(piece: Piece, around: _Around, dxq: np.ndarray) -> None:
    for i in range(piece.start, piece.stop):
        for j, k in np.ndindex((around.sites.shape[1] - 2, around.sites.shape[2] - 2)):
            body = around.sites[i + 1, j + 1, k + 1]
            parcel, slot = locate(body)
            for c in range(0 if body == ABSENT else 3):
                for d, entry in enumerate(_difference_row(around, i, j, k, c)):
                    dxq[parcel, 3 * c + d, slot] = entry


@shared
def _misaligned(piece: Piece, around: _Around, basis: Basis, least: float, out: np.ndarray) -> None:
    """Is Σ AᵢⱼBᵢⱼ/(|A||B|) of the GDE's and the finite-difference Dxq below `least` (eq. 17)?"""
    ny, nz = out.shape[1:]
    for i in range(piece.start, piece.stop):
        for j in range(ny):
            for k in range(nz):
                body = around.sites[i + 1, j + 1, k + 1]
                if body == ABSENT:
                    continue
                ab = aa = bb = 0.0
                for c in range(3):
                    row = _difference_row(around, i, j, k, c)
                    gde = unmixed_row(basis, body, c)
                    ab, aa, bb = ab + dot(row, gde), aa + dot(row, row), bb + dot(gde, gde)
                out[i, j, k] = not ab >= least * math.sqrt(aa * bb)
