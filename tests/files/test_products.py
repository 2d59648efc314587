"""What follows from a kind's declaration of its fields."""

from dataclasses import dataclass
from typing import Annotated

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from sheettools.files.load import KINDS, class_of
from sheettools.files.product import Destination
from sheettools.files.schema import Array, Attribute, BoxSize, Dataset, Product, derived
from sheettools.files.table_text import print_table
from tests.commands import DATA, ROOT

RELEASED = DATA / "version-2"
PRODUCTS = [kind for kind in KINDS if kind not in ("snapshot", "checkpoint")]
FILES = {path.stem: path for path in DATA.glob("version-[23]/*.hdf5")}
FILES |= {"power": FILES["divergence"], "map": FILES["flow"]}


def stored(path):
    found = {}

    def visit(name, item):
        found.update({f"{name}@{key}": np.asarray(x).tolist() for key, x in item.attrs.items()})
        if isinstance(item, h5py.Dataset):
            found[name] = item.dtype.str, item[()]

    with h5py.File(path) as file:
        visit("", file)
        file.visititems(visit)
    return found


@pytest.mark.parametrize("kind", PRODUCTS)
def test_a_released_file_is_saved_as_it_was(tmp_path, kind):
    product = sheettools.load(FILES[kind])
    product.save(Destination(str(tmp_path / "again")))
    before, after = stored(FILES[kind]), stored(tmp_path / "again")
    np.testing.assert_equal({name: after.get(name) for name in before}, before)
    assert repr(product).startswith(f"<{kind}: ") and len(repr(product)) < 200


@pytest.mark.parametrize("kind", PRODUCTS)
def test_the_manual_lists_each_field(kind):
    listed = class_of(kind).markdown()
    names = {*listed.split("`")[1::2], "history", "made_of", "remarks"}
    assert names >= set(vars(sheettools.load(FILES[kind])))
    assert f"| {kind} | {listed} |" in (ROOT / "docs" / "python.md").read_text("utf-8")


def test_any_column_by_its_title_or_its_field():
    found = sheettools.load(RELEASED / "subhalos.hdf5")
    columns = found.table(["spin", "c_over_a", "m200c", "velocity"]).columns
    assert list(columns) == ["spin", "c_over_a", "M200c", "vx", "vy", "vz"]
    assert np.array_equal(columns["c_over_a"].values, found.shape[:, 1])
    assert columns["vz"].units == "km/s"
    with pytest.raises(BadInput, match=r"no column 'colour': choose from bound, .* concentration"):
        found.table(["colour"])


def test_a_map_has_a_row_a_pixel():
    chart = sheettools.load(FILES["map"])
    rows = sheettools.table(chart).reshape(8, 8)
    np.testing.assert_equal(rows["velocity_z"], chart.data[..., 2])
    assert (rows["x"][1, 0], rows["y"][1, 0]) == pytest.approx((1.5 * 3 / 8, 0.5 * 3 / 8))


@dataclass(frozen=True, repr=False)
class Peaks(Product):
    GROUP, PRINTED = "Peaks", "x y z twice"

    centre: Annotated[Array, Dataset("Mpc/h", "where it is", "x y z")]
    peak_height: Annotated[Array, Dataset("1", "added later", absent=np.nan)]
    box: BoxSize
    smoothed: Annotated[bool, Attribute("", "added later", bool, absent=False)]

    @derived(Dataset("1", "not read"))
    def twice(self):
        return 2 * self.peak_height


def test_a_new_kind_needs_only_its_fields(capsys):
    peaks = Peaks(np.array([[1.0, 2, 3]]), np.array([4.0]), 10.0, True, history=("made",))
    with h5py.File("peaks", "w", driver="core", backing_store=False) as file:
        peaks.write(file)
        assert file["Peaks/Twice"][0] == 8 and file["Peaks/Centre"].attrs["Units"] == "Mpc/h"
        print_table(*Peaks.read(file).table())
        del file["Peaks/PeakHeight"], file["Peaks"].attrs["Smoothed"]
        older = Peaks.read(file)
        del file["Peaks"].attrs["BoxSize"]
        with pytest.raises(KeyError):
            Peaks.read(file)
    assert np.loadtxt(capsys.readouterr().out.splitlines()).tolist() == [1, 2, 3, 8]
    assert np.isnan(older.peak_height).tolist() == [True] and older.smoothed is False
    assert older.history == ("made",) and older.box == 10
