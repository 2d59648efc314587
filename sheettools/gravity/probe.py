"""The whole field at bodies that stand still."""

from typing import Any

import numpy as np

from sheettools.gravity.field import COMPONENTS
from sheettools.gravity.mesh.solver import Mesh
from sheettools.gravity.targets import ShortRange, Targets
from sheettools.sheet.matter import Matter
from sheettools.sheet.parcels import PARCEL, unpack_rows


def probe(
    short_range: ShortRange, solved_mesh: Mesh | None, matter: Matter, targets: Targets, seed: Any
) -> np.ndarray:
    """A row of the field for each place in the parcels (eq. B15).

    The opening criteria need an estimate of the field, so only a second call can apply them.
    """
    position = targets.position
    rows = np.zeros((len(position) * PARCEL, COMPONENTS), np.float32)
    for active, batch in short_range.fields(matter, targets, seed):
        rows[active] = batch[:, :COMPONENTS]
    if solved_mesh:
        parcels = np.empty((len(position), COMPONENTS, PARCEL), np.float32)
        solved_mesh.field(position, parcels)
        rows += unpack_rows(parcels, len(rows))
    return rows
