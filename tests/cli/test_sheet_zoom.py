import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.main import get_command

import sheettools
from sheettools import report
from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.cli import sheet_ic, sheet_run, sheet_zoom
from sheettools.cosmology.spectrum import PowerTable
from sheettools.errors import BadInput
from sheettools.files.snapshots.header import nearest_image
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.initial import linear
from tests.commands import DATA, shell

WARM = "--box 10 --wdm-mass 250eV --seed 4"
SPHERE = "--centre 9.5,5,0.2 --radius 1.6"
OLD, FOREIGN = DATA / "version-1", DATA / "ic_formats" / "monofonic_gadget.hdf5"
TABLE = DATA / "spectra" / "class_pk_z0.dat"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    report.configure("sheettools", quiet=True)


def call(command, flags):
    get_command(command.app).main(flags.split(), standalone_mode=False)


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parent")
    call(sheet_ic, f"-q -n 16 {WARM} -o {folder}/ic.hdf5")
    run = "--scheme nbody --force pm --mesh 48 --steps 30 --gde none"
    call(sheet_run, f"-q {folder}/ic.hdf5 {run} -o {folder}/parent.hdf5")
    return folder / "parent.hdf5"


def finest(name):
    """The side of the finest lattice; and its sites' numbers, positions and velocities."""
    with open_snapshot(name) as snap:
        n, count = snap.lattice().n, snap.header.fine_count
        sites = np.rint(snap.lagrangian(0, count) * n / snap.header.box).astype(int)
        return n, np.ravel_multi_index(sites.T, (n,) * 3, "wrap"), *snap.particles(0, count)[:2]


def assert_is_window_on(zoom, flags):
    n, sites, position, velocity = finest(zoom)
    call(sheet_ic, f"-q -n {n} {flags} -o box.hdf5")
    _, _, positions, velocities = finest("box.hdf5")
    assert 0 < len(sites) < n**3
    assert abs(nearest_image(position - positions[sites], 10)).max() < 1e-4
    assert np.std(velocity - velocities[sites]) < 1e-3 * velocities.std()


def test_a_halo_is_refined_through_pipes(parent):
    log = shell(f"sheet-zoom --halo 1 --points patch.txt < {parent} | cat > zoom.hdf5").stderr
    assert all(words in log for words in ("effective 32³", "resolves the cutoff", "of memory"))
    assert_is_window_on("zoom.hdf5", WARM)
    with open_snapshot(parent) as snap:
        halos, q = find_halos(snap, HaloSettings()), snap.lagrangian(0, 16**3)
        offset = nearest_image(snap.positions(0, 16**3) - halos.centre[0], 10)
    patch = q[np.linalg.norm(offset, axis=1) <= 3 * halos.r200c[0]]
    assert_allclose(np.loadtxt("patch.txt"), patch / 10, atol=1e-8)
    cells = np.rint(patch * 3.2).astype(int)[:, None] + np.argwhere(np.ones((3, 3, 3))) - 1
    assert np.isin(np.ravel_multi_index(cells.T, (32,) * 3, "wrap"), finest("zoom.hdf5")[1]).all()


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        ("ZOOM > out", True),
        ("cat <(ZOOM) > out", True),
        ("mpiexec -n 1 ZOOM | cat > out", True),
        ("ZOOM -o -", True),
        ("ZOOM", False),
        ('log=$(ZOOM); echo "$log"', False),
        ("ZOOM 2>&1 | cat > out", False),
        ("echo begun > out; ZOOM >> out", False),
    ],
)
def test_beside_points_a_snapshot_goes_only_where_one_can_be_meant(line, sent):
    zoom = f"sheet-zoom {OLD}/release.hdf5 --centre 5,5,5 --radius 3.5 --points patch.txt"
    done = shell(f"touch out; {line.replace('ZOOM', zoom)}")
    text = done.stdout + done.stderr + Path("out").read_text("latin-1")
    assert ("HDF" in text) == sent != ("writing only --points" in text)
    assert np.loadtxt("patch.txt").shape[1] == 3
    assert all(key in text for key in ("region = convex_hull", "region_point_levelmin"))


@pytest.mark.parametrize("place", ["--halo 1", "--centre {} --radius 1.5"])
def test_the_target_is_recorded_and_renewed_in_a_zoom_of_a_zoom(parent, place):
    with open_snapshot(parent) as snap:
        halos, position = find_halos(snap, HaloSettings()), snap.positions(0, 16**3)
    centre, radius = halos.centre[0], halos.r200c[0] if "halo" in place else 0.75
    call(sheet_zoom, f"{parent} {place.format(','.join(map(str, centre)))} -o zoom.hdf5")
    zoom = sheettools.load("zoom.hdf5")
    target = np.array(zoom.initial["zoom_target"])
    rows = np.ravel_multi_index(
        np.array(np.unravel_index(target - 32**3, (32,) * 3)) // 2, [16] * 3
    )
    distance = np.linalg.norm(nearest_image(position[rows] - centre, 10), axis=1)
    assert 20 <= len(target) <= 128 and 0.9 * radius < distance.max() <= radius
    first = zoom.position[zoom.ids == target[0]][0]
    call(sheet_zoom, f"zoom.hdf5 --centre {','.join(map(str, first))} --radius 0.4 -o again.hdf5")
    again = sheettools.load("again.hdf5")
    marked = again.position[np.isin(again.ids, again.initial["zoom_target"])]
    assert len(marked) and np.linalg.norm(nearest_image(marked - first, 10), axis=1).max() < 0.41


