"""Writing a snapshot, which is also a GADGET HDF5 file, a few megabytes at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files import sets
from sheettools.files.atomic import write_errors_named
from sheettools.files.product import Destination, put, put_attributes
from sheettools.files.set_writer import Drafts, Hyperslab, write_parts
from sheettools.files.snapshots.backgrounds import write_background
from sheettools.files.snapshots.header import (
    LENGTH_ON_DISK,
    MASS_ON_DISK,
    MEGAPARSEC_CM,
    SOLAR_MASS_G,
    Header,
    Lattice,
    Particles,
    sheet_side,
    sheet_unit,
    wrapped,
)
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.streaming import PIECE_BYTES, planes
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box

LENGTH_CM, MASS_G = LENGTH_ON_DISK * MEGAPARSEC_CM, MASS_ON_DISK * SOLAR_MASS_G
VECTOR_BYTES = 3 * 8
SMALLEST_OMEGA_LAMBDA = 1e-30  # at exactly 0, yt drops all factors of a and h

# Units; then for pynbody the symbol, the size in cgs, and the powers of a and h.
PARTICLE_UNITS = {
    "Coordinates": ("kpc/h", "U_L", LENGTH_CM, 1.0, -1.0),
    "Velocities": ("sqrt(a) km/s", "U_V", 1e5, 0.5, 0.0),
    "ParticleIDs": ("1", "id", 1.0, 0.0, 0.0),
    "Mass": ("1e10 Msun/h", "U_M", MASS_G, 0.0, -1.0),
}

_Block = tuple[str, tuple[int, ...], tuple[int, ...], Particles]  # as a Hyperslab, of a group


@dataclass(frozen=True)
class SheetOutput:
    lattice: Lattice  # of the tracers
    blocks: Iterable[tuple[str, Box, np.ndarray]]
    children: Iterable[Hyperslab] = ()


def write_snapshot(
    destination: Destination,
    header: Header,
    lattice: Lattice | None,
    particles: Iterable[Any],
    sheet: SheetOutput | None = None,
    settings: Mapping[str, Any] | None = None,
    log: Mapping[str, tuple[Any, str]] | None = None,
    precise: bool = False,
) -> None:
    """Collective. Arrays may have any size; they are cut up, and never changed.

    `particles` holds this rank's (box, displacement, velocity), or of a zoom or with no lattice
    its (first row, Particles). `precise` stores them as float64. /Sheet keeps the types it is
    given; where it is given nothing, floats are NaN.
    """
    real = np.float64 if precise else np.float32
    if lattice is None or header.is_zoom:
        blocks = _runs_of_rows(particles, header)
    else:
        blocks = _blocks_of_sites(particles, header, lattice)
    slabs: Iterable[Hyperslab] = (slab for block in blocks for slab in _stored(block, header, real))
    if sheet:
        slabs = itertools.chain(slabs, _stored_sheet(sheet, header.a), sheet.children)
    files = destination.files

    @contextmanager
    def new_file(part: int) -> Iterator[h5py.File]:
        rows = _rows_of_part(header, lattice, part, files)
        with blank(part) as file:
            write_header(file, header, rows, files)
            create_particles(file, header, rows, _id_type(header, lattice), real)
            if lattice:
                _state_lattice(file.create_group("Lattice"), lattice)
            if sheet:
                _state_lattice(file.create_group("Sheet"), sheet.lattice)
            if settings:
                put_attributes(file.create_group("Run"), settings)
            for name, (values, units) in log.items() if log and part == 0 else ():
                put(file, f"Log/{name}", values, units)
            yield file

    def describe(path: str, dtype: np.dtype) -> tuple[str, float | None]:
        outside = np.nan if sheet and sheet.lattice.window and dtype.kind == "f" else None
        return sheet_unit(path.partition("/")[2], header.a)[1], outside

    with _replacing(destination, header) as blank:
        write_parts(files, new_file, slabs, describe)


@contextmanager
def _replacing(
    destination: Destination, header: Header
) -> Iterator[Callable[[int], AbstractContextManager[h5py.File]]]:
    """A way to open new files, which then take the place of an older snapshot in any number."""
    base, files = destination.path, destination.files
    if base is None or files == 1:
        yield lambda _: destination.hdf5("snapshot", header.history)
        ranks.on_first(lambda: _remove(sets.parts_beside(base) if base else ()))
        return
    with Drafts(base, files, lambda mark: sets.numbered(base, mark.part)) as drafts:
        yield lambda part: drafts.hdf5(part, "snapshot", header.history)
        # All of the old goes first, since other codes would open a mix of old and new.
        names = [base, *map(drafts.path, range(files))]
        ranks.on_first(lambda: _remove([*names, *sets.parts_beside(base)]))
        drafts.publish()


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with write_errors_named(str(path)):
            path.unlink(missing_ok=True)


def _rows_of_part(
    header: Header, lattice: Lattice | None, part: int, files: int
) -> tuple[range, range]:
    """Its rows of each of the two types. A lattice is cut between planes."""
    unit = lattice.n**2 if lattice and not header.is_zoom else 1
    fine = sets.share(header.fine_count // unit, part, files)
    coarse = sets.share(header.count - header.fine_count, part, files)
    return range(fine.start * unit, fine.stop * unit), coarse


def _id_type(header: Header, lattice: Lattice | None) -> type:
    largest = 2 * header.levels[0].n ** 3 if header.is_zoom else header.count
    return np.uint32 if lattice and largest < 2**32 else np.uint64


def _stored(block: _Block, header: Header, real: type) -> Iterator[Hyperslab]:
    (group, grid, start, particles), side = block, header.box / LENGTH_ON_DISK
    position = np.divide(particles.position, LENGTH_ON_DISK, dtype=np.float64)
    yield Hyperslab(f"{group}/Coordinates", grid, start, wrapped(position, side, real))
    velocity = np.divide(particles.velocity, header.a**0.5, dtype=np.float64)
    yield Hyperslab(f"{group}/Velocities", grid, start, velocity.astype(real, copy=False))
    yield Hyperslab(f"{group}/ParticleIDs", grid, start, particles.ids)


def _runs_of_rows(particles: Iterable[Any], header: Header) -> Iterator[_Block]:
    rows = PIECE_BYTES // VECTOR_BYTES
    for first, whole in particles:
        group, row, count = "PartType1", int(first), header.fine_count
        if row >= count:
            group, row, count = "PartType2", row - count, header.count - count
        for start in range(0, len(whole.ids), rows):
            part = Particles(*(array[start : start + rows] for array in whole))
            yield group, (count,), (row + start,), part


def _blocks_of_sites(
    particles: Iterable[Any], header: Header, lattice: Lattice
) -> Iterator[_Block]:
    """A rank's domain of a box is no run of rows, so it is written as a part of the lattice."""
    for whole, displacement, velocity in particles:
        for box, part in planes(whole, VECTOR_BYTES):
            ix, iy, iz = box.indices()
            ids = (1 + (ix * lattice.n + iy) * lattice.n + iz).astype(_id_type(header, lattice))
            position = lattice.points(box, header.box)
            position += displacement[part]
            yield "PartType1", lattice.shape, box.start, Particles(position, velocity[part], ids)


