"""What a user can say about another code's snapshot, where the file does not settle it."""

from dataclasses import dataclass
from enum import StrEnum

from sheettools.errors import BadInput, require_positive


class _Choice(StrEnum):
    @classmethod
    def _missing_(cls, value: object) -> "_Choice":
        for choice in cls:
            if choice.lower() == str(value).lower():
                return choice
        raise BadInput(f"{value!r} is not one of {', '.join(cls)}")


class LengthUnit(_Choice):
    MPC_H = "Mpc/h"
    KPC_H = "kpc/h"
    MPC = "Mpc"
    KPC = "kpc"

    @property
    def megaparsecs(self) -> float:
        return 1.0 if self.startswith("Mpc") else 1e-3

    @property
    def h_free(self) -> bool:
        return not self.endswith("/h")


class VelocityConvention(_Choice):
    GADGET = "gadget"
    PECULIAR = "peculiar"
    COMOVING = "comoving"
    MOMENTUM = "momentum"

    def to_peculiar(self, a: float) -> float:
        """The factor that turns a stored velocity into v_pec = a dx/dt."""
        return a ** {"gadget": 0.5, "peculiar": 0, "comoving": 1, "momentum": -1}[self]

    @property
    def formula(self) -> str:
        scaled = {"gadget": "v_pec/sqrt(a)", "comoving": "v_pec/a", "momentum": "a v_pec"}
        return scaled.get(self, "v_pec")


@dataclass(frozen=True)
class Overrides:
    length_unit: LengthUnit | None = None
    velocity_convention: VelocityConvention | None = None
    velocity_unit: float | None = None  # km/s
    scale_factor: float | None = None
    omega_m: float | None = None
    hubble: float | None = None
    w0: float | None = None
    wa: float | None = None
    radiation: bool | None = None

    def __post_init__(self) -> None:
        for name in ("velocity_unit", "scale_factor", "omega_m", "hubble"):
            require_positive("--" + name.replace("_", "-"), getattr(self, name))
