"""Every combination of choices runs, or is refused with the reason."""

import itertools
import math

import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from sheettools.evolve.forces.pm import MeshAlone
from sheettools.evolve.forces.table import FORCES
from sheettools.evolve.planning.defaults import check_each, resolve
from tests.evolve.runs import evolve

CHOICES = {
    "gde": ["tracers", "all", "none"],
    "release_criterion": [None, "alignment", "halo"],
    "release_method": [None, "interpolate"],
    "refine": [None, "ghosts"],
}


def reasons_to_refuse(scheme, force, gde, release_criterion, release_method, refine):
    if force == "points" and scheme != "nbody":
        yield "--scheme nbody"
    if scheme != "release" and (release_criterion or release_method):
        yield "needs --scheme release"
    if refine and force != "cubes":
        yield "needs --force cubes"
    if release_criterion == "alignment" and gde == "none":
        yield "--gde none"


@pytest.mark.parametrize("force", ["pm", "cubes", "points"])
@pytest.mark.parametrize("scheme", ["release", "sheet", "nbody"])
def test_every_combination(collapse, tmp_path, scheme, force):
    for values in itertools.product(*CHOICES.values()):
        chosen = {"scheme": scheme, "force": force, **dict(zip(CHOICES, values, strict=True))}
        given = {name: value for name, value in chosen.items() if value}
        if reasons := list(reasons_to_refuse(**chosen)):
            with pytest.raises(BadInput, match="|".join(reasons)):
                resolve(given, {}, 8, 10.0, lattice=True)
            continue
        last = evolve(collapse, tmp_path / "last", until=0.36, steps=3, eta=3.0, **given)
        assert given.items() <= last.settings.items()
        assert 150 < np.sqrt(np.square(last.velocity).sum(axis=1).mean()) < 800, given
        assert ("Dxq" in last.sheet) == (chosen["gde"] != "none")
        assert ("ParticleDxq" in last.sheet) == ((scheme, chosen["gde"]) == ("release", "all"))


def test_the_defaults_follow_the_force():
    default, mesh = (resolve(given, {}, 32, 10.0, True) for given in ({}, {"force": "pm"}))
    assert (default.scheme, default.force, default.release_criterion) == (
        "release",
        "cubes",
        "halo",
    )
    assert (mesh.mesh, mesh.release_criterion, mesh.a_min) == (64, "alignment", 0.99)
    assert (mesh.until, mesh.gde, mesh.angles, mesh.l_min) == (1, "tracers", "polar", None)


@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf])
@pytest.mark.parametrize(
    "name", ["until", "eta", "l_min", "softening", "alpha", "alpha_t", "a_min", "mesh", "steps"]
)
def test_numbers_must_be_positive_and_finite(name, value):
    with pytest.raises(BadInput, match=name.replace("_", "-")):
        check_each({name: value})


def test_a_mesh_too_fine_for_a_tree_is_refused_with_the_other_settings():
    assert resolve({"mesh": 9000, "force": "pm"}, {}, 32, 10.0, True).mesh == 9000
    with pytest.raises(BadInput, match="--force cubes takes a --mesh of 8192 at most, got 9000"):
        resolve({"mesh": 9000}, {}, 32, 10.0, True)


def test_nbody_gets_cubes_that_particles_alone_can_fill():
    settings = resolve({"scheme": "nbody"}, {}, 32, 10.0, True)
    assert (settings.force, settings.l_min) == ("cubes", 10 / 32)


def test_a_new_force_is_one_class_and_one_entry_in_the_table(collapse, tmp_path, monkeypatch):
    class Weightless(MeshAlone):
        def gravity(self, settings, load):
            return super().gravity(settings, load._replace(total_gm=1e-30))

    monkeypatch.setitem(FORCES, "weightless", Weightless())
    first = sheettools.load(collapse)
    last = evolve(collapse, tmp_path / "last", force="weightless", scheme="nbody", until=0.04)
    assert last.settings["force"] == "weightless"
    assert np.allclose(last.velocity * last.a, first.velocity * first.a, rtol=1e-5, atol=1e-6)
