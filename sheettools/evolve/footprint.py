"""The memory that a run needs, and the messages that it sends, from the sizes of its arrays."""

import math
from dataclasses import dataclass

from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.settings import RunSettings
from sheettools.sheet.state import tracer_domains

INTERPRETER = 230e6  # Python, numba, HDF5, and a few pieces on their way to a file
WANDERING = 2.0  # Mpc/h, by which a domain's mass spreads beyond each of its faces

# Bytes
BODY = 26  # position, velocity, role and rung
TANGENT, DVQ = 88, 120  # Dxq and its history; Dvq and the factors of the basis
SHEET = 75  # a tracer: element nodes, bounds, and the displacement with its margin
CELL, TRANSPOSE = 10, 8  # a mesh cell: slab, modes and Green's function; buffers between ranks


@dataclass(frozen=True)
class Footprint:
    memory: float  # bytes, on the rank with the most
    mesh_traffic: float  # bytes that it sends in a step
    tree_traffic: float  # and for the tree, when every body is active


def footprint(settings: RunSettings, n: int, box: float, parts: int) -> Footprint:
    """For n³ tracers on this many ranks."""
    domain = max(tracer_domains(n, settings.scheme, parts), key=lambda domain: domain.cells)
    tracers, mesh = domain.cells, settings.mesh
    bodies = tracers * (9 if settings.scheme == "release" else 1)
    followed = bodies if settings.gde == "all" else tracers
    if settings.gde == "none":
        memory: float = TANGENT * followed * (settings.scheme != "nbody")
    else:
        memory = (TANGENT + DVQ) * followed
    memory += BODY * bodies + SHEET * tracers * (settings.scheme != "nbody")
    kept, sent = FORCES[settings.force].footprint(settings, bodies)
    memory, foreign = memory + kept, 1 - 1 / parts
    slab = -(-mesh // parts) * mesh**2
    patch = 4 * math.prod(
        min(side / n + 2 * WANDERING / box, 1) * mesh + 3 for side in domain.shape
    )
    traffic = 2 * foreign * (patch + 4 * slab)
    buffers = foreign * max(TRANSPOSE * slab + 4 * slab, 2 * patch)
    return Footprint(INTERPRETER + memory + CELL * slab + patch + buffers, traffic, foreign * sent)
