"""The tree of cubes of a snapshot, as a run would build it, but without its random shift."""

import math
from dataclasses import replace

import numpy as np

from sheettools.errors import BadInput
from sheettools.evolve.settings import FINEST, SPACINGS_PER_L_MIN
from sheettools.files.kinds.tree import Tree
from sheettools.files.snapshots.matter import read_matter
from sheettools.files.snapshots.reader import Snapshot
from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.tree.settings import MESH_CELLS_A_TOP_CELL
from sheettools.parallel import ranks
from sheettools.sheet.matter import CENTRE, GHOST, Matter
from sheettools.sheet.parcels import PARCEL, filled_rows, pack_rows

ELEMENT = 8  # tracers
BYTES_A_PARTICLE = 28  # position, velocity and ID in single precision


def tree_of(snapshot: Snapshot, density: str, l_min: float | None, refine: str | None) -> Tree:
    """Collective. What is None comes from the snapshot's run, or else a run's default."""
    header, run = snapshot.header, snapshot.settings
    if l_min is not None and not FINEST * header.box <= l_min <= header.box / 2:
        span = f"from {FINEST * header.box:.3g} to {header.box / 2:.3g} Mpc/h"
        raise BadInput(f"--l-min must be {span} in this box, got {l_min}")
    on_sheet = snapshot.has_sheet and run.get("scheme") != "nbody"
    filling = header.filling
    n = snapshot.sheet_side if on_sheet else max(round(filling ** (1 / 3)), 1)
    matter = _matter(snapshot, density, on_sheet)
    smooth = on_sheet or matter.element_mass > 0
    by_ghosts = (refine or run.get("refine")) == "ghosts"
    # The largest leaves are two cells wide: a tracer's spacing, or two of the particles'.
    mesh = 2 * n if smooth else n
    if header.levels:
        mesh = run.get("mesh", 0) if run.get("force") == "cubes" else 2 * header.levels[-1].n
    elif not header.is_uniform:  # as if its particles were spread over the box
        mesh = min(n, math.ceil(header.count ** (1 / 3)))
    settings = CubeSettings(
        box=header.box,
        total_gm=1.0,
        mesh=MESH_CELLS_A_TOP_CELL * math.ceil(mesh / MESH_CELLS_A_TOP_CELL),
        l_min=l_min or run.get("l_min", header.box / n / SPACINGS_PER_L_MIN),
        leaf_mass=ELEMENT / n**3 if smooth else PARCEL / filling,
        by_ghosts=by_ghosts,
        finest_mass=0.0 if header.is_uniform else matter.particle_mass,
    )
    leaves = CubeGravity(settings).leaves(_with_ghosts(matter) if by_ghosts else matter)
    return Tree.of_shares(
        *leaves,
        header.particle_mass * filling,
        box=header.box,
        a=header.a,
        hubble=header.cosmology.hubble,
        mean_density=header.mean_density if header.is_part else None,
    )


def bytes_on_disk(snapshot: Snapshot) -> int:
    if snapshot.own_files:
        return snapshot.own_files.bytes_on_disk()
    try:
        return sum(part.path.stat().st_size for part in snapshot.parts.parts)  # type: ignore[attr-defined]
    except OSError:  # it came down a pipe
        return snapshot.header.count * BYTES_A_PARTICLE


def _matter(snapshot: Snapshot, density: str, on_sheet: bool) -> Matter:
    """auto takes a run's sheet, and makes one of a lattice that has not yet folded."""
    if density != "auto" or on_sheet:
        return read_matter(snapshot, use_sheet=density != "particles")
    lattice = snapshot.lattice()
    if lattice and lattice.n % 2 == 0 and not snapshot.header.levels:
        sheet = read_matter(snapshot, use_sheet=True)
        if not ranks.total(_folded(sheet.nodes)):
            return sheet
    return read_matter(snapshot, use_sheet=False)


def _folded(nodes: np.ndarray) -> int:
    """How often the corner of a cell at an element's central node is turned inside out."""
    centre, strides = nodes[:, :, CENTRE, None], np.array([9, 3, 1])
    edges = (sign * (nodes[:, :, CENTRE + sign * strides] - centre) for sign in (1, -1))
    return sum(int((np.linalg.det(each.astype(float)) <= 0).sum()) for each in edges)


def _with_ghosts(matter: Matter) -> Matter:
    """One ghost for each element, at its centre, and one among each 64 particles."""
    roles, centres = matter.roles.copy(), matter.nodes[:, :, CENTRE]
    # The same place in every parcel would, in a sorted file, put all the ghosts on a few planes.
    places = matter.particles[:, :, 0].sum(axis=1) % (PARCEL - 3)
    roles[np.arange(len(roles)), places] |= GHOST
    ghosts = pack_rows(centres)
    return replace(
        matter,
        particles=np.concatenate([matter.particles, ghosts]),
        widths=None if matter.widths is None else np.pad(matter.widths, (0, len(ghosts))),
        roles=np.concatenate([roles, GHOST * filled_rows(len(centres))]),
    )