def test_ranks_change_no_bit():
    flags = f"-n 8 {WARM} --zoom 0,5,5:2,2,12 --levels 2"
    shell(f"mpiexec -n 2 sheet-ic {flags} --threads 1 -o two.hdf5")
    shell(f"sheet-ic {flags} -o one.hdf5")  # within this process, BLAS would use its own threads
    for one, two in zip(finest("one.hdf5"), finest("two.hdf5"), strict=True):
        assert_array_equal(one, two)
    assert_is_window_on("two.hdf5", WARM)


@pytest.mark.parametrize(
    "flags",
    [
        "--seed 9 --fixed --paired --lpt 1 --redshift 30 --omega-b 0 --sigma8 0.5 --ns 1",
        f"--spectrum {TABLE} --keep-amplitude --wdm-mass 0.5 --wdm-fit bode",
        f"--spectrum {TABLE} --fuzzy-mass 1e-23 --lpt 3 --w0 -0.8 --wa -0.7 --radiation",
        "--half-mode-mass 1e12 --wdm-fit vogel --warm-fraction 0.5",
        f"--spectrum {TABLE} --cutoff 0.3,20,-30",
        "--wave 1,0,0:0.123456789 --wave 0,2,-1:0.3",
    ],
)
def test_a_zoom_of_a_zoom_lies_in_its_grandparents_universe(flags):
    call(sheet_ic, f"-q -n 8 {flags} -o ic.hdf5")
    call(sheet_zoom, f"ic.hdf5 {SPHERE} -o first.hdf5")
    call(sheet_zoom, "first.hdf5 --centre 9.5,5,0.2 --radius 0.7 -o second.hdf5")
    assert_is_window_on("second.hdf5", flags)
    with open_snapshot("second.hdf5") as snap:
        assert snap.header.levels[0].n == 32 and snap.header.initial["zoom_base"] == 8


@pytest.mark.parametrize("scheme", ["release", "nbody"])
def test_levels_count_from_the_tracers_of_an_evolved_zoom(scheme):
    call(sheet_ic, f"-q -n 8 {WARM} --zoom 0,5,5:2 -o ic.hdf5")
    call(sheet_run, f"-q ic.hdf5 --scheme {scheme} --force pm --steps 2 --until 0.1 -o run.hdf5")
    call(sheet_zoom, "run.hdf5 --centre 0,5,5 --radius 0.8 -o zoom.hdf5")
    n, sites, *_ = finest("zoom.hdf5")
    assert n == 32 and 16 * 32 + 16 in sites
    assert_is_window_on("zoom.hdf5", WARM)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("sheet", "--wdm-mass 50eV"),
        ("release", "--wave 1,0,0:0.25 --wave 0,1,0:0.3 --wave 0,0,1:0.35"),
    ],
)
def test_parents_of_the_first_release(name, flags):
    call(sheet_zoom, f"{OLD}/{name}.hdf5 --centre 5,5,5 --radius 3.5 --levels 3 -o zoom.hdf5")
    assert finest("zoom.hdf5")[0] == 32
    assert_is_window_on("zoom.hdf5", flags)


def test_a_table_that_ends_too_soon_is_carried_on_by_a_longer_one():
    table = np.loadtxt(TABLE)
    np.savetxt("short.txt", table[table[:, 0] < 6])
    np.savetxt("tilted.txt", table * table[:, :1] ** [0, 0.1])
    call(sheet_ic, "-q -n 8 --spectrum short.txt -o ic.hdf5")
    flags = f"ic.hdf5 {SPHERE} --levels 2 -o zoom.hdf5"
    with pytest.raises(BadInput, match="goes so far with --spectrum"):
        call(sheet_zoom, flags)
    with pytest.raises(BadInput, match="differs in shape"):
        call(sheet_zoom, f"{flags} --spectrum tilted.txt")
    call(sheet_zoom, f"{flags} --spectrum {TABLE}")
    assert_is_window_on("zoom.hdf5", f"--spectrum {TABLE}")


def test_a_spectrum_from_camb_is_computed_further(monkeypatch):
    def camb(cosmology, k_min, k_max):
        k, power = np.loadtxt(TABLE).T
        return PowerTable(
            "camb 1.5.4", "total matter", *np.array([k, power])[:, k < 2 * k_max], False
        )

    monkeypatch.setattr(linear, "camb_spectrum", camb)
    call(sheet_ic, "-q -n 8 --spectrum camb -o ic.hdf5")
    call(sheet_zoom, f"ic.hdf5 {SPHERE} --levels 2 -o zoom.hdf5")
    assert_is_window_on("zoom.hdf5", "--spectrum camb")


