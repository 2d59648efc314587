"""The linear growth of cold dark matter beside a thermal relic, over that of cold matter alone.

A mode enters the horizon in the radiation era, where the radiation's potentials φ and ψ kick
it. The relic's particles of speed v then stream over a distance s = ∫ v dτ, and their density is
the integral solution of the Boltzmann equation (Ma & Bertschinger 1995, eq. 40):

    δ = 3 <-j0(ks)/2 + ∫ [φ' j0(kΔs) - k ψ j1(kΔs)/v] dτ>

The matter's own gravity is added by Gilbert's equation, δ += 3/2 Ω_m ∫ δ_m Δη F(k v0 Δη) dτ, with
dη = dτ/a, v0 the speed kT/m today, and F the Fourier transform of the Fermi-Dirac distribution.
Baryons join at the drag epoch, and have no pressure. Lengths and times are in c/H0.
"""

from functools import cache

import numpy as np

from sheettools.cosmology.background import PHOTONS, Cosmology, radiation_density

HUBBLE_LENGTH = 2997.92458  # Mpc/h
NEUTRINO_TEMPERATURE, NEUTRINO_MASS = 1.6763e-7, 0.09406  # keV; the mass for Ω h² = 1
DRAG_EPOCH = 1 / 1060
MOMENTA = np.arange(0.15, 15, 0.3)  # in kT
PHASES = np.arange(0.05, 8, 0.1) ** 2  # kτ, until the potentials have died away
FORGOTTEN = 13.0  # k v0 Δη, beyond which the relic has no trace of its kick


def mixed_transfer(
    mass: float, fraction: float, cosmology: Cosmology
) -> tuple[np.ndarray, np.ndarray]:
    """k in h/Mpc and T at a = 1, for a relic of this mass in keV and share of the dark matter."""
    omega_m, omega_r = cosmology.omega_m, radiation_density(cosmology.hubble)
    baryons = cosmology.omega_b / omega_m
    relic = fraction * (1 - baryons)
    abundance = relic * omega_m * cosmology.hubble**2 * NEUTRINO_MASS / mass  # (T/T_ν)³
    speed = NEUTRINO_TEMPERATURE * np.cbrt(abundance) / mass
    k = np.geomspace(1e-3, 1e4, 85) * omega_r**0.5 / speed

    a = np.geomspace(1e-3 * omega_r / omega_m, 1, 301)
    hubble = np.hypot(
        cosmology.expansion(a) / 100, (0 if cosmology.omega_r else omega_r**0.5) / a**2
    )
    step = np.log(a[1] / a[0])
    dtau = step / (a * hubble)
    eta = np.cumsum(dtau / a) - dtau / a / 2
    lag = np.maximum(eta[:, np.newaxis] - eta, 0)
    pull = 1.5 * omega_m * lag * dtau
    falling = np.clip(np.log(a / DRAG_EPOCH) / step + 0.5, 0, 1)

    cold, warm = _kicked(k, a, eta, speed, omega_r, omega_m)
    mixture, alone = (1 - baryons - relic) * cold + relic * warm, (1 - baryons) * cold
    clustering, transform = 1 - baryons + baryons * falling, _fermi_dirac()
    for now in range(1, len(a)):
        streaming = np.interp(np.outer(k * speed, lag[now]), *transform)
        mixture[:, now] += (mixture * (clustering - relic * (1 - streaming))) @ pull[now]
        alone[:, now] += (alone * clustering) @ pull[now]
    return k / HUBBLE_LENGTH, mixture[:, -1] / alone[:, -1]


