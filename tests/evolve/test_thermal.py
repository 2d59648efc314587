import tomllib
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.evolve.thermal import Flow, cold_velocity, thermal_speed
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.initial.linear import linear_spectrum
from sheettools.initial.lpt import displace
from sheettools.initial.modes import plane_waves, random_field
from sheettools.initial.settings import InitialSettings, Wave
from sheettools.parallel.boxes import Box
from sheettools.parallel.fft import Transform
from tests.commands import DATA, shell

OBLIQUE = Wave((3, 2, 1), 0.3), Wave((0, 1, 2), 0.3), Wave((1, -3, 1), 0.3)


@cache
def made(n=32, box=10.0, **changes):
    ic = InitialSettings(n, box, Cosmology(), **changes)
    fft = Transform(n, np.float64)
    density = plane_waves(ic, fft) if ic.waves else random_field(ic, linear_spectrum(ic), fft)
    return Flow(*displace(ic, density, fft), [Box.whole(n)], (n,) * 3, box / n, ic.a, ic.cosmology)


def random_velocities(shape, speed, seed=5):
    """Of one speed, in random directions: noise need not be Gaussian."""
    directions = np.random.default_rng(seed).normal(size=shape)
    return speed * directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def heated(flow, speed):
    return replace(flow, velocity=flow.velocity + random_velocities(flow.velocity.shape, speed))


@pytest.mark.parametrize("shrunk", [1e-4, 1e-5, 1e-6])
def test_the_rounding_of_a_deep_zooms_bulk_flow_is_no_noise(shrunk):
    flow = made(wdm_mass=0.25)
    deep = replace(
        flow,
        displacement=0.2 + shrunk * flow.displacement,
        velocity=0.2 * flow.rate + shrunk * flow.velocity,
        spacing=shrunk * flow.spacing,
    )
    assert thermal_speed(deep) == 0
    assert thermal_speed(heated(deep, 1e-3)) == pytest.approx(1e-3, rel=0.05)


@pytest.mark.parametrize("speed", [0.05, 1, 13.6, 1000])
@pytest.mark.parametrize("wdm_mass", [0.25, None])
def test_noise_is_measured_down_to_where_it_matters(speed, wdm_mass):
    assert thermal_speed(heated(made(wdm_mass=wdm_mass), speed)) == pytest.approx(speed, rel=0.05)


def test_noise_too_small_to_matter_is_let_through():
    assert thermal_speed(heated(made(wdm_mass=0.25), 0.01)) == 0


@pytest.mark.parametrize(
    "path", sorted((DATA / "ic_formats").glob("[mn]*")), ids=lambda path: path.name
)
def test_other_codes_files_are_cold_until_they_are_heated(path):
    with open_snapshot(str(path), Overrides()) as snapshot:
        header, boxes = snapshot.header, [Box.whole(16)]
        fields = snapshot.lattice_block(boxes)
    flow = Flow(*fields, boxes, (16,) * 3, header.box / 16, header.a, header.cosmology)
    assert thermal_speed(flow) == 0
    assert thermal_speed(heated(flow, 1)) == pytest.approx(1, rel=0.15)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    n=st.sampled_from([2, 4, 8, 12]),
    box=st.sampled_from([0.01, 1.0, 10.0, 1000.0]),
    redshift=st.sampled_from([0.0, 3.0, 9.0, 49.0, 999.0]),
    lpt=st.sampled_from([1, 2]),
    wdm_mass=st.sampled_from([None, 0.25, 3.0]),
    seed=st.integers(0, 1000),
)
def test_no_cold_start_raises_an_alarm(**ic):
    assert thermal_speed(made(**ic)) == 0


