"""What a picture is made of: labelled inputs, and the choices of the command line."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from sheettools.errors import BadInput

T = TypeVar("T")

FILMS = ("gif", "mp4")
FORMATS = ("png", "pdf", "svg", *FILMS)
NARROWEST, WIDEST = 2.0, 60.0  # inches
DPI = range(30, 2401)


@dataclass(frozen=True)
class Item(Generic[T]):
    """One input file. `content` is what `read` of its kind gives, or an open snapshot."""

    content: T
    name: str  # for messages
    label: str  # as the user typed it; may be empty


@dataclass(frozen=True)
class Options:
    show: tuple[str, ...] = ()  # panels; none stands for the usual ones
    title: str | None = None
    columns: int | None = None
    size: float | None = None  # the width, in inches
    dpi: int = 300
    cmap: str | None = None
    vmin: float | None = None
    vmax: float | None = None
    bare: bool = False  # maps have a scale bar, but no axes
    reference: str | None = None  # of a ratio: "linear", or a file's number from 1
    halo: int | None = None  # the host whose satellites are drawn, or the root of a merger tree
    fps: float = 5.0  # frames a second

    def __post_init__(self) -> None:
        if self.columns is not None and self.columns < 1:
            raise BadInput(f"--columns must be at least 1, got {self.columns}")
        if self.size is not None and not NARROWEST <= self.size <= WIDEST:
            raise BadInput(f"--size must be {NARROWEST:g} to {WIDEST:g} inches, got {self.size}")
        if not 0.1 <= self.fps <= 50:
            raise BadInput(f"--fps must be from 0.1 to 50, got {self.fps}")
        if self.dpi not in DPI:
            raise BadInput(f"--dpi must be from {DPI[0]} to {DPI[-1]}, got {self.dpi}")
        for flag, value in (("--vmin", self.vmin), ("--vmax", self.vmax)):
            if value is not None and not math.isfinite(value):
                raise BadInput(f"{flag} must be a finite number, got {value}")
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise BadInput(f"--vmin must be below --vmax, got {self.vmin} and {self.vmax}")

    def panels(self, known: Collection[str], usual: Sequence[str]) -> Sequence[str]:
        """The names that --show asks for, or else the usual ones."""
        for name in self.show:
            if name not in known:
                remedy = f"choose from {', '.join(known)}" if known else "drop --show"
                raise BadInput(f"--show {name}: this kind of file has no such panel: {remedy}")
        return self.show or usual
