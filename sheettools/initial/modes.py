"""The modes of the linear density at a = 1, δ(q) = Σ δ_k exp(i k·q): random, or plane waves.

A mode's random numbers are a hash of the seed and of its integer wave vector, so they depend on
neither the size of the lattice nor how the work is divided. The Nyquist planes stay empty: a
lattice cannot hold a sine there, and without them Fourier interpolation is exact.
"""

import numpy as np

from sheettools.cosmology.spectrum import Spectrum
from sheettools.initial.settings import InitialSettings
from sheettools.parallel import threads
from sheettools.parallel.fft import Transform

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
BITS_AN_AXIS = 21


def highest_mode(n: int) -> int:
    return (n - 1) // 2


def random_field(settings: InitialSettings, spectrum: Spectrum, fft: Transform) -> np.ndarray:
    """This rank's modes of a Gaussian field, <|δ_k|²> = P/L³."""
    highest = highest_mode(settings.n)
    squares = np.arange(1, 3 * (settings.n // 2) ** 2 + 1)
    power = spectrum(settings.fundamental * np.sqrt(squares))
    rms = np.append(0, np.sqrt(power / settings.box**3)) * (-1 if settings.paired else 1)
    modes = np.zeros(fft.mode_box.shape, np.complex128)
    all_kx, ky, kz = fft.wave_numbers()

    def fill(plane: int, _: int) -> None:
        kx = all_kx[plane]
        noise = white_noise(settings.seed, kx, ky[0], kz[0], settings.fixed)
        kept = (abs(kx) <= highest) & (abs(ky[0]) <= highest) & (kz[0] <= highest)
        modes[plane] = noise * rms[kx**2 + ky[0] ** 2 + kz[0] ** 2] * kept

    threads.over_items(fill, range(len(modes)))
    return modes


def plane_waves(settings: InitialSettings, fft: Transform) -> np.ndarray:
    """This rank's modes of Σ cos(k·q)/D(A)."""
    modes = np.zeros(fft.mode_box.shape, np.complex128)
    kx, ky, kz = fft.wave_numbers()
    for wave in settings.waves:
        for i, j, k in np.multiply.outer((1, -1), wave.mode):
            where = np.ix_(kx.ravel() == i, ky.ravel() == j, kz.ravel() == k)
            modes[where] += 0.5 / settings.cosmology.growth(wave.crossing)
    return modes


def white_noise(
    seed: int, kx: np.ndarray, ky: np.ndarray, kz: np.ndarray, fixed: bool = False
) -> np.ndarray:
    """Complex Gaussian numbers of unit variance, conjugate at -k. `fixed`: of unit modulus."""
    number = (kz << 2 * BITS_AN_AXIS) + (ky << BITS_AN_AXIS) + kx  # changes sign with k
    state = mix(abs(number).astype(np.uint64) * GOLDEN) ^ key_of(seed)
    phase = np.exp(2j * np.pi * np.sign(number) * _uniform(state))
    return phase if fixed else phase * np.sqrt(-np.log(_uniform(state + GOLDEN)))


def key_of(seed: int) -> np.ndarray:
    return mix(np.array([seed], np.uint64) + GOLDEN)


def _uniform(state: np.ndarray) -> np.ndarray:
    """Numbers strictly between 0 and 1."""
    return ((mix(state) >> 12) + 0.5) / 2**52


def mix(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea & Flood 2014)."""
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
