import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.errors import BadInput
from sheettools.files.text.config import parse_config, read_config

KNOWN = dict(force=str, mesh=int, l_min=float, snapshots=list, resume=bool, time_limit=str)  # noqa: C408
CLEAN = 'force = "pm"\nmesh = 64\nl-min = 0.02\nsnapshots = [0.3, 0.5]\nresume = true\n'
EXPECTED = {"force": "pm", "mesh": 64, "l_min": 0.02, "snapshots": [0.3, 0.5], "resume": True}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("l-min", "[tree]\n\n\tL_min").encode(),
        CLEAN.replace('"pm"', "“pm”").encode("cp1252"),
        CLEAN.replace('"pm"', "pm  # quick").replace("true", "True").encode(),
        CLEAN.replace("0.02", "2.0D-2").replace("64", "64.0").encode(),
        CLEAN.replace("0.02", "0,02").replace("[0.3, 0.5]", "0.3,0.5").encode(),
        f"My second run\n\n{CLEAN}".encode(),
    ],
)
def test_settings_read_the_same_however_they_were_saved(data, tmp_path):
    (tmp_path / "run.toml").write_bytes(data)
    found = read_config(str(tmp_path / "run.toml"), KNOWN)
    assert found == EXPECTED and isinstance(found["mesh"], int)


@pytest.mark.parametrize(
    ("written", "text"), [("90", "90"), ("12:00:00", "12:00:00"), ("[0.3, 1]", "0.3,1")]
)
def test_text_settings_come_back_as_typed_after_a_flag(written, text):
    assert parse_config(f"time-limit = {written}", "run.toml", KNOWN) == {"time_limit": text}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snapshot = [1]", "no setting 'snapshot'; the nearest is 'snapshots'"),
        ("lmin = 1", "nearest is 'l-min'"),
        ("l-min = 1\nl_min = 2", "set twice"),
        ("mesh = 64.5", "mesh must be a whole number"),
        ("mesh = true", "mesh must be a whole number"),
        ("mesh = 1,024", "mesh must be a whole number"),
        ("resume = 1", "true or false"),
        ('snapshots = ["soon"]', "list of numbers"),
        ("mesh = 64\nforce", "line 2"),
        ("mesh 64\nresume = true", "line 1"),
        ("mseh: 64\nresume = true", "line 1"),
        ("mesh = " + "[" * 5000, "TOML"),
    ],
)
def test_bad_settings_are_refused_by_name(text, cause):
    with pytest.raises(BadInput, match=f"run.toml: .*{cause}"):
        parse_config(text + "\n", "run.toml", KNOWN)


@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.text("=[]{}\"'#,.-:\n e19", max_size=4), st.integers(0, 9))
def test_damaged_settings_have_the_right_types_or_are_refused(place, patch, dropped):
    with contextlib.suppress(BadInput):
        found = parse_config(CLEAN[:place] + patch + CLEAN[place + dropped :], "run.toml", KNOWN)
        assert all(type(value) is KNOWN[name] for name, value in found.items())
