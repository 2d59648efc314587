"""Our snapshots: their layout, other readers, ranks, pipes, and writers that fail."""

import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput
from sheettools.files import streaming
from sheettools.files.product import Destination, open_product, put
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.files.snapshots.writer import SheetOutput, write_snapshot
from sheettools.files.table_text import print_table
from sheettools.parallel.boxes import Box, domains
from tests.commands import DATA, shell
from tests.files import foreign

COPY = f"{sys.executable} {Path(__file__).with_name('job.py')}"
SAMPLE = DATA / "ic_formats" / "music_gadget1.dat"
LOAD = foreign.lattice(8, a=0.25, offset=0.5, amplitude=0.3)
SPECTRUM = np.array([0.1, 1.0]), np.array([5e3, 60.0])
HEADER = Header(
    LOAD.box, LOAD.a, Cosmology(0.27, 0.04, 0.71, 0.9, 1.0), 512, ("made",), SPECTRUM, {"seed": 3}
)
DVQ = np.random.default_rng(0).normal(size=(4, 4, 4, 3, 3))
RELEASED = np.arange(8).reshape(2, 2, 2) < 2


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    """Written from eight domains, each cut into single planes."""
    path = tmp_path_factory.mktemp("writing") / "new" / "folder" / "snap.hdf5"
    fields = [array.reshape(8, 8, 8, 3) for array in (LOAD.displacement, LOAD.velocity)]
    pieces = [(box, *(field[box.slices] for field in fields)) for box in domains(8, 8)]
    sheet = [("Dvq", box, DVQ[box.slices]) for box in domains(4, 8)]
    sheet += [("Displacement", Box.whole(4), DVQ[..., 0]), ("Released", Box.whole(2), RELEASED)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streaming, "PIECE_BYTES", 1)
        write_snapshot(
            Destination(str(path)),
            HEADER,
            Lattice(8, 0.5),
            pieces,
            SheetOutput(Lattice(4), sheet),
            settings={"scheme": "release", "steps": None},
            log={"ScaleFactor": ([0.1, 0.25], "1")},
        )
    return path


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, x: found.update({name: x[()]}) if hasattr(x, "dtype") else None
        )
        assert all("Units" in file[name].attrs for name in found)
    return found


def test_on_disk_the_units_are_gadgets(snapshot):
    stored = datasets(snapshot)
    position = (LOAD.q + LOAD.displacement) % LOAD.box
    assert stored["PartType1/Coordinates"] == pytest.approx(1000 * position, abs=2e-3)
    assert stored["PartType1/Velocities"] == pytest.approx(2 * LOAD.velocity, rel=1e-6)
    assert np.array_equal(stored["PartType1/ParticleIDs"], LOAD.ids)
    assert stored["Sheet/Displacement"] == pytest.approx(1000 * DVQ[..., 0])
    assert stored["Sheet/Dvq"] == pytest.approx(2 * DVQ / 1000)


def test_load_gives_back_what_was_written(snapshot):
    loaded = sheettools.load(snapshot)
    assert loaded.cosmology == HEADER.cosmology and loaded.redshift == 3
    assert loaded.velocity == pytest.approx(LOAD.velocity, rel=1e-6)
    assert loaded.sheet["Dvq"] == pytest.approx(DVQ)
    assert np.array_equal(loaded.sheet["Released"], RELEASED)
    assert np.array_equal(loaded.linear_spectrum, SPECTRUM)
    assert (loaded.lattice, loaded.sheet_lattice) == (Lattice(8, 0.5), Lattice(4, 0.0))
    assert (loaded.settings, loaded.initial) == ({"scheme": "release"}, {"seed": 3})
    assert loaded.log["ScaleFactor"].tolist() == [0.1, 0.25]
    assert loaded.history[0] == "made" and sheettools.__version__ in loaded.history[1]


def test_load_warns_of_guesses_and_takes_overrides():
    name = DATA / "ic_formats" / "ngenic_format1.dat"
    with pytest.warns(UserWarning, match="h taken as 0.676"):
        assert sheettools.load(name, omega_m=0.3051, length_unit="Mpc/h").box == 50
    with pytest.raises(ValueError, match="no such file"):
        sheettools.load("absent.hdf5")


def test_a_box_of_the_sheet_may_wrap(snapshot):
    box = Box((-1, 2, 0), (5, 5, 1))
    with open_snapshot(snapshot) as snap:
        assert snap.sheet("Dvq", box) == pytest.approx(DVQ[tuple(i % 4 for i in box.indices())])


def test_pynbody_sees_the_same_physics(snapshot):
    import pynbody

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        seen = pynbody.load(str(snapshot))
        position, velocity = seen["pos"].in_units("Mpc"), seen["vel"].in_units("km s^-1")
        mass = seen["mass"].in_units("Msol")
    proper = (LOAD.q + LOAD.displacement) % LOAD.box * LOAD.a / LOAD.hubble
    assert np.asarray(position) == pytest.approx(proper, abs=1e-4)
    assert np.asarray(velocity) == pytest.approx(LOAD.velocity, rel=1e-5)
    assert np.asarray(mass) == pytest.approx(1e10 * LOAD.mass / LOAD.hubble, rel=1e-3)


