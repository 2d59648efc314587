"""sheet-profile, on spheres whose density, motion and shape are known."""

import warnings

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

import sheettools as st
from sheettools.analysis.profiles.ellipsoids import axis_ratios
from sheettools.cosmology.background import Cosmology
from sheettools.files.snapshots.header import nearest_image
from tests.commands import DATA, shell

GADGET, ZOOM = DATA / "analysis" / "gadget4_a1.hdf5", DATA / "version-2" / "zoom.hdf5"
G = 4.30091e-9  # Mpc (km/s)²/Msun
MEAN = Cosmology().mean_density
BOX, A, CORNER = 50.0, 0.5, np.array([0.01, 49.98, 0.0])  # the spheres lie across three faces
RHO_S, R_S, ALPHA, CUSP = 20, 0.02, 0.17, 0.6  # so thin that the converged radius is well in r_s
SPAN = {"centre": CORNER, "range": (0.01, 0.2)}
SHAPES = {
    "nfw": lambda x: 1 / (x * (1 + x) ** 2),
    "einasto": lambda x: np.exp(-2 / ALPHA * (x**ALPHA - 1)),
    "cusp-nfw": lambda x: np.sqrt(CUSP**2 + x) / (x**1.5 * (1 + x) ** 2),
}


def mass_within(model, radius):
    r = np.geomspace(1e-7, 1, 5000)
    shells = 4 * np.pi * r**2 * RHO_S * MEAN * SHAPES[model](r / R_S)
    return np.interp(radius, r, cumulative_trapezoid(shells, r, initial=0))


def sphere(model="nfw", count=1 << 16):
    """Offsets to 0.3 Mpc/h, and a particle's mass. Sobol's points have little noise."""
    share, z, turn = qmc.Sobol(3, seed=1).random(count).T
    r = np.geomspace(1e-7, 0.3, 5000)
    mass = mass_within(model, r)
    z, turn = 2 * z - 1, 2 * np.pi * turn
    outward = np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    return np.interp(share * mass[-1], mass, r)[:, None] * outward, mass[-1] / count


def placed(offset, mass, motion=0):
    """`motion` is physical, so the Hubble flow is taken out of it."""
    peculiar = motion - 100 * np.sqrt(0.3051 / A**3 + 0.6949) * A * offset + (300, -200, 50)
    return st.snapshot(CORNER + offset, peculiar, box=BOX, a=A, masses=mass)


def test_density_speed_and_anisotropy_across_the_edge_before_today():
    offset, mass = sphere(count=1 << 17)
    outward = offset / np.linalg.norm(offset, axis=1, keepdims=True)
    noise = np.random.default_rng(1).normal(size=offset.shape)
    radial = np.sum(noise * outward, axis=1, keepdims=True) * outward
    found = st.profile(placed(offset, mass, 20 * radial + 10 * (noise - radial)), bins=4, **SPAN)
    edges = np.append(found.r_in, found.r_out[-1])
    inside = mass_within("nfw", edges)
    assert edges == pytest.approx(np.geomspace(0.01, 0.2, 6))
    assert found.density * MEAN == pytest.approx(
        np.diff(inside) / np.diff(4.18879 * edges**3), 5e-3
    )
    assert found.mass == pytest.approx(inside[1:], 5e-3)
    assert found.vcirc == pytest.approx(np.sqrt(G * inside[1:] / (A * edges[1:])), 5e-3)
    assert found.sigma_r == pytest.approx(20, 0.02) and found.sigma_t == pytest.approx(10, 0.02)
    assert found.beta == pytest.approx(0.75, 0.02)
    assert np.abs(found.v_r).max() < 0.5  # without the Hubble flow it would reach -14 km/s
    assert found.velocity == pytest.approx((300, -200, 50), abs=2)
    assert found.shape == pytest.approx(1, abs=0.02)


def test_a_flattened_and_tilted_halo_has_its_axis_ratios():
    offset, mass = sphere()
    tilted = Rotation.from_rotvec([0.3, 0.9, -0.5]).apply(offset * (1, 0.7, 0.4))
    found = st.profile(placed(tilted, mass), bins=3, **SPAN)
    assert found.shape == pytest.approx(np.tile((0.7, 0.4), (4, 1)), 0.02)


@given(some.floats(0.5, 1), some.floats(0.5, 1), some.tuples(*[some.floats(-3, 3)] * 3))
def test_axis_ratios_do_not_depend_on_the_orientation(b, c, turn):
    points = np.random.default_rng(1).normal(size=(1000, 3)) * (1, b, b * c)
    ratios = axis_ratios(points, np.ones(1000), 2.0)
    turned = Rotation.from_rotvec(turn).apply(points)
    assert axis_ratios(3 * turned, np.full(1000, 7.0), 6.0) == pytest.approx(ratios, 1e-3)
    assert 0 < ratios[1] <= ratios[0] <= 1


