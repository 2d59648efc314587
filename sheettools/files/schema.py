"""A kind of file declares each field once, in its annotation: its place, units and meaning.

    @dataclass(frozen=True, repr=False)
    class Peaks(Product):
        GROUP, PRINTED = "Peaks", "x y z delta"

        centre: Annotated[Array, Dataset("Mpc/h", "where it is", "x y z")]
        delta: Annotated[Array, Dataset("1", "the linear density contrast")]
        box: BoxSize

Writing, reading, the table, the `repr` and the manual's list of fields follow from that.
"""

import functools
import posixpath
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Annotated, Any, ClassVar, Self, TypeVar

import h5py
import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import attributes
from sheettools.files.product import (
    Destination,
    history_of,
    put,
    put_attributes,
    raise_version,
    stamp_as_it_is,
    this_command,
)
from sheettools.files.table_text import Column, Table

T = TypeVar("T")

_REQUIRED = object()

Array = np.ndarray
COSMIC_MEAN = "cosmic mean"  # as a unit of density; tables give it as a pure number


@dataclass(frozen=True)
class Entry:
    """Where a field is kept. One that is no more than this is written and read by its kind."""

    units: str
    meaning: str
    _: KW_ONLY
    path: str = ""  # from the kind's group, unless it starts with /. By default FieldName
    absent: Any = _REQUIRED  # the value, or a function of the file, where a file may lack it

    def is_in(self, root: h5py.Group) -> bool:
        return self.path in root

    def write(self, root: h5py.Group, value: Any) -> None:
        pass

    def read(self, root: h5py.Group) -> Any:
        raise NotImplementedError(self.path)


@dataclass(frozen=True)
class Dataset(Entry):
    """One in the kind's own group is a column of its table. A number for `absent` fills it."""

    title: str = ""  # of the column, or of each of several. By default the field's name

    def write(self, root: h5py.Group, value: Any) -> None:
        put(root, self.path, value, self.units)

    def read(self, root: h5py.Group) -> Any:
        return root[self.path][()]


@dataclass(frozen=True)
class Attribute(Entry):
    loaded: Callable[[Any], Any] = float
    stored: Callable[[Any], Any] = lambda value: value  # None leaves it out

    def is_in(self, root: h5py.Group) -> bool:
        group, name = posixpath.split(self.path)
        return name in root[group or "."].attrs

    def write(self, root: h5py.Group, value: Any) -> None:
        group, name = posixpath.split(self.path)
        put_attributes(root.require_group(group or "."), {name: self.stored(value)})

    def read(self, root: h5py.Group) -> Any:
        group, name = posixpath.split(self.path)
        return self.loaded(root[group or "."].attrs[name])


class Settings(Entry):
    """A dictionary, as the attributes of a group of its own."""

    def write(self, root: h5py.Group, value: Any) -> None:
        if value:
            put_attributes(root.create_group(self.path), value)

    def read(self, root: h5py.Group) -> Any:
        return attributes(root, self.path)


class Spectrum(Entry):
    """The pair (k, P), as a group. The units are those of P."""

    def write(self, root: h5py.Group, value: Any) -> None:
        put(root, f"{self.path}/k", value[0], "h/Mpc")
        put(root, f"{self.path}/P", value[1], self.units)

    def read(self, root: h5py.Group) -> Any:
        return root[f"{self.path}/k"][()], root[f"{self.path}/P"][()]


class _History(Entry):
    def read(self, root: h5py.Group) -> Any:
        return history_of(root.file)


class _Derived(property):
    entry: Entry


def derived(entry: Entry) -> Callable[[Callable[[Any], T]], T]:
    """A property that is written and listed like a field, but never read."""

    def declare(compute: Callable[[Any], T]) -> Any:
        made = _Derived(compute)
        made.entry = entry
        return made

    return declare


def floats(values: Sequence[float]) -> tuple[float, ...]:
    return tuple(map(float, values))


BoxSize = Annotated[float, Attribute("Mpc/h", "the side of the box", path="BoxSize")]
ScaleFactor = Annotated[float, Attribute("1", "the scale factor", path="ScaleFactor")]
History = Annotated[tuple[str, ...], _History("", "the commands that led to it", path="/History")]


