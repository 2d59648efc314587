"""The first release's files open, and scripts that were written for it run, for ever."""

import hashlib
import json
import shutil
import struct
import tomllib
from importlib import import_module
from operator import attrgetter

import numpy as np
import pytest
import typer

import sheettools
from sheettools.evolve.integrator import TICKS
from sheettools.files.load import KINDS
from sheettools.gravity.tree.solver import TreeGravity
from sheettools.sheet.coordinates import BOX
from tests.commands import DATA, shell
from tests.evolve.runs import apart, evolve, finish, prepare

FOLDER = DATA / "version-1"
CHECKPOINT = "stopped.hdf5.checkpoint"
MIDSTEP = "midstep.hdf5.checkpoint"
RELEASED = tomllib.loads((FOLDER / "interface.toml").read_text("utf-8"))
# name: its kind, and one of its arrays with its shape
FILES = {
    "ic.hdf5": ("snapshot", "position", (64, 3)),
    "waves.hdf5": ("snapshot", "velocity", (64, 3)),
    "release.hdf5": ("snapshot", "position", (512, 3)),
    "unbroken.hdf5": ("snapshot", "position", (512, 3)),
    "sheet.hdf5": ("snapshot", "position", (64, 3)),
    "nbody.hdf5": ("snapshot", "ids", (64,)),
    CHECKPOINT: ("checkpoint", "a", ()),
    MIDSTEP: ("checkpoint", "a", ()),
    "children.hdf5": ("snapshot", "position", (512, 3)),
    "deep.hdf5.checkpoint": ("checkpoint", "a", ()),
    "power.hdf5": ("power", "power", (64,)),
    "morphology.hdf5": ("morphology", "angles", (4, 4, 4, 3)),
    "map.hdf5": ("map", "data", (8, 8)),
    "halos.hdf5": ("halos", "centre", (2, 3)),
    "subhalos.hdf5": ("subhalos", "centre", (10, 3)),
    "mergers.hdf5": ("mergers", "centre", (10, 3)),
    "abundance.hdf5": ("abundance", "count", (6,)),
    "streams.hdf5": ("streams", "velocity", (2, 3)),
    "tree.hdf5": ("tree", "gradient", (64, 3)),
    "field.hdf5": ("field", "tide", (1, 3, 3)),
    "hernquist.hdf5": ("hernquist", "edges", (41,)),
}


def test_every_kind_is_there():
    assert {kind for kind, *_ in FILES.values()} == set(KINDS)
    assert {path.name for path in FOLDER.glob("*.hdf5*")} == set(FILES)


@pytest.mark.parametrize("name", FILES)
def test_it_opens_whole(name):
    kind, field, shape = FILES[name]
    values = np.asarray(getattr(sheettools.load(FOLDER / name), field))
    assert values.shape == shape and np.isfinite(values).all() and values.any()
    facts = json.loads(shell(f"sheet-info --json {name}", FOLDER).stdout)
    assert (facts["kind"], facts["format_version"]) == (kind, 1)
    assert facts["history"] and all(data["units"] for data in facts["datasets"].values())


@pytest.mark.parametrize("scheme", ["release", "sheet", "nbody"])
def test_a_snapshot_goes_on(tmp_path, scheme):
    first = sheettools.load(FOLDER / f"{scheme}.hdf5")
    last = evolve(FOLDER / f"{scheme}.hdf5", tmp_path / "last", until=0.5001)
    assert last.settings["scheme"] == scheme and 0 < apart(first, last).max() < 1e-3
    assert np.array_equal(last.log["EnergyError"][:-1], first.log["EnergyError"])


def test_the_checkpoint_resumes(tmp_path):
    shutil.copy(FOLDER / CHECKPOINT, tmp_path)
    done = shell(f"sheet-run {FOLDER}/waves.hdf5 -o stopped.hdf5 --resume", tmp_path)
    assert "at a = 0.0263" in done.stderr
    resumed = sheettools.load(tmp_path / "stopped.hdf5")
    fresh = evolve(FOLDER / "waves.hdf5", tmp_path / "fresh", steps=2, until=0.1, sheet_levels=0)
    assert resumed.a == 0.1 and apart(resumed, fresh).max() < 0.005


def test_children_go_on_from_a_snapshot_and_from_a_checkpoint(tmp_path):
    source, kept = FOLDER / "children.hdf5", shutil.copy(FOLDER / "deep.hdf5.checkpoint", tmp_path)
    resumed = finish(prepare(source, tmp_path / kept), tmp_path / "resumed")
    fresh = evolve(source, tmp_path / "fresh", until=0.35, steps=2)
    assert (
        apart(resumed, fresh).max() < 1e-4 and len(sheettools.load(source).children["Level"]) == 64
    )
    assert np.array_equal(resumed.children["Cell"], fresh.children["Cell"])


def test_a_checkpoint_within_a_step_resumes_with_its_particles(tmp_path, monkeypatch):
    shutil.copy(FOLDER / MIDSTEP, tmp_path)
    done = shell(f"sheet-run {FOLDER}/waves.hdf5 -o midstep.hdf5 --resume", tmp_path)
    assert "at a = 0.4435" in done.stderr and sheettools.load(tmp_path / "midstep.hdf5").a == 0.5

    def released_shift(solver, seed):
        """The cubes' noise follows the shifts, so these must be those of the unbroken run."""
        step, share = divmod(seed[1], 1)
        digest = hashlib.sha256(f"0 {step:.0f} {share * TICKS or TICKS:.0f}".encode()).digest()
        words = struct.unpack_from("<3I", digest)
        return solver.settings.top_cells, *(word % BOX - BOX // 2 for word in words)

    monkeypatch.setattr(TreeGravity, "_grid", released_shift)
    shutil.copy(FOLDER / MIDSTEP, tmp_path)
    resumed = finish(prepare(FOLDER / "waves.hdf5", tmp_path / MIDSTEP), tmp_path / "again.hdf5")
    whole = sheettools.load(FOLDER / "unbroken.hdf5")
    assert resumed.a == 0.5 and apart(resumed, whole).max() < 1e-3
    for name in "ReleaseTime", "CausticCount":
        assert np.array_equal(resumed.sheet[name], whole.sheet[name])


@pytest.mark.parametrize("line", RELEASED["flags"])
def test_every_released_flag_and_choice_is_accepted(line):
    name, *required = line.split()
    command = typer.main.get_command(import_module(f"sheettools.cli.{name.replace('-', '_')}").app)
    for flag, *choices in map(str.split, RELEASED["flags"][line].replace("|", " ").split(",")):
        for words in [[flag, choice] for choice in choices] or [[flag]]:
            command.make_context(name, [*required, *words])  # it parses, and runs nothing


@pytest.mark.parametrize("name", RELEASED["fields"])
def test_every_released_field_is_loaded(name):
    loaded = sheettools.load(FOLDER / name)
    for entry in RELEASED["fields"][name].split():
        field, _, key = entry.partition(":")
        value = attrgetter(field)(loaded)
        assert not key or key in value


def test_a_script_runs_and_finds_its_columns_in_their_places(tmp_path):
    shell(f"bash {FOLDER}/script.sh", tmp_path)
    for name, released in RELEASED["columns"].items():
        lines = (tmp_path / name).read_text("utf-8").splitlines()
        *_, titles, units = (line[1:].split() for line in lines if line.startswith("#"))
        columns = [title + unit for title, unit in zip(titles, units, strict=True)]
        assert columns[: len(released.split())] == released.split()
    facts = json.loads((tmp_path / "info.json").read_text("utf-8"))
    assert set(RELEASED["info"].split()) <= set(facts)