def test_waves_rest_and_smooth_eddies_are_left_as_they_are():
    waves = made(8, redshift=9.0, waves=OBLIQUE)
    eddy = 50 * np.sin(np.pi / 4 * np.indices((8, 8, 8)).sum(axis=0))[..., None] * [1, -1, 0]
    nothing = np.zeros_like(eddy)
    for flow in (
        waves,
        replace(waves, velocity=nothing),
        replace(waves, velocity=-3 * waves.velocity),
        replace(waves, displacement=nothing),
        replace(waves, displacement=nothing, velocity=nothing),
        replace(waves, displacement=nothing, velocity=eddy),
    ):
        assert cold_velocity(flow, "ic", drop=True) is flow.velocity


def test_dropping_restores_the_second_order():
    flow = made(wdm_mass=0.25)
    with pytest.raises(BadInput, match=r"ic: .* 13\.\d km/s.*--drop-thermal"):
        cold_velocity(heated(flow, 13.6), "ic", drop=False)
    error = cold_velocity(heated(flow, 13.6), "ic", drop=True) - flow.velocity
    assert np.std(error) < 0.003 * np.std(flow.velocity - flow.rate * flow.displacement)


def test_a_zeldovich_start_gains_no_second_order():
    flow = made(wdm_mass=0.25, lpt=1)
    assert np.allclose(cold_velocity(heated(flow, 1), "ic", drop=True), flow.velocity)


def test_sites_outside_a_mask_are_never_read():
    whole = made(wdm_mass=0.25)
    mask = np.square(np.indices((32, 32, 32)) - 15.5).sum(axis=0) < 15**2
    hidden = np.where(mask, 1, np.nan)[..., None]
    flow = replace(
        whole, displacement=whole.displacement * hidden, velocity=whole.velocity * hidden, mask=mask
    )
    assert thermal_speed(flow) == 0
    assert thermal_speed(heated(flow, 0.1)) == pytest.approx(0.1, rel=0.15)
    # The second order has sources outside the mask too, so only a part of it comes back.
    error = (cold_velocity(heated(flow, 13.6), "ic", drop=True) - flow.velocity)[mask]
    assert np.std(error) < 0.8 * np.std((flow.velocity - flow.rate * flow.displacement)[mask])


def test_a_sheet_refuses_thermal_velocities_and_nbody_keeps_them(tmp_path):
    def velocities(name):
        with h5py.File(tmp_path / name) as file:
            particles = file["PartType1"]
            return particles["Velocities"][:][np.argsort(particles["ParticleIDs"][:])]

    shell("sheet-ic -n 16 --box 4 --wdm-mass 250eV --threads 1 -o ic && cp ic hot", tmp_path)
    with h5py.File(tmp_path / "hot", "r+") as file:
        file["PartType1/Velocities"][...] += random_velocities((16**3, 3), 13.6 * 50**0.5)
    run = "sheet-run hot --force pm --until 0.02 --threads 1"
    assert "--drop-thermal" in shell(f"{run} -o refused", tmp_path, expect=2).stderr
    shell(f"{run} --scheme nbody -o kept", tmp_path)
    assert np.allclose(velocities("kept"), velocities("hot"), atol=1e-3)
    config = shell(f"{run} --scheme nbody --drop-thermal --dry-run | tee run.toml", tmp_path)
    assert tomllib.loads(config.stdout)["drop-thermal"] is True
    shell(f"mpiexec -n 3 {run} --config run.toml -o dropped", tmp_path)
    assert np.std(velocities("dropped") - velocities("ic")) < 1e-4 * np.std(velocities("ic"))


def test_a_rank_with_no_particles_takes_part(tmp_path):
    shell("sheet-ic -n 4 --box 1 --wdm-mass 250eV --threads 1 -o hot", tmp_path)
    with h5py.File(tmp_path / "hot", "r+") as file:
        file["PartType1/Velocities"][...] += random_velocities((4**3, 3), 100)
    run = "mpiexec -n 3 sheet-run hot --force pm --until 0.02 --threads 1 --drop-thermal -o last"
    assert "dropped" in shell(run, tmp_path).stderr
