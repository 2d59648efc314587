"""Warm dark matter simulations with the phase-space sheet.

The public names are `load` and `cube_field`. They are imported on first use, so that a command's
`--help` does not wait for numba and h5py.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sheettools.version import VERSION as __version__

if TYPE_CHECKING:
    from sheettools.files.load import load
    from sheettools.gravity.cubes.api import cube_field

__all__ = ["__version__", "cube_field", "load"]

_HOMES = {"load": "sheettools.files.load", "cube_field": "sheettools.gravity.cubes.api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sheettools' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
