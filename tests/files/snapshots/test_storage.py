"""Unusual ways to store the rows are no damage."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import sheettools
from sheettools.errors import BadInput
from sheettools.files.inputs import damage_named
from tests.files import foreign
from tests.files.foreign import write_binary, write_hdf5

LOAD = foreign.lattice(4)
WIDE = replace(LOAD, ids=LOAD.ids + 2**47 + 2**32 - 9)


@pytest.mark.parametrize("order", "<>")
def test_ids_of_48_bits(tmp_path, order):
    name = write_hdf5(tmp_path / "ic.hdf5", WIDE)
    with h5py.File(name, "r+") as file:
        del file["PartType1/ParticleIDs"]
        kind = h5py.h5t.py_create(np.dtype(order + "u8")).copy()
        kind.set_size(6)
        space = h5py.h5s.create_simple(WIDE.ids.shape)
        ids = h5py.h5d.create(file["PartType1"].id, b"ParticleIDs", kind, space)
        ids.write(space, space, WIDE.ids)
    for path in name, write_binary(tmp_path / "ic", WIDE, order=order, integer=6):
        snap = sheettools.load(path)
        assert snap.ids.tolist() == WIDE.ids.tolist() and snap.lattice.n == 4


def test_a_missing_filter_plugin_is_named(tmp_path):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD)
    with h5py.File(name, "r+") as file:
        values = file.pop("PartType1/Velocities")[:]
        options = {"chunks": values.shape, "compression": 300, "allow_unknown_filter": True}
        packed = file.create_dataset("PartType1/Velocities", values.shape, "f4", **options)
        packed.id.write_direct_chunk((0, 0), values.tobytes())
    with pytest.raises(BadInput, match=r"Velocities .* plugin 300 .* pip install hdf5plugin"):
        sheettools.load(name)
    with h5py.File(name) as file, pytest.raises(BadInput, match="plugin"), damage_named("ic"):
        file["PartType1/Velocities"][:]


def test_compressed_rows_are_read_unless_a_chunk_is_missing(tmp_path):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD)
    with h5py.File(name, "r+") as file:
        del file["PartType1/ParticleIDs"]
        ids = file.create_dataset("PartType1/ParticleIDs", (64,), "u8", chunks=(40,), compression=9)
        ids[:40] = LOAD.ids[:40]
    with pytest.raises(BadInput, match="not written to its end"):
        sheettools.load(name)
    with h5py.File(name, "r+") as file:
        file["PartType1/ParticleIDs"][40:] = LOAD.ids[40:]
    assert sheettools.load(name).ids.tolist() == LOAD.ids.tolist()
