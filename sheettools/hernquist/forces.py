"""The errors of force and tidal tensor at the particles of the sphere (sections 3.3, 3.4)."""

import math

import numpy as np

from sheettools.files.kinds.hernquist import Hernquist, Measures
from sheettools.gravity import field
from sheettools.hernquist import limits, model
from sheettools.hernquist.settings import SphereSettings
from sheettools.hernquist.sphere import Sphere
from sheettools.hernquist.statistics import Shells, quantiles, shell_edges


def measure_forces(settings: SphereSettings, spheres: dict[str, Sphere]) -> Hernquist:
    edges = shell_edges(settings.outermost / 4.5)
    methods = {name: field_errors(sphere, settings.seed, edges) for name, sphere in spheres.items()}
    checks = limits.check_forces(methods, settings.n)
    return Hernquist("forces", settings.recorded(False), edges, np.zeros(1), methods, checks)


def field_errors(sphere: Sphere, seed: int, edges: np.ndarray) -> Measures:
    _, force, tide = field.split(sphere.field(seed).astype(float))
    position = sphere.position
    _, true_force, true_tide = field.split(model.exact_field(position))
    if sphere.gravity.mesh:  # a periodic box lacks its mean density; the images count far less
        repulsion = 4 * math.pi / 3 * sphere.mass / sphere.gravity.box**3
        force, tide = force - repulsion * position, tide - repulsion * np.eye(3)
    force_error = (force * position).sum(1) / (true_force * position).sum(1) - 1  # eq. 30, 31
    tidal_error = np.linalg.norm(tide - true_tide, axis=(1, 2))
    tidal_error /= np.linalg.norm(true_tide, axis=(1, 2))  # eq. 32
    radius = np.linalg.norm(position, axis=1)
    shells = Shells(radius, edges)
    return {
        "Count": shells.counts,
        "ForceError": shells.quantiles(force_error),
        "TidalError": shells.quantiles(tidal_error),
        "AllForceError": quantiles(abs(force_error)),
        "OuterForceError": quantiles(force_error[radius > limits.OUTER]),
        "AllTidalError": quantiles(tidal_error),
    }
