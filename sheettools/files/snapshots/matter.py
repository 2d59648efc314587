"""A snapshot's mass, in the form that gravity takes."""

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.sheet import parcels
from sheettools.sheet.coordinates import to_fixed
from sheettools.sheet.matter import MASSIVE, Matter, element_nodes
from sheettools.sheet.parcels import PARCEL
from sheettools.sheet.sections import RowSection
from sheettools.sheet.state import tracer_domains

ROWS_AT_ONCE = PARCEL << 12


def read_matter(snapshot: Snapshot, use_sheet: bool) -> Matter:
    """This rank's share: all as particles, or the sheet where it is not released. Collective.

    Any snapshot on a lattice of even side has a sheet: its particles then serve as the tracers.
    """
    if not use_sheet:
        return _particles(snapshot)
    box = snapshot.header.box
    if snapshot.has_sheet and snapshot.settings.get("scheme") != "nbody":
        n, offset = snapshot.sheet_side, snapshot.sheet_offset
        domains = tracer_domains(n, "sheet")
        own = domains[ranks.rank()]
        displacement = snapshot.sheet("Displacement", own.grown(0, 1))
        elements = Box(tuple(i // 2 for i in own.start), tuple(i // 2 for i in own.stop))
        released = snapshot.sheet("Released", elements).astype(bool)
    else:
        lattice = snapshot.lattice()
        if lattice is None or lattice.n % 2:
            raise BadInput(
                f"{snapshot.name}: there is no sheet, nor a lattice of even side to span one: "
                "use its particles"
            )
        n, offset = lattice.n, lattice.offset
        domains = tracer_domains(n, "sheet")
        own = domains[ranks.rank()]
        displacement, _ = snapshot.lattice_block([domain.grown(0, 1) for domain in domains])
        released = np.zeros([side // 2 for side in own.shape], bool)
    nodes = element_nodes(to_fixed(displacement / box), own, n, offset, ~released)
    if not ranks.total(released.sum()):
        return Matter(nodes, 8 / n**3)
    fine = snapshot.lattice()
    assert fine is not None
    position, _ = snapshot.lattice_block([domain.scaled(2) for domain in domains])
    position += fine.points(own.scaled(2), box)
    particles = to_fixed(parcels.pack(position)[released.ravel()] / box)
    roles = np.full((len(particles), PARCEL), MASSIVE, np.uint8)
    return Matter(nodes, 8 / n**3, particles, roles, 1 / fine.n**3)


def _particles(snapshot: Snapshot) -> Matter:
    header = snapshot.header
    rows = RowSection.rows(header.count)
    roles = MASSIVE * parcels.filled_rows(len(rows))
    particles = np.empty((len(roles), 3, PARCEL), np.int32)
    for start in range(rows.start, rows.stop, ROWS_AT_ONCE):
        position = snapshot.positions(start, min(start + ROWS_AT_ONCE, rows.stop))
        packed = parcels.pack_rows(to_fixed(position / header.box))
        particles[(start - rows.start) // PARCEL :][: len(packed)] = packed
    return Matter(particles=particles, roles=roles, particle_mass=1 / header.count)
