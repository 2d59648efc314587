import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.errors import BadInput
from sheettools.files.text.encoding import decode
from sheettools.files.text.tables import parse_table, read_table

XYZ = "x", "y", "z"
CLEAN = "# x y z\n1.5 -2 300\n0.25 4 5\n"
VALUES = [[1.5, -2, 300], [0.25, 4, 5]]

SAVED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"# Stücker\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "commas": b"x,y,z\n1.5,-2,300\n0.25, 4, 5",
    "semicolons": b"sep=;\nx;y;z\n1,5;-2;3,0E+02;\n;;;\n0,25;4;5;\n",
    "tabs": b"x\ty\tz\n1,5\t-2\t300\n\t\t\n0,25\t4\t5\n",
    "quotes": b'"x","y","z"\n"1,5",-2,300\n"0,25","4","5"\n',
    "fortran": b" 0.15D+01 -.2d1 3.0+002\n 25.D-2 4. +5\n",
    "title": b"2024 results\nTable 1\n\nx y z\n\n1.5 -2 300 # first\n% remark\n0.25 4 5\n\n",
    "typography": "1.5\xa0−2\xa0300\n0.25 4 5".encode(),
    "names": b"halo 1.5 -2 300\nvoid 0.25 4 5\n",
    "long names": b"name z y x\nMilky Way 300 -2 1.5\nM31 5 4 0.25\n",
    "two names": b"name kind x y z m\na b 1.5 -2 300 7\nc d 0.25 4 5 7\n",
    "quoted names": b'"halo 1, #2" 1.5 -2 300\n"b" 0.25 4 5\n',
    "numbered names": b"name,x,y,z\nhalo #1,1.5,-2,300\n,0.25,4,5\n",
    "names and tabs": b"name\tx\ty\tz\nhalo 1\t1,5\t-2\t300\n7\t0,25\t4\t5\n",
    "remarks": b"x y z remark\n1.5 -2 300 near halo 3, or so; see p. 4\n0.25 4 5\n",
    "remarks in cells": b"x,y,z,note\n1.5,-2,300,one; two\n0.25,4,5,\n",
    "text between": b"x;kind;y;z\n1,5;a b;-2;300\n0,25;c;4;5\n",
    "gap in another column": b"m,x,y,z\n1,1.5,-2,300\nn/a,0.25,4,5\n",
    "index": b",x,y,z\n0,1.5,-2,300\n1,0.25,4,5\n",
    "other order": b"# z [Mpc/h]  mass [Msun/h]  x [Mpc/h]  y [Mpc/h]\n300 1 1.5 -2\n5 1 0.25 4\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    (tmp_path / "table").write_bytes(SAVED[form])
    assert read_table(str(tmp_path / "table"), XYZ).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"# x y z\n", "no rows"),
        (b"1 2 3\n\n4 5\n", "line 3: 2 columns"),
        (b"x y z\n1 2\n", "line 2: expected the 3 columns"),
        (b"1 2 3\n4 five 6\n", "line 2: 'five' is not a number"),
        (b"x y z\n1 ? ?\n4 5 6\n", r"line 2: '\?' is not a number"),
        (b"x,y,z\nabout 1.5,2,3\n4,5,6\n", "line 2: 'about 1.5'"),
        (b"1,2,3\n#DIV/0!,5,6\n", "line 2: '#DIV/0!'"),
        (b"1,2,3\n4,,6\n", "line 2: a cell is empty"),
        (b"a 1 two 3\nb 4 5 6\nc 7 8 9\n", "line 1: 'two'"),
        (b"a,1,2,3\nb,1,2,3\nTotal,2,4,6\n", "line 3: 'Total' sums up"),
        (b"a 1 2 3\nthe end\n", "line 2"),
        (b"1 2 3\n4 nan 6\n", "line 2: NaN"),
        (b"1 2 1e999\n", "line 1: NaN or infinity"),
        (b"1.5 2 3\n1,234 5 6\n", "line 2: .* thousands"),
        (b"\x89HDF\r\n\x1a\n\x00\x00\x01", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(data, cause, tmp_path):
    (tmp_path / "points").write_bytes(data)
    with pytest.raises(BadInput, match=f"points.*{cause}"):
        read_table(str(tmp_path / "points"), XYZ)


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3), min_size=1),
    st.sampled_from([(" ", "."), (",", "."), (", ", "."), (";", ","), ("\t", ","), (" | ", ".")]),
)
def test_every_number_survives_every_dialect(rows, dialect):
    separator, mark = dialect
    text = "\n".join(separator.join(repr(x).replace(".", mark) for x in row) for row in rows)
    assert np.array_equal(parse_table(text, "table").values, rows)


@settings(max_examples=200)
@given(
    st.sampled_from(list(SAVED.values())),
    st.integers(0, 60),
    st.binary(max_size=4),
    st.integers(0, 60),
)
def test_a_damaged_table_gives_finite_rows_or_a_refusal(data, place, patch, dropped):
    with contextlib.suppress(BadInput):
        text = decode(data[:place] + patch + data[place + dropped :], "table")
        values = parse_table(text, "table", XYZ).values
        assert values.shape[1] == 3 and np.isfinite(values).all()
