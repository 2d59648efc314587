"""--force pm: the mesh alone."""

from typing import TYPE_CHECKING

from sheettools.evolve.forces.base import Force, Load
from sheettools.evolve.settings import RunSettings

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity

COARSEST = 10  # cells a side; with 8, the longest waves grow 0.4% too little


class MeshAlone(Force):
    def warning(self, settings: RunSettings, n: int) -> str | None:
        mesh = settings.mesh
        if settings.scheme != "nbody" or mesh == 2 * n or COARSEST <= mesh <= n:
            return None
        if mesh <= n:
            return f"--mesh {mesh} is too coarse to grow even the longest waves right: use {2 * n}"
        return (
            f"on --mesh {mesh}, {n}³ particles feel their own lattice, and even long waves can "
            f"grow wrongly (to a third of linear theory at 4N): use --mesh {2 * n}, or --force "
            "points for finer forces"
        )

    def gravity(self, settings: RunSettings, load: Load) -> "Gravity":
        from sheettools.evolve.integrator import Gravity
        from sheettools.gravity.mesh.own_tide import OwnRipple
        from sheettools.gravity.mesh.solver import Mesh

        box, total_gm, side, _ = load
        damped = settings.scheme == "nbody" and side < settings.mesh <= 2 * side
        mesh = Mesh(settings.mesh, box, total_gm, damped=damped)
        massive_tangents = settings.scheme == "nbody" or settings.gde == "all"
        ripple = OwnRipple.of(mesh, side) if massive_tangents and side % mesh.n else None
        return Gravity(box, mesh, own_tide=mesh.lattice_tide(side), own_ripple=ripple)
