"""Voids, pancakes, filaments and haloes, by the number of axes that have turned (section 2.3)."""

import math
from dataclasses import dataclass

import numpy as np

from sheettools.analysis.stored_sheet import StoredSheet, classes_of, require_sheet
from sheettools.errors import BadInput
from sheettools.files.kinds.morphology import Morphology
from sheettools.files.snapshots.reader import Snapshot
from sheettools.sheet import distortion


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
    sheet = StoredSheet(snap)
    recorded = settings.source != "fd" and snap.sheet_has("MaxAngles")
    kind, run_kind = str(settings.angles or sheet.angle_kind), sheet.angle_kind
    if recorded and kind != run_kind:
        raise BadInput(
            f"{snap.name}: its run recorded {run_kind} angles: --angles {kind} needs --source fd"
        )

    lattice, spacing = sheet.lattice, sheet.spacing
    whole = sheet.planes(0, lattice.shape[0])
    differences = sheet.finite_differences(whole)
    angles = snap.sheet("MaxAngles") if recorded else distortion.angles(differences, kind)
    log_density = distortion.log10_stream_density(differences)
    epsilon = np.full_like(log_density, np.nan)
    source = "gde" if has_gde and settings.source != "fd" else "fd"
    if has_gde:
        log_gde = sheet.log10_stream_density(whole)
        with np.errstate(invalid="ignore"):  # eq. 9: |x - y| / (x + y), safe from overflow
            epsilon = np.tanh(np.abs(log_gde - log_density) * math.log(10) / 2)
        if source == "gde":
            log_density = log_gde
    outside = ~sheet.has_tracer(whole)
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
