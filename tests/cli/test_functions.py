"""Each command is a function, which gives from memory what the command gives from files."""

import dataclasses
import inspect
import shutil
import signal
import tempfile

import numpy as np
import pytest
from matplotlib.figure import Figure

import sheettools
from sheettools.cli import sheet_ic, sheet_plot, sheet_power, sheet_project, sheet_run
from sheettools.commands.catalogues import abundance, halos, mergers, subhalos
from sheettools.commands.cubes import cube_tree_dump, cube_tree_field, hernquist_test
from sheettools.commands.fields import classify, power, project, streams
from sheettools.commands.initial import ic, zoom
from sheettools.commands.run import run
from sheettools.commands.showing import info, plot
from sheettools.errors import BadInput
from tests.cli.test_sheet_zoom import call
from tests.commands import DATA, ROOT

OLD, FOREIGN = DATA / "version-2", DATA / "ic_formats"
SMALL = DATA / "version-1" / "ic.hdf5"


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    """As in a script, in an empty folder that also takes the temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def assert_same(one, other):
    """But for the history, and the time that a run took."""
    assert type(one) is type(other)
    for field in dataclasses.fields(one):
        values = getattr(one, field.name), getattr(other, field.name)
        if field.name == "identity" and values[0]:
            assert_same(*values)
        elif field.compare and field.name not in ("history", "log"):
            np.testing.assert_equal(*values, err_msg=field.name)


def test_from_initial_conditions_to_a_figure_with_no_file_named(tmp_path, capfd):
    start = ic(n=8, box=3, wdm_mass=0.25, sigma8=1.6)
    final = run(start, force="pm", steps=4, until="z=1")
    chart, spectrum = project(final, pixels=16, centre=(1, 2, 0.5)), power(final, mesh=16)
    figure = plot(chart, dpi=60)
    assert isinstance(figure, Figure) and final.a == 0.5
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    assert [line.split()[0] for line in chart.history] == ["sheet-ic", "sheet-run", "sheet-project"]
    assert chart.history[0].startswith("sheet-ic -n 8 --box 3.0 --wdm-mass 0.25 --sigma8 1.6  #")

    call(sheet_ic, "-q -n 8 --box 3 --wdm-mass 250eV --sigma8 1.6 -o ic")
    call(sheet_run, "-q ic --force pm --steps 4 --until 0.5 -o final")
    call(sheet_project, "-q final --pixels 16 --centre 1,2,0.5 -o map")
    call(sheet_power, "-q final --mesh 16 -o power")
    for name, made in ("ic", start), ("final", final), ("map", chart), ("power", spectrum):
        assert_same(made, sheettools.load(name))
    call(sheet_plot, "-q map --label one --dpi 60 -o command.png")
    plot(chart, label="one", dpi=60).savefig("function.png")
    assert (tmp_path / "function.png").read_bytes() == (tmp_path / "command.png").read_bytes()


@pytest.mark.parametrize(
    ("function", "name", "keywords"),
    [
        (power, "set.0.hdf5", {"mesh": 8}),
        (classify, "zoom.hdf5", {}),
        (halos, "adaptive.hdf5", {"min_members": "10", "memory": "1MB"}),
        (subhalos, "adaptive.hdf5", {"all": True}),
        (streams, "adaptive.hdf5", {"line": ((0, 1, 1), (2, 1, 1)), "samples": 3}),
        (cube_tree_dump, "model.hdf5", {}),
        (cube_tree_field, "tree.hdf5", {"points": [[1, 2, 0.3]]}),
        (abundance, "subhalos.hdf5", {"bins": 2}),
        (sheettools.select, "zoom.hdf5", {"centre": (0, 0, 0), "radius": 4}),
        (sheettools.profile, "zoom.hdf5", {"subhalo": 1, "range": (0.1, 1)}),
    ],
)
def test_a_loaded_input_gives_what_its_path_gives(function, name, keywords):
    function(OLD / name, output="written", **keywords)
    assert_same(function(sheettools.load(OLD / name), **keywords), sheettools.load("written"))


def test_every_command_is_a_function_with_a_docstring_and_a_line_in_the_manual():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    for path in (ROOT / "bin").glob("*-*"):
        name = path.name.removeprefix("sheet-").replace("-", "_")
        assert getattr(sheettools, name).command.name == path.name
    for name in filter(str.islower, set(sheettools.__all__) - {"__version__"}):
        assert getattr(sheettools, name).__doc__ and f"`{name}(" in page


def test_what_is_saved_is_loaded_again():
    part = sheettools.select(OLD / "zoom.hdf5", halo=1)
    for item in part, sheettools.profile(part, halo=1):
        sheettools.save(item, "saved.hdf5")
        assert_same(sheettools.load("saved.hdf5"), item)


def test_arrays_become_a_whole_box_or_a_part_of_one():
    position, velocity = np.random.default_rng(1).uniform(-5, 5, (2, 30, 3))
    whole = sheettools.snapshot(position, velocity, box=10, a=0.5, omega_m=0.25)
    assert whole.position == pytest.approx(position % 10) and whole.ids[0] == 1
    assert whole.velocity == pytest.approx(velocity) and not whole.is_part
    assert whole.mass.sum() == pytest.approx(0.25 * 2.77537e14, 1e-4)
    part = sheettools.snapshot(position, velocity, box=10, masses=1e9, ids=np.arange(30) + 7)
    assert part.is_part and part.mass == pytest.approx(1e9) and part.ids[0] == 7
    for wrong, cause in ({"masses": 1e20}, "add up to"), ({"ids": [1]}, "30 whole numbers"):
        with pytest.raises(BadInput, match=cause):
            sheettools.snapshot(position, velocity, box=10, **wrong)


def test_warnings_go_to_the_logger_and_not_to_the_screen(caplog, capfd):
    sheettools.profile(OLD / "zoom.hdf5", halo=1, range=(1, 5))
    assert "coarse particles reach in" in caplog.text and capfd.readouterr() == ("", "")


def test_a_list_may_mix_paths_and_products():
    early, late = OLD / "early.hdf5", OLD / "subhalos.hdf5"
    assert_same(mergers([sheettools.load(early), late]), mergers([early, late]))


def test_a_zoom_and_its_description():
    refined = zoom(ic(n=8, box=4), centre=(1, 1, 1), radius=0.6)
    assert [level["n"] for level in info(refined)["zoom"]["levels"]] == [16, 8]


@pytest.mark.filterwarnings("ignore:.*taken as")
def test_a_snapshot_keeps_the_keywords_that_it_was_loaded_with():
    snap = sheettools.load(FOREIGN / "ngenic_format1.dat", scale_factor=0.03)
    assert info(snap)["scale_factor"] == 0.03
    assert info(snap, scale_factor=0.04)["scale_factor"] == 0.04


def test_a_snapshot_that_no_longer_is_its_file_is_refused(tmp_path):
    snap = sheettools.load(shutil.copy(SMALL, "copy"))
    (tmp_path / "copy").unlink()
    moved = sheettools.load(SMALL)
    moved.position[0, 0] += 0.1
    for stale in snap, moved, dataclasses.replace(sheettools.load(SMALL), a=1.0):
        with pytest.raises(BadInput, match="changed since it was loaded"):
            info(stale)


def test_a_run_with_an_output_leaves_the_signals_to_the_caller():
    before = signal.getsignal(signal.SIGINT)
    last = run(SMALL, force="PM", steps=2, until=0.1, snapshots=[0.05], output="last.hdf5")
    assert_same(last, sheettools.load("last.hdf5"))
    assert signal.getsignal(signal.SIGINT) is before
    assert sheettools.load("last_a0.0500.hdf5").a == 0.05
    assert "mesh = 12" in run(SMALL, mesh=12, dry_run=True).splitlines()


@pytest.mark.parametrize(
    ("function", "arguments", "keywords", "cause"),
    [
        (ic, [], {"n": 8.5}, "-n takes a whole number; got 8.5"),
        (ic, [], {"fixed": "no"}, "--fixed takes True or False"),
        (ic, [], {"wave": [((1, 0), 0.5)]}, "--wave takes .* got '1,0:0.5'"),
        (project, [SMALL], {"axis": "w"}, "--axis takes x, y, z; got 'w'"),
        (project, [SMALL], {"centre": (1, 2)}, "--centre takes three numbers"),
        (abundance, [SMALL], {"bins": 0}, "--bins must be from 1 to 100, got 0"),
        (power, [np.zeros(3)], {}, "an input is the name of a file"),
        (power, [SMALL], {"output": SMALL}, "also an input"),
        (streams, [SMALL], {"points": [1, 2]}, r"shape \(points, 3\)"),
        (run, [SMALL], {"snapshots": [0.5]}, "--snapshots needs -o FILE"),
        (run, [SMALL], {"files": 2}, "give -o FILE"),
        (plot, [SMALL], {"format": "gif"}, "a film needs a file"),
        (hernquist_test, ["forces"], {"until": 1}, "--until would have no effect"),
    ],
)
def test_refusals(function, arguments, keywords, cause):
    with pytest.raises(BadInput, match=cause):
        function(*arguments, **keywords)


def test_a_product_of_the_wrong_kind_is_named_as_it_prints():
    with pytest.raises(BadInput, match=r"^<halos: .*>: this is a halos file"):
        power(sheettools.load(OLD / "halos.hdf5"))


def test_the_signature_lists_the_shared_keywords_and_takes_no_others():
    assert {"mesh", "output", "threads", "length_unit"} <= set(inspect.signature(power).parameters)
    with pytest.raises(TypeError, match="meshes"):
        power(SMALL, meshes=8)
