"""What all commands share in the shell: how their flags are made, how they start and how they end.

A command's module imports nothing heavy at the top, so that `--help` answers at once.
"""

import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, Literal

import typer

from sheettools import report
from sheettools.cli.flags import LAST, Flag
from sheettools.commands.command import Command, Flags
from sheettools.commands.keywords import Keyword, Role
from sheettools.errors import BadInput, Failure, Stopped
from sheettools.parallel import launchers
from sheettools.version import VERSION


def print_product(product: Any, flags: Flags) -> None:
    """Its table, unless it went to -o."""
    from sheettools.files.table_text import print_table

    if product is not None and flags["output"] is None:
        print_table(*product.table())


def face(
    function: Callable[..., Any],
    text: str | None,
    examples: str,
    flags: dict[str, Flag],
    show: Callable[[Any, Flags], None] | None = None,
) -> tuple[typer.Typer, Callable[[], None]]:
    """The command of a function, and its entry point.

    `flags` has the help of its keywords, in order; those of `LAST` follow. Their types, choices,
    limits and defaults are the function's. Any other flag is a switch for `show`.
    """
    command: Command = vars(function)["command"]
    others = {*command.keywords, "version"} - flags.keys()
    flags = flags | {name: flag for name, flag in LAST.items() if name in others}
    assert flags.keys() >= command.keywords.keys(), "a keyword has no flag"
    show = show or (print_product if command.table else None)

    def callback(**typed: Any) -> None:
        # A switch that is left out says nothing, so that a --config file may set it.
        given = {n: x for n, x in typed.items() if x is not False or flags[n].has_negative}
        settled = command.settled(given)
        start(command.name, bool(settled["quiet"]), settled.get("threads"), command.on_ranks)
        result = command.perform(settled, sys.argv)
        if show:
            show(result, typed | settled)

    parameters = [_parameter(command, name, flag) for name, flag in flags.items()]
    vars(callback)["__signature__"] = inspect.Signature(parameters)
    callback.__annotations__ = {one.name: one.annotation for one in parameters}
    app = new_app(command.name)
    app.command(command.name, help=text, epilog=f"Examples:\n\n\b{examples}")(callback)
    return app, lambda: run(app)


def _parameter(command: Command, name: str, flag: Flag) -> inspect.Parameter:
    key = command.keywords.get(name, Keyword(name, False, bool))
    repeats, default = Role.REPEATS in key.roles, key.default
    kind: Any = key.kind
    if choices := tuple(map(str, key.choices)):  # typer takes no list of a Literal
        kind = StrEnum(name, choices) if repeats else Literal[choices]  # type: ignore[misc]
    look: Flags = {"help": flag.text, "metavar": flag.metavar, "case_sensitive": False}
    look |= zip(("min", "max"), key.limits or (), strict=False)
    if name == command.argument:
        info = typer.Argument(show_default=False, **look)
    else:
        look |= {"callback": _show_version, "is_eager": True} if name == "version" else {}
        info = typer.Option(*flag.names or [key.flag], show_default=flag.default or True, **look)
    kind = list[kind] if repeats else kind
    annotation = Annotated[kind | None if default is None else kind, info]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sheettools {VERSION}")
        raise typer.Exit


def new_app(name: str, **options: Any) -> typer.Typer:
    return typer.Typer(
        name=name,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        **options,
    )


def start(name: str, quiet: bool, threads: int | None = None, on_ranks: bool = False) -> None:
    """Join the other ranks and share out the cores. `on_ranks`: the command can run under MPI."""
    from sheettools.parallel import ranks
    from sheettools.parallel import threads as pool

    launch = launchers.detect()
    if on_ranks or launch.size is None:
        ranks.join()
    if not on_ranks and not launch.in_script and max(launch.least, ranks.size()) > 1:
        raise BadInput(
            "this command runs on one rank: start it without mpiexec, "
            f"or for separate runs set {launchers.SWITCH}=0"
        )
    report.configure(name, quiet or ranks.rank() > 0)
    if on_ranks and launchers.is_unjoined_task():
        report.warn(
            f"each Slurm task runs alone: set {launchers.SWITCH}=1 to join them, or 0 if intended"
        )
    count = pool.configure(threads)
    if ranks.size() > 1:
        report.note(f"{ranks.size()} ranks of {count} thread{'s' * (count > 1)} each")


def run(app: typer.Typer) -> None:
    """Run a command, and turn whatever ends it into one message and an exit code."""
    name = str(app.info.name)
    report.configure(name, quiet=False)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the threads are ours to share out
    gc.set_threshold(100_000)  # importing numba makes many objects, and no garbage
    if {"--version", "--help", "-h"} & set(sys.argv) and launchers.detect().rank > 0:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # rank 0 answers
    try:
        code = app(prog_name=name, standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    except BaseException as error:
        if isinstance(error, SystemExit) and not isinstance(error.__context__, BrokenPipeError):
            raise
        code, explain = _verdict(name, error)
        from sheettools.parallel import ranks

        ranks.fail(code, explain)
    gc.freeze()  # or the interpreter would spend 0.1 s on tidying them as it ends
    sys.exit(code)


def _verdict(name: str, error: BaseException) -> tuple[int, Callable[[], None]]:
    def saying(text: str) -> Callable[[], None]:
        return lambda: report.error(text)

    if isinstance(error, SystemExit):  # typer's way to end on a closed pipe
        return 0, lambda: None
    if isinstance(error, Stopped):
        return error.exit_code, saying(str(error))
    if isinstance(error, Failure):
        return error.exit_code, saying(f"error: {error}")
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        return 128 + signal.SIGINT, saying("interrupted")
    if hasattr(error, "format_message"):  # a usage error, found by typer
        return 2, saying(f"error: {error.format_message()}\nSee {name} --help.")
    if isinstance(error, MemoryError):
        return 1, saying(f"error: out of memory ({error}): use a smaller size, or more nodes")
    if isinstance(error, OSError):
        return 1, saying(f"error: {error}")
    if os.environ.get("SHEETTOOLS_TRACEBACK"):
        return 1, lambda: sys.excepthook(type(error), error, error.__traceback__)
    cause = f"internal error: {type(error).__name__}: {error}"
    return 1, saying(f"{cause}\nPlease report it; SHEETTOOLS_TRACEBACK=1 shows where it arose.")