def test_rounding_never_puts_a_particle_on_the_far_face(tmp_path):
    position = np.array([[-1e-9, LOAD.box - 1e-9, LOAD.box]])
    pieces = [(0, Particles(position, np.zeros((1, 3)), np.array([2**40])))]
    write_snapshot(Destination(str(tmp_path / "s.hdf5")), replace(HEADER, count=1), None, pieces)
    stored = datasets(tmp_path / "s.hdf5")
    assert not stored["PartType1/Coordinates"].any() and stored["PartType1/ParticleIDs"] == 2**40


@pytest.mark.parametrize(
    ("load", "ranks"),
    [(foreign.lattice(10).shuffled(), 8), (foreign.lattice(2), 3), (foreign.glass(), 2)],
    ids=["unsorted", "more ranks than planes", "glass"],
)
def test_any_number_of_ranks_writes_the_same_bytes(tmp_path, load, ranks):
    foreign.write_binary(tmp_path / "ic", load, parts=3)
    shell(f"{COPY} ic one.hdf5 && mpiexec -n {ranks} {COPY} ic many.hdf5", tmp_path)
    one, many = datasets(tmp_path / "one.hdf5"), datasets(tmp_path / "many.hdf5")
    assert one.keys() == many.keys()
    assert all(one[name].tobytes() == many[name].tobytes() for name in one)


def test_ranks_find_an_id_that_two_of_them_hold(tmp_path):
    foreign.write_binary(tmp_path / "ic", replace(LOAD, ids=np.r_[1:257, 256:512]))
    done = shell(f"mpiexec -n 2 {COPY} ic out.hdf5", tmp_path, expect=2)
    assert done.stderr.count("ID 256 is repeated") == 1


def test_ranks_read_and_write_pipes(tmp_path):
    foreign.write_binary(tmp_path / "ic", LOAD)
    shell(f"cat ic | mpiexec -n 2 {COPY} - - | {COPY} <(cat) out.hdf5", tmp_path, TMPDIR=tmp_path)
    assert sheettools.load(tmp_path / "out.hdf5").velocity == pytest.approx(LOAD.velocity, rel=1e-6)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ic", "out.hdf5"]


def test_a_reader_that_closes_early_ends_the_writer_quietly():
    assert shell(f"{COPY} {SAMPLE} - | head -c 4").stderr == ""


@pytest.mark.parametrize(("blocks_allowed", "output"), [(1, "old"), (100, "old"), (100, "- | cat")])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, blocks_allowed, output):
    (tmp_path / "old").write_text("kept")
    line = f"ulimit -f {blocks_allowed}; {COPY} {SAMPLE} {output}"
    done = shell(line, tmp_path, expect=1, TMPDIR=tmp_path)
    assert done.stderr.count("\n") == 1 and "cannot be written (File too large)" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"] and not done.stdout


def test_a_killed_writers_file_is_cleared_away_but_not_a_living_ones(tmp_path):
    script = """if True:
        import sys
        from sheettools.files.atomic import atomic_file
        with atomic_file(sys.argv[1]):
            print(flush=True)
            sys.stdin.read()"""
    name, pipe = str(tmp_path / "out.hdf5"), subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script, name], stdin=pipe, stdout=pipe) as writer:
        writer.stdout.readline()
        Destination(name)
        assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
        writer.kill()
    Destination(name)
    assert not list(tmp_path.iterdir())


def test_outputs_that_are_refused_at_once(tmp_path):
    source = shutil.copy(SAMPLE, tmp_path / "ic")
    (tmp_path / "link").symlink_to(source)
    causes = {"ic": "also an input", "link": "also an input", ".": "folder", "ic/x": "Not a dir"}
    for name, cause in (causes | {"n" * 300: "too long"}).items():
        with pytest.raises(BadInput, match=cause):
            Destination(str(tmp_path / name), inputs=[source])


def test_another_part_of_the_input_is_never_overwritten(tmp_path):
    foreign.write_binary(tmp_path / "ic", LOAD, parts=2)
    assert "also an input" in shell(f"{COPY} ic.0 ic.1", tmp_path, expect=2).stderr


def test_a_product_is_opened_by_its_kind(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with Destination(str(tmp_path / "link")).hdf5("power", ["a\nb\udcff"]) as file:
        put(file, "Power/k", [1.0], "h/Mpc")
    with open_product(tmp_path / "real", ["power"]) as file:
        assert file.attrs["History"][0] == r"a\nb\udcff"
    for kinds, cause in ((["tree"], "a power file, but a tree file"), ([], "damaged")):
        with pytest.raises(BadInput, match=cause), open_product(tmp_path / "real", kinds) as file:
            file["Power/P"]
    with (
        pytest.raises(BadInput, match="a power file, but a snapshot"),
        open_snapshot(tmp_path / "real"),
    ):
        pass
    with h5py.File(tmp_path / "real", "r+") as file:
        file.attrs["FormatVersion"] = 99
    with pytest.raises(BadInput, match="upgrade"):
        sheettools.load(tmp_path / "real")


def test_tables_are_ready_for_loadtxt(capsys):
    print_table({"k": ([0.123456789, 1e-30], "h/Mpc"), "modes": ([18, 2**40], "1")}, ["a\nnote"])
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split() == ["#", "k", "modes"] and "[h/Mpc]" in lines[2]
    assert np.loadtxt(lines).tolist() == [[0.12345679, 18], [1e-30, 2**40]]


def test_reading_needs_neither_numba_nor_scipy():
    check = "assert not {'numba', 'scipy'} & set(sys.modules)"
    shell(f'{sys.executable} -c "import sys, sheettools.files.description; {check}"')
