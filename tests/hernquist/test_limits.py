"""The limits pass the solver, and fail it when its force is 3% wrong."""

from dataclasses import replace

import pytest

from sheettools.hernquist import sphere
from sheettools.hernquist.evolution import measure_evolution
from sheettools.hernquist.forces import measure_forces
from sheettools.hernquist.settings import SphereSettings


@pytest.mark.parametrize("strength", [0.97, 1.0, 1.03])
@pytest.mark.parametrize(
    ("measure", "method", "n"),
    [
        (measure_forces, "cubes", 32),
        (measure_forces, "points", 16),
        (measure_evolution, "points", 16),
    ],
)
def test_only_the_right_force_passes(monkeypatch, measure, method, n, strength):
    name = {"cubes": "CubeGravity", "points": "PointGravity"}[method]
    solver = getattr(sphere, name)

    def scaled(tree):
        return solver(replace(tree, total_gm=strength * tree.total_gm))

    monkeypatch.setattr(sphere, name, scaled)
    settings = SphereSettings.from_flags(n=n, methods=(method, "analytic"), seed=31, until=0.05)
    result = measure(settings, sphere.make_spheres(settings, traced=measure is measure_evolution))
    failed = {check.method for check in result.checks if not check.passed}
    assert failed == (set() if strength == 1 else {method})
