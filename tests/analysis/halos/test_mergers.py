from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools.analysis.halos.mergers import Output, build_trees, in_order
from sheettools.errors import BadInput
from sheettools.files.kinds import mergers
from sheettools.files.snapshots.overrides import Overrides
from sheettools.plots.options import Options
from sheettools.plots.picture import compose
from tests.analysis.halos.catalogues import catalogue, save
from tests.commands import DATA, shell

BIG, SMALL, OTHER = (list(range(*ends)) for ends in ((0, 1000), (1000, 1200), (2000, 2100)))
# SMALL falls into BIG, is stripped, is missed once, and merges. OTHER stays by itself.
STORY = [
    catalogue([BIG[:800], SMALL, OTHER], 0.5),
    catalogue([BIG + SMALL[30:], OTHER, SMALL[:30]], 0.6, [1, 2, 1]),
    catalogue([BIG + SMALL, OTHER], 0.7),
    catalogue([BIG + SMALL[25:], OTHER, SMALL[:25]], 0.8, [1, 2, 1]),
    catalogue([BIG + SMALL, OTHER], 1.0),
]


def trees_of(catalogues, **options):
    outputs = [Output(f"c{i}", c, c.member_ids.copy) for i, c in enumerate(catalogues)]
    return build_trees(in_order(outputs), **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("story")
    for i, content in enumerate(STORY):
        save(folder / f"c{i}", content)
    save(folder / "empty", catalogue([], 1.1))
    shell("sheet-mergers c0 c1 c2 c3 - --halo 2 -o trees.hdf5 < c4", folder)
    return folder


def test_a_satellite_is_followed_by_its_core_and_across_a_gap():
    trees = trees_of(STORY)
    main = trees.main_branch(1)
    assert trees.bound[main].tolist() == [800, 1170, 1200, 1175, 1200]
    satellite = trees.branch_from(trees.next_progenitor[main[-2]])
    assert trees.bound[satellite].tolist() == [25, 30, 200]
    assert trees.a[satellite].tolist() == [0.8, 0.6, 0.5]
    assert np.bincount(trees.tree).tolist() == [8, 5]
    assert trees_of(STORY[:4], skip=0).a[trees_of(STORY[:4], skip=0).main_branch(3)] == [0.8]


@pytest.mark.parametrize(("gap", "skip", "length"), [(1, 1, 2), (2, 1, 1), (2, 2, 2), (1, 0, 1)])
def test_empty_catalogues_are_bridged_as_far_as_is_asked(gap, skip, length):
    lists = [[BIG], *[[]] * gap, [BIG]]
    trees = trees_of([catalogue(members, i + 1) for i, members in enumerate(lists)], skip=skip)
    assert len(trees.main_branch(1)) == length


@pytest.mark.parametrize("meanwhile", [[BIG + SMALL], [BIG]])
@pytest.mark.parametrize(("gap", "skip"), [(1, 0), (2, 1), (4, 1), (2, 2)])
def test_a_branch_that_is_lost_for_too_long_is_known_to_be_cut(meanwhile, gap, skip):
    lists = [[BIG, SMALL]] * 2 + [meanwhile] * gap + [[BIG, SMALL, OTHER]] * 2
    trees = trees_of([catalogue(members, i + 1) for i, members in enumerate(lists)], skip=skip)
    cut = np.flatnonzero(trees.cut_from >= 0)
    assert cut.tolist() == [trees.main_branch(2)[0]] * (gap > skip)
    assert trees.a[trees.cut_from[cut]].tolist() == [2] * (gap > skip)
    assert len(trees.main_branch(2)) == (2 if gap > skip else 4)


def test_the_command_counts_a_cut_and_names_the_remedy(folder):
    done = shell("sheet-mergers c0 c1 c2 c3 --halo 3 --skip 0", folder)
    assert "branches that end early: 1" in done.stdout
    assert "that of --halo 3" in done.stderr and "--skip 1 joins" in done.stderr


@pytest.mark.parametrize(
    ("given", "numbers"), [((3, 7), [3, 7]), ((7, 3), [0, 1]), ((None, 3), [0, 1])]
)
def test_snapnum_is_the_number_of_the_gadget_files(tmp_path, given, numbers):
    for i, number in enumerate(given):
        save(tmp_path / f"c{i}", replace(STORY[i], number=number))
    trees = trees_of([sheettools.load(tmp_path / f"c{i}") for i in range(2)])
    with h5py.File("trees", "w", driver="core", backing_store=False) as file:
        trees.write(file)
        stated = file["TreeHalos/SnapNum"][:]
        assert np.unique(stated).tolist() == numbers
        assert file["Header"].attrs["LastSnapShotNr"] == numbers[-1]
        assert np.array_equal(file["TreeTimes/Time"][:][stated], trees.a)
        again = mergers.Mergers.read(file)
    assert again.times.tolist() == [0.5, 0.6] and np.array_equal(again.output, trees.output)


def test_a_host_is_not_followed_into_a_clump_that_is_cut_from_its_centre():
    cut = catalogue([BIG[60:], BIG[:60]], 0.6, [1, 1])
    trees = trees_of([catalogue([BIG], 0.5), cut, catalogue([BIG], 0.7)])
    assert trees.bound[trees.main_branch(1)].tolist() == [1000, 940, 1000]


def test_a_few_stray_particles_make_no_descendant():
    trees = trees_of([catalogue([SMALL], 0.5), catalogue([BIG + SMALL[-5:]])])
    assert (trees.descendant == -1).all()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (catalogue([BIG], initial={"seed": 2}), "--seed .1 and 2.: these are different runs"),
        (catalogue([BIG], 0.5), "both at a = 0.5"),
    ],
)
def test_what_is_no_series_is_refused(other, words):
    with pytest.raises(BadInput, match=words):
        trees_of([STORY[0], other])


