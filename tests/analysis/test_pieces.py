"""Whatever the pieces and the ranks, the result is that of the whole snapshot."""

import tempfile
from dataclasses import asdict

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from sheettools.analysis.halos.catalogue import HaloSettings, find_halos
from sheettools.analysis.halos.subhalos import find_subhalos
from sheettools.analysis.maps import curve, tiles
from sheettools.analysis.maps.make import make_map
from sheettools.analysis.maps.nodes import nodes_of
from sheettools.analysis.maps.settings import MapSettings
from sheettools.analysis.pieces import budget, scratch
from sheettools.analysis.stored_sheet import StoredSheet
from sheettools.errors import BadInput, Failure
from sheettools.files.snapshots.reader import open_snapshot
from tests.analysis.halos.test_friends import clumps
from tests.analysis.synthetic import write_particles, write_waves
from tests.commands import DATA, shell
from tests.files import zooms

GADGET, RUN = DATA / "analysis" / "gadget4_a1.hdf5", DATA / "version-1" / "release.hdf5"


def whole_and_cut(path, work, memory):
    with open_snapshot(path) as snap:
        whole = work(snap)
        budget.configure(memory)
        return whole, work(snap)


def contents(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Partly divided sheets: of a box, and of a zoom across the box's edge. And a glass."""
    folder, load = tmp_path_factory.mktemp("made"), zooms.zoom(8, 2, [(0, 0.5, 0.95)], 3.9, 16.0)
    # A few particles are so far from all others that no margin holds their neighbours at first.
    rng = np.random.default_rng(0)
    write_particles(
        folder / "glass.hdf5",
        rng.uniform(0, 1, (8000, 3)) * np.repeat([1, 10], [7970, 30])[:, None],
    )
    write_waves(folder / "box.hdf5", (1.2, 1.1, 1.15))
    for name, scheme in (("zoom", "release"), ("nbody", "nbody")):
        zooms.write_run(
            folder / f"{name}.hdf5", load, lambda q: np.sin(q[..., ::-1] * np.pi / 8), scheme
        )
    for name in ("box", "zoom"):
        with h5py.File(folder / f"{name}.hdf5", "a") as file:
            shape = file["Sheet/Released"].shape
            file["Sheet/Level"] = rng.uniform(size=shape) < 0.7
            del file["Sheet/MaxAngles"]
    return folder


@pytest.mark.parametrize(("path", "memory"), [(GADGET, 3e5), (RUN, 1e4)])
def test_subhaloes_and_their_hosts_are_the_same(path, memory):
    def work(snap):
        found = find_subhalos(snap, HaloSettings(min_members=5 if path == RUN else 20), True)
        return asdict(found.subhalos), asdict(found.hosts), found.rows

    whole, cut = whole_and_cut(path, work, memory)
    assert len(whole[0]["bound"]) > 1
    np.testing.assert_equal(cut, whole)


@pytest.mark.parametrize("only", [None, "halo"])
def test_a_group_across_the_corner_of_the_box_is_the_same(made, only):
    settings = HaloSettings(only=only)
    whole, cut = whole_and_cut(made / "box.hdf5", lambda snap: find_halos(snap, settings), 3e4)
    assert whole.members[0] > 50
    np.testing.assert_equal(asdict(cut), asdict(whole))


def test_ranks_share_the_pieces_and_print_once(tmp_path):
    ranks = "mpiexec -n 2 {} --memory 2MB"
    halos = f"sheet-halos {GADGET} --spectrum {DATA}/version-1/ic.hdf5"
    table = np.loadtxt(shell(ranks.format(halos)).stdout.splitlines())
    assert np.array_equal(table[:, 0], np.loadtxt(DATA / "analysis" / "halos_a1.txt")[:, 0])
    subhalos = f"sheet-subhalos {GADGET} --gadget {{0}} -o {{0}}/all.hdf5"
    shell(f"{subhalos.format('one')} && {ranks.format(subhalos.format('two'))}", tmp_path)
    for name in ("all.hdf5", "fof_subhalo_tab_000.hdf5", "snapshot_000.hdf5"):
        np.testing.assert_equal(*(contents(tmp_path / way / name) for way in ("one", "two")))


@pytest.mark.parametrize("name", ["box", "zoom"])
def test_nodes_and_classes_are_the_same(made, name):
    def work(snap):
        nodes = nodes_of(StoredSheet(snap))
        return np.array(nodes.displacement), nodes.classes

    np.testing.assert_equal(*whole_and_cut(made / f"{name}.hdf5", work, 1e4))


@pytest.mark.parametrize(
    ("name", "memory", "settings"),
    [
        (GADGET, 2e6, {"depth": 1}),
        (RUN, 2e4, {"field": "curl", "depth": 0, "axis": "x"}),
        (RUN, 2e4, {"field": "velocity", "width": 4}),
        ("zoom.hdf5", 3e5, {"field": "streams", "axis": "y"}),
        ("nbody.hdf5", 1e5, {"density": "sheet", "depth": 0, "width": 12}),
        ("zoom.hdf5", 3e4, {"field": "stream-density-fd", "width": 16}),
        ("glass.hdf5", 5e5, {"width": 10, "depth": 3}),
    ],
)
def test_maps_are_the_same_to_rounding(made, monkeypatch, name, memory, settings):
    monkeypatch.setattr(tiles, "LEAST_WORK", 1e4)
    settings = MapSettings(pixels=16, **settings)
    whole, cut = whole_and_cut(made / name, lambda snap: make_map(snap, settings).data, memory)
    assert np.nanmax(whole) > 0
    np.testing.assert_allclose(cut, whole, rtol=1e-5, atol=1e-5 * np.nanstd(whole))


@given(st.integers(0, 1 << 30), st.integers(1, 600), st.integers(1, 700))
def test_the_order_of_probes_is_that_of_one_tree(seed, count, most):
    points, rows = clumps(seed, count), np.arange(count, dtype=np.int32)
    for own, corners in curve.pieces(lambda *run: points[slice(*run)], rows, most):
        curve.put_in_order(points[own], own, corners)
    tree = cKDTree(points, curve.LEAF_SIZE, compact_nodes=False, balanced_tree=False)
    assert np.array_equal(points[rows], points[tree.indices])


def test_only_what_pieces_cannot_spare_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    with open_snapshot(GADGET) as snap:
        for work in (
            lambda: find_halos(snap, HaloSettings()),
            lambda: make_map(snap, MapSettings(pixels=8)),
        ):
            budget.configure(3e6)
            with pytest.raises(BadInput, match=r"in pieces of --memory, needs about 3\.49 MB"):
                work()
            budget.configure(1e6)
            work()
        with pytest.raises(BadInput, match="its group of 3,840 members needs"):
            find_subhalos(snap, HaloSettings())


def test_a_scratch_folder_that_cannot_be_written_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    budget.configure(1e4)
    with pytest.raises(Failure, match=r"absent \(TMPDIR\)"):
        scratch.Shelf([(np.zeros(10**4),)])
