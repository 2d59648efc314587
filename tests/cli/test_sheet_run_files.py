"""Snapshots and checkpoints in several files. The tests of ranks and of stops use them too."""

import itertools
import json
import os
import re
import shutil
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sheettools
from sheettools.cli import sheet_ic, sheet_info, sheet_power, sheet_run
from sheettools.errors import BadInput, Stopped
from sheettools.files import product, sets, streaming
from sheettools.files.snapshots.reader import open_snapshot
from sheettools.parallel.boxes import Box
from tests.cli.test_sheet_zoom import call
from tests.commands import DATA
from tests.evolve.runs import COLLAPSE, apart, contents, differing
from tests.files import foreign

QUICK = "-q --force pm --steps 3 --until 0.4"
STOP = "--resume --time-limit 1e-9s"
CHECKPOINT = "last.hdf5.checkpoint"


def stop(flags):
    with pytest.raises(Stopped):
        call(sheet_run, f"{flags} {STOP}")


def names(pattern="*"):
    return sorted(path.name for path in Path().glob(pattern))


def joined(*paths):
    """The bytes of each dataset, as a script would put them together."""
    first, *others = map(contents, paths)
    cut = [name for name in first if not name.startswith(("Log", "Linear"))]
    return first | {name: b"".join(part[name] for part in (first, *others)) for name in cut}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sheettools.evolve.saving.stopping.signal.signal", lambda *_: None)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    made = tmp_path_factory.mktemp("made")
    call(sheet_ic, f"-q -n 8 {COLLAPSE} -o {made}/box")
    call(sheet_ic, f"-q -n 8 {COLLAPSE} --zoom 0,0,0:3,3,3 --levels 1 -o {made}/zoom")
    foreign.write_hdf5(made / "glass", foreign.glass(6).shuffled())
    for name, files in ("one", 1), ("set", 3), ("other", 3):
        call(sheet_run, f"{made}/box {QUICK} --files {files} -o {made}/{name}.hdf5")
    return made


@pytest.fixture
def last(made):
    """A set of three files, to be spoilt."""
    for part in range(3):
        shutil.copy(made / f"set.{part}.hdf5", f"last.{part}.hdf5")


@pytest.mark.filterwarnings("ignore")
def test_pynbody_and_yt_open_sets_with_dots_in_their_names(made, capsys):
    import pynbody

    yt = pytest.importorskip("yt")
    call(sheet_run, f"{made}/box {QUICK[3:]} --snapshots 0.1,0.2 --files 2 -o v1.5/s.hdf5")
    call(sheet_run, f"{made}/zoom {QUICK[3:]} --files 2 -o v1.5/s.b.h5")
    told = re.findall(r"to open (\S+), give yt (\S+), and pynbody (\S+)", capsys.readouterr().err)
    assert [row[0][5:] for row in told] == ["s_a0.1000.hdf5", "s_a0.2000.hdf5", "s.b.h5"]
    for name, for_yt, for_pynbody in told:
        ours, dataset = sheettools.load(name), yt.load(for_yt)  # its data hold it only weakly
        data, seen = dataset.all_data(), pynbody.load(for_pynbody)
        for ids, x in (
            (data["all", "particle_index"].d, data["all", "particle_position"].d),
            (np.asarray(seen["iord"]), np.asarray(seen["pos"])),
        ):
            expected = 1000 * ours.position[np.argsort(ours.ids)]
            assert x[np.argsort(ids)] == pytest.approx(expected, abs=0.01)
    earlier = [f"s_a0.{a}000.{part}.hdf5" for a in (1, 2) for part in (0, 1)]
    assert names("v1.5/[!.]*") == ["s.0.hdf5", "s.1.hdf5", "s.b.0.h5", "s.b.1.h5", *earlier]


