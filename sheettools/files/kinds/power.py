"""Files of the kind `power`: a binned spectrum, and the linear one at the same time."""

from dataclasses import dataclass

import h5py
import numpy as np

from sheettools.files.product import put, raise_version

K_UNITS = "h/Mpc"
UNITS = {  # of P, and of Δ²
    "density": ("(Mpc/h)^3", "1"),
    "divergence": ("(km/s)^2 Mpc/h", "(km/s)^2/(Mpc/h)^2"),
}


@dataclass(frozen=True)
class Power:
    k: np.ndarray  # h/Mpc, the mean over a bin's modes
    power: np.ndarray  # (Mpc/h)³; the cross spectrum if there are two snapshots
    modes: np.ndarray  # k and -k both count
    box: float  # Mpc/h
    a: float
    mesh: int
    density: str  # "sheet" or "particles"
    shot_noise: float  # (Mpc/h)³, had the particles been a Poisson sample
    shot_noise_subtracted: bool
    trusted_k: float  # h/Mpc; aliasing is negligible below it
    linear: tuple[np.ndarray, np.ndarray] | None = None  # k and P of linear theory at `a`
    auto: np.ndarray | None = None  # (bins, 2): each snapshot's own spectrum, beside a cross one
    field: str = "density"  # a key of UNITS

    @property
    def delta2(self) -> np.ndarray:
        """The variance in a unit of ln k."""
        return self.k**3 * self.power / (2 * np.pi**2)


def write(file: h5py.File, spectrum: Power) -> None:
    group, units = file.create_group("Power"), UNITS[spectrum.field][0]
    if spectrum.field != "density":
        raise_version(file)  # an older release would take it for the density's
    group.attrs.update(
        BoxSize=spectrum.box,
        ScaleFactor=spectrum.a,
        Field=spectrum.field,
        Mesh=spectrum.mesh,
        Density=spectrum.density,
        ShotNoise=spectrum.shot_noise,
        ShotNoiseSubtracted=int(spectrum.shot_noise_subtracted),
        TrustedK=spectrum.trusted_k,
    )
    put(group, "k", spectrum.k, K_UNITS)
    put(group, "P", spectrum.power, units)
    put(group, "Modes", spectrum.modes, "1")
    if spectrum.auto is not None:
        put(group, "AutoP", spectrum.auto, units)
    if spectrum.linear is not None:
        linear = file.create_group("Linear")
        put(linear, "k", spectrum.linear[0], K_UNITS)
        put(linear, "P", spectrum.linear[1], units)


def read(file: h5py.File) -> Power:
    group = file["Power"]
    return Power(
        k=group["k"][()],
        power=group["P"][()],
        modes=group["Modes"][()],
        box=float(group.attrs["BoxSize"]),
        a=float(group.attrs["ScaleFactor"]),
        mesh=int(group.attrs["Mesh"]),
        density=str(group.attrs["Density"]),
        shot_noise=float(group.attrs["ShotNoise"]),
        shot_noise_subtracted=bool(group.attrs["ShotNoiseSubtracted"]),
        trusted_k=float(group.attrs["TrustedK"]),
        linear=(file["Linear/k"][()], file["Linear/P"][()]) if "Linear" in file else None,
        auto=group["AutoP"][()] if "AutoP" in group else None,
        field=str(group.attrs.get("Field", "density")),
    )