def _stored_sheet(sheet: SheetOutput, a: float) -> Iterator[Hyperslab]:
    for name, whole, array in sheet.blocks:
        unit, _ = sheet_unit(name, a)
        grid = tuple(sheet_side(name, side) for side in sheet.lattice.shape)
        for box, part in planes(whole, array.nbytes // max(whole.cells, 1)):
            values = array[part] if unit == 1 else array[part] / array.dtype.type(unit)
            values = values.view(np.uint8) if values.dtype == bool else values
            yield Hyperslab(f"Sheet/{name}", grid, box.start, values)


def write_header(file: h5py.File, header: Header, rows: tuple[range, range], files: int) -> None:
    def by_type(dtype: type, fine: float = 0, coarse: float = 0) -> np.ndarray:
        return np.array([0, fine, coarse, 0, 0, 0], dtype)

    cosmology = header.cosmology
    counts = by_type(np.uint64, header.fine_count, header.count - header.fine_count)
    values = {
        "NumPart_ThisFile": by_type(np.uint64, *map(len, rows)),
        "NumPart_Total": counts,
        "NumPart_Total_HighWord": by_type(np.uint32),
        "MassTable": by_type(np.float64, header.particle_mass / MASS_ON_DISK),
        "Time": float(header.a),
        "Redshift": header.redshift,
        "BoxSize": header.box / LENGTH_ON_DISK,
        "NumFilesPerSnapshot": np.int32(files),
        "Omega0": float(cosmology.omega_m),
        "OmegaLambda": float(cosmology.omega_lambda) or SMALLEST_OMEGA_LAMBDA,
        "OmegaBaryon": float(cosmology.omega_b),
        "HubbleParam": float(cosmology.hubble),
        "UnitLength_in_cm": LENGTH_CM,
        "UnitMass_in_g": MASS_G,
        "UnitVelocity_in_cm_per_s": 1e5,
    }
    # A run from another code's file knows no spectrum, and must not claim the default one.
    spectrum = cosmology.sigma8, cosmology.ns
    if header.linear_spectrum is not None or spectrum != (Cosmology().sigma8, Cosmology().ns):
        values.update(Sigma8=cosmology.sigma8, PrimordialIndex=cosmology.ns)
    if header.omega_nu:
        values["OmegaNeutrino"] = float(header.omega_nu)
    file.create_group("Header").attrs.update(values)
    write_background(file["Header"], cosmology.background)
    if header.linear_spectrum is not None:
        put(file, "LinearSpectrum/k", header.linear_spectrum[0], "h/Mpc")
        put(file, "LinearSpectrum/P", header.linear_spectrum[1], "(Mpc/h)^3")
    if header.initial:
        put_attributes(file.create_group("Initial"), header.initial)


def create_particles(
    file: h5py.File, header: Header, rows: tuple[range, range], id_type: type, real: type
) -> None:
    def create(name: str, held: range, whole: int) -> h5py.Group:
        group, count = file.create_group(name), len(held)
        group.create_dataset("Coordinates", (count, 3), real)
        group.create_dataset("Velocities", (count, 3), real)
        group.create_dataset("ParticleIDs", (count,), id_type)
        # Of the finest it is never written, so it takes no room; without it pynbody warns.
        group.create_dataset("Mass", (count,), real, fillvalue=header.particle_mass / MASS_ON_DISK)
        keys = "Units", "VarDescription", "CGSConversionFactor", "aexp-scale-exponent"
        for dataset, values in PARTICLE_UNITS.items():
            group[dataset].attrs.update(zip((*keys, "h-scale-exponent"), values, strict=True))
            sets.state_share(group[dataset], held, whole)
        return group

    create("PartType1", rows[0], header.fine_count)
    if len(header.classes) == 1:
        return
    coarse = create("PartType2", rows[1], header.count - header.fine_count)
    coarse["Masses"] = coarse["Mass"]  # one dataset under both names
    first = header.fine_count + rows[1].start
    for start, stop in chunks(range(len(rows[1]))):
        coarse["Masses"][start:stop] = header.masses(first + start, first + stop) / MASS_ON_DISK
    if not header.is_zoom:
        return
    sides, counts, offsets = map(np.array, zip(*header.levels, strict=True))
    file.create_group("Levels").attrs.update(Side=sides, Count=counts, Offset=offsets.astype(float))


def _state_lattice(group: h5py.Group, lattice: Lattice) -> None:
    group.attrs.update(Side=lattice.n, Offset=float(lattice.offset))
    if lattice.window:
        group.attrs.update(WindowStart=lattice.origin, WindowShape=lattice.shape)
