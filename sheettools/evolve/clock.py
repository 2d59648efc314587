"""Time, and the weights of drifts and kicks: dx = v·drift and dv = f·kick (eq. 1, 2)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sheettools.cosmology.background import HUBBLE_UNIT, Cosmology
from sheettools.kernels.compiler import inline
from sheettools.kernels.team import Piece, shared

_NODES, _WEIGHTS = legendre.leggauss(5)
_FIT_AT = chebyshev.chebpts2(33)  # these include the ends of a step, which are then exact
_FIT = np.linalg.inv(chebyshev.chebvander(_FIT_AT, len(_FIT_AT) - 1))


class Clock(Protocol):
    def between(self, start: float, stop: float, share: float) -> float:
        """The time at this share of a step."""

    def weights(self, start: float, stop: float, share: float, lengths: np.ndarray) -> np.ndarray:
        """Rows of the opening kick, the drift and the closing kick, for intervals within a step.

        They begin at `share`, or end there if their length is negative. Lengths are shares too.
        """

    def dynamical_length(self, start: float, stop: float, now: float) -> float:
        """A step's length as it compares with 1/√|T| in eq. C2: Δt/a^(3/2)."""


class StaticClock:
    """Plain time, without expansion."""

    def between(self, start: float, stop: float, share: float) -> float:
        return start + (stop - start) * share

    def weights(self, start: float, stop: float, share: float, lengths: np.ndarray) -> np.ndarray:
        return np.outer((0.5, 1, 0.5), (stop - start) * abs(lengths))

    def dynamical_length(self, start: float, stop: float, now: float) -> float:
        return stop - start


@dataclass(frozen=True)
class CosmicClock:
    """Time is the scale factor, and steps are divided evenly in ln a.

    The drift is the exact ∫da/(a³H), so drifts add up across rungs. The kicks are those that carry
    the linear growing mode exactly over that drift; for short steps they tend to ∫da/(a²H).
    """

    cosmology: Cosmology

    def between(self, start: float, stop: float, share: float) -> float:
        return start * (stop / start) ** share

    def weights(self, start: float, stop: float, share: float, lengths: np.ndarray) -> np.ndarray:
        weights = np.empty((3, len(lengths)))
        _weigh(len(lengths), 6, _growing_mode(self.cosmology, start, stop), share, lengths, weights)
        return weights

    def dynamical_length(self, start: float, stop: float, now: float) -> float:
        return math.log(stop / start) / (self.cosmology.expansion(now) * now**1.5)


@lru_cache(maxsize=2)
def _growing_mode(cosmology: Cosmology, start: float, stop: float) -> np.ndarray:
    """Chebyshev series over a step, which spare each substep the integrals of the growth factor.

    They are of the logarithms of d(drift)/d(share), and of v/ψ and f/ψ in the mode x = q + Dψ.
    """
    a = start * (stop / start) ** ((_FIT_AT + 1) / 2)
    rate, (growth, slope) = a * a * cosmology.expansion(a), cosmology.growing_mode(a)
    force = 1.5 * HUBBLE_UNIT**2 * cosmology.omega_m * growth
    return _FIT @ np.log(np.column_stack([math.log(stop / start) / rate, rate * slope, force]))


@shared
def _weigh(
    piece: Piece, series: np.ndarray, share: float, lengths: np.ndarray, weights: np.ndarray
) -> None:
    for index in range(piece.start, piece.stop):
        first, length = min(share, share + lengths[index]), abs(lengths[index])
        drift = distance = 0.0
        for node in range(len(_NODES)):
            pace, v, _ = _evaluate(series, first + length * (_NODES[node] + 1) / 2)
            drift += _WEIGHTS[node] / 2 * length * pace
            distance += _WEIGHTS[node] / 2 * length * pace * v
        _, v_before, f_before = _evaluate(series, first)
        _, v_after, f_after = _evaluate(series, first + length)
        weights[0, index] = (distance / drift - v_before) / f_before
        weights[1, index] = drift
        weights[2, index] = (v_after - distance / drift) / f_after


@inline
def _evaluate(series: np.ndarray, share: float) -> tuple[float, float, float]:
    x = 2 * share - 1
    term, earlier, pace, v, f = 1.0, x, 0.0, 0.0, 0.0
    for n in range(len(series)):
        pace, v, f = pace + series[n, 0] * term, v + series[n, 1] * term, f + series[n, 2] * term
        term, earlier = 2 * x * term - earlier, term
    return math.exp(pace), math.exp(v), math.exp(f)
