"""Datasets in other files are read, and one that is missing there is named."""

import h5py
import pytest

import sheettools
from sheettools.errors import BadInput
from tests.files import foreign

LOAD = foreign.lattice(4)
PATHS = [f"PartType1/{key}" for key in ("Coordinates", "Velocities", "ParticleIDs", "Masses")]


def linked(folder, how):
    """A file whose particles are in part.1.hdf5, and if it is virtual in part.0.hdf5 too."""
    name = foreign.write_hdf5(folder / "all.hdf5", LOAD, "Mpc", code="swift")
    if how == "virtual":
        foreign.write_hdf5(folder / "part.hdf5", LOAD, "Mpc", parts=2, code="swift")
    else:
        (folder / "part.1.hdf5").write_bytes(name.read_bytes())
    with h5py.File(name, "r+") as file:
        for path in ["PartType1"] if how == "group" else PATHS:
            if how != "virtual":
                del file[path]
                file[path] = h5py.ExternalLink("part.1.hdf5", path)
                continue
            layout = h5py.VirtualLayout(shape := file[path].shape, file[path].dtype)
            for i in (0, 1):
                source = h5py.VirtualSource(f"part.{i}.hdf5", path, (32, *shape[1:]))
                layout[32 * i : 32 * i + 32] = source
            del file[path]
            file.create_virtual_dataset(path, layout)
    return name


@pytest.mark.parametrize("how", ["virtual", "dataset", "group"])
def test_what_is_missing_is_named(tmp_path, how):
    name, part = linked(tmp_path, how), tmp_path / "part.1.hdf5"
    assert sheettools.load(name).velocity == pytest.approx(LOAD.velocity, rel=1e-6)
    whole = part.read_bytes()
    for path in PATHS[: 3 if how == "group" else 4]:
        with h5py.File(part, "r+") as file:
            del file[path]
        with pytest.raises(BadInput, match=path + ("" if how == "group" else r".*part\.1\.hdf5")):
            sheettools.load(name)
        part.write_bytes(whole)
    part.write_bytes(whole[:3000])
    with pytest.raises(BadInput, match=r"part\.1\.hdf5: the file is cut off"):
        sheettools.load(name)
    part.unlink()
    with pytest.raises(BadInput, match=r"part\.1\.hdf5, which is missing"):
        sheettools.load(name)


@pytest.mark.parametrize(("path", "words"), [(PATHS[1], PATHS[1]), (PATHS[3], "masses of type 1")])
def test_a_file_of_a_set_that_lacks_a_dataset(tmp_path, path, words):
    last = foreign.write_hdf5(tmp_path / "part.hdf5", LOAD, "Mpc", parts=2, code="swift")
    with h5py.File(last, "r+") as file:
        del file[path]
    with pytest.raises(BadInput, match=rf"part\.1\.hdf5: .*{words}"):
        sheettools.load(tmp_path / "part")


def test_a_part_that_is_too_short(tmp_path):
    name = linked(tmp_path, "virtual")
    foreign.write_hdf5(tmp_path / "part.hdf5", LOAD, "Mpc", parts=3, code="swift")
    with pytest.raises(BadInput, match=r"part\.0\.hdf5, which holds too few"):
        sheettools.load(name)
