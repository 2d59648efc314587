"""Which elements are released, when, and what takes over their mass."""

import numpy as np
import pytest

from sheettools.evolve import release
from sheettools.sheet.coordinates import BOX
from sheettools.sheet.distortion import finite_difference
from sheettools.sheet.elements import Stage, interpolate
from sheettools.sheet.matter import MASSIVE
from tests.evolve.criteria import (
    assert_released_by_the_halo_criterion,
    by_element,
    distance_from_the_sheet,
    enough_nodes,
    on_the_sheet,
)
from tests.evolve.runs import evolve, finish, prepare


@pytest.mark.parametrize("gde", ["tracers", "none"])
def test_the_halo_criterion_and_its_records(warm, tmp_path, gde):
    run = prepare(warm, force="pm", release_criterion="halo", gde=gde, steps=30)
    last = finish(run, tmp_path / "last")
    sheet, log, released = last.sheet, last.log, last.sheet["Released"] == 1
    assert 0.05 < released.mean() < 0.8
    assert_released_by_the_halo_criterion(last)
    assert np.array_equal(np.isnan(sheet["ReleaseTime"]), ~released)
    assert np.array_equal(np.isnan(sheet["ReleaseError"]), ~released)
    so_far = [np.mean(sheet["ReleaseTime"] <= a) for a in log["ScaleFactor"]]
    assert log["ReleasedFraction"] == pytest.approx(so_far)
    newest = sheet["ReleaseTime"] == 1
    assert newest.any()
    assert sheet["ReleaseError"][newest] == pytest.approx(
        distance_from_the_sheet(last)[newest], abs=1e-5
    )
    matter = run.state.matter()
    particles = (matter.roles & MASSIVE).sum() * matter.particle_mass
    assert particles == pytest.approx(released.mean())
    assert particles + len(matter.nodes) * matter.element_mass == pytest.approx(1)


def test_an_error_away_from_any_halo_releases_nothing(warm):
    run = prepare(warm, force="pm", release_criterion="halo")
    run.state.bodies.position[run.state.particles.span] += int(BOX) // 20
    assert not release.due(run.state, run.settings).any()


def test_the_alignment_criterion(warm, tmp_path):
    run = prepare(warm, force="pm", a_min=0.95, steps=20, until=0.7)
    last = finish(run, tmp_path / "last")
    padded = np.pad(last.sheet["Displacement"], [(1, 1)] * 3 + [(0, 0)], "wrap")
    gde, differences = last.sheet["Dxq"], finite_difference(padded, 10 / 20)
    norms = np.linalg.norm(gde, axis=(3, 4)) * np.linalg.norm(differences, axis=(3, 4))
    expected = enough_nodes((gde * differences).sum(axis=(3, 4)) < 0.95 * norms, 1 / 8)
    run.state.elements.stage[:] = Stage.AWAKE
    assert 0 < expected.mean() < 1
    assert np.array_equal(release.due(run.state, run.settings), expected.ravel())
    assert last.sheet["Released"][expected].all()


@pytest.mark.parametrize("force", ["pm", "cubes"])
def test_interpolated_particles_start_on_the_sheet(collapse, tmp_path, force):
    settings = {"force": force, "release_criterion": "alignment", "release_method": "interpolate"}
    log = evolve(collapse, tmp_path / "a", steps=8, until=0.42, eta=0.2, **settings).log
    steps = int(np.argmax(log["ReleasedFraction"] > 0))
    until = float(log["ScaleFactor"][steps])
    found = evolve(collapse, tmp_path / "a", steps=steps, until=until, eta=0.2, **settings)
    newest = found.sheet["ReleaseTime"] == until
    assert newest.any() and found.log["ReleasedFraction"][-1] == found.sheet["Released"].mean()
    assert distance_from_the_sheet(found)[newest].max() < 1e-5
    assert found.sheet["ReleaseError"][newest].min() > 1e-3
    if force == "cubes":  # on the mesh, they take the nodes' velocities of half a step before
        miss = by_element(found.velocity) - by_element(on_the_sheet(found, "Velocity"))
        assert abs(miss[newest]).max() < 1e-3


def test_until_a_release_the_scheme_is_the_pure_sheet(collapse, tmp_path):
    both = [
        evolve(collapse, tmp_path / "last", force="pm", scheme=scheme, until=0.15)
        for scheme in ("release", "sheet")
    ]
    assert [snapshot.count for snapshot in both] == [16**3, 8**3]
    assert np.array_equal(both[0].sheet["Displacement"], both[1].sheet["Displacement"])


def test_particles_with_their_own_tensors_agree_with_the_tracers(collapse, tmp_path):
    last = evolve(collapse, tmp_path / "last", force="pm", gde="all", until=0.1)
    closed = np.pad(last.sheet["Dxq"], [(0, 1)] * 3 + [(0, 0)] * 2, "wrap")
    assert abs(last.sheet["ParticleDxq"] - interpolate(closed, 4)).max() < 0.1
    assert abs(last.sheet["ParticleDxq"] - np.eye(3)).max() > 0.3
