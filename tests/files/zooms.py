"""Small zooms, in the forms that MUSIC writes and in ours."""

import struct
from dataclasses import dataclass, replace

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice, Level, Particles
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.parallel.boxes import Box
from tests.files import foreign

# The unit of length, the power of a in stored velocities, and the type of each level.
FORMS = {
    "arepo": ("kpc/h", -0.5, (1, 2)),
    "gadget-mpc": ("Mpc/h", -0.5, (1, 5)),
    "gadget-kpc": ("kpc/h", -0.5, (1, 2, 3)),
    "swift": ("Mpc", 0, (1, 2)),
}
OCTANTS = np.indices((2, 2, 2)).reshape(3, -1).T


@dataclass(frozen=True)
class Zoom(foreign.Load):
    n: np.ndarray  # the side of each particle's lattice

    @property
    def mass(self):
        return self.omega_m * foreign.CRITICAL * (self.box / self.n) ** 3

    def rows(self, index):
        return replace(super().rows(index), n=self.n[index])

    def counts(self):
        """Of each side, finest first."""
        return [(int(n), int((self.n == n).sum())) for n in np.unique(self.n)[::-1]]


def zoom(n=8, levels=2, centres=((0.5, 0.5, 0.5),), radius=2.2, box=25.0, a=0.02, amplitude=0.05):
    """Each level refines the cells within `radius` of its own cells of a centre, in boxes."""
    cells, sites, sides = np.indices((n, n, n)).reshape(3, -1).T, [], []
    for level in range(levels + 1):
        apart = ((cells + 0.5)[:, None] - np.multiply(centres, n) + n / 2) % n - n / 2
        refined = (np.linalg.norm(apart, axis=2).min(axis=1) < radius) & (level < levels)
        sites.insert(0, cells[~refined])
        sides.insert(0, np.full(len(sites[0]), n))
        cells, n = (2 * cells[refined, None] + OCTANTS).reshape(-1, 3), 2 * n
    side = np.concatenate(sides)
    q = (np.concatenate(sites) + 0.5) * (box / side[:, None])
    motion = foreign.growing_mode(q, box, a, 0.27, amplitude)
    return Zoom(box, a, 0.27, 0.71, q, *motion, np.arange(len(q)), side)


def write_music(path, load, form="arepo", parts=1, types=None, power=None, real="f4", kind=None):
    """`types` are those of the levels, the last that of the rest; or `kind`, by particle."""
    unit, usual_power, usual_types = FORMS[form]
    types, h = types or usual_types, 1 if unit.endswith("/h") else load.hubble
    length = (1000 if unit.startswith("kpc") else 1) / h
    level = np.searchsorted(-np.unique(load.n)[::-1], -load.n)
    kind = np.take(types, level, mode="clip") if kind is None else kind
    columns = {
        "Coordinates": ((load.q + load.displacement) % load.box * length).astype(real),
        "Velocities": (load.velocity * load.a ** (usual_power if power is None else power)).astype(
            real
        ),
        "ParticleIDs": load.ids.astype("u4"),
        "Masses": (load.mass / h).astype(real),
    }
    kinds = range(max(6, kind.max() + 1))
    table = [np.unique(load.mass[kind == k]) / h for k in kinds]
    table = [masses[0] if len(masses) == 1 and form != "swift" else 0.0 for masses in table]
    for index, rows in enumerate(np.array_split(np.arange(len(kind)), parts)):
        by_type = [rows[kind[rows] == k] for k in kinds]
        header = {
            "NumPart_ThisFile": list(map(len, by_type)),
            "MassTable": table,
            "Time": load.a,
            "Redshift": 1 / load.a - 1,
            "NumPart_Total": np.bincount(kind, minlength=6),
            "NumFilesPerSnapshot": parts,
            "BoxSize": load.box * length,
        }
        groups = [
            {key: values[own] for key, values in columns.items() if key != "Masses" or not mass}
            for own, mass in zip(by_type, table, strict=True)
        ]
        name = path.with_suffix(f".{index}") if parts > 1 else path
        if form.startswith("gadget"):
            _write_binary(name, header, groups, load)
        else:
            _write_hdf5(name, header, groups, load, form)
    return name


