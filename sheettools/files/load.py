"""Any of our files, or another code's snapshot, by its kind."""

import pkgutil
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files import kinds
from sheettools.files.inputs import (
    Held,
    Name,
    damage_named,
    is_hdf5,
    is_standard,
    is_stream,
    on_disk,
    open_hdf5,
    overrides_for,
    shown_name,
)
from sheettools.files.kinds import checkpoint
from sheettools.files.product import kind_of, require_kind
from sheettools.files.schema import Product
from sheettools.files.snapshots.header import Header, Lattice
from sheettools.files.snapshots.overrides import LengthUnit, Overrides, VelocityConvention
from sheettools.files.snapshots.part_set import first_part, open_part
from sheettools.files.snapshots.reader import Snapshot, snapshot_of
from sheettools.sheet.shares import released_share

KINDS = ("snapshot", *(module.name for module in pkgutil.iter_modules(kinds.__path__)))


class _Origin(NamedTuple):
    """The file behind a loaded snapshot. Commands read that, and so give what they would of it."""

    path: Path | None  # if it lasts
    state: object  # of that file; or else all its bytes, if it is one of ours
    overrides: Overrides
    checksum: int  # of the arrays, as they were loaded


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LoadedSnapshot(Header):
    """A whole snapshot in memory: comoving Mpc/h, Msun/h and peculiar km/s."""

    position: np.ndarray  # (count, 3), in [0, box), in the order of the file, finest level first
    velocity: np.ndarray
    ids: np.ndarray
    mass: np.ndarray
    lattice: Lattice | None
    lagrangian: np.ndarray | None = None  # q, where each started, if that is known
    sheet: dict[str, np.ndarray] = field(default_factory=dict)  # the datasets of /Sheet
    sheet_lattice: Lattice | None = None
    children: dict[str, np.ndarray] = field(default_factory=dict)  # the datasets of /Children
    settings: dict[str, Any] = field(default_factory=dict)  # of the run
    log: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def released_fraction(self) -> float | None:
        """The share of the sheet's mass that is released, as the log gives it."""
        return released_share(self.sheet["ReleaseTime"]) if "ReleaseTime" in self.sheet else None

    def as_file(self, spare: Path) -> str:
        """The name of the file that it was loaded from, or of a copy at `spare`."""
        origin: _Origin | None = vars(self).get("_origin")
        if origin is None or origin.checksum != self._checksum():
            raise BadInput(
                f"{self!r} has been changed since it was loaded: load it again, or make a new one "
                "of its arrays with sheettools.snapshot"
            )
        if isinstance(origin.state, bytes):
            spare.write_bytes(origin.state)
            return Held(spare, repr(self), origin.overrides)
        if origin.path is None:
            raise BadInput(f"{self!r} is another code's, and came down a pipe: load it by name")
        if origin.state != _state_of(origin.path):
            raise BadInput(f"{origin.path} has gone or changed since it was loaded: load it again")
        name = str(origin.path)
        return name if origin.overrides == Overrides() else Held(name, name, origin.overrides)

    def _checksum(self) -> int:
        checksum = 0
        for array in (self.position, self.velocity, self.ids, self.mass, *self.sheet.values()):
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
        return checksum

    def __repr__(self) -> str:
        sheet = f", a sheet of {self.sheet_lattice.n}^3" if self.sheet_lattice else ""
        kind = f"zoom of {len(self.levels)} levels," if self.levels else "snapshot of"
        kind = "part of a box," if self.is_part else kind
        return f"<{kind} {self.count} particles in {self.box:g} Mpc/h at a = {self.a:g}{sheet}>"


