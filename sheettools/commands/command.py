"""What happens around every command's own work, from Python and from the shell alike.

    @command("sheet-peaks", THREADS, OVERRIDES, table=True)
    def peaks(snapshot: Input = None, *, bins: int = 4, **shared: Any) -> "Peaks":
        with opened(snapshot, shared) as snap:
            return made_of(snap, find_peaks(snap, bins))

The work gets checked values, and a path for each input. Besides the shared keywords, `shared` has
`output`, `inputs` (all their names) and `started`. Work that names `output` writes it itself.
"""

import functools
import inspect
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec, TypeVar

from sheettools import report
from sheettools.commands import values
from sheettools.commands.keywords import FileName, Keyword, Role, Within, typed
from sheettools.errors import BadInput
from sheettools.files.snapshots.overrides import Overrides

if TYPE_CHECKING:
    from sheettools.files.schema import Product
    from sheettools.files.snapshots.reader import Snapshot

P = ParamSpec("P")
R = TypeVar("R")
Made = TypeVar("Made", bound="Product")

Flags = dict[str, Any]
MOST_THREADS = 1024

# The keywords that commands share. A command takes them as `**shared`.
THREADS = {"threads": Annotated[int, Within(1, MOST_THREADS)] | None}
MEMORY = {"memory": str | None}
SPECTRUM_FORM = {"spectrum_columns": str | None, "spectrum_units": str | None}
OVERRIDES = {field.name: field.type for field in fields(Overrides)}
NOT_IN_A_CONFIG = ("config", "dry_run", "ranks", *OVERRIDES)


class Command:
    """`table`: with no -o, the shell prints its product. `on_ranks`: it can run under MPI."""

    def __init__(
        self, name: str, work: Callable[..., Any], shares: Flags, table: bool, on_ranks: bool
    ) -> None:
        self.name, self.work, self.table, self.on_ranks = name, work, table, on_ranks
        signature = inspect.signature(work)
        *own, _ = signature.parameters.values()
        self.writes = "output" not in signature.parameters and "output" in shares
        shared = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for key, kind in shares.items()
            if key not in signature.parameters
        ]
        self.makes_snapshots = "LoadedSnapshot" in str(signature.return_annotation)
        self.signature = signature.replace(parameters=[*own, *shared])
        self.argument = own[0].name if own[0].kind is not own[0].KEYWORD_ONLY else None
        self.keywords = {
            one.name: Keyword(one.name, one.default).annotated(one.annotation)
            for one in (*own, *shared)
        }

    def settled(self, given: Mapping[str, Any]) -> Flags:
        """Every keyword's value: as given, else from a --config file, else its default."""
        flags = {name: key.settled(given.get(name)) for name, key in self.keywords.items()}
        flags["started"] = time.monotonic()
        if missing := [name for name, value in flags.items() if value is inspect.Parameter.empty]:
            raise BadInput(f"{self.name} needs {missing[0]}")
        if config := flags.get("config"):
            configured = self._configured(config)
            flags |= {name: configured[name] for name in configured if given.get(name) is None}
        if (first := self.keywords.get(self.argument or "")) and Role.INPUT in first.roles:
            flags[first.name] = first.joined(first.each(flags[first.name]) or ["-"])
        if sum(isinstance(one, str) and one == "-" for one in self._inputs(flags)) > 1:
            raise BadInput("two inputs cannot both be standard input: name one of them")
        return flags

    def _configured(self, config: str) -> Flags:
        from sheettools.files.text.config import read_config

        names = [name for name in self.keywords if name not in (self.argument, *NOT_IN_A_CONFIG)]
        stated = read_config(config, {name: self.keywords[name].kind for name in names})
        try:
            return {name: self.keywords[name].settled(value) for name, value in stated.items()}
        except BadInput as error:
            raise BadInput(f"{config}: {error}") from None

    def _inputs(self, flags: Flags) -> list[Any]:
        reading = (key for key in self.keywords.values() if Role.INPUT in key.roles)
        return [one for key in reading for one in key.each(flags[key.name])]

    def perform(self, flags: Flags, words: list[str]) -> Any:
        """Do the work and write its product. Only rank 0 is sure to get that."""
        from sheettools.analysis.pieces import budget
        from sheettools.files.inputs import Held
        from sheettools.files.product import Destination, running
        from sheettools.parallel import ranks

        budget.configure(values.memory(flags.get("memory")))
        inputs = self._inputs(flags)
        with running(words):
            if not self.writes or isinstance(flags["output"], Held):
                return self.work(**flags, inputs=inputs)
            destination = Destination(flags["output"], self.table, inputs)
            product = self.work(**flags, inputs=inputs)
            if ranks.rank() == 0 and not destination.is_text:
                product.save(destination)
            return product

    def call(self, given: Mapping[str, Any]) -> Any:
        """From Python. Temporary files stand for inputs in memory, and for an absent output."""
        import tempfile

        from sheettools.files.held import as_loaded, held
        from sheettools.files.inputs import Held, is_standard, is_stream, shown_name
        from sheettools.files.load import load
        from sheettools.files.schema import Product
        from sheettools.parallel import threads

        flags, words = self.settled(given), [self.name]
        threads.configure(flags.get("threads"))
        with (
            tempfile.TemporaryDirectory(prefix="sheettools-") as folder,
            _signals_kept(),
            report.as_a_call(),
        ):
            for name, key in self.keywords.items():
                each = key.each(flags[name]) if flags[name] is not key.default else []
                if each and Role.INPUT in key.roles:
                    each = [held(one, Path(folder), Role.POINTS in key.roles) for one in each]
                    flags[name] = key.joined(each)
                for value in each:
                    text = shown_name(value) if isinstance(value, Held) else typed(value)
                    words += _words(key, text, name == self.argument)
            kept = Held(Path(folder, "result.hdf5"), "the result")
            if flags.get("output", "") is None:
                flags["output"] = kept
            result = self.perform(flags, words)
            if isinstance(result, Product):
                return as_loaded(result)
            if isinstance(result, Iterator):
                return "\n".join(result)
            if result is not None or not self.makes_snapshots:
                return result
            if Path(kept).exists():
                return load(kept)
            output = flags["output"]
            return None if is_standard(output) or is_stream(output) else load(output)