def test_runs_that_record_no_seed_are_told_apart_by_their_particles():
    rng = np.random.default_rng(1)
    one, other = (rng.permutation(2000)[:600].reshape(6, 100) for _ in range(2))
    first = catalogue(one, 0.5, initial={})
    assert len(trees_of([first, catalogue(one, initial={})]).main_branch(6)) == 2
    with pytest.raises(BadInput, match="different runs"):
        trees_of([first, catalogue(other, initial={})])


@given(st.lists(st.integers(0, 6), min_size=1, max_size=5), st.integers(0, 99))
def test_the_links_of_any_series_agree_and_survive_the_file(counts, seed):
    rng, series = np.random.default_rng(seed), []
    for i, count in enumerate(counts):
        cuts = np.sort(rng.choice(60, count + 1, replace=False))
        members = sorted(map(range, cuts, cuts[1:]), key=len, reverse=True)
        series.append(catalogue(members, i + 1, list(rng.integers(1, 4, count))))
    trees = trees_of(series)
    assert len(trees) == sum(counts) and (np.diff(trees.tree) >= 0).all()
    for i in range(len(trees)):
        listed, other = [], trees.main_progenitor[i]
        while other >= 0:
            listed, other = [*listed, other], trees.next_progenitor[other]
        assert sorted(listed) == np.flatnonzero(trees.descendant == i).tolist()
        assert (trees.output[listed] < trees.output[i]).all()
        assert (trees.tree[[*listed, trees.central[i]]] == trees.tree[i]).all()
        assert trees.bound[i] == series[trees.output[i]].bound[trees.row[i] - 1]
    with h5py.File("trees", "w", driver="core", backing_store=False) as file:
        trees.write(file)
        for name, value in vars(mergers.Mergers.read(file)).items():
            assert name == "identity" or value == pytest.approx(getattr(trees, name)), name


def test_ytree_opens_the_trees(folder):
    ytree = pytest.importorskip("ytree")
    arbor = ytree.load(str(folder / "trees.hdf5"))
    assert arbor.size == 2 and arbor.box_size.to("Mpc/h").d == pytest.approx(20)
    assert arbor[0]["prog", "mass"].to("Msun/h").d == pytest.approx(
        [12e11, 11.75e11, 12e11, 11.7e11, 8e11]
    )
    satellite = list(arbor[0].ancestors)[1]
    assert 1 / (1 + satellite["prog", "redshift"].d) == pytest.approx([0.8, 0.6, 0.5])


def test_a_hosts_subhaloes_are_chained_and_numbered_as_in_gadgets_tables(folder):
    with h5py.File(folder / "trees.hdf5") as file:
        halos = {name: data[:4].tolist() for name, data in file["TreeHalos"].items()}
    assert halos["SnapNum"] == [4, 3, 3, 2] and halos["SubhaloNr"] == [0, 0, 1, 0]
    assert halos["TreeFirstHaloInFOFgroup"] == [0, 1, 1, 3]
    assert halos["TreeNextHaloInFOFgroup"] == [-1, 2, -1, -1]
    assert halos["SubhaloIDMostbound"] == [0, 0, 1000, 0]


def test_the_table_is_the_main_branch_whatever_the_order(folder):
    done = shell("sheet-mergers c4 c0 c2 c1 c3", folder)
    trees = sheettools.load(folder / "trees.hdf5")
    spheres = trees.own_m200c, trees.own_r200c
    columns = np.column_stack([trees.a, trees.mass, trees.vmax, trees.centre, *spheres])
    assert np.loadtxt(done.stdout.splitlines()) == pytest.approx(columns[trees.main_branch(1)])
    assert "the last is c4" in done.stderr


@pytest.mark.parametrize(
    ("words", "code", "message", "rows"),
    [
        ("c4", 0, "one catalogue alone", 1),
        ("c4 empty", 0, "is empty", 0),
        ("c3 c4 --halo 3", 2, "only the rows 1 to 2", 0),
        (f"{DATA}/version-1/ic.hdf5", 2, "sheet-subhalos SNAP", 0),
    ],
)
def test_odd_input_gets_an_answer_or_an_error(folder, words, code, message, rows):
    done = shell(f"sheet-mergers {words}", folder, code)
    assert message in done.stderr
    assert sum(not line.startswith("#") for line in done.stdout.splitlines()) == rows


def test_the_picture_shows_the_halo_that_was_asked_for(folder):
    def growth(**options):
        figure = compose([str(folder / "trees.hdf5")], [], Options(**options), Overrides())
        return [line.get_ydata().max() for line in figure.axes[1].lines]

    assert growth() == [1e11] and growth(halo=1) == [12e11, 2e11]
    with pytest.raises(BadInput, match="rows 1 to 2"):
        growth(halo=3)