def load(
    path: Name,
    *,
    length_unit: str | None = None,
    velocity_convention: str | None = None,
    velocity_unit: float | None = None,
    scale_factor: float | None = None,
    omega_m: float | None = None,
    hubble: float | None = None,
    w0: float | None = None,
    wa: float | None = None,
    radiation: bool | None = None,
) -> Any:
    """Read a sheettools file, or another code's snapshot, into a frozen dataclass of its kind.

    Lengths are comoving Mpc/h, masses Msun/h and velocities peculiar km/s. The keywords settle an
    ambiguous snapshot, as the flags of the same names do. A bad file raises BadInput.
    """
    unit = LengthUnit(length_unit) if length_unit else None
    convention = VelocityConvention(velocity_convention) if velocity_convention else None
    numbers = velocity_unit, scale_factor, omega_m, hubble, w0, wa
    overrides = Overrides(unit, convention, *numbers, radiation)
    with open_any(path, overrides) as opened:
        if not isinstance(opened, Snapshot):
            return content_of(opened, shown_name(path))
        for text in opened.findings.warnings:
            warnings.warn(text, stacklevel=2)
        loaded = LoadedSnapshot(
            **vars(opened.header),
            **opened.particles()._asdict(),
            mass=opened.masses(0, opened.header.count),
            lattice=opened.lattice(),
            lagrangian=opened.lagrangian(0, opened.header.count),
            sheet={name: opened.sheet(name) for name in opened.sheet_names},
            sheet_lattice=opened.sheet_lattice,
            children=_children(opened),
            settings=opened.settings,
            log=opened.log,
        )
        if is_standard(path) or is_stream(path):
            kept, state = None, opened.own_files and opened.own_files.first.id.get_file_image()
        else:
            state = _state_of(kept := Path(str(path)).absolute())
        vars(loaded)["_origin"] = _Origin(kept, state, overrides, loaded._checksum())
        return loaded


def _state_of(path: Path) -> tuple[int, ...] | None:
    try:
        status = first_part(path).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def content_of(file: h5py.File, name: str) -> Any:
    """The typed object in an open file of any kind but a snapshot."""
    if (kind := kind_of(file)) not in KINDS:
        raise BadInput(f"{name}: a {kind!r} file cannot be loaded, only {', '.join(KINDS)}")
    if kind == "checkpoint":
        return checkpoint.read(file)
    product = class_of(kind).read(file)
    if flaw := product.flaw():
        raise BadInput(f"{name}: {flaw}")
    return product


def class_of(kind: str) -> type[Product]:
    """The `Product` that the kind's module declares."""
    members = vars(import_module(f"{kinds.__name__}.{kind}")).values()
    products = (item for item in members if isinstance(item, type) and issubclass(item, Product))
    return next(product for product in products if product.kind() == kind)


@contextmanager
def open_any(name: Name, overrides: Overrides | None = None) -> Iterator[Snapshot | h5py.File]:
    """A snapshot of any code, or else one of our other files as it is. Collective."""
    overrides = overrides_for(name, overrides or Overrides())
    with ExitStack() as stack:
        with on_disk(name) as given:
            path = first_part(given)
            shown = shown_name(name) if path == given else str(path)
            file = stack.enter_context(open_hdf5(path, shown)) if is_hdf5(path, shown) else None
            with damage_named(shown):
                is_snapshot = file is None or kind_of(file) in (None, "snapshot")
            part = open_part(path, shown) if is_snapshot else None
            if not is_snapshot and (first := checkpoint.first_of(path, shown)) != path:
                file = stack.enter_context(open_hdf5(first, shown := str(first)))
        if part is not None:
            yield stack.enter_context(snapshot_of(part, path, overrides))
        else:
            with damage_named(shown):
                require_kind(file, shown, ())
                if file and kind_of(file) == "checkpoint":
                    checkpoint.check_seal(file.id.get_vfd_handle(), shown)
                    with checkpoint.set_of(file, shown) as files:
                        checkpoint.check_others(files)
                yield file


def _children(snapshot: Snapshot) -> dict[str, np.ndarray]:
    if not (snapshot.sheet_has("Level") and (snapshot.sheet("Level") > 1).any()):
        return {}
    from sheettools.files.snapshots import children  # late, as it brings numba along

    return children.datasets(snapshot)
