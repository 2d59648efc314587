"""Catalogues as the input of a command."""

from collections.abc import Sequence
from typing import Any

from sheettools.files.load import content_of
from sheettools.files.product import history_of, open_product

REMEDY = ": sheet-subhalos SNAP -o FILE makes one"


def read_catalogue(
    name: str, kinds: Sequence[str], remedy: str = REMEDY
) -> tuple[Any, tuple[str, ...]]:
    """Its content and its history."""
    with open_product(name, kinds, remedy) as file:
        return content_of(file, name), history_of(file)
