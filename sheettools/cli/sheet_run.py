"""sheet-run: evolve a snapshot."""

import time
from typing import Annotated, Any

import typer

from sheettools.cli import common, values
from sheettools.cli.accuracy_flags import Alpha, AlphaT, Eta, LMin, Softening, StepCriterion
from sheettools.cli.snapshot_flags import with_overrides
from sheettools.errors import BadInput
from sheettools.evolve import settings as choices
from sheettools.evolve.planning import defaults
from sheettools.files.snapshots.overrides import Overrides

app = common.new_app("sheet-run")

EXAMPLES = """Examples:

\b
  sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
  sheet-run ic.hdf5 --scheme nbody --force points -o nbody.hdf5
  mpiexec -n 8 sheet-run ic.hdf5 -o run/final.hdf5 --snapshots 0.3,0.5 \\
      --files 8 --checkpoint-every 30min --time-limit 12h --resume
"""

CONFIG_TYPES: dict[str, type] = {
    **dict.fromkeys([*defaults.CHOICES, "snapshots", "checkpoint_every", "time_limit"], str),
    **dict.fromkeys(["output", "until"], str),
    **dict.fromkeys(["a_min", "l_min", "softening", "eta", "alpha", "alpha_t"], float),
    **dict.fromkeys(["mesh", "steps", "sheet_levels", "files", "threads"], int),
    **dict.fromkeys(["resume", "quiet", "drop_thermal"], bool),
}


