"""The growing modes of Lagrangian perturbation theory, for any expansion with smooth other parts.

With T = (a E d/dlna)(a² E d/dlna)/(3/2 Ω_m) and E = H/H0, and in brackets for Ω_m = 1:

    (T - 1) D = 0                         (T - 1) D2 = -D²  [-3/7 D²]
    (T - 1) D3a = -2 D³  [-1/3 D³]        (T - 1) D3b = -2 D (D2 - D²)  [10/21 D³]
    D3c' = D D2' - D2 D'  [-1/7 D³]
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

EARLIEST, LATEST = 1e-12, 2e6  # scale factors
ORDERS = np.array([1, 2, 3, 3, 3])
IN_MATTER = np.array([1, -3 / 7, -1 / 3, 10 / 21, -1 / 7])


class Growth:
    """`log_expansion` gives ln E from ln a."""

    def __init__(self, omega_m: float, log_expansion: Callable[[Any], Any]) -> None:
        from scipy.integrate import solve_ivp

        self._omega_m, self._log_expansion = omega_m, log_expansion
        span = math.log(EARLIEST), math.log(LATEST)
        rate = EARLIEST**2 * math.exp(log_expansion(span[0]))
        matter = omega_m * EARLIEST / rate**2
        slope = 3 * matter / (2 + matter)  # of a + 2/3 a_eq, the growing mode in radiation
        start = np.append(IN_MATTER, (rate * slope * ORDERS * IN_MATTER)[:4])
        self._state = solve_ivp(
            self._slopes, span, start, "DOP853", dense_output=True, rtol=1e-10, atol=1e-60
        ).sol
        self._today = self._state(0.0)[0] ** ORDERS

    def __call__(self, a: Any) -> tuple[np.ndarray, np.ndarray]:
        """D, D2, D3a, D3b and D3c along the first axis, with D(1) = 1; and their slopes in ln a."""
        ln_a = np.log(np.ravel(a))
        state = self._state(ln_a)
        growth, slope = (
            (values[:5] / self._today[:, np.newaxis]).reshape(5, *np.shape(a))
            for values in (state, self._slopes(ln_a, state))
        )
        return growth, slope

    def _slopes(self, ln_a: Any, state: np.ndarray) -> np.ndarray:
        """The state holds the five factors, and then a² E dD/dlna of the first four."""
        d1, d2, d3a, d3b = state[:4]
        log_expansion = self._log_expansion(ln_a)
        slopes = state[5:] * np.exp(-2 * ln_a - log_expansion)
        pulls = np.array([d1, d2 - d1**2, d3a - 2 * d1**3, d3b - 2 * d1 * (d2 - d1**2)])
        pulls *= 1.5 * self._omega_m * np.exp(-ln_a - log_expansion)
        return np.concatenate([slopes, [d1 * slopes[1] - d2 * slopes[0]], pulls])
