"""sheet-table, and the text of tables."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import sheettools as st
from sheettools.files.table_text import as_csv, as_text, one_line
from tests.commands import DATA, shell

OLD = DATA / "version-2"
SUBHALOS, BOX = OLD / "subhalos.hdf5", OLD / "adaptive.hdf5"


def test_a_saved_file_has_the_table_that_its_command_prints():
    text = shell(f"sheet-halos {BOX} && echo ==== && sheet-halos {BOX} -o - | sheet-table").stdout
    printed, again = (part[part.index("# members") :] for part in text.split("====\n"))
    assert printed == again and len(printed.splitlines()) > 2


def test_printed_text_is_sent_back_for_hdf5():
    assert "-o -" in shell("echo '# k P' | sheet-table", expect=2).stderr


def test_columns_and_rows_are_chosen():
    found = st.load(SUBHALOS)
    rows = st.table(SUBHALOS, columns="spin,velocity,seed", where=["bound>=29", "real!=1"])
    assert rows.dtype.names == ("spin", "vx", "vy", "vz", "seed")
    assert rows[["vz", "seed"]].tolist() == [(found.velocity[1, 2], 3)]
    assert len(st.table(SUBHALOS, where=f"mass={found.mass[0]:.8g}")) == 1
    assert len(st.table(SUBHALOS, where="mass<0")) == 0


def test_a_snapshot_has_a_row_a_particle():
    snap, rows = st.load(OLD / "zoom.hdf5"), st.table(OLD / "zoom.hdf5")
    assert " ".join(rows.dtype.names) == "id x y z vx vy vz mass qx qy qz"
    expected = np.c_[snap.ids, snap.position, snap.velocity, snap.mass, snap.lagrangian]
    assert np.array_equal(rows.tolist(), expected)


def test_a_grid_of_runs_is_one_table_with_its_settings():
    models = {"wdm_mass": 0.25, "seed": 4}, {"wdm_mass": 0.5, "seed": 5}, {"seed": 6}
    spectra = [st.power(st.ic(n=4, box=2, **model), mesh=8) for model in models]
    rows = st.table(spectra, columns="wdm_mass,seed,n,P")
    assert np.array_equal(rows["P"], np.concatenate([own.power for own in spectra]))
    np.testing.assert_equal(rows["wdm_mass"], np.repeat([0.25, 0.5, np.nan], 4))
    assert set(rows["n"]) == {4} and st.table(spectra).dtype.names[-1] == "file"
    summary = st.table(spectra, summary=True, where=["seed>4", "k<9"], columns="seed,rows")
    assert summary.tolist() == [(5, 2), (6, 2)]


def test_a_files_name_is_no_formula_in_csv(tmp_path):
    shutil.copy(SUBHALOS, tmp_path / "=1+1")
    shell("sheet-table =1+1 --columns file,vx --where row=1 -o out.csv", tmp_path)
    assert (tmp_path / "out.csv").read_text() == "file,vx\n'=1+1,-3.7873571\n"


@given(some.text("=+-@ \t\r\n,;\"'#aé", max_size=5), some.floats(width=32))
def test_any_text_stays_one_cell(word, number):
    columns = {"name": (np.array([word]), "name"), "x": (np.array([number]), "1")}
    _, (cell, value) = csv.reader(io.StringIO("".join(as_csv([columns]))))
    assert cell.removeprefix("'") == one_line(word) or cell == one_line(word)
    assert not cell.lstrip().startswith(tuple("=+-@"))
    text = io.StringIO("".join(as_text([columns])))
    name, again = np.loadtxt(text, object, quotechar='"')
    assert name == one_line(word) and again == value
    assert float(value) == pytest.approx(number, rel=1e-7, nan_ok=True)


def test_sheet_info_takes_several_files():
    facts = json.loads(shell(f"sheet-info --json {SUBHALOS} {BOX}").stdout)
    assert [own["kind"] for own in facts] == ["subhalos", "snapshot"]


@pytest.mark.parametrize(
    ("files", "keywords", "cause"),
    [
        (SUBHALOS, {"columns": "colour"}, "no column 'colour': choose from .*spin.* seed"),
        (SUBHALOS, {"where": "colour>1"}, "--where: .* no column 'colour'"),
        (SUBHALOS, {"where": "print(1)"}, "takes one comparison"),
        (SUBHALOS, {"where": "mass>1 and real=1"}, "its own --where"),
        (SUBHALOS, {"where": "scheme>a"}, "is text"),
        (SUBHALOS, {"where": "velocity>1"}, "choose from vx, vy, vz"),
        (SUBHALOS, {"columns": "spin", "summary": True}, "--summary has no column"),
        ([SUBHALOS, BOX], {}, "have different columns"),
        (OLD / "stopped.hdf5.checkpoint", {}, "a checkpoint has no table"),
    ],
)
def test_refusals(files, keywords, cause):
    with pytest.raises(st.BadInput, match=cause):
        st.table(files, **keywords)