def _option(text: str, default: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(help=f"{text}  [default: {default}]" if default else text, metavar=metavar)


@app.command(epilog=EXAMPLES)
@with_overrides
def sheet_run(
    ic: Annotated[
        str | None,
        typer.Argument(
            metavar="[IC]",
            help="Initial conditions, or a snapshot to continue; - or none is standard input.",
            show_default=False,
        ),
    ] = None,
    output: common.Output = None,
    scheme: Annotated[
        choices.Scheme | None,
        _option("What carries the mass: the sheet until release, always, or never.", "release"),
    ] = None,
    force: Annotated[
        defaults.ForceName | None,
        _option("Gravity: tree of cubes and mesh, mesh alone, or tree of points.", "cubes"),
    ] = None,
    mesh: Annotated[int | None, _option("Mesh cells a side.", "2N; 4N for points", "M")] = None,
    until: Annotated[str | None, _option("The last scale factor, or z=Z.", "1", "A")] = None,
    snapshots: Annotated[
        str | None,
        _option(
            "Earlier outputs, beside -o FILE: 0.3,0.5 or z=3,z=1, or @LIST for an "
            "output list of GADGET or SWIFT.",
            metavar="A,A,...",
        ),
    ] = None,
    files: Annotated[
        int | None,
        _option(
            "Write each snapshot and checkpoint in K files, side by side: -o final.hdf5 "
            "gives final.0.hdf5 and so on.",
            "1, or as the checkpoint",
            "K",
        ),
    ] = None,
    steps: Annotated[int | None, _option("Take K full steps, even in a.", "by --eta", "K")] = None,
    sheet_levels: Annotated[
        int | None,
        _option(
            "How often an element may be divided before its release: 0 to 5.",
            "1; 0 with pm",
            "K",
        ),
    ] = None,
    release_criterion: Annotated[
        choices.ReleaseCriterion | None,
        _option("When an element is released.", "alignment with pm, else halo"),
    ] = None,
    a_min: Annotated[
        float | None, _option("The least alignment of GDE and sheet.", "0.99", "X")
    ] = None,
    release_method: Annotated[
        choices.ReleaseMethod | None, _option("Where released particles start.", "silent")
    ] = None,
    gde: Annotated[
        choices.Gde | None, _option("Whose distortion tensor is integrated.", "tracers")
    ] = None,
    angles: Annotated[choices.Angles | None, _option("How turned axes are found.", "polar")] = None,
    refine: Annotated[choices.Refine | None, _option("What divides a cube.", "mass")] = None,
    l_min: LMin = None,
    softening: Softening = None,
    eta: Eta = None,
    alpha: Alpha = None,
    alpha_t: AlphaT = None,
    step_criterion: StepCriterion = None,
    drop_thermal: Annotated[
        bool,
        typer.Option("--drop-thermal", help="Replace thermal velocities by the growing mode."),
    ] = False,
    config: Annotated[
        str | None, _option("Settings under the names of the flags; flags win.", None, "FILE.toml")
    ] = None,
    checkpoint_every: Annotated[
        str | None, _option("Keep FILE.checkpoint this fresh: 90s, 30min, 12h.", metavar="T")
    ] = None,
    time_limit: Annotated[
        str | None, _option("Stop with a checkpoint after this long, and exit 75.", metavar="T")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the settings and the memory needed, and stop.")
    ] = False,
    ranks: Annotated[
        int | None,
        typer.Option(min=1, max=1 << 20, metavar="R", help="With --dry-run: plan for R ranks."),
    ] = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    version: common.Version = False,
    *,
    overrides: Overrides,
) -> None:
    """Evolve a snapshot by the phase-space sheet, released into particles where it grows complex.

    With -o FILE, SIGTERM, SIGUSR1 and Ctrl-C write a checkpoint and exit 75. Lengths are in
    comoving Mpc/h. For N^3 tracers in a box L, the defaults of accuracy are --eta 0.025,
    --alpha 0.005, --alpha-t 0.02, --l-min L/(32 N) and, for points, --softening L/(20 N).
    """
    typed = {name: value for name, value in locals().items() if name in CONFIG_TYPES}
    given = {
        name: value for name, value in typed.items() if value is not None and value is not False
    }
    started = time.monotonic()
    if config:
        from sheettools.files.text.config import read_config

        given = read_config(config, CONFIG_TYPES) | given
        given |= {name: given[name].lower() for name in defaults.CHOICES if name in given}
    output, threads = given.pop("output", None), given.pop("threads", None)
    if threads is not None and not 1 <= threads <= common.MOST_THREADS:
        raise BadInput(f"{config}: threads must be from 1 to {common.MOST_THREADS}, got {threads}")
    common.start("sheet-run", given.pop("quiet", False), threads, on_ranks=True)
    if "until" in given:
        given["until"] = values.scale_factor("--until", given["until"])
    if given.get("snapshots", "").startswith("@"):
        given["snapshots"] = _listed(given["snapshots"][1:], ic)
    elif "snapshots" in given:
        given["snapshots"] = values.scale_factors("--snapshots", given["snapshots"])
    every, limit = (
        values.duration(choices.flag(name), given.pop(name)) if name in given else None
        for name in ("checkpoint_every", "time_limit")
    )
    resume = given.pop("resume", False)
    defaults.check_each(given)
    files = given.pop("files", None)
    if ranks and not dry_run:
        raise typer.BadParameter("--ranks is for --dry-run; start ranks with mpiexec -n R")

    from sheettools.evolve.saving.stopping import Watch, checkpoint_path
    from sheettools.files.inputs import is_standard, is_stream

    watch = Watch(every, limit, started)
    if checkpoint_path(output) and not (is_standard(ic) or is_stream(ic)) and not dry_run:
        watch.catch_signals()  # before the slow imports; the wait for a pipe must stay breakable

    from sheettools.evolve.job import Job

    job = Job(ic, output, overrides, given, watch, resume, files)
    job.rehearse(ranks) if dry_run else job.run()


def _listed(name: str, ic: str | None) -> tuple[float, ...]:
    from sheettools.files.text.output_times import read_output_list
    from sheettools.parallel import ranks

    if not name or (name == "-" and ic in (None, "-")):
        raise BadInput("--snapshots @FILE needs the name of a file, as in @outputs.txt")
    return ranks.on_first(lambda: read_output_list(name))


def main() -> None:
    common.run(app)