def _kicked(
    k: np.ndarray, a: np.ndarray, eta: np.ndarray, speed: float, omega_r: float, omega_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """δ[k, a]/3 of cold matter and of the relic, from the radiation's potentials alone."""
    from scipy.interpolate import CubicSpline

    weights = np.gradient(PHASES, edge_order=2) * np.exp(-((PHASES / 38) ** 4))  # smoothly to zero
    psi, slope = _potentials() * weights
    occupied = MOMENTA**3 / np.cosh(MOMENTA / 2) ** 2  # -q³ df/dq
    species = [
        (np.array([1e-12 * speed]), np.ones(1)),
        (speed * MOMENTA, occupied / occupied.sum()),
    ]

    def distance(a: np.ndarray, momentum: np.ndarray | float) -> np.ndarray:
        """s, if the relic has slowed long before matter takes over."""
        late = 2 * np.log((1 + np.sqrt(1 + a * omega_m / omega_r)) / 2)
        return momentum * (np.arcsinh(a / momentum) - late) / omega_r**0.5

    times = np.searchsorted(a, a[0] * 2.0 ** np.array([*range(14), 16]))
    times = np.unique(np.minimum([*times, len(a)], len(a) - 1))
    now = a[times, np.newaxis, np.newaxis]
    densities = np.zeros((2, len(k), len(times)))
    for row, wavenumber in enumerate(k):
        tau = PHASES / wavenumber
        then = omega_r**0.5 * tau + omega_m * tau**2 / 4
        for density, (momenta, shares) in zip(densities, species, strict=True):
            p = momenta[:, np.newaxis]
            end = wavenumber * distance(now, p)
            x = np.maximum(end - wavenumber * distance(then, p), 1e-100)
            j0 = np.sin(x) / x
            j1 = np.where(x < 1e-3, x / 3, (j0 - np.cos(x)) / x)
            kicks = (slope * j0 * (then < now) - psi * np.hypot(1, then / p) * j1).sum(axis=-1)
            density[row] = (kicks - np.sinc(end[..., 0] / np.pi) / 2) @ shares
        spread = wavenumber * (
            distance(a[times], speed) - distance(omega_r**0.5 / wavenumber, speed)
        )
        densities[1, row] *= np.exp(-((np.maximum(spread, 0) / FORGOTTEN) ** 8))
    cold, warm = CubicSpline(eta[times], densities, axis=2)(eta)
    return cold, warm


@cache
def _potentials() -> np.ndarray:
    """ψ and dφ/d(kτ) at the phases, among a fluid of photons and streaming neutrinos."""
    from scipy.integrate import solve_ivp

    neutrinos = 1 - PHOTONS / radiation_density(1.0)
    mu, weights = np.polynomial.legendre.leggauss(48)

    def metric(x: float, state: np.ndarray) -> tuple[complex, complex]:
        phi, photons, directions = state[0], state[1], state[3:]  # densities are δ/4
        psi = phi + 3 * neutrinos * (weights * (3 * mu**2 - 1)) @ directions / x**2
        density = (1 - neutrinos) * photons + neutrinos * weights @ directions / 2
        return psi, -(psi + 2 * density) / x - x * phi / 3

    def slopes(x: float, state: np.ndarray) -> np.ndarray:
        psi, change = metric(x, state)
        fluid = change, change - state[2] / 3, state[1] + psi
        return np.append(fluid, change - 1j * mu * (state[3:] + psi))

    x = PHASES[0]
    directions = -0.5 - 0.5j * mu * x - (3 * mu**2 - 1) * x**2 / 12
    start = np.append([1 + 0.4 * neutrinos, -0.5, x / 2], directions)
    states = solve_ivp(slopes, PHASES[[0, -1]], start, t_eval=PHASES, rtol=1e-7, atol=1e-12).y
    return np.real([metric(x, state) for x, state in zip(PHASES, states.T, strict=True)]).T


def _fermi_dirac() -> tuple[np.ndarray, np.ndarray]:
    """y and F = ∫ q² j0(qy)/(e^q + 1) dq, with F(0) = 1."""
    grid = np.append(0, np.geomspace(0.01, 100, 400))
    n = np.arange(1, 400)[:, np.newaxis]
    sums = np.cumsum((-1) ** (n + 1) * n / (n**2 + grid**2) ** 2, axis=0)[-2:].mean(axis=0)
    return grid, sums / sums[0]
