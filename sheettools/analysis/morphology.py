"""Voids, pancakes, filaments and haloes, by the number of axes that have turned (section 2.3)."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools import report
from sheettools.analysis.pieces import budget
from sheettools.analysis.rim import LAYER_REACH, continued
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import UNCLASSED, Morphology
from sheettools.files.snapshots.header import Lattice
from sheettools.files.snapshots.part_set import chunks
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet import distortion

LARGEST_CONDITION = 1e14  # of a Dxq in float64 whose determinant is good to a few per cent
BYTES_A_TRACER = 400  # while it is classed
RIM = 1 + LAYER_REACH  # tracers that a difference may reach, at the edge of a zoom


@dataclass(frozen=True)
class ClassifySettings:
    source: str | None = None  # "gde" or "fd"; None: whatever the run itself followed
    angles: str | None = None  # "polar" or "svd"; None: the run's, else polar
    threshold: float = distortion.TURNED  # radians
    needs_epsilon: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.threshold < math.pi:
            raise BadInput(f"--threshold must lie between 0 and pi radians, got {self.threshold}")


def classify(snap: Snapshot, settings: ClassifySettings) -> Morphology:
    has_gde = snap.sheet_has("Dxq")
    if settings.source != "fd":
        require_sheet(snap, "the classification", ", or try --source fd")
    if settings.needs_epsilon and not has_gde:
        raise BadInput(
            f"{snap.name}: has no sheet with a GDE, which --convergence needs: "
            "evolve it with sheet-run --gde tracers"
        )
    if settings.source == "gde" and not has_gde:
        raise BadInput(f"{snap.name}: has no GDE, as its run had --gde none: use --source fd")
    recorded = settings.source != "fd" and snap.sheet_has("MaxAngles")
    run_kind = str(snap.settings.get("angles", "polar"))
    kind = str(settings.angles or run_kind)
    if recorded and kind != run_kind:
        raise BadInput(
            f"{snap.name}: its run recorded {run_kind} angles: --angles {kind} needs --source fd"
        )

    lattice, displacement = tracers_of(snap)
    differences = finite_differences(displacement, snap.header.box / lattice.n)
    angles = snap.sheet("MaxAngles") if recorded else distortion.angles(differences, kind)
    log_density = distortion.log10_stream_density(differences)
    epsilon = np.full_like(log_density, np.nan)
    source = "gde" if has_gde and settings.source != "fd" else "fd"
    if has_gde:
        log_gde = gde_log10_stream_density(snap)
        with np.errstate(invalid="ignore"):  # eq. 9: |x - y| / (x + y), safe from overflow
            epsilon = np.tanh(np.abs(log_gde - log_density) * math.log(10) / 2)
        if source == "gde":
            log_density = log_gde
    outside, spacing = np.isnan(displacement[..., 0]), snap.header.box / lattice.n
    angles[outside] = log_density[outside] = epsilon[outside] = np.nan
    first_site = tuple((index + lattice.offset) * spacing for index in lattice.origin)
    return Morphology(
        classes=classes_of(angles, settings.threshold),
        angles=angles.astype(np.float32),
        log10_stream_density=log_density,
        epsilon=epsilon.astype(np.float32),
        box=snap.header.box,
        a=snap.header.a,
        source=source,
        angle_kind=kind,
        threshold=settings.threshold,
        first_site=first_site if lattice.window else None,
        spacing=spacing if lattice.window else None,
    )


def gde_log10_stream_density(snap: Snapshot, region: Box | None = None) -> np.ndarray:
    """Eq. 8 as the run recorded it; else from Dxq, with a warning where rounding has taken it."""
    if snap.sheet_has("Log10StreamDensity"):
        return snap.sheet("Log10StreamDensity", region)
    dxq = snap.sheet("Dxq", region)
    dxq[np.isnan(dxq[..., 0, 0])] = np.eye(3)  # off a zoom's sheet
    if lost := np.count_nonzero(np.linalg.cond(dxq, 1) > LARGEST_CONDITION):
        report.warn(
            f"{snap.name}: has no /Sheet/Log10StreamDensity, and rounding has taken det Dxq of "
            f"{lost} of {dxq.size // 9} tracers: repeat the run for their densities and caustics"
        )
    scale = snap.sheet("Log2Scale", region) if snap.sheet_has("Log2Scale") else 0
    return distortion.log10_stream_density(dxq, scale)


def tracer_classes(snap: Snapshot) -> np.ndarray:
    """(N, N, N): the classes of `classify` at its defaults, without the rest of its work."""
    require_sheet(snap, "a selection by class")
    lattice = snap.sheet_lattice
    assert lattice
    classes, (_, ny, nz) = np.empty(lattice.shape, np.uint8), lattice.shape
    for start, stop in budget.runs(len(classes), BYTES_A_TRACER * ny * nz):
        if snap.sheet_has("MaxAngles"):
            angles = snap.sheet("MaxAngles", Box((start, 0, 0), (stop, ny, nz)))
        else:
            moved = snap.sheet("Displacement", Box((start - RIM, 0, 0), (stop + RIM, ny, nz)))
            differences = finite_differences(moved, snap.header.box / lattice.n)[RIM:-RIM]
            angles = distortion.angles(differences, str(snap.settings.get("angles", "polar")))
            angles[np.isnan(moved[RIM:-RIM, ..., 0])] = np.nan
        classes[start:stop] = classes_of(angles)
    return classes


def classes_of(angles: np.ndarray, threshold: float = distortion.TURNED) -> np.ndarray:
    classes = distortion.classes(angles, threshold)
    classes[np.isnan(angles[..., 0])] = UNCLASSED
    return classes


def particle_classes(snap: Snapshot) -> np.ndarray:
    """Each row's class: that of the tracer nearest to it at the start. Coarse ones have none."""
    classes, split = tracer_classes(snap), _particles_a_cell(snap)
    nearest = [(np.arange(split * n) + split // 2) // split % n for n in classes.shape]
    return _by_row(snap, classes[np.ix_(*nearest)], UNCLASSED)


def particles_released(snap: Snapshot, or_divided: bool = False) -> np.ndarray:
    """Whether each row is released. With the divided ones, these are all that carry mass."""
    require_sheet(snap, "a selection of released mass")
    if snap.settings.get("scheme") == "nbody":
        return np.ones(snap.header.count, bool)
    released, span = snap.sheet("Released").astype(bool), 2 * _particles_a_cell(snap)
    if or_divided and snap.sheet_has("Level"):
        released |= snap.sheet("Level") > 0
    elements = [np.arange(span * n) // span for n in released.shape]
    return _by_row(snap, released[np.ix_(*elements)], True)


def _by_row(snap: Snapshot, on_lattice: np.ndarray, coarse: int) -> np.ndarray:
    if not snap.header.levels:
        return on_lattice.ravel()
    values = np.full(snap.header.count, coarse, on_lattice.dtype)
    for start, stop in chunks(range(snap.header.fine_count)):
        values[start:stop] = on_lattice[tuple(snap.sites(start, stop).T)]
    return values


def require_sheet(snap: Snapshot, purpose: str, other_remedy: str = "") -> None:
    if not snap.has_sheet:
        raise BadInput(
            f"{snap.name}: has no sheet, which {purpose} needs: "
            f"use a snapshot that sheet-run evolved from a lattice{other_remedy}"
        )


def _particles_a_cell(snap: Snapshot) -> int:
    """Along one axis: the tracers themselves, or two silent particles between each pair."""
    levels, sheet = snap.header.levels, snap.sheet_lattice
    for split in (1, 2):
        if not levels and snap.header.count == (split * snap.sheet_side) ** 3:
            return split
        if levels and sheet and snap.lattice() == (sheet, sheet.doubled())[split - 1]:
            return split
    raise BadInput(f"{snap.name}: its particles do not match its sheet: use the file as written")


def tracers_of(snap: Snapshot) -> tuple[Lattice, np.ndarray]:
    """The lattice and displacements of the sheet, or else of the particles; NaN off a zoom's."""
    if snap.sheet_lattice:
        return snap.sheet_lattice, snap.sheet("Displacement")
    lattice = snap.require_lattice("it has no sheet either, so it cannot be classified")
    return lattice, snap.lattice_block([Box((0, 0, 0), lattice.shape)])[0]


def finite_differences(displacement: np.ndarray, spacing: float) -> np.ndarray:
    """Dxq on a periodic lattice, or on a zoom's window."""
    if np.isnan(displacement).any():
        displacement = continued(displacement, 1)
    padded = np.pad(displacement, [(1, 1)] * 3 + [(0, 0)], mode="wrap")
    return distortion.finite_difference(padded, spacing)
