"""Evolving a snapshot."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from sheettools.commands import values
from sheettools.commands.command import OVERRIDES, THREADS, command, overrides_in
from sheettools.commands.keywords import FileName, Input, Value, Within
from sheettools.errors import BadInput
from sheettools.evolve import settings as choices
from sheettools.evolve.planning import defaults

if TYPE_CHECKING:
    from sheettools.evolve.saving.tracking import Tracker
    from sheettools.files.load import LoadedSnapshot

MOST_RANKS = 1 << 20


@command("sheet-run", THREADS, OVERRIDES, on_ranks=True)
def run(
    ic: Input = None,
    *,
    output: FileName = None,
    scheme: choices.Scheme | None = None,
    force: defaults.ForceName | None = None,
    mesh: int | None = None,
    until: Value = None,
    snapshots: Value = None,
    track: Value = None,
    files: int | None = None,
    steps: int | None = None,
    sheet_levels: int | None = None,
    release_criterion: choices.ReleaseCriterion | None = None,
    a_min: float | None = None,
    release_method: choices.ReleaseMethod | None = None,
    gde: choices.Gde | None = None,
    angles: choices.Angles | None = None,
    refine: choices.Refine | None = None,
    l_min: float | None = None,
    softening: float | None = None,
    eta: float | None = None,
    alpha: float | None = None,
    alpha_t: float | None = None,
    step_criterion: choices.StepRule | None = None,
    drop_thermal: bool | None = None,
    config: FileName = None,
    checkpoint_every: Value = None,
    time_limit: Value = None,
    resume: bool = False,
    dry_run: bool = False,
    ranks: Annotated[int, Within(1, MOST_RANKS)] | None = None,
    **shared: Any,
) -> "LoadedSnapshot | Iterator[str] | None":
    """Evolve initial conditions or a snapshot, and return the last snapshot.

    Earlier outputs, tracks and checkpoints are files, and so need `output`. A dry run gives the
    text of its plan instead.
    """
    given = {name: x for name, x in locals().items() if name in choices.NAMES and x is not None}
    if until is not None:
        given["until"] = values.scale_factor("--until", until)
    for name in choices.TIMES:  # in one order on all ranks, since reading a list is collective
        if name in given:
            given[name] = _times(choices.flag(name), given[name], ic)
    every, limit = (
        None if text is None else values.duration(flag, text)
        for flag, text in (("--checkpoint-every", checkpoint_every), ("--time-limit", time_limit))
    )
    defaults.check_each(given if files is None else given | {"files": files})
    if ranks and not dry_run:
        raise BadInput("--ranks is for --dry-run; start ranks with mpiexec -n R")

    from sheettools.evolve.saving.stopping import Watch, checkpoint_path
    from sheettools.files.inputs import is_standard, is_stream, overrides_for

    watch = Watch(every, limit, shared["started"])
    if checkpoint_path(output) and not (is_standard(ic) or is_stream(ic)) and not dry_run:
        watch.catch_signals()  # before the slow imports; the wait for a pipe must stay breakable

    from sheettools.evolve.job import Job

    overrides = overrides_for(ic, overrides_in(shared))
    job = Job(ic, output, overrides, given, watch, resume, files, _tracker)
    if dry_run:
        return job.rehearse(ranks)
    job.run()
    return None


def _tracker(times: Sequence[float]) -> "Tracker":
    from sheettools.analysis.tracks.series import AlongARun

    return AlongARun(times)


def _times(flag: str, text: str, ic: str) -> tuple[float, ...]:
    if not text.startswith("@"):
        return values.scale_factors(flag, text)
    from sheettools.files.text.output_times import read_output_list
    from sheettools.parallel import ranks

    if text == "@" or text[1:] == ic == "-":
        raise BadInput(f"{flag} @FILE needs the name of a file, as in @outputs.txt")
    return ranks.on_first(lambda: read_output_list(text[1:]))
