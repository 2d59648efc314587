"""The HDF5 snapshots of GADGET-2, -3 and -4, AREPO and SWIFT, and of their generators."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import attributes, damage_named, open_hdf5, require_filters
from sheettools.files.product import kind_of, require_kind
from sheettools.files.sets import mark_of
from sheettools.files.snapshots.header import MEGAPARSEC_CM, SOLAR_MASS_G
from sheettools.files.snapshots.parts import Field, Stated

DATASETS = {
    "position": ("Coordinates",),
    "velocity": ("Velocities", "Velocity"),
    "ids": ("ParticleIDs",),
    "mass": ("Masses", "Mass"),
}
SWIFT_LENGTH = "Unit length in cgs (U_L)"
COSMOLOGY_GROUPS = "Header", "Cosmology", "Parameters", "RuntimePars", "ICs_parameters", "/"
# Each code's name for a parameter, in small letters and without punctuation; the surest first.
SPELLINGS = {
    "hubble": "h hubbleparam",
    "omega_m": "omegam omega0 omegamatter omegam0",
    "omega_cdm": "omegacdm",
    "omega_b": "omegab omegabaryon",
    "omega_lambda": "omegalambda omegalambda0 omegal omegade omegade0 omegadarkenergy",
    "omega_k": "omegak omegak0 omega0k omegacurvature omegacurv curvature",
    "omega_r": "omegar omegar0 omega0r omegarad omegaradiation",
    "omega_g": "omegag omegagamma",  # photons
    "omega_ur": "omegaur",  # massless neutrinos
    "w0": "w0 w0de w0fld dew0 darkenergyw0 wde darkenergyw darkenergyparam darkenergyconstantw",
    "wa": "wa wade wafld dewa darkenergywa",
    "w": "w",  # in SWIFT, its value at the snapshot's time
}


class Hdf5Part:
    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._file: h5py.File | None = open_hdf5(path, name)
        self._datasets: dict[str, h5py.Dataset] = {}
        try:
            with damage_named(name):
                self.stated = _stated(self.file, name)
                self._paths = {kind: self._find_datasets(kind) for kind in self.stated.kinds}
        except BaseException:
            self.close()
            raise
        self.weighed = {kind for kind, paths in self._paths.items() if "mass" in paths}

    @property
    def file(self) -> h5py.File:
        if self._file is None:
            self._file = open_hdf5(self.path, self.name)
            if self.stated.mark and mark_of(self._file) != self.stated.mark:
                raise BadInput(f"{self.name}: it was replaced while it was being read: try again")
        return self._file

    def read(self, field: Field, kind: int, start: int, stop: int) -> np.ndarray:
        path = self._paths[kind][field]
        with damage_named(self.name):
            if path not in self._datasets:  # kept open, or its cache of chunks would be lost
                self._datasets[path] = self.file[path]
            if field != "ids":
                return self._datasets[path][start:stop]
            ids = np.empty(stop - start, np.uint64)  # HDF5 widens them: numpy has no 48 bits
            self._datasets[path].read_direct(ids, np.s_[start:stop])
            return ids

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._datasets = None, {}

    def _find_datasets(self, kind: int) -> dict[str, str]:
        count, group = self.stated.counts[kind], f"PartType{kind}"
        found = {}
        for field, names in DATASETS.items():
            if field == "mass" and self.stated.masses[kind]:
                names = names[:1]  # beside a mass in the header, Mass only repeats it
            paths = [f"{group}/{name}" for name in names if f"{group}/{name}" in self.file]
            if paths:
                found[field] = paths[0]
                self._check(field, paths[0], count)
            elif field != "mass":
                raise BadInput(f"{self.name}: /{group}/{names[0]} is missing: not a whole snapshot")
        return found

    def _check(self, field: str, path: str, count: int) -> None:
        dataset = self.file[path]
        shape = (count, 3) if field in ("position", "velocity") else (count,)
        kind = h5py.h5t.INTEGER if field == "ids" else h5py.h5t.FLOAT
        if not isinstance(dataset, h5py.Dataset) or dataset.id.get_type().get_class() != kind:
            wanted = "integers" if field == "ids" else "floating-point numbers"
            raise BadInput(f"{self.name}: /{path} does not hold {wanted}")
        claim = f"{self.name}: the header claims {count} particles, but /{path}"
        if dataset.shape != shape:
            raise BadInput(f"{claim} has the shape {dataset.shape}: the file is damaged")
        require_filters(dataset, self.name)
        if field in ("position", "ids") and not dataset.is_virtual and not _is_whole(dataset):
            raise BadInput(f"{claim} holds fewer: the file was not written to its end")


def _is_whole(dataset: h5py.Dataset) -> bool:
    if dataset.chunks:  # they may be compressed, so their size tells nothing
        sides = zip(dataset.shape, dataset.chunks, strict=True)
        return dataset.id.get_num_chunks() >= math.prod(-(-n // chunk) for n, chunk in sides)
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    return stored >= dataset.size * dataset.id.get_type().get_size()


def _numbers(value: Any) -> list[Any]:
    """Scalars come as arrays of length 1 from some programs."""
    values = value if isinstance(value, list) else [value]
    return values if all(isinstance(item, int | float) for item in values) else []


def _cosmology(file: h5py.File) -> dict[str, list[float]]:
    """Every value that the file gives for each parameter, even as text."""
    found: dict[str, list[float]] = {}
    for group in COSMOLOGY_GROUPS:
        for key, value in attributes(file, group).items():
            spelling = re.sub(r"^cosmology|[^a-z0-9]", "", key.lower())
            with suppress(TypeError, ValueError, IndexError):
                number = float(value[0] if isinstance(value, list) else value)
                found.setdefault(spelling, []).append(number)
    return {
        parameter: [value for spelling in spellings.split() for value in found.get(spelling, ())]
        for parameter, spellings in SPELLINGS.items()
    }


def _stated(file: h5py.File, name: str) -> Stated:
    if kind_of(file) is not None:
        require_kind(file, name, ["snapshot"])
    header = attributes(file, "Header")
    if not header:
        raise BadInput(f"{name}: this HDF5 file has no /Header, so it is not a snapshot")
    groups = [header, *(attributes(file, group) for group in ("Cosmology", "Parameters", "Units"))]

    def stated(*keys: str) -> float | None:
        """The first value that is not zero, which is how many programs leave one out."""
        values = (_numbers(group.get(key))[:1] for key in keys for group in groups)
        return next((float(value[0]) for value in values if any(value)), None)

    def by_type(key: str) -> list[Any]:
        values = _numbers(header.get(key))
        if not all(0 <= value < math.inf for value in values):
            raise BadInput(f"{name}: {key} in /Header is negative or not finite: {values}")
        return values + [0] * (len(_numbers(header["NumPart_ThisFile"])) - len(values))

    for key in ("NumPart_ThisFile", "BoxSize"):
        if not _numbers(header.get(key)):
            raise BadInput(f"{name}: /Header has no {key}, so this is not a snapshot")
    sides = _numbers(header["BoxSize"])
    if max(sides) > min(sides) * (1 + 1e-6):
        raise BadInput(f"{name}: the box is {sides}, but only cubic boxes can be used")
    words = zip(by_type("NumPart_Total"), by_type("NumPart_Total_HighWord"), strict=False)
    totals = tuple(int(low) + (int(high) << 32 if low < 2**32 else 0) for low, high in words)
    swift = header.get("Code") == "SWIFT" or stated(SWIFT_LENGTH) is not None
    if swift:
        length, mass = stated(SWIFT_LENGTH), stated("Unit mass in cgs (U_M)")
        time = stated("Unit time in cgs (U_t)")
        speed = length / time if length and time else None
    else:
        length, mass = stated("UnitLength_in_cm"), stated("UnitMass_in_g")
        speed = stated("UnitVelocity_in_cm_per_s")
    # GADGET-4 has H0 = Hubble HubbleParam, and may put h into the first, which frees units of it.
    h_in_units = 1.0
    if (hubble_unit := stated("Hubble")) and length and speed and not swift:
        h_in_units = hubble_unit * (speed / 1e7) / (length / MEGAPARSEC_CM)
        h_in_units = h_in_units if 0.2 < h_in_units < 0.999 else 1.0
    cosmology = _cosmology(file)

    def parameter(key: str, blank: float = 0.0) -> float | None:
        """The first value that is not `blank`, or else that, if there is any."""
        return min(cosmology[key], key=lambda value: value == blank, default=None)

    hubble, omega_b, omega_cdm = (parameter(k) or None for k in ("hubble", "omega_b", "omega_cdm"))
    omega_m = omega_cdm + (omega_b or 0) if omega_cdm else parameter("omega_m") or None
    w0 = parameter("w0" if cosmology["w0"] else "w", blank=-1.0)
    omega_r = parameter("omega_r") or sum(parameter(key) or 0 for key in ("omega_g", "omega_ur"))
    files = stated("NumFilesPerSnapshot") or 1
    return Stated(
        format=_format(file, swift),
        counts=tuple(map(int, by_type("NumPart_ThisFile"))),
        totals=totals,
        files=int(files) if math.isfinite(files) else -1,
        masses=tuple(map(float, by_type("MassTable"))),
        box=float(sides[0]),
        times=tuple(filter(None, map(stated, ("Time", "Scale-factor", "ExpansionFactor")))),
        redshift=next(map(float, _numbers(header.get("Redshift"))), None),
        omega_m=omega_m,
        omega_lambda=parameter("omega_lambda"),
        omega_k=parameter("omega_k"),
        omega_r=omega_r,
        omega_b=parameter("omega_b") if kind_of(file) else omega_b,  # our 0 means 0
        hubble=hubble and hubble * h_in_units,
        sigma8=stated("Sigma8") if kind_of(file) else None,
        ns=next(iter(_numbers(header.get("PrimordialIndex"))), None),
        dark_energy=(-1.0 if w0 is None else w0, parameter("wa") or 0.0),
        length_unit=length and length / MEGAPARSEC_CM * h_in_units,
        mass_unit=mass and mass / SOLAR_MASS_G * h_in_units,
        velocity_unit=speed and speed / 1e5,
        swift=swift,
        mark=mark_of(file) if kind_of(file) else None,
    )


def _format(file: h5py.File, swift: bool) -> str:
    if kind_of(file):
        return "sheettools HDF5"
    if swift:
        return "SWIFT HDF5"
    header = attributes(file, "Header")
    if "VORONOI" in attributes(file, "Config") or "haveBaryons" in header:
        return "AREPO HDF5"
    return "GADGET-4 HDF5" if "Parameters" in file and "Omega0" not in header else "GADGET HDF5"
