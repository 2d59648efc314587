"""A tree that is built in subcells has the field of one that is built whole."""

from dataclasses import replace

import numpy as np
import pytest

from sheettools.gravity.cubes.settings import CubeSettings
from sheettools.gravity.cubes.solver import CubeGravity
from sheettools.gravity.points.settings import PointSettings
from sheettools.gravity.tree import subcells
from tests.gravity.tree.test_tree import field_at, matter_of, relative_errors

COUNT = 1 << 16
POINTS = np.random.default_rng(3).normal(0.49, 0.01, (COUNT, 3))
# Further out, a subcell may be divided where the whole tree has a leaf.
TARGETS = POINTS[np.linalg.norm(POINTS - 0.49, axis=1) < 0.02][:200]


@pytest.mark.parametrize(
    ("kind", "own"),
    [
        (CubeSettings, {"l_min": 2e-4, "leaf_mass": 64 / COUNT}),
        (PointSettings, {"softening": 1e-4}),
    ],
)
def test_the_field_is_the_same(kind, own):
    matter, whole = matter_of(POINTS), kind(1.0, 1.0, 16, alpha=5e-4, **own)
    assert len(subcells.divide(matter, (2, 0, 0, 0), 1e-3).tops) > 8
    divided = replace(whole, finest_mass=matter.particle_mass)
    fields = (field_at(TARGETS, matter, settings) for settings in (divided, whole))
    assert max(error.max() for error in relative_errors(*fields)) < 0.01
    if kind is CubeSettings:
        assert CubeGravity(divided).leaves(matter).mass.sum() == pytest.approx(1, rel=1e-5)
