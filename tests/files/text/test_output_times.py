import pytest

from sheettools.errors import BadInput
from sheettools.files.text.output_times import parse_output_list


def read(header, rows="0.25\n1"):
    return list(parse_output_list(f"{header}\n{rows}\n", "list"))


@pytest.mark.parametrize(
    "header",
    [
        *["# output redshifts", "Redshifts:", "# z", "# z_out", "% List of snapshot redshifts"],
        *["# a list of redshifts", "# redshifts for figure 2", '"z"', "# Redshift (z)"],
        *["# Redshift, Select Output, Label", "# run 7, from z = 49\n# OutputRedshifts"],
    ],
)
def test_redshifts_are_known_by_their_title(header):
    assert read(header) == [0.5, 0.8]


@pytest.mark.parametrize(
    "header",
    [
        *["", "# output times", "# a", "# a = 1/(1+z)", "# a few outputs", "# Scale Factor"],
        *["# expansion factors", "# scale factors, even in cosmic time", "# log spaced"],
        *["# from z = 3 to z = 0", "# box of 10 Mpc/h", "# scale factors for redshifts 3 and 0"],
    ],
)
def test_scale_factors_need_no_title(header):
    assert read(header) == [0.25, 1]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("# Comoving Distance", "distances"),
        ("# Comoving Distance, Select Output", "distances"),
        ("# Time, Select Output", "times in another"),
        ("# Time [Gyr]", "times in another"),
        ("# output times in Myr", "times in another"),
        ("# Time (internal units)", "times in another"),
        ("# lookback time", "times in another"),
        ("# log10(a)", "logarithms"),
        ("# 1 + z", r"1 \+ z"),
        ("# evenly spaced in redshift", "is no title"),
        ("# redshifts converted to scale factors", "is no title"),
    ],
)
def test_other_lists_are_refused_by_what_they_hold(header, cause):
    with pytest.raises(BadInput, match=cause):
        read(header)


def test_a_second_column_is_a_flag_unless_it_has_a_title_or_follows_a_decimal_comma():
    assert read("# a z", "0.25 3\n1 0") == read("z,a", "3,0.25\n0,1") == [0.25, 1]
    assert read("# a", "0.25 1\n0.5 0") == [0.25]
    assert read("# Redshift", "3,0\n0,25") == [0.25, 0.8]
    with pytest.raises(BadInput, match="one number or two"):
        read("# Redshift", "3,0\n0,1")


def test_a_spreadsheet_s_list_may_have_a_heading_but_no_empty_time():
    assert read("sep=;\nRun 7;\nredshift;label", "3,0;a\n0,25;b") == [0.25, 0.8]
    with pytest.raises(BadInput, match="line 2: '' is not a time"):
        read("redshift,label", ",a\n1,b")
