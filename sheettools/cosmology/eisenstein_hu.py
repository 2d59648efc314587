"""The transfer function of Eisenstein & Hu (1998, ApJ 496, 605), with baryon wiggles.

Numbers in comments are those of their equations, where k is in 1/Mpc.
"""

import numpy as np

from sheettools.cosmology.background import CMB_TEMPERATURE, Cosmology

LEAST_BARYON_SHARE = 1e-9  # the sound horizon's formula is 0/0 without baryons


def log_power(cosmology: Cosmology, k: np.ndarray) -> np.ndarray:
    """ln P at k in h/Mpc, up to a constant."""
    return cosmology.ns * np.log(k) + np.log(transfer(cosmology, k) ** 2)


def transfer(cosmology: Cosmology, k: np.ndarray) -> np.ndarray:
    """T at k in h/Mpc."""
    k = k * cosmology.hubble
    matter = np.float64(cosmology.omega_m * cosmology.hubble**2)
    f_b = max(cosmology.omega_b / cosmology.omega_m, LEAST_BARYON_SHARE)
    f_c, baryons, theta = 1 - f_b, f_b * matter, CMB_TEMPERATURE / 2.7

    z_eq, k_eq = 2.5e4 * matter / theta**4, 0.0746 * matter / theta**2  # 2, 3
    b1, b2 = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674), 0.238 * matter**0.223
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + b1 * baryons**b2)  # 4
    r_drag, r_eq = (31500 * baryons / (theta**4 * z) for z in (z_drag, z_eq))  # 5
    ratio = (np.sqrt(1 + r_drag) + np.sqrt(r_drag + r_eq)) / (1 + np.sqrt(r_eq))
    horizon = 2 / (3 * k_eq) * np.sqrt(6 / r_eq) * np.log(ratio)  # 6
    k_silk = 1.6 * baryons**0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)  # 7
    q, ks = k / (13.41 * k_eq), k * horizon  # 10

    def pressureless(alpha: float, beta: float) -> np.ndarray:  # 19, 20
        logarithm = np.log(np.e + 1.8 * beta * q)
        return logarithm / (logarithm + (14.2 / alpha + 386 / (1 + 69.9 * q**1.08)) * q**2)

    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12 * matter) ** 0.424 * (1 + (45 * matter) ** -0.582)
    alpha_c = a1**-f_b * a2 ** -(f_b**3)  # 11
    b1, b2 = 0.944 / (1 + (458 * matter) ** -0.708), (0.395 * matter) ** -0.0266
    beta_c = 1 / (1 + b1 * (f_c**b2 - 1))  # 12
    blend = 1 / (1 + (ks / 5.4) ** 4)  # 18
    cold = blend * pressureless(1, beta_c) + (1 - blend) * pressureless(alpha_c, beta_c)  # 17

    y = (1 + z_eq) / (1 + z_drag)
    root = np.sqrt(1 + y)
    g = y * (-6 * root + (2 + 3 * y) * np.log((root + 1) / (root - 1)))  # 15
    alpha_b = 2.07 * k_eq * horizon * (1 + r_drag) ** -0.75 * g  # 14
    beta_b = 0.5 + f_b + (3 - 2 * f_b) * np.sqrt((17.2 * matter) ** 2 + 1)  # 24
    phase = ks / np.cbrt(1 + (8.41 * matter**0.435 / ks) ** 3)  # 22, 23
    damped = alpha_b * np.exp(-((k / k_silk) ** 1.4)) / (1 + (beta_b / ks) ** 3)
    acoustic = (pressureless(1, 1) / (1 + (ks / 5.2) ** 2) + damped) * np.sin(phase) / phase  # 21
    return f_b * acoustic + f_c * cold  # 16