def _words(key: Keyword, text: str, is_argument: bool) -> list[str]:
    if key.kind is bool:
        return [key.flag] if text == "True" else ["--no-radiation"] * (key.name == "radiation")
    return [text] if is_argument else [key.flag, text]


@contextmanager
def _signals_kept() -> Iterator[None]:
    """A run that keeps checkpoints takes these over, for the rest of the process."""
    before = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is not handler:
                with suppress(TypeError):  # one that was not set from Python
                    signal.signal(number, handler)


def command(
    name: str, *shares: Flags, table: bool = False, on_ranks: bool = False, output: bool = True
) -> Callable[[Callable[P, R | None]], Callable[P, R]]:
    """Make a command of its work. All take `quiet`, which a call from Python always is."""
    shared = {"output": FileName} if output else {}
    shared |= {key: kind for share in shares for key, kind in share.items()} | {"quiet": bool}

    def declare(work: Callable[P, R | None]) -> Callable[P, R]:
        made = Command(name, work, shared, table, on_ranks)

        @functools.wraps(work)
        def function(*arguments: P.args, **keywords: P.kwargs) -> Any:
            return made.call(made.signature.bind(*arguments, **keywords).arguments)

        vars(function).update(command=made, __signature__=made.signature)
        return function

    return declare


def overrides_in(shared: Flags) -> Overrides:
    return Overrides(**{name: shared[name] for name in OVERRIDES})


def spectrum_form(shared: Flags) -> tuple[str | None, str | None]:
    """The columns and the units of the table of --spectrum."""
    return shared["spectrum_columns"], shared["spectrum_units"]


def opened(snapshot: str, shared: Flags) -> AbstractContextManager["Snapshot"]:
    from sheettools.files.inputs import overrides_for
    from sheettools.files.snapshots.reader import open_snapshot

    return open_snapshot(snapshot, overrides_for(snapshot, overrides_in(shared)))


def made_of(snap: "Snapshot", product: Made, *remarks: str) -> Made:
    """With the snapshot's history, and the record of its run."""
    from sheettools.files.identity import of_snapshot

    recorded = replace(product, **{"identity": of_snapshot(snap)})  # type: ignore[arg-type]
    return recorded.made_from(snap.name, snap.header.history, *remarks)
