"""Voids, pancakes, filaments and haloes, by the number of axes that have turned (section 2.3)."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import Morphology
from sheettools.files.snapshots.reader import Snapshot
from sheettools.parallel.boxes import Box
from sheettools.sheet import distortion

LARGEST_CONDITION = 1e14  # of a Dxq in float64 whose determinant is good to a few per cent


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

    differences = _finite_differences(snap)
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
    return Morphology(
        classes=distortion.classes(angles, settings.threshold),
        angles=angles.astype(np.float32),
        log10_stream_density=log_density,
        epsilon=epsilon.astype(np.float32),
        box=snap.header.box,
        a=snap.header.a,
        source=source,
        angle_kind=kind,
        threshold=settings.threshold,
    )


def gde_log10_stream_density(snap: Snapshot, region: Box | None = None) -> np.ndarray:
    """Eq. 8 as the run recorded it; else from Dxq, with a warning where rounding has taken it."""
    if snap.sheet_has("Log10StreamDensity"):
        return snap.sheet("Log10StreamDensity", region)
    dxq = snap.sheet("Dxq", region)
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
    if snap.sheet_has("MaxAngles"):
        angles = snap.sheet("MaxAngles")
    else:
        kind = str(snap.settings.get("angles", "polar"))
        angles = distortion.angles(_finite_differences(snap), kind)
    return distortion.classes(angles)


def particle_classes(snap: Snapshot) -> np.ndarray:
    """Each particle's class, in the file's order: that of the tracer nearest to it at the start."""
    classes = tracer_classes(snap)
    split = _particles_a_cell(snap)
    nearest = (np.arange(split * snap.sheet_side) + split // 2) // split % snap.sheet_side
    return classes[np.ix_(nearest, nearest, nearest)].ravel()


def particles_released(snap: Snapshot) -> np.ndarray:
    """Whether each particle, in the file's order, carries its own mass or only samples a sheet."""
    require_sheet(snap, "a selection of released mass")
    if snap.settings.get("scheme") == "nbody":
        return np.ones(snap.header.count, bool)
    split = _particles_a_cell(snap)
    element = np.arange(split * snap.sheet_side) // (2 * split)
    return snap.sheet("Released").astype(bool)[np.ix_(element, element, element)].ravel()


def require_sheet(snap: Snapshot, purpose: str, other_remedy: str = "") -> None:
    if not snap.has_sheet:
        raise BadInput(
            f"{snap.name}: has no sheet, which {purpose} needs: "
            f"use a snapshot that sheet-run evolved from a lattice{other_remedy}"
        )


def _particles_a_cell(snap: Snapshot) -> int:
    """Along one axis: the tracers themselves, or two silent particles between each pair."""
    for split in (1, 2):
        if snap.header.count == (split * snap.sheet_side) ** 3:
            return split
    raise BadInput(f"{snap.name}: its particles do not match its sheet: use the file as written")


def _finite_differences(snap: Snapshot) -> np.ndarray:
    if snap.has_sheet:
        displacement = snap.sheet("Displacement")
    else:
        lattice = snap.require_lattice("it has no sheet either, so it cannot be classified")
        displacement, _ = snap.lattice_block([Box.whole(lattice.n)])
    padded = np.pad(displacement, [(1, 1)] * 3 + [(0, 0)], mode="wrap")
    return distortion.finite_difference(padded, snap.header.box / len(displacement))
