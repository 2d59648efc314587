"""Settings in a TOML file, under the names of the flags."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.encoding import read_text

_WANTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list of numbers such as [0.3, 0.5]",
}
_TYPOGRAPHY = str.maketrans("“”‘’−\xa0", "\"\"''- ")
_ASSIGNMENT = re.compile(r"(\s*[\w-]+\s*=)([^#\"'\[\]{}]*)(#.*)?")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


def read_config(name: str, known: Mapping[str, type]) -> dict[str, Any]:
    """The settings in a file, by their names with `_`, each as the type that `known` gives it.

    Types are bool, int, float, str, and list or tuple (of floats). Where text is wanted, numbers
    and lists come back as they would be typed after a flag. Sections only group the settings.
    """
    return parse_config(read_text(name), shown_name(name), known)


def parse_config(text: str, name: str, known: Mapping[str, type]) -> dict[str, Any]:
    kinds = {_plain(key): kind for key, kind in known.items()}
    lines = [_with_quotes(line) for line in text.translate(_TYPOGRAPHY).split("\n")]
    if _is_title(lines[0], kinds) and "=" in text:
        lines[0] = ""
    try:
        written = list(_flattened(tomllib.loads("\n".join(lines))))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{name}: {error}; write one TOML setting a line: name = value") from error
    settings: dict[str, Any] = {}
    for spelling, value in written:
        key = _plain(spelling)
        if key not in kinds:
            nearest = difflib.get_close_matches(key, kinds, n=1, cutoff=0)[0].replace("_", "-")
            raise BadInput(f"{name}: there is no setting {spelling!r}; the nearest is '{nearest}'")
        if key in settings:
            raise BadInput(f"{name}: {spelling!r} is set twice; keep one")
        try:
            settings[key] = _converted(value, kinds[key])
        except (ValueError, OverflowError) as error:
            wanted = _WANTED.get(kinds[key], _WANTED[list])
            raise BadInput(f"{name}: {spelling} must be {wanted}, got {value!r}") from error
    return settings


def _plain(key: str) -> str:
    return key.strip().lower().lstrip("-").replace("-", "_")


def _is_title(line: str, keys: Collection[str]) -> bool:
    """Prose, rather than a setting that lacks its equals sign."""
    words = line.split()
    if len(words) < 2 or set(line) & set("=[") or words[0].endswith(":"):
        return False
    return not difflib.get_close_matches(_plain(words[0]), keys, cutoff=0.7)


def _with_quotes(line: str) -> str:
    """Quote a bare value that TOML would refuse, as in `force = pm` or `time-limit = 12h`."""
    parts = _ASSIGNMENT.fullmatch(line)
    if parts is None or not parts[2].strip():
        return line
    try:
        # TOML reads 12:00:00 as a time of day, and a queue means twelve hours.
        if isinstance(tomllib.loads(f"value = {parts[2]}")["value"], int | float):
            return line
    except ValueError:
        pass
    return f"{parts[1]} '{parts[2].strip()}'"


def _flattened(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value)
        else:
            yield key, value


def _converted(value: Any, kind: type) -> Any:
    """The value as this type, or ValueError."""
    if kind in (list, tuple):
        items = value.split(",") if isinstance(value, str) else value
        return kind(_number(item) for item in (items if isinstance(items, list) else [items]))
    if kind is bool:
        return bool(("false", "true").index(str(value).lower()))
    if kind is str:
        items = value if isinstance(value, list) else [value]
        if not all(type(item) in (str, int, float) for item in items):
            raise ValueError(value)
        return ",".join(map(str, items))
    number = _number(value)
    if kind is int and not number.is_integer():
        raise ValueError(value)
    return kind(value if isinstance(value, int) else number)


def _number(value: Any) -> float:
    if isinstance(value, str):
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):  # which may mean thousands
            value = value.replace(",", ".")
        return float(_FORTRAN_EXPONENT.sub("e", value.strip()))
    if type(value) not in (int, float):
        raise ValueError(value)
    return float(value)
