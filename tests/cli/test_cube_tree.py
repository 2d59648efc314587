"""cube-tree-dump and cube-tree-field, as a user runs them."""

import math
import shutil

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.cosmology.background import Cosmology
from sheettools.gravity import direct
from sheettools.hernquist.model import exact_field
from tests.commands import shell
from tests.gravity.ewald import ewald_cubes

BOX, CROSSING = 10.0, 0.04
POINTS = np.vstack(
    [np.random.default_rng(0).uniform(0, BOX, (300, 3)), 5 * np.eye(3), [[0, 10, -20]]]
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trees")
    np.savetxt(folder / "points.txt", POINTS)
    shell(
        f"sheet-ic -n 20 --box {BOX} --wave 1,0,1:{CROSSING} | cube-tree-dump -o wave.hdf5 &&"
        "sheet-ic -n 12 --box 4 --wdm-mass 250eV | sheet-run --force pm -o snap.hdf5 &&"
        "cube-tree-dump snap.hdf5 -o tree.hdf5 2> dump.log",
        folder,
    )
    return folder


def assert_tiles_and_holds_the_mass(tree, snapshot):
    probes = np.random.default_rng(1).uniform(0, tree.box, (200, 1, 3))
    assert ((abs(probes - tree.centre) < tree.size[:, None] / 2).all(axis=2).sum(axis=1) == 1).all()
    assert (tree.size**3).sum() == pytest.approx(tree.box**3, rel=1e-12)
    assert tree.mass.sum() == pytest.approx(snapshot.particle_mass * snapshot.count, rel=1e-5)


def test_a_released_run_is_dumped_with_all_its_mass(folder):
    tree, snapshot = (sheettools.load(folder / name) for name in ("tree.hdf5", "snap.hdf5"))
    assert 0 < snapshot.sheet["Released"].mean() < 1
    assert len(set(tree.size)) > 1
    assert_tiles_and_holds_the_mass(tree, snapshot)
    log = (folder / "dump.log").read_text()
    assert f"{len(tree.size)} leaves" in log and "% of the snapshot's" in log


def test_flags_shape_the_tree(folder):
    shell("cube-tree-dump snap.hdf5 --refine ghosts --l-min 0.1 -o other.hdf5", folder)
    tree = sheettools.load(folder / "other.hdf5")
    assert_tiles_and_holds_the_mass(tree, sheettools.load(folder / "snap.hdf5"))
    assert tree.size.min() == pytest.approx(4 / 24)


def test_ranks_dump_the_same_tree(folder):
    shell("mpiexec -n 2 cube-tree-dump snap.hdf5 -o ranks.hdf5", folder)
    one, two = (sheettools.load(folder / name) for name in ("tree.hdf5", "ranks.hdf5"))
    np.testing.assert_array_equal(one.centre, two.centre)
    np.testing.assert_allclose(one.mass, two.mass, atol=1e-5 * one.mass.mean())


def test_points_in_comoving_kpc_are_converted_by_the_tree_s_h(folder):
    line = r"printf 'x_ckpc,y_ckpc,z_ckpc\n1000,2000,500\n' | cube-tree-field wave.hdf5 --points -"
    place = np.loadtxt(shell(line, folder).stdout.splitlines())[:3]
    np.testing.assert_allclose(place, Cosmology().hubble * np.array([1, 2, 0.5]))


def test_a_plane_wave_has_its_exact_field(folder):
    lines = shell("cube-tree-field --points points.txt < wave.hdf5", folder).stdout.splitlines()
    assert " ".join(lines[1].split()) == "# x y z rho phi fx fy fz txx txy txz tyy tyz tzz"
    table, tree = np.loadtxt(lines), sheettools.load(folder / "wave.hdf5")
    cosmology = Cosmology()
    amplitude = cosmology.growth(tree.a) / cosmology.growth(CROSSING)
    k, poisson = 2 * math.pi / BOX * np.array([1, 0, 1]), 1.5e4 * cosmology.omega_m
    phase = POINTS @ k
    for _ in range(60):  # from x back to q
        phase = POINTS @ k + amplitude * np.sin(phase)
    force = -poisson * amplitude * np.outer(np.sin(phase), k) / (k @ k)
    density = 1 / (1 - amplitude * np.cos(phase))
    np.testing.assert_allclose(table[:, :3], POINTS, rtol=1e-7)
    assert (
        np.linalg.norm(table[:, 5:8] - force, axis=1).max()
        < 0.02 * np.linalg.norm(force, axis=1).max()
    )
    assert np.median(abs(table[:, 3] / density - 1)) < 0.03
    trace = table[:, [8, 11, 13]].sum(axis=1)
    np.testing.assert_allclose(1 - trace / poisson, table[:, 3], atol=0.02)


def test_field_of_a_clustered_tree_matches_ewald(folder):
    tree = sheettools.load(folder / "tree.hdf5")
    points = np.vstack([POINTS[:20] % tree.box, tree.centre[np.argsort(tree.density)[-20:]] + 0.01])
    np.savetxt(folder / "near.txt", points)
    shell("cube-tree-field tree.hdf5 --points near.txt -o field.hdf5", folder)
    field, total = sheettools.load(folder / "field.hdf5"), tree.mass.sum()
    cubes = tree.centre / tree.box, tree.size / tree.box, tree.mass / total
    expected = ewald_cubes(points / tree.box, *cubes, tree.gradient * tree.box**4 / total)
    unit = tree.gravity * total / tree.box
    force = expected[:, 1:4] * unit / tree.box
    assert (
        np.linalg.norm(field.force - force, axis=1) < 0.01 * np.linalg.norm(force, axis=1)
    ).all()
    np.testing.assert_allclose(field.potential / unit, expected[:, 0], atol=0.01, rtol=0.005)
    shell("sheet-plot field.hdf5 -o field.png --dpi 40", folder)


def test_an_isolated_sphere_is_saved_drawn_and_probed(folder):
    shell("hernquist-test forces -n 24 --method cubes --save-tree sphere.hdf5", folder)
    tree = sheettools.load(folder / "sphere.hdf5")
    x = np.array([[1.1, 0.3, -0.2], [-3, 4, 1], [20, 10, 30]])
    np.savetxt(folder / "three.txt", x + tree.box / 2)
    table = np.loadtxt(
        shell("cube-tree-field sphere.hdf5 --points three.txt", folder).stdout.splitlines()
    )
    expected = direct.sum_cubes(x + tree.box / 2, tree.centre, tree.size, tree.mass, tree.gradient)
    np.testing.assert_allclose(table[:, 4:8], expected[:, :4], rtol=0.01)
    np.testing.assert_allclose(table[:, 4], exact_field(x)[:, 0], rtol=0.03)
    shell("sheet-plot sphere.hdf5 --show centre,centre-flat -o sphere.svg --dpi 40", folder)
    assert "without gradients" in (folder / "sphere.svg").read_text()
    outside = shell("echo -1 0 0 | cube-tree-field sphere.hdf5 --points -", folder, expect=2)
    assert "line 1" in outside.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r"printf '1 2 3\n4 five 6\n' | cube-tree-field tree.hdf5 --points -", "line 2"),
        (r"printf '1 2 3\n\n4 nan 6\n' | cube-tree-field tree.hdf5 --points -", "line 3"),
        ("cube-tree-field snap.hdf5 --points points.txt", "a tree file is needed"),
        ("cube-tree-field --points -", "standard input"),
        ("cube-tree-dump snap.hdf5 --l-min 3", "--l-min"),
        ("cube-tree-dump snap.hdf5 --l-min nan", "--l-min"),
    ],
)
def test_bad_input_is_refused(folder, line, message):
    assert message in shell(f"{line} -o never.hdf5", folder, expect=2).stderr
    assert not (folder / "never.hdf5").exists()


@pytest.mark.parametrize(("name", "value"), [("Size", 3.0), ("Mass", np.nan), ("Centre", 2.01)])
def test_damaged_leaves_are_refused(folder, name, value):
    with h5py.File(shutil.copy(folder / "tree.hdf5", folder / "damaged.hdf5"), "r+") as file:
        file["Tree"][name][0] = value
    refusal = shell("cube-tree-field damaged.hdf5 --points points.txt", folder, expect=2)
    assert "damaged.hdf5: the leaves" in refusal.stderr
