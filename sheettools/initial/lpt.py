"""Lagrangian perturbation theory (Scoccimarro 1998, MNRAS 299, 1097), with δ at a = 1:

∇²φ1 = δ        ∇²φ2 = (δ² - Σ φ1,ij²)/2        x = q - D ∇φ1 + D2 ∇φ2

The third order (Rampf & Buchert 2012) is written with the tides t = φ1,ij and u = φ2,ij:

∇²φ3a = det t        ∇²φ3b = (tr t tr u - tr tu)/2        ∇²A_i = ε_ijk t_lj u_lk

It adds -D3a ∇φ3a - D3b ∇φ3b + D3c ∇×A.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyfftw

from sheettools.initial.modes import highest_mode
from sheettools.initial.settings import InitialSettings
from sheettools.parallel import boxes, ranks, threads
from sheettools.parallel.boxes import Box
from sheettools.parallel.fft import Transform

PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)  # the components of a tide


def factors(settings: InitialSettings) -> list[tuple[float, float]]:
    """How much of each source's inflow, -∇∇⁻², is in the displacement, and its dln/dlna.

    The last of the third order is for -∇×∇⁻².
    """
    cosmology, a = settings.cosmology, settings.a
    found = [(cosmology.growth(a), cosmology.growth_rate(a))]
    if settings.lpt > 1:
        growth, rate = cosmology.second_order_growth(a)
        found.append((-growth, rate))
    if settings.lpt > 2:
        *longitudinal, (growth, rate) = cosmology.third_order_growth(a)
        found += [*longitudinal, (-growth, rate)]
    return found


def displace(
    settings: InitialSettings, density: np.ndarray, fft: Transform
) -> tuple[np.ndarray, np.ndarray]:
    """x - q in Mpc/h and the peculiar velocity in km/s, each (nx, n, n, 3), on this rank's slab."""
    sources, a = [density], settings.a
    if settings.lpt > 1:
        sources.append(second_order_source(density, fft))
    if settings.lpt > 2:
        sources += _third_order_sources(density, sources[1], fft)
    weights = factors(settings)
    displacement = _inflow(sources, [growth for growth, _ in weights], fft)
    velocity = _inflow(sources, [rate * growth for growth, rate in weights], fft)
    displacement /= settings.fundamental
    velocity *= a * settings.cosmology.expansion(a) / settings.fundamental
    return displacement, velocity


def third_order_products(first: Any, second: Any) -> list[Any]:
    """∇²φ3a, ∇²φ3b and the three components of ∇²A, from the tides in the order of PAIRS."""
    t, u = ([[s[0], s[3], s[4]], [s[3], s[1], s[5]], [s[4], s[5], s[2]]] for s in (first, second))
    cyclic = (0, 1, 2), (1, 2, 0), (2, 0, 1)
    volume = sum(t[0][i] * (t[1][j] * t[2][k] - t[1][k] * t[2][j]) for i, j, k in cyclic)
    mixed = sum(t[i][i] * (u[j][j] + u[k][k]) / 2 - t[j][k] * u[j][k] for i, j, k in cyclic)
    curl = (sum(t[m][j] * u[m][k] - t[m][k] * u[m][j] for m in range(3)) for _, j, k in cyclic)
    return [volume, mixed, *curl]


def second_order_source(density: np.ndarray, fft: Transform) -> np.ndarray:
    """The modes of ∇²φ2. Products are taken on a grid 3/2 as fine, so none aliases onto them."""
    highest = highest_mode(fft.n)
    fine = Transform(pyfftw.next_fast_len(max(fft.n, 3 * highest + 1)), np.float64)
    source = fine.backward(_resized(density, fft, fine, highest))
    source *= source

    def subtract_square(i: int, j: int) -> None:
        tide = _times(density, fft, lambda *k: k[i] * k[j])
        grid = fine.backward(_resized(tide, fft, fine, highest))

        def subtract(plane: int, _: int) -> None:
            source[plane] -= (1 if i == j else 2) * grid[plane] ** 2

        threads.over_items(subtract, range(len(grid)))

    for pair in itertools.combinations_with_replacement(range(3), 2):
        subtract_square(*pair)
    return _resized(fine.forward(source), fine, fft, highest) / (2 * fine.n**3)