def test_links_follow_their_own_set(made):
    for name, files in ("a.b_c", 3), ("a_b.c", 2), ("a.b_c", 2):
        call(sheet_run, f"{made}/box {QUICK} --files {files} -o {name}.hdf5")
    links = [sets.mark_at(Path(".links", name)) for name in names(".links/*")]
    assert links == [sets.mark_at(Path(name)) for name in names("a*")] and len(set(links)) == 4
    assert np.array_equal(*(sheettools.load(name).position for name in (".links/a_b_c", "a.b_c")))
    call(sheet_run, f"{made}/box {QUICK} -o a.b_c.hdf5")
    assert names(".links/*") == ["a_b_c_.0.hdf5", "a_b_c_.1.hdf5"]


def test_a_set_is_written_where_links_cannot_be(made, capsys):
    Path(".links").touch()
    call(sheet_run, f"{made}/box {QUICK[3:]} --files 2 -o a.b.hdf5")
    assert "cannot make links" in capsys.readouterr().err and sheettools.load("a.b.hdf5").a == 0.4


@given(st.integers(1, 40), st.integers(1, 50), st.data())
def test_the_parts_hold_every_row_once(length, parts, data):
    start = data.draw(st.integers(0, length))
    span = range(start, data.draw(st.integers(start, length)))
    shares = [sets.share(length, part, parts) for part in range(parts)]
    assert [row for share in shares for row in share] == list(range(length)) and shares[0]
    cuts = list(sets.cut(span, length, parts))
    assert all(shares[part][there] == span[here] for part, there, here in cuts)
    assert [row for *_, here in cuts for row in span[here]] == list(span)


@pytest.mark.parametrize(
    ("source", "flags", "files"),
    [
        ("box", "--gde all", 3),
        ("box", "--scheme sheet", 9),
        ("zoom", "", 3),
        ("zoom", "--scheme nbody", 2),
        ("glass", "--scheme nbody", 5),
    ],
)
def test_a_set_is_the_one_file_cut_up(made, monkeypatch, source, flags, files):
    line = f"{made / source} {QUICK} {flags}"
    call(sheet_run, f"{line} -o one.hdf5")
    monkeypatch.setattr(streaming, "PIECE_BYTES", 20_000)
    stop(f"{line} --files {files + 1} -o last.hdf5")
    call(sheet_run, f"{line} --files {files} -o last.hdf5 --resume")
    parts = [f"last.{part}.hdf5" for part in range(files)]
    assert names() == [*parts, "one.hdf5"] and joined(*parts) == contents("one.hdf5")
    one, many = sheettools.load("one.hdf5"), sheettools.load("last.hdf5")
    for field in "position", "velocity", "ids", "mass":
        assert np.array_equal(getattr(one, field), getattr(many, field))
    np.testing.assert_equal(many.sheet, one.sheet)
    assert (many.settings, many.lattice, many.levels) == (one.settings, one.lattice, one.levels)
    for name in parts:
        with h5py.File(name) as file:
            header, count = file["Header"].attrs, len(file["PartType1/Coordinates"])
            assert (header["NumFilesPerSnapshot"], header["NumPart_ThisFile"][1]) == (files, count)
            assert header["NumPart_Total"].sum() == one.count > 1.5 * count


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("sheet_run --steps 1 --until 0.45", "set.hdf5"),
        ("sheet_power", "set"),
        ("sheet_halos", "set.1.hdf5"),
        ("sheet_classify", "set.2.hdf5"),
    ],
)
def test_commands_give_what_they_give_of_one_file(made, command, name):
    command, _, flags = command.partition(" ")
    for source, output in ("one.hdf5", "first"), (name, "second"):
        call(import_module(f"sheettools.cli.{command}"), f"-q {made / source} {flags} -o {output}")
    assert contents("first") and not differing("first", "second")


def test_sheet_info_describes_the_whole(made, capsys):
    facts = []
    for name in "one", "set":
        call(sheet_info, f"--json {made / name}")
        facts.append(json.loads(capsys.readouterr().out))
    assert all(facts[0][key] == facts[1][key] for key in ("datasets", "sheet", "rms_velocity"))
    size = sum(path.stat().st_size for path in made.glob("set.*"))
    assert (facts[1]["parts"], facts[1]["bytes"], facts[1]["format_version"]) == (3, size, 2)


