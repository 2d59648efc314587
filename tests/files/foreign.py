"""Snapshots in other codes' formats, written from their descriptions and not by our writer."""

import struct
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
from scipy.special import hyp2f1

CRITICAL = 27.7536627  # 1e10 Msun/h per (Mpc/h)³
MPC = 3.085678e24


@dataclass(frozen=True)
class Load:
    """Particles in Mpc/h and peculiar km/s."""

    box: float
    a: float
    omega_m: float
    hubble: float
    q: np.ndarray
    displacement: np.ndarray
    velocity: np.ndarray
    ids: np.ndarray

    @property
    def mass(self):
        return self.omega_m * CRITICAL * self.box**3 / len(self.ids)

    def rows(self, index):
        arrays = ("q", "displacement", "velocity", "ids")
        return replace(self, **{name: getattr(self, name)[index] for name in arrays})

    def shuffled(self):
        return self.rows(np.random.default_rng(5).permutation(len(self.ids)))


def growing_mode(q, box, a, omega_m, amplitude):
    """Displacement and velocity of a few dozen plane waves, of about this rms density."""
    random = np.random.default_rng(1)
    modes = np.vstack([np.eye(3), 2 * np.eye(3), random.integers(-2, 3, (30, 3))])
    k = 2 * np.pi / box * modes[modes.any(axis=1)]
    waves = np.sin(q @ k.T + random.uniform(0, 2 * np.pi, len(k)))
    displacement = amplitude * (2 / len(k)) ** 0.5 * waves @ (k / (k**2).sum(axis=1)[:, None])
    e_squared = omega_m / a**3 + 1 - omega_m
    suppression = hyp2f1(1 / 3, 1, 11 / 6, -(a**3) * (1 - omega_m) / omega_m)
    rate = omega_m / (a**3 * e_squared) * (2.5 / suppression - 1.5)
    return displacement, a * 100 * e_squared**0.5 * rate * displacement


def lattice(n=8, box=25.0, a=0.02, omega_m=0.27, hubble=0.71, offset=0.0, first=1, amplitude=0.1):
    q = (np.indices((n, n, n)).reshape(3, -1).T + offset) * box / n
    motion = growing_mode(q, box, a, omega_m, amplitude)
    return Load(box, a, omega_m, hubble, q, *motion, first + np.arange(n**3))


def glass(n=12, jitter=0.5):
    """Cells in order, each with a particle somewhere in it, and no power in the longest waves."""
    load = lattice(n, amplitude=0.03)
    q = load.q + np.random.default_rng(2).uniform(-jitter, jitter, load.q.shape) * load.box / n
    for k in 2 * np.pi / load.box * np.array([1, 2] * 4):
        wave = np.exp(1j * k * q)
        q += 2 / k * (wave * wave.mean(axis=0).conj()).imag
    displacement, velocity = growing_mode(q, load.box, load.a, load.omega_m, 0.03)
    return replace(load, q=q, displacement=displacement, velocity=velocity)


def _parts(load, unit, power, parts):
    """What each part stores: (box, mass, position, velocity, ids). Velocity is v_pec a^power."""
    h = 1 if unit.endswith("/h") else load.hubble
    length = (1000 if unit.startswith("kpc") else 1) / h
    for rows in np.array_split(np.arange(len(load.ids)), parts):
        own = load.rows(rows)
        position = (own.q + own.displacement) * length
        yield load.box * length, load.mass / h, position, own.velocity * load.a**power, own.ids


