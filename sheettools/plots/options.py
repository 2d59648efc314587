"""What a picture is made of: labelled inputs, and the choices of the command line."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

from sheettools.errors import BadInput

T = TypeVar("T")

FILMS = ("gif", "mp4")
FORMATS = ("png", "pdf", "svg", *FILMS)
NARROWEST, WIDEST = 2.0, 60.0  # inches
DPI = range(30, 2401)
USUAL_DPI, USUAL_FPS = 300, 5.0
_MAPS = "maps and slices, and the panel halo of subhaloes"
_COLOURED = f"the colours of {_MAPS}, and those of streams in phase space"


@dataclass(frozen=True)
class Item(Generic[T]):
    """One input file. `content` is what `read` of its kind gives, or an open snapshot."""

    content: T
    name: str  # for messages
    label: str  # as the user typed it; may be empty
    catalogue: Any = None  # of haloes or subhaloes, to be drawn over a map


def _flag(applies_to: str, default: Any = None) -> Any:
    return field(default=default, metadata={"applies_to": applies_to})


@dataclass(frozen=True)
class Options:
    """The flags of one picture. It remembers which were read, and refuses the others if given.

    So a picture must read a flag only where it acts on it, and need not know of the rest.
    """

    show: tuple[str, ...] = _flag("pictures of several panels", ())  # none: the usual ones
    title: str | None = _flag("pictures with a heading")
    columns: int | None = _flag("pictures of several panels")
    size: float | None = _flag("pictures of any width")  # inches
    dpi: int = _flag("pictures with pixels", USUAL_DPI)
    cmap: str | None = _flag(_COLOURED)
    vmin: float | None = _flag(f"{_COLOURED}, but for class and level")
    vmax: float | None = _flag(f"{_COLOURED}, but for class and level")
    bare: bool = _flag(_MAPS, False)  # a scale bar, but no axes
    reference: str | None = _flag("the ratios of spectra, abundances, profiles and satellites")
    halo: int | None = _flag(
        "files of sheet-subhalos and sheet-mergers, and to the panel profiles of haloes"
    )
    fps: float | None = _flag("films, which are .gif or .mp4")

    def __getattribute__(self, name: str) -> Any:
        super().__getattribute__("__dict__").setdefault("_read", set()).add(name)
        return super().__getattribute__(name)

    def __post_init__(self) -> None:
        if self.columns is not None and self.columns < 1:
            raise BadInput(f"--columns must be at least 1, got {self.columns}")
        if self.size is not None and not NARROWEST <= self.size <= WIDEST:
            raise BadInput(f"--size must be {NARROWEST:g} to {WIDEST:g} inches, got {self.size}")
        if self.fps is not None and not 0.1 <= self.fps <= 50:
            raise BadInput(f"--fps must be from 0.1 to 50, got {self.fps}")
        if self.dpi not in DPI:
            raise BadInput(f"--dpi must be from {DPI[0]} to {DPI[-1]}, got {self.dpi}")
        for flag, value in (("--vmin", self.vmin), ("--vmax", self.vmax)):
            if value is not None and not math.isfinite(value):
                raise BadInput(f"{flag} must be a finite number, got {value}")
        if self.vmin is not None and self.vmax is not None and self.vmin >= self.vmax:
            raise BadInput(f"--vmin must be below --vmax, got {self.vmin} and {self.vmax}")
        vars(self)["_read"].clear()

    def refuse_unread(self, picture: str) -> None:
        """Call it once the picture is drawn. `picture` says which that is."""
        values = vars(self)
        for flag in fields(self):
            if flag.name not in values["_read"] and values[flag.name] != flag.default:
                raise BadInput(
                    f"--{flag.name} does nothing in {picture}: drop it. "
                    f"It applies to {flag.metadata['applies_to']}"
                )

    def reference_among(self, items: Sequence[Item[T]], others: str = "") -> Item[T]:
        """The file that --reference names by its number."""
        numbered = {str(number): item for number, item in enumerate(items, 1)}
        if self.reference not in numbered:
            raise BadInput(
                f"--reference takes {others}a file's number, 1 to {len(items)}; "
                f"got '{self.reference}'"
            )
        return numbered[self.reference]

    def panels(self, known: Collection[str], usual: Sequence[str]) -> Sequence[str]:
        """The names that --show asks for, or else the usual ones."""
        for name in self.show:
            if name not in known:
                remedy = f"choose from {', '.join(known)}" if known else "drop --show"
                raise BadInput(f"--show {name}: this kind of file has no such panel: {remedy}")
        return self.show or usual
