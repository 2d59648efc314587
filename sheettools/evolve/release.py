"""When an element leaves the sheet, and what takes over its mass."""

import math

import numpy as np

from sheettools.evolve.settings import RunSettings
from sheettools.kernels.compiler import inline, kernel
from sheettools.kernels.vectors import dot
from sheettools.parallel import boxes, ranks, threads
from sheettools.sheet import elements
from sheettools.sheet.basis import Basis, unmixed_row
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.distortion import TURNED
from sheettools.sheet.matter import CENTRE, MASSIVE
from sheettools.sheet.parcels import PARCEL, lattice_body
from sheettools.sheet.sections import LatticeSection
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
    padded, unit = state.padded_displacement(), state.lattice.n / (2 * BOX)
    planes = state.lattice.box.shape[0]
    threads.over_range(lambda i, j: _differences(padded, unit, i, j, state.tangents.dxq), planes)
    state.tangents.drift(state.bodies.rung, np.zeros(np.iinfo(state.bodies.rung.dtype).max))


def due(state: State, settings: RunSettings) -> np.ndarray:
    """The elements still in the sheet that meet the criterion. Collective."""
    assert state.elements
    lattice, tangents, in_sheet = state.lattice, state.tangents, ~state.elements.released
    if settings.release_criterion == "alignment":
        failing = np.empty(lattice.box.shape, bool)
        tensors = state.padded_displacement(), lattice.n / (2 * BOX), tangents.basis
        threads.over_range(
            lambda i, j: _misaligned(*tensors, settings.a_min, i, j, failing), len(failing)
        )
        return in_sheet & (_weights(lattice, failing, 0) >= FAILING_WEIGHT["alignment"])
    turned = tangents.least_cosines[lattice.span, 2] < math.cos(TURNED)
    failing = lattice.unpack(turned, lattice.box)[..., 0]
    near = in_halo = _weights(lattice, failing, 1) >= FAILING_WEIGHT["halo"]
    for _ in range(3):
        near = (near[:-2] | near[1:-1] | near[2:]).transpose(1, 2, 0)
    beside = near & in_sheet
    chosen = in_sheet & in_halo[1:-1, 1:-1, 1:-1]
    errors = _interpolation_errors(state, np.flatnonzero(beside), state.nodes(beside))
    chosen[beside] |= errors > LARGEST_ERROR_BESIDE_A_HALO * BOX / lattice.n
    return chosen


def _weights(lattice: LatticeSection, failing: np.ndarray, layers: int) -> np.ndarray:
    """Of each element's failing nodes, with a margin of this many elements. Collective."""
    want = [box.grown(2 * layers, 2 * layers + 1) for box in lattice.boxes]
    weight = boxes.fetch(failing.view(np.uint8), lattice.boxes, want, lattice.shape)
    if weight.size == 0:  # an empty block does not grow
        return np.zeros([side // 2 + 2 * layers for side in weight.shape], np.uint8)
    for _ in range(3):
        weight = (weight[0:-1:2] + 2 * weight[1::2] + weight[2::2]).transpose(1, 2, 0)
    return weight


def _interpolation_errors(state: State, numbers: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The rms distance of each element's particles from the sheet, in integer coordinates."""
    assert state.particles
    errors, particles = np.empty(len(numbers)), state.bodies.position[state.particles.span]
    threads.over_range(
        lambda i, j: _rms_distances(
            nodes[i:j], _NODES_TO_PARTICLES, particles, numbers[i:j], np.empty(PARCEL), errors[i:j]
        ),
        len(numbers),
    )
    return errors


def release(state: State, chosen: np.ndarray, a: float, box: float, interpolate: bool) -> None:
    """Hand the mass of the chosen elements to their particles. Collective.

    `interpolate` puts the particles on the interpolated sheet, wherever the silent ones had got to.
    """
    assert state.elements and state.particles
    bodies, lattice = state.bodies, state.lattice
    numbers, all_nodes = np.flatnonzero(chosen), state.nodes(chosen)
    errors = _interpolation_errors(state, numbers, all_nodes)
    state.elements.release_error[chosen] = errors * (box / BOX)
    state.elements.release_time[chosen] = a
    bodies.roles[state.particles.first + numbers] = MASSIVE
    if not interpolate:
        return
    velocity = lattice.padded(lattice.unpack(bodies.velocity[lattice.span], lattice.box))
    for start in range(0, len(numbers), ELEMENTS_AT_ONCE):
        batch, nodes = (array[start : start + ELEMENTS_AT_ONCE] for array in (numbers, all_nodes))
        parcels, centres = state.particles.first + batch, nodes[..., CENTRE, np.newaxis]
        offsets = np.einsum("ecn,np->ecp", nodes - centres, _NODES_TO_PARTICLES)
        bodies.position[parcels] = centres + np.rint(offsets).astype(np.int32)
        windows = np.lib.stride_tricks.sliding_window_view(velocity, (3, 3, 3), (0, 1, 2))
        at_nodes = windows[1::2, 1::2, 1::2][np.unravel_index(batch, chosen.shape)]
        at_nodes = at_nodes.reshape(nodes.shape)
        bodies.velocity[parcels] = np.einsum("ecn,np->ecp", at_nodes, _NODES_TO_PARTICLES)


def released_fraction(state: State) -> float:
    """The share of all mass that particles carry. Collective."""
    if state.elements is None:
        return 1.0
    return float(ranks.total(state.elements.released.sum())) * 8 / state.lattice.n**3


@kernel
def _rms_distances(
    nodes: np.ndarray,
    shares: np.ndarray,
    particles: np.ndarray,
    numbers: np.ndarray,
    miss: np.ndarray,
    out: np.ndarray,
) -> None:
    for row, number in enumerate(numbers):
        squares = 0.0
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
def _difference_row(
    padded: np.ndarray, unit: float, i: int, j: int, k: int, c: int
) -> tuple[float, float, float]:
    """Row c of the finite-difference Dxq at the tracer (i, j, k)."""
    return (
        np.int32(padded[i + 2, j + 1, k + 1, c] - padded[i, j + 1, k + 1, c]) * unit + (c == 0),
        np.int32(padded[i + 1, j + 2, k + 1, c] - padded[i + 1, j, k + 1, c]) * unit + (c == 1),
        np.int32(padded[i + 1, j + 1, k + 2, c] - padded[i + 1, j + 1, k, c]) * unit + (c == 2),
    )


@kernel
def _differences(padded: np.ndarray, unit: float, start: int, stop: int, dxq: np.ndarray) -> None:
    ny, nz = padded.shape[1] - 2, padded.shape[2] - 2
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                body = lattice_body(i, j, k, ny, nz)
                for c in range(3):
                    for d, entry in enumerate(_difference_row(padded, unit, i, j, k, c)):
                        dxq[body >> 6, 3 * c + d, body & (PARCEL - 1)] = entry


@kernel
def _misaligned(
    padded: np.ndarray,
    unit: float,
    basis: Basis,
    least: float,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Is Σ AᵢⱼBᵢⱼ/(|A||B|) of the GDE's and the finite-difference Dxq below `least` (eq. 17)?"""
    ny, nz = out.shape[1:]
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                body = lattice_body(i, j, k, ny, nz)
                ab = aa = bb = 0.0
                for c in range(3):
                    row = _difference_row(padded, unit, i, j, k, c)
                    gde = unmixed_row(basis, body, c)
                    ab, aa, bb = ab + dot(row, gde), aa + dot(row, row), bb + dot(gde, gde)
                out[i, j, k] = not ab >= least * math.sqrt(aa * bb)
