"""Writing a snapshot, which is also a GADGET HDF5 file, a piece at a time."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files.product import Destination, put, put_attributes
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
from sheettools.files.snapshots.streaming import PIECE_BYTES, consume_on_first, planes
from sheettools.parallel.boxes import Box

LENGTH_CM, MASS_G = LENGTH_ON_DISK * MEGAPARSEC_CM, MASS_ON_DISK * SOLAR_MASS_G
SMALLEST_OMEGA_LAMBDA = 1e-30  # at exactly 0, yt drops all factors of a and h

# Units; then for pynbody the symbol, the size in cgs, and the powers of a and h.
PARTICLE_UNITS = {
    "Coordinates": ("kpc/h", "U_L", LENGTH_CM, 1.0, -1.0),
    "Velocities": ("sqrt(a) km/s", "U_V", 1e5, 0.5, 0.0),
    "ParticleIDs": ("1", "id", 1.0, 0.0, 0.0),
    "Mass": ("1e10 Msun/h", "U_M", MASS_G, 0.0, -1.0),
}

Piece = tuple[str, Box | int, np.ndarray]  # a dataset's path, a box or first row, values as stored


@dataclass(frozen=True)
class SheetOutput:
    lattice: Lattice  # of the tracers
    pieces: Iterable[tuple[str, Box, np.ndarray]]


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
    """Collective. Pieces may have any size; they are cut up, and never changed.

    `particles` holds this rank's (box, displacement, velocity), or of a zoom or with no lattice
    its (first row, Particles). `precise` stores them as float64. /Sheet keeps the types it is
    given; where it is given nothing, floats are NaN.
    """
    real = np.float64 if precise else np.float32
    if lattice is None or header.levels:
        pieces = _listed_pieces(particles, header, real)
    else:
        pieces = _lattice_pieces(particles, header, lattice, real)
    if sheet:
        pieces = itertools.chain(pieces, _sheet_pieces(sheet, header.a))

    def write(arriving: Iterator[Piece]) -> None:
        with destination.hdf5("snapshot", header.history) as file:
            _write_header(file, header)
            _create_particles(file, header, _id_type(header, lattice), real)
            if lattice:
                _state_lattice(file.create_group("Lattice"), lattice)
            if sheet:
                _state_lattice(file.create_group("Sheet"), sheet.lattice)
            if settings:
                put_attributes(file.create_group("Run"), settings)
            for name, (values, units) in (log or {}).items():
                put(file, f"Log/{name}", values, units)
            for path, where, values in arriving:
                if isinstance(where, int):
                    file[path][where : where + len(values)] = values
                elif sheet and path.startswith("Sheet/"):
                    dataset = _sheet_dataset(file, path, values, sheet.lattice, header.a)
                    dataset[where.slices] = values
                elif lattice:
                    _write_box(file[path], where, values, lattice.n)

    consume_on_first(pieces, write)


def _id_type(header: Header, lattice: Lattice | None) -> type:
    largest = 2 * header.levels[0].n ** 3 if header.levels else header.count
    return np.uint32 if lattice and largest < 2**32 else np.uint64


def _stored(particles: Particles, header: Header, real: type) -> Iterator[tuple[str, np.ndarray]]:
    side = header.box / LENGTH_ON_DISK
    position = np.divide(particles.position, LENGTH_ON_DISK, dtype=np.float64)
    yield "Coordinates", wrapped(position, side, real)
    velocity = np.divide(particles.velocity, header.a**0.5, dtype=np.float64)
    yield "Velocities", velocity.astype(real, copy=False)
    yield "ParticleIDs", particles.ids


def _listed_pieces(particles: Iterable[Any], header: Header, real: type) -> Iterator[Piece]:
    rows = PIECE_BYTES // 24
    for first, whole in particles:
        group, row = ("PartType1", first)
        if first >= header.fine_count:
            group, row = "PartType2", first - header.fine_count
        for start in range(0, len(whole.ids), rows):
            part = Particles(*(array[start : start + rows] for array in whole))
            for name, values in _stored(part, header, real):
                yield f"{group}/{name}", int(row) + start, values


def _lattice_pieces(
    particles: Iterable[Any], header: Header, lattice: Lattice, real: type
) -> Iterator[Piece]:
    for whole, displacement, velocity in particles:
        for box, part in planes(whole, 24):
            ix, iy, iz = box.indices()
            ids = (1 + (ix * lattice.n + iy) * lattice.n + iz).astype(_id_type(header, lattice))
            position = lattice.points(box, header.box)
            position += displacement[part]
            for name, values in _stored(Particles(position, velocity[part], ids), header, real):
                yield f"PartType1/{name}", box, values


def _sheet_pieces(sheet: SheetOutput, a: float) -> Iterator[Piece]:
    for name, whole, array in sheet.pieces:
        unit, _ = sheet_unit(name, a)
        for box, part in planes(whole, array.nbytes // max(whole.cells, 1)):
            values = array[part] if unit == 1 else array[part] / array.dtype.type(unit)
            yield f"Sheet/{name}", box, values.view(np.uint8) if values.dtype == bool else values


def _sheet_dataset(
    file: h5py.File, path: str, values: np.ndarray, lattice: Lattice, a: float
) -> h5py.Dataset:
    if path not in file:
        name = path.removeprefix("Sheet/")
        shape = tuple(sheet_side(name, side) for side in lattice.shape) + values.shape[3:]
        outside = np.nan if lattice.window and values.dtype.kind == "f" else None
        file.create_dataset(path, shape, values.dtype, fillvalue=outside)
        file[path].attrs["Units"] = sheet_unit(name, a)[1]
    return file[path]


def _write_box(dataset: h5py.Dataset, box: Box, values: np.ndarray, n: int) -> None:
    """Write a box of the lattice into a dataset that has a row a site."""
    (x0, y0, z0), (_, ny, nz) = box.start, box.shape
    for ix, plane in enumerate(values, x0):
        first = (ix * n + y0) * n + z0
        rows = slice(first, first + ny * n) if nz == n else h5py.MultiBlockSlice(first, n, ny, nz)
        dataset[rows] = plane.reshape(ny * nz, *values.shape[3:])


def _write_header(file: h5py.File, header: Header) -> None:
    def by_type(dtype: type, fine: float = 0, coarse: float = 0) -> np.ndarray:
        return np.array([0, fine, coarse, 0, 0, 0], dtype)

    cosmology = header.cosmology
    counts = by_type(np.uint64, header.fine_count, header.count - header.fine_count)
    values = {
        "NumPart_ThisFile": counts,
        "NumPart_Total": counts,
        "NumPart_Total_HighWord": by_type(np.uint32),
        "MassTable": by_type(np.float64, header.particle_mass / MASS_ON_DISK),
        "Time": float(header.a),
        "Redshift": header.redshift,
        "BoxSize": header.box / LENGTH_ON_DISK,
        "NumFilesPerSnapshot": np.int32(1),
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
    file.create_group("Header").attrs.update(values)
    write_background(file["Header"], cosmology.background)
    if header.linear_spectrum is not None:
        put(file, "LinearSpectrum/k", header.linear_spectrum[0], "h/Mpc")
        put(file, "LinearSpectrum/P", header.linear_spectrum[1], "(Mpc/h)^3")
    if header.initial:
        put_attributes(file.create_group("Initial"), header.initial)


def _create_particles(file: h5py.File, header: Header, id_type: type, real: type) -> None:
    def create(name: str, count: int) -> h5py.Group:
        group = file.create_group(name)
        group.create_dataset("Coordinates", (count, 3), real)
        group.create_dataset("Velocities", (count, 3), real)
        group.create_dataset("ParticleIDs", (count,), id_type)
        # Of the finest it is never written, so it takes no room; without it pynbody warns.
        group.create_dataset("Mass", (count,), real, fillvalue=header.particle_mass / MASS_ON_DISK)
        keys = "Units", "VarDescription", "CGSConversionFactor", "aexp-scale-exponent"
        for dataset, values in PARTICLE_UNITS.items():
            group[dataset].attrs.update(zip((*keys, "h-scale-exponent"), values, strict=True))
        return group

    create("PartType1", fine := header.fine_count)
    if not header.levels:
        return
    coarse = create("PartType2", header.count - fine)
    coarse["Masses"] = coarse["Mass"]  # one dataset under both names
    for start, stop in chunks(range(fine, header.count)):
        coarse["Masses"][start - fine : stop - fine] = header.masses(start, stop) / MASS_ON_DISK
    sides, counts, offsets = map(np.array, zip(*header.levels, strict=True))
    file.create_group("Levels").attrs.update(Side=sides, Count=counts, Offset=offsets.astype(float))


def _state_lattice(group: h5py.Group, lattice: Lattice) -> None:
    group.attrs.update(Side=lattice.n, Offset=float(lattice.offset))
    if lattice.window:
        group.attrs.update(WindowStart=lattice.origin, WindowShape=lattice.shape)
