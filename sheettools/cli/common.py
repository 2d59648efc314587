"""What all commands share: their flags, how they start, and how they end.

A command's module imports nothing heavy at the top, so that `--help` answers at once.
"""

import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sheettools import report
from sheettools.errors import BadInput, Failure, Stopped
from sheettools.parallel import launchers
from sheettools.version import VERSION

if TYPE_CHECKING:
    from sheettools.files.product import Destination
    from sheettools.files.schema import Product

MOST_THREADS = 1024


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sheettools {VERSION}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print errors only.")]
Threads = Annotated[
    int | None,
    typer.Option(min=1, max=MOST_THREADS, help="Threads a rank.", show_default="its cores"),
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        help="Work through a large snapshot in pieces that take this much, such as 200MB or 2GB. "
        "The result is the same.",
        show_default="400MB",
    ),
]
Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write HDF5 here; - is standard output."),
]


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


def deliver(product: "Product", destination: "Destination") -> None:
    from sheettools.files.product import print_table
    from sheettools.parallel import ranks

    if destination.is_text:
        print_table(*product.table())
    elif ranks.rank() == 0:
        product.save(destination)


def run(app: typer.Typer) -> None:
    """Run a command, and turn whatever ends it into one message and an exit code."""
    name = str(app.info.name)
    report.configure(name, quiet=False)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the threads are ours to share out
    gc.set_threshold(100_000)  # importing numba makes many objects, and no garbage
    _ignore_case_of_choices(app)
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


def _ignore_case_of_choices(app: typer.Typer) -> None:
    for command in filter(None, (info.callback for info in app.registered_commands)):
        for parameter in inspect.signature(command).parameters.values():
            for flag in getattr(parameter.annotation, "__metadata__", ()):
                flag.case_sensitive = False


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
