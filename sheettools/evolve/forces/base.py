"""What a run asks of its force."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

from sheettools.evolve.settings import RunSettings, Scheme

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity


class Load(NamedTuple):
    box: float
    total_gm: float  # G times all the mass
    side: int  # of the lattice of the finest particles, were they to fill the box
    finest_mass: float  # in a zoom, as a share of all; 0 in a box of equal masses


class Force:
    schemes: tuple[str, ...] = get_args(Scheme)
    individual_steps = False  # it has a short range, which kicks each body at its own pace
    step_share = 1.0  # of the full step that the mesh's tide allows
    work_a_cell = 16.5  # early full steps, for each cell that a typical body crosses (time_left.py)
    release_criterion = "alignment"
    sheet_levels = 0
    largest_mesh = 1 << 16  # no force takes more

    def mesh(self, scheme: str, n: int) -> int:
        """The default number of cells a side, for n³ tracers."""
        return 2 * n

    def zoom_mesh(self, scheme: str, n: int, base: int, count: int) -> int:
        """The same for a zoom of `count` particles, on lattices from `base` a side to n."""
        return self.mesh(scheme, n)

    def defaults(self, known: Mapping[str, Any], scheme: str, spacing: float) -> dict[str, Any]:
        """Its own settings that play a part, given those `known` and the tracers' spacing."""
        return {}

    def warning(self, settings: RunSettings, n: int) -> str | None:
        """Why these settings would give a wrong answer for n³ tracers, if they would."""
        return None

    def footprint(self, settings: RunSettings, bodies: int, parts: int) -> tuple[float, float]:
        """The bytes that one of so many ranks keeps beside the mesh, and sends in a full step."""
        return 0.0, 0.0

    def gravity(self, settings: RunSettings, load: Load) -> "Gravity":
        raise NotImplementedError
