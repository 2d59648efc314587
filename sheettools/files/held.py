"""What is in memory, as a file that a command can read."""

import io
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.atomic import write_errors_named
from sheettools.files.inputs import Held
from sheettools.files.load import LoadedSnapshot
from sheettools.files.schema import Product


def held(item: Any, folder: Path, is_points: bool = False) -> str:
    """The name of a file with this snapshot, product or array of points. A name stays as it is."""
    if isinstance(item, str):
        return item
    path = folder / secrets.token_hex(8)
    with write_errors_named(f"{folder.parent} (TMPDIR), for a copy of an input"):
        if is_points:
            np.savetxt(path, _points(item), "%.17g")
            return Held(path, "the array of points")
        if isinstance(item, LoadedSnapshot):
            return item.as_file(path)
        if isinstance(item, Product):
            path.write_bytes(_image(item).getbuffer())
            return Held(path, repr(item))
    raise BadInput(
        f"an input is the name of a file, or a snapshot or product; got a {type(item).__name__}"
    )


def as_loaded(product: Product) -> Product:
    """With the types and the rounding of its file, so that the next command gives the same."""
    with h5py.File(_image(product), "r") as file:
        return replace(product.read(file), made_of=product.made_of, remarks=product.remarks)


def _image(product: Product) -> io.BytesIO:
    with h5py.File(image := io.BytesIO(), "w") as file:
        product.write(file)
    return image


def _points(item: Any) -> np.ndarray:
    try:
        points = np.atleast_2d(np.asarray(item, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (3,) or not len(points):
        raise BadInput("--points takes the name of a table, or an array of shape (points, 3)")
    return points
