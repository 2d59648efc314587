"""Elements wake, divide and are released in that order, and no wave notices."""

import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from sheettools.evolve.adaptive import DIVIDING_ERROR
from sheettools.evolve.planning.defaults import resolve
from sheettools.sheet.bodies import SPARE
from sheettools.sheet.distortion import classes
from tests.cli.test_sheet_run_ranks import assert_alike, serial_and_divided
from tests.evolve.criteria import distance_from_the_sheet, enough_nodes
from tests.evolve.runs import apart, evolve, finish, initial, prepare

ON_THE_MESH = {"force": "pm", "sheet_levels": 1, "steps": 20}


def test_dormant_particles_are_where_integrated_ones_would_be(warm, tmp_path):
    run = prepare(warm, **ON_THE_MESH, until=0.15)
    last = finish(run, tmp_path / "last")
    awake = evolve(warm, tmp_path / "awake", **ON_THE_MESH, until=0.15, gde="all")
    assert np.mean(run.state.bodies.rung[run.state.particles.span] == SPARE) > 0.8
    assert np.sqrt(np.mean(apart(last, awake) ** 2)) < 0.005 / 20
    assert np.std(last.velocity - awake.velocity) < 0.02 * np.std(awake.velocity)
    for name in "KineticEnergy", "PotentialEnergy":
        assert last.log[name] == pytest.approx(awake.log[name], rel=0.01)


def test_what_errs_is_divided_and_only_haloes_are_released(warm, tmp_path):
    last = evolve(warm, tmp_path / "last", **ON_THE_MESH)
    released, divided = last.sheet["Released"] == 1, last.sheet["Level"] == 1
    assert np.array_equal(released, enough_nodes(classes(last.sheet["MaxAngles"]) == 3, 1 / 4))
    assert released.any() and (divided & ~released).mean() > 0.05
    errors = distance_from_the_sheet(last)[~divided & ~released]
    assert errors.max() < 1.001 * DIVIDING_ERROR * 10 / 20
    again = evolve(tmp_path / "last", tmp_path / "again", until=1.0001)
    assert (again.sheet["Level"] >= last.sheet["Level"]).all() and apart(again, last).max() < 1e-3


@pytest.mark.parametrize("force", ["cubes", "pm"])
def test_a_wave_is_carried_across_a_change_of_level(tmp_path, force):
    source, k = (
        initial(tmp_path, "-n 16 --box 10 --wave 1,1,0:0.5"),
        np.array([1, 1, 0]) * np.pi / 5,
    )
    phase, errors = np.moveaxis(np.indices((16,) * 3), 0, -1) * (10 / 16) @ k, []
    evolve(source, tmp_path / "young", force=force, sheet_levels=1, gde="all", until=0.15)
    for divided in 0, 200:
        run = prepare(tmp_path / "young", until=0.35)
        run.state.elements.divide(np.arange(divided))
        last = finish(run, tmp_path / f"last{divided}")
        strain = last.cosmology.growth(0.35) / last.cosmology.growth(0.5)
        exact = -strain * np.sin(phase)[..., None] * k / (k @ k)
        errors.append(np.std(last.sheet["Displacement"] - exact) / np.std(exact))
        assert last.sheet["Level"].sum() == divided
    assert errors[0] < 0.01 and errors[1] < 2 * errors[0]


def test_a_filament_of_diagonal_waves_is_divided_and_stays_whole(tmp_path):
    source = initial(tmp_path, "-n 16 --box 10 --wave 1,1,0:0.35 --wave 1,-1,0:0.5")
    last = evolve(source, tmp_path / "last")
    along = last.velocity[:, 2]
    assert last.sheet["Level"].any() and last.sheet["Released"].mean() < 0.01
    assert np.sqrt(np.sum(along**2) / np.sum(last.velocity**2)) < 0.01


def test_ranks_divide_alike(warm, tmp_path):
    settings = {**ON_THE_MESH, "steps": 8, "until": 0.4}
    serial, divided = serial_and_divided(warm, tmp_path, "mpiexec -n 4", **settings)
    assert serial.sheet["Level"].any()
    assert_alike(serial, divided)


def test_the_default_follows_the_force_and_the_papers_choices():
    def levels(**given):
        return resolve(given, {}, 8, 10.0, True).sheet_levels

    assert (levels(), levels(force="pm"), levels(scheme="sheet")) == (1, 0, None)
    assert levels(release_criterion="alignment") == levels(release_method="interpolate") == 0
    with pytest.raises(BadInput, match="--sheet-levels 0"):
        levels(release_method="interpolate", sheet_levels=1)


def test_a_run_that_never_divided_goes_on_so(collapse, tmp_path):
    evolve(collapse, tmp_path / "first", sheet_levels=0, steps=1, until=0.03)
    assert "Level" not in sheettools.load(tmp_path / "first").sheet
    with pytest.raises(BadInput, match="--sheet-levels 0"):
        prepare(tmp_path / "first", sheet_levels=1)