def _write_binary(name, header, groups, load):
    values = [*np.hstack([np.array(value, object) for value in header.values()])]
    cosmology = load.omega_m, 1 - load.omega_m, load.hubble
    blocks = [struct.pack("<6i6d2d8x6I4xi4d96x", *values, *cosmology)]
    for key in ("Coordinates", "Velocities", "ParticleIDs", "Masses"):
        blocks.append(b"".join(group[key].tobytes() for group in groups if key in group))
    sizes = [struct.pack("<I", len(block)) for block in blocks]
    name.write_bytes(
        b"".join(n + block + n for n, block in zip(sizes, blocks, strict=True) if block)
    )


def _write_hdf5(name, header, groups, load, code):
    others = foreign.groups_of(code, header, load, foreign.MPC / (1 if code == "swift" else 1000))
    with h5py.File(name, "w") as file:
        for group, values in {"Header": header, **others}.items():
            file.create_group(group).attrs.update(values)
        for kind, group in enumerate(groups):
            for key, values in group.items() if len(group["ParticleIDs"]) else ():
                file[f"PartType{kind}/{key}"] = values


def write_run(path, load, move, scheme="release"):
    """As sheet-run would, had it displaced each q by `move(q)` and released nothing.

    The tracers with a negative ∂x/∂q along x are pancakes.
    """
    (n, _), *coarse = load.counts()
    sites = {
        side: np.floor(load.q[load.n == side] * side / load.box).astype(int)
        for side, _ in load.counts()
    }
    tracers = Lattice.around(n, 0.5, np.array([np.bincount(i, None, n) for i in sites[n].T]))
    window, present = Box((0, 0, 0), tracers.shape), np.zeros(tracers.shape, bool)
    present[tuple(((sites[n] - tracers.origin) % n).T)] = True
    q = tracers.points(window, load.box)
    displacement = np.where(present[..., None], move(q), np.nan)
    folded = (move(q + 1e-6) - displacement)[..., :1] < -1e-6
    whole = np.all([np.roll(present, np.negative(i), (0, 1, 2)) for i in np.ndindex(3, 3, 3)], 0)
    released = ~whole[::2, ::2, ::2] | (scheme == "nbody")
    elements = Box((0, 0, 0), released.shape)
    datasets = [
        ("Displacement", window, displacement),
        ("Velocity", window, 0 * displacement),
        ("MaxAngles", window, folded * [np.pi, 0, 0] + 0 * displacement),
        ("Released", elements, released),
        ("ReleaseTime", elements, np.where(released, 0, np.nan)),
    ]
    lattice, fine = tracers, sites[n]
    if scheme != "nbody":
        lattice, fine = tracers.doubled(), (2 * fine[:, None] - OCTANTS).reshape(-1, 3)
    levels = Level(lattice.n, len(fine), lattice.offset), *(Level(*pair) for pair in coarse)
    header = Header(load.box, 1.0, Cosmology(), sum(level.count for level in levels), levels=levels)
    pieces = []
    for index, level in enumerate(levels):
        own = sites[level.n] if index else fine
        q = (own + level.offset) * (load.box / level.n)
        particles = Particles(q + move(q), 0 * q, level.ids(own))
        pieces.append((header.level_rows(index).start, particles))
    draft = path.with_suffix(".draft")  # a process may not read a name that it gave as an output
    sheet, settings = SheetOutput(tracers, datasets), {"scheme": scheme, "angles": "polar"}
    write_snapshot(Destination(str(draft)), header, lattice, pieces, sheet, settings)
    return draft.rename(path)