@dataclass(frozen=True, eq=False)
class Record:
    """A dataclass whose annotated fields are kept in an HDF5 group."""

    GROUP: ClassVar[str] = ""

    @classmethod
    @functools.cache
    def entries(cls) -> dict[str, Entry]:
        """By the names of the fields and derived properties, with paths from the root."""
        found = {
            f.name: entry for f in fields(cls) for entry in getattr(f.type, "__metadata__", ())
        }
        found |= {name: item.entry for name, item in vars(cls).items() if type(item) is _Derived}
        for name, entry in found.items():
            path = entry.path or "".join(word.capitalize() for word in name.split("_"))
            found[name] = replace(entry, path=posixpath.join(cls.GROUP, path).lstrip("/"))
        return found

    def other_units(self) -> Mapping[str, str]:
        """Of those fields that are not in their declared units in this one."""
        return {}

    def units_of(self, name: str) -> str:
        return self.other_units().get(name, self.entries()[name].units)

    def write(self, root: h5py.Group) -> None:
        for name, entry in self.entries().items():
            if (value := getattr(self, name)) is not None:
                replace(entry, units=self.units_of(name)).write(root, value)

    @classmethod
    def read(cls, root: h5py.Group, **values: Any) -> Self:
        """`values`: those that the kind reads itself."""
        entries = cls.entries()
        for name in (f.name for f in fields(cls) if f.name in entries and f.name not in values):
            entry = entries[name]
            if entry.absent is _REQUIRED or entry.is_in(root):
                values[name] = entry.read(root)
            elif isinstance(entry, Dataset) and isinstance(entry.absent, int | float):
                first_column = next(iter(cls._per_row()))
                values[name] = np.full(len(values[first_column]), entry.absent)
            else:
                values[name] = entry.absent(root) if callable(entry.absent) else entry.absent
        return cls(**values)

    @classmethod
    def _per_row(cls) -> dict[str, Dataset]:
        return {
            name: entry
            for name, entry in cls.entries().items()
            if isinstance(entry, Dataset) and posixpath.dirname(entry.path) == cls.GROUP
        }


@dataclass(frozen=True, kw_only=True)
class Product(Record):
    """What a command makes. Its kind is the name of its module in files/kinds/."""

    PRINTED: ClassVar[str] = ""  # the titles of its table; scripts count them, so new ones go last

    history: History = ()
    # For the notes above its table. No file keeps these.
    made_of: str = field(default="its input", compare=False)
    remarks: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def kind(cls) -> str:
        return cls.__module__.rpartition(".")[2]

    def made_from(self, source: str, history: Sequence[str], *remarks: str) -> Self:
        """As the result of the running command, whose input has this name and history."""
        return replace(self, history=(*history, this_command()), made_of=source, remarks=remarks)

    def misleads_first_release(self) -> bool:
        return False

    def flaw(self) -> str | None:
        """Why one that was read cannot be used, and the remedy."""
        return None

    def write(self, root: h5py.Group) -> None:
        stamp_as_it_is(root, self.kind(), self.history)
        if self.misleads_first_release():
            raise_version(root)
        super().write(root)

    def save(self, destination: Destination) -> int:
        """Returns the size of the file."""
        with destination.blank_hdf5() as file:
            self.write(file)
            file.flush()
            return int(file.id.get_filesize())

    def columns(self) -> dict[str, Column]:
        """All that has a value a row, by title."""
        return {title: column for name in self._per_row() for title, column in self._columns(name)}

    def _columns(self, name: str) -> Iterator[tuple[str, Column]]:
        entry, values = self._per_row()[name], getattr(self, name)
        if values is None or not self.PRINTED:
            return
        units = self.units_of(name).replace(COSMIC_MEAN, "1")
        if values.ndim == 3:  # symmetric tensors
            values = values[:, *np.triu_indices(3)]
        titles, parts = (entry.title or name).split(), values.T if values.ndim > 1 else [values]
        yield from zip(titles, (Column(part, units) for part in parts), strict=True)

    def notes(self) -> list[str]:
        """The lines above its table, before the `remarks`."""
        return [f"{self.kind()} of {self.made_of}"]

    def column_groups(self) -> dict[str, list[str]]:
        """The titles that each name stands for: a column's title, or the name of a field."""
        of_fields = {name: list(dict(self._columns(name))) for name in self._per_row()}
        return {n: own for n, own in of_fields.items() if own} | {t: [t] for t in self.columns()}

    def table(self, titles: Sequence[str] = ()) -> Table:
        """As its command prints it, or with any columns, by their titles or their fields' names."""
        known, groups = self.columns(), self.column_groups()
        chosen: dict[str, Column] = {}
        for name in titles or self.PRINTED.split() or known:
            if name not in groups:
                raise BadInput(f"there is no column {name!r}: choose from {', '.join(known)}")
            chosen |= {title: known[title] for title in groups[name]}
        return Table(chosen, [*self.notes(), *self.remarks])

    def facts(self) -> dict[str, Column]:
        """Its attributes that are one number or word."""
        named = (
            (name, entry) for name, entry in self.entries().items() if type(entry) is Attribute
        )
        values = ((name, getattr(self, name), entry.units) for name, entry in named)
        return {
            name: Column(np.array(value), units or "1")
            for name, value, units in values
            if isinstance(value, float | int | str)
        }

    def __repr__(self) -> str:
        """Its size, and the first of its settings."""
        first = next(name for name, entry in self.entries().items() if isinstance(entry, Dataset))
        facts = [f"{first} {np.shape(getattr(self, first))}"] + [
            f"{name} = {value:{'.6g' if value.dtype.kind == 'f' else ''}}"
            for name, (value, _) in self.facts().items()
        ]
        return f"<{self.kind()}: {', '.join(facts[:6])}>"

    @classmethod
    def markdown(cls) -> str:
        """For the manual: its fields, each with the titles of its columns if those differ."""
        titles = {name: getattr(entry, "title", "") for name, entry in cls.entries().items()}
        return ", ".join(
            f"`{name}`" + f" ({title})" * (title not in ("", name))
            for name, title in titles.items()
            if name != "history"
        )
