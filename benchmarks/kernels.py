"""The rate of each main kernel on one core, as a share of that core's measured limits.

    python -m benchmarks.kernels

Operations are those of the formulas, a fused multiply-add being two. Bytes are those that must
move: each array once. A kernel can pass neither limit, so the larger share is the one that counts.
"""

import math
import timeit
from collections.abc import Callable

import numpy as np

from benchmarks.timing import row
from sheettools.evolve.kicks import kick_tangent_parcels
from sheettools.gravity.cubes import sums
from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.mesh.convolution import Convolution
from sheettools.gravity.mesh.deposit import density
from sheettools.gravity.mesh.solver import Mesh
from sheettools.kernels.compiler import kernel
from sheettools.kernels.lanes import WIDTH, floats, total
from sheettools.parallel import threads
from sheettools.sheet import parcels
from sheettools.sheet.bodies import Tangents
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.matter import Matter

N, SOURCES, TARGETS = 128, 256, 4096


def best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=6))


@kernel
def multiply_add(rounds: int, x: float) -> float:
    """Ten independent chains, which keep the arithmetic units full."""
    a, b, c, d, e = floats(1), floats(2), floats(3), floats(4), floats(5)
    f, g, h, i, j = floats(6), floats(7), floats(8), floats(9), floats(10)
    for _ in range(rounds):
        a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
        f, g, h, i, j = f * x + x, g * x + x, h * x + x, i * x + x, j * x + x
    return total(a + b + c + d + e + f + g + h + i + j)


def cube_seconds(nearest: float, farthest: float) -> float:
    """For one pair, with the cubes between these distances in sides."""
    random = np.random.default_rng(1)
    directions = random.normal(size=(SOURCES, 3))
    distances = random.uniform(nearest, farthest, SOURCES) / np.linalg.norm(directions, axis=1)
    cubes = directions * distances[:, np.newaxis], *np.ones((2, SOURCES)), 0.01 * directions
    work = lambda: sums.field_of_cubes(np.zeros((TARGETS, 3)), *cubes, 9.0)  # noqa: E731
    return best(work) / (SOURCES * TARGETS)


def main() -> None:
    threads.configure(1)
    peak = 2 * 10 * WIDTH * 10**6 / best(lambda: multiply_add(10**6, 0.5))
    source, target = np.ones((2, 1 << 26), np.float32)
    bandwidth = 2 * source.nbytes / best(lambda: np.copyto(target, source))
    row("one core", f"{peak / 1e9:.0f} Gflop/s in float32, {bandwidth / 1e9:.0f} GB/s")

    q = np.moveaxis(np.indices((N,) * 3), 0, -1) / N
    position = parcels.pack(to_fixed(q + 0.03 * np.sin(2 * np.pi * (q + 2 * q[..., [1, 2, 0]]))))
    matter = Matter(particles=position, roles=parcels.filled((N,) * 3), particle_mass=N**-3.0)
    mesh, field = Mesh(N, 1, 1), np.zeros((256, COMPONENTS, 64), "f4")
    mesh.solve(matter)
    grid, transform = density(matter, N), Convolution(N, lambda *k: 1 + 0.0 * sum(k))
    rung = np.zeros((len(position), 64), "i1")
    tangents = Tangents.undistorted(len(position), gde=True, polar=True)
    tangents.dxq[:] += np.random.default_rng(1).normal(size=tangents.dxq.shape)
    spans = [slice(i, i + len(field)) for i in range(0, len(position), len(field))]

    def interpolate() -> None:
        for span in spans:
            mesh.field(position[span], field, tide=False)

    def integrate_gde() -> None:
        tangents.drift(rung, np.zeros(1))
        for span in spans:
            kick_tangent_parcels(
                field, tangents.dxq[span], tangents.dvq[span], matter.roles, 0.0, 0.0
            )

    convolution = best(lambda: transform.apply(grid))
    for work, taken, operations, moved in (
        ("deposit, a particle", best(lambda: density(matter, N)) / N**3, 200, 29),
        ("interpolation, a particle", best(interpolate) / N**3, 470, 16),
        ("FFT there and back, a cell", convolution / N**3, 5 * math.log2(N**3), 26),
        ("GDE with angles, a tracer", best(integrate_gde) / N**3, 900, 464),
        ("exact cube, a pair", cube_seconds(0, 1.4), 1250, 0),
        ("multipole, a pair", cube_seconds(5.5, 8), 170, 0),
    ):
        shares = f"{operations / taken / peak:.0%} of the peak, {moved / taken / bandwidth:.0%}"
        row(work, f"{taken * 1e9:.1f} ns: {shares} of the bandwidth")


if __name__ == "__main__":
    main()
