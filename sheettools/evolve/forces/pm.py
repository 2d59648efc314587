"""--force pm: the mesh alone."""

from typing import TYPE_CHECKING

from sheettools.evolve.forces.base import Force
from sheettools.evolve.settings import RunSettings

if TYPE_CHECKING:
    from sheettools.evolve.integrator import Gravity


class MeshAlone(Force):
    def gravity(self, settings: RunSettings, box: float, total_gm: float, side: int) -> "Gravity":
        from sheettools.evolve.integrator import Gravity
        from sheettools.gravity.mesh.own_tide import OwnRipple
        from sheettools.gravity.mesh.solver import Mesh

        mesh = Mesh(settings.mesh, box, total_gm)
        massive_tangents = settings.scheme == "nbody" or settings.gde == "all"
        ripple = OwnRipple(mesh, side) if massive_tangents and side % mesh.n else None
        return Gravity(box, mesh, own_tide=mesh.lattice_tide(side), own_ripple=ripple)
