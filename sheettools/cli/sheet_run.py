"""Evolve a snapshot by the phase-space sheet, released into particles where it grows complex.

With -o FILE, SIGTERM, SIGUSR1 and Ctrl-C write a checkpoint and exit 75. Lengths are in
comoving Mpc/h. For N^3 tracers in a box L, the defaults of accuracy are --eta 0.025,
--alpha 0.005, --alpha-t 0.02, --l-min L/(32 N) and, for points, --softening L/(20 N).
"""

from collections.abc import Iterator

from sheettools.cli import common, flags
from sheettools.cli.flags import Flag
from sheettools.commands.command import Flags
from sheettools.commands.run import run

EXAMPLES = """
  sheet-ic -n 32 --box 10 --wdm-mass 250eV | sheet-run | sheet-power
  sheet-run ic.hdf5 --scheme nbody --force points -o nbody.hdf5
  sheet-run zoom.hdf5 --track 0.1:1:90 -o warm.hdf5
  mpiexec -n 8 sheet-run ic.hdf5 -o run/final.hdf5 --snapshots 0.3,0.5 \\
      --files 8 --checkpoint-every 30min --time-limit 12h --resume
"""


def _flag(text: str, default: str, metavar: str | None = None) -> Flag:
    return Flag(f"{text}  [default: {default}]", metavar)


FLAGS = {
    "ic": Flag(
        "Initial conditions, or a snapshot to continue; - or none is standard input.", "[IC]"
    ),
    "output": flags.OUTPUT,
    "scheme": _flag("What carries the mass: the sheet until release, always, or never.", "release"),
    "force": _flag("Gravity: tree of cubes and mesh, mesh alone, or tree of points.", "cubes"),
    "mesh": _flag("Mesh cells a side.", "2N; 4N for points", "M"),
    "until": _flag("The last scale factor, or z=Z.", "1", "A"),
    "snapshots": Flag(
        "Earlier outputs, beside -o FILE: 0.3,0.5 or z=3,z=1; A0:A1:K for K times, even in ln a; "
        "or @LIST for an output list of GADGET or SWIFT.",
        "TIMES",
    ),
    "track": Flag(
        "Follow the haloes through these times, as sheet-track would, and write only "
        "STEM_tracks.hdf5 beside -o STEM.hdf5.",
        "TIMES",
    ),
    "files": _flag(
        "Write each snapshot and checkpoint in K files, side by side: -o final.hdf5 gives "
        "final.0.hdf5 and so on.",
        "1, or as the checkpoint",
        "K",
    ),
    "steps": _flag("Take K full steps, even in a.", "by --eta", "K"),
    "sheet_levels": _flag(
        "How often an element may be divided before its release: 0 to 5.", "1; 0 with pm", "K"
    ),
    "release_criterion": _flag("When an element is released.", "alignment with pm, else halo"),
    "a_min": _flag("The least alignment of GDE and sheet.", "0.99", "X"),
    "release_method": _flag("Where released particles start.", "silent"),
    "gde": _flag("Whose distortion tensor is integrated.", "tracers"),
    "angles": _flag("How turned axes are found.", "polar"),
    "refine": _flag("What divides a cube.", "mass"),
    **flags.ACCURACY,
    "drop_thermal": Flag("Replace thermal velocities by the growing mode."),
    "config": Flag("Settings under the names of the flags; flags win.", "FILE.toml"),
    "checkpoint_every": Flag("Keep FILE.checkpoint this fresh: 90s, 30min, 12h.", "T"),
    "time_limit": Flag("Stop with a checkpoint after this long, and exit 75.", "T"),
    "resume": Flag("Go on from the checkpoint, if there is one."),
    "dry_run": Flag("Print the settings and the memory needed, and stop."),
    "ranks": Flag("With --dry-run: plan for R ranks.", "R"),
}


def _print(plan: Iterator[str] | None, given: Flags) -> None:
    """That of a dry run, which may end in a refusal."""
    from sheettools.parallel import ranks

    for line in plan or ():
        if ranks.rank() == 0:
            print(line, flush=True)


app, main = common.face(run, __doc__, EXAMPLES, FLAGS, _print)