def test_a_pattern_names_each_snapshot_once(made):
    found = sets.each_set_once(sorted(map(str, made.glob("*.hdf5"))))
    assert [Path(name).name for name in found] == ["one.hdf5", "other.0.hdf5", "set.0.hdf5"]


def test_a_box_of_the_sheet_needs_only_its_own_files(made, last):
    box = Box((-2, 6, 1), (2, 9, 3))
    with open_snapshot("last") as many, open_snapshot(made / "one.hdf5") as one:
        shutil.copy(made / "other.1.hdf5", "last.1.hdf5")
        assert np.array_equal(many.sheet("Dxq", box), one.sheet("Dxq", box))
        for read in lambda: many.sheet("Dxq"), many.particles:
            with pytest.raises(BadInput, match=r"last\.1\.hdf5: it was (not written|replaced)"):
                read()


@pytest.mark.parametrize("part", range(3))
def test_a_missing_stale_or_misplaced_part_is_named(made, last, part):
    Path(name := f"last.{part}.hdf5").unlink()
    with pytest.raises(BadInput, match=rf"{name}: this part of a set of 3 files is missing"):
        sheettools.load("last.hdf5")
    for stale in f"other.{part}.hdf5", "one.hdf5", f"set.{(part + 1) % 3}.hdf5":
        shutil.copy(made / stale, name)
        with pytest.raises(BadInput, match=r"not a set|give the parts their names") as refusal:
            sheettools.load("last.hdf5")
        assert name in str(refusal.value)


def test_a_snapshot_replaces_one_in_any_number_of_files(made, last):
    shutil.copy(made / "one.hdf5", "last.7.hdf5")  # no part of a set, whatever its name
    line, two = f"{made}/box {QUICK} -o last.hdf5", ["last.0.hdf5", "last.1.hdf5"]
    Path("run.toml").write_text("files = 2")
    for flags, left in ("--files 2", two), ("", ["last.hdf5"]), ("--config run.toml", two):
        call(sheet_run, f"{line} {flags}")
        assert set(names("last*")) == {*left, "last.7.hdf5"}


def test_the_flag_reaches_earlier_snapshots_a_resumed_run_and_a_dry_run(made, capsys):
    line = f"{made}/box {QUICK} --snapshots 0.3 -o last"
    stop(f"{line} --files 2")
    call(sheet_run, f"{line} --resume --dry-run")
    assert "files = 2" in capsys.readouterr().out.splitlines()
    call(sheet_run, f"{line} --resume")
    assert names() == [".links", "last.0", "last.1", "last_a0.3000.0", "last_a0.3000.1"]
    assert sheettools.load("last_a0.3000").a == 0.3


@pytest.mark.parametrize(
    ("command", "flags", "words"),
    [
        (sheet_run, "last --files 2", "cannot go into a pipe: give -o FILE"),
        (sheet_run, "last --files 2 -o /dev/null", "cannot go into a pipe"),
        (sheet_run, "last --files 0 -o next", "--files must be from 1"),
        (sheet_run, "last --files 2 -o taken", r"taken\.1: cannot be written"),
        (sheet_run, "last --files 2 -o last.hdf5", "also an input"),
        (sheet_run, "last.2.hdf5 -o last.hdf5", "also an input"),
        (sheet_run, "last_a0.5000.1.hdf5 --snapshots 0.5 -o last.hdf5", "also an input"),
        (sheet_power, "last.hdf5 -o last.hdf5", "also an input"),
        (sheet_power, "last.hdf5 -o last.1.hdf5", "also an input"),
    ],
)
def test_outputs_that_are_refused(last, command, flags, words):
    Path("taken.1").mkdir()
    for part in range(3):
        shutil.copy(f"last.{part}.hdf5", f"last_a0.5000.{part}.hdf5")
    before = names()
    with pytest.raises(BadInput, match=words):
        call(command, f"-q {flags}")
    assert names() == before


