"""How finely space is divided into cubes."""

from dataclasses import dataclass

from sheettools.gravity.tree.settings import TreeSettings


@dataclass(frozen=True, kw_only=True)
class CubeSettings(TreeSettings):
    l_min: float = 0.0
    leaf_mass: float = 1.0  # a cube with more than this share of all mass is divided
    by_ghosts: bool = False  # instead, a cube with two ghosts is divided

    @property
    def mean_density(self) -> float:
        """Per top cell. Cubes fill space, so it can be taken out exactly; errors then go as δ."""
        return 1 / self.top_cells**3 if self.periodic else 0.0
