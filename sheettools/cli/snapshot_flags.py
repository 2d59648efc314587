"""The flags that settle an ambiguous snapshot, shared by every command that reads one.

@app.command(epilog=...)
@with_overrides
def command(snapshot: SnapshotName = None, *, overrides: Overrides) -> None: ...
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sheettools.files.snapshots.overrides import LengthUnit, Overrides, VelocityConvention

SnapshotName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SNAP]",
        help="A snapshot, of this or another code; - or none is standard input.",
        show_default=False,
    ),
]

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "length_unit": (
        LengthUnit,
        "|".join(LengthUnit),
        "The input's unit of length, if it cannot be worked out.",
    ),
    "velocity_convention": (
        VelocityConvention,
        "NAME",
        "What the input stores: gadget (v/sqrt(a)), peculiar (v), comoving (v/a), momentum (a v).",
    ),
    "velocity_unit": (float, "KM_S", "The input's unit of velocity, in km/s."),
    "scale_factor": (float, "A", "The input's scale factor, in place of its header's."),
    "omega_m": (float, "X", "The input's matter density, in place of its header's."),
    "hubble": (float, "H", "The input's h, in place of its header's."),
    "w0": (float, "W", "The input's dark energy has w = w0 + wa (1 - a), whatever its header."),
    "wa": (float, "W", "See --w0."),
    "radiation": (bool, None, "Whether the input's expansion counts photons and neutrinos."),
}


def with_overrides(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags, and hand it their values as its argument `overrides`."""

    @functools.wraps(command)
    def wrapped(**flags: Any) -> None:
        overrides = Overrides(**{name: flags.pop(name) for name in _FLAGS})
        command(**flags, overrides=overrides)

    parameters = [
        p for p in inspect.signature(command).parameters.values() if p.name != "overrides"
    ]
    for name, (kind, metavar, text) in _FLAGS.items():
        annotation = Annotated[kind | None, typer.Option(metavar=metavar, help=text)]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