def test_more_files_than_may_be_open_are_refused(made, monkeypatch):
    monkeypatch.setattr(product.resource, "getrlimit", lambda _: (100, 100))
    with pytest.raises(BadInput, match="raise ulimit -n"):
        call(sheet_run, f"{made}/box --files 90 -o last")


@pytest.fixture
def moments(monkeypatch, tmp_path_factory):
    """Copies of the folder before each change of a visible name: all that a kill could leave."""
    copies, root = [], tmp_path_factory.mktemp("moments")
    numbers = itertools.count()

    def watched(change):
        def changing(*paths):
            if not Path(paths[-1]).name.startswith(".") and Path(paths[0]).exists():
                copies.append(shutil.copytree(".", root / str(next(numbers))))
            return change(*paths)

        return changing

    for name in "replace", "unlink":
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    return copies


def test_a_kill_leaves_no_mixed_or_partial_snapshot(made, last, moments):
    call(sheet_run, f"{made}/box {QUICK} --files 2 -o last.hdf5")
    assert len(moments) == 5 and sheettools.load(moments[0] / "last").count == 16**3
    for moment in moments[1:]:
        assert len({sets.mark_at(path).set_id for path in moment.glob("last*")}) <= 1
        assert not (moment / "last.0.hdf5").exists()


@pytest.mark.parametrize(("before", "after"), [(3, 2), (2, 1), (1, 2)])
def test_a_kill_leaves_a_checkpoint(made, moments, before, after):
    line = f"{made}/box {QUICK} --files"
    for files in before, after:
        moments.clear()
        stop(f"{line} {files} -o last.hdf5")
        assert len(names()) == files
    assert len(moments) == before + after - 1
    for moment in list(moments):
        assert sheettools.load(moment / CHECKPOINT).a > 0.1
        call(sheet_run, f"{line} 1 -o {moment}/last.hdf5 --resume")
        assert [path.name for path in moment.iterdir()] == ["last.hdf5"]
        assert not differing(moment / "last.hdf5", made / "one.hdf5")


def test_a_checkpoint_opens_by_any_part_and_its_faults_are_named(made, capsys):
    line = f"{made}/box {QUICK}"
    for name, files in ("one", 1), ("other", 3), ("last.hdf5", 3):
        stop(f"{line} --files {files} -o {name}")
    _, name, third = names("last*")
    for given_name in CHECKPOINT, third:
        np.testing.assert_equal(
            sheettools.load(given_name).state, sheettools.load("one.checkpoint").state
        )
    call(sheet_info, f"--json {name}")
    facts = json.loads(capsys.readouterr().out)
    assert facts["parts"] == 3 and facts["datasets"]["/Tracers/Position"]["shape"] == [8, 8, 8, 3]
    good = Path(name).read_bytes()
    faults = {
        "the checkpoint is cut off": good[:-1],
        "the checkpoint is altered": good[:9000] + bytes([good[9000] ^ 1]) + good[9001:],
        "it was not written together": Path(names("other*")[1]).read_bytes(),
        "this is part 2": Path(third).read_bytes(),
        "this part of a set of 3 files is missing": None,
    }
    for words, data in faults.items():
        Path(name).write_bytes(data) if data else Path(name).unlink()
        for command, flags in (
            (sheet_info, CHECKPOINT),
            (sheet_run, f"{line} --resume -o last.hdf5"),
        ):
            with pytest.raises(BadInput, match=f"{name}: {words}"):
                call(command, flags)


def test_the_first_sets_that_were_written_open_and_resume():
    for path in (DATA / "version-2").glob("halted.*"):
        shutil.copy(path, ".")
    assert sheettools.load("halted.hdf5.checkpoint").state["Particles/Position"].shape[0] == 8
    call(sheet_run, f"-q {DATA}/version-1/waves.hdf5 --resume -o halted.hdf5")
    old, new = sheettools.load(DATA / "version-2" / "set.hdf5"), sheettools.load("halted.hdf5")
    assert old.count == 512 and apart(old, new).max() < 1e-3
    assert old.sheet["Dxq"] == pytest.approx(new.sheet["Dxq"], abs=1e-2)
