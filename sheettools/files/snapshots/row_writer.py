"""Writing particles that lie on no lattice, each with its own mass: a selection, or arrays."""

from collections.abc import Iterable, Mapping

import h5py
import numpy as np

from sheettools.files.product import THIRD_VERSION, raise_version
from sheettools.files.snapshots.gadget_hdf5 import DATASETS
from sheettools.files.snapshots.header import LENGTH_ON_DISK, MASS_ON_DISK, Header, wrapped
from sheettools.files.snapshots.parts import Field
from sheettools.files.snapshots.writer import create_particles, write_header

Rows = Mapping[Field, np.ndarray]  # in the units of the command line


def write_rows(
    file: h5py.File, header: Header, pieces: Iterable[Rows], real: type, weighed: bool = False
) -> None:
    """No piece may hold both fine and other particles. `weighed`: the fine ones differ in mass."""
    counts = header.fine_count, header.count - header.fine_count
    rows = range(counts[0]), range(counts[1])
    write_header(file, header, rows, 1)
    create_particles(file, header, rows, np.uint64, real)
    if weighed:
        file["Header"].attrs["MassTable"] = np.zeros(6)
        file["PartType1/Masses"] = file["PartType1/Mass"]
    if header.is_part:
        file["Header"].attrs["IsPart"] = 1
        raise_version(file, THIRD_VERSION)  # earlier releases scale it up to fill the box
    done = 0
    for piece in pieces:
        is_coarse = done >= counts[0]
        group, start = file[f"PartType{1 + is_coarse}"], done - counts[0] * is_coarse
        for field, values in piece.items():
            if field == "mass" and not (is_coarse or weighed):
                continue
            name, stored = DATASETS[field][0], _stored(field, values, header, real)
            if name not in group:
                group.create_dataset(name, (counts[is_coarse], *stored.shape[1:]), stored.dtype)
                like = group["Coordinates" if field == "lagrangian" else "ParticleIDs"]
                group[name].attrs.update(like.attrs)
            group[name][start : start + len(stored)] = stored
        done += len(piece["ids"])


def _stored(field: Field, values: np.ndarray, header: Header, real: type) -> np.ndarray:
    if field in ("position", "lagrangian"):
        return wrapped(values / LENGTH_ON_DISK, header.box / LENGTH_ON_DISK, real)
    unit = {"velocity": header.a**0.5, "mass": MASS_ON_DISK}.get(field)
    return values / unit if unit else values


def copy_records(file: h5py.File, source: h5py.File) -> None:
    """The settings and the log of the run that some particles come from."""
    for name in ("Run", "Log"):
        if name in source:
            source.copy(name, file)
