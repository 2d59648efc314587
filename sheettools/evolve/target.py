"""The mass that a zoom was made for, and the halo that it has formed so far."""

import math
from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.files.snapshots.header import Header, nearest_image
from sheettools.initial.zoom import MOST_MARKERS, TARGET
from sheettools.parallel import ranks
from sheettools.sheet.bodies import SPARE
from sheettools.sheet.coordinates import BITS, BOX
from sheettools.sheet.sections import LatticeSection
from sheettools.sheet.state import State

FEWEST_IN_A_HALO = 20  # bodies
# Of the markers. A halo with less may have formed early at the edge of the region, and stay there.
MAIN_SHARE = 0.25
CORE_SHARE, CORE_SIDE = 1 / 8, 32  # of a region with no recorded target; the grid that finds it
SHELLS_AN_OCTAVE = 256


class Halo(NamedTuple):
    centre: np.ndarray  # Mpc/h
    r200c: float
    m200c: float  # Msun/h
    target_share: float  # of the markers, within R200c
    contamination: float  # the share of M200c in coarse particles
    nearest_coarse: float  # Mpc/h from the centre

    @property
    def place(self) -> str:
        return ",".join(f"{x:.5g}" for x in self.centre)


class Target:
    """Some tracers mark it, so it needs nothing from a checkpoint. All methods are collective."""

    def __init__(self, state: State, header: Header) -> None:
        tracers = state.lattice
        self._state, self._header, self._warned = state, header, False
        marked = _recorded(tracers, header)
        if not ranks.total(marked.sum()):
            if TARGET in header.initial:
                report.warn(
                    f"{TARGET} of /Initial names no fine particle: watching the region's core"
                )
            marked = _core(tracers)
        self._own = np.nonzero(tracers.pack(marked)[:, 0] * tracers.filled())

    def watch(self, a: float, is_last: bool) -> None:
        """Warn once of coarse mass in its halo, and say at the end how that has turned out."""
        if self._warned and not is_last:
            return
        halo = self.halo(a, 0.0 if is_last else MAIN_SHARE)
        if halo is None:
            return
        coarse = f"{100 * halo.contamination:.2g}% of the mass within R200c"
        if halo.contamination and not self._warned:
            self._warned = True
            report.warn(
                f"coarse particles have entered the main halo of the zoom's target, at {halo.place}"
                f", by a = {a:.3g}, with {coarse}: make the zoom's region larger"
            )
        if is_last:
            clean = (
                f"the nearest coarse particle is {halo.nearest_coarse / halo.r200c:.2f} R200c away"
            )
            report.note(
                f"the target's halo lies at {halo.place}, with M200c = {halo.m200c:.3g} Msun/h; "
                + (f"{coarse} is coarse" if halo.contamination else clean)
            )

    def markers(self) -> np.ndarray:
        """Where they are, in integer coordinates, in an order that no number of ranks changes."""
        parcels, slots = self._own
        own = self._state.bodies.position[self._state.tracers.span][parcels, :, slots]
        return np.unique(np.concatenate(ranks.collect(own)), axis=0).astype(float)

    def halo(self, a: float, least_share: float = 0.0) -> Halo | None:
        """The one that holds most of the target, if that is at least this share of it."""
        markers = self.markers()
        apart = np.sort(_lengths(markers[:, np.newaxis] - markers), axis=1)
        found = []
        for share in MAIN_SHARE / 2 ** np.arange(1 if least_share >= MAIN_SHARE else 4):
            reach = apart[:, int(share * len(markers))]  # of the balls that hold this share
            centre = self._densest(markers[reach.argmin()], reach.min())
            if halo := self._halo_at(centre, a, markers):
                found.append(halo)
        best = max(found, key=lambda halo: halo.target_share, default=None)
        return best if best and best.target_share >= max(least_share, 1 / len(markers)) else None

    def _densest(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """By a shrinking sphere on the fine bodies."""
        state, radius = self._state, max(radius, BOX / self._state.lattice.n / 2)
        near = self._weighed() & ~self._coarse() & (self._distances(centre) < 2 * radius)
        points = state.bodies.position.swapaxes(1, 2)[near]
        while radius >= 1:
            offsets = nearest_image(points - centre, BOX)
            inside = np.linalg.norm(offsets, axis=1) < radius
            *moment, count = ranks.total(np.append(offsets[inside].sum(axis=0), inside.sum()))
            if count < FEWEST_IN_A_HALO / 2:
                break
            centre, radius = np.rint(centre + np.divide(moment, count)), 0.8 * radius
            points = points[np.linalg.norm(offsets, axis=1) < 3 * radius]
        return centre

    def _halo_at(self, centre: np.ndarray, a: float, markers: np.ndarray) -> Halo | None:
        """Out to where the enclosed density first falls below 200 times the critical one."""
        state, box, cosmology = self._state, self._header.box, self._header.cosmology
        weighed = self._weighed()
        distance = np.maximum(self._distances(centre)[weighed], 1)
        weight, is_coarse = state.weights[weighed], self._coarse()[weighed]
        shell, shells = (SHELLS_AN_OCTAVE * np.log2(distance)).astype(int), SHELLS_AN_OCTAVE * BITS
        sums = [np.bincount(shell, each, shells) for each in (None, weight, weight * is_coarse)]
        count, mass, coarse = ranks.total(np.array(sums, float)).cumsum(axis=1)
        radius = 2 ** (np.arange(1, shells + 1) / SHELLS_AN_OCTAVE) / BOX
        least = 200 / cosmology.matter_share(a) * 4 * math.pi / 3 * radius**3 * state.filling
        edge = int(np.argmax((mass < least) & (count >= FEWEST_IN_A_HALO))) - 1
        if edge < 0 or count[edge] < FEWEST_IN_A_HALO:
            return None
        return Halo(
            centre % BOX * (box / BOX),
            radius[edge] * box,
            mass[edge] / state.filling * cosmology.mean_density * box**3,
            float(np.mean(_lengths(markers - centre) < radius[edge] * BOX)),
            coarse[edge] / mass[edge],
            radius[np.argmax(coarse > 0)] * box,
        )

    def _weighed(self) -> np.ndarray:
        return (self._state.weights > 0) & (self._state.bodies.rung != SPARE)

    def _coarse(self) -> np.ndarray:
        coarse = np.zeros(self._state.weights.shape, bool)
        for section in self._state.coarse.values():
            coarse[section.span] = True
        return coarse

    def _distances(self, centre: np.ndarray) -> np.ndarray:
        """Of all bodies, an axis at a time, to need little memory."""
        squares = np.zeros(self._state.weights.shape, np.float32)
        for axis, x in enumerate(((centre + BOX // 2) % BOX).astype(np.int32)):
            offset = (self._state.bodies.position[:, axis] - x & BOX - 1) - BOX // 2
            squares += np.square(offset, dtype=np.float32)
        return np.sqrt(squares)


def _lengths(separations: np.ndarray) -> np.ndarray:
    return np.linalg.norm(nearest_image(separations, BOX), axis=-1)


def _recorded(tracers: LatticeSection, header: Header) -> np.ndarray:
    """A mask of this rank's tracers that had the recorded IDs in the initial conditions."""
    n, ids = tracers.n, np.ravel(header.initial.get(TARGET, ()))[:MOST_MARKERS]
    numbers = ids - n**3 if ids.dtype.kind == "i" else np.empty(0, int)
    numbers = numbers[(numbers >= 0) & (numbers < n**3)]
    sites = np.column_stack(np.unravel_index(numbers, (n,) * 3))
    return _marked(tracers, (sites - tracers.grid.origin) % n)


def _core(tracers: LatticeSection) -> np.ndarray:
    """A mask of some of this rank's tracers that lie deepest inside the region. Collective."""
    from scipy import ndimage

    steps = -(-np.array(tracers.shape) // CORE_SIDE)
    own = tracers.mask[-tracers.box.start[0] % steps[0] :: steps[0], :: steps[1], :: steps[2]]
    mask = np.concatenate([slab for slab in ranks.collect(own) if slab.size])
    half = CORE_SIDE // 2  # a region may span the box
    depth = ndimage.distance_transform_edt(np.pad(mask, half, "wrap"), steps)
    depth = depth[half:-half, half:-half, half:-half]
    sites = np.argwhere(depth >= np.quantile(depth[mask], 1 - CORE_SHARE))
    return _marked(tracers, np.random.default_rng(0).permutation(sites)[:MOST_MARKERS] * steps)


def _marked(tracers: LatticeSection, sites: np.ndarray) -> np.ndarray:
    """The sites count from the start of the window."""
    marked, sites = np.zeros(tracers.box.shape, bool), sites - tracers.box.start
    marked[tuple(sites[((sites >= 0) & (sites < marked.shape)).all(axis=1)].T)] = True
    return marked & tracers.mask