def write_binary(
    path, load, unit="Mpc/h", power=-0.5, parts=1, form=1, order="<", real=4, integer=4, types=None,
    mass_block=False,
):  # fmt: skip
    """`types`: GADGET-4's header with so many particle types, not the classic one."""

    def record(label, data):
        size = struct.pack(order + "I", len(data))
        title = struct.pack(order + "I4sII", 8, label, len(data) + 8, 8) if form == 2 else b""
        return title + size + data + size

    def by_type(value):
        return [0, value] + [0] * ((types or 6) - 2)

    for index, (box, mass, position, velocity, ids) in enumerate(_parts(load, unit, power, parts)):
        here, total = by_type(len(ids)), by_type(len(load.ids))
        table, time = by_type(0 if mass_block else mass), (load.a, 1 / load.a - 1)
        if types:
            layout = f"{order}{2 * types}q{types}d3di20x"
            header = struct.pack(layout, *here, *total, *table, *time, box, parts)
        else:
            cosmology = load.omega_m, 1 - load.omega_m, load.hubble
            values = *here, *table, *time, *total, parts, box, *cosmology
            header = struct.pack(order + "6i6d2d8x6I4xi4d96x", *values)
        floats, endian = f"{order}f{real}", "little" if order == "<" else "big"
        blocks = {
            b"HEAD": header,
            b"POS ": position.astype(floats).tobytes(),
            b"VEL ": velocity.astype(floats).tobytes(),
            **({b"POT ": bytes(4 * len(ids))} if form == 2 else {}),
            b"ID  ": b"".join(int(i).to_bytes(integer, endian) for i in ids),
            **({b"MASS": np.full(len(ids), mass, floats).tobytes()} if mass_block else {}),
        }
        name = Path(f"{path}.{index}" if parts > 1 else path)
        name.write_bytes(b"".join(record(*block) for block in blocks.items()))
    return name


def write_hdf5(path, load, unit="Mpc/h", power=None, parts=1, code="gadget", real="f4", **changes):
    """`changes` replace attributes of /Header; None removes one."""
    power = power if power is not None else 0 if code == "swift" else -0.5
    for index, (box, mass, position, velocity, ids) in enumerate(_parts(load, unit, power, parts)):
        header = {
            "NumPart_ThisFile": [0, len(ids), 0, 0, 0, 0],
            "NumPart_Total": [0, len(load.ids), 0, 0, 0, 0],
            "MassTable": [0, mass, 0, 0, 0, 0],
            "NumFilesPerSnapshot": parts,
            "BoxSize": box,
            "Time": load.a,
            "Redshift": 1 / load.a - 1,
        }
        groups = groups_of(code, header, load, MPC / (1000 if unit.startswith("kpc") else 1))
        header.update(changes)
        name = path.with_suffix(f".{index}.hdf5") if parts > 1 else path
        with h5py.File(name, "w") as file:
            for group, values in {"Header": header, **groups}.items():
                file.create_group(group).attrs.update(
                    {key: value for key, value in values.items() if value is not None}
                )
            if len(ids):
                file["PartType1/Coordinates"] = position.astype(real)
                file["PartType1/Velocities"] = velocity.astype(real)
                file["PartType1/ParticleIDs"] = ids.astype(np.uint64)
                if code == "swift":
                    file["PartType1/Masses"] = np.full(len(ids), mass, real)
    return name


def groups_of(code, header, load, centimetres):
    """Add to the header what this code has there, and return its other groups."""
    cosmology = {"Omega0": load.omega_m, "OmegaLambda": 1 - load.omega_m}
    cosmology["HubbleParam"] = load.hubble
    units = {"UnitLength_in_cm": centimetres, "UnitMass_in_g": 1.989e43}
    units["UnitVelocity_in_cm_per_s"] = 1e5
    if code == "gadget4":
        return {"Parameters": cosmology | units | {"Hubble": 100 * centimetres / MPC}}
    if code == "swift":
        header.update(Code=np.bytes_("SWIFT"), Time=[4.2e-5], BoxSize=[header["BoxSize"]] * 3)
        header.update({"Scale-factor": [load.a], "MassTable": [0.0] * 7})
        return {
            "Cosmology": {
                "Omega_cdm": [load.omega_m - 0.04],
                "Omega_b": [0.04],
                "Omega_lambda": [1 - load.omega_m],
                "h": [load.hubble],
            },
            "Units": {
                "Unit length in cgs (U_L)": [centimetres],
                "Unit mass in cgs (U_M)": [1.98841e43],
                "Unit time in cgs (U_t)": [centimetres / 1e5],
            },
        }
    header.update(cosmology | (units if code == "arepo" else {}))
    return {"Config": {"VORONOI": ""}} if code == "arepo" else {}
