import h5py
import numpy as np
import pytest
from scipy.optimize import brentq

from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.cosmology.background import Cosmology
from sheettools.files.kinds import halos as halo_file
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.synthetic import BOX, sphere_of, write_particles, write_waves
from tests.commands import DATA, shell

GADGET = DATA / "analysis" / "gadget4_a1.hdf5"
G = 4.30091e-9  # (km/s)² Mpc/Msun


def catalogue(path, **settings):
    with open_snapshot(str(path), Overrides()) as snap:
        return find_halos(snap, HaloSettings(**settings))


def test_groups_are_those_of_gadget4_in_the_table_and_in_the_file(tmp_path):
    expected = np.loadtxt(DATA / "analysis" / "halos_a1.txt")
    done = shell(f"sheet-halos < {GADGET} && sheet-halos {GADGET} -o halos.hdf5", tmp_path)
    table = np.loadtxt(done.stdout.splitlines())
    with h5py.File(tmp_path / "halos.hdf5") as file:
        halos = halo_file.Halos.read(file)
    assert (table[:, 0] == expected[:, 0]).all()
    columns = [halos.mass, *halos.centre.T, halos.m200c, halos.r200c, halos.bound]
    assert table[:, 1:8] == pytest.approx(np.transpose(columns), rel=1e-6)
    assert np.sort(halos.centre_of_mass, 0) == pytest.approx(np.sort(expected[:, 1:], 0), abs=1e-4)
    assert halos.mass[0] == pytest.approx(3840 * 2.583962e9, rel=1e-3)
    assert len(np.unique(halos.member_ids)) == halos.members.sum()
    assert np.isnan(halos.halo_share).all() and not halos.lattice_artefact.any()
    # True haloes come from round patches, and fragments of filaments from flat ones.
    assert halos.sphericity[:3].min() > 0.4 > np.median(halos.sphericity[8:])


@pytest.mark.parametrize(("centre", "a"), [((5, 4, 6), 1.0), ((0.01, 9.98, 0), 0.5)])
def test_a_hernquist_halo_has_its_analytic_profile_mass_and_speed(tmp_path, centre, a):
    rng, count, scale, reach = np.random.default_rng(4), 40000, 0.15, 4.5
    root = np.sqrt(rng.uniform(0, (reach / (reach + scale)) ** 2, count))
    position = centre + sphere_of(scale * root / (1 - root), rng)
    drift = np.array([300.0, -100, 20])
    header = write_particles(tmp_path / "halo.hdf5", position, np.tile(drift, (count, 1)), a)
    halos = catalogue(tmp_path / "halo.hdf5")

    def enclosed(r):
        return count * header.particle_mass * (r / (r + scale) * (reach + scale) / reach) ** 2

    critical = 2.77536627e11 * (0.3051 + 0.6949 * a**3)
    r200 = brentq(lambda r: enclosed(r) - 200 * critical * 4 * np.pi / 3 * r**3, 0.1, reach)
    assert halos.m200c[0] == pytest.approx(enclosed(r200), rel=0.015)
    assert halos.r200c[0] == pytest.approx(r200, rel=0.005)
    assert halos.vmax[0] == pytest.approx(np.sqrt(G * enclosed(scale) / (a * scale)), rel=0.015)
    assert halos.rmax[0] == pytest.approx(scale, rel=0.3)
    assert halos.velocity[0] == pytest.approx(drift, rel=1e-5)
    assert (halos.centre[0] - centre + 1) % BOX == pytest.approx(1, abs=0.03 * scale)

    edges = halos.profile_edges[0]
    shells = np.diff(enclosed(edges))
    expected = shells / (4 * np.pi / 3 * np.diff(edges**3)) / Cosmology().mean_density
    noise = expected / np.sqrt(shells / header.particle_mass)
    assert (abs(halos.profile_density[0] - expected) < 4 * noise).all()


def test_binding_counts_the_hubble_flow_and_lists_bound_members_first(tmp_path):
    rng, a = np.random.default_rng(2), 0.5
    offset = sphere_of(rng.uniform(0, 1, 500) ** (1 / 3), rng)
    hubble = a * Cosmology().expansion(a)
    gravity = G * Cosmology().mean_density * BOX**3 / a  # G M at the ball's surface, of radius 1
    # Particles at the surface escape if they recede faster than sqrt(2 G M/r).
    velocity = offset * (0.97 * np.sqrt(2 * gravity) - hubble)
    write_particles(tmp_path / "bound.hdf5", 5 + offset, velocity * 0.95, a)
    write_particles(tmp_path / "escaping.hdf5", 5 + offset, velocity + hubble * offset, a)
    assert catalogue(tmp_path / "bound.hdf5", linking_length=0.5).bound[0] == 500
    assert catalogue(tmp_path / "escaping.hdf5", linking_length=0.5).bound[0] < 400

    velocity[:] = 0
    velocity[:7] = 1e4
    write_particles(tmp_path / "visitors.hdf5", 5 + offset, velocity, a)
    halos = catalogue(tmp_path / "visitors.hdf5", linking_length=0.5)
    assert halos.bound[0] == 493 and sorted(halos.member_ids[493:]) == list(range(1, 8))
    assert (halos.velocity == 0).all()


def test_the_lattice_in_a_smooth_filament_is_flagged_and_has_a_flat_patch(tmp_path):
    write_waves(tmp_path / "filament.hdf5", (1.3, 1.3, 0))
    beads = catalogue(tmp_path / "filament.hdf5")
    assert len(beads) >= 32 and beads.lattice_artefact.all()
    assert not beads.halo_share.any() and not beads.released_share.any()
    assert beads.sphericity.max() < 0.15
    assert len(catalogue(tmp_path / "filament.hdf5", only="halo")) == 0


def test_only_halo_links_the_mass_that_has_turned_on_three_axes(tmp_path):
    stretch = write_waves(tmp_path / "knot.hdf5", (1.15, 1.15, 1.15), released=True)
    whole, core = catalogue(tmp_path / "knot.hdf5"), catalogue(tmp_path / "knot.hdf5", only="halo")
    turned = 8 * (stretch < 0).all(axis=-1).sum()
    assert core.members.tolist() == [turned] and core.halo_share[0] == 1
    assert whole.halo_share[0] == pytest.approx(turned / whole.members[0])
    assert whole.released_share[0] == 1 and not whole.lattice_artefact[0]
    assert core.sphericity[0] == pytest.approx(1)  # a cube, across the box's corner


def test_no_haloes_give_an_empty_catalogue_and_a_note(tmp_path):
    write_waves(tmp_path / "smooth.hdf5", (0.1, 0, 0))
    done = shell("sheet-halos smooth.hdf5 && sheet-halos -q smooth.hdf5 -o none.hdf5", tmp_path)
    assert all(line.startswith("#") for line in done.stdout.splitlines())
    assert done.stderr.count("empty") == 1
    with h5py.File(tmp_path / "none.hdf5") as file:
        assert halo_file.Halos.read(file).centre.shape == (0, 3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--only halo", "no sheet"),
        ("--linking-length nan", "--linking-length"),
        ("--min-members 0", "--min-members"),
    ],
)
def test_bad_input_is_refused(tmp_path, flags, cause):
    assert cause in shell(f"sheet-halos {GADGET} {flags} -o out.hdf5", tmp_path, 2).stderr
    assert not list(tmp_path.iterdir())
