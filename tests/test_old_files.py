"""Each release's files open, and scripts that were written for it run, for ever."""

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

FOLDER, SECOND, THIRD = (DATA / f"version-{number}" for number in (1, 2, 3))
CHECKPOINT = "stopped.hdf5.checkpoint"
MIDSTEP = "midstep.hdf5.checkpoint"
RELEASED = {
    folder: tomllib.loads((folder / "interface.toml").read_text("utf-8"))
    for folder in (FOLDER, SECOND)
}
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
# The same, and its format version
SECOND_FILES = {
    "ic.hdf5": ("snapshot", "position", (64, 3), 2),
    "set.0.hdf5": ("snapshot", "position", (512, 3), 2),
    "model.hdf5": ("snapshot", "velocity", (64, 3), 1),
    "adaptive.hdf5": ("snapshot", "position", (4096, 3), 1),
    "zoom-ic.hdf5": ("snapshot", "mass", (253,), 1),
    "zoom.hdf5": ("snapshot", "mass", (1765,), 1),
    "stopped.hdf5.checkpoint": ("checkpoint", "a", (), 2),
    "halted.hdf5.checkpoint": ("checkpoint", "a", (), 2),
    "adaptive-stopped.hdf5.checkpoint": ("checkpoint", "a", (), 1),
    "zoom-stopped.hdf5.checkpoint": ("checkpoint", "a", (), 1),
    "divergence.hdf5": ("power", "power", (4,), 2),
    "morphology.hdf5": ("morphology", "classes", (8, 8, 8), 1),
    "flow.hdf5": ("map", "data", (8, 8, 3), 2),
    "halos.hdf5": ("halos", "centre", (2, 3), 1),
    "early.hdf5": ("subhalos", "centre", (4, 3), 1),
    "subhalos.hdf5": ("subhalos", "centre", (3, 3), 1),
    "mergers.hdf5": ("mergers", "centre", (7, 3), 1),
    "abundance.hdf5": ("abundance", "count", (6,), 1),
    "streams.hdf5": ("streams", "velocity", (2, 3), 1),
    "tree.hdf5": ("tree", "gradient", (631, 3), 1),
    "field.hdf5": ("field", "tide", (1, 3, 3), 1),
    "hernquist.hdf5": ("hernquist", "edges", (41,), 1),
}
THIRD_FILES = {
    "selection.hdf5": ("snapshot", "lagrangian", (216, 3), 3),
    "profile.hdf5": ("profile", "density", (12,), 1),
    "tracks.hdf5": ("mergers", "centre", (12, 3), 1),
    "satellites.hdf5": ("satellites", "r_peri", (2,), 1),
    "tracking.hdf5.checkpoint": ("checkpoint", "a", (), 3),
}
ALL_FILES = {FOLDER / name: (*facts, 1) for name, facts in FILES.items()}
ALL_FILES |= {SECOND / name: facts for name, facts in SECOND_FILES.items()}
ALL_FILES |= {THIRD / name: facts for name, facts in THIRD_FILES.items()}


def released(section):
    return [
        pytest.param(folder, key, entry, id=f"{folder.name}/{key}")
        for folder, interface in RELEASED.items()
        for key, entry in interface[section].items()
    ]


def command_of(name):
    return typer.main.get_command(import_module(f"sheettools.cli.{name.replace('-', '_')}").app)


@pytest.mark.parametrize("files", [FILES, SECOND_FILES])
def test_every_kind_is_there(files):
    assert {kind for kind, *_ in (*files.values(), *THIRD_FILES.values())} == set(KINDS)
    first_parts = {p for p in DATA.glob("version-*/*.hdf5*") if "1" not in p.name.split(".")}
    assert first_parts == set(ALL_FILES)


@pytest.mark.parametrize("path", ALL_FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_opens_whole(path, capsys):
    kind, field, shape, version = ALL_FILES[path]
    values = np.asarray(getattr(sheettools.load(path), field))
    assert values.shape == shape and np.isfinite(values).all() and values.any()
    command_of("sheet-info").main(["--json", str(path)], standalone_mode=False)
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["format_version"]) == (kind, version)
    assert facts["history"] and all(data["units"] for data in facts["datasets"].values())
    if kind != "checkpoint":
        assert len(sheettools.table(path)) == sheettools.table(path, summary=True)["rows"][0] > 0


@pytest.mark.parametrize(
    ("start", "stopped", "settings", "early"),
    [
        ("adaptive.hdf5", "adaptive-stopped.hdf5.checkpoint", {"until": 1.02, "steps": 2}, ()),
        ("zoom-ic.hdf5", "zoom-stopped.hdf5.checkpoint", {"until": 0.5, "steps": 8}, (0.32,)),
    ],
)
def test_an_adaptive_sheet_and_a_zoom_resume(tmp_path, start, stopped, settings, early):
    """The zoom is compared soon after its release. By its end, chaos has made 4e-4 of rounding."""
    kept = shutil.copy(SECOND / stopped, tmp_path)
    resumed = finish(
        prepare(SECOND / start, tmp_path / kept, snapshots=early), tmp_path / "resumed"
    )
    fresh = evolve(SECOND / start, tmp_path / "fresh", snapshots=early, **settings)
    assert resumed.a == fresh.a
    assert np.array_equal(resumed.sheet["Released"], fresh.sheet["Released"])
    for a in early:
        resumed, fresh = (sheettools.load(tmp_path / f"{run}.{a}") for run in ("resumed", "fresh"))
    assert np.median(apart(resumed, fresh)) < 1e-4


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


@pytest.mark.parametrize(("folder", "line", "flags"), released("flags"))
def test_every_released_flag_and_choice_is_accepted(folder, line, flags):
    name, *required = line.split()
    command = command_of(name)
    for flag, *choices in map(str.split, flags.replace("|", " ").split(",")):
        for words in [[flag, choice] for choice in choices] or [[flag]]:
            command.make_context(name, [*required, *words])  # it parses, and runs nothing


@pytest.mark.parametrize(("folder", "name", "fields"), released("fields"))
def test_every_released_field_is_loaded(folder, name, fields):
    loaded = sheettools.load(folder / name)
    for entry in fields.split():
        field, _, key = entry.partition(":")
        value = attrgetter(field)(loaded)
        assert not key or key in value


@pytest.mark.parametrize("folder", RELEASED, ids=attrgetter("name"))
def test_a_script_runs_and_finds_its_columns_in_their_places(tmp_path, folder):
    shell(f"bash {folder}/script.sh", tmp_path)
    for name, promised in RELEASED[folder]["columns"].items():
        lines = (tmp_path / name).read_text("utf-8").splitlines()
        *_, titles, units = (line[1:].split() for line in lines if line.startswith("#"))
        columns = [title + unit for title, unit in zip(titles, units, strict=True)]
        assert columns[: len(promised.split())] == promised.split()
    facts = json.loads((tmp_path / "info.json").read_text("utf-8"))
    assert set(RELEASED[folder]["info"].split()) <= set(facts)
