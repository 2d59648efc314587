"""Warm dark matter simulations with the phase-space sheet.

The command sheet-X is the function X, and its flags are the keywords. Each takes paths or
products, and returns what `load` would give. Names are imported on first use, so that neither
this import nor a command's `--help` waits for numba and h5py.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sheettools.errors import BadInput, Failure, Stopped
from sheettools.version import VERSION as __version__

if TYPE_CHECKING:
    from sheettools.commands.catalogues import abundance, halos, mergers, subhalos
    from sheettools.commands.cubes import cube_tree_dump, cube_tree_field, hernquist_test
    from sheettools.commands.fields import classify, power, project, streams
    from sheettools.commands.initial import ic, zoom
    from sheettools.commands.objects import profile, select
    from sheettools.commands.run import run
    from sheettools.commands.showing import info, plot, table
    from sheettools.commands.tracks import satellites, track
    from sheettools.files.held import save, snapshot
    from sheettools.files.load import load
    from sheettools.gravity.cubes.api import cube_field

__all__ = [
    "BadInput",
    "Failure",
    "Stopped",
    "__version__",
    "abundance",
    "classify",
    "cube_field",
    "cube_tree_dump",
    "cube_tree_field",
    "halos",
    "hernquist_test",
    "ic",
    "info",
    "load",
    "mergers",
    "plot",
    "power",
    "profile",
    "project",
    "run",
    "satellites",
    "save",
    "select",
    "snapshot",
    "streams",
    "subhalos",
    "table",
    "track",
    "zoom",
]

_HOMES = {
    "commands.catalogues": "abundance halos mergers subhalos",
    "commands.cubes": "cube_tree_dump cube_tree_field hernquist_test",
    "commands.fields": "classify power project streams",
    "commands.initial": "ic zoom",
    "commands.objects": "profile select",
    "commands.run": "run",
    "commands.showing": "info plot table",
    "commands.tracks": "satellites track",
    "files.held": "save snapshot",
    "files.load": "load",
    "gravity.cubes.api": "cube_field",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"sheettools.{home}"), name)
    raise AttributeError(f"module 'sheettools' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