def _third_order_sources(first: np.ndarray, second: np.ndarray, fft: Transform) -> list[np.ndarray]:
    """Their modes. Cubes alias onto none of them on a grid twice as fine.

    That grid is eight shifted copies of the lattice, which are taken in turn to spare memory.
    """
    totals = [np.zeros_like(first) for _ in range(5)]
    kx, ky, kz = fft.wave_numbers()
    highest = highest_mode(fft.n)

    def add(shift: tuple[int, ...]) -> None:
        phase = (abs(kx) <= highest) * np.exp(1j * np.pi / fft.n * shift[0] * kx)
        for k, offset in (ky, shift[1]), (kz, shift[2]):
            phase = phase * ((abs(k) <= highest) * np.exp(1j * np.pi / fft.n * offset * k))
        tides = [
            fft.backward(_times(shifted, fft, lambda *k, i=i, j=j: k[i] * k[j]))
            for shifted in (phase * source for source in (first, second))
            for i, j in PAIRS
        ]

        def multiply(plane: int, _: int) -> None:
            values = [tide[plane] for tide in tides]
            for grid, product in zip(
                tides, third_order_products(values[:6], values[6:]), strict=False
            ):
                grid[plane] = product

        threads.over_items(multiply, range(len(tides[0])))
        del tides[5:]
        phase = phase.conj() / (8 * fft.n**3)
        for total, grid in zip(totals, tides, strict=True):
            total += phase * fft.forward(grid)

    for shift in itertools.product((0, 1), repeat=3):
        add(shift)
    return totals


def _inflow(sources: Sequence[np.ndarray], weights: Sequence[float], fft: Transform) -> np.ndarray:
    """The weighted sum of the sources' inflows, in units of L/2π."""
    density = weights[0] * sources[0]
    for weight, source in zip(weights[1:4], sources[1:4], strict=True):
        density += weight * source
    vectors = np.empty((3, *fft.real_box.shape))
    for axis in range(3):
        modes = _times(density, fft, lambda *k, axis=axis: 1j * k[axis])
        if curl := sources[4:]:
            j, m = (axis + 1) % 3, (axis + 2) % 3
            modes += _times(curl[m], fft, lambda *k, j=j: 1j * weights[4] * k[j])
            modes -= _times(curl[j], fft, lambda *k, m=m: 1j * weights[4] * k[m])
        vectors[axis] = fft.backward(modes)
        del modes
    return np.moveaxis(vectors, 0, -1)


def _times(modes: np.ndarray, fft: Transform, numerator: Callable[..., np.ndarray]) -> np.ndarray:
    """The modes times numerator(kx, ky, kz)/k²."""
    product = np.empty_like(modes)
    all_kx, ky, kz = fft.wave_numbers()

    def multiply(plane: int, _: int) -> None:
        k = all_kx[plane], ky[0], kz[0]
        squared = np.maximum(k[0] ** 2 + k[1] ** 2 + k[2] ** 2, 1)
        np.multiply(modes[plane], numerator(*k) * (1 / squared), out=product[plane])

    threads.over_items(multiply, range(len(modes)))
    return product


def _resized(modes: np.ndarray, old: Transform, new: Transform, highest: int) -> np.ndarray:
    """The modes up to ±`highest` along each axis, laid out for another transform. Collective."""
    resized = np.zeros(new.mode_box.shape, modes.dtype)
    own = ranks.rank()
    # Negative wave numbers lie at the end of an axis: as a box, just below 0 on either grid.
    for x, y in itertools.product([range(highest + 1), range(-highest, 0)], repeat=2):
        wrap_x, wrap_y = (new.n * (span.start < 0) for span in (x, y))
        wanted = []
        for slab in new.mode_boxes:
            first = max(y.start, slab.start[1] - wrap_y)
            last = max(first, min(y.stop, slab.stop[1] - wrap_y))
            wanted.append(Box((x.start, first, 0), (x.stop, last, highest + 1)))
        first = wanted[own].start[1] + wrap_y - new.mode_box.start[1]
        out = resized[x.start + wrap_x :, first:][tuple(map(slice, wanted[own].shape))]
        boxes.fetch(modes, old.mode_boxes, wanted, (old.n, old.n, old.n // 2 + 1), out)
    return resized