@pytest.mark.parametrize(
    ("model", "third"),
    [
        ("nfw", {}),
        ("einasto", {"alpha": ALPHA}),
        ("cusp-nfw", {"A": CUSP * RHO_S * MEAN / A**3 * (A * R_S) ** 1.5}),
    ],
)
def test_each_fit_finds_its_parameters(model, third):
    found = st.profile(placed(*sphere(model)), centre=CORNER, range=(0.001, 0.28), fit=model)
    expected = {"rho_s": RHO_S, "r_s": R_S, **third}
    assert {name: found.fit[name] for name in expected} == pytest.approx(expected, 0.02)
    assert np.array_equal(found.converged, found.r_in >= found.converged_radius)
    assert found.fit["r_min"] == found.r_in[found.converged == 1][0]
    assert (found.fit_density / found.density)[found.converged == 1] == pytest.approx(1, 0.02)


def test_pynbody_finds_the_same_profile():
    import pynbody

    found = st.profile(GADGET, halo=1, range=(0.04, 0.4), bins=5)
    snap = st.load(GADGET)
    offset = nearest_image(snap.position - found.centre, snap.box)
    sim = pynbody.new(dm=snap.count)
    sim["pos"], sim["mass"] = offset, snap.mass
    sim["vel"] = snap.velocity - found.velocity + 100 * offset
    with warnings.catch_warnings(action="ignore"):
        edges = np.append(found.r_in, found.r_out[-1])
        theirs = pynbody.analysis.profile.Profile(sim, ndim=3, bins=edges)
        assert np.array_equal(theirs["n"], found.count)
        assert found.density * snap.mean_density == pytest.approx(np.array(theirs["density"]), 1e-6)
        assert found.v_r == pytest.approx(np.array(theirs["vr"]), 1e-6)
        assert found.sigma_r == pytest.approx(np.array(theirs["vr_disp"]), 1e-6)
        across = np.hypot(theirs["vtheta_rms"], theirs["vphi_rms"]) / np.sqrt(2)
        assert found.sigma_t == pytest.approx(np.array(across), 1e-6)


def test_a_halo_has_all_mass_and_a_satellite_only_its_members():
    groups, bound = st.halos(GADGET), st.subhalos(GADGET)
    halo = st.profile(GADGET, halo=2, catalogue=groups)
    assert halo.r_out[-1] == groups.r200c[1] and halo.mass[-1] == pytest.approx(groups.m200c[1])
    satellite = st.profile(GADGET, subhalo=6, catalogue=bound)
    assert bound.rank[5] == 1 and satellite.mass[-1] == pytest.approx(bound.mass[5])
    assert satellite.converged_radius == bound.converged_radius[5] > 0
    central = st.profile(GADGET, subhalo=1, catalogue=bound, bins=30, fit="nfw")
    assert central.fit["r_max"] < 1.1 * central.r200c < central.r_out[-1]


def test_coarse_particles_count_at_their_mass_and_are_not_converged():
    snap, found = st.load(ZOOM), st.profile(ZOOM, halo=1, range=(0.1, 5), bins=5)
    radius = np.linalg.norm(nearest_image(snap.position - found.centre, snap.box), axis=1)
    assert found.mass == pytest.approx([snap.mass[radius <= r].sum() for r in found.r_out])
    is_clean = found.r_out < radius[snap.fine_count :].min()
    assert found.converged.any() and not is_clean.all() and not found.converged[~is_clean].any()


def test_the_command_prints_what_its_file_holds(tmp_path):
    line = f"sheet-profile {ZOOM} --halo 1 --bins 20 --fit nfw"
    text = shell(f"{line} && {line} -o p.hdf5", tmp_path).stdout.splitlines()
    table = st.table(tmp_path / "p.hdf5")
    titles = "r_in r_out count density mass Vcirc sigma_r sigma_t beta b_over_a c_over_a converged"
    assert list(table.dtype.names) == titles.split()
    assert np.loadtxt(text) == pytest.approx(np.array(table.tolist()), 1e-7, nan_ok=True)
    with h5py.File(tmp_path / "p.hdf5") as file:
        assert any(row.startswith(f"# r_s = {file['Fit'].attrs['r_s']:.6g} +-") for row in text)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "say which object"),
        ({"halo": 1, "subhalo": 1}, "give only one"),
        ({"halo": 3}, "no such row: the last is 2"),
        ({"centre": (5, 5, 5), "range": (1e-3, 1e-2)}, "the sphere is empty"),
        ({"centre": (5, 5, 5)}, "no sphere .* is dense enough"),
        ({"halo": 1, "range": (1, 0.1)}, "rising radii"),
        ({"halo": 1, "range": (1, 6)}, "within half the box"),
        ({"halo": 1, "bins": 3, "fit": "einasto"}, "needs 5 converged bins, but halo 1 has 1"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(st.BadInput, match=cause):
        st.profile(ZOOM, **keywords)