def test_it_names_the_levels_that_resolve_the_cutoff_and_warns_of_coarse_mass(capsys):
    call(sheet_ic, "-n 8 --wdm-mass 1keV --zoom 5,5,5:1 -o first.hdf5")
    assert "use --levels 3" in capsys.readouterr().err
    call(sheet_zoom, "first.hdf5 --centre 5,5,5 --radius 2.3 -o second.hdf5")
    log = capsys.readouterr().err
    assert "use --levels 2" in log and "in coarse particles of the parent" in log
    call(sheet_zoom, "first.hdf5 --centre 5,5,5 --radius 0.5 --levels 2 -o second.hdf5")
    log = capsys.readouterr().err
    assert "the finest level resolves the cutoff" in log and "coarse particles" not in log


def test_a_group_with_no_r200c_is_refined_with_all_its_members(parent, capsys):
    shutil.copy(parent, "thin.hdf5")
    with open_snapshot(parent) as snap:
        q = snap.lagrangian(0, 16**3)
    rod = np.flatnonzero(np.linalg.norm(q - 5, axis=1) < 1.2)
    q[rod] = 5.3 + np.outer(np.linspace(-1.2, 1.2, len(rod)), [1, 0, 0])
    with h5py.File("thin.hdf5", "r+") as file:
        file["PartType1/Coordinates"][:] = 1000 * q
    call(sheet_zoom, "thin.hdf5 --halo 1 --points patch.txt -o zoom.hdf5")
    assert "too thin to have an R200c" in capsys.readouterr().err
    sites = np.rint(np.loadtxt("patch.txt") * 16).astype(int)
    assert set(rod) <= set(np.ravel_multi_index(sites.T, (16,) * 3))


def test_of_another_codes_parent_only_the_points_can_be_had(tmp_path):
    with pytest.raises(BadInput, match=r"does not record its random field.*--points FILE"):
        call(sheet_zoom, f"{FOREIGN} {SPHERE} --points patch.txt -o zoom.hdf5")
    assert list(tmp_path.iterdir()) == []
    call(sheet_zoom, f"{FOREIGN} --centre 0,0,0 --radius 3 --points patch.txt")
    with open_snapshot(FOREIGN) as snap:
        box = snap.header.box
    points = np.loadtxt("patch.txt")
    assert 0 <= points.min() < points.max() < 1 and len(points) > 20
    assert np.linalg.norm(nearest_image(points, 1), axis=1).max() * box < 3.5


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "either --halo"),
        (f"--halo 1 {SPHERE}", "either --halo"),
        ("--halo 1 --radius 1", "give --reach"),
        ("--centre 1,2,3", "needs --radius"),
        ("--centre 1,2 --radius 1", "three numbers"),
        ("--halo 1 --reach nan", "positive"),
        ("--halo 900", "sheet-halos lists"),
        ("--centre 1,2,3 --radius 1e-6", "no particle within"),
        ("--halo 1 --levels 0", "refine nothing"),
        ("--halo 1 --levels 14", "of memory"),
        ("--halo 1 --levels 99", "at most 16"),
        ("--halo 1 --points zoom.hdf5", "same file"),
        ("--halo 1 --spectrum camb", "leave out --spectrum"),
    ],
)
def test_refusals(parent, tmp_path, flags, cause):
    with pytest.raises(BadInput, match=cause):
        call(sheet_zoom, f"{parent} {flags} -o zoom.hdf5")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--levels 2", "needs a region"),
        ("--zoom 5,5,5", "centre and positive widths"),
        ("--zoom 5,5,5:1,0,1", "centre and positive widths"),
        ("--zoom 5,5,5:5,5,5 --levels 12", "of memory"),
        ("-n 8 --zoom 4,4,4:4e-5 --levels 18", "at most 17"),
    ],
)
def test_refusals_of_sheet_ic(flags, cause):
    with pytest.raises(BadInput, match=cause):
        call(sheet_ic, f"{flags} -o zoom.hdf5")


def test_a_zoom_too_deep_for_a_sheet_is_warned_of_and_refused_by_its_true_cause():
    line = "sheet-ic -n 8 --box 5 --wdm-mass 250eV --zoom 4,4,4:4e-5,4e-5,4e-5 --levels 17 -o deep"
    assert "rounds positions" in shell(line).stderr
    with pytest.raises(BadInput, match="rounds positions"):
        call(sheet_run, "deep -o run.hdf5")


def test_a_region_that_fills_the_box_gives_the_uniform_box():
    call(sheet_ic, f"-q -n 4 {WARM} --zoom 1,2,3:10,10,10 --levels 2 -o zoom.hdf5")
    call(sheet_ic, f"-q -n 16 {WARM} -o box.hdf5")
    assert_array_equal(finest("zoom.hdf5")[2], finest("box.hdf5")[2])
