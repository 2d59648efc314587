"""Power spectra from two interlaced meshes, with the cubic B-spline's window divided out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sheettools import report
from sheettools.analysis.maps import flow
from sheettools.analysis.maps.nodes import pace
from sheettools.analysis.maps.view import View
from sheettools.analysis.stored_sheet import require_sheet
from sheettools.errors import BadInput
from sheettools.files.kinds.power import Power
from sheettools.files.snapshots.matter import read_matter
from sheettools.files.snapshots.part_set import deal_by
from sheettools.files.snapshots.reader import Snapshot
from sheettools.gravity.mesh import deposit
from sheettools.kernels.compiler import kernel
from sheettools.parallel import ranks, threads
from sheettools.parallel.fft import Transform
from sheettools.parallel.memory import require_memory
from sheettools.sheet import parcels
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.matter import CENTRE, MASSIVE, Matter

MESHES = range(8, 32768 + 1)
SMALLEST_DEFAULT_MESH = 128
LATEST_START = 0.2  # in a: another code's snapshot up to here counts as initial conditions
SHIFT = 0.5  # of the second mesh, in cells along every axis: it cancels the odd aliases
SPLINE_ORDER = 4  # the power of the sinc that is its transform
BYTES_A_CELL = 8  # for each snapshot's modes, for the deposit, and for messages between ranks
BYTES_A_FLOW_CELL = 80
BYTES_A_PARTICLE = 50  # while they change ranks

Modes = tuple[np.ndarray, np.ndarray]  # of the plain mesh and of the shifted one


@dataclass(frozen=True)
class PowerSettings:
    mesh: int | None = None
    density: str = "auto"  # or "sheet" or "particles"
    subtract_shot_noise: bool = False
    field: str = "density"  # or "divergence"

    def __post_init__(self) -> None:
        if self.mesh is not None and self.mesh not in MESHES:
            raise BadInput(f"--mesh must be from {MESHES[0]} to {MESHES[-1]}, got {self.mesh}")
        if self.field == "divergence" and self.subtract_shot_noise:
            raise BadInput("velocities have no Poisson noise: leave out --subtract-shot-noise")


def measure(snaps: Sequence[Snapshot], settings: PowerSettings) -> Power:
    """The spectrum of one snapshot, or the cross spectrum of two. Collective."""
    header, crossed = snaps[0].header, len(snaps) == 2
    for snap in snaps:
        if snap.header.is_part and not snap.parts.stated.is_part:  # the user may not know it
            raise BadInput(
                f"{snap.name}: it is a part of its box, whose power spectrum would show little "
                "but its outline: measure that of the whole box"
            )
        if len(snap.header.classes) > 1:
            raise BadInput(
                f"{snap.name}: it is a zoom, whose power spectrum would mix its resolutions: "
                "measure that of its parent, or of any uniform box"
            )
        if snap.header.is_part:
            report.warn(
                f"{snap.name} is a selection: this is the spectrum of that mass alone, over the "
                "cosmic mean, and it shows the selection's outline"
            )
    if crossed:
        _check_pair(snaps[0], snaps[1], settings)
    is_flow = settings.field == "divergence"
    if is_flow and ranks.size() > 1:
        raise BadInput("--field divergence runs on one rank: start it without mpiexec")
    sheets = [(flow.uses_sheet if is_flow else _uses_sheet)(s, settings.density) for s in snaps]
    mesh = settings.mesh or max(_default_mesh(snap) for snap in snaps)
    needed = BYTES_A_CELL * (len(snaps) + min(ranks.size(), 2)) * mesh**3
    needed += is_flow * BYTES_A_FLOW_CELL * mesh**3
    needed += BYTES_A_PARTICLE * max(snap.header.count for snap in snaps)
    require_memory(needed // ranks.size(), f"a spectrum with --mesh {mesh}")

    transform = Transform(mesh)
    find = _divergence_modes if is_flow else _modes
    fields, noises = zip(*map(find, snaps, sheets, [transform] * len(snaps)), strict=True)
    modes, k, power = _binned(transform, header.box, fields[0], fields[-1], is_flow)
    auto = [_binned(transform, header.box, own, own, is_flow)[2] for own in fields if crossed]
    shot_noise = 0.0 if crossed else noises[0]
    if settings.subtract_shot_noise:
        power -= shot_noise
        if (power < 0).any():
            report.warn("P is negative in places: a lattice has less noise than a Poisson sample")
    sides = [
        _lattice_side(snap) if sheet else snap.header.filling ** (1 / 3)
        for snap, sheet in zip(snaps, sheets, strict=True)
    ]
    return Power(
        k=k,
        power=power,
        modes=modes,
        box=header.box,
        a=header.a,
        mesh=mesh,
        density="sheet" if sheets[0] else "particles",
        shot_noise=shot_noise,
        shot_noise_subtracted=settings.subtract_shot_noise,
        trusted_k=math.pi * min(mesh, *sides) / header.box,
        linear=_linear_spectrum(snaps, is_flow),
        field=settings.field,
        auto=np.stack(auto, axis=1) if crossed else None,
    )


def _check_pair(first: Snapshot, second: Snapshot, settings: PowerSettings) -> None:
    if not math.isclose(first.header.box, second.header.box, rel_tol=1e-5):
        raise BadInput(
            f"{second.name}: its box is {second.header.box:g} Mpc/h, but that of {first.name} is "
            f"{first.header.box:g}: --cross needs two snapshots of one box"
        )
    if settings.subtract_shot_noise:
        raise BadInput("a cross spectrum has no shot noise: leave out --subtract-shot-noise")


def _uses_sheet(snap: Snapshot, density: str) -> bool:
    if density == "auto":
        return snap.has_sheet and snap.settings.get("scheme") == "sheet"
    is_initial = snap.header.initial or snap.header.a <= LATEST_START  # so its lattice is a sheet
    if density == "sheet" and not is_initial:
        require_sheet(snap, "--density sheet", ", or --density particles")
    return density == "sheet"


def _lattice_side(snap: Snapshot) -> int:
    """N, of the initial conditions."""
    return snap.sheet_side if snap.has_sheet else round(snap.header.filling ** (1 / 3))


def _default_mesh(snap: Snapshot) -> int:
    """2N, rounded up to a size that FFTs like."""
    return max(SMALLEST_DEFAULT_MESH, 16 * math.ceil(_lattice_side(snap) / 8))


def _modes(snap: Snapshot, use_sheet: bool, transform: Transform) -> tuple[Modes, float]:
    """The modes, and the shot noise of the mass that is in particles."""
    matter = read_matter(snap, use_sheet)
    if ranks.size() > 1:
        matter = _dealt_into_slabs(matter)

    def modes(shift: float) -> np.ndarray:
        grid = deposit.density(matter, transform.n, shift)
        grid -= 1  # or float32 would lose faint modes in the rounding of the mean
        return transform.forward(grid)

    particles = ranks.total(np.count_nonzero(matter.roles == MASSIVE))
    noise = float(particles * matter.particle_mass**2 * snap.header.box**3)
    return (modes(0.0), modes(SHIFT)), noise


def _divergence_modes(snap: Snapshot, use_sheet: bool, transform: Transform) -> tuple[Modes, float]:
    """ik·v of the mean velocity at the points of the mesh, so that jumps at caustics count."""
    n, box = transform.n, snap.header.box
    mass = flow.moving_mass(snap, "sheet" if use_sheet else "particles")
    waves = [2j * np.pi / box * k * (2 * k != n) for k in transform.wave_numbers()]

    def modes(shift: float) -> np.ndarray:
        voxel = np.full(3, box / n)
        view = View((0, 1, 2), -(shift + 0.5) * voxel, voxel, (n, n, n), box)
        velocity = np.nan_to_num(flow.sampled(mass, "velocity", view, (1, 1, 1))[0])
        parts = (transform.forward(velocity[..., x]) * waves[x] for x in range(3))
        return np.asarray(sum(parts), transform.complex_dtype)

    return (modes(0.0), modes(SHIFT)), 0.0


def _dealt_into_slabs(matter: Matter) -> Matter:
    """What a rank reads can lie anywhere, and if it kept that it would need the whole mesh."""

    def dealt(bodies: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.concatenate(deal_by(x.astype(np.int64) * ranks.size() // BOX, bodies))

    nodes = matter.nodes - (matter.nodes[:, :, [CENTRE]] & -BOX)  # centres into the box
    matter = replace(matter, nodes=dealt(nodes, nodes[:, 0, CENTRE]))
    if matter.element_mass:  # the parcels are elements', and must stay whole
        whole = matter.particles - (matter.particles[:, :, :1] & -BOX)
        particles, roles = (dealt(array, whole[:, 0, 0]) for array in (whole, matter.roles))
        return replace(matter, particles=particles, roles=roles)
    rows = parcels.unpack_rows(matter.particles, int(np.count_nonzero(matter.roles))) & (BOX - 1)
    rows = dealt(rows, rows[:, 0])
    return replace(
        matter, particles=parcels.pack_rows(rows), roles=MASSIVE * parcels.filled_rows(len(rows))
    )


def _linear_spectrum(
    snaps: Sequence[Snapshot], is_flow: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    for header in (snap.header for snap in snaps):
        if header.linear_spectrum is not None:
            k, today = header.linear_spectrum
            first, last = (header.cosmology.growth(snaps[i].header.a) for i in (0, -1))
            return k, today * first * last * (pace(snaps[0]) * pace(snaps[-1]) if is_flow else 1)
    return None


def _binned(
    transform: Transform, box: float, first: Modes, second: Modes, at_points: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's number of modes, mean k and mean Re(δ₁ δ₂*) L³, from 1 to the Nyquist mode."""
    mesh, nyquist = transform.n, transform.n // 2
    # Interlacing tells +Nyquist from -Nyquist, so the last bin too has all its modes.
    waves = np.arange(-nyquist, nyquist + 1)
    phase = np.exp(2j * np.pi * SHIFT * waves / mesh)
    gain = np.sinc(waves / mesh) ** (0 if at_points else -2 * SPLINE_ORDER)
    start, stop = transform.mode_box.start[1], transform.mode_box.stop[1]
    own = waves[(start <= waves % mesh) & (waves % mesh < stop)]
    sums = np.zeros((len(own), 3, nyquist + 1))

    def add_plane(plane: int, _: int) -> None:
        row = own[plane] % mesh - start
        _add_plane(first, second, row, own[plane], phase, gain, sums[plane])

    threads.over_items(add_plane, range(len(own)))
    count, length, product = ranks.total(sums.sum(axis=0))[:, 1:]
    power = product / count * box**3 / (4 * float(mesh) ** 6)
    return count.astype(np.int64), length / count * (2 * np.pi / box), power


@kernel
def _add_plane(
    first: Modes,
    second: Modes,
    row: int,
    ky: int,
    phase: np.ndarray,
    gain: np.ndarray,
    sums: np.ndarray,
) -> None:
    nyquist = len(phase) // 2
    for kx in range(-nyquist, nyquist + 1):
        x, y = kx + nyquist, ky + nyquist
        for kz in range(nyquist + 1):
            length = math.sqrt(kx * kx + ky * ky + kz * kz)
            shell = int(length + 0.5)
            if shell > nyquist:
                break
            turn = phase[x] * phase[y] * phase[kz + nyquist]
            one = first[0][kx, row, kz] + first[1][kx, row, kz] * turn
            other = second[0][kx, row, kz] + second[1][kx, row, kz] * turn
            product = (one * other.conjugate()).real * gain[x] * gain[y] * gain[kz + nyquist]
            copies = 2 if kz > 0 else 1  # -k is not stored
            sums[0, shell] += copies
            sums[1, shell] += copies * length
            sums[2, shell] += copies * product
