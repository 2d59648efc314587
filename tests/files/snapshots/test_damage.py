"""A bad snapshot is refused in a line that names the cause, whatever its bytes."""

import struct
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.errors import BadInput
from sheettools.files.description import as_text, describe
from sheettools.files.snapshots.overrides import Overrides
from tests.files import foreign
from tests.files.foreign import write_binary, write_hdf5

LOAD = foreign.lattice(4)
WRITERS = pytest.mark.parametrize("write", [write_binary, write_hdf5])

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def refusal(name):
    """Why the file is refused, or None if it can be read to its end."""
    try:
        as_text(describe(name, Overrides()))
    except BadInput as error:
        assert "\n" not in str(error) and str(name.parent) in str(error)
        return str(error)
    return None


def with_value(name, row, value):
    array = getattr(LOAD, name).copy()
    array[row] = value
    return replace(LOAD, **{name: array})


@WRITERS
@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (with_value("displacement", 9, np.nan), "positions hold NaN or infinity, first in row 9"),
        (with_value("velocity", 63, np.inf), "velocities hold NaN or infinity"),
        (with_value("displacement", 0, 1e20), "far out of range"),
        (with_value("ids", 30, 7), "ID 7 is repeated"),
        (replace(LOAD, box=-1.0), "negative"),
    ],
)
def test_bad_values(tmp_path, write, load, cause):
    assert cause in refusal(write(tmp_path / "ic.hdf5", load))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"NumPart_ThisFile": [64, 64, 0, 0, 0, 0]}, "gas"),
        ({"NumPart_ThisFile": [0, 64, 8, 0, 0, 1]}, "/PartType2/Coordinates is missing"),
        ({"NumPart_ThisFile": [0, 2**40, 0, 0, 0, 0]}, "claims 1099511627776 particles"),
        ({"NumPart_Total": [0, 128, 0, 0, 0, 0]}, "a part is missing"),
        ({"NumPart_Total_HighWord": [0, 1, 0, 0, 0, 0]}, "claims 4294967360 particles"),
        ({"NumFilesPerSnapshot": 2}, "one of 2 files"),
        ({"BoxSize": [25.0, 25.0, 50.0]}, "cubic"),
        ({"BoxSize": 0.0}, "periodic box"),
        ({"BoxSize": "large"}, "no BoxSize"),
    ],
)
def test_bad_headers(tmp_path, changes, cause):
    assert cause in refusal(write_hdf5(tmp_path / "ic.hdf5", LOAD, **changes))


def test_a_signalling_nan_gives_no_warning_beside_the_refusal(tmp_path):
    name = write_binary(tmp_path / "ic", LOAD)
    data = bytearray(name.read_bytes())
    struct.pack_into("<I", data, 268, 0x7F800001)
    name.write_bytes(data)
    assert "NaN" in refusal(name)


def test_several_masses(tmp_path):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, "Mpc", code="swift")
    with h5py.File(name, "r+") as file:
        file["PartType1/Masses"][5] *= 8
    assert "levels overlap" in refusal(name)


@WRITERS
@pytest.mark.parametrize("lost", [0, 1])
def test_a_missing_part_is_named(tmp_path, write, lost):
    last = write(tmp_path / "ic.hdf5", LOAD, parts=3)
    missing = sorted(tmp_path.iterdir())[lost]
    missing.unlink()
    assert missing.name in refusal(last) and missing.name in refusal(tmp_path / "ic.hdf5")


def test_parts_of_two_snapshots(tmp_path):
    write_binary(tmp_path / "other", replace(LOAD, a=0.03), parts=2)
    last = write_binary(tmp_path / "ic", LOAD, parts=2)
    (tmp_path / "other.0").replace(tmp_path / "ic.0")
    assert "not a set" in refusal(last)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# k P\n0.1 100\n", "text"),
        (b"\x1f\x8b\x08" * 9, "zcat"),
        (b"\x89HD", "cut"),
    ],
)
def test_no_snapshot(tmp_path, content, cause):
    (tmp_path / "ic").write_bytes(content)
    assert cause in refusal(tmp_path / "ic")


def test_a_header_that_claims_more_than_its_file_holds_allocates_nothing(tmp_path):
    count = 700**3
    binary = write_binary(tmp_path / "ic", LOAD)
    data = bytearray(binary.read_bytes())
    for offset, value in ((8, count), (104, count), (264, 12 * count)):
        struct.pack_into("<I", data, offset, value)
    binary.write_bytes(data)
    hollow = write_hdf5(tmp_path / "ic.hdf5", LOAD, NumPart_ThisFile=[0, count])
    with h5py.File(hollow, "r+") as file:
        del file["PartType1/Coordinates"]
        file.create_dataset("PartType1/Coordinates", (count, 3), "f4", compression="gzip")
    tracemalloc.start()
    causes = refusal(binary), refusal(hollow)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "cut off" in causes[0] and "holds fewer" in causes[1] and peak < 1e6


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    path = tmp_path_factory.mktemp("originals") / "ic"
    layouts = {}, {"form": 2, "order": ">", "real": 8}, {"types": 6, "mass_block": True}
    binary = [write_binary(path, LOAD, **layout).read_bytes() for layout in layouts]
    return path, [*binary, write_hdf5(path, LOAD).read_bytes()]


@settings(max_examples=150)
@given(st.integers(0, 3), st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_refused(originals, which, share):
    path, data = originals[0], originals[1][which]
    path.write_bytes(data[: int(share * len(data))])
    assert refusal(path) is not None


@settings(max_examples=400)
@given(
    st.integers(0, 3),
    st.lists(
        st.tuples(
            st.integers(0, 300) | st.integers(0, 10**4),
            st.binary(min_size=1, max_size=4) | st.floats().map(struct.Struct("d").pack),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_altered_bytes_give_a_result_or_a_refusal(originals, which, changes):
    path, data = originals[0], bytearray(originals[1][which])
    for offset, value in changes:
        data[offset % len(data) : offset % len(data) + len(value)] = value
    path.write_bytes(data)
    if refusal(path) is None:
        facts = describe(path, Overrides())
        assert facts["particles"] == 64 and facts["box"] > 0 and facts["rms_velocity"] >= 0
