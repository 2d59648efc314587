import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.errors import BadInput
from sheettools.files.text.encoding import decode
from sheettools.files.text.points import points_in
from sheettools.files.text.tables import parse_table, read_table

CLEAN = "# x y z\n1.5 -2 300\n0.25 4 5\n"
VALUES = [[1.5, -2, 300], [0.25, 4, 5]]

SAVED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"# Stücker\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "commas": b"x,y,z\n1.5,-2,300\n0.25, 4, 5",
    "semicolons": b"sep=;\nx;y;z\n1,5;-2;3,0E+02;\n0,25;4;5;\n;;;\n",
    "tabs": b"x\ty\tz\n1,5\t-2\t300\n\n0,25\t4\t5\n\t\t\n",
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
    "thousands last": b'x,y,z,m\n1.5,-2,300,"1,200.5"\n0.25,4,5,900.5\n',
    "thousands first": b'm,x,y,z\n"1,200",1.5,-2,300\n"3,400,000.5",0.25,4,5\n',
    "thousands by points": b"x;y;z;m\n1,5;-2;300;1.200\n0,25;4;5;1.200,5\n",
    "thousands by spaces": b"x y m z\n1.5 -2 1,200.5 300\n0.25 4 7 5\n",
    "sparse last column": b"x,y,z,m\n1.5,-2,300,\n0.25,4,5,7\n",
    "failed last column": b"x,y,z,m\n1.5,-2,300,#N/A\n0.25,4,5,7\n",
    "remark on errors": b"# without the #N/A rows\n#NOTE! x y z\n1.5 -2 300\n0.25 4 5\n",
    "title in a sheet": b"My haloes,,\n,,\nx,y,z\n1.5,-2,300\n0.25,4,5\n",
    "affixes": b"ID Zc Yc Xc vx\n1 300 -2 1.5 0\n2 5 4 0.25 0\n",
    "a redshift too": b"X Y Z z\n1.5 -2 300 0\n0.25 4 5 0\n",
    "index": b",x,y,z\n0,1.5,-2,300\n1,0.25,4,5\n",
    "other order": b"# z [Mpc/h]  mass [Msun/h]  x [Mpc/h]  y [Mpc/h]\n300 1 1.5 -2\n5 1 0.25 4\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, tmp_path):
    (tmp_path / "table").write_bytes(SAVED[form])
    assert points_in(read_table(str(tmp_path / "table"))).table.values.tolist() == VALUES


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
        (b'1,2,3\n"1,200.5",5,6\n', "line 2: '1,200.5' has a thousands"),
        (b'x,y,z,m\n"1,200",2,3,0.5\n', "line 2: .* thousands"),
        (b"x,y,z\n#N/A,#N/A,#N/A\n4,5,6\n", "line 2: '#N/A'"),
        (b"x,y,z\n#N/A\n4,5,6\n", "line 2: '#N/A'"),
        (b"name,x,y,z\na,NA,NA,NA\nb,4,5,6\n", "line 2: 'NA'"),
        (b"1;2;3\n#NV;#NV;#NV\n4;5;6\n", "line 2: '#NV'"),
        (b"1 2 3\n#WERT! #WERT! #WERT!\n4 5 6\n", "line 2: '#WERT!"),
        (b"1,2,3\n,,\n4,5,6\n", "line 2: the row has no numbers"),
        (b"1\t2\t3\n\t\t\n4\t5\t6\n", "line 2: the row has no numbers"),
        (b"x,y,z\n,,\n4,5,6\n", "line 2: the row has no numbers"),
        (b"name,x,y,z\na,,,\nb,4,5,6\n", "line 2: the row has no numbers"),
        (b"id,x,y\n1,2,3\n", "titles are id x y"),
        (b"# ra [deg] dec [deg] z\n1 2 3\n", "titles are ra dec z"),
        (b"name x y redshift\nM31 1 2 3\n", "titles are x y redshift"),
        (b"vx vy vz\n1 2 3\n", "titles are vx vy vz"),
        (b"r theta phi\n1 2 3\n", "titles are r theta phi"),
        (b"x[km] y[km] z[km]\n1 2 3\n", "in 'km', which cannot be converted"),
        (b"x,y,z\ndeg,deg,deg\n1,2,3\n", "in 'deg'"),
        (b"x_deg y_deg z\n1 2 3\n", "in 'deg'"),
        (b"x[10 kpc/h],y[10 kpc/h],z[10 kpc/h]\n1,2,3\n", "in '10 kpc/h'"),
        (b"# coordinates in code units\n1 2 3\n", "in 'code'"),
        (b"# x y z in units of the box\n1 2 3\n", "in 'box'"),
        (b"x/L y/L z/L\n1 2 3\n", "cannot be converted"),
        (b"# in kpc/h\n# or in Mpc/h\n1 2 3\n", "several units"),
        (b"\x89HDF\r\n\x1a\n\x00\x00\x01", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(data, cause, tmp_path):
    (tmp_path / "points").write_bytes(data)
    with pytest.raises(BadInput, match=f"points.*{cause}"):
        points_in(read_table(str(tmp_path / "points")))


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
        values = points_in(parse_table(text, "table")).table.values
        assert values.shape[1] == 3 and np.isfinite(values).all()


def places(header, row="1 2 3", hubble=0.7, a=0.5):
    return points_in(parse_table(f"{header}\n{row}\n", "points")).comoving(1e4, hubble, a)[0]


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("# x[kpc/h] y[kpc/h] z[kpc/h]", 1e-3),
        ("x (h^-1 kpc), y (h^-1 kpc), z (h^-1 kpc)", 1e-3),
        ("x_kpc_h y_kpc_h z_kpc_h", 1e-3),
        ("# x y z [ckpc/h]", 1e-3),
        ("# x y z, all in kpc/h", 1e-3),
        ("# x y z\n# [kpc/h] [kpc/h] [kpc/h]", 1e-3),
        ("x y z\nkpc/h kpc/h kpc/h", 1e-3),
        ("# positions in kpc/h, radii in pc/h\n# x y z", 1e-3),
        ("# units: kpc/h", 1e-3),
        ("x_ckpc y_ckpc z_ckpc", 7e-4),
        ("# comoving\nx_kpc y_kpc z_kpc", 7e-4),
        ("# x [pMpc] y [pMpc] z [pMpc]", 1.4),
        ("# positions in physical kpc\n# x y z", 1.4e-3),
        ("# x/Gpc/h y/Gpc/h z/Gpc/h", 1e3),
        ("# Positions in Mpc / h (comoving)\n# Distances and Radii in kpc / h\n# x y z", 1),
        ("# box = 100 Mpc, softening in kpc\n# x y z", 1),
        ("# haloes within 300 kpc\n# x y z", 1),
        ("# x y z\n# [a] [a] [a]", 1),
        ("# positions in the box\n# X(1) Y(2) Z(3)", 1),
        ("# x y z (sorted)", 1),
        ("# my three points", 1),
    ],
)
def test_points_are_converted_from_the_unit_that_they_state(header, size):
    assert places(header) == pytest.approx([size, 2 * size, 3 * size])


def test_the_unit_of_another_column_is_not_that_of_the_points():
    assert places("x y z r200[kpc]", "1 2 3 4").tolist() == [1, 2, 3]
    assert places("x,y,z,d\n,,,kpc", "1,2,3,4").tolist() == [1, 2, 3]
    assert places("x y z offset[kpc]", "1 2 3 4").tolist() == [1, 2, 3]
    assert places("r,x,y,z\npc,kpc/h,kpc/h,kpc/h", "4,1,2,3").tolist() == [1e-3, 2e-3, 3e-3]


def test_a_unit_without_h_needs_h_and_before_today_a_word_on_the_expansion():
    assert places("x_kpc y_kpc z_kpc", a=1) == pytest.approx([7e-4, 14e-4, 21e-4])
    with pytest.raises(BadInput, match="write ckpc or pkpc"):
        places("x_kpc y_kpc z_kpc")
    with pytest.raises(BadInput, match="records no h"):
        places("x_kpc y_kpc z_kpc", hubble=None, a=1)
