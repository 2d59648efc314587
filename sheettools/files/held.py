"""What is in memory, as a file: for a command to read, or to keep."""

import io
import os
import secrets
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np
from numpy.typing import ArrayLike

from sheettools.cosmology.background import Cosmology
from sheettools.errors import BadInput, require_positive
from sheettools.files.atomic import write_errors_named
from sheettools.files.inputs import Held, shown_name
from sheettools.files.load import LoadedSnapshot, load
from sheettools.files.product import Destination, running
from sheettools.files.schema import Product
from sheettools.files.sets import mark_at
from sheettools.files.snapshots.balance import MASS_TOLERANCE
from sheettools.files.snapshots.header import Header, MassClass
from sheettools.files.snapshots.overrides import Overrides
from sheettools.files.snapshots.part_set import first_part
from sheettools.files.snapshots.row_writer import Rows, write_rows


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


def save(item: Product | LoadedSnapshot, path: str | os.PathLike[str]) -> None:
    """Write a snapshot or any other product, as its command would with -o. Whole, or not at all."""
    if not isinstance(item, Product | LoadedSnapshot):
        raise BadInput(f"only a snapshot or a product can be saved; got a {type(item).__name__}")
    with running(["sheettools.save"]):
        destination = Destination(os.fspath(path))
        if isinstance(item, Product):
            item.save(destination)
        elif not item.history:  # another code's
            _write_particles(destination, item, item.position, item.velocity, item.ids, item.mass)
        else:
            with tempfile.TemporaryDirectory(prefix="sheettools-") as folder:
                _copy(item.as_file(Path(folder, "copy")), destination)


def _copy(name: str, destination: Destination) -> None:
    if mark_at(source := first_part(Path(name))):
        raise BadInput(f"{shown_name(name)} is a set of files already: copy those")
    if isinstance(name, Held) and name.overrides != Overrides():
        raise BadInput(f"{shown_name(name)} was loaded with keywords, which no file would keep")
    with source.open("rb") as original, destination.buffered() as stream:
        shutil.copyfileobj(original, stream)


def snapshot(
    position: ArrayLike,
    velocity: ArrayLike,
    *,
    box: float,
    a: float = 1.0,
    masses: ArrayLike | None = None,
    ids: ArrayLike | None = None,
    omega_m: float = Cosmology().omega_m,
    hubble: float = Cosmology().hubble,
) -> LoadedSnapshot:
    """A snapshot of arrays (particles, 3), in comoving Mpc/h and peculiar km/s.

    `masses`, in Msun/h, are one for all or one for each. Without them the particles share all the
    matter of the box. With less than that, they are a part of it. `ids` count from 1 by default.
    """
    for name, value in ("box", box), ("a", a), ("omega_m", omega_m), ("hubble", hubble):
        require_positive(name, value)
    x = _array("position", position, (-1, 3))
    v, count = _array("velocity", velocity, x.shape), len(x)
    omega_b = Cosmology().omega_b * (omega_m > Cosmology().omega_b)
    header = Header(float(box), float(a), Cosmology(omega_m, omega_b, hubble), count)
    mass = np.full(count, header.particle_mass if masses is None else 1.0)
    if masses is not None:
        mass *= _array("masses", masses, (count,) if np.ndim(masses) else ())
    if not mass.min() > 0:
        raise BadInput("masses must be positive")
    if (share := mass.mean() / header.particle_mass) > 1 + MASS_TOLERANCE:
        raise BadInput(
            f"the masses add up to {share:.3g} times the matter of this box: give them in Msun/h, "
            "or give a larger box or omega_m"
        )
    numbers = np.arange(1, count + 1) if ids is None else np.asarray(ids)
    if numbers.shape != (count,) or numbers.dtype.kind not in "iu" or numbers.min() < 0:
        raise BadInput(f"ids must be {count} whole numbers, none of them negative")
    header = replace(header, is_part=share < 1 - MASS_TOLERANCE)
    with tempfile.TemporaryDirectory(prefix="sheettools-") as folder:
        path = Held(Path(folder, "arrays.hdf5"), "the arrays")
        with running(["sheettools.snapshot"]):
            _write_particles(Destination(path), header, x, v, numbers, mass)
        return cast(LoadedSnapshot, load(path))


def _array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """-1 in the shape is any length but 0."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise BadInput(f"{name} must be an array of numbers") from None
    fits = array.ndim == len(shape) and array.size
    if not fits or any(n not in (-1, own) for n, own in zip(shape, array.shape, strict=True)):
        wanted = str(shape).replace("-1", "particles")
        raise BadInput(f"{name} must have the shape {wanted}; got {array.shape}")
    if not np.isfinite(array).all():
        raise BadInput(f"{name} holds NaN or infinity")
    return array


def _write_particles(destination: Destination, header: Header, *arrays: np.ndarray) -> None:
    """Of position, velocity, IDs and mass."""
    position, velocity, ids, mass = arrays
    one_class = (MassClass(len(mass), float(mass.mean())),)
    header = replace(header, levels=(), stated_classes=one_class)
    rows: Rows = {"position": position, "velocity": velocity, "ids": ids, "mass": mass}
    with destination.hdf5("snapshot") as file:
        write_rows(file, header, [rows], np.float64, weighed=bool(np.ptp(mass)))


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
