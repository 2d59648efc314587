"""Catalogues as the input of a command."""

from collections.abc import Sequence
from typing import Any

from sheettools.errors import BadInput
from sheettools.files.load import content_of
from sheettools.files.product import history_of, open_product

REMEDY = ": sheet-subhalos SNAP -o FILE makes one"


def input_names(given: Sequence[str] | None) -> list[str]:
    names = list(given or ["-"])
    if names.count("-") > 1:
        raise BadInput("only one catalogue can come from standard input: name the others")
    return names


def read_catalogue(name: str, kinds: Sequence[str]) -> tuple[Any, tuple[str, ...]]:
    """Its content and its history."""
    with open_product(name, kinds, REMEDY) as file:
        return content_of(file, name), history_of(file)
