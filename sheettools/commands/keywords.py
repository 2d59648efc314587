"""What a keyword of a command takes, as its annotation says. Its flag takes the same."""

import numbers
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from enum import Enum, StrEnum, auto
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from sheettools.errors import BadInput


class Role(Enum):
    INPUT = auto()
    POINTS = auto()
    REPEATS = auto()


class Within(NamedTuple):
    least: int
    most: int | None = None


Input = Annotated[Any, Role.INPUT]  # a path or a product; - is standard input
Inputs = Annotated[Any, Role.INPUT, Role.REPEATS]  # one, or a list
Places = Annotated[Any, Role.INPUT, Role.POINTS]  # the path of a table, or an array (points, 3)
FileName = Any  # text or a path
Value = Any  # the flag's text, or what it spells: 0.25, (5, 2.5, 7), ((1, 0, 0), 0.5)
Values = Annotated[Any, Role.REPEATS]  # one, or a list
Row = Annotated[int, Within(1)]  # of a catalogue
Density = Literal["auto", "sheet", "particles"]

_WANTED = {bool: "True or False", int: "a whole number", float: "a number"}


class Keyword(NamedTuple):
    name: str
    default: Any = None
    kind: type = str  # or bool, int or float
    choices: tuple[str, ...] = ()
    limits: Within | None = None
    roles: frozenset[Role] = frozenset()

    def annotated(self, annotation: Any) -> "Keyword":
        """Of a union, the first member counts."""
        origin, members = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            limits = next((mark for mark in members if isinstance(mark, Within)), None)
            roles = self.roles | {mark for mark in members if isinstance(mark, Role)}
            return self._replace(limits=limits, roles=roles).annotated(members[0])
        if origin is Sequence:
            return self._replace(roles=self.roles | {Role.REPEATS}).annotated(members[0])
        if origin in (Union, UnionType):
            return self.annotated(members[0])
        if origin is Literal or issubclass(annotation, StrEnum):
            return self._replace(choices=tuple(members or annotation))
        return self._replace(kind=annotation if annotation in _WANTED else str)

    @property
    def flag(self) -> str:
        return ("-" if len(self.name) == 1 else "--") + self.name.replace("_", "-")

    def each(self, value: Any) -> list[Any]:
        """The values of one that may repeat, or else the only one."""
        if Role.REPEATS in self.roles and isinstance(value, list | tuple):
            return list(value)
        return [] if value is None else [value]

    def joined(self, values: list[Any]) -> Any:
        """The reverse of `each`."""
        return self.default if not values else values if Role.REPEATS in self.roles else values[0]

    def settled(self, value: Any) -> Any:
        """As the flag would give it. Inputs that are in memory stay as they are."""
        return self.joined([self._checked(one) for one in self.each(value)])

    def _checked(self, value: Any) -> Any:
        if self.choices:
            for choice in self.choices:
                if choice.lower() == str(value).lower():
                    return choice
            raise BadInput(f"{self.flag} takes {', '.join(self.choices)}; got {value!r}")
        if self.kind is str:
            is_name = isinstance(value, str | os.PathLike)
            return typed(value) if is_name or Role.INPUT not in self.roles else value
        number = self._number(value)
        least, most = self.limits or (None, None)
        if (least is not None and number < least) or (most is not None and number > most):
            span = f"at least {least}" if most is None else f"from {least} to {most}"
            raise BadInput(f"{self.flag} must be {span}, got {number}")
        return number

    def _number(self, value: Any) -> Any:
        with suppress(TypeError, ValueError, OverflowError):
            number = self.kind(value)
            if self.kind is float or number == value or (self.kind is int and type(value) is str):
                return number
        raise BadInput(f"{self.flag} takes {_WANTED[self.kind]}; got {value!r}")


def typed(value: Any) -> str:
    """A value as it would be typed after a flag: ((1, 0, 0), 0.5) is 1,0,0:0.5."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not isinstance(value, Iterable):
        return repr(float(value)) if _is_fraction(value) else str(value)
    items = list(value)
    is_nested = any(isinstance(item, Iterable) and not isinstance(item, str) for item in items)
    return (":" if is_nested else ",").join(map(typed, items))


def _is_fraction(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral)
