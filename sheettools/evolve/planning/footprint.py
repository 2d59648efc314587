"""The memory that a run needs, and the messages that it sends, from the sizes of its arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.settings import RunSettings
from sheettools.files.snapshots.header import Level
from sheettools.sheet.lattice import Lattice
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.pool import pool_size

INTERPRETER = 230e6  # Python, numba, HDF5, and a few pieces on their way to a file
WANDERING = 2.0  # Mpc/h, by which a domain's mass spreads beyond each of its faces

# Bytes
BODY = 30  # position, velocity, role, rung and weight
TANGENT, DVQ = 88, 120  # Dxq and its history; Dvq and the factors of the basis
SHEET = 75  # a tracer: element nodes, bounds, and the displacement with its margin
WINDOW, COARSE = 200, 60  # in a zoom: a fine body, while it is read or written; a coarse one
SHAPE = 12  # the widths of a cloud
CHILD = 120  # copies of a body in the pool, while that is sorted or written
CELL, TRANSPOSE = 6, 8  # a mesh cell: slab and Green's function; buffers between ranks


@dataclass(frozen=True)
class Footprint:
    memory: float  # bytes, on the rank with the most
    mesh_traffic: float  # bytes that it sends in a step
    tree_traffic: float  # and for the tree, when every body is active


def footprint(
    settings: RunSettings, n: int, box: float, parts: int, levels: Sequence[Level] = ()
) -> Footprint:
    """For n³ tracers, or a zoom of these levels, on this many ranks."""
    domains = Lattice(n).domains(settings.scheme != "nbody", parts)
    domain = max(domains, key=lambda domain: domain.cells)
    tracers, mesh = domain.cells, settings.mesh
    bodies = tracers * (9 if settings.scheme == "release" else 1)
    if levels:  # its slabs are uneven, and an output fills the window around its region
        tracers = min(2 * levels[0].count // parts, levels[0].count)
        bodies = tracers * (1 if settings.scheme == "nbody" else 9)
    followed = bodies if settings.gde == "all" else tracers
    if settings.gde == "none":
        memory: float = TANGENT * followed * (settings.scheme != "nbody")
    else:
        memory = (TANGENT + DVQ) * followed
    memory += BODY * bodies + SHEET * tracers * (settings.scheme != "nbody")
    if levels:
        coarse = sum(level.count for level in levels[1:]) // parts
        memory, bodies = memory + WINDOW * bodies + COARSE * coarse, bodies + coarse
    pool = PARCEL * pool_size(tracers // 8, settings.sheet_levels or 0)
    memory, bodies = memory + (BODY + CHILD) * pool, bodies + pool
    if settings.sheet_levels and not FORCES[settings.force].individual_steps:  # were all divided
        memory += SHAPE * bodies
    kept, sent = FORCES[settings.force].footprint(settings, bodies, parts)
    memory, foreign = memory + kept, 1 - 1 / parts
    slab = -(-mesh // parts) * mesh**2
    patch = 4 * math.prod(
        min(side / n + 2 * WANDERING / box, 1) * mesh + 3 for side in domain.shape
    )
    patch = 4 * (mesh + 3) ** 3 if levels else patch
    traffic = 2 * foreign * (patch + 4 * slab)
    buffers = foreign * max(TRANSPOSE * slab + 4 * slab, 2 * patch)
    return Footprint(INTERPRETER + memory + CELL * slab + patch + buffers, traffic, foreign * sent)
