"""The dwarf's density profile beside the prompt cusp that its peak in the linear field predicts.

A peak of height δ and size R = |δ/∇²δ|^½ that collapses at a_c leaves ρ = A r^−3/2 out to
0.11 a_c R, with A = 24 ρ̄ a_c^−3/2 R^3/2 (Delos & White 2023).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import typer
from scipy.optimize import brentq, fixed_point

from sheettools import load

SPHERICAL_THRESHOLD = 1.686


def sites_of(ids: np.ndarray, n: int) -> np.ndarray:
    """On a zoom's level of side n."""
    return np.transpose(np.unravel_index(ids.astype(int) - n**3, (n,) * 3))


def linear_strain(start) -> np.ndarray:
    """−∂ψ/∂q of the first order at a = 1, on the window of the finest level."""
    lattice, cosmology, a, fine = start.lattice, start.cosmology, start.a, slice(start.fine_count)
    sites, spacing = sites_of(start.ids[fine], lattice.n), start.box / lattice.n
    moved = (start.position[fine] - sites * spacing + start.box / 2) % start.box - start.box / 2
    # The second order is twice as strong in the velocity as in the displacement.
    first = 2 * moved - start.velocity[fine] / (
        a * cosmology.expansion(a) * cosmology.growth_rate(a)
    )
    field = np.full((*lattice.shape, 3), np.nan)
    field[tuple(((sites - lattice.origin) % lattice.n).T)] = first / cosmology.growth(a)
    return -np.stack(np.gradient(field, spacing, axis=(0, 1, 2)), axis=-1)


def peak(start, halos) -> tuple[float, float]:
    """R and a_c of the highest peak among the main halo's members."""
    lattice, strain = start.lattice, linear_strain(start)
    members = (sites_of(halos.member_ids[: halos.members[0]], 2 * lattice.n) + 1) // 2
    members = (members - lattice.origin) % lattice.n
    density = np.trace(strain, axis1=3, axis2=4)
    site = members[np.nanargmax(density[tuple(members.T)])]
    height = density[tuple(site)]
    around = sum(
        density[tuple(site + step)] for step in (*np.eye(3, dtype=int), *-np.eye(3, dtype=int))
    )
    size = np.sqrt(height / abs(around - 6 * height)) * start.box / lattice.n
    # The threshold of an ellipsoid (Sheth, Mo & Tormen 2001).
    least, middle, most = np.linalg.eigvalsh(strain[tuple(site)])
    e, p = (most - least) / (2 * height), (most + least - 2 * middle) / (2 * height)
    delay = fixed_point(lambda f: 1 + 0.47 * (5 * (e * e - p * abs(p)) * f * f) ** 0.615, 1.0)
    growth = delay * SPHERICAL_THRESHOLD / height
    return size, brentq(lambda a: start.cosmology.growth(a) - growth, start.a, 100)


def main(start: Path, sheet: Path, nbody: Path, picture: Path, dpi: int = 300) -> None:
    halos = load(sheet)
    size, collapse = peak(load(start), halos)
    amplitude, edge = 24 * (size / collapse) ** 1.5, 0.11 * collapse * size
    figure, axes = plt.subplots(figsize=(4.5, 3.4), layout="constrained")
    for catalogue, label, style in (halos, "sheet + release", "-"), (load(nbody), "N-body", "--"):
        shown = catalogue.profile_count[0] >= 10
        radius, density = catalogue.profile_radius[0, shown], catalogue.profile_density[0, shown]
        axes.loglog(1e3 * radius, density * radius**1.5 / amplitude, style, label=label)
    axes.plot([axes.get_xlim()[0], 1e3 * edge], [1, 1], "k", label="predicted prompt cusp")
    axes.axvline(1e3 * halos.r200c[0], color="0.6", linewidth=0.8, label="$R_{200c}$")
    axes.set(xlabel=r"$r$ [$h^{-1}\,$kpc]", ylabel=r"$\rho\,r^{3/2}/A$")
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=dpi)
    count = halos.m200c[0] / halos.particle_mass
    print(
        f"M200c = {halos.m200c[0]:.3g} Msun/h, or {count:.0f} particles, with "
        f"contamination {halos.contamination[0]:g}\n"
        f"its peak has R = {1e3 * size:.0f} kpc/h and collapses at a = {collapse:.2f}, "
        f"which makes a cusp out to {1e3 * edge:.2f} kpc/h"
    )


if __name__ == "__main__":
    typer.run(main)
