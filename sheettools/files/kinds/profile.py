"""Files of the kind `profile`: one object's density, motion and shape by radius, and a fit."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from sheettools.files.identity import ParticleMass, Recorded
from sheettools.files.schema import (
    COSMIC_MEAN,
    Array,
    Attribute,
    BoxSize,
    Dataset,
    Product,
    ScaleFactor,
    Settings,
    floats,
)
from sheettools.files.table_text import Column


@dataclass(frozen=True, repr=False, kw_only=True)
class Profile(Product):
    """Arrays have a row a shell. Lengths are comoving, and velocities have the Hubble flow."""

    GROUP = "Profile"
    PRINTED = "r_in r_out count density mass Vcirc sigma_r sigma_t beta b_over_a c_over_a converged"

    r_in: Annotated[Array, Dataset("Mpc/h", "the shell's inner edge")]
    r_out: Annotated[Array, Dataset("Mpc/h", "its outer edge")]
    count: Annotated[Array, Dataset("1", "its particles")]
    density: Annotated[Array, Dataset(COSMIC_MEAN, "its mass over its volume")]
    mass: Annotated[Array, Dataset("Msun/h", "all within `r_out`")]
    vcirc: Annotated[Array, Dataset("km/s", "the circular velocity at `r_out`", "Vcirc")]
    v_r: Annotated[Array, Dataset("km/s", "the mean radial velocity")]
    sigma_r: Annotated[Array, Dataset("km/s", "the dispersion about that")]
    sigma_t: Annotated[Array, Dataset("km/s", "the rms velocity along one tangential axis")]
    beta: Annotated[Array, Dataset("1", "the anisotropy, 1 − sigma_t²/sigma_r²")]
    shape: Annotated[
        Array, Dataset("1", "of the ellipsoid whose long semi-axis is `r_out`", "b_over_a c_over_a")
    ]
    converged: Annotated[Array, Dataset("1", "1 if the whole shell can be trusted")]
    label: Annotated[str, Attribute("", "the object, in words", str)]
    a: ScaleFactor
    r200c: Annotated[float, Attribute("Mpc/h", "the object's; or 0", path="R200c")]
    converged_radius: Annotated[float, Attribute("Mpc/h", "`Rconv`; or NaN")]
    centre: Annotated[tuple[float, ...], Attribute("Mpc/h", "of the shells", floats)]
    velocity: Annotated[tuple[float, ...], Attribute("km/s", "the object's, peculiar", floats)]
    box: BoxSize
    particle_mass: ParticleMass
    fit: Annotated[
        dict[str, Any],
        Settings("", "`model`, and each parameter with its `_error` and `_units`", path="/Fit"),
    ]
    fit_density: Annotated[
        Array | None, Dataset(COSMIC_MEAN, "the fit's mean in each shell", absent=None)
    ] = None
    identity: Recorded = None

    def __len__(self) -> int:
        return len(self.count)

    def facts(self) -> dict[str, Column]:
        fit = self.fit
        numbers = (name for name in fit if not name.endswith("_units"))
        return super().facts() | {
            name: Column(np.array(fit[name]), _units_in(fit, name)) for name in numbers
        }

    def notes(self) -> list[str]:
        centre, velocity = (",".join(f"{x:.7g}" for x in xs) for xs in (self.centre, self.velocity))
        lines = [
            f"profile of {self.label} in {self.made_of}",
            f"a = {self.a:.6g}, centre {centre} Mpc/h, velocity {velocity} km/s",
            f"R200c = {self.r200c:.6g} Mpc/h, Rconv = {self.converged_radius:.6g} Mpc/h",
        ]
        if fit := self.fit:
            lines.append(
                f"fit: {fit['model']}, to {fit['shells']} shells from {fit['r_min']:.4g} to "
                f"{fit['r_max']:.4g} Mpc/h, with a scatter of {fit['scatter']:.3g} in ln density"
            )
            lines += [
                f"{name} = {fit[name]:.6g} +- {fit[f'{name}_error']:.2g} [{fit[f'{name}_units']}]"
                for name in ("rho_s", "r_s", "alpha", "A", "concentration")
                if name in fit
            ]
        return lines


def _units_in(fit: dict[str, Any], name: str) -> str:
    usual = "Mpc/h" if name in ("r_min", "r_max") else "1"
    return str(fit.get(name.removesuffix("_error") + "_units", usual)).replace(COSMIC_MEAN, "1")
