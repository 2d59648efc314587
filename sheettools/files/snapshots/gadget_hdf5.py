"""The HDF5 snapshots of GADGET-2, -3 and -4, AREPO, GIZMO and SWIFT, and of their generators."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import attributes, damage_named, open_hdf5, require_filters
from sheettools.files.product import kind_of, require_kind
from sheettools.files.sets import mark_of
from sheettools.files.snapshots import links
from sheettools.files.snapshots.header import MEGAPARSEC_CM, SOLAR_MASS_G
from sheettools.files.snapshots.parts import Field, Stated

DATASETS = {
    "position": ("Coordinates",),
    "velocity": ("Velocities", "Velocity"),
    "ids": ("ParticleIDs",),
    "mass": ("Masses", "Mass"),
    "lagrangian": ("LagrangianCoordinates",),
    "class": ("Class",),
    "stage": ("Stage",),
}
CARRIED = "lagrangian", "class", "stage"
SWIFT_LENGTH = "Unit length in cgs (U_L)"
MASSLESS_NEUTRINOS = 1e-4  # an Omega_nu below this is radiation
GROUPS = "Header", "Cosmology", "Units", "Parameters", "RuntimePars", "ICs_parameters", "/"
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
    "omega_nu": "omeganu0 omega0nu omeganu omeganeutrino omeganeutrinos",
    "w0": "w0 w0de w0fld dew0 darkenergyw0 wde darkenergyw darkenergyparam darkenergyconstantw",
    "wa": "wa wade wafld dewa darkenergywa",
    "w": "w",  # in SWIFT, its value at the snapshot's time
    # GADGET's units of length and mass are still to be divided by h; GIZMO's and SWIFT's are not.
    "length": "unitlengthincm",
    "mass": "unitmassing",
    "true_length": "unitlengthincgsul unitlengthincgs internalunitsystemunitlengthincgs",
    "true_mass": "unitmassincgsum unitmassincgs internalunitsystemunitmassincgs",
    "true_time": "unittimeincgsut unittimeincgs",
    "time": "unittimeins",
    "speed": "unitvelocityincmpers unitvelocityincmpersec unitvelocityincgs "
    "internalunitsystemunitvelocityincgs",
}
# On a dataset of AREPO or GADGET-4, EAGLE, and SWIFT: its unit in cgs, and the power of h in that.
DATASET_UNITS = {
    "to_cgs": "h_scaling",
    "CGSConversionFactor": "h-scale-exponent",
    "Conversion factor to CGS (not including cosmological corrections)": "h-scale exponent",
}


class Hdf5Part:
    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._file: h5py.File | None = open_hdf5(path, name)
        self._datasets: dict[str, h5py.Dataset] = {}
        try:
            with damage_named(name):
                self.stated = _as_cut(_stated(self.file, name), self.file, name)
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
            if field in CARRIED and field not in self.stated.carried:
                continue
            if field == "mass" and self.stated.masses[kind]:
                names = names[:1]  # beside a mass in the header, Mass only repeats it
            paths = [f"{group}/{name}" for name in names]
            paths = [path for path in paths if links.holds(self.file, path, self.name)]
            if paths:
                found[field] = paths[0]
                self._check(field, paths[0], count)
            elif field != "mass":
                raise BadInput(f"{self.name}: /{group}/{names[0]} is missing: not a whole snapshot")
        return found

    def _check(self, field: str, path: str, count: int) -> None:
        dataset = self.file[path]
        shape = (count, 3) if field in ("position", "velocity", "lagrangian") else (count,)
        is_whole = field in ("ids", "class", "stage")
        kind = h5py.h5t.INTEGER if is_whole else h5py.h5t.FLOAT
        if not isinstance(dataset, h5py.Dataset) or dataset.id.get_type().get_class() != kind:
            wanted = "integers" if is_whole else "floating-point numbers"
            raise BadInput(f"{self.name}: /{path} does not hold {wanted}")
        claim = f"{self.name}: the header claims {count} particles, but /{path}"
        if dataset.shape != shape:
            raise BadInput(f"{claim} has the shape {dataset.shape}: the file is damaged")
        require_filters(dataset, self.name)
        is_needed = dataset.is_virtual or field in ("position", "ids")  # others may be a fill value
        if is_needed and not links.is_written(dataset, self.name):
            raise BadInput(f"{claim} holds fewer: the file was not written to its end")


def _as_cut(stated: Stated, file: h5py.File, name: str) -> Stated:
    """A lone file from which particles were taken may have kept the counts that it had."""
    counts, stale = list(stated.counts), {}
    for kind, count in enumerate(stated.counts if stated.files == 1 else ()):
        group, which = f"PartType{kind}", f"type {kind}" if kind else "gas"
        claim = f"the header claims {count} particles of {which}, but /{group}"
        if count and not links.holds(file, group, name):
            counts[kind], stale[kind] = 0, f"{claim}/Coordinates is missing"
        elif count:
            keys = (key for field in DATASETS if field != "mass" for key in DATASETS[field])
            found = (file.get(f"{group}/{key}") for key in keys)
            lengths = [own.shape[0] for own in found if isinstance(own, h5py.Dataset) and own.shape]
            if len(lengths) > 2 and min(lengths) == max(lengths) < count:
                counts[kind], stale[kind] = lengths[0], f"{claim} holds {lengths[0]}"
    return replace(stated, counts=tuple(counts), stale=stale)


def _numbers(value: Any) -> list[Any]:
    """Scalars come as arrays of length 1 from some programs."""
    values = value if isinstance(value, list) else [value]
    return values if all(isinstance(item, int | float) for item in values) else []


def _parameters(file: h5py.File) -> dict[str, list[float]]:
    """Every value that the file gives for each parameter, even as text."""
    found: dict[str, list[float]] = {}
    for group in GROUPS:
        for key, value in attributes(file, group).items():
            spelling = re.sub(r"^cosmology|[^a-z0-9]", "", key.lower())
            with suppress(TypeError, ValueError, IndexError):
                number = float(value[0] if isinstance(value, list) else value)
                found.setdefault(spelling, []).append(number)
    return {
        parameter: [value for spelling in spellings.split() for value in found.get(spelling, ())]
        for parameter, spellings in SPELLINGS.items()
    }


def _dataset_unit(file: h5py.File, field: str) -> tuple[float | None, bool]:
    """The unit in cgs that a dataset of type 1 states, and whether it is free of h."""
    for name in DATASETS[field]:
        if isinstance(dataset := file.get(f"PartType1/{name}"), h5py.Dataset):
            values = attributes(dataset)
            for unit, power in DATASET_UNITS.items():
                if any(size := _numbers(values.get(unit))[:1]):
                    return float(size[0]), _numbers(values.get(power)) == [0]
    return None, False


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
    parameters = _parameters(file)

    def parameter(key: str, blank: float = 0.0) -> float | None:
        """The first value that is not `blank`, or else that, if there is any."""
        return min(parameters[key], key=lambda value: value == blank, default=None)

    hubble, omega_b, omega_cdm = (parameter(k) or None for k in ("hubble", "omega_b", "omega_cdm"))
    h_free = swift or bool(parameter("true_length") and not parameter("length"))
    length, mass, time = (parameter("true_" * h_free + key) for key in ("length", "mass", "time"))
    speed = length / time if length and time else None
    speed = (speed or parameter("speed")) if swift else (parameter("speed") or speed)
    if not length:
        length, lacks_h = _dataset_unit(file, "position")
        h_free = h_free or lacks_h
    mass, speed = (
        mass or _dataset_unit(file, "mass")[0],
        speed or _dataset_unit(file, "velocity")[0],
    )
    # GADGET-4 has H0 = Hubble HubbleParam, and may put h into the first, which frees units of it.
    h_in_units = 1.0
    if (hubble_unit := stated("Hubble")) and length and speed and not swift:
        h_in_units = hubble_unit * (speed / 1e7) / (length / MEGAPARSEC_CM)
        h_in_units = h_in_units if 0.2 < h_in_units < 0.999 else 1.0
    if h_free and not swift and "GIZMO_version" in header and hubble and hubble < 5:
        h_free, to_mpc_h = False, hubble  # back to the units of its run, which hide an h
    else:
        to_mpc_h = h_in_units
    omega_nu = parameter("omega_nu")
    omega_m = omega_cdm + (omega_b or 0) if omega_cdm else parameter("omega_m") or None
    w0 = parameter("w0" if parameters["w0"] else "w", blank=-1.0)
    omega_r = parameter("omega_r") or sum(parameter(key) or 0 for key in ("omega_g", "omega_ur"))
    files = stated("NumFilesPerSnapshot") or 1
    is_part = bool(kind_of(file) and stated("IsPart"))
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
        omega_nu=None if abs(omega_nu or 0) < MASSLESS_NEUTRINOS else omega_nu,
        hubble=hubble and hubble * h_in_units,
        sigma8=stated("Sigma8") if kind_of(file) else None,
        ns=next(iter(_numbers(header.get("PrimordialIndex"))), None),
        dark_energy=(-1.0 if w0 is None else w0, parameter("wa") or 0.0),
        length_unit=length and length / MEGAPARSEC_CM * to_mpc_h,
        mass_unit=mass and mass / SOLAR_MASS_G * to_mpc_h,
        velocity_unit=speed and speed / 1e5,
        h_free=h_free,
        swift=swift,
        mark=mark_of(file) if kind_of(file) else None,
        is_part=is_part,
        carried=tuple(f for f in CARRIED if is_part and f"PartType1/{DATASETS[f][0]}" in file),
    )


def _format(file: h5py.File, swift: bool) -> str:
    if kind_of(file):
        return "sheettools HDF5"
    if swift:
        return "SWIFT HDF5"
    header = attributes(file, "Header")
    if "VORONOI" in attributes(file, "Config") or "haveBaryons" in header:
        return "AREPO HDF5"
    if "GIZMO_version" in header:
        return "GIZMO HDF5"
    return "GADGET-4 HDF5" if "Parameters" in file and "Omega0" not in header else "GADGET HDF5"
