"""Files of the kind `morphology`: each tracer's class and stream density, in Lagrangian order."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files.product import put

CLASSES = ("void", "pancake", "filament", "halo")  # by the number of axes that have collapsed
HALO = CLASSES.index("halo")
UNCLASSED = 255  # outside the fine region of a zoom
EPSILON_EDGES = np.concatenate([[0], np.logspace(-4, 0, 17)])


@dataclass(frozen=True)
class Morphology:
    """Of a zoom, the arrays cover a window, and are NaN or UNCLASSED outside its fine region."""

    classes: np.ndarray  # (N, N, N), indices into CLASSES
    angles: np.ndarray  # (N, N, N, 3), radians, largest first
    log10_stream_density: np.ndarray  # (N, N, N), over the cosmic mean
    epsilon: np.ndarray  # (N, N, N), |ρ_gde - ρ_fd| / (ρ_gde + ρ_fd); NaN without the GDE
    box: float  # Mpc/h
    a: float
    source: str  # "gde" or "fd"
    angle_kind: str  # "polar" or "svd"
    threshold: float  # radians
    first_site: tuple[float, ...] | None = None  # of a window: its q, in Mpc/h
    spacing: float | None = None  # and that of its tracers

    @property
    def stream_density(self) -> np.ndarray:
        """Over the cosmic mean. Deep in a halo it may underflow, which its logarithm does not."""
        with np.errstate(over="ignore"):
            return 10.0 ** self.log10_stream_density.astype(np.float64)

    @property
    def mass_fractions(self) -> np.ndarray:
        counts = np.bincount(self.classes.ravel(), minlength=len(CLASSES))[: len(CLASSES)]
        return counts / counts.sum()

    @property
    def median_epsilon(self) -> np.ndarray:
        """Of each class; NaN for an empty one."""
        return np.array([np.median(part) if part.size else np.nan for part in self._epsilons()])

    @property
    def epsilon_distribution(self) -> np.ndarray:
        """The share of all mass, then of each class, in each bin of EPSILON_EDGES: (5, bins)."""
        counts = np.array([np.histogram(part, EPSILON_EDGES)[0] for part in self._epsilons()])
        counts = np.vstack([counts.sum(axis=0), counts])
        with np.errstate(invalid="ignore"):
            return counts / counts.sum(axis=1, keepdims=True)

    def _epsilons(self) -> list[np.ndarray]:
        known = np.isfinite(self.epsilon)
        return [self.epsilon[known & (self.classes == index)] for index in range(len(CLASSES))]


def write(file: h5py.File, morphology: Morphology) -> None:
    group = file.create_group("Morphology")
    group.attrs.update(
        BoxSize=morphology.box,
        ScaleFactor=morphology.a,
        Source=morphology.source,
        AngleKind=morphology.angle_kind,
        Threshold=morphology.threshold,
    )
    if morphology.spacing:
        group.attrs.update(FirstSite=morphology.first_site, Spacing=morphology.spacing)
    put(group, "Class", morphology.classes, "1")
    put(group, "Angles", morphology.angles, "rad")
    put(group, "StreamDensity", morphology.stream_density, "cosmic mean")
    put(group, "Log10StreamDensity", morphology.log10_stream_density, "log10(cosmic mean)")
    put(group, "Epsilon", morphology.epsilon, "1")
    convergence = file.create_group("Convergence")
    put(convergence, "Edges", EPSILON_EDGES, "1")
    put(convergence, "Share", morphology.epsilon_distribution, "1")


def read(file: h5py.File) -> Morphology:
    group = file["Morphology"]
    is_window = "Spacing" in group.attrs
    return Morphology(
        classes=group["Class"][()],
        angles=group["Angles"][()],
        log10_stream_density=group["Log10StreamDensity"][()],
        epsilon=group["Epsilon"][()],
        box=float(group.attrs["BoxSize"]),
        a=float(group.attrs["ScaleFactor"]),
        source=str(group.attrs["Source"]),
        angle_kind=str(group.attrs["AngleKind"]),
        threshold=float(group.attrs["Threshold"]),
        first_site=tuple(map(float, group.attrs["FirstSite"])) if is_window else None,
        spacing=float(group.attrs["Spacing"]) if is_window else None,
    )
