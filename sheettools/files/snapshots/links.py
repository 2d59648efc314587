"""HDF5 datasets whose values lie in other files. Of a missing one, the library gives zeros."""

import math
import os
from pathlib import Path

import h5py

from sheettools.errors import BadInput
from sheettools.files.inputs import damage_named, open_hdf5, require_filters

DEEPEST = 8  # virtual datasets within one another


def holds(file: h5py.File, path: str, name: str) -> bool:
    """Is there such a member? It refuses a link to one that cannot be followed."""
    steps = path.strip("/").split("/")
    for step in ("/".join(steps[: depth + 1]) for depth in range(len(steps))):
        if (link := file.get(step, getlink=True)) is None:
            return False
        if file.get(step) is None:
            target = link.path
            if isinstance(link, h5py.ExternalLink):
                source = _find(file, link.filename, "HDF5_EXT_PREFIX", f"{name}: /{step}")
                open_hdf5(source, str(source)).close()
                target += f" in {source}"
            raise BadInput(f"{name}: /{step} is a link to {target}, which is missing")
    return True


def is_written(dataset: h5py.Dataset, name: str, depth: int = 0) -> bool:
    """Is every value stored? Of a virtual dataset it refuses, by name, a part that lacks any."""
    if dataset.chunks:  # they may be compressed, so their size tells nothing
        sides = zip(dataset.shape, dataset.chunks, strict=True)
        return dataset.id.get_num_chunks() >= math.prod(-(-n // chunk) for n, chunk in sides)
    if not dataset.is_virtual:
        stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        return stored >= dataset.size * dataset.id.get_type().get_size()
    whose, mapped = f"{name}: the virtual dataset {dataset.name}", 0
    if depth > DEEPEST:
        raise BadInput(f"{whose} refers to itself")
    for space, file_name, path, _ in dataset.virtual_sources():
        if not (size := space.get_select_npoints()):
            continue
        mapped += size
        if file_name == ".":
            _require_source(dataset.file, path, size, whose, name, depth)
            continue
        source = _find(dataset.file, file_name, "HDF5_VDS_PREFIX", whose)
        with open_hdf5(source, str(source)) as file, damage_named(str(source)):
            _require_source(file, path, size, whose, str(source), depth)
    return mapped >= dataset.size


def _require_source(
    file: h5py.File, path: str, size: int, whose: str, name: str, depth: int
) -> None:
    if not holds(file, path, name) or not isinstance(source := file[path], h5py.Dataset):
        raise BadInput(f"{whose} needs {path} of {name}, which lacks it: copy or make that again")
    require_filters(source, name)
    if source.size < size or not is_written(source, name, depth + 1):
        raise BadInput(
            f"{whose} needs {path} of {name}, which holds too few values: copy or make that again"
        )


def _find(file: h5py.File, other: str, variable: str, whose: str) -> Path:
    """Where the library looks for a file that this one names."""
    folder, given = Path(file.filename).parent, Path(other)
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    places = [
        *map(Path, filter(None, prefixes)),
        folder,
        Path(),
        Path(file.filename).resolve().parent,
    ]
    paths = [place / (given.name if given.is_absolute() else given) for place in places]
    for path in [given] * given.is_absolute() + paths:
        if path.is_file():
            return path
    raise BadInput(
        f"{whose} has values in {other}, which is missing: put that file beside this one, and "
        "give this one by its name, not through a pipe"
    )
